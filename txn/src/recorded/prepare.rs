//! Two-phase commit.

use std::mem;

use serde_bytes::Bytes;
use tamarack_base::{Error, ErrorKind, Result};

use super::handlers::check_message;
use super::{Kind, Recorded, record_key};
use crate::catalog::RECORDS;
use crate::index_id::is_temporary;
use crate::link::Link;
use crate::link::calls::{Call, HandlerCall};
use crate::locks::Locker;
use crate::transaction::State;
use crate::write_set::WriteSet;
use crate::{Database, Durability, Transaction, varint};

/// The locks in one record take about this many bytes.
const LOCKS_LEN: usize = 64 << 10;

/// Prepares transactions for one [`PrepareHandler`](crate::PrepareHandler), as the first phase of
/// a commit that spans several databases.
///
/// A prepared transaction ends only by `commit` or `rollback`. If it is dropped, or the database
/// stops, it is *in doubt*: it keeps its locks until the handler, or whoever
/// [takes](Database::take_prepared) it, decides.
///
/// ```
/// # use tamarack_txn::{Config, Database, Prepared};
/// let config = Config::in_memory().prepare_handler("orders", |prepared: Prepared| {
///     // Ask the coordinator that `prepared.message()` names. This one always gives up.
///     prepared.into_transaction().rollback()
/// });
/// let db = Database::open(config)?;
///
/// let txn = db.begin();
/// db.open_index("stock")?.store(&txn, "apple", "2")?;
/// db.prepare_writer("orders")?.prepare(&txn, "order 17")?;
/// txn.commit()?; // once every participant has prepared
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PrepareWriter {
    db: Database,
    name: String,
}

/// A transaction that was in doubt, as it was when it was prepared.
#[derive(Debug)]
#[must_use = "it stays in doubt, with its locks, unless it is committed or rolled back"]
pub struct Prepared {
    pub(super) transaction: Transaction,
    pub(super) header: Header,
}

#[derive(Debug)]
pub(super) struct Header {
    pub(super) handler: String,
    message: Vec<u8>,
    is_committed: bool,
    pub(super) recorded: Recorded,
}

impl Header {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![self.is_committed.into()];
        varint::put(&mut bytes, self.recorded.undo_messages);
        varint::put(&mut bytes, self.recorded.redo_messages);
        varint::put_bytes(&mut bytes, self.handler.as_bytes());
        varint::put_bytes(&mut bytes, &self.message);
        bytes
    }

    pub(super) fn decode(mut bytes: &[u8]) -> Option<Self> {
        let is_committed = *bytes.split_off_first()? != 0;
        let (undo_messages, redo_messages) = (varint::take(&mut bytes)?, varint::take(&mut bytes)?);
        let handler = str::from_utf8(varint::take_bytes(&mut bytes)?).ok()?.into();
        let recorded = Recorded { undo_messages, redo_messages, is_prepared: true };
        Some(Self {
            handler,
            message: varint::take_bytes(&mut bytes)?.into(),
            is_committed,
            recorded,
        })
    }
}

impl Prepared {
    pub(crate) fn new(
        transaction: Transaction,
        handler: String,
        message: Vec<u8>,
        is_committed: bool,
    ) -> Self {
        Self {
            transaction,
            header: Header { handler, message, is_committed, recorded: Recorded::default() },
        }
    }

    pub(crate) fn id(&self) -> u64 {
        self.transaction.id()
    }

    /// The name of the handler that it was prepared for.
    pub fn handler(&self) -> &str {
        &self.header.handler
    }

    /// The message that it was prepared with.
    pub fn message(&self) -> &[u8] {
        &self.header.message
    }

    /// Whether it came from [`prepare_commit`](PrepareWriter::prepare_commit), so that its work
    /// stands and only the reminder is left.
    pub fn is_committed(&self) -> bool {
        self.header.is_committed
    }

    /// The transaction, to commit or roll back. Its durability is `Sync`.
    pub fn into_transaction(self) -> Transaction {
        self.transaction
    }
}

impl PrepareWriter {
    /// Stores the transaction's writes and exclusive locks, as durably as its commit would be, and
    /// frees its other locks. Nothing becomes visible. More work may follow, but is lost if the
    /// transaction falls into doubt. Writes to temporary indexes are too.
    ///
    /// It refuses a transaction that is prepared already, `NoRedo`, in a scope, or run by
    /// [`transact`](Database::transact).
    pub fn prepare(&self, txn: &Transaction, message: impl AsRef<[u8]>) -> Result<()> {
        if let Some(link) = self.db.link() {
            return self.prepare_remotely(link, txn, message.as_ref(), false);
        }
        let (db, engine, mut records) = (&self.db, self.db.engine(), WriteSet::default());
        self.check(txn, message.as_ref())?;
        let state = &mut *txn.state();
        check_state(state)?;
        let recorded = Recorded { is_prepared: true, ..state.recorded };
        self.add_header(&mut records, txn, message.as_ref(), (false, recorded))?;

        engine.check_committable(&state.writes)?;
        let mut count = 0;
        let mut add = |kind: Kind, bytes: &[u8]| {
            count += 1;
            db.add_record(&mut records, RECORDS, &record_key(txn.id(), kind, count), Some(bytes))
        };
        encode_locks(&state.locker, |bytes| add(Kind::Locks, bytes))?;
        engine.encode_writes(&state.writes, |chunk, _| add(Kind::Writes, chunk))?;
        engine.commit(records, txn.mandate()).inspect_err(|error| {
            state.failure = Some(error.clone()).filter(|it| it.kind() == ErrorKind::OutcomeUnknown);
        })?;
        state.recorded = recorded;
        state.locker.keep_only_exclusive(&engine.locks);
        Ok(())
    }

