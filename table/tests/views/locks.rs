//! Views take their sources' locks, and no more of them than they need.

use std::time::Duration;

use tamarack_table::ViewExt;
use tamarack_txn::ErrorKind::{Constraint, LockTimeout};
use tamarack_txn::LockMode::{Exclusive, Shared, Upgradable};
use tamarack_txn::LockOutcome::{Acquired, Owned, Upgraded};
use tamarack_txn::{Index, Isolation, Transaction, View};

use crate::fixture::{Plus, contents, database, index, kind, text};

#[test]
fn a_lock_through_a_view_is_the_lock_on_the_index() {
    let db = database();
    let source = index(&db, "source", "k/a");
    let trimmed = source.view_prefix("k/", 2).unwrap();
    for view in [
        trimmed.view_reverse(),
        trimmed.view_keys(),
        trimmed.view_unmodifiable(),
        trimmed.view_filtered(|_, _| false),
        trimmed.view_range("a"..).unwrap(),
        trimmed.view_union(&trimmed).unwrap(),
    ] {
        let txn = db.begin();
        assert_eq!(view.lock(&txn, "a", Shared).unwrap(), Acquired);
        assert_eq!(source.lock_check(&txn, "k/a").unwrap(), Some(Shared));
        view.load(&txn, "a").unwrap();
        assert_eq!(view.lock_check(&txn, "a").unwrap(), Some(Upgradable), "{view:?}");
        assert_eq!(kind(source.store(None, "k/a", "x")), LockTimeout);
    }
}

#[test]
fn a_key_outside_a_view_takes_no_lock() {
    let db = database();
    let source = index(&db, "source", "a z");
    let range = source.view_range(.."m").unwrap();
    for view in [range.view_filtered(|_, _| true), source.view_intersection(&range).unwrap(), range]
    {
        let txn = db.begin();
        assert_eq!(kind(view.lock(&txn, "z", Shared)), Constraint);
        assert_eq!(view.touch(&txn, "z").unwrap(), None);
        assert_eq!(db.stats().unwrap().locks, 0);
    }
}

#[test]
fn a_serializable_scan_shields_the_views_range_and_no_more() {
    let db = database();
    let source = index(&db, "source", "a c z");
    let txn = db.begin();
    assert_eq!(source.view_range("b".."d").unwrap().view_reverse().count(&txn, ..).unwrap(), 1);
    assert_eq!(kind(source.store(None, "b", "")), LockTimeout);
    source.store(None, "a", "").unwrap();
    source.store(None, "d", "").unwrap();
}

#[test]
fn a_set_locks_and_unlocks_both_sides_as_one() {
    let db = database();
    let (first, second) = (index(&db, "first", ""), index(&db, "second", ""));
    let (view, txn) = (first.view_difference(&second).unwrap(), db.begin());
    assert_eq!(view.lock(&txn, "k", Shared).unwrap(), Acquired);
    assert_eq!(db.stats().unwrap().locks, 2);
    txn.unlock().unwrap();
    assert_eq!(db.stats().unwrap().locks, 0);

    first.lock(&txn, "k", Exclusive).unwrap();
    assert_eq!(view.lock_check(&txn, "k").unwrap(), None);
    assert_eq!(view.lock(&txn, "k", Shared).unwrap(), Acquired);
    assert_eq!(view.lock(&txn, "k", Shared).unwrap(), Owned(Shared));
    assert_eq!(view.lock(&txn, "k", Upgradable).unwrap(), Upgraded);
    assert_eq!(view.lock_check(&txn, "k").unwrap(), Some(Upgradable));
}

