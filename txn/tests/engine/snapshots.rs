//! What snapshots keep, and for how long.

use std::collections::VecDeque;

use tamarack_base::sim::SimDisk;
use tamarack_scanner::Scanner;
use tamarack_txn::{Durability, Entry, ErrorKind, Isolation, View, internal};

use crate::fixture::*;

#[test]
fn overlapping_short_readers_keep_little_and_a_long_ones_space_comes_back() {
    let db = TestDb::with(0, |config| config.page_size(4096).cache_size(256 << 10));
    let (index, mut readers) = (db.index(), VecDeque::new());
    let mut round = |byte: u8| {
        readers.push_back(db.begin_read());
        readers.drain(..readers.len().saturating_sub(2));
        fill(&db, &index, 2000, byte);
        internal::maintain(&db).unwrap();
        db.disk.used_bytes()
    };
    let settled = (0..10).map(&mut round).max().unwrap();
    assert!((10..50).map(&mut round).max().unwrap() < settled * 3 / 2);

    let (long, stats) = (db.begin_read(), || db.stats().unwrap());
    let held = (50..60).map(&mut round).max().unwrap();
    assert!((60..90).map(&mut round).max().unwrap() < held * 3 / 2);
    drop(readers);
    assert!(stats().snapshots == 1 && stats().before_images >= 2000);
    assert!(contents(&index, &long).into_values().all(|value| value == [49; 100]));
    drop(long);
    assert!(stats().before_image_pages == 0 && stats().used_pages < 70);
}

#[test]
fn large_values_that_only_a_closed_snapshot_needed_do_not_pile_up() {
    let db = TestDb::with(0, |config| config.page_size(4096));
    let index = db.index();
    index.store(None, "key", [255; 40_000]).unwrap();
    let long = db.begin_read();
    for round in 1..100 {
        let _short = db.begin_read();
        index.store(None, "key", [round; 40_000]).unwrap();
    }
    assert!(db.stats().unwrap().before_image_pages < 50);
    assert!(index.load(&long, "key").unwrap().unwrap() == [255; 40_000]);
}

#[test]
fn the_end_of_one_reader_takes_nothing_from_another_of_the_same_moment() {
    let db = TestDb::new();
    let index = db.index();
    let model = fill(&db, &index, 1000, 1);
    let (first, second, txn) = (db.begin_read(), db.begin_read(), db.begin());
    txn.commit().unwrap();
    drop(first);
    for byte in 2..6 {
        fill(&db, &index, 1000, byte);
        drop(db.begin_read());
        db.reclaim().and(db.checkpoint()).unwrap();
    }
    assert!(contents(&index, &second) == model);
}

#[test]
fn a_pipeline_lets_go_of_its_snapshot_when_it_ends() {
    let db = TestDb::new();
    let (index, open) = (db.index(), || db.stats().unwrap().snapshots);
    fill(&db, &index, 1000, 1);
    let mut pipeline = index.scan(None).scanner().prefetch(8).map(Entry::into_value).limit(3);
    assert_eq!((pipeline.take(3).unwrap().len(), open()), (3, 1));
    assert_eq!((pipeline.advance().unwrap(), open()), (false, 0));
    let keys = index.keys(None, ..).scanner();
    db.close().unwrap();
    assert_eq!(keys.count().unwrap_err().kind(), ErrorKind::Closed);
}

#[test]
fn every_way_of_reading_finds_a_bulk_load_after_a_reopening() {
    for checkpoints in [false, true] {
        let mut db = TestDb::with(0, |config| config.transaction_memory(16 << 10));
        let (index, txn) = (db.index(), db.begin_with(Durability::NoRedo));
        let model: Model =
            (0..5000_u32).map(|it| (it.to_be_bytes().into(), vec![1; 100])).collect();
        model.iter().for_each(|(key, value)| index.store(&txn, key, value).unwrap());
        txn.commit().unwrap();
        if checkpoints { db.checkpoint() } else { db.sync() }.unwrap();
        db.crash(SimDisk::power_cut);

        let (index, snapshot) = (db.index(), db.begin_read());
        assert!(contents(&index, None) == model && contents(&index, &snapshot) == model);
        assert!(index.load_many(&snapshot, model.keys()).unwrap().iter().all(Option::is_some));
        for isolation in [Isolation::Serializable, Isolation::RepeatableRead, Isolation::Unsafe] {
            let txn = db.begin().with_isolation(isolation);
            assert!(contents(&index, &txn) == model && index.exists(&txn, [0; 4]).unwrap());
        }
    }
}
