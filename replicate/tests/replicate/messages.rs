//! Reading and writing messages.

use std::thread;
use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_replicate::{
    Accessor, ErrorKind, Interrupter, MAX_MESSAGE_LEN, MessageReader, MessageReplicator,
    MessageWriter, Next, Role, SnapshotReceiver, SnapshotSender, SnapshotWriter, Socket,
    StreamReader, StreamReplicator, StreamWriter,
};

use crate::fixture::*;

#[test]
fn handles_cross_threads() {
    fn is_shared<T: Clone + Send + Sync>() {}
    fn is_sent<T: Send + Sync>() {}
    is_shared::<(MessageReplicator, StreamReplicator, Accessor, Interrupter)>();
    is_sent::<(MessageReader, MessageWriter, StreamReader, StreamWriter)>();
    is_sent::<(SnapshotSender, SnapshotWriter, SnapshotReceiver, Socket)>();
}

#[test]
fn messages_are_contiguous_from_the_start_position_on_every_member() {
    let mut group = Group::steady(0);
    let config = group.next_config().start_position(1000);
    let founder = group.add_with(config);
    let config = group.next_config().start_position(5);
    let joiner = group.add_with(config);
    let mut writer = founder.new_writer().unwrap().unwrap();
    let ranges =
        [&b"first"[..], b"", b"third"].map(|it| writer.write_message(&[it], true).unwrap());
    assert_eq!(ranges, [1000..1009, 1009..1013, 1013..1022]);
    for member in [founder, joiner] {
        assert_eq!(read(&member, 1000, 1022), [&b"first"[..], b"", b"third"]);
        assert_eq!(read(&member, 1013, 1022), [b"third"]);
        let starts = [1000, 1008, 1009, 1021, 1022].map(|it| member.message_start(it).unwrap());
        assert_eq!(starts, [1000, 1000, 1009, 1013, 1022]);
        assert_eq!(
            [999, 1000, 1022, 1023].map(|it| member.is_readable(it)),
            [false, true, true, false]
        );
        assert_eq!(kind_of(member.message_start(999)), ErrorKind::NotFound);
        assert_eq!(kind_of(member.message_start(1023)), ErrorKind::InvalidArgument);
        assert_eq!(kind_of(member.new_reader(0, true)), ErrorKind::NotFound);
        let mut askew = member.new_reader(1001, true).unwrap().unwrap();
        assert_eq!(kind_of(askew.read_message(AT_ONCE)), ErrorKind::InvalidArgument);
    }
}

#[test]
fn a_term_has_one_writer_at_a_time_and_the_next_goes_on_after_it() {
    let (member, mut writer) = alone();
    assert_eq!(kind_of(member.new_writer()), ErrorKind::InvalidState);
    let end = writer.write_message(&[b"kept"], true).unwrap().end;
    writer.write_message(&[b"unfinished"], false).unwrap();
    drop(writer);
    assert!(member.new_writer_at(0).unwrap().is_none());
    assert_eq!(kind_of(member.new_writer_at(end + 1)), ErrorKind::InvalidArgument);
    let end = commit(&mut member.new_writer_at(end).unwrap().unwrap(), b"next");
    assert_eq!(read(&member, 0, end), [b"kept", b"next"]);
}

#[test]
fn a_reader_stops_at_the_end_of_its_term_where_the_leader_gets_a_writer() {
    let group = Group::steady(2);
    let mut writer = group.writer().1;
    let end = commit(&mut writer, b"one");
    assert!(group.at(0).new_reader(0, false).unwrap().is_none());
    assert_eq!(read(group.at(1), 0, end).len(), 1);
    let mut reader = group.at(1).new_reader(end, false).unwrap().unwrap();
    assert_eq!((reader.term(), reader.term_start_position()), (writer.term(), 0));
    assert_eq!(reader.read_message(Some(Duration::from_millis(1))).unwrap(), Next::TimedOut);
    assert_eq!(
        (reader.term_end_position(), reader.wait_for_end_commit(AT_ONCE).unwrap()),
        (None, None)
    );

    let mut next = thread::scope(|scope| {
        scope.spawn(|| assert!(group.at(0).failover().unwrap()));
        assert_eq!(reader.read_message(Some(PATIENCE)).unwrap(), Next::EndOfTerm);
        group.at(1).new_writer_at(end).unwrap().unwrap()
    });
    commit(&mut next, b"two");
    assert!(next.term() > reader.term() && next.term_start_position() == end);
    assert_eq!((reader.term_end_position(), reader.commit_position()), (Some(end), end));

    // The leader still reads earlier terms, and only as far as they go.
    let mut earlier = group.at(1).new_reader(0, false).unwrap().unwrap();
    assert_eq!(earlier.read_message(AT_ONCE).unwrap(), Next::Item(&b"one"[..]));
    assert_eq!(earlier.read_message(AT_ONCE).unwrap(), Next::EndOfTerm);
}

#[test]
fn a_reader_ahead_of_its_member_waits_and_then_has_the_term_of_its_position() {
    let group = Group::steady(3);
    group.isolate(2);
    let first = commit(&mut group.writer().1, b"one");
    assert!(group.at(0).failover().unwrap());
    let mut writer = group.writer_among(&[1]).1;
    commit(&mut writer, b"two");
    let mut reader = group.at(2).new_reader(first + 7, true).unwrap().unwrap();
    assert_eq!(reader.read_message(AT_ONCE).unwrap(), Next::TimedOut);
    commit(&mut writer, b"three");
    group.network.heal();
    assert_eq!(reader.read_message(Some(PATIENCE)).unwrap(), Next::Item(&b"three"[..]));
    assert_eq!(reader.term(), writer.term());
}

