//! Torn tails, which are dropped, and damage, which is reported.

use std::path::Path;
use std::sync::Arc;

use tamarack_base::ErrorKind::{Corrupt, NewerFormat};
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::SimDisk;
use tamarack_log::{Log, LogConfig, Position};

use crate::fixture::*;

/// A closed log of 30 records in five segments, seven to a segment.
fn closed_log(seed: u64) -> (SimDisk, Vec<Position>) {
    let (disk, log) = create(seed, SMALL);
    let ranges = append_all(&log, &payloads(0..30));
    log.close().unwrap();
    assert_eq!(names(&disk).len(), 5);
    (disk, ranges.into_iter().map(|range| range.start).collect())
}

fn remove(disk: &SimDisk, name: &str) {
    disk.remove(&Path::new("db").join(name)).unwrap();
}

#[test]
fn a_last_record_cut_at_any_byte_is_dropped() {
    let (original, log) = create(1, LARGE);
    commit_each(&log, &payloads(0..3));
    let last = log.append(&[&payload(3, 100)]).unwrap();
    log.flush_to(last.end).unwrap();
    let end = HEAD + last.end.get();
    for cut in HEAD + last.start.get()..end {
        for filler in [None, Some(0), Some(0x80)] {
            let disk = original.fork();
            let file = file(&disk, "redo.0");
            match filler {
                Some(byte) => file.write_at(cut, &vec![byte; (end - cut) as usize]).unwrap(),
                None => file.set_size(cut).unwrap(),
            }
            let log = open(&disk, LARGE).unwrap();
            assert_eq!(read_all(&log), payloads(0..3));
            commit(&log, &payload(9, 100)).unwrap();
            disk.power_cut();
            let expected = [payloads(0..3), payloads(9..10)].concat();
            assert_eq!(read_all(&open(&disk, LARGE).unwrap()), expected);
        }
    }
}

#[test]
fn records_behind_a_torn_one_never_come_back() {
    for (seed, segment_size) in (0..40).zip([SMALL, LARGE].into_iter().cycle()) {
        let (disk, log) = create(seed, segment_size);
        append_all(&log, &payloads(0..20));
        log.flush_to(log.end()).unwrap();
        let old = contents(&disk, "redo.0");
        flip(&disk, "redo.0", HEAD + 130, 0);
        let log = open(&disk, segment_size).unwrap();
        // It has the length of the torn record, so the old ones would follow it exactly.
        commit(&log, &payload(1, 100)).unwrap();
        disk.power_cut();
        assert_eq!(read_all(&open(&disk.fork(), segment_size).unwrap()), payloads(0..2));

        // Nor do they pass if the file system shows their bytes again, in the right place.
        let stale = &old[HEAD as usize + 2 * 124..];
        file(&disk, "redo.1").write_at(HEAD + 124, stale).unwrap();
        assert_eq!(read_all(&open(&disk, segment_size).unwrap()), payloads(0..2));
    }
}

#[test]
fn any_flipped_bit_in_a_closed_log_is_reported_or_is_in_a_mark() {
    let (original, log) = create(1, 400);
    let written: Vec<_> = (0..7).map(|id| payload(id, id as usize * 9)).collect();
    append_all(&log, &written);
    log.close().unwrap();
    assert_eq!(names(&original).len(), 2);
    for (name, bytes) in all_files(&original) {
        for (offset, bit) in (0..bytes.len() as u64).flat_map(|at| (0..8).map(move |b| (at, b))) {
            let disk = original.fork();
            flip(&disk, &name, offset, bit);
            let before = all_files(&disk);
            let opened = open(&disk, 400);
            match (offset, bit) {
                (128..HEAD, _) => {
                    assert_eq!(read_all(&opened.unwrap()), written);
                    continue;
                }
                (8, 1..) | (9..12, _) => fails_saying(opened, NewerFormat, &[&name]),
                _ => fails_saying(opened, Corrupt, &[&name, "offset"]),
            }
            assert!(all_files(&disk) == before);
        }
    }
}

#[test]
fn without_a_seal_a_later_record_exposes_damage_to_all_but_the_last_group() {
    for segment_size in [SMALL, LARGE] {
        let (original, log) = create(1, segment_size);
        let ranges = commit_each(&log, &payloads(0..6));
        append_all(&log, &payloads(6..7));
        log.sync_to(log.end()).unwrap();
        for range in ranges {
            let place = format!("offset {} ", HEAD + range.start.get());
            for position in range.start.get()..range.end.get() {
                let disk = original.fork();
                flip(&disk, "redo.0", HEAD + position, (position % 8) as u8);
                fails_saying(open(&disk, segment_size), Corrupt, &["db/redo.0", &place]);
            }
        }
    }
}

#[test]
fn a_seal_or_the_caller_exposes_damage_to_the_last_group() {
    let (disk, log) = create(1, LARGE);
    let end = commit(&log, b"only").unwrap().end;
    let unsealed = disk.fork();
    log.seal().unwrap();
    disk.power_cut();
    [&disk, &unsealed].iter().for_each(|disk| flip(disk, "redo.0", HEAD + FRAME, 0));
    fails(open(&disk, LARGE), Corrupt);
    fails(Log::open(config(&unsealed, LARGE), ZERO, end), Corrupt);
    assert_eq!(open(&unsealed, LARGE).unwrap().end(), ZERO);
}

