//! Finding, listing and deleting tables.

use tamarack_table::{Column, Tables};
use tamarack_txn::ErrorKind::{InvalidArgument, NotFound, Schema};

use crate::fixture::*;

#[test]
fn finding_a_table_never_changes_it() {
    let db = TestDb::new();
    assert!(db.find_table::<Item>().unwrap().is_none() && !db.delete_table("Item").unwrap());
    assert!(db.table_names().unwrap().is_empty());
    db.table(unindexed());
    assert!(db.find_table::<Item>().unwrap().unwrap().schema().indexes().is_empty());
    db.table(unindexed().column(Column::of::<u8>("qty")));
    assert_fails(db.find_table::<Item>(), Schema, &["stored: ", "qty", "wanted: "]);
}

#[test]
fn deleting_a_table_spares_those_with_like_names() {
    let db = TestDb::new();
    for name in ["Item#1", "Item", "Item#", "Ite"] {
        add_items(&db.table(unindexed().name(name).index("name")), [1]);
    }
    assert!(db.delete_table("Item").unwrap() && !db.delete_table("Item").unwrap());
    assert_eq!(db.table_names().unwrap(), ["Ite", "Item#", "Item#1"]);
}

#[test]
fn a_deleted_table_gives_its_pages_back() {
    let db = TestDb::new();
    let used = || {
        db.reclaim().and_then(|()| db.checkpoint()).unwrap();
        db.stats().unwrap().used_pages
    };
    db.table(unindexed().name("Other"));
    let (before, old) = (used(), db.open_table::<Item>().unwrap());
    add_items(&old.records(), 0..3000);
    assert!(used() > before + 200);
    db.delete_table("Item").unwrap();
    assert_eq!(used(), before + 4, "a handle keeps the empty root of each index");
    assert_fails(old.insert(None, &item(1)), NotFound, &["deleted"]);
    assert_fails(old.is_empty(None), NotFound, &["deleted"]);
    let new = db.open_table::<Item>().unwrap();
    assert_fails(old.insert(None, &item(1)), Schema, &["open it again"]);
    assert!(new.is_empty(None).unwrap());
    drop((old, new));
    db.delete_table("Item").unwrap();
    assert_eq!(used(), before);
}

#[test]
fn the_names_of_its_indexes_are_reserved() {
    let db = TestDb::new();
    db.table(unindexed());
    let (rows, own) = (&trees(&db, "Item")[0], db.open_index("own").unwrap());
    assert_fails(db.open_index("sys:table:Item#2"), InvalidArgument, &["sys:"]);
    assert_fails(db.delete_index(rows), InvalidArgument, &["sys:"]);
    assert_fails(db.rename_index(rows, "mine"), InvalidArgument, &["sys:"]);
    assert_fails(db.rename_index(&own, "sys:mine"), InvalidArgument, &["sys:"]);
}
