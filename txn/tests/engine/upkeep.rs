//! Limits on space, control of checkpoints, primers, statistics and events.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_base::sim::{CallKind, SimClock, SimDisk};
use tamarack_txn::{
    Config, Database, Durability, Error, ErrorKind, Index, IndexReport, Observer, Progress, View,
    internal,
};

use crate::fixture::*;
use crate::forms::*;

const LIMIT: u64 = 2 << 20;

/// Returns how many keys from `first` on were taken.
fn fill_until_full(index: &Index, first: u32) -> u32 {
    let refused = (first..first + 100_000)
        .find_map(|key| Some((key, index.store(None, key.to_be_bytes(), [1; 500]).err()?)));
    let (key, error) = refused.unwrap();
    assert!(error.kind() == ErrorKind::Full && error.to_string().contains("full"), "{error}");
    key - first
}

#[test]
fn at_the_capacity_limit_reads_and_deletes_go_on_and_writes_resume() {
    for durability in [Durability::NoFlush, Durability::NoRedo] {
        let db = TestDb::with(0, |config| {
            PLAIN(config).cache_size(1 << 20).capacity_limit(LIMIT + 5).durability(durability)
        });
        let (index, count) = (db.index(), fill_until_full(&db.index(), 0));
        db.checkpoint().unwrap();
        assert_eq!(
            (db.capacity_limit().unwrap(), index.count(None, ..).unwrap()),
            (Some(LIMIT), count.into())
        );
        assert!(
            read_file(&db.disk, DATA_FILE).len() as u64 <= LIMIT
                && u64::from(count) * 500 > LIMIT * 2 / 3
        );
        let large = db.begin();
        assert_eq!(
            index.store(&large, "large", vec![0; 1 << 20]).unwrap_err().kind(),
            ErrorKind::Full
        );
        drop(large);

        (0..count / 2).for_each(|key| assert!(index.delete(None, key.to_be_bytes()).unwrap()));
        assert!(fill_until_full(&index, count) > count / 3);
        db.set_capacity_limit(Some(2 * LIMIT)).unwrap();
        assert!(fill_until_full(&index, 2 * count) > count / 2);
    }
}

#[test]
fn an_override_is_for_one_thread_while_it_lives() {
    let db = TestDb::with(0, |config| PLAIN(config).capacity_limit(LIMIT));
    let (index, count) = (db.index(), fill_until_full(&db.index(), 0));
    let raised = db.capacity_limit_override(Some(2 * LIMIT)).unwrap();
    (count..count + 200).for_each(|key| index.store(None, key.to_be_bytes(), [1; 500]).unwrap());
    assert_eq!(
        std::thread::scope(|scope| scope
            .spawn(|| fill_until_full(&index, 2 * count))
            .join()
            .unwrap()),
        0
    );
    assert!(fill_until_full(&index, 2 * count) > count / 2);
    drop(raised);
    db.set_capacity_limit(Some(3 * LIMIT / 2)).unwrap();
    assert_eq!(fill_until_full(&index, 4 * count), 0);
}

#[test]
fn an_in_memory_database_has_a_capacity_limit_too() {
    let db = Database::open(Config::in_memory().capacity_limit(LIMIT)).unwrap();
    assert!(u64::from(fill_until_full(&db.open_index("test").unwrap(), 0)) * 500 < LIMIT);
}

#[test]
fn preallocated_space_is_used_before_the_file_grows() {
    let db = TestDb::with(0, |config| PLAIN(config).capacity_limit(4 * LIMIT));
    let size = || read_file(&db.disk, DATA_FILE).len() as u64;
    let (before, grown) = (size(), db.preallocate(LIMIT).unwrap());
    assert!(grown > LIMIT / 2 && size() == before + grown && db.preallocate(LIMIT).unwrap() == 0);
    fill(&db, &db.index(), 10_000, 1);
    db.checkpoint().unwrap();
    assert_eq!(size(), before + grown);
    db.disk.set_capacity(Some(db.disk.used_bytes() + LIMIT));
    assert_eq!(db.preallocate(u64::MAX).unwrap_err().kind(), ErrorKind::Full);
    db.disk.set_capacity(None);
    db.preallocate(u64::MAX).unwrap();
    assert_eq!(size(), 4 * LIMIT);
}

