//! Read-only openings, stripes, and arrays of the caller's.

use std::sync::Arc;

use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_pagearray::{FileOptions, FilePageArray, MemoryPageArray};
use tamarack_txn::{Config, Database, ErrorKind, View};

use crate::fixture::*;
use crate::forms::*;

/// As read-only media would.
fn refuse_changes(disk: &SimDisk) {
    disk.fail_when(|call| !matches!(call.kind, CallKind::Open | CallKind::Read | CallKind::Other));
}

#[test]
fn readers_replay_the_log_side_by_side_and_change_nothing() {
    for (form, seed) in all_forms().zip(0..) {
        let (db, model) = sample(seed, form, 4000);
        let disk = db.disk.fork();
        disk.power_cut();
        let before = files(&disk);
        refuse_changes(&disk);
        let readers = [(); 2].map(|()| Database::open(form(small(&disk)).read_only(true)).unwrap());
        for reader in &readers {
            assert!(stored(reader).unwrap() == model && reader.verify().unwrap().is_ok());
            assert!(reader.stats().unwrap().pages_written > 0, "the replay outgrew the cache");
            reader
                .checkpoint()
                .and_then(|()| reader.sync())
                .and_then(|()| reader.shutdown())
                .unwrap();
        }
        disk.heal();
        assert!(files(&disk) == before);
    }
}

#[test]
fn readers_and_a_writer_keep_each_other_out() {
    let db = TestDb::new();
    let read = || Database::open(db.config.clone().read_only(true));
    assert_eq!(read().unwrap_err().kind(), ErrorKind::InUse);
    db.close().unwrap();
    db.disk.remove("data/test.lock".as_ref()).unwrap();
    let reader = read().unwrap();
    let error = Database::open(db.config.clone()).unwrap_err();
    assert!(error.kind() == ErrorKind::InUse && error.to_string().contains("a reader"), "{error}");
    drop(reader);
    assert_eq!(
        Database::open(small_at(&db.disk, "data/absent").read_only(true)).unwrap_err().kind(),
        ErrorKind::NotFound
    );
}

#[test]
fn a_reader_refuses_writes_but_can_sort() {
    let disk = sample(0, ENCRYPTED, 10).0.disk.fork();
    let config = ENCRYPTED(small(&disk)).read_only(true).sort_memory(64 << 10);
    let db = Database::open(config.clone()).unwrap();
    let (index, txn) = (db.open_index("test").unwrap(), db.begin());
    for outcome in [
        index.store(None, "key", "1"),
        index.clear(None),
        index.store(&txn, "key", "1"),
        db.open_index("new").map(drop),
        db.compact_file(1.0, &()).map(drop),
        db.preallocate(1 << 20).map(drop),
        db.change_key(OTHER_KEY),
        Database::destroy(config).map(drop),
    ] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ReadOnly);
    }
    let sorter = db.new_sorter();
    (0..60_000_u32).rev().for_each(|key| sorter.add(key.to_be_bytes(), [0; 100]).unwrap());
    let sorted = sorter.finish().unwrap();
    sorted.store(None, "one more", "").unwrap();
    assert_eq!(sorted.count(None, ..).unwrap(), 60_001);
}

