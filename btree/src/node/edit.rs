//! Changing one entry of a node in place.

use std::ops::Range;

use super::{
    COUNT_AT, DEAD_AT, HEADER_LEN, HEAP_AT, LARGE, LONG_KEYS_AT, Node, SLOT_LEN, STAMP_AT, Slot,
};
use crate::layout::{set_u16, u16_at};

/// A node that may be changed. Callers check for [room](Node::free) first; nothing here fails.
pub(crate) struct NodeMut<'a>(pub(crate) &'a mut [u8]);

impl NodeMut<'_> {
    #[inline]
    pub(crate) fn node(&self) -> Node<'_> {
        Node(self.0)
    }

    /// Stamps only rise: commits to different keys of a leaf may be applied in any order.
    #[inline]
    pub(crate) fn raise_stamp(&mut self, stamp: u64) {
        let stamp = stamp.max(self.node().stamp());
        self.0[STAMP_AT..STAMP_AT + 8].copy_from_slice(&stamp.to_le_bytes());
    }

    pub(crate) fn mark_long_keys(&mut self) {
        self.0[LONG_KEYS_AT] = 1;
    }

    /// Adds an entry at `index`. `key` is in its stored form, with the node's prefix.
    #[inline]
    pub(crate) fn insert(&mut self, index: usize, key: &[u8], value: &[u8], large: bool) {
        let suffix = key.get(self.node().prefix_len()..).unwrap_or_default();
        if self.node().gap() < SLOT_LEN + 2 + suffix.len() + value.len() {
            self.compact();
        }
        let slots = HEADER_LEN + index * SLOT_LEN..HEADER_LEN + self.node().count() * SLOT_LEN;
        self.0.copy_within(slots.clone(), slots.start + SLOT_LEN);
        self.write_entry(index, [suffix, &[]], value, large);
    }

    /// Puts a cell on the heap and its slot, which must be vacant, at `index`.
    #[inline]
    pub(super) fn write_entry(
        &mut self,
        index: usize,
        suffix: [&[u8]; 2],
        value: &[u8],
        large: bool,
    ) {
        let suffix_len = suffix[0].len() + suffix[1].len();
        let heap = u16_at(self.0, HEAP_AT);
        let offset = heap - 2 - suffix_len - value.len();
        set_u16(self.0, offset, value.len() | if large { LARGE } else { 0 });
        let (key_part, value_part) = self.0[offset + 2..heap].split_at_mut(suffix_len);
        value_part.copy_from_slice(value);
        // The head comes from the source where it can, so as not to wait for a cold cell.
        let slot = match suffix {
            [whole, []] | [[], whole] => {
                key_part.copy_from_slice(whole);
                Slot::new(whole, offset)
            }
            [front, back] => {
                key_part[..front.len()].copy_from_slice(front);
                key_part[front.len()..].copy_from_slice(back);
                Slot::new(key_part, offset)
            }
        };
        self.set_slot(index, slot);
        set_u16(self.0, HEAP_AT, offset);
        set_u16(self.0, COUNT_AT, u16_at(self.0, COUNT_AT) + 1);
    }

    #[inline]
    fn set_slot(&mut self, index: usize, slot: Slot) {
        self.0[HEADER_LEN + index * SLOT_LEN..][..SLOT_LEN].copy_from_slice(&slot.0.to_le_bytes());
    }

    #[inline]
    fn add_dead(&mut self, len: usize) {
        set_u16(self.0, DEAD_AT, u16_at(self.0, DEAD_AT) + len);
    }

    pub(crate) fn remove(&mut self, index: usize) {
        self.add_dead(self.node().cell(index).len());
        self.remove_slot(index);
    }

    fn remove_slot(&mut self, index: usize) {
        let count = self.node().count();
        let later = HEADER_LEN + (index + 1) * SLOT_LEN..HEADER_LEN + count * SLOT_LEN;
        self.0.copy_within(later, HEADER_LEN + index * SLOT_LEN);
        set_u16(self.0, COUNT_AT, count - 1);
    }

    /// The same, but the cell beside the free space fills the hole if it is as long. The next
    /// insert then need not compact the node.
    pub(crate) fn remove_without_hole(&mut self, index: usize) {
        let (node, heap) = (self.node(), u16_at(self.0, HEAP_AT));
        let (hole, len) = (node.cell_offset(index), node.cell(index).len());
        // In a damaged node cells may overlap, and another's length must not be overwritten.
        let only_one_in = |bytes: Range<usize>| {
            let mut slots =
                (0..node.count()).filter(|&slot| bytes.contains(&node.cell_offset(slot)));
            slots.next().filter(|_| slots.next().is_none())
        };
        let lowest = only_one_in(hole - 1..hole + len).and_then(|_| only_one_in(heap..heap + len));
        let fits = |&slot: &usize| node.cell_offset(slot) == heap && node.cell(slot).len() == len;
        let Some(lowest) = lowest.filter(fits) else {
            return self.remove(index);
        };
        let moved = node.slot(lowest).at(hole);
        self.remove_slot(index);
        self.0.copy_within(heap..heap + len, hole);
        if lowest != index {
            self.set_slot(lowest - usize::from(lowest > index), moved);
        }
        set_u16(self.0, HEAP_AT, heap + len);
    }

    /// The new fence must be as long as the old one, and give the same prefix.
    pub(crate) fn overwrite_lower(&mut self, fence: &[u8]) {
        let at = self.node().lower_at()..self.node().end();
        self.0[at].copy_from_slice(fence);
    }

    /// As [`overwrite_lower`](Self::overwrite_lower).
    pub(crate) fn overwrite_upper(&mut self, fence: &[u8]) {
        let at = self.node().upper_at()..self.node().lower_at();
        self.0[at].copy_from_slice(fence);
    }

    /// Gives an entry another value.
    #[inline]
    pub(crate) fn set_value(&mut self, index: usize, value: &[u8], large: bool) {
        let cell = self.node().cell(index);
        if value.len() > cell.value_len {
            let key = self.node().key(index).to_key();
            self.remove(index);
            return self.insert(index, &key, value, large);
        }
        set_u16(self.0, cell.suffix_at - 2, value.len() | if large { LARGE } else { 0 });
        self.0[cell.value_at..][..value.len()].copy_from_slice(value);
        self.add_dead(cell.value_len - value.len());
    }

    /// Closes the holes between the cells.
    #[cold]
    fn compact(&mut self) {
        let before = self.0.to_vec();
        let before = Node(&before);
        set_u16(self.0, HEAP_AT, before.upper_at());
        set_u16(self.0, COUNT_AT, 0);
        set_u16(self.0, DEAD_AT, 0);
        self.append_cells(before, 0..before.count());
    }

    /// Copies cells as they are, with one copy for each run of them that lies end to end.
    pub(super) fn append_cells(&mut self, source: Node<'_>, slots: Range<usize>) {
        let (mut heap, mut count) = (u16_at(self.0, HEAP_AT), self.node().count());
        let mut uncopied = 0..0;
        for index in slots {
            let (slot, len) = (source.slot(index), source.cell(index).len());
            if slot.offset() + len != uncopied.start {
                self.0[heap..][..uncopied.len()].copy_from_slice(&source.0[uncopied]);
                uncopied = 0..slot.offset() + len;
            }
            uncopied.start = slot.offset();
            heap -= len;
            self.set_slot(count, slot.at(heap));
            count += 1;
        }
        self.0[heap..][..uncopied.len()].copy_from_slice(&source.0[uncopied]);
        set_u16(self.0, HEAP_AT, heap);
        set_u16(self.0, COUNT_AT, count);
    }
}
