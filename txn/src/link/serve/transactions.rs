//! Serving the calls on a transaction itself.

use serde_bytes::Bytes;
use tamarack_base::Result;

use super::Serving;
use super::serving::Next;
use super::session::lost;
use crate::link::calls::{HandlerCall, TransactionCall};
use crate::link::malformed;
use crate::scan::Pinned;
use crate::{Durability, Transaction};

impl Serving<'_, '_> {
    pub(super) fn begin(&mut self, owner: u64, durability: Durability, is_managed: bool) {
        let db = self.database();
        let refusal = self.check_wanted().and_then(|()| self.catch_up()).err();
        let id = self.session.ages.lock().take(db.engine(), owner);
        let txn = Transaction::new(db, id, durability);
        txn.state().is_managed = is_managed;
        self.next = Some(Next::Begin(Box::new(txn), refusal));
    }

    /// The others are in doubt again as they are dropped.
    pub(super) fn adopt(&mut self) -> Result<()> {
        let Some(prepared) = self.database().take_prepared()?.into_iter().next() else {
            return self.reply(&None::<()>);
        };
        self.reply(&Some((
            prepared.id(),
            prepared.handler(),
            Bytes::new(prepared.message()),
            prepared.is_committed(),
        )))?;
        self.next = Some(Next::Begin(Box::new(prepared.into_transaction()), None));
        Ok(())
    }

    pub(super) fn in_transaction(&mut self, call: TransactionCall<'_>) -> Result<()> {
        let txn = self.needed_transaction()?;
        if let TransactionCall::Enter(_) | TransactionCall::Pin(..) | TransactionCall::Mark(_) =
            call
        {
            self.check_room_for_one_more()?;
        }
        match call {
            TransactionCall::Id => self.reply(&txn.id())?,
            TransactionCall::SetIsolation(isolation) => txn.set_isolation(isolation),
            TransactionCall::SetLockTimeout(timeout) => txn.set_lock_timeout(timeout),
            TransactionCall::SetLabel(label) => txn.set_label(label),
            TransactionCall::Enter(scope) => drop(self.scopes.insert(scope, txn.enter())),
            TransactionCall::Leave { scope, keep } => {
                let scope = self
                    .scopes
                    .remove(&scope)
                    .ok_or_else(|| malformed("there is no such scope"))?;
                if keep { scope.commit() } else { scope.rollback() }?;
            }
            TransactionCall::Unlock(mode) => txn.weaken_newest(mode)?,
            TransactionCall::UnlockCombine => txn.unlock_combine()?,
            TransactionCall::LastLocked => self.reply(&txn.last_locked())?,
            TransactionCall::Pin(handle, like) => {
                let as_of = like
                    .map(|pin| self.pins.get(&pin).map(|it| it.as_of).ok_or_else(|| lost("query")))
                    .transpose()?;
                self.pins.insert(handle, Pinned::new(txn, as_of).0);
            }
            TransactionCall::Mark(handle) => drop(self.marks.insert(handle, txn.mark())),
            TransactionCall::Settle(handle, fate) => txn.settle(
                self.marks.remove(&handle).ok_or_else(|| malformed("there is no such mark"))?,
                fate,
            ),
        }
        Ok(())
    }

    pub(super) fn on_handler(&mut self, name: &str, call: &HandlerCall<'_>) -> Result<()> {
        let (db, txn) = (self.database(), self.needed_transaction());
        match *call {
            HandlerCall::Find(true) => db.prepare_writer(name).map(drop),
            HandlerCall::Find(false) => db.custom_writer(name).map(drop),
            HandlerCall::Prepare { message, commits: false } => {
                db.prepare_writer(name)?.prepare(txn?, message)
            }
            HandlerCall::Prepare { message, commits: true } => {
                db.prepare_writer(name)?.prepare_commit(txn?, message)
            }
            HandlerCall::Redo { message, key: None } => db.custom_writer(name)?.redo(txn?, message),
            HandlerCall::Redo { message, key: Some((index, key)) } => {
                db.custom_writer(name)?.redo_for_key(txn?, message, &self.index(index)?, key)
            }
            HandlerCall::Undo(message) => db.custom_writer(name)?.undo(txn?, message),
        }
    }
}
