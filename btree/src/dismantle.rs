//! Emptying a tree in one step, and taking what it held apart in many.

use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_base::Result;
use tamarack_pager::{LoosePages, PageId, PageSet};

use crate::node::{Frame, Node};
use crate::{Forest, Tree};

impl Tree {
    /// Moves every entry to a new tree, and leaves this one empty and stamped with `stamp`.
    /// Nobody may be writing. Readers find the old entries, or none.
    ///
    /// `keep` gets the new tree first, in the same [operation](tamarack_pager::Pager::operation).
    /// If it fails, nothing changes. A scratch tree's entries move to a scratch tree.
    pub fn move_out(&self, stamp: u64, keep: impl FnOnce(&Tree) -> Result<()>) -> Result<()> {
        let (forest, operation) = (&self.forest, self.forest.pager.operation());
        let mut root = operation.latch(self.root)?;
        let (mut copy, mut empty) = (operation.draft()?, operation.draft()?);
        copy.bytes_mut().copy_from_slice(&root);
        Frame { stamp, ..Frame::root(forest.limits, 0) }.build(empty.bytes_mut(), []);
        let copy = self.allocate_node(&operation, copy)?.id();
        let new_group = |_| Arc::new(Mutex::new(LoosePages::new(&forest.pager)));
        let moved = Tree { scratch: self.scratch.as_ref().map(new_group), ..forest.tree(copy) };
        if let Err(error) = keep(&moved) {
            drop(self.detach(&operation, &PageSet::from_iter([copy])));
            return Err(error);
        }
        if let Some((ours, theirs)) = self.scratch.as_ref().zip(moved.scratch.as_ref()) {
            let mut ours = ours.lock();
            let only_root = ours.split_off(&PageSet::from_iter([self.root]));
            theirs.lock().append(&mut mem::replace(&mut *ours, only_root));
        }
        root.replace(empty);
        Ok(())
    }
}

impl Forest {
    /// Reads one node of a tree that nobody writes any more. Returns its children, and the pages
    /// of its long keys and large values.
    ///
    /// Free a node before its children. Then a reader who is still on the way down starts again.
    pub fn parts_of_node(&self, page: PageId) -> Result<(Vec<PageId>, PageSet)> {
        let (tree, bytes) = (self.tree(page), self.pager.read(page)?);
        let (node, mut blobs) = (Node(&bytes), PageSet::default());
        if !node.is_node() {
            return Err(tree.misplaced(page));
        }
        let is_inner = node.level() > 0;
        for slot in usize::from(is_inner)..node.count() {
            let pages = [tree.pages_of_key(node, slot)?, tree.pages_of_value(node, slot)?];
            pages.iter().flat_map(PageSet::iter).try_for_each(|it| tree.claim(&mut blobs, it))?;
        }
        let children = (0..node.count()).filter(|_| is_inner).map(|slot| node.child(slot));
        Ok((children.collect(), blobs))
    }
}
