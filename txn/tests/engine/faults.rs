//! Failed writes and full disks.

use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_txn::{Config, Database, Durability, ErrorKind, internal};

use crate::fixture::*;

#[test]
fn a_failed_log_write_or_sync_is_reported_and_nothing_later_claims_durability() {
    for failing in [CallKind::Write, CallKind::Sync] {
        let mut db = TestDb::new();
        let index = db.index();
        index.store(None, "before", "1").unwrap();
        db.disk.fail_when(move |call| is_log(call) && call.kind == failing);
        let error = index.store(None, "during", "2").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::OutcomeUnknown);
        assert!(!error.is_retryable());
        assert!(!index.exists(None, "during").unwrap());

        db.disk.heal();
        let unlogged = db.transact_with(Durability::NoRedo, |txn| index.store(txn, "after", "3"));
        for refused in
            [db.sync(), db.flush(), db.checkpoint(), index.store(None, "after", "3"), unlogged]
        {
            assert_eq!(refused.unwrap_err().kind(), ErrorKind::NeedsReopen);
        }
        db.crash(SimDisk::power_cut);
        assert!(db.index().exists(None, "before").unwrap());
        assert!(!db.index().exists(None, "after").unwrap());
    }
}

#[test]
fn lazy_commits_are_still_synced_after_the_data_file_has_failed() {
    for seed in 0..10 {
        let mut db = TestDb::with(seed, |config| config);
        let index = db.index();
        assert!(internal::checkpoint_step(&db).unwrap());
        db.transact_with(Durability::NoFlush, |txn| index.store(txn, "lazy", "1")).unwrap();
        db.disk.fail_when(|call| is_data(call) && call.kind == CallKind::Sync);
        assert_eq!(db.checkpoint().unwrap_err().kind(), ErrorKind::Io);
        assert_eq!(db.sync().unwrap_err().kind(), ErrorKind::NeedsReopen);
        db.crash(SimDisk::power_cut);
        assert!(db.index().exists(None, "lazy").unwrap());
    }
}

#[test]
fn a_passing_failure_to_open_the_feeds_history_does_not_delete_it() {
    let db = TestDb::with(0, |config| config.feed_history(1 << 20));
    fill(&db, &db.index(), 100, 1);
    db.shutdown().unwrap();
    let logs = || log_files(&db.disk).into_iter().map(|it| read_file(&db.disk, it)).collect();
    let before: Vec<_> = logs();
    db.disk.fail_when(|call| is_log(call) && call.kind == CallKind::Read);
    let error = Database::open(db.config.clone()).unwrap_err();
    assert!(error.kind() == ErrorKind::Io && error.to_string().contains("change feed"), "{error}");
    db.disk.heal();
    assert!(!before.is_empty() && before == logs());
}

#[test]
fn a_log_that_a_full_disk_cannot_replay_can_still_be_read() {
    let disk = SimDisk::new(0);
    // Nothing leaves a large cache, so the file has no room that a replay could use again.
    let db = Database::open(small(&disk).cache_size(32 << 20)).unwrap();
    let model = fill(&db, &db.open_index("test").unwrap(), 60_000, 1);
    db.open_index("late").unwrap().store(None, "key", "value").unwrap();
    db.close().unwrap();
    let read = |db: Database| {
        assert!(contents(&db.open_index("test").unwrap(), None) == model);
        assert!(db.open_index("late").unwrap().exists(None, "key").unwrap());
    };

    disk.set_capacity(Some(disk.used_bytes()));
    let error = Database::open(small(&disk)).unwrap_err();
    assert!(error.kind() == ErrorKind::Full && error.to_string().contains("read-only"), "{error}");
    read(Database::open(small(&disk).read_only(true)).unwrap());
    disk.set_capacity(None);
    read(Database::open(small(&disk)).unwrap());
}

