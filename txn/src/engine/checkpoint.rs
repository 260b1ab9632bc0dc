//! Checkpoints, in steps that writers run beside.
//!
//! The cut falls between single tree operations, so it may fall inside commits. Those are listed
//! in the log, which is synced through the cut before the header is written, and recovery replays
//! them along with everything after the cut.

use std::sync::{Weak, mpsc};
use std::time::Duration;
use std::{panic, thread};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, Position};

use super::logging::RedoLog;
use super::note::Note;
use super::record::{CHUNK_LEN, Record};
use super::{Engine, Member};
use crate::sync::atomic::Ordering::SeqCst;

/// The least and the most that a cut waits for the commit lock, whose holder may be this thread.
const PATIENCE: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(10));

/// A step writes up to 1 MiB.
const STEPS_PER_SYNC: u32 = 8;

pub(super) struct Checkpointer {
    /// The note of the last durable checkpoint, and when that was cut or opened.
    pub(super) durable: (Note, Duration),
    /// The same for one that has been cut. After a failed write it stays, to be taken up again.
    pub(super) pending: Option<(Note, Duration)>,
    /// The pages in use at the last cut of this opening.
    pages_at_cut: Option<u64>,
    /// Where backups need the log from.
    pub(super) log_needed: Vec<Weak<Position>>,
}

impl Checkpointer {
    pub(super) fn new(note: Note, now: Duration) -> Self {
        Self { durable: (note, now), pending: None, pages_at_cut: None, log_needed: Vec::new() }
    }
}

