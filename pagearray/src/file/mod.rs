mod direct;

use std::path::{Path, PathBuf};
use std::{fmt, io};

use parking_lot::Mutex;
use tamarack_base::fs::{Advice, DIRECT_IO_ALIGNMENT, File, FileSystem};
use tamarack_base::{Error, ErrorKind, Result};

use self::direct::SharedBlocks;
use crate::durability::Durability;
use crate::gate::Gate;
use crate::{FileOptions, PageArray, shape};

/// Pages in a file, end to end and with nothing else in it.
///
/// The page count is the file's length in whole pages. Through the operating system's cache, a
/// read or write is one system call, with no allocation and no exclusive lock.
///
/// ```
/// use tamarack_pagearray::fs::OsFileSystem;
/// use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};
///
/// let dir = tempfile::tempdir()?;
/// let path = dir.path().join("pages");
/// let array = FilePageArray::open(&OsFileSystem, &path, 4096, FileOptions::new().create(true))?;
/// array.write_pages(0, &[&[1; 4096], &[2; 4096]])?;
/// array.sync(false)?;
/// assert_eq!(std::fs::metadata(&path)?.len(), 8192);
/// # Ok::<(), tamarack_pagearray::Error>(())
/// ```
pub struct FilePageArray {
    path: PathBuf,
    page_size: usize,
    capacity: u64,
    options: FileOptions,
    open: Gate<OpenFile>,
    durability: Durability,
    /// Held from measuring the file to resizing it, so that truncating never grows it.
    resizing: Mutex<()>,
}

struct OpenFile {
    file: Box<dyn File>,
    access: Access,
}

enum Access {
    Cached,
    Direct,
    DirectSharedBlocks(SharedBlocks),
}

impl FilePageArray {
    /// Opens the file at `path` as pages of `page_size` bytes. It takes no lock on the file.
    pub fn open(
        file_system: &dyn FileSystem,
        path: impl AsRef<Path>,
        page_size: usize,
        options: FileOptions,
    ) -> Result<Self> {
        let path = path.as_ref();
        shape::check_page_size(page_size)?;
        options.validate()?;
        let open = OpenFile::open(file_system, path, page_size, options).map_err(|cause| {
            let unsupported = cause.kind() == io::ErrorKind::Unsupported;
            let error = Error::from(cause);
            let kind = if unsupported { ErrorKind::Unsupported } else { error.kind() };
            error.escalate(kind, format_args!("cannot open {}", path.display()))
        })?;
        Ok(Self {
            path: path.into(),
            page_size,
            capacity: shape::addressable_pages(page_size),
            options,
            open: Gate::new(path.display().to_string(), open),
            durability: Durability::default(),
            resizing: Mutex::new(()),
        })
    }

    fn offset(&self, index: u64) -> u64 {
        index.saturating_mul(self.page_size as u64)
    }

    fn size(&self, open: &OpenFile) -> Result<u64> {
        open.file.size().map_err(|cause| Error::io("measure", &self.path, cause))
    }

    /// Runs `resize` on a writable file, one resize at a time.
    fn resize(&self, resize: impl FnOnce(&OpenFile) -> Result<()>) -> Result<()> {
        let open = self.open.enter()?;
        if self.is_read_only() {
            return Ok(());
        }
        let _alone = self.resizing.lock();
        let _no_writes = match &open.access {
            Access::DirectSharedBlocks(blocks) => Some(blocks.turn.write()),
            Access::Cached | Access::Direct => None,
        };
        resize(&open)
    }
}

impl OpenFile {
    fn open(
        file_system: &dyn FileSystem,
        path: &Path,
        page_size: usize,
        options: FileOptions,
    ) -> io::Result<Self> {
        let file = options.open_file(file_system, path)?;
        let access = if !options.open.direct_io {
            Access::Cached
        } else if page_size.is_multiple_of(DIRECT_IO_ALIGNMENT) {
            Access::Direct
        } else {
            let cached = file_system.open(path, options.open.create(false).direct_io(false))?;
            Access::DirectSharedBlocks(SharedBlocks::new(cached))
        };
        Ok(Self { file, access })
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.access {
            Access::Cached => self.file.read_at(offset, buffer),
            Access::Direct => direct::read(&*self.file, offset, buffer),
            Access::DirectSharedBlocks(blocks) => blocks.read(&*self.file, offset, buffer),
        }
    }

