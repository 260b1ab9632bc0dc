//! A power cut, a killed process and a failed call, at every I/O call of writing and compaction.

use std::sync::Arc;

use fastrand::Rng;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_blockfile::Collation::{self, KeepAll, PruneAll};
use tamarack_blockfile::{
    CompactOptions, Compression, ErrorKind, Reader, Result, Row, Scanner, WriteOptions, Writer,
};

use crate::model::{COLLATIONS, Model};
use crate::support::*;

/// What is wrong, if anything.
type Verdict = std::result::Result<(), String>;
/// Breaks a disk's promises, which has the effect of a missing call in the product.
type Sabotage = fn(&SimDisk);

#[derive(Clone, Copy, Debug)]
enum Fault {
    PowerCut,
    Kill,
    Failure,
}

const FAULTS: [Fault; 3] = [Fault::PowerCut, Fault::Kill, Fault::Failure];

/// Runs `work` with a fault at its call number `step`. Says whether it got that far.
fn suffer<T>(disk: &SimDisk, fault: Fault, step: u64, work: impl FnOnce() -> T) -> (T, bool) {
    let call = disk.calls() + step;
    match fault {
        Fault::Failure => disk.fail_at(call),
        _ => disk.halt_at(call),
    }
    let (outcome, was_hit) = (work(), disk.calls() > call);
    match fault {
        Fault::PowerCut => disk.power_cut(),
        Fault::Kill => disk.kill(),
        Fault::Failure => disk.heal(),
    }
    (outcome, was_hit)
}

fn require(holds: bool, promise: &str) -> Verdict {
    if holds { Ok(()) } else { Err(format!("broken: {promise}")) }
}

fn check_writing(seed: u64, sabotage: Sabotage) -> Verdict {
    // Enough for several writes.
    let rows: Vec<_> = (0..30_u8).map(|n| Row::put([n], "", vec![n; 20_000])).collect();
    let write = |disk: &SimDisk| -> Result<_> {
        let options = WriteOptions::default().compression(Compression::None);
        let mut writer = Writer::create_on(Arc::new(disk.clone()), PATH, options)?;
        rows.iter().try_for_each(|row| writer.write(row))?;
        writer.finish()
    };
    let empty = SimDisk::new(seed);
    for fault in FAULTS {
        for step in 0.. {
            let disk = empty.fork();
            sabotage(&disk);
            let (outcome, was_hit) = suffer(&disk, fault, step, || write(&disk));
            require(outcome.is_err() == was_hit, "a failure is reported")?;
            let is_certain = |kind| kind != ErrorKind::OutcomeUnknown;
            let has_failed = outcome.as_ref().is_err_and(|error| is_certain(error.kind()));
            disk.power_cut();
            match Reader::open_on(&disk, PATH).and_then(|reader| reader.scan().list()) {
                Ok(found) => require(found == rows && !has_failed, "only a whole file appears")?,
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.to_string()),
                Err(_) => require(outcome.is_err(), "a finished file is durable")?,
            }
            if !was_hit {
                assert!(step > 9);
                break;
            }
        }
    }
    Ok(())
}

struct Scenario {
    disk: SimDisk,
    model: Model,
    collation: Collation,
    target: usize,
}

impl Scenario {
    fn new(seed: u64) -> Self {
        let (disk, mut model, mut rng) =
            (SimDisk::new(seed), Model::default(), Rng::with_seed(seed));
        let deleted = [Row::put("gone", "1", "old"), Row::delete("gone", "2")];
        for file in 0..4 {
            let mut rows = random_rows(&mut rng, 2 + 3 * file);
            rows.extend(deleted.get(3 - file).or(deleted.get(file + 1)).cloned());
            rows.sort();
            add_file(&folder(&disk), &rows);
            model.add(&rows);
        }
        let target = if seed % 4 == 3 { 2 } else { 1 };
        Self { disk, model, collation: COLLATIONS[seed as usize % 3], target }
    }

    fn compact(&self, disk: &SimDisk) -> Result<()> {
        let options = CompactOptions::default().fan_in(2).target_files(self.target);
        folder(disk).compact(options.collation(self.collation)).map(drop)
    }

    fn judge(&self, disk: &SimDisk) -> Verdict {
        let read = |how| folder(disk).view().and_then(|view| view.scan(how).list());
        let read = |how| read(how).map_err(|error| error.to_string());
        let mut original = self.model.rows(KeepAll).into_iter();
        let is_subset = read(KeepAll)?.iter().all(|row| original.any(|other| other == *row));
        require(is_subset, "no row is seen twice")?;
        require(read(PruneAll)? == self.model.rows(PruneAll), "current values do not change")?;
        require(read(self.collation)? == self.model.rows(self.collation), "kept rows are kept")
    }

