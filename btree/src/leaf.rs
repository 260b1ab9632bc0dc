//! Leaves as scans see them.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use tamarack_base::Result;
use tamarack_pager::{LentPage, PageId, Trickle, Version};

use crate::descend::{Parent, Reached, Route};
use crate::key::{Prefix, compare};
use crate::node::{Cell, Node, SplitKey};
use crate::prefetch::HEADER_AND_SLOTS;
use crate::{Key, LargeValue, Seek, Stored, Tree, Value};

/// Every entry between two keys, as of one moment. It holds no latch and never changes.
///
/// A scan moves on by seeking [at](Seek::At) its upper or [before](Seek::Before) its lower bound.
#[derive(Clone)]
pub struct Leaf {
    page: Arc<LentPage>,
    root: PageId,
    version: Version,
    parent: Option<Parent>,
    prefix: Prefix,
    /// Read at once, because a writer may free their blobs at any time.
    long_keys: Option<Arc<FullKeys>>,
}

struct FullKeys {
    lower: Key,
    upper: Option<Key>,
    keys: Vec<Key>,
}

impl Tree {
    /// The leaf that `seek` picks, as it is now.
    pub fn leaf(&self, seek: Seek<'_>) -> Result<Leaf> {
        self.leaf_by(seek, None, 0)
    }

    fn leaf_by(&self, seek: Seek<'_>, mut route: Option<Route>, entries: usize) -> Result<Leaf> {
        let pager = &self.forest.pager;
        let read_with_fences = |page: PageId| {
            pager.prefetch(page, pager.page_size() - 1..pager.page_size());
            pager.read(page)
        };
        loop {
            let Reached { node: page, parent } =
                match route.take().and_then(|it| self.follow(it, 0, read_with_fences)) {
                    Some(reached) => reached,
                    None => self.reach_leaf(seek, read_with_fences)?,
                };
            let (node, version) = (Node(&page), page.version());
            self.prefetch_for_scan(node, parent, seek, entries);
            let long_keys = match node.may_have_long_keys().then(|| self.full_keys(node)) {
                Some(Err(_)) if !pager.is_current(version) => continue,
                keys => keys.transpose()?.map(Arc::new),
            };
            let prefix = Prefix::new(node.prefix());
            return Ok(Leaf {
                page: Arc::new(page.lend()),
                root: self.root,
                version,
                parent,
                prefix,
                long_keys,
            });
        }
    }

    /// Asks for all that a scan's first entries need at once, before a search waits for any of it.
    #[inline]
    fn prefetch_for_scan(
        &self,
        leaf: Node<'_>,
        parent: Option<Parent>,
        seek: Seek<'_>,
        entries: usize,
    ) {
        if entries == 0 {
            return;
        }
        let (count, forward) = (leaf.count(), matches!(seek, Seek::At(_)));
        let rank = seek.key().map_or(count, |key| leaf.rough_rank(key));
        let slots = if forward {
            rank..count.min(rank + entries)
        } else {
            rank.saturating_sub(entries)..rank
        };
        slots.clone().for_each(|slot| leaf.prefetch_cell(leaf.cell_offset(slot)));
        if slots.len() < entries
            && let Some((next, _)) = self.route_beside(parent, forward)
        {
            self.prefetch_header_and_fences(next);
        }
    }

    #[inline]
    pub(crate) fn prefetch_header_and_fences(&self, leaf: PageId) {
        let (pager, size) = (&self.forest.pager, self.forest.pager.page_size());
        pager.prefetch(leaf, 0..HEADER_AND_SLOTS);
        pager.prefetch(leaf, size - 1..size);
    }

    /// The way to a leaf's neighbour, if they have one parent and that has not changed.
    #[inline]
    fn route_beside(&self, parent: Option<Parent>, forward: bool) -> Option<Route> {
        let (parent, mut peek) = (parent?, self.forest.pager.peek()?);
        let (bytes, _) =
            peek.page(parent.page).filter(|(_, version)| *version == parent.version)?;
        let slot = parent.slot.checked_add_signed(if forward { 1 } else { -1 })?;
        (slot < Node(bytes).count())
            .then(|| (Node(bytes).child(slot), Some(Parent { slot, ..parent })))
    }

