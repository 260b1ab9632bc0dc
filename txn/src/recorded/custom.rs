//! Custom redo and undo messages.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_bytes::Bytes;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::Key;

use super::handlers::check_message;
use super::{Kind, record_key, records_from};
use crate::catalog::{RECORDS, REDO, UNDELIVERED};
use crate::engine::Mandate;
use crate::index_id::IndexId;
use crate::link::calls::{Call, HandlerCall};
use crate::locks::Owner;
use crate::{Database, Durability, Index, LockMode, Transaction, View, varint};

/// Sends messages to one [`CustomHandler`](crate::CustomHandler). Sending does not call it.
#[derive(Clone, Debug)]
pub struct CustomWriter {
    db: Database,
    name: String,
}

struct Message<'a> {
    handler: &'a str,
    key: Option<(IndexId, &'a [u8])>,
    body: &'a [u8],
}

impl<'a> Message<'a> {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        varint::put_bytes(&mut bytes, self.handler.as_bytes());
        varint::put_bytes(&mut bytes, self.body);
        if let Some((index, key)) = self.key {
            varint::put(&mut bytes, index);
            bytes.extend_from_slice(key);
        }
        bytes
    }

    fn decode(mut bytes: &'a [u8]) -> Option<Self> {
        let handler = str::from_utf8(varint::take_bytes(&mut bytes)?).ok()?;
        let body = varint::take_bytes(&mut bytes)?;
        Some(Self { handler, body, key: varint::take(&mut bytes).map(|index| (index, bytes)) })
    }
}

impl CustomWriter {
    /// Logs a message with the transaction's commit, which is then logged even if it is `NoRedo`.
    ///
    /// Recovery delivers it unless a checkpoint has come since. So make the effect durable before
    /// one can: the [commit lock](Database::commit_lock) holds it off.
    pub fn redo(&self, txn: &Transaction, message: impl AsRef<[u8]>) -> Result<()> {
        self.add_redo(txn, message.as_ref(), None)
    }

    /// As [`redo`](CustomWriter::redo), and in order with every other commit to `key`, which the
    /// transaction must have locked exclusively.
    pub fn redo_for_key(
        &self,
        txn: &Transaction,
        message: impl AsRef<[u8]>,
        index: &Index,
        key: impl AsRef<[u8]>,
    ) -> Result<()> {
        let key = key.as_ref();
        if index.lock_check(txn, key)? != Some(LockMode::Exclusive) {
            let text = format!("lock key {:?} exclusively before a message for it", Key::from(key));
            return Err(Error::new(ErrorKind::InvalidState, text));
        }
        self.add_redo(txn, message.as_ref(), Some((index, key)))
    }

    /// Stores a message, at once and as durably as the transaction's commit would be, to be
    /// delivered if the current scope or the transaction does not commit. Send it before you make
    /// the change that it undoes.
    pub fn undo(&self, txn: &Transaction, message: impl AsRef<[u8]>) -> Result<()> {
        if let Some(link) = self.db.link() {
            return link.record(
                txn,
                &Call::OnHandler(&self.name, HandlerCall::Undo(Bytes::new(message.as_ref()))),
            );
        }
        let (bytes, mut state) = (self.encode(txn, message.as_ref(), None)?, txn.state());
        let key = record_key(txn.id(), Kind::Undo, state.recorded.undo_messages);
        self.db.commit_record((RECORDS, &key), Some(&bytes), txn.mandate())?;
        state.recorded.undo_messages += 1;
        Ok(())
    }

    fn add_redo(&self, txn: &Transaction, body: &[u8], key: Option<(&Index, &[u8])>) -> Result<()> {
        if let Some(link) = self.db.link() {
            let key =
                key.and_then(|(index, key)| Some((index.remote()?.reference(), Bytes::new(key))));
            return link.change(
                Some(txn),
                &Call::OnHandler(&self.name, HandlerCall::Redo { message: Bytes::new(body), key }),
            );
        }
        let key = key.map(|(index, key)| (index.id(), key));
        let (bytes, mut state) = (self.encode(txn, body, key)?, txn.state());
        state.recorded.redo_messages += 1;
        let number = state.recorded.redo_messages.to_be_bytes();
        self.db.add_record(&mut state.writes, REDO, &number, Some(&bytes))
    }

