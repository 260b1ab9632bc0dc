//! Committing a write set whose keys the caller has locked: log, wait, publish, apply.

use std::ops::Range;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, Position};

use super::record::{CHUNK_LEN, Record, encode_writes};
use super::timeline::Redo;
use super::{Disk, Engine};
use crate::Durability;
use crate::write_set::WriteSet;

impl Engine {
    pub(crate) fn commit(&self, writes: WriteSet, durability: Durability) -> Result<()> {
        if writes.is_empty() {
            return self.check_open();
        }
        let _holds_off_closing = self.committing.read();
        self.check_open()?;
        self.check_writable()?;
        self.apply_stalled().map_err(|cause| {
            cause.context("the commit was refused, because an earlier one is not yet in the file")
        })?;

        match &self.disk {
            None => {
                self.check_memory(&writes)?;
                self.apply_or_stall(self.timeline.publish(writes, Redo::Unlogged));
            }
            Some(_) if durability == Durability::NoRedo && writes.bytes() <= CHUNK_LEN => {
                // No replay could complete it, so a checkpoint must take all of it or none.
                let _between_cuts = self.pager().operation();
                self.apply_or_stall(self.timeline.publish(writes, Redo::Unlogged));
            }
            Some(disk @ Disk { log, .. }) => {
                writes.prefetch_if_single();
                self.check_headroom(disk, &writes)?;
                let records = self.log_writes(log, &writes)?;
                self.await_durability(log, records.end, durability)?;
                self.apply_or_stall(self.timeline.publish(writes, Redo::Logged(records.start)));
                self.background.note_log_end(records.end);
            }
        }
        Ok(())
    }

    /// After an error the last record is not in the log, so the commit never takes effect.
    fn log_writes(&self, log: &Log, writes: &WriteSet) -> Result<Range<Position>> {
        let mut logged: Option<Range<Position>> = None;
        let outcome = encode_writes(writes, |stream, is_last| {
            // A cut sees the record and the note that its commit is unfinished, or neither.
            let _between_cuts = self.pager().operation();
            let continues = logged.as_ref().map(|records| records.start);
            let record =
                Record::Chunk { continues, is_last, stream }.encode(|parts| log.append(parts))?;
            if continues.is_none() {
                self.timeline.begin_logging(record.start);
            }
            logged = Some(continues.unwrap_or(record.start)..record.end);
            Ok(())
        });
        if let (Err(_), Some(records)) = (&outcome, &logged) {
            self.timeline.abandon_logging(records.start);
        }
        outcome.map(|()| logged.expect("every commit has a last record"))
    }

    fn await_durability(&self, log: &Log, end: Position, durability: Durability) -> Result<()> {
        let outcome = match durability {
            Durability::Sync => log.sync_to(end),
            Durability::NoSync => log.flush_to(end),
            Durability::NoFlush | Durability::NoRedo => log.check(),
        };
        outcome.map_err(|cause| {
            let advice = "a commit's fate is unknown, so no more are taken until a reopen";
            self.failure.get_or_init(|| cause.escalate(ErrorKind::NeedsReopen, advice));
            let advice = "the commit may or may not have taken effect; reopen the database to see";
            cause.escalate(ErrorKind::OutcomeUnknown, advice)
        })
    }

    /// Deletes are always let through, because they are the way to make room.
    fn check_memory(&self, writes: &WriteSet) -> Result<()> {
        let used = self.pager().allocated_pages() * self.pager().page_size() as u64;
        let limit = self.config.cache_size as u64;
        if used + writes.bytes() as u64 <= limit || writes.only_deletes() {
            return Ok(());
        }
        let message = format!(
            "{} is full: it uses {used} of {limit} bytes, and the commit needs {} more; delete \
             entries, or open it with a larger cache",
            self.name,
            writes.bytes(),
        );
        Err(Error::new(ErrorKind::Full, message))
    }
}
