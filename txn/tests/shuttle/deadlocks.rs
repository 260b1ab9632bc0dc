//! Every cycle is found and costs one transaction, and nothing else is called a deadlock.

use shuttle::sync::Barrier;
use tamarack_txn::LockMode::{Exclusive, Shared};
use tamarack_txn::{ErrorKind, Result, View};

use crate::explore::{each, explore, one_of};
use crate::world::{World, contents, get};

/// The outcomes are those of the oldest transaction first.
fn assert_only_the_youngest_lost(outcomes: &[Result<()>]) {
    let (youngest, others) = outcomes.split_last().unwrap();
    assert!(others.iter().all(Result::is_ok), "{outcomes:?}");
    assert_eq!(youngest.as_ref().unwrap_err().kind(), ErrorKind::Deadlock);
}

#[test]
fn a_ring_of_keys_and_ranges_has_one_victim() {
    explore(|World { db, index, .. }| {
        let (size, second) = (one_of(&[2_u8, 3, 4]), db.open_index("second").unwrap());
        let places: Vec<_> = (0..size).map(|_| one_of(&[index, &second])).collect();
        let all_hold = Barrier::new(size.into());
        let outcomes = each((0..size).map(|member| (member, db.begin())), |(member, txn)| {
            let take = |place: u8| {
                let (index, key) = (places[usize::from(place)], [b'a' + place]);
                match one_of(&[true, false]) {
                    true => index.count(&txn, key..[key[0] + 1]).map(drop),
                    false => index.store(&txn, key, [member]),
                }
            };
            take(member).unwrap();
            all_hold.wait();
            take((member + 1) % size)?;
            txn.commit()
        });
        assert_only_the_youngest_lost(&outcomes);
    });
}

#[test]
fn of_two_readers_that_upgrade_one_loses() {
    explore(|World { db, index, .. }| {
        let both_hold = Barrier::new(2);
        let outcomes = each([db.begin(), db.begin()], |txn| {
            index.lock(&txn, "key", Shared).unwrap();
            both_hold.wait();
            index.store(&txn, "key", [1])?;
            txn.commit()
        });
        assert_only_the_youngest_lost(&outcomes);
    });
}

/// The third may queue behind the second, who waits for the first, who waits for the third.
#[test]
fn a_cycle_through_a_place_in_the_queue_has_no_victim() {
    explore(|World { db, index, .. }| {
        let plans = [
            (Some(("a", Shared)), ("b", Exclusive)),
            (None, ("a", Exclusive)),
            (Some(("b", Exclusive)), ("a", Shared)),
        ];
        let all_hold = Barrier::new(plans.len());
        each(plans, |(held, (key, mode))| {
            let txn = db.begin();
            if let Some((key, mode)) = held {
                index.lock(&txn, key, mode).unwrap();
            }
            all_hold.wait();
            index.lock(&txn, key, mode).unwrap();
        });
    });
}

#[test]
fn transactions_that_lock_in_any_order_all_commit_in_the_end() {
    const ORDERS: [[&str; 2]; 5] = [["a", "b"], ["b", "a"], ["b", "c"], ["c", "a"], ["a", "c"]];
    explore(|World { db, index, .. }| {
        each(0..3, |_| {
            let (keys, first_mode) = (one_of(&ORDERS), one_of(&[Shared, Exclusive]));
            db.transact(|txn| {
                keys.iter().try_for_each(|key| index.lock(txn, key, first_mode).map(drop))?;
                keys.iter().try_for_each(|key| {
                    let count = get(index, txn, key)?.unwrap_or(0);
                    index.store(txn, key, [count + 1])
                })
            })
            .unwrap();
        });
        assert_eq!(contents(index, None).values().sum::<u8>(), 6);
    });
}
