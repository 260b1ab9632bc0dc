use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tamarack_table::{HeldScan, Query, Record, Row, RowScan, Rows, Table, Tables, Updater, args};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[test]
fn the_published_example_runs() -> Result<()> {
    let db = database();
    let items = db.open_table::<Item>()?;
    items.insert(None, &Item { id: 1, name: "awl".into(), shelf: Some(10), price: 5 })?;
    let awl: Option<Item> = items.try_load(None, 1)?;
    assert_eq!(all(items.select(None, "{-price, *} shelf == ?", args![10])), [awl.unwrap()]);
    assert_eq!((items.name(), db.table_names()?), ("Item", vec!["Item".to_owned()]));
    Ok(())
}

#[test]
fn each_write_minds_whether_the_key_is_there() -> Result<()> {
    let (db, items) = shop(1);
    let dear = |id| Item { price: 99, ..item(id) };
    assert_eq!(kind(items.insert(None, &dear(1))), ErrorKind::AlreadyExists);
    assert!(!items.try_insert(None, &dear(1))? && !items.try_replace(None, &dear(2))?);
    assert!(!items.try_update(None, 2, Item::patch())? && !items.try_delete(None, 2)?);
    assert_eq!(items.try_merge(None, 2, Item::patch().price(1))?, None);
    for kind in [
        kind(items.load(None, 2)),
        kind(items.replace(None, &dear(2))),
        kind(items.update(None, 2, Item::patch())),
        kind(items.merge(None, 2, Item::patch())),
        kind(items.delete(None, 2)),
    ] {
        assert_eq!(kind, ErrorKind::NotFound);
    }
    assert_eq!(all(items.scan(None)), [item(1)]);

    assert_eq!(items.exchange(None, &dear(1))?, Some(item(1)));
    assert_eq!(items.exchange(None, &item(2))?, None);
    items.replace(None, &dear(2))?;
    items.store(None, &item(3))?;
    let merged = items.merge(None, 3, Item::patch().shelf(None).name("saw"))?;
    assert_eq!(merged, Item { shelf: None, name: "saw".into(), ..item(3) });
    items.delete(None, 1)?;
    assert!(!items.exists(None, 1)? && items.exists(None, 2)? && !items.is_empty(None)?);
    assert_eq!(all(items.scan(None)), [dear(2), merged]);
    assert_sound(&db);
    Ok(())
}

#[test]
fn a_clash_of_alternate_keys_fails_every_write_and_leaves_no_trace() -> Result<()> {
    let (db, items) = shop(2);
    let (txn, twin) = (db.begin(), |id| Item { name: item(1).name, price: 7, ..item(id) });
    for kind in [
        kind(items.try_insert(&txn, &twin(3))),
        kind(items.store(&txn, &twin(2))),
        kind(items.try_replace(&txn, &twin(2))),
        kind(items.try_update(&txn, 2, Item::patch().name("item 1"))),
    ] {
        assert_eq!(kind, ErrorKind::AlreadyExists);
    }
    txn.commit()?;
    assert_eq!(all(items.scan(None)), [item(1), item(2)]);
    assert_sound(&db);
    Ok(())
}

#[test]
fn writes_are_private_until_the_commit() -> Result<()> {
    let (db, items) = shop(1);
    let (before, txn) = (db.begin_read(), db.begin());
    items.insert(&txn, &item(2))?;
    let scope = txn.enter();
    items.delete(&scope, 1)?;
    drop(scope);
    assert_eq!((ids(items.scan(&txn)), ids(items.scan(None))), (vec![1, 2], vec![1]));
    txn.commit()?;
    assert!(items.exists(None, 2)? && !items.exists(&before, 2)?);
    Ok(())
}

#[test]
fn a_row_lent_mutably_learns_its_automatic_key() -> Result<()> {
    #[derive(Row, Debug, PartialEq)]
    #[row(primary_key = "id")]
    struct Ticket {
        #[row(automatic = 100..=101)]
        id: u32,
    }
    let (tickets, mut ticket) = (database().open_table::<Ticket>()?, Ticket { id: 0 });
    assert_eq!(tickets.insert(None, &ticket)?, 100);
    tickets.store(None, &mut ticket)?;
    assert_eq!(ticket.id, 101);
    assert!(tickets.insert(None, &Ticket { id: 0 }).is_err());
    Ok(())
}

