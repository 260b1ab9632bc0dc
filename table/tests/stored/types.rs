//! Every type of column as a key, an index and a value.

use tamarack_table::{Column, DataType, Datum, Schema, ToDatum, args};
use tamarack_txn::{ErrorKind, MAX_KEY_LEN};

use crate::fixture::*;

/// For each type, values in ascending order.
fn samples() -> Vec<(DataType, Vec<Datum>)> {
    macro_rules! signed {
        ($($rust:ty)*) => { [$((stringify!($rust), args![<$rust>::MIN, -10, -1, 0, 1, 100, <$rust>::MAX].to_vec())),*] };
    }
    macro_rules! unsigned {
        ($($rust:ty)*) => { [$((stringify!($rust), args![0, 1, 128, <$rust>::MAX].to_vec())),*] };
    }
    let parsed = |name: &'static str, texts: &[&str]| {
        let parse = |text: &&str| text.to_datum().convert_lossy(name.parse().unwrap(), true);
        (name, texts.iter().map(parse).collect::<Vec<_>>())
    };
    let (long, huge) = ("z".repeat(20_000), "9".repeat(300));
    let others = [
        ("bool", args![false, true].to_vec()),
        (
            "f32",
            args![f32::NEG_INFINITY, -1.5, -0.0, f32::MIN_POSITIVE, f32::MAX, f32::NAN].to_vec(),
        ),
        (
            "f64",
            args![f64::NEG_INFINITY, f64::MIN, -0.0, 5e-324, 0.1, f64::INFINITY, f64::NAN].to_vec(),
        ),
        ("char", args!['\0', 'a', 'é', char::MAX].to_vec()),
        ("text", args!["", "\0", "\0\0", "\u{1}", "a", "a\0", "ab", long, "é"].to_vec()),
        (
            "bytes",
            [&[][..], &[0], &[0, 255], &[1], &[255], &[255, 0]]
                .map(|it| Datum::Bytes(it.to_vec()))
                .to_vec(),
        ),
        ("[i32]", args![Vec::<i32>::new(), [-1], [0], [0, 0], [0, 1], [256]].to_vec()),
        ("[f64]", args![Vec::<f64>::new(), [-0.0], [0.5, f64::NAN]].to_vec()),
        parsed(
            "bigint",
            &[&format!("-{huge}"), "-256", "-1", "0", "255", "9223372036854775808", &huge],
        ),
        parsed("decimal", &["-10.5", "-0.001", "0.00", "0.10", "1.50", "10", &huge]),
        parsed("date", &["0001-01-01", "1969-12-31", "1970-01-01", "9999-12-31"]),
        parsed(
            "datetime",
            &["1969-12-31T23:59:59.999999999", "1970-01-01T00:00:00", "9999-12-31T23:59:59"],
        ),
        parsed(
            "timestamp",
            &["1969-12-31T23:59:59.5Z", "1970-01-01T00:00:00Z", "2400-02-29T00:00:00.000000001Z"],
        ),
        parsed(
            "uuid",
            &["00000000-0000-0000-0000-000000000000", "ffffffff-ffff-ffff-ffff-ffffffffffff"],
        ),
    ];
    let all = signed!(i8 i16 i32 i64 i128)
        .into_iter()
        .chain(unsigned!(u8 u16 u32 u64 u128))
        .chain(others);
    all.map(|(name, values)| (name.parse().unwrap(), values)).collect()
}

#[test]
fn every_type_comes_back_exactly_and_in_order() {
    let db = TestDb::new();
    for (data_type, mut sample) in samples() {
        sample.iter_mut().for_each(|it| *it = it.clone().convert(data_type).unwrap());
        assert!(sample.iter().all(|it| !it.is_null()), "{data_type}");
        for (sign, is_nullable) in [("+", false), ("-", false), ("+", true), ("-!", true)] {
            let column = |name| Column::new(name, data_type).nullable(is_nullable);
            let schema = Schema::builder(format!("{data_type} {sign} {is_nullable}"))
                .column(column("key"))
                .column(column("indexed"))
                .column(column("value").default_value(&sample[sample.len() - 1]))
                .primary_key(format!("{sign}key"))
                .index(format!("{sign}indexed, key, value"))
                .alternate_key("-value");
            let (table, mut sample) = (db.table(schema), sample.clone());
            if sign != "+" {
                sample.reverse();
            }
            sample.extend(is_nullable.then_some(Datum::Null));
            for value in sample.iter().rev() {
                let mut record = table.new_record();
                (0..3).for_each(|place| _ = record.set_at(place, value.clone()).unwrap());
                table.insert(None, &record).unwrap();
                assert_eq!(table.load(None, &record).unwrap(), record);
            }
            // As text, since equality does not tell 1.50 from 1.5.
            let expected = format!("{:?}", sample.iter().map(|it| [it; 3]).collect::<Vec<_>>());
            assert_eq!(show(&table, ""), expected, "{}", table.schema());
            assert_eq!(show(&table, &format!("{{key, {sign}indexed, value}}")), expected);
            let present = || sample.iter().filter(|it| !it.is_null());
            for (bound, name) in
                present().flat_map(|it| [(it, "key"), (it, "indexed"), (it, "value")])
            {
                let count = table.query(&format!("{name} >= ?")).unwrap().count(None, args![bound]);
                assert_eq!(
                    count.unwrap() as usize,
                    present().filter(|it| *it >= bound).count(),
                    "{name}: {data_type}"
                );
            }
        }
    }
}