#[test]
fn a_chain_appears_whole_or_not_at_all() {
    let group = Group::steady(2);
    let mut writer = group.writer().1;
    let part = vec![1; 400_000];
    for finished in [false, false, false, true] {
        assert_eq!(group.at(0).read_position(PATIENCE).unwrap(), 0);
        writer.write_message(&[&part], finished).unwrap();
    }
    assert_eq!(writer.wait_for_commit(1, Some(PATIENCE)).unwrap(), Next::Item(writer.position()));
    let end = writer.position();
    let cut = writer.write_message(&[b"cut"], false).unwrap();
    assert!(group.at(0).failover().unwrap());
    assert_eq!(kind_of(writer.write_message(&[b"off"], true)), ErrorKind::NotLeader);
    assert_eq!(writer.wait_for_commit(cut.end, Some(PATIENCE)).unwrap(), Next::EndOfTerm);
    assert_eq!(group.writer().1.position(), end);
}

#[test]
fn the_largest_messages_reach_a_late_joiner_and_larger_ones_are_refused() {
    let mut group = Group::steady(1);
    let (mut writer, largest) = (group.writer().1, vec![9; MAX_MESSAGE_LEN]);
    assert_eq!(kind_of(writer.write_message(&[&largest, b"!"], true)), ErrorKind::TooLarge);
    writer.write_message(&[&largest], false).unwrap();
    assert_eq!(kind_of(writer.write_message(&[&largest], true)), ErrorKind::TooLarge);
    let rest = &largest[..(8 << 20) - 8];
    commit(&mut writer, rest);
    let end = commit(&mut writer, b"small");
    assert!(read(&group.add(Role::Normal), 0, end) == [&largest[..], rest, b"small"]);
}

#[test]
fn an_interrupt_ends_the_current_read_or_else_the_next() {
    let (member, mut writer) = alone();
    let mut reader = member.new_reader(0, true).unwrap().unwrap();
    let interrupter = reader.interrupter();
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(reader.read_message(None).unwrap(), Next::TimedOut));
        interrupter.interrupt();
    });
    commit(&mut writer, b"ready");
    interrupter.interrupt();
    assert_eq!(reader.read_message(None).unwrap(), Next::TimedOut);
    assert_eq!(reader.read_message(None).unwrap(), Next::Item(&b"ready"[..]));
}

#[test]
fn closing_fails_every_call_that_waits() {
    let mut group = Group::steady(2);
    let (member, mut writer) = (group.at(0).clone(), group.writer().1);
    let (mut reader, term) =
        (member.new_reader(0, true).unwrap().unwrap(), Accessor::clone(&writer));
    group.close(1);
    thread::scope(|scope| {
        let calls = [
            scope.spawn(|| kind_of(reader.read_message(None))),
            scope.spawn(|| kind_of(term.wait_for_commit(1, None))),
            scope.spawn(|| kind_of(term.wait_for_end_commit(None))),
            scope.spawn(|| kind_of(member.sync_commit(1, None))),
            scope.spawn(|| kind_of(member.read_position(Duration::MAX))),
            scope.spawn(|| kind_of(member.remove_member(2))),
        ];
        // The buffer is bounded, so this write waits.
        (0..9).for_each(|_| _ = writer.write_message(&[&vec![0; 1_000_000]], true).unwrap());
        let blocked = scope.spawn(|| kind_of(writer.write_message(&[b"no room"], true)));
        assert_eq!(
            term.wait_for_commit(1, Some(Duration::from_millis(100))).unwrap(),
            Next::TimedOut
        );
        member.close().unwrap();
        for call in calls.into_iter().chain([blocked]) {
            assert_eq!(call.join().unwrap(), ErrorKind::Closed);
        }
    });
    assert!(!writer.is_active() && member.leader().is_none() && member.close().is_ok());
    let later = [member.check(), member.start(), member.sync(), member.compact(0)];
    assert_eq!(later.map(kind_of), [ErrorKind::Closed; 4]);
    assert_eq!(kind_of(member.new_writer()), ErrorKind::Closed);
}

#[test]
fn dropping_the_last_handle_closes_though_a_reader_and_a_writer_are_left() {
    let config = lone(&SimDisk::new(0));
    let member = MessageReplicator::open(config.clone()).unwrap();
    let mut writer = member.new_writer().unwrap().unwrap();
    let mut reader = member.new_reader(0, true).unwrap().unwrap();
    drop(member);
    assert_eq!(kind_of(reader.read_message(None)), ErrorKind::Closed);
    assert_eq!(kind_of(writer.write_message(&[], true)), ErrorKind::Closed);
    MessageReplicator::open(config).unwrap();
}

#[test]
fn it_can_be_used_inside_the_applications_own_runtime() {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (member, mut writer) = alone();
        member.start().unwrap();
        assert_eq!(commit(&mut writer, b""), member.read_position(PATIENCE).unwrap());
    });
}

#[test]
fn the_next_writers_bytes_do_not_acknowledge_an_unfinished_message() {
    let group = Group::simulated(1);
    let (place, mut first) = group.writer();
    let kept = first.write_message(&[b"kept"], true).unwrap().end;
    let (lost, waiter) =
        (first.write_message(&[b"lost"], false).unwrap().end, Accessor::clone(&first));
    drop(first);
    assert!(commit(&mut group.at(place).new_writer().unwrap().unwrap(), b"in its place") > lost);
    assert!(matches!(
        [kept, lost].map(|end| waiter.wait_for_commit(end, None).unwrap()),
        [Next::Item(_), Next::EndOfTerm]
    ));
}
