//! Private changes over an array that must not be written.

use std::collections::HashMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_base::{Error, Result};
use tamarack_pagearray::PageArray;
use tempfile::SpooledTempFile;

/// Beyond this the changes move to a nameless file in the system's temporary folder.
const IN_MEMORY: usize = 8 << 20;
/// Neighbouring pages are kept together, so that little memory says where they are.
const GROUP: u64 = 64;

#[derive(Debug)]
pub(crate) struct Overlay {
    below: Arc<dyn PageArray>,
    written: Mutex<Written>,
}

#[derive(Debug)]
struct Written {
    file: SpooledTempFile,
    /// For each group, its offset in the file and which of its pages are there.
    groups: HashMap<u64, (u64, u64)>,
    page_count: u64,
}

impl Written {
    fn offset_of(&self, index: u64, page_size: usize) -> Option<u64> {
        let group = self.groups.get(&(index / GROUP)).filter(|it| it.1 >> (index % GROUP) & 1 == 1);
        group.map(|it| it.0 + index % GROUP * page_size as u64)
    }
}

impl Overlay {
    pub(crate) fn new(below: Arc<dyn PageArray>) -> Self {
        let file = SpooledTempFile::new(IN_MEMORY);
        Self { below, written: Mutex::new(Written { file, groups: HashMap::new(), page_count: 0 }) }
    }

    fn failed(&self, cause: io::Error) -> Error {
        let action = format_args!("keep the private pages of read-only {} in", self.name());
        Error::io(action, &std::env::temp_dir(), cause)
    }
}

impl PageArray for Overlay {
    fn name(&self) -> String {
        self.below.name()
    }

    fn page_size(&self) -> usize {
        self.below.page_size()
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn page_count(&self) -> Result<u64> {
        Ok(self.below.page_count()?.max(self.written.lock().page_count))
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    fn truncate_page_count(&self, _count: u64) -> Result<()> {
        Ok(())
    }

    fn expand_page_count(&self, _count: u64) -> Result<()> {
        Ok(())
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        let mut written = self.written.lock();
        let Some(offset) = written.offset_of(index, self.page_size()) else {
            drop(written);
            return self.below.read_page_prefix(index, prefix);
        };
        let file = &mut written.file;
        file.seek(SeekFrom::Start(offset))
            .and_then(|_| file.read_exact(prefix))
            .map_err(|it| self.failed(it))
    }

    fn read_pages(&self, first: u64, pages: &mut [u8]) -> Result<()> {
        let indexes = first..first + (pages.len() / self.page_size()) as u64;
        let written = self.written.lock();
        let is_untouched =
            !indexes.clone().any(|index| written.offset_of(index, self.page_size()).is_some());
        drop(written);
        if is_untouched {
            return self.below.read_pages(first, pages);
        }
        indexes
            .zip(pages.chunks_mut(self.page_size()))
            .try_for_each(|(index, page)| self.read_page(index, page))
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        let Written { file, groups, page_count } = &mut *self.written.lock();
        for (index, page) in (first..).zip(pages) {
            let end = (groups.len() * page.len()) as u64 * GROUP;
            let (start, present) = groups.entry(index / GROUP).or_insert((end, 0));
            let offset = *start + index % GROUP * page.len() as u64;
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| file.write_all(page))
                .map_err(|it| self.failed(it))?;
            *present |= 1 << (index % GROUP);
            *page_count = (index + 1).max(*page_count);
        }
        Ok(())
    }

    fn sync(&self, _metadata: bool) -> Result<()> {
        Ok(())
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.below.close_with_cause(cause)
    }

    fn is_closed(&self) -> bool {
        self.below.is_closed()
    }
}
