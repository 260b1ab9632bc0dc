use tamarack_table::{Datum, Record, args};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[track_caller]
fn assert_shows(record: &Record, shown: &str) {
    assert_eq!(format!("{record:?}"), shown);
}

#[test]
fn columns_are_unset_clean_or_dirty() -> Result<()> {
    let mut record = shop(0).1.new_record().with("id", 1)?.with("shelf", Datum::Null)?;
    assert_shows(&record, "{*id: 1, *shelf: null}");
    assert!(record.is_set("shelf")? && !record.is_set("name")? && record.is_dirty("id")?);
    assert_eq!(kind(record.get::<String>("name")), ErrorKind::Conversion);
    assert_eq!(kind(record.get::<i32>("shelf")), ErrorKind::Conversion);
    assert_eq!(kind(record.set("price", 1_i64 << 40)), ErrorKind::Conversion);
    assert_eq!(kind(record.set("price", Datum::Null)), ErrorKind::Conversion);
    assert_eq!(kind(record.is_set("prize")), ErrorKind::InvalidArgument);

    let copy = record.clone();
    record.clean();
    assert_eq!(record, copy);
    record.unset("shelf")?;
    assert_shows(&record, "{id: 1}");
    record.unset_all();
    assert_eq!((record.iter().count(), copy.iter().count()), (0, 2));
    assert_eq!(Record::from_row(&item(3))?.to_row::<Item>()?, item(3));
    Ok(())
}

#[test]
fn a_whole_write_needs_every_column_and_cleans_them() -> Result<()> {
    let records = shop(0).1.records();
    let mut record = records.new_record().with("id", 1)?.with("name", "awl")?.with("price", 5)?;
    assert_eq!(kind(records.insert(None, &mut record)), ErrorKind::Conversion);
    assert_eq!(records.insert(None, record.set("shelf", 2)?)?, [Datum::Int(1)]);
    assert_shows(&record, r#"{id: 1, name: "awl", shelf: 2, price: 5}"#);

    assert!(!records.try_insert(None, record.set("price", 6)?)? && record.is_dirty("price")?);
    assert_eq!(records.exchange(None, &mut record)?.unwrap().get::<i32>("price")?, 5);
    assert!(!record.is_dirty("price")?);
    records.replace(None, record.set("price", 7)?)?;
    records.store(None, record.set("shelf", 3)?)?;
    assert_shows(&record, r#"{id: 1, name: "awl", shelf: 3, price: 7}"#);
    assert_eq!(records.load(None, 1)?, record);
    Ok(())
}

#[test]
fn update_writes_the_dirty_columns_and_merge_loads_the_rest() -> Result<()> {
    let records = shop(1).1.records();
    let mut record = records.new_record().with("id", 1)?.with("name", "stale")?;
    record.clean();
    records.update(None, record.set("price", 7)?)?;
    assert_shows(&record, r#"{id: 1, name: "stale", price: 7}"#);
    records.merge(None, record.set("shelf", 9)?)?;
    assert_shows(&record, r#"{id: 1, name: "item 1", shelf: 9, price: 7}"#);

    record.set("id", 2)?;
    assert!(!records.try_update(None, &mut record)? && !records.try_merge(None, &mut record)?);
    assert_eq!(kind(records.update(None, &mut record)), ErrorKind::NotFound);
    assert!(!records.reload(None, &mut record)?);
    assert_shows(&record, "{*id: 2}");
    assert!(records.reload(None, record.set("id", 1)?)?);
    records.delete(None, &record)?;
    assert_shows(&record, r#"{id: 1, name: "item 1", shelf: 9, price: 7}"#);
    assert!(records.is_empty(None)?);
    Ok(())
}

#[test]
fn select_leaves_unset_what_the_braces_leave_out() -> Result<()> {
    let (_db, items) = shop(1);
    assert_shows(
        &all(items.records().select(None, "{price, id}", args![]))[0],
        "{id: 1, price: 10}",
    );
    assert_shows(&all(items.project(None, "{price, id}", args![]))[0], "{price: 10, id: 1}");
    assert_eq!(all(items.select(None, "{price}", args![])), [item(1)]);

    let mut projected = all(items.project(None, "{price, id}", args![])).remove(0);
    items.records().update(None, projected.set("price", 3)?)?;
    assert_eq!(items.load(None, 1)?.price, 3);
    Ok(())
}
