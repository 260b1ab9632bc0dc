//! Renaming, clearing and deleting indexes, and temporary ones.

use std::thread;
use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Durability, ErrorKind, Isolation, View, internal};

use crate::fixture::*;

fn names(db: &Database) -> Vec<String> {
    keys(db.index_registry_by_name().unwrap().scan(None))
}

#[test]
fn a_renamed_index_keeps_its_id_its_entries_and_its_handles() {
    let mut db = TestDb::new();
    let (index, other) = (db.index(), db.open_index("other").unwrap());
    index.store(None, "key", "1").unwrap();
    assert_eq!(db.rename_index(&index, "other").unwrap_err().kind(), ErrorKind::AlreadyExists);
    db.rename_index(&db.index(), "test").unwrap();
    db.rename_index(&db.index(), "new").unwrap();
    assert!(index.name() == b"new" && db.find_index("test").unwrap().is_none());
    let foreign = TestDb::new();
    assert_eq!(foreign.rename_index(&other, "x").unwrap_err().kind(), ErrorKind::InvalidArgument);

    db.crash(SimDisk::power_cut);
    let found = db.index_by_id(index.id()).unwrap().unwrap();
    assert!(found.name() == b"new" && found.exists(None, "key").unwrap());
    assert!(db.index_by_id(999).unwrap().is_none() && db.index_by_id(0).is_err());
    assert_eq!(names(&db), ["new", "other"]);
}

#[test]
fn the_registries_map_names_and_ids_and_cannot_be_written() {
    let db = TestDb::new();
    let (by_name, by_id) =
        (db.index_registry_by_name().unwrap(), db.index_registry_by_id().unwrap());
    let before = db.begin_read();
    let ids = ["b", "", "a"].map(|name| db.open_index(name).unwrap().id().to_be_bytes());
    assert_eq!(keys(by_name.scan(None).rev()), ["b", "a", ""]);
    assert_eq!(keys(by_name.range(None, "a".."b")), ["a"]);
    assert_eq!(by_name.load(None, "a").unwrap().unwrap(), ids[2]);
    assert!(
        by_id
            .scan(None)
            .map(pair)
            .eq([0, 1, 2].map(|it| (ids[it].into(), ["b", "", "a"][it].into())))
    );
    assert!(by_id.is_empty(&before).unwrap() && by_id.cursor(None).random(..).unwrap());
    assert_eq!(by_name.delete(None, "a").unwrap_err().kind(), ErrorKind::ReadOnly);
}

#[test]
fn a_cleared_or_replaced_index_is_still_empty_after_a_kill() {
    for (replaces, value_len, checkpoints) in
        [false, true].into_iter().flat_map(|it| [(it, 10, false), (it, 10, true), (it, 3000, true)])
    {
        let mut db = TestDb::with(0, |config| config.durability(Durability::NoRedo));
        let index = db.index();
        let store_all = |txn: &_| {
            (0..1000_u32).try_for_each(|it| index.store(txn, it.to_be_bytes(), vec![1; value_len]))
        };
        db.transact_with(Durability::NoSync, |txn| store_all(txn)).unwrap();
        if checkpoints {
            db.checkpoint().unwrap();
        }
        if replaces { db.delete_index(&index) } else { index.clear(None) }.unwrap();
        db.transact_with(Durability::Sync, |txn| db.index().store(txn, "after", "1")).unwrap();
        assert_eq!(db.index().id() != index.id(), replaces);

        db.crash(SimDisk::kill);
        assert_eq!(keys(db.index().scan(None)), ["after"]);
        db.reclaim().unwrap();
        assert!(db.stats().unwrap().used_pages < 5);
    }
}

#[test]
fn a_deleted_index_fails_every_call_but_an_earlier_snapshots() {
    let db = TestDb::new();
    let index = db.index();
    let (model, before) = (fill(&db, &index, 500, 1), db.begin_read());
    index.store(None, [0; 4], "changed").unwrap();
    let (unlocked, mut paused) =
        (db.begin().with_isolation(Isolation::ReadCommitted), index.scan(None));
    db.delete_index(&index).unwrap();
    for outcome in [
        index.exists(None, "key").map(drop),
        index.exists(&unlocked, "key").map(drop),
        index.count(&db.begin_read(), ..).map(drop),
        db.transact(|txn| index.count(txn, ..).map(drop)),
        db.transact(|txn| index.store(txn, "key", "1")),
        index.clear(None),
        db.rename_index(&index, "new"),
        db.delete_index(&index),
    ] {
        assert_eq!(outcome.unwrap_err().to_string(), "index \"test\" has been deleted");
    }
    assert!(names(&db).is_empty() && db.index_by_id(index.id()).unwrap().is_none());
    assert!(db.verify().unwrap().is_ok());
    assert!(contents(&index, &before) == model && paused.by_ref().count() == 500);
    assert_eq!(db.stats().unwrap().indexes_to_reclaim, 1);
}

