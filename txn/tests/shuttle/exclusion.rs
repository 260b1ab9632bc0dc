//! Locks that clash are never held together, and others are.

use std::sync::Mutex;
use std::time::Duration;

use shuttle::sync::Barrier;
use shuttle::thread::yield_now;
use tamarack_txn::LockMode::{self, Exclusive, Shared, Upgradable};
use tamarack_txn::{ErrorKind, Index, Isolation, Result, Transaction, View};

use crate::explore::{each, explore, explore_with, one_of, together};
use crate::world::{World, all_with, contents, get};

/// Who has been told that it holds one key. Shuttle does not see this mutex, so it adds no order.
#[derive(Default)]
struct Holders(Mutex<Vec<(u64, LockMode)>>);

impl Holders {
    /// Notes a lock, and lets the others run into it.
    fn add(&self, txn: &Transaction, mode: LockMode) {
        let mut holders = self.0.lock().unwrap();
        for &(other, held) in holders.iter().filter(|(other, _)| *other != txn.id()) {
            let may_share =
                matches!((held, mode), (Shared, Shared | Upgradable) | (Upgradable, Shared));
            assert!(may_share, "{} got {mode} while {other} has {held}", txn.id());
        }
        holders.push((txn.id(), mode));
        drop(holders);
        (0..one_of(&[1, 30, 300])).for_each(|_| yield_now());
    }

    fn commit(&self, txn: Transaction) {
        self.0.lock().unwrap().retain(|(holder, _)| *holder != txn.id());
        txn.commit().unwrap();
    }
}

fn increment(index: &Index, txn: &Transaction, key: &str) -> Result<()> {
    index.store(txn, key, [get(index, txn, key)?.unwrap_or(0) + 1])
}

#[test]
fn no_update_is_lost() {
    use Isolation::{RepeatableRead, Serializable, UpgradableRead};
    explore(|World { db, index, .. }| {
        each(0..3, |_| {
            let isolation = one_of(&[Serializable, UpgradableRead, RepeatableRead]);
            db.transact(|txn| {
                txn.set_isolation(isolation);
                increment(index, txn, "count")
            })
            .unwrap();
        });
        assert_eq!(get(index, None, "count").unwrap(), Some(3));
    });
}

#[test]
fn modes_exclude_each_other_through_upgrades() {
    const PLANS: [&[LockMode]; 6] = [
        &[Shared],
        &[Upgradable],
        &[Exclusive],
        &[Upgradable, Exclusive],
        &[Shared, Exclusive],
        &[Shared, Upgradable, Exclusive],
    ];
    explore(|World { db, index, .. }| {
        let (holders, plans) = (Holders::default(), [(); 3].map(|()| one_of(&PLANS)));
        let can_deadlock = plans.iter().any(|plan| matches!(plan, [Shared, _, ..]));
        let finished = each(plans, |plan| {
            let txn = db.begin();
            let outcome = plan.iter().try_for_each(|&mode| {
                index.lock(&txn, "key", mode).map(|_| holders.add(&txn, mode))
            });
            holders.commit(txn);
            outcome.inspect_err(|error| {
                assert!(can_deadlock && error.kind() == ErrorKind::Deadlock, "{error}");
            })
        });
        assert!(finished.iter().any(Result::is_ok));
    });
}

#[test]
fn readers_share_a_key_and_an_upgrade_waits_for_them() {
    explore(|World { db, index, .. }| {
        let (holders, all_hold) = (Holders::default(), Barrier::new(3));
        each([Shared, Upgradable, Shared], |mode| {
            let txn = db.begin();
            index.lock(&txn, "key", mode).unwrap();
            holders.add(&txn, mode);
            all_hold.wait();
            if mode == Upgradable {
                index.lock(&txn, "key", Exclusive).unwrap();
                holders.add(&txn, Exclusive);
            }
            holders.commit(txn);
        });
    });
}

/// The key lock tries its shard alone, while the range goes through the queue.
#[test]
fn a_range_and_a_key_inside_it_exclude_each_other() {
    explore(|World { db, index, .. }| {
        let holders = Holders::default();
        let scan = || {
            let txn = db.begin();
            assert_eq!(index.count(&txn, "a".."z").unwrap(), 0);
            holders.add(&txn, Upgradable);
            holders.commit(txn);
        };
        let lock = || {
            for _ in 0..2 {
                let (txn, mode) = (db.begin(), one_of(&[Shared, Upgradable, Exclusive]));
                index.lock(&txn, "m", mode).unwrap();
                holders.add(&txn, mode);
                holders.commit(txn);
            }
        };
        together(&[&scan, &lock, &lock]);
    });
}

#[test]
fn scans_see_no_phantoms() {
    explore(|World { db, index, .. }| {
        // Each stores how many came before it, so in any serial order the values differ.
        each(["b", "m", "x"], |key| {
            db.transact(|txn| index.store(txn, key, [index.count(txn, "a".."z")? as u8])).unwrap();
        });
        let mut counts: Vec<u8> = contents(index, None).into_values().collect();
        counts.sort_unstable();
        assert_eq!(counts, [0, 1, 2]);
    });
}

#[test]
fn escalation_takes_no_key_that_another_holds() {
    const KEYS: [&str; 8] = ["b", "d", "f", "h", "j", "l", "n", "p"];
    explore_with(
        |config| config.transaction_memory(700),
        |World { db, index, .. }| {
            let in_a_gap = Holders::default();
            let many = || {
                let txn = db.begin();
                KEYS.iter().for_each(|key| increment(index, &txn, key).unwrap());
                let has = |key| index.lock_check(&txn, key).unwrap();
                assert!(["c", "g", "i"].map(has).contains(&Some(Exclusive)), "no escalation");
                if let Some(mode) = has("e") {
                    in_a_gap.add(&txn, mode);
                }
                in_a_gap.commit(txn);
            };
            let between = || {
                for _ in 0..2 {
                    let txn = db.begin();
                    increment(index, &txn, "e").unwrap();
                    in_a_gap.add(&txn, Exclusive);
                    in_a_gap.commit(txn);
                }
            };
            let same_key = || db.transact(|txn| increment(index, txn, "b")).unwrap();
            together(&[&many, &between, &same_key]);
            let mut expected = all_with(&KEYS, 1);
            expected.extend([("b".into(), 2), ("e".into(), 2)]);
            assert_eq!(contents(index, None), expected);
        },
    );
}

/// Nobody waits here, so the other locker is on the fast path until escalation ends that.
#[test]
fn escalation_misses_no_lock_that_is_granted_meanwhile() {
    explore_with(
        |config| config.transaction_memory(300),
        |World { db, index, .. }| {
            let (many, other) = (db.begin(), db.begin());
            let lock = |key| index.lock(&many, key, Exclusive).map(drop).unwrap();
            ["b", "y"].into_iter().for_each(lock);
            let try_gap = || {
                index.try_lock(&other, "m", Exclusive, Duration::ZERO).unwrap();
            };
            together(&[&|| lock("z"), &try_gap]);
            let holds_gap =
                [&many, &other].map(|txn| index.lock_check(txn, "m").unwrap().is_some());
            assert!(holds_gap[0] != holds_gap[1], "{holds_gap:?}");
        },
    );
}
