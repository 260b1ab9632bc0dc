//! Connections that are cut or fall silent, and servers that restart.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use tamarack_reader::{Event, Logs, Reader};
use tamarack_remote::*;
use tamarack_table::{Row, Tables};
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Config, Database, Prepared, View};

use crate::fixture::*;
use crate::proxy::{Fault, Proxy};

#[derive(Debug, PartialEq, Row)]
#[row(primary_key = "id")]
struct Item {
    id: i64,
}

#[test]
fn a_cut_frees_locks_even_of_a_transaction_that_is_waiting() {
    let served =
        Served::of(Config::in_memory().lock_timeout(Duration::MAX), "127.0.0.1:0", |config| config);
    let (proxy, holder) = (Proxy::new(&served), served.begin());
    let db = proxy.client();
    let (index, [idle, waiting], _snapshot) =
        (stock(&db), [db.begin(), db.begin()], db.begin_read());
    stock(&served)
        .store(&holder, "held", "0")
        .and(index.store(&idle, "a", "1"))
        .and(index.store(&waiting, "b", "2"))
        .unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| index.store(&waiting, "held", "3"));
        wait_until(|| served.stats().unwrap().lock_waiters == 1);
        // The client's listener may not have connected yet, and would then keep the snapshot.
        proxy.state().fault = Fault::Silence;
        proxy.cut_all();
        fails(waiter.join().unwrap(), Unavailable, "rolled back");
    });
    wait_until(|| served.stats().is_ok_and(|it| (it.locks, it.snapshots) == (1, 0)));
    proxy.state().fault = Fault::None;
    fails(index.load(&idle, "a"), Unavailable, "rolled back");
    fails(idle.commit(), Unavailable, "rolled back");
    waiting.rollback().and(holder.rollback()).unwrap();
    assert_eq!(index.scan(None).count(), 0);
}

#[test]
fn a_commit_with_no_answer_has_an_unknown_outcome_and_is_made_once() {
    let served = Served::new();
    let proxy = Proxy::new(&served);
    let db = proxy.client();
    let (log, index, mut tries) = (db.open_log("jobs").unwrap(), stock(&db), 0);
    let lose_reply = || proxy.state().fault = Fault::LoseReply;
    let outcome = db.transact(|txn| {
        tries += 1;
        log.append_in(txn, "once").map(|_| lose_reply())
    });
    assert!(!fails(outcome, OutcomeUnknown, "may or may not").is_retryable());
    assert_eq!((tries, log.tail().unwrap().offset()), (1, 1));
    lose_reply();
    fails(log.append("once more"), OutcomeUnknown, "may or may not");
    assert_eq!(log.tail().unwrap().offset(), 2);

    // A read is harmless to repeat.
    lose_reply();
    assert!(!index.exists(None, "a").unwrap());
}

#[test]
fn silence_ends_in_an_error_on_both_sides() {
    let second = Duration::from_secs(1);
    let served = Served::with(|config| {
        config.idle_transaction_timeout(second).idle_connection_timeout(second)
    });
    let proxy = Proxy::new(&served);
    let db = Database::connect(proxy.config().timeout(second)).unwrap();
    let (index, txn, _snapshot) = (stock(&db), db.begin(), db.begin_read());
    index.store(&txn, "a", "1").unwrap();
    proxy.state().fault = Fault::Silence;
    fails(index.load(&txn, "a"), Unavailable, "has not answered");
    served.assert_unharmed();
}

#[test]
fn a_long_call_outlasts_the_time_out_while_the_server_answers() {
    let served = Served::of(
        Config::in_memory().lock_timeout(Duration::from_millis(2500)),
        "127.0.0.1:0",
        |config| config.max_connections(1),
    );
    let (db, holder) = (
        Database::connect(served.config().timeout(Duration::from_secs(1))).unwrap(),
        served.begin(),
    );
    stock(&served).store(&holder, "held", "0").unwrap();
    fails(stock(&db).store(None, "held", "1"), LockTimeout, "waited");
}

