//! Changing one key, under the latch of its leaf alone.

use tamarack_base::Result;
use tamarack_pager::{LoosePages, Operation, PageId, PageSet, PageWriter, Version};

use crate::node::{Node, NodeMut};
use crate::reshape::Need;
use crate::{LargeValue, Routed, Stored, Tree, check_key};

/// Writes keys one by one. It is fastest when neighbouring keys follow each other.
#[derive(Debug)]
pub struct Writer<'a> {
    tree: &'a Tree,
    stamp: u64,
    last_leaf: Option<(PageId, Version)>,
    /// The last two writes went to one leaf, so the next tries there first.
    in_a_run: bool,
    streak: Streak,
}

/// Inserts that each went right after the one before.
#[derive(Debug, Default)]
struct Streak {
    next: (PageId, usize),
    len: usize,
}

impl Streak {
    /// Keys from all over a tree seldom give so many.
    const TELLING: usize = 8;

    #[inline]
    fn len_with(&self, leaf: PageId, found: Result<usize, usize>) -> usize {
        if found.err().map(|slot| (leaf, slot)) == Some(self.next) { self.len + 1 } else { 0 }
    }
}

/// What a write replaced.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Written {
    /// Whether the key had a value.
    pub existed: bool,
    /// Whether that was a [derived](LargeValue::is_derived) large value.
    pub was_derived: bool,
    /// The pages of the old [large value](LargeValue), which stays readable until they are dropped.
    pub old_pages: Option<LoosePages>,
}

/// A value as its leaf will hold it.
#[derive(Clone, Copy)]
struct Payload<'a> {
    bytes: &'a [u8],
    large: bool,
}

impl Tree {
    /// A writer that leaves `stamp` on the leaves that it changes; see [`Lookup`](crate::Lookup).
    #[inline]
    pub fn writer(&self, stamp: u64) -> Writer<'_> {
        Writer { tree: self, stamp, last_leaf: None, in_a_run: false, streak: Streak::default() }
    }
}

