use std::time::Duration;

use tamarack_remote::internal::open_under_test;
use tamarack_table::{Row, Table, Tables};
use tamarack_txn::{Config, Database, ErrorKind, Isolation, Result, Transaction};

#[derive(Row, Clone, Debug, PartialEq)]
#[row(primary_key = "id", alternate_key = "name", index = "shelf", index = "-price")]
pub(crate) struct Item {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) shelf: Option<i32>,
    pub(crate) price: i32,
}

/// Its price is ten times its id, and every fourth has no shelf.
pub(crate) fn item(id: i64) -> Item {
    let shelf = Some(id as i32 % 4).filter(|&shelf| shelf != 0);
    Item { id, name: format!("item {id}"), shelf, price: id as i32 * 10 }
}

pub(crate) fn database() -> Database {
    open_under_test(Config::in_memory()).unwrap()
}

/// With the items from 1 to `count`.
pub(crate) fn shop(count: i64) -> (Database, Table<Item>) {
    let db = database();
    let (items, txn) = (db.open_table::<Item>().unwrap(), db.begin());
    (1..=count).for_each(|id| _ = items.insert(&txn, &item(id)).unwrap());
    txn.commit().unwrap();
    (db, items)
}

pub(crate) fn all<R>(rows: Result<impl Iterator<Item = Result<R>>>) -> Vec<R> {
    rows.unwrap().map(Result::unwrap).collect()
}

pub(crate) fn ids(rows: Result<impl Iterator<Item = Result<Item>>>) -> Vec<i64> {
    all(rows).iter().map(|item| item.id).collect()
}

#[track_caller]
pub(crate) fn kind<T>(outcome: Result<T>) -> ErrorKind {
    outcome.map(drop).unwrap_err().kind()
}

/// A transaction that waits for no lock.
pub(crate) fn impatient(db: &Database, isolation: Isolation) -> Transaction {
    let txn = db.begin().with_isolation(isolation);
    txn.set_lock_timeout(Duration::ZERO);
    txn
}

/// Whether another transaction is kept from storing that row.
pub(crate) fn is_blocked(items: &Table<Item>, row: &Item) -> bool {
    let outcome = items.store(&impatient(items.database(), Isolation::Serializable), row);
    outcome.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::LockTimeout)).is_err()
}

pub(crate) fn assert_sound(db: &Database) {
    let verification = db.verify().unwrap();
    assert!(verification.is_ok(), "{verification:?}");
}
