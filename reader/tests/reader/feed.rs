//! What the change feed says of each kind of commit, and its history.

use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_reader::*;
use tamarack_txn::{Database, Durability, Prepared, View};

use crate::coverage::check_coverage;
use crate::fixture::*;

fn described(record: &Record) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let describe = |change: Result<Change<'_>>| {
        let change = change.unwrap();
        let action = match change.action() {
            Action::Store { key, value, .. } if value.len() < 9 => {
                format!("{}={}", text(key), text(value))
            }
            Action::Store { key, value, .. } => format!("{}=({})", text(key), value.len()),
            Action::Delete { key, .. } => format!("-{}", text(key)),
            other => format!("{other:?}").split(' ').next().unwrap().into(),
        };
        format!("{}.{action}", change.index_name().map_or("?".into(), text))
    };
    record.changes().map(describe).collect::<Vec<_>>().join(" ")
}

/// The commits, and the gaps that matter.
fn story(feed: &ChangeFeed, from: Lsn) -> Vec<String> {
    let (events, tail) = (events(feed, from..=feed.tail().unwrap()), feed.tail().unwrap());
    check_coverage(&events, from, tail).unwrap();
    let tell = |event: &Event| match event {
        Event::Record(record) => Some(described(record)),
        Event::Gap(gap) => (!gap.kind().is_harmless()).then(|| gap.kind().to_string()),
    };
    events.iter().filter_map(tell).collect()
}

#[test]
fn each_commit_is_one_record_and_the_engines_own_are_left_out() {
    let db = TestDb::with(0, |config| config.prepare_handler("test", |_: Prepared| Ok(())));
    let (feed, [stock, sales]) =
        (db.change_feed().unwrap(), ["stock", "sales"].map(|it| db.open_index(it).unwrap()));
    let (txn, undone) = (db.begin(), db.begin());
    stock
        .store(&txn, "b", "2")
        .and(sales.store(&txn, "x", ""))
        .and(stock.store(&txn, "a", "1"))
        .unwrap();
    db.log()
        .append_in(&txn, "in a log")
        .and(db.new_temporary_index().unwrap().store(&txn, "t", ""))
        .unwrap();
    db.prepare_writer("test")
        .unwrap()
        .prepare(&txn, "")
        .and(stock.store(&undone, "c", "3"))
        .unwrap();
    undone.rollback().and(db.log().append("alone")).and(db.checkpoint()).and(txn.commit()).unwrap();
    stock
        .delete(None, "a")
        .and(db.rename_index(&stock, "goods"))
        .and(stock.clear(None))
        .and(db.delete_index(&sales))
        .unwrap();
    let told = [
        "stock.Named",
        "sales.Named",
        "stock.a=1 stock.b=2 sales.x=",
        "stock.-a",
        "goods.Named",
        "goods.Clear",
        "sales.DeleteIndex",
    ];
    assert_eq!(story(&feed, Lsn::OLDEST), told);
    assert_eq!(story(&feed, records(&feed)[2].lsn())[0], "goods.a=1 goods.b=2 ?.x=");
}

#[test]
fn a_large_transaction_comes_in_parts_with_an_end_marker() {
    let db = TestDb::with(0, |config| config.transaction_memory(64 << 10));
    let (index, feed) = (db.open_index("stock").unwrap(), db.change_feed().unwrap());
    let feed = feed.after(&db.begin_read()).unwrap();
    db.transact(|txn| {
        (0..20_000).try_for_each(|key| index.store(txn, format!("{key:05}"), [0; 100]))
    })
    .unwrap();
    let parts = records(&feed);
    check_coverage(
        &events(&feed, feed.oldest().unwrap()..=feed.tail().unwrap()),
        feed.oldest().unwrap(),
        feed.tail().unwrap(),
    )
    .unwrap();
    assert!(
        parts.len() > 4
            && parts
                .iter()
                .all(|part| part.payload().len() < 600 << 10 && part.lsn() == parts[0].lsn())
    );
    let changes = parts.iter().map(described).collect::<Vec<_>>().join(" ");
    assert!(changes.split_whitespace().eq((0..20_000).map(|key| format!("stock.{key:05}=(100)"))));
}

#[test]
fn long_values_come_whole_up_to_a_limit_and_edits_as_pieces() {
    let db = TestDb::with(0, |config| config.page_size(4096).checkpoint_size_threshold(64 << 20));
    let (index, feed) = (db.open_index("files").unwrap(), db.change_feed().unwrap());
    let feed = feed.after(&db.begin_read()).unwrap();
    index.store(None, "whole", vec![0; MAX_WHOLE_VALUE_LEN]).unwrap();
    index
        .accessor(None, "whole")
        .write_at(1 << 20, b"edit")
        .and(index.accessor(None, "sparse").set_length(1 << 40))
        .unwrap();
    let told =
        ["files.whole=(16777216)", "files.SetLength files.WriteAt files.WriteAt", "files.NewValue"];
    assert_eq!(
        story(&feed, feed.oldest().unwrap())
            .into_iter()
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>(),
        told
    );

    db.transact(|txn| {
        (0..1000).try_for_each(|key| index.accessor(txn, key.to_string()).set_length(16 << 20))
    })
    .unwrap();
    assert!(records(&feed).iter().map(|it| it.payload().len()).sum::<usize>() < 128 << 20);
}

