//! What is missing, damaged or beyond us gives an error that names it.

use std::fs;

use serde_json::json;
use tamarack::ErrorKind::{Corrupt, InvalidArgument, NotFound, Unsupported};
use tamarack::delta::{DeltaTable, Export};
use tamarack::{Tables, args};

use crate::fixture::{Lake, fails, files, inline_vector};
use crate::scans::id_batch;

#[test]
fn a_table_or_version_that_is_not_there() {
    let lake = Lake::new();
    fails(lake.read(), NotFound, "does not exist");
    fs::create_dir_all(&lake.path).unwrap();
    fails(lake.read(), NotFound, "no folder _delta_log");
    lake.declare(&[("id", json!("long"))], &[]);
    fails(DeltaTable::open_version(&lake.path, 1), NotFound, "no version 1; its latest is 0");
}

#[test]
fn a_missing_or_damaged_data_file() {
    let lake = Lake::sales();
    let scan = lake.scan("");
    let path = files(&scan)[3].local_path().unwrap();
    let (name, bytes) = (path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
    fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    fails(lake.read(), Corrupt, &format!("{name} is damaged: it has {} bytes", bytes.len() / 2));
    fs::write(&path, vec![0; bytes.len()]).unwrap();
    fails(lake.read(), Corrupt, &format!("{name} is damaged"));
    fs::remove_file(&path).unwrap();
    fails(lake.read(), Corrupt, &format!("{name} is missing"));

    assert_eq!(scan.records().unwrap().skip_while(Result::is_ok).count(), 1);
    fails(scan.import(&lake.db, scan.schema()), Corrupt, name);
    assert!(lake.db.find_records("sales").unwrap().is_none());
}

#[test]
fn no_changed_byte_of_a_data_file_panics_or_loses_rows() {
    let lake = Lake::sales();
    let scan = lake.scan("");
    let file = &files(&scan)[0];
    let path = file.local_path().unwrap();
    let (bytes, mut failures) = (fs::read(&path).unwrap(), 0);
    for (place, mask) in (0..bytes.len()).flat_map(|place| [(place, 0x01), (place, 0xFF)]) {
        let mut changed = bytes.clone();
        changed[place] ^= mask;
        fs::write(&path, changed).unwrap();
        let count = |batches: tamarack::delta::Batches| batches.map(|it| Ok(it?.num_rows())).sum();
        match scan.state().read(file).and_then::<usize, _>(count) {
            Ok(rows) => assert_eq!(rows, 10, "byte {place}"),
            Err(error) => {
                assert!(error.to_string().contains(".parquet"), "byte {place}: {error:?}");
                failures += 1;
            }
        }
    }
    assert!(failures > 100, "{failures}");
}

#[test]
fn a_damaged_log_entry() {
    let lake = Lake::sales();
    let stored = lake.stored("id i64", [args![1].to_vec()]);
    (0..2).for_each(|_| _ = lake.export().append(true).write(&stored).unwrap());
    let whole = fs::read_to_string(lake.entry(1)).unwrap();
    for (text, message) in [
        (&whole[..whole.len() - 20], "01.json is damaged: line 2 is not a whole JSON object"),
        ("\0\0\0", "01.json is damaged: line 1"),
        ("", "01.json is damaged: it is empty"),
        ("{\"add\": 5}", "01.json is damaged"),
        (&whole.replace("\"path\"", "\"poth\""), "01.json is damaged"),
    ] {
        fs::write(lake.entry(1), text).unwrap();
        fails(lake.read(), Corrupt, message);
    }
    fs::write(lake.entry(1), whole.replace("\"size\":", "\"size\":-")).unwrap();
    fails(lake.read(), Corrupt, "negative size");
    fs::remove_file(lake.entry(1)).unwrap();
    fails(lake.read(), Corrupt, "01.json is missing");
    assert_eq!(DeltaTable::open_version(&lake.path, 0).unwrap().version(), 0);
}

#[test]
fn a_damaged_deletion_vector() {
    let lake = Lake::new();
    lake.declare(&[("id", json!("long"))], &["deletionVectors"]);
    let mut add = lake.data_file("one.parquet", &id_batch(5));
    let other = |kind: &str, text: &str| json!({"storageType": kind, "pathOrInlineDv": text, "sizeInBytes": 36, "cardinality": 1});
    let mut miscounted = inline_vector(&[1, 2]);
    miscounted["cardinality"] = json!(3);
    for (vector, kind, message) in [
        (inline_vector(&[1, 5]), Corrupt, "deletes row 5, but there are only 5"),
        (miscounted, Corrupt, "the log says 3"),
        (other("i", "00000"), Corrupt, "deletion vector of one.parquet is damaged"),
        (other("u", &"0".repeat(20)), Corrupt, "deletion vector of one.parquet is missing"),
        (other("p", "lake:///vector.bin"), Unsupported, "\"lake\""),
    ] {
        add["add"]["deletionVector"] = vector;
        lake.commit(1, &[add.clone()]);
        fails(lake.read(), kind, message);
    }
}

#[test]
fn features_and_types_are_refused_by_name() {
    let lake = Lake::new();
    lake.declare(&[("id", json!("long"))], &["futureFeature"]);
    fails(DeltaTable::open(&lake.path), Unsupported, "futureFeature");
    lake.declare(&[("v", json!("variant"))], &["variantType"]);
    fails(DeltaTable::open(&lake.path), Unsupported, "column \"v\": the type variant");
}

#[test]
fn only_local_urls_are_read() {
    let lake = Lake::sales();
    assert_eq!(DeltaTable::open(lake.scan("").state().table_root()).unwrap().version(), 0);
    // No store has this scheme, so nothing could be reached even without the check.
    fails(DeltaTable::open("lake:///sales"), Unsupported, "\"lake\"");
    fails(Export::to("lake:///sales").write(&lake.stored("id i64", [])), Unsupported, "\"lake\"");
    if cfg!(unix) {
        fails(DeltaTable::open("file://relative/sales"), InvalidArgument, "file:///PATH");
    }
    let mut add = lake.data_file("one.parquet", &id_batch(1));
    add["add"]["path"] = json!("lake:///one.parquet");
    lake.commit(1, &[add]);
    fails(lake.read(), Unsupported, "\"lake\"");
}