#[cfg(unix)]
#[test]
fn a_restart_ends_a_scan_clearly_and_handles_and_readers_come_back() {
    let dir = tempfile::tempdir().unwrap();
    let start = || {
        Served::of(
            Config::at(dir.path().join("shop")),
            dir.path().join("shop.sock").display(),
            |config| config,
        )
    };
    let served = start();
    fill(&served, 10_000);
    let (db, mut reader) = (served.client(), Reader::new());
    let (index, items, log) =
        (stock(&db), db.open_table::<Item>().unwrap(), db.open_log("jobs").unwrap());
    let (view, renamed, temporary) = (
        items.derive("id > 1", &[]).unwrap(),
        db.open_index("old").unwrap(),
        db.new_temporary_index().unwrap(),
    );
    reader.set_timeout(PATIENCE).start_reading(&log, ..).unwrap();
    let mut jobs = reader.into_events().filter_map(|event| {
        if let Event::Record(it) = event.unwrap() { Some(it.payload().to_vec()) } else { None }
    });
    log.append("before").unwrap();
    assert_eq!(jobs.next().unwrap(), b"before");
    let (mut scan, snapshot) = (index.scan(None), db.begin_read());
    scan.nth(10).unwrap().unwrap();
    drop(served);

    let served = start();
    served.rename_index(&served.open_index("old").unwrap(), "new").unwrap();
    fails(scan.find(Result::is_err).unwrap(), Unavailable, "lost");
    fails(index.load(&snapshot, "a"), Unavailable, "snapshot was lost");
    fails(temporary.load(None, "a"), Unavailable, "temporary index was lost");
    fails(renamed.load(None, "a"), NotFound, "open it again");
    assert_eq!(index.count(None, ..).unwrap(), 10_000);
    items.insert(None, &Item { id: 2 }).and(log.append("after")).unwrap();
    assert_eq!((view.scan(None).unwrap().count(), jobs.next().unwrap()), (1, b"after".into()));
}

#[test]
fn a_prepared_transaction_outlives_its_connection() {
    let config = Config::in_memory()
        .lock_timeout(Duration::ZERO)
        .prepare_handler("orders", |_: Prepared| Ok(()));
    let served = Served::of(config, "127.0.0.1:0", |config| config);
    let proxy = Proxy::new(&served);
    let db = proxy.client();
    let (index, txn) = (stock(&db), db.begin());
    index
        .store(&txn, "a", "1")
        .and(db.prepare_writer("orders").unwrap().prepare(&txn, "17"))
        .unwrap();
    proxy.cut_all();
    wait_until(|| served.stats().unwrap().transactions_in_doubt == 1);
    assert!(txn.rollback().is_err());
    let [prepared] = db.take_prepared().unwrap().try_into().unwrap();
    assert_eq!(prepared.message(), b"17");
    prepared.into_transaction().commit().unwrap();
    assert!(index.exists(None, "a").unwrap());
}

#[test]
fn a_query_that_never_ends_stops_at_its_flag_or_with_its_client() {
    let served = Served::new();
    let items = served.open_table::<Item>().unwrap();
    served
        .transact(|txn| (0..2000).try_for_each(|id| items.insert(txn, &Item { id }).map(drop)))
        .unwrap();
    for closes in [false, true] {
        let (db, flag) = (served.client(), Arc::new(AtomicBool::new(false)));
        let joined = db.open_join("a=Item : b=Item : c=Item : d=Item").unwrap();
        let query = joined
            .projection("{; n = count()} a.id + b.id + c.id + d.id > 0")
            .unwrap()
            .stop_on(&flag);
        let (mut rows, touched) =
            (query.rows(None, &[]).unwrap(), served.stats().unwrap().cache_hits);
        thread::scope(|scope| {
            let running = scope.spawn(move || rows.next().unwrap());
            wait_until(|| served.stats().unwrap().cache_hits > touched);
            if closes {
                db.close().unwrap()
            } else {
                flag.store(true, SeqCst)
            }
            fails(running.join().unwrap(), if closes { Closed } else { Interrupted }, "");
        });
        served.assert_unharmed();
    }
}
