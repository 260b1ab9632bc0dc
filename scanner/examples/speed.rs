//! Times scanners beside the iterators, itertools and rayon calls that do the same work.
//!
//! The two sides take turns, and each line has the medians of their times and of the ratios.

use std::hint::black_box;
use std::time::Instant;

use itertools::Itertools;
use rayon::prelude::*;
use tamarack_scanner::{Scanner, Threads, collate, of};

const ROUNDS: usize = 21;

fn compare(name: &str, items: usize, ours: impl Fn() -> u64, theirs: impl Fn() -> u64) {
    let time = |run: &dyn Fn() -> u64| {
        let start = Instant::now();
        (black_box(run()), start.elapsed().as_secs_f64() * 1e9 / items as f64)
    };
    let rounds = (0..ROUNDS).map(|_| {
        let ((our_sum, ours), (their_sum, theirs)) = (time(&ours), time(&theirs));
        assert_eq!(our_sum, their_sum, "{name}: the two sides disagree");
        [ours, theirs, theirs / ours]
    });
    let rounds = rounds.collect_vec();
    let [ours, theirs, ratio] = [0, 1, 2].map(|column| {
        rounds.iter().map(|it| it[column]).sorted_by(f64::total_cmp).collect_vec()[ROUNDS / 2]
    });
    println!("| {name} | {ours:.2} | {theirs:.2} | {ratio:.2}x |");
}

fn mix(sum: u64, item: u64) -> u64 {
    sum.rotate_left(5) ^ item
}

fn churn(seed: u64, rounds: u32) -> u64 {
    (0..rounds).fold(seed, |it, _| (it ^ it >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9))
}

fn main() {
    let mut rng = fastrand::Rng::with_seed(1);
    let numbers: Vec<u64> = (0..1 << 21).map(|_| rng.u64(..)).collect();
    println!("| Work | Scanner, ns an item | Peer, ns an item | Speed |\n|---|---|---|---|");

    let input = || black_box(&numbers).iter().copied();
    compare(
        "include, map, reduce; beside `Iterator`",
        numbers.len(),
        || {
            of(input())
                .include(|it| it % 3 != 0)
                .map(|it| it >> 3)
                .reduce(u64::wrapping_add)
                .into_iter()
                .flatten()
                .sum()
        },
        || {
            input()
                .filter(|it| it % 3 != 0)
                .map(|it| it >> 3)
                .reduce(u64::wrapping_add)
                .unwrap_or(0)
        },
    );

    let runs = numbers
        .chunks(numbers.len() / 64)
        .map(|it| it.iter().copied().sorted().collect_vec())
        .collect_vec();
    compare(
        "64-way `collate` of integers; beside `kmerge`",
        numbers.len(),
        || collate(runs.iter().map(|it| of(it.iter().copied()))).items().fold(0, mix),
        || runs.iter().map(|it| it.iter().copied()).kmerge().fold(0, mix),
    );
    let texts = runs
        .iter()
        .map(|run| run.iter().step_by(4).map(|it| format!("key {it:020}")).collect_vec())
        .collect_vec();
    compare(
        "The same of 24-byte strings",
        numbers.len() / 4,
        || collate(texts.iter().map(of)).items().map(|it| it.as_bytes()[12].into()).fold(0, mix),
        || texts.iter().kmerge().map(|it| it.as_bytes()[12].into()).fold(0, mix),
    );

    // Both sides have the same serial time, so this is also the ratio of their speed-ups.
    for (rounds, count) in [(100_000, 1000), (10_000, 10_000)] {
        let work = move |it: u64| churn(it, black_box(rounds));
        compare(
            &format!("`parallel_ordered` map of {rounds} multiplications; beside `par_iter`"),
            count,
            || {
                of(input().take(count))
                    .parallel_ordered(Threads::all())
                    .map(work)
                    .items()
                    .fold(0, mix)
            },
            || {
                numbers[..count]
                    .par_iter()
                    .copied()
                    .map(work)
                    .collect::<Vec<u64>>()
                    .into_iter()
                    .fold(0, mix)
            },
        );
    }
}