#[test]
fn a_long_stretch_of_zeros_does_not_hide_the_records_after_it() {
    let (disk, log) = create(1, LARGE);
    commit_each(&log, &[payload(0, 10), payload(1, 1 << 20), payload(2, 10)]);
    file(&disk, "redo.0").write_at(HEAD + 5, &vec![0; 1 << 20]).unwrap();
    fails_saying(open(&disk, LARGE), Corrupt, &["db/redo.0", "offset 256 "]);
}

#[test]
fn a_closed_log_cut_short_anywhere_is_reported() {
    let (original, _) = closed_log(1);
    for (name, bytes) in all_files(&original) {
        for size in 0..bytes.len() as u64 {
            let disk = original.fork();
            file(&disk, &name).set_size(size).unwrap();
            fails_saying(open(&disk, SMALL), Corrupt, &[&name, "offset"]);
        }
    }
}

#[test]
fn any_missing_segment_is_reported_even_the_last() {
    let (original, log) = create(1, SMALL);
    commit_each(&log, &payloads(0..29));
    original.power_cut();
    for name in names(&original) {
        let disk = original.fork();
        remove(&disk, &name);
        fails_saying(open(&disk, SMALL), Corrupt, &[&name, "missing"]);
    }
}

#[test]
fn an_older_copy_of_the_log_is_reported() {
    let (disk, log) = create(1, LARGE);
    commit_each(&log, &payloads(0..3));
    let killed = disk.fork();
    let closed = disk.fork();
    open(&closed, LARGE).unwrap().close().unwrap();
    let later = commit(&log, b"lost").unwrap().end;
    for copy in [killed, closed] {
        for from in [ZERO, later] {
            let opened = Log::open(config(&copy, LARGE), from, later);
            fails_saying(opened, Corrupt, &["db/redo.0", "offset"]);
        }
    }
}

#[test]
fn damage_before_the_place_opened_from_is_left_for_readers_to_report() {
    let harms: [fn(&SimDisk); 4] = [
        |disk| flip(disk, "redo.1", HEAD + 200, 3),
        |disk| flip(disk, "redo.1", 50, 3),
        |disk| file(disk, "redo.1").set_size(HEAD + 124).unwrap(),
        |disk| remove(disk, "redo.1"),
    ];
    for harm in harms {
        let (disk, starts) = closed_log(1);
        harm(&disk);
        let log = Log::open(config(&disk, SMALL), starts[20], ZERO).unwrap();
        fails_saying(read_from(&log, ZERO), Corrupt, &["db/redo.1"]);
        assert_eq!(read_from(&log, starts[14]).unwrap(), payloads(14..30));
        log.trim_before(starts[20]).unwrap();
        assert_eq!(names(&disk), ["redo.2", "redo.3", "redo.4"]);
    }
}

#[test]
fn a_reader_reports_damage_done_while_the_log_is_open_and_stays_put() {
    let (disk, _) = closed_log(1);
    let log = open(&disk, SMALL).unwrap();
    flip(&disk, "redo.0", HEAD + 30, 0);
    let mut reader = log.reader(ZERO).unwrap();
    for _ in 0..2 {
        fails_saying(reader.next_record(), Corrupt, &["db/redo.0", "offset 256 ", "checksum"]);
    }
    file(&disk, "redo.0").set_size(HEAD + 10).unwrap();
    fails_saying(read_from(&log, ZERO), Corrupt, &["db/redo.0", "offset 256 "]);
    remove(&disk, "redo.0");
    fails_saying(log.reader(ZERO), Corrupt, &["db/redo.0", "missing"]);
}

#[test]
fn segments_of_another_log_are_refused() {
    let (disk, _) = closed_log(1);
    let stranger = LogConfig::new(Arc::new(disk.clone()), "db/redo", IDENTITY + 1);
    fails_saying(Log::open(stranger, ZERO, ZERO), Corrupt, &["db/redo.0", "another log"]);

    // A twin has the same identity and records, and only its salts differ.
    for substitute in [contents(&closed_log(2).0, "redo.2"), contents(&disk, "redo.1")] {
        let disk = disk.fork();
        file(&disk, "redo.2").write_at(0, &substitute).unwrap();
        fails_saying(open(&disk, SMALL), Corrupt, &["db/redo.2"]);
    }
}

#[test]
fn damage_to_a_mark_never_repeats_a_truncation() {
    let (original, starts) = closed_log(1);
    let log = open(&original, SMALL).unwrap();
    log.truncate_from(starts[3]).unwrap();
    append_all(&log, &payloads(3..5));
    log.flush_to(log.end()).unwrap();
    for slot in [128, 192] {
        let disk = original.fork();
        flip(&disk, "redo.0", slot, 0);
        assert_eq!(read_all(&open(&disk, SMALL).unwrap()), payloads(0..5));
    }
}
