//! The user's code that recovery and rollback call.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};

use crate::catalog::check_name;
use crate::{Database, Prepared};

/// The longest message of a prepared transaction or a custom operation, in bytes.
pub const MAX_MESSAGE_LEN: usize = 16 << 20;

/// Finishes the transactions that were prepared when the database last stopped.
///
/// A closure will do. Register it with [`Config::prepare_handler`](crate::Config::prepare_handler).
pub trait PrepareHandler: Send + Sync {
    /// Called for each while the database is being opened, after all have their locks back.
    ///
    /// Commit it, roll it back, or send it to a thread that will. If it is dropped, it stays
    /// [in doubt](Database::take_prepared). An error is logged through `tracing`.
    fn recover(&self, prepared: Prepared) -> Result<()>;
}

impl<F: Fn(Prepared) -> Result<()> + Send + Sync> PrepareHandler for F {
    fn recover(&self, prepared: Prepared) -> Result<()> {
        self(prepared)
    }
}

/// Keeps something outside the database in step with its transactions.
///
/// Register it with [`Config::custom_handler`](crate::Config::custom_handler), and send it messages
/// with a [`CustomWriter`](crate::CustomWriter). A message may come twice, but not once its call has
/// succeeded, so make the effect durable before returning. After an error the message is kept, with
/// those that would follow it, for the next opening, and no new one is taken until then.
///
/// A handler should read the database with `None` or a snapshot. The keys that it would lock may be
/// held by the transaction being undone, or by a prepared one.
pub trait CustomHandler: Send + Sync {
    /// Called while the database is being opened, for each redo message that was committed after
    /// the last checkpoint, in commit order.
    fn redo(&self, db: &Database, message: &[u8]) -> Result<()>;

    /// The same for a message that was sent [for a key](crate::CustomWriter::redo_for_key).
    fn redo_for_key(&self, db: &Database, message: &[u8], index_id: u64, key: &[u8]) -> Result<()> {
        let _ = (index_id, key);
        self.redo(db, message)
    }

    /// Called, newest message first, when a transaction or scope is rolled back, by a crash too.
    /// In all but a crash, the transaction still has its locks.
    fn undo(&self, db: &Database, message: &[u8]) -> Result<()>;
}

#[derive(Clone, Default)]
pub(crate) struct Handlers {
    pub(crate) prepare: BTreeMap<String, Arc<dyn PrepareHandler>>,
    pub(crate) custom: BTreeMap<String, Arc<dyn CustomHandler>>,
}

impl Handlers {
    pub(super) fn prepare(&self, name: &str) -> Result<&dyn PrepareHandler> {
        check_name(name.as_bytes())?;
        self.prepare.get(name).map(|it| &**it).ok_or_else(|| missing("prepare_handler", name))
    }

    pub(super) fn custom(&self, name: &str) -> Result<&dyn CustomHandler> {
        check_name(name.as_bytes())?;
        self.custom.get(name).map(|it| &**it).ok_or_else(|| missing("custom_handler", name))
    }
}

fn missing(setting: &str, name: &str) -> Error {
    let message = format!("no handler is named {name:?}; register one with `Config::{setting}`");
    Error::new(ErrorKind::InvalidState, message)
}

pub(super) fn check_message(message: &[u8]) -> Result<()> {
    if message.len() <= MAX_MESSAGE_LEN {
        return Ok(());
    }
    let text =
        format!("a message of {} bytes is over the limit of {MAX_MESSAGE_LEN}", message.len());
    Err(Error::new(ErrorKind::TooLarge, text))
}

impl fmt::Debug for Handlers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.prepare.keys()).entries(self.custom.keys()).finish()
    }
}
