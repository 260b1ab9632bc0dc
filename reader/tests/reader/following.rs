//! Copying a snapshot and following the feed, while others write.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_reader::*;
use tamarack_txn::{Config, Database, Durability, Index, Snapshot, Transaction, View};

use crate::fixture::*;

const ACCOUNTS: u8 = 20;

fn contents(index: &Index) -> Vec<(Vec<u8>, Vec<u8>)> {
    index.scan(None).map(Result::unwrap).map(|it| (it.key().into(), it.value().into())).collect()
}

fn balance(value: &[u8]) -> i64 {
    i64::from_be_bytes(value.try_into().unwrap())
}

/// Moves money, and changes a file in one of the ways that there are.
fn work([accounts, files]: &[Index; 2], txn: &Transaction, rng: &mut Rng) -> Result<()> {
    for amount in [7, -7] {
        let key = [rng.u8(..ACCOUNTS)];
        accounts.store(
            txn,
            key,
            (accounts.load(txn, key)?.map_or(0, |it| balance(&it)) + amount).to_be_bytes(),
        )?;
    }
    let (key, offset) = ([rng.u8(..30)], rng.u64(..400_000));
    match rng.usize(..200) {
        0 => files.clear(txn),
        1..3 => files.store(txn, key, vec![rng.u8(..); offset as usize + 200_000]),
        3..7 => files.accessor(txn, key).write_at(offset, &vec![rng.u8(..); rng.usize(..3000)]),
        7..9 => files.accessor(txn, key).clear(offset..2 * offset),
        9..11 => files.accessor(txn, key).set_length(offset),
        11..40 => files.delete(txn, key).map(drop),
        _ => files.store(txn, [key[0], 0], vec![rng.u8(..); rng.usize(..600)]),
    }
}

/// `feed_for` is given the snapshot that is copied. Returns whether the copy was right throughout.
fn copy_under_load(
    seed: u64,
    feed_for: impl FnOnce(&Database, &Snapshot, &AtomicU64) -> ChangeFeed,
) -> bool {
    let db = TestDb::with(seed, |config| {
        config
            .page_size(4096)
            .cache_size(8 << 20)
            .checkpoint_size_threshold(1 << 20)
            .checkpoint_rate(Some(Duration::from_millis(5)))
    });
    let copy = Database::open(Config::in_memory()).unwrap();
    let [ours, theirs] =
        [&*db, &copy].map(|db| ["accounts", "files"].map(|name| db.open_index(name).unwrap()));
    let (commits, mut reader, mut was_balanced) = (AtomicU64::new(0), reader(), true);
    thread::scope(|scope| {
        let writers =
            [Durability::Sync, Durability::NoFlush, Durability::NoSync].map(|durability| {
                let (db, ours, commits, mut rng) =
                    (&db, &ours, &commits, Rng::with_seed(3 * seed + durability as u64));
                scope.spawn(move || {
                    for _ in 0..400 {
                        db.transact_with(durability, |txn| work(ours, txn, &mut rng)).unwrap();
                        commits.fetch_add(1, SeqCst);
                    }
                })
            });
        scope.spawn(|| {
            writers.into_iter().for_each(|writer| writer.join().unwrap());
            db.open_index("end").unwrap()
        });
        wait_until(|| commits.load(SeqCst) > 100);
        let snapshot = db.begin_read();
        reader.start_reading(&feed_for(&db, &snapshot, &commits), ..).unwrap();
        for (from, to) in ours.iter().zip(&theirs) {
            from.scan(&snapshot)
                .map(Result::unwrap)
                .for_each(|it| to.store(None, it.key(), it.value()).unwrap());
        }
        let (mut txn, has_ended) = (copy.begin(), db.find_index("end").unwrap().is_some());
        if has_ended {
            db.open_index("end again").unwrap();
        }
        for event in reader.into_events().map(Result::unwrap) {
            let Event::Record(record) = event else { continue };
            for change in record.changes().map(Result::unwrap) {
                let Some(place) = ours.iter().position(|it| it.id() == change.index_id()) else {
                    return;
                };
                change.apply_to(&theirs[place], &txn).unwrap();
            }
            if record.is_last() {
                std::mem::replace(&mut txn, copy.begin()).commit().unwrap();
                was_balanced &=
                    contents(&theirs[0]).iter().map(|it| balance(&it.1)).sum::<i64>() == 0;
            }
        }
    });
    was_balanced && ours.map(|it| contents(&it)) == theirs.map(|it| contents(&it))
}

#[test]
fn a_copy_by_snapshot_and_feed_ends_equal_to_its_source() {
    for seed in 0..scaled(8, 400) {
        assert!(
            copy_under_load(seed, |db, snapshot, _| db
                .change_feed()
                .unwrap()
                .after(snapshot)
                .unwrap()),
            "seed {seed}"
        );
    }
}

#[test]
fn the_check_notices_a_feed_that_starts_late() {
    let late = |db: &Database, _: &Snapshot, commits: &AtomicU64| {
        wait_until(|| commits.load(SeqCst) == 1200);
        db.change_feed().unwrap().after(&db.begin_read()).unwrap()
    };
    assert!((0..20).any(|seed| !copy_under_load(seed, late)));
}

#[test]
fn a_snapshot_that_sees_a_later_commit_but_not_an_earlier_gets_just_the_earlier() {
    let db = TestDb::new();
    let index = db.open_index("stock").unwrap();
    let (arrived, resume) = pause_next_sync(&db.disk);
    let snapshot = thread::scope(|scope| {
        scope.spawn(|| index.store(None, "slow", "").unwrap());
        arrived.recv().unwrap();
        db.transact_with(Durability::NoFlush, |txn| index.store(txn, "quick", "")).unwrap();
        (db.begin_read(), drop(resume)).0
    });
    let records = records(&db.change_feed().unwrap().after(&snapshot).unwrap());
    let actions: Vec<Action<'_>> =
        records.iter().flat_map(Record::changes).map(|it| it.unwrap().action()).collect();
    assert!(matches!(actions[..], [Action::Store { key: b"slow", value: b"", .. }]), "{actions:?}");
}