#[test]
fn stripes_share_the_pages_and_must_be_given_as_they_were() {
    let (db, model) = sample(0, STRIPED, 2000);
    db.shutdown().unwrap();
    let sizes = ["one/a", "two/b", "two/c"].map(|path| read_file(&db.disk, path).len());
    assert!(
        sizes[2] > 100_000
            && sizes[0] - sizes[2] <= 4096
            && !db.disk.exists(DATA_FILE.as_ref()).unwrap()
    );
    drop(
        Database::open(
            PLAIN(small_at(&db.disk, "data/other")).stripes(["one/x", "one/y", "one/z"]),
        )
        .unwrap(),
    );
    let before = files(&db.disk);
    for (stripes, message) in [
        (&["one/a", "two/c", "two/b"][..], "is stripe 3 of 3, but was given as 2 of 3"),
        (&["one/a", "two/b"], "given as 1 of 2"),
        (&["one/a", "two/b", "one/z"], "of another database"),
        (&["one/a", "two/b", "two/gone"], "two/gone"),
        (&["one/a", "one/a"], "twice"),
        (&[], "at least one"),
    ] {
        let error = Database::open(db.config.clone().stripes(stripes)).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
    assert!(
        files(&db.disk) == before
            && stored(&Database::open(db.config.clone()).unwrap()).unwrap() == model
    );
}

#[test]
fn a_file_that_is_no_stripe_and_one_that_only_looks_staged_are_left_alone() {
    let db = TestDb::with(0, STRIPED);
    db.close().unwrap();
    for path in ["one/letter", "data/test.db.staging.notes"] {
        db.disk
            .open(path.as_ref(), OpenOptions::default().create(true))
            .unwrap()
            .write_at(0, b"Dear")
            .unwrap();
    }
    let before = files(&db.disk);
    let error = Database::destroy(db.config.clone().stripes(["one/a", "one/letter"])).unwrap_err();
    assert!(error.to_string().contains("one/letter is not a stripe"), "{error}");
    assert!(files(&db.disk) == before);
}

#[test]
fn a_crash_while_stripes_are_created_leaves_a_usable_database() {
    let create = |disk: &SimDisk| {
        Database::open(STRIPED(small(disk)))?.open_index("test")?.store(None, "key", "1")
    };
    break_at_each_call(&SimDisk::new(0), create, |disk, has_succeeded| {
        let db = Database::open(STRIPED(small(disk))).unwrap();
        assert!(!has_succeeded || stored(&db).unwrap().len() == 1);
        assert_sound(&db);
    });
}

#[test]
fn an_array_of_the_callers_holds_the_pages() {
    for compress in [false, true] {
        let disk = SimDisk::new(0);
        disk.create_dir_all("one".as_ref()).unwrap();
        let open = || {
            let array =
                FilePageArray::open(&disk, "one/array", 1024, FileOptions::new().create(true))
                    .unwrap();
            let page_size = if compress { 8192 } else { 1024 };
            Database::open(
                small(&disk)
                    .page_size(page_size)
                    .compress_pages(compress)
                    .page_array(Arc::new(array)),
            )
            .unwrap()
        };
        let (db, mut model) = (open(), Model::new());
        scatter(&db, &mut model, &mut fastrand::Rng::with_seed(0), 500);
        drop(db);
        disk.power_cut();
        assert!(stored(&open()).unwrap() == model && read_file(&disk, "one/array").len() > 50_000);
    }
}

#[test]
fn the_limit_of_an_array_is_a_capacity_limit() {
    let array = Arc::new(MemoryPageArray::with_limit(4096, 500).unwrap());
    let db = Database::open(PLAIN(small(&SimDisk::new(0))).page_array(array)).unwrap();
    let index = db.open_index("test").unwrap();
    let refusal = (0..100_000_u32)
        .find_map(|key| index.store(None, key.to_be_bytes(), [0; 1000]).err())
        .unwrap();
    assert!(
        refusal.kind() == ErrorKind::Full && refusal.to_string().contains("limit"),
        "{refusal}"
    );
    let delete = |keys: Vec<u32>| {
        db.transact(|txn| {
            keys.iter().try_for_each(|key| index.delete(txn, key.to_be_bytes()).map(drop))
        })
    };
    assert!(delete((0..1500).step_by(3).collect()).unwrap_err().to_string().contains("make fewer"));
    (0..400).for_each(|step| delete((4 * step..4 * step + 4).collect()).unwrap());
    assert_sound(&db);
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    let (db, memory) = (TestDb::new(), Config::in_memory);
    let elsewhere = || small_at(&db.disk, "data/new");
    for config in [
        memory().read_only(true),
        memory().encrypt(KEY),
        memory().compress_pages(true),
        memory().cache_priming(true),
        memory().stripes(["a"]),
        elsewhere().compress_pages(true),
        elsewhere().stripes(["one/a"]),
        elsewhere().page_array(Arc::new(MemoryPageArray::new(4096).unwrap())),
        STRIPED(db.config.clone()),
    ] {
        assert_eq!(Database::open(config).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}
