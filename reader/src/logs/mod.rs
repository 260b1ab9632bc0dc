//! Logs that are kept in a database, each in an index that is keyed by sequence number.

mod buffered;
mod catalog;
mod cursor;
mod search;
mod settings;
mod trimming;
mod value;

use std::fmt;
use std::sync::Arc;

pub use buffered::{BufferedWriter, Compression, WriterOptions};
pub use catalog::{Logs, MAX_LOG_NAME_LEN};
use serde_bytes::Bytes;
pub use settings::Retention;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::link::{Link, malformed};
use tamarack_txn::internal::{Appended, Sequenced, atomically};
use tamarack_txn::{Database, Index, Transaction};
pub use value::{AsRecord, MAX_PAYLOAD_LEN, MAX_RECORD_KEY_LEN, NewRecord};

use crate::remote::{Call, CursorCall, LogCall, open_cursor};
use crate::{LogCursor, LogSource, Lsn, Request};

/// A sequence of records in a database, which grows at its tail and is trimmed at its start. It is
/// shared between threads by cloning. [`Logs`] opens them.
///
/// Appenders do not wait for each other. Readers get a record only once it is durable: if its commit
/// did not sync, they do.
#[derive(Clone)]
pub struct Log(Arc<Parts>);

struct Parts {
    name: String,
    db: Database,
    /// That of its index.
    id: u64,
    /// Its records and the settings of all logs. A client has neither, and asks its server.
    local: Option<(Sequenced, Index)>,
}

/// Tells the sequence number of an append in a transaction.
#[derive(Clone, Debug)]
pub struct Receipt(Appended);

impl Receipt {
    /// `None` until the transaction has committed, and for good if the append was rolled back.
    pub fn lsn(&self) -> Option<Lsn> {
        self.0.lsn().map(Lsn::from)
    }
}

impl Log {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The database that it is in.
    pub fn database(&self) -> &Database {
        &self.0.db
    }

    /// Appends a record and commits, with the database's default durability.
    #[expect(clippy::needless_pass_by_value, reason = "a record or a string needs no `&`")]
    pub fn append(&self, record: impl AsRecord) -> Result<Lsn> {
        let value = record.as_record().check().map(|()| record.as_record().encode())?;
        let lsn = match self.link() {
            Some(link) => {
                link.change(None, &self.call(LogCall::Append(Bytes::new(&value), None)))?
            }
            None => self.append_value(None, &value)?.lsn(),
        };
        lsn.map(Lsn::from).ok_or_else(|| malformed("a committed record has no number"))
    }

    /// Appends a record if and when `txn` commits. Its records in one log are consecutive.
    #[expect(clippy::needless_pass_by_value, reason = "a record or a string needs no `&`")]
    pub fn append_in(&self, txn: &Transaction, record: impl AsRecord) -> Result<Receipt> {
        record.as_record().check()?;
        self.append_value(Some(txn), &record.as_record().encode()).map(Receipt)
    }

    fn append_value(&self, txn: Option<&Transaction>, value: &[u8]) -> Result<Appended> {
        let appended = atomically(self.database(), txn, |txn| match self.link() {
            Some(link) => link
                .append(txn, |number| self.call(LogCall::Append(Bytes::new(value), Some(number)))),
            None => self.records().append(txn, value),
        });
        appended.map_err(|error| self.explain(error))
    }

    /// For a value from a client.
    pub(crate) fn append_received(
        &self,
        txn: Option<&Transaction>,
        value: &[u8],
    ) -> Result<Appended> {
        let record = NewRecord::decode(value).ok_or_else(|| malformed("it is no record"))?;
        // A batch has room for the longest record, and its keys.
        let beyond =
            if record.is_batch { crate::batch::MAX_MEMBERS_LEN - MAX_PAYLOAD_LEN } else { 0 };
        NewRecord { payload: &record.payload[beyond.min(record.payload.len())..], ..record }
            .check()?;
        self.append_value(txn, value)
    }

    /// The number of the last record that has been committed, even if that has been trimmed, or
    /// [`Lsn::ZERO`].
    pub fn tail(&self) -> Result<Lsn> {
        if let Some(tail) = self.ask(LogCall::Tail) {
            return tail;
        }
        Ok(Lsn::from(self.records().end().map_err(|error| self.explain(error))?.lsn - 1))
    }

    /// The first number that has not been trimmed. It need not be that of a record.
    pub fn oldest(&self) -> Result<Lsn> {
        if let Some(oldest) = self.ask(LogCall::Oldest) {
            return oldest;
        }
        let trim_point = self.trim_point(&self.database().begin_read())?;
        self.tail().map(|_| Lsn::from(trim_point).next())
    }

    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    fn local(&self) -> &(Sequenced, Index) {
        self.0.local.as_ref().expect("a client's calls have gone to its server")
    }

    fn records(&self) -> &Sequenced {
        &self.local().0
    }

    fn settings(&self) -> &Index {
        &self.local().1
    }

    fn link(&self) -> Option<&Arc<Link>> {
        Link::of(self.database())
    }

    fn call<'a>(&'a self, call: LogCall<'a>) -> Call<'a> {
        Call::OnLog(self.name(), self.id(), call)
    }

    /// The server's answer, for a client.
    fn ask(&self, call: LogCall<'_>) -> Option<Result<Lsn>> {
        self.link().map(|link| link.ask::<u64>(None, &self.call(call)).map(Lsn::from))
    }

    fn index(&self) -> &Index {
        self.records().index()
    }

    /// The last record that readers may have, after a sync if that gives them more.
    fn last_readable(&self) -> Result<u64> {
        let records = self.records();
        records.readable(records.readable(0).map_err(|error| self.explain(error))? + 1)
    }

    #[cold]
    fn explain(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::NotFound if self.link().is_none() && self.is_deleted() => {
                catalog::deleted(self.name())
            }
            _ => error,
        }
    }

    fn is_deleted(&self) -> bool {
        self.records().end().is_err_and(|error| error.kind() == ErrorKind::NotFound)
    }

    #[cold]
    fn damaged(&self, fault: impl fmt::Display) -> Error {
        Error::corrupt(format_args!("log {:?}", self.name()), fault)
    }

    /// `None` for a tombstone.
    #[inline]
    fn decode<'v>(&self, lsn: u64, value: &'v [u8]) -> Result<Option<NewRecord<'v>>> {
        match NewRecord::decode(value) {
            None if !value.is_empty() => {
                Err(self.damaged(format_args!("record {} makes no sense", Lsn::from(lsn))))
            }
            record => Ok(record),
        }
    }
}

impl LogSource for Log {
    fn name(&self) -> &str {
        Log::name(self)
    }

    fn tail(&self) -> Result<Lsn> {
        Log::tail(self)
    }

    fn oldest(&self) -> Result<Lsn> {
        Log::oldest(self)
    }

    fn copies(&self) -> usize {
        self.link().map_or(1, |link| link.copies())
    }

    fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>> {
        if let Some(link) = self.link() {
            return open_cursor((self.database(), link), request, |sent| {
                CursorCall::OpenLog(self.name(), self.id(), sent)
            });
        }
        self.tail().map(|_| Box::new(cursor::Cursor::new(self, request)) as _)
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Log").field(&self.name()).finish()
    }
}
