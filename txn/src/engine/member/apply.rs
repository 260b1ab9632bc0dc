//! The thread that applies the group's log.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;

use super::{Applied, Member, TICK};
use crate::Database;
use crate::catalog::{CATALOG, UNDELIVERED, named_by};
use crate::engine::logging::Records;
use crate::engine::record::Record;
use crate::engine::timeline::{Commit, Logged, Redo};
use crate::engine::{Decoder, Engine};
use crate::write_set::{IndexWrites, WriteSet};

/// After a failure, such as a full disk, it tries again this many ticks later.
const TICKS_BETWEEN_TRIES: u32 = 5;

pub(super) struct Applier<'a> {
    db: &'a Database,
    engine: &'a Engine,
    member: &'a Member,
    /// The first records of the commits whose last are yet to come.
    unfinished: Vec<Position>,
}

impl Member {
    pub(super) fn apply_log(&self, db: &Database) {
        let engine = db.engine();
        let ended = catch_unwind(AssertUnwindSafe(|| {
            while !self.is_stopping() && self.group.check().is_ok() {
                let outcome = match Applier::new(db, self).follow(None) {
                    Err(error) if error.kind() == ErrorKind::NotFound && self.lacks_log() => {
                        self.note_trouble(
                            engine,
                            &Error::new(
                                ErrorKind::Unavailable,
                                "it has fallen behind the log, and is fetching a backup",
                            ),
                        );
                        engine.catch_up_by_backup(self)
                    }
                    outcome => outcome,
                };
                if let Some(error) = outcome.err().filter(|_| !self.is_stopping()) {
                    self.note_trouble(engine, &error);
                    (0..TICKS_BETWEEN_TRIES)
                        .take_while(|_| !self.is_stopping())
                        .for_each(|_| thread::sleep(TICK));
                }
            }
        }));
        if ended.is_err() {
            let message =
                format!("applying the log of {} panicked, so it must be reopened", engine.name);
            self.note_trouble(
                engine,
                engine.failure.get_or_init(|| Error::new(ErrorKind::NeedsReopen, message)),
            );
        }
        self.end_period();
        self.give_up_proposals();
    }

    fn lacks_log(&self) -> bool {
        self.applied.lock().needs_from.get() < self.group.committed().start
    }

    fn note_trouble(&self, engine: &Engine, error: &Error) {
        if self
            .trouble
            .lock()
            .replace(error.clone())
            .is_none_or(|known| known.kind() != error.kind())
        {
            tracing::warn!(database = engine.name, %error, "cannot apply the log for now");
        }
        self.end_period();
        self.news.ring();
    }
}

impl<'a> Applier<'a> {
    pub(super) fn new(db: &'a Database, member: &'a Member) -> Self {
        Self { db, engine: db.engine(), member, unfinished: Vec::new() }
    }

    /// Goes on from where the trees are, to `until` or else until the member stops.
    pub(super) fn follow(&mut self, until: Option<Position>) -> Result<()> {
        let (engine, member) = (self.engine, self.member);
        self.finish_stalled()?;
        let Applied { needs_from, through, .. } = *member.applied.lock();
        // A backup may have brought the trees further than the log has come.
        while member.group.committed().end < needs_from.get() {
            if until.is_some() || member.is_stopping() {
                return Ok(());
            }
            member.group.sync_commit(needs_from.get(), TICK)?;
        }
        let (mut records, mut position) = (engine.records_at(needs_from)?, needs_from);
        while !member.is_stopping() && until.is_none_or(|until| position < until) {
            let Some((term, at, record)) =
                records.next_within(engine, if until.is_some() { Duration::ZERO } else { TICK })?
            else {
                *member.trouble.lock() = None;
                if until.is_some() {
                    break;
                }
                continue;
            };
            position = at.end;
            self.track(&record, at.start);
            if at.start >= through {
                self.take(term, at, &record)?;
                *member.trouble.lock() = None;
            }
        }
        Ok(())
    }

    fn finish_stalled(&self) -> Result<()> {
        let mut applied = self.member.applied.lock();
        if let Some(end) = applied.stalled {
            self.engine.apply_stalled().and_then(|()| self.engine.follow_all())?;
            (applied.through, applied.stalled) = (end, None);
            drop(applied);
            self.deliver_redo()?;
        }
        Ok(())
    }

