//! Many threads on one log.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;

use fastrand::Rng;
use parking_lot::Mutex;
use tamarack_base::ErrorKind::{Closed, Io, NeedsReopen, NotFound};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_base::{Error, Result};
use tamarack_log::{Log, Position};

use crate::fixture::*;

/// Holds up the next sync. Wait at the barrier once for it to begin, and again to let it go on.
fn stall_next_sync(disk: &SimDisk) -> (Arc<Barrier>, Arc<AtomicU64>) {
    let (barrier, syncs) = (Arc::new(Barrier::new(2)), Arc::new(AtomicU64::new(0)));
    let handles = (Arc::clone(&barrier), Arc::clone(&syncs));
    disk.observe(move |call| {
        if call.kind == CallKind::Sync && syncs.fetch_add(1, SeqCst) == 0 {
            barrier.wait();
            barrier.wait();
        }
    });
    handles
}

#[test]
fn appends_flushes_reads_and_rollovers_go_on_during_a_sync() {
    let (disk, log) = create(1, SMALL);
    let (stall, _) = stall_next_sync(&disk);
    thread::scope(|scope| {
        let first = scope.spawn(|| commit(&log, &payload(0, 100)).unwrap());
        stall.wait();
        for payload in payloads(1..100) {
            log.flush_to(log.append(&[&payload]).unwrap().end).unwrap();
        }
        assert_eq!((read_all(&log), log.synced()), (payloads(0..100), ZERO));
        stall.wait();
        // The sync began before those records, so it vouches for none of them.
        assert_eq!(first.join().unwrap().end, log.synced());
    });
}

/// Commits eight records while the sync of another is under way. Returns the errors, and the
/// number of syncs.
fn commit_behind_a_sync(disk: &SimDisk, log: &Log) -> (Vec<Error>, u64) {
    let (stall, syncs) = stall_next_sync(disk);
    thread::scope(|scope| {
        let mut threads = vec![scope.spawn(|| commit(log, b"first").map(drop))];
        stall.wait();
        for range in append_all(log, &payloads(0..8)) {
            threads.push(scope.spawn(move || log.sync_to(range.end)));
        }
        stall.wait();
        let errors = threads.into_iter().filter_map(|thread| thread.join().unwrap().err());
        (errors.collect(), syncs.load(SeqCst))
    })
}

#[test]
fn waiting_threads_share_one_sync() {
    let (disk, log) = create(1, LARGE);
    let (errors, syncs) = commit_behind_a_sync(&disk, &log);
    assert_eq!((errors.len(), syncs, log.synced()), (0, 2, log.end()));
}

#[test]
fn a_failed_sync_fails_every_waiting_thread() {
    let (disk, log) = create(1, LARGE);
    let mut is_first = true;
    disk.fail_when(move |call| call.kind == CallKind::Sync && std::mem::take(&mut is_first));
    let (errors, syncs) = commit_behind_a_sync(&disk, &log);
    let kinds: Vec<_> = errors.iter().map(Error::kind).collect();
    assert_eq!((kinds, syncs), ([vec![Io], vec![NeedsReopen; 8]].concat(), 1));
}

/// What the writers were told.
#[derive(Default)]
struct Ledger {
    accepted: Mutex<BTreeMap<Position, Vec<u8>>>,
    durable: AtomicU64,
    trimmed: AtomicU64,
}

