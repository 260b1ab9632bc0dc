//! The blocking reader: why `read` returns, and its settings.

use std::thread;
use std::time::{Duration, Instant};

use tamarack_reader::*;

use crate::fixture::*;
use crate::scripted::Scripted;

/// Such as `1 2`, or `hole`.
fn read(reader: &mut Reader, count: usize) -> String {
    match reader.read(count).unwrap() {
        Delivery::Records(records) => records.iter().map(text).collect::<Vec<_>>().join(" "),
        Delivery::Gap(gap) => gap.kind().to_string(),
    }
}

/// It has no time-out, so only the reason under test can end a call.
fn reading(source: &Scripted) -> Reader {
    let mut reader = Reader::new();
    reader.start_reading(source, ..).unwrap();
    reader
}

#[test]
fn it_returns_when_it_has_the_count_and_waits_until_then() {
    let source = Scripted::with("a", 1..=3);
    let mut reader = reading(&source);
    assert_eq!([read(&mut reader, 0), read(&mut reader, 2)], ["", "1 2"]);
    thread::scope(|scope| {
        let waiting = scope.spawn(|| read(&mut reader, 2));
        wait_until(|| source.fetches(0) == 2);
        source.add(0, 4..=5);
        assert_eq!(waiting.join().unwrap(), "3 4");
    });
}

#[test]
fn it_returns_at_the_time_out_and_does_not_poll_meanwhile() {
    let (source, timeout) = (Scripted::with("a", [1]), Duration::from_millis(50));
    let (mut reader, start) = (reading(&source), Instant::now());
    assert_eq!(read(reader.set_timeout(timeout), 9), "1");
    assert!(start.elapsed() >= timeout);
    assert_eq!([read(&mut reader, 9), read(reader.set_timeout(Duration::ZERO), 9)], ["", ""]);
    assert_eq!(source.fetches(0), 2);
    source.add(0, [2]);
    assert_eq!(read(reader.set_timeout(Duration::MAX), 1), "2");
}

#[test]
fn it_returns_what_there_is_if_it_need_not_wait() {
    assert_eq!(read(reading(&Scripted::with("a", 1..=2)).wait_only_when_no_data(), 9), "1 2");
}

#[test]
fn it_returns_before_a_gap_and_then_with_it() {
    let source = Scripted::with("a", 1..=2);
    source.add_gap(0, GapKind::Hole, 3, 4);
    source.add(0, [5]);
    let mut reader = reading(&source);
    assert_eq!([9, 9, 1].map(|count| read(&mut reader, count)), ["1 2", "hole", "5"]);
}

#[test]
fn it_returns_when_a_log_ends_and_when_none_is_being_read() {
    let mut reader = reading(&Scripted::with("idle", []));
    reader.start_reading(&Scripted::with("a", 1..=5), Lsn::from(2)..Lsn::from(4)).unwrap();
    assert!(reader.is_reading("a"));
    assert_eq!(read(&mut reader, 9), "2 3");
    assert!(!reader.is_reading("a") && reader.is_reading_any());
    reader.stop_reading("idle").unwrap();
    assert_eq!((read(&mut reader, 9), reader.is_reading_any()), ("".into(), false));
    let errors =
        [reader.stop_reading("idle").unwrap_err(), reader.is_connection_healthy("a").unwrap_err()];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::NotFound; 2]);
}

#[test]
fn an_error_ends_one_log_after_the_records_before_it() {
    let (good, bad) = (Scripted::with("good", [1]), Scripted::with("bad", []));
    let mut reader = reading(&good);
    reader.start_reading(&bad, ..).unwrap();
    bad.fail(0, Some(ErrorKind::Corrupt));
    assert_eq!(read(&mut reader, 9), "1");
    assert!(reader.read(9).unwrap_err().to_string().contains("\"bad\""));
    good.add(0, [2]);
    assert_eq!((read(&mut reader, 1), reader.is_reading("bad")), ("2".into(), false));
    assert_eq!(reader.last_failed_log(), Some("bad"));
}

#[test]
fn closing_the_database_wakes_its_readers() {
    assert_eq!(errors_of_waiting_readers(|db| db.close().unwrap()), [ErrorKind::Closed; 2]);
}

#[test]
fn a_failed_sync_wakes_them_too() {
    let fail = |db: &TestDb| {
        db.disk.fail_when(is_log_sync);
        db.open_index("stock").unwrap_err();
    };
    assert_eq!(errors_of_waiting_readers(fail), [ErrorKind::NeedsReopen; 2]);
}

fn errors_of_waiting_readers(event: impl FnOnce(&TestDb)) -> [ErrorKind; 2] {
    let db = TestDb::new();
    let mut readers = [reader(), reader()];
    readers[0].start_reading(&db.log(), ..).unwrap();
    let feed = db.change_feed().unwrap();
    readers[1].start_reading(&feed, feed.tail().unwrap().next()..).unwrap();
    for reader in &mut readers {
        assert_eq!(read(reader.set_timeout(Duration::ZERO), 1), "");
    }
    event(&db);
    let errors = readers.map(|mut reader| reader.set_timeout(PATIENCE).read(1).unwrap_err().kind());
    _ = db.close();
    errors
}