    /// After a handler has failed, they are kept for the next opening.
    fn deliver_redo(&self) -> Result<()> {
        if self.engine.undelivered.get().is_none() { self.db.deliver_redo() } else { Ok(()) }
    }

    fn track(&mut self, record: &Record<'_>, at: Position) {
        match *record {
            Record::Chunk { continues: None, is_last: false, .. } => self.unfinished.push(at),
            Record::Chunk { continues: Some(first), is_last: true, .. }
            | Record::Abandoned(first) => {
                self.unfinished.retain(|&other| other != first);
            }
            Record::Leadership => self.unfinished.clear(),
            _ => {}
        }
    }

    fn take(&self, term: u64, at: Range<Position>, record: &Record<'_>) -> Result<()> {
        let (engine, member) = (self.engine, self.member);
        let proposal = member.proposal_at(term, at.start);
        let &Record::Chunk { continues, is_last: true, stream } = record else {
            if let Record::Leadership = record {
                member.end_period();
                member.closed_epoch.store(engine.stored_epoch()?, SeqCst);
                engine.wake_readers();
            }
            *member.applied.lock() = self.applied_through(at.end);
            engine.timeline.settle(at.clone());
            member.show(at.end);
            return Ok(());
        };
        let (own, first) =
            (proposal.as_ref().and_then(|it| it.take_writes()), continues.unwrap_or(at.start));
        // The numbers that it has claimed in logs are only in order while no other commit has come between.
        let is_foreseen = own.is_some() && member.is_leading();
        let writes = own.map_or_else(|| self.decode(first, at.start, stream), Ok)?;

        let mut applied = member.applied.lock();
        let commit = engine
            .timeline
            .publish(writes, Redo::Logged(Logged { first, last: at.start, end: at.end }));
        engine.apply_or_stall(Arc::clone(&commit));
        let outcome = engine
            .apply_stalled()
            .and_then(|()| if is_foreseen { Ok(()) } else { engine.follow(&commit) });
        *applied = if outcome.is_ok() {
            self.applied_through(at.end)
        } else {
            Applied { stalled: Some(at.end), ..*applied }
        };
        drop(applied);
        member.show(at.end);
        drop(proposal);
        engine.background.note_log_end(at.end);
        if commit.writes.indexes().iter().any(IndexWrites::clears) {
            engine.reclaim_soon();
        }
        if outcome.is_ok()
            && commit.writes.indexes().iter().any(|writes| writes.index.id == UNDELIVERED)
        {
            self.deliver_redo()?;
        }
        outcome
    }

    fn applied_through(&self, end: Position) -> Applied {
        Applied {
            needs_from: self.unfinished.first().copied().unwrap_or(end),
            through: end,
            stalled: None,
        }
    }

    fn decode(&self, first: Position, last: Position, tail: &[u8]) -> Result<WriteSet> {
        // It takes no locks, so no transaction here can rely on its own any longer.
        self.member.end_period();
        let (engine, mut writes) = (self.engine, WriteSet::default());
        let mut decoder = Decoder::of_group(engine, last);
        let mut feed = |chunk: &[u8]| {
            engine.spill_if_large(&mut writes)?;
            decoder.feed(chunk, &mut writes)
        };
        if first < last {
            Records::chunks(engine, first, last, feed)?
        } else {
            feed(tail)?
        }
        decoder.finish().map(|()| writes)
    }
}

impl Engine {
    /// For writes that have been committed elsewhere, and so cannot be refused.
    pub(super) fn spill_if_large(&self, writes: &mut WriteSet) -> Result<()> {
        if writes.memory() > self.config.transaction_budget() { writes.spill() } else { Ok(()) }
    }

    /// Brings what is kept in memory up to a commit that no transaction here has prepared it for.
    fn follow(&self, commit: &Commit) -> Result<()> {
        for writes in commit.writes.indexes() {
            self.follow_log(&writes.index)?;
            if writes.index.id == CATALOG {
                commit.writes.for_each_batch(writes, |batch| {
                    let mut ids = batch.iter().filter_map(|(key, _)| named_by(key));
                    ids.try_for_each(|id| {
                        self.find_or_make_index(id, false)?
                            .map_or(Ok(()), |index| self.follow_name(&index))
                    })
                })?;
            }
        }
        Ok(())
    }

    pub(super) fn follow_all(&self) -> Result<()> {
        self.open_indexes()
            .0
            .iter()
            .try_for_each(|index| self.follow_log(index).and_then(|()| self.follow_name(index)))
    }
}
