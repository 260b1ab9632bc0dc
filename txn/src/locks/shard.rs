//! Some of an index's key locks.
//!
//! The first few are found by a byte of their hash. Any more are kept in order, so that a range lock
//! finds the keys in its way without a look at all of them.

use std::collections::BTreeMap;
use std::iter;

use smallvec::SmallVec;
use tamarack_btree::Key;

use super::{LockMode, Owner};
use crate::span::Span;

const MOST_LISTED: usize = 64;
/// An empty list keeps room for no more, so that an idle index takes little memory.
const KEPT_ROOM: usize = 4;

pub(super) type Holders = SmallVec<[(Owner, LockMode); 1]>;

pub(super) struct Shard {
    listed: Vec<(Key, Holders)>,
    /// One for each of `listed`.
    tags: [u8; MOST_LISTED],
    ordered: BTreeMap<Key, Holders>,
}

impl Default for Shard {
    fn default() -> Self {
        Self { listed: Vec::new(), tags: [0; MOST_LISTED], ordered: BTreeMap::new() }
    }
}

impl Shard {
    #[inline]
    fn place_of(&self, key: &[u8], tag: u8) -> Option<usize> {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let words = self.tags.as_chunks::<8>().0.iter().zip(self.listed.chunks(8));
        for (number, (word, listed)) in words.enumerate() {
            // The top bit of each byte that has the tag, and rarely of one after it.
            let word = u64::from_le_bytes(*word) ^ (ONES * u64::from(tag));
            let mut found = word.wrapping_sub(ONES) & !word & (ONES << 7);
            while let Some((other, _)) = listed.get(found.trailing_zeros() as usize / 8) {
                if other.cmp_bytes(key).is_eq() {
                    return Some(8 * number + found.trailing_zeros() as usize / 8);
                }
                found &= found - 1;
            }
        }
        None
    }

    #[inline]
    pub(super) fn get_mut(&mut self, key: &[u8], tag: u8) -> Option<&mut Holders> {
        match self.place_of(key, tag) {
            Some(place) => Some(&mut self.listed[place].1),
            None => self.ordered.get_mut(key),
        }
    }

    /// The key must have no holders yet.
    #[inline]
    pub(super) fn insert(&mut self, key: &[u8], tag: u8, holder: (Owner, LockMode)) {
        let entry = || (Key::from(key), Holders::from_buf([holder]));
        if let Some(free) = self.tags.get_mut(self.listed.len()) {
            *free = tag;
            if self.listed.len() == KEPT_ROOM {
                self.listed.reserve_exact(MOST_LISTED - KEPT_ROOM);
            }
            self.listed.extend(iter::once_with(entry));
        } else {
            self.ordered.extend([entry()]);
        }
    }

    /// Changes the holders of a key, if it has any, and forgets it if none is left.
    #[inline]
    pub(super) fn change(&mut self, key: &Key, tag: u8, change: impl FnOnce(&mut Holders)) {
        if let Some(place) = self.place_of(key, tag) {
            change(&mut self.listed[place].1);
            if self.listed[place].1.is_empty() {
                self.forget(place);
            }
        } else if let Some((key, mut holders)) = self.ordered.remove_entry(key) {
            change(&mut holders);
            if !holders.is_empty() {
                self.ordered.insert(key, holders);
            }
        }
    }

    /// Frees the owner's locks among the first few. Returns how many there were.
    pub(super) fn release_listed(&mut self, owner: Owner) -> usize {
        let mut released = 0;
        for place in (0..self.listed.len()).rev() {
            let holders = &mut self.listed[place].1;
            let Some(own) = holders.iter().position(|it| it.0 == owner) else { continue };
            holders.swap_remove(own);
            released += 1;
            if holders.is_empty() {
                self.forget(place);
            }
        }
        released
    }

    #[inline]
    fn forget(&mut self, place: usize) {
        self.listed.swap_remove(place);
        self.tags[place] = self.tags[self.listed.len()];
        if self.listed.is_empty() && self.listed.capacity() > KEPT_ROOM {
            self.listed = Vec::new();
        }
    }

    /// In no order.
    pub(super) fn within<'a>(
        &'a self,
        span: &'a Span,
    ) -> impl Iterator<Item = (&'a Key, &'a Holders)> {
        let listed = self.listed.iter().filter(|(key, _)| span.contains(key));
        listed
            .map(|(key, holders)| (key, holders))
            .chain(self.ordered.range::<Key, _>(span.bounds()))
    }

    pub(super) fn len(&self) -> usize {
        self.listed.len() + self.ordered.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_map_as_it_fills_and_empties() {
        let (mut rng, mut shard, mut model) =
            (fastrand::Rng::with_seed(1), Shard::default(), BTreeMap::new());
        let mut most = 0;
        for step in 0..30_000 {
            let byte = rng.u8(..200);
            // Neighbouring tags are the ones that can be mistaken for each other.
            let (key, tag) = (Key::from(&[byte][..]), byte % 7);
            assert_eq!(shard.get_mut(&key, tag).map(|it| it[0].0), model.get(&key).copied());
            if step / 2000 % 2 == 1 || rng.u8(..4) == 0 {
                shard.change(&key, tag, Holders::clear);
                model.remove(&key);
            } else if model.insert(key.clone(), step).is_none() {
                shard.insert(&key, tag, (step, LockMode::Shared));
            } else {
                shard.change(&key, tag, |holders| holders[0].0 = step);
            }
            let span = Span { low: key, high: Some(Key::from(&[byte + 9][..])) };
            let found: BTreeMap<_, _> =
                shard.within(&span).map(|(key, it)| (key, &it[0].0)).collect();
            assert!(found.into_iter().eq(model.range::<Key, _>(span.bounds())));
            assert_eq!(shard.len(), model.len());
            most = most.max(model.len());
        }
        assert!(most > 2 * MOST_LISTED);
    }
}
