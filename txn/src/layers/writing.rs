//! Writing several keys as one step of a transaction.

use std::fmt;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_btree::{Key, Value};

use crate::locks::Mark;
use crate::sync::MutexGuard;
use crate::transaction::State;
use crate::{Index, LockMode, MAX_VALUE_LEN, Transaction};

/// Locks and reads first, then writes all or nothing. Other threads are kept out of the
/// transaction meanwhile, so the transaction itself must not be called.
///
/// If it is dropped with nothing written, its locks become what reads would have left.
pub struct Writing<'t> {
    txn: &'t Transaction,
    state: MutexGuard<'t, State>,
    mark: Mark,
    has_written: bool,
}

impl<'t> Writing<'t> {
    /// Takes no lock yet.
    #[inline]
    pub fn new(txn: &'t Transaction) -> Self {
        let state = txn.state();
        Self { txn, mark: state.locker.mark(), state, has_written: false }
    }

    /// Takes an exclusive lock.
    #[inline]
    pub fn lock(&mut self, index: &Index, key: &Key) -> Result<()> {
        index.check_key(self.txn, key)?;
        let (manager, locks) = (&index.db().engine().locks, &index.state().locks);
        self.state.locker.lock_key(manager, locks, key, LockMode::Exclusive)?;
        index.state().check_exists()
    }

    /// The same, if that needs no wait.
    pub fn try_lock(&mut self, index: &Index, key: &Key) -> Result<bool> {
        index.check_key(self.txn, key)?;
        let (manager, locks) = (&index.db().engine().locks, &index.state().locks);
        let request = (LockMode::Exclusive, Duration::ZERO);
        Ok(self.state.locker.try_lock_key(manager, locks, key, request)?.is_some())
    }

    /// The key must be locked.
    #[inline]
    pub fn load(&self, index: &Index, key: &[u8]) -> Result<Option<Value>> {
        let stored = match self.state.writes.get(index.id(), key)? {
            Some(written) => written,
            None => index.db().engine().find_locked(index.state(), key.into())?,
        };
        stored.map(|stored| index.read_whole(key, stored)).transpose()
    }

    /// Keeps the commit from going unlogged.
    pub fn insist_on_log(&mut self) {
        self.state.writes.is_always_logged = true;
    }

    /// The key must be locked. `None` deletes. Only the first write may be refused for want of
    /// room; if a later one fails, the transaction can only be rolled back.
    #[inline]
    pub fn write(&mut self, index: &Index, key: Key, value: Option<&[u8]>) -> Result<()> {
        index.db().engine().check_may_write(index.id())?;
        let (state, len) = (&mut *self.state, value.map(<[u8]>::len));
        let room = match len {
            Some(len) if len > MAX_VALUE_LEN => Err(index.too_large(&key, len as u64)),
            _ if self.has_written => Ok(()),
            _ => index.db().engine().make_room(&mut state.writes, len),
        };
        let outcome = room.and_then(|()| state.writes.write(index.state(), key, value));
        match &outcome {
            Ok(()) => self.has_written = true,
            Err(error) if self.has_written => _ = state.failure.get_or_insert(error.clone()),
            Err(_) => {}
        }
        outcome
    }
}

impl Drop for Writing<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.has_written {
            let (manager, mode) = (&self.txn.database().engine().locks, self.state.isolation);
            self.state.locker.weaken_to(manager, self.mark, mode.read_lock());
        }
    }
}

impl fmt::Debug for Writing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Writing").field(self.txn).finish()
    }
}
