//! Numbering byte strings in the order in which they are first seen.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// What a key takes besides its bytes, with room for the table and the lists to grow.
pub(super) const KEY_OVERHEAD: usize = 48;

#[derive(Default)]
pub(super) struct KeyTable {
    numbers: HashTable<usize>,
    bytes: Vec<u8>,
    /// Where each key ends.
    ends: Vec<usize>,
    hasher: RandomState,
}

#[inline]
fn key_at<'a>(bytes: &'a [u8], ends: &[usize], number: usize) -> &'a [u8] {
    &bytes[number.checked_sub(1).map_or(0, |before| ends[before])..ends[number]]
}

impl KeyTable {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn key(&self, number: usize) -> &[u8] {
        key_at(&self.bytes, &self.ends, number)
    }

    #[inline]
    pub(super) fn hash(&self, key: &[u8]) -> u64 {
        self.hasher.hash_one(key)
    }

    #[inline]
    pub(super) fn find(&self, key: &[u8]) -> Option<usize> {
        self.numbers.find(self.hash(key), |&number| self.key(number) == key).copied()
    }

    /// It must be new.
    pub(super) fn add(&mut self, key: &[u8]) -> usize {
        let (hash, number) = (self.hash(key), self.len());
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
        self.numbers.insert_unique(hash, number, |&it| {
            self.hasher.hash_one(key_at(&self.bytes, &self.ends, it))
        });
        number
    }

    /// Frees its memory, and goes on hashing as before.
    pub(super) fn clear(&mut self) {
        *self = Self { hasher: self.hasher.clone(), ..Self::default() };
    }
}
