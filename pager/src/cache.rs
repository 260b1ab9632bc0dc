//! Brings pages into frames, and evicts by clock when the frames run out.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use tamarack_base::{Error, ErrorKind, Result};

use crate::PageId;
use crate::frame::{Arena, Blank, Flushing, FrameIndex, Latched, Lease, Pinned, Purpose, Refusal};
use crate::generation::{Parity, STRIPES, this_threads_stripe};
use crate::store::Store;
use crate::table::Table;

/// Frames beyond the cache size, for when every other frame is in use or cannot be written out.
const RESERVE_FRAMES: u32 = 1024;
/// What a reader looks at first: a page's header and the start of its directory.
const PREFETCHED_BYTES: usize = 256;

pub(crate) struct Cache {
    pub(crate) arena: Arc<Arena>,
    pub(crate) table: Table,
    pub(crate) store: Store,
    pub(crate) frames: u32,
    leases: [Arc<Lease>; STRIPES],
    hand: CachePadded<AtomicUsize>,
    /// Threads that share a stripe may lose a count, which is cheaper than making sure.
    hits: [CachePadded<AtomicU64>; STRIPES],
    pub(crate) misses: CachePadded<AtomicU64>,
}

type Take<'a, T> = fn(&'a Arena, FrameIndex, PageId) -> std::result::Result<T, Refusal>;

impl Cache {
    pub(crate) fn new(store: Store, frames: u32) -> Result<Self> {
        let arena = Arc::new(Arena::new(store.page_size(), frames + RESERVE_FRAMES)?);
        Ok(Self {
            table: Table::new(frames + RESERVE_FRAMES)?,
            leases: std::array::from_fn(|_| Arc::new(Lease(Arc::clone(&arena)))),
            arena,
            store,
            frames,
            hand: CachePadded::default(),
            hits: Default::default(),
            misses: CachePadded::default(),
        })
    }

    /// This thread's lease, unless its share of a quarter of the cache is out on loan already.
    #[inline]
    pub(crate) fn lease(&self) -> Option<&Arc<Lease>> {
        let lease = &self.leases[this_threads_stripe()];
        (Arc::strong_count(lease) <= self.frames as usize / (4 * STRIPES)).then_some(lease)
    }

