//! Committing a write set whose keys the caller has locked: log, wait, publish, apply.

use std::sync::Arc;

use tamarack_base::{ErrorKind, Result};
use tamarack_log::{Log, Position};

use super::logging::RedoLog;
use super::record::{CHUNK_LEN, Record};
use super::timeline::{Logged, Redo};
use super::turnstile::Barging;
use super::{Disk, Engine, Period};
use crate::Durability;
use crate::catalog::UNDELIVERED;
use crate::index_id::{IndexId, is_temporary};
use crate::write_set::{IndexWrites, WriteSet};

type Turn<'a> = Option<parking_lot::MutexGuard<'a, ()>>;

/// How durable a commit is to be, and in a group the leadership that it must be made in.
#[derive(Clone, Copy)]
pub(crate) struct Mandate<'a> {
    pub(crate) durability: Durability,
    pub(crate) period: Option<&'a Period>,
}

impl Engine {
    #[inline]
    pub(crate) fn commit(&self, writes: WriteSet, mandate: Mandate<'_>) -> Result<()> {
        self.commit_holding(writes, mandate, None)
    }

    /// In a group, `turn` is held until the commit has its place in the log.
    pub(super) fn commit_holding(
        &self,
        writes: WriteSet,
        mandate: Mandate<'_>,
        turn: Turn<'_>,
    ) -> Result<()> {
        if writes.is_empty() {
            // What it has read stands only if its locks did.
            return match self.member().zip(mandate.period) {
                Some((member, period)) if !period.is_active() => Err(self.not_leader(member)),
                _ => self.check_open(),
            };
        }
        let clears = writes.indexes().iter().any(IndexWrites::clears);
        let pass = self.turnstile.pass(&writes)?;
        self.commit_in_turn(writes, mandate, turn)
            .inspect_err(|_| self.tell_readers_of_failure())?;
        drop(pass);
        if clears {
            self.reclaim_soon();
        }
        Ok(())
    }

    /// Commits a write to the key that `_turn` is for, which another transaction has locked.
    pub(crate) fn commit_barging(
        &self,
        _turn: &Barging<'_>,
        writes: WriteSet,
        mandate: Mandate<'_>,
    ) -> Result<()> {
        self.commit_in_turn(writes, mandate, None)
    }

    #[inline]
    pub(crate) fn check_committable(&self, writes: &WriteSet) -> Result<()> {
        self.check_open()?;
        self.check_writable()?;
        self.complete_deferred_before(writes);
        self.apply_stalled().map_err(|cause| {
            cause.context("the commit was refused, because an earlier one is not yet in the file")
        })?;
        let mut indexes = writes.indexes().iter().map(|writes| &writes.index);
        indexes.try_for_each(|index| {
            self.check_may_write(index.id).and_then(|()| index.check_exists())
        })
    }

    #[inline]
    fn commit_in_turn(
        &self,
        mut writes: WriteSet,
        Mandate { durability, period }: Mandate<'_>,
        turn: Turn<'_>,
    ) -> Result<()> {
        self.check_committable(&writes)?;
        let is_own =
            |id: IndexId| is_temporary(id) || (id == UNDELIVERED && self.member().is_some());
        match &self.disk {
            None => {
                self.check_memory(writes.bytes(), writes.only_deletes())?;
                self.apply_or_stall(self.timeline.publish(writes, Redo::Needless));
            }
            Some(disk) if writes.indexes().iter().all(|writes| is_own(writes.index.id)) => {
                self.check_headroom_unlogged(disk, &writes)?;
                self.apply_or_stall(self.timeline.publish(writes, Redo::Needless));
            }
            Some(disk @ Disk { redo: Some(redo), .. })
                if durability == Durability::NoRedo
                    && self.bytes_to_log(&writes) <= CHUNK_LEN as u64
                    && !writes.needs_log() =>
            {
                self.check_headroom_unlogged(disk, &writes)?;
                // No replay could complete it, so a checkpoint must take all of it or none.
                let between_cuts = self.pager().operation();
                let commit = self
                    .timeline
                    .publish_unlogged(writes, || self.append(redo, &Record::Unlogged))?;
                self.apply_or_stall(Arc::clone(&commit));
                drop((between_cuts, commit));
            }
            Some(disk) if let Some(member) = self.member() => {
                let period =
                    period.filter(|it| it.is_open()).ok_or_else(|| self.not_leader(member))?;
                self.check_headroom_unlogged(disk, &writes)?;
                self.commit_to_group(member, period, writes, turn)?;
            }
            Some(Disk { redo: None, .. }) => return Err(self.read_only_error()),
            Some(disk @ Disk { redo: Some(redo), .. }) => {
                writes.prefetch_if_single();
                self.check_headroom(disk, &writes)?;
                let may_defer = self.is_worth_deferring(&writes);
                if may_defer {
                    writes.pack();
                }
                let records = self.log_writes(redo, &writes)?;
                self.await_durability(&redo.log, records.end, durability)?;
                let commit = self.timeline.publish(writes, Redo::Logged(records));
                if may_defer {
                    self.defer_or_apply(commit)
                } else {
                    self.apply_or_stall(commit)
                }
                self.background.note_log_end(records.end);
            }
        }
        Ok(())
    }

    /// After an error the last record is not in the log, so the commit never takes effect.
    fn log_writes(&self, redo: &RedoLog, writes: &WriteSet) -> Result<Logged> {
        let mut logged: Option<Logged> = None;
        let outcome = self.encode_writes(writes, |stream, is_last| {
            // A cut sees the record and the note that its commit is unfinished, or neither.
            let _between_cuts = self.pager().operation();
            let continues = logged.map(|records| records.first);
            let record = self.append(redo, &Record::Chunk { continues, is_last, stream })?;
            if continues.is_none() {
                self.timeline.begin_logging(record.start);
            }
            logged = Some(Logged {
                first: continues.unwrap_or(record.start),
                last: record.start,
                end: record.end,
            });
            if !is_last {
                self.timeline.settle(record);
            }
            Ok(())
        });
        if let (Err(_), Some(records)) = (&outcome, &logged) {
            self.timeline.abandon_logging(records.first);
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
            self.wake_readers();
            let advice = "the commit may or may not have taken effect; reopen the database to see";
            cause.escalate(ErrorKind::OutcomeUnknown, advice)
        })
    }
}
