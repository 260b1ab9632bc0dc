//! Reading and writing one key in a transaction.

use std::time::Duration;

use tamarack_base::Result;
use tamarack_btree::{Edit, Routed, Stored};

use super::{State, Transaction};
use crate::engine::Engine;
use crate::locks::Mark;
use crate::sync::MutexGuard;
use crate::write_set::WriteNumber;
use crate::{Access, Index, Isolation, LockMode};

/// A key that a transaction is working on. Other threads are kept out of the transaction meanwhile.
pub(crate) struct Locked<'a> {
    txn: &'a Transaction,
    state: MutexGuard<'a, State>,
    index: &'a Index,
    key: &'a [u8],
    /// The transaction's locks before this.
    mark: Mark,
}

impl Transaction {
    /// Takes no lock yet.
    #[inline(always)]
    pub(crate) fn at_key<'a>(&'a self, index: &'a Index, key: &'a [u8]) -> Result<Locked<'a>> {
        index.check_key(self, key)?;
        let state = self.state();
        Ok(Locked { txn: self, mark: state.locker.mark(), state, index, key })
    }

    #[inline]
    pub(crate) fn lock<'a>(
        &'a self,
        index: &'a Index,
        key: &'a [u8],
        mode: LockMode,
    ) -> Result<Locked<'a>> {
        let mut locked = self.at_key(index, key)?;
        locked.lock(mode)?;
        Ok(locked)
    }

    /// Reads as the isolation says. If that is without a lock, it reads the access's snapshot.
    #[inline]
    pub(crate) fn find(
        &self,
        index: &Index,
        key: Routed<'_>,
        Access { snapshot, as_of, .. }: Access<'_, '_>,
    ) -> Result<Option<Stored>> {
        let mut locked = self.at_key(index, key.key())?;
        let mode = locked.state.isolation.read_lock();
        // The leaf is on its way while the lock is taken.
        let key = index.state().tree.prefetch(key);
        mode.map_or(Ok(()), |mode| locked.lock(mode))?;
        let as_of = as_of.unwrap_or(WriteNumber::MAX);
        if let Some(written) = locked.state.writes.get_as_of(index.id(), key.key(), as_of)? {
            return Ok(written);
        }
        match mode {
            Some(_) => self.db.engine().find_locked(index.state(), key),
            None => index.find_committed(snapshot, key),
        }
    }
}

impl Locked<'_> {
    #[inline]
    fn engine(index: &Index) -> &Engine {
        index.db().engine()
    }

    #[inline]
    pub(crate) fn lock(&mut self, mode: LockMode) -> Result<()> {
        let (manager, index) = (&Self::engine(self.index).locks, self.index.state());
        self.state.locker.lock_key(manager, &index.locks, self.key, mode)?;
        // Again, for it may have waited.
        self.txn.check_leading(index.id)?;
        index.check_exists()
    }

    /// Takes an exclusive lock if that needs no wait.
    pub(crate) fn try_lock(&mut self) -> Result<bool> {
        let (manager, locks) = (&Self::engine(self.index).locks, &self.index.state().locks);
        let request = (LockMode::Exclusive, Duration::ZERO);
        Ok(self.state.locker.try_lock_key(manager, locks, self.key, request)?.is_some())
    }

    /// Weakens the read lock that this took, or frees it.
    pub(crate) fn weaken(&mut self, mode: Option<LockMode>) {
        self.state.locker.weaken_to(&Self::engine(self.index).locks, self.mark, mode);
    }

    /// Leaves what a read would have left.
    pub(crate) fn keep_read_lock(&mut self) {
        self.weaken(self.state.isolation.read_lock());
    }

    /// Frees the lock that this took. Nothing must have been written under it.
    pub(crate) fn release(&mut self) {
        self.state.locker.release_to(&Self::engine(self.index).locks, self.mark);
    }

    /// Whether a write to the key commits by itself.
    #[inline]
    pub(crate) fn is_unsafe(&self) -> Result<bool> {
        Ok(self.state.isolation == Isolation::Unsafe
            && self.state.writes.get(self.index.id(), self.key)?.is_none())
    }

    /// The key must be locked.
    #[inline]
    pub(crate) fn find_as_of(&self, number: WriteNumber) -> Result<Option<Stored>> {
        match self.state.writes.get_as_of(self.index.id(), self.key, number)? {
            Some(written) => Ok(written),
            None => Self::engine(self.index).find_locked(self.index.state(), self.key.into()),
        }
    }

    /// The lock must be exclusive.
    #[inline(always)]
    pub(crate) fn write(mut self, value: Option<&[u8]>) -> Result<()> {
        Self::engine(self.index).check_may_write(self.index.id())?;
        Self::engine(self.index).make_room(&mut self.state.writes, value.map(<[u8]>::len))?;
        self.state.writes.write(self.index.state(), self.key.into(), value)
    }

    /// The lock must be exclusive.
    pub(crate) fn edit(mut self, edit: &Edit<'_>) -> Result<()> {
        let (engine, index) = (Self::engine(self.index), self.index.state());
        let incoming = if let Edit::Write(_, bytes) = edit { Some(bytes.len()) } else { None };
        engine.check_may_write(index.id)?;
        engine.make_room(&mut self.state.writes, incoming)?;
        self.state
            .writes
            .edit(index, self.key.into(), edit, |key| engine.find_locked(index, key.into()))
    }
}
