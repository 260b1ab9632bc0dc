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
use crate::store::coding::Coding;
use crate::store::header::{Header, Layout, Standing, check_page_size};
use crate::store::location::ENTRY_LEN;
use crate::store::overlay::Overlay;
use crate::store::{Device, Store};
use crate::{Cipher, EncryptionKey, LoosePages, PageCheck};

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
    /// The size of the array, in whole pages.
    pub total_pages: u64,
    /// How much of that no checkpoint or later write has.
    pub free_pages: u64,
    /// Pages that the cache may hold.
    pub cache_capacity: u64,
    /// Pages that the cache holds.
    pub cached_pages: u64,
    /// Cached pages with changes that are not yet written.
    pub dirty_pages: u64,
    /// About how often a page was found in the cache. [Peeks](Pager::peek) do not count.
    pub cache_hits: u64,
    /// Pages read from the array because they were not cached.
    pub pages_read: u64,
    /// Pages written to the array.
    pub pages_written: u64,
}

/// What [`Pager::space`] tells.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Space {
    /// The size of the array.
    pub total_bytes: u64,
    /// What the last checkpoint and later writes have of it.
    pub used_bytes: u64,
    /// The most that the array can grow to, if it has a limit of its own.
    pub limit: Option<u64>,
}

/// What a store's header says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The size of its pages.
    pub page_size: usize,
    /// The page size of its array, which is smaller if the store is compressed.
    pub place_size: usize,
    /// The note of its last checkpoint.
    pub note: Vec<u8>,
}

impl Pager {
    /// Durably makes `array` an empty store with `note` in its header, whatever it held before.
    pub fn format(array: Arc<dyn PageArray>, note: &[u8]) -> Result<()> {
        let page_size = array.page_size();
        Self::format_with(array, note, page_size, None)
    }

    /// The same, for a store that is encrypted if there is a `key`. Its pages are compressed if
    /// `page_size` is larger than the array's, which it may be by up to 16 times.
    pub fn format_with(
        array: Arc<dyn PageArray>,
        note: &[u8],
        page_size: usize,
        key: Option<&EncryptionKey>,
    ) -> Result<()> {
        check_note(note)?;
        let layout = Layout::new(page_size, array.page_size())?;
        let mut header = Header::empty(layout, note.to_vec());
        if let Some(key) = key {
            let cipher = Cipher::generate()?;
            header.seal(&cipher, cipher.wrap(key)?);
        }
        Device::new(array, Coding { layout, cipher: None }).publish(&header, &[0, 1])
    }

    /// Reads a store's header without changing it, and needs no key. `array` may show the store's
    /// bytes in pages of [`MIN_PAGE_SIZE`](crate::MIN_PAGE_SIZE).
    pub fn describe(array: &dyn PageArray) -> Result<Description> {
        check_page_size(array.page_size())?;
        let (Header { layout: Layout { page_size, place_size }, note, .. }, _) =
            Header::read(array)?;
        Ok(Description { page_size, place_size, note })
    }

    /// Opens the last checkpoint in `array`, with a cache of at most `cache_size` bytes, or of
    /// 16 pages if that is more. `check_page` sees each page that is read from the array.
    ///
    /// If the array is read-only, changes and checkpoints are private to this pager.
    pub fn open(
        array: Arc<dyn PageArray>,
        cache_size: usize,
        check_page: PageCheck,
    ) -> Result<Self> {
        Self::open_with(array, cache_size, check_page, None, false)
    }