#[test]
fn serde_columns_round_trip() -> Result<()> {
    #[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
    enum Shape {
        Dot,
        Box { sides: (u8, f32) },
    }
    #[derive(Row, Debug, PartialEq)]
    #[row(primary_key = "id")]
    struct Drawing {
        id: u8,
        #[row(serde)]
        layers: BTreeMap<String, Shape>,
        #[row(serde)]
        frame: Option<Shape>,
    }
    let drawings = database().open_table::<Drawing>()?;
    let layers = BTreeMap::from([("top".into(), Shape::Box { sides: (2, 0.5) })]);
    let drawing = Drawing { id: 1, layers, frame: None };
    drawings.insert(None, &drawing)?;
    assert_eq!(all(drawings.select(None, "frame == null", args![])), [drawing]);
    let merged = drawings.merge(None, 1, Drawing::patch().frame(Some(Shape::Dot)))?;
    assert_eq!((merged.layers.len(), merged.frame), (1, Some(Shape::Dot)));
    assert_eq!(kind(drawings.select(None, "{+frame, *}", args![])), ErrorKind::Query);
    Ok(())
}

#[test]
fn a_table_with_no_key_keeps_its_order_and_its_duplicates() -> Result<()> {
    #[derive(Row, Debug, PartialEq)]
    struct Reading {
        level: i32,
    }
    let readings = database().open_table::<Reading>()?;
    let keys = [5, 3, 5].map(|level| readings.insert(None, &Reading { level }).unwrap());
    readings.update(None, keys[1], Reading::patch().level(9))?;
    let levels = |table: &Table<Reading>| {
        all(table.scan(None)).iter().map(|it| it.level).collect::<Vec<_>>()
    };
    assert_eq!(levels(&readings), [5, 9, 5]);
    assert_eq!(levels(&readings.distinct()?).len(), 2);
    assert!(!readings.has_primary_key() && readings.replace(None, &Reading { level: 1 }).is_err());
    assert_eq!(format!("{:?}", readings.records().load(None, keys[1])?), "{level: 9}");
    readings.delete(None, keys[0])?;
    assert_eq!(readings.query("level == 5")?.delete_all(None, args![])?, 1);
    assert_eq!(levels(&readings), [9]);
    Ok(())
}

#[test]
fn a_closed_table_refuses_calls_and_opens_again() -> Result<()> {
    let (db, items) = shop(1);
    let (view, query) = (items.derive("id > 0", args![])?, items.query_all()?);
    assert_eq!(query.count(None, args![])?, 1);
    items.clone().close();
    assert!(items.is_closed());
    for kind in [
        kind(items.load(None, 1)),
        kind(items.store(None, &item(2))),
        kind(query.count(None, args![])),
        kind(view.scan(None)),
        kind(items.row_scan().open(None)),
    ] {
        assert_eq!(kind, ErrorKind::Closed);
    }
    assert_eq!(db.open_table::<Item>()?.load(None, 1)?, item(1));
    Ok(())
}

#[test]
fn a_transaction_of_another_database_is_refused() {
    let ((_db, items), other) = (shop(1), database());
    let (txn, snapshot) = (other.begin(), other.begin_read());
    for kind in [
        kind(items.load(&txn, 1)),
        kind(items.store(&txn, &item(2))),
        kind(items.scan(&snapshot)),
        kind(items.row_scan().open(&txn)),
    ] {
        assert_eq!(kind, ErrorKind::InvalidArgument);
    }
}

const _: () = {
    const fn is_shared<T: Send + Sync>() {}
    const fn is_sent<T: Send>() {}
    is_shared::<(Table<Item>, Table, Query<Item>, Record, HeldScan<Item>)>();
    is_sent::<(Rows<'_, Item>, Updater<'_, Item>, RowScan<'_, Item>)>();
};
