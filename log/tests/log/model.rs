//! A list of records that follows a random workload, and judges what a reopened log holds.

use std::ops::Range;

use fastrand::Rng;
use tamarack_base::Result;
use tamarack_base::sim::SimDisk;
use tamarack_log::{Log, Position};

use crate::fixture::{config, payload};

/// A broken promise.
pub(crate) type Verdict<T = ()> = std::result::Result<T, String>;
type Entry = (Range<Position>, Vec<u8>);

#[derive(Clone)]
pub(crate) struct Model {
    pub(crate) segment_size: u64,
    /// Whether some records are too large for the log's buffer.
    pub(crate) has_huge_records: bool,
    rng: Rng,
    /// Every record that was accepted and not dropped from the end.
    records: Vec<Entry>,
    origin: Position,
    /// The records before this were given up.
    trimmed: Position,
    /// What has been promised to survive a power cut, and a kill.
    durable: Position,
    flushed: Position,
    /// A truncation that failed, and so may or may not have happened.
    cutting: Option<Position>,
}

impl Model {
    pub(crate) fn new(seed: u64, segment_size: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let origin = Position::new([0, 77, (1 << 32) - 500][rng.usize(..3)]);
        Self {
            segment_size,
            has_huge_records: false,
            rng,
            records: Vec::new(),
            origin,
            trimmed: origin,
            durable: origin,
            flushed: origin,
            cutting: None,
        }
    }

    pub(crate) fn create(&self, disk: &SimDisk) -> Result<Log> {
        Log::create(config(disk, self.segment_size), self.origin)
    }

    /// Opens as a database would: from a synced place, knowing more or less of what was synced.
    pub(crate) fn open(&mut self, disk: &SimDisk) -> Result<Log> {
        let known = self.cutting.map_or(self.durable, |cut| cut.min(self.durable));
        let from = if self.rng.bool() { self.trimmed } else { self.boundary(known) };
        let synced_through = if self.rng.bool() { from } else { known };
        Log::open(config(disk, self.segment_size), from, synced_through)
    }

    fn end(&self) -> Position {
        self.records.last().map_or(self.origin, |(range, _)| range.end)
    }

    /// A place between records, from `trimmed` to `last`, and often `last` itself.
    fn boundary(&mut self, last: Position) -> Position {
        let starts = self.records.iter().map(|(range, _)| range.start);
        let starts: Vec<_> = starts.filter(|start| (self.trimmed..last).contains(start)).collect();
        self.rng.choice(starts).filter(|_| self.rng.u8(..3) > 0).unwrap_or(last)
    }

    /// Makes one random call, and notes what it promised.
    pub(crate) fn step(&mut self, log: &Log) -> Result<()> {
        let position = self.boundary(self.end());
        match self.rng.u8(..100) {
            0..55 => self.append(log)?,
            55..67 => {
                log.flush_to(position)?;
                self.flushed = self.flushed.max(position);
            }
            67..85 => {
                log.sync_to(position)?;
                self.durable = self.durable.max(position);
            }
            85..89 => {
                log.seal()?;
                self.durable = self.end();
            }
            89..93 => {
                self.trimmed = self.boundary(self.durable);
                log.trim_before(self.trimmed)?;
            }
            93..97 if position < self.end() => {
                // An error that does not poison the log has changed nothing.
                let in_doubt = || log.check().is_err().then_some(position);
                log.truncate_from(position).inspect_err(|_| self.cutting = in_doubt())?;
                self.settle_at(position);
            }
            _ => assert!(read(log, position)? == self.between(position..self.end())),
        }
        assert_eq!(log.end(), self.end());
        self.durable = self.durable.max(log.synced());
        Ok(())
    }

    fn append(&mut self, log: &Log) -> Result<()> {
        let len = match self.rng.u8(..20) {
            0 => 0,
            1 => self.rng.usize(..6000),
            2 if self.has_huge_records => self.rng.usize(200_000..300_000),
            _ => self.rng.usize(..300),
        };
        // Zeros are what a lost write looks like.
        let is_zeros = self.rng.u8(..8) == 0;
        let bytes = if is_zeros { vec![0; len] } else { payload(self.rng.u64(..), len) };
        let (front, back) = bytes.split_at(self.rng.usize(..=len));
        let range = log.append(&[front, back])?;
        assert!(range.start == self.end() && range.end > range.start);
        self.records.push((range, bytes));
        Ok(())
    }

    pub(crate) fn close(&mut self, log: &Log) -> Result<()> {
        log.close().map(|()| self.durable = self.end())
    }

    /// Kills the process, and perhaps cuts the power too.
    pub(crate) fn crash(&mut self, disk: &SimDisk, is_power_cut: bool) {
        disk.kill();
        if is_power_cut {
            disk.power_cut();
            self.flushed = self.durable;
        }
    }

    /// Opens the log on a healthy disk and judges it.
    pub(crate) fn recover(&mut self, disk: &SimDisk) -> Verdict<Log> {
        let log = self.open(disk).map_err(|error| format!("opening failed: {error}"))?;
        self.judge(&log).map(|()| log)
    }

    /// Checks a log that has just been opened. What it holds is final from then on.
    pub(crate) fn judge(&mut self, log: &Log) -> Verdict {
        let (start, end) = (log.start(), log.end());
        let promised = self.durable.max(self.flushed);
        if end < promised && self.cutting != Some(end) {
            return Err(format!("the log ends at {end}, but {promised} was promised"));
        }
        if start > self.trimmed || log.synced() != end {
            return Err(format!("the log spans {start}..{end}, synced to {}", log.synced()));
        }
        let found = read(log, start).map_err(|error| format!("reading failed: {error}"))?;
        self.settle_at(end);
        if end != self.end() || found != self.between(start..end) {
            return Err(format!("the records in {start}..{end} are not those that were accepted"));
        }
        Ok(())
    }

    fn settle_at(&mut self, end: Position) {
        self.records.retain(|(range, _)| range.end <= end);
        (self.durable, self.flushed, self.cutting) = (end, end, None);
    }

    fn between(&self, span: Range<Position>) -> Vec<Entry> {
        self.records.iter().filter(|(range, _)| span.contains(&range.start)).cloned().collect()
    }
}

fn read(log: &Log, from: Position) -> Result<Vec<Entry>> {
    let (mut reader, mut entries) = (log.reader(from)?, Vec::new());
    while let Some(record) = reader.next_record()? {
        entries.push((record.position()..record.end(), record.payload().to_vec()));
    }
    Ok(entries)
}
