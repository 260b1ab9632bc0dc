use tamarack_table::{MAX_VIEW_DEPTH, Mapping, Row, Table, Tables, args};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "code")]
struct Tag {
    code: String,
    cents: i64,
    shelf: Option<i32>,
}

/// It leaves out the items of shelf 3.
fn tags() -> Mapping<Item, Tag> {
    Mapping::new(|Item { id, shelf, price, .. }| {
        let tag = Tag { code: format!("#{id}"), cents: i64::from(price) * 100, shelf };
        Ok(Some(tag).filter(|_| shelf != Some(3)))
    })
}

fn tags_with_inverses(items: &Table<Item>) -> Result<Table<Tag>> {
    items.map(
        tags()
            .inverse("code", "id", |code: String| code.strip_prefix('#')?.parse::<i64>().ok())
            .ordered_inverse("cents", "price", |cents: i64| (cents / 100).clamp(-9999, 9999) as i32)
            .same("shelf", "shelf"),
    )
}

#[test]
fn inverses_reach_the_indexes_and_change_no_result() -> Result<()> {
    let (_db, items) = shop(20);
    let (plain, inverted) = (items.map(tags())?, tags_with_inverses(&items)?);
    for (filter, step) in [
        ("code == '#5'", "look up Item by primary key"),
        ("code == '#05'", "look up Item by primary key"),
        ("code == 'five'", "look up Item by primary key"),
        ("shelf == 2", "scan Item by index (shelf)"),
        ("cents > 4950 && cents < 9001", "scan Item by index (-price)"),
        ("cents >= 5000.5 && 9000 >= cents", "scan Item by index (-price)"),
        ("cents == 5001", "scan Item by index (-price)"),
    ] {
        let text = format!("{{+code, *}} {filter}");
        let [whole, narrow] = [&plain, &inverted].map(|view| view.query(&text).unwrap());
        assert_eq!(all(narrow.rows(None, args![])), all(whole.rows(None, args![])), "{filter}");
        let plans = [whole.explain(args![])?, narrow.explain(args![])?];
        assert!(plans[0].contains("scan all of") && plans[1].contains(step), "{plans:#?}");
    }
    let [sorted, indexed] = [plain, inverted].map(|it| it.query("{-cents, *}").unwrap().limit(3));
    assert_eq!(all(indexed.rows(None, args![])), all(sorted.rows(None, args![])));
    assert!(indexed.explain(args![])?.contains("index (-price)"));
    assert!(!sorted.explain(args![])?.contains("index (-price)"));
    Ok(())
}

#[test]
fn a_map_is_written_only_through_inverses() -> Result<()> {
    let (db, items) = shop(3);
    let (plain, tags) = (items.map(tags())?, tags_with_inverses(&items)?);
    assert_eq!(plain.load(None, "#2")?, tags.load(None, "#2")?);
    assert_eq!(kind(plain.delete(None, "#2")), ErrorKind::ReadOnly);
    assert!(
        !tags.exists(None, "#02")? && !tags.exists(None, "#3")? && !tags.try_delete(None, "#3")?
    );

    let txn = db.begin();
    tags.store(&txn, &Tag { code: "#1".into(), cents: 700, shelf: None })?;
    assert_eq!(kind(tags.update(&txn, "#2", Tag::patch().cents(150))), ErrorKind::Conversion);
    assert_eq!(kind(tags.update(&txn, "#2", Tag::patch().shelf(Some(3)))), ErrorKind::Constraint);
    let hidden = Tag { code: "#3".into(), cents: 0, shelf: None };
    assert_eq!(kind(tags.store(&txn, &hidden)), ErrorKind::Constraint);
    txn.commit()?;
    assert_eq!(
        all(items.scan(None)),
        [Item { price: 7, shelf: None, ..item(1) }, item(2), item(3)]
    );
    assert_eq!(kind(items.map(self::tags().same("cents", "price"))), ErrorKind::InvalidArgument);
    assert_sound(&db);
    Ok(())
}

