//! Changes of columns and keys.

use tamarack_table::{Column, Row, Schema, TableOptions, Tables, args};
use tamarack_txn::ErrorKind;

use crate::fixture::*;

#[test]
fn columns_change_without_rewriting_rows() {
    let mut db = TestDb::new();
    add_items(&db.table(unindexed()), [11]);
    let before = entries(&trees(&db, "Item")[0]);
    let changed = Schema::builder("Item")
        .column(Column::of::<Option<f64>>("price"))
        .column(Column::of::<String>("title").renamed_from("name"))
        .column(Column::of::<i64>("number").renamed_from("id"))
        .column(Column::of::<u8>("qty").default_value(3))
        .column(Column::of::<Option<i8>>("maybe"))
        .column(Column::of::<String>("note"))
        .drop_column("shelf")
        .primary_key("number");
    for _ in 0..2 {
        let expected = args![11.0, "n11", 11, 3, None::<i8>, ""].to_vec();
        assert_eq!(rows(&db.table(changed.clone()), None), [expected]);
        db.reopen();
    }
    let with_shelf = db.table(changed.column(Column::of::<i32>("shelf")));
    assert_eq!(show(&with_shelf, "{shelf}"), "[[0]]", "a dropped column's values must not return");
    assert_eq!(entries(&trees(&db, "Item")[0]), before);
}

#[test]
fn a_new_field_may_take_the_name_that_a_later_field_gives_up() {
    #[derive(Row, Debug, PartialEq)]
    #[row(name = "Item", primary_key = "id")]
    struct Repriced {
        id: i64,
        name: String,
        shelf: i32,
        price: i32,
        #[row(renamed_from = "price")]
        old_price: i32,
    }
    let db = TestDb::new();
    add_items(&db.table(unindexed()), [11]);
    let row = db.open_table::<Repriced>().unwrap().load(None, 11).unwrap();
    assert_eq!((row.price, row.old_price), (0, 11));
}

#[test]
fn names_are_swapped_by_way_of_a_third() {
    let db = TestDb::new();
    let mut table = db.table(unindexed());
    add_items(&table, [25]);
    for (old, new) in [("shelf", "spare"), ("price", "shelf"), ("spare", "price")] {
        table =
            db.table(table.schema().to_builder().column(Column::of::<i32>(new).renamed_from(old)));
    }
    assert_eq!(show(&table, "{shelf, price}"), "[[25, 2]]");

    let renamed = |new: &str, old: &str| Column::of::<i32>(new).renamed_from(old);
    let at_once = unindexed().column(renamed("shelf", "price")).column(renamed("price", "shelf"));
    assert_fails(at_once.build(), ErrorKind::InvalidArgument, &["cannot swap names"]);
}

#[test]
fn a_refusal_shows_both_schemas_and_changes_nothing() {
    let db = TestDb::new();
    let table = db.table(unindexed());
    add_items(&table, 0..20);
    let (before, stored) = (stored_bytes(&db, "Item"), table.schema().to_string());
    let only_id = Schema::builder("Item").column(Column::of::<i64>("id")).primary_key("id");
    for (wanted, options, advice) in [
        (only_id, rekeying(), "allow_data_loss"),
        (
            unindexed().column(Column::of::<u32>("price")).index("price"),
            rekeying(),
            "allow_data_loss",
        ),
        (unindexed().primary_key("-id"), lossy(), "allow_key_change"),
        (unindexed().primary_key("shelf, id"), lossy(), "allow_key_change"),
    ] {
        let shown = wanted.clone().build().unwrap().to_string();
        assert_fails(db.try_table(wanted, &options), ErrorKind::Schema, &[&stored, &shown, advice]);
    }
    let by_shelf = db.try_table(unindexed().primary_key("shelf").index("name"), &rekeying());
    assert_fails(by_shelf, ErrorKind::Schema, &["shelf = 0"]);
    assert_eq!(stored_bytes(&db, "Item"), before);
    add_items(&table, [20]);
}

