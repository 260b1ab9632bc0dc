use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use tamarack_base::Clock;
use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::{SimClock, SimDisk};

use crate::{SEEDS, durable, open, read, set_of};

const NAMES: [&str; 3] = ["a", "b", "c"];

/// Runs one fixed workload through failures and power cuts, and returns all that it saw.
fn history(seed: u64, aside: fn(&SimDisk)) -> (Vec<bool>, Vec<Option<Vec<u8>>>) {
    let (disk, mut script) = (SimDisk::new(seed), Rng::with_seed(0));
    let (mut successes, mut files) = (Vec::new(), Vec::new());
    for _ in 0..5 {
        disk.fail_randomly(0.1);
        for fill in 0..40 {
            aside(&disk);
            let [name, other] = [(); 2].map(|()| Path::new(script.choice(NAMES).unwrap()));
            let (call, at) = (script.u8(..10), script.u64(..5000));
            let file = || disk.open(name, OpenOptions::default().create(true));
            let outcome = match call {
                0 => disk.rename(name, other),
                1 => disk.sync_dir(Path::new(".")),
                2 => file().and_then(|file| file.sync_data()),
                _ => file().and_then(|file| file.write_at(at, &[fill; 1500])),
            };
            successes.push(outcome.is_ok());
        }
        disk.power_cut();
        files.extend(NAMES.map(|name| read(&disk, name)));
    }
    (successes, files)
}

#[test]
fn a_seed_replays_and_no_two_seeds_agree() {
    let histories = || (0..50).map(|seed| history(seed, |_| {}));
    assert!(histories().eq(histories()));
    assert_eq!(BTreeSet::from_iter(histories()).len(), 50);

    let number = |seed| SimDisk::new(seed).unique_number();
    assert!(number(1) == number(1) && number(1) != number(2));
}

#[test]
fn forks_and_unique_numbers_do_not_change_a_run() {
    let meddle = |disk: &SimDisk| {
        disk.unique_number();
        disk.fork().power_cut();
    };
    assert!((0..50).all(|seed| history(seed, meddle) == history(seed, |_| {})));
}

#[test]
fn forks_explore_the_fates_of_one_moment_and_leave_it_alone() {
    let fates = || {
        let disk = SimDisk::new(0);
        let file = durable(&disk, "a", b"..");
        file.write_at(0, b"xy").unwrap();
        assert!(file.try_lock().unwrap());
        let cut_a_fork = |_| {
            let fork = disk.fork();
            assert_eq!(fork.calls(), disk.calls());
            assert!(open(&fork, "a").try_lock().unwrap());
            fork.power_cut();
            let fate = read(&fork, "a").unwrap();
            durable(&fork, "a", b"!!");
            fate
        };
        let fates: Vec<_> = (0..SEEDS).map(cut_a_fork).collect();
        assert_eq!(read(&disk, "a").unwrap(), b"xy");
        fates
    };
    assert_eq!(fates(), fates());
    assert_eq!(BTreeSet::from_iter(fates()), set_of([b"..", b"x.", b".y", b"xy"]));
}

#[test]
fn the_clock_moves_only_when_told_and_clones_share_it() {
    let clock = SimClock::new();
    assert_eq!(clock.now(), Duration::ZERO);
    clock.clone().advance(Duration::from_secs(3));
    assert_eq!(clock.now(), Duration::from_secs(3));
    clock.advance(Duration::MAX);
    assert_eq!(clock.now(), Duration::MAX);
}
