use tamarack_scanner::Scanner;
use tamarack_table::{Row, args};
use tamarack_txn::{ErrorKind, Isolation, Result};

use crate::fixture::*;

#[test]
fn limit_and_offset_bound_every_use_of_a_query() -> Result<()> {
    let (_db, items) = shop(9);
    let query = items.query("{+shelf, -id, *} price > ?")?;
    let (page, from) = (query.clone().offset(1).limit(3), args![10]);
    assert_eq!((query.argument_count(), query.count(None, from)?), (1, 8));
    assert_eq!((ids(page.rows(None, from)), page.count(None, from)?), (vec![5, 6, 2], 3));
    assert!(query.clone().offset(7).any_rows(None, from)?);
    assert!(!query.clone().offset(8).any_rows(None, from)?);
    assert!(!query.clone().limit(0).any_rows(None, from)?);
    assert_eq!(query.clone().offset(u64::MAX).limit(u64::MAX).count(None, from)?, 0);
    assert_eq!(page.delete_all(None, from)?, 3);
    assert_eq!(ids(items.scan(None)), [1, 3, 4, 7, 8, 9]);
    assert_eq!(items.scan(None)?.scanner().count()?, 6);
    assert!(query.rows(None, args![]).is_err());
    Ok(())
}

#[test]
fn a_projection_gives_rows_of_a_type() -> Result<()> {
    #[derive(Row, Debug, PartialEq)]
    struct Total {
        sum: u8,
        shelf: Option<i64>,
    }
    let (_db, items) = shop(30);
    let text = "{+shelf; sum = sum(price)} id <= ?";
    assert_eq!(
        all(items.project_as::<Total>(None, text, args![5]))[0..1],
        [Total { sum: 60, shelf: Some(1) }]
    );
    let mut too_large = items.project_as::<Total>(None, text, args![30])?;
    assert_eq!(kind(too_large.next().unwrap()), ErrorKind::Conversion);
    assert!(too_large.next().is_none());
    assert_eq!(
        kind(items.project_as::<Total>(None, "{shelf}", args![])),
        ErrorKind::InvalidArgument
    );
    assert_eq!(kind(items.query(text)), ErrorKind::Query);
    assert_eq!(kind(items.projection("{id}")?.delete_all(None, args![])), ErrorKind::ReadOnly);
    Ok(())
}

#[test]
fn delete_all_deletes_nothing_if_it_fails() -> Result<()> {
    let (db, items) = shop(5);
    let (txn, query) = (db.begin(), items.query("10 / (4 - id) > 0")?);
    assert_eq!(kind(query.delete_all(&txn, args![])), ErrorKind::Arithmetic);
    txn.commit()?;
    assert_eq!(ids(items.scan(None)).len(), 5);
    Ok(())
}

#[test]
fn rows_are_as_of_the_start_of_the_query() -> Result<()> {
    let every_id: Vec<i64> = (1..=200).collect();
    for isolation in [Isolation::Serializable, Isolation::RepeatableRead, Isolation::ReadCommitted]
    {
        for text in
            ["", "{-price, *} price > 0", "shelf in [1, 2, 3]", "id in ?", "id < 3 || price > 90"]
        {
            let (db, items) = shop(60);
            let (txn, arguments) = (impatient(&db, isolation), args![every_id]);
            let (expected, mut seen) = (all(items.select(None, text, arguments)), Vec::new());
            for row in items.select(&txn, text, arguments)? {
                let row = row?;
                items.store(&txn, &item(row.id + 100))?;
                items.try_delete(&txn, 61 - row.id)?;
                items.try_update(&txn, row.id + 1, Item::patch().price(1).shelf(Some(3)))?;
                seen.push(row);
            }
            assert_eq!(seen, expected, "{text:?} under {isolation:?}");
        }
    }
    Ok(())
}

#[test]
fn a_comparator_and_a_predicate_agree_with_queries() -> Result<()> {
    let (_db, items) = shop(12);
    for order in ["+shelf, -id", "-shelf, +name", "+!shelf, +price", "-!shelf, -name"] {
        let mut rows = all(items.scan(None));
        rows.sort_by(items.comparator(order)?);
        assert_eq!(rows, all(items.select(None, &format!("{{{order}, *}}"), args![])), "{order}");
    }
    for filter in ["shelf != ?", "shelf == null || id < ?", "!(shelf > ?)", "shelf in [?, 3]"] {
        let (passes, mut rows) = (items.predicate(filter, args![2])?, all(items.scan(None)));
        rows.retain(|row| passes(row).unwrap());
        assert_eq!(
            rows,
            all(items.select(None, &format!("{{+id, *}} {filter}"), args![2])),
            "{filter}"
        );
    }
    let needs_price = items.records().predicate("price > 1", args![])?;
    assert_eq!(kind(needs_price(&items.new_record())), ErrorKind::Conversion);
    assert_eq!(kind(items.comparator("prize")), ErrorKind::Query);
    Ok(())
}
