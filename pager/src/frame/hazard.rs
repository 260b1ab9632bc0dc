//! Hazard slots: a thread announces the frame that it is reading in a slot of its own, so that
//! reading a hot page writes to no memory that other readers touch.
//!
//! The reader stores to its slot and then loads the frame's state; a writer changes the state and
//! then loads every slot. All four are sequentially consistent, so at least one sees the other.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam_utils::CachePadded;

/// Threads beyond this many pin pages instead.
const SLOT_COUNT: usize = 256;
const UNUSED: usize = 0;
/// A `Hazard` owns the slot but protects nothing yet.
const RESERVED: usize = 1;

struct Slot {
    address: AtomicUsize,
    claimed: AtomicBool,
}

static SLOTS: [CachePadded<Slot>; SLOT_COUNT] = [const {
    CachePadded::new(Slot { address: AtomicUsize::new(UNUSED), claimed: AtomicBool::new(false) })
}; SLOT_COUNT];

/// Slots from here on have never been claimed.
static HIGH_WATER: AtomicUsize = AtomicUsize::new(0);

struct Claim(Option<&'static Slot>);

impl Claim {
    fn new() -> Self {
        let index = SLOTS.iter().position(|slot| !slot.claimed.swap(true, SeqCst));
        Self(index.map(|index| {
            HIGH_WATER.fetch_max(index + 1, SeqCst);
            &*SLOTS[index]
        }))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // A `Hazard` that outlives its thread's claim keeps the slot for good.
        if let Some(slot) = self.0.filter(|slot| slot.address.load(Relaxed) == UNUSED) {
            slot.claimed.store(false, Release);
        }
    }
}

thread_local! {
    static CLAIM: Claim = Claim::new();
}

/// Sole use of this thread's slot.
pub(super) struct Hazard {
    slot: &'static Slot,
    not_send: PhantomData<*const ()>,
}

impl Hazard {
    /// `None` if this thread has no slot or is using it already.
    #[inline]
    pub(super) fn acquire() -> Option<Self> {
        let slot = CLAIM.try_with(|claim| claim.0).ok()??;
        if slot.address.load(Relaxed) != UNUSED {
            return None;
        }
        slot.address.store(RESERVED, Release);
        Some(Self { slot, not_send: PhantomData })
    }

    /// Protects `address` in place of whatever was protected before.
    #[inline]
    pub(super) fn protect(&mut self, address: usize) {
        self.slot.address.store(address, SeqCst);
    }
}

impl Drop for Hazard {
    #[inline]
    fn drop(&mut self) {
        self.slot.address.store(UNUSED, Release);
    }
}

/// Whether any thread protects `address`.
pub(super) fn is_protected(address: usize) -> bool {
    SLOTS[..HIGH_WATER.load(SeqCst)].iter().any(|slot| slot.address.load(SeqCst) == address)
}
