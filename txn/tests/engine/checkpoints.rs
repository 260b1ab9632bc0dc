//! Checkpoints beside commits.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tamarack_base::sim::{CallKind, SimClock, SimDisk};
use tamarack_txn::{Database, Durability, internal};

use crate::fixture::*;

fn finish_checkpoint(db: &Database) {
    while internal::checkpoint_step(db).unwrap() {}
}

#[test]
fn writers_and_readers_go_on_while_a_checkpoint_waits_for_the_disk() {
    for kind in [CallKind::Write, CallKind::Sync] {
        let mut db = TestDb::with(0, |config| config.cache_size(1 << 20));
        let index = db.index();
        fill(&db, &index, 500, 1);
        let model = thread::scope(|scope| {
            let pause = Pause::at(&db.disk, move |call| is_data(call) && call.kind == kind);
            scope.spawn(|| db.checkpoint().unwrap());
            pause.wait();
            let model = fill(&db, &index, 1000, 2);
            assert!(contents(&index, None) == model);
            model
        });
        db.crash(SimDisk::power_cut);
        assert!(contents(&db.index(), None) == model);
    }
}

#[test]
fn lazy_commits_go_on_while_a_durable_one_waits_for_the_disk() {
    let db = TestDb::with(0, |config| config.checkpoint_size_threshold(64 << 20));
    let index = db.index();
    thread::scope(|scope| {
        let pause = Pause::at(&db.disk, |call| is_log(call) && call.kind == CallKind::Sync);
        scope.spawn(|| index.store(None, "durable", "1").unwrap());
        pause.wait();
        db.transact_with(Durability::NoSync, |txn| index.store(txn, "lazy", "2")).unwrap();
        assert_eq!(keys(index.scan(None)), ["lazy"]);
    });
    assert_eq!(keys(index.scan(None)), ["durable", "lazy"]);
}

#[test]
fn a_commit_that_the_cut_overtakes_is_replayed_and_finished_ones_are_not() {
    let mut db = TestDb::with(0, |config| config.checkpoint_size_threshold(64 << 20));
    let index = db.index();
    thread::scope(|scope| {
        let pause = Pause::at(&db.disk, |call| is_log(call) && call.kind == CallKind::Sync);
        scope.spawn(|| index.store(None, "overtaken", "1").unwrap());
        pause.wait();
        db.transact_with(Durability::NoFlush, |txn| index.store(txn, "key", "logged")).unwrap();
        db.transact_with(Durability::NoRedo, |txn| index.store(txn, "key", "unlogged")).unwrap();
        assert!(internal::checkpoint_step(&db).unwrap());
    });
    finish_checkpoint(&db);
    db.crash(SimDisk::power_cut);
    assert_eq!(db.index().load(None, "overtaken").unwrap().unwrap(), "1");
    assert_eq!(db.index().load(None, "key").unwrap().unwrap(), "unlogged");
}

#[test]
fn a_commit_that_is_half_in_a_checkpoint_is_completed_by_recovery() {
    let mut db = TestDb::new();
    let (index, txn) = (db.index(), db.begin_with(Durability::NoFlush));
    // Too few to spill, which would add pages of its own.
    (0..2500_u32).for_each(|key| index.store(&txn, key.to_be_bytes(), [1; 100]).unwrap());
    let mut writes = 0;
    db.disk.fail_when(move |call| {
        is_data(call) && call.kind == CallKind::Write && {
            writes += 1;
            writes == 100
        }
    });
    txn.commit().unwrap();
    finish_checkpoint(&db);
    assert!(db.stats().unwrap().used_pages < 300, "the commit was wholly applied");
    db.crash(SimDisk::power_cut);
    assert_eq!(db.index().scan(None).count(), 2500);
}

#[test]
fn a_checkpoint_is_due_after_enough_log_or_enough_time() {
    let clock = Arc::new(SimClock::new());
    let disk = SimDisk::new(0);
    let db =
        Database::open(internal::simulated(small(&disk), Arc::new(disk.clone()), clock.clone()))
            .unwrap();
    let index = db.open_index("test").unwrap();
    let checkpoints_made = || {
        let before = db.stats().unwrap().checkpoints;
        internal::maintain(&db).unwrap();
        db.stats().unwrap().checkpoints - before
    };
    assert_eq!(checkpoints_made(), 0);
    clock.advance(Duration::from_secs(60));
    assert_eq!(checkpoints_made(), 1);
    fill(&db, &index, 400, 1);
    assert_eq!(checkpoints_made(), 1);
    clock.advance(Duration::from_secs(60));
    assert_eq!(checkpoints_made(), 0, "nothing has changed");
    assert_sound(&db);
}

#[test]
fn an_idle_database_makes_its_lazy_commits_durable() {
    for seed in 0..8 {
        let mut db = TestDb::with(seed, |config| config.durability(Durability::NoFlush));
        db.index().store(None, "key", "1").unwrap();
        (0..2).for_each(|_| internal::maintain(&db).unwrap());
        db.crash(SimDisk::power_cut);
        assert!(db.index().exists(None, "key").unwrap());
    }
}