fn write(log: &Log, ledger: &Ledger, mut rng: Rng) -> Result<()> {
    for _ in 0..150 {
        let len = if rng.u8(..) == 0 { 280_000 } else { rng.usize(..400) };
        let payload = payload(rng.u64(..), len);
        let range = log.append(&[&payload])?;
        assert!(ledger.accepted.lock().insert(range.start, payload).is_none());
        match rng.u8(..40) {
            0..15 => log.flush_to(range.end)?,
            15..30 => {
                log.sync_to(range.end)?;
                ledger.durable.fetch_max(range.end.get(), SeqCst);
            }
            30 => log.seal()?,
            31 if rng.u8(..8) == 0 => {
                let durable = ledger.durable.load(SeqCst);
                ledger.trimmed.fetch_max(durable, SeqCst);
                log.trim_before(Position::new(durable))?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// Reads to the end of the log, or as far as trimming and failures allow.
fn follow(log: &Log, seen: &mut Vec<(Position, Vec<u8>)>) -> Result<()> {
    let mut reader = log.reader(log.start())?;
    while let Some(record) = reader.next_record()? {
        seen.push((record.position(), record.payload().to_vec()));
    }
    Ok(())
}

#[test]
fn many_threads_lose_nothing_acknowledged_to_a_power_cut_or_a_close() {
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let segment_size = [SMALL, 20_000, LARGE][rng.usize(..3)];
        let (disk, log) = create(seed, segment_size);
        let (ledger, mut seen) = (Ledger::default(), Vec::new());
        let (halts, closes) = (seed % 3 == 0, seed % 3 == 1);
        if halts {
            disk.halt_at(disk.calls() + rng.u64(..800));
        }
        let accept = |outcome: Result<()>, expected: &[_]| match outcome {
            Err(error) if halts => assert!([Io, NeedsReopen, NotFound].contains(&error.kind())),
            Err(error) if closes && error.kind() == Closed => {}
            Err(error) => assert!(expected.contains(&error.kind()), "seed {seed}: {error}"),
            Ok(()) => {}
        };
        thread::scope(|scope| {
            for rng in (0..6).map(|_| rng.fork()) {
                scope.spawn(|| accept(write(&log, &ledger, rng), &[]));
            }
            for _ in 0..5 {
                thread::yield_now();
                accept(follow(&log, &mut seen), &[NotFound]);
            }
            if closes {
                log.close().unwrap();
            }
        });
        let accepted = ledger.accepted.lock();
        assert!(seen.iter().all(|(position, payload)| accepted[position] == *payload));

        disk.power_cut();
        let from = Position::new(ledger.trimmed.load(SeqCst));
        let log = Log::open(config(&disk, segment_size), from, from).unwrap();
        assert!(log.end().get() >= ledger.durable.load(SeqCst), "seed {seed}");
        assert!(!closes || accepted.range(log.end()..).next().is_none(), "seed {seed}");
        let expected = accepted.range(log.start()..log.end()).map(|(_, payload)| payload);
        assert!(read_all(&log).iter().eq(expected), "seed {seed}");
    }
}

#[test]
fn readers_racing_with_truncations_see_no_damage_and_no_mix_of_histories() {
    // A record names itself and the one before it. All are of one length, so positions recur.
    let link = |previous: u64, own: u64| [previous, own].map(u64::to_le_bytes).concat();
    let (_disk, log) = create(1, 500);
    thread::scope(|scope| {
        let truncator = scope.spawn(|| {
            let (mut rng, mut chain) = (Rng::with_seed(1), Vec::new());
            for id in 1..20_000 {
                let previous = chain.last().map_or(0, |&(_, id)| id);
                chain.push((log.append(&[&link(previous, id)]).unwrap().start, id));
                if rng.u8(..8) == 0 {
                    let kept = rng.usize(..chain.len());
                    log.truncate_from(chain[kept].0).unwrap();
                    chain.truncate(kept);
                }
            }
        });
        while !truncator.is_finished() {
            let (mut reader, mut previous) = (log.reader(ZERO).unwrap(), [0; 8]);
            while !truncator.is_finished() {
                match reader.next_record() {
                    Ok(Some(record)) => {
                        assert_eq!(record.payload()[..8], previous);
                        previous.copy_from_slice(&record.payload()[8..]);
                    }
                    Ok(None) => {}
                    failed => {
                        fails(failed, NotFound);
                        break;
                    }
                }
            }
        }
    });
}
