//! A transaction's explicit locks. [`View`](crate::View) has the calls that take them.

use std::time::Duration;

use serde_bytes::Bytes;
use tamarack_base::Result;

use super::{State, Transaction};
use crate::link::calls::{IndexCall, TransactionCall};
use crate::locks::Mark;
use crate::span::Span;
use crate::{HeldLock, Index, LockMode, LockOutcome};

/// A transaction's locks and writes at some moment. A client's is a handle.
#[derive(Clone, Copy)]
pub(crate) struct LockMark(Mark, u64);

/// What becomes of the locks since a mark.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Fate {
    Keep,
    /// After a write that was not made: what a read would have left.
    KeepReadLocks,
    /// One `unlock` frees them all.
    Combine,
    Release,
}

impl State {
    fn scope_start(&self) -> Mark {
        self.scopes.last().map(|scope| scope.locks).unwrap_or_default()
    }
}

impl Transaction {
    /// Frees the newest key lock of the current scope, and any [combined](Self::unlock_combine)
    /// with it. What was read under it is no longer shielded.
    ///
    /// It fails with [`InvalidState`](crate::ErrorKind::InvalidState) if there is none, or it is
    /// exclusive, or it is an upgrade. A call that found its lock already held has added none.
    pub fn unlock(&self) -> Result<()> {
        self.weaken_newest(None)
    }

    /// As [`unlock`](Self::unlock), but leaves a shared lock.
    pub fn unlock_to_shared(&self) -> Result<()> {
        self.weaken_newest(Some(LockMode::Shared))
    }

    pub(crate) fn weaken_newest(&self, mode: Option<LockMode>) -> Result<()> {
        if let Some(outcome) = self.ask(TransactionCall::Unlock(mode)) {
            return outcome;
        }
        let state = &mut *self.state();
        state.locker.unlock(&self.db.engine().locks, state.scope_start(), mode)
    }

    /// Joins the newest key lock to the one before, so that one [`unlock`](Self::unlock) frees
    /// both. An upgrade cannot be joined to a lock that is not one.
    pub fn unlock_combine(&self) -> Result<()> {
        if let Some(outcome) = self.ask(TransactionCall::UnlockCombine) {
            return outcome;
        }
        let state = &mut *self.state();
        state.locker.combine(state.scope_start())
    }

    /// The newest key lock of the current scope, unless its locks have
    /// [escalated](crate::Config::transaction_memory) since.
    #[doc(alias = "lastLockedIndex", alias = "lastLockedKey", alias = "wasAcquired")]
    pub fn last_locked(&self) -> Option<HeldLock> {
        if let Some(outcome) = self.ask(TransactionCall::LastLocked) {
            // Without its connection it has no locks.
            return outcome.unwrap_or(None);
        }
        let state = self.state();
        state.locker.last_locked(state.scope_start())
    }

    /// `None` if a `timeout` is given and passes.
    pub(crate) fn lock_explicitly(
        &self,
        index: &Index,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Option<LockOutcome>> {
        if let Some(remote) = index.remote() {
            return remote.ask(Some(self), IndexCall::Lock { key: Bytes::new(key), mode, timeout });
        }
        index.check_key(self, key)?;
        let (manager, locks) = (&self.db.engine().locks, &index.state().locks);
        let locker = &mut self.state().locker;
        let outcome = match timeout {
            Some(timeout) => locker.try_lock_key(manager, locks, key, (mode, timeout))?,
            None => Some(locker.lock_key(manager, locks, key, mode)?),
        };
        index.state().check_exists().map(|()| outcome)
    }

    pub(crate) fn lock_range(&self, index: &Index, span: &Span, mode: LockMode) -> Result<()> {
        let (manager, locks) = (&self.db.engine().locks, &index.state().locks);
        self.check_leading(index.id())?;
        self.state().locker.lock_range(manager, locks, span, mode)?;
        self.check_leading(index.id())
    }

    /// A client must [settle](Self::settle) it.
    pub(crate) fn mark(&self) -> LockMark {
        if let Some(handle) = self.db.link().map(|link| link.new_handle()) {
            self.post(TransactionCall::Mark(handle));
            return LockMark(Mark::default(), handle);
        }
        let state = self.state();
        LockMark(state.locker.mark(), state.writes.count())
    }

    pub(crate) fn settle(&self, LockMark(mark, number): LockMark, fate: Fate) {
        if self.db.is_remote() {
            return match fate {
                Fate::Keep | Fate::Combine => self.post(TransactionCall::Settle(number, fate)),
                // Others must find them free. If that fails, the connection and all locks are gone.
                Fate::KeepReadLocks | Fate::Release => {
                    drop(self.ask::<()>(TransactionCall::Settle(number, fate)))
                }
            };
        }
        let (state, manager) = (&mut *self.state(), &self.db.engine().locks);
        match fate {
            Fate::KeepReadLocks => {
                state.locker.weaken_to(manager, mark, state.isolation.read_lock())
            }
            Fate::Combine => state.locker.combine_since(mark),
            // Unless another thread has written through the transaction, and needs its lock.
            Fate::Release if state.writes.count() == number => {
                state.locker.release_to(manager, mark)
            }
            Fate::Keep | Fate::Release => {}
        }
    }
}