#[test]
fn a_large_commit_that_fails_midway_is_never_partly_present() {
    for call in 0.. {
        let mut db = TestDb::with(call, |config| config.cache_size(4 << 20));
        let (index, txn) = (db.index(), db.begin());
        (0..8_u8).for_each(|key| index.store(&txn, [key], vec![1; 100 << 10]).unwrap());
        let failing = db.disk.calls() + call;
        db.disk.fail_at(failing);
        let (large, fault_was_reached) = (txn.commit(), db.disk.calls() > failing);
        db.disk.heal();
        let later = index.store(None, "later", "1");

        db.crash(SimDisk::power_cut);
        let large_entries = db.index().range(None, ..="\x08").count();
        match large.map_err(|error| error.kind()) {
            Ok(()) => assert_eq!(large_entries, 8),
            Err(ErrorKind::OutcomeUnknown) => assert!(matches!(large_entries, 0 | 8)),
            Err(_) => assert_eq!(large_entries, 0),
        }
        assert_eq!(db.index().exists(None, "later").unwrap(), later.is_ok());
        if !fault_was_reached {
            assert!(call > 3);
            break;
        }
    }
}

/// Inserts until a commit is refused, and returns what was acknowledged.
fn fill_the_disk(db: &TestDb, room: u64) -> Model {
    let (index, mut model) = (db.index(), Model::new());
    db.disk.set_capacity(Some(db.disk.used_bytes() + room));
    db.disk.hide_capacity(!room.is_multiple_of(3));
    for number in 0..100_000_u32 {
        let (key, value) = (number.reverse_bits().to_be_bytes().to_vec(), vec![number as u8; 150]);
        if let Err(error) = index.store(None, &key, &value) {
            assert_eq!(error.kind(), ErrorKind::Full, "{error}");
            return model;
        }
        model.insert(key, value);
        if number % 100 == 99 {
            assert!(db.checkpoint().err().is_none_or(|error| error.kind() == ErrorKind::Full));
        }
    }
    panic!("the disk never filled");
}

#[test]
fn a_full_disk_loses_nothing_however_the_database_then_ends() {
    for (turn, room) in (0..200_000).step_by(scaled(2311, 97)).enumerate() {
        let mut db = TestDb::with(room, |config| config);
        let model = fill_the_disk(&db, room);
        if turn % 2 == 0 {
            let _ = db.shutdown();
        }
        db.crash(|disk| {
            disk.power_cut();
            disk.set_capacity(None);
        });
        assert!(contents(&db.index(), None) == model, "room {room}");
        db.index().store(None, "more", "1").unwrap();
    }
}

#[test]
fn on_a_full_disk_reads_go_on_and_writes_resume_once_there_is_room() {
    for room in (0..200_000).step_by(scaled(4999, 97)) {
        let db = TestDb::with(room, |config| config);
        let (model, index) = (fill_the_disk(&db, room), db.index());
        assert!(contents(&index, None) == model && contents(&index, &db.begin()) == model);

        db.disk.set_capacity(None);
        index.store(None, "more", "1").unwrap();
        assert!(index.delete(None, "more").unwrap());
        assert!(contents(&index, None) == model);
    }
}

#[test]
fn a_database_on_a_disk_that_is_still_full_opens_for_reading() {
    for room in (0..200_000).step_by(scaled(9973, 97)) {
        let mut db = TestDb::with(room, |config| config);
        let model = fill_the_disk(&db, room);
        db.crash(SimDisk::kill);
        assert!(contents(&db.index(), None) == model, "room {room}");
    }
}

#[test]
fn a_commit_too_large_for_the_disk_leaves_the_room_to_others() {
    let db = TestDb::with(0, |config| config.page_size(4096).cache_size(64 << 20));
    let index = db.index();
    fill(&db, &index, 10_000, 1);
    db.disk.set_capacity(Some(db.disk.used_bytes() + (10 << 20)));
    let error = index.store(None, "large", vec![1; 20 << 20]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Full);
    index.store(None, "smaller", vec![1; 1 << 20]).unwrap();
    db.shutdown().unwrap();
}

