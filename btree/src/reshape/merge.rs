//! Joining thin nodes to their neighbours, and making the tree shorter.

use tamarack_base::Result;
use tamarack_pager::{Draft, Operation, PageSet, PageWriter};

use super::neighbours;
use super::run::Run;
use crate::Tree;
use crate::node::{Node, NodeMut};

impl Tree {
    /// Merges the thin nodes on the way to `key`, from its leaf up. The caller holds no latch.
    #[cold]
    pub(crate) fn merge_upward(&self, operation: &Operation<'_>, key: &[u8]) -> Result<()> {
        for parent_level in 1..=u8::MAX {
            let Some((mut parent, slot)) = self.latch_parent(operation, key, parent_level)? else {
                break;
            };
            self.merge_child(operation, &mut parent, slot)?;
            if parent.id() == self.root {
                return self.shrink(operation, parent);
            }
            if Node(&parent).used() >= self.forest.limits.thin() && Node(&parent).count() > 1 {
                break;
            }
        }
        Ok(())
    }

    fn merge_child<'o>(
        &self,
        operation: &'o Operation<'_>,
        parent: &mut PageWriter<'o>,
        slot: usize,
    ) -> Result<()> {
        let limits = self.forest.limits;
        let child = self.latch_child(operation, parent, slot)?;
        let is_bare = Node(&child).count() <= usize::from(Node(&child).level() > 0);
        if !is_bare && Node(&child).used() >= limits.thin() {
            return Ok(());
        }
        // A merge that left no room would be undone by the next insert.
        let most = if is_bare { limits.node_len } else { limits.node_len - limits.node_len / 8 };

        for other_slot in neighbours(Node(parent), slot).into_iter().flatten() {
            let other = self.latch_child(operation, parent, other_slot)?;
            let pair = if other_slot < slot { [&other, &child] } else { [&child, &other] };
            let run = Run::new(limits, &pair.map(|node| Node(node)), None);
            if run.size(&run.frame, 0..run.len(), false) > most {
                continue;
            }
            let right_slot = slot.max(other_slot);
            let merger = self.draft_merger(operation, (parent, right_slot), &run)?;
            drop(run);
            let pair = if other_slot < slot { [other, child] } else { [child, other] };
            return self.install_merger(operation, (parent, right_slot), pair, merger);
        }
        Ok(())
    }

    /// One node with all of `run`, and the pages that its separator no longer needs.
    pub(super) fn draft_merger<'o>(
        &self,
        operation: &'o Operation<'_>,
        (parent, right_slot): (&PageWriter<'_>, usize),
        run: &Run<'_>,
    ) -> Result<(Draft<'o>, PageSet)> {
        // Between inner nodes the separator moves down, blob and all.
        let separator_pages = match run.frame.level {
            0 => self.pages_of_key(Node(parent), right_slot)?,
            _ => PageSet::default(),
        };
        let mut merged = operation.draft()?;
        run.build(merged.bytes_mut(), &run.frame, 0..run.len());
        Ok((merged, separator_pages))
    }

    pub(super) fn install_merger<'o>(
        &self,
        operation: &'o Operation<'_>,
        (parent, right_slot): (&mut PageWriter<'o>, usize),
        [mut left, right]: [PageWriter<'o>; 2],
        (merged, separator_pages): (Draft<'o>, PageSet),
    ) -> Result<()> {
        NodeMut(parent.modify()?).remove(right_slot);
        left.replace(merged);
        self.free_node(right);
        drop(left);
        drop(self.detach(operation, &separator_pages));
        Ok(())
    }

    /// Moves an only child's entries up into the root.
    pub(super) fn shrink<'o>(
        &self,
        operation: &'o Operation<'_>,
        mut root: PageWriter<'o>,
    ) -> Result<()> {
        while Node(&root).level() > 0 && Node(&root).count() == 1 {
            let child = self.latch_child(operation, &root, 0)?;
            root.modify()?.copy_from_slice(&child);
            self.free_node(child);
        }
        Ok(())
    }
}
