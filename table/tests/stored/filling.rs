//! New indexes over rows that are there already.

use tamarack_table::{Column, TableOptions, Tables};
use tamarack_txn::ErrorKind::{AlreadyExists, Schema, TooLarge};

use crate::fixture::*;

#[test]
fn an_alternate_key_over_duplicates_names_two_rows() {
    let db = TestDb::new();
    let table = db.table(unindexed());
    add_items(&table, [5, 10, 17, 20]);
    let before = stored_bytes(&db, "Item");
    let refused = db.try_table(unindexed().alternate_key("shelf"), &TableOptions::new());
    assert_fails(refused, AlreadyExists, &["(id = 10)", "(id = 17)", "shelf = 1"]);
    assert_eq!(stored_bytes(&db, "Item"), before);
    let with_nulls = unindexed().column(Column::of::<Option<i32>>("code")).alternate_key("code");
    assert_as_if_rebuilt(&db.table(with_nulls));
}

#[test]
fn a_duplicate_that_arrives_before_the_fill_drops_the_key() {
    let db = TestDb::new();
    add_items(&db.table(unindexed()), [5, 10]);
    let table = db.try_table(unindexed().alternate_key("shelf").index("name"), &later()).unwrap();
    let other = db.find_records("Item").unwrap().unwrap();
    add_items(&table, [17]);
    assert_fails(table.fill_indexes(), AlreadyExists, &["(id = 10)", "(id = 17)"]);
    assert_fails(other.fill_indexes(), Schema, &["lost its alternate key (shelf)"]);
    let left = db.find_records("Item").unwrap().unwrap();
    assert_eq!(*left.schema(), unindexed().index("name").build().unwrap());
    assert_as_if_rebuilt(&left);
}

#[test]
fn a_duplicate_that_goes_before_the_fill_does_no_harm() {
    for (gone, left) in [(10, "[[17]]"), (17, "[[10]]")] {
        let db = TestDb::new();
        add_items(&db.table(unindexed()), [10]);
        let table = db.try_table(unindexed().alternate_key("shelf"), &later()).unwrap();
        add_items(&table, [17]);
        table.delete(None, gone).unwrap();
        assert!(plan(&table, "shelf == 1").contains("primary key"));
        table.fill_indexes().unwrap();
        assert!(plan(&table, "shelf == 1").contains("alternate key"));
        assert_eq!(show(&table, "{id} shelf == 1"), left);
    }
}

#[test]
fn an_index_whose_keys_are_too_long_is_dropped_again() {
    let db = TestDb::new();
    let table = db.table(unindexed());
    table.insert(None, &record(&table, &Item { name: "x".repeat(70_000), ..item(1) })).unwrap();
    assert_fails(
        db.try_table(unindexed().index("name"), &TableOptions::new()),
        TooLarge,
        &["index (name)"],
    );
    assert_eq!(trees(&db, "Item").len(), 1);
    let pending = db.try_table(unindexed().index("name"), &later()).unwrap();
    pending.store(None, &record(&pending, &item(1))).unwrap();
    pending.fill_indexes().unwrap();
    assert_as_if_rebuilt(&pending);
}
