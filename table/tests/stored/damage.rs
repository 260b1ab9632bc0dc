//! Tables whose bytes are wrong, though their pages are sound.

use tamarack_table::{Column, Tables};
use tamarack_txn::{ErrorKind, Index, Result};

use crate::fixture::*;

/// Sets or deletes an entry for as long as `work` takes.
fn tampered<T>(index: &Index, key: &[u8], value: Option<&[u8]>, work: impl FnOnce() -> T) -> T {
    let set = |value: Option<&[u8]>| match value {
        Some(value) => index.store(None, key, value).unwrap(),
        None => _ = index.delete(None, key).unwrap(),
    };
    let before = index.load(None, key).unwrap();
    set(value);
    let outcome = work();
    set(before.as_deref());
    outcome
}

#[test]
fn verify_catches_wrong_entries_and_rows() {
    let db = TestDb::new();
    add_items(&db.open_table::<Item>().unwrap().records(), 0..3);
    let all = trees(&db, "Item");
    let [row, by_name, by_shelf, by_price] =
        [0, 1, 2, 3].map(|it| entries(&all[it]).pop_last().unwrap());
    let other_id = entries(&all[1]).pop_first().unwrap().1;
    let stray = [&[by_name.0[0] + 1], &by_name.0[1..]].concat();
    for (place, key, value, said) in [
        (2, &by_shelf.0, None, "the entry for the row (id = 2) is missing"),
        (1, &stray, Some(&by_name.1[..]), "no row calls for this entry"),
        (1, &by_name.0, Some(&other_id[..]), "is wrong"),
        (3, &by_price.0, Some(&other_id[..0]), "is wrong"),
        (0, &row.0, Some(&row.1[..2]), "primary key"),
        (0, &row.0, None, "no row calls for this entry"),
    ] {
        let problems = tampered(&all[place], key, value, || db.verify().unwrap().problems);
        assert!(problems.iter().any(|it| it.to_string().contains(said)), "{said}: {problems:?}");
    }
}

#[test]
#[should_panic(expected = "differ from rebuilt ones")]
fn the_comparison_with_rebuilt_indexes_catches_a_missing_entry() {
    let db = TestDb::new();
    let table = db.table(unindexed().index("name"));
    add_items(&table, 0..3);
    let index = &trees(&db, "Item")[1];
    tampered(index, &entries(index).pop_last().unwrap().0, None, || assert_as_if_rebuilt(&table));
}

#[test]
fn a_newer_definition_is_refused() {
    let db = TestDb::new();
    db.table(unindexed());
    tampered(&db.find_index("sys:tables").unwrap().unwrap(), b"dItem", Some(&[2, 0]), || {
        assert_fails(db.open_table::<Item>(), ErrorKind::NewerFormat, &["Item", "format 2"]);
    });
}

/// Reads and writes, and commits nothing.
fn use_table(db: &TestDb) -> Result<()> {
    let Some(table) = db.find_records("Item")? else { return Ok(()) };
    for query in ["", "shelf >= 0", "{name} name > ''"] {
        table.select(None, query, &[])?.try_for_each(|row| row.map(drop))?;
    }
    let (txn, row) = (db.begin(), table.load(None, 1)?);
    table.delete(&txn, &row)?;
    table.insert(&txn, &row.with("id", 0)?).map(drop)
}

#[test]
fn no_changed_byte_makes_it_panic_or_hang() {
    let db = TestDb::new();
    let schema = unindexed()
        .column(Column::of::<i64>("id").automatic())
        .alternate_key("name")
        .index("-shelf");
    add_items(&db.table(schema.clone()), [1]);
    let wider = schema
        .column(Column::of::<f64>("price"))
        .column(Column::of::<String>("note").default_value("none"));
    add_items(&db.table(wider), [2]);
    use_table(&db).unwrap();
    let (mut tried, mut caught) = (0, 0);
    for index in trees(&db, "Item").iter().chain(&db.find_index("sys:tables").unwrap()) {
        for (key, value) in entries(index) {
            for (place, bits) in
                (0..value.len()).flat_map(|it| [1, 2, 4, 16, 128, 255].map(|bits| (it, bits)))
            {
                let mut changed = value.clone();
                changed[place] ^= bits;
                for bytes in [&changed, &value[..place]] {
                    let is_caught = tampered(index, &key, Some(bytes), || {
                        use_table(&db).is_err() | !db.verify().is_ok_and(|it| it.is_ok())
                    });
                    assert!(is_caught || bytes.len() == value.len(), "{key:?} cut at {place}");
                    (tried, caught) = (tried + 1, caught + usize::from(is_caught));
                }
            }
        }
    }
    println!("{caught} of {tried} changes were noticed");
}
