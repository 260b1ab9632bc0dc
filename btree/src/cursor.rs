//! A position in a tree that writers may be changing.

use tamarack_base::Result;

use crate::{Key, Leaf, Seek, Stored, Tree, Value};

/// Moves through a tree in either direction, and sees each change made before a move.
///
/// It holds no latch: it keeps its key, and seeks again if its leaf has changed. Each move returns
/// whether it found an entry. If not, or if a step fails, the cursor is nowhere until the next seek.
#[derive(Debug)]
pub struct Cursor {
    tree: Tree,
    at: Option<Position>,
}

#[derive(Debug)]
struct Position {
    leaf: Leaf,
    slot: usize,
    key: Key,
}

impl Tree {
    /// A cursor that is nowhere yet.
    pub fn cursor(&self) -> Cursor {
        Cursor { tree: self.clone(), at: None }
    }
}

impl Cursor {
    /// Moves to the first entry.
    pub fn first(&mut self) -> Result<bool> {
        self.seek(&[])
    }

    /// Moves to the last entry.
    pub fn last(&mut self) -> Result<bool> {
        self.land_before(self.tree.covering_leaf(Seek::Last)?, None)
    }

    /// Moves to the first entry at or after `key`.
    pub fn seek(&mut self, key: &[u8]) -> Result<bool> {
        let mut leaf = self.tree.covering_leaf(Seek::At(key))?;
        let mut slot = leaf.rank(key);
        while slot == leaf.len() {
            let Some(next) = self.tree.next_leaf(&leaf, true)? else { return Ok(self.land(None)) };
            // The next leaf may have taken over some of this one's keys since.
            slot = next.rank(leaf.upper().unwrap_or_default());
            leaf = next;
        }
        Ok(self.land(Some((leaf, slot))))
    }

    /// Moves to the last entry before `key`.
    pub fn seek_before(&mut self, key: &[u8]) -> Result<bool> {
        self.land_before(self.tree.covering_leaf(Seek::Before(key))?, Some(key))
    }

    /// Moves to the next entry.
    pub fn move_next(&mut self) -> Result<bool> {
        self.step(true)
    }

    /// Moves to the previous entry.
    pub fn move_previous(&mut self) -> Result<bool> {
        self.step(false)
    }

    /// The key that it is at.
    pub fn key(&self) -> Option<&[u8]> {
        self.at.as_ref().map(|at| &*at.key)
    }

    /// That key's value now. `None` if the cursor is nowhere or the key has been removed.
    pub fn value(&self) -> Result<Option<Value>> {
        let Some(at) = &self.at else { return Ok(None) };
        match at.leaf.value(at.slot) {
            Stored::Small(value) if self.tree.is_current(&at.leaf) => Ok(Some(value)),
            _ => self.tree.get(&at.key),
        }
    }

    /// The same, without reading a large one.
    pub fn stored(&self) -> Result<Option<Stored>> {
        match &self.at {
            Some(at) if self.tree.is_current(&at.leaf) => Ok(Some(at.leaf.value(at.slot))),
            Some(at) => Ok(self.tree.lookup(&at.key)?.value),
            None => Ok(None),
        }
    }

    fn land_before(&mut self, mut leaf: Leaf, key: Option<&[u8]>) -> Result<bool> {
        let mut below = key.map_or(leaf.len(), |key| leaf.rank(key));
        while below == 0 {
            let Some(next) = self.tree.next_leaf(&leaf, false)? else { return Ok(self.land(None)) };
            below = next.rank(leaf.lower());
            leaf = next;
        }
        Ok(self.land(Some((leaf, below - 1))))
    }

    fn step(&mut self, forward: bool) -> Result<bool> {
        let Some(Position { leaf, slot, key }) = self.at.take() else { return Ok(false) };
        let beside = slot.checked_add_signed(if forward { 1 } else { -1 });
        let moved = match beside.filter(|&slot| slot < leaf.len() && self.tree.is_current(&leaf)) {
            Some(slot) => self.land(Some((leaf, slot))),
            None if forward => self.seek(&Key::after(&key))?,
            None => self.seek_before(&key)?,
        };
        // In a damaged tree, going on could mean going in circles.
        if self.at.take_if(|at| if forward { at.key <= key } else { at.key >= key }).is_some() {
            return Err(self
                .tree
                .forest
                .pager
                .corrupt(format_args!("keys are out of order at {key:?}")));
        }
        Ok(moved)
    }

    fn land(&mut self, place: Option<(Leaf, usize)>) -> bool {
        self.at = place.map(|(leaf, slot)| Position { key: leaf.key(slot), leaf, slot });
        self.at.is_some()
    }
}
