//! Shrinking the data file.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Durability, ErrorKind, Progress, Stage};

use crate::fixture::*;
use crate::forms::*;

fn file_bytes(db: &Database) -> u64 {
    let stats = db.stats().unwrap();
    stats.total_pages * stats.page_size
}

/// The size of a bulk load of the same entries.
fn fresh_bytes(db: &mut TestDb, form: Form) -> u64 {
    db.close().unwrap();
    let fresh =
        Database::rebuild(db.config.clone(), form(small(&SimDisk::new(0))), 1, &()).unwrap();
    db.reopen();
    file_bytes(&fresh)
}

#[test]
fn every_form_shrinks_and_keeps_its_entries_and_its_snapshots() {
    for (form, seed) in all_forms().cycle().zip(0..scaled(12, 300)) {
        let ((mut db, mut model), rng) = (sample(seed, form, 4000), &mut Rng::with_seed(seed));
        thin_out(&db, &mut model, rng, 8);
        let (snapshot, seen) = (db.begin_read(), model.clone());
        scatter(&db, &mut model, rng, 50);
        db.checkpoint().unwrap();
        let compaction = db.compact_file(1.0, &()).unwrap();
        assert!(
            contents(&db.index(), &snapshot) == seen && stored(&db).unwrap() == model,
            "seed {seed}"
        );
        drop(snapshot);
        let fresh = fresh_bytes(&mut db, form);
        println!("seed {seed}: {compaction:?}, fresh {fresh}");
        assert!(
            compaction.bytes_after < compaction.bytes_before / 2
                && compaction.bytes_after < 2 * fresh
        );
        db.crash(SimDisk::power_cut);
        assert!(stored(&db).unwrap() == model, "seed {seed}");
    }
}

#[test]
fn an_idle_database_never_ends_larger() {
    for (form, seed) in all_forms().cycle().zip(0..scaled(60, 3000)) {
        let rng = &mut Rng::with_seed(seed);
        let (db, mut model) = sample(seed, form, rng.choice([0, 10, 300, 2000]).unwrap());
        if rng.bool() {
            model.append(&mut fill(&db, &db.index(), rng.u32(..5000), 1));
        }
        db.checkpoint().unwrap();
        for round in 0..3 {
            let (before, target) = (file_bytes(&db), rng.choice([0.5, 0.9, 1.0, 1.0]).unwrap());
            db.compact_file(target, &()).unwrap();
            assert!(
                file_bytes(&db) <= before,
                "seed {seed}, round {round}: {before} to {}",
                file_bytes(&db)
            );
            let thinning = rng.u32(1..3);
            thin_out(&db, &mut model, rng, thinning);
            db.checkpoint().unwrap();
        }
        assert!(stored(&db).unwrap() == model);
    }
}

#[test]
fn after_mass_deletes_it_comes_close_to_a_fresh_load() {
    let entries: u32 = scaled(100_000, 1_000_000);
    let ways: [&dyn Fn(u32) -> bool; 2] = [&|key| key >= entries / 20 * 19, &|key| key % 20 == 0];
    for is_kept in ways {
        let mut db = TestDb::with(0, |config| {
            PLAIN(config).cache_size(4 << 20).durability(Durability::NoFlush)
        });
        let (index, txn) = (db.index(), db.begin());
        (0..entries).for_each(|key| index.store(&txn, key.to_be_bytes(), [1; 400]).unwrap());
        txn.commit().unwrap();
        db.transact(|txn| {
            (0..entries)
                .filter(|&key| !is_kept(key))
                .try_for_each(|key| index.delete(txn, key.to_be_bytes()).map(drop))
        })
        .unwrap();
        let (kept, steps) = (entries - 20, AtomicU32::new(0));
        let go_on_working = |_: Progress| {
            let value = [steps.fetch_add(1, Relaxed) as u8; 400];
            index.store(None, kept.to_be_bytes(), value).unwrap();
            assert_eq!(index.load(&db.begin_read(), kept.to_be_bytes()).unwrap().unwrap(), value);
            ControlFlow::Continue(())
        };
        let compaction = db.compact_file(1.0, &go_on_working).unwrap();
        assert!(steps.into_inner() > 2);
        let (backup, fresh) = (db.begin_snapshot().unwrap().length(), fresh_bytes(&mut db, PLAIN));
        println!("{compaction:?}, backup {backup}, fresh {fresh}");
        assert!(
            compaction.is_target_met
                && compaction.bytes_after.max(backup) as f64 <= 1.15 * fresh as f64
        );
    }
}

