//! The quick way to [shed](super::shed): a few entries cross over, and both leaves stay in place.
//!
//! Building two leaves anew reads all of both, which are seldom in the processor's cache. That is
//! needed only if a prefix or the length of the fence between them must change.

use std::ops::Range;

use tamarack_base::Result;
use tamarack_pager::PageWriter;

use super::run::{Cut, Incoming};
use crate::node::{Frame, Node, NodeMut, encode_child};
use crate::{Key, Tree};

/// The entries that a full leaf gives to its neighbour.
pub(super) struct Slide {
    slots: Range<usize>,
    is_leftward: bool,
    pub(super) cut: Cut,
}

impl Tree {
    /// One that about evens them out and leaves room for the incoming write, if there is one.
    pub(super) fn plan_slide(
        &self,
        [full, other]: [Node<'_>; 2],
        is_leftward: bool,
        (incoming, key): (Incoming, &[u8]),
    ) -> Option<Slide> {
        let limits = self.forest.limits;
        if full.may_have_long_keys() || other.may_have_long_keys() || limits.is_long(key.len()) {
            return None;
        }
        let needed_in = |node: Node<'_>| match incoming.is_new {
            true => node.footprint(key.len(), incoming.growth),
            false => incoming.growth,
        };
        let (count, surplus) =
            (full.count(), (other.free() + needed_in(full)).checked_sub(full.free())?);
        let (mut moved, mut freed) = (0, 0);
        while moved + 1 < count {
            let size = full.cell(if is_leftward { moved } else { count - 1 - moved }).footprint();
            if 2 * freed + size > surplus {
                break;
            }
            (moved, freed) = (moved + 1, freed + size);
        }
        let (slots, index) = match is_leftward {
            _ if moved == 0 => return None,
            true => (0..moved, moved),
            false => (count - moved..count, count - moved),
        };

        // Any start of the next key will do, if it is no shorter than the shortest separator.
        let (old, facing) = match is_leftward {
            true => (full.lower(), other.upper()?),
            false => (full.upper()?, other.lower()),
        };
        let shortest = full.key(index - 1).separator_before(full.key(index), limits)?;
        let separator = Key::from(full.key(index).to_key().get(..old.len())?);
        let [left, right] = if is_leftward { [other, full] } else { [full, other] };
        let prefix_len =
            |lower, upper| Frame { lower, upper, ..Frame::root(limits, 0) }.prefix_len();
        let keeps_layouts = shortest.len() <= old.len()
            && old == facing
            && prefix_len(left.lower(), Some(&separator)) == left.prefix_len()
            && prefix_len(&separator, right.upper()) == right.prefix_len();

        let taken = (freed + moved * full.prefix_len()).checked_sub(moved * other.prefix_len())?;
        let is_for_other = (key < &*separator) == is_leftward;
        let has_room = match is_for_other {
            true => taken + needed_in(other) <= other.free(),
            false => taken <= other.free() && needed_in(full) <= full.free() + freed,
        };
        // In a damaged leaf a key may be shorter than the neighbour's prefix.
        let are_sound = slots.clone().all(|slot| full.key(slot).len() >= other.prefix_len());
        (keeps_layouts && has_room && are_sound).then_some(Slide {
            slots,
            is_leftward,
            cut: Cut { index, separator },
        })
    }
}

impl Slide {
    pub(super) fn carry_out<'o>(
        self,
        (parent, right_slot): (&mut PageWriter<'o>, usize),
        [full, other]: [&mut PageWriter<'o>; 2],
    ) -> Result<()> {
        let Self { slots, is_leftward, cut: Cut { separator, .. } } = self;
        let right = if is_leftward { full.id() } else { other.id() };
        // Copying a leaf may wait for an eviction, which must not keep readers out of the parent.
        let (mut full, mut other) = (NodeMut(full.modify()?), NodeMut(other.modify()?));
        let mut above = NodeMut(parent.modify()?);
        above.remove(right_slot);
        above.insert(right_slot, &separator, &encode_child(right), false);

        let first = if is_leftward { other.node().count() } else { 0 };
        for (place, slot) in (first..).zip(slots.clone()) {
            let item = full.node().item(slot);
            other.insert(place, &item.key.to_key(), item.value, item.large);
        }
        other.raise_stamp(full.node().stamp());
        slots.rev().for_each(|slot| full.remove_without_hole(slot));
        let [mut left, mut right] = if is_leftward { [other, full] } else { [full, other] };
        left.overwrite_upper(&separator);
        right.overwrite_lower(&separator);
        Ok(())
    }
}