#[test]
fn map_to_takes_the_nearest_value_and_writes_only_exact_ones() -> Result<()> {
    #[derive(Row)]
    #[row(primary_key = "id")]
    struct Wide {
        id: i64,
        big: i32,
        negative: i32,
        float: f64,
        text: String,
        absent: Option<i32>,
        number: i32,
    }
    #[derive(Row, Debug, PartialEq)]
    #[row(primary_key = "id")]
    struct Narrow {
        id: i8,
        big: i8,
        negative: u32,
        float: i32,
        text: i32,
        absent: i32,
        number: String,
        extra: Option<bool>,
    }
    let wide = database().open_table::<Wide>()?;
    let (text, absent) = ("3.7".into(), None);
    wide.insert(
        None,
        &Wide { id: 1, big: 300, negative: -300, float: -2.9, text, absent, number: 12 },
    )?;
    let (narrow, number) = (wide.map_to::<Narrow>()?, "12".into());
    let expected =
        Narrow { id: 1, big: 127, negative: 0, float: -2, text: 3, absent: 0, number, extra: None };
    assert_eq!(narrow.load(None, 1)?, expected);
    assert_eq!(all(narrow.select(None, "big == 127 && absent == 0", args![])), [expected]);
    for patch in [
        Narrow::patch().negative(u32::MAX),
        Narrow::patch().number("x"),
        Narrow::patch().extra(Some(true)),
    ] {
        assert_eq!(kind(narrow.update(None, 1, patch)), ErrorKind::Conversion);
    }
    narrow.update(None, 1, Narrow::patch().float(4).number("13"))?;
    let row = wide.load(None, 1)?;
    assert_eq!((row.big, row.float, row.number), (300, 4.0, 13));
    Ok(())
}

#[test]
fn a_derived_view_writes_only_what_it_shows() -> Result<()> {
    let (_db, items) = shop(4);
    let cheap = items.derive_as::<Item>("price < ?", args![35])?;
    assert_eq!(kind(cheap.insert(None, &item(5))), ErrorKind::Constraint);
    assert_eq!(kind(cheap.insert(None, &Item { price: 1, ..item(4) })), ErrorKind::AlreadyExists);
    assert_eq!(kind(cheap.replace(None, &Item { price: 1, ..item(4) })), ErrorKind::NotFound);
    cheap.insert(None, &Item { price: 1, ..item(5) })?;

    let doubled = cheap.derive("{id, price, twice = price * 2} id > 1", args![])?;
    let mut record = doubled.load(None, 2)?;
    doubled.merge(None, record.set("price", 6)?)?;
    assert_eq!(record.get::<i32>("twice")?, 12);
    assert_eq!(kind(doubled.update(None, record.set("twice", 5)?)), ErrorKind::Conversion);
    assert_eq!(doubled.query("twice > 10")?.delete_all(None, args![])?, 2);
    assert_eq!(ids(items.scan(None)), [1, 4, 5]);
    assert!(doubled.query("id == 5")?.explain(args![])?.contains("look up"));

    let keyless = items.derive("{price}", args![])?;
    assert_eq!(kind(keyless.load(None, 1)), ErrorKind::Unsupported);
    assert_eq!(kind(keyless.updater(None, "", args![])), ErrorKind::ReadOnly);
    assert_eq!(kind(items.derive_as::<Item>("{id}", args![])), ErrorKind::InvalidArgument);
    Ok(())
}

#[test]
fn a_key_that_a_lower_view_hides_is_taken_all_the_same() -> Result<()> {
    let (_db, items) = shop(2);
    let view = items.derive("price < 15", args![])?.map_to::<Item>()?;
    let cheap = Item { price: 1, ..item(2) };
    assert!(!view.try_insert(None, &cheap)?);
    assert_eq!(kind(view.store(None, &cheap)), ErrorKind::Constraint);
    assert_eq!(items.load(None, 2)?, item(2));
    Ok(())
}

#[test]
fn views_stack_up_to_the_limit() -> Result<()> {
    let (_db, items) = shop(2);
    let mut view = items.records();
    for _ in 0..MAX_VIEW_DEPTH {
        view = view.derive("id > 0", args![])?;
    }
    assert_eq!(kind(view.derive("", args![])), ErrorKind::TooLarge);
    view.delete(None, 1)?;
    assert_eq!(all(view.scan(None)), [items.records().load(None, 2)?]);
    Ok(())
}