    fn encode(
        &self,
        txn: &Transaction,
        body: &[u8],
        key: Option<(IndexId, &[u8])>,
    ) -> Result<Vec<u8>> {
        self.db.engine().check_open()?;
        self.db.check_same(txn.database())?;
        if let Some(cause) = self.db.engine().undelivered.get() {
            // The old message would be delivered after this one's effect, and could wipe it out.
            let advice = "no custom message is taken until a reopen delivers an earlier one";
            return Err(cause.escalate(ErrorKind::NeedsReopen, advice));
        }
        check_message(body).map(|()| Message { handler: &self.name, key, body }.encode())
    }
}

impl Database {
    /// A writer of messages for the [handler](crate::Config::custom_handler) with this name.
    pub fn custom_writer(&self, name: &str) -> Result<CustomWriter> {
        match self.link() {
            Some(link) => link.ask(None, &Call::OnHandler(name, HandlerCall::Find(false)))?,
            None => drop(self.engine().config.handlers.custom(name)?),
        }
        Ok(CustomWriter { db: self.clone(), name: name.into() })
    }

    /// Delivers and deletes the undo messages of `owner` from number `first` on.
    pub(crate) fn deliver_undo(
        &self,
        owner: Owner,
        first: u64,
        mandate: Mandate<'_>,
    ) -> Result<()> {
        // Once its leadership is over, the next leader delivers them.
        let is_ours = || self.engine().check_leading(mandate.period);
        let outcome = is_ours().and_then(|()| self.undo_from(owner, first, mandate));
        outcome.inspect_err(|error| is_ours().iter().for_each(|()| self.note_undelivered(error)))
    }

    fn note_undelivered(&self, cause: &Error) {
        self.engine().undelivered.get_or_init(|| cause.clone());
    }

    fn undo_from(&self, owner: Owner, first: u64, mandate: Mandate<'_>) -> Result<()> {
        // A commit whose fate is unknown may yet turn out to stand.
        self.engine().check_writable()?;
        for entry in
            self.own_index(RECORDS)?.range(None, records_from(owner, Kind::Undo, first)).rev()
        {
            let entry = entry?;
            let message = Message::decode(entry.value()).ok_or_else(|| self.malformed_records())?;
            let handler = self.engine().config.handlers.custom(message.handler)?;
            // This may run in a destructor, which still has locks to free.
            catch_unwind(AssertUnwindSafe(|| handler.undo(self, message.body))).map_err(
                |_| {
                    let text = format!("the undo of handler {:?} panicked", message.handler);
                    Error::new(ErrorKind::InvalidState, text)
                },
            )??;
            self.commit_record((RECORDS, entry.key()), None, mandate)?;
        }
        Ok(())
    }

    /// Delivers and deletes what recovery has found.
    pub(crate) fn deliver_redo(&self) -> Result<()> {
        if self.engine().find_or_make_index(UNDELIVERED, false)?.is_none() {
            return Ok(());
        }
        let mut stuck: BTreeSet<String> = BTreeSet::new();
        for entry in self.own_index(UNDELIVERED)?.scan(None) {
            let entry = entry?;
            let message = Message::decode(entry.value()).ok_or_else(|| self.malformed_records())?;
            if stuck.contains(message.handler) {
                continue;
            }
            let handler = self.engine().config.handlers.custom(message.handler);
            let delivered = handler.and_then(|handler| match message.key {
                Some((index, key)) => handler.redo_for_key(self, message.body, index, key),
                None => handler.redo(self, message.body),
            });
            let delete = |()| {
                self.commit_record(
                    (UNDELIVERED, entry.key()),
                    None,
                    Mandate { durability: Durability::NoSync, period: None },
                )
            };
            if let Err(error) = delivered.and_then(delete) {
                tracing::error!(%error, "redo messages are left for the next opening");
                self.note_undelivered(&error);
                stuck.insert(message.handler.into());
            }
        }
        Ok(())
    }
}
