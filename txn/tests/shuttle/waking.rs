//! Whatever frees a lock wakes its waiters. The holder stays open until they are through, so its
//! end cannot make up for a wake-up that was lost.

use std::time::Duration;

use tamarack_txn::LockMode::{Exclusive, Shared, Upgradable};
use tamarack_txn::{Isolation, LockOutcome, View};

use crate::explore::{explore, one_of, together};
use crate::world::{World, all_with, contents};

#[test]
fn unlocking_wakes_waiters() {
    explore(|World { db, index, .. }| {
        let (holder, keeps_shared) = (db.begin(), one_of(&[true, false]));
        index.lock(&holder, "key", Upgradable).unwrap();
        let unlock = || match keeps_shared {
            true => holder.unlock_to_shared().unwrap(),
            false => holder.unlock().unwrap(),
        };
        let wait = || {
            let mode = if keeps_shared { Upgradable } else { one_of(&[Upgradable, Exclusive]) };
            assert_eq!(index.lock(&db.begin(), "key", mode).unwrap(), LockOutcome::Acquired);
        };
        together(&[&unlock, &wait, &wait]);
        assert_eq!(index.lock_check(&holder, "key").unwrap(), keeps_shared.then_some(Shared));
    });
}

#[test]
fn rolling_back_a_scope_wakes_waiters() {
    explore(|World { db, index, .. }| {
        let holder = db.begin().with_isolation(Isolation::UpgradableRead);
        index.lock(&holder, "upgraded", Shared).unwrap();
        let write_and_undo = || {
            let scope = holder.enter();
            index.store(&scope, "upgraded", [1]).unwrap();
            index.store(&scope, "new", [1]).unwrap();
            scope.rollback().unwrap();
        };
        let read = || assert!(!index.exists(&db.begin(), "upgraded").unwrap());
        let write = || index.store(None, "new", [2]).unwrap();
        together(&[&write_and_undo, &read, &write]);
        holder.commit().unwrap();
        assert_eq!(contents(index, None), all_with(&["new"], 2));
    });
}

#[test]
fn a_waiter_that_times_out_wakes_those_behind_it() {
    explore(|World { db, index, .. }| {
        let (holder, impatient) = (db.begin(), db.begin());
        index.lock(&holder, "key", Shared).unwrap();
        let give_up = || {
            let tried = index.try_lock(&impatient, "key", Exclusive, Duration::from_secs(1));
            assert_eq!(tried.unwrap(), None);
        };
        let share = || {
            assert_eq!(index.lock(&db.begin(), "key", Shared).unwrap(), LockOutcome::Acquired);
        };
        together(&[&give_up, &share, &share]);
    });
}
