//! How long commits take: the slowest while checkpoints are made, and the last of a long run.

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

pub(crate) const LATENCY_WORKLOADS: &[Workload] = &[
    Workload {
        name: "commit-p999",
        work: Work::Latency,
        threads: 2,
        target: Target::QuickerThanBestPeer(1.0),
    },
    Workload { name: "steady", work: Work::Steady, threads: 1, target: Target::AtLeast(0.6) },
];

pub(crate) fn run<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let mut opened = turn.loaded::<E>()?;
    let measure = |workload: &&Workload| match workload.work {
        Work::Steady => last_tenth_over_first(turn, &mut opened.handles[0]),
        _ => slowest(turn, &mut opened.handles),
    };
    let samples = turn.workloads.iter().map(measure).collect::<Result<_>>()?;
    opened.close().map(|()| samples)
}

/// Overwrites as many random entries as there are, one to a commit, and compares the rates.
fn last_tenth_over_first(turn: &Turn, engine: &mut impl Engine) -> Result<Sample> {
    let tenth = turn.entries.div_ceil(10) * turn.effort;
    let time_tenth = |number: u64| {
        let start = Instant::now();
        (number * tenth..(number + 1) * tenth).try_for_each(|draw| {
            let (key, value) = data::revised(data::pick(draw, turn.entries), 1);
            engine.insert_one(&key, &value)
        })?;
        Ok(start.elapsed().as_secs_f64())
    };
    let seconds: Vec<f64> = (0..10).map(time_tenth).collect::<Result<_>>()?;
    let digest = operations::scan(engine, 1, turn.entries)?;
    Ok(Sample { figure: seconds[0] / seconds[9], digest: Some(digest) })
}

/// The figure is in microseconds. With 1,000,000 entries it runs for a minute.
fn slowest(turn: &Turn, handles: &mut [impl Engine]) -> Result<Sample> {
    let [writer, checkpointer] = handles.get_disjoint_mut([0, 1])?;
    let count = (turn.entries * 3).div_ceil(10) * turn.effort;
    let mut times = thread::scope(|scope| {
        let (ask, asked) = mpsc::channel::<()>();
        let checkpoints =
            scope.spawn(move || asked.iter().try_for_each(|()| checkpointer.checkpoint()));
        let times = commit(writer, count, turn.entries, move || _ = ask.send(()));
        checkpoints.join().unwrap_or_else(|cause| panic::resume_unwind(cause)).and(times)
    })?;
    let digest = operations::scan(writer, 1, turn.entries)?;
    let place = times.len() * 999 / 1000;
    let figure = times.select_nth_unstable(place).1.as_secs_f64() * 1e6;
    Ok(Sample { figure, digest: Some(digest) })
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
