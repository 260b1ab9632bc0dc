//! Transactions.

mod locked;
mod locking;
mod scope;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fmt, mem};

pub(crate) use locked::Locked;
pub(crate) use locking::{Fate, LockMark};
pub use scope::Scope;
use scope::ScopeState;
use serde::de::DeserializeOwned;
use tamarack_base::{Error, ErrorKind, Result};

use crate::engine::{Mandate, Member, Period};
use crate::index_id::{IndexId, is_temporary};
use crate::link::calls::{Call, Ending, TransactionCall};
use crate::link::{Link, RemoteTransaction};
use crate::locks::{Locker, Owner};
use crate::recorded::Recorded;
use crate::sync::{Mutex, MutexGuard};
use crate::write_set::WriteSet;
use crate::{Database, Durability, Isolation};

/// Reads and writes, in any number of indexes, that take effect together or not at all.
///
/// By default it locks each key that it touches and each range that it scans until it ends, so
/// transactions behave as if they ran one at a time, and those on different keys do not wait for
/// each other. Its writes are private until [`commit`](Transaction::commit), and there may be any
/// number of them. Dropping it rolls it back.
///
/// A call that cannot get its lock fails with a [retryable](crate::Error::is_retryable) error and
/// changes nothing. [`Database::transact`] handles that for you. To only read, use a
/// [snapshot](Database::begin_read), which needs no locks.
///
/// Threads may share it. They then share its scopes and its order of locks too.
#[must_use = "a transaction rolls back unless it is committed"]
pub struct Transaction {
    db: Database,
    id: Owner,
    durability: Durability,
    /// In a group, the leadership that it began in. Without one it can use only temporary indexes.
    period: Option<Arc<Period>>,
    /// A client's has only its settings and scopes.
    state: Mutex<State>,
    remote: Option<Box<RemoteTransaction>>,
}

pub(crate) struct State {
    pub(crate) locker: Locker,
    pub(crate) writes: WriteSet,
    pub(crate) isolation: Isolation,
    /// Outermost first.
    scopes: Vec<ScopeState>,
    scopes_entered: u64,
    pub(crate) recorded: Recorded,
    /// `transact` will commit it, or run it again.
    pub(crate) is_managed: bool,
    /// Why it can only be rolled back.
    pub(crate) failure: Option<Error>,
}

impl State {
    pub(crate) fn check_usable(&self) -> Result<()> {
        let advice = "the transaction can only be rolled back";
        self.failure.as_ref().map_or(Ok(()), |it| Err(it.escalate(ErrorKind::InvalidState, advice)))
    }
}

impl Transaction {
    #[inline]
    pub(crate) fn new(db: &Database, id: Owner, durability: Durability) -> Self {
        let period = db.engine().member().and_then(Member::period);
        let id = if period.as_ref().is_none_or(|it| it.admits(id)) {
            id
        } else {
            db.engine().new_owner()
        };
        Self::within(period, db, id, durability)
    }

    #[inline]
    pub(crate) fn within(
        period: Option<Arc<Period>>,
        db: &Database,
        id: Owner,
        durability: Durability,
    ) -> Self {
        let state = Mutex::new(State {
            locker: db.engine().config.locker(id),
            writes: WriteSet::default(),
            isolation: Isolation::default(),
            scopes: Vec::new(),
            scopes_entered: 0,
            recorded: Recorded::default(),
            is_managed: false,
            failure: None,
        });
        db.engine().open_transactions.fetch_add(1, Relaxed);
        Self {
            db: db.clone(),
            id,
            durability,
            period,
            state,
            remote: db.is_remote().then(Box::default),
        }
    }

