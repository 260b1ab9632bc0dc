//! Finding the leaves of several keys together, so that their cache misses overlap.

use smallvec::SmallVec;
use tamarack_pager::{PageId, Version};

use crate::descend::{Parent, Route};
use crate::node::Node;
use crate::{Seek, Tree};

/// How many keys [`Tree::prefetching`] takes at a time: enough to keep the memory system busy, and few
/// enough to stay in the first-level cache.
pub const PREFETCHED_KEYS: usize = 16;
/// The header and slots of a leaf with entries of a usual size.
pub(crate) const HEADER_AND_SLOTS: usize = 256;

/// A key, and perhaps the way to its leaf. The way is checked when it is used.
#[derive(Clone, Copy, Debug)]
pub struct Routed<'k> {
    key: &'k [u8],
    route: Option<Way>,
}

#[derive(Clone, Copy, Debug)]
struct Way {
    /// Its image changes if the entries are [moved out](Tree::move_out), when no other node's does.
    root: (PageId, Version),
    leaf: PageId,
    parent: Parent,
}

impl<'k> Routed<'k> {
    /// The key.
    #[inline]
    pub fn key(self) -> &'k [u8] {
        self.key
    }

    #[inline]
    pub(crate) fn route_in(self, tree: &Tree) -> Option<Route> {
        let (Way { root, leaf, parent }, pager) = (self.route?, &tree.forest.pager);
        // An outdated way may lead to a page that is no longer in the cache, or in use.
        (root.0 == tree.root && pager.is_current(root.1) && pager.is_current(parent.version))
            .then_some((leaf, Some(parent)))
    }
}

impl<'k> From<&'k [u8]> for Routed<'k> {
    #[inline]
    fn from(key: &'k [u8]) -> Self {
        Self { key, route: None }
    }
}

impl Tree {
    /// Starts bringing the leaf for `key` into the processor's cache, if it is in the pager's.
    /// The key comes back with the way there.
    #[inline]
    #[doc(hidden)]
    pub fn prefetch<'k>(&self, key: Routed<'k>) -> Routed<'k> {
        let route = key.route.or_else(|| {
            let root = self.root_image()?;
            let (leaf, parent) = self.route_in_cache(Seek::At(key.key), 0)?;
            self.forest.pager.prefetch(leaf, 0..HEADER_AND_SLOTS);
            Some(Way { root, leaf, parent: parent? })
        });
        Routed { route, ..key }
    }

    #[inline]
    fn root_image(&self) -> Option<(PageId, Version)> {
        Some((self.root, self.forest.pager.peek()?.page(self.root)?.1))
    }

    /// Passes on keys, and whatever comes with each, having prefetched what a
    /// [lookup](Tree::lookup_routed) or [write](crate::Writer::write_routed) of them will touch.
    #[doc(hidden)]
    pub fn prefetching<'k, T>(
        &self,
        mut items: impl Iterator<Item = (&'k [u8], T)>,
    ) -> impl Iterator<Item = (Routed<'k>, T)> {
        // The last of a group comes first, so that taking one is a pop.
        let mut group: SmallVec<[(Routed<'k>, T); PREFETCHED_KEYS]> = SmallVec::new();
        std::iter::from_fn(move || {
            if group.is_empty() {
                group
                    .extend(items.by_ref().take(PREFETCHED_KEYS).map(|(key, it)| (key.into(), it)));
                self.route_group(&mut group);
                group.reverse();
            }
            group.pop()
        })
    }

    fn route_group<T>(&self, group: &mut [(Routed<'_>, T)]) {
        let pager = &self.forest.pager;
        let leaf_of = |routed: &Routed<'_>| routed.route.map(|way| way.leaf);
        let [(first, _), .., (last, _)] = group else { return };
        let page_at =
            |level: u8, key: &[u8]| self.route_in_cache(Seek::At(key), level).map(|it| it.0);
        // Keys that crowd into one leaf have no misses to hide.
        if [1, 0].into_iter().all(|level| page_at(level, first.key) == page_at(level, last.key)) {
            return;
        }
        self.route_by_levels(group);
        let leaves = || group.iter().filter_map(|(routed, _)| Some((routed.key, leaf_of(routed)?)));
        leaves().for_each(|(_, leaf)| pager.prefetch(leaf, 0..HEADER_AND_SLOTS));
        let Some(mut peek) = pager.peek() else { return };
        for (key, leaf) in leaves() {
            if let Some((bytes, _)) = peek.page(leaf).filter(|(bytes, _)| Node(bytes).is_at(0)) {
                Node(bytes).prefetch_for(key);
            }
        }
    }

    /// The leaves' parents are too many to stay in the processor's cache, so each step through
    /// them is taken for all keys before the next.
    fn route_by_levels<T>(&self, group: &mut [(Routed<'_>, T)]) {
        let pager = &self.forest.pager;
        let Some(root) = self.root_image() else { return };
        let mut parents: [Option<Route>; PREFETCHED_KEYS] = [None; PREFETCHED_KEYS];
        for ((routed, _), parent) in group.iter().zip(&mut parents) {
            *parent = self.route_in_cache(Seek::At(routed.key), 1);
            parent.inspect(|&(page, _)| pager.prefetch(page, 0..1));
        }
        let Some(mut peek) = pager.peek() else { return };
        let mut found: [Option<Parent>; PREFETCHED_KEYS] = [None; PREFETCHED_KEYS];
        for (((routed, _), route), found) in group.iter().zip(parents).zip(&mut found) {
            if let Some((page, above)) = route
                && let Some((bytes, version)) = peek.page(page)
                && above.is_none_or(|above| pager.is_current(above.version))
                && let node = Node(bytes)
                && node.is_at(1)
            {
                let slot = Seek::At(routed.key).child_slot(node.search(routed.key));
                tamarack_pager::prefetch(&bytes[node.cell_offset(slot)..][..2]);
                *found = Some(Parent { page, version, slot });
            }
        }
        for ((routed, _), parent) in group.iter_mut().zip(found) {
            routed.route = parent.and_then(|parent| {
                let (bytes, _) = peek.page(parent.page).filter(|it| it.1 == parent.version)?;
                Some(Way { root, leaf: Node(bytes).child(parent.slot), parent })
            });
        }
    }
}
