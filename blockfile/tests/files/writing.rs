//! What the writer accepts, refuses and leaves behind.

use std::io;
use std::sync::Arc;

use tamarack_base::sim::SimDisk;
use tamarack_blockfile::limits::*;
use tamarack_blockfile::{
    Compression, ErrorKind, Reader, Result, Row, Scanner, Threads, WriteOptions, Writer,
};

use crate::support::*;

fn kind<T>(result: Result<T>) -> ErrorKind {
    result.err().unwrap().kind()
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let rows = numbered_rows(120_000);
    let options = || WriteOptions::default().block_size(2000);
    let expected = bytes_of(&rows, 1, options().threads(Threads::new(1)));
    for threads in [Threads::new(2), Threads::new(7).in_flight(3), Threads::all()] {
        assert!(bytes_of(&rows, 1, options().threads(threads)) == expected);
    }
    assert!(open(&expected).unwrap().scan().list().unwrap() == rows);
    assert!(
        bytes_of(&rows, 1, options().compression(Compression::None)).len() > 2 * expected.len()
    );
}

#[test]
fn disorder_is_refused_and_the_writer_goes_on() {
    for block_size in [1, 1000] {
        let mut bytes = Vec::new();
        let options = WriteOptions::default().block_size(block_size);
        let mut writer = Writer::new(&mut bytes, options).unwrap();
        writer.put("m", "5", "v").unwrap();
        let early = [("l", "9", "v"), ("m", "4", "v"), ("m", "5", "u")];
        let early = early.map(|(key, version, value)| Row::put(key, version, value));
        for row in early.into_iter().chain([Row::delete("m", "5")]) {
            let error = writer.write(&row).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidArgument);
            assert!(error.to_string().contains(&format!("row 1 is {row:?}, after put(\"m\"")));
        }
        writer.put("m", "5", "v").unwrap();
        writer.delete("m", "6").unwrap();
        writer.finish().unwrap();
        let expected = [Row::put("m", "5", "v"), Row::put("m", "5", "v"), Row::delete("m", "6")];
        assert_eq!(open(&bytes).unwrap().scan().list().unwrap(), expected);
    }
}

#[test]
fn sizes_at_their_limits_come_back_and_one_more_byte_is_refused() {
    let zeros = vec![0; MAX_VALUE_SIZE + 1];
    let (key, version, value) = (&zeros[..MAX_KEY_SIZE], &zeros[..MAX_VERSION_SIZE], &zeros[1..]);
    let mut bytes = Vec::new();
    let options = WriteOptions::default().block_size(MAX_BLOCK_SIZE);
    let mut writer = Writer::new(&mut bytes, options).unwrap();
    assert_eq!(kind(writer.delete(&zeros[..=MAX_KEY_SIZE], "")), ErrorKind::TooLarge);
    assert_eq!(kind(writer.delete("", &zeros[..=MAX_VERSION_SIZE])), ErrorKind::TooLarge);
    assert_eq!(kind(writer.put("", "", &zeros)), ErrorKind::TooLarge);
    writer.set_metadata("a", "replaced").unwrap();
    writer.set_metadata("a", &zeros[..MAX_METADATA_SIZE - 9]).unwrap();
    assert_eq!(kind(writer.set_metadata("", "")), ErrorKind::TooLarge);
    writer.put("", "", &zeros[..MAX_BLOCK_SIZE - 8]).unwrap();
    writer.put(key, version, value).unwrap();
    assert_eq!(writer.finish().unwrap().blocks, 1);

    let reader = open(&bytes).unwrap();
    assert!(reader.get(key).unwrap().unwrap() == value);
    assert_eq!(reader.metadata()["a"].len(), MAX_METADATA_SIZE - 9);
}

#[test]
fn the_longest_keys_still_make_a_tree() {
    let rows: Vec<_> = (0..40).map(|n| Row::delete(vec![n; MAX_KEY_SIZE], "")).collect();
    let reader = open(&bytes_of(&rows, 1, WriteOptions::default())).unwrap();
    reader.verify().unwrap();
    assert_eq!(reader.summary().index_levels, 6);
    assert_eq!(reader.position(rows[33].key()).unwrap(), 33);
}

#[test]
fn impossible_settings_are_refused() {
    let options = WriteOptions::default;
    for bad in
        [options().block_size(0), options().block_size(usize::MAX), options().index_fan_out(1)]
    {
        assert_eq!(kind(Writer::new(io::sink(), bad)), ErrorKind::InvalidArgument);
    }
}

#[test]
fn a_real_file_appears_only_when_finished_and_is_never_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("stock é.blk");
    let create = || Writer::create(&path, WriteOptions::default());
    let (mut first, second, abandoned) = (create().unwrap(), create().unwrap(), create().unwrap());
    first.put("apple", "", "3").unwrap();
    assert_eq!(kind(Reader::open(&path)), ErrorKind::NotFound);
    first.finish().unwrap();
    assert_eq!(kind(second.finish()), ErrorKind::AlreadyExists);
    assert_eq!(kind(create()), ErrorKind::AlreadyExists);
    drop(abandoned);

    assert_eq!(Reader::open(&path).unwrap().get("apple").unwrap().unwrap(), b"3");
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_full_disk_fails_the_writer_for_good_and_leaves_nothing() {
    let disk = SimDisk::new(1);
    disk.set_capacity(Some(10_000));
    let mut writer = Writer::create_on(Arc::new(disk.clone()), PATH, small_blocks()).unwrap();
    let error = numbered_rows(20_000).iter().try_for_each(|row| writer.write(row)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Full);
    assert!(error.to_string().contains("cannot write rows.blk"), "{error}");

    disk.set_capacity(None);
    assert_eq!(kind(writer.put("z", "", "")), ErrorKind::Full);
    assert_eq!(kind(writer.finish()), ErrorKind::Full);
    assert!(names(&disk, ".").is_empty());
}