    #[inline]
    pub(crate) fn mandate(&self) -> Mandate<'_> {
        Mandate { durability: self.durability, period: self.period.as_deref() }
    }

    /// Fails if its locks in `index` would shield nothing, because another member may be the leader.
    #[inline]
    pub(crate) fn check_leading(&self, index: IndexId) -> Result<()> {
        if is_temporary(index) {
            Ok(())
        } else {
            self.db.engine().check_leading(self.period.as_deref())
        }
    }

    #[inline]
    pub(crate) fn remote(&self) -> Option<&RemoteTransaction> {
        self.remote.as_deref()
    }

    #[inline]
    fn linked(&self) -> Option<(&Link, &RemoteTransaction)> {
        self.remote().and_then(|remote| Some((&**self.db.link()?, remote)))
    }

    /// `None` unless it is a client's.
    fn ask<R: DeserializeOwned>(&self, call: TransactionCall<'_>) -> Option<Result<R>> {
        self.linked().map(|(link, _)| link.ask(Some(self), &Call::InTransaction(call)))
    }

    /// If it is a client's, has the server hear of this before its next call.
    #[inline]
    pub(crate) fn post(&self, call: TransactionCall<'_>) {
        if let Some((link, _)) = self.linked() {
            link.post(self, &Call::InTransaction(call));
        }
    }

    /// Its id in this process.
    pub(crate) fn owner(&self) -> Owner {
        self.id
    }

    /// The number by which lock errors name it. It is unique until the database is reopened, and
    /// a prepared transaction keeps it even then. A client asks its server, and has 0 if it cannot.
    pub fn id(&self) -> u64 {
        self.linked().map_or(self.id, |(link, remote)| remote.id(link, self))
    }

    /// The database that it is of.
    pub fn database(&self) -> &Database {
        &self.db
    }

    /// What its commit will survive.
    pub fn durability(&self) -> Durability {
        self.durability
    }

    /// How it is shielded from other transactions.
    pub fn isolation(&self) -> Isolation {
        self.state().isolation
    }

    /// Sets the isolation of its later calls, until the end of the current [scope](Scope).
    #[doc(alias = "lockMode")]
    pub fn set_isolation(&self, isolation: Isolation) {
        self.post(TransactionCall::SetIsolation(isolation));
        let state = &mut *self.state();
        state.isolation = isolation;
        state.scopes.iter_mut().for_each(|scope| scope.note_isolation(isolation));
    }

    /// As [`set_isolation`](Transaction::set_isolation), for use after `begin`.
    pub fn with_isolation(self, isolation: Isolation) -> Self {
        self.set_isolation(isolation);
        self
    }

    /// How long its calls wait for a lock.
    pub fn lock_timeout(&self) -> Duration {
        self.state().locker.timeout
    }

    /// Sets how long its calls wait for a lock, in place of [`Config::lock_timeout`](crate::Config),
    /// until the end of the current [scope](Scope).
    pub fn set_lock_timeout(&self, timeout: Duration) {
        self.post(TransactionCall::SetLockTimeout(timeout));
        self.state().locker.timeout = timeout;
    }

    /// Gives it a name that lock errors show beside its id, in other transactions too.
    #[doc(alias = "attach")]
    pub fn set_label(&self, label: impl Into<String>) {
        let label = label.into();
        // A client that has lost its server hears so at its next call.
        if self.ask::<()>(TransactionCall::SetLabel(&label)).is_none() {
            self.state().locker.set_label(&self.db.engine().locks, label);
        }
    }

    /// Makes its writes visible, all at once, and as durable as it promises.
    ///
    /// After any error but [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown), none of them
    /// took effect. A prepared transaction is then still [in doubt](Database::take_prepared).
    #[inline]
    pub fn commit(self) -> Result<()> {
        self.commit_then(|| ())
    }

    /// Calls `committed` before the locks are freed.
    #[inline]
    pub(crate) fn commit_then(mut self, committed: impl FnOnce()) -> Result<()> {
        if let Some((link, remote)) = self.linked() {
            return remote.end(link, &self, Ending::Commit).map(|()| committed());
        }
        let state = self.state.get_mut();
        state.check_usable()?;
        if state.recorded.is_any() {
            self.db.erase_records(self.id, &mut state.writes)?;
        }
        let mandate = Mandate { durability: self.durability, period: self.period.as_deref() };
        self.db.commit_writes(mem::take(&mut state.writes), mandate)?;
        state.recorded = Recorded::default();
        committed();
        Ok(())
    }

    /// Discards its writes and frees its locks, as dropping it does unless it is prepared.
    ///
    /// It can fail only for a transaction that is or may be prepared, which is then in doubt,
    /// or for one with [undo messages](crate::CustomWriter::undo), which the next opening delivers.
    #[doc(alias = "reset")]
    pub fn rollback(mut self) -> Result<()> {
        if let Some((link, remote)) = self.linked() {
            return remote.end(link, &self, Ending::Rollback);
        }
        let State { recorded, failure, .. } = self.state.get_mut();
        if let Some(error) = failure.take_if(|error| error.kind() == ErrorKind::OutcomeUnknown) {
            return Err(error);
        }
        let mandate = Mandate { durability: self.durability, period: self.period.as_deref() };
        if recorded.is_prepared {
            self.db.unprepare(self.id, mandate)?;
        }
        match mem::take(recorded).undo_messages {
            0 => Ok(()),
            _ => self.db.deliver_undo(self.id, 0, mandate),
        }
    }

    #[inline]
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub(crate) fn was_refused_a_lock(&self) -> bool {
        self.state().locker.was_refused
    }

    #[cold]
    fn abandon_records(&mut self) {
        let (state, engine) = (self.state.get_mut(), self.db.engine());
        if state.recorded.is_prepared {
            let locker = mem::replace(&mut state.locker, engine.config.locker(self.id));
            engine.keep_in_doubt(locker, self.period.as_deref());
        } else if let Err(error) = self.db.deliver_undo(self.id, 0, self.mandate()) {
            tracing::error!(%error, "undo messages are left for the next opening or leader");
        }
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some((link, remote)) = self.linked() {
            // The server does the same if the connection is lost.
            _ = remote.end(link, self, Ending::Drop);
        } else if self.state.get_mut().recorded.is_any() {
            self.abandon_records();
        }
        self.state.get_mut().locker.release_all(&self.db.engine().locks);
        self.db.engine().open_transactions.fetch_sub(1, Relaxed);
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Transaction");
        debug.field("id", &self.id).field("durability", &self.durability).finish_non_exhaustive()
    }
}
