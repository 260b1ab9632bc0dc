//! Scans, whole and file by file.

use std::fs::File;
use std::sync::Arc;

use delta_kernel::parquet::data_type::{Int96, Int96Type};
use delta_kernel::parquet::file::writer::SerializedFileWriter;
use delta_kernel::parquet::schema::parser::parse_message_type;
use serde_json::json;
use tamarack::delta::arrow::array::{
    ArrayRef, AsArray, Date32Array, Float32Builder, Int32Builder, Int64Array, ListBuilder,
    MapBuilder, RecordBatch, StringArray, StructArray,
};
use tamarack::delta::arrow::datatypes::Int64Type;
use tamarack::delta::{DeltaTable, ScanState};
use tamarack::prelude::*;
use tamarack::{ErrorKind, Result};

use crate::fixture::{Lake, fails, file_by_file, files, inline_vector, lines};

fn ids(batches: &[RecordBatch]) -> Vec<i64> {
    let of = |batch: &RecordBatch| batch["id"].as_primitive::<Int64Type>().values().to_vec();
    let mut ids: Vec<i64> = batches.iter().flat_map(of).collect();
    ids.sort_unstable();
    ids
}

pub(crate) fn id_batch(count: i64) -> RecordBatch {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..count));
    RecordBatch::try_from_iter([("id", ids)]).unwrap()
}

