//! Power cuts and kills on the simulated disk.

use fastrand::Rng;
use tamarack_base::sim::{Call, CallKind, SimDisk};
use tamarack_txn::{Config, Database, ErrorKind, internal};

use crate::fixture::*;
use crate::journal::{Crash, Journal};

/// Every transaction of more than a few writes spills.
fn small(disk: &SimDisk) -> Config {
    crate::fixture::small(disk).transaction_memory(1 << 10)
}

/// Creates a database, works, and ends it in order, until the disk halts.
fn work(disk: &SimDisk, seed: u64, steps: usize) -> Journal {
    let (mut journal, mut rng) = (Journal::default(), Rng::with_seed(seed));
    let outcome = Database::open(internal::deferring(small(disk), seed % 2 == 1)).and_then(|db| {
        (0..steps).try_for_each(|_| journal.step(&db, &mut rng))?;
        journal.end(&db, &mut rng)
    });
    assert!(outcome.is_ok() || disk.is_halted(), "{outcome:?}");
    journal
}

fn reopen_and_judge(disk: &SimDisk, journal: &mut Journal, crash: Crash) -> Result<(), String> {
    let db = Database::open(small(disk)).map_err(|error| error.to_string())?;
    journal.judge(&db, crash)?;
    let report = db.verify().map_err(|error| error.to_string())?;
    report.problems.first().map_or(Ok(()), |problem| Err(problem.to_string()))
}

/// Runs one workload once for each of its I/O calls, and crashes there.
fn crash_at_every_call(seed: u64, crash: Crash, prepare: impl Fn(&SimDisk)) -> Result<(), String> {
    for call in 0.. {
        let disk = SimDisk::new(seed << 32 | call);
        prepare(&disk);
        disk.halt_at(call);
        let mut journal = work(&disk, seed, 60);
        let ran_to_the_end = !disk.is_halted();
        if crash == Crash::Kill {
            disk.kill()
        } else {
            disk.power_cut()
        }
        reopen_and_judge(&disk, &mut journal, crash)
            .map_err(|fault| format!("seed {seed}, call {call}: {fault}"))?;
        if ran_to_the_end {
            assert!(call > 200, "the workload is too short to mean much");
            break;
        }
    }
    Ok(())
}

#[test]
fn a_power_cut_at_any_call_keeps_every_promise() {
    (0..scaled(3, 60)).for_each(|seed| crash_at_every_call(seed, Crash::PowerCut, |_| {}).unwrap());
}

#[test]
fn a_kill_at_any_call_keeps_every_promise() {
    (100..scaled(101, 130))
        .for_each(|seed| crash_at_every_call(seed, Crash::Kill, |_| {}).unwrap());
}

#[test]
fn leaving_out_any_one_kind_of_sync_is_caught() {
    /// A checkpoint syncs its pages, then each header.
    fn nth_of_a_checkpoint(nth: u8) -> impl FnMut(&Call<'_>) -> bool {
        let mut seen = 0_u8;
        // Opening makes the first two.
        move |call| {
            is_data(call) && {
                seen += 1;
                seen > 2 && (seen - 3) % 3 == nth
            }
        }
    }
    type Plant = fn(&SimDisk);
    let planted: [(&str, Plant); 4] = [
        ("the log", |disk| disk.ignore_syncs_when(is_log)),
        ("the folder", |disk| disk.ignore_syncs_when(|call| call.kind == CallKind::SyncDir)),
        ("a checkpoint's pages", |disk| disk.ignore_syncs_when(nth_of_a_checkpoint(0))),
        ("a new data file", |disk| {
            disk.ignore_syncs_when(|call| call.path.ends_with("test.db.new"))
        }),
    ];
    for (name, plant) in planted {
        let caught =
            (0..3).find_map(|seed| crash_at_every_call(seed, Crash::PowerCut, plant).err());
        println!("without the sync of {name}: {}", caught.expect(name));
    }
}

#[test]
fn a_power_cut_at_any_call_of_recovery_loses_nothing() {
    for seed in 0..scaled(6, 100) {
        let crashed = |disk_seed: u64| {
            let disk = SimDisk::new(disk_seed);
            disk.halt_at(300 + 61 * (seed % 8));
            let journal = work(&disk, seed, 200);
            if seed % 2 == 0 {
                disk.power_cut()
            } else {
                disk.kill()
            }
            (disk, journal)
        };
        for call in 0.. {
            let (disk, mut journal) = crashed(seed << 32 | call);
            disk.halt_at(disk.calls() + call);
            let recovered = Database::open(small(&disk)).and_then(|db| db.checkpoint()).is_ok();
            disk.power_cut();
            let judged = reopen_and_judge(&disk, &mut journal, Crash::PowerCut);
            judged.unwrap_or_else(|fault| panic!("seed {seed}, call {call}: {fault}"));
            if recovered {
                break;
            }
        }
    }
}

