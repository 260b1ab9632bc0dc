//! Which lock each call takes, and what it reports.

use std::thread;
use std::time::{Duration, Instant};

use tamarack_txn::Isolation::*;
use tamarack_txn::LockMode::*;
use tamarack_txn::LockOutcome::*;
use tamarack_txn::{ErrorKind, Index, MAX_KEY_LEN, Result, Transaction, View};

use crate::fixture::*;
use crate::support::*;

#[test]
fn only_shared_locks_go_with_others_and_not_with_exclusive_ones() {
    let db = TestDb::new();
    let index = db.index();
    let is_granted = |first, second| {
        let (holder, asker) = (db.begin(), impatient(&db));
        index.lock(&holder, "key", first).unwrap();
        index.lock(&asker, "key\0", Exclusive).unwrap();
        index.lock(&asker, "key", second).is_ok()
    };
    let matrix = || MODES.map(|first| MODES.map(|second| is_granted(first, second)));
    let expected = [[true, true, false], [true, false, false], [false, false, false]];
    assert_eq!(matrix(), expected);

    // A range lock anywhere in the index sends its requests another way.
    let scanner = db.begin();
    index.count(&scanner, "x"..).unwrap();
    assert_eq!(matrix(), expected);
    assert_eq!(felt_lock(&index, "y"), Some(Upgradable));
}

#[test]
fn a_second_request_upgrades_or_reports_what_is_owned() {
    let db = TestDb::new();
    let index = db.index();
    for (first, second) in MODES.into_iter().flat_map(|first| MODES.map(|second| (first, second))) {
        let txn = db.begin();
        assert_eq!(held(&index, &txn, "key"), None);
        assert_eq!(index.lock(&txn, "key", first).unwrap(), Acquired);
        let expected = if second > first { Upgraded } else { Owned(first) };
        assert_eq!(index.lock(&txn, "key", second).unwrap(), expected);
        assert_eq!((held(&index, &txn, "key"), locks(&db)), (Some(first.max(second)), 1));
    }
}

#[test]
fn a_scanned_range_counts_as_a_lock_on_each_of_its_keys() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin());
    index.count(&txn, "b".."d").unwrap();
    let modes = ["a", "b", "czz", "d"].map(|key| held(&index, &txn, key));
    assert_eq!(modes, [None, Some(Upgradable), Some(Upgradable), None]);
    assert_eq!(index.lock(&txn, "c", Shared).unwrap(), Owned(Upgradable));
    assert_eq!(index.lock(&txn, "c", Exclusive).unwrap(), Upgraded);
    assert_eq!(index.lock(&txn, "c", Shared).unwrap(), Owned(Exclusive));
    assert_eq!(held(&index, &txn, "c"), Some(Exclusive));
}

#[test]
fn lock_check_takes_nothing_and_reports_nobody_elses_lock() {
    let db = TestDb::new();
    let (index, holder, other) = (db.index(), db.begin(), db.begin());
    index.store(&holder, "key", "").unwrap();
    index.lock(&other, "near", Shared).unwrap();
    assert_eq!(index.lock_check(&other, "key").unwrap(), None);
    assert_eq!(db.open_index("other").unwrap().lock_check(&holder, "key").unwrap(), None);
    assert_eq!(locks(&db), 2);
}

type Read<'a> = &'a dyn Fn(&Transaction) -> Result<()>;

#[test]
fn reads_and_touch_keep_the_lock_of_their_level_even_on_a_missing_key() {
    let db = TestDb::new();
    let index = db.index();
    index.store(None, "present", "").unwrap();
    for (level, key) in LEVELS.into_iter().flat_map(|it| [(it, "present"), (it, "missing")]) {
        let (mode, begin) = (read_lock(level), || db.begin().with_isolation(level));
        let reads: [Read<'_>; 4] = [
            &|txn| index.load(txn, key).map(drop),
            &|txn| index.exists(txn, key).map(drop),
            &|txn| index.load_many(txn, [key]).map(drop),
            &|txn| index.cursor(txn).find(key).map(drop),
        ];
        for read in reads {
            let txn = begin();
            read(&txn).unwrap();
            assert_eq!(held(&index, &txn, key), mode, "{level:?}");
        }
        let txn = begin();
        assert_eq!(index.touch(&txn, key).unwrap(), mode.map(|_| Acquired));
        assert_eq!(index.touch(&txn, key).unwrap(), mode.map(Owned));
        assert_eq!(held(&index, &txn, key), mode);
    }
}

