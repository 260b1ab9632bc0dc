//! Cycles of waiting transactions.

use std::thread;
use std::time::Duration;

use tamarack_txn::LockMode::*;
use tamarack_txn::{ErrorKind, Index, Result, Transaction, View};

use crate::fixture::*;
use crate::support::*;

/// How a member of a ring holds its place, and how the one before it asks for that place.
#[derive(Clone, Copy, Debug)]
enum Claim {
    Key,
    Range,
}

impl Claim {
    fn make(self, index: &Index, txn: &Transaction, place: usize) -> Result<()> {
        match self {
            Self::Key => index.store(txn, format!("{place}m"), ""),
            Self::Range => index.count(txn, format!("{place}a")..format!("{place}z")).map(drop),
        }
    }

    fn describe(self, place: usize) -> String {
        match self {
            Self::Key => format!("an exclusive lock on key \"{place}m\""),
            Self::Range => format!("an upgradable lock on keys \"{place}a\"..\"{place}z\""),
        }
    }
}

/// Each member holds a place and asks for the next one's. `closer` is the last to ask.
fn run_ring(members: usize, closer: usize, holds: Claim, asks: Claim) {
    let db = patient();
    let indexes = ["even", "odd"].map(|name| db.open_index(name).unwrap());
    let mut txns: Vec<(usize, Transaction)> = (0..members).map(|it| (it, db.begin())).collect();
    let ids: Vec<u64> = txns.iter().map(|(_, txn)| txn.id()).collect();
    for (place, txn) in &txns {
        txn.set_label(format!("member {place}"));
        holds.make(&indexes[place % 2], txn, *place).unwrap();
    }
    let ask = |(place, txn): (usize, Transaction)| {
        let next = (place + 1) % members;
        asks.make(&indexes[next % 2], &txn, next).map_err(|error| (place, error))
    };
    let refusals: Vec<_> = thread::scope(|scope| {
        let last = txns.remove(closer);
        let spawn = |member| spawn_blocked(scope, &db, move || ask(member));
        let mut threads: Vec<_> = txns.into_iter().map(spawn).collect();
        threads.push(scope.spawn(move || ask(last)));
        threads.into_iter().filter_map(|thread| thread.join().unwrap().err()).collect()
    });

    let [(victim, error)] = &refusals[..] else { panic!("{holds:?}, {asks:?}: {refusals:?}") };
    assert_eq!(
        (*victim, error.kind(), error.is_retryable()),
        (members - 1, ErrorKind::Deadlock, true)
    );
    let name = |place: usize| format!("transaction {} (\"member {place}\")", ids[place]);
    for (place, next) in (0..members).map(|place| (place, (place + 1) % members)) {
        let (lock, index) = (asks.describe(next), ["even", "odd"][next % 2]);
        let edge =
            format!("{} wants {lock} of index {index:?}, held by {}", name(place), name(next));
        assert!(error.to_string().contains(&edge), "{error}\nlacks: {edge}");
    }
    assert!(error.to_string().contains(&format!("roll back transaction {}", ids[*victim])));
}

#[test]
fn a_ring_over_keys_or_ranges_refuses_its_youngest_and_names_every_link() {
    for members in [2, 3, 10] {
        for closer in [0, members / 2, members - 1] {
            for holds in [Claim::Key, Claim::Range] {
                run_ring(members, closer, holds, Claim::Key);
                run_ring(members, closer, holds, Claim::Range);
            }
        }
    }
}

#[test]
fn of_many_readers_that_go_on_to_write_the_oldest_wins() {
    let db = patient();
    let (index, readers) = (db.index(), [(); 20].map(|()| db.begin()));
    for txn in &readers {
        index.lock(txn, "key", Shared).unwrap();
    }
    let outcomes = thread::scope(|scope| {
        let write = |txn: Transaction| index.store(&txn, "key", "").map_err(|error| error.kind());
        readers.map(|txn| scope.spawn(move || write(txn))).map(|thread| thread.join().unwrap())
    });
    assert_eq!(outcomes[0], Ok(()));
    assert_eq!(outcomes[1..], [Err(ErrorKind::Deadlock); 19]);
}

