//! Snapshots, and the applications' sockets.

use std::io::{self, Read, Write};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tamarack_replicate::{Error, ErrorKind, Role, SnapshotOptions};

use crate::fixture::*;

fn read_all(mut reader: impl Read) -> Result<Vec<u8>, ErrorKind> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).map(|_| bytes).map_err(|cause| Error::from(cause).kind())
}

#[test]
fn a_joiner_is_restored_by_a_follower() {
    for mut group in [Group::real(2), Group::steady(2)] {
        let state: Vec<u8> = (0..1_000_000_u32).map(|it| it as u8).collect();
        for member in group.open() {
            let state = state.clone();
            member.snapshot_request_acceptor(move |sender| {
                let to =
                    SnapshotOptions::from([("to".into(), sender.receiver_address().to_string())]);
                let length = sender.options().contains_key("length").then_some(state.len() as u64);
                let mut writer = sender.begin(length, 0, &to).unwrap();
                writer.write_all(&state).unwrap();
                writer.finish().unwrap();
            });
        }
        let joiner = group.add(Role::Normal);
        let receiver = joiner.restore(&SnapshotOptions::new()).unwrap().unwrap();
        assert_ne!(receiver.sender_address(), joiner.leader().unwrap().address());
        assert_eq!(receiver.options()["to"], group.addresses[2]);
        assert_eq!((receiver.position(), receiver.length()), (0, None));
        assert!(read_all(receiver).unwrap() == state);

        joiner.start().unwrap();
        assert!(joiner.restore(&SnapshotOptions::new()).unwrap().is_none());
        let receiver = joiner.request_snapshot(&[("length".into(), "yes".into())].into()).unwrap();
        assert_eq!(receiver.length(), Some(1_000_000));
        assert!(read_all(receiver).unwrap() == state);
    }
}

#[test]
fn others_are_asked_when_one_declines_or_is_too_far_behind() {
    let group = Group::steady(3);
    let (asker, none) = (group.at(2), SnapshotOptions::new());
    let refusal = asker.request_snapshot(&none).unwrap_err();
    assert!(
        refusal.kind() == ErrorKind::Unavailable && refusal.to_string().contains("no snapshots")
    );

    let mut writer = group.writer().1;
    until(|| asker.compact(commit(&mut writer, b"gone")).is_ok() && asker.start_position() > 0);
    let end = writer.position();
    group
        .at(0)
        .snapshot_request_acceptor(move |it| drop(it.begin(Some(0), end, &SnapshotOptions::new())));
    group.at(1).snapshot_request_acceptor(drop);
    assert_eq!(
        asker.request_snapshot(&none).unwrap().sender_address(),
        group.at(0).local_address()
    );

    let (refused, refusals) = mpsc::channel();
    group.at(1).snapshot_request_acceptor(move |sender| {
        _ = refused.send((
            sender.lowest_position(),
            kind_of(sender.begin(None, 0, &SnapshotOptions::new())),
        ));
    });
    let receiver = asker.request_snapshot(&none).unwrap();
    assert_eq!((receiver.position(), read_all(receiver)), (end, Ok(Vec::new())));
    assert_eq!(refusals.recv().unwrap(), (asker.start_position(), ErrorKind::InvalidState));
}

#[test]
fn a_transfer_that_is_given_up_is_an_error() {
    for group in [Group::real(2), Group::steady(2)] {
        for length in [None, Some(10)] {
            group.at(0).snapshot_request_acceptor(move |sender| {
                let mut writer = sender.begin(length, 0, &SnapshotOptions::new()).unwrap();
                writer.write_all(b"half").and_then(|()| writer.flush()).unwrap();
                if length.is_some() {
                    assert!(writer.write(b"far too much").is_err() && writer.finish().is_err());
                }
            });
            let receiver = group.at(1).request_snapshot(&SnapshotOptions::new()).unwrap();
            assert_eq!(read_all(receiver), Err(ErrorKind::Unavailable));
        }
    }
}

#[test]
fn closing_either_member_ends_a_transfer_that_has_stalled() {
    for (closing, kind) in [(0, ErrorKind::Unavailable), (1, ErrorKind::Closed)] {
        for group in [Group::real(2), Group::steady(2)] {
            let (keep, _kept) = mpsc::channel();
            group.at(0).snapshot_request_acceptor(move |it| {
                _ = keep.send(it.begin(None, 0, &SnapshotOptions::new()))
            });
            let receiver = group.at(1).request_snapshot(&SnapshotOptions::new()).unwrap();
            let reading = thread::spawn(move || read_all(receiver));
            group.at(closing).close().unwrap();
            assert_eq!(reading.join().unwrap(), Err(kind));
        }
    }
}

#[test]
fn applications_talk_over_sockets() {
    for group in [Group::real(2), Group::steady(2)] {
        assert_eq!(kind_of(group.at(1).connect(&group.addresses[0])), ErrorKind::Unsupported);
        group.at(0).socket_acceptor(|mut socket| {
            let mut request = vec![0; 200_000];
            socket.read_exact(&mut request).unwrap();
            let reply = format!("{} sent {}", socket.peer_address(), request[199_999]);
            socket.write_all(reply.as_bytes()).unwrap();
        });
        let mut socket = group.at(1).connect(&group.addresses[0]).unwrap();
        socket.set_timeout(Some(Duration::from_millis(1)));
        assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::TimedOut);
        socket.set_timeout(None);
        socket.write_all(&vec![5; 200_000]).unwrap();
        assert_eq!(io::read_to_string(socket).unwrap(), format!("{} sent 5", group.addresses[1]));
    }
}
