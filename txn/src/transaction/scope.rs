//! Nested scopes, which SQL calls savepoints.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};

use super::{State, Transaction};
use crate::Isolation;
use crate::link::calls::TransactionCall;
use crate::locks::Mark;

/// A part of a transaction that can be undone alone. Dropping it undoes it.
///
/// While it is open, everything done through the transaction belongs to it, so `&scope` and
/// `&transaction` are the same. Ending it ends the scopes inside it the same way, and restores the
/// isolation and the lock time-out.
///
/// Undoing it frees the key locks that it took, unless it has been
/// [serializable](Isolation::Serializable): what it read may still steer what comes next.
///
/// ```
/// # use tamarack_txn::{Config, Database};
/// # let db = Database::open(Config::in_memory())?;
/// # let stock = db.open_index("stock")?;
/// let txn = db.begin();
/// stock.store(&txn, "apple", "3")?;
/// let scope = txn.enter();
/// stock.store(&scope, "pear", "1")?;
/// scope.rollback()?;
/// txn.commit()?;
/// assert_eq!(stock.scan(None).count(), 1);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias = "Savepoint")]
#[must_use = "a scope rolls back unless it is committed"]
pub struct Scope<'t> {
    txn: &'t Transaction,
    number: u64,
}

/// What the transaction was like when a scope was entered.
pub(super) struct ScopeState {
    number: u64,
    pub(super) locks: Mark,
    undo_messages: u64,
    isolation: Isolation,
    timeout: Duration,
    keeps_locks: bool,
}

impl ScopeState {
    pub(super) fn note_isolation(&mut self, isolation: Isolation) {
        self.keeps_locks |= isolation == Isolation::Serializable;
    }
}

impl State {
    /// Ends a scope and those inside it. `None` if it has ended already.
    fn end_scope(&mut self, number: u64, keep: bool) -> Option<ScopeState> {
        let depth = self.scopes.iter().rposition(|scope| scope.number == number)?;
        for _ in depth..self.scopes.len() {
            if keep { self.writes.keep_scope() } else { self.writes.roll_back_scope() }
        }
        let scope = self.scopes.drain(depth..).next()?;
        (self.isolation, self.locker.timeout) = (scope.isolation, scope.timeout);
        Some(scope)
    }
}

impl Transaction {
    /// Opens a scope inside the current one.
    #[doc(alias = "savepoint")]
    pub fn enter(&self) -> Scope<'_> {
        let mut guard = self.state();
        let state = &mut *guard;
        state.scopes_entered += 1;
        state.writes.begin_scope();
        state.scopes.push(ScopeState {
            number: state.scopes_entered,
            locks: state.locker.mark(),
            undo_messages: state.recorded.undo_messages,
            isolation: state.isolation,
            timeout: state.locker.timeout,
            keeps_locks: state.isolation == Isolation::Serializable,
        });
        let number = state.scopes_entered;
        drop(guard);
        self.post(TransactionCall::Enter(number));
        Scope { txn: self, number }
    }

    /// How many scopes are open.
    pub fn nesting_level(&self) -> usize {
        self.state().scopes.len()
    }
}

impl Scope<'_> {
    /// Hands its writes and locks to the scope or transaction around it, which can still undo them.
    ///
    /// It fails if a scope around it has ended first.
    pub fn commit(self) -> Result<()> {
        let this = ManuallyDrop::new(self);
        let ended = this.txn.state().end_scope(this.number, true).map(drop).ok_or_else(ended_early);
        this.txn.ask(TransactionCall::Leave { scope: this.number, keep: true }).unwrap_or(ended)
    }

    /// Undoes its writes, as dropping it does.
    ///
    /// It fails if a scope around it has ended first, or if an
    /// [undo message](crate::CustomWriter::undo) cannot be delivered. After the latter, the
    /// transaction cannot commit.
    #[doc(alias = "exit")]
    pub fn rollback(self) -> Result<()> {
        ManuallyDrop::new(self).undo().unwrap_or_else(|| Err(ended_early()))
    }

    fn undo(&self) -> Option<Result<()>> {
        if let Some(outcome) =
            self.txn.ask(TransactionCall::Leave { scope: self.number, keep: false })
        {
            self.txn.remote().inspect(|remote| remote.note_write());
            self.txn.state().end_scope(self.number, false);
            return Some(outcome);
        }
        let (txn, mut state) = (self.txn, self.txn.state());
        let (scope, mut outcome) = (state.end_scope(self.number, false)?, Ok(()));
        let (last_lock, last_write) = (state.locker.mark(), state.writes.count());
        if state.recorded.undo_messages > scope.undo_messages {
            // The handler is the user's code, and may use the database.
            drop(state);
            outcome = txn.db.deliver_undo(txn.id, scope.undo_messages, txn.mandate());
            state = txn.state();
            state.failure = state.failure.take().or(outcome.clone().err());
        }
        // Another thread may have locked and written through the transaction meanwhile.
        let is_undisturbed = (state.locker.mark(), state.writes.count()) == (last_lock, last_write);
        if !scope.keeps_locks && is_undisturbed && outcome.is_ok() {
            state.locker.release_to(&txn.db.engine().locks, scope.locks);
        }
        Some(outcome)
    }
}

fn ended_early() -> Error {
    Error::new(ErrorKind::InvalidState, "the scope has ended already, with one around it")
}

impl Deref for Scope<'_> {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        self.txn
    }
}

impl Drop for Scope<'_> {
    fn drop(&mut self) {
        // The transaction keeps the error, and its commit reports it.
        let _ = self.undo();
    }
}