impl Writer<'_> {
    /// Gives `key` a value, or removes it. After an error the key is as it was.
    pub fn write(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<Written> {
        self.write_routed(key.into(), value)
    }

    /// As [`write`](Writer::write), for a key from [`prefetching`](Tree::prefetching).
    #[doc(hidden)]
    pub fn write_routed(&mut self, routed: Routed<'_>, value: Option<&[u8]>) -> Result<Written> {
        let key = routed.key();
        check_key(key)?;
        let Some(value) = value else { return self.remove(routed) };
        let forest = &self.tree.forest;
        if !forest.is_large(key.len(), value.len()) {
            return self.put(routed, Payload { bytes: value, large: false }, None, None);
        }
        let mut pages = LoosePages::new(&forest.pager);
        let large = LargeValue::write(forest, key.len(), value, &mut pages)?;
        let payload = Payload { bytes: large.reference(), large: true };
        self.put(routed, payload, Some(&mut pages), None)
    }

    /// Whether its last two writes went to one leaf.
    #[inline]
    pub fn is_in_a_run(&self) -> bool {
        self.in_a_run
    }

    /// Makes the first few of `writes` under one latch: those that belong in the leaf of the last
    /// write and need no other page. Returns how many they were. After an error none is made.
    pub fn write_nearby<'w>(
        &mut self,
        writes: impl Iterator<Item = (&'w [u8], Option<&'w [u8]>)>,
    ) -> Result<usize> {
        let (forest, operation) = (&self.tree.forest, self.tree.forest.pager.operation());
        let Some(mut leaf) = self.latch_last_leaf(&operation) else { return Ok(0) };
        let mut count = 0;
        for (key, value) in writes {
            let node = Node(&leaf);
            if forest.limits.is_long(key.len()) || node.may_have_long_keys() || !node.covers(key) {
                break;
            }
            let appends = self.streak.next == (leaf.id(), node.count());
            let found = if appends { node.search_from_the_end(key) } else { node.search(key) };
            let old = found.map(|slot| (slot, node.cell(slot)));
            match (old, value) {
                (Ok((_, cell)), _) if cell.large => break,
                (_, Some(value)) if forest.is_large(key.len(), value.len()) => break,
                (Err(slot), Some(value))
                    if node.footprint(key.len(), value.len()) <= node.free() =>
                {
                    NodeMut(leaf.modify()?).insert(slot, key, value, false);
                    let len = self.streak.len_with(leaf.id(), Err(slot));
                    self.streak = Streak { next: (leaf.id(), slot + 1), len };
                }
                (Ok((slot, cell)), Some(value)) if value.len() <= cell.value_len + node.free() => {
                    NodeMut(leaf.modify()?).set_value(slot, value, false);
                }
                (Ok((slot, cell)), None)
                    if node.used() >= forest.limits.thin() + cell.footprint()
                        && node.count() > 1 =>
                {
                    NodeMut(leaf.modify()?).remove(slot);
                }
                _ => break,
            }
            count += 1;
        }
        if count > 0 {
            self.finish(leaf)?;
        }
        Ok(count)
    }

    /// Gives `key` a large value that was made for a key of its length, or
    /// [edited](LargeValue::edit) from the one that it has. The value's new pages move from
    /// `pages` to the tree. Nobody else may write `key` meanwhile.
    #[doc(hidden)]
    pub fn link(
        &mut self,
        routed: Routed<'_>,
        value: &LargeValue,
        pages: &mut LoosePages,
    ) -> Result<Written> {
        check_key(routed.key())?;
        let old = match self.tree.lookup_routed(routed)?.value {
            Some(Stored::Large(old)) => Some(old),
            _ => None,
        };
        // This reads every inner page that differs, which is too slow to do under a latch.
        let (added, removed) = value.page_changes(&self.tree.forest, old.as_ref())?;
        let mut added = pages.split_off(&added);
        let payload = Payload { bytes: value.reference(), large: true };
        let outcome = self.put(routed, payload, Some(&mut added), Some(removed));
        pages.append(&mut added);
        outcome
    }

    /// `old_pages` are those that the tree loses, if that is not all of the old value's.
    fn put(
        &mut self,
        routed: Routed<'_>,
        payload: Payload<'_>,
        new_pages: Option<&mut LoosePages>,
        old_pages: Option<PageSet>,
    ) -> Result<Written> {
        let (tree, forest, key) = (self.tree, &self.tree.forest, routed.key());
        let operation = forest.pager.operation();
        let mut streak_len = None;
        let (mut leaf, found) = loop {
            let leaf = self.latch_leaf(&operation, routed)?;
            let (node, found) = (Node(&leaf), forest.search(Node(&leaf), key)?);
            let growth = match found {
                Ok(slot) => payload.bytes.len().saturating_sub(node.cell(slot).value_len),
                Err(_) => {
                    node.footprint(forest.limits.stored_key_len(key.len()), payload.bytes.len())
                }
            };
            let len = *streak_len.get_or_insert_with(|| self.streak.len_with(leaf.id(), found));
            if growth <= node.free() {
                self.streak = Streak { next: (leaf.id(), found.unwrap_or_else(|it| it) + 1), len };
                break (leaf, found);
            }
            drop(leaf);
            // Room is made where the parents lead, which a damaged fence may disagree with.
            self.in_a_run = false;
            let need = Need::Value { len: payload.bytes.len(), ascends: len >= Streak::TELLING };
            tree.make_room(&operation, key, need)?;
        };

        let mut written = Written { existed: found.is_ok(), ..Written::default() };
        match found {
            Ok(slot) => {
                written.was_derived = is_derived(Node(&leaf), slot);
                let old_pages =
                    old_pages.map_or_else(|| tree.pages_of_value(Node(&leaf), slot), Ok)?;
                NodeMut(leaf.modify()?).set_value(slot, payload.bytes, payload.large);
                written.old_pages = tree.detach(&operation, &old_pages);
            }
            Err(slot) if forest.limits.is_long(key.len()) => {
                let mut key_pages = LoosePages::new(&forest.pager);
                let stored = forest.store_key(key, &mut key_pages)?;
                let mut node = NodeMut(leaf.modify()?);
                node.insert(slot, &stored, payload.bytes, payload.large);
                node.mark_long_keys();
                tree.attach(&operation, &mut key_pages);
            }
            Err(slot) => NodeMut(leaf.modify()?).insert(slot, key, payload.bytes, payload.large),
        }
        if let Some(pages) = new_pages {
            tree.attach(&operation, pages);
        }
        self.finish(leaf)?;
        Ok(written)
    }

    fn remove(&mut self, routed: Routed<'_>) -> Result<Written> {
        let (tree, forest, key) = (self.tree, &self.tree.forest, routed.key());
        let operation = forest.pager.operation();
        let mut leaf = self.latch_leaf(&operation, routed)?;
        let Ok(slot) = forest.search(Node(&leaf), key)? else { return Ok(Written::default()) };
        let value_pages = tree.pages_of_value(Node(&leaf), slot)?;
        let key_pages = tree.pages_of_key(Node(&leaf), slot)?;
        let was_derived = is_derived(Node(&leaf), slot);

        let mut node = NodeMut(leaf.modify()?);
        let was_thin = node.node().used() < forest.limits.thin();
        node.remove(slot);
        // A thin leaf between full ones would otherwise try to merge at every removal.
        let should_merge =
            node.node().count() == 0 || (!was_thin && node.node().used() < forest.limits.thin());
        self.finish(leaf)?;

        drop(tree.detach(&operation, &key_pages));
        let old_pages = tree.detach(&operation, &value_pages);
        if should_merge && let Err(error) = tree.merge_upward(&operation, key) {
            // The key is gone, and a thin leaf is sound.
            tracing::debug!(%error, "a thin leaf was left unmerged");
        }
        Ok(Written { existed: true, was_derived, old_pages })
    }

    #[inline]
    fn latch_leaf<'o>(
        &self,
        operation: &'o Operation<'_>,
        routed: Routed<'_>,
    ) -> Result<PageWriter<'o>> {
        let key = routed.key();
        if self.in_a_run
            && !self.tree.forest.limits.is_long(key.len())
            && let Some(leaf) = self.latch_last_leaf(operation)
            && Node(&leaf).covers(key)
        {
            return Ok(leaf);
        }
        self.tree.reach_routed(routed, |page| operation.latch(page))
    }

    /// `None` if it has changed since.
    #[inline]
    fn latch_last_leaf<'o>(&self, operation: &'o Operation<'_>) -> Option<PageWriter<'o>> {
        let (page, version) = self.last_leaf?;
        operation.latch_cached(page).filter(|leaf| leaf.version() == version)
    }

    /// Stamps a leaf that has been modified, and lets readers in.
    #[inline]
    fn finish(&mut self, mut leaf: PageWriter<'_>) -> Result<()> {
        NodeMut(leaf.modify()?).raise_stamp(self.stamp);
        self.in_a_run = self.last_leaf.is_some_and(|(page, _)| page == leaf.id());
        self.last_leaf = Some((leaf.id(), leaf.version()));
        Ok(())
    }
}

