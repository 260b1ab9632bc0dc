//! Filling thin nodes from their neighbours, and giving nodes lower ids, while others use the tree.

use tamarack_base::{ErrorKind, Result};
use tamarack_pager::{PageId, PageWriter};

use super::run::Run;
use crate::node::{Node, NodeMut, SplitKey, encode_child};
use crate::{Key, Tree};

/// The children of a node are packed only if that should free one in this many.
const WORTHWHILE: usize = 16;

/// A walk over one tree, made in [steps](Tree::pack_some) of one inner node each.
#[derive(Debug)]
pub struct Packing {
    work: Work,
    /// Of the children.
    level: u8,
    /// Leads to the next inner node.
    key: Key,
    /// Entries do not cross from one parent to another, so the parents are filled first.
    is_before_leaves: bool,
}

#[derive(Clone, Copy, Debug)]
enum Work {
    Count(f64),
    Fill(f64),
    Renumber(PageId),
}

/// The pages that one step dealt with.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Packed {
    /// Those that it considered.
    pub seen: u64,
    /// Those that it changed.
    pub changed: u64,
    /// About how many filling would free.
    pub spare: u64,
}

impl Packing {
    /// Fills up neighbouring nodes that are less full than `fill`, which is from 0 to 1.
    pub fn of_thin_nodes(fill: f64) -> Self {
        Self { work: Work::Fill(fill), level: 1, key: Key::default(), is_before_leaves: true }
    }

    /// Changes nothing, and only tells the least that filling the leaves would [free](Packed::spare).
    pub fn trial(fill: f64) -> Self {
        Self { work: Work::Count(fill), level: 0, key: Key::default(), is_before_leaves: false }
    }

    /// Moves nodes whose ids are above `bound` to lower ones, as far as any are free.
    pub fn of_ids_above(bound: PageId) -> Self {
        Self { work: Work::Renumber(bound), level: 0, key: Key::default(), is_before_leaves: false }
    }
}

impl Tree {
    /// Takes a step. `None` once all is done. Nobody may [take apart](crate::Forest::parts_of_node)
    /// what was [moved out](Tree::move_out) of this tree meanwhile.
    #[doc(hidden)]
    pub fn pack_some(&self, packing: &mut Packing) -> Result<Option<Packed>> {
        let operation = self.forest.pager.operation();
        let Some((parent, _)) =
            self.latch_parent(&operation, &packing.key, packing.level.saturating_add(1))?
        else {
            if let Work::Fill(_) = packing.work {
                self.shrink(&operation, operation.latch(self.root)?)?;
            }
            (packing.level, packing.key) = (0, Key::default());
            return Ok(std::mem::take(&mut packing.is_before_leaves).then(Packed::default));
        };
        let children: Vec<PageId> =
            (0..Node(&parent).count()).map(|slot| Node(&parent).child(slot)).collect();
        let next = Node(&parent)
            .upper()
            .map(|upper| self.key_after(&packing.key, SplitKey::whole(upper), &parent))
            .transpose()?;
        drop(parent);
        drop(operation);

        let (level, mut key, mut changed) = (packing.level, packing.key.clone(), 0);
        let spare = match packing.work {
            Work::Count(fill) => self.spare_among(&children, level, fill, true)?,
            Work::Fill(fill) => self.spare_among(&children, level, fill, false)?,
            Work::Renumber(_) => 0,
        };
        match packing.work {
            Work::Fill(_) if spare > 0 => {
                while let Some(count) = self.fill_node(level, &mut key)? {
                    changed += count;
                }
            }
            Work::Count(_) | Work::Fill(_) => {}
            Work::Renumber(bound) => {
                while changed < children.len() as u64 && self.renumber_one(level, &key, bound)? {
                    changed += 1;
                }
            }
        }
        packing.level = level.saturating_add(next.is_none().into());
        packing.key = next.unwrap_or_default();
        Ok(Some(Packed { seen: children.len() as u64, changed, spare }))
    }

    /// A key of a latched node, which must be above `previous` lest damage lead a walk in circles.
    fn key_after(
        &self,
        previous: &[u8],
        stored: SplitKey<'_>,
        node: &PageWriter<'_>,
    ) -> Result<Key> {
        let key = self.forest.full_key(stored)?;
        if *key > *previous { Ok(key) } else { Err(self.misplaced(node.id())) }
    }

