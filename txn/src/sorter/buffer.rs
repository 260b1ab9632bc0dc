//! Entries in memory: their bytes end to end, and a slot for each, which is what gets sorted.

use std::hint::black_box;

use super::merge::Direction;
use super::order::{self, Slot};
use crate::varint;

pub(super) const SLOT_LEN: usize = size_of::<Slot>();
/// The most bytes that a value's length takes.
const LONGEST_LEN: usize = 5;
/// A small sort fits in its first two allocations.
const FIRST_BYTES: usize = 1024;
const FIRST_SLOTS: usize = 32;
/// Sorted entries lie all over the buffer, so this many are fetched from memory at once.
const READ_AHEAD: usize = 32;

#[derive(Default)]
pub(super) struct Buffer {
    /// For each entry: the key, the value's length, the value.
    bytes: Vec<u8>,
    slots: Vec<Slot>,
    /// The lengths from its earlier uses, which are still resident.
    kept: (usize, usize),
}

impl Buffer {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether an entry with this many bytes keeps it within `limit`. A first one always fits.
    #[inline]
    pub(super) fn fits(&self, len: usize, limit: usize) -> bool {
        let bytes = (self.bytes.len().saturating_add(len + LONGEST_LEN)).max(self.kept.0);
        let slots = (self.slots.len() + 1).max(self.kept.1);
        bytes.saturating_add(slots * SLOT_LEN) <= limit || self.slots.is_empty()
    }

    /// Adds an entry that [fits](Self::fits) a `limit` of at most `u32::MAX`.
    #[inline]
    pub(super) fn push(&mut self, key: &[u8], value: &[u8], limit: usize) {
        reserve(&mut self.bytes, key.len() + LONGEST_LEN + value.len(), FIRST_BYTES, limit);
        reserve(&mut self.slots, 1, FIRST_SLOTS, limit / SLOT_LEN);
        self.slots.push(Slot::new(self.bytes.len(), key.len()));
        self.bytes.extend_from_slice(key);
        varint::put_bytes(&mut self.bytes, value);
    }

    /// Puts the entries in order, and drops all but the last of those with equal keys.
    pub(super) fn sort(&mut self, in_parallel: bool) {
        self.kept.1 = self.kept.1.max(self.slots.len());
        order::sort(&mut self.slots, &self.bytes, in_parallel);
    }

    #[inline]
    fn entry(&self, position: usize) -> (&[u8], &[u8]) {
        let key = self.slots[position].key_range();
        let value = varint::take_bytes(&mut &self.bytes[key.end..]);
        (&self.bytes[key], value.expect("a value follows each key"))
    }
}

/// Grows as a `Vec` does, but past `most` only by what is needed.
#[inline]
fn reserve<T>(items: &mut Vec<T>, more: usize, first: usize, most: usize) {
    if items.capacity() - items.len() < more {
        let wanted = items.capacity().saturating_mul(2).max(first).min(most);
        items.reserve_exact(more.max(wanted.saturating_sub(items.len())));
    }
}

/// Clears `items`, and returns how many stay resident. They are shrunk only if much was not used,
/// since shrinking and growing at each use would leave holes all over the heap.
fn empty<T>(items: &mut Vec<T>, resident: usize) -> usize {
    let used = items.len();
    items.clear();
    if used >= resident - resident / 4 {
        return used.max(resident);
    }
    items.shrink_to(used);
    used
}

/// Goes through a sorted buffer.
pub(super) struct BufferReader {
    buffer: Buffer,
    /// How many entries it has been at.
    passed: usize,
}

impl BufferReader {
    pub(super) fn new(mut sorted: Buffer, direction: Direction) -> Self {
        if direction == Direction::Down {
            sorted.slots.reverse();
        }
        Self { buffer: sorted, passed: 0 }
    }

    #[inline]
    pub(super) fn advance(&mut self) -> bool {
        let Buffer { bytes, slots, .. } = &self.buffer;
        if self.passed.is_multiple_of(READ_AHEAD) {
            let keys = slots[self.passed..].iter().take(READ_AHEAD).map(Slot::key_range);
            black_box(keys.fold(0, |sum, key| sum ^ bytes[key.start] ^ bytes[key.end]));
        }
        let has_more = self.passed < slots.len();
        self.passed += usize::from(has_more);
        has_more
    }

    #[inline]
    pub(super) fn current(&self) -> (&[u8], &[u8]) {
        self.buffer.entry(self.passed - 1)
    }

    /// An empty buffer with the same memory, if that is within `limit`.
    pub(super) fn recycle(self, limit: usize) -> Buffer {
        let Buffer { mut bytes, mut slots, kept } = self.buffer;
        let kept = (empty(&mut bytes, kept.0), empty(&mut slots, kept.1));
        if kept.0 + kept.1 * SLOT_LEN > limit {
            return Buffer::default();
        }
        Buffer { bytes, slots, kept }
    }
}
