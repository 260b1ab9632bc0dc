//! A transaction's explicit locks. [`View`](crate::View) has the calls that take them.

use std::time::Duration;

use tamarack_base::Result;

use super::{State, Transaction};
use crate::locks::Mark;
use crate::span::Span;
use crate::{HeldLock, Index, LockMode, LockOutcome};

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

    fn weaken_newest(&self, mode: Option<LockMode>) -> Result<()> {
        let state = &mut *self.state();
        state.locker.unlock(&self.db.engine().locks, state.scope_start(), mode)
    }

    /// Joins the newest key lock to the one before, so that one [`unlock`](Self::unlock) frees
    /// both. An upgrade cannot be joined to a lock that is not one.
    pub fn unlock_combine(&self) -> Result<()> {
        let state = &mut *self.state();
        state.locker.combine(state.scope_start())
    }

    /// The newest key lock of the current scope, unless its locks have
    /// [escalated](crate::Config::transaction_memory) since.
    #[doc(alias = "lastLockedIndex", alias = "lastLockedKey", alias = "wasAcquired")]
    pub fn last_locked(&self) -> Option<HeldLock> {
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
        index.check_key(self, key)?;
        let (manager, locks, key) = (&self.db.engine().locks, &index.state().locks, key.into());
        let locker = &mut self.state().locker;
        let outcome = match timeout {
            Some(timeout) => locker.try_lock_key(manager, locks, &key, (mode, timeout))?,
            None => Some(locker.lock_key(manager, locks, &key, mode)?),
        };
        index.state().check_exists().map(|()| outcome)
    }

    pub(crate) fn lock_range(&self, index: &Index, span: &Span, mode: LockMode) -> Result<()> {
        let (manager, locks) = (&self.db.engine().locks, &index.state().locks);
        self.state().locker.lock_range(manager, locks, span, mode)
    }

    /// After a write that was not made, keeps of the locks since `mark` what a read would have.
    pub(crate) fn keep_read_locks(&self, mark: Mark) {
        let state = &mut *self.state();
        state.locker.weaken_to(&self.db.engine().locks, mark, state.isolation.read_lock());
    }
}
