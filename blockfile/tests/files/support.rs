//! Files to test with.

use std::sync::Arc;

use fastrand::Rng;
use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::SimDisk;
use tamarack_blockfile::{Compression, Folder, Reader, Result, Row, WriteOptions, Writer};

pub(crate) const PATH: &str = "rows.blk";

/// The seeds of a test that costs `weight` times as much as the lightest.
pub(crate) fn seeds(weight: u64) -> std::ops::Range<u64> {
    let count = std::env::var("TAMARACK_SEEDS").map_or(200, |count| count.parse().unwrap());
    0..u64::max(count / weight, 4)
}

/// From a small alphabet, so that keys repeat and are prefixes of each other.
pub(crate) fn random_key(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(..5)).map(|_| [0, b'k', 0xFF][rng.usize(..3)]).collect()
}

/// Sorted rows, with ties in every field.
pub(crate) fn random_rows(rng: &mut Rng, count: usize) -> Vec<Row> {
    let row = |_| {
        let (key, version) = (random_key(rng), vec![rng.u8(..3); rng.usize(..3)]);
        match rng.u8(..4) {
            0 => Row::delete(key, version),
            _ => Row::put(key, version, vec![rng.u8(..3); rng.usize(..4) * 15]),
        }
    };
    let mut rows: Vec<_> = (0..count).map(row).collect();
    rows.sort_by_key(crate::model::fields);
    rows
}

pub(crate) fn numbered_rows(count: u32) -> Vec<Row> {
    (0..count).map(|n| Row::put(format!("key{n:06}"), "1", format!("{n:040}"))).collect()
}

pub(crate) fn small_blocks() -> WriteOptions {
    WriteOptions::default().block_size(150).index_fan_out(3)
}

pub(crate) fn random_layout(rng: &mut Rng) -> WriteOptions {
    WriteOptions::default()
        .block_size(1 << rng.u8(..12))
        .index_fan_out(rng.usize(2..9))
        .compression(if rng.bool() { Compression::Lz4 } else { Compression::None })
}

pub(crate) fn bytes_of(rows: &[Row], file_id: u64, options: WriteOptions) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::with_file_id(&mut bytes, file_id, options).unwrap();
    rows.iter().for_each(|row| writer.write(row).unwrap());
    assert_eq!(writer.finish().unwrap().file_size, bytes.len() as u64);
    bytes
}

pub(crate) fn store(disk: &SimDisk, path: &str, bytes: &[u8]) {
    let file = disk.open(path.as_ref(), OpenOptions::default().create(true)).unwrap();
    file.set_size(0).unwrap();
    file.write_at(0, bytes).unwrap();
}

pub(crate) fn load(disk: &SimDisk, path: &str) -> Vec<u8> {
    let file = disk.open(path.as_ref(), OpenOptions::default()).unwrap();
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read_at(0, &mut bytes).unwrap();
    bytes
}

pub(crate) fn disk_with(bytes: &[u8]) -> SimDisk {
    let disk = SimDisk::new(0);
    store(&disk, PATH, bytes);
    disk
}

pub(crate) fn open(bytes: &[u8]) -> Result<Reader> {
    Reader::open_on(&disk_with(bytes), PATH)
}

pub(crate) fn folder(disk: &SimDisk) -> Folder {
    Folder::on(Arc::new(disk.clone()), "dir")
}

pub(crate) fn add_file(folder: &Folder, rows: &[Row]) {
    let mut writer = folder.writer(small_blocks()).unwrap();
    rows.iter().for_each(|row| writer.write(row).unwrap());
    writer.finish().unwrap();
}

/// The names in a folder, apart from the lock.
pub(crate) fn names(disk: &SimDisk, dir: &str) -> Vec<String> {
    let names =
        disk.list(dir.as_ref()).unwrap().into_iter().map(|name| name.into_string().unwrap());
    names.filter(|name| name != "compact.lock").collect()
}
