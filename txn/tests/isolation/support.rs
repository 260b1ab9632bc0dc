//! Ways to see who holds what, and who waits.

use std::fmt::Debug;
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;

use tamarack_txn::Isolation::*;
use tamarack_txn::LockMode::*;
use tamarack_txn::{Database, ErrorKind, Index, Isolation, LockMode, Result, Transaction, View};

use crate::fixture::*;

pub(crate) const MODES: [LockMode; 3] = [Shared, Upgradable, Exclusive];

pub(crate) const LEVELS: [Isolation; 6] =
    [Serializable, UpgradableRead, RepeatableRead, ReadCommitted, ReadUncommitted, Unsafe];

/// The lock that the manual says a read keeps.
pub(crate) fn read_lock(level: Isolation) -> Option<LockMode> {
    match level {
        Serializable | UpgradableRead => Some(Upgradable),
        RepeatableRead => Some(Shared),
        _ => None,
    }
}

/// A `transaction_memory` that a few writes or locks use up.
pub(crate) const TINY_MEMORY: usize = 700;

/// A database in which no wait of a passing test times out.
pub(crate) fn patient() -> TestDb {
    TestDb::with(0, |config| config.lock_timeout(PATIENCE))
}

pub(crate) fn impatient(db: &Database) -> Transaction {
    let txn = db.begin();
    txn.set_lock_timeout(Duration::ZERO);
    txn
}

pub(crate) fn waiters(db: &Database) -> u64 {
    db.stats().unwrap().lock_waiters
}

pub(crate) fn locks(db: &Database) -> u64 {
    db.stats().unwrap().locks
}

/// The strongest lock on `key`, judged by what a newcomer is refused.
pub(crate) fn felt_lock(index: &Index, key: impl AsRef<[u8]>) -> Option<LockMode> {
    let is_refused = |mode| {
        index.try_lock(&index.database().begin(), &key, mode, Duration::ZERO).unwrap().is_none()
    };
    let refused_by = [(Shared, Exclusive), (Upgradable, Upgradable), (Exclusive, Shared)];
    refused_by.into_iter().find(|&(asked, _)| is_refused(asked)).map(|(_, held)| held)
}

/// The lock of the only transaction that has any, which it and others must agree on.
#[track_caller]
pub(crate) fn held(index: &Index, txn: &Transaction, key: impl AsRef<[u8]>) -> Option<LockMode> {
    let claimed = index.lock_check(txn, &key).unwrap();
    assert_eq!(claimed, felt_lock(index, &key), "its own account, and what others meet");
    claimed
}

/// Starts `work` on a thread, and returns once it waits for a lock.
#[track_caller]
pub(crate) fn spawn_blocked<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    db: &Database,
    work: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    let (before, thread) = (waiters(db), scope.spawn(work));
    wait_until(|| thread.is_finished() || waiters(db) > before);
    assert!(!thread.is_finished(), "it did not wait");
    thread
}

#[track_caller]
pub(crate) fn assert_fails<T: Debug>(outcome: Result<T>, kind: ErrorKind, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}