    fn full_keys(&self, node: Node<'_>) -> Result<FullKeys> {
        let fence = |stored: &[u8]| self.forest.full_key(SplitKey::whole(stored));
        Ok(FullKeys {
            lower: fence(node.lower())?,
            upper: node.upper().map(fence).transpose()?,
            keys: node.items().map(|item| self.forest.full_key(item.key)).collect::<Result<_>>()?,
        })
    }

    /// The leaf after or before `leaf`, as it is now. `None` at the end of the tree.
    pub fn next_leaf(&self, leaf: &Leaf, forward: bool) -> Result<Option<Leaf>> {
        let seek = match forward {
            true => leaf.upper().map(Seek::At),
            false => Some(leaf.lower()).filter(|lower| !lower.is_empty()).map(Seek::Before),
        };
        seek.map(|seek| self.covering_leaf(seek)).transpose()
    }

    /// As [`leaf`](Tree::leaf), and checks that the leaf's bounds agree, so that a scan of even a
    /// damaged tree moves on with every leaf.
    pub(crate) fn covering_leaf(&self, seek: Seek<'_>) -> Result<Leaf> {
        self.leaf_for_scan(seek, None, 0)
    }

    /// As `covering_leaf`, and starts bringing so many `entries` from there
    /// on into the processor's cache. It is quicker if it lies just beyond `last`.
    ///
    /// If the entries have been moved out to another tree since `last` was read, it may be of that one.
    #[doc(hidden)]
    pub fn leaf_for_scan(
        &self,
        seek: Seek<'_>,
        last: Option<&Leaf>,
        entries: usize,
    ) -> Result<Leaf> {
        let last = last.filter(|last| last.root == self.root);
        let route = last.and_then(|last| match seek {
            Seek::At(key) if last.upper().is_some_and(|it| compare(it, key).is_eq()) => {
                self.route_beside(last.parent, true)
            }
            Seek::Before(key) if compare(last.lower(), key).is_eq() => {
                self.route_beside(last.parent, false)
            }
            _ => None,
        });
        let leaf = self.leaf_by(seek, route, entries)?;
        let (lower, upper) = (leaf.lower(), leaf.upper());
        let covers = match seek {
            Seek::At(key) => {
                compare(lower, key).is_le() && upper.is_none_or(|it| compare(key, it).is_lt())
            }
            Seek::Before(key) => {
                (lower < key || lower.is_empty()) && upper.is_none_or(|upper| key <= upper)
            }
            Seek::Last => upper.is_none(),
        };
        if covers {
            return Ok(leaf);
        }
        let root = self.root;
        Err(self.forest.pager.corrupt(format_args!("the tree at page {root} has a misplaced leaf")))
    }

    /// Whether no writer has touched the leaf since. Eviction makes this false too.
    #[inline]
    pub fn is_current(&self, leaf: &Leaf) -> bool {
        self.forest.pager.is_current(leaf.version)
    }

    /// Starts bringing the leaf after or before `leaf` into the processor's cache: what a search
    /// needs now, and the rest if the result is stepped once for each entry of `leaf`.
    #[doc(hidden)]
    pub fn prefetch_next_leaf(&self, leaf: &Leaf, forward: bool) -> Trickle {
        let Some((next, _)) = self.route_beside(leaf.parent, forward) else {
            return Trickle::default();
        };
        self.prefetch_header_and_fences(next);
        self.forest.pager.trickle(next, leaf.len())
    }
}

