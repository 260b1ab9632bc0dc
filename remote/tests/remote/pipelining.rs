//! Writes that do not wait for the server.

use std::time::Duration;

use tamarack_reader::Logs;
use tamarack_remote::*;
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Config, Database, Transaction};

use crate::fixture::*;
use crate::proxy::Proxy;

#[test]
fn a_thousand_writes_take_one_round_trip() {
    let served = Served::new();
    let proxy = Proxy::new(&served);
    for (pipelining, expected) in [
        (Pipelining::Managed, [false, true]),
        (Pipelining::Always, [true; 2]),
        (Pipelining::Never, [false; 2]),
    ] {
        let db = Database::connect(proxy.config().pipelining(pipelining)).unwrap();
        let (index, log) = (stock(&db), db.open_log("jobs").unwrap());
        let work = |txn: &Transaction| {
            (0..500_u32).try_fold(None, |_, key| {
                index
                    .store(txn, key.to_be_bytes(), [0; 500])
                    .and(log.append_in(txn, "job").map(Some))
            })
        };
        let is_pipelined = [false, true].map(|is_managed| {
            let (before, txn) = (proxy.state().replies, db.begin());
            let receipt = if is_managed {
                db.transact(work)
            } else {
                work(&txn).and_then(|it| txn.commit().map(|()| it))
            };
            let replies = proxy.state().replies - before;
            assert_eq!(receipt.unwrap().unwrap().lsn(), log.tail().ok());
            assert!(replies == 1 || replies == 1001, "{replies}");
            replies == 1
        });
        assert_eq!(is_pipelined, expected);
    }
}

#[test]
fn a_write_that_fails_unheard_fails_the_rest_and_transact_runs_again() {
    let served = Served::of(
        Config::in_memory().lock_timeout(Duration::from_millis(1)),
        "127.0.0.1:0",
        |config| config,
    );
    let (db, mut holder) = (
        Database::connect(served.config().pipelining(Pipelining::Always)).unwrap(),
        Some(served.begin()),
    );
    stock(&served).store(holder.as_ref(), "held", "0").unwrap();
    let index = stock(&db);
    let work = |txn: &Transaction| {
        ["before", "held", "after"].iter().try_for_each(|key| index.store(txn, key, "1"))
    };

    let txn = db.begin();
    work(&txn).unwrap();
    fails(index.load(&txn, "before"), LockTimeout, "an earlier write");
    fails(txn.commit(), LockTimeout, "an earlier write");
    assert_eq!(index.scan(None).count(), 0);

    let mut tries = 0;
    db.transact(|txn| {
        tries += 1;
        holder.take_if(|_| tries == 3);
        work(txn)
    })
    .unwrap();
    assert_eq!((tries, index.scan(None).count()), (3, 3));
}

#[test]
fn a_conflict_in_a_scan_is_tried_again_and_a_predicate_cannot_hang_its_transaction() {
    let served = Served::of(
        Config::in_memory().lock_timeout(Duration::from_millis(1)),
        "127.0.0.1:0",
        |config| config,
    );
    fill(&served, 3);
    let (db, mut holder, mut tries) = (served.client(), Some(served.begin()), 0);
    let index = stock(&db);
    stock(&served).store(holder.as_ref(), [0; 4], "0").unwrap();
    let count = db.try_transact(|txn| -> Result<usize, Box<dyn std::error::Error>> {
        tries += 1;
        holder.take_if(|_| tries == 2);
        Ok(index.scan(txn).collect::<Result<Vec<_>, _>>()?.len())
    });
    assert_eq!((count.unwrap(), tries), (3, 2));

    let txn = db.begin();
    assert!(
        index
            .evict_if(&txn, .., |_| index
                .load(&txn, "a")
                .is_err_and(|it| it.kind() == InvalidState))
            .unwrap()
            > 0
    );
}
