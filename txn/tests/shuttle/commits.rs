//! Commits that no lock keeps apart: an unsafe write and the lock's holder, and any and closing.

use shuttle::thread::yield_now;
use tamarack_txn::{Durability, ErrorKind, Isolation, LockMode, View};

use crate::explore::{each, explore, one_of, together};
use crate::world::{Contents, Size, World, all_with, contents, get};

/// The check after the run compares the log's order with the one that became visible.
#[test]
fn an_unsafe_write_comes_before_or_after_the_holders_commit() {
    explore(|World { db, index, .. }| {
        index.store(None, "key", [0]).unwrap();
        let (before, holder) = (one_of(&[true, false]).then(|| db.begin_read()), db.begin());
        ["key", "other"].iter().for_each(|key| index.store(&holder, key, [1]).unwrap());
        let holder = std::sync::Mutex::new(Some(holder));
        let commit = || {
            let holder = holder.lock().unwrap().take().unwrap();
            (0..one_of(&[0, 10, 40])).for_each(|_| yield_now());
            holder.commit().unwrap();
        };
        let barge = |byte| {
            index.store(&db.begin().with_isolation(Isolation::Unsafe), "key", [byte]).unwrap();
        };
        let read = || {
            let snapshot = db.begin_read();
            let first = contents(index, &snapshot);
            yield_now();
            assert_eq!(contents(index, &snapshot), first);
            assert!(first["key"] != 1 || first.contains_key("other"), "part of a commit");
        };
        together(&[&commit, &|| barge(2), &|| barge(3), &read]);
        assert_ne!(get(index, None, "key").unwrap(), Some(0));
        assert_eq!(get(index, None, "other").unwrap(), Some(1));
        if let Some(before) = before {
            assert_eq!(contents(index, &before), all_with(&["key"], 0));
        }
    });
}

/// Each unsafe write switches the lanes, so the commit may have picked one that is out of date.
#[test]
fn a_commit_keeps_its_place_among_a_run_of_unsafe_writes() {
    explore(|World { db, index, .. }| {
        let holder = db.begin();
        index.store(&holder, "key", [1]).unwrap();
        let last_written = each([Some(holder), None], |holder| match holder {
            Some(holder) => holder.commit().map(|()| 1).unwrap(),
            None => {
                let txn = db.begin().with_isolation(Isolation::Unsafe);
                (2..=3).try_for_each(|byte| index.store(&txn, "key", [byte])).map(|()| 3).unwrap()
            }
        });
        assert!(last_written.contains(&get(index, None, "key").unwrap().unwrap()));
    });
}

#[test]
fn an_unsafe_write_does_not_wait_for_the_lock() {
    explore(|World { db, index, .. }| {
        let holder = db.begin();
        index.store(&holder, "key", [1]).unwrap();
        let barge = || {
            index.store(&db.begin().with_isolation(Isolation::Unsafe), "key", [2]).unwrap();
            assert_eq!(get(index, None, "key").unwrap(), Some(2));
        };
        together(&[&barge, &barge, &|| index.store(None, "other", [1]).unwrap()]);
        holder.commit().unwrap();
        assert_eq!(contents(index, None), all_with(&["key", "other"], 1));
    });
}

#[test]
fn closing_keeps_exactly_the_commits_that_it_let_succeed() {
    enum Part {
        Write([&'static str; 2]),
        Barge,
        Wait,
        Close,
    }
    explore(|world| {
        let (World { db, index, .. }, size) = (world, one_of(&Size::ALL));
        let holder = db.begin();
        index.lock(&holder, "held", LockMode::Exclusive).unwrap();
        let parts = [
            Part::Write(["a", "b"]),
            Part::Write(["c", "d"]),
            Part::Barge,
            Part::Wait,
            Part::Close,
        ];
        let outcomes = each(parts, |part| match part {
            Part::Write(keys) => {
                let txn = db.begin_with(one_of(&[Durability::Sync, Durability::NoFlush]));
                keys.iter().try_for_each(|key| size.put(index, &txn, key, 1))?;
                txn.commit().map(|()| all_with(&keys, 1))
            }
            Part::Barge => {
                let txn = db.begin().with_isolation(Isolation::Unsafe);
                index.store(&txn, "held", [1]).map(|()| all_with(&["held"], 1))
            }
            Part::Wait => Err(index.store(None, "held", [2]).unwrap_err()),
            Part::Close => {
                (0..one_of(&[0, 10, 30, 60])).for_each(|_| yield_now());
                db.close().unwrap();
                Ok(Contents::new())
            }
        });
        for error in outcomes.iter().filter_map(|outcome| outcome.as_ref().err()) {
            assert_eq!(error.kind(), ErrorKind::Closed, "{error}");
        }
        if let Some(recovered) = world.recovered() {
            assert_eq!(recovered, outcomes.into_iter().flatten().flatten().collect());
        }
    });
}
