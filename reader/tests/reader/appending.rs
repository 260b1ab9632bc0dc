//! Appends, and the numbers that they get.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_reader::*;
use tamarack_txn::{Config, Database, Durability, Prepared, internal};

use crate::fixture::*;

#[test]
fn numbers_follow_the_order_of_commits_and_appenders_do_not_wait() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let (log, [early, late, undone]) = (db.log(), [(); 3].map(|()| db.begin()));
    let receipts = [(&early, "a"), (&undone, "x"), (&late, "b"), (&early, "c")]
        .map(|(txn, it)| log.append_in(txn, it).unwrap());
    assert_eq!((log.tail().unwrap(), receipts[0].lsn()), (Lsn::ZERO, None));
    late.commit().unwrap();
    undone.rollback().unwrap();
    early.commit().unwrap();
    assert_eq!(
        receipts.map(|it| it.lsn()),
        [Some(lsn("e1n2")), None, Some(lsn("e1n1")), Some(lsn("e1n3"))]
    );
    assert_eq!(
        shown(&events(&log, Lsn::OLDEST..=lsn("e1n3"))),
        "bridge:e0n1-e1n0 e1n1=b e1n2=a e1n3=c"
    );
}

#[test]
fn each_opening_that_appends_has_an_epoch() {
    let mut db = TestDb::new();
    append_all(&db.log(), "a");
    (0..3).for_each(|_| db.reopen());
    assert_eq!(shown(&events(&db.log(), ..lsn("e2n0"))), "e1n1=a bridge:e1n2-e1n4294967295");
    append_all(&db.log(), "b");
    assert_eq!(shown(&events(&db.log(), ..=lsn("e2n1"))), "e1n1=a bridge:e1n2-e2n0 e2n1=b");
}

#[test]
fn what_a_reader_has_been_given_survives_a_power_cut() {
    for seed in 0..20 {
        let mut db = TestDb::with(seed, |config| config.durability(Durability::NoFlush));
        append_all(&db.log(), "a b");
        assert_eq!(texts(&db.log()), ["a", "b"]);
        db.crash(SimDisk::power_cut);
        assert_eq!(texts(&db.log()), ["a", "b"]);

        db.log().append("c").and(db.flush()).unwrap();
        let disk = db.disk.fork();
        let config = internal::simulated(
            db.config.clone(),
            Arc::new(disk.clone()),
            Arc::new(db.clock.clone()),
        );
        let read = || {
            texts(
                &Database::open(config.clone().read_only(true)).unwrap().open_log("test").unwrap(),
            )
        };
        assert_eq!(read(), ["a", "b", "c"]);
        disk.power_cut();
        assert_eq!(read(), ["a", "b", "c"]);
    }
}

#[test]
fn a_reader_does_not_pass_a_commit_that_is_under_way() {
    let db = TestDb::new();
    let (log, mut reader) = (db.log(), Reader::new());
    reader
        .set_timeout(Duration::ZERO)
        .start_reading(&log, append_all(&log, "a")[0].next()..)
        .unwrap();
    let (arrived, resume) = pause_next_sync(&db.disk);
    thread::scope(|scope| {
        scope.spawn(|| log.append("slow").unwrap());
        arrived.recv().unwrap();
        db.transact_with(Durability::NoFlush, |txn| log.append_in(txn, "quick")).unwrap();
        assert!(reader.read(9).unwrap().records().is_empty());
        drop(resume);
    });
    assert_eq!(
        reader
            .set_timeout(PATIENCE)
            .read(2)
            .unwrap()
            .records()
            .iter()
            .map(text)
            .collect::<Vec<_>>(),
        ["slow", "quick"]
    );
}