#[test]
fn only_a_serializable_scan_locks_the_gaps() {
    let db = TestDb::new();
    let index = db.index();
    ["a", "c"].iter().for_each(|key| index.store(None, key, "").unwrap());
    for level in LEVELS {
        let (txn, mode) = (db.begin().with_isolation(level), read_lock(level));
        assert_eq!(keys(index.scan(&txn)), ["a", "c"]);
        let gap = mode.filter(|_| level == Serializable);
        assert_eq!(["a", "b", "c", "d"].map(|key| held(&index, &txn, key)), [mode, gap, mode, gap]);
    }
}

#[test]
fn a_locking_scan_waits_at_an_uncommitted_delete_and_follows_its_fate() {
    for level in [Serializable, UpgradableRead, RepeatableRead] {
        for (commits, expected) in [(true, &["a", "c"][..]), (false, &["a", "b", "c"])] {
            let db = patient();
            let (index, deleter) = (db.index(), db.begin());
            ["a", "b", "c"].iter().for_each(|key| index.store(None, key, "").unwrap());
            index.delete(&deleter, "b").unwrap();
            thread::scope(|scope| {
                let scan = || keys(index.scan(&db.begin().with_isolation(level)));
                let scanner = spawn_blocked(scope, &db, scan);
                if commits { deleter.commit() } else { deleter.rollback() }.unwrap();
                assert_eq!(scanner.join().unwrap(), expected, "{level:?}");
            });
        }
    }
}

