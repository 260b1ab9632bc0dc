//! Replaying the log over the last checkpoint.
//!
//! It writes nothing that the checkpoint refers to, so it can be interrupted and run again.

use std::mem;
use std::ops::Range;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{LargeValue, Stored};
use tamarack_log::Position;

use super::logging::{Records, RedoLog};
use super::note::Note;
use super::record::Record;
use super::timeline::Redo;
use super::{Decoder, Engine};
use crate::write_set::WriteSet;

/// Replayed writes are gathered until they take this much memory, and applied in key order.
const BATCH_MEMORY: usize = 4 << 20;

/// An event tells of each further stretch of the log that has been replayed.
const BETWEEN_EVENTS: u64 = 16 << 20;

/// Whether an opening goes on after this, so that the rest of the data can be read.
pub(super) fn is_survivable(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Full)
}

struct Replay<'a> {
    engine: &'a Engine,
    batch: WriteSet,
    /// The batch is applied, or else spilled, when it takes this much memory.
    full_at: usize,
}

impl Engine {
    pub(super) fn recover(&self, redo: &RedoLog, note: &Note) -> Result<()> {
        let batch = WriteSet::default();
        let mut replay = Replay { engine: self, batch, full_at: BATCH_MEMORY };
        let unfinished = if note.has_unfinished() { replay.cut_at(note.cut)? } else { Vec::new() };

        let (mut records, mut commits) = (self.records_at(note.replay_from)?, 0_u64);
        let (total_bytes, mut next_event) = (redo.log.end().get() - note.replay_from.get(), 0);
        while let Some((Range { start: at, .. }, record)) = records.next(self)? {
            let done_bytes = at.get() - note.replay_from.get();
            if done_bytes >= next_event {
                tracing::info!(database = self.name, done_bytes, total_bytes, "replaying the log");
                next_event = done_bytes + BETWEEN_EVENTS;
            }
            let Record::Chunk { continues, is_last: true, stream } = record else { continue };
            // A finished commit is not repeated, for it could undo a later, unlogged one.
            if at < note.cut && !unfinished.contains(&continues.unwrap_or(at)) {
                continue;
            }
            let mut decoder = Decoder::new(self, Some(at));
            match continues {
                None => replay.feed(&mut decoder, stream)?,
                Some(first) => {
                    Records::chunks(self, first, at, |chunk| replay.feed(&mut decoder, chunk))?
                }
            }
            decoder.finish()?;
            commits += 1;
        }

        if commits > 0 {
            tracing::info!(database = self.name, commits, "replayed the log");
            replay.publish()?;
        }
        Ok(())
    }

    /// Notes that a large value could not be made. From now on nothing is applied.
    pub(super) fn give_up_replaying(&self, cause: &Error) {
        let advice = "a large value in the log could not be replayed, so it cannot be read and \
                      nothing can be written; reopen the database once that is mended";
        self.unappliable.get_or_init(|| cause.context(advice));
    }

    /// Fails for what stands in for such a value.
    #[inline]
    pub(crate) fn check_replayed(&self, value: &Stored) -> Result<()> {
        match (value, self.unappliable.get()) {
            (Stored::Large(large), Some(error)) if *large == LargeValue::unreadable() => {
                Err(error.clone())
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn malformed_record(&self, at: Position) -> Error {
        self.damaged_record(at, "makes no sense")
    }

    pub(crate) fn damaged_record(&self, at: Position, fault: &str) -> Error {
        let log = format_args!("the log of {}", self.name);
        Error::corrupt(log, format_args!("the record at position {at} {fault}"))
    }
}

impl Replay<'_> {
    fn cut_at(&self, at: Position) -> Result<Vec<Position>> {
        match self.engine.records_at(at)?.next(self.engine)? {
            Some((_, Record::Cut(unfinished))) => Ok(unfinished),
            _ => Err(self.engine.malformed_record(at)),
        }
    }

    fn feed(&mut self, decoder: &mut Decoder<'_>, chunk: &[u8]) -> Result<()> {
        decoder.feed(chunk, &mut self.batch)?;
        if self.batch.memory() < self.full_at {
            return Ok(());
        }
        if self.engine.timeline.stalled().is_empty() && self.engine.unappliable.get().is_none() {
            return self.publish();
        }
        // Behind a stalled batch the next one grows to the end of the log, in memory if it must.
        let _ = self.batch.spill();
        self.full_at = self.batch.memory() + BATCH_MEMORY;
        Ok(())
    }

    /// Should the batch stall, the data can still be read, and no checkpoint is cut.
    fn publish(&mut self) -> Result<()> {
        let timeline = &self.engine.timeline;
        timeline.stall(timeline.publish(mem::take(&mut self.batch), Redo::Replayed));
        match self.engine.apply_stalled() {
            Err(error) if is_survivable(&error) => {
                tracing::warn!(%error, "the log has been read, but is not yet in the file");
                Ok(())
            }
            outcome => outcome,
        }
    }
}
