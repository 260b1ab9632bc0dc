//! Keys that the table picks.

use std::ops::RangeInclusive;
use std::thread;

use tamarack_table::{Column, Table};
use tamarack_txn::{ErrorKind, Result, Transaction};

use crate::fixture::*;

fn numbered(db: &TestDb, range: RangeInclusive<i64>, key: &str) -> Table {
    db.table(unindexed().column(Column::of::<i64>("id").automatic_in(range)).primary_key(key))
}

fn add_to(table: &Table, txn: Option<&Transaction>, shelf: i32) -> Result<i64> {
    let mut row = record(table, &Item { shelf, ..item(0) });
    table.insert(txn, &mut row)?;
    row.get("id")
}

fn add(table: &Table) -> i64 {
    add_to(table, None, 0).unwrap()
}

#[test]
fn values_ascend_past_chosen_ones_and_reopenings() {
    for key in ["id", "-id", "shelf, id", "-shelf, -id"] {
        let mut db = TestDb::new();
        let table = numbered(&db, 1..=i64::MAX, key);
        assert_eq!([add(&table), add(&table)], [1, 2]);
        add_items(&table, [7, -5]);
        assert_eq!(add(&table), 8);
        db.reopen();
        let table = numbered(&db, 1..=i64::MAX, key);
        add_items(&table, [4]);
        assert_eq!(add(&table), 9, "{key}");
    }
}

#[test]
fn a_compound_key_passes_the_values_that_its_prefix_has() {
    let mut db = TestDb::new();
    add_items(&numbered(&db, 1..=1000, "shelf, id"), [9, 10, 11, 12]);
    db.reopen();
    let table = numbered(&db, 1..=1000, "shelf, id");
    assert_eq!([0, 1].map(|shelf| add_to(&table, None, shelf).unwrap()), [10, 13]);
}

#[test]
fn values_wrap_round_and_run_out() {
    for range in [5..=8, i64::MAX - 3..=i64::MAX] {
        let (db, low) = (TestDb::new(), *range.start());
        let table = numbered(&db, range.clone(), "id");
        range.for_each(|id| assert_eq!(add(&table), id));
        assert_fails(add_to(&table, None, 0), ErrorKind::Full, &["every \"id\""]);
        for id in [low + 2, low, low + 3, low + 3] {
            table.delete(None, id).unwrap();
            assert_eq!(add(&table), id);
        }
    }
}

#[test]
fn threads_get_every_value_once() {
    let db = TestDb::for_threads();
    let table = numbered(&db, 1..=400, "id");
    for _ in 0..scaled(5, 200) {
        let mut ids: Vec<i64> = thread::scope(|scope| {
            let threads = [(); 4].map(|()| scope.spawn(|| [(); 100].map(|()| add(&table))));
            threads.into_iter().flat_map(|it| it.join().unwrap()).collect()
        });
        ids.sort_unstable();
        assert!(ids.into_iter().eq(1..=400));
        table.query_all().unwrap().delete_all(None, &[]).unwrap();
    }
}

#[test]
fn an_insert_waits_for_a_reader_of_the_range() {
    for (high, has_wrapped) in [(10, false), (10, true), (i64::MAX, false), (i64::MAX, true)] {
        let db = TestDb::for_threads();
        let table = numbered(&db, 1..=high, "id");
        if has_wrapped {
            table.insert(None, &record(&table, &Item { id: high, ..item(1) })).unwrap();
        }
        let reader = db.begin();
        rows(&table, &reader);
        assert_fails(add_to(&table, Some(&db.impatient()), 0), ErrorKind::LockTimeout, &[]);
        thread::scope(|scope| {
            let writer = scope.spawn(|| add(&table));
            db.wait_for_waiter();
            reader.commit().unwrap();
            assert!(writer.join().unwrap() <= 3);
        });
    }
}
