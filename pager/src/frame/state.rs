//! The one word that says who is using a frame and how.

use crate::generation::Parity;

/// A frame's reference count, flags and version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(pub(super) u64);

pub(super) const ONE_REF: u64 = 1;
pub(super) const REFS: u64 = (1 << 22) - 1;
/// Pins stop well short of the field's size, so the count cannot spill into the flags.
pub(super) const MAX_REFS: u64 = REFS / 2;
/// The frame holds the current image of its page.
pub(super) const RESIDENT: u64 = 1 << 22;
/// A writer has the page. Readers may still come.
pub(super) const LATCHED: u64 = 1 << 23;
/// The bytes are being changed. Nobody else may look.
pub(super) const EXCLUSIVE: u64 = 1 << 24;
/// A hazard slot may point here.
pub(super) const PEEKED: u64 = 1 << 25;
/// Used since the clock hand last passed.
pub(super) const RECENT: u64 = 1 << 26;
/// Being written to disk.
pub(super) const FLUSHING: u64 = 1 << 27;
/// A thread sleeps until a flag clears.
pub(super) const SLEEPERS: u64 = 1 << 28;
const DIRTY_EVEN: u64 = 1 << 29;
const DIRTY_ODD: u64 = 1 << 30;
pub(super) const DIRTY: u64 = DIRTY_EVEN | DIRTY_ODD;
/// The upper half counts the times that the frame's image stopped being current.
pub(super) const ONE_VERSION: u64 = 1 << 32;

pub(super) fn dirty_flag(parity: Parity) -> u64 {
    match parity {
        Parity::Even => DIRTY_EVEN,
        Parity::Odd => DIRTY_ODD,
    }
}

impl State {
    #[inline]
    pub(super) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(super) fn refs(self) -> u64 {
        self.0 & REFS
    }

    #[inline]
    pub(super) fn version(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Whether nothing needs the frame any more.
    #[inline]
    pub(super) fn is_unused(self) -> bool {
        !self.has(REFS | RESIDENT | DIRTY)
    }

    /// The generation whose changes the frame holds, if they are not yet written.
    pub(crate) fn dirty_in(self) -> Option<Parity> {
        [Parity::Even, Parity::Odd].into_iter().find(|&parity| self.has(dirty_flag(parity)))
    }

    pub(crate) fn is_flushing(self) -> bool {
        self.has(FLUSHING)
    }

    pub(crate) fn is_resident(self) -> bool {
        self.has(RESIDENT)
    }

    pub(crate) fn is_recent(self) -> bool {
        self.has(RECENT)
    }

    pub(crate) fn is_held(self) -> bool {
        self.has(REFS)
    }
}
