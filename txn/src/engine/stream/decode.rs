use std::sync::Arc;

use tamarack_base::{Error, Result};
use tamarack_btree::{Edit, Key};
use tamarack_log::Position;

use super::{
    CLEAR, DELETE, DELETE_INDEX, EXTENT, NEW_VALUE, RESIZE_VALUE, STORE, USE_INDEX, ZEROS,
};
use crate::catalog::{REDO, UNDELIVERED};
use crate::engine::recovery::is_survivable;
use crate::engine::{Engine, IndexId, IndexState};
use crate::varint::take;
use crate::write_set::WriteSet;

enum Operation<'a> {
    UseIndex(IndexId),
    Write { key: &'a [u8], value: Option<&'a [u8]> },
    Clear { deletes_index: bool },
    NameValue { key: &'a [u8], len: u64, is_new: bool },
    Edit(Edit<'a>),
}

impl<'a> Operation<'a> {
    /// Takes the first operation off `stream`. `None` if it is cut short or is not one.
    fn decode(stream: &mut &'a [u8]) -> Option<Self> {
        let bytes = |stream: &mut &'a [u8], len: u64| stream.split_off(..len.try_into().ok()?);
        let tag = *stream.split_off_first()?;
        if let CLEAR | DELETE_INDEX = tag {
            return Some(Self::Clear { deletes_index: tag == DELETE_INDEX });
        }
        let first = take(stream)?;
        let second = if let USE_INDEX | DELETE = tag { 0 } else { take(stream)? };
        Some(match tag {
            USE_INDEX => Self::UseIndex(first),
            STORE => {
                Self::Write { key: bytes(stream, first)?, value: Some(bytes(stream, second)?) }
            }
            DELETE => Self::Write { key: bytes(stream, first)?, value: None },
            NEW_VALUE | RESIZE_VALUE => Self::NameValue {
                key: bytes(stream, first)?,
                len: second,
                is_new: tag == NEW_VALUE,
            },
            EXTENT => Self::Edit(Edit::Write(first, bytes(stream, second)?)),
            ZEROS => Self::Edit(Edit::Clear(first..first.checked_add(second)?)),
            _ => return None,
        })
    }
}

/// Turns one stream, chunk by chunk, back into writes.
pub(crate) struct Decoder<'a> {
    engine: &'a Engine,
    /// Where the commit is in the log, if it is being replayed.
    replayed_at: Option<Position>,
    index: Option<Arc<IndexState>>,
    /// Goes before each key.
    key_prefix: Option<[u8; 8]>,
    value_key: Option<Key>,
    /// The start of an operation that goes on in the next chunk.
    unread: Vec<u8>,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(engine: &'a Engine, replayed_at: Option<Position>) -> Self {
        let unread = Vec::new();
        Self { engine, replayed_at, index: None, key_prefix: None, value_key: None, unread }
    }

    pub(crate) fn feed(&mut self, chunk: &[u8], writes: &mut WriteSet) -> Result<()> {
        let mut joined = std::mem::take(&mut self.unread);
        let mut unread = chunk;
        if !joined.is_empty() {
            joined.extend_from_slice(chunk);
            unread = &joined;
        }
        let mut ahead = unread;
        while let Some(operation) = Operation::decode(&mut ahead) {
            unread = ahead;
            self.perform(operation, writes)?;
        }
        self.unread = unread.into();
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.unread.is_empty() { Ok(()) } else { Err(self.malformed()) }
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
                Err(error) if self.replayed_at.is_some() && is_survivable(&error) => {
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
            _ => return Err(self.malformed()),
        }
        Ok(())
    }
}
