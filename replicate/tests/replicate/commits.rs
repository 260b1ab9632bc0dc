//! Waiting for commits, keeping them, and compacting them away.

use std::sync::mpsc;
use std::thread;

use parking_lot::Mutex;
use tamarack_base::sim::CallKind;
use tamarack_replicate::{Accessor, ErrorKind, Next};

use crate::fixture::*;

#[test]
fn many_threads_each_wait_for_their_own_commit() {
    let group = Group::steady(3);
    let writer = group.writer().1;
    let (term, writer) = (Accessor::clone(&writer), Mutex::new(writer));
    thread::scope(|scope| {
        for thread in 0..16 {
            let (term, writer, follower) = (&term, &writer, group.at(2));
            scope.spawn(move || {
                for round in 0..50 {
                    let range = writer.lock().write_message(&[&[thread, round]], true).unwrap();
                    let commit = term.wait_for_commit(range.end, Some(PATIENCE)).unwrap();
                    assert!(commit.item() >= Some(range.end));
                    assert!(follower.read_position(PATIENCE).unwrap() >= range.end);
                    assert_eq!(read(follower, range.start, range.end), [[thread, round]]);
                }
            });
        }
    });
}

#[test]
fn a_commit_waits_for_the_followers_disk() {
    let group = Group::steady(2);
    let ((has_begun, begun), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let (mut writer, released) = (group.writer().1, Mutex::new(released));
    commit(&mut writer, b"all before it is synced");
    group.disks[1].observe(move |call| {
        if call.kind == CallKind::Sync {
            _ = has_begun.send(());
            _ = released.lock().recv();
        }
    });
    let end = writer.write_message(&[b"held"], true).unwrap().end;
    begun.recv().unwrap();
    group.at(0).sync().unwrap();
    let briefly = std::time::Duration::from_millis(50);
    assert_eq!(writer.wait_for_commit(end, Some(briefly)).unwrap(), Next::TimedOut);
    drop(release);
    assert_eq!(writer.wait_for_commit(end, Some(PATIENCE)).unwrap(), Next::Item(end));
}

#[test]
fn callbacks_hear_of_commits_and_of_the_end_of_the_term() {
    let group = Group::steady(2);
    let mut writer = group.writer().1;
    let ((listener, heard), (task, done)) = (mpsc::channel(), mpsc::channel());
    writer.add_commit_listener(move |outcome| listener.send(outcome.unwrap()).unwrap());
    let upon = |term: &Accessor, position| {
        let task = task.clone();
        term.upon_commit(position, move |outcome| task.send((position, outcome.unwrap())).unwrap());
    };
    upon(&writer, 100);
    upon(&writer, 10);
    writer.upon_commit(1, |_| panic!("a callback that panics does not stop the others"));
    for end in [5, 10] {
        assert_eq!(commit(&mut writer, b"x"), end);
        assert_eq!(heard.recv().unwrap(), Next::Item(end));
    }
    assert_eq!(done.recv().unwrap(), (10, Next::Item(10)));
    upon(&writer, 5);
    assert_eq!(done.recv().unwrap(), (5, Next::Item(10)));
    group.at(0).failover().unwrap();
    assert_eq!(done.recv().unwrap(), (100, Next::EndOfTerm));
    assert_eq!(heard.iter().collect::<Vec<_>>(), [Next::EndOfTerm]);
}

#[test]
fn a_callback_may_close_its_member_and_the_others_are_told() {
    let (member, mut writer) = alone();
    let ((told, heard), theirs) = (mpsc::channel(), member.clone());
    let (watched, watcher) = (member.clone(), told.clone());
    member.watch(move || _ = watched.check().map_err(|error| watcher.send(error.kind())));
    writer.upon_commit(100, move |outcome| told.send(kind_of(outcome)).unwrap());
    writer.upon_commit(1, move |_| theirs.close().unwrap());
    writer.write_message(&[], true).unwrap();
    // It ends because the callbacks are dropped.
    let heard: Vec<_> = heard.iter().collect();
    assert!(heard.len() >= 2 && heard.iter().all(|&kind| kind == ErrorKind::Closed));
}

#[test]
fn after_sync_commit_a_restarted_member_reads_that_far_with_no_leader() {
    let mut group = Group::steady(3);
    let end = commit(&mut group.writer().1, b"kept");
    assert!(group.at(1).sync_commit(end, Some(PATIENCE)).unwrap());
    assert!(!group.at(1).sync_commit(end + 1, AT_ONCE).unwrap());
    group.at(0).sync().unwrap();
    (0..3).for_each(|place| group.cut_power(place));
    for place in [0, 1] {
        let member = group.reopen(place);
        assert_eq!(read(&member, 0, end), [b"kept"]);
        let calls = group.disks[place].calls();
        assert!(member.sync_commit(end, AT_ONCE).unwrap() && member.leader().is_none());
        assert_eq!(group.disks[place].calls(), calls);
        group.close(place);
    }
}

#[test]
fn compaction_frees_files_and_never_passes_its_position() {
    let mut group = Group::steady(1);
    let (member, mut writer) = (group.at(0).clone(), group.writer().1);
    let ends: Vec<u64> = (0..40).map(|_| commit(&mut writer, &[7; 10_000])).collect();
    let (mut behind, size) = (member.new_reader(0, true).unwrap().unwrap(), member.size_on_disk());
    member.compact(ends[30] + 1).unwrap();
    assert_eq!(member.start_position(), ends[30]);
    assert!(member.size_on_disk() < size - 250_000);
    assert_eq!(kind_of(behind.read_message(None)), ErrorKind::NotFound);
    member.compact(5).unwrap();
    group.cut_power(0);

    let member = group.reopen(0);
    assert_eq!(kind_of(member.new_reader(ends[29], true)), ErrorKind::NotFound);
    assert_eq!(read(&member, ends[30], ends[39]).len(), 9);
    member.compact(u64::MAX).unwrap();
    assert_eq!(member.start_position(), ends[39]);
    group.close(0);
    let member = group.reopen(0);
    let end = commit(&mut group.writer().1, b"after");
    assert_eq!(read(&member, ends[39], end), [b"after"]);
}

#[test]
fn compaction_waits_for_a_member_that_is_alive_and_behind() {
    let group = Group::steady(3);
    let mut writer = group.writer().1;
    let first = commit(&mut writer, b"all have it");
    until(|| group.at(0).members()[2].position() == Some(first));
    group.isolate(2);
    let second = commit(&mut writer, b"one has not");
    for place in [0, 1] {
        read(group.at(place), 0, second);
        group.at(place).compact(second).unwrap();
        assert!(group.at(place).start_position() <= first);
    }
    group.network.heal();
    assert_eq!(read(group.at(2), 0, second).len(), 2);
    until(|| group.at(0).members().iter().all(|it| it.position() == Some(second)));
    group.at(0).compact(second).unwrap();
    assert_eq!(group.at(0).start_position(), second);
}

#[test]
fn a_write_whose_fate_was_compacted_away_is_of_unknown_outcome() {
    let group = Group::simulated(3);
    let (old, mut writer) = group.writer();
    group.isolate(old);
    let open = writer.write_message(&[b"open"], true).unwrap().end;
    let (new, mut next) = group.writer_among(&group.others(old));
    commit(&mut next, b"in a term that the old leader never sees");
    assert!(group.at(new).failover().unwrap());
    let end = commit(&mut group.writer_among(&group.others(old)).1, b"and another");
    for place in group.others(old) {
        until(|| group.at(place).compact(end).is_ok() && group.at(place).start_position() == end);
        until(|| group.has_removed_first_segment(place));
    }
    group.network.heal();
    assert_eq!(kind_of(writer.wait_for_commit(open, Some(PATIENCE))), ErrorKind::OutcomeUnknown);
}
