//! Guessing where in its leaf an entry lies, so that it is fetched along with the leaf's header.
//!
//! Keys that count up are evenly spread, and their cells lie in order from the end of the page. So
//! a key halfway between two separators is halfway down its leaf. Whether that holds for a tree is
//! learnt from a few of its lookups. A wrong guess only wastes a prefetch.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_pager::PageId;

use crate::Tree;
use crate::node::Node;

/// A guess is good if the cell starts within so many bytes of it.
const MARGIN: usize = 96;
/// Only so few leaves are learnt from, because all readers share what is learnt.
const ONE_IN: PageId = 64;
/// The slots of a leaf with more are mostly not looked at.
const MOST_SLOT_BYTES: usize = 1024;

/// Where the cells of a leaf begin. 0 while guesses are bad.
#[derive(Debug, Default)]
pub(crate) struct Guide(AtomicUsize);

impl Clone for Guide {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

impl Tree {
    #[inline]
    fn guess(&self, cells_from: usize, share: f32) -> usize {
        let len = self.forest.limits.node_len;
        len.saturating_sub((share * len.saturating_sub(cells_from) as f32) as usize)
    }

    /// `key` belongs in the leaf that `parent` has in `slot`.
    #[inline]
    pub(crate) fn prefetch_guess(&self, parent: Node<'_>, slot: usize, key: &[u8]) {
        let cells_from = self.guide.0.load(Relaxed);
        if cells_from > 0
            && let Some(share) = parent.share_of_child_below(slot, key)
        {
            let (pager, leaf) = (&self.forest.pager, parent.child(slot));
            let end = self.guess(cells_from, share);
            pager.prefetch(leaf, 0..cells_from.min(MOST_SLOT_BYTES));
            pager.prefetch(leaf, end.saturating_sub(2 * MARGIN)..end + MARGIN / 2);
        }
    }

    /// A lookup has ended at this slot of a leaf.
    #[inline]
    pub(crate) fn learn(&self, page: PageId, leaf: Node<'_>, slot: usize) {
        if page.is_multiple_of(ONE_IN) {
            self.learn_from(leaf, slot);
        }
    }

    #[cold]
    fn learn_from(&self, leaf: Node<'_>, slot: usize) {
        let is_good = |slot: usize| {
            let (cell, share) = (leaf.cell(slot), leaf.share_of_keys_below(slot));
            let end = self.guess(leaf.cells_from(), share);
            end.abs_diff(cell.value_at + cell.value_len) <= MARGIN
        };
        // The middle is the hardest to guess.
        let are_good = is_good(leaf.count() / 2) && is_good(slot);
        let learnt = if are_good { leaf.cells_from() } else { 0 };
        if self.guide.0.load(Relaxed).abs_diff(learnt) > MARGIN / 2 {
            self.guide.0.store(learnt, Relaxed);
        }
    }
}