#[test]
fn one_wait_that_closes_several_cycles_breaks_them_all() {
    let db = patient();
    let (index, oldest) = (db.index(), db.begin());
    index.store(&oldest, "hub", "").unwrap();
    thread::scope(|scope| {
        let spokes = [(); 3].map(|()| {
            let (txn, index) = (db.begin(), &index);
            index.lock(&txn, "rim", Shared).unwrap();
            spawn_blocked(scope, &db, move || index.lock(&txn, "hub", Shared))
        });
        index.store(&oldest, "rim", "").unwrap();
        for spoke in spokes {
            assert_fails(spoke.join().unwrap(), ErrorKind::Deadlock, "\"rim\"");
        }
    });
}

#[test]
fn a_younger_transaction_that_only_waits_for_the_cycle_is_spared() {
    let db = patient();
    let (index, older, younger) = (db.index(), db.begin(), db.begin());
    index.store(&older, "a", "").unwrap();
    index.store(&younger, "b", "").unwrap();
    thread::scope(|scope| {
        let index = &index;
        let bystander = spawn_blocked(scope, &db, || index.store(None, "b", "bystander"));
        let survivor = spawn_blocked(scope, &db, move || index.store(&older, "b", ""));
        // `try_lock` reports a deadlock as an error too, and the victim keeps its locks.
        assert_fails(index.try_lock(&younger, "a", Shared, PATIENCE), ErrorKind::Deadlock, "");
        assert_eq!(index.try_lock(&younger, "a", Shared, Duration::ZERO).unwrap(), None);
        assert_eq!(waiters(&db), 2);
        younger.commit().unwrap();
        bystander.join().unwrap().and(survivor.join().unwrap()).unwrap();
    });
}

#[test]
fn a_cycle_that_only_the_order_of_the_queue_makes_refuses_nobody() {
    let db = patient();
    let (index, reader, late) = (db.index(), db.begin(), db.begin());
    index.lock(&reader, "a", Shared).unwrap();
    index.store(&late, "b", "").unwrap();
    thread::scope(|scope| {
        let index = &index;
        spawn_blocked(scope, &db, || index.store(None, "a", "").unwrap());
        spawn_blocked(scope, &db, move || index.lock(&late, "a", Shared).unwrap());
        index.store(&reader, "b", "").unwrap();
        drop(reader);
    });
}

#[test]
fn two_writers_that_each_clear_the_index_meet_in_a_deadlock() {
    let db = patient();
    let (index, older, younger) = (db.index(), db.begin(), db.begin());
    index.store(&older, "a", "").unwrap();
    index.store(&younger, "b", "").unwrap();
    thread::scope(|scope| {
        let index = &index;
        let victim = spawn_blocked(scope, &db, move || index.clear(&younger));
        index.clear(&older).unwrap();
        assert_fails(victim.join().unwrap(), ErrorKind::Deadlock, "on every key of index \"test\"");
    });
}

#[test]
fn a_transaction_that_runs_again_keeps_its_age_and_beats_a_newer_one() {
    let db = patient();
    let (index, mut next_rival, mut attempts) = (db.index(), db.begin(), 0);
    thread::scope(|scope| {
        let (index, mut rivals) = (&index, Vec::new());
        db.transact(|txn| {
            attempts += 1;
            assert!(attempts <= 2, "it lost to a newer transaction");
            // The second rival begins after the first attempt does, and before the second.
            let rival = std::mem::replace(&mut next_rival, db.begin());
            let (mine, theirs) = ([attempts, 0], [attempts, 1]);
            index.store(txn, mine, "")?;
            index.store(&rival, theirs, "")?;
            wait_until(|| waiters(&db) == 0);
            rivals.push(spawn_blocked(scope, &db, move || index.store(&rival, mine, "").is_ok()));
            index.store(txn, theirs, "")
        })
        .unwrap();
        let rivals_won: Vec<bool> = rivals.into_iter().map(|it| it.join().unwrap()).collect();
        assert_eq!(rivals_won, [true, false]);
    });
}
