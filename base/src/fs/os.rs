//! The real file system: what is the same on every platform.

use std::ffi::OsString;
use std::fs::{self, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, IoSlice};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use parking_lot::RwLock;

use super::{
    Advice, DIRECT_IO_ALIGNMENT, File, FileSystem, OpenOptions, end_of, parent_dir, platform,
};

/// The most parts that one vectored write takes, on every platform that has one.
const IOV_MAX: usize = 1024;

/// The operating system's files.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsFileSystem;

impl FileSystem for OsFileSystem {
    fn open(&self, path: &Path, options: OpenOptions) -> io::Result<Box<dyn File>> {
        options.validate()?;
        let mut how = fs::OpenOptions::new();
        how.read(true).write(!options.read_only).create(options.create).truncate(false);
        let file = platform::open(path, how, options)?;
        if file.metadata()?.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(Box::new(OsFile { file, options, growth: RwLock::new(()) }))
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        match path.try_exists() {
            Err(error) if error.kind() == ErrorKind::NotADirectory => Ok(false),
            result => result,
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let names = fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    fn create_dir_all(&self, dir: &Path) -> io::Result<()> {
        let is_missing = |dir: &&Path| !dir.as_os_str().is_empty() && !dir.is_dir();
        let missing: Vec<_> = dir.ancestors().take_while(is_missing).collect();
        fs::create_dir_all(dir)?;
        missing.into_iter().try_for_each(|created| self.sync_dir(parent_dir(created)))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        // Given a file by mistake, the system would sync that and leave its name unsaved.
        if !fs::metadata(dir)?.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        platform::sync_dir(dir)
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        if path.is_symlink() { fs::canonicalize(path) } else { std::path::absolute(path) }
    }

    fn available_space(&self, dir: &Path) -> Option<u64> {
        platform::available_space(dir)
    }

    fn unique_number(&self) -> u64 {
        // Each `RandomState` has new keys. The rest tells apart processes forked from one parent.
        RandomState::new().hash_one((SystemTime::now(), std::process::id()))
    }
}

#[derive(Debug)]
struct OsFile {
    file: fs::File,
    options: OpenOptions,
    /// Exclusive while allocating, which may write zeros or undo itself, and so would destroy a
    /// concurrent write past the old end.
    growth: RwLock<()>,
}

impl OsFile {
    fn write_all(&self, mut offset: u64, mut parts: &mut [IoSlice<'_>]) -> io::Result<()> {
        while !parts.is_empty() {
            let written = uninterrupted(|| match &*parts {
                [part] => platform::write_at(&self.file, offset, part),
                _ => platform::write_vectored_at(&self.file, offset, parts),
            })?;
            if written == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            offset += written as u64;
            IoSlice::advance_slices(&mut parts, written);
        }
        Ok(())
    }

    /// Writes `parts` end to end, `BATCH` at a time through a list on the stack.
    fn write<const BATCH: usize>(&self, mut offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        self.options.require_writable()?;
        end_of(offset, parts.iter().map(|part| part.len() as u64).sum())?;
        let shared = self.growth.read();
        let mut slices = [IoSlice::new(&[]); BATCH];
        for batch in parts.chunks(BATCH) {
            let (mut count, mut len) = (0, 0);
            // Writing only empty parts would look like a device that takes nothing.
            for part in batch.iter().filter(|part| !part.is_empty()) {
                slices[count] = IoSlice::new(part);
                (count, len) = (count + 1, len + part.len() as u64);
            }
            self.write_all(offset, &mut slices[..count])?;
            offset += len;
        }
        drop(shared);
        if self.options.sync_io && !platform::HAS_SYNC_IO {
            self.file.sync_data()?;
        }
        Ok(())
    }

    /// Reserves space where no system call does.
    fn extend_with_zeros(&self, mut from: u64, to: u64) -> io::Result<()> {
        const CHUNK: usize = 1 << 20;
        let buffer = vec![0; CHUNK + DIRECT_IO_ALIGNMENT];
        let zeros = &buffer[buffer.as_ptr().addr().wrapping_neg() % DIRECT_IO_ALIGNMENT..];
        let unit = if self.options.direct_io { DIRECT_IO_ALIGNMENT as u64 } else { 1 };
        // Direct I/O writes whole blocks only, so a ragged start or end is left to `set_len`.
        from = from.next_multiple_of(unit);
        let whole_end = to - to % unit;
        while from < whole_end {
            let len = (whole_end - from).min(CHUNK as u64);
            self.write_all(from, &mut [IoSlice::new(&zeros[..len as usize])])?;
            from += len;
        }
        self.file.set_len(to)
    }
}

impl File for OsFile {
    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            end_of(offset, buffer.len() as u64).map_err(|_| ErrorKind::UnexpectedEof)?;
            let read = uninterrupted(|| platform::read_at(&self.file, offset, buffer))?;
            // A ragged direct read has met the end, and going on from there would be misaligned.
            let ragged = self.options.direct_io && !read.is_multiple_of(DIRECT_IO_ALIGNMENT);
            if read == 0 || (ragged && read < buffer.len()) {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            offset += read as u64;
            buffer = &mut buffer[read..];
        }
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write::<1>(offset, &[bytes])
    }

    fn write_vectored_at(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        // Setting up the longest list would be a good part of the cost of a short write.
        if parts.len() <= 32 {
            self.write::<32>(offset, parts)
        } else {
            self.write::<IOV_MAX>(offset, parts)
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        self.options.require_writable()?;
        let _shared = self.growth.read();
        self.file.set_len(end_of(0, size)?)
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        self.options.require_writable()?;
        if end_of(0, size)? == 0 {
            return Ok(());
        }
        let _exclusive = self.growth.write();
        let old_size = self.size()?;
        let result = match uninterrupted(|| platform::allocate(&self.file, size)) {
            Err(error) if error.kind() == ErrorKind::Unsupported && size <= old_size => Ok(()),
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                self.extend_with_zeros(old_size, size)
            }
            result => result,
        };
        if result.is_err() && size > old_size {
            // A failed attempt keeps what it got, which is all the room that the disk had left.
            // If giving it back fails too, the first error is still the one to report.
            let _ = self.file.set_len(old_size);
        }
        result
    }

    // On macOS the standard library makes both syncs an `F_FULLFSYNC`, which reaches the medium.
    fn sync_data(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn sync_all(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    fn try_lock(&self) -> io::Result<bool> {
        is_granted(self.file.try_lock())
    }

    fn try_lock_shared(&self) -> io::Result<bool> {
        is_granted(self.file.try_lock_shared())
    }

    fn advise(&self, advice: Advice) -> io::Result<()> {
        platform::advise(&self.file, advice)
    }
}

impl Drop for OsFile {
    fn drop(&mut self) {
        // Closing is not enough: a child process being spawned shares the lock until it execs.
        let _ = self.file.unlock();
    }
}

fn is_granted(outcome: Result<(), TryLockError>) -> io::Result<bool> {
    match outcome {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extending_with_zeros_keeps_the_contents_and_reaches_the_exact_size() {
        for direct_io in [false, true] {
            let options = OpenOptions::default();
            let mut file =
                OsFile { file: tempfile::tempfile().unwrap(), options, growth: RwLock::new(()) };
            file.write_at(0, b"abc").unwrap();
            file.options.direct_io = direct_io;
            file.extend_with_zeros(3, 2_500_001).unwrap();
            file.options.direct_io = false;

            assert_eq!(file.size().unwrap(), 2_500_001);
            let mut bytes = vec![1; 2_500_001];
            file.read_at(0, &mut bytes).unwrap();
            assert_eq!(&bytes[..3], b"abc");
            assert!(bytes[3..].iter().all(|&byte| byte == 0));
        }
    }
}