#[test]
fn unlogged_commits_leave_a_gap() {
    let db = TestDb::new();
    let (index, feed) = (db.open_index("stock").unwrap(), db.change_feed().unwrap());
    let unlogged =
        |key| db.transact_with(Durability::NoRedo, |txn| index.store(txn, key, "")).unwrap();
    ["a", "b"].into_iter().for_each(unlogged);
    index.store(None, "c", "").unwrap();
    assert_eq!(story(&feed, Lsn::OLDEST), ["stock.Named", "unlogged", "stock.c="]);
    for key in ["d", "e"] {
        let after = db.change_feed().unwrap().after(&db.begin_read()).unwrap();
        unlogged(key);
        assert_eq!(story(&after, after.oldest().unwrap()), ["unlogged"]);
    }
}

#[test]
fn only_a_durable_feed_syncs_what_it_delivers() {
    for is_durable in [true, false] {
        let mut db = TestDb::new();
        let (index, feed) = (db.open_index("stock").unwrap(), db.change_feed().unwrap());
        db.transact_with(Durability::NoFlush, |txn| index.store(txn, "a", "1")).unwrap();
        db.disk.fail_when(move |call| !is_durable && is_log_sync(call));
        assert_eq!(
            story(&if is_durable { feed } else { feed.include_undurable() }, Lsn::OLDEST),
            ["stock.Named", "stock.a=1"]
        );
        db.crash(SimDisk::power_cut);
        assert!(!is_durable || db.open_index("stock").unwrap().exists(None, "a").unwrap());
    }
}

#[test]
fn saved_positions_mean_the_same_after_restarts_and_rollovers() {
    let (mut db, mut saved, mut heard) = (TestDb::new(), Lsn::OLDEST, Vec::new());
    assert!(story(&db.change_feed().unwrap(), saved).is_empty());
    for round in 0..24 {
        let index = db.open_index("stock").unwrap();
        (0..20)
            .for_each(|key| index.store(None, (20 * round + key).to_string(), [0; 700]).unwrap());
        match round % 6 {
            0 => db.reopen(),
            1 => db.crash(SimDisk::power_cut),
            2 => db.checkpoint().unwrap(),
            3 => (db.shutdown().unwrap(), db.reopen()).1,
            _ => {}
        }
        let (feed, mut reader) = (db.change_feed().unwrap(), reader());
        reader.start_reading(&feed, saved..=feed.tail().unwrap()).unwrap();
        // It leaves some for the next round.
        for event in
            reader.into_events().map(Result::unwrap).take(if round < 23 { 15 } else { 999 })
        {
            saved = event.resume_from().unwrap();
            match event {
                Event::Record(record) => heard.push(described(&record)),
                Event::Gap(gap) => assert!(gap.kind().is_harmless(), "{gap}"),
            }
        }
    }
    assert_eq!(heard[1..], (0..480).map(|key| format!("stock.{key}=(700)")).collect::<Vec<_>>());
    let beyond = reader().start_reading(&db.change_feed().unwrap(), saved.next()..);
    assert_eq!(beyond.unwrap_err().kind(), ErrorKind::InvalidArgument);
}

#[test]
fn a_reader_that_starts_before_the_first_commit_hears_it() {
    let (db, mut reader) = (TestDb::new(), reader());
    reader.set_timeout(Duration::ZERO).start_reading(&db.change_feed().unwrap(), ..).unwrap();
    assert!(reader.read(9).unwrap().records().is_empty());
    db.open_index("stock").unwrap().store(None, "a", "1").unwrap();
    // A client's news comes on a connection of its own, so it may come after the commit's reply.
    reader.set_timeout(PATIENCE);
    let heard = reader.into_events().filter_map(|event| match event.unwrap() {
        Event::Record(record) => Some(described(&record)),
        Event::Gap(gap) => (!gap.kind().is_harmless()).then(|| gap.to_string()),
    });
    assert_eq!(heard.take(2).collect::<Vec<_>>(), ["stock.Named", "stock.a=1"]);
}

