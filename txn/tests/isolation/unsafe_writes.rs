//! Writes at [`Unsafe`], which give up isolation but must never harm the database.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::Isolation::{ReadCommitted, Serializable, Unsafe};
use tamarack_txn::LockMode::*;
use tamarack_txn::{Database, Durability, ErrorKind, Index, Result, Transaction, View};

use crate::fixture::*;
use crate::support::*;

fn reckless(db: &Database) -> Transaction {
    impatient(db).with_isolation(Unsafe)
}

/// Cuts the power, and checks that recovery brings back just what was there.
#[track_caller]
fn assert_recovers_the_same(db: &mut TestDb, case: &str) {
    let before = contents(&db.index(), None);
    db.sync().unwrap();
    db.crash(SimDisk::power_cut);
    let after = contents(&db.index(), None);
    let differs = |key: &&Vec<u8>| before.get(*key) != after.get(*key);
    let changed: BTreeSet<_> = before.keys().chain(after.keys()).filter(differs).collect();
    assert!(changed.is_empty(), "{case}: recovery changed {changed:?}");
}

#[test]
fn a_write_commits_at_once_keeps_no_lock_and_outlives_a_rollback() {
    let mut db = TestDb::new();
    let (index, txn, snapshot) = (db.index(), reckless(&db), db.begin_read());
    let scope = txn.enter();
    index.store(&scope, "gone", "").unwrap();
    index.clear(&scope).unwrap();
    index.store(&scope, "whole", "1").unwrap();
    index.accessor(&scope, "part").write_at(0, b"2").unwrap();
    assert_eq!((keys(index.scan(None)), locks(&db)), (vec!["part".into(), "whole".into()], 0));
    assert!(index.is_empty(&snapshot).unwrap());
    scope.rollback().and_then(|()| txn.rollback()).unwrap();
    db.crash(SimDisk::power_cut);
    assert_eq!(keys(db.index().scan(None)), ["part", "whole"]);
}

#[test]
fn a_write_goes_past_every_kind_of_lock_and_leaves_it_in_place() {
    let db = TestDb::new();
    let (index, holder, txn) = (db.index(), db.begin(), reckless(&db));
    let keys = [("a", Shared), ("b", Upgradable), ("c", Exclusive), ("range", Upgradable)];
    index.count(&holder, "r".."s").unwrap();
    holder.set_isolation(ReadCommitted);
    for (key, mode) in keys {
        index.lock(&holder, key, mode).unwrap();
        let snapshot = db.begin_read();
        assert!(index.insert(&txn, key, "1").unwrap() && !index.insert(&txn, key, "2").unwrap());
        assert_eq!(index.exchange(&txn, key, "3").unwrap().unwrap(), "1");
        assert_eq!(index.load(&holder, key).unwrap().unwrap(), "3");
        assert!(!index.exists(&snapshot, key).unwrap());
        assert!(index.delete(&txn, key).unwrap());
        assert_eq!(held(&index, &holder, key), Some(mode));
    }
}

#[test]
fn it_waits_to_change_part_of_a_value_or_to_replace_a_large_one() {
    let db = patient();
    let (index, holder, txn) = (db.index(), db.begin(), reckless(&db));
    index.store(None, "large", [1; 5000]).unwrap();
    index.load_many(&holder, ["large", "small"]).unwrap();
    assert_fails(index.accessor(&txn, "small").write_at(0, b"x"), ErrorKind::LockTimeout, "");
    assert_fails(index.delete(&txn, "large"), ErrorKind::LockTimeout, "");
    txn.set_lock_timeout(PATIENCE);
    thread::scope(|scope| {
        spawn_blocked(scope, &db, || index.store(&txn, "large", "replaced").unwrap());
        assert_eq!(index.load(&holder, "large").unwrap().unwrap(), [1; 5000]);
        drop(holder);
    });
    assert_eq!((index.load(None, "large").unwrap().unwrap().len(), locks(&db)), (8, 0));
}