    /// How many of these neighbours filling would free, or 0 if that is not worthwhile. It also
    /// brings them into the cache, with no latch held. A node may be cut an entry early for the sake
    /// of a short separator, and a `cautious` count assumes that each is.
    fn spare_among(&self, nodes: &[PageId], level: u8, fill: f64, cautious: bool) -> Result<u64> {
        let (node_len, mut needed, mut room) = (self.forest.limits.node_len, 0_usize, 0);
        for &page in nodes {
            let node = match self.forest.pager.read(page) {
                Ok(node) if Node(&node).is_at(level) => node,
                Err(error) if error.kind() != ErrorKind::Corrupt => return Err(error),
                // It may have been freed since.
                _ => return Ok(0),
            };
            let sizes =
                || Node(&node).footprints().map(|it| it.saturating_sub(Node(&node).prefix_len()));
            let overhead = Node(&node).used().saturating_sub(sizes().sum());
            for size in sizes() {
                if size > room {
                    (needed, room) = (
                        needed + 1,
                        node_len.saturating_sub(overhead + usize::from(cautious) * size),
                    );
                }
                room = room.saturating_sub(size);
            }
        }
        let spare = nodes.len().saturating_sub(needed.max(1));
        let is_worthwhile = spare >= nodes.len().div_ceil(WORTHWHILE)
            && (needed as f64) < fill * nodes.len() as f64;
        Ok(if is_worthwhile { spare as u64 } else { 0 })
    }

    /// Gives the node that `key` leads to what fits of the next one, and moves `key` on once it is
    /// full. Returns how many nodes changed, or `None` at its parent's last.
    fn fill_node(&self, level: u8, key: &mut Key) -> Result<Option<u64>> {
        let (operation, limits) = (self.forest.pager.operation(), self.forest.limits);
        let Some((mut parent, slot)) = self.latch_parent(&operation, key, level + 1)? else {
            return Ok(None);
        };
        let [_, Some(right_slot)] = super::neighbours(Node(&parent), slot) else { return Ok(None) };
        let mut left = self.latch_child(&operation, &parent, slot)?;
        let mut right = self.latch_child(&operation, &parent, right_slot)?;
        let run = Run::new(limits, &[Node(&left), Node(&right)], None);
        if run.size(&run.frame, 0..run.len(), false) <= limits.node_len {
            let merged = self.draft_merger(&operation, (&parent, right_slot), &run)?;
            drop(run);
            return self
                .install_merger(&operation, (&mut parent, right_slot), [left, right], merged)
                .map(|()| Some(1));
        }
        let cut = run.cut_near(
            &self.forest,
            run.most_on_the_left(Node(&left)),
            1 + run.len() / 16,
            false,
        );
        let cut = cut.filter(|cut| {
            cut.index > Node(&left).count() && self.takes_separator(Node(&parent), right_slot, cut)
        });
        let drafts = cut.as_ref().map(|cut| run.draft_parts(&operation, cut)).transpose()?;
        drop(run);
        if let Some((cut, drafts)) = cut.as_ref().zip(drafts) {
            super::shed::install_parts(
                (&mut parent, right_slot),
                [&mut left, &mut right],
                cut,
                drafts,
            )?;
        }
        *key = self.key_after(key, Node(&parent).key(right_slot), &parent)?;
        Ok(Some(cut.is_some().into()))
    }

    /// Returns false if no child of the parent that `key` leads to could be given a lower id.
    fn renumber_one(&self, level: u8, key: &[u8], bound: PageId) -> Result<bool> {
        let (pager, operation) = (&self.forest.pager, self.forest.pager.operation());
        let Some((mut parent, _)) = self.latch_parent(&operation, key, level + 1)? else {
            return Ok(false);
        };
        let slot = (0..Node(&parent).count()).find(|&slot| Node(&parent).child(slot) > bound);
        let Some(slot) = slot.filter(|_| pager.lowest_free_id().is_some_and(|id| id <= bound))
        else {
            return Ok(false);
        };
        let (old, mut copy) = (self.latch_child(&operation, &parent, slot)?, operation.draft()?);
        copy.bytes_mut().copy_from_slice(&old);
        let new = self.allocate_node(&operation, copy)?;
        match parent.modify() {
            Ok(bytes) => NodeMut(bytes).set_value(slot, &encode_child(new.id()), false),
            Err(error) => {
                self.free_node(new);
                return Err(error);
            }
        }
        self.free_node(old);
        Ok(true)
    }
}
