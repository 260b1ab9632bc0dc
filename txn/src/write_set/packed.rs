//! The final writes to one index, end to end in one buffer.
//!
//! Memory that another core has read is slow to write again. So a commit that is to be applied
//! there is packed first, and the many small allocations of its write set never leave their core.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::NewValue;
use crate::span::Span;

/// Keys to a word of the filter. About one in a hundred that are absent then pass it.
const KEYS_PER_WORD: usize = 4;

#[derive(Clone, Copy)]
struct Entry {
    key_at: u32,
    value_at: u32,
    /// `None` deletes.
    value_len: Option<u32>,
}

pub(super) struct Packed {
    bytes: Vec<u8>,
    /// In order of key.
    entries: Vec<Entry>,
    /// A Bloom filter, since most keys that are asked for are not here.
    filter: Vec<u64>,
}

impl Packed {
    /// The most bytes of keys and values that it can hold.
    pub(super) const MAX_BYTES: usize = u32::MAX as usize;

    pub(super) fn with_room(count: usize, bytes: usize) -> Self {
        let filter = vec![0; (count / KEYS_PER_WORD).next_power_of_two()];
        Self { bytes: Vec::with_capacity(bytes), entries: Vec::with_capacity(count), filter }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Keys must ascend.
    #[inline]
    pub(super) fn push(&mut self, key: &[u8], value: Option<&[u8]>) {
        let (key_at, (word, bits)) = (self.bytes.len() as u32, self.place_in_filter(key));
        self.filter[word] |= bits;
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value.unwrap_or_default());
        let value_len = value.map(|value| value.len() as u32);
        self.entries.push(Entry { key_at, value_at: key_at + key.len() as u32, value_len });
    }

    #[inline]
    fn place_in_filter(&self, key: &[u8]) -> (usize, u64) {
        let hash = FixedState::default().hash_one(key);
        let bits = [46, 52, 58].iter().fold(0, |bits, shift| bits | 1 << (hash >> shift & 63));
        (hash as usize & (self.filter.len() - 1), bits)
    }

    #[inline]
    fn key(&self, entry: Entry) -> &[u8] {
        &self.bytes[entry.key_at as usize..entry.value_at as usize]
    }

    #[inline]
    fn write(&self, entry: Entry) -> (&[u8], Option<NewValue<'_>>) {
        let value = |len: u32| &self.bytes[entry.value_at as usize..][..len as usize];
        (self.key(entry), entry.value_len.map(value).map(NewValue::Small))
    }

    #[inline]
    pub(super) fn get(&self, key: &[u8]) -> Option<Option<NewValue<'_>>> {
        let (word, bits) = self.place_in_filter(key);
        if self.filter[word] & bits != bits {
            return None;
        }
        let place = self.entries.binary_search_by(|&entry| self.key(entry).cmp(key)).ok()?;
        Some(self.write(self.entries[place]).1)
    }

    #[inline]
    pub(super) fn range(
        &self,
        span: &Span,
    ) -> impl DoubleEndedIterator<Item = (&[u8], Option<NewValue<'_>>)> + use<'_> {
        let rest = &self.entries[self.entries.partition_point(|&it| *self.key(it) < *span.low)..];
        let within = &rest[..rest.partition_point(|&it| span.ends_after(self.key(it)))];
        within.iter().map(|&entry| self.write(entry))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use tamarack_btree::Key;

    use super::*;

    fn owned(value: Option<NewValue<'_>>) -> Option<Vec<u8>> {
        value.and_then(NewValue::small).map(<[u8]>::to_vec)
    }

    #[test]
    fn it_agrees_with_a_map() {
        for seed in 0..100 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut bytes = || -> Vec<u8> { (0..rng.usize(..5)).map(|_| rng.u8(..4)).collect() };
            let model: BTreeMap<Key, Option<Vec<u8>>> = (0..seed * 2)
                .map(|step| (bytes().into(), Some(bytes()).filter(|_| step % 3 > 0)))
                .collect();
            let mut packed = Packed::with_room(model.len(), 0);
            model.iter().for_each(|(key, value)| packed.push(key, value.as_deref()));
            for _ in 0..100 {
                let span = Span { low: bytes().into(), high: Some(bytes().into()) };
                assert_eq!(packed.get(&span.low).map(owned), model.get(&span.low).cloned());
                let found = packed.range(&span).map(|(key, value)| (key, owned(value)));
                let expected = model.range::<Key, _>(span.bounds());
                assert!(found.eq(expected.map(|(key, value)| (&**key, value.clone()))));
            }
        }
    }
}
