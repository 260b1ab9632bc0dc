mod open;
mod region;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::fs::File;
use tamarack_base::{Error, ErrorKind, Result};

use self::region::{Lent, Region};
pub use self::region::{PageMut, PageRef};
use crate::durability::Durability;
use crate::gate::Gate;
use crate::{FileOptions, PageArray, shape};

/// A fixed number of pages in one mapping of a file or of anonymous memory.
///
/// Pages can be [lent](PageArray::direct_page) as well as copied. A write past the end fails with
/// `Full`, and truncating and expanding do nothing.
///
/// ```
/// use tamarack_pagearray::{MappedPageArray, PageArray};
///
/// let array = MappedPageArray::anonymous(4096, 10)?;
/// array.dirty_page(3)?[0] = 7;
///
/// let page = array.direct_page(3)?;
/// assert_eq!(page[0], 7);
/// assert!(array.write_page(3, &[0; 4096]).is_err()); // it is on loan
/// # Ok::<(), tamarack_base::Error>(())
/// ```
pub struct MappedPageArray {
    page_size: usize,
    page_count: u64,
    read_only: bool,
    /// The array is new and has had no write.
    blank: AtomicBool,
    mapping: Gate<Mapping>,
}

struct Mapping {
    region: Arc<Region>,
    file: Option<BackingFile>,
}

struct BackingFile {
    file: Box<dyn File>,
    path: PathBuf,
    options: FileOptions,
    durability: Durability,
}

impl MappedPageArray {
    /// Maps `page_count` pages of zeros that belong to no file. Memory is taken as they are
    /// written.
    pub fn anonymous(page_size: usize, page_count: u64) -> Result<Self> {
        shape::check_page_size(page_size)?;
        let len = mapping_len(page_size, page_count)?;
        let region = Region::anonymous(page_size, len).map_err(|cause| {
            Error::from(cause).context(format_args!("cannot map {len} bytes of memory"))
        })?;
        Ok(Self::new(region, None, page_size, page_count, true))
    }

    fn new(
        region: Region,
        file: Option<BackingFile>,
        page_size: usize,
        page_count: u64,
        blank: bool,
    ) -> Self {
        let (name, read_only) = match &file {
            Some(file) => (file.path.display().to_string(), file.options.open.read_only),
            None => ("the anonymous mapping".into(), false),
        };
        let mapping = Gate::new(name, Mapping { region: Arc::new(region), file });
        Self { page_size, page_count, read_only, blank: blank.into(), mapping }
    }

    fn check_readable(&self, index: u64) -> Result<()> {
        if index < self.page_count { Ok(()) } else { Err(shape::past_the_end(self, index)) }
    }

    fn note_write(&self) {
        // Loading first keeps writers from fighting over the cache line.
        if self.blank.load(Relaxed) {
            self.blank.store(false, Relaxed);
        }
    }

    #[cold]
    fn in_use(&self, index: u64) -> Error {
        let message = format!("page {index} of {} is on loan; drop the loan first", self.name());
        Error::new(ErrorKind::InUse, message)
    }

    /// Syncs one page, or else all.
    fn flush(&self, index: Option<u64>, metadata: bool) -> Result<()> {
        let mapping = self.mapping.enter()?;
        let Some(BackingFile { file, path, options, durability }) = &mapping.file else {
            return Ok(());
        };
        if options.skips_syncs() {
            return Ok(());
        }
        durability.sync(|| {
            let flushed = mapping.region.flush(index).and_then(|()| match (index, metadata) {
                (_, true) => file.sync_all(),
                // Only on Linux does a flush alone reach the medium and cover the file's length.
                (Some(_), false) if cfg!(target_os = "linux") => Ok(()),
                (_, false) => file.sync_data(),
            });
            flushed.map_err(|cause| Error::io("sync", path, cause))
        })
    }
}

fn mapping_len(page_size: usize, page_count: u64) -> Result<usize> {
    let len = page_count.checked_mul(page_size as u64).and_then(|len| isize::try_from(len).ok());
    len.map(isize::cast_unsigned).ok_or_else(|| {
        shape::invalid(format!("{page_count} pages of {page_size} bytes are too many to map"))
    })
}

impl PageArray for MappedPageArray {
    fn name(&self) -> String {
        self.mapping.name().into()
    }

    fn page_size(&self) -> usize {
        self.page_size
    }

    fn is_fully_mapped(&self) -> bool {
        true
    }

    fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// True until the first write, if the mapping is anonymous or its file was empty when opened.
    fn is_empty(&self) -> Result<bool> {
        self.mapping.enter().map(|_| self.blank.load(Relaxed))
    }

    fn page_count(&self) -> Result<u64> {
        self.mapping.enter().map(|_| self.page_count)
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.page_count().map(Some)
    }

    fn truncate_page_count(&self, _count: u64) -> Result<()> {
        self.mapping.enter().map(drop)
    }

    fn expand_page_count(&self, _count: u64) -> Result<()> {
        self.mapping.enter().map(drop)
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        let mapping = self.mapping.enter()?;
        shape::check_prefix(self, prefix)?;
        self.check_readable(index)?;
        mapping.region.read(index, prefix).map_err(|Lent| self.in_use(index))
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        let mapping = self.mapping.enter()?;
        shape::check_write(self, first, pages, self.page_count)?;
        pages.iter().zip(first..).try_for_each(|(page, index)| {
            mapping.region.write(index, page).map_err(|Lent| self.in_use(index))?;
            self.note_write();
            Ok(())
        })
    }

    fn direct_page(&self, index: u64) -> Result<PageRef> {
        let mapping = self.mapping.enter()?;
        self.check_readable(index)?;
        mapping.region.lend(index).map_err(|Lent| self.in_use(index))
    }

    fn dirty_page(&self, index: u64) -> Result<PageMut> {
        let mapping = self.mapping.enter()?;
        shape::check_writable(self)?;
        if index >= self.page_count {
            return Err(shape::no_room(self, index, self.page_count));
        }
        let page = mapping.region.lend_mut(index).map_err(|Lent| self.in_use(index))?;
        self.note_write();
        Ok(page)
    }

    fn sync(&self, metadata: bool) -> Result<()> {
        self.flush(None, metadata)
    }

    fn sync_page(&self, index: u64) -> Result<()> {
        self.flush((index < self.page_count).then_some(index), false)
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.mapping.close(cause, |Mapping { region, file }| {
            // Pages leave the cache only once they are unmapped.
            drop(region);
            file.map_or(Ok(()), |it| it.options.release_file(&*it.file, &it.path))
        })
    }

    fn is_closed(&self) -> bool {
        self.mapping.is_closed()
    }
}

impl Drop for MappedPageArray {
    fn drop(&mut self) {
        // Only a hint to the cache can fail.
        let _ = self.close();
    }
}

impl fmt::Debug for MappedPageArray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MappedPageArray")
            .field("name", &self.mapping.name())
            .field("page_size", &self.page_size)
            .field("page_count", &self.page_count)
            .finish_non_exhaustive()
    }
}
