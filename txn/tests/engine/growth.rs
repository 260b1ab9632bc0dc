//! What must not grow: files under steady work, the cost of a commit, and the work of opening.

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Durability, internal};

use crate::fixture::*;

#[test]
fn overwriting_the_same_data_levels_off_in_every_mode() {
    for durability in
        [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::NoRedo]
    {
        let db = TestDb::with(0, |config| config.durability(durability));
        let index = db.index();
        let sizes: Vec<u64> = (0..100)
            .map(|round| {
                fill(&db, &index, scaled(400, 20_000), round);
                index.store(None, "large", vec![round + 1; 20_000]).unwrap();
                db.checkpoint().unwrap();
                db.disk.used_bytes()
            })
            .collect();
        let (early, late) = (sizes[..10].iter().max().unwrap(), sizes[10..].iter().max().unwrap());
        assert!(*late <= early + early / 10, "{durability:?}: {early} bytes grew to {late}");
    }
}

#[test]
fn deleted_pages_are_used_again() {
    let db = TestDb::new();
    let index = db.index();
    let sizes = [0, 1, 2, 3, 4, 5].map(|round: u8| {
        let keys = || (0..1000_u32).map(|key| [&[round][..], &key.to_be_bytes()].concat());
        db.transact(|txn| keys().try_for_each(|key| index.store(txn, key, [1; 100]))).unwrap();
        db.checkpoint().unwrap();
        db.transact(|txn| keys().try_for_each(|key| index.delete(txn, key).map(drop))).unwrap();
        db.checkpoint().unwrap();
        db.stats().unwrap().total_pages
    });
    assert!(sizes[5] <= sizes[0] + sizes[0] / 4, "{sizes:?}");
    assert_eq!(db.stats().unwrap().used_pages, 3);
}

#[test]
fn old_log_is_deleted() {
    let db = TestDb::new();
    let index = db.index();
    for round in 0..50 {
        fill(&db, &index, 300, round);
        internal::maintain(&db).unwrap();
        assert!(db.stats().unwrap().log_bytes < 96 << 10);
    }
    assert!(log_files(&db.disk).len() < 8);
}

#[test]
fn opening_after_a_kill_reads_no_more_of_a_larger_database() {
    let [small, large] = [2_000, scaled(100_000, 2_000_000)].map(|entries| {
        let mut db = TestDb::with(0, |config| config.page_size(4096).cache_size(1 << 20));
        fill(&db, &db.index(), entries, 1);
        db.checkpoint().unwrap();
        fill(&db, &db.index(), 50, 2);
        let before = db.disk.bytes_read();
        db.crash(SimDisk::kill);
        db.disk.bytes_read() - before
    });
    assert!(large <= small + (48 << 10), "{small} bytes against {large}");
}

/// Counts I/O calls, which a test can do exactly. The benchmarks measure time.
#[test]
fn the_cost_of_a_lazy_commit_stays_flat() {
    let configure = |config: Config| {
        config.page_size(4096).cache_size(256 << 10).checkpoint_size_threshold(1 << 20)
    };
    let db = TestDb::with(0, |config| configure(config).durability(Durability::NoSync));
    let (index, mut rng) = (db.index(), Rng::with_seed(0));
    let entries = scaled(100_000, 2_000_000);
    fill(&db, &index, entries, 1);
    let tenths = [0; 10].map(|_| {
        let before = db.disk.calls();
        for _ in 0..scaled(4000, 100_000) {
            index
                .store(None, [rng.u32(..entries).to_be_bytes(), [0; 4]].concat(), [2; 20])
                .unwrap();
        }
        internal::maintain(&db).unwrap();
        db.disk.calls() - before
    });
    assert!(tenths[9] <= tenths[0] + tenths[0] / 4, "{tenths:?}");
}

/// On a real disk, and past the marks where 32-bit offsets break. Only a soak has the time for 4 GiB,
/// so the quick run has a file of 64 MiB and the pager's tests cover the marks.
#[test]
fn a_very_large_file_is_changed_throughout_and_recovered() {
    let dir = tempfile::tempdir().unwrap();
    let config =
        Config::at(dir.path().join("large")).cache_size(16 << 20).durability(Durability::NoSync);
    let count: u32 = scaled(64, 4400);
    let value =
        |key: u32, round: u32| [key + 1, round].map(u32::to_le_bytes).concat().repeat(1 << 17);
    let db = Database::open(config.clone()).unwrap();
    let index = db.open_index("test").unwrap();
    (0..count).for_each(|key| index.store(None, key.to_be_bytes(), value(key, 0)).unwrap());
    db.checkpoint().unwrap();
    assert!(dir.path().join("large.db").metadata().unwrap().len() > u64::from(count) << 20);
    for key in (0..count).step_by(16) {
        index.store(None, key.to_be_bytes(), value(key, 1)).unwrap();
        index.delete(None, (key + 1).to_be_bytes()).unwrap();
    }
    db.close().unwrap();

    let db = Database::open(config).unwrap();
    let expected = (0..count).filter(|key| key % 16 != 1);
    let expected =
        expected.map(|key| (key.to_be_bytes().to_vec(), value(key, (key % 16 == 0).into())));
    assert!(db.open_index("test").unwrap().scan(None).map(pair).eq(expected));
    assert_sound(&db);
}
