//! Views and stacks of views against a model that works out every entry each time.

mod build;
mod run;
mod shape;

use std::{mem, thread};

use build::{KINDS, random_stack, stack_on};
use fastrand::Rng;
use run::Run;
use shape::{Layer, Map, Shape};
use tamarack_table::ViewExt;
use tamarack_txn::{AnyView, Index, Isolation, View};

use crate::fixture::database;

const ISOLATIONS: [Option<Isolation>; 6] = [
    None,
    Some(Isolation::Serializable),
    Some(Isolation::UpgradableRead),
    Some(Isolation::RepeatableRead),
    Some(Isolation::ReadCommitted),
    Some(Isolation::Unsafe),
];

fn scaled(quick: u64) -> u64 {
    if std::env::var_os("TAMARACK_SOAK").is_some() { quick * 30 } else { quick }
}

struct NamesFailure(u64, Shape);

impl Drop for NamesFailure {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("seed {} with {:?}", self.0, self.1);
        }
    }
}

/// Returns how many writes through the view changed something.
fn check(seed: u64, build: impl FnOnce(&mut Rng, &[Index]) -> (Shape, AnyView)) -> usize {
    let (db, mut rng) = (database(), Rng::with_seed(seed));
    let indexes = ["a", "b", "c"].map(|name| db.open_index(name).unwrap()).to_vec();
    let (shape, view) = build(&mut rng, &indexes);
    let _names_failure = NamesFailure(seed, shape.clone());
    let mut run = Run { rng, shape, view, indexes, maps: vec![Map::new(); 3], changes: 0 };
    (0..150).for_each(|_| run.write_index(None));

    for isolation in ISOLATIONS {
        let (snapshot, mut before) = (db.begin_read(), run.maps.clone());
        let txn = isolation.map(|isolation| db.begin().with_isolation(isolation));
        let mut cursor = run.view.cursor(txn.as_ref());
        for _ in 0..40 {
            match run.rng.usize(..10) {
                0 => run.write_index(txn.as_ref()),
                1..4 => run.write(txn.as_ref(), &mut cursor),
                4..7 => run.read(txn.as_ref()),
                _ => run.move_cursor(&mut cursor),
            }
        }
        drop(cursor);

        mem::swap(&mut run.maps, &mut before);
        let mut cursor = run.view.cursor(&snapshot);
        for _ in 0..4 {
            run.read(&snapshot);
            run.move_cursor(&mut cursor);
        }
        let can_roll_back = !matches!(isolation, None | Some(Isolation::Unsafe));
        if !can_roll_back || run.rng.bool() {
            mem::swap(&mut run.maps, &mut before);
            txn.map_or(Ok(()), |txn| txn.commit()).unwrap();
        } else {
            drop(txn);
        }
        run.check_indexes(None);
    }
    let stats = db.stats().unwrap();
    assert_eq!((stats.locks, stats.snapshots), (0, 0));
    assert!(db.verify().unwrap().is_ok());
    run.changes
}

#[test]
fn every_view_alone_matches_the_model() {
    for kind in 0..KINDS {
        let alone = |rng: &mut Rng, indexes: &[Index]| {
            stack_on(rng, indexes, &(Shape::Index(0), indexes[0].to_view()), kind, 0).unwrap()
        };
        let changes: usize =
            (0..scaled(4)).map(|seed| check(seed * 100 + kind as u64, alone)).sum();
        // These are the unmodifiable view, and the intersection that discards everything.
        assert_eq!(changes == 0, kind == 4 || kind == 13, "kind {kind} made {changes} changes");
    }
}

#[test]
fn stacks_of_three_match_the_model() {
    let stack = |rng: &mut Rng, indexes: &[Index]| random_stack(rng, indexes, 3);
    let written_through = (0..scaled(300)).filter(|&seed| check(seed, stack) > 0).count();
    assert!(written_through as u64 > scaled(300) / 2, "only {written_through} were written");
}

#[test]
#[should_panic(expected = "assertion")]
fn the_model_notices_a_view_that_is_one_key_off() {
    use std::ops::Bound::{Included, Unbounded};
    check(0, |_, indexes| {
        let range = Layer::Range((Unbounded, Included(vec![1])));
        (Shape::Over(range, Box::new(Shape::Index(0))), indexes[0].view_range(..[1]).unwrap())
    });
}
