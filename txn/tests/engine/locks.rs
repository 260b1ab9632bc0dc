//! Who waits for whom.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use tamarack_txn::{Error, ErrorKind, Transaction};

use crate::fixture::*;

fn patient() -> TestDb {
    TestDb::with(0, |config| config.lock_timeout(Duration::MAX))
}

fn impatient(db: &TestDb) -> Transaction {
    let txn = db.begin();
    txn.set_lock_timeout(Duration::ZERO);
    txn
}

fn await_waiters(db: &TestDb, count: u64) {
    wait_until(|| db.stats().unwrap().lock_waiters == count);
}

#[test]
fn a_locked_key_holds_up_only_those_who_lock_it() {
    let db = TestDb::new();
    let (index, holder, other) = (db.index(), db.begin(), impatient(&db));
    index.store(None, "apple", "old").unwrap();
    index.store(&holder, "apple", "new").unwrap();

    let error = index.load(&other, "apple").unwrap_err();
    assert!(error.kind() == ErrorKind::LockTimeout && error.is_retryable());
    let expected = format!("key \"apple\" of index \"test\", behind transaction {}", holder.id());
    assert!(error.to_string().contains(&expected), "{error}");
    assert_eq!(index.load(None, "apple").unwrap().unwrap(), "old");
    assert_eq!(index.load(&db.begin_read(), "apple").unwrap().unwrap(), "old");
    index.store(&other, "pear", "1").unwrap();
    db.open_index("other").unwrap().store(&other, "apple", "1").unwrap();

    holder.rollback().unwrap();
    assert_eq!(index.load(&other, "apple").unwrap().unwrap(), "old");
    other.commit().unwrap();
}

#[test]
fn a_scan_locks_what_it_passed_even_where_nothing_was() {
    let db = TestDb::new();
    let index = db.index();
    ["b", "d", "f", "h"].iter().for_each(|key| index.store(None, key, "").unwrap());
    let scanner = db.begin();
    assert_eq!(keys(index.scan(&scanner).take(1)), ["b"]);
    assert_eq!(keys(index.range(&scanner, .."g").rev().take(1)), ["f"]);
    assert!(keys(index.prefix(&scanner, "x")).is_empty());
    let is_locked = |key: &&str| index.store(&impatient(&db), key, "").is_err();
    let locked: Vec<&str> = ["a", "b", "c", "d", "f", "ff", "g", "w", "x", "xy", "y"]
        .into_iter()
        .filter(is_locked)
        .collect();
    assert_eq!(locked, ["a", "b", "f", "ff", "x", "xy"]);
}

#[test]
fn a_scan_waits_for_an_uncommitted_insert_and_then_sees_it() {
    let db = patient();
    let (index, writer) = (db.index(), db.begin());
    index.store(&writer, "new", "").unwrap();
    thread::scope(|scope| {
        let scanner = scope.spawn(|| keys(index.scan(&db.begin())));
        await_waiters(&db, 1);
        writer.commit().unwrap();
        assert_eq!(scanner.join().unwrap(), ["new"]);
    });
}

#[test]
fn waiters_are_served_in_order_and_the_holder_upgrades_past_them() {
    let db = patient();
    let (index, holder) = (db.index(), db.begin());
    index.load(&holder, "line").unwrap();
    thread::scope(|scope| {
        for turn in 1..=5 {
            let (db, index) = (&db, &index);
            scope.spawn(move || {
                let txn = db.begin();
                let line = index.load(&txn, "line").unwrap().unwrap();
                index.store(&txn, "line", [&line[..], &[turn]].concat()).unwrap();
                txn.commit().unwrap();
            });
            await_waiters(db, turn.into());
        }
        index.store(&holder, "line", [0]).unwrap();
        holder.commit().unwrap();
    });
    assert_eq!(index.load(None, "line").unwrap().unwrap(), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_cycle_of_any_length_fails_its_youngest_member_alone() {
    for length in 2..=5_u8 {
        let db = patient();
        let (index, all_hold_one) = (db.index(), Barrier::new(length.into()));
        let outcomes: Vec<Result<(), Error>> = thread::scope(|scope| {
            let spawn = |member: u8| {
                let (txn, index, all_hold_one) = (db.begin(), &index, &all_hold_one);
                scope.spawn(move || {
                    index.store(&txn, [b'a' + member], "")?;
                    all_hold_one.wait();
                    index.store(&txn, [b'a' + (member + 1) % length], "")?;
                    txn.commit()
                })
            };
            (0..length)
                .map(spawn)
                .collect::<Vec<_>>()
                .into_iter()
                .map(|it| it.join().unwrap())
                .collect()
        });
        let (youngest, others) = outcomes.split_last().unwrap();
        assert!(others.iter().all(Result::is_ok), "{outcomes:?}");
        let error = youngest.as_ref().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Deadlock);
        assert!(
            (0..length).all(|it| error
                .to_string()
                .contains(&format!("key \"{}\"", char::from(b'a' + it))))
        );
    }
}

#[test]
fn closing_ends_a_wait() {
    let db = patient();
    let (index, holder) = (db.index(), db.begin());
    index.store(&holder, "key", "").unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| index.store(None, "key", ""));
        await_waiters(&db, 1);
        db.close().unwrap();
        assert_eq!(waiter.join().unwrap().unwrap_err().kind(), ErrorKind::Closed);
    });
}

#[test]
fn transact_runs_again_after_a_lock_failure_only() {
    #[derive(Debug, PartialEq)]
    enum Shop {
        SoldOut,
        Database(ErrorKind),
    }
    impl From<Error> for Shop {
        fn from(error: Error) -> Self {
            Self::Database(error.kind())
        }
    }

    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let (index, mut holder, mut attempts) = (db.index(), Some(db.begin()), 0);
    index.store(holder.as_ref(), "key", "").unwrap();
    let outcome: Result<(), Shop> = db.try_transact(|txn| {
        attempts += 1;
        holder.take_if(|_| attempts == 3);
        index.store(txn, "key", "")?;
        Err(Shop::SoldOut)
    });
    assert_eq!((outcome, attempts), (Err(Shop::SoldOut), 3));
    assert!(!index.exists(None, "key").unwrap());
}

#[test]
fn transact_gives_up_at_its_time_out() {
    let db =
        TestDb::with(0, |config| config.lock_timeout(Duration::ZERO).retry_timeout(Duration::ZERO));
    let index = db.index();
    let blocks_itself =
        db.transact(|txn| index.store(txn, "key", "").and_then(|()| index.store(None, "key", "")));
    assert_eq!(blocks_itself.unwrap_err().kind(), ErrorKind::LockTimeout);
}
