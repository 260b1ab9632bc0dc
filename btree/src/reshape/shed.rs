//! Moving entries from a full leaf to a neighbour with room, which keeps leaves fuller than
//! splits alone do.
//!
//! Usually the two are evened out. Behind keys that arrive in order the neighbour is filled up: it
//! has room because it gained a prefix when it stopped being the last leaf.

use std::cmp::Reverse;

use tamarack_base::Result;
use tamarack_pager::{Operation, PageWriter};

use super::run::{Incoming, Run};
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
        let mut candidates = neighbours(Node(parent), slot).map(|other_slot| {
            let page = Some(Node(parent).child(other_slot?)).filter(|&page| page != parent.id())?;
            let other = operation.latch_cached(page).filter(|other| Node(other).is_at(0))?;
            (Node(&other).free() >= worthwhile).then_some((other_slot?, other))
        });
        candidates.sort_by_key(|it| Reverse(it.as_ref().map(|(_, other)| Node(other).free())));
        for (other_slot, mut other) in candidates.into_iter().flatten() {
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
            let (above, right_slot) = (Node(parent), slot.max(other_slot));
            let room = above.free() + above.cell(right_slot).footprint();
            if limits.is_long(cut.separator.len().max(above.key(right_slot).len()))
                || above.footprint(cut.separator.len(), CHILD_LEN) > room
            {
                continue;
            }

            let [new_left, new_right] = run.draft_parts(operation, &cut)?;
            let mut above = NodeMut(parent.modify()?);
            above.remove(right_slot);
            above.insert(right_slot, &cut.separator, &encode_child(right.id()), false);
            left.replace(new_left);
            right.replace(new_right);
            return Ok(true);
        }
        Ok(false)
    }
}
