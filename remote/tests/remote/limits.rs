//! Each limit has a clear refusal, and harms nobody else.

use std::time::Duration;

use tamarack_remote::*;
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Database, View};

use crate::fixture::*;

#[test]
fn connections() {
    let served = Served::with(|config| config.max_connections(2));
    let [first, second] = [served.client(), served.client()];
    fails(Database::connect(served.config()), Unavailable, "limit of 2 connections");
    stock(&first).store(None, "a", "1").unwrap();
    drop((first, second));
    wait_until(|| served.server.connections() == 0);
    served.assert_unharmed();
}

#[test]
fn frames() {
    let served = Served::with(|config| config.max_frame(256 << 10));
    let (db, long) = (served.client(), vec![3; 1 << 20]);
    let (index, txn) = (stock(&db), db.begin());
    fails(index.store(&txn, "long", &long), TooLarge, "limit of 262144");
    index.accessor(&txn, "long").write_at(0, &long).and(txn.commit()).unwrap();
    assert!(*index.load(None, "long").unwrap().unwrap() == *long);

    let reply = exchange(&mut served.raw(), &long[..300_000]);
    assert!(String::from_utf8_lossy(&reply).contains("a frame of 300000 bytes is over the limit"));
    served.assert_unharmed();
    fails(served.new_server(ServerConfig::new(token()).max_frame(10)), InvalidArgument, "256 KiB");
}

#[test]
fn cursors_and_handles() {
    let served = Served::with(|config| config.max_cursors(3).max_handles(4));
    fill(&served, 1000);
    let (db, other) = (served.client(), served.client());
    let (index, txn) = (stock(&db), db.begin());
    let mut scans = vec![index.scan(None), index.scan(&txn), index.scan(None)];
    fails(index.scan(&txn).next().unwrap(), TooLarge, "limit of 3 open scans");
    assert_eq!(stock(&other).count(None, ..).unwrap(), 1000);
    assert_eq!(scans.remove(0).count(), 1000);
    assert_eq!(index.scan(&txn).count(), 1000);

    let snapshots = [(); 4].map(|()| db.begin_read());
    assert!(index.exists(&snapshots[2], [0; 4]).unwrap());
    fails(index.exists(&snapshots[3], [0; 4]), TooLarge, "limit of 4 open");
}

#[test]
fn idle_transactions() {
    let served = Served::with(|config| config.idle_transaction_timeout(Duration::from_millis(200)));
    let db = served.client();
    let (index, txn) = (stock(&db), db.begin());
    index.store(&txn, "a", "1").unwrap();
    assert!(!stock(&served).exists(&served.begin(), "a").unwrap());
    fails(index.store(&txn, "b", "2"), InvalidState, "idle for the limit");
    fails(txn.commit(), InvalidState, "rolled back by the server");
    assert_eq!(index.scan(None).count(), 0);
    served.assert_unharmed();
}

#[test]
fn a_client_that_is_alive_outlasts_the_limit_on_silence() {
    let served = Served::with(|config| config.idle_connection_timeout(Duration::from_secs(2)));
    let (db, mut silent, mut reply) = (served.client(), served.raw(), Vec::new());
    let (index, snapshot) = (stock(&db), db.begin_read());
    assert!(
        silent.receive(&mut reply, Some(PATIENCE)).unwrap()
            && String::from_utf8_lossy(&reply).contains("been silent")
    );
    drop(silent);
    // Only its listener is left.
    wait_until(|| served.server.connections() == 1);
    index.store(None, "a", "1").unwrap();
    assert!(!index.exists(&snapshot, "a").unwrap());
}

#[test]
fn a_client_that_stops_reading_costs_one_batch_and_is_then_dropped() {
    let served = Served::with(|config| config.idle_connection_timeout(Duration::from_millis(500)));
    stock(&served).store(None, "long", vec![0; 64 << 20]).unwrap();
    let mut deaf = served.raw();
    // A snapshot, the index, and a load of the value.
    exchange(&mut deaf, &[0, 0, 3, 1]);
    exchange(&mut deaf, b"\0\0\x08\x02\x01\x05stock");
    deaf.send(&[b"\0\0\x09\x02\x10\0\x04\0\0\x04long\x01"]).unwrap();
    assert_eq!(served.stats().unwrap().snapshots, 1);
    served.assert_unharmed();
}

#[test]
fn a_paused_scan_is_not_read_ahead() {
    let served = Served::new();
    fill(&served, 100_000);
    let (index, touched) = (stock(&served.client()), || served.stats().unwrap().cache_hits);
    let (before, mut scan) = (touched(), index.scan(None));
    scan.nth(100).unwrap().unwrap();
    let paused = touched() - before;
    assert_eq!(scan.count(), 100_000 - 101);
    assert!(paused * 20 < touched() - before, "{paused}");
}