#[test]
fn concurrent_appends_reach_a_follower_once_and_in_the_same_order_in_every_log() {
    let db = TestDb::with(0, |config| config.checkpoint_rate(Some(Duration::from_millis(1))));
    let (logs, each) =
        (["left", "right"].map(|name| db.open_log(name).unwrap()), scaled(300, 20_000));
    let followed: Vec<String> =
        thread::scope(|scope| {
            for (thread, durability) in
                [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::Sync]
                    .into_iter()
                    .enumerate()
            {
                let (db, logs) = (&db, &logs);
                scope.spawn(move || {
                    for number in 0..each {
                        let append = |txn: &_| {
                            logs.iter().try_for_each(|log| {
                                log.append_in(txn, format!("{thread} {number:05}")).map(drop)
                            })
                        };
                        db.transact_with(durability, append).unwrap();
                    }
                });
            }
            let events = events(&logs[0], ..=Lsn::new(1, 4 * each));
            events
                .iter()
                .map(|event| {
                    if let Event::Record(record) = event {
                        text(record)
                    } else {
                        panic!("{event:?}")
                    }
                })
                .collect()
        });
    assert_eq!((followed.len(), &followed), (4 * each as usize, &texts(&logs[1])));
    assert!(["0", "1", "2", "3"].iter().all(|thread| {
        followed.iter().filter(|it| it.starts_with(thread)).is_sorted_by(|a, b| a < b)
    }));
}

#[test]
fn a_transaction_that_spills_keeps_its_appends_in_order() {
    let mut db = TestDb::with(0, |config| config.transaction_memory(16 << 10));
    let payloads: Vec<String> =
        (0..3000).map(|it| format!("{it}{}", "x".repeat(it % 7 * 200))).collect();
    let last = db.transact(|txn| {
        payloads.iter().try_fold(None, |_, it| db.log().append_in(txn, it).map(Some))
    });
    assert_eq!(last.unwrap().unwrap().lsn(), Some(lsn("e1n3000")));
    db.crash(SimDisk::power_cut);
    assert!(texts(&db.log()) == payloads);
}

#[test]
fn a_prepared_append_gets_its_number_when_it_commits_after_a_crash() {
    let mut db = TestDb::with(0, |config| config.prepare_handler("test", |_: Prepared| Ok(())));
    let txn = db.begin();
    db.log().append_in(&txn, "prepared").unwrap();
    db.prepare_writer("test").unwrap().prepare(&txn, "").unwrap();
    append_all(&db.log(), "before");
    db.crash(SimDisk::power_cut);
    append_all(&db.log(), "after");
    let txn = db.take_prepared().unwrap().remove(0).into_transaction();
    db.log().append_in(&txn, "added").unwrap();
    txn.commit().unwrap();
    db.crash(SimDisk::power_cut);
    assert_eq!(texts(&db.log()), ["before", "after", "prepared", "added"]);
}

#[test]
fn numbers_are_not_used_again_after_a_deletion_or_a_restore() {
    let db = TestDb::new();
    let (old, first) = (db.log(), append_all(&db.log(), "a")[0]);
    let mut follower = reader();
    follower.start_reading(&old, first.next()..).unwrap();
    assert!(db.delete_log("test").unwrap() && !db.delete_log("test").unwrap());
    assert_eq!(
        shown(&follower.into_events().map(Result::unwrap).collect::<Vec<_>>()),
        "removed:e1n2-e4294967295n4294967295"
    );
    assert!(old.append("b").unwrap_err().to_string().contains("log \"test\" has been deleted"));
    let successor = append_all(&db.log(), "c")[0];
    assert_eq!(
        shown(&events(&db.log(), first..=successor)),
        "trim:e1n1-e1n1 bridge:e1n2-e2n0 e2n1=c"
    );

    let mut backup = Vec::new();
    db.begin_snapshot().unwrap().write_to(&mut backup).unwrap();
    let mut used = (append_all(&db.log(), "d")[0], db.change_feed().unwrap().tail().unwrap());
    db.close().unwrap();
    for seconds in [0, 1_800_000_000, 1] {
        db.clock.advance(Duration::from_secs(seconds));
        let restored = Database::restore_from_snapshot(db.config.clone(), &backup[..]).unwrap();
        let (log, feed) = (restored.open_log("test").unwrap(), restored.change_feed().unwrap());
        assert!(log.append("e").unwrap() > used.0 && feed.oldest().unwrap() > used.1);
        assert_eq!(texts(&log), ["c", "e"]);
        used = (log.tail().unwrap(), feed.tail().unwrap());
    }
}