    fn write(&self, offset: u64, pages: &[&[u8]]) -> io::Result<()> {
        match (&self.access, pages) {
            (_, []) => Ok(()),
            (Access::Cached, [page]) => self.file.write_at(offset, page),
            (Access::Cached, _) => self.file.write_vectored_at(offset, pages),
            (Access::Direct, _) => direct::write(&*self.file, offset, pages),
            (Access::DirectSharedBlocks(blocks), _) => blocks.write(&*self.file, offset, pages),
        }
    }
}

impl PageArray for FilePageArray {
    fn name(&self) -> String {
        self.open.name().into()
    }

    fn page_size(&self) -> usize {
        self.page_size
    }

    fn is_direct_io(&self) -> bool {
        self.options.open.direct_io
    }

    fn buffer_alignment(&self) -> usize {
        if self.is_direct_io() { DIRECT_IO_ALIGNMENT } else { 1 }
    }

    fn is_read_only(&self) -> bool {
        self.options.open.read_only
    }

    /// A file shorter than one page has no pages but is not empty, lest it be overwritten as new.
    fn is_empty(&self) -> Result<bool> {
        Ok(self.size(&*self.open.enter()?)? == 0)
    }

    fn page_count(&self) -> Result<u64> {
        Ok(self.size(&*self.open.enter()?)? / self.page_size as u64)
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.open.enter().map(|_| None)
    }

    fn truncate_page_count(&self, count: u64) -> Result<()> {
        self.resize(|open| {
            if self.offset(count) >= self.size(open)? {
                return Ok(());
            }
            let truncated = open.file.set_size(self.offset(count));
            truncated.map_err(|cause| Error::io("truncate", &self.path, cause))
        })
    }

    fn expand_page_count(&self, count: u64) -> Result<()> {
        self.resize(|open| {
            shape::check_count(self, count, self.capacity)?;
            open.file.allocate(self.offset(count)).map_err(|cause| {
                Error::io(format_args!("reserve {count} pages for"), &self.path, cause)
            })
        })
    }

    fn read_pages(&self, first: u64, pages: &mut [u8]) -> Result<()> {
        if pages.len() == self.page_size || !pages.len().is_multiple_of(self.page_size) {
            return self.read_page(first, pages);
        }
        let (open, end) =
            (self.open.enter()?, first.saturating_add((pages.len() / self.page_size) as u64));
        if end > self.capacity {
            return Err(shape::past_the_end(self, end - 1));
        }
        open.read(self.offset(first), pages).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => shape::past_the_end(self, end - 1),
            _ => Error::io(format_args!("read pages {first}..{end} of"), &self.path, cause),
        })
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        let open = self.open.enter()?;
        shape::check_prefix(self, prefix)?;
        // Reading less than a page would not notice that the file ends inside it.
        let is_partial = prefix.len() < self.page_size;
        if index >= self.capacity || (is_partial && self.offset(index + 1) > self.size(&open)?) {
            return Err(shape::past_the_end(self, index));
        }
        open.read(self.offset(index), prefix).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => shape::past_the_end(self, index),
            _ => Error::io(format_args!("read page {index} of"), &self.path, cause),
        })
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        let open = self.open.enter()?;
        shape::check_write(self, first, pages, self.capacity)?;
        open.write(self.offset(first), pages).map_err(|cause| match pages.len() as u64 {
            1 => Error::io(format_args!("write page {first} of"), &self.path, cause),
            len => {
                let last = first + len - 1;
                Error::io(format_args!("write pages {first} to {last} of"), &self.path, cause)
            }
        })
    }

    fn sync(&self, metadata: bool) -> Result<()> {
        let open = self.open.enter()?;
        if self.options.skips_syncs() {
            return Ok(());
        }
        self.durability.sync(|| {
            let synced = if metadata { open.file.sync_all() } else { open.file.sync_data() };
            synced.map_err(|cause| Error::io("sync", &self.path, cause))
        })
    }

    fn release_cache(&self) {
        // The advice also starts writing what is not yet on disk.
        if !self.options.skips_syncs() {
            _ = self.open.enter().map(|open| open.file.advise(Advice::DontNeed));
        }
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.open.close(cause, |open| self.options.release_file(&*open.file, &self.path))
    }

    fn is_closed(&self) -> bool {
        self.open.is_closed()
    }
}

impl Drop for FilePageArray {
    fn drop(&mut self) {
        // Only a hint to the cache can fail.
        let _ = self.close();
    }
}

impl fmt::Debug for FilePageArray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FilePageArray")
            .field("path", &self.path)
            .field("page_size", &self.page_size)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
