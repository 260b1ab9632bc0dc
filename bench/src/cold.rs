//! Data that is eight times the cache. The operating system's cache still has all of it.

use anyhow::{Context, Result};

use crate::data::{self, ENTRY_SIZE};
use crate::engines::Engine;
use crate::operations::{self, in_parallel};
use crate::results::Sample;
use crate::turn::{Turn, merged};
use crate::workload::{Target, Work, Workload};

const DATA_OVER_CACHE: u64 = 8;
const SMALLEST_CACHE: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColdWork {
    Get,
    Update,
}

pub(crate) const COLD_WORKLOADS: &[Workload] = &[
    Workload::rate("cold-get", Work::Cold(ColdWork::Get), 1, 1.0),
    Workload {
        name: "cold-update",
        work: Work::Cold(ColdWork::Update),
        threads: 1,
        target: Target::None,
    },
];

pub(crate) fn run<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let entries = turn.entries;
    let cache_size = usize::try_from(entries * ENTRY_SIZE / DATA_OVER_CACHE)?.max(SMALLEST_CACHE);
    let mut opened = Turn { cache_size, ..*turn }.loaded::<E>()?;
    let mut measure = |workload: &Workload| -> Result<Sample> {
        let (first, count) = (workload.first_number(), turn.operations(workload));
        let (handles, draws) = (&mut opened.handles[..], first..first + count);
        if workload.work == Work::Cold(ColdWork::Get) {
            let (seconds, digests) = in_parallel(handles, &draws, |engine, draws| {
                operations::get(engine, draws, |draw| data::pick(draw, entries))
            })?;
            return Ok(Sample::rate(count, seconds, Some(merged(digests))));
        }
        let (seconds, _) = in_parallel(handles, &draws, |engine, mut draws| {
            draws.try_for_each(|draw| {
                let (key, value) = data::revised(data::pick(draw, entries), first);
                engine.insert_one(&key, &value)
            })
        })?;
        Ok(Sample::rate(count, seconds, Some(operations::scan(&mut handles[0], 1, entries)?)))
    };
    let samples =
        turn.workloads.iter().map(|it| measure(it).context(it.name)).collect::<Result<_>>()?;
    opened.close().map(|()| samples)
}
