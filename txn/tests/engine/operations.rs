//! Conditional writes, estimates and eviction.

use std::thread;

use tamarack_txn::{LockMode, View};

use crate::fixture::*;

#[test]
fn comparing_writes_look_at_the_whole_value() {
    let db = TestDb::new();
    let index = db.index();
    for len in [0, 5, 9000] {
        let (value, longer) = (vec![1; len], vec![1; len + 1]);
        let other: Vec<u8> = value.iter().skip(1).copied().chain([2]).collect();
        assert!(!index.compare_and_swap(None, "key", Some(&value), Some(b"new")).unwrap());
        assert!(index.compare_and_swap(None, "key", None, Some(&value)).unwrap());
        assert!(!index.update(None, "key", &value).unwrap());
        for wrong in [Some(&other[..]), Some(&longer), None] {
            assert!(!index.compare_and_swap(None, "key", wrong, None).unwrap());
        }
        assert!(
            index.update(None, "key", &other).unwrap()
                && index.update(None, "key", &longer).unwrap()
        );
        assert!(!index.delete_if_equal(None, "key", &value).unwrap());
        assert!(index.delete_if_equal(None, "key", &longer).unwrap());
        assert!(index.update(None, "key", &value).unwrap());
        assert!(
            index.take(None, "key").unwrap().unwrap() == value && index.is_empty(None).unwrap()
        );
    }
}

#[test]
fn compare_and_swap_is_atomic_between_threads() {
    let db = TestDb::with(0, |config| config.lock_timeout(PATIENCE));
    let index = db.index();
    let increment = || loop {
        let old = index.load(None, "count").unwrap();
        let new = old.as_ref().map_or(0, |it| it.len()) + 1;
        if index.compare_and_swap(None, "count", old.as_deref(), Some(&vec![1; new])).unwrap() {
            break;
        }
    };
    thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(|| (0..150).for_each(|_| increment())))
    });
    assert_eq!(index.load(None, "count").unwrap().unwrap().len(), 600);
}

#[test]
fn keys_and_counts_read_no_large_value() {
    let db = TestDb::new();
    let index = db.index();
    (0..20_u8).for_each(|key| index.store(None, [key], [1; 50_000]).unwrap());
    let before = db.stats().unwrap().pages_read;
    assert!(index.keys(None, [5]..).rev().map(|key| key.unwrap()[0]).eq((5..20).rev()));
    assert_eq!(index.count(&db.begin(), ..=[9]).unwrap(), 10);
    assert!(db.stats().unwrap().pages_read - before < 20);
}

#[test]
fn estimates_are_close() {
    let db = TestDb::new();
    let index = db.index();
    assert_eq!(index.analyze(..).unwrap().entries, 0.0);
    fill(&db, &index, 20_000, 1);
    for (start, end) in [(0_u32, 20_000_u32), (3000, 9000), (500, 600), (7, 8), (9, 9)] {
        let range = || start.to_be_bytes()..end.to_be_bytes();
        let estimates: Vec<_> = (0..20).map(|_| index.analyze(range()).unwrap()).collect();
        let (entries, count) =
            (estimates.iter().map(|it| it.entries / 20.0), f64::from(end - start));
        assert!((entries.sum::<f64>() - count).abs() <= count / 10.0, "{start}..{end}");
        let it = estimates[0];
        assert!((it.key_bytes * 25.0 - it.value_bytes).abs() < 1.0);
        assert!(it.total_bytes >= it.key_bytes + it.value_bytes + it.free_bytes);
    }
}

#[test]
fn eviction_takes_from_the_range_only_and_spares_what_is_locked_or_wanted() {
    let db = TestDb::new();
    let (index, holder, key) = (db.index(), db.begin(), u32::to_be_bytes);
    fill(&db, &index, 1000, 1);
    index.lock(&holder, key(150), LockMode::Shared).unwrap();
    let evict = |_| index.evict_if(None, key(100)..key(200), |it| it.key() != key(160)).unwrap();
    assert_eq!((0..500).map(evict).sum::<u64>(), 98 * 104);
    assert_eq!(index.count(None, key(100)..key(200)).unwrap(), 2);

    let txn = db.begin();
    assert!(index.evict(&txn, ..).unwrap() > 0);
    drop(txn);
    assert_eq!(index.count(None, ..).unwrap(), 902);
}

#[test]
fn eviction_prefers_entries_that_are_not_in_memory() {
    let db = TestDb::with(0, |config| config.cache_size(1 << 20));
    let (index, key) = (db.index(), u32::to_be_bytes);
    fill(&db, &index, 8000, 1);
    db.shutdown().unwrap();
    let db = tamarack_txn::Database::open(db.config.clone()).unwrap();
    let index = db.open_index("test").unwrap();
    assert_eq!(index.count(None, ..key(4000)).unwrap(), 4000);
    (0..40).for_each(|_| _ = index.evict(None, ..).unwrap());
    let [warm, cold] =
        [0, 4000].map(|it| 4000 - index.count(None, key(it)..key(it + 4000)).unwrap());
    assert!(cold > 3 * warm, "{warm} warm and {cold} cold");
}