#[test]
fn logs_are_listed_and_kept_apart_from_indexes() {
    let db = Database::open(Config::in_memory()).unwrap();
    ["b", "a", "ä ö"].iter().for_each(|name| drop(db.open_log(name).unwrap()));
    db.open_index("a").unwrap().store(None, "key", "value").unwrap();
    assert_eq!(db.log_names().unwrap(), ["a", "b", "ä ö"]);
    assert!(
        db.find_log("c").unwrap().is_none()
            && texts(&db.find_log("a").unwrap().unwrap()).is_empty()
    );
    assert_eq!(db.change_feed().unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn limits_are_reached_and_not_passed() {
    let db = Database::open(Config::in_memory()).unwrap();
    let (log, long) =
        (db.open_log(&"n".repeat(MAX_LOG_NAME_LEN)).unwrap(), vec![7; MAX_PAYLOAD_LEN + 1]);
    let (key, long_key) = (&long[..MAX_RECORD_KEY_LEN], &long[..=MAX_RECORD_KEY_LEN]);
    let writer = log.buffered_writer(WriterOptions::default()).unwrap();
    for refused in [
        NewRecord::new(&long),
        NewRecord::new("").key(long_key),
        NewRecord::new("").filter_key(long_key),
    ] {
        assert_eq!(
            [log.append(refused).unwrap_err().kind(), writer.append(refused).unwrap_err().kind()],
            [ErrorKind::TooLarge; 2]
        );
    }
    let longest = NewRecord::new(&long[1..]).key(key).filter_key(key);
    log.append(longest)
        .and(log.append(""))
        .and(writer.append(longest))
        .and(writer.flush())
        .unwrap();
    let lens: Vec<_> =
        records(&log).iter().map(|it| (it.payload().len(), it.key().map(<[u8]>::len))).collect();
    assert_eq!(
        lens,
        [(MAX_PAYLOAD_LEN, Some(key.len())), (0, None), (MAX_PAYLOAD_LEN, Some(key.len()))]
    );
    let refusals = ["", "sys:changes", &"n".repeat(MAX_LOG_NAME_LEN + 1)]
        .map(|name| db.open_log(name).unwrap_err().kind());
    assert_eq!(
        refusals,
        [ErrorKind::InvalidArgument, ErrorKind::InvalidArgument, ErrorKind::TooLarge]
    );
}

#[test]
fn a_search_by_key_passes_records_that_have_none() {
    let db = TestDb::new();
    let log = db.log();
    assert_eq!(log.find_key("a").unwrap(), Lsn::OLDEST);
    for key in ["", "b", "", "", "d", "d", "", "f", ""] {
        log.append(if key.is_empty() { NewRecord::new("") } else { NewRecord::new("").key(key) })
            .unwrap();
    }
    assert_eq!(
        ["a", "b", "c", "d", "f", "g"].map(|key| log.find_key(key).unwrap().offset()),
        [2, 2, 5, 5, 8, 10]
    );
}

#[test]
fn a_database_that_is_open_for_reading_has_its_logs_and_feed() {
    let db = TestDb::new();
    append_all(&db.log(), "a b");
    db.open_index("stock").unwrap();
    db.close().unwrap();
    let db = Database::open(db.config.clone().read_only(true)).unwrap();
    let log = db.open_log("test").unwrap();
    assert_eq!((texts(&log).len(), records(&db.change_feed().unwrap()).len()), (2, 1));
    assert!(records(&db.change_feed().unwrap().after(&db.begin_read()).unwrap()).is_empty());
    assert_eq!(
        [log.append("c").unwrap_err().kind(), log.trim(lsn("e1n1")).unwrap_err().kind()],
        [ErrorKind::ReadOnly; 2]
    );
}
