//! The reader that calls back.

use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use tamarack_reader::*;
use tamarack_remote::internal::open_under_test;
use tamarack_txn::Config;

use crate::fixture::*;
use crate::scripted::Scripted;

const NEVER: Duration = Duration::from_secs(1 << 20);

/// One that tells of every callback, and declines the first `declined` records and gaps.
fn telling(declined: usize) -> (AsyncReader, Sender<String>, Receiver<String>) {
    let ((sender, heard), calls, mut reader) =
        (mpsc::channel(), AtomicUsize::new(0), AsyncReader::with_threads(2));
    let theirs = sender.clone();
    let tell = Arc::new(move |text: String| _ = theirs.send(text));
    let [of_both, of_end, of_health, of_error] = [(); 4].map(|()| Arc::clone(&tell));
    let takes_record =
        Arc::new(move |text| (of_both(text), calls.fetch_add(1, SeqCst) >= declined).1);
    let takes_gap = Arc::clone(&takes_record);
    reader
        .set_record_callback(
            move |record| if takes_record(text(&record)) { Ok(()) } else { Err(record) },
        )
        .set_gap_callback(
            move |gap| if takes_gap(gap.kind().to_string()) { Ok(()) } else { Err(gap) },
        )
        .set_done_callback(move |log| of_end(format!("done {log}")))
        .set_health_change_callback(move |_, health| of_health(format!("{health:?}")))
        .set_error_callback(move |_, error| of_error(format!("{:?}", error.kind())));
    (reader, sender, heard)
}

fn hear(heard: &Receiver<String>, count: usize) -> String {
    (0..count).map(|_| heard.recv_timeout(PATIENCE).unwrap()).collect::<Vec<_>>().join(", ")
}

