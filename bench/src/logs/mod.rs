//! The workloads on logs, beside an SQLite table that is used as a queue.

#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(feature = "tamarack")]
mod tamarack;

use std::time::Instant;

use anyhow::{Result, bail};

use crate::data::pick;
use crate::digest::Digest;
use crate::entrant::{Entrant, Role};
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Target, Work, Workload};

const RECORD_LEN: usize = 200;

/// A kind of work on logs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LogWork {
    Append,
    ReadBack,
    Wake,
}

pub(crate) const LOG_WORKLOADS: &[Workload] = &[
    Workload::rate("append", Work::Log(LogWork::Append), 1, 3.0),
    Workload::rate("read-back", Work::Log(LogWork::ReadBack), 1, 3.0),
    Workload {
        name: "wake",
        work: Work::Log(LogWork::Wake),
        threads: 2,
        target: Target::AtMost(5.0),
    },
];

pub(crate) const LOG_ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "tamarack")]
    entrant::<tamarack::Tamarack>("tamarack", "Tamarack", Role::Subject),
    #[cfg(feature = "sqlite")]
    entrant::<sqlite::Sqlite>("sqlite", "SQLite", Role::Peer),
];

const fn entrant<Q: Queue>(name: &'static str, label: &'static str, role: Role) -> Entrant {
    Entrant { name, label, role, lazy_survives_kill: true, run: take_turn::<Q> }
}

trait Queue: Sized {
    fn open(turn: &Turn) -> Result<Self>;
    /// With commits that are not synced, and then a checkpoint.
    fn append(&mut self, records: &[[u8; RECORD_LEN]]) -> Result<()>;
    fn read_all(&mut self, visit: impl FnMut(&[u8])) -> Result<()>;
    /// The median time from a durable commit's return to a waiting reader, over that of a channel.
    fn wake(&mut self, _commits: u64) -> Result<f64> {
        bail!("it has no reader that waits")
    }
}

/// An event in JSON, of which about half is random digits.
fn record(number: u64) -> [u8; RECORD_LEN] {
    let draw = |field: u64| pick(number * 8 + field, u64::MAX);
    let text = format!(
        r#"{{"event":"page_view","id":{number},"user":"{:016x}","session":"{:016x}{:016x}","path":"/shop/items/{}","trace":"{:016x}{:016x}"}}"#,
        draw(0),
        draw(1),
        draw(2),
        draw(3) % 1_000_000,
        draw(4),
        draw(5),
    );
    let mut record = [b' '; RECORD_LEN];
    record[..text.len()].copy_from_slice(text.as_bytes());
    record
}

fn take_turn<Q: Queue>(turn: &Turn) -> Result<Vec<Sample>> {
    let (mut queue, records): (_, Vec<_>) =
        (Q::open(turn)?, (0..turn.entries).map(record).collect());
    let start = Instant::now();
    queue.append(&records)?;
    let (appending, mut contents) = (start.elapsed().as_secs_f64(), Digest::default());
    queue.read_all(|record| contents.add(record))?;
    let measure = |workload: &&Workload| match workload.work {
        Work::Log(LogWork::Append) => Ok(Sample::rate(turn.entries, appending, Some(contents))),
        Work::Log(LogWork::ReadBack) => {
            let (start, mut digest, passes) = (Instant::now(), Digest::default(), 3 * turn.effort);
            (0..passes).try_for_each(|_| queue.read_all(|record| digest.add(record)))?;
            Ok(Sample::rate(passes * turn.entries, start.elapsed().as_secs_f64(), Some(digest)))
        }
        Work::Log(LogWork::Wake) => Ok(Sample {
            figure: queue.wake(turn.entries.div_ceil(1000) * turn.effort)?,
            digest: None,
        }),
        _ => bail!("it is no work on logs"),
    };
    turn.workloads.iter().map(measure).collect()
}