    /// The same, with the key of an encrypted store. `read_only` treats any array as such.
    pub fn open_with(
        array: Arc<dyn PageArray>,
        cache_size: usize,
        check_page: PageCheck,
        key: Option<&EncryptionKey>,
        read_only: bool,
    ) -> Result<Self> {
        check_page_size(array.page_size())?;
        let (header, copies) = Header::read(&*array)?;
        if header.layout.place_size != array.page_size() {
            let (name, stored, given) = (array.name(), header.layout.place_size, array.page_size());
            let message = format!("{name} has pages of {stored} bytes, not {given}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let coding = Coding {
            layout: header.layout,
            cipher: header.unlock(key, &array.name())?.map(Arc::new),
        };
        let is_read_only = read_only || array.is_read_only();
        let device =
            Device::new(if is_read_only { Arc::new(Overlay::new(array)) } else { array }, coding);

        // The last process may have died before a header that we just read reached the disk. The
        // older checkpoint's places must not be reused until neither copy can name it again.
        // The copy that is sure to be on the disk is written last.
        match copies {
            _ if is_read_only => {}
            [Standing::Current, Standing::Current] => device.publish(&header, &[1])?,
            [Standing::Current, Standing::Invalid] => device.publish(&header, &[1, 0])?,
            _ => device.publish(&header, &[0, 1])?,
        }
        let pager = Self::assemble(device, header.clone(), cache_size, check_page)?;
        pager.free_loose_pages(&header)?;
        Ok(pager)
    }

    pub(crate) fn assemble(
        device: Device,
        header: Header,
        cache_size: usize,
        check_page: PageCheck,
    ) -> Result<Self> {
        let pages = (cache_size / (header.layout.page_size + FRAME_OVERHEAD)).min(MAX_FRAMES);
        // A page of the map spares more reads than any other, so a store that is large gets more.
        let whole_map = header.ids.next_unused / (header.layout.page_size / ENTRY_LEN) as u64;
        let wanted = usize::try_from(whole_map + whole_map / 8).unwrap_or(usize::MAX);
        let map_pages = wanted.clamp(pages / 16, pages / 4).clamp(8, 1 << 15);
        let frames = pages.saturating_sub(map_pages).max(MIN_FRAMES);
        let change_limit = (4 * frames).min(1 << 16);
        let store = Store::new(device, &header, map_pages, change_limit, check_page);
        let checkpoints = Checkpoints {
            durable: header,
            written_loose: PageSet::default(),
            pending: None,
            vacate_from: None,
        };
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
        let counters = self.0.cache.store.ids.lock().counters();
        counters.next_unused.saturating_sub(1 + counters.free_count)
    }

    /// How many of `pages` could be written without growing the array. Small pages share a disk
    /// block, so this can be fewer than are [free](PagerStats::free_pages).
    pub fn room_for(&self, pages: u64) -> Result<u64> {
        let store = &self.0.cache.store;
        store.places.count_reusable(&store.radix, pages)
    }

    /// The array's size, and how much of it is taken.
    pub fn space(&self) -> Result<Space> {
        let store = &self.0.cache.store;
        let (array, place_size) =
            (&store.device().array, store.device().layout().place_size as u64);
        Ok(Space {
            total_bytes: array.page_count()? * place_size,
            used_bytes: store.places.busy_count() * place_size,
            limit: array.page_count_limit()?.map(|places| places.saturating_mul(place_size)),
        })
    }

    /// Grows the array to at least `bytes`, and reserves that space.
    pub fn expand_to(&self, bytes: u64) -> Result<()> {
        let device = self.0.cache.store.device();
        device.array.expand_page_count(bytes.div_ceil(device.layout().place_size as u64))
    }

    /// Whether pages are compressed when they are stored.
    pub fn is_compressed(&self) -> bool {
        self.0.cache.store.device().layout().is_compressed()
    }

    /// The cipher of an encrypted store, for the caller's other files.
    #[inline]
    pub fn cipher(&self) -> Option<&Cipher> {
        self.0.cache.store.device().coding.cipher.as_deref()
    }

    /// Counts pages. It looks at every cached page's state, so it is not for hot paths.
    pub fn stats(&self) -> Result<PagerStats> {
        let Cache { arena, store, frames, misses, .. } = &self.0.cache;
        let states = || (0..arena.touched()).map(|frame| arena.state(frame));
        let (Space { total_bytes, used_bytes, .. }, page_size) =
            (self.space()?, self.page_size() as u64);
        Ok(PagerStats {
            total_pages: total_bytes / page_size,
            free_pages: total_bytes.saturating_sub(used_bytes) / page_size,
            cache_hits: self.0.cache.hits(),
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
