//! Failed writes and syncs.

use tamarack_base::ErrorKind::{Closed, Io, NeedsReopen};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_log::Log;

use crate::fixture::*;

fn fail_all(disk: &SimDisk, kind: CallKind) {
    disk.fail_when(move |call| call.kind == kind);
}

#[test]
fn a_failed_write_or_sync_poisons_the_log_and_is_never_retried() {
    for (seed, kind) in (0..40).zip([CallKind::Write, CallKind::Sync].into_iter().cycle()) {
        let (disk, log) = create(seed, LARGE);
        let kept = commit(&log, &payload(0, 100)).unwrap();
        fail_all(&disk, kind);
        fails_saying(commit(&log, &payload(1, 100)), Io, &["db/redo.0"]);
        disk.heal();

        let calls = disk.calls();
        fails_saying(log.check(), NeedsReopen, &["reopened", "db/redo.0"]);
        fails(log.append(&[b"later"]), NeedsReopen);
        for call in [Log::flush_to, Log::sync_to, Log::trim_before, Log::truncate_from] {
            fails(call(&log, log.end()), NeedsReopen);
        }
        fails(log.seal(), NeedsReopen);
        log.sync_to(kept.end).unwrap();
        fails(log.close(), NeedsReopen);
        fails(log.check(), Closed);
        assert_eq!((log.synced(), disk.calls()), (kept.end, calls));

        disk.power_cut();
        let found = read_all(&open(&disk, LARGE).unwrap());
        assert!(found == payloads(0..1) || found == payloads(0..2));
    }
}

#[test]
fn reopening_stores_what_a_failed_sync_left_only_in_the_cache() {
    for seed in 0..40 {
        let (disk, log) = create(seed, SMALL);
        append_all(&log, &payloads(0..20));
        let failing = format!("redo.{}", seed % 3);
        disk.fail_when(move |call| call.kind == CallKind::Sync && call.path.ends_with(&failing));
        fails(log.sync_to(log.end()), Io);
        disk.kill();
        assert_eq!(read_all(&open(&disk, SMALL).unwrap()), payloads(0..20));
        disk.power_cut();
        assert_eq!(read_all(&open(&disk, SMALL).unwrap()), payloads(0..20));
    }
}

#[test]
fn a_refused_record_never_appears_whichever_call_failed() {
    let huge = payload(1, 300_000);
    for seed in 0..16 {
        for call in 0.. {
            let (disk, log) = create(seed, [0, LARGE][seed as usize % 2]);
            commit(&log, b"before").unwrap();
            let failing = disk.calls() + call;
            disk.fail_at(failing);
            let is_accepted = log.append(&[&huge]).is_ok();
            let has_failed = disk.calls() > failing;
            disk.heal();
            let is_next_committed = commit(&log, b"after").is_ok();
            disk.kill();

            let found = read_all(&open(&disk, LARGE).unwrap());
            let mut expected = vec![&b"before"[..]];
            expected
                .extend((is_accepted && (is_next_committed || found.len() > 1)).then_some(&*huge));
            expected.extend(is_next_committed.then_some(&b"after"[..]));
            assert!(found == expected, "seed {seed}, call {call}");
            if !has_failed {
                assert!(is_accepted && is_next_committed);
                break;
            }
        }
    }
}

#[test]
fn a_reader_goes_on_after_a_failed_read() {
    let (disk, log) = create(1, SMALL);
    commit_each(&log, &payloads(0..40));
    let (mut reader, mut found, mut failures) = (log.reader(ZERO).unwrap(), Vec::new(), 0);
    disk.fail_randomly(0.5);
    while let Some(next) = reader.next_record().transpose() {
        match next {
            Ok(record) => found.push(record.payload().to_vec()),
            Err(_) => failures += 1,
        }
    }
    assert!(found == payloads(0..40) && failures > 0);
    log.check().unwrap();
}
