//! Making room in a full node, by shedding entries to a neighbour or by splitting.

use tamarack_base::Result;
use tamarack_pager::{Draft, LoosePages, Operation, PageWriter};

use super::neighbours;
use super::run::{Cut, Incoming, Run};
use crate::node::{CHILD_LEN, Frame, Item, Node, NodeMut, SplitKey, encode_child};
use crate::{Key, Tree};

/// What does not fit.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// A value of this length, in the key's leaf.
    Value(usize),
    /// A separator of this length, in the node at this level on the way to the key.
    Separator { level: u8, len: usize },
}

fn draft_parts<'o>(
    operation: &'o Operation<'_>,
    run: &Run<'_>,
    cut: &Cut,
) -> Result<[Draft<'o>; 2]> {
    let mut drafts = [operation.draft()?, operation.draft()?];
    for (draft, (frame, range)) in drafts.iter_mut().zip(run.parts(cut)) {
        run.build(draft.bytes_mut(), &frame, range);
    }
    Ok(drafts)
}

impl Tree {
    /// Takes one step toward room for `need`. The caller holds no latch, and then tries again.
    #[cold]
    pub(crate) fn make_room(
        &self,
        operation: &Operation<'_>,
        key: &[u8],
        need: Need,
    ) -> Result<()> {
        let level = match need {
            Need::Value(_) => 0,
            Need::Separator { level, .. } => level,
        };
        let parent_level = level.checked_add(1).ok_or_else(|| self.misplaced(self.root))?;
        let Some((mut parent, slot)) = self.latch_parent(operation, key, parent_level)? else {
            return self.grow(operation, level);
        };
        let mut child = self.latch_child(operation, &parent, slot)?;
        let node = Node(&child);
        let stand_in = self.forest.mock_stored_key(key);
        let (incoming, position) = match need {
            Need::Value(len) => match self.incoming(node, key, len)? {
                Some(incoming) => (Some(incoming), incoming.index + usize::from(!incoming.is_new)),
                None => return Ok(()),
            },
            Need::Separator { len, .. } if node.footprint(len, CHILD_LEN) <= node.free() => {
                return Ok(());
            }
            Need::Separator { .. } => (None, self.child_slot(node, crate::Seek::At(key))? + 1),
        };

        // Keys that arrive in order would leave every node half empty, were it cut in the middle.
        let ascending = position == node.count() && node.upper().is_none();
        let descending = position <= usize::from(level > 0) && node.lower().is_empty();
        if let Some(incoming) = incoming.filter(|_| !ascending && !descending)
            && self.shed(operation, &mut parent, slot, &mut child, (incoming, &stand_in))?
        {
            return Ok(());
        }

        let run =
            Run::new(self.forest.limits, &[Node(&child)], incoming.map(|it| (it, &*stand_in)));
        let wanted = match (ascending, descending) {
            (true, _) => run.len().saturating_sub(1),
            (_, true) => 1,
            _ => run.middle(),
        };
        // Between two large neighbours no one cut may do, and the next step makes a second.
        let cut = [true, false]
            .into_iter()
            .find_map(|after_write| run.cut_near(&self.forest, wanted, run.len(), after_write));
        let mut cut = cut.ok_or_else(|| self.misplaced(child.id()))?;
        if Node(&parent).footprint(cut.separator.len(), CHILD_LEN) > Node(&parent).free() {
            let need = Need::Separator { level: parent_level, len: cut.separator.len() };
            drop(run);
            drop((child, parent));
            return self.make_room(operation, key, need);
        }

        let is_long = self.forest.limits.is_long(cut.separator.len());
        let mut key_pages = None;
        if is_long && level == 0 {
            let full = match run.is_stand_in(cut.index) {
                true => Key::from(key),
                false => self.forest.full_key(run.key(cut.index))?,
            };
            let pages = key_pages.insert(LoosePages::new(&self.forest.pager));
            cut.separator = self.forest.store_key(&full, pages)?;
        }
        let [left, right] = draft_parts(operation, &run, &cut)?;
        let right = operation.allocate(right)?;
        let mut above = match parent.modify() {
            Ok(bytes) => NodeMut(bytes),
            Err(error) => {
                right.free();
                return Err(error);
            }
        };
        above.insert(slot + 1, &cut.separator, &encode_child(right.id()), false);
        if is_long {
            above.mark_long_keys();
        }
        child.replace(left);
        key_pages.iter_mut().for_each(|pages| pages.attach(operation));
        Ok(())
    }

