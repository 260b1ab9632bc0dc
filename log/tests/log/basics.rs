//! Ordinary use, and calls that are refused.

use std::path::Path;
use std::sync::Arc;

use tamarack_base::ErrorKind::{Closed, Corrupt, InvalidArgument, NotFound, TooLarge};
use tamarack_base::fs::{FileSystem, OsFileSystem};
use tamarack_base::sim::SimDisk;
use tamarack_log::{Log, LogConfig, MAX_RECORD_LEN, Position};

use crate::fixture::*;

#[test]
fn records_of_every_size_come_back_from_real_files() {
    let dir = tempfile::tempdir().unwrap();
    let config = LogConfig::new(Arc::new(OsFileSystem), dir.path().join("a/b.redo"), 1);
    let config = config.segment_size(4096);
    let buffer = (256 << 10) - FRAME as usize;
    let lens = [0, 1, 200, 4096, 5000, buffer - 1, buffer, buffer + 1, 3, 3 << 20, 0, 9];
    let written = lens.map(|len| payload(len as u64, len));
    let start = Position::new(1 << 40);

    let log = Log::create(config.clone(), start).unwrap();
    let ranges = append_all(&log, &written);
    log.close().unwrap();
    let log = Log::open(config.clone(), start, log.end()).unwrap();
    for (index, range) in ranges.iter().enumerate() {
        assert!(read_from(&log, range.start).unwrap() == written[index..]);
    }
    log.truncate_from(ranges[9].start).unwrap();
    log.trim_before(ranges[6].start).unwrap();
    commit(&log, b"last").unwrap();
    drop(log);
    let log = Log::open(config, ranges[6].start, ZERO).unwrap();
    assert!(read_all(&log) == [&written[6..9], &[b"last".to_vec()]].concat());
}

#[test]
fn a_reader_can_start_at_any_byte() {
    let (_disk, log) = create(1, SMALL);
    let written = payloads(0..40);
    for (range, payload) in commit_each(&log, &written).into_iter().zip(&written) {
        for position in range.start.get()..range.end.get() {
            let mut reader = log.reader_around(Position::new(position)).unwrap();
            assert_eq!(reader.next_record().unwrap().unwrap().payload(), payload);
        }
    }
    assert!(log.reader_around(log.end()).unwrap().next_record().unwrap().is_none());
}

#[test]
fn the_largest_record_is_kept_and_a_larger_one_is_refused() {
    let (disk, log) = create(1, SMALL);
    let largest = vec![5; MAX_RECORD_LEN];
    fails(log.append(&[&largest, b"!"]), TooLarge);
    assert_eq!(log.end(), ZERO);
    let end = commit(&log, &largest).unwrap().end;
    disk.power_cut();
    assert_eq!(Log::open(config(&disk.fork(), SMALL), end, end).unwrap().end(), end);
    assert!(read_all(&open(&disk, SMALL).unwrap()) == [largest]);
}

#[test]
fn a_reader_follows_appends_from_an_empty_log_across_segments() {
    let (_disk, log) = create(1, SMALL);
    let mut reader = log.reader(ZERO).unwrap();
    for payload in payloads(0..40) {
        assert!(reader.next_record().unwrap().is_none());
        let range = log.append(&[&payload]).unwrap();
        let record = reader.next_record().unwrap().unwrap();
        assert_eq!((record.position()..record.end(), record.payload()), (range, &payload[..]));
    }
}

#[test]
fn positions_outside_the_log_or_inside_a_record_are_refused() {
    let log = Log::create(config(&SimDisk::new(1), SMALL), Position::new(500)).unwrap();
    let range = log.append(&[&payload(1, 100)]).unwrap();
    for past in [range.end.get() + 1, u64::MAX].map(Position::new) {
        fails(log.flush_to(past), InvalidArgument);
        fails(log.sync_to(past), InvalidArgument);
        fails(log.reader(past), InvalidArgument);
        fails(log.trim_before(past), InvalidArgument);
        fails(log.truncate_from(past), InvalidArgument);
    }
    fails(log.reader(Position::new(499)), NotFound);
    fails(log.truncate_from(Position::new(499)), NotFound);
    fails(log.truncate_from(Position::new(501)), InvalidArgument);
    fails(read_from(&log, Position::new(501)), Corrupt);
    commit(&log, &payload(2, 100)).unwrap();
    assert_eq!(read_all(&log), payloads(1..3));
}

