//! Replaying the log over the last checkpoint.
//!
//! It writes nothing that the checkpoint refers to, so it can be interrupted and run again.

use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, Position};

use super::note::Note;
use super::record::{Operation, Record};
use super::timeline::Redo;
use super::{Engine, IndexState};
use crate::write_set::WriteSet;

/// Replayed writes are gathered into batches of this many bytes and applied in key order.
const BATCH_BYTES: usize = 1 << 20;

struct Replay<'a> {
    engine: &'a Engine,
    log: &'a Log,
    batch: WriteSet,
    /// The batch cannot be applied, so it grows to the end of the log.
    is_stalled: bool,
    index: Option<Arc<IndexState>>,
    stamp: u64,
}

impl Engine {
    pub(super) fn recover(&self, note: &Note) -> Result<()> {
        let Some(log) = self.log() else { return Ok(()) };
        let (batch, stamp) = (WriteSet::default(), note.last_sequence + 1);
        let mut replay = Replay { engine: self, log, batch, is_stalled: false, index: None, stamp };
        let unfinished = if note.has_unfinished() { replay.cut_at(note.cut)? } else { Vec::new() };

        let (mut reader, mut commits) = (log.reader(note.replay_from)?, 0_u64);
        while let Some(record) = reader.next_record()? {
            let at = record.position();
            let decoded = Record::decode(record.payload()).ok_or_else(|| replay.malformed(at))?;
            let Record::Chunk { continues, is_last: true, stream } = decoded else { continue };
            // A finished commit is not repeated, for it could undo a later, unlogged one.
            if at < note.cut && !unfinished.contains(&continues.unwrap_or(at)) {
                continue;
            }
            replay.index = None;
            match continues {
                None if replay.operations(stream, at)? == stream.len() => {}
                None => return Err(replay.malformed(at)),
                Some(first) => replay.chunks(first, at)?,
            }
            commits += 1;
        }

        if commits > 0 {
            tracing::info!(database = self.name, commits, "replayed the log");
            // Should the batch stall, the data can still be read, and no checkpoint is cut.
            self.apply_or_stall(self.timeline.publish(replay.batch, Redo::Replayed));
        }
        Ok(())
    }
}

impl Replay<'_> {
    fn malformed(&self, at: Position) -> Error {
        let log = format_args!("the log of {}", self.engine.name);
        Error::corrupt(log, format_args!("the record at position {at} makes no sense"))
    }

    fn cut_at(&self, at: Position) -> Result<Vec<Position>> {
        let mut reader = self.log.reader(at)?;
        match reader.next_record()?.and_then(|record| Record::decode(record.payload())) {
            Some(Record::Cut(unfinished)) => Ok(unfinished),
            _ => Err(self.malformed(at)),
        }
    }

    /// Reads a commit of several records again, now that it is known to be whole.
    fn chunks(&mut self, first: Position, last: Position) -> Result<()> {
        let (mut reader, mut unread) = (self.log.reader(first)?, Vec::new());
        while let Some(record) = reader.next_record()?.filter(|record| record.position() <= last) {
            if let Some(Record::Chunk { continues, stream, .. }) = Record::decode(record.payload())
                && continues.unwrap_or(record.position()) == first
            {
                unread.extend_from_slice(stream);
                let read = self.operations(&unread, record.position())?;
                unread.drain(..read);
            }
        }
        if unread.is_empty() { Ok(()) } else { Err(self.malformed(last)) }
    }

    /// Replays the whole operations at the start of `stream`, and returns their length.
    fn operations(&mut self, stream: &[u8], at: Position) -> Result<usize> {
        let mut unread = stream;
        while let Some((operation, rest)) = Operation::decode(unread) {
            unread = rest;
            match (operation, &self.index) {
                (Operation::UseIndex(id), _) => self.index = Some(self.engine.index(id)?),
                (Operation::Write { key, value }, Some(index)) => {
                    self.batch.write(index, key.into(), value.map(Into::into));
                    self.apply_if_full()?;
                }
                (Operation::Write { .. }, None) => return Err(self.malformed(at)),
            }
        }
        Ok(stream.len() - unread.len())
    }

    fn apply_if_full(&mut self) -> Result<()> {
        if self.batch.bytes() < BATCH_BYTES || self.is_stalled {
            return Ok(());
        }
        match self.engine.apply(&self.batch, self.stamp, None, &mut 0) {
            Ok(()) => self.batch = WriteSet::default(),
            // Neither should keep people from the rest of their data.
            Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Full) => {
                self.is_stalled = true;
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