impl Leaf {
    #[inline]
    fn node(&self) -> Node<'_> {
        Node(&self.page)
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.node().count()
    }

    /// Whether it has no entries. There may be more in the leaves beside it.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// No [writer](Tree::writer) with a higher stamp had changed a key within its bounds.
    #[inline]
    pub fn stamp(&self) -> u64 {
        self.node().stamp()
    }

    /// The bytes of its page that new entries could have.
    pub fn free_bytes(&self) -> usize {
        self.node().free()
    }

    /// The lowest key that it covers, which is the empty key for the first leaf.
    #[inline]
    pub fn lower(&self) -> &[u8] {
        self.long_keys.as_ref().map_or_else(|| self.node().lower(), |full| &full.lower)
    }

    /// The lowest key that a later leaf covers. `None` for the last leaf.
    #[inline]
    pub fn upper(&self) -> Option<&[u8]> {
        self.long_keys.as_ref().map_or_else(|| self.node().upper(), |full| full.upper.as_deref())
    }

    /// The number of entries below `key`, which is the slot of the first that is not.
    #[inline]
    pub fn rank(&self, key: &[u8]) -> usize {
        if let Some(full) = &self.long_keys {
            return full.keys.partition_point(|stored| **stored < *key);
        }
        let node = self.node();
        match compare(&key[..key.len().min(node.prefix_len())], node.prefix()) {
            Ordering::Less => 0,
            Ordering::Equal => node.search(key).unwrap_or_else(|slot| slot),
            Ordering::Greater => node.count(),
        }
    }

    /// The key in `slot`, which must be below [`len`](Leaf::len).
    #[inline]
    pub fn key(&self, slot: usize) -> Key {
        self.key_in(self.node(), self.cell(slot), slot)
    }

    /// The value in `slot`, which must be below [`len`](Leaf::len).
    #[inline]
    pub fn value(&self, slot: usize) -> Stored {
        let cell = self.cell(slot);
        if cell.large {
            return Stored::Large(LargeValue::from_reference(self.node().value(cell)));
        }
        Stored::Small(Value::in_shared_page(&self.page, cell.value_at, cell.value_len))
    }

    /// The key and the value in `slot`, unless the value is large or the key needs an allocation.
    #[inline(always)]
    #[doc(hidden)]
    pub fn small_entry(&self, slot: usize) -> Option<(Key, Value)> {
        let cell = self.cell(slot);
        let key = self.short_key(self.node(), cell).filter(|_| !cell.large)?;
        Some((key, Value::in_shared_page(&self.page, cell.value_at, cell.value_len)))
    }

    /// Takes slots from one end of `slots` until an entry qualifies, and returns whether one did. It
    /// stops short at a large value, which stays in `slots`.
    ///
    /// `may_qualify` is lent each slot's value first. The key is put together only for those that it
    /// lets through to `qualifies`.
    #[inline(always)]
    #[doc(hidden)]
    pub fn find(
        &self,
        slots: &mut Range<usize>,
        forward: bool,
        mut may_qualify: impl FnMut(usize, &[u8]) -> bool,
        mut qualifies: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<bool> {
        assert!(slots.end <= self.len(), "the leaf has no such slot");
        let node = self.node();
        while slots.start < slots.end {
            let slot = if forward { slots.start } else { slots.end - 1 };
            let cell = node.cell(slot);
            if cell.large {
                break;
            }
            *slots = if forward { slot + 1..slots.end } else { slots.start..slot };
            let value = node.value(cell);
            if may_qualify(slot, value) && qualifies(&self.key_in(node, cell, slot), value)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline(always)]
    fn cell(&self, slot: usize) -> Cell {
        assert!(slot < self.len(), "the leaf has no such slot");
        self.node().cell(slot)
    }

    #[inline(always)]
    fn key_in(&self, node: Node<'_>, cell: Cell, slot: usize) -> Key {
        self.short_key(node, cell).unwrap_or_else(|| self.unusual_key(slot))
    }

    #[inline(always)]
    fn short_key(&self, node: Node<'_>, cell: Cell) -> Option<Key> {
        let start =
            cell.suffix_at.checked_sub(self.prefix.len).filter(|_| self.long_keys.is_none())?;
        Key::joined_if_short(&self.prefix, &node.0[start..], cell.value_at - start)
    }

    #[inline(never)]
    fn unusual_key(&self, slot: usize) -> Key {
        match &self.long_keys {
            None => self.node().key(slot).to_key(),
            Some(full) => full.keys[slot].clone(),
        }
    }

    /// Starts bringing the entries in `slots` into the processor's cache.
    #[inline]
    #[doc(hidden)]
    pub fn prefetch(&self, slots: Range<usize>) {
        let node = self.node();
        for slot in slots.start..slots.end.min(node.count()) {
            node.prefetch_cell(node.cell_offset(slot));
        }
    }
}

impl fmt::Debug for Leaf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lower, upper) = (Key::from(self.lower()), self.upper().map(Key::from));
        write!(f, "Leaf({} entries from {lower:?} to {upper:?})", self.len())
    }
}
