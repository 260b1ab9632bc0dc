//! Exports, read back.

use std::sync::Barrier;

use serde_json::json;
use tamarack::delta::{DeltaTable, Export};
use tamarack::{Datum, ErrorKind, args};

use crate::fixture::{Lake, fails, files, lines, tree};

#[test]
fn every_type_comes_back_equal() {
    let list = Datum::List(args![1, -2].to_vec());
    let cases = [
        ("bool", "bool", args![true, false].to_vec()),
        ("i8", "i8", args![i8::MIN, i8::MAX].to_vec()),
        ("i64", "i64", args![i64::MIN, i64::MAX].to_vec()),
        ("u8", "i16", args![u8::MAX].to_vec()),
        ("u16", "i32", args![u16::MAX].to_vec()),
        ("u32", "i64", args![u32::MAX].to_vec()),
        ("u64", "decimal", args![u64::MAX].to_vec()),
        ("i128", "decimal", args![1 - 10_i128.pow(38)].to_vec()),
        ("f32", "f32", args![0.1_f32, f32::NAN, f32::MAX].to_vec()),
        ("f64", "f64", args![-0.0, f64::NEG_INFINITY, f64::MIN_POSITIVE].to_vec()),
        ("decimal", "decimal", args!["-1.125", "123456789012345678901234567890.000"].to_vec()),
        ("char", "text", args!["é"].to_vec()),
        ("text", "text", args!["", "\0\u{10ffff}"].to_vec()),
        ("uuid", "text", args!["67e55044-10b1-426f-9247-bb680e5fe0c8"].to_vec()),
        ("bytes", "bytes", vec![Datum::Bytes(vec![]), Datum::Bytes(vec![0, 255])]),
        ("date", "date", args!["0001-01-01", "1969-12-31", "9999-12-31"].to_vec()),
        (
            "datetime",
            "datetime",
            args!["1969-12-31T23:59:59.999999", "9999-12-31T23:59:59"].to_vec(),
        ),
        ("timestamp", "timestamp", args!["1600-01-01T00:00:00.000001Z"].to_vec()),
        ("[i16]", "[i16]", vec![list, Datum::List(vec![])]),
    ];
    for (ours, back, values) in cases {
        let lake = Lake::new();
        let rows = values.into_iter().chain([Datum::Null]).map(|value| vec![value]);
        let stored = lake.stored(&format!("v {ours}"), rows);
        lake.export().write(&stored).unwrap();
        assert_eq!(lake.open().schema().to_string(), format!("sales(v: {back}?)"));
        assert_eq!(
            lines(lake.scan("").records().unwrap()),
            lines(stored.scan(None).unwrap()),
            "{ours}"
        );
    }
}

#[test]
fn partition_values_come_back_equal() {
    for (data_type, value) in [
        ("text", "a/b=c%20 +:é#?"),
        ("text", "__HIVE_DEFAULT_PARTITION__"),
        ("text", ".."),
        ("i32", "-7"),
        ("f64", "0.1"),
        ("decimal", "-0.50"),
        ("bool", "true"),
        ("date", "2024-02-29"),
        ("datetime", "2024-02-29T01:02:03.000004"),
        ("timestamp", "2024-02-29T01:02:03.000004Z"),
    ] {
        let lake = Lake::new();
        let stored = lake.stored(&format!("p {data_type}, n i32"), [args![value, 1].to_vec()]);
        lake.export().partition_by(["p"]).write(&stored).unwrap();
        assert_eq!(lines(lake.scan("").records().unwrap()), [format!("{value}|1")]);
    }
}

#[test]
fn a_value_that_would_change_leaves_nothing_behind() {
    for (data_type, good, bad, message) in [
        ("datetime", "2024-01-01T00:00:00", "2024-01-01T00:00:00.0000001", "whole microseconds"),
        ("bigint", "1", &*"9".repeat(39), "decimal(38,0)"),
        ("decimal", "0.123456789", &*"9".repeat(30), "decimal(38,9)"),
    ] {
        let lake = Lake::new();
        let stored =
            lake.stored(&format!("v {data_type}"), [args![good].to_vec(), args![bad].to_vec()]);
        fails(lake.export().rows_per_file(1).write(&stored), ErrorKind::Conversion, message);
        assert!(!lake.path.parent().unwrap().exists());
    }
    let lake = Lake::new();
    let stored = lake.stored("p text, n i32", [args!["", 1].to_vec()]);
    fails(lake.export().partition_by(["p"]).write(&stored), ErrorKind::Conversion, "read as null");
    fails(lake.export().partition_by(["q"]).write(&stored), ErrorKind::InvalidArgument, "q");
    fails(
        lake.export().partition_by(["p", "n"]).write(&stored),
        ErrorKind::InvalidArgument,
        "partition",
    );
    assert!(!lake.path.exists());
}

