//! Random work in one transaction, done to the database and to the model.

use std::rc::Rc;

use fastrand::Rng;
use tamarack::prelude::*;
use tamarack::{ErrorKind, Result, Transaction};

use crate::state::{Handles, Item, State};

pub(crate) struct Work<'a> {
    pub(crate) handles: &'a Handles,
    pub(crate) txn: &'a Transaction,
    pub(crate) rng: &'a mut Rng,
}

impl Work<'_> {
    pub(crate) fn some(&mut self, state: &mut State) -> Result<()> {
        for _ in 0..[1, 1, 3, 8, 30][self.rng.usize(..5)] {
            let which = self.rng.usize(..2);
            match self.rng.u8(..100) {
                0..30 => self.store(state, which),
                30..45 => self.delete(state, which),
                45..48 => self.run_of_keys(state, which),
                48..56 => self.edit(state, which),
                56 if self.rng.u8(..4) == 0 => {
                    state.entries[which].clear();
                    self.handles.indexes[which].clear(self.txn)
                }
                56..72 => self.store_item(state),
                72..78 => self.delete_item(state),
                78..86 => {
                    state.jobs.push(self.bytes().into());
                    self.handles.jobs.append_in(self.txn, state.jobs.last().unwrap()).map(drop)
                }
                86..89 if self.txn.nesting_level() < 3 => self.in_a_scope(state),
                89 => self.handles.compare(self.txn, state),
                _ => self.load(state, which),
            }?;
        }
        Ok(())
    }

    fn in_a_scope(&mut self, state: &mut State) -> Result<()> {
        let (scope, mut inner) = (self.txn.enter(), state.clone());
        self.some(&mut inner)?;
        match self.rng.bool() {
            true => scope.commit().map(|()| *state = inner),
            false => scope.rollback(),
        }
    }

    fn key(&mut self) -> Vec<u8> {
        let mut key = vec![b'k'; [0, 0, 0, 0, 0, 20, 45, 700][self.rng.usize(..8)]];
        key.extend((0..self.rng.usize(..4)).map(|_| [0, 1, b'k', 255][self.rng.usize(..4)]));
        key
    }

    /// From none to more than a log record holds. Half of them compress well.
    fn bytes(&mut self) -> Vec<u8> {
        let longest = match self.rng.u16(..400) {
            0 => 600 << 10,
            1..8 => 40 << 10,
            8..80 => 3000,
            _ => 120,
        };
        let mut bytes = vec![self.rng.u8(..); self.rng.usize(..longest)];
        if self.rng.bool() {
            self.rng.fill(&mut bytes);
        }
        bytes
    }

    fn load(&mut self, state: &State, which: usize) -> Result<()> {
        let key = self.key();
        let found = self.handles.indexes[which].load(self.txn, &key)?;
        assert!(found.as_deref() == state.entries[which].get(&key).map(|it| &it[..]), "a load");
        Ok(())
    }

    fn store(&mut self, state: &mut State, which: usize) -> Result<()> {
        let (key, value) = (self.key(), self.bytes());
        self.handles.indexes[which].store(self.txn, &key, &value)?;
        state.entries[which].insert(key, value.into());
        Ok(())
    }

    fn delete(&mut self, state: &mut State, which: usize) -> Result<()> {
        let key = self.key();
        let existed = self.handles.indexes[which].delete(self.txn, &key)?;
        assert_eq!(existed, state.entries[which].remove(&key).is_some());
        Ok(())
    }

    /// Enough neighbours to split or merge leaves.
    fn run_of_keys(&mut self, state: &mut State, which: usize) -> Result<()> {
        let (index, entries) = (&self.handles.indexes[which], &mut state.entries[which]);
        let (first, stores) = (self.rng.u16(512..1500), self.rng.u8(..5) < 3);
        let value: Rc<[u8]> = vec![self.rng.u8(..); self.rng.usize(..100)].into();
        for key in (first..first + self.rng.u16(..250)).map(|it| it.to_be_bytes().to_vec()) {
            if stores {
                index.store(self.txn, &key, &value)?;
                entries.insert(key, Rc::clone(&value));
            } else {
                assert_eq!(index.delete(self.txn, &key)?, entries.remove(&key).is_some());
            }
        }
        Ok(())
    }

    /// Few keys are edited, so that edits build on each other.
    fn edit(&mut self, state: &mut State, which: usize) -> Result<()> {
        let key = vec![b'k'; self.rng.usize(..3)];
        let mut value = state.entries[which].get(&key).map_or(Vec::new(), |it| it.to_vec());
        let mut accessor = self.handles.indexes[which].accessor(self.txn, &key);
        let offset = self.rng.usize(..value.len().min(400 << 10) + 5000);
        if self.rng.u8(..4) == 0 {
            accessor.set_length(offset as u64)?;
            value.resize(offset, 0);
        } else {
            let bytes = [&b"!"[..], &self.bytes()].concat();
            accessor.write_at(offset as u64, &bytes)?;
            value.resize(value.len().max(offset + bytes.len()), 0);
            value[offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        state.entries[which].insert(key, value.into());
        Ok(())
    }

    fn store_item(&mut self, state: &mut State) -> Result<()> {
        let (id, name) = (self.rng.i64(-60..60), format!("item {}", self.rng.u8(..)));
        let item = Item {
            id,
            name,
            shelf: self.rng.choice(0..6).filter(|&it| it < 5),
            body: self.bytes(),
        };
        let clashes = state.items.values().any(|other| other.name == item.name && other.id != id);
        match self.handles.items.store(self.txn, &item) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => assert!(clashes),
            Err(error) => return Err(error),
            Ok(()) => {
                assert!(!clashes);
                state.items.insert(id, item.into());
            }
        }
        Ok(())
    }

    fn delete_item(&mut self, state: &mut State) -> Result<()> {
        let id = self.rng.i64(-60..60);
        assert_eq!(self.handles.items.try_delete(self.txn, id)?, state.items.remove(&id).is_some());
        Ok(())
    }
}
