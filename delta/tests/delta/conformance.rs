//! Tables that other programs wrote, at every version, against the rows that are expected of them.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tamarack::delta::arrow::array::{Array, AsArray, RecordBatch};
use tamarack::delta::arrow::compute::cast;
use tamarack::delta::arrow::datatypes::{DataType as Arrow, Float64Type, Int64Type};
use tamarack::delta::arrow::util::display::{ArrayFormatter, FormatOptions};
use tamarack::delta::{DeltaTable, Export};
use tamarack::{Config, Database, Datum, Record, Result, Tables, quote_name};

use crate::fixture::{file_by_file, files, lines};

#[test]
#[ignore = "it needs the data sets; run `cargo xtask conformance DIR`"]
fn every_table_at_every_version() {
    let data = PathBuf::from(std::env::var_os("TAMARACK_DATA").unwrap()).join("delta");
    let (mut tables, mut versions, mut skipped) = (0, 0, 0);
    for entry in fs::read_dir(data.join("tables")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        let latest = DeltaTable::open(&path).unwrap();
        for version in 0..latest.version() {
            let expected = data.join(format!("expected/versions/{name}.v{version}.jsonl"));
            check_rows(&DeltaTable::open_version(&path, version).unwrap(), &expected);
        }
        check_rows(&latest, &data.join(format!("expected/{name}.jsonl")));
        skipped += check_filters(&latest);
        (tables, versions) = (tables + 1, versions + latest.version() as usize + 1);
    }
    let earlier = fs::read_dir(data.join("expected/versions")).unwrap().count();
    assert!(tables > 0 && versions == tables + earlier, "some expected rows were not compared");
    assert!(skipped > 0, "no filter skipped a file");
    println!("{tables} tables, {versions} versions; filters skipped {skipped} files");
}

fn sorted(rows: impl Iterator<Item = Value>) -> Vec<String> {
    let mut rows: Vec<String> = rows.map(|row| row.to_string()).collect();
    rows.sort();
    rows
}

fn check_rows(table: &DeltaTable, expected: &Path) {
    let (text, shown) = (fs::read_to_string(expected).unwrap(), expected.display());
    let expected = sorted(text.lines().map(|line| serde_json::from_str(line).unwrap()));
    let (scan, db) = (table.scan().build().unwrap(), Database::open(Config::in_memory()).unwrap());
    let of_batches = |batches: Vec<RecordBatch>| {
        let structs = batches.into_iter().map(tamarack::delta::arrow::array::StructArray::from);
        sorted(structs.flat_map(|rows| (0..rows.len()).map(move |row| of_arrow(&rows, row))))
    };
    assert_eq!(of_batches(file_by_file(&scan)), expected, "file by file: {shown}");
    let batches = scan.batches().unwrap().map(Result::unwrap).collect();
    assert_eq!(of_batches(batches), expected, "batches: {shown}");

    let row_type = Arrow::Struct(scan.arrow_schema().fields().clone());
    let of_records = |records: &mut dyn Iterator<Item = Result<Record>>| {
        sorted(records.map(|record| respelled(&of_record(table, &record.unwrap()), &row_type)))
    };
    assert_eq!(of_records(&mut scan.records().unwrap()), expected, "records: {shown}");
    let mut rows = table.table(&db).unwrap().scan(None).unwrap();
    assert_eq!(of_records(&mut rows), expected, "as a table: {shown}");

    scan.import(&db, scan.schema()).unwrap();
    let stored = db.find_records(scan.schema().name()).unwrap().unwrap();
    assert_eq!(of_records(&mut stored.scan(None).unwrap()), expected, "imported: {shown}");
    let folder = tempfile::tempdir().unwrap();
    Export::to(folder.path()).write(&stored).unwrap();
    let again = DeltaTable::open(folder.path()).unwrap().scan().build().unwrap();
    assert_eq!(of_records(&mut again.records().unwrap()), expected, "exported: {shown}");
}

/// Compares each column with its lowest and highest values. Returns how many files were skipped.
fn check_filters(table: &DeltaTable) -> usize {
    let (whole, db) = (table.scan().build().unwrap(), Database::open(Config::in_memory()).unwrap());
    let records: Vec<Record> = whole.records().unwrap().map(Result::unwrap).collect();
    let (view, all_files, mut skipped) = (table.table(&db).unwrap(), files(&whole).len(), 0);
    for name in table.schema().columns().iter().map(|it| it.name()).filter(|it| !table.is_json(it))
    {
        let values = || records.iter().map(|it| it.value(name).unwrap()).filter(|it| !it.is_null());
        let bounds = [("==", values().min()), (">=", values().max()), ("<", values().max())];
        for (operator, value) in bounds.into_iter().chain([("==", None), ("!=", values().min())]) {
            let filter = format!("{} {operator} ?", quote_name(name));
            let arguments = [value.cloned().unwrap_or_default()];
            let passes = view.predicate(&filter, &arguments).unwrap();
            let expected = lines(records.iter().filter(|it| passes(it).unwrap()).cloned().map(Ok));
            let scan = table.scan().filter(&filter, &arguments).build().unwrap();
            assert_eq!(lines(scan.records().unwrap()), expected, "{table:?}: {filter} {value:?}");
            skipped += all_files - files(&scan).len();
        }
    }
    skipped
}

