//! A transaction with more locks than its memory allows trades them for ranges.

use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_txn::Isolation::*;
use tamarack_txn::LockMode::{self, *};
use tamarack_txn::{ErrorKind, Index, Transaction, View};

use crate::fixture::*;
use crate::support::*;

/// Room for about 20 locks.
fn cramped() -> TestDb {
    TestDb::with(0, |config| config.transaction_memory(4096).lock_timeout(PATIENCE))
}

const FEW_LOCKS: u64 = 30;

fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

/// The even numbers from 1,000 to 1,998, shuffled.
fn evens() -> Vec<u32> {
    let mut numbers: Vec<u32> = (1000..2000).step_by(2).collect();
    Rng::with_seed(1).shuffle(&mut numbers);
    numbers
}

fn lock_evens(index: &Index, txn: &Transaction, mode: LockMode) {
    for number in evens() {
        index.lock(txn, key(number), mode).unwrap();
    }
}

#[test]
fn locks_stay_few_and_as_strong_and_keep_inside_the_span() {
    for mode in MODES {
        let db = cramped();
        let (index, txn) = (db.index(), db.begin());
        for number in evens() {
            index.lock(&txn, key(number), mode).unwrap();
            assert!(locks(&db) <= FEW_LOCKS);
        }
        assert!(evens().into_iter().all(|it| held(&index, &txn, key(it)) == Some(mode)));
        assert_eq!(held(&index, &txn, key(1501)), Some(mode));
        for outside in [&key(999)[..], &key(1999), &[&key(1998)[..], &[0]].concat(), &[]] {
            assert_eq!(held(&index, &txn, outside), None);
        }
    }
}

#[test]
fn many_small_scans_escalate_too() {
    let db = cramped();
    let (index, txn) = (db.index(), db.begin());
    for number in evens() {
        index.count(&txn, key(number)..key(number + 1)).unwrap();
        assert!(locks(&db) <= FEW_LOCKS);
    }
    assert!(evens().into_iter().all(|it| held(&index, &txn, key(it)) == Some(Upgradable)));
    assert_eq!([999, 1999].map(|it| held(&index, &txn, key(it))), [None; 2]);
}

#[test]
fn keys_that_were_only_read_do_not_become_exclusive_outside_the_written_span() {
    let db = cramped();
    let (index, txn) = (db.index(), db.begin().with_isolation(RepeatableRead));
    for number in evens() {
        index.load(&txn, key(number)).unwrap();
        if number >= 1500 {
            index.store(&txn, key(number), "").unwrap();
        }
    }
    for number in evens() {
        assert_eq!(
            held(&index, &txn, key(number)),
            Some(if number < 1500 { Shared } else { Exclusive })
        );
    }
}

#[test]
fn it_goes_around_the_locks_of_others_without_waiting() {
    let db = cramped();
    let (index, other, txn) = (db.index(), impatient(&db), impatient(&db));
    index.store(&other, key(1101), "other").unwrap();
    index.lock(&other, key(1301), Shared).unwrap();
    index.count(&other, key(1501)..key(1502)).unwrap();
    evens().into_iter().for_each(|it| index.store(&txn, key(it), "large").unwrap());
    assert!(locks(&db) <= 2 * FEW_LOCKS);

    for number in [1101, 1301, 1501] {
        assert_eq!(index.lock_check(&txn, key(number)).unwrap(), None);
        assert_fails(index.store(&txn, key(number), ""), ErrorKind::LockTimeout, "");
        index.store(&other, key(number), "other").unwrap();
    }
    other.commit().unwrap();
    assert!(evens().into_iter().all(|it| held(&index, &txn, key(it)) == Some(Exclusive)));
    txn.commit().unwrap();
    assert_eq!(index.count(None, ..).unwrap(), 503);
}

#[test]
fn it_takes_no_key_from_under_a_waiter_and_frees_none_to_one() {
    let db = cramped();
    let (index, holder, txn) = (db.index(), db.begin(), impatient(&db));
    index.lock(&holder, key(1501), Exclusive).unwrap();
    index.store(&txn, key(1000), "large").unwrap();
    thread::scope(|scope| {
        let between = spawn_blocked(scope, &db, || index.store(None, key(1501), "").unwrap());
        let behind = spawn_blocked(scope, &db, || index.load(&db.begin(), key(1000)).unwrap());
        lock_evens(&index, &txn, Exclusive);
        drop(holder);
        between.join().unwrap();
        assert_eq!(waiters(&db), 1);
        txn.commit().unwrap();
        assert_eq!(behind.join().unwrap().unwrap(), "large");
    });
}

