//! The system calls that differ between platforms. Each may be interrupted or fall short.

use std::fs::{self, File};
use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;

use super::{Advice, OpenOptions};

/// Whether [`open`] arranges synchronous I/O. The flag for it on macOS stops at the drive's cache,
/// and some drives ignore the one on Windows, so there the caller syncs after each write.
pub(super) const HAS_SYNC_IO: bool = cfg!(target_os = "linux");

#[cfg(not(any(target_os = "macos", windows)))]
fn no_direct_io() -> io::Error {
    io::Error::new(ErrorKind::Unsupported, "its file system does not support direct I/O")
}

#[cfg(target_os = "linux")]
pub(super) fn open(
    path: &Path,
    mut how: fs::OpenOptions,
    options: OpenOptions,
) -> io::Result<File> {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, statx};
    use std::os::unix::fs::OpenOptionsExt;

    let mut flags = OFlags::empty();
    flags.set(OFlags::DIRECT, options.direct_io);
    flags.set(OFlags::DSYNC, options.sync_io);
    let opened = how.custom_flags(flags.bits().cast_signed()).open(path);
    if !options.direct_io {
        return opened;
    }
    let file = opened.map_err(|error| match rustix::io::Errno::from_io_error(&error) {
        Some(rustix::io::Errno::INVAL) => no_direct_io(),
        _ => error,
    })?;
    // Some file systems accept the flag and then use the cache, or want larger blocks.
    if let Ok(stat) = statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        && stat.stx_mask & StatxFlags::DIOALIGN.bits() != 0
    {
        let alignment = stat.stx_dio_offset_align.max(stat.stx_dio_mem_align) as usize;
        if !(1..=super::DIRECT_IO_ALIGNMENT).contains(&alignment) {
            return Err(no_direct_io());
        }
    }
    Ok(file)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn open(
    path: &Path,
    mut how: fs::OpenOptions,
    options: OpenOptions,
) -> io::Result<File> {
    let how = &mut how;
    if !options.direct_io {
        return how.open(path);
    }
    #[cfg(target_os = "macos")]
    {
        let file = how.open(path)?;
        rustix::fs::fcntl_nocache(&file, true)?;
        Ok(file)
    }
    #[cfg(windows)]
    {
        const FILE_FLAG_NO_BUFFERING: u32 = 0x2000_0000;
        std::os::windows::fs::OpenOptionsExt::custom_flags(how, FILE_FLAG_NO_BUFFERING).open(path)
    }
    #[cfg(not(any(target_os = "macos", windows)))]
    Err(no_direct_io())
}

pub(super) fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
}

pub(super) fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_at(file, bytes, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, bytes, offset);
}

pub(super) fn write_vectored_at(file: &File, at: u64, parts: &[IoSlice<'_>]) -> io::Result<usize> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    match rustix::io::pwritev(file, parts, at) {
        // macOS has the call only since version 11.
        Err(rustix::io::Errno::NOSYS) => {}
        result => return Ok(result?),
    }
    parts.first().map_or(Ok(0), |part| write_at(file, at, part))
}

/// Reserves the first `size` bytes, or fails with [`ErrorKind::Unsupported`].
#[cfg(target_os = "linux")]
pub(super) fn allocate(file: &File, size: u64) -> io::Result<()> {
    use rustix::io::Errno;
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, size) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => Err(ErrorKind::Unsupported.into()),
        result => Ok(result?),
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn allocate(_file: &File, _size: u64) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

#[cfg(target_os = "linux")]
pub(super) fn advise(file: &File, advice: Advice) -> io::Result<()> {
    let advice = match advice {
        Advice::Random => rustix::fs::Advice::Random,
        Advice::WillNeed => rustix::fs::Advice::WillNeed,
        Advice::DontNeed => rustix::fs::Advice::DontNeed,
        Advice::WillWrite { offset, len } => return cache_in_background(file, offset, len),
    };
    Ok(rustix::fs::fadvise(file, 0, None, advice)?)
}

/// Space that is allocated and unwritten reads as zeros with no I/O, so this only takes memory.
#[cfg(target_os = "linux")]
fn cache_in_background(file: &File, offset: u64, len: u64) -> io::Result<()> {
    use rustix::fs::{Advice::WillNeed, fadvise};
    // One call reads no further than the device's read-ahead, which is this by default.
    const STEP: usize = 128 << 10;
    let (file, step) = (file.try_clone()?, std::num::NonZero::new(STEP as u64));
    let mut starts = (offset..super::end_of(offset, len)?).step_by(STEP);
    let cache = move || starts.try_for_each(|start| fadvise(&file, start, step, WillNeed));
    std::thread::Builder::new().name("tamarack-ahead".into()).spawn(cache).map(drop)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn advise(_file: &File, _advice: Advice) -> io::Result<()> {
    Ok(())
}

#[cfg(unix)]
pub(super) fn available_space(dir: &Path) -> Option<u64> {
    // File systems with no notion of size report zeros.
    let stat = rustix::fs::statvfs(dir).ok().filter(|stat| stat.f_blocks > 0)?;
    Some(stat.f_bavail.saturating_mul(stat.f_frsize))
}

#[cfg(not(unix))]
pub(super) fn available_space(_dir: &Path) -> Option<u64> {
    None
}

pub(super) fn sync_dir(dir: &Path) -> io::Result<()> {
    if cfg!(windows) {
        // Windows has no call for this; NTFS journals changes to names in order.
        return Ok(());
    }
    match File::open(dir)?.sync_all() {
        // Some network and shared-folder file systems have no such call either.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {
            Ok(())
        }
        result => result,
    }
}
