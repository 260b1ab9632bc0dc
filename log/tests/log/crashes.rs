//! Power cuts, kills and failing calls, judged by the model.

use fastrand::Rng;
use tamarack_base::ErrorKind;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_log::Log;

use crate::fixture::*;
use crate::model::{Model, Verdict};

/// Runs until the first error, and closes the log if there is none.
fn work(model: &mut Model, log: &Log, steps: usize) -> tamarack_base::Result<()> {
    (0..steps).try_for_each(|_| model.step(log))?;
    model.close(log)
}

/// Checks a crashed log, and that it then takes records which survive another power cut.
fn recover_and_go_on(model: &mut Model, disk: &SimDisk) -> Verdict {
    let log = model.recover(disk)?;
    (0..5).try_for_each(|_| model.step(&log)).map_err(|error| error.to_string())?;
    model.crash(disk, true);
    model.recover(disk).map(drop)
}

/// Stops one workload at each of its I/O calls in turn. `prepare` may plant a fault.
fn cut_at_every_call(seed: u64, prepare: impl Fn(&SimDisk)) -> Verdict {
    for call in 0.. {
        let (disk, mut model) = (SimDisk::new(seed << 32 | call), Model::new(seed, SMALL));
        let log = model.create(&disk).unwrap();
        prepare(&disk);
        disk.halt_at(disk.calls() + call);
        let outcome = work(&mut model, &log, 60);
        let is_halted = disk.is_halted();
        assert!(is_halted || outcome.is_ok(), "{outcome:?}");
        for is_power_cut in [false, true, true, true] {
            let (disk, mut model) = (disk.fork(), model.clone());
            model.crash(&disk, is_power_cut);
            recover_and_go_on(&mut model, &disk)
                .map_err(|error| format!("seed {seed}, call {call}: {error}"))?;
        }
        if !is_halted {
            assert!(call > 40, "the workload made only {call} calls");
            break;
        }
    }
    Ok(())
}

#[test]
fn a_crash_at_any_call_keeps_every_promise() {
    (0..12).try_for_each(|seed| cut_at_every_call(seed, |_| ())).unwrap();
}

#[test]
fn the_model_notices_missing_syncs() {
    for kind in [CallKind::Sync, CallKind::SyncDir] {
        let plant = |disk: &SimDisk| disk.ignore_syncs_when(move |call| call.kind == kind);
        assert!(cut_at_every_call(0, plant).is_err(), "{kind:?}");
    }
}

#[test]
fn the_model_notices_a_single_missing_sync() {
    let plant = |disk: &SimDisk| {
        let mut is_first = true;
        disk.ignore_syncs_when(move |_| std::mem::take(&mut is_first));
    };
    assert!(cut_at_every_call(0, plant).is_err());
}

#[test]
fn opening_can_crash_or_fail_at_any_call_and_be_run_again() {
    for seed in 0..60 {
        let (disk, mut model) = (SimDisk::new(seed), Model::new(seed, SMALL));
        let log = model.create(&disk).unwrap();
        disk.halt_at(disk.calls() + 10 + seed * 2);
        let _ = work(&mut model, &log, 80);
        model.crash(&disk, seed % 2 == 0);

        for call in 0.. {
            let mut is_done = false;
            for is_power_cut in [true, false] {
                let (disk, mut model) = (disk.fork(), model.clone());
                let at = disk.calls() + call;
                if is_power_cut {
                    disk.halt_at(at);
                } else {
                    disk.fail_at(at);
                }
                is_done = model.open(&disk).is_ok();
                model.crash(&disk, is_power_cut);
                recover_and_go_on(&mut model, &disk)
                    .unwrap_or_else(|error| panic!("seed {seed}, call {call}: {error}"));
            }
            if is_done {
                break;
            }
        }
    }
}

#[test]
fn a_crash_while_creating_leaves_no_log_or_an_empty_one() {
    for seed in 0..20 {
        for call in 0.. {
            let disk = SimDisk::new(seed << 32 | call);
            disk.halt_at(call);
            let is_created = Log::create(config(&disk, SMALL), ZERO).is_ok();
            disk.power_cut();
            if is_created || Log::exists(&config(&disk, SMALL)).unwrap() {
                assert_eq!(open(&disk, SMALL).unwrap().end(), ZERO);
            }
            commit(&Log::create(config(&disk, SMALL), ZERO).unwrap(), b"first").unwrap();
            disk.power_cut();
            assert_eq!(read_all(&open(&disk, SMALL).unwrap()), [b"first"]);
            assert_eq!(names(&disk), ["redo.0"]);
            if is_created {
                break;
            }
        }
    }
}

#[test]
fn a_crash_while_replacing_a_log_never_shows_part_of_the_old_one() {
    let (original, log) = create(1, SMALL);
    commit_each(&log, &payloads(0..30));
    for call in 0.. {
        let disk = original.fork();
        disk.halt_at(disk.calls() + call);
        let is_created = Log::create(config(&disk, SMALL), ZERO).is_ok();
        for _ in 0..20 {
            let disk = disk.fork();
            disk.power_cut();
            match open(&disk, SMALL).map(|log| read_all(&log)) {
                Ok(found) => assert!(found.is_empty() || !is_created && found == payloads(0..30)),
                Err(error) => assert!(!is_created && error.kind() == ErrorKind::Corrupt),
            }
        }
        if is_created {
            break;
        }
    }
}

/// Six lives of one log, each with its own faults and its own end.
fn live_through_random_faults(seed: u64, failures: &mut u64) -> Verdict {
    let mut rng = Rng::with_seed(!seed);
    let disk = SimDisk::new(seed);
    let mut model = Model::new(seed, [0, 600, SMALL, 4096, LARGE][rng.usize(..5)]);
    model.has_huge_records = seed.is_multiple_of(16);
    let mut log = model.create(&disk).unwrap();
    for _ in 0..6 {
        match rng.u8(..5) {
            0 => disk.fail_randomly(0.03),
            1 => disk.halt_at(disk.calls() + rng.u64(..80)),
            2 => disk.set_capacity(Some(disk.used_bytes() + rng.u64(..12_000))),
            3 => fail_some_syncs(&disk, rng.fork()),
            _ => {}
        }
        for _ in 0..rng.usize(..60) {
            *failures += u64::from(model.step(&log).is_err());
            if log.check().is_err() {
                break;
            }
        }
        if rng.u8(..3) == 0 {
            let _ = model.close(&log);
        }
        drop(log);
        disk.set_capacity(None);

        log = loop {
            model.crash(&disk, rng.bool());
            if rng.bool() {
                break model.recover(&disk)?;
            }
            fail_some_syncs(&disk, rng.fork());
            match model.open(&disk) {
                Ok(log) => break model.judge(&log).map(|()| log)?,
                Err(error) if error.kind() == ErrorKind::Io => {}
                Err(error) => return Err(error.to_string()),
            }
        };
        disk.heal();
    }
    Ok(())
}

fn fail_some_syncs(disk: &SimDisk, mut rng: Rng) {
    let is_sync = |kind| matches!(kind, CallKind::Sync | CallKind::SyncDir);
    disk.fail_when(move |call| is_sync(call.kind) && rng.u8(..6) == 0);
}

#[test]
fn random_faults_break_no_promise() {
    let runs = std::env::var("TAMARACK_SEEDS").map_or(2000, |runs| runs.parse().unwrap());
    let mut failures = 0;
    for seed in 0..runs {
        live_through_random_faults(seed, &mut failures)
            .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    }
    assert!(failures > runs, "too few faults struck");
}
