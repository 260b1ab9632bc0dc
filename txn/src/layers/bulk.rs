//! Making a whole index at once, without logging its entries.

use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Builder, Tree};
use tamarack_pager::LoosePages;

use crate::engine::Room;
use crate::{Database, Index, MAX_VALUE_LEN, Transaction};

/// About what an entry takes in a leaf besides its key and value.
const ENTRY_OVERHEAD: usize = 12;

/// An index in the making. Dropping it, or a crash, frees its pages.
#[derive(Debug)]
pub struct Bulk {
    builder: Builder,
    room: Room,
    db: Database,
}

/// One that has all its entries and no name yet.
#[derive(Debug)]
pub struct Unnamed {
    built: (Tree, LoosePages),
    db: Database,
}

impl Bulk {
    /// Starts an empty one.
    pub fn new(db: &Database) -> Self {
        Self { builder: db.engine().forest.builder(), room: Room::default(), db: db.clone() }
    }

    /// Keys must ascend.
    #[inline]
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.db.engine().check_open()?;
        if value.len() > MAX_VALUE_LEN {
            let message =
                format!("a value of {} bytes is over the limit of {MAX_VALUE_LEN}", value.len());
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        self.room.take(self.db.engine(), key.len() + value.len() + ENTRY_OVERHEAD)?;
        self.builder.push(key, value)
    }

    /// Writes the rest.
    pub fn finish(self) -> Result<Unnamed> {
        Ok(Unnamed { built: self.builder.finish()?, db: self.db })
    }

    /// Writes the rest, as a temporary index.
    pub fn finish_temporary(self) -> Result<Index> {
        let state = self.db.engine().temporary_index_of(self.builder.finish_scratch()?);
        Ok(Index::new(&self.db, state, &[]))
    }
}

impl Unnamed {
    /// Lists it under a name that no index has, and returns its id. Its entries survive a crash
    /// only after the next checkpoint, and snapshots can read it only once `txn` has committed.
    pub fn name(self, name: &str, txn: &Transaction) -> Result<u64> {
        if self.db.engine().member().is_some() {
            return self.copy_into(name, txn);
        }
        let (engine, mut claimed) = (self.db.engine(), Vec::new());
        let listed = self.db.list_new_index(name.as_bytes(), |id| {
            engine.set_awaiting_tree(id, true);
            claimed.push(id);
        });
        let adopted = listed.and_then(|id| engine.adopt(id, self.built).map(|()| id));
        claimed.into_iter().for_each(|id| engine.set_awaiting_tree(id, false));
        let index = engine.index(adopted?)?;
        txn.state().writes.reveals.push(Arc::clone(&index));
        Ok(index.id)
    }

    /// The other members of a group get only what is logged.
    fn copy_into(self, name: &str, txn: &Transaction) -> Result<u64> {
        let (engine, mut cursor) = (self.db.engine(), self.built.0.cursor());
        let index = Index::new(
            &self.db,
            engine.index(self.db.list_new_index(name.as_bytes(), |_| ())?)?,
            name.as_bytes(),
        );
        super::lock_whole(txn, &index)?;
        let writes = &mut txn.state().writes;
        cursor.first()?;
        while let Some((key, value)) = cursor.key().zip(cursor.value()?) {
            engine.make_room(writes, Some(value.len()))?;
            writes.write(index.state(), key.into(), Some(&value))?;
            cursor.move_next()?;
        }
        Ok(index.id())
    }
}
