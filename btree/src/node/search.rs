//! Searching a node for a key that is not long.
//!
//! Such a key is told from a long one by the inline part, so stored keys compare as plain bytes.

use super::{HEAP_AT, Node, SLOT_LEN, Slot, head_of};
use crate::key::{compare, first_word};
use crate::layout::u16_at;

const HEAD_LEN: usize = 4;
const TYPICAL_CELL: usize = 192;

/// The number of slots whose head is below `head`.
#[inline]
fn heads_below(slots: &[[u8; SLOT_LEN]], head: u32) -> usize {
    let lowest = u64::from(head) << 32;
    let is_below = |slot: &[u8; SLOT_LEN]| Slot::read(slot).0 < lowest;
    // Seven probes at a time, whose cache misses overlap where a binary search's would queue.
    let (mut base, mut len) = (0, slots.len());
    while len > 32 {
        let step = len / 8;
        let passed: usize =
            (1..8).map(|probe| usize::from(is_below(&slots[base + probe * step]))).sum();
        (base, len) = (base + passed * step, len - 7 * step);
    }
    let rest = &slots[base..base + len];
    tamarack_pager::prefetch(rest.as_flattened());
    base + rest.partition_point(is_below)
}

#[inline]
fn share_between([low, high]: [u32; 2], head: u32) -> f32 {
    head.wrapping_sub(low) as f32 / high.wrapping_sub(low).max(1) as f32
}

impl Node<'_> {
    /// Whether `key` lies within the fences.
    #[inline]
    pub(crate) fn covers(self, key: &[u8]) -> bool {
        compare(self.lower(), key).is_le()
            && self.upper().is_none_or(|upper| compare(key, upper).is_lt())
    }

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
        match compare(self.suffix_of(slot), suffix) {
            std::cmp::Ordering::Less => Err(first + 1),
            std::cmp::Ordering::Equal => Ok(first),
            std::cmp::Ordering::Greater => Err(first),
        }
    }

    /// The same, and quicker if it goes after all the others.
    #[inline]
    pub(crate) fn search_from_the_end(self, key: &[u8]) -> Result<usize, usize> {
        let suffix = key.get(self.prefix_len()..).unwrap_or_default();
        match self.count().checked_sub(1) {
            Some(last) if compare(self.suffix(last), suffix).is_ge() => self.search(key),
            _ => Err(self.count()),
        }
    }

    /// Ties are common in the first and last node of each level, which have no prefix.
    fn search_ties(self, mut first: usize, suffix: &[u8]) -> Result<usize, usize> {
        let (rest, head) = (&self.slots()[first..], head_of(suffix));
        let mut tied = match rest.last().map(Slot::read) {
            Some(last) if last.head() == head => rest,
            _ => &rest[..rest.partition_point(|slot| Slot::read(slot).head() == head)],
        };
        // The next eight bytes settle most, and are compared without a branch.
        let word = first_word(suffix.get(HEAD_LEN..).unwrap_or_default());
        let word_of = |slot: &[u8; SLOT_LEN]| self.word_after_head(Slot::read(slot));
        if tied.first().is_some_and(|slot| word_of(slot) < word) {
            let below = tied.partition_point(|slot| word_of(slot) < word);
            (first, tied) = (first + below, &tied[below..]);
        }
        if let Some(settled) = tied.iter().take(2).position(|slot| word_of(slot) > word) {
            tied = &tied[..settled];
        }
        match tied.binary_search_by(|slot| compare(self.suffix_of(Slot::read(slot)), suffix)) {
            Ok(index) => Ok(first + index),
            Err(index) => Err(first + index),
        }
    }

    #[inline(always)]
    fn word_after_head(self, slot: Slot) -> u64 {
        let len = slot.suffix_len().saturating_sub(HEAD_LEN).min(8);
        match self.0.get(slot.offset() + 2 + HEAD_LEN..).and_then(<[u8]>::first_chunk) {
            Some(&bytes) => u64::from_be_bytes(bytes) & !(u64::MAX.unbounded_shr(8 * len as u32)),
            None => first_word(self.suffix_of(slot).get(HEAD_LEN..).unwrap_or_default()),
        }
    }

    /// Starts loading the cell that may have `key`, or else the space for a new one.
    #[inline]
    pub(crate) fn prefetch_for(self, key: &[u8]) {
        let (slots, head) =
            (self.slots(), head_of(key.get(self.prefix_len()..).unwrap_or_default()));
        match slots.get(heads_below(slots, head)).map(Slot::read) {
            Some(slot) if slot.head() == head => self.prefetch_cell(slot.offset()),
            _ => self.prefetch_cell(u16_at(self.0, HEAP_AT).saturating_sub(TYPICAL_CELL)),
        }
    }

    /// About the slot that `key` has or would take, found without touching a cell.
    #[inline]
    pub(crate) fn rough_rank(self, key: &[u8]) -> usize {
        heads_below(self.slots(), head_of(key.get(self.prefix_len()..).unwrap_or_default()))
    }

    /// How far `key` is from one separator to the next, by their heads.
    #[inline]
    pub(crate) fn share_of_child_below(self, slot: usize, key: &[u8]) -> Option<f32> {
        let [low, high] = self.slots().get(slot..)?.first_chunk()?.each_ref().map(Slot::read);
        let head = head_of(key.get(self.prefix_len()..)?);
        (slot > 0).then(|| share_between([low.head(), high.head()], head))
    }

    /// About the same for an entry of a leaf.
    pub(crate) fn share_of_keys_below(self, slot: usize) -> f32 {
        let ends = [0, self.count() - 1].map(|end| self.slot(end).head());
        share_between(ends, self.slot(slot).head()) * (1.0 - 1.0 / self.count() as f32)
    }

    /// Starts loading the fences, and the first and last few cells.
    #[inline]
    pub(crate) fn prefetch_edges(self) {
        const FEW: usize = 3;
        tamarack_pager::prefetch(&self.0[self.upper_at()..]);
        let (first, last) =
            (0..self.count().min(FEW), self.count().saturating_sub(FEW)..self.count());
        first.chain(last).for_each(|slot| self.prefetch_cell(self.cell_offset(slot)));
    }

    /// Starts loading the node, or as much of it as is worth asking for at once.
    #[inline]
    pub(crate) fn prefetch_all(self) {
        tamarack_pager::prefetch(&self.0[..self.0.len().min(4096)]);
    }

    /// Starts loading a cell's first lines, so that the wait for its value overlaps that for its key.
    #[inline]
    pub(crate) fn prefetch_cell(self, offset: usize) {
        let cell = &self.0[offset..];
        tamarack_pager::prefetch(&cell[..cell.len().min(TYPICAL_CELL)]);
    }
}