#[test]
fn the_log_never_takes_the_room_that_a_checkpoint_needs() {
    let db = TestDb::with(0, |config| config.page_size(4096).cache_size(64 << 20));
    db.disk.set_capacity(Some(1 << 20));
    let index = db.index();
    let store = |key: &u32| index.store(None, key.reverse_bits().to_be_bytes(), [1; 100]).is_ok();
    let stored = (0..100_000).take_while(store).count() as u32;
    assert!((3000..10_000).contains(&stored), "{stored}");
    db.checkpoint().unwrap();
    for key in 0..stored {
        assert!(index.delete(None, key.reverse_bits().to_be_bytes()).unwrap());
    }
    assert!((0..1000).all(|key| store(&key)));
}

#[test]
fn unlogged_commits_leave_that_room_too() {
    for is_temporary in [false, true] {
        let db = TestDb::with(0, |config| config.page_size(4096).durability(Durability::NoRedo));
        db.disk.set_capacity(Some(1 << 20));
        let index = if is_temporary { db.new_temporary_index().unwrap() } else { db.index() };
        let store = |key: &u32| index.store(None, key.to_be_bytes(), [1; 100]).is_ok();
        assert!((3000..10_000).contains(&(0..100_000).take_while(store).count()));
        db.checkpoint().and(index.clear(None)).and(db.checkpoint()).unwrap();
        assert!((0..1000).all(|key| store(&key)));
    }
}

#[test]
fn a_commit_that_cannot_be_applied_stands_and_holds_later_ones_back() {
    for durability in [Durability::Sync, Durability::NoRedo] {
        let mut db = TestDb::with(0, |config| config.transaction_memory(16 << 20));
        let index = db.index();
        let old = fill(&db, &index, 10_000, 1);
        let before = db.begin_read();
        db.disk.fail_when(|call| is_data(call) && call.kind == CallKind::Write);
        db.transact_with(durability, |txn| {
            old.keys().try_for_each(|key| index.store(txn, key, "new"))
        })
        .unwrap();

        let new: Model = old.keys().map(|key| (key.clone(), "new".into())).collect();
        assert!(contents(&index, None) == new && contents(&index, &db.begin()) == new);
        assert!(contents(&index, &before) == old);
        assert_eq!(index.store(None, "later", "1").unwrap_err().kind(), ErrorKind::Io);

        db.disk.heal();
        db.checkpoint().unwrap();
        assert!(contents(&index, &before) == old);
        drop(before);
        db.crash(SimDisk::power_cut);
        assert!(contents(&db.index(), None) == new);
    }
}

#[test]
fn a_failing_background_checkpoint_is_reported_and_tried_again() {
    let rate = Some(std::time::Duration::from_millis(1));
    let db = TestDb::with(0, |config| config.cache_size(4 << 20).checkpoint_rate(rate));
    db.disk.fail_when(|call| is_data(call) && call.kind == CallKind::Write);
    fill(&db, &db.index(), 1000, 1);
    wait_until(|| db.stats().unwrap().background_error.is_some());
    let made = db.stats().unwrap().checkpoints;
    db.disk.heal();
    wait_until(|| {
        db.stats().is_ok_and(|stats| stats.background_error.is_none() && stats.checkpoints > made)
    });
}

#[test]
fn an_in_memory_database_fills_up_and_deletes_make_room() {
    let db = Database::open(Config::in_memory().cache_size(1 << 20)).unwrap();
    let index = db.open_index("test").unwrap();
    let refused =
        (0..100_000_u32).find_map(|key| index.store(None, key.to_be_bytes(), [1; 100]).err());
    assert_eq!(refused.unwrap().kind(), ErrorKind::Full);
    assert!(index.scan(None).count() > 8000);
    (0..1000_u32).for_each(|key| assert!(index.delete(None, key.to_be_bytes()).unwrap()));
    index.store(None, "more", [1; 100]).unwrap();
    assert!(db.verify().unwrap().is_ok());
}
