//! The slotted page that leaves and inner nodes share.
//!
//! ```text
//! | header | slots -> |      free      | <- cells | upper fence | lower fence |
//! ```
//!
//! A node holds the keys from its lower fence up to, but not including, its upper fence. They all
//! begin with whatever the two fences have in common, so that prefix is left out of the cells. A
//! slot carries the next four bytes of its key, the head, and most searches touch one cell only.
//!
//! With fences `apple` and `apricot`, the key `apply-now` has prefix `ap`, suffix `ply-now` and
//! head `ply-`.
//!
//! An inner node's entry is the lowest key of a child and the child's id. The first entry's key
//! is the lower fence, so it is not stored again.

mod build;
mod check;
mod edit;
mod search;

pub(crate) use build::{Frame, Item, SplitKey};
pub use check::check_page;
pub(crate) use edit::NodeMut;
use tamarack_pager::PageId;

use crate::layout::{CELL_OVERHEAD, HEADER_LEN, KIND_NODE, SLOT_LEN, u16_at, u64_at};

const LEVEL_AT: usize = 1;
const COUNT_AT: usize = 2;
const HEAP_AT: usize = 4;
const DEAD_AT: usize = 6;
const PREFIX_LEN_AT: usize = 8;
const LOWER_LEN_AT: usize = 10;
const UPPER_LEN_AT: usize = 12;
/// Not zero if a key or fence may be long.
const LONG_KEYS_AT: usize = 14;
const STAMP_AT: usize = 16;

/// A cell starts with its value's length. This bit says that the value refers to a large one.
const LARGE: usize = 1 << 15;
pub(crate) const CHILD_LEN: usize = 6;

/// From the low bits up: the cell's offset, the suffix's length, and the head.
#[derive(Clone, Copy)]
struct Slot(u64);

impl Slot {
    #[inline]
    fn new(suffix: &[u8], offset: usize) -> Self {
        Self(u64::from(head_of(suffix)) << 32 | (suffix.len() as u64) << 16 | offset as u64)
    }

    /// The same for a cell that has moved.
    #[inline]
    fn at(self, offset: usize) -> Self {
        Self(self.0 & !0xffff | offset as u64)
    }

    #[inline]
    fn read(bytes: &[u8; SLOT_LEN]) -> Self {
        Self(u64::from_le_bytes(*bytes))
    }

    #[inline]
    fn head(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    fn suffix_len(self) -> usize {
        (self.0 >> 16) as u16 as usize
    }

    #[inline]
    fn offset(self) -> usize {
        self.0 as u16 as usize
    }
}

/// The first four bytes as a number that sorts as they do.
#[inline]
fn head_of(suffix: &[u8]) -> u32 {
    match *suffix {
        [a, b, c, d, ..] => u32::from_be_bytes([a, b, c, d]),
        [a, b, c] => u32::from_be_bytes([a, b, c, 0]),
        [a, b] => u32::from_be_bytes([a, b, 0, 0]),
        [a] => u32::from_be_bytes([a, 0, 0, 0]),
        [] => 0,
    }
}

pub(crate) fn encode_child(child: PageId) -> [u8; CHILD_LEN] {
    *child.to_le_bytes().first_chunk().expect("an id has eight bytes")
}

/// Where an entry's parts lie in its page.
#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub(crate) suffix_at: usize,
    pub(crate) value_at: usize,
    pub(crate) value_len: usize,
    pub(crate) large: bool,
}

impl Cell {
    /// The bytes that it takes in the heap.
    fn len(self) -> usize {
        2 + self.value_at - self.suffix_at + self.value_len
    }

    /// The bytes that it takes with its slot.
    pub(crate) fn footprint(self) -> usize {
        SLOT_LEN + self.len()
    }
}

/// A page read as a node.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a>(pub(crate) &'a [u8]);

impl<'a> Node<'a> {
    #[inline]
    pub(crate) fn is_node(self) -> bool {
        self.0[0] == KIND_NODE
    }

    /// Whether the page is a node of this level.
    #[inline]
    pub(crate) fn is_at(self, level: u8) -> bool {
        self.is_node() && self.level() == level
    }

    /// The distance to the leaves.
    #[inline]
    pub(crate) fn level(self) -> u8 {
        self.0[LEVEL_AT]
    }

    #[inline]
    pub(crate) fn count(self) -> usize {
        u16_at(self.0, COUNT_AT)
    }

    #[inline]
    pub(crate) fn stamp(self) -> u64 {
        u64_at(self.0, STAMP_AT)
    }

    #[inline]
    pub(crate) fn may_have_long_keys(self) -> bool {
        self.0[LONG_KEYS_AT] != 0
    }

    #[inline]
    fn end(self) -> usize {
        self.0.len().min(u16::MAX.into())
    }

