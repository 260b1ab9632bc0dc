//! The ways to hold a frame. Each type is a proof that its kind of access is free of races.

use std::mem::ManuallyDrop;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};

use super::Purpose;
use super::arena::{Arena, FrameIndex, Version};
use super::hazard::Hazard;
use super::state::{
    DIRTY, EXCLUSIVE, FLUSHING, LATCHED, MAX_REFS, ONE_REF, ONE_VERSION, PEEKED, RECENT, REFS,
    RESIDENT, SLEEPERS, State, dirty_flag,
};
use crate::PageId;
use crate::generation::Parity;

/// Why a frame could not be taken.
pub(crate) enum Refusal {
    /// It does not hold the page's current image.
    Stale,
    /// Someone else has it; [`Refusal::wait`] until they are done.
    Busy { frame: FrameIndex, seen: State, flags: u64 },
}

impl Refusal {
    pub(crate) fn wait(self, arena: &Arena) {
        if let Self::Busy { frame, seen, flags } = self {
            arena.wait(frame, seen, flags);
        }
    }
}

/// Adds a reference and `flags` to the frame if it holds `page` and has none of `blockers`.
#[inline]
fn acquire(
    arena: &Arena,
    frame: FrameIndex,
    page: PageId,
    blockers: u64,
    flags: u64,
) -> Result<State, Refusal> {
    let descriptor = arena.descriptor(frame);
    let mut seen = State(descriptor.state.load(Acquire));
    loop {
        if !seen.has(RESIDENT) || descriptor.page.load(Relaxed) != page {
            return Err(Refusal::Stale);
        }
        if seen.has(blockers) {
            return Err(Refusal::Busy { frame, seen, flags: blockers });
        }
        assert!(seen.refs() < MAX_REFS, "a page has been pinned millions of times over");
        // The version is part of the word, so success means that the page check still holds.
        let next = (seen.0 | flags | RECENT) + ONE_REF;
        match descriptor.state.compare_exchange_weak(seen.0, next, Acquire, Acquire) {
            Ok(_) => return Ok(seen),
            Err(actual) => seen = State(actual),
        }
    }
}

/// A frame that no other thread can reach. Its bytes are whatever it last held.
pub(crate) struct Blank<'a> {
    arena: &'a Arena,
    frame: FrameIndex,
}

impl<'a> Blank<'a> {
    /// Takes a free frame, touching new memory only below `limit` frames.
    pub(crate) fn take(arena: &'a Arena, limit: u32, purpose: Purpose) -> Option<Self> {
        let frame = arena.take_free(limit, purpose)?;
        let keep_version = |state: u64| (state & !(ONE_VERSION - 1)) + ONE_REF;
        arena.descriptor(frame).state.update(Acquire, Relaxed, keep_version);
        Some(Self { arena, frame })
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the frame came off the free list, so it has no other reference and no hazard.
        // It is neither resident nor dirty, so none can be taken.
        unsafe { slice::from_raw_parts_mut(self.arena.address(self.frame), self.arena.page_size()) }
    }

    pub(crate) fn is_in(&self, arena: &Arena) -> bool {
        std::ptr::eq(self.arena, arena)
    }

    /// Makes the frame the image of `page`, hidden from readers until the latch is dropped.
    pub(crate) fn into_resident(self, page: PageId, dirty: Option<Parity>) -> Latched<'a> {
        let Self { arena, frame } = *ManuallyDrop::new(self);
        let descriptor = arena.descriptor(frame);
        descriptor.page.store(page, Relaxed);
        let flags = RESIDENT | LATCHED | EXCLUSIVE | RECENT | dirty.map_or(0, dirty_flag);
        descriptor.state.fetch_or(flags, SeqCst);
        Latched { arena, frame, exclusive: true }
    }
}

impl Drop for Blank<'_> {
    fn drop(&mut self) {
        self.arena.release(self.frame);
    }
}

/// A counted reference to an image, which cannot change while this lives.
pub(crate) struct Pinned<'a> {
    arena: &'a Arena,
    version: Version,
}

impl<'a> Pinned<'a> {
    #[inline]
    pub(crate) fn take(arena: &'a Arena, frame: FrameIndex, page: PageId) -> Result<Self, Refusal> {
        let number = acquire(arena, frame, page, EXCLUSIVE, 0)?.version();
        Ok(Self { arena, version: Version { frame, number } })
    }