#[test]
fn no_checkpoint_starts_by_itself_until_every_suspension_has_ended() {
    let db = TestDb::new();
    let checkpoints = || {
        let before = db.stats().unwrap().checkpoints;
        fill(&db, &db.index(), 1000, 1);
        internal::maintain(&db).unwrap();
        db.stats().unwrap().checkpoints - before
    };
    let [first, second] = [(); 2].map(|()| db.suspend_checkpoints().unwrap());
    drop(first);
    assert_eq!(checkpoints(), 0);
    drop(second);
    assert_eq!(checkpoints(), 1);
}

#[test]
fn an_index_that_was_cleared_and_left_alone_keeps_no_log() {
    let mut db = TestDb::new();
    let idle = db.open_index("idle").unwrap();
    idle.store(None, "key", "1").and_then(|()| idle.clear(None)).unwrap();
    for round in 0..50 {
        fill(&db, &db.index(), 300, round);
        internal::maintain(&db).unwrap();
        assert!(db.stats().unwrap().log_bytes < 4 * (32 << 10));
    }
    let before = db.disk.bytes_read();
    db.crash(SimDisk::kill);
    assert!(db.disk.bytes_read() - before < 8 * (32 << 10));
}

#[test]
fn a_primer_brings_the_same_pages_back() {
    for form in [PLAIN, ENCRYPTED] {
        let mut db = TestDb::with(0, |config| form(config).cache_size(4 << 20));
        fill(&db, &db.index(), 5000, 1);
        db.checkpoint().unwrap();
        let misses = |db: &Database| {
            let before = db.stats().unwrap().pages_read;
            assert_eq!(
                db.open_index("test").unwrap().range(None, ..&1000_u32.to_be_bytes()[..]).count(),
                1000
            );
            db.stats().unwrap().pages_read - before
        };
        db.reopen();
        let (cold, mut primer) = (misses(&db), Vec::new());
        db.create_cache_primer(&mut primer).unwrap();
        db.config = db.config.clone().cache_priming(true);
        db.reopen();
        db.apply_cache_primer(&primer[..]).unwrap();
        assert!(cold > 20 && misses(&db) == 0 && db.stats().unwrap().cached_pages < 2 * cold);
        db.reopen();
        assert_eq!(misses(&db), 0, "closing saved one");

        db.index().clear(None).and_then(|()| db.apply_cache_primer(&primer[..])).unwrap();
        assert_eq!(db.apply_cache_primer(&primer[..40]).unwrap_err().kind(), ErrorKind::Corrupt);
        assert_eq!(
            TestDb::with(0, ENCRYPTED).apply_cache_primer(&primer[..]).unwrap_err().kind(),
            ErrorKind::WrongKey
        );
        db.close().unwrap();
        open_file(&db.disk, "data/test.primer").write_at(30, b"damage").unwrap();
    }
}

#[test]
fn the_cause_of_a_close_is_in_every_later_error() {
    let db = TestDb::new();
    let index = db.index();
    index
        .store(None, "key", "1")
        .and_then(|()| db.close_with_cause("the books do not balance"))
        .unwrap();
    for error in [index.load(None, "key").unwrap_err(), db.checkpoint().unwrap_err()] {
        assert!(
            error.kind() == ErrorKind::Closed && error.to_string().contains("do not balance"),
            "{error}"
        );
    }
}

#[test]
fn statistics_show_what_is_open_and_how_large_each_index_is() {
    let clock = Arc::new(SimClock::new());
    let db = Database::open(internal::simulated(
        Config::at("data/test"),
        Arc::new(SimDisk::new(0)),
        clock.clone(),
    ))
    .unwrap();
    let index = db.open_index("test").unwrap();
    fill(&db, &index, 20_000, 1);
    db.checkpoint().unwrap();
    let (before, old) = (db.stats().unwrap(), db.begin_read());
    clock.advance(Duration::from_secs(5));
    index.store(None, "key", "1").unwrap();
    let open = (db.begin(), db.begin(), db.begin_read());
    (0..100_u32).for_each(|key| assert!(index.load(&open.0, key.to_be_bytes()).unwrap().is_some()));
    let stats = db.stats().unwrap();
    assert_eq!((stats.transactions, stats.snapshots, stats.locks), (2, 2, 100));
    assert_eq!(
        (stats.oldest_snapshot_age, stats.since_checkpoint),
        (Some(Duration::from_secs(5)), Duration::from_secs(5))
    );
    assert!((100..200).contains(&(stats.cache_hits - before.cache_hits)));
    drop((old, open));
    assert_eq!(db.stats().map(|it| (it.transactions, it.oldest_snapshot_age)).unwrap(), (0, None));

    let (size, exact) =
        (db.index_sizes().unwrap().remove(0), db.verify().unwrap().indexes.remove(0));
    assert!(size.name == b"test" && size.entries.abs_diff(exact.entries) < exact.entries / 3);
    assert!(size.bytes.abs_diff(exact.pages * 4096) < exact.pages * 4096 / 3);
}