#[inline]
fn is_derived(leaf: Node<'_>, slot: usize) -> bool {
    let cell = leaf.cell(slot);
    cell.large && LargeValue::from_reference(leaf.value(cell)).is_derived()
}

impl Tree {
    #[inline]
    pub(crate) fn pages_of_value(&self, leaf: Node<'_>, slot: usize) -> Result<PageSet> {
        let (cell, mut pages) = (leaf.cell(slot), PageSet::default());
        if cell.large {
            let value = LargeValue::from_reference(leaf.value(cell));
            value.body(&self.forest).visit(false, &mut |page| self.claim(&mut pages, page))?;
        }
        Ok(pages)
    }

    pub(crate) fn pages_of_key(&self, node: Node<'_>, slot: usize) -> Result<PageSet> {
        let mut pages = PageSet::default();
        if node.may_have_long_keys() {
            self.forest
                .visit_key_pages(node.key(slot), &mut |page| self.claim(&mut pages, page))?;
        }
        Ok(pages)
    }

    /// Adds a page to a set that must not have it yet.
    pub(crate) fn claim(&self, pages: &mut PageSet, page: PageId) -> Result<()> {
        if pages.insert(page) {
            return Ok(());
        }
        Err(self.forest.pager.corrupt(format_args!("page {page} is referred to twice")))
    }
}
