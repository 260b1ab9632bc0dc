use std::sync::Arc;

use tamarack_base::{Error, Result};
use tamarack_btree::{Edit, Key};
use tamarack_log::Position;

use super::{Operation, Operations};
use crate::catalog::{REDO, UNDELIVERED};
use crate::engine::recovery::is_survivable;
use crate::engine::{Engine, IndexState};
use crate::write_set::WriteSet;

/// Turns one stream, chunk by chunk, back into writes.
pub(crate) struct Decoder<'a> {
    engine: &'a Engine,
    /// Where the commit is in the log, if it is being replayed.
    replayed_at: Option<Position>,
    /// Whether a value that cannot be made is passed over, so that the rest can be read.
    salvages: bool,
    index: Option<Arc<IndexState>>,
    /// Goes before each key.
    key_prefix: Option<[u8; 8]>,
    value_key: Option<Key>,
    operations: Operations,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(engine: &'a Engine, replayed_at: Option<Position>) -> Self {
        let operations = Operations::default();
        let salvages = replayed_at.is_some();
        Self {
            engine,
            replayed_at,
            salvages,
            index: None,
            key_prefix: None,
            value_key: None,
            operations,
        }
    }

    /// A member can try again, and has its last state to read meanwhile.
    pub(in crate::engine) fn of_group(engine: &'a Engine, at: Position) -> Self {
        Self { salvages: false, ..Self::new(engine, Some(at)) }
    }

    pub(crate) fn feed(&mut self, chunk: &[u8], writes: &mut WriteSet) -> Result<()> {
        let mut operations = std::mem::take(&mut self.operations);
        operations.feed(chunk, |operation| self.perform(operation, writes))?;
        self.operations = operations;
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.operations.is_complete() { Ok(()) } else { Err(self.malformed()) }
    }

    fn malformed(&self) -> Error {
        match self.replayed_at {
            Some(at) => self.engine.malformed_record(at),
            None => self.engine.pager().corrupt("a prepared transaction's writes make no sense"),
        }
    }

    fn perform(&mut self, operation: Operation<'_>, writes: &mut WriteSet) -> Result<()> {
        let engine = self.engine;
        let full_key = |key: &[u8]| -> Key {
            self.key_prefix.map_or_else(|| key.into(), |prefix| [&prefix, key].concat().into())
        };
        let mut edit = |index: &Arc<IndexState>, key: Key, edit: &Edit<'_>, is_new: bool| {
            if is_new {
                writes.write(index, key.clone(), None)?;
            }
            match writes.get(index.id, &key)? {
                Some(Some(old)) if engine.check_replayed(&old).is_err() => return Ok(()),
                _ => {}
            }
            match writes.edit(index, key.clone(), edit, |key| engine.find_locked(index, key.into()))
            {
                // One value should not keep people from the rest of their data.
                Err(error) if self.salvages && is_survivable(&error) => {
                    engine.give_up_replaying(&error);
                    writes.write_unreadable(index, key);
                    Ok(())
                }
                outcome => outcome,
            }
        };
        match (operation, &self.index, &self.value_key) {
            (Operation::UseIndex(id), ..) => {
                // Custom messages wait in a real index, in commit order, until they are delivered.
                let replayed_at = self.replayed_at.filter(|_| id == REDO);
                self.key_prefix = replayed_at.map(|at| at.get().to_be_bytes());
                self.index = Some(engine.index(replayed_at.map_or(id, |_| UNDELIVERED))?);
            }
            (Operation::Write { key, value }, Some(index), _) => {
                writes.write(index, full_key(key), value)?;
            }
            (Operation::Clear { deletes_index }, Some(index), _) => {
                writes.clear(index, deletes_index)
            }
            (Operation::NameValue { key, len, is_new }, Some(index), _) => {
                edit(index, full_key(key), &Edit::Resize(len), is_new)?;
                self.value_key = Some(full_key(key));
            }
            (Operation::Edit(change), Some(index), Some(key)) => {
                edit(index, key.clone(), &change, false)?;
            }
            (Operation::Appends(next), Some(index), _) if self.replayed_at.is_none() => {
                writes.expect_appends(index, next);
            }
            (Operation::Loaded(id), ..) => {
                // Its pages were not logged, but saved by a checkpoint before the commit.
                if self.replayed_at.is_some() && engine.find_or_make_index(id, false)?.is_none() {
                    let fault =
                        "it is older than its log, which tells of a bulk load that it lacks";
                    return Err(engine.pager().corrupt(fault));
                }
            }
            _ => return Err(self.malformed()),
        }
        Ok(())
    }
}