#[test]
fn records_gaps_and_the_end_come_in_order() {
    let ((reader, _, heard), source) = (telling(0), Scripted::with("a", [1, 3]));
    reader.start_reading(&source, ..=Lsn::from(4)).unwrap();
    assert_eq!(hear(&heard, 3), "1, unknown, 3");
    source.add(0, 4..=5);
    assert_eq!(hear(&heard, 2), "4, done a");
    assert_eq!(reader.stop_reading("a").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(
        AsyncReader::new().start_reading(&source, ..).unwrap_err().kind(),
        ErrorKind::InvalidArgument
    );
}

#[test]
fn what_is_declined_comes_again_after_longer_and_longer_delays() {
    let ((mut reader, _, heard), start) = (telling(4), Instant::now());
    reader.set_redelivery_delay(Duration::from_millis(4), Duration::from_millis(16));
    reader.start_reading(&Scripted::with("a", [2]), ..).unwrap();
    assert_eq!(hear(&heard, 6), "unknown, unknown, unknown, unknown, unknown, 2");
    assert!(start.elapsed() >= Duration::from_millis(4 + 8 + 16 + 16));
}

#[test]
fn a_declined_record_holds_up_only_its_log_until_that_is_resumed() {
    let ((mut reader, _, heard), source) = (telling(1), Scripted::with("a", [1]));
    reader.set_redelivery_delay(NEVER, NEVER).start_reading(&source, ..).unwrap();
    assert_eq!(hear(&heard, 1), "1");
    source.add(0, [2]);
    for name in ["b", "c", "d", "e"] {
        reader.start_reading(&Scripted::with(name, [7]), Lsn::from(7)..).unwrap();
    }
    assert_eq!(hear(&heard, 4), "7, 7, 7, 7");
    reader.resume_reading("a").unwrap();
    assert_eq!(hear(&heard, 2), "1, 2");
}

#[test]
fn health_and_errors_are_told() {
    let ((reader, _, heard), source) = (telling(0), Scripted::with("a", [1]));
    source.fail(0, Some(ErrorKind::Unavailable));
    reader.start_reading(&source, ..).unwrap();
    assert_eq!(
        (hear(&heard, 1), reader.is_connection_healthy("a").unwrap()),
        ("Unhealthy".into(), false)
    );
    source.fail(0, None);
    assert_eq!(hear(&heard, 2), "Healthy, 1");
    source.fail(0, Some(ErrorKind::Corrupt));
    assert_eq!((hear(&heard, 1), reader.is_reading("a")), ("Corrupt".into(), false));
}

#[test]
fn a_panic_in_a_callback_ends_only_its_log() {
    let (mut reader, sender, heard) = telling(0);
    reader.set_record_callback(move |record| match record.log() {
        "bad" => panic!("as planned"),
        _ => sender.send(text(&record)).map_err(|_| record),
    });
    reader.start_reading(&Scripted::with("bad", [1]), ..).unwrap();
    assert_eq!(hear(&heard, 1), "InvalidState");
    ["b", "c", "d"]
        .iter()
        .for_each(|name| reader.start_reading(&Scripted::with(name, [1]), ..).unwrap());
    assert_eq!(hear(&heard, 3), "1, 1, 1");
}

#[test]
fn the_stop_callback_comes_once_and_last() {
    let source = Scripted::with("a", 1..=300);
    for round in 0..scaled(200, 20_000) {
        let (reader, sender, heard) = telling(0);
        reader.start_reading(&source, ..=Lsn::from(300)).unwrap();
        hear(&heard, round % 300);
        let is_stopped =
            reader.stop_reading_then("a", move || sender.send("stopped".into()).unwrap()).is_ok();
        assert!(reader.stop_reading("a").is_err());
        drop(reader);
        let ends: Vec<String> = heard.iter().skip_while(|it| it.parse::<u64>().is_ok()).collect();
        assert_eq!(ends, [if is_stopped { "stopped" } else { "done a" }]);
    }
}

#[test]
fn a_callback_may_stop_restart_and_drop_its_own_reader() {
    let (mut reader, sender, heard) = telling(0);
    let (home, source) = (Arc::new(Mutex::new(None::<AsyncReader>)), Scripted::with("a", 1..=9));
    let (theirs, their_source) = (Arc::clone(&home), source.clone());
    reader.set_record_callback(move |record| {
        let (mut home, stopped) = (theirs.lock().unwrap(), sender.clone());
        match (record.lsn().get(), home.as_ref().unwrap()) {
            (2, reader) => {
                reader
                    .stop_reading_then("a", move || stopped.send("stopped".into()).unwrap())
                    .unwrap();
                reader.start_reading(&their_source, Lsn::from(7)..).unwrap();
            }
            (8, _) => *home = None,
            _ => {}
        }
        sender.send(text(&record)).map_err(|_| record)
    });
    home.lock().unwrap().insert(reader).start_reading(&source, ..).unwrap();
    assert_eq!(hear(&heard, 5), "1, 2, stopped, 7, 8");
    assert_eq!(heard.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn two_threads_serve_thousands_of_logs() {
    let db = open_under_test(Config::in_memory()).unwrap();
    let (logs, (sender, heard)): (Vec<Log>, _) =
        ((0..3000).map(|it| db.open_log(&it.to_string()).unwrap()).collect(), mpsc::channel());
    let mut reader = AsyncReader::with_threads(2);
    reader.set_record_callback(move |record| {
        sender.send((record, thread::current().id())).map_err(|it| it.0.0)
    });
    logs.iter().for_each(|log| reader.start_reading(log, ..).unwrap());
    logs.iter().for_each(|log| _ = log.append(log.name()).unwrap());
    let (records, threads): (Vec<Record>, HashSet<_>) =
        logs.iter().map(|_| heard.recv_timeout(PATIENCE).unwrap()).unzip();
    assert!(records.iter().all(|record| text(record) == record.log()));
    assert_eq!((records.iter().map(text).collect::<HashSet<_>>().len(), threads.len()), (3000, 2));
}

#[test]
fn idle_logs_are_not_polled() {
    let ((reader, _, heard), idle, busy) =
        (telling(0), Scripted::with("idle", []), Scripted::with("busy", []));
    reader.start_reading(&idle, ..).and(reader.start_reading(&busy, ..)).unwrap();
    for number in 1..=2000 {
        busy.add(0, [number]);
        hear(&heard, 1);
    }
    wait_until(|| idle.fetches(0) > 0);
    assert_eq!(idle.fetches(0), 1);
}

#[test]
fn a_stalled_reader_holds_little_and_pins_nothing() {
    let ((mut reader, _, heard), db) = (telling(1), TestDb::new());
    let (log, append_much) = (db.log(), || {
        db.transact(|txn| {
            (0..2000).try_for_each(|_| db.log().append_in(txn, [b'x'; 1000]).map(drop))
        })
    });
    append_much().unwrap();
    reader.set_redelivery_delay(NEVER, NEVER).start_reading(&log, ..).unwrap();
    hear(&heard, 1);
    wait_until(|| reader.bytes_buffered() > 0);
    append_much().and_then(|()| log.trim(log.tail()?)).and(db.reclaim()).unwrap();
    let stats = db.stats().unwrap();
    assert!(
        reader.bytes_buffered() < 70_000
            && stats.used_pages < 50
            && (stats.snapshots, stats.locks) == (0, 0)
    );
    reader.resume_reading("test").unwrap();
    assert!(heard.iter().take_while(|it| it != "trim").count() < 70);
}
