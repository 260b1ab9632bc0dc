//! The stream of records, and the commit that can be awaited.

use std::thread;

use futures_lite::StreamExt;
use futures_lite::future::{block_on, poll_once};
use tamarack_reader::*;

use crate::fixture::*;
use crate::scripted::Scripted;

#[test]
fn a_stream_waits_for_commits_and_ends_with_its_range() {
    let db = TestDb::new();
    let (log, mut reader) = (db.log(), Reader::new());
    reader.start_reading(&log, ..=lsn("e1n500")).unwrap();
    let mut stream = reader.into_stream();
    assert!(block_on(poll_once(stream.next())).is_none());
    let events: Vec<Event> = thread::scope(|scope| {
        scope.spawn(|| (0..500).for_each(|number| _ = log.append(number.to_string()).unwrap()));
        block_on(stream.try_collect()).unwrap()
    });
    assert_eq!(
        (events.len(), shown(&events)),
        (500, shown(&crate::fixture::events(&log, ..=lsn("e1n500"))))
    );
}

#[test]
fn a_stream_outlasts_an_unavailable_source_and_gives_its_errors() {
    let (source, mut reader) = (Scripted::with("a", [1]), Reader::new());
    source.fail(0, Some(ErrorKind::Unavailable));
    reader.start_reading(&source, ..).unwrap();
    let mut stream = reader.into_stream();
    thread::scope(|scope| {
        scope.spawn(|| (wait_until(|| source.fetches(0) > 1), source.fail(0, None)));
        assert_eq!(shown(&[block_on(stream.next()).unwrap().unwrap()]), "e0n1=1");
    });
    source.fail(0, Some(ErrorKind::Corrupt));
    assert_eq!(block_on(stream.next()).unwrap().unwrap_err().kind(), ErrorKind::Corrupt);
    assert!(block_on(stream.next()).is_none());
}

#[test]
fn an_awaited_commit_does_not_block_and_survives_being_dropped() {
    let db = TestDb::new();
    let (log, [first, second]) = (db.log(), [(); 2].map(|()| db.begin()));
    log.append_in(&first, "a").and(log.append_in(&second, "b")).unwrap();
    let (arrived, resume) = pause_next_sync(&db.disk);
    let mut committing = first.commit_async();
    arrived.recv().unwrap();
    assert!(block_on(poll_once(&mut committing)).is_none());
    drop(resume);
    block_on(committing).unwrap();
    drop(second.commit_async());
    assert_eq!(shown(&events(&log, ..=lsn("e1n2"))), "e1n1=a e1n2=b");
}
