//! Sorting the slots of a buffer, mostly without looking at the keys.
//!
//! Each slot gets a *head*: the first seven bytes of its key after those that all keys share. The
//! slots are sorted by that number, and each group with equal heads again by the next bytes.

use std::ops::Range;

use rayon::prelude::*;

/// With fewer slots than this, other threads cost more than they save.
pub(super) const PARALLEL_FROM: usize = 16 << 10;
const HEAD_LEN: usize = 7;
/// Groups this small, and groups of groups this deep, are sorted by comparing their keys.
const SMALL_GROUP: usize = 8;
const DEEPEST: u32 = 16;
/// In place of the key's length, once a later entry is known to have the same key.
const REPLACED: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Slot {
    head: u64,
    /// Where the key is. It rises with each entry that is added.
    at: u32,
    key_len: u32,
}

impl Slot {
    #[inline]
    pub(super) fn new(at: usize, key_len: usize) -> Self {
        Self { head: 0, at: at as u32, key_len: key_len as u32 }
    }

    #[inline]
    pub(super) fn key_range(&self) -> Range<usize> {
        self.at as usize..self.at as usize + self.key_len as usize
    }

    #[inline]
    fn key_from<'b>(&self, bytes: &'b [u8], start: usize) -> &'b [u8] {
        &bytes[self.key_range()][start..]
    }
}

/// Its last byte is the length, as far as 8. So only equal keys have equal heads below that.
#[inline]
fn head_of(rest: &[u8]) -> u64 {
    match rest.first_chunk() {
        Some(first) => u64::from_be_bytes(*first) & !0xff | 8,
        None => {
            let placed = rest.iter().zip((1..8).rev()).map(|(&it, at)| u64::from(it) << (8 * at));
            placed.sum::<u64>() | rest.len() as u64
        }
    }
}

/// Sorts by key, and removes all but the last of equal keys. `in_parallel` uses the current pool.
pub(super) fn sort(slots: &mut Vec<Slot>, bytes: &[u8], in_parallel: bool) {
    sort_group(slots, bytes, 0, 0, in_parallel);
    slots.retain(|slot| slot.key_len != REPLACED);
}

/// The keys are known to agree in their first `shared` bytes.
fn sort_group(slots: &mut [Slot], bytes: &[u8], shared: usize, depth: u32, in_parallel: bool) {
    let in_parallel = in_parallel && slots.len() >= PARALLEL_FROM;
    if slots.len() <= SMALL_GROUP || depth == DEEPEST {
        return sort_by_comparing(slots, bytes, shared, in_parallel);
    }
    let shared = shared + common_len(slots, bytes, shared);
    slots.iter_mut().for_each(|slot| slot.head = head_of(slot.key_from(bytes, shared)));

    let refine = |group: &mut [Slot]| match group {
        [] | [_] => {}
        [first, ..] if usize::from(first.head as u8) <= HEAD_LEN => keep_last(group),
        _ => sort_group(group, bytes, shared + HEAD_LEN, depth + 1, in_parallel),
    };
    if in_parallel {
        slots.par_sort_unstable_by_key(|slot| slot.head);
        slots.par_chunk_by_mut(|a, b| a.head == b.head).for_each(refine);
    } else {
        slots.sort_unstable_by_key(|slot| slot.head);
        slots.chunk_by_mut(|a, b| a.head == b.head).for_each(refine);
    }
}

fn sort_by_comparing(slots: &mut [Slot], bytes: &[u8], shared: usize, in_parallel: bool) {
    let key = |slot: &Slot| slot.key_from(bytes, shared);
    if in_parallel {
        slots.par_sort_unstable_by_key(key);
    } else {
        slots.sort_unstable_by_key(key);
    }
    slots.chunk_by_mut(|a, b| key(a) == key(b)).for_each(keep_last);
}

/// How many more bytes all the keys share.
fn common_len(slots: &[Slot], bytes: &[u8], shared: usize) -> usize {
    let mut common = slots[0].key_from(bytes, shared);
    for slot in &slots[1..] {
        if common.is_empty() {
            break;
        }
        let key = slot.key_from(bytes, shared);
        if !key.starts_with(common) {
            common = &common[..common.iter().zip(key).take_while(|(a, b)| a == b).count()];
        }
    }
    common.len()
}

fn keep_last(equal: &mut [Slot]) {
    let last = equal.iter().map(|slot| slot.at).max();
    equal.iter_mut().filter(|slot| Some(slot.at) != last).for_each(|slot| slot.key_len = REPLACED);
}
