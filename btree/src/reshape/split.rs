//! Making room in a full node, by splitting it if it cannot shed.

use tamarack_base::Result;
use tamarack_pager::{LoosePages, Operation};

use super::run::{Incoming, Run};
use super::{Trend, neighbours};
use crate::node::{CHILD_LEN, Frame, Item, Node, NodeMut, SplitKey, encode_child};
use crate::{Key, Seek, Tree};

/// What does not fit.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// A value of this length in the key's leaf, and whether the next is likely to follow it.
    Value { len: usize, ascends: bool },
    /// A separator of this length, in the node at this level on the way to the key.
    Separator { level: u8, len: usize },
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
            Need::Value { .. } => 0,
            Need::Separator { level, .. } => level,
        };
        let parent_level = level.checked_add(1).ok_or_else(|| self.misplaced(self.root))?;
        let Some((mut parent, slot)) = self.latch_parent(operation, key, parent_level)? else {
            return self.grow(operation, level);
        };
        for other in neighbours(Node(&parent), slot).into_iter().flatten() {
            self.prefetch_header_and_fences(Node(&parent).child(other));
        }
        let mut child = self.latch_child(operation, &parent, slot)?;
        let node = Node(&child);
        node.prefetch_edges();
        // Splitting a node that damage has put on the wrong path would never make room.
        if !self.may_cover(node, key) {
            return Err(self.misplaced(child.id()));
        }
        let stand_in = self.forest.mock_stored_key(key);
        let (incoming, position) = match need {
            Need::Value { len, .. } => match self.incoming(node, key, len)? {
                Some(incoming) => (Some(incoming), incoming.index + usize::from(!incoming.is_new)),
                None => return Ok(()),
            },
            Need::Separator { len, .. } if node.footprint(len, CHILD_LEN) <= node.free() => {
                return Ok(());
            }
            Need::Separator { .. } => (None, self.child_slot(node, Seek::At(key))? + 1),
        };

        let trend = match need {
            Need::Value { ascends: true, .. } => Trend::Ascending,
            _ => Trend::of(node, position),
        };
        if let Some(incoming) = incoming
            && self.shed(
                operation,
                (&mut parent, slot),
                &mut child,
                (incoming, &stand_in),
                trend,
            )?
        {
            return Ok(());
        }

        Node(&child).prefetch_all();
        let run =
            Run::new(self.forest.limits, &[Node(&child)], incoming.map(|it| (it, &*stand_in)));
        let wanted = match trend {
            Trend::Ascending => run.len().saturating_sub(1).min(position + 1),
            Trend::Descending => 1,
            Trend::None => run.middle(),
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
        let [left, right] = run.draft_parts(operation, &cut)?;
        let right = self.allocate_node(operation, right)?;
        let mut above = match parent.modify() {
            Ok(bytes) => NodeMut(bytes),
            Err(error) => {
                self.free_node(right);
                return Err(error);
            }
        };
        above.insert(slot + 1, &cut.separator, &encode_child(right.id()), false);
        if is_long {
            above.mark_long_keys();
        }
        child.replace(left);
        key_pages.iter_mut().for_each(|pages| self.attach(operation, pages));
        Ok(())
    }

    /// Whether `key` lies between the fences, as far as their inline parts tell.
    fn may_cover(&self, node: Node<'_>, key: &[u8]) -> bool {
        let inline_len = |key: &[u8]| key.len().min(self.forest.limits.inline_key);
        let (start, lower) = (&key[..inline_len(key)], node.lower());
        let is_below = |upper: &[u8]| start <= &upper[..inline_len(upper)] && start != upper;
        start >= &lower[..inline_len(lower)] && node.upper().is_none_or(is_below)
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

    /// Moves the root's entries into a new only child, so that the root keeps its id.
    fn grow(&self, operation: &Operation<'_>, level: u8) -> Result<()> {
        let mut root = operation.latch(self.root)?;
        if !Node(&root).is_at(level) {
            return Ok(());
        }
        let (mut moved, mut new_root) = (operation.draft()?, operation.draft()?);
        moved.bytes_mut().copy_from_slice(&root);
        let child = encode_child(self.allocate_node(operation, moved)?.id());
        let item = Item { key: SplitKey::whole(&[]), value: &child, large: false };
        Frame::root(self.forest.limits, level + 1).build(new_root.bytes_mut(), [item]);
        root.replace(new_root);
        Ok(())
    }
}