#[test]
fn a_panic_in_the_background_is_reported() {
    let db = TestDb::with(0, |config| config.checkpoint_rate(Some(Duration::from_millis(1))));
    let index = db.index();
    db.disk.observe(|call| {
        assert!(
            std::thread::current().name() != Some("tamarack")
                || !(is_data(call) && call.kind == CallKind::Sync)
        )
    });
    wait_until(|| {
        index.store(None, "key", [0; 1000]).is_err()
            && db.stats().unwrap().background_error.is_some()
    });
    assert!(index.store(None, "key", "").unwrap_err().to_string().contains("panicked"));
    db.disk.observe(|_| ());
    _ = db.close();
}

#[derive(Default)]
struct Listener {
    fractions: Mutex<Vec<f64>>,
    names: Mutex<Vec<Vec<u8>>>,
    problems: Mutex<Vec<String>>,
}

impl Observer for Listener {
    fn progress(&self, progress: Progress) -> ControlFlow<()> {
        self.fractions.lock().push(progress.fraction);
        ControlFlow::Continue(())
    }

    fn index(&self, report: &IndexReport) {
        self.names.lock().push(report.name.clone());
    }

    fn problem(&self, problem: &Error) {
        self.problems.lock().push(problem.to_string());
    }
}

#[test]
fn verify_lists_every_damaged_page_once_on_any_number_of_threads() {
    let db = TestDb::with(0, PLAIN);
    fill(&db, &db.index(), 40_000, 1);
    db.compact_file(1.0, &()).and_then(|_| db.shutdown()).unwrap();
    let (disk, bytes) = (db.disk.fork(), read_file(&db.disk, DATA_FILE));
    // One inner node, and leaves both under it and elsewhere.
    let at_level = |level: u8| {
        bytes
            .chunks(4096)
            .zip((0..).step_by(4096))
            .filter(move |it| it.0[..2] == [1, level] && it.0[2] > 20)
    };
    let offsets: Vec<u64> =
        at_level(1).take(1).chain(at_level(0).step_by(40)).map(|it| it.1).collect();
    offsets
        .iter()
        .for_each(|&offset| open_file(&disk, DATA_FILE).write_at(offset + 100, b"damage").unwrap());

    let damaged = Database::open(PLAIN(small(&disk)).read_only(true)).unwrap();
    for threads in [1, 3] {
        let listener = Listener::default();
        let verification = damaged.verify_with(threads, &listener).unwrap();
        let (fractions, names, problems) = (
            listener.fractions.into_inner(),
            listener.names.into_inner(),
            listener.problems.into_inner(),
        );
        assert!(
            fractions.len() > 4
                && names == [b"test"]
                && problems.len() == verification.problems.len()
        );
        let count = |offset: &u64| {
            problems.iter().filter(|it| it.contains(&format!("byte offset {offset} "))).count()
        };
        assert!(
            offsets.iter().all(|offset| count(offset) == 1) && problems.len() == offsets.len(),
            "{problems:#?}"
        );
    }
    let stopped = damaged.verify_with(2, &|_: Progress| ControlFlow::Break(()));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
}

#[test]
fn settings_of_a_closed_database_are_refused() {
    let db = Database::open(Config::in_memory()).unwrap();
    db.close().unwrap();
    let refused = [
        db.set_capacity_limit(None),
        db.capacity_limit().map(drop),
        db.suspend_checkpoints().map(drop),
    ];
    assert!(refused.into_iter().all(|it| it.unwrap_err().kind() == ErrorKind::Closed));
    assert!(!db.is_leader());
}