/// Writes whose conditions fail if "present" has "old" and "missing" has nothing.
type RefusedWrite = (&'static str, fn(&Index, &Transaction, &str) -> Result<bool>);
const REFUSED_WRITES: [RefusedWrite; 6] = [
    ("present", |index, txn, key| index.insert(txn, key, "new")),
    ("missing", |index, txn, key| index.replace(txn, key, "new")),
    ("present", |index, txn, key| index.update(txn, key, "old")),
    ("present", |index, txn, key| index.compare_and_swap(txn, key, Some(b"odd"), None)),
    ("missing", |index, txn, key| index.compare_and_swap(txn, key, Some(b""), Some(b"new"))),
    ("present", |index, txn, key| index.delete_if_equal(txn, key, "other")),
];

#[test]
fn a_refused_conditional_write_keeps_what_a_read_would_and_what_was_held_before() {
    let db = TestDb::new();
    let index = db.index();
    index.store(None, "present", "old").unwrap();
    for (level, (key, write)) in LEVELS.into_iter().flat_map(|it| REFUSED_WRITES.map(|w| (it, w))) {
        for before in [None, Some(Shared), Some(Upgradable), Some(Exclusive)] {
            let txn = db.begin().with_isolation(level);
            before.map(|mode| index.lock(&txn, key, mode)).transpose().unwrap();
            assert!(!write(&index, &txn, key).unwrap());
            // An unsafe write frees the lock that it takes, and has no read lock to keep.
            assert_eq!(
                held(&index, &txn, key),
                before.max(read_lock(level)),
                "{level:?} {before:?}"
            );
            txn.commit().unwrap();
        }
    }
    assert_eq!(contents(&index, None), [(b"present".into(), b"old".into())].into());
}

#[test]
fn a_refused_conditional_write_does_not_wait_for_readers() {
    let db = TestDb::new();
    let (index, reader) = (db.index(), db.begin().with_isolation(RepeatableRead));
    index.store(None, "present", "old").unwrap();
    index.load_many(&reader, ["present", "missing"]).unwrap();
    for (key, write) in REFUSED_WRITES {
        assert!(!write(&index, &impatient(&db), key).unwrap());
    }
}

#[test]
fn a_conditional_write_that_times_out_keeps_no_more_than_a_read_would() {
    let db = TestDb::new();
    let (index, reader) = (db.index(), db.begin());
    index.lock(&reader, "key", Shared).unwrap();
    for level in LEVELS.into_iter().filter(|&level| level != Unsafe) {
        let txn = impatient(&db).with_isolation(level);
        assert_fails(index.insert(&txn, "key", ""), ErrorKind::LockTimeout, "an exclusive lock");
        let kept = index.lock_check(&txn, "key").unwrap();
        assert!(kept <= read_lock(level), "{level:?} kept {kept:?}");
    }
}

#[test]
fn try_lock_gives_none_when_its_time_is_up_and_the_lock_if_it_is_freed() {
    let db = patient();
    let (index, holder, txn) = (db.index(), db.begin(), impatient(&db));
    index.lock(&holder, "key", Upgradable).unwrap();
    assert_eq!(index.try_lock(&txn, "key", Shared, Duration::ZERO).unwrap(), Some(Acquired));
    for timeout in [Duration::ZERO, Duration::from_millis(10)] {
        let start = Instant::now();
        assert_eq!(index.try_lock(&txn, "key", Exclusive, timeout).unwrap(), None);
        assert!(start.elapsed() >= timeout);
        assert_eq!((index.lock_check(&txn, "key").unwrap(), waiters(&db)), (Some(Shared), 0));
    }
    thread::scope(|scope| {
        let asker =
            spawn_blocked(scope, &db, || index.try_lock(&txn, "key", Exclusive, Duration::MAX));
        drop(holder);
        assert_eq!(asker.join().unwrap().unwrap(), Some(Upgraded));
    });
}

#[test]
fn a_time_out_names_both_sides_and_leaves_the_transaction_usable() {
    let timeout = Duration::from_millis(10);
    let db = TestDb::with(0, |config| config.lock_timeout(timeout));
    let (index, holder, txn) = (db.index(), db.begin(), db.begin());
    holder.set_label("nightly\nreport");
    txn.set_label("checkout");
    index.store(&holder, "busy", "").unwrap();
    index.store(&txn, "mine", "1").unwrap();

    let start = Instant::now();
    let message = format!(
        "transaction {} (\"checkout\") waited 10ms for an exclusive lock on key \"busy\" of index \
         \"test\", behind transaction {} (\"nightly\\nreport\")",
        txn.id(),
        holder.id(),
    );
    assert_fails(index.store(&txn, "busy", "2"), ErrorKind::LockTimeout, &message);
    assert!(start.elapsed() >= timeout);
    assert_fails(index.count(&txn, "a".."c"), ErrorKind::LockTimeout, "keys \"a\"..\"c\"");
    assert_fails(index.clear(&txn), ErrorKind::LockTimeout, "every key");
    assert_fails(index.store(None, "busy", "3"), ErrorKind::LockTimeout, "waited 10ms");

    drop(holder);
    assert_eq!(["busy", "mine"].map(|key| held(&index, &txn, key)), [None, Some(Exclusive)]);
    txn.commit().unwrap();
    assert_eq!(keys(index.scan(None)), ["mine"]);
}

#[test]
fn a_time_out_behind_a_crowd_names_a_few_of_it() {
    let db = TestDb::new();
    let (index, readers) = (db.index(), [(); 50].map(|()| db.begin()));
    readers.iter().for_each(|txn| assert_eq!(index.lock(txn, "key", Shared).unwrap(), Acquired));
    assert_fails(index.store(&impatient(&db), "key", ""), ErrorKind::LockTimeout, "and 46 more");
}

#[test]
fn the_lock_calls_refuse_a_long_key_a_foreign_transaction_and_a_closed_database() {
    let (db, other) = (TestDb::new(), TestDb::new());
    let (index, txn, foreign) = (db.index(), db.begin(), other.begin());
    let assert_all_fail = |txn: &Transaction, key: &[u8], kind| {
        assert_fails(index.lock(txn, key, Shared), kind, "");
        assert_fails(index.try_lock(txn, key, Shared, Duration::ZERO), kind, "");
        assert_fails(index.touch(txn, key), kind, "");
        assert_fails(index.lock_check(txn, key), kind, "");
    };
    assert_all_fail(&txn, &vec![0; MAX_KEY_LEN + 1], ErrorKind::TooLarge);
    assert_all_fail(&foreign, b"key", ErrorKind::InvalidArgument);
    assert_eq!((locks(&db), locks(&other)), (0, 0));
    db.close().unwrap();
    assert_all_fail(&txn, b"key", ErrorKind::Closed);
}