#[test]
fn a_clear_waits_as_long_as_its_transaction_says() {
    let db = TestDb::new();
    let (index, holder) = (db.index(), db.begin());
    index.lock(&holder, "key", Shared).unwrap();
    assert_fails(index.clear(&reckless(&db)), ErrorKind::LockTimeout, "waited 0ns");
}

#[test]
fn a_clear_does_not_wait_for_the_transactions_own_locks() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let (index, txn) = (db.index(), db.begin());
    index.store(None, "key", "").unwrap();
    index.load(&txn, "key").unwrap();
    txn.set_isolation(Unsafe);
    index.clear(&txn).and_then(|()| txn.commit()).unwrap();
    assert!(index.is_empty(None).unwrap());
}

#[test]
fn a_key_written_at_another_level_stays_in_the_transaction() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    index.store(&txn, "private", "1").unwrap();
    index.load(&txn, "read").unwrap();
    txn.set_isolation(Unsafe);
    ["private", "read"].iter().for_each(|key| index.store(&txn, key, "2").unwrap());
    assert_eq!(index.load(&txn, "private").unwrap().unwrap(), "2");
    let modes = ["private", "read"].map(|key| held(&index, &txn, key));
    assert_eq!(modes, [Some(Exclusive), Some(Upgradable)]);
    txn.rollback().unwrap();
    assert_eq!(keys(index.scan(None)), ["read"]);
}

