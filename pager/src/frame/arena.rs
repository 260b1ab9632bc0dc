//! The memory of all frames, their states, and the list of free ones.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::{Backoff, CachePadded};
use memmap2::MmapRaw;
use parking_lot::{Condvar, Mutex};
use tamarack_base::Result;

use super::Purpose;
use super::growth::Growth;
use super::hazard;
use super::memory::{self, CACHE_LINE, LazySlice, Trickle, Zeroable};
use super::state::{FLUSHING, ONE_REF, PEEKED, RECENT, SLEEPERS, State};
use crate::PageId;

pub(crate) type FrameIndex = u32;

/// Names one image of a page. It stops being current when the page is changed, freed or evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    pub(super) frame: FrameIndex,
    pub(super) number: u32,
}

pub(super) struct Descriptor {
    pub(super) state: AtomicU64,
    /// Changes only while the frame is blank, so it is steady under any reference.
    pub(super) page: AtomicU64,
}

// SAFETY: two `AtomicU64`s, each with the representation of a `u64`.
unsafe impl Zeroable for Descriptor {}

#[derive(Default)]
struct FreeFrames {
    ready: Vec<FrameIndex>,
    /// Unused, but a reader was still looking at them.
    watched: Vec<FrameIndex>,
}

pub(crate) struct Arena {
    memory: Arc<MmapRaw>,
    growth: Growth,
    page_size: usize,
    descriptors: LazySlice<Descriptor>,
    /// Frames from here on have never been used, and take no memory.
    touched: AtomicU32,
    free: CachePadded<Mutex<FreeFrames>>,
    sleepers: [(Mutex<()>, Condvar); 32],
}

impl Arena {
    pub(crate) fn new(page_size: usize, capacity: u32) -> Result<Self> {
        let memory = memory::reserve(page_size.saturating_mul(capacity as usize))?;
        memory::prefer_huge_pages(&memory);
        Ok(Self {
            memory: Arc::new(memory),
            growth: Growth::default(),
            page_size,
            descriptors: LazySlice::new(capacity as usize)?,
            touched: AtomicU32::new(0),
            free: CachePadded::default(),
            sleepers: Default::default(),
        })
    }

    #[inline]
    pub(crate) fn page_size(&self) -> usize {
        self.page_size
    }

    /// How many frames have ever been used.
    pub(crate) fn touched(&self) -> u32 {
        self.touched.load(Acquire)
    }

    #[inline]
    pub(super) fn descriptor(&self, frame: FrameIndex) -> &Descriptor {
        &self.descriptors[frame as usize]
    }

    #[inline]
    pub(crate) fn state(&self, frame: FrameIndex) -> State {
        State(self.descriptor(frame).state.load(Acquire))
    }

    /// The page that the frame holds or last held.
    #[inline]
    pub(crate) fn page(&self, frame: FrameIndex) -> PageId {
        self.descriptor(frame).page.load(Relaxed)
    }

    #[inline]
    pub(crate) fn is_current(&self, version: Version) -> bool {
        let descriptor = self.descriptors.get(version.frame as usize);
        descriptor.is_some_and(|it| State(it.state.load(Acquire)).version() == version.number)
    }

    /// Where the frame's bytes are. Inside the mapping for any index that has a descriptor.
    #[inline]
    pub(super) fn address(&self, frame: FrameIndex) -> *mut u8 {
        self.memory.as_mut_ptr().wrapping_add(frame as usize * self.page_size)
    }

    /// Starts loading some bytes of a frame and its descriptor, whatever it holds.
    #[inline]
    pub(crate) fn prefetch(&self, frame: FrameIndex, bytes: Range<usize>) {
        let lines = bytes.start / CACHE_LINE..bytes.end.div_ceil(CACHE_LINE);
        memory::prefetch_lines(
            self.address(frame).wrapping_add(lines.start * CACHE_LINE),
            lines.len(),
        );
        memory::prefetch_lines(self.descriptors.as_ptr().wrapping_add(frame as usize).cast(), 1);
    }