    /// Ends the residence of a clean frame that nobody holds. The caller unlinks it.
    pub(crate) fn evict(arena: &'a Arena, frame: FrameIndex, seen: State) -> Option<Self> {
        if !seen.has(RESIDENT) || seen.has(REFS | DIRTY) {
            return None;
        }
        let next = (seen.0 & !RESIDENT).wrapping_add(ONE_VERSION + ONE_REF);
        arena.descriptor(frame).state.compare_exchange(seen.0, next, SeqCst, Relaxed).ok()?;
        Some(Self { arena, version: Version { frame, number: seen.version() } })
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the reference was taken while the frame was not exclusive, and it cannot become
        // so, nor be freed, until the reference is released.
        unsafe {
            slice::from_raw_parts(self.arena.address(self.version.frame), self.arena.page_size())
        }
    }

    #[inline]
    pub(crate) fn version(&self) -> Version {
        self.version
    }

    #[inline]
    pub(crate) fn page(&self) -> PageId {
        self.arena.page(self.version.frame)
    }

    /// Moves the reference into a form that may outlive the cache.
    #[inline]
    pub(crate) fn into_leased(self, lease: &Arc<Lease>) -> Leased {
        assert!(std::ptr::eq(self.arena, &*lease.0), "the lease is of another cache");
        let pinned = ManuallyDrop::new(self);
        let (frame, len) = (pinned.version.frame, pinned.arena.page_size() as u32);
        Leased { lease: Arc::clone(lease), start: pinned.arena.address(frame), len, frame }
    }
}

impl Drop for Pinned<'_> {
    #[inline]
    fn drop(&mut self) {
        self.arena.release(self.version.frame);
    }
}

/// Keeps the arena alive for leased frames. Its `Arc`'s count is the number of them, and threads
/// use different leases so that they do not contend for that count.
#[repr(align(128))]
pub(crate) struct Lease(pub(crate) Arc<Arena>);

/// A [`Pinned`] without a lifetime.
pub(crate) struct Leased {
    lease: Arc<Lease>,
    /// The frame's bytes, so that reaching them takes no detour through the lease.
    start: *const u8,
    len: u32,
    frame: FrameIndex,
}

// SAFETY: the pointer stands for a shared slice of bytes, which any thread may read.
unsafe impl Send for Leased {}
// SAFETY: as above.
unsafe impl Sync for Leased {}

impl Leased {
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: as for the `Pinned` whose reference this took over. The lease keeps the memory.
        unsafe { slice::from_raw_parts(self.start, self.len as usize) }
    }
}

impl Drop for Leased {
    #[inline]
    fn drop(&mut self) {
        self.lease.0.release(self.frame);
    }
}

/// The one writer of a page.
pub(crate) struct Latched<'a> {
    arena: &'a Arena,
    frame: FrameIndex,
    exclusive: bool,
}

impl<'a> Latched<'a> {
    #[inline]
    pub(crate) fn take(arena: &'a Arena, frame: FrameIndex, page: PageId) -> Result<Self, Refusal> {
        acquire(arena, frame, page, LATCHED, LATCHED)?;
        Ok(Self { arena, frame, exclusive: false })
    }

    pub(crate) fn frame(&self) -> FrameIndex {
        self.frame
    }

    pub(crate) fn version(&self) -> Version {
        Version { frame: self.frame, number: self.arena.state(self.frame).version() }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: only the latch holder writes to a frame that has references, through `&mut self`.
        unsafe { slice::from_raw_parts(self.arena.address(self.frame), self.arena.page_size()) }
    }