    #[inline]
    fn lower_at(self) -> usize {
        self.end() - u16_at(self.0, LOWER_LEN_AT)
    }

    #[inline]
    fn upper_at(self) -> usize {
        self.lower_at() - u16_at(self.0, UPPER_LEN_AT)
    }

    #[inline]
    pub(crate) fn lower(self) -> &'a [u8] {
        &self.0[self.lower_at()..self.end()]
    }

    /// `None` in the last node of a level. No key is below the empty one, so that stands for none.
    #[inline]
    pub(crate) fn upper(self) -> Option<&'a [u8]> {
        Some(&self.0[self.upper_at()..self.lower_at()]).filter(|upper| !upper.is_empty())
    }

    #[inline]
    pub(crate) fn prefix_len(self) -> usize {
        u16_at(self.0, PREFIX_LEN_AT)
    }

    #[inline]
    pub(crate) fn prefix(self) -> &'a [u8] {
        &self.0[self.lower_at()..][..self.prefix_len()]
    }

    #[inline]
    fn slots(self) -> &'a [[u8; SLOT_LEN]] {
        self.0[HEADER_LEN..][..self.count() * SLOT_LEN].as_chunks().0
    }

    /// Where the lowest cell starts.
    #[inline]
    pub(crate) fn cells_from(self) -> usize {
        u16_at(self.0, HEAP_AT)
    }

    #[inline]
    fn slot(self, index: usize) -> Slot {
        Slot(u64_at(self.0, HEADER_LEN + index * SLOT_LEN))
    }

    #[inline]
    fn suffix_of(self, slot: Slot) -> &'a [u8] {
        &self.0[slot.offset() + 2..][..slot.suffix_len()]
    }

    #[inline]
    pub(crate) fn suffix(self, index: usize) -> &'a [u8] {
        self.suffix_of(self.slot(index))
    }

    /// Where an entry's cell starts, found without touching it.
    #[inline]
    pub(crate) fn cell_offset(self, index: usize) -> usize {
        self.slot(index).offset()
    }

    #[inline]
    pub(crate) fn cell(self, index: usize) -> Cell {
        let slot = self.slot(index);
        let (tagged_len, suffix_at) = (u16_at(self.0, slot.offset()), slot.offset() + 2);
        Cell {
            suffix_at,
            value_at: suffix_at + slot.suffix_len(),
            value_len: tagged_len & !LARGE,
            large: tagged_len & LARGE != 0,
        }
    }

    #[inline]
    pub(crate) fn value(self, cell: Cell) -> &'a [u8] {
        &self.0[cell.value_at..][..cell.value_len]
    }

    /// The key as it is stored: a long one ends in a reference.
    pub(crate) fn key(self, index: usize) -> SplitKey<'a> {
        if index == 0 && self.level() > 0 {
            return SplitKey::whole(self.lower());
        }
        SplitKey { front: self.prefix(), back: self.suffix(index) }
    }

    pub(crate) fn item(self, index: usize) -> Item<'a> {
        let cell = self.cell(index);
        Item { key: self.key(index), value: self.value(cell), large: cell.large }
    }

    /// The bytes that each entry would take in a node with no prefix.
    pub(crate) fn footprints(self) -> impl Iterator<Item = usize> {
        let prefix_len = self.prefix_len();
        let first_key = if self.level() > 0 { self.lower().len() } else { prefix_len };
        let left_out = move |index: usize| if index == 0 { first_key } else { prefix_len };
        (0..self.count()).map(move |index| self.cell(index).footprint() + left_out(index))
    }

    pub(crate) fn items(self) -> impl Iterator<Item = Item<'a>> {
        (0..self.count()).map(move |index| self.item(index))
    }

    #[inline]
    pub(crate) fn child(self, index: usize) -> PageId {
        let slot = self.slot(index);
        // The two bytes before the id are in the cell too, so one load of eight will do.
        u64_at(self.0, slot.offset() + slot.suffix_len()) >> 16
    }

    /// The bytes between the slots and the cells.
    #[inline]
    fn gap(self) -> usize {
        self.cells_from() - HEADER_LEN - self.count() * SLOT_LEN
    }

    /// The bytes that new entries can have, those of removed cells included.
    #[inline]
    pub(crate) fn free(self) -> usize {
        self.gap() + u16_at(self.0, DEAD_AT)
    }

    #[inline]
    pub(crate) fn used(self) -> usize {
        self.end() - self.free()
    }

    /// The bytes that an entry would take here.
    #[inline]
    pub(crate) fn footprint(self, stored_key_len: usize, value_len: usize) -> usize {
        CELL_OVERHEAD + stored_key_len.saturating_sub(self.prefix_len()) + value_len
    }
}
