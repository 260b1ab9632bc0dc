//! Transactions.

use std::time::Duration;
use std::{fmt, mem};

use parking_lot::{Mutex, MutexGuard};
use tamarack_base::Result;
use tamarack_btree::{Key, Stored, Value};

use crate::locks::{LockMode, Locker, Owner};
use crate::span::Span;
use crate::write_set::WriteSet;
use crate::{Database, Durability, Index};

/// Reads and writes, in any number of indexes, that take effect together or not at all.
///
/// It locks each key that it touches and each range that it scans until it ends, so transactions
/// behave as if they ran one at a time, and those on different keys do not wait for each other.
/// Its writes are private until [`commit`](Transaction::commit). Dropping it rolls it back.
///
/// A call that cannot get its lock fails with a [retryable](crate::Error::is_retryable) error and
/// changes nothing. [`Database::transact`] handles that for you. To only read, use a
/// [snapshot](Database::begin_read), which needs no locks.
#[must_use = "a transaction rolls back unless it is committed"]
pub struct Transaction {
    db: Database,
    id: Owner,
    durability: Durability,
    state: Mutex<State>,
}

pub(crate) struct State {
    locker: Locker,
    pub(crate) writes: WriteSet,
}

impl Transaction {
    pub(crate) fn new(db: &Database, id: Owner, durability: Durability) -> Self {
        let locker = Locker::new(id, db.engine().config.lock_timeout);
        let state = Mutex::new(State { locker, writes: WriteSet::default() });
        Self { db: db.clone(), id, durability, state }
    }

    /// The number by which lock errors name it. It is unique until the database is reopened.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// What its commit will survive.
    pub fn durability(&self) -> Durability {
        self.durability
    }

    /// Sets how long its calls wait for a lock, in place of [`Config::lock_timeout`](crate::Config).
    pub fn set_lock_timeout(&self, timeout: Duration) {
        self.state().locker.timeout = timeout;
    }

    /// Makes its writes visible, all at once, and as durable as it promises.
    ///
    /// After any error but [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown), none of them
    /// took effect.
    pub fn commit(mut self) -> Result<()> {
        self.db.engine().commit(mem::take(&mut self.state.get_mut().writes), self.durability)
    }

    /// Discards its writes and frees its locks, as dropping it does.
    pub fn rollback(self) {}

    pub(crate) fn db(&self) -> &Database {
        &self.db
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub(crate) fn was_refused_a_lock(&self) -> bool {
        self.state().locker.was_refused
    }

    /// Locks `key` in `mode`, and keeps other threads out of this transaction meanwhile.
    #[inline]
    pub(crate) fn lock<'a>(
        &'a self,
        index: &'a Index,
        key: &[u8],
        mode: LockMode,
    ) -> Result<Locked<'a>> {
        index.db().check_same(&self.db)?;
        let (mut state, key) = (self.state(), Key::from(key));
        state.locker.lock_key(&self.db.engine().locks, &index.state().locks, &key, mode)?;
        Ok(Locked { state, index, key })
    }

    pub(crate) fn lock_range(&self, index: &Index, span: &Span) -> Result<()> {
        let (manager, locks) = (&self.db.engine().locks, &index.state().locks);
        self.state().locker.lock_range(manager, locks, span, LockMode::Upgradable)
    }
}

/// A key that a transaction has just locked.
pub(crate) struct Locked<'a> {
    state: MutexGuard<'a, State>,
    index: &'a Index,
    key: Key,
}

impl Locked<'_> {
    #[inline]
    pub(crate) fn find(&self) -> Result<Option<Stored>> {
        let index = self.index.state();
        match self.state.writes.get(index.id, &self.key) {
            Some(written) => Ok(written),
            None => self.index.db().engine().find_locked(index, &self.key),
        }
    }

    /// The lock must be exclusive.
    #[inline]
    pub(crate) fn write(mut self, value: Option<Value>) {
        self.state.writes.write(self.index.state(), self.key, value);
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.state.get_mut().locker.release_all(&self.db.engine().locks);
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Transaction");
        debug.field("id", &self.id).field("durability", &self.durability).finish_non_exhaustive()
    }
}
