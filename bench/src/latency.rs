//! How long the slowest commits take while checkpoints are made.

use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use anyhow::Result;

use crate::data;
use crate::engines::Engine;
use crate::operations;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Target, Work, Workload};

/// Commits come in bursts, at a rate that every engine can keep up: 5,000 a second.
const BURST: u64 = 50;
const BURST_EVERY: Duration = Duration::from_millis(10);
const CHECKPOINTS: u64 = 6;

pub(crate) const LATENCY_WORKLOADS: &[Workload] = &[Workload {
    name: "commit-p999",
    work: Work::Latency,
    threads: 2,
    target: Target::QuickerThanBestPeer(1.0),
}];

/// The figure is in microseconds. With 1,000,000 entries it runs for a minute.
pub(crate) fn run<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let mut opened = turn.loaded::<E>()?;
    let [writer, checkpointer] = opened.handles.get_disjoint_mut([0, 1])?;
    let count = (turn.entries * 3).div_ceil(10) * turn.effort;
    let mut times = thread::scope(|scope| {
        let (ask, asked) = mpsc::channel::<()>();
        let checkpoints =
            scope.spawn(move || asked.iter().try_for_each(|()| checkpointer.checkpoint()));
        let times = commit(writer, count, turn.entries, move || _ = ask.send(()));
        checkpoints.join().unwrap_or_else(|cause| panic::resume_unwind(cause)).and(times)
    })?;
    let digest = operations::scan(writer, 1, turn.entries)?;
    opened.close()?;
    let place = times.len() * 999 / 1000;
    let figure = times.select_nth_unstable(place).1.as_secs_f64() * 1e6;
    Ok(vec![Sample { figure, digest: Some(digest) }])
}

/// Overwrites random entries, and returns how long each took.
fn commit(
    engine: &mut impl Engine,
    count: u64,
    entries: u64,
    checkpoint: impl Fn(),
) -> Result<Vec<Duration>> {
    let (start, period) = (Instant::now(), count.div_ceil(CHECKPOINTS));
    let one = |draw: u64| {
        if draw.is_multiple_of(BURST) {
            let due = start + BURST_EVERY.mul_f64((draw / BURST) as f64);
            thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        if draw % period == period / 2 {
            checkpoint();
        }
        let ((key, value), began) = (data::revised(data::pick(draw, entries), 0), Instant::now());
        engine.insert_one(&key, &value).map(|()| began.elapsed())
    };
    (0..count).map(one).collect()
}
