//! Sparse arrays of pages, stored as copy-on-write radix trees.
//!
//! The page map and both bitmaps have this shape. An inner node is a page of entries, each with
//! its child's checksum, so the header vouches for every byte below it. A node never changes once
//! written, which is why it can be cached and read without locks.

use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_base::Result;

use super::device::Device;
use super::location::{ENTRY_LEN, Location, Place};

/// Enough for 2^48 leaves at the smallest page size.
pub(crate) const MAX_HEIGHT: u8 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Root {
    pub(crate) top: Option<Location>,
    /// Levels above the leaves.
    pub(crate) height: u8,
}

impl Root {
    pub(crate) const EMPTY: Self = Self { top: None, height: 0 };
}

type CachedNode = Mutex<Option<(Location, Arc<[u8]>)>>;

/// Stores the new bytes of a node that was at the given location, and says where they went.
pub(crate) type Relocate<'a> = dyn FnMut(Option<Location>, &[u8]) -> Result<Option<Location>> + 'a;

/// Sees a node's location and, for a leaf, its index and bytes. A node that cannot be read comes
/// as an error.
pub(crate) type Visit<'a> = dyn FnMut(Location, Result<Option<(u64, &[u8])>>) -> Result<()> + 'a;

/// Reads radix trees through a small cache of their own.
pub(crate) struct Radix {
    pub(crate) device: Device,
    cache: Box<[CachedNode]>,
}

impl Radix {
    pub(crate) fn new(device: Device, cached_nodes: usize) -> Self {
        Self { device, cache: (0..cached_nodes).map(|_| Mutex::new(None)).collect() }
    }

    pub(crate) fn page_size(&self) -> usize {
        self.device.layout().page_size
    }

    /// Entries in a page.
    pub(crate) fn fanout(&self) -> u64 {
        (self.page_size() / ENTRY_LEN) as u64
    }

    /// How many nodes lie `levels` below one node.
    fn span(&self, levels: u8) -> u64 {
        self.fanout().saturating_pow(levels.into())
    }

    fn node(&self, at: Location) -> Result<Arc<[u8]>> {
        // Not by its seal, which is random in an encrypted store, and no seed would replay.
        self.node_in(at.place.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32, at)
    }

    /// Leaves are dense, so with their indexes for slots they do not evict each other until they must.
    fn node_in(&self, slot: u64, at: Location) -> Result<Arc<[u8]>> {
        let slot = &self.cache[slot as usize % self.cache.len()];
        if let Some((_, node)) = slot.lock().as_ref().filter(|(cached, _)| *cached == at) {
            return Ok(Arc::clone(node));
        }
        let mut bytes = vec![0; self.page_size()];
        self.device.read("a part of the page map", at, &mut bytes)?;
        let node: Arc<[u8]> = bytes.into();
        *slot.lock() = Some((at, Arc::clone(&node)));
        Ok(node)
    }

    fn child(&self, node: &[u8], slot: u64) -> Option<Location> {
        Location::read(node, slot as usize)
    }

    fn locate(&self, root: Root, level: u8, index: u64) -> Result<Option<Location>> {
        if level > root.height || index >= self.span(root.height - level) {
            return Ok(None);
        }
        let mut at = root.top;
        for below in (0..root.height - level).rev() {
            let Some(parent) = at else { break };
            at = self.child(&self.node(parent)?, index / self.span(below) % self.fanout());
        }
        Ok(at)
    }

    /// The leaf at `index`, or `None` where it would be all zeros.
    pub(crate) fn leaf(&self, root: Root, index: u64) -> Result<Option<Arc<[u8]>>> {
        self.locate(root, 0, index)?.map(|at| self.node_in(index, at)).transpose()
    }

    /// The leaf at `index`, and the inner nodes whose first leaf it is. Rewriting it moves them all.
    pub(crate) fn nodes_that_begin_with(&self, root: Root, index: u64) -> Result<Vec<Location>> {
        let levels = (0..=root.height).take_while(|&level| index.is_multiple_of(self.span(level)));
        levels
            .filter_map(|level| self.locate(root, level, index / self.span(level)).transpose())
            .collect()
    }

    /// The leaves to rewrite so that no node that ends beyond `place` stays.
    pub(crate) fn leaves_beyond(&self, root: Root, place: Place) -> Result<Vec<u64>> {
        let (mut leaves, mut is_due) = (Vec::new(), false);
        self.walk(root, &mut |at, node| {
            is_due |= at.end() > place;
            leaves.extend(node?.filter(|_| std::mem::take(&mut is_due)).map(|leaf| leaf.0));
            Ok(())
        })?;
        Ok(leaves)
    }

    /// Makes a new tree in which `edit` has changed each of `leaves`, which are in order.
    pub(crate) fn rewrite(
        &self,
        root: Root,
        leaves: impl IntoIterator<Item = u64>,
        mut edit: impl FnMut(u64, &mut [u8]),
        relocate: &mut Relocate<'_>,
    ) -> Result<Root> {
        let mut page = vec![0; self.page_size()];
        let mut rewrite_node = |level: u8, index: u64, edit: &mut dyn FnMut(&mut [u8])| {
            let old = self.locate(root, level, index)?;
            match old {
                Some(at) if level == 0 => page.copy_from_slice(&self.node_in(index, at)?),
                Some(at) => page.copy_from_slice(&self.node(at)?),
                None => page.fill(0),
            }
            edit(&mut page);
            relocate(old, &page).map(|new| (index, new))
        };
        let mut changed: Vec<(u64, Option<Location>)> = leaves
            .into_iter()
            .map(|index| rewrite_node(0, index, &mut |leaf| edit(index, leaf)))
            .collect::<Result<_>>()?;
        let mut level = 0;
        loop {
            match changed[..] {
                [] => return Ok(root),
                [(0, top)] if level >= root.height => return Ok(Root { top, height: level }),
                // The tree grows taller, and the old top becomes the first child.
                [(1.., _), ..] if level == root.height => changed.insert(0, (0, root.top)),
                _ => {}
            }
            level += 1;
            let fanout = self.fanout();
            changed = changed
                .chunk_by(|left, right| left.0 / fanout == right.0 / fanout)
                .map(|children| {
                    rewrite_node(level, children[0].0 / fanout, &mut |node| {
                        for &(index, at) in children {
                            Location::write(at, node, (index % fanout) as usize);
                        }
                    })
                })
                .collect::<Result<_>>()?;
        }
    }

    /// Shows `visit` every node, leaves in order.
    pub(crate) fn walk(&self, root: Root, visit: &mut Visit<'_>) -> Result<()> {
        root.top.map_or(Ok(()), |top| self.walk_from(top, root.height, 0, visit))
    }

    fn walk_from(&self, at: Location, level: u8, index: u64, visit: &mut Visit<'_>) -> Result<()> {
        let node = match self.node(at) {
            Ok(node) => node,
            Err(error) => return visit(at, Err(error)),
        };
        if level == 0 {
            return visit(at, Ok(Some((index, &node))));
        }
        visit(at, Ok(None))?;
        for slot in 0..self.fanout() {
            if let Some(child) = self.child(&node, slot) {
                let child_index = index.saturating_mul(self.fanout()).saturating_add(slot);
                self.walk_from(child, level - 1, child_index, visit)?;
            }
        }
        Ok(())
    }
}
