//! A full disk or a power cut at each step of a member's work.

use std::thread;

use tamarack_base::sim::CallKind;
use tamarack_txn::{Database, Result};

use crate::fixture::*;

/// Adds a row and counts it, in one commit.
fn add(db: &Database) -> Result<u32> {
    let index = db.open_index("stock")?;
    db.transact(|txn| {
        let count = index
            .load(txn, "count")?
            .map_or(0, |it| u32::from_be_bytes(it[..].try_into().unwrap()))
            + 1;
        index
            .store(txn, count.to_be_bytes(), [1; 3000])
            .and(index.store(txn, "count", count.to_be_bytes()))
            .map(|()| count)
    })
}

/// Four writers, and checkpoints that delete log, until the first error. Returns the highest count that was acknowledged.
fn work(db: &Database, each: usize) -> u32 {
    let write = || {
        let mut acknowledged = 0;
        _ = (0..each).try_for_each(|step| {
            acknowledged = add(db)?;
            if step % 3 == 0 { db.checkpoint() } else { Ok(()) }
        });
        acknowledged
    };
    thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(write)).map(|it| it.join().unwrap()).into_iter().max().unwrap()
    })
}

fn assert_whole(group: &Group, acknowledged: u32) {
    let db = group.db(group.leader());
    let count = add(&db).unwrap();
    assert!(
        count > acknowledged && stock(&db).scan(None).count() as u32 == count + 1,
        "{count} of {acknowledged}"
    );
    group.assert_equal();
}

/// Every one in the soak, and else about so many.
fn some_of(count: u64, about: u64) -> impl Iterator<Item = u64> {
    (0..count).step_by(if std::env::var_os("TAMARACK_SOAK").is_some() {
        1
    } else {
        count.div_ceil(about) as usize
    })
}

fn quiet(seed: u64, count: usize) -> Group {
    Group::with(seed, count, |_, config| config.checkpoint_rate(None).feed_history(0))
}

#[test]
fn a_lone_member_starts_again_after_a_power_cut_at_any_call() {
    let run = |seed: u64, halt_at: u64| {
        let group = quiet(seed, 0);
        group.disks[0].halt_at(halt_at);
        let acknowledged = group.open(0, group.member(0)).map_or(0, |db| work(&db, 6));
        let calls = group.disks[0].calls();
        group.cut_power(&[0]);
        group.start(0);
        assert_whole(&group, acknowledged);
        calls
    };
    some_of(run(0, u64::MAX), 60).for_each(|call| _ = run(call, call));
}

#[test]
fn a_lone_member_starts_again_after_its_disk_was_full_at_any_size() {
    for room in some_of(400, 30) {
        let group = quiet(room, 1);
        group.disks[0].hide_capacity(room % 4 < 3);
        group.disks[0].set_capacity(Some(group.disks[0].used_bytes() + room * 1024));
        let acknowledged = work(&group.db(0), 30);
        assert!(acknowledged < 120);
        _ = group.stop(0);
        group.disks[0].set_capacity(None);
        group.start(0);
        assert_whole(&group, acknowledged);
    }
}

#[test]
fn checkpoints_that_fail_delete_no_log_that_a_restart_needs() {
    for seed in 0..6 {
        let group = quiet(seed, 1);
        let db = group.db(0);
        work(&db, 4);
        group.disks[0].fail_when(|call| {
            call.kind == CallKind::Write && call.path.extension().is_some_and(|it| it == "db")
        });
        let mut acknowledged = 0;
        for _ in 0..3 {
            acknowledged = acknowledged.max(work(&db, 4));
            assert!(db.checkpoint().is_err());
        }
        assert!(acknowledged > 16);
        drop(db);
        group.cut_power(&[0]);
        group.disks[0].heal();
        group.start(0);
        assert_whole(&group, acknowledged);
    }
}

#[test]
fn joining_goes_on_after_a_power_cut_at_any_call() {
    let run = |seed: u64, halt_at: u64| {
        let group = quiet(seed, 1);
        let acknowledged = work(&group.db(0), 4);
        group.disks[1].halt_at(halt_at);
        _ = group.open(1, group.seeded(1));
        let calls = group.disks[1].calls();
        group.cut_power(&[1]);
        group.start(1);
        assert_whole(&group, acknowledged);
        assert_eq!(group.db(0).members().unwrap().len(), 2);
        calls
    };
    some_of(run(0, u64::MAX), 20).for_each(|call| _ = run(call, call));
}
