//! Queries in a serializable transaction, through secondary indexes.

use std::sync::Barrier;
use std::thread;

use tamarack_table::{Row, Table, Tables, args};
use tamarack_txn::ErrorKind::LockTimeout;
use tamarack_txn::Result;

use crate::fixture::*;

fn stocked(db: &TestDb) -> Table<Item> {
    let items = db.open_table::<Item>().unwrap();
    add_items(&items.records(), (0..1000).step_by(2));
    items
}

/// While `query` is held, storing any of `blocked` must wait, and a far row must not.
#[track_caller]
fn check(
    items: &Table<Item>,
    db: &TestDb,
    (source, query, way): (&Table, &str, &str),
    blocked: &[Item],
) {
    assert!(plan(source, query).contains(way), "{}", plan(source, query));
    let reader = db.begin();
    source.project(&reader, query, &[]).unwrap().for_each(|row| drop(row.unwrap()));
    for row in blocked {
        assert_fails(items.store(&db.impatient(), row), LockTimeout, &[]);
    }
    items.store(&db.impatient(), &item(901)).unwrap();
    items.delete(&db.impatient(), 900).unwrap();
    reader.commit().unwrap();
    blocked.iter().for_each(|row| items.store(&db.impatient(), row).unwrap());
}

#[test]
fn only_writers_that_would_change_a_result_wait() {
    let db = TestDb::for_threads();
    let items = stocked(&db);
    let check =
        |query, way, blocked: &[Item]| check(&items, &db, (&items.records(), query, way), blocked);
    let on = |shelf, id| Item { shelf, ..item(id) };
    let named = |name: &str, id| Item { name: name.into(), ..item(id) };
    check(
        "shelf >= 3 && shelf < 5",
        "index (shelf)",
        &[on(3, -1), on(4, 2001), on(4, 800), on(70, 30), named("new", 40)],
    );
    check("shelf == 500", "index (shelf)", &[on(500, 1), on(500, 2)]);
    check("{id, shelf} price > 10 && price < 20", "covering", &[item(11), item(19), on(7, 12)]);
    check("name == 'absent'", "alternate key (name)", &[named("absent", 1), named("absent", 2)]);
    check("shelf in [1, 200]", "index (shelf)", &[on(1, 701), on(200, 701)]);
    check(
        "shelf == 200 || name == 'absent'",
        "alternate key (name)",
        &[on(200, 1), named("absent", 1)],
    );
    check("{; n = count()} shelf == 3", "index (shelf)", &[item(31), on(9, 30)]);
}

#[test]
fn a_join_locks_what_it_looked_for() {
    #[derive(Row)]
    #[row(primary_key = "id")]
    struct Shelf {
        id: i32,
    }
    let db = TestDb::for_threads();
    let (items, shelves) = (stocked(&db), db.open_table::<Shelf>().unwrap());
    [3, 200].into_iter().for_each(|id| _ = shelves.insert(None, &Shelf { id }).unwrap());
    let join = db.open_join("s=Shelf >: i=Item").unwrap();
    let blocked = [item(31), Item { shelf: 200, ..item(1) }];
    check(&items, &db, (&join, "i.shelf == s.id", "index (shelf)"), &blocked);
}

#[test]
fn write_skew_is_prevented() {
    let db = TestDb::for_threads();
    let (items, barrier) = (stocked(&db), Barrier::new(4));
    let on_shelf = items.query("shelf == ?").unwrap();
    let shelves = 1000..scaled(1050, 3000);
    let add_if_room = |thread: i64, shelf: i32| -> Result<()> {
        db.transact(|txn| {
            if on_shelf.count(txn, args![shelf])? < 2 {
                thread::yield_now();
                items.insert(txn, &Item { shelf, ..item(i64::from(shelf) * 4 + thread) })?;
            }
            Ok(())
        })
    };
    let work = |thread| {
        let outcomes = shelves.clone().map(|shelf| (barrier.wait(), add_if_room(thread, shelf)).1);
        outcomes.collect::<Vec<_>>().into_iter().for_each(Result::unwrap);
    };
    thread::scope(|scope| (0..4).for_each(|thread| _ = scope.spawn(move || work(thread))));
    shelves.clone().for_each(|shelf| assert_eq!(on_shelf.count(None, args![shelf]).unwrap(), 2));
}
