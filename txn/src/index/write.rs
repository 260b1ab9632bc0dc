//! Writing by key, and clearing.

use tamarack_base::Result;
use tamarack_btree::{Edit, Stored, Value};

use super::{Index, MAX_VALUE_LEN};
use crate::link::calls::IndexCall;
use crate::span::Span;
use crate::transaction::Locked;
use crate::view::{Change, Changed, Condition, Wanted};
use crate::write_set::{WriteNumber, WriteSet};
use crate::{Isolation, LockMode, Transaction, WriteAccess};

impl Index {
    /// Removes every entry, in a time that does not depend on how many there are.
    ///
    /// It locks the whole index, so it waits for every transaction that has a lock there. Open
    /// snapshots keep the entries; after them the pages are
    /// [reclaimed](crate::Database::reclaim) in the background.
    pub fn clear<'t>(&self, txn: impl WriteAccess<'t>) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.change(txn.transaction(), IndexCall::Clear);
        }
        // A clear of its own would wait for the transaction's locks.
        let has_locks = |txn: &Transaction| txn.state().locker.holds_any(&self.state().locks);
        match txn.transaction() {
            Some(txn) if txn.isolation() == Isolation::Unsafe && !has_locks(txn) => {
                txn.database().alone(txn.durability(), |alone| {
                    alone.set_lock_timeout(txn.lock_timeout());
                    self.erase(alone, false)
                })
            }
            txn => self.db().within(txn, |txn| self.erase(txn, false)),
        }
    }

    pub(crate) fn erase(&self, txn: &Transaction, deletes_index: bool) -> Result<()> {
        self.check_key(txn, &[])?;
        txn.lock_range(self, &Span::default(), LockMode::Exclusive)?;
        self.state().check_exists()?;
        txn.state().writes.clear(self.state(), deletes_index);
        Ok(())
    }

    #[inline]
    pub(super) fn change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        if let Some(value) = change.value.filter(|value| value.len() > MAX_VALUE_LEN) {
            return Err(self.too_large(key, value.len() as u64));
        }
        match self.remote() {
            Some(remote) => remote.change_key(txn, key, change),
            None => self.db().within(txn, |txn| self.change_in(txn, key, change)),
        }
    }

    fn change_in(&self, txn: &Transaction, key: &[u8], change: Change<'_>) -> Result<Changed> {
        let mut locked = txn.at_key(self, key)?;
        if locked.is_unsafe()? {
            let changed = self.change_at_once(txn, &mut locked, key, change);
            locked.release();
            return changed;
        }
        let is_certain = matches!(change.condition, Condition::Always);
        locked.lock(if is_certain { LockMode::Exclusive } else { LockMode::Upgradable })?;
        let changed = self.decide(key, change, || locked.find_as_of(WriteNumber::MAX))?;
        if !changed.is_written {
            locked.keep_read_lock();
            return Ok(changed);
        }
        if !is_certain {
            locked.lock(LockMode::Exclusive).inspect_err(|_| locked.keep_read_lock())?;
        }
        // Even to delete what is absent: the commit that removed it may be less durable than this.
        locked.write(change.value).map(|()| changed)
    }

    /// Tests the condition, and reads what the caller wants of the old value.
    #[inline]
    fn decide(
        &self,
        key: &[u8],
        change: Change<'_>,
        find: impl FnMut() -> Result<Option<Stored>>,
    ) -> Result<Changed> {
        if let (Condition::Always, Wanted::Nothing) = (change.condition, change.wanted) {
            return Ok(Changed { is_written: true, old: None });
        }
        let mut has_other_length = false;
        let old = self.db().engine().forest.fetch_with(find, |stored| {
            let compared = change.compared_with().map(|other| other.len() as u64);
            has_other_length = compared.is_some_and(|len| len != stored.size());
            match change.wanted == Wanted::Value || (compared.is_some() && !has_other_length) {
                true => self.read_whole(key, stored),
                false => Ok(Value::default()),
            }
        })?;
        let is_written = match has_other_length && old.is_some() {
            true => matches!(change.condition, Condition::Differs),
            false => change.applies_to(old.as_deref()),
        };
        Ok(Changed { is_written, old })
    }

    /// An unsafe write: under the lock if it is free, and else past it.
    #[cold]
    fn change_at_once(
        &self,
        txn: &Transaction,
        locked: &mut Locked<'_>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        let engine = self.db().engine();
        let find = || engine.find_locked(self.state(), key.into());
        let mut turn = (!locked.try_lock()?).then(|| engine.turnstile.barge(self.id(), key));
        // The lock's holder may be reading those pages, or have built on them.
        let has_pages = |old: Stored| match old {
            // A stalled or deferred commit has yet to give it pages.
            Stored::Small(value) => engine.forest.is_large(key.len(), value.len()),
            Stored::Large(_) => true,
        };
        if turn.is_some() && find()?.is_some_and(has_pages) {
            turn = None;
            locked.lock(LockMode::Exclusive)?;
        }
        let (changed, mut writes) = (self.decide(key, change, find)?, WriteSet::default());
        if changed.is_written {
            engine.make_room(&mut writes, change.value.map(<[u8]>::len))?;
            writes.write(self.state(), key.into(), change.value)?;
            match &turn {
                Some(turn) => engine.commit_barging(turn, writes, txn.mandate())?,
                None => engine.commit(writes, txn.mandate())?,
            }
        }
        Ok(changed)
    }

    /// Changes part of a value.
    pub(crate) fn edit(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        edit: &Edit<'_>,
    ) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.edit(txn, key, edit);
        }
        self.db().within(txn, |txn| {
            let mut locked = txn.at_key(self, key)?;
            locked.lock(LockMode::Exclusive)?;
            if !locked.is_unsafe()? {
                return locked.edit(edit);
            }
            let (engine, index, mut writes) =
                (self.db().engine(), self.state(), WriteSet::default());
            let outcome = writes
                .edit(index, key.into(), edit, |key| engine.find_locked(index, key.into()))
                .and_then(|()| engine.commit(writes, txn.mandate()));
            locked.release();
            outcome
        })
    }
}
