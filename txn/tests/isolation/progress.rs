//! Everyone gets through, however busy a few keys are.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use fastrand::Rng;
use tamarack_txn::{Database, Durability, Index, Isolation, Result, Transaction, View};

use crate::fixture::*;
use crate::support::*;

const COUNTERS: u8 = 64;

fn number(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(bytes.try_into().unwrap())
}

fn increment(index: &Index, txn: &Transaction, key: u8) -> Result<()> {
    let old = index.load(txn, [key])?.map_or(0, |value| number(&value));
    index.store(txn, [key], (old + 1).to_be_bytes())
}

#[test]
fn a_transaction_of_many_keys_finishes_among_many_small_ones() {
    const SMALL_THREADS: u64 = 6;
    for level in [Isolation::Serializable, Isolation::RepeatableRead] {
        let db = TestDb::with(0, |it| it.lock_timeout(PATIENCE).durability(Durability::NoFlush));
        let (index, is_done, increments) = (db.index(), AtomicBool::new(false), AtomicU64::new(0));
        let add_to_all = |keys: &[u8]| {
            db.transact(|txn| {
                txn.set_isolation(level);
                keys.iter().try_for_each(|&key| {
                    thread::yield_now();
                    increment(&index, txn, key)
                })
            })
            .unwrap();
            increments.fetch_add(keys.len() as u64, SeqCst);
        };
        thread::scope(|scope| {
            let small = |seed| {
                let mut rng = Rng::with_seed(seed);
                let mut rounds = (0..1_000_000).take_while(|_| !is_done.load(SeqCst));
                rounds.by_ref().for_each(|_| add_to_all(&[(); 3].map(|()| rng.u8(..COUNTERS))));
                assert!(is_done.load(SeqCst), "the large one finished only when left alone");
            };
            (0..SMALL_THREADS).for_each(|seed| drop(scope.spawn(move || small(seed))));
            wait_until(|| increments.load(SeqCst) > 30);
            let (mut rng, mut keys) = (Rng::with_seed(9), Vec::from_iter(0..COUNTERS));
            for _ in 0..scaled(40, 2000) {
                rng.shuffle(&mut keys);
                add_to_all(&keys);
            }
            is_done.store(true, SeqCst);
        });
        let total: u64 = contents(&index, None).values().map(|value| number(value)).sum();
        assert_eq!(total, increments.into_inner(), "{level:?}");
    }
}

/// One of a mix of calls on a few keys. Returns by how much it changed the number of entries.
fn churn(db: &Database, index: &Index, rng: &mut Rng) -> Result<i64> {
    let key = [rng.u8(..16)];
    match rng.u8(..8) {
        0..3 => db.transact(|txn| index.insert(txn, key, [key[0]; 100])).map(i64::from),
        3 => db
            .transact(|txn| index.delete_if_equal(txn, key, [key[0]; 100]))
            .map(|it| -i64::from(it)),
        4 => db.transact(|txn| {
            let Some(entry) = index.range(txn, key..).next().transpose()? else { return Ok(0) };
            index.delete(txn, entry.key()).map(|existed| -i64::from(existed))
        }),
        5 => db.transact(|txn| index.scan(txn).rev().try_for_each(|it| it.map(drop))).map(|()| 0),
        6 => {
            // It writes while its own scan is paused.
            let mut scan = index.scan(None);
            scan.next().transpose()?;
            let inserted = db.transact(|txn| index.insert(txn, key, [key[0]; 100]))?;
            scan.try_for_each(|entry| entry.map(drop)).map(|()| inserted.into())
        }
        _ => db.sync().map(|()| 0),
    }
}

#[test]
fn scans_conditional_deletes_inserts_and_syncs_keep_moving_past_paused_iterators() {
    let db = patient();
    let index = db.index();
    (0..16).for_each(|key| index.store(None, [key], [key; 100]).unwrap());
    index.store(None, "far", "").unwrap();
    let (original, snapshot) = (contents(&index, None), db.begin_read());
    let committed = db.begin().with_isolation(Isolation::ReadCommitted);
    let mut paused = [index.scan(None), index.scan(&snapshot), index.scan(&committed)];
    let firsts = paused.each_mut().map(|scan| pair(scan.next().unwrap()));

    // The threads are not scoped, so that the watchdog can fail the test while they are stuck.
    let ((report, reports), rounds) = (mpsc::channel(), scaled(2000, 50_000));
    let shared = Arc::new((Database::clone(&db), index.clone()));
    for seed in 0..8 {
        let (shared, report, mut rng) = (Arc::clone(&shared), report.clone(), Rng::with_seed(seed));
        thread::spawn(move || {
            (0..rounds).try_for_each(|_| report.send(churn(&shared.0, &shared.1, &mut rng)))
        });
    }
    let next_report = |_| reports.recv_timeout(PATIENCE).expect("nobody makes progress").unwrap();
    let growth: i64 = (0..8 * rounds).map(next_report).sum();

    assert_eq!(index.count(None, ..).unwrap() as i64, 17 + growth);
    for (first, rest) in firsts.into_iter().zip(paused) {
        assert!(rest.map(pair).chain([first]).collect::<Model>() == original);
    }
}

#[test]
fn a_paused_serializable_scan_holds_up_nobody_beyond_what_it_locked() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    let mut model = fill(&db, &index, 200, 1);
    let mut scan = index.scan(&txn);
    let mut seen: Model = scan.by_ref().take(5).map(pair).collect();
    for (key, value) in model.iter_mut().skip(20) {
        let writer = impatient(&db);
        *value = vec![2; 150];
        index.store(&writer, key, value).and_then(|()| writer.commit()).unwrap();
    }
    db.checkpoint().unwrap();
    seen.extend(scan.map(pair));
    assert!(seen == model);
}
