//! Clients' histories under seeded faults. A seed fixes the faults and their order, but not the threads' timing.
//!
//! Each increment of a counter also appends to a log, which tells afterwards which doubtful ones were made.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use porcupine_rs::{Model, Operation, check_operations};
use tamarack_reader::{Logs, Lsn};
use tamarack_txn::{Database, ErrorKind, Result, Value};

use crate::carrying::read_all;
use crate::fixture::*;
use crate::opening::remove_files;

const COUNTERS: usize = 3;

#[derive(Clone)]
struct Counters;

/// A counter, and the value that it was read as or raised to.
#[derive(Clone, Copy, Debug)]
struct Step {
    counter: usize,
    is_increment: bool,
    value: u64,
}

impl Model for Counters {
    type State = u64;
    type Op = Step;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        (0..COUNTERS)
            .map(|counter| history.iter().filter(|it| it.op.counter == counter).cloned().collect())
            .collect()
    }

    fn init() -> u64 {
        0
    }

    fn step(&state: &u64, step: &Step) -> (bool, u64) {
        (step.value == state + u64::from(step.is_increment), step.value)
    }
}

struct Call {
    times: [i64; 2],
    counter: usize,
    is_increment: bool,
    outcome: Result<u64, ErrorKind>,
}

#[derive(Default)]
struct History {
    clock: AtomicI64,
    calls: parking_lot::Mutex<Vec<Call>>,
}

fn number(value: Option<Value>) -> u64 {
    value.map_or(0, |it| u64::from_be_bytes(it[..8].try_into().unwrap()))
}

impl History {
    fn record(&self, counter: usize, is_increment: bool, call: impl FnOnce(i64) -> Result<u64>) {
        let start = self.clock.fetch_add(1, SeqCst);
        let outcome = call(start).map_err(|error| error.kind());
        let times = [start, self.clock.fetch_add(1, SeqCst)];
        self.calls.lock().push(Call { times, counter, is_increment, outcome });
    }

    fn increment(&self, db: &Database, counter: usize, padding: usize) {
        self.record(counter, true, |id| {
            let (index, log, txn) = (db.open_index("stock")?, db.open_log("made")?, db.begin());
            let value = number(index.load(&txn, [counter as u8])?) + 1;
            index.store(
                &txn,
                [counter as u8],
                [&value.to_be_bytes()[..], &vec![0; padding]].concat(),
            )?;
            log.append_in(&txn, &[id.to_be_bytes(), value.to_be_bytes()].concat()[..])?;
            txn.commit().map(|()| value)
        });
    }

    fn read(&self, db: &Database, counter: usize, is_linearizable: bool) {
        self.record(counter, false, |_| {
            is_linearizable.then(|| db.catch_up()).transpose()?;
            Ok(number(db.open_index("stock")?.load(None, [counter as u8])?))
        });
    }

    /// It first checks that just those increments were made that may have been.
    fn is_linearizable(&self, db: &Database) -> bool {
        let decode = |(_, bytes): (Lsn, Vec<u8>)| {
            (
                i64::from_be_bytes(bytes[..8].try_into().unwrap()),
                u64::from_be_bytes(bytes[8..].try_into().unwrap()),
            )
        };
        let records = read_all(&db.open_log("made").unwrap(), Lsn::OLDEST);
        let (count, made): (_, BTreeMap<i64, u64>) =
            (records.len(), records.into_iter().map(decode).collect());
        assert_eq!(made.len(), count, "a commit was made twice");
        let mut operations = Vec::new();
        for &Call { times: [call_time, end], counter, is_increment, outcome } in
            self.calls.lock().iter()
        {
            let (value, return_time) = match (outcome, made.get(&call_time)) {
                (Ok(value), stored) => {
                    assert!(
                        !is_increment || stored == Some(&value),
                        "an acknowledged commit was lost"
                    );
                    (value, end)
                }
                (Err(ErrorKind::OutcomeUnknown), Some(&value)) => (value, i64::MAX),
                (Err(kind), Some(_)) => panic!("a commit that failed with {kind:?} was made"),
                (Err(_), None) => continue,
            };
            operations.push(Operation::<Counters> {
                client_id: None,
                call_time,
                return_time,
                op: Step { counter, is_increment, value },
                metadata: None,
            });
        }
        check_operations(&operations)
    }
}