#[test]
fn a_reader_that_stops_holds_up_no_writer_and_is_told_that_it_fell_behind() {
    let db =
        TestDb::with(0, |config| config.feed_history(64 << 10).durability(Durability::NoFlush));
    let (index, feed, mut reader) =
        (db.open_index("stock").unwrap(), db.change_feed().unwrap(), reader());
    reader.set_timeout(Duration::ZERO).start_reading(&feed, ..).unwrap();
    assert_eq!(reader.read(9).unwrap().records().len(), 1);
    for number in 0..100_000 {
        db.transact(|txn| {
            ["a", "b", "c"].iter().try_for_each(|key| index.store(txn, key, number.to_string()))
        })
        .unwrap();
        if number % 1000 == 0 {
            db.checkpoint().unwrap();
        }
    }
    let stats = db.stats().unwrap();
    assert!(stats.log_bytes < 512 << 10 && stats.readers[0].lag_bytes > 64 << 10, "{stats:?}");
    let (mut events, tail) = (Vec::new(), feed.tail().unwrap());
    reader.set_timeout(PATIENCE);
    for event in reader.into_events().map(Result::unwrap) {
        let is_last = event.resume_from().is_some_and(|next| next > tail);
        events.push(event);
        if is_last {
            break;
        }
    }
    let last_loss = events
        .iter()
        .rposition(|it| matches!(it, Event::Gap(gap) if gap.kind() == GapKind::Trim))
        .unwrap();
    let rest: Vec<String> = events[last_loss..]
        .iter()
        .filter_map(|it| if let Event::Record(it) = it { Some(described(it)) } else { None })
        .collect();
    assert!(rest.len() > 1000);
    assert_eq!(
        rest,
        (100_000 - rest.len()..100_000)
            .map(|it| format!("stock.a={it} stock.b={it} stock.c={it}"))
            .collect::<Vec<_>>()
    );
}

#[test]
fn a_position_from_before_a_restore_gets_a_trim_gap() {
    let db = TestDb::new();
    let (index, mut backup) = (db.open_index("stock").unwrap(), Vec::new());
    db.begin_snapshot().unwrap().write_to(&mut backup).unwrap();
    index.store(None, "lost", "").unwrap();
    let saved = db.change_feed().unwrap().tail().unwrap().next();
    db.close().unwrap();
    let restored = Database::restore_from_snapshot(db.config.clone(), &backup[..]).unwrap();
    restored.open_index("stock").unwrap().store(None, "new", "").unwrap();
    assert_eq!(story(&restored.change_feed().unwrap(), saved), ["trim", "stock.new="]);
}

#[test]
fn a_deleted_log_stays_out_of_it() {
    let db = TestDb::new();
    let (log, feed) = (db.log(), db.change_feed().unwrap());
    let saved = feed.tail().unwrap().next();
    log.append("a").and(db.delete_log("test")).unwrap();
    assert!(story(&feed, saved).is_empty());
}

#[test]
fn a_power_cut_takes_neither_its_tail_nor_the_snapshot_that_it_follows() {
    for seed in 0..10 {
        let mut db = TestDb::with(seed, |config| config);
        let store = |db: &TestDb, durability, key| {
            db.transact_with(durability, |txn| db.open_index("stock")?.store(txn, key, "")).unwrap()
        };
        store(&db, Durability::NoFlush, "a");
        let saved = db.change_feed().unwrap().tail().unwrap().next();
        db.crash(SimDisk::power_cut);
        store(&db, Durability::Sync, "b");
        assert_eq!(story(&db.change_feed().unwrap(), saved), ["stock.b="]);
        store(&db, Durability::NoRedo, "c");
        drop(db.change_feed().unwrap().after(&db.begin_read()).unwrap());
        db.crash(SimDisk::power_cut);
        assert_eq!(db.open_index("stock").unwrap().scan(None).count(), 3);
    }
}

#[test]
fn one_reader_follows_two_databases_and_keeps_its_place_fresh() {
    let (dbs, mut reader) = ([TestDb::new(), TestDb::new()], reader());
    for (db, name) in dbs.iter().zip(["east", "west"]) {
        reader.start_reading(&db.change_feed().unwrap().with_name(name), ..).unwrap();
    }
    dbs[0].open_index("stock").unwrap();
    assert_eq!(reader.read(1).unwrap().records()[0].log(), "east");
    (0..200).for_each(|_| _ = dbs[1].log().append([0; 1000]).unwrap());
    assert!(
        matches!(reader.read(1).unwrap(), Delivery::Gap(gap) if gap.log() == "west" && gap.kind().is_harmless())
    );
}

#[test]
fn a_record_of_a_log_has_no_changes() {
    let db = TestDb::new();
    db.log().append("hello").unwrap();
    let errors: Vec<ErrorKind> =
        records(&db.log())[0].changes().map(|it| it.unwrap_err().kind()).collect();
    assert_eq!(errors, [ErrorKind::Corrupt]);
}
