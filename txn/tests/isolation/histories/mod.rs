//! Random concurrent histories, which a [checker] must find a serial order for.

mod checker;
mod driver;
mod operation;
mod session;

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use checker::{History, Record, check};
use fastrand::Rng;
use operation::*;
use session::{Rules, Session, Stage};
use tamarack_txn::Isolation::{self, Serializable};
use tamarack_txn::{Config, Database};

use crate::fixture::*;
use crate::support::*;

const SESSIONS: usize = 5;

fn anything_at(level: Isolation) -> Rules {
    Rules { level, choose: Generator::operation }
}

/// Fills the indexes, lets `play` run the sessions, and ends by reading all that a reopening finds.
fn record(
    seed: u64,
    rules: Rules,
    configure: impl FnOnce(Config) -> Config,
    play: impl FnOnce(&Database, Vec<Session<'_>>) -> History,
) -> History {
    let configure = |config| configure(tamarack_txn::internal::deferring(config, seed % 4 >= 2));
    let mut db = TestDb::with(seed, |config| match seed % 2 {
        0 => configure(config),
        _ => configure(config).transaction_memory(TINY_MEMORY),
    });
    let open = |db: &Database| std::array::from_fn(|name| db.open_index(name.to_string()).unwrap());
    let mut stage = Stage { indexes: open(&db), rules, clock: 0.into() };
    let (mut rng, keys) = (Rng::with_seed(seed), [8, 30, 90][seed as usize % 3]);
    let mut generator = || Generator { rng: rng.fork(), keys };

    let (mut filler, mut own) = (generator(), Vec::new());
    for (index, key) in
        (0..INDEXES).flat_map(|it| (0..keys).step_by(it + 2).map(move |key| (it, key)))
    {
        own.push(stage.alone(Operation::Write(index, key, Write::Store(filler.value()))).unwrap());
    }
    let mut history = play(&db, (0..SESSIONS).map(|_| Session::new(&stage, generator())).collect());

    db.checkpoint().unwrap();
    db.reopen();
    stage.indexes = open(&db);
    let read_all = |index| Operation::Read(index, Read::Scan(0..Key::MAX, vec![true; 256]));
    own.extend((0..INDEXES).map(|index| stage.alone(read_all(index)).unwrap()));
    history.push(own);
    history
}

/// The sessions take turns on one thread and never wait, so the seed replays the history.
fn interleaved(seed: u64, rules: Rules, steps: usize) -> History {
    let configure = |config: Config| config.lock_timeout(Duration::ZERO);
    record(seed, rules, configure, |db, mut sessions| {
        let mut rng = Rng::with_seed(!seed);
        for _ in 0..steps {
            sessions[rng.usize(..SESSIONS)].step();
            if rng.u8(..) == 0 {
                db.checkpoint().unwrap();
            }
        }
        sessions.into_iter().map(Session::finish).collect()
    })
}

/// No wait times out, so a deadlock that is not found hangs.
fn threaded(seed: u64, rules: Rules, steps: usize) -> History {
    let configure = |config: Config| {
        config.lock_timeout(Duration::MAX).checkpoint_rate(Some(Duration::from_millis(2)))
    };
    record(seed, rules, configure, |db, sessions| {
        let start = &Barrier::new(SESSIONS);
        thread::scope(|scope| {
            let spawn = |mut session: Session<'_>| {
                start.wait();
                for step in 0..steps {
                    session.step();
                    if step % 3 == 0 {
                        thread::yield_now();
                    }
                }
                session.finish()
            };
            let threads: Vec<_> =
                sessions.into_iter().map(|it| scope.spawn(move || spawn(it))).collect();
            let _ends_the_waits = CloseOnPanic(db);
            wait_until(|| threads.iter().all(|thread| thread.is_finished()));
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    })
}

struct CloseOnPanic<'a>(&'a Database);

impl Drop for CloseOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let _ = self.0.close();
        }
    }
}

#[track_caller]
fn assert_serializable(seed: u64, history: &History) {
    check(history).unwrap_or_else(|problem| panic!("seed {seed}: {problem}"));
    let writes = |record: &&Record| {
        record.commits && record.operations.iter().any(|it| !matches!(it.0, Operation::Read(..)))
    };
    let writers = history[..SESSIONS].iter().flatten().filter(writes).count();
    assert!(writers >= 20, "seed {seed}: only {writers} writers committed");
}

#[test]
fn interleaved_serializable_transactions_have_a_serial_order() {
    for seed in 0..scaled(90, 3000) {
        assert_serializable(seed, &interleaved(seed, anything_at(Serializable), 1500));
    }
}

#[test]
fn serializable_transactions_on_threads_have_a_serial_order() {
    for seed in 0..scaled(30, 1200) {
        assert_serializable(seed, &threaded(seed, anything_at(Serializable), 400));
    }
}

#[test]
fn key_locks_alone_serialize_transactions_that_go_by_key() {
    for level in [Isolation::UpgradableRead, Isolation::RepeatableRead] {
        let rules = Rules { level, choose: Generator::operation_by_key };
        for seed in 0..scaled(6, 300) {
            assert_serializable(seed, &interleaved(seed, rules, 1500));
            assert_serializable(seed, &threaded(seed, rules, 400));
        }
    }
}

#[test]
fn the_checker_rejects_histories_of_every_weaker_level() {
    for level in LEVELS.into_iter().filter(|&level| level != Serializable) {
        let rejected = (0..6)
            .filter(|&seed| check(&interleaved(seed, anything_at(level), 1500)).is_err())
            .count();
        assert!(rejected >= 3, "{level:?}: {rejected} of 6");
    }
}

#[test]
fn the_checker_accepts_weaker_levels_when_nothing_overlaps() {
    for (seed, level) in (0..).zip(LEVELS).filter(|&(_, level)| level != Isolation::Unsafe) {
        let one_by_one = |_: &Database, sessions: Vec<Session<'_>>| {
            let play = |mut session: Session<'_>| {
                (0..300).for_each(|_| session.step());
                session.finish()
            };
            sessions.into_iter().map(play).collect()
        };
        assert_serializable(seed, &record(seed, anything_at(level), |config| config, one_by_one));
    }
}

#[test]
fn the_checker_rejects_a_phantom_and_a_stale_read() {
    let count = |found| (Operation::Read(0, Read::Count(0..9)), vec![(0, found)]);
    let store = |key| (Operation::Write(0, key, Write::Store(7)), vec![]);
    let session = |lifetime, operations| vec![Record { lifetime, operations, commits: true }];
    let beside_an_insert = |lifetime, operations| {
        check(&vec![session(0..3, vec![count(0), store(1)]), session(lifetime, operations)]).is_ok()
    };
    assert!(beside_an_insert(1..2, vec![count(0)]));
    assert!(beside_an_insert(1..2, vec![count(1), store(2)]));
    assert!(!beside_an_insert(1..2, vec![count(0), store(2)]));
    assert!(!beside_an_insert(1..2, vec![count(0), count(1)]));
    assert!(!beside_an_insert(4..5, vec![count(0)]));
}

#[test]
fn the_tiny_memory_of_these_tests_spills_writes_and_escalates_locks() {
    let db = TestDb::with(0, |config| config.transaction_memory(TINY_MEMORY));
    let (index, txn) = (db.index(), db.begin());
    let pages_before = db.stats().unwrap().used_pages;
    (0..8).for_each(|key| index.store(&txn, [key], [0; 80]).unwrap());
    assert!(db.stats().unwrap().used_pages > pages_before && locks(&db) < 8);
}