fn prepared(seed: u64) -> Group {
    let group =
        Group::with(
            seed,
            3,
            move |_, config| if seed.is_multiple_of(3) { config.encrypt([5; 32]) } else { config },
        );
    group.db(0).open_index("stock").and(group.db(0).open_log("made")).unwrap();
    group.assert_equal();
    group
}

fn disturb(group: &Group, rng: &mut Rng) {
    let (numbers, pause) = (group.numbers(), Duration::from_millis(rng.u64(100..700)));
    let (leader, other) = (group.leader(), numbers[rng.usize(..numbers.len())]);
    let victim = if rng.bool() { leader } else { other };
    let restart = |numbers: &[usize]| {
        group.cut_power(numbers);
        thread::sleep(pause / 2);
        numbers.iter().for_each(|&number| drop(group.start(number)));
    };
    match rng.u8(..10) {
        0 | 1 => group.isolate(victim),
        2 => group
            .others(victim)
            .into_iter()
            .for_each(|it| group.network.block(address(it), address(victim))),
        3 => group
            .others(victim)
            .into_iter()
            .for_each(|it| group.network.block(address(victim), address(it))),
        4 => (group.network.set_loss(0.02), group.network.set_delay(Duration::from_millis(10))).1,
        5 => restart(&[victim]),
        6 => restart(&numbers),
        7 => _ = group.db(leader).failover(),
        8 if numbers.len() == 3 => {
            drop(group.start((0..4).find(|it| !numbers.contains(it)).unwrap()))
        }
        8 => {
            let id =
                group.db(victim).members().unwrap().into_iter().find(|it| it.is_local).unwrap().id;
            group.db(group.others(victim)[0]).remove_member(id).unwrap();
            _ = group.stop(victim);
            remove_files(&group.disks[victim], "shop");
        }
        _ => {
            group.cut_power(&[victim]);
            remove_files(&group.disks[victim], "shop");
            group.start(victim);
        }
    }
    thread::sleep(pause);
    group.network.heal();
}

/// Stops the clients even if the test fails.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn histories_are_linearizable_and_lose_nothing() {
    let runs = std::env::var("TAMARACK_SEEDS")
        .map_or(4, |seeds| (seeds.parse::<u64>().unwrap() / 500).max(1));
    for seed in 0..runs {
        let (group, history, is_over) =
            (prepared(seed), History::default(), AtomicBool::new(false));
        thread::scope(|scope| {
            let _ending = Ending(&is_over);
            for client in 0..5 {
                let (group, history, is_over, mut rng) =
                    (&group, &history, &is_over, Rng::with_seed(seed * 8 + client));
                scope.spawn(move || {
                    while !is_over.load(SeqCst) {
                        match (group.find(rng.usize(..4)), rng.usize(..COUNTERS)) {
                            // Now and then a commit takes several records.
                            (Some(db), counter) if client < 3 && db.is_leader() => history
                                .increment(
                                    &db,
                                    counter,
                                    if rng.u8(..100) == 0 { 600_000 } else { 500 },
                                ),
                            (Some(db), counter) if client >= 3 => history.read(&db, counter, true),
                            _ => {}
                        }
                        thread::sleep(Duration::from_millis(1));
                    }
                });
            }
            let mut rng = Rng::with_seed(seed);
            (0..8).for_each(|_| disturb(&group, &mut rng));
        });
        group.assert_equal();
        let db = group.db(group.leader());
        (0..COUNTERS).for_each(|counter| history.read(&db, counter, true));
        let count =
            |wanted: fn(&Call) -> bool| history.calls.lock().iter().filter(|it| wanted(it)).count();
        let (made, read) = (
            count(|it| it.is_increment && it.outcome.is_ok()),
            count(|it| !it.is_increment && it.outcome.is_ok()),
        );
        println!(
            "seed {seed}: {made} commits, {read} reads, {} in doubt",
            count(|it| it.outcome == Err(ErrorKind::OutcomeUnknown))
        );
        assert!(made > 0 && history.is_linearizable(&db), "seed {seed}");
    }
}

#[test]
fn the_checker_rejects_a_stale_read() {
    let (group, history) = (prepared(1), History::default());
    group.isolate(2);
    history.increment(&group.db(0), 0, 0);
    history.read(&group.db(1), 0, true);
    assert!(history.is_linearizable(&group.db(0)));
    history.read(&group.db(2), 0, false);
    assert!(!history.is_linearizable(&group.db(0)));
}
