//! The file system as the engine sees it, so that a simulated disk can stand in for a real one.

mod os;
mod platform;

use std::ffi::OsString;
use std::fmt::Debug;
use std::io;
use std::path::{Path, PathBuf};

pub use os::OsFileSystem;

/// With [direct I/O](OpenOptions::direct_io), every offset, length and buffer address must be a
/// multiple of this.
pub const DIRECT_IO_ALIGNMENT: usize = 4096;

/// No file is longer than this, because operating systems take offsets as signed numbers.
pub const MAX_FILE_SIZE: u64 = i64::MAX as u64;

/// How to open a file. The default opens an existing file to read and write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenOptions {
    /// Create the file if it is missing.
    pub create: bool,
    /// Refuse writes.
    pub read_only: bool,
    /// Bypass the operating system's cache; see [`DIRECT_IO_ALIGNMENT`]. Opening fails with
    /// [`io::ErrorKind::Unsupported`] on a file system that cannot.
    pub direct_io: bool,
    /// Make each write durable before it returns.
    pub sync_io: bool,
}

impl OpenOptions {
    /// Sets whether a missing file is created.
    #[must_use]
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Sets whether writes are refused.
    #[must_use]
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Sets whether the operating system's cache is bypassed.
    #[must_use]
    pub fn direct_io(self, direct_io: bool) -> Self {
        Self { direct_io, ..self }
    }

    /// Sets whether each write is durable before it returns.
    #[must_use]
    pub fn sync_io(self, sync_io: bool) -> Self {
        Self { sync_io, ..self }
    }

    pub(crate) fn validate(self) -> io::Result<()> {
        if self.create && self.read_only {
            let message = "a file cannot be created read-only";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        Ok(())
    }

    pub(crate) fn require_writable(self) -> io::Result<()> {
        if self.read_only {
            let message = "the file was opened read-only";
            return Err(io::Error::new(io::ErrorKind::ReadOnlyFilesystem, message));
        }
        Ok(())
    }
}

/// A hint about a file, for the operating system's cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// Reads are scattered, so reading ahead is wasted.
    Random,
    /// The file will be read soon, so start loading it.
    WillNeed,
    /// The file will not be read soon, so drop what is cached and already on disk.
    DontNeed,
    /// Allocated bytes will soon get small writes, so have the cache find room for them beforehand.
    WillWrite {
        /// Where they start.
        offset: u64,
        /// How many they are.
        len: u64,
    },
}

/// Names and opens files. A create, rename or removal is durable only after
/// [`sync_dir`](FileSystem::sync_dir) on its folder.
pub trait FileSystem: Debug + Send + Sync {
    /// Opens a file.
    fn open(&self, path: &Path, options: OpenOptions) -> io::Result<Box<dyn File>>;

    /// Whether a file or folder is at `path`.
    fn exists(&self, path: &Path) -> io::Result<bool>;

    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Renames a file in one step, replacing any file at `to`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// The names in a folder, sorted.
    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>>;

    /// Durably creates a folder and its missing parents.
    fn create_dir_all(&self, dir: &Path) -> io::Result<()>;

    /// Makes the folder's creates, renames and removals durable.
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// A path to the same file that does not depend on the working directory and does not end in
    /// a symbolic link. The file need not exist.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf>;

    /// The bytes that files in `dir` can still grow by, if the system tells.
    fn available_space(&self, dir: &Path) -> Option<u64>;

    /// A number that is unlikely to be returned again, to tell files apart. Not a secret.
    fn unique_number(&self) -> u64;
}

/// An open file, read and written by position from any number of threads.
pub trait File: Debug + Send + Sync {
    /// Fills `buffer`, or fails with [`io::ErrorKind::UnexpectedEof`].
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes`, growing the file as needed. After an error any part may be written.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Writes `parts` end to end, in as few system calls as the platform allows.
    fn write_vectored_at(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()>;

    /// The file's length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts the file short, or extends it with zeros without reserving space.
    fn set_size(&self, size: u64) -> io::Result<()>;

    /// Grows the file to at least `size` and reserves the space, so that a full disk shows here
    /// and not in a later write.
    fn allocate(&self, size: u64) -> io::Result<()>;

    /// Makes the contents and length durable. After an error the unsynced writes may be lost
    /// even though a later sync succeeds.
    fn sync_data(&self) -> io::Result<()>;

    /// As [`sync_data`](File::sync_data), with all other metadata too.
    fn sync_all(&self) -> io::Result<()>;

    /// Takes an exclusive lock, held until this handle is dropped. False if another handle has it.
    fn try_lock(&self) -> io::Result<bool>;

    /// The same for a lock that any number of handles share. False if one has the exclusive lock.
    fn try_lock_shared(&self) -> io::Result<bool>;

    /// Passes on a hint, where the platform takes one. It never changes what is read.
    fn advise(&self, _advice: Advice) -> io::Result<()> {
        Ok(())
    }
}

/// The folder that holds `path`, which is `.` for a bare name.
#[doc(hidden)]
pub fn parent_dir(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where `len` bytes at `offset` end, unless that is past [`MAX_FILE_SIZE`].
pub(crate) fn end_of(offset: u64, len: u64) -> io::Result<u64> {
    let end = offset.checked_add(len).filter(|&end| end <= MAX_FILE_SIZE);
    end.ok_or_else(|| io::ErrorKind::FileTooLarge.into())
}