#[test]
fn a_set_that_cannot_lock_one_side_keeps_and_writes_neither() {
    let db = database();
    let (first, second) = (index(&db, "first", "k=1"), index(&db, "second", "k=2"));
    let (view, holder, txn) =
        (first.view_union_with(&second, Plus).unwrap(), db.begin(), db.begin());
    second.lock(&holder, "k", Shared).unwrap();
    assert_eq!(view.try_lock(&txn, "k", Exclusive, Duration::ZERO).unwrap(), None);
    assert_eq!(kind(view.lock(&txn, "k", Exclusive)), LockTimeout);
    assert_eq!(first.lock_check(&txn, "k").unwrap(), None);
    assert_eq!(kind(view.store(&txn, "k", "x+y")), LockTimeout);
    txn.commit().unwrap();
    assert_eq!(contents(&view), "k=1+2");
}

#[test]
fn a_union_counts_only_the_sides_that_can_have_the_key() {
    let db = database();
    let low = index(&db, "low", "").view_range(.."m").unwrap().view_filtered(|_, _| true);
    let (view, txn) = (low.view_keys().view_union(&index(&db, "all", "")).unwrap(), db.begin());
    assert_eq!(view.lock(&txn, "z", Exclusive).unwrap(), Acquired);
    assert_eq!(view.lock_check(&txn, "z").unwrap(), Some(Exclusive));
}

fn locked(index: &Index, txn: &Transaction) -> String {
    let is_locked = |key: &char| index.lock_check(txn, key.to_string()).unwrap().is_some();
    ('a'..='z').filter(is_locked).collect()
}

#[test]
fn a_set_scan_reads_no_further_than_its_answer_needs() {
    let db = database();
    let (first, second) = (index(&db, "first", "b d"), index(&db, "second", "a b c e f g"));
    let begin = || db.begin().with_isolation(Isolation::RepeatableRead);
    let locks = |txn: Transaction| [locked(&first, &txn), locked(&second, &txn)];

    let txn = begin();
    assert_eq!(first.view_union(&second).unwrap().scan(&txn).take(2).count(), 2);
    assert_eq!(locks(txn), ["ab", "ab"]);
    let txn = begin();
    assert_eq!(first.view_difference(&second).unwrap().count(&txn, ..).unwrap(), 1);
    assert_eq!(locks(txn), ["bd", "abcde"]);
    let txn = begin();
    assert_eq!(second.view_intersection(&first).unwrap().count(&txn, ..).unwrap(), 1);
    assert_eq!(locks(txn), ["bd", "abce"]);
}

#[test]
fn a_refused_write_keeps_no_lock_that_a_read_would_not() {
    let db = database();
    let (source, txn) =
        (index(&db, "source", ""), db.begin().with_isolation(Isolation::ReadCommitted));
    assert_eq!(kind(source.view_filtered(|_, _| false).insert(&txn, "k", "v")), Constraint);
    assert_eq!(source.lock_check(&txn, "k").unwrap(), None);
}

#[test]
fn what_a_set_scan_showed_can_be_read_again() {
    for isolation in [Isolation::Serializable, Isolation::UpgradableRead, Isolation::RepeatableRead]
    {
        let db = database();
        let (first, second) = (index(&db, "first", "k"), index(&db, "second", ""));
        let txn = db.begin().with_isolation(isolation);
        assert_eq!(text(first.view_difference(&second).unwrap().scan(&txn)), "k");
        assert_eq!(kind(second.store(None, "k", "")), LockTimeout, "{isolation:?}");
    }
}

#[test]
fn a_set_scan_that_locks_keys_sees_both_halves_of_a_commit_and_none_of_its_own_later_writes() {
    let db = database();
    let (first, second) = (index(&db, "first", "a=1 k=1 m=1"), index(&db, "second", "z=2"));
    let view = first.view_union_with(&second, Plus).unwrap();
    let txn = db.begin().with_isolation(Isolation::RepeatableRead);
    let mut scan = view.scan(&txn);
    assert_eq!(text(scan.by_ref().take(1)), "a=1");
    view.store(None, "k", "x+y").unwrap();
    second.store(&txn, "m", "own").unwrap();
    assert_eq!(text(scan), "k=x+y m=1 z=2");
}
