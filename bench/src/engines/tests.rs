use std::env;
use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;

use super::model::{self, Model};
use super::{Commit, Engine, MISSING, Settings};
use crate::operations;
use crate::results::Results;
use crate::turn::Turn;
use crate::workload::{WORKLOADS, Work, Workload};
use crate::{
    cold::COLD_WORKLOADS, latency::LATENCY_WORKLOADS, shapes::SHAPE_WORKLOADS, ycsb::YCSB_WORKLOADS,
};

const CACHE_SIZE: usize = 16 << 20;

/// Tells a test that it is the process to be killed, and where to write.
const VICTIM_DIR: &str = "TAMARACK_BENCH_VICTIM_DIR";

/// Runs the workloads that `chosen` accepts on the model and on `E`, as a real run would.
fn compare<E: Engine>(entries: u64, effort: u64, chosen: impl Fn(&str) -> bool) -> Result<()> {
    let is_run = |it: &&Workload| chosen(it.name) && it.work != Work::Compact;
    [WORKLOADS, SHAPE_WORKLOADS, YCSB_WORKLOADS, COLD_WORKLOADS, LATENCY_WORKLOADS]
        .map(|suite| suite.iter().filter(is_run).collect::<Vec<_>>())
        .into_iter()
        .filter(|workloads| !workloads.is_empty())
        .try_for_each(|workloads| compare_turns::<E>(entries, effort, &workloads))
}

fn compare_turns<E: Engine>(
    entries: u64,
    effort: u64,
    workloads: &[&'static Workload],
) -> Result<()> {
    let mut results = Results::default();
    let (first, second) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let turn = |dir| Turn { dir, workloads, entries, effort, cache_size: CACHE_SIZE };
    let turns = [
        ("the model", turn(first.path()).run::<Model<{ model::NO_BUG }>>()?),
        ("the engine", turn(second.path()).run::<E>()?),
    ];
    for (name, samples) in turns {
        assert_eq!(samples.len(), workloads.len());
        for (workload, sample) in workloads.iter().zip(samples) {
            assert!(sample.figure > 0.0 && sample.digest.is_some(), "{}", workload.name);
            results.record(name, workload.name, sample)?;
        }
    }
    Ok(())
}

/// Runs the test `name` again as a child that commits and is killed, then looks for its commits.
fn check_kill<E: Engine>(name: &str, commit: Commit) {
    let open = |dir: &Path| {
        E::open(&Settings { dir, cache_size: CACHE_SIZE, data_size: 1 << 20, commit }).unwrap()
    };
    if let Some(dir) = env::var_os(VICTIM_DIR) {
        let mut engine = open(dir.as_ref());
        operations::load(&mut engine, 0..10).unwrap();
        operations::insert(&mut engine, 10..20).unwrap();
        println!("\ncommitted");
        // Blocks until the kill, or until the parent is gone.
        io::stdin().read_line(&mut String::new()).unwrap();
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let mut victim = Command::new(env::current_exe().unwrap())
        .args(["--exact", "--nocapture", name])
        .env(VICTIM_DIR, dir.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(victim.stdout.take().unwrap()).lines();
    let committed = lines.any(|line| line.unwrap() == "committed");
    victim.kill().unwrap();
    victim.wait().unwrap();
    assert!(committed);

    let promised = if commit == Commit::Durable || E::LAZY_SURVIVES_KILL { 20 } else { 10 };
    operations::get(&mut open(dir.path()), 0..promised, |number| number).unwrap();
}

macro_rules! adapter_tests {
    ($feature:literal, $module:ident, $engine:ident) => {
        #[cfg(feature = $feature)]
        mod $module {
            use super::*;
            use crate::engines::$engine;

            #[test]
            fn agrees_with_the_model() {
                compare::<$engine>(2_500, 1, |_| true).unwrap();
            }

            #[test]
            fn loses_no_contended_transfer() {
                compare::<$engine>(3, 1_000, |name| name == "xfer2").unwrap();
            }

            #[test]
            fn lazy_kill() {
                let name = concat!("engines::tests::", stringify!($module), "::lazy_kill");
                check_kill::<$engine>(name, Commit::Lazy);
            }

            #[test]
            fn durable_kill() {
                let name = concat!("engines::tests::", stringify!($module), "::durable_kill");
                check_kill::<$engine>(name, Commit::Durable);
            }
        }
    };
}

adapter_tests!("tamarack", tamarack, TamarackNoSync);
adapter_tests!("tamarack", tamarack_noflush, TamarackNoFlush);
adapter_tests!("lmdb", lmdb, Lmdb);
adapter_tests!("redb", redb, Redb);
adapter_tests!("rocksdb", rocksdb, RocksDb);
adapter_tests!("fjall", fjall, Fjall);
adapter_tests!("sqlite", sqlite, Sqlite);

#[test]
fn planted_bugs_fail_the_run() {
    fn check<const BUG: u8>(expected: &str) {
        let error = format!("{:#}", compare::<Model<BUG>>(200, 1, |_| true).unwrap_err());
        assert!(error.contains(expected), "{error}");
    }
    check::<{ model::LOSES_AN_ENTRY_ON_CLOSE }>("found 199 entries where 200 were stored");
    check::<{ model::FLIPS_A_BIT_IN_GETS }>("get1: the engine read different data");
    check::<{ model::ENDS_RANGES_EARLY }>("range10: the engine read different data");
    check::<{ model::DROPS_SINGLE_INSERTS }>(&format!("lazy1: {MISSING}"));
    check::<{ model::DROPS_THE_LAST_UPDATE }>("xfer2: the engine read different data");
    check::<{ model::MISSES_A_DELETE }>("found 101 entries where 100 were stored");
}

#[test]
fn planted_bugs_fail_the_further_workloads_too() {
    fn check<const BUG: u8>(names: &[&str]) {
        for name in names {
            let error = compare::<Model<BUG>>(2500, 1, |it| it == *name).expect_err(name);
            assert!(format!("{error:#}").contains(name), "{error:#}");
        }
    }
    check::<{ model::FLIPS_A_BIT_IN_GETS }>(&["prefix-get", "large-get", "ycsb-b", "cold-get"]);
    check::<{ model::DROPS_SINGLE_INSERTS }>(&["ycsb-a", "ycsb-e", "cold-update", "commit-p999"]);
    check::<{ model::DROPS_THE_LAST_UPDATE }>(&["ycsb-f"]);
}
