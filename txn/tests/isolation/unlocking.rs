//! Giving locks back early: by the unlock calls, and by ending a scope.

use std::thread;
use std::time::Duration;

use tamarack_txn::ErrorKind::{InvalidState, LockTimeout};
use tamarack_txn::Isolation::*;
use tamarack_txn::LockMode::{self, *};
use tamarack_txn::{Index, Transaction, View};

use crate::fixture::*;
use crate::support::*;

fn lock_all(index: &Index, txn: &Transaction, requests: &[(&str, LockMode)]) {
    for &(key, mode) in requests {
        index.lock(txn, key, mode).unwrap();
    }
}

/// The locks on "a", "b" and "c".
#[track_caller]
fn abc(index: &Index, txn: &Transaction) -> [Option<LockMode>; 3] {
    ["a", "b", "c"].map(|key| held(index, txn, key))
}

#[test]
fn unlock_frees_the_newest_lock_first() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    // The second request for "a" adds nothing, so "b" stays the newest.
    lock_all(&index, &txn, &[("a", Upgradable), ("b", Shared), ("a", Shared)]);
    txn.unlock().unwrap();
    assert_eq!(abc(&index, &txn), [Some(Upgradable), None, None]);
    txn.unlock().unwrap();
    assert_eq!(abc(&index, &txn), [None; 3]);
}

#[test]
fn unlock_to_shared_leaves_a_lock_that_can_be_freed_or_raised_again() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    lock_all(&index, &txn, &[("a", Upgradable), ("b", Upgradable)]);
    for _ in 0..2 {
        txn.unlock_to_shared().unwrap();
        assert_eq!(abc(&index, &txn), [Some(Upgradable), Some(Shared), None]);
    }
    txn.unlock().unwrap();
    txn.unlock_to_shared().unwrap();
    index.store(&txn, "a", "").unwrap();
    assert_eq!(abc(&index, &txn), [Some(Exclusive), None, None]);
}

#[test]
fn each_way_of_giving_a_lock_back_wakes_its_waiter() {
    let ways: [fn(&Transaction, tamarack_txn::Scope<'_>); 3] = [
        |txn, scope| txn.unlock().and_then(|()| scope.commit()).unwrap(),
        |txn, scope| txn.unlock_to_shared().and_then(|()| scope.commit()).unwrap(),
        |_, scope| scope.rollback().unwrap(),
    ];
    for give_back in ways {
        let db = TestDb::with(0, |config| config.lock_timeout(2 * PATIENCE));
        let (index, txn) = (db.index(), db.begin().with_isolation(UpgradableRead));
        let inner = txn.enter();
        index.load(&inner, "key").unwrap();
        thread::scope(|scope| {
            let waiter = spawn_blocked(scope, &db, || index.load(&db.begin(), "key").unwrap());
            give_back(&txn, inner);
            wait_until(|| waiter.is_finished());
        });
    }
}

#[test]
fn unlocking_is_refused_for_no_lock_an_exclusive_one_an_upgrade_or_an_outer_scopes() {
    let db = TestDb::new();
    let index = db.index();
    let assert_refused = |txn: &Transaction, reason| {
        let before = abc(&index, txn);
        assert_fails(txn.unlock(), InvalidState, reason);
        assert_fails(txn.unlock_to_shared(), InvalidState, reason);
        assert_eq!(abc(&index, txn), before);
    };
    let after = |requests| {
        let txn = db.begin();
        lock_all(&index, &txn, requests);
        txn
    };
    assert_refused(&after(&[]), "holds no key lock");
    assert_refused(&after(&[("a", Exclusive)]), "exclusive");
    assert_refused(&after(&[("a", Shared), ("a", Exclusive)]), "exclusive");
    assert_refused(&after(&[("a", Shared), ("b", Shared), ("a", Upgradable)]), "upgrade");
    assert_refused(&after(&[("a", Shared)]).enter(), "holds no key lock");

    let scanner = db.begin();
    index.count(&scanner, ..).unwrap();
    assert_refused(&scanner, "holds no key lock");
}

#[test]
fn combined_locks_are_weakened_and_freed_together_across_indexes() {
    let db = TestDb::new();
    let (index, other, txn) = (db.index(), db.open_index("other").unwrap(), db.begin());
    lock_all(&index, &txn, &[("a", Upgradable), ("b", Upgradable), ("c", Shared)]);
    other.lock(&txn, "d", Upgradable).unwrap();
    txn.unlock_combine().unwrap();
    txn.unlock_combine().unwrap();
    txn.unlock_to_shared().unwrap();
    assert_eq!(abc(&index, &txn), [Some(Upgradable), Some(Shared), Some(Shared)]);
    assert_eq!(held(&other, &txn, "d"), Some(Shared));
    txn.unlock().unwrap();
    assert_eq!((abc(&index, &txn), locks(&db)), ([Some(Upgradable), None, None], 1));
}

#[test]
fn combining_is_refused_for_fewer_than_two_across_scopes_or_with_one_upgrade() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    assert_fails(txn.unlock_combine(), InvalidState, "fewer than two");
    lock_all(&index, &txn, &[("a", Shared)]);
    assert_fails(txn.unlock_combine(), InvalidState, "fewer than two");
    let scope = txn.enter();
    lock_all(&index, &txn, &[("b", Shared)]);
    assert_fails(txn.unlock_combine(), InvalidState, "fewer than two");
    scope.commit().unwrap();
    txn.unlock_combine().unwrap();
    assert_fails(txn.unlock_combine(), InvalidState, "fewer than two");

    lock_all(&index, &txn, &[("a", Upgradable)]);
    assert_fails(txn.unlock_combine(), InvalidState, "upgrade");
    lock_all(&index, &txn, &[("b", Upgradable)]);
    txn.unlock_combine().unwrap();
    lock_all(&index, &txn, &[("c", Shared)]);
    assert_fails(txn.unlock_combine(), InvalidState, "upgrade");
    txn.unlock().unwrap();
    assert_eq!(abc(&index, &txn), [Some(Upgradable), Some(Upgradable), None]);
}

