//! Moving entries from a full leaf to a neighbour with room, which keeps leaves fuller than
//! splits alone do.
//!
//! Usually the two are evened out. Behind keys that arrive in order the neighbour is filled up: it
//! has room because it gained a prefix when it stopped being the last leaf.

use std::cmp::Reverse;

use tamarack_base::Result;
use tamarack_pager::{Draft, Operation, PageWriter};

use super::run::{Cut, Incoming, Run};
use super::{Trend, neighbours};
use crate::Tree;
use crate::node::{CHILD_LEN, Node, NodeMut, encode_child};

impl Tree {
    /// Returns whether it made room. That is not worth a read from disk, nor a long separator.
    pub(super) fn shed<'o>(
        &self,
        operation: &'o Operation<'_>,
        (parent, slot): (&mut PageWriter<'o>, usize),
        leaf: &mut PageWriter<'o>,
        (incoming, stand_in): (Incoming, &[u8]),
        trend: Trend,
    ) -> Result<bool> {
        let limits = self.forest.limits;
        let worthwhile = limits.node_len / if trend == Trend::None { 6 } else { 32 };
        // A slide is cheap enough to be worth less.
        let least = worthwhile.min(limits.node_len / 11);
        let mut candidates = neighbours(Node(parent), slot).map(|other_slot| {
            other_slot.filter(|&other| other < slot || trend != Trend::Ascending)?;
            let page = Some(Node(parent).child(other_slot?)).filter(|&page| page != parent.id())?;
            let other = operation.latch_cached(page).filter(|other| Node(other).is_at(0))?;
            (Node(&other).free() >= least).then_some((other_slot?, other))
        });
        candidates.sort_by_key(|it| Reverse(it.as_ref().map(|(_, other)| Node(other).free())));
        for (other_slot, mut other) in candidates.into_iter().flatten() {
            let right_slot = slot.max(other_slot);
            if trend == Trend::None
                && let Some(slide) = self.plan_slide(
                    [Node(leaf), Node(&other)],
                    other_slot < slot,
                    (incoming, stand_in),
                )
                && self.takes_separator(Node(parent), right_slot, &slide.cut)
            {
                return slide.carry_out((parent, right_slot), [leaf, &mut other]).map(|()| true);
            }
            if Node(&other).free() < worthwhile {
                continue;
            }
            Node(leaf).prefetch_all();
            Node(&other).prefetch_all();
            let (left, right, index) = match other_slot < slot {
                true => {
                    let index = Node(&other).count() + incoming.index;
                    (&mut other, &mut *leaf, index)
                }
                false => (&mut *leaf, &mut other, incoming.index),
            };
            let incoming = Some((Incoming { index, ..incoming }, stand_in));
            let run = Run::new(limits, &[Node(left), Node(right)], incoming);
            let wanted = match trend {
                Trend::Ascending => run.most_on_the_left(Node(left)),
                Trend::Descending => run.most_on_the_right(Node(right)),
                Trend::None => run.middle(),
            };
            // Taking entries may cost the neighbour some of its prefix.
            let reach = 1 + run.len() / 16;
            let Some(cut) = run.cut_near(&self.forest, wanted, reach, true) else { continue };
            if self.takes_separator(Node(parent), right_slot, &cut) {
                let drafts = run.draft_parts(operation, &cut)?;
                drop(run);
                return install_parts((parent, right_slot), [left, right], &cut, drafts)
                    .map(|()| true);
            }
        }
        Ok(false)
    }

    /// Whether the cut's separator can replace that in `slot`, with no split and no blob.
    pub(super) fn takes_separator(&self, parent: Node<'_>, slot: usize, cut: &Cut) -> bool {
        let room = parent.free() + parent.cell(slot).footprint();
        !self.forest.limits.is_long(cut.separator.len().max(parent.key(slot).len()))
            && parent.footprint(cut.separator.len(), CHILD_LEN) <= room
    }
}

pub(super) fn install_parts<'o>(
    (parent, right_slot): (&mut PageWriter<'o>, usize),
    [left, right]: [&mut PageWriter<'o>; 2],
    cut: &Cut,
    [new_left, new_right]: [Draft<'o>; 2],
) -> Result<()> {
    let mut above = NodeMut(parent.modify()?);
    above.remove(right_slot);
    above.insert(right_slot, &cut.separator, &encode_child(right.id()), false);
    left.replace(new_left);
    right.replace(new_right);
    Ok(())
}