    /// For the coordinator: commits the work so far and frees its locks, and in the same step
    /// stores `message` as a reminder, which either `commit` or `rollback` removes.
    ///
    /// It refuses what [`prepare`](PrepareWriter::prepare) does, and a transaction with an open
    /// scan or cursor. After another error the transaction can only be rolled back.
    pub fn prepare_commit(&self, txn: &Transaction, message: impl AsRef<[u8]>) -> Result<()> {
        if let Some(link) = self.db.link() {
            return self.prepare_remotely(link, txn, message.as_ref(), true);
        }
        self.check(txn, message.as_ref())?;
        let state = &mut *txn.state();
        check_state(state)?;
        if state.writes.is_pinned() {
            return refuse("it has an open scan or cursor");
        }
        let recorded = Recorded { is_prepared: true, ..Recorded::default() };
        let mut writes = mem::take(&mut state.writes);
        self.db
            .erase_records(txn.id(), &mut writes)
            .and_then(|()| self.add_header(&mut writes, txn, message.as_ref(), (true, recorded)))
            .and_then(|()| self.db.commit_writes(writes, txn.mandate()))
            .inspect_err(|error| state.failure = Some(error.clone()))?;
        state.recorded = recorded;
        state.locker.release_all(&self.db.engine().locks);
        Ok(())
    }

    fn prepare_remotely(
        &self,
        link: &Link,
        txn: &Transaction,
        message: &[u8],
        commits: bool,
    ) -> Result<()> {
        let call = Call::OnHandler(
            &self.name,
            HandlerCall::Prepare { message: Bytes::new(message), commits },
        );
        let outcome = link.record(txn, &call);
        txn.state().recorded.is_prepared |=
            outcome.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::OutcomeUnknown);
        outcome
    }

    fn check(&self, txn: &Transaction, message: &[u8]) -> Result<()> {
        self.db.engine().check_open()?;
        self.db.check_same(txn.database())?;
        txn.check_leading(RECORDS)?;
        check_message(message)?;
        match txn.durability() {
            Durability::NoRedo => refuse("its durability is `NoRedo`"),
            _ if txn.nesting_level() > 0 => refuse("a scope is open"),
            _ => Ok(()),
        }
    }

    fn add_header(
        &self,
        writes: &mut WriteSet,
        txn: &Transaction,
        message: &[u8],
        (is_committed, recorded): (bool, Recorded),
    ) -> Result<()> {
        let header =
            Header { handler: self.name.clone(), message: message.into(), is_committed, recorded };
        let key = record_key(txn.id(), Kind::Header, 0);
        self.db.add_record(writes, RECORDS, &key, Some(&header.encode()))
    }
}

fn refuse(reason: &str) -> Result<()> {
    Err(Error::new(ErrorKind::InvalidState, format!("cannot prepare the transaction: {reason}")))
}

fn check_state(state: &State) -> Result<()> {
    match state {
        _ if state.recorded.is_prepared => refuse("it is prepared already"),
        _ if state.is_managed => refuse("`transact` decides its fate; use `begin`"),
        _ => state.check_usable(),
    }
}

/// Each is an index id, a low key and a high key. An empty high key is none.
fn encode_locks(locker: &Locker, mut emit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let mut bytes = Vec::new();
    for (index, span) in locker.exclusive().filter(|(index, _)| !is_temporary(*index)) {
        if bytes.len() >= LOCKS_LEN {
            emit(&mem::take(&mut bytes))?;
        }
        varint::put(&mut bytes, index);
        varint::put_bytes(&mut bytes, &span.low);
        varint::put_bytes(&mut bytes, span.high.as_deref().unwrap_or_default());
    }
    emit(&bytes)
}

impl Database {
    /// A writer that prepares transactions for the [handler](crate::Config::prepare_handler) with
    /// this name.
    pub fn prepare_writer(&self, name: &str) -> Result<PrepareWriter> {
        match self.link() {
            Some(link) => link.ask(None, &Call::OnHandler(name, HandlerCall::Find(true)))?,
            None => drop(self.engine().config.handlers.prepare(name)?),
        }
        Ok(PrepareWriter { db: self.clone(), name: name.into() })
    }
}