#[test]
fn a_crash_at_any_call_of_creation_leaves_a_usable_database() {
    for (call, variant) in (0..60).flat_map(|call| (0..8).map(move |variant| (call, variant))) {
        let disk = SimDisk::new(call * 8 + variant);
        disk.halt_at(call);
        let created = Database::open(small(&disk)).map(|_| disk.halt_at(0)).is_ok();
        assert!(created || call < 59, "creation takes more calls than are tried");
        if variant == 0 {
            disk.kill()
        } else {
            disk.power_cut()
        }
        let db = Database::open(small(&disk)).unwrap();
        assert!(db.verify().unwrap().indexes.is_empty());
        db.open_index("first").unwrap().store(None, "key", "value").unwrap();
        assert_sound(&db);
    }
}

#[test]
fn a_power_cut_while_destroying_leaves_the_old_database_or_an_empty_one() {
    let mut db = TestDb::new();
    let model = fill(&db, &db.index(), 200, 1);
    db.reopen();
    for call in 0.. {
        let disk = db.disk.fork();
        disk.halt_at(disk.calls() + call);
        let destroyed = Database::destroy(small(&disk)).is_ok();
        disk.power_cut();
        let after = Database::open(small(&disk)).unwrap();
        let found = after.find_index("test").unwrap().map(|index| contents(&index, None));
        assert!(found.is_none() || (!destroyed && found.as_ref() == Some(&model)));
        assert_sound(&after);
        if destroyed {
            break;
        }
    }
}

#[test]
fn a_shutdown_that_was_killed_and_an_opening_that_lost_power_lose_nothing() {
    let db = TestDb::new();
    let model = fill(&db, &db.index(), 10, 1);
    for (in_shutdown, in_opening) in (0..40).flat_map(|first| (0..30).map(move |it| (first, it))) {
        let disk = db.disk.fork();
        let ending = Database::open(small(&disk)).unwrap();
        disk.halt_at(disk.calls() + in_shutdown);
        let _ = ending.shutdown();
        disk.kill();
        disk.halt_at(disk.calls() + in_opening);
        drop(Database::open(small(&disk)));
        disk.power_cut();
        let index = Database::open(small(&disk)).unwrap().open_index("test").unwrap();
        assert!(contents(&index, None) == model);
    }
}

/// Several lives of one database, each with failing calls or a filling disk, and ended by a crash.
fn random_run(seed: u64) -> Result<(), String> {
    let (disk, mut rng) = (SimDisk::new(seed), Rng::with_seed(seed));
    let mut journal = Journal::default();
    journal.with_large = seed.is_multiple_of(16);
    let mut worst = Crash::Kill;
    for _ in 0..4 {
        // An opening that faults or a crash may interrupt.
        if rng.u8(..4) == 0 {
            disk.fail_randomly(0.05);
            disk.halt_at(disk.calls() + rng.u64(..60));
            drop(Database::open(small(&disk)).inspect(|_| disk.halt_at(0)));
            if rng.bool() {
                disk.kill()
            } else {
                disk.power_cut();
                worst = Crash::PowerCut;
            }
        }
        let db = Database::open(small(&disk)).map_err(|error| error.to_string())?;
        journal.judge(&db, worst)?;

        match rng.u8(..4) {
            0 => disk.fail_randomly([0.002, 0.02][rng.usize(..2)]),
            1 => disk.set_capacity(Some(disk.used_bytes() + rng.u64(..60_000))),
            2 => {
                let mut faults = rng.fork();
                disk.fail_when(move |call| {
                    is_data(call) && call.kind != CallKind::Sync && faults.u8(..20) == 0
                });
            }
            _ => disk.halt_at(disk.calls() + rng.u64(..500)),
        }
        for _ in 0..rng.usize(..50) {
            match journal.step(&db, &mut rng) {
                Err(error) if error.kind() == ErrorKind::Corrupt => return Err(error.to_string()),
                Err(_) if rng.u8(..4) == 0 => disk.set_capacity(None),
                _ => {}
            }
        }
        if rng.u8(..4) == 0 {
            let _ = journal.end(&db, &mut rng);
        }
        disk.halt_at(0);
        drop(db);
        worst = if rng.bool() { Crash::Kill } else { Crash::PowerCut };
        if worst == Crash::Kill {
            disk.kill()
        } else {
            disk.power_cut()
        }
        disk.set_capacity(None);
    }
    reopen_and_judge(&disk, &mut journal, worst)
}

#[test]
fn thousands_of_runs_with_random_faults_keep_every_promise() {
    for seed in 0..scaled(2000, 200_000) {
        let outcome = std::panic::catch_unwind(|| random_run(seed));
        assert!(matches!(outcome, Ok(Ok(()))), "seed {seed}: {:?}", outcome.ok());
    }
}

#[test]
fn one_seed_replays_a_run_exactly() {
    let [first, second] = [0, 1].map(|_| {
        let disk = SimDisk::new(7);
        disk.halt_at(400);
        work(&disk, 7, 200);
        disk.power_cut();
        read_file(&disk, DATA_FILE)
    });
    assert!(first == second);
}
