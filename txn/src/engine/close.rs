//! The three ways that a database ends.

use crate::sync::atomic::Ordering::SeqCst;

use tamarack_base::Result;
use tamarack_log::Log;

use super::checkpoint::Checkpointer;
use super::{Disk, Engine, Member};

/// Dropping a database leaves at most this many bytes of log for the next opening to replay.
const LOG_LEFT_ON_DROP: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Syncs the log.
    Close,
    /// Also checkpoints, if that saves unlogged commits or a long replay.
    Drop,
    /// Checkpoints, and keeps of the log only the change feed's history.
    Shutdown,
}

impl Engine {
    /// Whatever fails, but for the wait for the commit lock, the files are let go, and the next opening recovers.
    pub(crate) fn close(&self, ending: Ending) -> Result<()> {
        let mut lock_file = self.lock_file.lock();
        if self.is_closed() {
            return if ending == Ending::Shutdown { Err(self.closed_error()) } else { Ok(()) };
        }
        // First, so that a time-out leaves the database open, with its unlogged commits.
        let no_holders =
            (ending == Ending::Shutdown).then(|| self.exclude_holders()).transpose()?;
        self.member().inspect(|member| member.stop(self));
        self.closed.store(true, SeqCst);
        self.is_shutting_down.store(no_holders.is_some(), SeqCst);
        drop(no_holders);
        self.locks.close(&self.closed_error());
        self.wake_readers();
        self.background.join();
        let left = self.member().map_or(Ok(()), Member::leave);
        self.turnstile.drain();
        self.applier.join();
        self.images.free_released();

        let outcome = match self.disk.as_ref().zip(self.log()) {
            Some((disk, log)) => {
                let applied = if ending == Ending::Close { Ok(()) } else { self.apply_unapplied() };
                self.close_files((disk, log), ending, applied)
            }
            None if self.member().is_some() => self.close_member_files(ending).and(left),
            None => self.history().map_or(Ok(()), |redo| redo.log.close()),
        };
        let closed = self.pager().close();
        *lock_file = None;
        tracing::debug!(database = self.name, "closed");
        outcome.and(closed)
    }

    pub(crate) fn close_with_cause(&self, cause: String) -> Result<()> {
        if !self.is_closed() {
            tracing::error!(database = self.name, cause, "closing after a failure");
            self.closing_cause.get_or_init(|| cause);
        }
        self.close(Ending::Close)
    }

    fn close_files(
        &self,
        (disk, log): (&Disk, &Log),
        ending: Ending,
        applied: Result<()>,
    ) -> Result<()> {
        let checkpointer = &mut self.checkpointer.lock();
        let saved = match ending {
            Ending::Shutdown => self.run_checkpoint(checkpointer, applied.is_err()),
            Ending::Drop if self.is_worth_a_checkpoint(checkpointer) => {
                self.run_checkpoint(checkpointer, true)
            }
            Ending::Drop | Ending::Close => self.check_writable(),
        };
        applied.and(saved).and(log.close())?;
        if self.config.cache_priming {
            self.save_primer(&disk.files);
        }
        if ending == Ending::Shutdown {
            if self.config.history_budget() == 0 {
                Log::destroy(&disk.files.log_config(checkpointer.durable.0.identity))?;
            }
            self.pager().trim_file()?;
        }
        Ok(())
    }

    /// The checkpoint lets the data file be read without the group.
    fn close_member_files(&self, ending: Ending) -> Result<()> {
        self.run_checkpoint(&mut self.checkpointer.lock(), false)?;
        self.disk
            .iter()
            .filter(|_| self.config.cache_priming)
            .for_each(|disk| self.save_primer(&disk.files));
        if ending == Ending::Shutdown { self.pager().trim_file() } else { Ok(()) }
    }

    /// Makes a checkpoint if the last one lacks a commit that was not logged.
    pub(crate) fn save_unlogged(&self) -> Result<()> {
        let saved = self.checkpointer.lock().durable.0.last_sequence;
        if self.timeline.last().1 > saved { self.checkpoint() } else { Ok(()) }
    }

    fn is_worth_a_checkpoint(&self, checkpointer: &Checkpointer) -> bool {
        let (_, last_unlogged) = self.timeline.last();
        last_unlogged > checkpointer.durable.0.last_sequence
            || self.log_to_replay(checkpointer) > LOG_LEFT_ON_DROP
    }
}