#[test]
fn a_clamped_value_stays_clamped_when_its_column_is_wide_again() {
    let db = TestDb::new();
    add_items(&db.table(unindexed().index("price")), [-300, 5, 300]);
    db.try_table(unindexed().column(Column::of::<i8>("price")).index("price"), &lossy()).unwrap();
    let wide = db.table(unindexed().index("price"));
    assert_eq!(show(&wide, "{+price}"), "[[-128], [5], [127]]");
    assert_eq!(show(&wide, "{name} price == 127"), r#"[["n300"]]"#);
}

#[test]
fn an_index_is_kept_unless_its_bytes_change() {
    let db = TestDb::new();
    add_items(&db.table(unindexed().index("price")), 0..20);
    let index_id = || trees(&db, "Item")[1].id();
    let first = index_id();
    let cost = |column: Column| {
        unindexed().drop_column("price").column(column.renamed_from("price")).index("cost")
    };
    assert_as_if_rebuilt(&db.table(cost(Column::of::<Option<i64>>("cost"))));
    assert_eq!(index_id(), first);
    assert_as_if_rebuilt(&db.try_table(cost(Column::of::<String>("cost")), &lossy()).unwrap());
    assert_ne!(index_id(), first);
}

#[test]
fn rows_of_hundreds_of_layouts_are_read_together() {
    let db = TestDb::new();
    for id in 0..300 {
        let extra = Column::of::<i64>(format!("extra{id}")).default_value(id);
        add_items(&db.try_table(unindexed().column(extra), &lossy()).unwrap(), [id]);
    }
    let table = db.find_records("Item").unwrap().unwrap();
    let totals = "{; n = count(), s = sum(price)} extra299 == 299 && price >= 100";
    assert_eq!(show(&table, totals), "[[200, 39900]]");
}

#[test]
fn a_key_change_copies_every_row() {
    let db = TestDb::new();
    let old = db.table(unindexed().index("shelf"));
    add_items(&old, 0..500);
    let snapshot = db.begin_read();
    let new = db
        .try_table(unindexed().primary_key("-shelf, name").alternate_key("id"), &rekeying())
        .unwrap();
    let mut expected: Vec<Item> = (0..500).map(item).collect();
    expected.sort_by_key(|it| (-it.shelf, it.name.clone()));
    assert_eq!(
        rows(&new, None),
        expected.iter().map(|it| values(Ok(record(&new, it)))).collect::<Vec<_>>()
    );
    assert_as_if_rebuilt(&new);
    assert_eq!(trees(&db, "Item").len(), 2);
    assert_fails(old.delete(None, 1), ErrorKind::Schema, &["open it again"]);
    assert_fails(old.load(None, 1), ErrorKind::Schema, &["open it again"]);
    assert_fails(new.load(&snapshot, (0, "n1")), ErrorKind::Schema, &["snapshot"]);
    assert_fails(new.is_empty(&snapshot), ErrorKind::Schema, &["snapshot"]);
}

#[test]
fn a_key_change_keeps_a_zero_in_a_column_that_becomes_automatic() {
    let db = TestDb::new();
    add_items(&db.table(unindexed().primary_key("name")), [0, 5]);
    let table =
        db.try_table(unindexed().column(Column::of::<i64>("id").automatic()), &rekeying()).unwrap();
    assert_eq!(show(&table, "{id}"), "[[0], [5]]");
    assert_eq!(table.insert(None, &record(&table, &item(0))).unwrap(), args![6]);
}

#[test]
fn a_table_can_lose_its_key_and_gain_an_automatic_one() {
    let db = TestDb::new();
    add_items(&db.table(unindexed().primary_key("-id")), [7, 9]);
    let keyless = Schema::builder("Item").column(Column::of::<String>("name"));
    let table = db.try_table(keyless.clone(), &rekeying().allow_data_loss(true)).unwrap();
    assert_eq!(show(&table, "{_rowid, name}"), r#"[[1, "n9"], [2, "n7"]]"#);
    let numbered = keyless.column(Column::of::<u32>("number").automatic()).primary_key("number");
    assert_eq!(
        show(&db.try_table(numbered, &rekeying()).unwrap(), ""),
        r#"[["n9", 1], ["n7", 2]]"#
    );
}

#[test]
fn old_handles_follow_indexes_and_refuse_other_columns() {
    let db = TestDb::new();
    let old = db.table(unindexed());
    add_items(&old, 0..20);
    let (query, snapshot) = (old.query("shelf == 1").unwrap(), db.begin_read());
    assert_eq!(query.count(None, &[]).unwrap(), 10);
    db.table(unindexed().index("shelf"));
    old.delete(None, 10).unwrap();
    assert!(plan(&old, "shelf == 1").contains("index (shelf)"));
    let indexed = db.begin_read();
    for schema in [unindexed().index("shelf"), unindexed(), unindexed().index("shelf")] {
        assert_eq!(query.count(&indexed, &[]).unwrap(), 9);
        db.table(schema);
        db.reclaim().unwrap();
        assert_eq!(query.count(&indexed, &[]).unwrap(), 9);
        assert_eq!(query.count(&snapshot, &[]).unwrap(), 10);
        assert_eq!(query.count(None, &[]).unwrap(), 9);
    }
    let wider = unindexed().column(Column::of::<u8>("qty").default_value(1));
    let new = db.try_table(wider, &TableOptions::new()).unwrap();
    add_items(&new, [20]);
    assert_fails(query.count(None, &[]), ErrorKind::Schema, &["open it again"]);
    assert_fails(old.delete(None, 1), ErrorKind::Schema, &["open it again"]);
    assert_fails(old.load(None, 20), ErrorKind::Schema, &["open it again"]);
    assert_eq!(new.query("qty == 1 && shelf == 1").unwrap().count(&snapshot, &[]).unwrap(), 10);
}
