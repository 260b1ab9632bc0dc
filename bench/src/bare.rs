//! The ceiling for durable commits on one thread: a write and an `fdatasync`, with no database.

use std::fs::File;
use std::io::{Seek, Write};
use std::time::Instant;

use anyhow::Result;

use crate::results::Sample;
use crate::turn::Turn;

/// About the size of a log record that holds one entry.
const RECORD_SIZE: usize = 200;

pub(crate) fn run(turn: &Turn) -> Result<Vec<Sample>> {
    turn.workloads.iter().map(|workload| measure(turn, turn.operations(workload))).collect()
}

fn measure(turn: &Turn, count: u64) -> Result<Sample> {
    let mut file = File::create(turn.dir.join("records"))?;
    // Writing over blocks that exist leaves the sync no metadata to record, which is the best case.
    (0..count).try_for_each(|_| file.write_all(&[0; RECORD_SIZE]))?;
    file.sync_all()?;
    file.rewind()?;

    let start = Instant::now();
    for _ in 0..count {
        file.write_all(&[0xa5; RECORD_SIZE])?;
        file.sync_data()?;
    }
    Ok(Sample::rate(count, start.elapsed().as_secs_f64(), None))
}
