use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{array, fmt, mem};

use parking_lot::RwLock;
use tamarack_base::{Error, ErrorKind, Result};

use crate::gate::Gate;
use crate::{PageArray, shape};

const SHARDS: usize = 64;

/// Pages on the heap, which last until the array is closed.
///
/// A page takes memory from its first write until it is truncated away, so
/// [expanding](PageArray::expand_page_count) checks the limit but allocates nothing.
///
/// ```
/// use tamarack_pagearray::{MemoryPageArray, PageArray};
///
/// let array = MemoryPageArray::with_limit(512, 10)?;
/// array.write_page(9, &[7; 512])?;
/// assert_eq!(array.page_count()?, 10);
/// assert!(array.write_page(10, &[7; 512]).is_err());
/// # Ok::<(), tamarack_base::Error>(())
/// ```
pub struct MemoryPageArray {
    page_size: usize,
    limit: Option<u64>,
    pages: Gate<Pages>,
}

type Shard = RwLock<BTreeMap<u64, Box<[u8]>>>;

struct Pages {
    shards: Box<[Shard; SHARDS]>,
    /// Raised past a page while its shard is locked, and lowered only while all are.
    count: AtomicU64,
}

impl Pages {
    fn shard(&self, index: u64) -> &Shard {
        &self.shards[index as usize % SHARDS]
    }
}

impl MemoryPageArray {
    /// Makes an empty array that grows as long as there is memory.
    pub fn new(page_size: usize) -> Result<Self> {
        Self::make(page_size, None)
    }

    /// Makes an empty array that grows to at most `limit` pages.
    pub fn with_limit(page_size: usize, limit: u64) -> Result<Self> {
        Self::make(page_size, Some(limit))
    }

    fn make(page_size: usize, limit: Option<u64>) -> Result<Self> {
        shape::check_page_size(page_size)?;
        let limit = limit.map(|limit| limit.min(shape::addressable_pages(page_size)));
        let shards = Box::new(array::from_fn(|_| Shard::default()));
        let pages = Pages { shards, count: AtomicU64::new(0) };
        Ok(Self { page_size, limit, pages: Gate::new("the in-memory array".into(), pages) })
    }

    fn capacity(&self) -> u64 {
        self.limit.unwrap_or_else(|| shape::addressable_pages(self.page_size))
    }

    /// Gives `write` the page's buffer, which is made if it has none.
    fn update(&self, pages: &Pages, index: u64, write: impl FnOnce(&mut Box<[u8]>)) -> Result<()> {
        let mut shard = pages.shard(index).write();
        match shard.entry(index) {
            Entry::Occupied(page) => write(page.into_mut()),
            Entry::Vacant(place) => {
                write(place.insert(self.allocate(index)?));
                pages.count.fetch_max(index + 1, Release);
            }
        }
        Ok(())
    }

    fn allocate(&self, index: u64) -> Result<Box<[u8]>> {
        let mut page = Vec::new();
        if page.try_reserve_exact(self.page_size).is_err() {
            let message = format!("cannot write page {index} of {}: out of memory", self.name());
            return Err(Error::new(ErrorKind::Full, message));
        }
        page.resize(self.page_size, 0);
        Ok(page.into_boxed_slice())
    }
}

impl PageArray for MemoryPageArray {
    fn name(&self) -> String {
        self.pages.name().into()
    }

    fn page_size(&self) -> usize {
        self.page_size
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn page_count(&self) -> Result<u64> {
        Ok(self.pages.enter()?.count.load(Acquire))
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.pages.enter().map(|_| self.limit)
    }

    fn truncate_page_count(&self, count: u64) -> Result<()> {
        let pages = self.pages.enter()?;
        let mut shards = pages.shards.each_ref().map(RwLock::write);
        let discarded = shards.each_mut().map(|shard| shard.split_off(&count));
        pages.count.fetch_min(count, Release);
        // Unlock first, so that nobody waits while the pages are freed.
        drop((shards, discarded));
        Ok(())
    }

    fn expand_page_count(&self, count: u64) -> Result<()> {
        let pages = self.pages.enter()?;
        shape::check_count(self, count, self.capacity())?;
        pages.count.fetch_max(count, Release);
        Ok(())
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        let pages = self.pages.enter()?;
        shape::check_prefix(self, prefix)?;
        match pages.shard(index).read().get(&index) {
            Some(page) => prefix.copy_from_slice(&page[..prefix.len()]),
            None if index < pages.count.load(Acquire) => prefix.fill(0),
            None => return Err(shape::past_the_end(self, index)),
        }
        Ok(())
    }

    fn write_pages(&self, first: u64, new: &[&[u8]]) -> Result<()> {
        let pages = self.pages.enter()?;
        shape::check_write(self, first, new, self.capacity())?;
        new.iter().zip(first..).try_for_each(|(new, index)| {
            self.update(&pages, index, |page| page.copy_from_slice(new))
        })
    }

    fn evict_page(&self, index: u64, new: &mut Box<[u8]>) -> Result<()> {
        let pages = self.pages.enter()?;
        shape::check_write(self, index, &[new], self.capacity())?;
        self.update(&pages, index, |page| mem::swap(page, new))
    }

    fn sync(&self, _metadata: bool) -> Result<()> {
        self.pages.enter().map(drop)
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.pages.close(cause, |_| Ok(()))
    }

    fn is_closed(&self) -> bool {
        self.pages.is_closed()
    }
}

impl fmt::Debug for MemoryPageArray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryPageArray")
            .field("page_size", &self.page_size)
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}
