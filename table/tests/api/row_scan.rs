use tamarack_scanner::Scanner;
use tamarack_table::{Column, DataType, Datum, Row, TableOptions, Tables, args};
use tamarack_txn::{ErrorKind, Isolation, Result};

use crate::fixture::*;

#[test]
fn keys_are_partial_and_in_the_order_of_the_index() {
    let (_db, items) = shop(8);
    let by = |index: &str| items.row_scan().index(index);
    assert_eq!(ids(by("-price").start_at(args![60]).stop_before(args![30]).open(None)), [6, 5, 4]);
    assert_eq!(ids(by("-price").reverse().start_after(args![60]).open(None)), [7, 8]);
    assert_eq!(ids(by("shelf").start_after(args![2, 2]).open(None)), [6, 3, 7, 4, 8]);
    assert_eq!(ids(by("shelf").start_at(&[Datum::Null]).open(None)), [4, 8]);
    assert_eq!(ids(by("name").start_at(args!["item 7"]).open(None)), [7, 8]);
    assert_eq!(ids(by("id").start_at(args![5]).stop_at(args![3]).open(None)), [0; 0]);
    assert_eq!(ids(by("id").start_after(args![]).open(None)), [0; 0]);
    assert_eq!(by("name").open(None).unwrap().scanner().count().unwrap(), 8);
}

#[test]
fn mistakes_are_refused() -> Result<()> {
    let (db, items) = shop(2);
    let scan = || items.row_scan();
    assert_eq!(kind(scan().index("price").open(None)), ErrorKind::NotFound);
    assert_eq!(kind(scan().start_at(args![1, 2]).open(None)), ErrorKind::InvalidArgument);
    assert_eq!(kind(scan().start_at(args![1.5]).open(None)), ErrorKind::Conversion);
    assert_eq!(kind(scan().start_at(&[Datum::Null]).open(None)), ErrorKind::Conversion);
    assert_eq!(kind(scan().for_update().open(None)), ErrorKind::InvalidArgument);
    for filter in ["{-price, *}", "prize > 1", "price > ?", "count() > 1", "(x = id + 1) > 2"] {
        assert!(scan().qualifier(filter, args![]).open(None).is_err(), "{filter}");
    }
    assert_eq!(
        kind(items.derive("id > 1", args![])?.row_scan().open(None)),
        ErrorKind::Unsupported
    );

    let txn = db.begin();
    let mut reading = scan().open(&txn)?;
    assert_eq!(kind(reading.fetch()), ErrorKind::InvalidState);
    assert!(reading.advance()?);
    assert_eq!(kind(reading.delete()), ErrorKind::ReadOnly);

    let mut failing = scan().qualifier("1 / (id - 1) >= 0", args![]).open(None)?;
    assert!(failing.next().unwrap().is_err() && failing.next().is_none());
    Ok(())
}

