use tamarack_table::{Row, Tables, args};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "id")]
struct Shelf {
    id: i32,
    name: String,
}

#[derive(Row, Debug)]
#[row(join)]
struct Placed {
    item: Option<Item>,
    shelf: Option<Shelf>,
}

#[test]
fn typed_joins_give_the_rows_of_their_operator() -> Result<()> {
    let (db, _items) = shop(2);
    for id in [2, 3] {
        db.open_table::<Shelf>()?.insert(None, &Shelf { id, name: "oak".into() })?;
    }
    let (left, both, right) = ((Some(1), None), (Some(2), Some(2)), (None, Some(3)));
    for (operator, expected) in [
        (":", vec![both]),
        ("::", vec![both]),
        (">:", vec![left, both]),
        (":<", vec![right, both]),
        (">:<", vec![right, left, both]),
        (">", vec![left]),
        ("<", vec![right]),
        ("><", vec![right, left]),
    ] {
        let placed = db.open_join_table::<Placed>(&format!("item {operator} shelf"))?;
        let rows = all(placed.select(None, "item.shelf == shelf.id", args![])).into_iter();
        let mut pairs: Vec<_> =
            rows.map(|it| (it.item.map(|it| it.id), it.shelf.map(|it| it.id))).collect();
        pairs.sort_unstable();
        assert_eq!(pairs, expected, "{operator}");
        assert_eq!(kind(placed.query_all()?.delete_all(None, args![])), ErrorKind::ReadOnly);
    }
    assert_eq!(kind(db.open_join_table::<Placed>("item : shelve")), ErrorKind::Query);
    Ok(())
}

#[test]
fn a_join_row_may_have_a_table_with_no_key() -> Result<()> {
    #[derive(Row, Debug, PartialEq)]
    struct Sale {
        item: i64,
    }
    #[derive(Row)]
    #[row(join)]
    struct Sold {
        sale: Sale,
        item: Item,
    }
    let (db, _items) = shop(2);
    db.open_table::<Sale>()?.insert(None, &Sale { item: 2 })?;
    let sold = db.open_join_table::<Sold>("item : sale")?;
    let row = all(sold.select(None, "sale.item == item.id", args![])).remove(0);
    assert_eq!((row.sale, row.item), (Sale { item: 2 }, item(2)));
    assert!(db.open_join_table::<Sold>("item >: sale").is_err());
    Ok(())
}

#[test]
fn a_concatenation_reads_each_table_and_writes_the_first_with_the_key() -> Result<()> {
    let (db, items) = shop(2);
    let shelves = db.open_table::<Shelf>()?;
    let shelf = |id, name: &str| Shelf { id, name: name.into() };
    shelves.insert(None, &shelf(2, "oak"))?;
    shelves.insert(None, &shelf(3, "elm"))?;
    let tables = [items.records(), shelves.records()];
    let shown =
        format!("{:?}", all(db.concat(&tables)?.project(None, "{id, price} id >= 2", args![])));
    assert_eq!(shown, "[{id: 2, price: 20}, {id: 2, price: null}, {id: 3, price: null}]");
    assert!(db.concat(&[])?.is_empty(None)?);

    let named = db.concat_as::<Shelf>(&tables)?;
    assert_eq!(named.load(None, 2)?, shelf(2, "item 2"));
    named.store(None, &shelf(3, "ash"))?;
    assert_eq!(kind(named.insert(None, &shelf(4, "fir"))), ErrorKind::Constraint);
    named.delete(None, 2)?;
    assert_eq!(all(named.scan(None)), [shelf(1, "item 1"), shelf(2, "oak"), shelf(3, "ash")]);
    Ok(())
}

#[test]
fn an_updater_changes_a_row_once_though_two_tables_have_its_key() -> Result<()> {
    let (db, items) = shop(1);
    let shelves = db.open_table::<Shelf>()?;
    shelves.insert(None, &Shelf { id: 1, name: "oak".into() })?;
    let both = db.concat_as::<Shelf>(&[items.records(), shelves.records()])?;
    let named = both.derive_as::<Shelf>("id > 0", args![])?;
    let mut updater = named.updater(None, "", args![])?;
    while let Some(row) = updater.next_row()? {
        row.name.push('!');
        updater.update()?;
    }
    assert_eq!(items.load(None, 1)?.name, "item 1!");
    assert_eq!(named.query_all()?.delete_all(None, args![])?, 2);
    Ok(())
}

#[test]
fn an_updater_changes_a_row_once_though_other_keys_are_narrowed_to_its_own() -> Result<()> {
    #[derive(tamarack_table::Row)]
    #[row(primary_key = "id")]
    struct Narrow {
        id: i8,
        name: String,
    }
    let (_db, items) = shop(130);
    let narrow = items.map_to::<Narrow>()?;
    assert!(
        all(items.map_to_records(narrow.schema())?.scan(None)) == all(narrow.records().scan(None))
    );
    let mut updater = narrow.updater(None, "", args![])?;
    while let Some(row) = updater.next_row()? {
        row.name.push('!');
        updater.update()?;
    }
    assert_eq!(items.load(None, 127)?.name, "item 127!");
    Ok(())
}

#[test]
fn a_row_behind_another_with_its_key_is_never_mistaken_for_that() -> Result<()> {
    let (db, items) = shop(1);
    let shelves = db.open_table::<Shelf>()?;
    shelves.insert(None, &Shelf { id: 1, name: "oak".into() })?;
    let both = db.concat_as::<Shelf>(&[items.records(), shelves.records()])?;
    for query in [both.query("name == 'oak'")?, both.query("{-name, *}")?.limit(1)] {
        assert_eq!(kind(query.delete_all(None, args![])), ErrorKind::Constraint);
    }
    assert!(items.exists(None, 1)? && shelves.exists(None, 1)?);
    Ok(())
}

#[test]
fn views_can_be_the_sides_of_a_typed_join() -> Result<()> {
    let (db, items) = shop(3);
    let shelves = db.open_table::<Shelf>()?;
    let later = items.derive_as::<Item>("id > 1", args![])?.distinct()?;
    let placed = db.join_as::<Placed>("item >: shelf", &[later.records(), shelves.records()])?;
    // Its key rules duplicates out, so it is still the view, and can be written.
    later.delete(None, 2)?;
    let rows = all(placed.scan(None)).into_iter().map(|it| (it.item, it.shelf));
    assert_eq!(rows.collect::<Vec<_>>(), [(Some(item(3)), None)]);
    Ok(())
}

#[test]
fn tables_of_another_database_are_refused() {
    let ((db, ours), (_other, theirs)) = (shop(1), shop(1));
    let tables = [ours.records(), theirs.records()];
    assert_eq!(kind(db.join("a : b", &tables)), ErrorKind::InvalidArgument);
    assert_eq!(kind(db.concat(&tables)), ErrorKind::InvalidArgument);
    assert_eq!(kind(db.concat_as::<Shelf>(&tables)), ErrorKind::InvalidArgument);
}
