//! Trimming and retention.

use std::time::Duration;

use tamarack_reader::*;

use crate::fixture::*;

#[test]
fn trimmed_records_can_be_read_until_they_are_reclaimed() {
    let mut db = TestDb::new();
    let lsns = append_all(&db.log(), "a b c d");
    let with_trimmed = |log: &Log| {
        let mut reader = reader();
        reader.do_not_skip_partially_trimmed_sections();
        shown(&events_with(reader, log, Lsn::OLDEST..=lsns[3]))
    };
    db.log()
        .trim(lsns[0])
        .and(db.reclaim())
        .and(db.log().trim(lsns[2]))
        .and(db.log().trim(lsns[1]))
        .unwrap();
    assert_eq!(shown(&events(&db.log(), Lsn::OLDEST..=lsns[3])), "trim:e0n1-e1n3 e1n4=d");
    assert_eq!(shown(&events(&db.log(), ..=lsns[3])), "e1n4=d");
    assert_eq!(with_trimmed(&db.log()), "trim:e0n1-e1n1 e1n2=b e1n3=c e1n4=d");
    assert_eq!(db.log().trim(lsns[3].next()).unwrap_err().kind(), ErrorKind::InvalidArgument);

    db.log().trim(lsns[3]).and(db.reclaim()).unwrap();
    db.reopen();
    assert_eq!(
        (with_trimmed(&db.log()), db.log().tail().unwrap()),
        ("trim:e0n1-e1n4".into(), lsns[3])
    );
}

#[test]
fn a_trim_in_a_transaction_shares_its_fate_and_holds_up_no_upkeep() {
    let db = TestDb::new();
    let (log, lsns) = (db.log(), append_all(&db.log(), "a b c"));
    log.trim(lsns[0]).unwrap();
    for (commits, left) in [(false, &["b", "c"][..]), (true, &["c"])] {
        let txn = db.begin();
        log.trim_in(&txn, lsns[1]).and(db.reclaim()).unwrap();
        let mut reader = reader();
        reader.do_not_skip_partially_trimmed_sections();
        assert_eq!(shown(&events_with(reader, &log, lsns[0]..=lsns[1])), "trim:e1n1-e1n1 e1n2=b");
        if commits { txn.commit() } else { txn.rollback() }.unwrap();
        assert_eq!(texts(&log), left);
    }
}

#[test]
fn retention_by_size_and_by_age_outlives_a_restart() {
    let mut db = TestDb::new();
    let by_size = Retention::default().max_bytes(25);
    db.log().set_retention(by_size).unwrap();
    for number in 0..8 {
        db.clock.advance(Duration::from_secs(1));
        // With its byte of flags, each takes 10.
        db.log().append(format!("{number:9}")).unwrap();
    }
    db.reopen();
    let kept =
        |db: &TestDb| db.reclaim().map(|()| texts(&db.log()).concat().replace(' ', "")).unwrap();
    assert_eq!((db.log().retention().unwrap(), &*kept(&db)), (by_size, "567"));
    db.log().set_retention(by_size.max_age(Duration::from_secs(1))).unwrap();
    assert_eq!(kept(&db), "67");
    db.log().set_retention(Retention::default().max_bytes(0)).unwrap();
    assert_eq!(kept(&db), "7");
    db.log().set_retention(Retention::default().max_age(Duration::from_secs(5))).unwrap();
    db.clock.advance(Duration::from_secs(6));
    assert_eq!((&*kept(&db), db.log().tail().unwrap()), ("", lsn("e1n8")));
}

#[test]
fn retention_that_has_nothing_to_drop_reports_no_loss() {
    let db = TestDb::new();
    db.clock.advance(Duration::from_secs(100));
    db.log()
        .set_retention(Retention::default().max_bytes(3).max_age(Duration::from_secs(9)))
        .unwrap();
    let last = append_all(&db.log(), "a b")[1];
    db.reclaim().unwrap();
    assert_eq!(shown(&events(&db.log(), Lsn::OLDEST..=last)), "bridge:e0n1-e1n0 e1n1=a e1n2=b");
}

#[test]
fn the_background_thread_frees_the_pages_of_a_long_log() {
    let db = TestDb::with(0, |config| config.checkpoint_rate(Some(Duration::from_millis(1))));
    let log = db.log();
    db.transact(|txn| (0..30_000).try_for_each(|_| log.append_in(txn, [0; 50]).map(drop))).unwrap();
    assert!(db.stats().unwrap().used_pages > 3000);
    log.set_retention(Retention::default().max_bytes(500)).unwrap();
    wait_until(|| db.stats().unwrap().used_pages < 50);
    assert_eq!((records(&log).len(), db.stats().unwrap().background_error.is_none()), (10, true));
}

#[test]
fn a_trim_makes_room_in_a_database_that_is_at_its_capacity() {
    let db = TestDb::with(0, |config| config.capacity_limit(256 << 10));
    let log = db.log();
    let full = (0..10_000).find_map(|_| log.append([1; 2000]).err()).unwrap();
    assert_eq!(full.kind(), ErrorKind::Full);
    let tail = log.tail().unwrap();
    log.trim(tail).and(db.reclaim()).and(db.checkpoint()).unwrap();
    assert_eq!(log.append([2; 2000]).unwrap(), tail.next());
}
