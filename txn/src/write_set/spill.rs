//! Moving writes from memory to scratch trees, which the cache may send to disk.

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{LargeValue, Stored};

use super::versions::is_pinned;
use super::{Size, WriteSet, is_in};
use crate::history::{self, Version};

impl WriteSet {
    /// Empties its memory. After an error some writes are in both places, which does no harm.
    #[cold]
    pub(crate) fn spill(&mut self) -> Result<()> {
        self.scopes.iter_mut().for_each(|scope| scope.has_spilled = true);
        for position in 0..self.indexes.len() {
            if !self.indexes[position].keys.is_empty() {
                self.page_large_values(position)?;
                self.copy_to_tree(position)?;
            }
        }
        self.indexes.iter_mut().for_each(|writes| writes.keys.clear());
        self.scopes.iter_mut().for_each(|scope| scope.journal_start = 0);
        (self.journal, self.memory) = (Vec::new(), 0);
        Ok(())
    }

    /// Gives them the pages that they will have in the index, so that they are written only once.
    fn page_large_values(&mut self, position: usize) -> Result<()> {
        let Self { indexes, pages, pins, bytes, memory, .. } = self;
        let writes = &mut indexes[position];
        let forest = writes.index.tree.forest();
        for (key, versions) in writes.keys.iter_mut() {
            for write in versions.iter_mut() {
                let Some(Stored::Small(value)) = &write.value else { continue };
                if forest.is_large(key.len(), value.len()) {
                    // The write may be older than a pin.
                    let group = super::Pages::of(pages, forest).group(!pins.is_empty());
                    let large = LargeValue::write(forest, key.len(), value, group)?;
                    let before = Size::of(key.len(), write);
                    write.value = Some(Stored::Large(large));
                    let after = Size::of(key.len(), write);
                    *bytes = *bytes + after.bytes - before.bytes;
                    *memory = *memory + after.memory - before.memory;
                }
            }
        }
        Ok(())
    }

    fn copy_to_tree(&mut self, position: usize) -> Result<()> {
        let writes = &mut self.indexes[position];
        let tree = match &mut writes.spilled {
            Some(tree) => tree,
            none => none.insert(writes.index.tree.forest().scratch_tree()?),
        };
        let (mut writer, mut encoded) = (tree.writer(0), Vec::new());
        for (key, versions) in tree.prefetching(writes.keys.iter().map(|(key, it)| (&**key, it))) {
            let earlier = if self.pins.is_empty() { None } else { tree.get(key.key())? };
            let first_in_memory = versions.iter().next().map_or(0, |write| write.number);
            let all: SmallVec<[Version<'_>; 4]> =
                history::decode(earlier.as_deref().unwrap_or(&[]))
                    .filter(|it| it.number < first_in_memory && !is_in(&self.undone, it.number))
                    .chain(versions.iter().map(|it| Version::new(it.number, it.value.as_ref())))
                    .collect();
            encoded.clear();
            for (place, version) in all.iter().enumerate() {
                let next = all.get(place + 1);
                if next.is_none_or(|next| is_pinned(version.number..next.number, &self.pins)) {
                    version.encode(&mut encoded);
                }
            }
            writer.write_routed(key, Some(&encoded))?;
        }
        Ok(())
    }
}
