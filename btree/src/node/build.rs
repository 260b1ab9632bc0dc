//! Writing a whole node from a list of entries.

use std::ops::Range;

use super::{
    CELL_OVERHEAD, HEADER_LEN, HEAP_AT, LEVEL_AT, LOWER_LEN_AT, Node, NodeMut, PREFIX_LEN_AT,
    UPPER_LEN_AT,
};
use crate::Key;
use crate::layout::{KIND_NODE, Limits, set_u16};

/// A stored key in two pieces, such as a node's prefix and a cell's suffix.
#[derive(Clone, Copy)]
pub(crate) struct SplitKey<'a> {
    pub(crate) front: &'a [u8],
    pub(crate) back: &'a [u8],
}

impl<'a> SplitKey<'a> {
    pub(crate) fn whole(key: &'a [u8]) -> Self {
        Self { front: &[], back: key }
    }

    pub(crate) fn len(self) -> usize {
        self.front.len() + self.back.len()
    }

    pub(crate) fn bytes(self) -> impl Iterator<Item = &'a u8> {
        self.front.iter().chain(self.back)
    }

    #[inline]
    pub(crate) fn to_key(self) -> Key {
        Key::joined(self.front, self.back)
    }

    fn without_first(self, len: usize) -> [&'a [u8]; 2] {
        match len.checked_sub(self.front.len()) {
            Some(of_back) => [&[], self.back.get(of_back..).unwrap_or_default()],
            None => [&self.front[len..], self.back],
        }
    }

    /// The shortest key above `self` and not above `next`, or `None` if that is a long key.
    pub(crate) fn separator_before(self, next: Self, limits: Limits) -> Option<Key> {
        let common = self.bytes().zip(next.bytes()).take_while(|(low, high)| low == high).count();
        // In a damaged leaf `next` may be the lower key.
        let len = next.len().min(common + 1);
        (common < limits.inline_key).then(|| Key::from(&next.to_key()[..len]))
    }
}

/// An entry on its way into a node.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) key: SplitKey<'a>,
    pub(crate) value: &'a [u8],
    pub(crate) large: bool,
}

impl Item<'_> {
    /// The bytes that it takes in a node with no prefix.
    pub(crate) fn footprint(&self) -> usize {
        CELL_OVERHEAD + self.key.len() + self.value.len()
    }
}

/// All of a node but its entries.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub(crate) limits: Limits,
    pub(crate) level: u8,
    pub(crate) lower: &'a [u8],
    pub(crate) upper: Option<&'a [u8]>,
    pub(crate) stamp: u64,
}

impl Frame<'_> {
    /// The frame of a node that covers every key.
    pub(crate) fn root(limits: Limits, level: u8) -> Self {
        Self { limits, level, lower: &[], upper: None, stamp: 0 }
    }

    pub(crate) fn prefix_len(&self) -> usize {
        let pairs = self.lower.iter().zip(self.upper.unwrap_or_default());
        pairs.take(self.limits.inline_key).take_while(|(low, high)| low == high).count()
    }

    /// The bytes that the node takes with `count` items whose footprints add up to `footprints`.
    pub(crate) fn size(&self, count: usize, footprints: usize) -> usize {
        let prefix_len = self.prefix_len();
        let implied_key = if self.level > 0 { self.lower.len() - prefix_len } else { 0 };
        let fences = self.lower.len() + self.upper.map_or(0, <[u8]>::len);
        HEADER_LEN + fences + footprints.saturating_sub(count * prefix_len + implied_key)
    }

    /// Writes the node into a page of zeros.
    pub(crate) fn build<'i>(&self, page: &mut [u8], items: impl IntoIterator<Item = Item<'i>>) {
        let mut node = self.start(page);
        items.into_iter().for_each(|item| node.append(item));
    }

    /// Writes the node, with no entries yet, into a page of zeros.
    pub(crate) fn start<'p>(&self, page: &'p mut [u8]) -> NodeMut<'p> {
        let (upper, prefix_len) = (self.upper.unwrap_or_default(), self.prefix_len());
        let lower_at = self.limits.node_len - self.lower.len();
        let upper_at = lower_at - upper.len();
        page[lower_at..self.limits.node_len].copy_from_slice(self.lower);
        page[upper_at..lower_at].copy_from_slice(upper);
        page[0] = KIND_NODE;
        page[LEVEL_AT] = self.level;
        set_u16(page, HEAP_AT, upper_at);
        set_u16(page, PREFIX_LEN_AT, prefix_len);
        set_u16(page, LOWER_LEN_AT, self.lower.len());
        set_u16(page, UPPER_LEN_AT, upper.len());

        let mut node = NodeMut(page);
        node.raise_stamp(self.stamp);
        if self.limits.is_long(self.lower.len().max(upper.len())) {
            node.mark_long_keys();
        }
        node
    }
}

impl NodeMut<'_> {
    fn append(&mut self, item: Item<'_>) {
        let (node, index) = (self.node(), self.node().count());
        let is_implied = index == 0 && node.level() > 0;
        let left_out = if is_implied { item.key.len() } else { node.prefix_len() };
        self.write_entry(index, item.key.without_first(left_out), item.value, item.large);
        if Limits::new(self.0.len()).is_long(item.key.len()) {
            self.mark_long_keys();
        }
    }

    /// Adds some entries of another node, which come after those that this one has.
    pub(crate) fn append_from(&mut self, source: Node<'_>, slots: Range<usize>) {
        let is_same_encoding = source.prefix_len() == self.node().prefix_len()
            && source.level() == 0
            && !source.may_have_long_keys();
        match is_same_encoding {
            true => self.append_cells(source, slots),
            false => slots.for_each(|slot| self.append(source.item(slot))),
        }
    }
}
