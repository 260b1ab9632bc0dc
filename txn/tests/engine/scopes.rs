//! The rules of scopes. What they do to the data is in the model test.

use std::time::Duration;

use tamarack_txn::{ErrorKind, Isolation, View};

use crate::fixture::*;

#[test]
fn a_committed_scope_is_private_and_can_still_be_undone() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    let outer = txn.enter();
    let inner = outer.enter();
    index.store(&inner, "key", "1").unwrap();
    assert_eq!(txn.nesting_level(), 2);
    inner.commit().unwrap();
    assert!(index.exists(&txn, "key").unwrap() && !index.exists(None, "key").unwrap());
    drop(outer);
    assert!(txn.nesting_level() == 0 && index.is_empty(&txn).unwrap());
}

#[test]
fn ending_a_scope_ends_those_inside_and_restores_the_settings() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let (index, txn, holder) = (db.index(), db.begin(), db.begin());
    let (outer, inner) = (txn.enter(), txn.enter());
    inner.set_isolation(Isolation::ReadCommitted);
    inner.set_lock_timeout(Duration::MAX);
    index.store(&inner, "inner", "1").unwrap();
    outer.rollback().unwrap();

    let unrelated = txn.enter();
    index.store(&unrelated, "unrelated", "2").unwrap();
    assert_eq!(inner.commit().unwrap_err().kind(), ErrorKind::InvalidState);
    unrelated.commit().unwrap();
    index.store(&holder, "held", "3").unwrap();
    assert_eq!(index.load(&txn, "held").unwrap_err().kind(), ErrorKind::LockTimeout);
    txn.commit().unwrap();
    assert_eq!(keys(index.scan(None)), ["unrelated"]);
}

#[test]
fn a_scan_outlives_the_rollback_of_the_large_values_that_it_saw() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin().with_isolation(Isolation::ReadCommitted));
    ["a", "b"].iter().for_each(|key| index.store(None, key, [1; 9000]).unwrap());
    let scope = txn.enter();
    ["a", "b"].iter().for_each(|key| index.accessor(&scope, key).write_at(0, &[2]).unwrap());
    let mut scan = index.scan(&txn);
    assert_eq!(scan.next().unwrap().unwrap().value()[..2], [2, 1]);
    drop(scope);
    index.store(None, "b", [3; 9000]).unwrap();
    assert!(scan.next().unwrap().is_ok());
}

#[test]
fn an_index_that_only_an_undone_scope_wrote_may_be_deleted() {
    let db = TestDb::with(0, |config| config.transaction_memory(4 << 10));
    let (gone, txn) =
        (db.open_index("gone").unwrap(), db.begin().with_isolation(Isolation::ReadCommitted));
    let scope = txn.enter();
    (0..5_u8).for_each(|key| gone.store(&scope, [key], [1; 3000]).unwrap());
    drop(scope);
    db.delete_index(&gone).and(db.index().store(&txn, "key", "1")).unwrap();
    txn.commit().unwrap();
}

#[test]
fn a_scope_for_each_of_many_rows_undoes_only_its_own() {
    let db = TestDb::with(0, |config| config.transaction_memory(16 << 10));
    let (index, txn) = (db.index(), db.begin());
    for row in 0..5000_u32 {
        let scope = txn.enter();
        index.store(&scope, row.to_be_bytes(), "").unwrap();
        index.store(&scope, "last", row.to_string()).unwrap();
        if row % 3 == 0 {
            scope.commit().unwrap();
        }
    }
    txn.commit().unwrap();
    assert_eq!(index.count(None, ..).unwrap(), 1667 + 1);
    assert_eq!(index.load(None, "last").unwrap().unwrap(), "4998");
}