    /// Describes a write to `leaf`, unless it fits by now.
    fn incoming(&self, leaf: Node<'_>, key: &[u8], value_len: usize) -> Result<Option<Incoming>> {
        let stored_key_len = self.forest.limits.stored_key_len(key.len());
        let (incoming, needed) = match self.forest.search(leaf, key)? {
            Ok(index) => {
                let growth = value_len.saturating_sub(leaf.cell(index).value_len);
                (Incoming { index, is_new: false, growth }, growth)
            }
            Err(index) => {
                let incoming = Incoming { index, is_new: true, growth: value_len };
                (incoming, leaf.footprint(stored_key_len, value_len))
            }
        };
        Ok((needed > leaf.free()).then_some(incoming))
    }

    /// Evens a full leaf out with a neighbour that has room, which keeps leaves fuller than
    /// splits alone do. It is not worth a read from disk, nor a long separator.
    fn shed<'o>(
        &self,
        operation: &'o Operation<'_>,
        parent: &mut PageWriter<'o>,
        slot: usize,
        leaf: &mut PageWriter<'o>,
        (incoming, stand_in): (Incoming, &[u8]),
    ) -> Result<bool> {
        let limits = self.forest.limits;
        for other_slot in neighbours(Node(parent), slot).into_iter().flatten() {
            let page = Node(parent).child(other_slot);
            let other = (page != parent.id()).then(|| operation.latch_cached(page)).flatten();
            let Some(other) = other else { continue };
            let mut other = self.expect_level(other, page, 0)?;
            if Node(&other).free() < limits.node_len / 8 {
                continue;
            }
            let (left, right, index) = match other_slot < slot {
                true => {
                    let index = Node(&other).count() + incoming.index;
                    (&mut other, &mut *leaf, index)
                }
                false => (&mut *leaf, &mut other, incoming.index),
            };
            let incoming = Some((Incoming { index, ..incoming }, stand_in));
            let run = Run::new(limits, &[Node(left), Node(right)], incoming);
            let Some(cut) = run.cut_near(&self.forest, run.middle(), 1, true) else { continue };
            let (above, right_slot) = (Node(parent), slot.max(other_slot));
            let room = above.free() + above.cell(right_slot).footprint();
            if limits.is_long(cut.separator.len().max(above.key(right_slot).len()))
                || above.footprint(cut.separator.len(), CHILD_LEN) > room
            {
                continue;
            }

            let [new_left, new_right] = draft_parts(operation, &run, &cut)?;
            let mut above = NodeMut(parent.modify()?);
            above.remove(right_slot);
            above.insert(right_slot, &cut.separator, &encode_child(right.id()), false);
            left.replace(new_left);
            right.replace(new_right);
            return Ok(true);
        }
        Ok(false)
    }

    /// Moves the root's entries into a new only child, so that the root keeps its id.
    fn grow(&self, operation: &Operation<'_>, level: u8) -> Result<()> {
        let mut root = operation.latch(self.root)?;
        if !Node(&root).is_at(level) {
            return Ok(());
        }
        let (mut moved, mut new_root) = (operation.draft()?, operation.draft()?);
        moved.bytes_mut().copy_from_slice(&root);
        let child = encode_child(operation.allocate(moved)?.id());
        let item = Item { key: SplitKey::whole(&[]), value: &child, large: false };
        Frame::root(self.forest.limits, level + 1).build(new_root.bytes_mut(), [item]);
        root.replace(new_root);
        Ok(())
    }
}