#[test]
fn an_append_goes_by_name_and_is_whole_or_absent() {
    let lake = Lake::sales();
    let (before, opened, append) = (tree(&lake.path), lake.open(), lake.export().append(true));
    let one =
        |columns, value: &str| lake.stored(columns, [args!["1"].to_vec(), args![value].to_vec()]);
    fails(lake.export().write(&one("id i8", "2")), ErrorKind::AlreadyExists, "append");
    fails(append.write(&one("other i8", "2")), ErrorKind::Schema, "no column \"other\"");
    fails(append.write(&one("id text", "2")), ErrorKind::Schema, "is long, which cannot take text");
    fails(
        append.clone().rows_per_file(1).write(&one("id f64", "2.5")),
        ErrorKind::Conversion,
        "2.5",
    );
    fails(
        append.clone().partition_by(["id"]).write(&one("id i8", "2")),
        ErrorKind::Schema,
        "region",
    );
    fails(
        Export::to(lake.path.parent().unwrap()).append(true).write(&one("id i8", "2")),
        ErrorKind::AlreadyExists,
        "neither",
    );
    assert_eq!(tree(&lake.path), before);

    let exported =
        append.write(&lake.stored("region text, id u8", [args!["west", 99].to_vec()])).unwrap();
    assert_eq!((exported.version(), exported.rows(), exported.files()), (1, 1, 1));
    assert_eq!(lines(lake.scan("id > 58").records().unwrap()), ["59|null|item 59", "99|west|null"]);
    for old in [opened, DeltaTable::open_version(&lake.path, 0).unwrap()] {
        assert_eq!(old.scan().build().unwrap().records().unwrap().count(), 60);
    }
}

#[test]
fn a_table_whose_rules_cannot_be_kept_is_not_appended_to() {
    let lake = Lake::new();
    lake.declare(&[("id", json!("long"))], &[]);
    let protocol = json!({"protocol": {
        "minReaderVersion": 1, "minWriterVersion": 7, "writerFeatures": ["futureRule"],
    }});
    lake.commit(1, &[protocol]);
    let stored = lake.stored("id i64", [args![1].to_vec()]);
    fails(lake.export().append(true).write(&stored), ErrorKind::Unsupported, "futureRule");
}

#[test]
fn appends_at_once_all_land() {
    let (lake, barrier) = (Lake::sales(), Barrier::new(4));
    let stored = lake.stored("id i64", [args![100].to_vec()]);
    let append = || {
        barrier.wait();
        (0..3).for_each(|_| _ = lake.export().append(true).write(&stored).unwrap());
    };
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(append)));
    assert_eq!(
        (lake.open().version(), lines(lake.scan("id == 100").records().unwrap()).len()),
        (12, 12)
    );
}

#[test]
fn a_query_is_exported_from_one_snapshot() {
    let lake = Lake::new();
    let stored = lake
        .stored("unit price decimal, n i32", [args!["1.5", 2].to_vec(), args!["0.25", 3].to_vec()]);
    let snapshot = lake.db.begin_read();
    stored.query("").unwrap().delete_all(None, &[]).unwrap();
    let view =
        stored.derive("{`unit price`, `sum (net)` = `unit price` * n} n > ?", args![1]).unwrap();
    lake.export().partition_by(["unit price"]).write_from(&snapshot, &view).unwrap();
    assert_eq!(lines(lake.scan("").records().unwrap()), ["0.25|0.75", "1.50|3.00"]);
    assert_eq!(files(&lake.scan("`sum (net)` > 1")).len(), 1);

    let empty = Lake::new();
    assert_eq!(empty.export().write(&view).unwrap().files(), 0);
    assert!(empty.read().unwrap().is_empty());
}

#[test]
fn more_rows_and_partitions_than_are_held_at_once() {
    let lake = Lake::new();
    let rows = (0..1000).map(|n| args![n % 70, n, "x".repeat(10_000)].to_vec());
    let stored = lake.stored("p i32, n i32, filler text", rows);
    let exported = lake.export().partition_by(["p"]).write(&stored).unwrap();
    assert!((71..100).contains(&exported.files()), "{exported:?}");
    assert_eq!(lines(lake.scan("").records().unwrap()), lines(stored.scan(None).unwrap()));
}

#[test]
fn no_rows_make_an_empty_table_and_no_later_version() {
    let lake = Lake::new();
    let none = lake.stored("id i64", [args![1].to_vec()]).derive("id < 0", args![]).unwrap();
    for _ in 0..2 {
        let exported = lake.export().append(true).write(&none).unwrap();
        assert_eq!((exported.version(), exported.rows(), exported.files()), (0, 0, 0));
    }
    assert_eq!((lake.open().version(), lake.read().unwrap().len()), (0, 0));
}
