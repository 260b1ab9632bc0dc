//! From the root to a node, without latching anything on the way.
//!
//! Whoever changes which keys a node covers changes its parent first. So a node is the right one
//! if the parent's image is still current once the node is in hand; if not, the descent starts over.

use std::cmp::Ordering;
use std::ops::Deref;

use tamarack_base::{Error, Result};
use tamarack_pager::{PageId, Version};

use crate::node::Node;
use crate::{Routed, Tree};

/// Picks a leaf.
#[derive(Clone, Copy, Debug)]
pub enum Seek<'a> {
    /// The one that has this key, or would have it.
    At(&'a [u8]),
    /// The one that covers the keys just below this key; for the empty key, the first.
    Before(&'a [u8]),
    /// The last one.
    Last,
}

impl<'a> Seek<'a> {
    #[inline]
    pub(crate) fn key(self) -> Option<&'a [u8]> {
        match self {
            Self::At(key) | Self::Before(key) => Some(key),
            Self::Last => None,
        }
    }

    /// The child to follow, given the outcome of searching an inner node for the key.
    #[inline]
    pub(crate) fn child_slot(self, found: Result<usize, usize>) -> usize {
        match (self, found) {
            (Self::At(_), Ok(slot)) => slot,
            (_, Ok(slot) | Err(slot)) => slot.saturating_sub(1),
        }
    }
}

/// A page, and where its parent has it.
pub(crate) type Route = (PageId, Option<Parent>);

/// A node in hand.
pub(crate) struct Reached<T> {
    pub(crate) node: T,
    /// The parent's image, and the node's slot in it. `None` for the root.
    pub(crate) parent: Option<Parent>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Parent {
    pub(crate) page: PageId,
    pub(crate) version: Version,
    pub(crate) slot: usize,
}

impl Tree {
    /// Takes the node at `level` that `seek` picks. `None` if the tree is not that tall.
    #[inline]
    pub(crate) fn reach<T: Deref<Target = [u8]>>(
        &self,
        seek: Seek<'_>,
        level: u8,
        take: impl Fn(PageId) -> Result<T>,
    ) -> Result<Option<Reached<T>>> {
        match self.route_in_cache(seek, level).and_then(|it| self.follow(it, level, &take)) {
            Some(reached) => Ok(Some(reached)),
            None => self.reach_with_pins(seek, level, &take),
        }
    }

    /// Takes the node at the end of a route, if the route still holds.
    #[inline]
    pub(crate) fn follow<T: Deref<Target = [u8]>>(
        &self,
        (page, parent): Route,
        level: u8,
        take: impl Fn(PageId) -> Result<T>,
    ) -> Option<Reached<T>> {
        let node = take(page).ok()?;
        let holds = parent.is_none_or(|parent| self.forest.pager.is_current(parent.version));
        (holds && Node(&node).is_at(level)).then_some(Reached { node, parent })
    }

    /// Takes the leaf for a key, by the route that came with it if that still holds.
    #[inline]
    pub(crate) fn reach_routed<T: Deref<Target = [u8]>>(
        &self,
        routed: Routed<'_>,
        take: impl Fn(PageId) -> Result<T>,
    ) -> Result<T> {
        match routed.route_in(self).and_then(|it| self.follow(it, 0, &take)) {
            Some(reached) => Ok(reached.node),
            None => Ok(self.reach_leaf(Seek::At(routed.key()), take)?.node),
        }
    }

    /// Takes the leaf that `seek` picks.
    #[inline]
    pub(crate) fn reach_leaf<T: Deref<Target = [u8]>>(
        &self,
        seek: Seek<'_>,
        take: impl Fn(PageId) -> Result<T>,
    ) -> Result<Reached<T>> {
        Ok(self.reach(seek, 0, take)?.expect("every tree has leaves"))
    }

    /// The usual way down, which writes to no shared memory. It gives up at anything unusual.
    #[inline]
    pub(crate) fn route_in_cache(&self, seek: Seek<'_>, level: u8) -> Option<Route> {
        if seek.key().is_some_and(|key| self.forest.limits.is_long(key.len())) {
            return None;
        }
        let pager = &self.forest.pager;
        let mut peek = pager.peek()?;
        let mut page = self.root;
        let (mut bytes, mut version) = peek.page(page)?;
        if !Node(bytes).is_node() || Node(bytes).level() <= level {
            return Some((page, None));
        }
        loop {
            let node = Node(bytes);
            let slot =
                seek.child_slot(seek.key().map_or(Err(node.count()), |key| node.search(key)));
            let (child, child_level) = (node.child(slot), node.level() - 1);
            if child_level == level {
                if let (Seek::At(key), 0) = (seek, level) {
                    self.prefetch_guess(node, slot, key);
                }
                return Some((child, Some(Parent { page, version, slot })));
            }
            let (child_bytes, child_version) = peek.page(child)?;
            if !pager.is_current(version) || !Node(child_bytes).is_at(child_level) {
                return None;
            }
            (page, bytes, version) = (child, child_bytes, child_version);
        }
    }

    /// The way down that waits, reads from disk, and tells damage from a race. Each parent is
    /// pinned, so that eviction alone never makes it start over.
    #[cold]
    fn reach_with_pins<T: Deref<Target = [u8]>>(
        &self,
        seek: Seek<'_>,
        level: u8,
        take: &dyn Fn(PageId) -> Result<T>,
    ) -> Result<Option<Reached<T>>> {
        let pager = &self.forest.pager;
        'from_the_root: loop {
            let (mut page, mut pinned) = (self.root, pager.read(self.root)?);
            if !Node(&pinned).is_node() {
                return Err(self.misplaced(self.root));
            }
            if Node(&pinned).level() <= level {
                drop(pinned);
                let root = take(self.root)?;
                match Node(&root).level().cmp(&level) {
                    Ordering::Less => return Ok(None),
                    Ordering::Equal => return Ok(Some(Reached { node: root, parent: None })),
                    Ordering::Greater => continue,
                }
            }
            loop {
                let (node, version) = (Node(&pinned), pinned.version());
                let slot = match self.child_slot(node, seek) {
                    Err(_) if !pager.is_current(version) => continue 'from_the_root,
                    slot => slot?,
                };
                let (child, child_level) = (node.child(slot), node.level() - 1);
                if child_level == level {
                    let taken = take(child);
                    if !pager.is_current(version) {
                        continue 'from_the_root;
                    }
                    let node = self.expect_level(taken?, child, level)?;
                    return Ok(Some(Reached {
                        node,
                        parent: Some(Parent { page, version, slot }),
                    }));
                }
                let next = pager.read(child);
                if !pager.is_current(version) {
                    continue 'from_the_root;
                }
                (page, pinned) = (child, self.expect_level(next?, child, child_level)?);
            }
        }
    }

    pub(crate) fn child_slot(&self, node: Node<'_>, seek: Seek<'_>) -> Result<usize> {
        let found =
            seek.key().map_or(Ok(Err(node.count())), |key| self.forest.search(node, key))?;
        Ok(seek.child_slot(found))
    }

    /// Levels fall at each step, so even a damaged tree cannot lead a descent in circles.
    pub(crate) fn expect_level<T: Deref<Target = [u8]>>(
        &self,
        node: T,
        page: PageId,
        level: u8,
    ) -> Result<T> {
        if Node(&node).is_at(level) { Ok(node) } else { Err(self.misplaced(page)) }
    }

    pub(crate) fn misplaced(&self, page: PageId) -> Error {
        let root = self.root;
        self.forest
            .pager
            .corrupt(format_args!("page {page} does not belong in the tree at page {root}"))
    }
}
