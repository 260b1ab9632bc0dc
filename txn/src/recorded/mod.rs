//! What a transaction has to store before it ends: that it is prepared, and its undo messages.
//!
//! The log is trimmed and a write set is private, so these *records* are committed at once to a
//! hidden index, under the transaction's id. Its commit deletes them in the same step. Whatever an
//! opening finds there belongs to a transaction that did not finish.

mod custom;
mod handlers;
mod prepare;
mod resume;

use std::ops::RangeInclusive;

pub use custom::CustomWriter;
pub(crate) use handlers::Handlers;
pub use handlers::{CustomHandler, MAX_MESSAGE_LEN, PrepareHandler};
pub use prepare::{PrepareWriter, Prepared};
use tamarack_base::{Error, Result};
use tamarack_btree::Key;

use crate::catalog::RECORDS;
use crate::engine::Mandate;
use crate::index_id::IndexId;
use crate::locks::Owner;
use crate::write_set::WriteSet;
use crate::{Database, View};

/// What a transaction has recorded.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Recorded {
    /// The number of its next undo message.
    pub(crate) undo_messages: u64,
    /// These are in its write set.
    redo_messages: u64,
    pub(crate) is_prepared: bool,
}

impl Recorded {
    #[inline]
    pub(crate) fn is_any(&self) -> bool {
        self.is_prepared || self.undo_messages > 0
    }
}

#[derive(Clone, Copy)]
enum Kind {
    /// The handler and message of a prepared transaction.
    Header,
    /// Some of its exclusive locks.
    Locks,
    /// A chunk of its writes.
    Writes,
    Undo,
}

type RecordKey = [u8; 17];

fn record_key(owner: Owner, kind: Kind, number: u64) -> RecordKey {
    let mut key = [kind as u8; 17];
    key[..8].copy_from_slice(&owner.to_be_bytes());
    key[9..].copy_from_slice(&number.to_be_bytes());
    key
}

fn records_from(owner: Owner, kind: Kind, first: u64) -> RangeInclusive<RecordKey> {
    record_key(owner, kind, first)..=record_key(owner, kind, u64::MAX)
}

impl Database {
    /// Adds a write to one of the engine's indexes. No lock is needed: the key has one user.
    fn add_record(
        &self,
        writes: &mut WriteSet,
        index: IndexId,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        self.engine().make_room(writes, value.map(<[u8]>::len))?;
        writes.write(&self.engine().index(index)?, Key::from(key), value)
    }

    fn commit_record(
        &self,
        (index, key): (IndexId, &[u8]),
        value: Option<&[u8]>,
        mandate: Mandate<'_>,
    ) -> Result<()> {
        let mut writes = WriteSet::default();
        self.add_record(&mut writes, index, key, value)?;
        self.engine().commit(writes, mandate)
    }

    /// Adds to `writes` the deletion of all that `owner` has recorded.
    pub(crate) fn erase_records(&self, owner: Owner, writes: &mut WriteSet) -> Result<()> {
        let all = record_key(owner, Kind::Header, 0)..=record_key(owner, Kind::Undo, u64::MAX);
        let mut keys = self.own_index(RECORDS)?.keys(None, all);
        keys.try_for_each(|key| self.add_record(writes, RECORDS, &key?, None))
    }

    /// Makes a prepared transaction an ordinary one, which a crash rolls back.
    pub(crate) fn unprepare(&self, owner: Owner, mandate: Mandate<'_>) -> Result<()> {
        let mut writes = WriteSet::default();
        let prepared = record_key(owner, Kind::Header, 0)..record_key(owner, Kind::Undo, 0);
        for key in self.own_index(RECORDS)?.keys(None, prepared) {
            self.add_record(&mut writes, RECORDS, &key?, None)?;
        }
        self.engine().commit(writes, mandate)
    }

    fn malformed_records(&self) -> Error {
        self.engine().pager().corrupt("the records of an unfinished transaction make no sense")
    }
}
