//! Making, opening and closing a pager.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;

use crate::bits::PageSet;
use crate::cache::Cache;
use crate::checkpoint::{Checkpoints, check_note};
use crate::generation::Gate;
use crate::store::bitmap::members_of_leaf;
use crate::store::header::{Header, check_page_size};
use crate::store::{Device, Store};
use crate::{LoosePages, PageCheck};

/// The fewest frames that a cache has, whatever size is asked for.
const MIN_FRAMES: usize = 16;
const MAX_FRAMES: usize = 1 << 30;
/// A frame's descriptor and its share of the table.
const FRAME_OVERHEAD: usize = 28;

/// Pages under stable ids, cached in bounded memory. Clones are handles to the same pages.
#[derive(Clone)]
pub struct Pager(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) cache: Cache,
    pub(crate) gate: Gate,
    pub(crate) checkpoints: Mutex<Checkpoints>,
}

/// Counts of a pager's pages.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PagerStats {
    /// Pages that the array has.
    pub total_pages: u64,
    /// Pages of the array that may be written to now.
    pub free_pages: u64,
    /// Pages that the cache may hold.
    pub cache_capacity: u64,
    /// Pages that the cache holds.
    pub cached_pages: u64,
    /// Cached pages with changes that are not yet written.
    pub dirty_pages: u64,
    /// Pages read from the array because they were not cached.
    pub pages_read: u64,
    /// Pages written to the array.
    pub pages_written: u64,
}

impl Pager {
    /// Durably makes `array` an empty store with `note` in its header, whatever it held before.
    pub fn format(array: Arc<dyn PageArray>, note: &[u8]) -> Result<()> {
        check_page_size(array.page_size())?;
        check_note(note)?;
        let header = Header::empty(array.page_size(), note.to_vec());
        Device::new(array).publish(&header, &[0, 1])
    }

    /// A store's page size and last note, read without changing it. `array` may show the store's
    /// bytes in pages of [`MIN_PAGE_SIZE`](crate::MIN_PAGE_SIZE).
    pub fn describe(array: &dyn PageArray) -> Result<(usize, Vec<u8>)> {
        check_page_size(array.page_size())?;
        let (header, _) = Header::read(array)?;
        Ok((header.page_size, header.note))
    }

    /// Opens the last checkpoint in `array`, with a cache of at most `cache_size` bytes, or of
    /// 16 pages if that is more. `check_page` sees each page that is read from the array.
    pub fn open(
        array: Arc<dyn PageArray>,
        cache_size: usize,
        check_page: PageCheck,
    ) -> Result<Self> {
        check_page_size(array.page_size())?;
        let (header, intact) = Header::read(&*array)?;
        if header.page_size != array.page_size() {
            let (name, stored, given) = (array.name(), header.page_size, array.page_size());
            let message = format!("{name} has pages of {stored} bytes, not {given}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let pager = Self::assemble(array, header.clone(), cache_size, check_page)?;

        // The last process may have died before a header that we just read reached the disk. The
        // older checkpoint's places must not be reused until neither copy can name it again.
        let rewritten: &[u64] = match intact {
            [true, true] => &[1],
            [true, false] => &[1, 0],
            [false, _] => &[0, 1],
        };
        pager.0.cache.store.device().publish(&header, rewritten)?;
        pager.free_loose_pages(&header)?;
        Ok(pager)
    }

    pub(crate) fn assemble(
        array: Arc<dyn PageArray>,
        header: Header,
        cache_size: usize,
        check_page: PageCheck,
    ) -> Result<Self> {
        let pages = (cache_size / (header.page_size + FRAME_OVERHEAD)).min(MAX_FRAMES);
        let map_pages = (pages / 16).clamp(8, 1 << 15);
        let frames = pages.saturating_sub(map_pages).max(MIN_FRAMES);
        let change_limit = (4 * frames).min(1 << 16);
        let store = Store::new(array, &header, map_pages, change_limit, check_page);
        let checkpoints =
            Checkpoints { durable: header, written_loose: PageSet::default(), pending: None };
        Ok(Self(Arc::new(Shared {
            cache: Cache::new(store, frames as u32)?,
            gate: Gate::default(),
            checkpoints: Mutex::new(checkpoints),
        })))
    }

    fn free_loose_pages(&self, header: &Header) -> Result<()> {
        let mut pages = PageSet::default();
        self.0.cache.store.radix.walk(header.loose_ids, &mut |_, node| {
            pages.extend(node?.into_iter().flat_map(|(index, leaf)| members_of_leaf(index, leaf)));
            Ok(())
        })?;
        let mut freed_on_drop = LoosePages::new(self);
        freed_on_drop.detach(&self.operation(), &pages);
        self.0.checkpoints.lock().written_loose = pages;
        Ok(())
    }

    /// The size of every page, in bytes.
    #[inline]
    pub fn page_size(&self) -> usize {
        self.0.cache.arena.page_size()
    }

    /// The note in the last durable checkpoint. It waits for a checkpoint step that is under way,
    /// so it must not be called inside an [operation](Pager::operation).
    pub fn note(&self) -> Vec<u8> {
        self.0.checkpoints.lock().durable.note.clone()
    }

    /// Fails with [`ErrorKind::NeedsReopen`] once a sync has failed.
    #[inline]
    pub fn check_writable(&self) -> Result<()> {
        self.0.cache.store.device().check()
    }

    /// An error that names the store as damaged, for faults that the caller finds in its pages.
    pub fn corrupt(&self, detail: impl Display) -> Error {
        self.0.cache.store.device().corrupt(detail)
    }

    /// How many pages are allocated, written yet or not.
    pub fn allocated_pages(&self) -> u64 {
        let counters = self.0.cache.store.ids.lock().counters;
        counters.next_unused.saturating_sub(1 + counters.free_count)
    }

    /// How many of `pages` could be written without growing the array. Small pages share a disk
    /// block, so this can be fewer than are [free](PagerStats::free_pages).
    pub fn room_for(&self, pages: u64) -> Result<u64> {
        let store = &self.0.cache.store;
        store.places.count_reusable(&store.radix, pages)
    }

    /// Counts pages. It looks at every cached page's state, so it is not for hot paths.
    pub fn stats(&self) -> Result<PagerStats> {
        let Cache { arena, store, frames, misses, .. } = &self.0.cache;
        let states = || (0..arena.touched()).map(|frame| arena.state(frame));
        let total_pages = store.device().array.page_count()?;
        Ok(PagerStats {
            total_pages,
            free_pages: total_pages.saturating_sub(store.places.busy_count()),
            cache_capacity: u64::from(*frames),
            cached_pages: states().filter(|state| state.is_resident()).count() as u64,
            dirty_pages: states().filter(|state| state.dirty_in().is_some()).count() as u64,
            pages_read: misses.load(Relaxed),
            pages_written: store.device().pages_written.load(Relaxed),
        })
    }

    /// Closes the array. Changes since the last checkpoint are lost.
    pub fn close(&self) -> Result<()> {
        self.0.cache.store.device().array.close()
    }
}

impl fmt::Debug for Pager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pager").field(&self.0.cache.store.device().array.name()).finish()
    }
}