    pub(crate) fn trickle(&self, frame: FrameIndex, steps: usize) -> Trickle {
        Trickle::new(self.address(frame), self.page_size, steps)
    }

    pub(super) fn is_watched(&self, frame: FrameIndex) -> bool {
        hazard::is_protected(self.address(frame).addr())
    }

    /// Takes a frame that nobody else can reach, touching new memory only below `limit` frames.
    pub(super) fn take_free(&self, limit: u32, purpose: Purpose) -> Option<FrameIndex> {
        let mut free = self.free.lock();
        let FreeFrames { ready, watched } = &mut *free;
        ready.extend(watched.extract_if(.., |frame| !self.is_watched(*frame)));
        if let Some(frame) = ready.pop() {
            return Some(frame);
        }
        let limit = self.descriptors.len().min(limit as usize);
        let fresh = ((self.touched.load(Relaxed) as usize) < limit)
            .then(|| self.touched.fetch_add(1, AcqRel))?;
        drop(free);
        // The reserve takes memory only as it is used.
        if limit < self.descriptors.len() {
            let [used, limit] = [fresh as usize, limit].map(|frames| frames * self.page_size);
            self.growth.note(&self.memory, used, limit, purpose);
        }
        Some(fresh)
    }

    /// Gives up a reference, and frees the frame if that was its last use.
    #[inline]
    pub(super) fn release(&self, frame: FrameIndex) {
        let after = State(self.descriptor(frame).state.fetch_sub(ONE_REF, SeqCst) - ONE_REF);
        if after.is_unused() {
            self.recycle(frame, after);
        }
    }

    /// Gives up a reference and `flags` in one step, and wakes whoever waits for them.
    pub(super) fn release_with(&self, frame: FrameIndex, flags: u64) {
        let next = |state: u64| (state & !(flags | SLEEPERS)) - ONE_REF;
        let before = self.descriptor(frame).state.update(SeqCst, Relaxed, next);
        self.wake_if_asked(frame, State(before));
        if State(next(before)).is_unused() {
            self.recycle(frame, State(before));
        }
    }

    #[cold]
    fn recycle(&self, frame: FrameIndex, state: State) {
        // The frame is no longer resident, so a reader that is not in its slot by now turns back.
        let watched = state.has(PEEKED) && self.is_watched(frame);
        let mut free = self.free.lock();
        if watched { &mut free.watched } else { &mut free.ready }.push(frame);
    }

    pub(crate) fn forget_recent_use(&self, frame: FrameIndex) {
        self.descriptor(frame).state.fetch_and(!RECENT, Relaxed);
    }

    fn sleepers(&self, frame: FrameIndex) -> &(Mutex<()>, Condvar) {
        &self.sleepers[frame as usize % self.sleepers.len()]
    }

    pub(super) fn wake_if_asked(&self, frame: FrameIndex, before: State) {
        if before.has(SLEEPERS) {
            let (mutex, condvar) = self.sleepers(frame);
            let _ordered_after_their_check = mutex.lock();
            condvar.notify_all();
        }
    }

    /// Returns once `flags` may have cleared. The caller holds no reference, so the frame can
    /// move on to another page meanwhile; the version tells, and then there is no waiting.
    #[cold]
    pub(super) fn wait(&self, frame: FrameIndex, seen: State, flags: u64) {
        let blocked = |state: State| state.has(flags) && state.version() == seen.version();
        let backoff = Backoff::new();
        while !backoff.is_completed() {
            if !blocked(self.state(frame)) {
                return;
            }
            backoff.snooze();
        }
        let (mutex, condvar) = self.sleepers(frame);
        let mut guard = mutex.lock();
        let ask = |state: u64| blocked(State(state)).then_some(state | SLEEPERS);
        if self.descriptor(frame).state.try_update(AcqRel, Acquire, ask).is_ok() {
            condvar.wait(&mut guard);
        }
    }

    /// Returns once the write that `seen` showed may have ended.
    pub(crate) fn wait_for_flush(&self, frame: FrameIndex, seen: State) {
        self.wait(frame, seen, FLUSHING);
    }
}