#[test]
fn the_target_says_how_far_to_go() {
    let (db, mut model) = sample(1, PLAIN, 20_000);
    thin_out(&db, &mut model, &mut Rng::with_seed(1), 10);
    db.checkpoint().unwrap();
    let before = file_bytes(&db);
    assert_eq!(db.compact_file(0.0, &()).unwrap().bytes_after, before);
    let half = db.compact_file(0.5, &()).unwrap();
    let stats = db.stats().unwrap();
    assert!(half.is_target_met && stats.free_pages <= stats.total_pages * 55 / 100);
    assert!(db.compact_file(1.0, &()).unwrap().bytes_after < half.bytes_after * 3 / 4);
    for target in [-0.1, 1.1, f64::NAN] {
        assert_eq!(db.compact_file(target, &()).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn an_observer_may_stop_it_at_any_step_and_cannot_start_another() {
    let (db, mut model) = sample(2, |config| config, 2000);
    thin_out(&db, &mut model, &mut Rng::with_seed(2), 5);
    let has_moved = AtomicBool::new(false);
    for steps in (0..).step_by(3) {
        let left = AtomicU32::new(steps);
        let observer = |progress: Progress| {
            has_moved.fetch_or(progress.stage == Stage::Moving, Relaxed);
            assert!((0.0..=1.0).contains(&progress.fraction));
            assert_eq!(db.compact_file(1.0, &()).unwrap_err().kind(), ErrorKind::InvalidState);
            if left.fetch_sub(1, Relaxed) == 0 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        match db.compact_file(1.0, &observer) {
            Ok(_) => break,
            Err(error) => assert_eq!(error.kind(), ErrorKind::Interrupted),
        }
        assert_sound(&db);
    }
    assert!(has_moved.into_inner() && stored(&db).unwrap() == model);
}

#[test]
fn a_crash_or_a_failed_call_in_it_loses_nothing() {
    for (form, seed) in all_forms().cycle().zip(0..scaled(6, 60)) {
        let (db, mut model) = sample(seed, form, 160);
        thin_out(&db, &mut model, &mut Rng::with_seed(seed), 6);
        db.shutdown().unwrap();
        let compact =
            |disk: &SimDisk| Database::open(form(small(disk)))?.compact_file(1.0, &()).map(drop);
        break_at_each_call(&db.disk.fork(), compact, |disk, _| {
            let db = Database::open(form(small(disk))).unwrap();
            assert!(stored(&db).unwrap() == model);
            assert_sound(&db);
        });
    }
}

#[test]
fn a_failed_call_leaves_the_same_opening_sound() {
    for (form, seed) in all_forms().cycle().zip(0..scaled(120, 3000)) {
        let ((mut db, mut model), rng) = (sample(seed, form, 300), &mut Rng::with_seed(seed));
        thin_out(&db, &mut model, rng, 4);
        db.disk.fail_at(db.disk.calls() + rng.u64(..300));
        _ = db.compact_file(1.0, &());
        db.disk.heal();
        if db.compact_file(1.0, &()).is_err_and(|error| error.kind() == ErrorKind::NeedsReopen) {
            db.crash(SimDisk::kill);
        }
        assert!(stored(&db).unwrap() == model, "seed {seed}");
    }
}

#[test]
fn readers_writers_and_clears_go_on_beside_it() {
    for (form, seed) in all_forms().cycle().zip(0..scaled(6, 120)) {
        let db = TestDb::with(seed, |config| {
            form(config)
                .cache_size(128 << 10)
                .lock_timeout(PATIENCE)
                .checkpoint_rate(Some(Duration::from_millis(1)))
        });
        let work = |name: &'static str, seed: u64| {
            let (index, mut model, rng) =
                (db.open_index(name).unwrap(), Model::new(), &mut Rng::with_seed(seed));
            for round in 0..24 {
                let (snapshot, seen, txn) =
                    (db.begin_read(), model.clone(), db.begin_with(Durability::NoFlush));
                match round % 8 {
                    7 => index.clear(&txn).map(|()| model.clear()).unwrap(),
                    2 | 5 => {
                        model.retain(|key, _| rng.u8(..3) == 0 || !index.delete(&txn, key).unwrap())
                    }
                    _ => (0..400).for_each(|_| {
                        let (key, value) = (
                            [random_key(rng), rng.u16(..).to_be_bytes().into()].concat(),
                            random_value(rng),
                        );
                        index.store(&txn, &key, &value).unwrap();
                        model.insert(key, value);
                    }),
                }
                txn.commit().unwrap();
                assert!(contents(&index, &snapshot) == seen && contents(&index, None) == model);
            }
        };
        thread::scope(|scope| {
            let workers = [("a", seed), ("b", !seed)]
                .map(|(name, seed)| scope.spawn(move || work(name, seed)));
            while !workers.iter().all(|worker| worker.is_finished()) {
                db.compact_file(1.0, &()).unwrap();
            }
        });
    }
}

#[test]
fn on_a_full_disk_it_leaves_the_checkpoint_its_room() {
    let db = TestDb::with(0, PLAIN);
    let (index, mut model) = (db.index(), fill(&db, &db.index(), 40_000, 1));
    let kept = model.split_off(&4000_u32.to_be_bytes()[..]);
    db.transact(|txn| model.keys().try_for_each(|key| index.delete(txn, key).map(drop)))
        .and_then(|()| db.checkpoint())
        .unwrap();
    db.disk.set_capacity(Some(db.disk.used_bytes()));
    let compaction = db.compact_file(1.0, &()).unwrap();
    assert!(
        compaction.bytes_after < compaction.bytes_before * 95 / 100 && stored(&db).unwrap() == kept
    );
}

#[test]
fn it_makes_room_on_a_full_disk_and_in_memory() {
    let (db, mut model) = sample(3, PLAIN, 8000);
    thin_out(&db, &mut model, &mut Rng::with_seed(3), 10);
    db.checkpoint().unwrap();
    db.disk.set_capacity(Some(db.disk.used_bytes()));
    let compaction = db.compact_file(1.0, &()).unwrap();
    assert!(compaction.bytes_after < compaction.bytes_before / 2 && stored(&db).unwrap() == model);

    let (db, mut model) = (Database::open(Config::in_memory()).unwrap(), Model::new());
    model.append(&mut fill(&db, &db.open_index("test").unwrap(), 10_000, 1));
    thin_out(&db, &mut model, &mut Rng::with_seed(3), 2);
    let before = db.stats().unwrap().used_pages;
    db.compact_file(1.0, &()).unwrap();
    assert!(db.stats().unwrap().used_pages < before * 2 / 3 && stored(&db).unwrap() == model);
}
