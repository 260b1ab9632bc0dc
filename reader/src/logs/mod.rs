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
pub use settings::Retention;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::{Appended, Sequenced, atomically};
use tamarack_txn::{Database, Index, Transaction};
pub use value::{AsRecord, MAX_PAYLOAD_LEN, MAX_RECORD_KEY_LEN, NewRecord};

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
    records: Sequenced,
    settings: Index,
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
        self.0.records.database()
    }

    /// Appends a record and commits, with the database's default durability.
    #[expect(clippy::needless_pass_by_value, reason = "a record or a string needs no `&`")]
    pub fn append(&self, record: impl AsRecord) -> Result<Lsn> {
        let receipt = self.append_within(None, record.as_record())?;
        Ok(receipt.lsn().expect("it has been committed"))
    }

    /// Appends a record if and when `txn` commits. Its records in one log are consecutive.
    #[expect(clippy::needless_pass_by_value, reason = "a record or a string needs no `&`")]
    pub fn append_in(&self, txn: &Transaction, record: impl AsRecord) -> Result<Receipt> {
        self.append_within(Some(txn), record.as_record())
    }

    fn append_within(&self, txn: Option<&Transaction>, record: NewRecord<'_>) -> Result<Receipt> {
        record.check()?;
        let appended =
            atomically(self.database(), txn, |txn| self.0.records.append(txn, &record.encode()));
        appended.map(Receipt).map_err(|error| self.explain(error))
    }

    /// The number of the last record that has been committed, even if that has been trimmed, or
    /// [`Lsn::ZERO`].
    pub fn tail(&self) -> Result<Lsn> {
        Ok(Lsn::from(self.0.records.end().map_err(|error| self.explain(error))?.lsn - 1))
    }

    /// The first number that has not been trimmed. It need not be that of a record.
    pub fn oldest(&self) -> Result<Lsn> {
        let trim_point = self.trim_point(&self.database().begin_read())?;
        self.tail().map(|_| Lsn::from(trim_point).next())
    }

    fn index(&self) -> &Index {
        self.0.records.index()
    }

    /// The last record that readers may have, after a sync if that gives them more.
    fn last_readable(&self) -> Result<u64> {
        let records = &self.0.records;
        records.readable(records.readable(0).map_err(|error| self.explain(error))? + 1)
    }

    #[cold]
    fn explain(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::NotFound if self.is_deleted() => {
                Error::new(ErrorKind::NotFound, format!("log {:?} has been deleted", self.name()))
            }
            _ => error,
        }
    }

    fn is_deleted(&self) -> bool {
        self.0.records.end().is_err_and(|error| error.kind() == ErrorKind::NotFound)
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

    fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>> {
        self.tail().map(|_| Box::new(cursor::Cursor::new(self, request)) as _)
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Log").field(&self.name()).finish()
    }
}
