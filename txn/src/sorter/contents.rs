//! What a sorter holds, and when it spills and merges.
//!
//! The first buffer may take all the memory. Once that has spilled, a quarter is for merging, and
//! the rest for two buffers: one is sorted while the other is written out and filled again.

use std::mem;

use tamarack_base::Result;

use super::buffer::{Buffer, BufferReader};
use super::merge::{Direction, Source};
use super::pool::Sorting;
use super::run::{LONGEST_BLOCK, Run, RunReader, RunWriter};
use crate::engine::{Engine, Room};

const LEAST_BUFFER: usize = 256;
/// Slots have offsets of 32 bits.
const MOST_MEMORY: usize = u32::MAX as usize;
const SHORTEST_BLOCK: usize = 4 << 10;
/// How many runs are merged at once, unless they have entries longer than a block.
const LEAST_FAN_IN: usize = 16;
const MOST_FAN_IN: usize = 256;

#[derive(Default)]
pub(super) struct Contents {
    /// Oldest first, and so by falling level.
    runs: Vec<Run>,
    /// Newer than the runs.
    sorting: Option<Sorting>,
    /// Newer still.
    filling: Buffer,
    longest_key: usize,
    pub(super) room: Room,
}

/// How a sorter's memory is shared out for merging.
#[derive(Clone, Copy)]
struct Plan {
    block_len: usize,
    /// For one block of each run.
    merge_memory: usize,
}

impl Plan {
    fn new(memory: usize) -> Self {
        let block_len = (memory / 4 / MOST_FAN_IN).next_power_of_two();
        let block_len = block_len.clamp(SHORTEST_BLOCK, LONGEST_BLOCK);
        let fan_in = (memory / 4 / block_len).clamp(LEAST_FAN_IN, MOST_FAN_IN);
        Self { block_len, merge_memory: fan_in * block_len }
    }
}

fn memory_to_read(runs: &[Run]) -> usize {
    runs.iter().map(|run| run.widest_block).sum()
}

fn read(run: Run, direction: Direction) -> Source {
    Source::Run(Box::new(RunReader::new(run, direction)))
}

impl Contents {
    pub(super) fn longest_key(&self) -> usize {
        self.longest_key
    }

    #[inline]
    fn buffer_limit(&self, memory: usize) -> usize {
        let share = if self.runs.is_empty() { memory } else { memory / 8 * 3 };
        share.clamp(LEAST_BUFFER, MOST_MEMORY)
    }

    /// After an error, entries may be missing.
    #[inline]
    pub(super) fn add(
        &mut self,
        engine: &Engine,
        memory: usize,
        key: &[u8],
        value: &[u8],
    ) -> Result<()> {
        if !self.filling.fits(key.len() + value.len(), self.buffer_limit(memory)) {
            self.spill(engine, memory)?;
        }
        self.filling.push(key, value, self.buffer_limit(memory));
        self.longest_key = self.longest_key.max(key.len());
        Ok(())
    }

    #[cold]
    fn spill(&mut self, engine: &Engine, memory: usize) -> Result<()> {
        let full = Sorting::start(mem::take(&mut self.filling));
        let oldest = if self.runs.is_empty() { Some(full) } else { self.sorting.replace(full) };
        let Some(oldest) = oldest else { return Ok(()) };

        let (plan, proceed) = (Plan::new(memory), &|| engine.check_open());
        let mut entries = BufferReader::new(oldest.wait(), Direction::Up);
        let mut writer = RunWriter::new(engine, &mut self.room, proceed, plan.block_len, 0)?;
        while entries.advance() {
            writer.push(entries.current())?;
        }
        self.runs.push(writer.finish()?);
        self.filling = entries.recycle(self.buffer_limit(memory));

        // Merging only runs of one level keeps the times that an entry is copied logarithmic.
        while let Some(peers) = self.runs.chunk_by(|a, b| a.level == b.level).next_back()
            && peers.len() > 1
            && memory_to_read(peers) >= plan.merge_memory
        {
            self.merge_newest(engine, peers.len(), plan, proceed)?;
        }
        Ok(())
    }

    fn merge_newest(
        &mut self,
        engine: &Engine,
        count: usize,
        plan: Plan,
        proceed: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let first = self.runs.len() - count;
        let level = self.runs[first].level + 1;
        let sources = self.runs.drain(first..).map(|run| read(run, Direction::Up));
        let mut entries = Source::merging(sources, Direction::Up);
        let mut writer = RunWriter::new(engine, &mut self.room, proceed, plan.block_len, level)?;
        while entries.advance()? {
            writer.push(entries.current())?;
        }
        self.runs.push(writer.finish()?);
        Ok(())
    }

    /// Takes all the entries. The buffers take part as they are, and are never written.
    pub(super) fn merge(
        &mut self,
        engine: &Engine,
        memory: usize,
        direction: Direction,
        proceed: &dyn Fn() -> Result<()>,
    ) -> Result<Source> {
        let newest = Sorting::start(mem::take(&mut self.filling));
        let read_buffer = |it: Sorting| Source::Buffer(BufferReader::new(it.wait(), direction));
        if self.runs.is_empty() {
            return Ok(read_buffer(newest));
        }
        let plan = Plan::new(memory);
        while self.runs.len() > 2 && memory_to_read(&self.runs) > plan.merge_memory {
            self.merge_newest(engine, self.fewest_to_merge(plan), plan, proceed)?;
        }
        let runs = self.runs.drain(..).map(|run| read(run, direction));
        let buffers = self.sorting.take().into_iter().chain([newest]).map(read_buffer);
        Ok(Source::merging(runs.chain(buffers), direction))
    }

    /// How many of the newest runs, which are the shortest, to merge so that the rest can be read
    /// together; or else as many as memory allows.
    fn fewest_to_merge(&self, plan: Plan) -> usize {
        let is_enough = |&count: &usize| {
            let (older, newer) = self.runs.split_at(self.runs.len() - count);
            let merged = newer.iter().map(|run| run.widest_block).max().unwrap_or(0);
            memory_to_read(older) + merged <= plan.merge_memory
                || memory_to_read(newer) >= plan.merge_memory
        };
        (2..self.runs.len()).find(is_enough).unwrap_or(self.runs.len())
    }
}