#[test]
fn reclaiming_goes_on_after_a_crash_at_any_point() {
    let db = TestDb::new();
    let index = db.index();
    fill(&db, &index, 4000, 1);
    index.store(None, [7; 3000], [1; 20_000]).unwrap();
    let _holds_the_pages = db.begin_read();
    db.delete_index(&index).unwrap();
    db.checkpoint().unwrap();
    for call in (0..).step_by(scaled(37, 1)) {
        let disk = db.disk.fork();
        let reopened = Database::open(small(&disk)).unwrap();
        assert!(reopened.stats().unwrap().used_pages > 1000);
        disk.halt_at(disk.calls() + call);
        let step = || {
            internal::reclaim_step(&reopened).and_then(|more| reopened.checkpoint().map(|()| more))
        };
        let finished =
            std::iter::repeat_with(step).find(|it| !matches!(it, Ok(true))).unwrap().is_ok();
        drop(reopened);
        disk.power_cut();

        let reopened = Database::open(small(&disk)).unwrap();
        assert!(reopened.verify().unwrap().is_ok());
        internal::maintain(&reopened).unwrap();
        assert_eq!(reopened.stats().unwrap().used_pages, 2);
        assert_sound(&reopened);
        if finished {
            assert!(call > 500);
            break;
        }
    }
}

#[test]
fn the_background_thread_reclaims_once_the_snapshot_has_gone() {
    let db = TestDb::with(0, |config| config.checkpoint_rate(Some(Duration::from_millis(1))));
    let index = db.index();
    let (model, snapshot) = (fill(&db, &index, 20_000, 1), db.begin_read());
    index.clear(None).unwrap();
    assert!(contents(&index, &snapshot) == model);
    drop(snapshot);
    wait_until(|| db.stats().unwrap().used_pages < 5);
}

#[test]
fn readers_see_all_of_an_index_or_none_while_it_is_cleared_and_reclaimed() {
    let db = TestDb::with(0, |config| config.cache_size(256 << 10).lock_timeout(PATIENCE));
    let index = db.index();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for round in 0..scaled(60, 3000) {
                db.transact(|txn| {
                    index.clear(txn)?;
                    (0..300_u32)
                        .try_for_each(|key| index.store(txn, key.to_be_bytes(), [round as u8; 300]))
                })
                .unwrap();
            }
        });
        while !writer.is_finished() {
            let read_all = |txn: Option<&_>| index.scan(txn).collect::<Result<Vec<_>, _>>();
            for entries in
                [read_all(None), db.transact(|txn| read_all(Some(txn)))].map(Result::unwrap)
            {
                assert!(matches!(entries.len(), 0 | 300));
                assert!(entries.iter().all(|it| it.value() == entries[0].value()));
                let found = index.load(None, 299_u32.to_be_bytes()).unwrap();
                assert!(entries.is_empty() || found.is_some());
            }
        }
    });
}

#[test]
fn a_temporary_index_is_never_logged_and_goes_with_its_last_handle() {
    let mut db = TestDb::new();
    let (index, used) = (db.index(), db.stats().unwrap().used_pages);
    let temporary = db.new_temporary_index().unwrap();
    let log_bytes = db.stats().unwrap().log_bytes;
    let model = fill(&db, &temporary, 5000, 1);
    assert!(temporary.is_temporary() && db.stats().unwrap().log_bytes == log_bytes);
    assert!(contents(&db.index_by_id(temporary.id()).unwrap().unwrap(), None) == model);
    assert_eq!(names(&db), ["test"]);
    drop(temporary);
    assert_eq!(db.stats().unwrap().used_pages, used);

    let [kept, deleted] = [(); 2].map(|()| db.new_temporary_index().unwrap());
    fill(&db, &kept, 500, 1);
    db.delete_index(&deleted).unwrap();
    assert_eq!(deleted.store(None, "key", "1").unwrap_err().kind(), ErrorKind::NotFound);
    db.checkpoint().unwrap();
    db.transact(|txn| kept.store(txn, "key", "1").and(index.store(txn, "key", "1"))).unwrap();
    db.crash(SimDisk::power_cut);
    assert!(
        db.index().exists(None, "key").unwrap() && db.index_by_id(kept.id()).unwrap().is_none()
    );
    assert_eq!(db.stats().unwrap().used_pages, used);
}

#[test]
fn clearing_makes_room_in_a_full_in_memory_database() {
    let db = Database::open(Config::in_memory().cache_size(1 << 20)).unwrap();
    let index = db.open_index("test").unwrap();
    let store = |key: &u32| index.store(None, key.to_be_bytes(), [1; 100]).is_ok();
    let (fitted, snapshot) = ((0..100_000).take_while(store).count(), db.begin_read());
    index.clear(None).unwrap();
    drop(snapshot);
    assert_eq!((0..100_000).take_while(store).count(), fitted);
}

#[test]
fn maintenance_from_inside_a_transaction_ends_or_fails_but_never_hangs() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::from_millis(10)));
    let (index, other, txn) = (db.index(), db.open_index("other").unwrap(), db.begin());
    index.store(&txn, "key", "1").unwrap();
    db.flush().and(db.sync()).and(db.checkpoint()).and(db.reclaim()).unwrap();
    assert!(db.verify().unwrap().is_ok());
    db.compact_file(1.0, &()).unwrap();
    db.begin_snapshot().unwrap().write_to(&mut Vec::new()).unwrap();
    db.rename_index(&index, "new").and(db.delete_index(&other)).unwrap();
    for refused in [db.delete_index(&index), index.clear(None)] {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::LockTimeout);
    }
    txn.commit().unwrap();
    assert!(index.exists(None, "key").unwrap());
}
