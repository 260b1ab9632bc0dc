//! One seeded workload that mixes everything, on a simulated disk and against a model.
//!
//! It runs on one thread, so `TAMARACK_SEED=N` replays a failure. With `TAMARACK_SOAK=1` it takes new
//! seeds for 30 minutes, or for `TAMARACK_MINUTES`.
#![cfg(test)]

mod history;
mod life;
mod state;
mod transaction;
mod world;

use std::time::{Duration, Instant};
use std::{env, panic};

use tamarack_base::sim::{CallKind, SimDisk};

use crate::world::{Tally, World};

const LIVES: usize = 8;

fn number_in(variable: &str) -> Option<u64> {
    env::var(variable).ok().map(|text| text.parse().expect(variable))
}

fn run(seed: u64, plant: fn(&SimDisk)) -> std::thread::Result<Tally> {
    panic::catch_unwind(|| {
        let mut world = World::new(seed, plant);
        (0..LIVES).for_each(|_| world.live());
        world.end()
    })
}

#[test]
fn everything_together_agrees_with_the_model() {
    let start = Instant::now();
    let seeds: Box<dyn Iterator<Item = u64>> = match number_in("TAMARACK_SEED") {
        Some(seed) => return drop(run(seed, |_| ()).unwrap()),
        None if env::var_os("TAMARACK_SOAK").is_some() => {
            let time = Duration::from_secs(60 * number_in("TAMARACK_MINUTES").unwrap_or(30));
            Box::new((fastrand::u64(..1 << 40)..).take_while(move |_| start.elapsed() < time))
        }
        None => Box::new(0..40),
    };
    let mut total = Tally::default();
    for seed in seeds {
        let tally = run(seed, |_| ());
        let tally = tally.unwrap_or_else(|_| panic!("replay it with TAMARACK_SEED={seed}"));
        tally.into_iter().for_each(|(event, count)| *total.entry(event).or_default() += count);
    }
    println!("{total:#?}");
    for event in ["commit", "refusal", "lost commits", "restore", "compaction", "change of key"] {
        assert!(total.contains_key(event), "there was no {event}");
    }
}

#[test]
fn a_missing_sync_of_the_log_or_the_data_is_caught() {
    let planted: [fn(&SimDisk); 2] = [
        |disk| disk.ignore_syncs_when(|call| call.path.to_string_lossy().contains(".redo.")),
        |disk| {
            disk.ignore_syncs_when(|it| it.kind == CallKind::Sync && it.path.ends_with("all.db"))
        },
    ];
    for plant in planted {
        assert!((0..10).any(|seed| run(seed, plant).is_err()));
    }
}