#[test]
fn an_index_with_few_locks_keeps_them_as_keys() {
    let db = cramped();
    let (heavy, light, txn) = (db.index(), db.open_index("light").unwrap(), db.begin());
    ["a", "z"].iter().for_each(|key| light.store(&txn, key, "").unwrap());
    lock_evens(&heavy, &txn, Exclusive);
    let modes = ["a", "m", "z"].map(|key| held(&light, &txn, key));
    assert_eq!(modes, [Some(Exclusive), None, Some(Exclusive)]);
    assert!(locks(&db) <= FEW_LOCKS);
}

#[test]
fn two_large_writers_of_alternate_keys_both_commit() {
    let db = cramped();
    let (index, txns) = (db.index(), [impatient(&db), impatient(&db)]);
    for number in 0..600 {
        index.store(&txns[number as usize % 2], key(number), key(number)).unwrap();
    }
    txns.into_iter().for_each(|txn| txn.commit().unwrap());
    assert!(
        contents(&index, None) == (0..600).map(|it| (key(it).into(), key(it).into())).collect()
    );
}

#[test]
fn undoing_a_scope_that_escalated_frees_no_earlier_lock() {
    let db = cramped();
    let (index, light) = (db.index(), db.open_index("light").unwrap());
    let txn = db.begin().with_isolation(UpgradableRead);
    index.store(&txn, key(1500), "kept").unwrap();
    light.store(&txn, "a", "kept").unwrap();
    let scope = txn.enter();
    evens().into_iter().for_each(|it| index.store(&scope, key(it), "undone").unwrap());
    light.store(&scope, "b", "undone").unwrap();
    scope.rollback().unwrap();
    assert_eq!(held(&index, &txn, key(1500)), Some(Exclusive));
    assert_eq!(["a", "b"].map(|key| held(&light, &txn, key)), [Some(Exclusive), None]);

    light.load(&txn, "c").unwrap();
    txn.unlock().unwrap();
    assert_eq!(held(&light, &txn, "c"), None);
    txn.commit().unwrap();
    assert_eq!(contents(&index, None), [(key(1500).into(), b"kept".into())].into());
}

/// A filter reads each key and unlocks those that it does not want.
#[test]
fn a_lock_that_was_just_acquired_can_be_unlocked_whenever_escalation_comes() {
    let db = cramped();
    let (index, txn) = (db.index(), db.begin());
    for number in (0..400).map(|it| 2 * it) {
        index.load(&txn, key(number)).unwrap();
        index.load(&txn, key(number + 1)).unwrap();
        txn.unlock().unwrap();
        assert_eq!(held(&index, &txn, key(number + 1)), None);
    }
    assert!(locks(&db) <= FEW_LOCKS);
}

#[test]
fn random_requests_never_leave_a_key_unprotected_or_two_holders_in_conflict() {
    const KEYS: usize = 60;
    for seed in 0..scaled(20, 1000) {
        let db = TestDb::with(seed, |config| config.transaction_memory(TINY_MEMORY));
        let (index, mut rng) = (db.index(), Rng::with_seed(seed));
        let mut parties = [(); 3].map(|()| (impatient(&db), [None; KEYS]));
        for _ in 0..300 {
            let ((txn, granted), at) = (&mut parties[rng.usize(..3)], rng.usize(..KEYS - 3));
            let (mode, bytes) = (MODES[rng.usize(..3)], [at as u8]);
            let (places, mode) = match rng.u8(..30) {
                0 => {
                    (*txn, *granted) = (impatient(&db), [None; KEYS]);
                    continue;
                }
                1..6 => {
                    (at..at + 3, index.count(&*txn, bytes..[bytes[0] + 3]).ok().map(|_| Upgradable))
                }
                _ => (
                    at..at + 1,
                    index.try_lock(txn, bytes, mode, Duration::ZERO).unwrap().map(|_| mode),
                ),
            };
            granted[places].iter_mut().for_each(|it| *it = mode.max(*it));
            for at in 0..KEYS {
                let mut modes = parties.each_ref().map(|(txn, granted)| {
                    let mode = index.lock_check(txn, [at as u8]).unwrap();
                    assert!(mode >= granted[at], "seed {seed}: key {at} lost its lock");
                    mode
                });
                modes.sort();
                let others_at_most = Some(Shared).filter(|_| modes[2] < Some(Exclusive));
                assert!(modes[1] <= others_at_most, "seed {seed}: key {at} has {modes:?}");
            }
        }
    }
}