#[test]
fn a_group_with_an_exclusive_lock_is_not_freed() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    index.store(&txn, "a", "").unwrap();
    index.load(&txn, "b").unwrap();
    txn.unlock_combine().unwrap();
    assert_fails(txn.unlock(), InvalidState, "exclusive");
    assert_eq!(abc(&index, &txn), [Some(Exclusive), Some(Upgradable), None]);
}

#[test]
fn last_locked_describes_the_newest_lock_of_the_current_scope() {
    let db = TestDb::new();
    let (index, other, txn) = (db.index(), db.open_index("other").unwrap(), db.begin());
    let last = || txn.last_locked().map(|it| (it.index_id, it.key, it.mode, it.was_acquired));
    assert_eq!(last(), None);
    index.load(&txn, "a").unwrap();
    assert_eq!(last(), Some((index.id(), b"a".into(), Upgradable, true)));
    txn.unlock_to_shared().unwrap();
    assert_eq!(last(), Some((index.id(), b"a".into(), Shared, true)));

    let scope = txn.enter();
    assert_eq!(last(), None);
    index.store(&scope, "a", "").unwrap();
    other.load(&scope, "b").unwrap();
    assert_eq!(last(), Some((other.id(), b"b".into(), Upgradable, true)));
    scope.commit().unwrap();
    txn.unlock().unwrap();
    assert_eq!(last(), Some((index.id(), b"a".into(), Exclusive, false)));
}

#[test]
fn a_scope_hands_over_its_locks_or_frees_them_unless_it_is_serializable() {
    let db = TestDb::new();
    let index = db.index();
    for (level, commits) in LEVELS.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let txn = db.begin().with_isolation(level);
        index.lock(&txn, "a", Shared).unwrap();
        let scope = txn.enter();
        index.store(&scope, "a", "").unwrap();
        index.store(&scope, "b", "").unwrap();
        index.load(&scope, "c").unwrap();
        if commits { scope.commit() } else { scope.rollback() }.unwrap();
        let expected = match level != Unsafe && (commits || level == Serializable) {
            true => [Some(Exclusive), Some(Exclusive), read_lock(level)],
            false => [Some(Shared), None, None],
        };
        assert_eq!(abc(&index, &txn), expected, "{level:?}, commits: {commits}");
    }
}

#[test]
fn undoing_an_outer_scope_frees_what_an_inner_one_handed_over_but_not_an_earlier_writes_lock() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin().with_isolation(ReadCommitted));
    index.store(&txn, "a", "kept").unwrap();
    let (outer, inner) = (txn.enter(), txn.enter());
    ["a", "b"].iter().for_each(|key| index.store(&inner, key, "undone").unwrap());
    inner.commit().unwrap();
    outer.rollback().unwrap();
    assert_eq!(abc(&index, &txn), [Some(Exclusive), None, None]);
    assert_eq!(contents(&index, &txn), [(b"a".into(), b"kept".into())].into());
}

#[test]
fn a_scope_that_was_serializable_for_a_while_keeps_its_locks_and_so_do_those_around_it() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin().with_isolation(ReadCommitted));
    let (outer, inner) = (txn.enter(), txn.enter());
    inner.set_isolation(Serializable);
    index.load(&inner, "a").unwrap();
    inner.set_isolation(RepeatableRead);
    drop((inner, outer));
    assert_eq!((txn.isolation(), held(&index, &txn, "a")), (ReadCommitted, Some(Upgradable)));
}

#[test]
fn a_scope_inherits_the_time_out_and_restores_it() {
    let db = TestDb::new();
    let (index, holder, txn) = (db.index(), db.begin(), impatient(&db));
    index.store(&holder, "key", "").unwrap();
    let scope = txn.enter();
    assert_fails(index.load(&scope, "key"), LockTimeout, "waited 0ns");
    scope.set_lock_timeout(Duration::from_millis(2));
    assert_fails(index.load(&scope, "key"), LockTimeout, "waited 2ms");
    scope.commit().unwrap();
    assert_fails(index.load(&txn, "key"), LockTimeout, "waited 0ns");
}
