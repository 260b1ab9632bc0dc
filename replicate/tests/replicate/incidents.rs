//! What has gone wrong for the users of other Raft systems.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_replicate::{MessageReplicator, Role};

use crate::fixture::*;
use crate::shop::{Fate, Shop};

fn open_shops(group: &Group) -> Vec<Arc<Shop>> {
    group.open().zip(&group.disks).map(|(it, disk)| Shop::open(it.clone(), disk, false)).collect()
}

/// Puts some values, and has these shops compact all of them away.
fn write_and_trim(shops: &[Arc<Shop>]) {
    for value in 0..20 {
        until(|| shops.iter().any(|shop| shop.put(value, PATIENCE) == Fate::Committed));
    }
    for shop in shops {
        assert!(shop.catch_up(PATIENCE));
        let end = shop.member.commit_position();
        until(|| shop.checkpoint().is_ok() && shop.member.start_position() == end);
    }
}

#[track_caller]
fn assert_catches_up(shop: &Shop, with: &Shop) {
    assert!(with.catch_up(PATIENCE) && shop.catch_up(PATIENCE));
    assert_eq!(*shop.state.lock(), *with.state.lock());
}

#[test]
fn trimming_during_a_slow_snapshot_needs_no_second_one() {
    let mut group = Group::simulated(3);
    group.close(2);
    let shops = open_shops(&group);
    write_and_trim(&shops);
    until(|| (0..2).all(|place| group.has_removed_first_segment(place)));
    let slow = Shop::open(group.reopen(2), &group.disks[2], true);
    until(|| slow.transfers_begun.load(Ordering::Relaxed) == 1);
    (0..3).for_each(|_| write_and_trim(&shops));
    slow.is_slow.store(false, Ordering::Relaxed);
    assert_catches_up(&slow, &shops[0]);
    assert_eq!(slow.transfers_begun.load(Ordering::Relaxed), 1);
    shops.iter().chain([&slow]).for_each(|shop| shop.close());
}

#[test]
fn a_follower_behind_a_wholly_trimmed_log_catches_up_with_a_new_leader_and_no_new_write() {
    let mut group = Group::simulated(3);
    group.close(2);
    let shops = open_shops(&group);
    write_and_trim(&shops);
    let leader = eventually(|| {
        group
            .open()
            .find(|it| it.leader().is_some_and(|leader| leader.id() == it.local_member_id()))
    });
    assert!(leader.failover().unwrap());
    for shop in &shops {
        assert!(shop.catch_up(PATIENCE));
        shop.checkpoint().unwrap();
    }
    let late = Shop::open(group.reopen(2), &group.disks[2], false);
    assert_catches_up(&late, &shops[0]);
    assert_eq!(late.transfers_begun.load(Ordering::Relaxed), 1);
    shops.iter().chain([&late]).for_each(|shop| shop.close());
}

#[test]
fn a_wiped_member_comes_back_as_a_new_one_and_survives_restarts() {
    let mut group = Group::simulated(3);
    let mut shops = open_shops(&group);
    write_and_trim(&shops);
    shops.pop().unwrap().close();
    group.disks[2] = SimDisk::new(9);
    group.configs[2] = group.configs[2].clone().file_system(Arc::new(group.disks[2].clone()));
    for _ in 0..3 {
        let shop = Shop::open(group.reopen(2), &group.disks[2], false);
        assert_catches_up(&shop, &shops[0]);
        assert_eq!((shop.member.local_member_id(), shop.member.local_role()), (4, Role::Normal));
        until(|| group.at(0).members().iter().map(|it| it.id()).eq([1, 2, 4]));
        group.cut_power(2);
        shop.close();
    }
    shops.iter().for_each(|shop| shop.close());
}

#[test]
fn a_wiped_member_does_not_vote_in_its_old_name() {
    let mut group = Group::simulated(3);
    // Only the first and the last have this, so the second must not win with a forgetful vote.
    group.close(1);
    let end = commit(&mut group.writer().1, b"acknowledged");
    group.close(0);
    group.close(2);
    let behind = group.reopen(1);
    let wiped = group.configs[2].clone().file_system(Arc::new(SimDisk::new(9)));
    thread::scope(|scope| {
        let joining =
            scope.spawn(|| MessageReplicator::open(wiped.join_timeout(PATIENCE)).unwrap());
        assert!(behind.read_position(std::time::Duration::from_secs(2)).is_err());
        group.reopen(0);
        let joined = joining.join().unwrap();
        assert_eq!(joined.local_member_id(), 4);
        assert_eq!([read(&behind, 0, end), read(&joined, 0, end)], [[b"acknowledged"]; 2]);
    });
}

#[test]
fn no_write_is_lost_or_doubled_by_failed_checkpoints_or_a_crash_at_any_step_of_one() {
    let (disk, values) = (SimDisk::new(36), AtomicU64::new(0));
    let (mut acknowledged, mut has_finished) = (BTreeSet::new(), false);
    for step in 0.. {
        let member = MessageReplicator::open(lone(&disk).segment_size(1024)).unwrap();
        let shop = Shop::open(member, &disk, false);
        assert!(
            shop.member.start_position() <= shop.state.lock().position() && shop.catch_up(PATIENCE)
        );
        let applied: BTreeSet<u64> = shop.state.lock().0.iter().copied().collect();
        assert!(applied.len() == shop.state.lock().0.len() && applied.is_superset(&acknowledged));
        if has_finished {
            assert!(step > 10);
            return shop.close();
        }
        let write = || {
            let mine = (0..200).map(|_| values.fetch_add(1, Ordering::Relaxed));
            mine.take_while(|&value| shop.put(value, PATIENCE) == Fate::Committed)
                .collect::<Vec<_>>()
        };
        thread::scope(|scope| {
            let writers = [(); 4].map(|()| scope.spawn(write));
            until(|| shop.state.lock().0.len() > applied.len() + 20);
            disk.fail_when(|call| call.kind == CallKind::Write && call.path.ends_with("shop.new"));
            assert!(shop.checkpoint().is_err());
            disk.heal();

            let (me, calls, theirs) = (thread::current().id(), AtomicU64::new(0), disk.clone());
            disk.observe(move |call| {
                // Segments may be removed by another thread.
                let is_step = thread::current().id() == me || call.kind == CallKind::Remove;
                if is_step && calls.fetch_add(1, Ordering::Relaxed) == step {
                    theirs.halt_at(theirs.calls());
                }
            });
            has_finished = shop.checkpoint().is_ok() && !disk.is_halted();
            disk.observe(|_| ());
            disk.halt_at(disk.calls());
            shop.close();
            acknowledged.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
        });
        disk.power_cut();
    }
}
