//! Typed rows out of the change feed.

use std::collections::BTreeMap;

use tamarack_reader::{Event, Logs, Reader, Record};
use tamarack_remote::internal::open_under_test;
use tamarack_table::RowChange::*;
use tamarack_table::{Row, RowChange, RowType, Table, TableOptions, Tables};
use tamarack_txn::{Config, Database, Durability, ErrorKind};

#[derive(Clone, Debug, PartialEq, Row)]
#[row(name = "items", primary_key = "id", index = "name")]
struct Item {
    id: i32,
    name: String,
}

#[derive(Debug, PartialEq, Row)]
#[row(name = "items", primary_key = "id", index = "name")]
struct Priced {
    id: i32,
    name: String,
    #[row(default = 5)]
    price: i64,
}

#[derive(Debug, PartialEq, Row)]
#[row(name = "items", primary_key = "name")]
struct ByName {
    id: i32,
    name: String,
}

fn item(id: i32, name: &str) -> Item {
    Item { id, name: name.into() }
}

fn open() -> (tempfile::TempDir, Database) {
    let dir = tempfile::tempdir().unwrap();
    let config =
        Config::at(dir.path().join("shop")).feed_history(1 << 30).durability(Durability::NoSync);
    (dir, open_under_test(config).unwrap())
}

fn records(db: &Database) -> Vec<Record> {
    let (feed, mut reader) = (db.change_feed().unwrap(), Reader::new());
    reader.start_reading(&feed, ..=feed.tail().unwrap()).unwrap();
    let record = |event| if let Event::Record(record) = event { Some(record) } else { None };
    reader.into_events().map(Result::unwrap).filter_map(record).collect()
}

fn changes<R: RowType>(table: &Table<R>) -> Vec<RowChange<R>> {
    records(table.database()).iter().flat_map(|record| table.changes(record).unwrap()).collect()
}

#[test]
fn replaying_them_gives_the_table() {
    let ((_dir, db), mut rng) = (open(), fastrand::Rng::with_seed(1));
    let items = db.open_table::<Item>().unwrap();
    for _ in 0..300 {
        let txn = db.begin();
        for _ in 0..rng.usize(..6) {
            match (rng.usize(..100), rng.i32(-20..20)) {
                (..30, id) => _ = items.try_delete(&txn, id).unwrap(),
                (_, id) => items.store(&txn, &item(id, &"x".repeat(rng.usize(..50)))).unwrap(),
            }
        }
        if rng.bool() { txn.commit() } else { txn.rollback() }.unwrap();
    }
    let mut copy = BTreeMap::new();
    for change in changes(&items) {
        match change {
            Stored(id, row) => drop(copy.insert(id, row)),
            Deleted(id) => drop(copy.remove(&id)),
            _ => copy.clear(),
        }
    }
    assert!(
        copy.len() > 10 && copy.into_values().eq(items.scan(None).unwrap().map(Result::unwrap))
    );
    assert!(records(&db).iter().all(|record| record.changes().count() == 0));
}

#[test]
fn they_follow_changes_of_the_schema() {
    let (_dir, db) = open();
    let items = db.open_table::<Item>().unwrap();
    items.insert(None, &item(1, "awl")).unwrap();
    let priced = db.open_table::<Priced>().unwrap();
    assert_eq!(items.changes(&records(&db)[0]).unwrap_err().kind(), ErrorKind::Schema);
    assert_eq!(
        changes(&priced),
        [Created, Stored(1, Priced { id: 1, name: "awl".into(), price: 5 })]
    );

    let options = TableOptions::new().allow_key_change(true).allow_data_loss(true);
    let by_name = db.open_table_with::<ByName>(&options).unwrap();
    by_name.delete(None, "awl").and(db.delete_table("items")).unwrap();
    let row = ByName { id: 1, name: "awl".into() };
    assert_eq!(
        changes(&by_name),
        [Cleared, Stored("awl".into(), row), Deleted("awl".into()), Cleared]
    );
    assert!(records(&db).iter().all(|record| record.changes().count() == 0));
}

#[test]
fn a_row_beyond_the_limit_is_named_and_a_view_is_refused() {
    #[derive(Debug, PartialEq, Row)]
    struct Blob {
        bytes: Vec<u8>,
    }
    let (_dir, db) = open();
    let (blobs, [long, too_long]) = (
        db.open_table::<Blob>().unwrap(),
        [1 << 20, 17 << 20].map(|len| Blob { bytes: vec![0; len] }),
    );
    let keys = [&long, &too_long].map(|blob| blobs.insert(None, blob).unwrap());
    assert!(changes(&blobs) == [Created, Stored(keys[0], long), TooLong(keys[1])]);
    let view = db.concat(&[blobs.records(), blobs.records()]).unwrap();
    assert_eq!(view.changes(&records(&db)[0]).unwrap_err().kind(), ErrorKind::Unsupported);
}
