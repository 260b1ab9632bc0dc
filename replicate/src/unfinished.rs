//! What a writer has not yet handed over.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

/// The bytes that a writer holds. If it is dismissed, the next writer of the term uses their positions.
pub(crate) struct Unfinished {
    pub(crate) is_active: Arc<AtomicBool>,
    pub(crate) positions: Mutex<Range<u64>>,
}

impl Unfinished {
    /// Whether the bytes that were written before `position` will never all be committed.
    pub(crate) fn has_lost(&self, position: u64) -> bool {
        !self.is_active.load(Ordering::Acquire)
            && self.positions.lock().contains(&position.wrapping_sub(1))
    }
}
