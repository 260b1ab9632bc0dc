//! The resident memory of a compaction far larger than it, on real files.
//!
//! `TAMARACK_SOAK=1` gives the full size, and `--nocapture` shows the figures. This is the only test
//! in its process, so the process's peak is its own.
#![cfg(target_os = "linux")]
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::{env, fs};

use fastrand::Rng;
use tamarack_blockfile::{Collation, CompactOptions, Folder, Scanner, WriteOptions};

const MOST_RESIDENT: u64 = 128 << 20;
/// More than one merge takes.
const FILES: u64 = 100;
const VALUE_SIZE: usize = 200;

fn peak_resident() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() << 10
}

/// It does not compress, so the files are as large as the data.
fn value_of(key: u64) -> [u8; VALUE_SIZE] {
    let mut value = [0; VALUE_SIZE];
    Rng::with_seed(key).fill(&mut value);
    value
}

#[test]
fn compaction_stays_within_its_bound() {
    let size: u64 = if env::var_os("TAMARACK_SOAK").is_some() { 2 << 30 } else { 150 << 20 };
    let rows = size / VALUE_SIZE as u64;
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let folder = Folder::new(dir.path());
    for file in 0..FILES {
        let mut writer = folder.writer(WriteOptions::default()).unwrap();
        for key in (file..rows).step_by(FILES as usize) {
            writer.put(key.to_be_bytes(), "1", value_of(key)).unwrap();
        }
        writer.finish().unwrap();
    }

    let report = folder.compact(CompactOptions::default().collation(Collation::PruneAll)).unwrap();
    assert_eq!((report.merges, report.files_after), (2, 1));

    let view = folder.view().unwrap();
    let mut keys = 0..rows;
    let is_right = view.scan(Collation::KeepAll).all_match(|row| {
        let key = keys.next().unwrap();
        row.key() == key.to_be_bytes() && row.value() == Some(&value_of(key))
    });
    assert!(is_right.unwrap() && keys.is_empty());
    let (file_size, peak) = (view.files()[0].summary().file_size, peak_resident());
    println!("{rows} rows, {file_size} bytes: peak resident {:.1} MiB", peak as f64 / 1_048_576.0);
    assert!(file_size > size && peak < MOST_RESIDENT);
}
