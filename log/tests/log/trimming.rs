//! Dropping records from either end.

use tamarack_base::ErrorKind::{Corrupt, Io, NotFound};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_log::Log;

use crate::fixture::*;

#[test]
fn trimming_removes_whole_segments_and_says_so_to_readers() {
    let (disk, log) = create(1, SMALL);
    let ranges = append_all(&log, &payloads(0..30));
    let mut early = log.reader(ZERO).unwrap();
    log.trim_before(ranges[20].start).unwrap();
    assert_eq!(log.start(), ranges[14].start);
    assert_eq!(read_all(&log), payloads(14..30));
    fails_saying(log.reader(ranges[13].start), NotFound, &["trimmed"]);
    for payload in payloads(0..7) {
        assert_eq!(early.next_record().unwrap().unwrap().payload(), payload);
    }
    fails_saying(early.next_record(), NotFound, &["trimmed"]);

    disk.power_cut();
    assert_eq!(names(&disk), ["redo.2", "redo.3", "redo.4"]);
    fails_saying(open(&disk, SMALL), Corrupt, &["db/redo.1", "missing"]);
}

#[test]
fn a_trimmed_log_opens_from_its_oldest_record_wherever_the_power_was_cut() {
    for calls in 0.. {
        let (disk, log) = create(calls, SMALL);
        let ranges = commit_each(&log, &payloads(0..30));
        let mut left = calls;
        disk.fail_when(move |_| left.checked_sub(1).map(|fewer| left = fewer).is_none());
        let is_trimmed = log.trim_before(ranges[20].start).is_ok();
        disk.power_cut();
        disk.heal();
        let kept = read_all(&Log::open_from_oldest(config(&disk, SMALL)).unwrap());
        assert!(kept.len() >= 10 && payloads(0..30).ends_with(&kept));
        if is_trimmed {
            assert_eq!(kept.len(), 16);
            flip(&disk, "redo.2", 20, 0);
            let opened = Log::open_from_oldest(config(&disk, SMALL));
            fails_saying(opened, Corrupt, &["redo.2", "header"]);
            break;
        }
    }
    fails(Log::open_from_oldest(config(&SimDisk::new(0), SMALL)), NotFound);
}

#[test]
fn trimming_to_the_end_leaves_an_empty_segment_that_readers_move_on_to() {
    let (disk, log) = create(1, LARGE);
    let mut reader = log.reader(ZERO).unwrap();
    for (round, payload) in payloads(0..3).into_iter().enumerate() {
        let end = log.append(&[&payload]).unwrap().end;
        assert_eq!(reader.next_record().unwrap().unwrap().payload(), payload);
        log.trim_before(end).unwrap();
        log.trim_before(end).unwrap();
        assert_eq!((log.start(), log.size_on_disk()), (end, HEAD));
        assert_eq!(names(&disk), [format!("redo.{}", round + 1)]);
    }
    disk.power_cut();
    let end = log.end();
    assert_eq!(Log::open(config(&disk, LARGE), end, end).unwrap().end(), end);
}

#[test]
fn a_later_trim_removes_a_file_that_could_not_be_removed() {
    let (disk, log) = create(1, SMALL);
    let ranges = commit_each(&log, &payloads(0..30));
    disk.fail_when(|call| call.kind == CallKind::Remove);
    fails(log.trim_before(ranges[7].start), Io);
    disk.heal();
    log.trim_before(ranges[28].start).unwrap();
    assert_eq!(names(&disk), ["redo.4"]);
}

#[test]
fn truncating_at_any_record_is_all_or_nothing_and_final() {
    let (original, log) = create(1, SMALL);
    let ranges = append_all(&log, &payloads(0..22));
    log.close().unwrap();
    for (kept, range) in (0..).zip(ranges) {
        for call in 0.. {
            let disk = original.fork();
            let log = open(&disk, SMALL).unwrap();
            disk.halt_at(disk.calls() + call);
            let is_done = log.truncate_from(range.start).is_ok();
            disk.power_cut();
            let log = open(&disk, SMALL).unwrap();
            let mut found = read_all(&log);
            assert!(found == payloads(0..kept) || !is_done && found == payloads(0..22));

            commit(&log, &payload(99, 100)).unwrap();
            found.push(payload(99, 100));
            disk.power_cut();
            assert_eq!(read_all(&open(&disk, SMALL).unwrap()), found);
            if is_done {
                break;
            }
        }
    }
}

#[test]
fn a_reader_sees_the_new_records_after_a_truncation_or_is_told_it_went_too_far() {
    for already_read in 0..=20 {
        for kept in 0..20 {
            let (_disk, log) = create(1, SMALL);
            let ranges = commit_each(&log, &payloads(0..20));
            let mut reader = log.reader(ZERO).unwrap();
            (0..already_read).for_each(|_| assert!(reader.next_record().unwrap().is_some()));
            log.truncate_from(ranges[kept as usize].start).unwrap();
            append_all(&log, &payloads(100..120));
            if already_read > kept {
                fails_saying(reader.next_record(), NotFound, &["truncated"]);
                continue;
            }
            for payload in [payloads(already_read..kept), payloads(100..120)].concat() {
                assert_eq!(reader.next_record().unwrap().unwrap().payload(), payload);
            }
        }
    }
}
