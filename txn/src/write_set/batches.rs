//! Going through the final writes in key order, to log or apply them.

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{Key, LargeValue, Stored};

use super::packed::Packed;
use super::{IndexWrites, WriteNumber, WriteSet};
use crate::index_id::IndexId;
use crate::scan::Patches;
use crate::span::Span;

pub(super) const BATCH_LEN: usize = 64;
/// Longer writes are too few for their allocations to matter, and not worth a copy.
const LONGEST_PACKED_ON_AVERAGE: usize = 2 << 10;

/// Keys in order, each with its last write. `None` deletes.
pub(crate) type Batch<'a> = [(&'a [u8], Option<NewValue<'a>>)];

#[derive(Clone, Copy)]
pub(crate) enum NewValue<'a> {
    Small(&'a [u8]),
    Large(&'a LargeValue),
}

impl<'a> NewValue<'a> {
    #[inline]
    fn of(stored: &'a Stored) -> Self {
        match stored {
            Stored::Small(value) => Self::Small(value),
            Stored::Large(large) => Self::Large(large),
        }
    }

    #[inline]
    pub(crate) fn small(self) -> Option<&'a [u8]> {
        if let Self::Small(value) = self { Some(value) } else { None }
    }

    pub(super) fn size(self) -> u64 {
        match self {
            Self::Small(value) => value.len() as u64,
            Self::Large(large) => large.size(),
        }
    }

    pub(super) fn to_stored(self) -> Stored {
        match self {
            Self::Small(value) => Stored::Small(value.into()),
            Self::Large(large) => Stored::Large(large.clone()),
        }
    }
}

impl IndexWrites {
    #[inline]
    fn newest_in_memory(&self) -> impl Iterator<Item = (&[u8], Option<NewValue<'_>>)> {
        let visible = self.visible(WriteNumber::MAX);
        let keys = self.keys.iter().filter(move |(_, it)| visible.contains(&it.newest.number));
        keys.map(|(key, it)| (&**key, it.newest.value.as_ref().map(NewValue::of)))
    }
}

impl WriteSet {
    /// Shows `visit` what one index is to be given after any clear, some keys at a time.
    #[inline]
    pub(crate) fn for_each_batch(
        &self,
        writes: &IndexWrites,
        mut visit: impl FnMut(&Batch<'_>) -> Result<()>,
    ) -> Result<()> {
        match writes.appends.as_ref().and_then(|appends| appends.first) {
            Some(first) => self.for_each_placed_batch(writes, first, &mut visit),
            None => self.for_each_batch_as_kept(writes, visit),
        }
    }

    #[inline]
    pub(super) fn for_each_batch_as_kept(
        &self,
        writes: &IndexWrites,
        mut visit: impl FnMut(&Batch<'_>) -> Result<()>,
    ) -> Result<()> {
        match &writes.packed {
            Some(packed) => in_batches(packed.range(&Span::default()), visit),
            None if writes.spilled.is_none() => in_batches(writes.newest_in_memory(), visit),
            None => self.for_each_spilled_batch(writes.index.id, &mut visit),
        }
    }

    fn for_each_spilled_batch(
        &self,
        index: IndexId,
        visit: &mut dyn FnMut(&Batch<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut low = Some(Key::default());
        while let Some(start) = low {
            let mut patches = Patches::new(Span { low: start, high: None }, true);
            self.patch(index, WriteNumber::MAX, &mut patches)?;
            let batch: Vec<_> = patches.iter().map(|it| (it.0, it.1.map(NewValue::of))).collect();
            if !batch.is_empty() {
                visit(&batch)?;
            }
            low = patches.span.high;
        }
        Ok(())
    }

    /// Whether it has no clear, no pages, and nothing that has spilled.
    pub(crate) fn is_only_keys_in_memory(&self) -> bool {
        let is_simple = |it: &IndexWrites| !it.clears() && it.spilled.is_none();
        self.pages.is_none() && self.reveals.is_empty() && self.indexes.iter().all(is_simple)
    }

    /// Readies it for another core. It must be [only keys](Self::is_only_keys_in_memory), and final.
    pub(crate) fn pack(&mut self) {
        let count: usize = self.indexes.iter().map(|writes| writes.keys.len()).sum();
        if self.bytes > Packed::MAX_BYTES.min(count * LONGEST_PACKED_ON_AVERAGE) {
            return;
        }
        for writes in &mut self.indexes {
            let share = self.bytes / count.max(1) * writes.keys.len();
            let mut packed = Packed::with_room(writes.keys.len(), share);
            for (key, value) in writes.newest_in_memory() {
                packed.push(key, value.map(|it| it.small().expect("it has no pages")));
            }
            writes.keys.clear();
            writes.packed = Some(Box::new(packed));
        }
    }

    /// The keys of `index` that it has in memory.
    pub(crate) fn count_in(&self, index: IndexId) -> usize {
        let writes = self.position(index).map(|position| &self.indexes[position]);
        writes.map_or(0, |it| it.packed.as_ref().map_or(it.keys.len(), |packed| packed.len()))
    }

    /// False only if it writes no key of `other`, which must be [only keys](Self::is_only_keys_in_memory).
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        self.indexes.iter().any(|ours| {
            let Ok(position) = other.position(ours.index.id) else { return false };
            let IndexWrites { packed, keys, .. } = &other.indexes[position];
            let is_theirs = |key: &[u8]| match packed {
                Some(packed) => packed.get(key).is_some(),
                None => keys.get(key).is_some(),
            };
            ours.clears() || ours.spilled.is_some() || ours.keys.iter().any(|it| is_theirs(it.0))
        })
    }
}

#[inline]
fn in_batches<'a>(
    writes: impl Iterator<Item = (&'a [u8], Option<NewValue<'a>>)>,
    mut visit: impl FnMut(&Batch<'_>) -> Result<()>,
) -> Result<()> {
    let mut batch: SmallVec<[(&[u8], Option<NewValue<'_>>); BATCH_LEN]> = SmallVec::new();
    for write in writes {
        if batch.len() == BATCH_LEN {
            visit(&batch)?;
            batch.clear();
        }
        batch.push(write);
    }
    if batch.is_empty() { Ok(()) } else { visit(&batch) }
}
