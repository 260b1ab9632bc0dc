//! Opening, listing and deleting the logs of a database.

use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::link::Link;
use tamarack_txn::internal::{
    SYSTEM_PREFIX, Sequenced, atomically, delete_index_in, end_epoch, open_system_index,
};
use tamarack_txn::{Database, Index, View};

use super::{Log, Parts};
use crate::remote::Call;

/// The longest name of a log, in bytes.
pub const MAX_LOG_NAME_LEN: usize = 255;

/// The index of each log has this before its name.
const LOG_PREFIX: &str = "sys:log:";
/// The index of trim points and retention, by the name of the log.
pub(super) const SETTINGS: &str = "sys:logs";

/// The logs and the change feed of a [`Database`].
pub trait Logs: sealed::IsDatabase {
    /// The log with this name, created empty if there is none. Names that begin with `sys:` are
    /// refused.
    fn open_log(&self, name: &str) -> Result<Log> {
        let index_name = index_name(name)?;
        if let Some(link) = Link::of(self.db_of_logs()) {
            return Log::open_remotely(self.db_of_logs(), link, name, true)?
                .ok_or_else(|| deleted(name));
        }
        let settings = open_system_index(self.db_of_logs(), SETTINGS)?;
        Log::of(open_system_index(self.db_of_logs(), &index_name)?, settings)
    }

    /// The log with this name, if there is one.
    fn find_log(&self, name: &str) -> Result<Option<Log>> {
        if let Some(link) = Link::of(self.db_of_logs()) {
            return Log::open_remotely(self.db_of_logs(), link, name, false);
        }
        let index = self.db_of_logs().find_index(index_name(name)?)?;
        index
            .map(|index| Log::of(index, open_system_index(self.db_of_logs(), SETTINGS)?))
            .transpose()
    }

    /// The names of all logs, in order.
    fn log_names(&self) -> Result<Vec<String>> {
        let listed = self.db_of_logs().index_registry_by_name()?.prefix(None, LOG_PREFIX);
        listed.map(|entry| Ok(log_name(entry?.key()))).collect()
    }

    /// Deletes a log, once the transactions that have appended to it have ended. Returns whether
    /// there was one.
    ///
    /// Its readers get a [`Removed`](crate::GapKind::Removed) gap. Its name and tail stay stored, so
    /// that in a new log of that name its records count as trimmed, and numbers go on rising.
    fn delete_log(&self, name: &str) -> Result<bool> {
        if let Some(link) = Link::of(self.db_of_logs()) {
            return link.change(None, &Call::Delete(name));
        }
        let Some(log) = self.find_log(name)? else { return Ok(false) };
        let deleted = atomically(self.db_of_logs(), None, |txn| {
            log.lock_settings(txn)?;
            delete_index_in(txn, log.index())?;
            log.leave_settings_to_successor(txn)?;
            end_epoch(self.db_of_logs());
            Ok(true)
        });
        deleted.or_else(
            |error| if error.kind() == ErrorKind::NotFound { Ok(false) } else { Err(error) },
        )
    }

    /// Its committed transactions, as a log to read. An in-memory database has none.
    fn change_feed(&self) -> Result<crate::ChangeFeed> {
        crate::ChangeFeed::of(self.db_of_logs())
    }
}

impl Logs for Database {}

impl Log {
    pub(super) fn of(index: Index, settings: Index) -> Result<Self> {
        let (name, db, id) = (log_name(&index.name()), index.database().clone(), index.id());
        Ok(Self(Arc::new(Parts { name, db, id, local: Some((Sequenced::new(index)?, settings)) })))
    }

    fn open_remotely(
        db: &Database,
        link: &Link,
        name: &str,
        creates: bool,
    ) -> Result<Option<Self>> {
        let id: Option<u64> = link.ask(None, &Call::Open(name, creates))?;
        Ok(id
            .map(|id| Self(Arc::new(Parts { name: name.into(), db: db.clone(), id, local: None }))))
    }

    /// The one that a client has opened.
    pub(crate) fn identified(db: &Database, name: &str, id: u64) -> Result<Self> {
        db.find_log(name)?.filter(|log| log.id() == id).ok_or_else(|| deleted(name))
    }
}

pub(super) fn deleted(name: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("log {name:?} has been deleted"))
}

fn log_name(index_name: &[u8]) -> String {
    String::from_utf8_lossy(index_name.strip_prefix(LOG_PREFIX.as_bytes()).unwrap_or(index_name))
        .into()
}

fn index_name(name: &str) -> Result<String> {
    let (kind, message) = match name.len() {
        0 => (ErrorKind::InvalidArgument, "a log needs a name".into()),
        len if len > MAX_LOG_NAME_LEN => (
            ErrorKind::TooLarge,
            format!("a log's name of {len} bytes is over the limit of {MAX_LOG_NAME_LEN}"),
        ),
        _ if name.starts_with(SYSTEM_PREFIX) => (
            ErrorKind::InvalidArgument,
            format!("a log's name cannot begin with {SYSTEM_PREFIX:?}, as {name:?} does"),
        ),
        _ => return Ok(format!("{LOG_PREFIX}{name}")),
    };
    Err(Error::new(kind, message))
}

mod sealed {
    use super::Database;

    pub trait IsDatabase {
        fn db_of_logs(&self) -> &Database;
    }

    impl IsDatabase for Database {
        fn db_of_logs(&self) -> &Database {
            self
        }
    }
}
