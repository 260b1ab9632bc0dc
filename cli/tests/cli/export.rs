//! `export`, and that importing its output gives the table back.

use std::fs;

use tamarack::{Column, Config, DataType, Database, Datum, Schema, Tables};

use crate::fixture::Folder;

/// Makes the table `items`, with a numbered column for each of `types`.
fn with_table(types: &[DataType], rows: impl IntoIterator<Item = Vec<Datum>>) -> Folder {
    let folder = Folder::new();
    let columns = types
        .iter()
        .zip(1..)
        .map(|(&it, place)| Column::new(format!("c{place}"), it).nullable(true));
    let schema = columns
        .fold(Schema::builder("items"), |schema, column| schema.column(column))
        .build()
        .unwrap();
    let db = Database::open(Config::at(folder.path("shop"))).unwrap();
    let mut loader = db.load_records(&schema).unwrap();
    rows.into_iter().for_each(|row| loader.push_values(&row).unwrap());
    loader.finish().unwrap();
    folder
}

#[track_caller]
fn assert_comes_back(folder: &Folder, options: &str) {
    for ending in ["csv", "tsv", "jsonl"] {
        folder.run(&format!("export shop items {ending}.{ending}")).succeeds();
        let written = fs::read_to_string(folder.path(&format!("{ending}.{ending}"))).unwrap();
        let outcome = folder.run(&format!("import shop {ending}.{ending} {options}"));
        assert_eq!(outcome.status, Some(0), "{written:?}: {}", outcome.stderr);
        assert_eq!(folder.table(ending), folder.table("items"), "{written:?}");
    }
}

#[test]
fn any_text_comes_back() {
    let pieces =
        "1|0|.|,|;|-|=|'|\"| |\t|\n|\r|NA|true|x|é|\u{feff}|\x1b|c1|c2|#|@|/|sep=|{|[".split('|');
    let pieces: Vec<_> = pieces.chain(["|"]).collect();
    for seed in 0..crate::fixture::scaled(25, 2000) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (width, height) = (random.usize(1..4), random.usize(1..6));
        let mut cell = |may_be_null: bool| match may_be_null && random.u8(..4) == 0 {
            true => Datum::Null,
            false => Datum::Text(
                (0..random.usize(..4)).map(|_| *random.choice(&pieces).unwrap()).collect(),
            ),
        };
        let rows: Vec<_> =
            (0..height).map(|row| (0..width).map(|it| cell(it != row % width)).collect()).collect();
        assert_comes_back(&with_table(&vec![DataType::Text; width], rows), "");
    }
}

#[test]
fn every_type_comes_back() {
    let inferred = [
        ("i64", "-9223372036854775808"),
        ("bigint", "123456789012345678901234567890"),
        ("decimal", "-0.000000000000000000000000000010"),
        ("f64", "1.5e-300"),
        ("bool", "true"),
        ("date", "0044-03-15"),
        ("datetime", "2024-02-29T13:05:09.000000001"),
        ("timestamp", "2024-02-29T13:05:09Z"),
        ("uuid", "67e55044-10b1-426f-9247-bb680e5fe0c8"),
    ];
    let named = [
        ("u8", "255"),
        ("f32", "0.5"),
        ("f64", "0.30000000000000004"),
        ("f64", "NaN"),
        ("f64", "-inf"),
        ("char", "="),
    ];
    let parse = |&(name, text): &(&str, &str)| {
        let data_type: DataType = name.parse().unwrap();
        (data_type, Datum::Text(text.into()).convert(data_type).unwrap())
    };
    let others = [
        (DataType::Bytes, Datum::Bytes(vec![0x12, 0])),
        (DataType::Bytes, Datum::Bytes(vec![])),
        ("[i16]".parse().unwrap(), Datum::List(vec![Datum::Int(1), Datum::Int(-2)])),
    ];
    let (types, row): (Vec<_>, Vec<_>) =
        inferred.iter().chain(&named).map(parse).chain(others).unzip();
    let mut sparse = vec![Datum::Null; row.len()];
    sparse[0] = Datum::Int(0);
    let flags = types
        .iter()
        .zip(1..)
        .skip(inferred.len())
        .map(|(it, place)| format!("--type c{place}={it} "));
    assert_comes_back(&with_table(&types, [row, sparse]), &flags.collect::<String>());
}

#[test]
fn formulas_stay_text_unless_exact() {
    let folder = with_table(
        &[DataType::Text, DataType::I64],
        [vec![Datum::Text("=1+1".into()), Datum::Int(-5)]],
    );
    assert_eq!(folder.run("export shop items -").succeeds(), "c1,c2\n'=1+1,-5\n");
    assert_eq!(folder.run("export shop items - --exact").succeeds(), "c1,c2\n=1+1,-5\n");
    assert_eq!(folder.run("query shop items --format csv").succeeds(), "c1,c2\n'=1+1,-5\n");
    assert_eq!(
        folder.run("export shop items - --format jsonl").succeeds(),
        "{\"c1\":\"=1+1\",\"c2\":-5}\n"
    );
}

#[test]
fn a_failed_export_changes_no_file() {
    let folder = with_table(&[DataType::I64], [vec![Datum::Int(1)]]);
    folder.write("old.csv", "precious");
    folder.run("export shop itmes old.csv").fails(1, "items");
    assert_eq!(fs::read(folder.path("old.csv")).unwrap(), b"precious");
    folder.run("export shop items shop.db").fails(1, "a file of a database");
    folder.run("export shop items absent/new.csv").fails(1, "cannot create absent/new.csv");
    folder.run("export other items new.csv").fails(1, "other");
    assert!(!folder.path("other.db").exists() && !folder.path("new.csv").exists());
    assert_eq!(folder.table("items"), "c1: i64\n1");
}

#[test]
fn a_query_picks_what_is_written() {
    let folder = Folder::new();
    folder.import("id\n1\n2\n", "").succeeds();
    let lines = folder.run("export shop items - --format jsonl --query {n=id*2}id>1").succeeds();
    assert_eq!(lines, "{\"n\":4}\n");
}