impl Engine {
    /// Makes every commit so far durable in the data file.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.check_open()?;
        if !self.is_durable() {
            return Ok(());
        }
        // A commit that is stuck stays in the log, and must not keep the others from the file.
        let applied = self.apply_unapplied();
        let mut checkpointer = self.checkpointer.lock();
        self.check_open()?;
        applied.and(self.run_checkpoint(&mut checkpointer, true))
    }

    pub(super) fn checkpoint_if_changed(&self) -> Result<()> {
        let mut checkpointer = self.checkpointer.lock();
        self.check_open()?;
        match self.has_changed(&checkpointer) {
            true => self.run_checkpoint(&mut checkpointer, true),
            false => Ok(()),
        }
    }

    /// Makes one so that its old places and log are freed. Returns false if that cannot be done.
    pub(super) fn checkpoint_for_room(&self) -> bool {
        let mut checkpointer = self.checkpointer.lock();
        let is_possible = !self.background.is_suspended() && !self.is_closed();
        is_possible
            && (!self.has_changed(&checkpointer)
                || self.run_checkpoint(&mut checkpointer, true).is_ok())
    }

    /// Takes one step of a checkpoint, starting one if need be. Returns whether more are left.
    pub(crate) fn checkpoint_step(&self) -> Result<bool> {
        let mut checkpointer = self.checkpointer.lock();
        self.check_open()?;
        if checkpointer.pending.is_none() {
            return self.cut(&mut checkpointer, true).map(|()| true);
        }
        if self.pager().advance_checkpoint()? {
            return Ok(true);
        }
        self.finish_checkpoint(&mut checkpointer).map(|()| false)
    }

    /// Without `keep_log` no commit may be under way.
    pub(super) fn run_checkpoint(
        &self,
        checkpointer: &mut Checkpointer,
        keep_log: bool,
    ) -> Result<()> {
        self.finish_checkpoint(checkpointer)?;
        self.cut(checkpointer, keep_log)?;
        self.finish_checkpoint(checkpointer)
    }

    /// Whether the last checkpoint lacks any commit, or another would free pages or much log.
    pub(super) fn has_changed(&self, checkpointer: &Checkpointer) -> bool {
        let (note, _) = &checkpointer.durable;
        self.timeline.last().0 != note.last_sequence
            || note.has_unfinished()
            || note.roots == 0
            || checkpointer.pages_at_cut.is_some_and(|it| it != self.pager().allocated_pages())
            || self.log_to_replay(checkpointer) >= CHUNK_LEN as u64
    }

    /// The bytes of log that recovery would read.
    pub(super) fn log_to_replay(&self, checkpointer: &Checkpointer) -> u64 {
        let from = checkpointer.durable.0.replay_from;
        let end = self.log().map(Log::end).or_else(|| self.member().map(Member::visible));
        end.map_or(0, |end| end.get().saturating_sub(from.get()))
    }

    /// Waits until nobody holds the commit lock, and keeps it so while the result lives.
    pub(super) fn exclude_holders(&self) -> Result<impl Sized> {
        let patience = self.config.lock_timeout.clamp(PATIENCE.0, PATIENCE.1);
        self.commit_lock.try_write_for(patience).ok_or_else(|| {
            let message = format!(
                "a checkpoint waited {patience:?} for the commit lock; hold it only briefly, and \
                 not while you checkpoint"
            );
            Error::new(ErrorKind::LockTimeout, message)
        })
    }

    fn cut(&self, checkpointer: &mut Checkpointer, keep_log: bool) -> Result<()> {
        self.check_writable()?;
        let mut note = Note {
            has_log: keep_log && self.is_durable(),
            roots: self.roots.root(),
            ..checkpointer.durable.0
        };
        let may_have_holders = !self.is_shutting_down.load(SeqCst);
        let _no_holders = may_have_holders.then(|| self.exclude_holders()).transpose()?;
        let applied = self.member().map(Member::between_commits);
        self.pager().begin_checkpoint(|| {
            checkpointer.pages_at_cut = Some(self.pager().allocated_pages());
            let state = self.timeline.cut_state();
            if state.is_torn || applied.as_ref().is_some_and(|it| it.stalled.is_some()) {
                let message = "no checkpoint can be made while a commit is not yet in the file";
                return Err(Error::new(ErrorKind::Io, message));
            }
            note.last_sequence = state.last;
            if let Some(redo @ RedoLog { log, .. }) = self.redo() {
                let oldest = state.unfinished.iter().copied().min();
                let record = match oldest {
                    Some(_) => self
                        .append(redo, &Record::Cut(state.unfinished))
                        .inspect(|record| self.timeline.settle(record.clone()))?,
                    None => log.end()..log.end(),
                };
                (note.cut, note.synced_through) = (record.start, record.end);
                note.replay_from = oldest.unwrap_or(note.cut);
            }
            if let Some((member, applied)) = self.member().zip(applied.as_ref()) {
                note.closed_epoch = member.closed_epoch();
                (note.replay_from, note.cut, note.synced_through) =
                    (applied.needs_from, applied.through, applied.through);
            }
            Ok(note.encode())
        })?;
        drop(applied);
        checkpointer.pending = Some((note, self.config.clock.now()));
        tracing::debug!(database = self.name, "began a checkpoint");
        self.background.note_cut(note.cut);
        Ok(())
    }

    /// Writes the pending checkpoint's pages. If they are many, another thread keeps the disk busy.
    fn write_while_syncing(&self, sync_log: &(impl Fn() -> Result<()> + Sync)) -> Result<()> {
        let write_some = || -> Result<bool> {
            (0..STEPS_PER_SYNC)
                .try_fold(true, |more, _| Ok(more && self.pager().advance_checkpoint()?))
        };
        if !write_some()? {
            return Ok(());
        }
        thread::scope(|scope| {
            let (written, unsynced) = mpsc::sync_channel::<()>(1);
            let sync = move || {
                sync_log()?;
                unsynced.iter().try_for_each(|()| self.pager().sync_written())
            };
            let syncer =
                thread::Builder::new().name("tamarack-sync".into()).spawn_scoped(scope, sync);
            while write_some()? {
                _ = written.try_send(());
            }
            drop(written);
            // Without the thread, it is all synced at the end.
            syncer
                .map_or(Ok(()), |it| it.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        })
    }

    pub(super) fn finish_checkpoint(&self, checkpointer: &mut Checkpointer) -> Result<()> {
        let Some((note, cut_at)) = checkpointer.pending else { return Ok(()) };
        self.check_writable()?;
        let sync_log = || self.log().map_or(Ok(()), |log| log.sync_to(note.synced_through));
        if self.applier.has_a_core() {
            self.write_while_syncing(&sync_log)?;
        }
        sync_log()?;
        self.pager().finish_checkpoint()?;
        (checkpointer.durable, checkpointer.pending) = ((note, cut_at), None);

        let duration = self.config.clock.now().saturating_sub(cut_at);
        tracing::debug!(database = self.name, ?duration, "made a checkpoint");
        let mut history = self.background.history.lock();
        (history.checkpoints, history.checkpoint_duration) = (history.checkpoints + 1, duration);
        history.last_checkpoint_at = cut_at;
        drop(history);
        self.trim_log(checkpointer, self.config.history_budget())
    }
}