#[test]
fn a_busy_log_does_not_starve_the_others() {
    for count in [1, 10, 1000] {
        let mut reader = reading(&Scripted::with("busy", 1..=10_000));
        ["b", "c"]
            .iter()
            .for_each(|name| reader.start_reading(&Scripted::with(name, [1]), ..).unwrap());
        let records: Vec<Record> =
            (0..3).flat_map(|_| reader.read(count).unwrap().records().to_vec()).collect();
        assert_eq!(records.iter().filter(|record| record.log() != "busy").count(), 2);
    }
}

#[test]
fn starting_again_replaces_the_reading_and_mistakes_are_refused() {
    let (source, mut reader) = (Scripted::with("a", 1..=9), Reader::with_max_logs(1));
    reader.start_reading(&source, ..).unwrap();
    assert_eq!(read(&mut reader, 2), "1 2");
    reader.start_reading(&source, Lsn::from(7)..).unwrap();
    let refusals = [
        reader.start_reading(&Scripted::with("b", []), ..),
        reader.start_reading(&source, Lsn::from(5)..=Lsn::from(2)),
        reader.start_reading_filtered(&source, .., KeyFilter::between("z", "a")),
    ];
    assert_eq!(
        refusals.map(|it| it.unwrap_err().kind()),
        [ErrorKind::TooLarge, ErrorKind::InvalidArgument, ErrorKind::InvalidArgument]
    );
    assert_eq!(read(&mut reader, 2), "7 8");
}

#[test]
fn filters_leave_gaps() {
    let db = TestDb::new();
    let (log, mut reader) = (db.log(), reader());
    ["a", "b", "e", "a", "c"]
        .iter()
        .for_each(|key| _ = log.append(NewRecord::new(key).filter_key(key)).unwrap());
    reader
        .start_reading_filtered(
            &log,
            ..=log.append("no key").unwrap(),
            KeyFilter::between("b", "c"),
        )
        .unwrap();
    let events: Vec<Event> = reader.into_events().map(Result::unwrap).collect();
    assert_eq!(
        shown(&events),
        "filtered_out:e1n1-e1n1 e1n2=b filtered_out:e1n3-e1n4 e1n5=c filtered_out:e1n6-e1n6"
    );
}

#[test]
fn payloads_can_be_left_out_and_byte_offsets_put_in() {
    let db = TestDb::new();
    let (log, mut reader) = (db.log(), reader());
    append_all(&log, "123456789 123456789");
    log.buffered_writer(WriterOptions::default()).unwrap().append("member").unwrap();
    assert!(records(&log).iter().all(|record| record.byte_offset().is_none()));
    reader.without_payload().include_byte_offset().start_reading(&log, ..).unwrap();
    let found: Vec<_> = reader
        .read(3)
        .unwrap()
        .records()
        .iter()
        .map(|it| (it.payload().len(), it.byte_offset()))
        .collect();
    assert_eq!(found, [(0, Some(0)), (0, Some(10)), (0, Some(20))]);
}

#[test]
fn statistics_show_names_tags_and_lag() {
    let db = TestDb::new();
    let (log, mut reader) = (db.log(), reader());
    append_all(&log, "123456789 123456789 123456789");
    db.clock.advance(Duration::from_secs(7));
    reader.set_reader_name("mailer").add_monitoring_tag("east").start_reading(&log, ..).unwrap();
    reader.read(1).unwrap();
    let [stats] = &db.stats().unwrap().readers[..] else { panic!() };
    assert_eq!(
        (&*stats.name, &stats.tags[..], &*stats.log),
        ("mailer", &["east".to_owned()][..], "test")
    );
    assert_eq!(
        (stats.next_lsn, stats.lag_bytes, stats.lag_time),
        (lsn("e1n2").get(), 20, Some(Duration::from_secs(7)))
    );
    reader.read(2).unwrap();
    assert_eq!(db.stats().unwrap().readers[0].lag_bytes, 0);
    drop(reader);
    assert!(db.stats().unwrap().readers.is_empty());
}

#[test]
fn a_stuck_reader_skips_to_a_later_epoch() {
    let next = |stuck: Option<&str>, tail: Option<&str>| {
        Reader::next_from_lsn_when_stuck(stuck.map(lsn), tail.map(lsn)).to_string()
    };
    assert_eq!(
        [None, Some("e9n7"), Some("e5n99")].map(|tail| next(Some("e5n42"), tail)),
        ["e6n1", "e9n1", "e5n42"]
    );
    assert_eq!(
        [next(None, None), next(None, Some("e9n7")), next(Some("e4294967294n3"), None)],
        ["e0n1", "e9n1", "e4294967294n3"]
    );
}

#[test]
fn an_iterator_reads_little_ahead_of_long_records() {
    let source = Scripted::new("long", 1);
    (1..=50).for_each(|lsn| source.push(0, Ok(SourceRecord::new(lsn.into(), vec![0; 300 << 10]))));
    assert!(reading(&source).into_events().next().is_some());
    assert_eq!(source.fetches(0), 1);
}

#[test]
fn it_is_a_scanner() {
    use tamarack_scanner::Scanner;
    let mut reader = reader();
    reader.start_reading(&Scripted::with("a", 1..=2000), ..=Lsn::from(1500)).unwrap();
    assert_eq!(reader.into_scanner().count().unwrap(), 1500);
}
