//! Reading and writing plain bytes.

use std::io::{self, Read};

use tamarack_replicate::{ErrorKind, Next, StreamReplicator};

use crate::fixture::*;

fn pair() -> [StreamReplicator; 2] {
    let mut group = Group::steady(0);
    let founder = StreamReplicator::open(group.next_config()).unwrap();
    group.members.push(None);
    let joiner = StreamReplicator::open(group.next_config().seed(founder.local_address())).unwrap();
    joiner.start().unwrap();
    [founder, joiner]
}

#[test]
fn bytes_are_read_in_any_pieces_up_to_the_end_of_the_term() {
    let [founder, joiner] = pair();
    assert_ne!(founder.encoding(), alone().0.encoding());
    let mut writer = founder.new_writer_at(0).unwrap().unwrap();
    for (piece, end) in [("hel", 3), ("", 3), ("lo wor", 9), ("ld", 11)] {
        assert_eq!(writer.write(piece.as_bytes()).unwrap(), end);
        assert_eq!(writer.wait_for_commit(end, Some(PATIENCE)).unwrap(), Next::Item(end));
    }
    assert!(joiner.sync_commit(11, Some(PATIENCE)).unwrap());
    let (mut reader, mut buffer) = (joiner.new_reader(1, false).unwrap().unwrap(), [0; 9]);
    assert_eq!((reader.read_fully(&mut buffer).unwrap(), &buffer), (Next::Item(()), b"ello worl"));
    assert_eq!(reader.read(&mut []).unwrap(), 0);
    assert_eq!((reader.try_read(&mut buffer).unwrap(), buffer[0]), (Next::Item(1), b'd'));
    assert_eq!(reader.try_read(&mut buffer).unwrap(), Next::TimedOut);
    reader.interrupter().interrupt();
    assert_eq!(reader.read_exact(&mut buffer).unwrap_err().kind(), io::ErrorKind::TimedOut);

    writer.write(b"!").unwrap();
    assert!(founder.failover().unwrap() && !writer.is_active());
    assert_eq!((reader.read_fully(&mut buffer).unwrap(), reader.position()), (Next::EndOfTerm, 12));
    joiner.new_writer().unwrap().unwrap().write(b"of the next term").unwrap();
    let all = io::read_to_string(founder.new_reader(0, false).unwrap().unwrap());
    assert_eq!(all.unwrap(), "hello world!");
}

#[test]
fn a_change_of_leader_cuts_at_the_highest_position() {
    let [founder, joiner] = pair();
    let mut writer = founder.new_writer().unwrap().unwrap();
    assert_eq!(writer.write_with_highest(b"frag", 0).unwrap(), 4);
    assert_eq!(kind_of(writer.write_with_highest(b"ment", 9)), ErrorKind::InvalidArgument);
    assert_eq!(writer.write_with_highest(b"ment, and", 8).unwrap(), 13);
    assert_eq!(writer.write_with_highest(b" more", 2).unwrap(), writer.position());
    assert!(founder.failover().unwrap());
    assert_eq!(kind_of(writer.write(b"late")), ErrorKind::NotLeader);
    assert_eq!(
        io::read_to_string(joiner.new_reader(0, true).unwrap().unwrap()).unwrap(),
        "fragment"
    );
}
