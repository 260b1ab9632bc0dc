//! Founding, joining, roles, removal and changes of leader.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tamarack_replicate::{ErrorKind, Member, MessageReplicator, Next, Role};

use crate::fixture::*;

fn roles(member: &MessageReplicator) -> Vec<(u64, Role)> {
    member.members().iter().map(|it| (it.id(), it.role())).collect()
}

fn three_members_outlive_their_leader(mut group: Group) {
    let (first, mut writer) = group.writer();
    commit(&mut writer, b"one");
    let pending = writer.write_message(&[b"t", b"wo"], true).unwrap();
    assert!(group.at(first).failover().unwrap());
    assert_eq!(writer.wait_for_commit(pending.end, AT_ONCE).unwrap(), Next::Item(pending.end));
    assert_eq!(kind_of(writer.write_message(&[b"late"], true)), ErrorKind::NotLeader);

    let (second, mut writer) = group.writer();
    assert_ne!(second, first);
    assert_eq!(writer.position(), pending.end);
    commit(&mut writer, b"three");
    group.close(second);
    let end = commit(&mut group.writer().1, b"four");
    group.reopen(second);
    for member in group.open() {
        assert_eq!(read(member, 0, end), [&b"one"[..], b"two", b"three", b"four"]);
        assert_eq!(member.read_position(PATIENCE).unwrap(), end);
        assert_eq!(roles(member), [1, 2, 3].map(|id| (id, Role::Normal)));
        assert_eq!(member.group_id(), group.at(0).group_id());
    }
}

#[test]
fn three_members_on_loopback_outlive_their_leader() {
    three_members_outlive_their_leader(Group::real(3));
}

#[test]
fn three_simulated_members_outlive_their_leader() {
    three_members_outlive_their_leader(Group::simulated(3));
}

#[test]
fn a_joiner_restores_until_it_is_started_and_then_has_its_role() {
    let mut group = Group::steady(1);
    assert!(!group.at(0).failover().unwrap());
    let end = commit(&mut group.writer().1, b"early");
    for (id, role) in (2..).zip([Role::Observer, Role::Standby, Role::Normal]) {
        let member = group.add(role);
        assert_eq!((member.local_member_id(), member.local_role()), (id, Role::Restoring));
        assert_eq!(member.leader().map(|it| it.id()), Some(1));
        assert_eq!(read(&member, 0, end), [b"early"]);
        member.start().unwrap();
        assert_eq!(member.local_role(), role);
        assert!(member.failover().unwrap() && member.new_writer().unwrap().is_none());
    }
    let is_level = |it: &Member| (it.position(), it.is_reachable()) == (Some(end), Some(true));
    until(|| group.at(0).members().iter().all(is_level));
    assert!(
        group
            .at(1)
            .members()
            .iter()
            .all(|it| it.position().is_none() && it.is_reachable().is_none())
    );
}

#[test]
fn an_observer_neither_makes_a_majority_nor_is_needed_for_one() {
    let mut group = Group::simulated(2);
    group.add(Role::Observer).start().unwrap();
    group.close(2);
    let (leader, mut writer) = group.writer();
    let end = commit(&mut writer, b"without the observer");
    let observer = group.reopen(2);
    group.close(1 - leader);
    _ = writer.write_message(&[b"with only the observer"], true);
    until(|| !writer.is_active());
    assert_eq!(read(&observer, 0, end).len(), 1);
    assert_eq!(group.at(leader).commit_position(), end);
}

#[test]
fn a_standby_that_is_elected_takes_no_writes_and_hands_over() {
    let mut group = Group::simulated(2);
    let standby = group.add(Role::Standby);
    standby.start().unwrap();
    // Only the standby has the last entry, so only it can win.
    group.close(1);
    let end = commit(&mut group.writer().1, b"kept by the standby");
    group.close(0);
    let normal = group.reopen(1);
    let mut writer = eventually(|| {
        assert!(standby.new_writer().unwrap().is_none());
        normal.new_writer().unwrap()
    });
    assert_eq!(writer.position(), end);
    commit(&mut writer, b"more");
}

#[test]
fn a_member_that_reopens_with_another_role_is_given_it() {
    let mut group = Group::simulated(3);
    group.close(2);
    group.configs[2] = group.configs[2].clone().role(Role::Observer);
    group.reopen(2);
    until(|| roles(group.at(0))[2] == (3, Role::Observer));
}