    fn judge_and_finish(&self, disk: &SimDisk) -> Verdict {
        self.judge(disk)?;
        self.compact(disk).map_err(|error| error.to_string())?;
        let is_empty = |name: &String| load(disk, &format!("dir/{name}")).is_empty();
        let left = names(disk, "dir").iter().filter(|name| !is_empty(name)).count();
        require(left == self.target, "the next compaction clears up")?;
        disk.power_cut();
        self.judge(disk)
    }
}

fn check_compaction(seed: u64, sabotage: Sabotage) -> Verdict {
    let (scenario, mut rng) = (Scenario::new(seed), Rng::with_seed(seed));
    for fault in FAULTS {
        for step in 0.. {
            let place = |flaw| format!("seed {seed}, {fault:?} at call {step}: {flaw}");
            let disk = scenario.disk.fork();
            sabotage(&disk);
            let (outcome, was_hit) = suffer(&disk, fault, step, || scenario.compact(&disk));
            require(outcome.is_err() == was_hit, "a failure is reported").map_err(place)?;
            scenario.judge(&disk).map_err(place)?;

            // The next compactor meets what this one left unsynced, and loses power in turn.
            let again = disk.fork();
            sabotage(&again);
            _ = suffer(&again, Fault::PowerCut, rng.u64(..150), || scenario.compact(&again));
            scenario.judge_and_finish(&again).map_err(place)?;
            disk.power_cut();
            scenario.judge_and_finish(&disk).map_err(place)?;
            if !was_hit {
                assert!(step > 100);
                break;
            }
        }
    }
    Ok(())
}

/// Kills a compactor at each rename, removal and folder sync, and cuts the power at each call of
/// the next one.
fn check_recovery(seed: u64, sabotage: Sabotage) -> Verdict {
    let scenario = Scenario::new(seed);
    for mut changes in 0.. {
        let killed = scenario.disk.fork();
        killed.fail_when(move |call| {
            let is_change =
                matches!(call.kind, CallKind::Rename | CallKind::Remove | CallKind::SyncDir);
            changes -= i32::from(is_change);
            changes < 0
        });
        if scenario.compact(&killed).is_ok() {
            break;
        }
        for step in 0.. {
            let disk = killed.fork();
            sabotage(&disk);
            let (_, was_hit) = suffer(&disk, Fault::PowerCut, step, || scenario.compact(&disk));
            scenario.judge(&disk)?;
            if !was_hit {
                break;
            }
        }
    }
    Ok(())
}

#[test]
fn a_file_is_whole_or_absent() {
    seeds(25).try_for_each(|seed| check_writing(seed, |_| {})).unwrap();
}

#[test]
fn compaction_is_safe_at_every_call() {
    seeds(50).try_for_each(|seed| check_compaction(seed, |_| {})).unwrap();
}

#[test]
fn clearing_up_is_safe_at_every_call() {
    seeds(50).try_for_each(|seed| check_recovery(seed, |_| {})).unwrap();
}

#[test]
fn the_checkers_catch_each_missing_sync() {
    /// Ignores the folder syncs whose numbers, from 0, are `N` more than a multiple of `M`.
    fn skip_dir_syncs<const N: u64, const M: u64>(disk: &SimDisk) {
        let mut count = 0;
        disk.ignore_syncs_when(move |call| {
            count += u64::from(call.kind == CallKind::SyncDir);
            call.kind == CallKind::SyncDir && (count - 1) % M == N
        });
    }
    let skip_file_syncs: Sabotage = |disk| disk.ignore_syncs_when(|it| it.kind == CallKind::Sync);
    let catches = |check: fn(u64, Sabotage) -> Verdict, sabotage| {
        (0..40).any(|seed| check(seed, sabotage).is_err())
    };
    assert!(catches(check_writing, skip_file_syncs));
    assert!(catches(check_writing, skip_dir_syncs::<0, 1>));
    assert!(catches(check_compaction, skip_file_syncs));
    // The one before inputs are removed, and the one at the start.
    assert!(catches(check_compaction, skip_dir_syncs::<1, 2>));
    assert!(catches(check_recovery, skip_dir_syncs::<0, 1000>));
}
