//! Values that a transaction builds in pages, so that they never have to fit in memory.
//!
//! The pages are loose until the commit links the value into its index. An edit of a committed
//! value shares that value's other pages, which its lock keeps in place.

use std::sync::Arc;

use tamarack_base::Result;
use tamarack_btree::{Edit, Forest, Key, LargeValue, Routed, Stored, Writer, Written};
use tamarack_pager::{LoosePages, PageSet};

use super::WriteSet;
use crate::engine::IndexState;
use crate::sync::Mutex;

/// A longer value is not copied into memory.
pub(super) const LONGEST_IN_MEMORY: usize = 256 << 10;

pub(super) struct Pages {
    /// Written since the last pin, so only the newest version of a key has any of them.
    unfrozen: LoosePages,
    /// Written before a pin, which may need them.
    frozen: LoosePages,
    /// Frozen pages that have been replaced, by the depth of the scope that did it.
    replaced: Vec<LoosePages>,
}

impl Pages {
    pub(super) fn of<'a>(slot: &'a mut Option<Box<Mutex<Self>>>, forest: &Forest) -> &'a mut Self {
        let new = || {
            let [unfrozen, frozen] = [(); 2].map(|()| LoosePages::new(forest.pager()));
            Box::new(Mutex::new(Self { unfrozen, frozen, replaced: Vec::new() }))
        };
        slot.get_or_insert_with(new).get_mut()
    }

    pub(super) fn group(&mut self, frozen: bool) -> &mut LoosePages {
        if frozen { &mut self.frozen } else { &mut self.unfrozen }
    }

    pub(super) fn freeze(&mut self) {
        self.frozen.append(&mut self.unfrozen);
    }

    /// No pin is left.
    pub(super) fn thaw(&mut self) {
        self.unfrozen.append(&mut self.frozen);
        self.replaced.clear();
    }

    /// Frees those of `pages` that are its own, as soon as no pin can need them.
    fn replace(&mut self, forest: &Forest, pages: &PageSet, depth: usize) {
        drop(self.unfrozen.split_off(pages));
        let depths = self.replaced.len().max(depth + 1);
        self.replaced.resize_with(depths, || LoosePages::new(forest.pager()));
        self.replaced[depth].append(&mut self.frozen.split_off(pages));
    }

    /// The scope at `depth`, the innermost, has ended.
    pub(super) fn end_scope(&mut self, depth: usize, is_kept: bool) {
        if let Some(mut replaced) =
            (self.replaced.len() > depth).then(|| self.replaced.remove(depth))
        {
            let heir = if is_kept { &mut self.replaced[depth - 1] } else { &mut self.frozen };
            heir.append(&mut replaced);
        }
        if !is_kept {
            self.unfrozen.free_all();
        }
    }
}

impl WriteSet {
    pub(crate) fn has_pages(&self) -> bool {
        self.pages.is_some()
    }

    /// The bytes of the pages that its large values have.
    #[inline]
    pub(crate) fn paged_bytes(&self, page_size: usize) -> u64 {
        let pages = self.pages.as_ref().map(|pages| pages.lock());
        pages.map_or(0, |pages| (pages.frozen.len() + pages.unfrozen.len()) * page_size as u64)
    }

    /// A copy of `value`, in memory or in pages.
    fn keep(&mut self, index: &IndexState, key: &[u8], value: &[u8]) -> Result<Stored> {
        if value.len() <= LONGEST_IN_MEMORY {
            return Ok(Stored::Small(value.into()));
        }
        self.has_long_values = true;
        let forest = index.tree.forest();
        let pages = &mut Pages::of(&mut self.pages, forest).unfrozen;
        LargeValue::write(forest, key.len(), value, pages).map(Stored::Large)
    }

    /// As [`write`](Self::write), if the value needs pages or one that it replaces may have some.
    #[cold]
    pub(super) fn write_over_pages(
        &mut self,
        index: &Arc<IndexState>,
        key: Key,
        value: Option<&[u8]>,
    ) -> Result<()> {
        let (forest, old) = (index.tree.forest(), self.get(index.id, &key)?);
        let value = value.map(|value| self.keep(index, &key, value)).transpose()?;
        self.put(index, key, value);
        // If they cannot be listed, they stay until the transaction ends.
        if let Some(Some(Stored::Large(old))) = old
            && let Ok((pages, _)) = old.page_changes(forest, None)
        {
            Pages::of(&mut self.pages, forest).replace(forest, &pages, self.scopes.len());
        }
        Ok(())
    }

    /// Stands in for a value that recovery could not make. It must never be applied.
    pub(crate) fn write_unreadable(&mut self, index: &Arc<IndexState>, key: Key) {
        self.put(index, key, Some(Stored::Large(LargeValue::unreadable())));
    }

    /// Changes part of a value. `committed` gives the value if this set has not written the key.
    pub(crate) fn edit(
        &mut self,
        index: &Arc<IndexState>,
        key: Key,
        edit: &Edit<'_>,
        committed: impl FnOnce(&[u8]) -> Result<Option<Stored>>,
    ) -> Result<()> {
        let old = match self.get(index.id, &key)? {
            Some(own) => own,
            None => match committed(&key)? {
                Some(Stored::Large(large)) => Some(Stored::Large(large.derived())),
                other => other,
            },
        };
        if old.is_none() && matches!(edit, Edit::Clear(_)) {
            return Ok(());
        }
        let (forest, old) = (index.tree.forest(), old.unwrap_or(Stored::Small(Default::default())));
        let len = edit.length_after(old.size());
        if len <= forest.pager().page_size() as u64 {
            let bytes = edited_in_memory(forest, &old, edit, len as usize)?;
            return self.write(index, key, Some(&bytes));
        }
        self.has_long_values = true;
        let pages = Pages::of(&mut self.pages, forest);
        let old = match old {
            Stored::Large(large) => large,
            Stored::Small(value) => {
                LargeValue::write(forest, key.len(), &value, &mut pages.unfrozen)?
            }
        };
        let (new, replaced) = old.edit(forest, edit, &mut pages.unfrozen)?;
        pages.replace(forest, &replaced, self.scopes.len());
        self.put(index, key, Some(Stored::Large(new)));
        Ok(())
    }

    /// Gives a tree one of this set's large values, with its pages.
    pub(crate) fn link(
        &self,
        writer: &mut Writer<'_>,
        key: Routed<'_>,
        value: &LargeValue,
    ) -> Result<Written> {
        let mut pages = self.pages.as_ref().expect("a large value has made the groups").lock();
        pages.thaw();
        writer.link(key, value, &mut pages.unfrozen)
    }
}

fn edited_in_memory(forest: &Forest, old: &Stored, edit: &Edit<'_>, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    old.read_at(forest, 0, &mut bytes)?;
    match edit {
        &Edit::Write(offset, new) => bytes[offset as usize..][..new.len()].copy_from_slice(new),
        Edit::Clear(range) => {
            let end = range.end.min(len as u64);
            bytes[range.start.min(end) as usize..end as usize].fill(0);
        }
        Edit::Resize(_) => {}
    }
    Ok(bytes)
}
