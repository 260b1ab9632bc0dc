//! Keys, values, ranges and snapshots at their edges.

use std::ops::Bound;

use tamarack_txn::{ErrorKind, MAX_KEY_LEN, MAX_VALUE_LEN};

use crate::fixture::*;

#[test]
fn empty_and_absent_are_distinct_and_limits_change_nothing() {
    let mut db = TestDb::new();
    let index = db.index();
    assert_eq!(index.load(None, "").unwrap(), None);
    let model: Model = [0, 1, 16 << 10, MAX_KEY_LEN - 1, MAX_KEY_LEN]
        .map(|len| (vec![b'k'; len], Vec::new()))
        .into();
    let (txn, too_long) = (db.begin(), vec![b'k'; MAX_KEY_LEN + 1]);
    model.keys().for_each(|key| index.store(&txn, key, "").unwrap());
    let refused = [
        index.store(&txn, &too_long, ""),
        index.load(&txn, &too_long).map(drop),
        index.delete(&txn, &too_long).map(drop),
        index.store(&txn, "key", vec![0; MAX_VALUE_LEN + 1]),
    ];
    assert!(
        refused
            .iter()
            .all(|it| it.as_ref().is_err_and(|error| error.kind() == ErrorKind::TooLarge))
    );
    txn.commit().unwrap();

    db.reopen();
    assert_eq!(db.index().load(None, "").unwrap().unwrap(), "");
    assert!(contents(&db.index(), None) == model);
    assert_eq!(db.index().range(None, ..too_long).rev().count(), model.len());
}

#[test]
#[allow(clippy::reversed_empty_ranges, reason = "one of the cases")]
fn every_form_of_range_means_what_it_does_in_std() {
    let db = TestDb::new();
    let index = db.index();
    ["a", "b", "ba", "c"].iter().for_each(|key| index.store(None, key, "").unwrap());
    assert_eq!(keys(index.range(None, ..)), ["a", "b", "ba", "c"]);
    assert_eq!(keys(index.range(None, "b".."c")), ["b", "ba"]);
    assert_eq!(keys(index.range(None, "b"..="c").rev()), ["c", "ba", "b"]);
    assert_eq!(keys(index.range(None, b"b"..)), ["b", "ba", "c"]);
    assert_eq!(keys(index.range(None, ..String::from("b"))), ["a"]);
    assert_eq!(keys(index.range(None, ..="b")), ["a", "b"]);
    assert_eq!(keys(index.range(None, (Bound::Excluded("b"), Bound::Unbounded))), ["ba", "c"]);
    assert_eq!(keys(index.prefix(None, "b")), ["b", "ba"]);
    assert!(
        keys(index.range(None, "c".."a")).is_empty()
            && keys(index.range(None, "c".."a").rev()).is_empty()
    );
}

#[test]
fn a_transaction_can_rewrite_what_it_iterates_over() {
    let db = TestDb::new();
    let index = db.index();
    fill(&db, &index, 1000, 1);
    let rewritten = db.transact(|txn| {
        index.scan(txn).try_fold(0, |count, entry| {
            let entry = entry?;
            index.delete(txn, entry.key())?;
            index.store(txn, [b"moved", entry.key()].concat(), entry.value()).map(|()| count + 1)
        })
    });
    assert_eq!(rewritten.unwrap(), 1000);
    assert_eq!((index.scan(None).count(), index.prefix(None, "moved").count()), (1000, 1000));
}

#[test]
fn a_snapshot_outlasts_the_deletion_of_everything_and_then_lets_go() {
    let db = TestDb::new();
    let index = db.index();
    let mut model = fill(&db, &index, 2000, 1);
    model.insert(b"large".into(), vec![2; 50_000]);
    index.store(None, "large", vec![2; 50_000]).unwrap();
    let snapshot = db.begin_read();
    db.transact(|txn| model.keys().try_for_each(|key| index.delete(txn, key).map(drop))).unwrap();
    db.open_index("other").unwrap().store(None, "takes the freed pages", vec![3; 100_000]).unwrap();

    assert!(contents(&index, &snapshot) == model);
    assert!(index.scan(&snapshot).rev().map(pair).eq(model.into_iter().rev()));
    let held = db.stats().unwrap();
    drop(snapshot);
    let released = db.stats().unwrap();
    assert!(held.before_images > 2000 && released.before_images == 0);
    assert!(held.used_pages - released.used_pages > 100);
}

#[test]
fn overlapping_short_snapshots_keep_few_before_images() {
    let db = TestDb::new();
    let (index, mut open) = (db.index(), db.begin_read());
    for key in 0..2000_u32 {
        index.store(None, key.to_be_bytes(), "1").unwrap();
        if key % 10 == 0 {
            let newer = db.begin_read();
            index.store(None, "between", "1").unwrap();
            open = newer;
        }
    }
    assert!(db.stats().unwrap().before_images < 40);
    assert_eq!(index.scan(&open).count(), 1992);
}

#[test]
fn values_kept_beyond_the_size_of_the_cache_stay_right() {
    let db = TestDb::with(0, |config| config.cache_size(128 << 10));
    let index = db.index();
    let model = fill(&db, &index, 8000, 1);
    let values: Vec<_> = model.keys().map(|key| index.load(None, key).unwrap().unwrap()).collect();
    let entries: Vec<_> = index.scan(None).collect();
    fill(&db, &index, 8000, 2);
    assert!(values.iter().all(|value| *value == [1; 100]));
    assert!(entries.into_iter().map(pair).eq(model));
}