#[test]
fn a_covering_index_is_read_alone() -> Result<()> {
    let (_db, items) = shop(20);
    let by_price = items.records().row_scan().index("-price").qualifier("id != 20", args![]);
    for (columns, first, pages) in [
        (["id", "price"], "{id: 19, price: 190}", 1),
        (["id", "name"], r#"{id: 19, name: "item 19"}"#, 20),
    ] {
        let mut scan = by_price.clone().columns(&columns).open(None)?;
        assert_eq!(format!("{:?}", scan.fetch_next()?.unwrap()), first);
        assert_eq!(format!("{:?}", scan.fetch()?.unwrap()), first);
        assert_eq!(Iterator::count(&mut scan), 18);
        assert_eq!(scan.scan_info().pages_visited, pages);
    }
    Ok(())
}

#[test]
fn counts_go_on_over_reopenings_and_agree_in_every_mode() -> Result<()> {
    let (db, items) = shop(3000);
    let cheap = items.row_scan().qualifier("price <= ?", args![100]);
    let mut scan = cheap.open(None)?;
    assert_eq!(Iterator::count(&mut scan), 10);
    let once = scan.scan_info();
    assert_eq!((once.rows_visited, once.rows_qualified), (3000, 10));
    assert!((2..100).contains(&once.pages_visited), "{once:?}");
    assert!((1500..6000).contains(&scan.estimated_row_count()?));

    scan.reopen_scan(|it| it.start_at(args![9]).stop_at(args![12]))?;
    assert_eq!(ids(Ok(&mut scan)), [9, 10]);
    let twice = scan.scan_info();
    assert_eq!((twice.rows_visited, twice.rows_qualified), (3004, 12));
    assert_eq!(twice.pages_visited, once.pages_visited + 1);

    for builder in [cheap.clone(), cheap.reverse()] {
        let txn = db.begin();
        let mut scan = builder.open(&txn)?;
        while scan.advance()? {}
        assert_eq!(scan.scan_info(), once);
    }
    Ok(())
}

#[test]
fn groups_and_sets_stop_at_their_maximum() -> Result<()> {
    let (_db, items) = shop(9);
    let mut scan = items.row_scan().open(None)?;
    let group = scan.fetch_next_group(2)?;
    assert_eq!(group.iter().map(|it| it.1.id).collect::<Vec<_>>(), [1, 2]);
    let set = scan.fetch_set(&["shelf"], 6)?;
    assert_eq!((set.len(), &set[&vec![Datum::Null]]), (4, &vec![item(4), item(8)]));
    assert_eq!((scan.fetch_next_group(5)?.len(), scan.fetch_next_group(5)?.len()), (1, 0));
    assert!(scan.position_at_row_location(&group[0].0)?);
    assert_eq!((scan.fetch()?, scan.fetch_next()?), (Some(item(1)), Some(item(2))));

    let mut narrow = items.records().row_scan().columns(&["id"]).open(None)?;
    assert_eq!(kind(narrow.fetch_set(&["shelf"], 1)), ErrorKind::InvalidArgument);
    Ok(())
}

#[test]
fn a_location_serves_any_scan_of_its_table_and_no_other() -> Result<()> {
    #[derive(Row)]
    struct Note {
        body: String,
    }
    let (db, items) = shop(4);
    let location = items.row_scan().open(None)?.fetch_next_group(3)?.remove(2).0;
    let txn = db.begin();
    let mut scan = items.row_scan().index("-price").stop_at(args![20]).open(&txn)?;
    scan.reopen_scan_by_row_location(&location)?;
    assert_eq!(ids(Ok(&mut scan)), [3, 2]);
    items.delete(&txn, 3)?;
    assert!(!scan.position_at_row_location(&location)?);
    assert_eq!(kind(scan.reopen_scan_by_row_location(&location)), ErrorKind::NotFound);

    let mut notes = db.open_table::<Note>()?.row_scan().open(None)?;
    assert_eq!(kind(notes.position_at_row_location(&location)), ErrorKind::InvalidArgument);
    assert!(scan.is_keyed() && !notes.is_keyed());
    Ok(())
}

#[test]
fn the_current_row_shows_later_writes() -> Result<()> {
    let (db, items) = shop(3);
    let txn = db.begin();
    let mut scan = items.row_scan().qualifier("price < 100", args![]).open(&txn)?;
    assert!(scan.advance()? && scan.does_current_position_qualify()?);
    items.update(&txn, 1, Item::patch().price(500))?;
    assert!(!scan.does_current_position_qualify()? && !scan.is_current_position_deleted()?);
    assert_eq!((scan.fetch()?, scan.fetch_without_qualify()?.unwrap().price), (None, 500));
    items.delete(&txn, 1)?;
    assert!(scan.is_current_position_deleted()? && scan.fetch_without_qualify()?.is_none());
    Ok(())
}

#[test]
fn a_row_that_is_moved_ahead_is_not_met_again() -> Result<()> {
    for isolation in [Isolation::Serializable, Isolation::ReadCommitted, Isolation::Unsafe] {
        let (db, items) = shop(3);
        let txn = impatient(&db, isolation);
        let mut scan = items.row_scan().for_update().open(&txn)?;
        while let Some(row) = scan.fetch_next()? {
            assert!(row.id <= 3);
            let clash = Item { name: item(row.id % 3 + 1).name, ..row.clone() };
            assert_eq!(kind(scan.replace(&clash)), ErrorKind::AlreadyExists);
            let moved = Item { id: row.id + 10, ..row };
            assert!(scan.replace(&moved)?);
            assert_eq!(scan.fetch()?, Some(moved));
        }
        scan.reopen_scan(|it| it)?;
        assert_eq!(ids(Ok(scan)), [11, 12, 13]);
        txn.commit()?;
        assert_sound(&db);
    }
    Ok(())
}

#[test]
fn a_record_replaces_only_the_columns_that_it_has() -> Result<()> {
    let (db, items) = shop(1);
    let (records, txn) = (items.records(), db.begin());
    let mut scan = records.row_scan().index("shelf").columns(&["price"]).for_update().open(&txn)?;
    let record = scan.fetch_next()?.unwrap().with("price", 7)?;
    assert!(scan.replace(&record)?);
    assert_eq!(items.load(&txn, 1)?, Item { price: 7, ..item(1) });
    assert!(scan.delete()? && !scan.delete()? && !scan.replace(&record)?);
    Ok(())
}

#[test]
fn a_held_scan_goes_on_after_a_row_that_has_gone() -> Result<()> {
    let (db, items) = shop(5);
    let txn = db.begin();
    let mut scan = items.row_scan().index("-price").for_update().open(&txn)?;
    assert!(scan.advance()? && scan.advance()? && scan.delete()? && !scan.is_held_after_commit());
    let held = scan.hold();
    txn.commit()?;
    items.insert(None, &Item { price: 35, ..item(9) })?;

    let txn = db.begin();
    let mut scan = held.resume(&txn)?;
    assert!(scan.is_held_after_commit());
    assert_eq!(kind(scan.delete()), ErrorKind::InvalidState);
    assert_eq!(ids(Ok(&mut scan)), [9, 3, 2, 1]);
    assert!(!scan.is_held_after_commit() && scan.scan_info().rows_qualified == 6);
    assert_eq!(ids(scan.hold().resume(&txn)), [0; 0]);
    Ok(())
}

#[test]
fn changes_of_schema_are_respected() -> Result<()> {
    let (db, items) = shop(3);
    let (before, held) = (db.begin_read(), items.row_scan().open(None)?.hold());
    let indexed = items.schema().to_builder().index("price, name").build()?;
    let records = db.open_records_with(&indexed, &TableOptions::new().fill_later(true))?;
    let by_new_index = items.row_scan().index("price, name");
    assert_eq!(kind(by_new_index.open(None)), ErrorKind::InvalidState);
    records.fill_indexes()?;
    assert_eq!(ids(by_new_index.open(None)), [1, 2, 3]);
    assert_eq!(kind(by_new_index.open(&before)), ErrorKind::InvalidState);

    let note = Column::new("note", DataType::Text).nullable(true);
    let wider = db.open_records(&indexed.to_builder().column(note).build()?)?;
    assert_eq!(kind(held.resume(None)), ErrorKind::Schema);
    assert_eq!(all(wider.row_scan().qualifier("note == null", args![]).open(None)).len(), 3);
    Ok(())
}