#[test]
fn unusable_settings_are_refused() {
    let disk = SimDisk::new(1);
    fails(Log::create(config(&disk, SMALL), Position::new(1 << 62)), InvalidArgument);
    for prefix in ["", "db/", "db/..", "/"] {
        let config = LogConfig::new(Arc::new(disk.clone()), prefix, 1);
        fails(Log::create(config, ZERO), InvalidArgument);
    }
    Log::create(config(&disk, u64::MAX), Position::new((1 << 62) - 1))
        .unwrap()
        .append(&[])
        .unwrap();
    let last = Position::new(u64::MAX);
    fails(Log::open(config(&disk, SMALL), last, last), Corrupt);
}

#[test]
fn closing_keeps_buffered_records_and_refuses_later_calls() {
    let (disk, log) = create(1, SMALL);
    append_all(&log, &payloads(0..20));
    let mut reader = log.reader(ZERO).unwrap();
    log.close().unwrap();
    fails(log.append(&[b"late"]), Closed);
    fails(log.reader(ZERO), Closed);
    fails(reader.next_record(), Closed);
    for call in [Log::flush_to, Log::sync_to, Log::trim_before, Log::truncate_from] {
        fails(call(&log, ZERO), Closed);
    }
    for call in [Log::check, Log::seal, Log::close] {
        fails(call(&log), Closed);
    }
    disk.power_cut();
    assert_eq!(read_all(&open(&disk, SMALL).unwrap()), payloads(0..20));
}

#[test]
fn a_closed_log_goes_on_in_the_same_file() {
    let (disk, log) = create(1, LARGE);
    log.close().unwrap();
    for payload in payloads(0..10) {
        open(&disk, LARGE).unwrap().close().unwrap();
        let log = open(&disk, LARGE).unwrap();
        log.append(&[&payload]).unwrap();
        log.close().unwrap();
    }
    assert_eq!(names(&disk), ["redo.0"]);
    assert_eq!(read_all(&open(&disk, LARGE).unwrap()), payloads(0..10));
}

#[test]
fn a_commit_costs_one_write_and_one_sync_and_repeats_cost_nothing() {
    let (disk, log) = create(1, LARGE);
    commit_each(&log, &payloads(0..10));
    let calls_in = |action: &dyn Fn()| {
        let before = disk.calls();
        action();
        disk.calls() - before
    };
    assert_eq!(calls_in(&|| _ = commit(&log, b"one").unwrap()), 2);
    let end = log.end();
    assert_eq!(calls_in(&|| log.seal().unwrap()), 2);
    assert_eq!(log.end(), end);
    assert_eq!(calls_in(&|| log.seal().and(log.sync_to(end)).and(log.flush_to(end)).unwrap()), 0);
    assert_eq!(calls_in(&|| _ = log.append(&[b"buffered"]).unwrap()), 0);
    let before = disk.calls();
    drop(log);
    assert_eq!(disk.calls(), before);
}

#[test]
fn opening_reads_little_before_the_place_asked_for() {
    for segment_size in [1 << 20, LARGE] {
        for tail in [0, 5] {
            let (disk, log) = create(1, segment_size);
            append_all(&log, &vec![payload(1, 1000); 20_500]);
            let from = log.end();
            log.sync_to(from).unwrap();
            commit_each(&log, &payloads(0..tail));
            let reserved = log.size_on_disk() - log.end().get();
            disk.power_cut();
            let before = disk.bytes_read();
            let log = Log::open(config(&disk, segment_size), from, from).unwrap();
            assert!(disk.bytes_read() - before < reserved + (32 << 10));
            assert_eq!(read_from(&log, from).unwrap(), payloads(0..tail));
        }
    }
}

#[test]
fn destroying_removes_the_segments_of_any_identity_and_nothing_else() {
    let stranger = |disk: &SimDisk| LogConfig::new(Arc::new(disk.clone()), "db/redo", 0);
    let empty = SimDisk::new(1);
    assert!(!Log::exists(&stranger(&empty)).unwrap());
    Log::destroy(&stranger(&empty)).unwrap();
    fails(open(&empty, SMALL), Corrupt);
    assert!(!empty.exists(Path::new("db")).unwrap());

    let (disk, log) = create(1, SMALL);
    let others = ["redo", "redo.+1", "redo.01", "redo.1.bak", "redo.x", "redo2.0"];
    others.iter().for_each(|name| drop(file(&disk, name)));
    append_all(&log, &payloads(0..30));
    log.close().unwrap();
    assert!(Log::exists(&stranger(&disk)).unwrap());
    Log::destroy(&stranger(&disk)).unwrap();
    disk.power_cut();
    assert!(!Log::exists(&stranger(&disk)).unwrap());
    assert_eq!(names(&disk), others);
}