    /// Inlined so that `take` is no indirect call.
    #[inline(always)]
    fn take_at_first_guess<'a, T>(&'a self, page: PageId, take: Take<'a, T>) -> Option<T> {
        let frame = self.table.first_guess(page)?;
        // Overlaps the miss on the page with the miss on its descriptor.
        self.arena.prefetch(frame, 0..PREFETCHED_BYTES);
        take(&self.arena, frame, page).ok().inspect(|_| self.count_hit())
    }

    #[inline]
    fn count_hit(&self) {
        let hits = &self.hits[this_threads_stripe()];
        hits.store(hits.load(Relaxed) + 1, Relaxed);
    }

    pub(crate) fn hits(&self) -> u64 {
        self.hits.iter().map(|hits| hits.load(Relaxed)).sum()
    }

    /// Takes the page's frame if it has one, waiting for whoever is in the way.
    fn take_resident<'a, T>(&'a self, page: PageId, take: Take<'a, T>) -> Option<T> {
        let mut guess = self.table.guess(&self.arena, page);
        loop {
            let frame = guess.take().or_else(|| self.table.lock(page).find(&self.arena))?;
            match take(&self.arena, frame, page) {
                Ok(held) => return Some(held).inspect(|_| self.count_hit()),
                Err(refusal) => refusal.wait(&self.arena),
            }
        }
    }

    #[inline]
    pub(crate) fn pin(&self, page: PageId) -> Result<Pinned<'_>> {
        match self.take_at_first_guess(page, Pinned::take) {
            Some(pinned) => Ok(pinned),
            None => self.pin_slowly(page, Purpose::Read),
        }
    }

    #[cold]
    fn pin_slowly(&self, page: PageId, purpose: Purpose) -> Result<Pinned<'_>> {
        loop {
            if let Some(pinned) = self.take_resident(page, Pinned::take) {
                return Ok(pinned);
            }
            if let Some(pinned) = self.load(page, purpose)? {
                return Ok(pinned);
            }
        }
    }

    #[inline]
    pub(crate) fn latch_resident(&self, page: PageId) -> Option<Latched<'_>> {
        self.take_at_first_guess(page, Latched::take)
            .or_else(|| self.take_resident(page, Latched::take))
    }

    /// The same for a page whose bytes are not wanted.
    pub(crate) fn latch_unread(&self, page: PageId) -> Option<Latched<'_>> {
        self.take_resident(page, Latched::take)
    }

    #[inline]
    pub(crate) fn latch(&self, page: PageId) -> Result<Latched<'_>> {
        let mut _kept_from_eviction = None;
        loop {
            if let Some(latched) = self.latch_resident(page) {
                return Ok(latched);
            }
            _kept_from_eviction = Some(self.pin_slowly(page, Purpose::Write)?);
        }
    }

    /// Reads a page from the store. `None` if another thread got there first.
    fn load(&self, page: PageId, purpose: Purpose) -> Result<Option<Pinned<'_>>> {
        let Ok(mut latched) = self.link_if_absent(page, self.blank(purpose)?, None) else {
            return Ok(None);
        };
        self.misses.fetch_add(1, Relaxed);
        let bytes = latched.bytes_mut().expect("a frame starts out exclusive");
        // The array and the check may be the caller's code. Unchecked bytes must not stay cached.
        match panic::catch_unwind(AssertUnwindSafe(|| self.store.read_page(page, bytes))) {
            Ok(Ok(())) => Ok(Some(latched.into_pinned())),
            failed => {
                self.remove(page, latched, None);
                failed.unwrap_or_else(|payload| panic::resume_unwind(payload)).map(|()| None)
            }
        }
    }

    fn link_if_absent<'a>(
        &'a self,
        page: PageId,
        blank: Blank<'a>,
        dirty: Option<Parity>,
    ) -> std::result::Result<Latched<'a>, Blank<'a>> {
        let chain = self.table.lock(page);
        if chain.find(&self.arena).is_some() {
            return Err(blank);
        }
        let latched = blank.into_resident(page, dirty);
        chain.link(latched.frame());
        Ok(latched)
    }

    /// Makes `blank` the first image of a newly allocated page.
    pub(crate) fn install<'a>(
        &'a self,
        page: PageId,
        mut blank: Blank<'a>,
        parity: Parity,
    ) -> Latched<'a> {
        loop {
            match self.link_if_absent(page, blank, Some(parity)) {
                Ok(latched) => return latched,
                Err(returned) => blank = returned,
            }
            // A reader with an outdated pointer has loaded what this id used to be.
            if let Some(outdated) = self.latch_resident(page) {
                self.remove(page, outdated, Some(parity));
            }
        }
    }

    /// Makes `blank` the page's image in place of the latched one, which its readers keep.
    pub(crate) fn replace<'a>(
        &'a self,
        page: PageId,
        latched: &mut Latched<'a>,
        blank: Blank<'a>,
        parity: Parity,
    ) {
        let chain = self.table.lock(page);
        latched.retire(Some(parity));
        chain.unlink(latched.frame());
        let successor = blank.into_resident(page, Some(parity));
        chain.link(successor.frame());
        drop(chain);
        *latched = successor;
    }

    pub(crate) fn remove(&self, page: PageId, mut latched: Latched<'_>, parity: Option<Parity>) {
        let chain = self.table.lock(page);
        latched.retire(parity);
        chain.unlink(latched.frame());
    }

    /// Finds a frame to use, evicting a page if it must.
    pub(crate) fn blank(&self, purpose: Purpose) -> Result<Blank<'_>> {
        let mut write_error = None;
        loop {
            if let Some(blank) = Blank::take(&self.arena, self.frames, purpose) {
                return Ok(blank);
            }
            if !self.evict_one(&mut write_error) {
                break;
            }
            // Writers stop at the first failure, which leaves the clean frames to readers.
            if purpose == Purpose::Write && write_error.is_some() {
                break;
            }
        }
        if let Some(error) = write_error.take_if(|_| purpose == Purpose::Write) {
            return Err(error);
        }
        Blank::take(&self.arena, self.frames + RESERVE_FRAMES, purpose).ok_or_else(|| {
            write_error.unwrap_or_else(|| {
                let message = "every page in the cache is in use; raise the cache size";
                Error::new(ErrorKind::CacheExhausted, message)
            })
        })
    }

    /// Advances the clock until a frame comes free. After a failed write it takes clean ones only.
    fn evict_one(&self, write_error: &mut Option<Error>) -> bool {
        let touched = self.arena.touched() as usize;
        for step in 0..3 * touched {
            let frame = (self.hand.fetch_add(1, Relaxed) % touched) as FrameIndex;
            let mut seen = self.arena.state(frame);
            if seen.is_held() {
                continue;
            }
            // On the last lap anything idle will do, however busy the other threads keep it.
            if seen.is_recent() && step < 2 * touched {
                self.arena.forget_recent_use(frame);
                continue;
            }
            if let Some(parity) = seen.dirty_in().filter(|_| write_error.is_none()) {
                let Some(flushing) = Flushing::take(&self.arena, frame, parity) else { continue };
                if let Err(error) = self.store.write_evicted(flushing, parity) {
                    *write_error = Some(error);
                    continue;
                }
                seen = self.arena.state(frame);
                if !seen.is_resident() {
                    return true;
                }
            }
            let chain = self.table.lock(self.arena.page(frame));
            if let Some(_freed_on_drop) = Pinned::evict(&self.arena, frame, seen) {
                chain.unlink(frame);
                return true;
            }
        }
        false
    }
}
