//! The part of the redo log that is kept for the change feed alone.

use std::sync::Weak;

use tamarack_base::{ErrorKind, Result};
use tamarack_log::{Log, LogConfig, Position};

use super::Engine;
use super::checkpoint::Checkpointer;
use super::files::Files;
use super::logging::RedoLog;
use super::note::Note;
use super::recovery::is_survivable;

/// A restore leaves out the epochs and positions that the backup's source may have used since.
const SKIPPED_EPOCHS: u64 = 1 << 16;
const SKIPPED_POSITIONS: u64 = 1 << 40;
/// So may an earlier restore of the same backup. To pass those it goes on from the time since 2026,
/// at an epoch and this many positions a second. That lasts for over a century.
const POSITIONS_PER_SECOND: u64 = 1 << 30;
const START_OF_2026: u64 = 1_767_225_600;
/// A clock beyond this is wrong, and must not use up the epochs.
const MOST_SECONDS: u64 = 7 << 29;

impl Engine {
    /// Has readers who were further on before the restore get a gap, and miss nothing after it.
    pub(super) fn skip_numbers_after_restore(&self) -> Result<()> {
        let seconds = self.config.clock.since_1970().as_secs().saturating_sub(START_OF_2026);
        let seconds = if seconds <= MOST_SECONDS { seconds } else { 0 };
        self.skip_epochs(SKIPPED_EPOCHS, seconds)?;
        let end = self.timeline.settled().end().get().saturating_add(SKIPPED_POSITIONS);
        self.checkpointer.lock().durable.0.restored_to =
            Some(Position::new(end.max(seconds * POSITIONS_PER_SECOND)));
        Ok(())
    }

    /// The log that the feed reads, if there is one.
    pub(crate) fn history(&self) -> Option<&RedoLog> {
        self.disk.as_ref().and_then(|disk| disk.redo.as_ref().or(disk.history.as_ref()))
    }

    pub(crate) fn history_start(&self) -> Option<Position> {
        let of_group = self.member().map(|member| Position::new(member.group.committed().start));
        of_group.or_else(|| self.history().map(|redo| redo.log.start()))
    }

    /// Deletes what neither recovery nor a backup needs, but for `history` bytes of it.
    pub(super) fn trim_log(&self, checkpointer: &mut Checkpointer, history: u64) -> Result<()> {
        checkpointer.log_needed.retain(|position| position.strong_count() > 0);
        let needed =
            checkpointer.log_needed.iter().filter_map(Weak::upgrade).map(|position| *position);
        let kept_from =
            Position::new(checkpointer.durable.0.replay_from.get().saturating_sub(history));
        if let Some(member) = self.member().filter(|member| member.group.check().is_ok()) {
            return member.group.compact(kept_from.get().min(member.group.committed().end));
        }
        self.log().map_or(Ok(()), |log| log.trim_before(needed.fold(kept_from, Ord::min)))
    }

    /// On a full disk, writers matter more than readers who have fallen behind.
    pub(super) fn give_up_history(&self) -> Result<()> {
        self.trim_log(&mut self.checkpointer.lock(), 0)
    }
}

/// The log that a shutdown left, if it is there and ends where the data file says. The database is
/// whole without it, so damage only costs the history. A failure that may pass must not.
pub(super) fn reopen_after_shutdown(
    files: &Files,
    note: &Note,
    open: fn(LogConfig, Position, Position) -> Result<Log>,
) -> Result<Option<Log>> {
    let (config, end) = (files.log_config(note.identity), note.synced_through);
    if !Log::exists(&config)? {
        return Ok(None);
    }
    match open(config, end, end) {
        Ok(log) => Ok((log.end() == end).then_some(log)),
        Err(error) if is_survivable(&error) || error.kind() == ErrorKind::NotFound => {
            tracing::warn!(%error, "the history of the change feed is lost");
            Ok(None)
        }
        Err(error) => Err(error.context(
            "cannot open the history of the change feed; to do without it, delete the .redo files",
        )),
    }
}
