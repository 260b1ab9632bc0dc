//! Full disks, and how much the log reserves and writes.

use tamarack_base::ErrorKind::Full;
use tamarack_base::fs::{Advice, FileSystem, OpenOptions};
use tamarack_base::sim::SimDisk;
use tamarack_log::Log;

use crate::fixture::*;

/// What the log reserves beyond its last record, at the least.
const HEADROOM: u64 = 4096;

/// Appends until the disk is full, and returns what was accepted.
fn fill(log: &Log) -> Vec<Vec<u8>> {
    let mut accepted = Vec::new();
    for payload in (0..).map(|id| payload(id, id as usize * 37 % 500)) {
        match log.append(&[&payload]) {
            Ok(_) => accepted.push(payload),
            refused => {
                fails_saying(refused, Full, &["db/redo."]);
                break;
            }
        }
    }
    accepted
}

#[test]
fn a_full_disk_of_any_size_loses_nothing_and_poisons_nothing() {
    for segment_size in [SMALL, LARGE] {
        for capacity in (HEAD..12_000).step_by(29).chain((12_000..150_000).step_by(9999)) {
            let (disk, log) = create(capacity, segment_size);
            disk.set_capacity(Some(capacity));
            let mut accepted = fill(&log);
            let unused = capacity - disk.used_bytes();
            assert!(unused < HEAD + FRAME + 500 + HEADROOM, "{unused} bytes were left unused");
            log.seal().unwrap();

            // It can be reopened and closed with no room at all.
            let crashed = disk.fork();
            crashed.power_cut();
            let reopened = open(&crashed, segment_size).unwrap();
            assert!(read_all(&reopened) == accepted);
            reopened.close().unwrap();

            disk.set_capacity(None);
            accepted.push(payload(0, 700));
            commit(&log, &payload(0, 700)).unwrap();
            disk.power_cut();
            assert!(read_all(&open(&disk, segment_size).unwrap()) == accepted);
        }
    }
}

#[test]
fn creating_on_a_full_disk_fails_cleanly() {
    for capacity in 0..HEAD {
        let disk = SimDisk::new(capacity);
        disk.set_capacity(Some(capacity));
        fails(Log::create(config(&disk, SMALL), ZERO), Full);
        assert!(!Log::exists(&config(&disk, SMALL)).unwrap());
    }
}

#[test]
fn trimming_makes_room_on_a_full_disk() {
    for segment_size in [SMALL, LARGE] {
        for capacity in (20_000..20_600).step_by(13) {
            let (disk, log) = create(capacity, segment_size);
            disk.set_capacity(Some(capacity));
            for _ in 0..3 {
                assert!(fill(&log).len() > 5, "capacity {capacity}");
                log.sync_to(log.end()).unwrap();
                log.trim_before(log.end()).unwrap();
            }
        }
    }
}

#[test]
fn the_reservation_grows_with_use_and_closing_gives_it_back() {
    let (disk, log) = create(1, LARGE);
    assert_eq!(log.size_on_disk(), HEAD);
    let record = payload(1, 2000);
    for _ in 0..10_000 {
        let used = log.append(&[&record]).unwrap().end.get();
        assert_eq!(log.size_on_disk(), disk.used_bytes());
        assert!(log.size_on_disk() - used <= (used + (64 << 10)).min(HEAD + (4 << 20) + HEADROOM));
    }
    log.close().unwrap();
    assert_eq!(disk.used_bytes(), HEAD + log.end().get());
}

#[test]
fn zeros_are_written_ahead_of_small_syncs_only() {
    let bytes_written_for_each_logged = |records_per_sync: usize| {
        let (disk, log) = create(1, LARGE);
        for group in payloads(0..20_000).chunks(records_per_sync) {
            append_all(&log, group);
            log.sync_to(log.end()).unwrap();
        }
        let ratio = (disk.bytes_written() - HEAD) as f64 / log.end().get() as f64;
        disk.power_cut();
        assert!(read_all(&open(&disk, LARGE).unwrap()) == payloads(0..20_000));
        ratio
    };
    assert!((1.9..2.3).contains(&bytes_written_for_each_logged(4)));
    assert_eq!(bytes_written_for_each_logged(1000), 1.0);
}

#[test]
fn appending_without_flushing_holds_little_in_memory() {
    let (disk, log) = create(1, LARGE);
    for payload in payloads(0..20_000) {
        let end = log.append(&[&payload]).unwrap().end.get();
        assert!(end <= disk.bytes_written() + (256 << 10));
    }
}

#[test]
fn appending_without_syncing_keeps_few_files_open() {
    let (_disk, log) = create(1, 0);
    for payload in payloads(0..300) {
        let end = log.append(&[&payload]).unwrap().end;
        // Each record is a segment here, and an unsynced segment is an open file.
        assert!((end.get() - log.synced().get()) / 124 <= 65);
    }
}

#[test]
fn the_system_is_told_ahead_of_small_writes_alone_and_only_of_reserved_space() {
    let advice_for = |len: usize| {
        let (disk, log) = create(0, LARGE);
        for _ in 0..(4 << 20) / len {
            log.flush_to(log.append(&[&vec![1; len]]).unwrap().end).unwrap();
        }
        let file = disk.open("db/redo.0".as_ref(), OpenOptions::default()).unwrap();
        let span = |advice| match advice {
            Advice::WillWrite { offset, len } => offset..offset + len,
            other => panic!("{other:?}"),
        };
        (disk.advice().into_iter().map(span).collect::<Vec<_>>(), file.size().unwrap())
    };
    let (spans, size) = advice_for(1000);
    assert!(spans.len() < 9 && spans[0].start < 1 << 20, "{spans:?}");
    assert!(spans.windows(2).all(|pair| pair[0].end == pair[1].start), "{spans:?}");
    assert_eq!(spans.last().unwrap().end, size);
    assert_eq!(advice_for(64 << 10).0, []);
}