#[test]
fn ranges_across_zero_equal_a_filtered_scan() {
    let db = TestDb::new();
    let whole = args![i64::MIN, -10, -1, 0, 1, 10, 256, i64::MAX];
    let floats = args![f64::NEG_INFINITY, -10.0, -0.0, 0.0, 10.0, f64::INFINITY, f64::NAN];
    for (data_type, values) in [(DataType::I64, whole), (DataType::F64, floats)] {
        for index in ["value", "-value", "group, -value"] {
            let schema = Schema::builder(format!("{data_type} by {index}"))
                .column(Column::of::<i32>("group"))
                .column(Column::new("value", data_type));
            let table = db.table(schema.index(index));
            for value in values {
                let record =
                    table.new_record().with("group", 1).and_then(|it| it.with("value", value));
                table.insert(None, &record.unwrap()).unwrap();
            }
            let query = table.query("group == 1 && value >= ? && value <= ?").unwrap();
            for (low, high) in values.iter().flat_map(|low| values.iter().map(move |it| (low, it)))
            {
                let within = values.iter().filter(|it| (low..=high).contains(it)).count();
                let found = query.count(None, args![low, high]).unwrap();
                assert_eq!(found as usize, within, "{low} to {high} by {index}");
            }
            assert_eq!(
                query.count(None, args![-10, 10]).unwrap(),
                if values == whole { 5 } else { 4 }
            );
        }
    }
}

#[test]
fn an_index_tells_empty_from_null_and_takes_entries_up_to_its_limit() {
    let db = TestDb::new();
    let schema = Schema::builder("T").column(Column::of::<Option<String>>("text"));
    let table = db.table(schema.index("text"));
    let insert = |text: Option<&str>| table.insert(None, &table.new_record().with("text", text)?);
    let count =
        |text: Option<&str>| table.query("text == ?").unwrap().count(None, args![text]).unwrap();
    insert(Some("")).and(insert(None)).and(insert(None)).unwrap();
    assert_eq!([count(Some("")), count(None), count(Some("absent"))], [1, 2, 0]);

    let mut fitted = Vec::new();
    for text in (MAX_KEY_LEN - 24..MAX_KEY_LEN + 2).map(|len| "k".repeat(len)) {
        let (before, outcome) = (stored_bytes(&db, "T"), insert(Some(&text)));
        fitted.push(outcome.is_ok());
        assert_eq!(count(Some(&text)), u64::from(outcome.is_ok()));
        if outcome.is_err() {
            assert_fails(outcome, ErrorKind::TooLarge, &["index"]);
            assert!(stored_bytes(&db, "T") == before);
        }
    }
    fitted.dedup();
    assert_eq!(fitted, [true, false]);
}

#[test]
fn equal_numbers_are_one_key_and_keep_their_digits() {
    let db = TestDb::new();
    let table = db.table(Schema::builder("T").column(Column::of::<f64>("key")).primary_key("key"));
    let zero = |value: f64| table.new_record().with("key", value).unwrap();
    table.insert(None, &zero(-0.0)).unwrap();
    assert!(!table.try_insert(None, &zero(0.0)).unwrap());
    assert!(table.load(None, 0.0).unwrap().get::<f64>("key").unwrap().is_sign_negative());
}

#[test]
fn long_values_are_kept_and_long_keys_refused() {
    let db = TestDb::new();
    let schema = Schema::builder("T").column(Column::of::<String>("key")).primary_key("key");
    let table = db.table(schema.column(Column::new("value", DataType::Opaque)));
    let row = |key: &str| {
        table
            .new_record()
            .with("key", key)
            .unwrap()
            .with("value", Datum::Bytes(vec![7; 1 << 20]))
            .unwrap()
    };
    let (fits, too_long) = ("k".repeat(65_000), "k".repeat(66_000));
    table.insert(None, &row(&fits)).unwrap();
    assert!(table.load(None, &fits).unwrap() == row(&fits));
    assert_fails(table.insert(None, &row(&too_long)), ErrorKind::TooLarge, &["primary key"]);
    assert_eq!(table.query("key < ?").unwrap().count(None, args![too_long]).unwrap(), 1);
    assert_eq!(table.query("key == ?").unwrap().count(None, args![too_long]).unwrap(), 0);
}