fn by_key(mut pairs: Vec<Value>) -> Value {
    let number = |pair: &Value| pair[0].as_f64().unwrap_or_default();
    pairs.sort_by(|a, b| number(a).total_cmp(&number(b)).then(a[0].as_str().cmp(&b[0].as_str())));
    pairs.into()
}

/// As the expected files spell it, by Arrow's own formatting.
fn of_arrow(array: &dyn Array, row: usize) -> Value {
    let all =
        |items: &dyn Array| (0..items.len()).map(|it| of_arrow(items, it)).collect::<Vec<_>>();
    match array.data_type() {
        _ if array.is_null(row) => Value::Null,
        Arrow::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            columns.map(|it| (it.0.name().clone(), of_arrow(it.1, row))).collect()
        }
        Arrow::List(_) => all(&array.as_list::<i32>().value(row)).into(),
        Arrow::Map(..) => {
            let pairs = array.as_map().value(row);
            let pairs = all(pairs.column(0)).into_iter().zip(all(pairs.column(1)));
            by_key(pairs.map(|pair| json!(pair)).collect())
        }
        Arrow::Boolean => array.as_boolean().value(row).into(),
        it if it.is_integer() => {
            cast(array, &Arrow::Int64).unwrap().as_primitive::<Int64Type>().value(row).into()
        }
        it if it.is_floating() => {
            cast(array, &Arrow::Float64).unwrap().as_primitive::<Float64Type>().value(row).into()
        }
        _ => {
            let options = FormatOptions::new()
                .with_timestamp_format(Some("%Y-%m-%dT%H:%M:%S%.6f"))
                .with_timestamp_tz_format(Some("%Y-%m-%dT%H:%M:%S%.6fZ"));
            ArrayFormatter::try_new(array, &options).unwrap().value(row).to_string().into()
        }
    }
}

fn of_record(table: &DeltaTable, record: &Record) -> Value {
    fn of_value(value: &Datum) -> Value {
        match value {
            Datum::Null => Value::Null,
            &Datum::Bool(it) => it.into(),
            &Datum::Int(it) => it.into(),
            &Datum::Float(it) => it.into(),
            Datum::List(items) => items.iter().map(of_value).collect(),
            other => other.to_string().into(),
        }
    }
    let cell = |(column, value): (&tamarack::Column, &Datum)| match value {
        Datum::Text(text) if table.is_json(column.name()) => {
            (column.name().to_owned(), serde_json::from_str(text).unwrap())
        }
        _ => (column.name().to_owned(), of_value(value)),
    };
    record.iter().map(cell).collect()
}

/// The same value as the expected files spell it.
fn respelled(value: &Value, data_type: &Arrow) -> Value {
    match (value, data_type) {
        (Value::Object(cells), Arrow::Struct(fields)) => {
            let type_of = |name| fields.find(name).unwrap().1.data_type();
            cells.iter().map(|it| (it.0.clone(), respelled(it.1, type_of(it.0)))).collect()
        }
        (Value::Array(items), Arrow::List(item)) => {
            items.iter().map(|it| respelled(it, item.data_type())).collect()
        }
        (Value::Array(pairs), Arrow::Map(pair, _)) => {
            let Arrow::Struct(sides) = pair.data_type() else { panic!("a map has pairs") };
            let pair = |it: &Value| {
                json!([0, 1].map(|side| respelled(&it[side], sides[side].data_type())))
            };
            by_key(pairs.iter().map(pair).collect())
        }
        (Value::Number(number), Arrow::Float32) => {
            f64::from(number.as_f64().unwrap() as f32).into()
        }
        (Value::Number(number), &Arrow::Decimal128(_, scale)) => {
            format!("{:.*}", scale as usize, number.as_f64().unwrap()).into()
        }
        (Value::String(text), Arrow::Timestamp(..)) => {
            let time = text.trim_end_matches('Z');
            let (seconds, fraction) = time.split_once('.').unwrap_or((time, ""));
            format!("{seconds}.{fraction:0<6}{}", &text[time.len()..]).into()
        }
        _ => value.clone(),
    }
}
