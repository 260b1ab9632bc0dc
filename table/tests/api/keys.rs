use tamarack_table::{Datum, Row, Tables, args};
use tamarack_txn::{ErrorKind, MAX_KEY_LEN, Result};

use crate::fixture::*;

#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "city, -day")]
struct Visit {
    day: u16,
    city: String,
}

#[test]
fn a_compound_key_is_a_tuple_in_the_order_of_the_key() -> Result<()> {
    let visits = database().open_table::<Visit>()?;
    let visit = |day| Visit { day, city: "Oslo".into() };
    let key: (String, u16) = visits.insert(None, &visit(1))?;
    visits.insert(None, &visit(2))?;
    assert_eq!(visits.load(None, &key)?, visit(1));
    assert_eq!(visits.load(None, ("Oslo", 2))?, visit(2));
    assert_eq!(all(visits.scan(None)), [visit(2), visit(1)]);
    let missing = visits.load(None, (&key.0, 3)).unwrap_err().to_string();
    assert!(missing.contains("Visit") && missing.contains("day = 3"), "{missing}");

    let records = visits.records();
    let record = records.load(None, ("Oslo", 1))?;
    assert!(records.exists(None, &record)? && records.exists(None, args!["Oslo", 2])?);
    assert_eq!(kind(records.load(None, "Oslo")), ErrorKind::InvalidArgument);
    assert_eq!(kind(records.load(None, ("Oslo", -1))), ErrorKind::Conversion);
    assert_eq!(kind(records.load(None, ("Oslo", Datum::Null))), ErrorKind::Conversion);
    assert_eq!(kind(records.load(None, &records.new_record())), ErrorKind::Conversion);

    let long = Visit { day: 1, city: "x".repeat(MAX_KEY_LEN) };
    assert_eq!(kind(visits.insert(None, &long)), ErrorKind::TooLarge);
    Ok(())
}

#[test]
fn slices_stand_for_bytes_and_arrays() -> Result<()> {
    #[derive(Row)]
    #[row(primary_key = "hash")]
    struct Blob {
        hash: Vec<u8>,
    }
    #[derive(Row)]
    #[row(primary_key = "path")]
    struct Node {
        path: Vec<i32>,
    }
    let db = database();
    let (blobs, nodes) = (db.open_table::<Blob>()?, db.open_table::<Node>()?);
    blobs.insert(None, &Blob { hash: b"a\0b".to_vec() })?;
    assert!(blobs.exists(None, b"a\0b")? && !blobs.exists(None, &b"a"[..])?);
    assert!(blobs.records().exists(None, b"a\0b")?);
    for path in [vec![], vec![1], vec![1, 2]] {
        nodes.insert(None, &Node { path: path.clone() })?;
        assert_eq!(nodes.load(None, &path[..])?.path, path);
        let record = nodes.records().load(None, &path)?;
        nodes.records().delete(None, &record)?;
        let key = nodes.records().insert(None, &record)?;
        assert_eq!(nodes.records().load(None, &key)?, record);
    }
    Ok(())
}

#[test]
fn a_key_may_be_null() -> Result<()> {
    #[derive(Row)]
    #[row(primary_key = "rank")]
    struct Place {
        rank: Option<i8>,
    }
    let places = database().open_table::<Place>()?;
    places.insert(None, &Place { rank: None })?;
    places.insert(None, &Place { rank: Some(1) })?;
    assert!(places.exists(None, None::<i8>)? && places.exists(None, Some(1))?);
    let counts = places.derive("{rank; n = count()}", args![])?;
    assert_eq!(counts.load(None, Datum::Null)?.get::<i64>("n")?, 1);
    Ok(())
}
