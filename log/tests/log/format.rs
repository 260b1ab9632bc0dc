//! Files built from the README's tables alone, so that the format cannot drift unnoticed.

use std::path::Path;

use tamarack_base::ErrorKind::NewerFormat;
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::SimDisk;
use tamarack_log::{Log, Position};
use twox_hash::XxHash3_64;

use crate::fixture::*;

const START: u64 = 1000;
const PAYLOADS: [&[u8]; 2] = [b"first", b"second"];

/// Segment 0 of a log that synced each of `PAYLOADS` at the end, and was closed.
fn segment(version: u32, features: u32, salt: u64) -> Vec<u8> {
    let mut bytes = [&b"TMRK-LOG"[..], &version.to_le_bytes(), &features.to_le_bytes()].concat();
    bytes.extend(IDENTITY.to_le_bytes());
    bytes.extend([0, START, salt, 0].map(u64::to_le_bytes).concat());
    bytes.resize(120, 0);
    let seed = XxHash3_64::oneshot(&bytes);
    bytes.extend(seed.to_le_bytes());

    let mut records = Vec::new();
    for payload in PAYLOADS {
        let lag = records.len() as u32;
        let mut frame = [1 << 31 | payload.len() as u32, lag].map(u32::to_le_bytes).concat();
        frame.extend(XxHash3_64::oneshot(payload).to_le_bytes());
        let hashed = [&frame[..], &(START + u64::from(lag)).to_le_bytes()].concat();
        frame.extend(XxHash3_64::oneshot_with_seed(seed, &hashed).to_le_bytes());
        records.extend([&frame, payload].concat());
    }

    let mut mark = [0, START + records.len() as u64, 2].map(u64::to_le_bytes).concat();
    mark.resize(56, 0);
    mark.extend(XxHash3_64::oneshot_with_seed(seed, &mark).to_le_bytes());
    [bytes, mark, vec![0; 64], records].concat()
}

fn disk_with(bytes: &[u8]) -> SimDisk {
    let disk = SimDisk::new(1);
    disk.create_dir_all(Path::new("db")).unwrap();
    file(&disk, "redo.0").write_at(0, bytes).unwrap();
    disk
}

#[test]
fn the_log_writes_and_reads_the_documented_bytes() {
    let (disk, start) = (SimDisk::new(1), Position::new(START));
    let log = Log::create(config(&disk, LARGE), start).unwrap();
    append_all(&log, &PAYLOADS.map(Vec::from));
    log.close().unwrap();
    let written = contents(&disk, "redo.0");
    let salt = u64::from_le_bytes(written[48..56].try_into().unwrap());
    assert_eq!(written, segment(1, 0, salt));

    let log = Log::open(config(&disk_with(&segment(1, 0, 42)), LARGE), start, start).unwrap();
    assert_eq!(read_all(&log), PAYLOADS);
}

#[test]
fn a_newer_version_or_feature_is_refused_and_left_untouched() {
    for newer in [segment(2, 0, 42), segment(1, 1, 42), segment(2, 0, 42)[..12].to_vec()] {
        // Even where it would otherwise be dropped as a torn tail.
        let disk = disk_with(&segment(1, 0, 42));
        file(&disk, "redo.1").write_at(0, &newer).unwrap();
        let (before, start) = (all_files(&disk), Position::new(START));
        let opened = Log::open(config(&disk, LARGE), start, start);
        fails_saying(opened, NewerFormat, &["db/redo.1", "newer version"]);
        assert_eq!(all_files(&disk), before);
    }
}
