//! Searching a node for a key that is not long.
//!
//! Such a key is told from a long one by the inline part, so stored keys compare as plain bytes.

use super::{Node, SLOT_LEN, Slot, head_of};

/// The number of slots whose head is below `head`.
#[inline]
fn heads_below(slots: &[[u8; SLOT_LEN]], head: u32) -> usize {
    let lowest = u64::from(head) << 32;
    slots.partition_point(|slot| Slot::read(slot).0 < lowest)
}

impl Node<'_> {
    /// The slot that has `key`, or else the one that it would take. `key` lies within the fences.
    #[inline]
    pub(crate) fn search(self, key: &[u8]) -> Result<usize, usize> {
        let suffix = key.get(self.prefix_len()..).unwrap_or_default();
        let (slots, head) = (self.slots(), head_of(suffix));
        let first = heads_below(slots, head);
        let ties = |index: usize| slots.get(index).is_some_and(|it| Slot::read(it).head() == head);
        if !ties(first) {
            return Err(first);
        }
        if ties(first + 1) {
            return self.search_ties(first, suffix);
        }
        let slot = Slot::read(&slots[first]);
        self.prefetch_cell(slot.offset());
        match self.suffix_of(slot).cmp(suffix) {
            std::cmp::Ordering::Less => Err(first + 1),
            std::cmp::Ordering::Equal => Ok(first),
            std::cmp::Ordering::Greater => Err(first),
        }
    }

    fn search_ties(self, first: usize, suffix: &[u8]) -> Result<usize, usize> {
        let (rest, head) = (&self.slots()[first..], head_of(suffix));
        let tied = &rest[..rest.partition_point(|slot| Slot::read(slot).head() == head)];
        match tied.binary_search_by(|slot| self.suffix_of(Slot::read(slot)).cmp(suffix)) {
            Ok(index) => Ok(first + index),
            Err(index) => Err(first + index),
        }
    }

    /// Starts loading a cell's first lines, so that the wait for its value overlaps that for its key.
    #[inline]
    pub(crate) fn prefetch_cell(self, offset: usize) {
        const TYPICAL_CELL: usize = 192;
        let cell = &self.0[offset..];
        tamarack_pager::prefetch(&cell[..cell.len().min(TYPICAL_CELL)]);
    }
}
