//! Finding the leaves of several keys together, so that their cache misses overlap.

use smallvec::SmallVec;
use tamarack_pager::PageId;

use crate::descend::{Parent, Route};
use crate::node::Node;
use crate::{Seek, Tree};

/// Enough to keep the memory system busy, and few enough to stay in the first-level cache.
const GROUP: usize = 16;
/// The header and slots of a leaf with entries of a usual size.
pub(crate) const HEADER_AND_SLOTS: usize = 256;

/// A key, and perhaps the way to its leaf. The way is checked when it is used.
#[derive(Clone, Copy, Debug)]
pub struct Routed<'k> {
    key: &'k [u8],
    /// The tree's root, the leaf, and its parent.
    route: Option<(PageId, PageId, Option<Parent>)>,
}

impl<'k> Routed<'k> {
    /// The key.
    #[inline]
    pub fn key(self) -> &'k [u8] {
        self.key
    }

    #[inline]
    pub(crate) fn route_in(self, tree: &Tree) -> Option<Route> {
        self.route.filter(|(root, ..)| *root == tree.root).map(|(_, leaf, parent)| (leaf, parent))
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
    #[inline]
    pub fn prefetch(&self, key: &[u8]) {
        if let Some((leaf, _)) = self.route_in_cache(Seek::At(key), 0) {
            self.forest.pager.prefetch(leaf, 0..HEADER_AND_SLOTS);
        }
    }

    /// Passes on keys, and whatever comes with each, having prefetched what a
    /// [lookup](Tree::lookup_routed) or [write](crate::Writer::write_routed) of them will touch.
    pub fn prefetching<'k, T>(
        &self,
        mut items: impl Iterator<Item = (&'k [u8], T)>,
    ) -> impl Iterator<Item = (Routed<'k>, T)> {
        // The last of a group comes first, so that taking one is a pop.
        let mut group: SmallVec<[(Routed<'k>, T); GROUP]> = SmallVec::new();
        std::iter::from_fn(move || {
            if group.is_empty() {
                group.extend(items.by_ref().take(GROUP).map(|(key, it)| (key.into(), it)));
                self.route_group(&mut group);
                group.reverse();
            }
            group.pop()
        })
    }

    fn route_group<T>(&self, group: &mut [(Routed<'_>, T)]) {
        let pager = &self.forest.pager;
        let leaf_of = |routed: &Routed<'_>| routed.route.map(|(_, leaf, _)| leaf);
        if group.len() < 2 {
            return;
        }
        for position in 0..group.len() {
            let found = self.route_in_cache(Seek::At(group[position].0.key), 0);
            group[position].0.route = found.map(|(leaf, parent)| (self.root, leaf, parent));
            // Keys that crowd into one leaf have no misses to hide.
            if position == 2 && group[..2].iter().all(|it| leaf_of(&it.0) == leaf_of(&group[2].0)) {
                return;
            }
        }
        let leaves = || group.iter().filter_map(|(routed, _)| Some((routed.key, leaf_of(routed)?)));
        leaves().for_each(|(_, leaf)| pager.prefetch(leaf, 0..HEADER_AND_SLOTS));
        let Some(mut peek) = pager.peek() else { return };
        for (key, leaf) in leaves() {
            if let Some((bytes, _)) = peek.page(leaf).filter(|(bytes, _)| Node(bytes).is_at(0)) {
                Node(bytes).prefetch_for(key);
            }
        }
    }
}