#[test]
fn any_member_removes_any_other_and_the_removed_find_out() {
    let mut group = Group::simulated(5);
    let is_removed = |member: &MessageReplicator| {
        let error = eventually(|| member.check().err());
        error.kind() == ErrorKind::InvalidState && error.to_string().contains("has been removed")
    };
    // One that is down, then the leader, and then the caller itself.
    group.close(4);
    group.at(1).remove_member(5).unwrap();
    group.at(1).remove_member(1).unwrap();
    assert!(is_removed(group.at(0)));
    group.at(3).remove_member(4).unwrap();
    assert!(is_removed(group.at(3)));
    assert!(is_removed(&group.reopen(4)));
    until(|| roles(group.at(1)) == [(2, Role::Normal), (3, Role::Normal)]);
    assert_eq!(kind_of(group.at(1).remove_member(5)), ErrorKind::NotFound);
    assert_eq!(kind_of(group.at(1).remove_member(99)), ErrorKind::NotFound);

    group.at(1).remove_member(3).unwrap();
    assert_eq!(kind_of(group.at(1).remove_member(2)), ErrorKind::InvalidState);
    assert_eq!(group.add(Role::Normal).local_member_id(), 6);
    commit(&mut group.writer().1, b"still here");
}

#[test]
fn a_removal_that_would_leave_no_majority_is_refused() {
    let mut group = Group::simulated(3);
    let config = group.next_config().role(Role::Observer).join_timeout(Duration::from_secs(2));
    let observer = group.add_with(config);
    group.close(2);
    assert_eq!(kind_of(observer.remove_member(2)), ErrorKind::Unavailable);
    commit(&mut group.writer().1, b"two of three");
}

#[test]
fn a_leader_that_is_cut_off_stops_and_its_last_writes_never_appear() {
    let group = Group::simulated(3);
    let (old, mut writer) = group.writer();
    let calls = Arc::new(AtomicUsize::new(0));
    let theirs = Arc::clone(&calls);
    group.at(old).watch(move || _ = theirs.fetch_add(1, Ordering::Relaxed));
    let end = commit(&mut writer, b"kept");
    until(|| calls.swap(0, Ordering::Relaxed) > 0);

    group.isolate(old);
    let lost = writer.write_message(&[b"lost"], true).unwrap();
    until(|| !writer.is_active() && calls.load(Ordering::Relaxed) > 0);
    assert!(group.at(old).leader().is_none() && group.at(old).new_writer().unwrap().is_none());
    assert_eq!(
        kind_of(group.at(old).read_position(Duration::from_millis(50))),
        ErrorKind::Unavailable
    );
    assert_eq!(writer.wait_for_commit(lost.end, AT_ONCE).unwrap(), Next::TimedOut);

    let last = commit(&mut group.writer_among(&group.others(old)).1, b"in its place");
    group.network.heal();
    assert_eq!(writer.wait_for_commit(lost.end, Some(PATIENCE)).unwrap(), Next::EndOfTerm);
    assert_eq!(writer.wait_for_end_commit(AT_ONCE).unwrap(), Some(end));
    assert_eq!(read(group.at(old), 0, last), [&b"kept"[..], b"in its place"]);
}

#[test]
fn writes_accepted_while_the_majority_was_silent_are_committed_without_holes() {
    let mut group = Group::simulated(2);
    let (leader, mut writer) = group.writer();
    commit(&mut writer, b"first");
    // The follower's log falls behind, so the term goes on when it is back.
    group.close(1 - leader);
    let mut written = vec![b"first".to_vec()];
    until(|| {
        let message = written.len().to_le_bytes();
        writer.write_message(&[&message], true).map(|_| written.push(message.into())).is_err()
    });
    group.reopen(1 - leader);
    let mut next = group.writer().1;
    assert!(!writer.is_active());
    assert_eq!((next.term(), next.position()), (writer.term(), writer.position()));
    let end = commit(&mut next, b"last");
    written.push(b"last".into());
    assert_eq!(read(group.at(1 - leader), 0, end), written);
}

#[test]
fn a_member_that_was_cut_off_does_not_depose_the_leader() {
    let group = Group::simulated(3);
    let (leader, mut writer) = group.writer();
    let follower = group.others(leader)[0];
    group.isolate(follower);
    until(|| group.at(follower).leader().is_none());
    // Long enough for it to have stood for election, more than once.
    _ = group.at(follower).read_position(Duration::from_secs(1));
    group.network.heal();
    until(|| group.at(follower).leader().is_some());
    commit(&mut writer, b"the same term");
}

#[test]
fn a_leader_that_can_send_but_not_hear_is_replaced() {
    let group = Group::simulated(3);
    let (old, _writer) = group.writer();
    group.addresses.iter().for_each(|other| group.network.block(other, &group.addresses[old]));
    commit(&mut group.writer_among(&group.others(old)).1, b"moved on");
}

#[test]
fn a_new_leader_whose_reader_lags_steps_aside() {
    let mut group = Group::simulated(1);
    let config = group.next_config().failover_lag_timeout(Duration::from_millis(50));
    let slow = group.add_with(config);
    slow.start().unwrap();
    let _reader = slow.new_reader(0, true).unwrap();
    let mut writer = group.writer().1;
    commit(&mut writer, b"unread");
    assert!(group.at(0).failover().unwrap());
    assert!(group.writer_among(&[0]).1.term() >= writer.term() + 2);
}