type Change = (&'static str, fn(&Index, &Transaction) -> Result<()>);

const WHOLE_CHANGES: [Change; 3] = [
    ("stores a small value", |index, txn| index.store(txn, "key", [2; 30])),
    ("stores a large value", |index, txn| index.store(txn, "key", [3; 4000])),
    ("deletes", |index, txn| index.delete(txn, "key").map(drop)),
];

const OTHER_CHANGES: [Change; 5] = [
    ("writes a byte", |index, txn| index.accessor(txn, "key").write_at(5, &[4])),
    ("writes far out", |index, txn| index.accessor(txn, "key").write_at(3000, &[5; 700])),
    ("extends", |index, txn| index.accessor(txn, "key").set_length(6000)),
    ("zeroes", |index, txn| index.accessor(txn, "key").clear(2..9)),
    ("clears", |index, txn| index.clear(txn)),
];

#[test]
fn a_holder_that_is_overtaken_commits_what_it_saw_and_recovery_agrees() {
    for (holder_does, hold) in WHOLE_CHANGES.into_iter().chain(OTHER_CHANGES) {
        for (barger_does, barge) in WHOLE_CHANGES {
            for old in [None, Some([1; 20])] {
                let case =
                    format!("over {old:?}, the holder {holder_does} and the other {barger_does}");
                let mut db = TestDb::new();
                let (index, holder) = (db.index(), db.begin());
                old.iter().for_each(|old| index.store(None, "key", old).unwrap());
                let first = (db.begin_read(), contents(&index, None));
                hold(&index, &holder).unwrap();
                barge(&index, &reckless(&db)).unwrap();
                let second = (db.begin_read(), contents(&index, None));
                let its_view = contents(&index, &holder);
                holder.commit().unwrap();
                assert!(contents(&index, None) == its_view, "{case}");
                for (snapshot, then) in [first, second] {
                    assert!(contents(&index, &snapshot) == then, "{case}");
                }
                assert_recovers_the_same(&mut db, &case);
            }
        }
    }
}

const KEYS: u8 = 4;

/// All its bytes are the same, and its length follows from them.
fn uniform_value(rng: &mut Rng) -> Vec<u8> {
    let byte = rng.u8(1..);
    vec![byte; length_for(byte)]
}

fn length_for(byte: u8) -> usize {
    usize::from(byte) + if byte.is_multiple_of(4) { 1500 } else { 0 }
}

fn assert_whole(value: &[u8]) {
    assert!(value == vec![value[0]; length_for(value[0])], "a value is a mix of two");
}

/// Changes a few keys, whole or through an accessor. Returns the first lock failure.
fn scribble(index: &Index, txn: &Transaction, rng: &mut Rng) -> Result<()> {
    for _ in 0..rng.u8(1..4) {
        let (key, value) = ([rng.u8(..KEYS)], uniform_value(rng));
        match rng.u8(..40) {
            0 => index.clear(txn)?,
            1..6 => index.take(txn, key)?.iter().for_each(|old| assert_whole(old)),
            6..12 => index.scan(txn).try_for_each(|it| it.map(|it| assert_whole(it.value())))?,
            12..20 if txn.isolation() != Unsafe => {
                index.accessor(txn, key).write_at(0, &value)?;
                index.accessor(txn, key).set_length(value.len() as u64)?;
            }
            20..26 => drop(index.insert(txn, key, value)?),
            _ => index.exchange(txn, key, value)?.iter().for_each(|old| assert_whole(old)),
        }
        thread::yield_now();
    }
    Ok(())
}

#[test]
fn racing_with_lock_holders_tears_no_value_and_no_snapshot_and_recovery_agrees() {
    for seed in 0..scaled(100, 5000) {
        let mut db = TestDb::with(seed, |config| {
            let config = config.lock_timeout(PATIENCE);
            let config =
                config.checkpoint_rate((seed % 3 == 0).then_some(Duration::from_millis(1)));
            let config = tamarack_txn::internal::deferring(config, seed % 5 < 2);
            if seed % 2 == 1 { config.transaction_memory(TINY_MEMORY) } else { config }
        });
        let (index, is_done) = (db.index(), AtomicBool::new(false));
        let write = |number: u64, level| {
            let mut rng = Rng::with_seed(seed << 8 | number);
            for _ in 0..40 {
                let durability = [Durability::Sync, Durability::NoFlush][rng.usize(..2)];
                let txn = db.begin_with(durability).with_isolation(level);
                match scribble(&index, &txn, &mut rng) {
                    Ok(()) => txn.commit().unwrap(),
                    Err(error) => {
                        assert_eq!(error.kind(), ErrorKind::Deadlock, "seed {seed}: {error}")
                    }
                }
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                for _ in (0..1_000_000).take_while(|_| !is_done.load(SeqCst)) {
                    let snapshot = db.begin_read();
                    let first = contents(&index, &snapshot);
                    first.values().for_each(|value| assert_whole(value));
                    thread::yield_now();
                    let load =
                        |key| Some((vec![key], index.load(&snapshot, [key]).unwrap()?.into()));
                    assert!((0..KEYS).filter_map(load).collect::<Model>() == first, "seed {seed}");
                }
            });
            let levels = [Unsafe, Unsafe, Unsafe, Serializable, Serializable, ReadCommitted];
            let spawn = |(number, level)| scope.spawn(move || write(number, level));
            let writers: Vec<_> = (0..).zip(levels).map(spawn).collect();
            let outcomes: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
            is_done.store(true, SeqCst);
            assert!(outcomes.iter().all(|outcome| outcome.is_ok()), "seed {seed}");
        });
        assert_recovers_the_same(&mut db, &format!("seed {seed}"));
    }
}

#[test]
fn a_write_past_a_lock_holds_up_no_commit_of_another_key() {
    let db = patient();
    let (index, holder) = (db.index(), db.begin());
    index.lock(&holder, "key", Exclusive).unwrap();
    thread::scope(|scope| {
        let pause = Pause::at(&db.disk, is_log);
        scope.spawn(|| index.store(&reckless(&db), "key", "").unwrap());
        pause.wait();
        let other = scope.spawn(|| {
            db.transact_with(Durability::NoRedo, |txn| index.store(txn, "other", "")).unwrap();
        });
        wait_until(|| other.is_finished());
    });
    assert_eq!(keys(index.scan(None)), ["key", "other"]);
}
