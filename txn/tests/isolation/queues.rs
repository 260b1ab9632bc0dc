//! The order in which waiters are served.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_txn::LockMode::*;
use tamarack_txn::{ErrorKind, Isolation, View};

use crate::fixture::*;
use crate::support::*;

#[test]
fn later_readers_wait_behind_a_writer_and_then_go_together() {
    let db = patient();
    let (index, all_have_read) = (db.index(), Barrier::new(4));
    let begin_reader = || db.begin().with_isolation(Isolation::RepeatableRead);
    let first = begin_reader();
    index.load(&first, "key").unwrap();
    thread::scope(|scope| {
        spawn_blocked(scope, &db, || index.store(None, "key", "written").unwrap());
        let read = || {
            let txn = begin_reader();
            let value = index.load(&txn, "key");
            all_have_read.wait();
            assert_eq!(value.unwrap().unwrap(), "written");
        };
        for _ in 0..4 {
            spawn_blocked(scope, &db, read);
        }
        // Neither the holder nor users of other keys have to queue.
        assert!(index.load(&first, "key").unwrap().is_none());
        index.store(&impatient(&db), "other", "").unwrap();
        drop(first);
    });
}

#[test]
fn readers_that_will_not_wait_do_not_overtake_a_writer() {
    let db = patient();
    let (index, first) = (db.index(), db.begin());
    index.lock(&first, "key", Shared).unwrap();
    thread::scope(|scope| {
        spawn_blocked(scope, &db, || index.store(None, "key", "").unwrap());
        let outcomes = [Duration::from_nanos(1), Duration::ZERO]
            .map(|timeout| index.try_lock(&db.begin(), "key", Shared, timeout).unwrap());
        drop(first);
        assert_eq!(outcomes, [None, None]);
    });
}

#[test]
fn a_holder_that_will_not_wait_still_upgrades_past_those_who_wait_for_it() {
    let db = patient();
    let (index, holder) = (db.index(), impatient(&db));
    index.load(&holder, "key").unwrap();
    thread::scope(|scope| {
        let waiter = spawn_blocked(scope, &db, || index.load(&db.begin(), "key").unwrap());
        index.store(&holder, "key", "first").unwrap();
        assert_eq!(index.count(&holder, ..).unwrap(), 1);
        holder.commit().unwrap();
        assert_eq!(waiter.join().unwrap().unwrap(), "first");
    });
}

#[test]
fn later_writers_wait_behind_a_scan_or_a_clear() {
    for clears in [false, true] {
        let db = patient();
        let (index, first) = (db.index(), db.begin());
        index.store(&first, "a", "").unwrap();
        thread::scope(|scope| {
            spawn_blocked(scope, &db, || match clears {
                true => index.clear(None).unwrap(),
                false => assert_eq!(keys(index.scan(&db.begin()).rev().take(1)), ["a"]),
            });
            spawn_blocked(scope, &db, || index.store(None, "b", "").unwrap());
            first.commit().unwrap();
        });
        assert_eq!(keys(index.scan(None)), ["a", "b"][usize::from(clears)..]);
    }
}

#[test]
fn a_waiter_that_gives_up_lets_those_behind_it_through() {
    let db = TestDb::with(0, |config| config.lock_timeout(2 * PATIENCE));
    let (index, writer, reader) = (db.index(), db.begin(), db.begin());
    let victim = db.begin();
    index.lock(&writer, "key", Shared).unwrap();
    index.store(&victim, "other", "").unwrap();
    thread::scope(|scope| {
        let refused = spawn_blocked(scope, &db, || index.lock(&victim, "key", Exclusive));
        let behind = spawn_blocked(scope, &db, || index.lock(&reader, "key", Shared).unwrap());
        // A deadlock makes it give up at a known moment, and it keeps its locks.
        let closer = scope.spawn(|| index.store(&writer, "other", ""));
        assert_fails(refused.join().unwrap(), ErrorKind::Deadlock, "");
        wait_until(|| behind.is_finished());
        db.close().unwrap();
        assert_fails(closer.join().unwrap(), ErrorKind::Closed, "");
    });
}

#[test]
fn hundreds_of_waiters_on_one_key_are_served_in_order() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::MAX));
    let (index, holder, served) = (db.index(), db.begin(), Mutex::new(Vec::new()));
    let crowd = scaled(200, 1000);
    // Readers that are next to each other share a turn.
    let request = |place: usize| match place % 5 {
        0..3 => (Shared, place - place % 5),
        _ => (Exclusive, place),
    };
    index.lock(&holder, "key", Exclusive).unwrap();
    thread::scope(|scope| {
        for (mode, turn) in (0..crowd).map(request) {
            let (txn, index, served) = (db.begin(), &index, &served);
            spawn_blocked(scope, &db, move || {
                index.lock(&txn, "key", mode).unwrap();
                served.lock().push(turn);
            });
        }
        drop(holder);
    });
    assert_eq!(served.into_inner(), (0..crowd).map(|place| request(place).1).collect::<Vec<_>>());
}

#[test]
fn a_waiter_learns_that_its_index_was_deleted() {
    let db = patient();
    let (index, holder) = (db.index(), db.begin());
    index.store(&holder, "a", "").unwrap();
    thread::scope(|scope| {
        spawn_blocked(scope, &db, || db.delete_index(&index).unwrap());
        let writer = spawn_blocked(scope, &db, || index.store(None, "b", "").unwrap_err());
        let scanner = spawn_blocked(scope, &db, || index.count(&db.begin(), "c"..).unwrap_err());
        holder.commit().unwrap();
        for error in [writer, scanner].map(|thread| thread.join().unwrap()) {
            assert!(!error.is_retryable() && error.to_string().contains("deleted"), "{error}");
        }
    });
}