#[test]
fn a_filter_may_use_columns_that_are_not_given() {
    let lake = Lake::sales();
    let builder = lake.open().scan().columns(["region", "id"]);
    let scan =
        builder.filter("region == ? && name > ?", args!["south", "item 37"]).build().unwrap();
    assert_eq!(lines(scan.records().unwrap()), ["south|38", "south|39"]);
    assert_eq!(scan.records().unwrap().scanner().count().unwrap(), 2);
    assert_eq!(scan.remaining_filter().unwrap().to_string(), r#"name > "item 37""#);
    assert_eq!(files(&scan).len(), 1);
    for batches in [file_by_file(&scan), scan.batches().unwrap().map(Result::unwrap).collect()] {
        assert_eq!(ids(&batches), [38, 39]);
        assert_eq!(batches[0].schema(), scan.arrow_schema());
    }
}

#[test]
fn partition_values_settle_their_terms() {
    let lake = Lake::sales();
    for (filter, first) in [("upper(region) == \"SOUTH\"", 20), ("region == null", 40)] {
        let scan = lake.scan(filter);
        assert!(scan.remaining_filter().is_none());
        assert_eq!(ids(&file_by_file(&scan)), (first..first + 20).collect::<Vec<i64>>());
    }
    assert!(files(&lake.scan("1 == 2")).is_empty());
}

#[test]
fn rows_are_counted_when_no_stored_column_is_read() {
    let table = Lake::sales();
    for columns in [&["region"][..], &[]] {
        let scan = table.open().scan().columns(columns.iter().copied());
        assert_eq!(
            scan.clone().build().unwrap().records().unwrap().map(Result::unwrap).count(),
            60
        );
        assert_eq!(lines(scan.filter("id < 7", &[]).build().unwrap().records().unwrap()).len(), 7);
    }
}

#[test]
fn a_bad_request_is_refused() {
    let lake = Lake::sales();
    let scan = || lake.open().scan();
    fails(scan().columns(["nome"]).build(), ErrorKind::InvalidArgument, "name");
    fails(scan().columns(["id", "id"]).build(), ErrorKind::InvalidArgument, "twice");
    fails(scan().filter("idd > 1", &[]).build(), ErrorKind::Query, "idd");
    fails(scan().filter("{id} id > 1", &[]).build(), ErrorKind::Query, "cannot list");
    fails(scan().filter("id > ?", &[]).build(), ErrorKind::InvalidArgument, "?1");

    let scan = lake.scan("");
    let file = &files(&scan)[0];
    let mut logical = scan.state().transform_physical_data(file, [Ok(id_batch(10))]).unwrap();
    fails(logical.next().unwrap(), ErrorKind::InvalidArgument, "just the columns");
    assert!(logical.next().is_none());
    let mut logical = scan.state().transform_physical_data(file, []).unwrap();
    fails(logical.next().unwrap(), ErrorKind::InvalidArgument, "has 10 rows");
    fails(
        Lake::sales().scan("").state().read(file),
        ErrorKind::InvalidArgument,
        "is not a file of",
    );

    let mut state = serde_json::to_value(scan.state()).unwrap();
    state["projection"] = json!([9]);
    assert!(
        serde_json::from_value::<ScanState>(state).unwrap_err().to_string().contains("place 9")
    );
}

#[test]
fn a_file_has_every_field_and_loses_its_deleted_rows() {
    let lake = Lake::new();
    lake.declare(&[("id", json!("long"))], &["deletionVectors"]);
    let mut add = lake.data_file("one.parquet", &id_batch(5000));
    lake.commit(1, &[add.clone()]);
    let deleted = [0, 2047, 2048, 4999];
    add["add"]["deletionVector"] = inline_vector(&deleted);
    add["add"]["dataChange"] = json!(false);
    add["add"]["tags"] = json!({"by": "test"});
    lake.commit(2, &[json!({"remove": {"path": "one.parquet", "dataChange": true}}), add.clone()]);

    let scan = lake.scan("");
    let [file] = &files(&scan)[..] else { panic!("there is one file") };
    assert_eq!(
        (file.path(), file.modification_time(), file.data_change()),
        ("one.parquet", 7, false)
    );
    assert_eq!(json!(file.size()), add["add"]["size"]);
    assert_eq!(file.tags()["by"].as_deref(), Some("test"));
    assert!(file.table_root().ends_with("/a%20lake%20100%25/sales/"), "{}", file.table_root());
    let vector = file.deletion_vector().unwrap();
    assert_eq!((vector.storage_type(), vector.offset()), ("i", None));
    assert_eq!((vector.size_in_bytes(), vector.cardinality()), (40, 4));
    let kept: Vec<i64> = (0..5000).filter(|&id| !deleted.contains(&(id as u16))).collect();
    assert_eq!(ids(&file_by_file(&scan)), kept);
    // A deleted row is never tested.
    assert_eq!(lines(lake.scan("10 / id >= 10").records().unwrap()), ["1"]);

    let earlier = DeltaTable::open_version(&lake.path, 1).unwrap().scan().build().unwrap();
    assert!(files(&earlier)[0].data_change());
    assert_eq!(ids(&file_by_file(&earlier)).len(), 5000);
}

#[test]
fn a_column_that_an_older_file_lacks_is_null() {
    let lake = Lake::new();
    lake.declare(&[("new", json!("string")), ("id", json!("long"))], &[]);
    lake.commit(1, &[lake.data_file("one.parquet", &id_batch(2))]);
    assert_eq!(lines(lake.scan("").records().unwrap()), ["null|0", "null|1"]);
    let only_new = lake.open().scan().columns(["new"]).build().unwrap();
    assert_eq!(lines(only_new.records().unwrap()), ["null", "null"]);
}

#[test]
fn nested_values_are_json() {
    let lake = Lake::new();
    let point = json!({"type": "struct", "fields": [
        {"name": "na\"me", "type": "string", "nullable": true, "metadata": {}},
    ]});
    let list = json!({"type": "array", "elementType": "float", "containsNull": true});
    let map =
        json!({"type": "map", "keyType": "integer", "valueType": list, "valueContainsNull": true});
    lake.declare(&[("point", point), ("map", map)], &[]);
    let names: ArrayRef = Arc::new(StringArray::from(vec![Some("a\nb"), None]));
    let points: ArrayRef = Arc::new(StructArray::try_from(vec![("na\"me", names)]).unwrap());
    let mut maps =
        MapBuilder::new(None, Int32Builder::new(), ListBuilder::new(Float32Builder::new()));
    maps.keys().append_value(1);
    maps.values().append_value([Some(0.1), None, Some(f32::NAN)]);
    [true, false].into_iter().for_each(|is_valid| maps.append(is_valid).unwrap());
    let batch = RecordBatch::try_from_iter([("point", points), ("map", Arc::new(maps.finish()))]);
    lake.commit(1, &[lake.data_file("one.parquet", &batch.unwrap())]);
    assert!(lake.open().is_json("map"));
    assert_eq!(
        lines(lake.scan("").records().unwrap()),
        [r#"{"na\"me":"a\nb"}|[[1,[0.1,null,"NaN"]]]"#, r#"{"na\"me":null}|null"#]
    );
}

#[test]
fn old_timestamps_keep_their_year() {
    let lake = Lake::new();
    lake.declare(&[("at", json!("timestamp"))], &[]);
    let schema = Arc::new(parse_message_type("message m { required int96 at; }").unwrap());
    let file = File::create(lake.path.join("one.parquet")).unwrap();
    let mut writer = SerializedFileWriter::new(file, schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    // Nanoseconds of the day, and the Julian day of 3000-01-01.
    let value = Int96::from(vec![1000, 0, 2_816_788]);
    column.typed::<Int96Type>().write_batch(&[value], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();
    lake.commit(1, &[lake.add("one.parquet")]);
    assert_eq!(lines(lake.scan("").records().unwrap()), ["3000-01-01T00:00:00.000001Z"]);
}

#[test]
fn a_date_that_cannot_be_held_is_refused() {
    let lake = Lake::new();
    lake.declare(&[("day", json!("date"))], &[]);
    let days: ArrayRef = Arc::new(Date32Array::from(vec![i32::MAX]));
    lake.commit(
        1,
        &[lake.data_file("one.parquet", &RecordBatch::try_from_iter([("day", days)]).unwrap())],
    );
    fails(lake.read(), ErrorKind::Conversion, "in column \"day\": 2147483647 days");
    assert_eq!(file_by_file(&lake.scan("")).len(), 1);
}
