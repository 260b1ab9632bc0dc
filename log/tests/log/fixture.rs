//! Short ways to make, read and tamper with a log on a simulated disk.

use std::fmt::Debug;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use tamarack_base::fs::{File, FileSystem, OpenOptions};
use tamarack_base::sim::SimDisk;
use tamarack_base::{ErrorKind, Result};
use tamarack_log::{Log, LogConfig, Position};

pub(crate) const IDENTITY: u128 = 0x1234_5678_9abc_def0_0fed_cba9_8765_4321;
pub(crate) const ZERO: Position = Position::new(0);
/// Sizes that the README gives.
pub(crate) const HEAD: u64 = 256;
pub(crate) const FRAME: u64 = 24;
/// Segment sizes.
pub(crate) const SMALL: u64 = 1024;
pub(crate) const LARGE: u64 = 64 << 20;

pub(crate) fn config(disk: &SimDisk, segment_size: u64) -> LogConfig {
    LogConfig::new(Arc::new(disk.clone()), "db/redo", IDENTITY).segment_size(segment_size)
}

pub(crate) fn create(seed: u64, segment_size: u64) -> (SimDisk, Log) {
    let disk = SimDisk::new(seed);
    let log = Log::create(config(&disk, segment_size), ZERO).unwrap();
    (disk, log)
}

/// Opens with no knowledge of how far the log was synced.
pub(crate) fn open(disk: &SimDisk, segment_size: u64) -> Result<Log> {
    Log::open(config(disk, segment_size), ZERO, ZERO)
}

/// Bytes that differ for each `id`, and hold no zero.
pub(crate) fn payload(id: u64, len: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(id);
    (0..len).map(|_| rng.u8(1..)).collect()
}

/// The payloads of 100 bytes with these ids.
pub(crate) fn payloads(ids: Range<u64>) -> Vec<Vec<u8>> {
    ids.map(|id| payload(id, 100)).collect()
}

pub(crate) fn append_all(log: &Log, payloads: &[Vec<u8>]) -> Vec<Range<Position>> {
    payloads.iter().map(|payload| log.append(&[payload]).unwrap()).collect()
}

pub(crate) fn commit(log: &Log, payload: &[u8]) -> Result<Range<Position>> {
    let range = log.append(&[payload])?;
    log.sync_to(range.end).map(|()| range)
}

pub(crate) fn commit_each(log: &Log, payloads: &[Vec<u8>]) -> Vec<Range<Position>> {
    payloads.iter().map(|payload| commit(log, payload).unwrap()).collect()
}

pub(crate) fn read_from(log: &Log, from: Position) -> Result<Vec<Vec<u8>>> {
    let (mut reader, mut payloads) = (log.reader(from)?, Vec::new());
    while let Some(record) = reader.next_record()? {
        payloads.push(record.payload().to_vec());
    }
    Ok(payloads)
}

pub(crate) fn read_all(log: &Log) -> Vec<Vec<u8>> {
    read_from(log, log.start()).unwrap()
}

pub(crate) fn file(disk: &SimDisk, name: &str) -> Box<dyn File> {
    disk.open(&Path::new("db").join(name), OpenOptions::default().create(true)).unwrap()
}

pub(crate) fn contents(disk: &SimDisk, name: &str) -> Vec<u8> {
    let file = file(disk, name);
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read_at(0, &mut bytes).unwrap();
    bytes
}

pub(crate) fn names(disk: &SimDisk) -> Vec<String> {
    let names = disk.list(Path::new("db")).unwrap();
    names.into_iter().map(|name| name.into_string().unwrap()).collect()
}

pub(crate) fn all_files(disk: &SimDisk) -> Vec<(String, Vec<u8>)> {
    names(disk).into_iter().map(|name| (name.clone(), contents(disk, &name))).collect()
}

pub(crate) fn flip(disk: &SimDisk, name: &str, offset: u64, bit: u8) {
    let (file, mut byte) = (file(disk, name), [0]);
    file.read_at(offset, &mut byte).unwrap();
    file.write_at(offset, &[byte[0] ^ 1 << bit]).unwrap();
    file.sync_data().unwrap();
}

/// Asserts the kind of an error, and returns its message.
#[track_caller]
pub(crate) fn fails(result: Result<impl Debug>, kind: ErrorKind) -> String {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    error.to_string()
}

#[track_caller]
pub(crate) fn fails_saying(result: Result<impl Debug>, kind: ErrorKind, words: &[&str]) {
    let message = fails(result, kind).replace('\\', "/");
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}
