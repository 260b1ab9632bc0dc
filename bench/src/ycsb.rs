//! The YCSB mixes A, B, E and F. Each operation is a transaction of its own.
//!
//! Reads race with writes, so the digest has only what no write changes. A scan afterwards adds
//! all that was written.

use std::hint::black_box;
use std::iter;
use std::ops::Range;

use anyhow::{Context, Result, bail};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand_distr::{Distribution, Zipf};

use crate::data;
use crate::digest::Digest;
use crate::engines::Engine;
use crate::operations::{self, in_parallel};
use crate::results::Sample;
use crate::turn::{Turn, merged};
use crate::workload::{Work, Workload};

const SKEW: f64 = 0.99;
const LONGEST_SCAN: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mix {
    /// Reads, and blind writes in this many of a hundred operations.
    Updates(u64),
    /// Short scans, and inserts in five of a hundred.
    Scans,
    /// Reads, and as many that also write what they read.
    ReadModifyWrite,
}

pub(crate) const YCSB_WORKLOADS: &[Workload] = &[
    Workload::rate("ycsb-a", Work::Ycsb(Mix::Updates(50)), 2, 1.3),
    Workload::rate("ycsb-b", Work::Ycsb(Mix::Updates(5)), 2, 1.3),
    Workload::rate("ycsb-e", Work::Ycsb(Mix::Scans), 2, 1.3),
    Workload::rate("ycsb-f", Work::Ycsb(Mix::ReadModifyWrite), 2, 1.3),
];

impl Mix {
    fn writes(self, draw: u64) -> bool {
        let percent = match self {
            Self::Updates(percent) => percent,
            Self::Scans => 5,
            Self::ReadModifyWrite => 50,
        };
        data::pick(draw, 100) < percent
    }
}

pub(crate) fn run<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let (mut opened, mut stored) = (turn.loaded::<E>()?, turn.entries);
    for handle in &mut opened.handles[1..] {
        operations::scan(handle, 1, stored)?;
    }
    let popularity = Zipf::new(turn.entries as f64, SKEW)?;
    let mut measure = |workload: &Workload| {
        let Work::Ycsb(mix) = workload.work else { bail!("it is no mix of YCSB") };
        let (first, count) = (workload.first_number(), turn.operations(workload));
        // Keys are scrambled numbers, so the popular ones lie all over the tree.
        let ranks = popularity.sample_iter(SmallRng::seed_from_u64(first));
        let picks: Vec<u64> = ranks.take(count as usize).map(|rank| rank as u64 - 1).collect();
        let (handles, draws) = (&mut opened.handles[..workload.threads], first..first + count);
        let (seconds, digests) = in_parallel(handles, &draws, |engine, draws| {
            work(engine, mix, draws, (first, &picks))
        })?;
        stored += draws.filter(|&draw| mix == Mix::Scans && mix.writes(draw)).count() as u64;
        let mut digest = merged(digests);
        digest.merge(operations::scan(&mut handles[0], 1, stored)?);
        handles[0].checkpoint()?;
        handles[0].settle()?;
        Ok(Sample::rate(count, seconds, Some(digest)))
    };
    let samples =
        turn.workloads.iter().map(|it| measure(it).context(it.name)).collect::<Result<_>>()?;
    opened.close().map(|()| samples)
}

/// `picks` has the number of an entry for each draw from `first` on.
fn work(
    engine: &mut impl Engine,
    mix: Mix,
    draws: Range<u64>,
    (first, picks): (u64, &[u64]),
) -> Result<Digest> {
    let (mut steady, mut racing) = (Digest::default(), Digest::default());
    for draw in draws {
        let number = picks[(draw - first) as usize];
        let key = data::key(number);
        match (mix, mix.writes(draw)) {
            (Mix::Updates(_), true) => engine.insert_one(&key, &data::revised(number, first).1)?,
            (Mix::ReadModifyWrite, true) => operations::credit(engine, [&key], [draw])?,
            (Mix::Scans, true) => operations::insert(engine, draw..draw + 1)?,
            (Mix::Scans, false) => {
                let (length, mut is_first) = (1 + data::pick(!draw, LONGEST_SCAN) as usize, true);
                engine.range_each(iter::once(key), length, |key, value| {
                    let digest =
                        if std::mem::take(&mut is_first) { &mut steady } else { &mut racing };
                    digest.add(key);
                    digest.add(value);
                })?;
            }
            (_, false) => engine.get_one(&key, |value| steady.add(&value[8..]))?,
        }
    }
    black_box(racing);
    Ok(steady)
}