    /// The bytes, if the holder has them to itself.
    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        // SAFETY: `exclusive` is set only when ours is the only reference, no hazard names the
        // frame, and the `EXCLUSIVE` flag turns new ones away.
        self.exclusive.then(|| unsafe {
            slice::from_raw_parts_mut(self.arena.address(self.frame), self.arena.page_size())
        })
    }

    /// Shuts readers out and marks the frame dirty. Fails if anyone else needs this image: a
    /// reader, or the checkpoint of the generation before `parity`.
    #[inline]
    pub(crate) fn try_exclusive(&mut self, parity: Parity) -> bool {
        if self.exclusive {
            return true;
        }
        let state = &self.arena.descriptor(self.frame).state;
        let claim = |word: u64| {
            let alone = State(word).refs() == 1 && !State(word).has(dirty_flag(parity.other()));
            alone.then(|| (word | EXCLUSIVE | dirty_flag(parity)).wrapping_add(ONE_VERSION))
        };
        let Ok(before) = state.try_update(SeqCst, Relaxed, claim).map(State) else {
            return false;
        };
        if before.has(PEEKED) {
            if self.arena.is_watched(self.frame) {
                // Left dirty, which costs at most a needless write.
                let before = State(state.fetch_and(!(EXCLUSIVE | SLEEPERS), SeqCst));
                self.arena.wake_if_asked(self.frame, before);
                return false;
            }
            state.fetch_and(!PEEKED, Relaxed);
        }
        self.exclusive = true;
        true
    }

    /// Ends the frame's residence. Its changes are forgotten if they belong to `parity`; those of
    /// the generation before keep the frame alive until that checkpoint has written them.
    pub(crate) fn retire(&mut self, parity: Option<Parity>) {
        let cleared = RESIDENT | parity.map_or(0, dirty_flag);
        let next = |word: u64| (word & !cleared).wrapping_add(ONE_VERSION);
        self.arena.descriptor(self.frame).state.update(SeqCst, Relaxed, next);
    }

    /// Keeps the reference and gives up the latch.
    pub(crate) fn into_pinned(self) -> Pinned<'a> {
        let Self { arena, frame, .. } = *ManuallyDrop::new(self);
        let flags = LATCHED | EXCLUSIVE | SLEEPERS;
        let before = State(arena.descriptor(frame).state.fetch_and(!flags, SeqCst));
        arena.wake_if_asked(frame, before);
        Pinned { arena, version: Version { frame, number: before.version() } }
    }
}

impl Drop for Latched<'_> {
    #[inline]
    fn drop(&mut self) {
        self.arena.release_with(self.frame, LATCHED | EXCLUSIVE);
    }
}

/// The one thread that is writing a dirty frame to disk.
pub(crate) struct Flushing<'a> {
    arena: &'a Arena,
    frame: FrameIndex,
    parity: Parity,
    written: bool,
}

impl<'a> Flushing<'a> {
    pub(crate) fn take(arena: &'a Arena, frame: FrameIndex, parity: Parity) -> Option<Self> {
        let claim = |word: u64| {
            let state = State(word);
            let wanted = state.has(dirty_flag(parity)) && !state.has(EXCLUSIVE | FLUSHING);
            wanted.then(|| (word | FLUSHING) + ONE_REF)
        };
        arena.descriptor(frame).state.try_update(AcqRel, Acquire, claim).ok()?;
        Some(Self { arena, frame, parity, written: false })
    }

    pub(crate) fn page(&self) -> PageId {
        self.arena.page(self.frame)
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: as for `Pinned`.
        unsafe { slice::from_raw_parts(self.arena.address(self.frame), self.arena.page_size()) }
    }

    /// False once a writer of the same generation has replaced or freed the page.
    pub(crate) fn is_still_wanted(&self) -> bool {
        self.arena.state(self.frame).has(dirty_flag(self.parity))
    }

    pub(crate) fn mark_written(&mut self) {
        self.written = true;
    }
}

impl Drop for Flushing<'_> {
    fn drop(&mut self) {
        let dirty = if self.written { dirty_flag(self.parity) } else { 0 };
        self.arena.release_with(self.frame, FLUSHING | dirty);
    }
}

/// Reads one frame at a time under this thread's hazard slot.
pub(crate) struct Peeker<'a> {
    arena: &'a Arena,
    hazard: Hazard,
}

impl<'a> Peeker<'a> {
    #[inline]
    pub(crate) fn new(arena: &'a Arena) -> Option<Self> {
        Some(Self { arena, hazard: Hazard::acquire()? })
    }

    #[inline]
    pub(crate) fn peek(&mut self, frame: FrameIndex, page: PageId) -> Option<(&[u8], Version)> {
        let descriptor = self.arena.descriptor(frame);
        let address = self.arena.address(frame);
        self.hazard.protect(address.addr());
        let mut seen = State(descriptor.state.load(SeqCst));
        if !seen.has(RESIDENT) || seen.has(EXCLUSIVE) {
            return None;
        }
        if seen.0 & (PEEKED | RECENT) != PEEKED | RECENT {
            let next = seen.0 | PEEKED | RECENT;
            descriptor.state.compare_exchange(seen.0, next, SeqCst, Relaxed).ok()?;
            seen = State(next);
        }
        if descriptor.page.load(Relaxed) != page {
            return None;
        }
        // SAFETY: after the hazard was set, the frame was resident, not exclusive and marked as
        // peeked. Whoever makes it exclusive or frees it later sees the mark, looks through the
        // slots and keeps off. The borrow ends before the slot can change.
        let bytes = unsafe { slice::from_raw_parts(address, self.arena.page_size()) };
        Some((bytes, Version { frame, number: seen.version() }))
    }
}
