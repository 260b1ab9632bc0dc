//! Committing appends to users' logs, and the epochs of their sequence numbers.
//!
//! The catalog holds the last epoch. An opening raises it before its first append, by a commit that
//! is logged earlier, so no append outlives a crash without its epoch.

use std::sync::Arc;

use smallvec::SmallVec;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::Key;
use tamarack_log::Position;

use super::sequencer::OFFSET_BITS;
use super::{Engine, IndexState, LogKey, Mandate, Member, Period, Sequencer, number_in};
use crate::Durability;
use crate::catalog::{CATALOG, EPOCH_KEY};
use crate::write_set::{Outcome, Tally, WriteSet};

const LAST_EPOCH: u64 = u32::MAX as u64 - 1;

#[derive(Clone, Copy)]
pub(super) struct Epochs {
    /// No more records will come in this one or before it.
    closed: u64,
    last: u64,
    /// Whether a log may begin to use the last.
    is_open: bool,
}

/// A commit's appends to one log.
struct Appending {
    /// Of the log, among the indexes of the write set.
    position: usize,
    sequencer: Arc<Sequencer>,
    tally: Tally,
    outcome: Outcome,
}

impl Engine {
    fn epochs<'a>(&self, known: &'a mut Option<Epochs>) -> Result<&'a mut Epochs> {
        if let Some(epochs) = known {
            return Ok(epochs);
        }
        let last = self.stored_epoch()?;
        Ok(known.insert(Epochs { closed: last, last, is_open: false }))
    }

    pub(super) fn stored_epoch(&self) -> Result<u64> {
        let stored = self.find_locked(&*self.index(CATALOG)?, EPOCH_KEY.into())?;
        stored.map_or(Ok(0), |it| number_in(self.pager(), &it.read(&self.forest)?))
    }

    /// For a new leader: every log goes on from its last record, in a new epoch.
    pub(super) fn forget_epochs(&self) -> Result<()> {
        *self.epochs.lock() = None;
        self.between_commits(|| {
            self.open_indexes().0.iter().try_for_each(|index| self.follow_log(index))
        })
    }

    /// If `index` is in use as a log, has that end where its tree does. No commit may be applied meanwhile.
    pub(super) fn follow_log(&self, index: &IndexState) -> Result<()> {
        let Some(sequencer) = index.sequencer.get() else { return Ok(()) };
        let mut cursor = index.tree.cursor();
        cursor.seek_before(&LogKey::provisional(0).encode())?;
        let last = cursor.key().and_then(LogKey::decode).zip(cursor.stored()?);
        sequencer.restart(last.map(|(key, value)| key.after(1, value.size())));
        Ok(())
    }

    /// Runs `work` while a member applies no commit.
    pub(crate) fn between_commits<T>(&self, work: impl FnOnce() -> T) -> T {
        let _between_commits = self.member().map(Member::between_commits);
        work()
    }

    /// No log will ever have a new record at or below this.
    pub(crate) fn last_closed_lsn(&self) -> Result<u64> {
        let closed = match self.member() {
            Some(member) => member.closed_epoch(),
            None => self.epochs(&mut self.epochs.lock())?.closed,
        };
        Ok(((closed.min(LAST_EPOCH) + 1) << OFFSET_BITS) - 1)
    }

    fn begin_epoch_above(
        &self,
        spent: u64,
        log: &Sequencer,
        period: Option<&Period>,
    ) -> Result<()> {
        let mut known = self.epochs.lock();
        self.check_leading(period)?;
        let epochs = self.epochs(&mut known)?;
        if !epochs.is_open || epochs.last <= spent {
            let epoch = epochs.last.max(spent).saturating_add(1);
            if epoch > LAST_EPOCH {
                let message = format!("the logs of {} have used up all their epochs", self.name);
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
            self.store_epoch(epoch, period)?;
            (epochs.last, epochs.is_open) = (epoch, true);
        }
        // Before the epochs are unlocked, or a later leadership could be given this one.
        log.lock().begin_epoch(epochs.last);
        Ok(())
    }

    fn store_epoch(&self, epoch: u64, period: Option<&Period>) -> Result<()> {
        let mut writes = WriteSet::default();
        writes.write(&self.index(CATALOG)?, Key::from(EPOCH_KEY), Some(&epoch.to_be_bytes()))?;
        self.commit(writes, Mandate { durability: Durability::NoFlush, period })
    }

    /// Has logs that are new from now on start in a later epoch than any record so far.
    pub(crate) fn end_epoch(&self) {
        self.epochs.lock().iter_mut().for_each(|epochs| epochs.is_open = false);
    }

    /// Leaves out `count` epochs, and all below `floor`.
    pub(super) fn skip_epochs(&self, count: u64, floor: u64) -> Result<()> {
        let last = self.epochs(&mut self.epochs.lock())?.last;
        self.store_epoch(last.saturating_add(count).max(floor), None)
    }

    /// As [`commit`](Self::commit). Nothing can be claimed twice, so the appends need no locks.
    #[cold]
    pub(crate) fn commit_with_appends(
        &self,
        mut writes: WriteSet,
        mandate: Mandate<'_>,
        sequencer_of: impl Fn(&Arc<IndexState>) -> Result<Arc<Sequencer>>,
    ) -> Result<()> {
        self.check_committable(&writes)?;
        let mut logs: SmallVec<[Appending; 1]> = SmallVec::new();
        for (position, of_log) in writes.indexes().iter().enumerate() {
            let Some(appends) = &of_log.appends else { continue };
            let (tally, outcome) = (writes.tally(of_log)?, Arc::clone(&appends.outcome));
            if tally.count >= u64::from(u32::MAX) {
                let message =
                    format!("{} appends to one log are too many for a transaction", tally.count);
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
            if tally.count > 0 {
                logs.push(Appending {
                    position,
                    sequencer: sequencer_of(&of_log.index)?,
                    tally,
                    outcome,
                });
            }
        }
        let turn = mandate.period.map(Period::turn_to_append);
        self.check_leading(mandate.period)?;
        let firsts = self.claim(&logs, mandate.period)?;
        logs.iter()
            .zip(&firsts)
            .for_each(|(log, &first)| writes.place_appends(log.position, first));
        let committed = self.commit_holding(writes, mandate, turn);
        for (Appending { sequencer, tally, outcome, .. }, first) in logs.into_iter().zip(firsts) {
            match &committed {
                Ok(()) => {
                    sequencer.note_committed(first.after(tally.count, tally.bytes));
                    outcome.get_or_init(|| (tally.numbers, first.lsn));
                }
                // The records may be there after a reopening, so nobody may read past them.
                Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {}
                Err(_) => sequencer.abandon(first),
            }
        }
        committed
    }

    /// All at once, so that any two commits have the same order in every log.
    fn claim(&self, logs: &[Appending], period: Option<&Period>) -> Result<SmallVec<[LogKey; 1]>> {
        let now = self.config.clock.since_1970().as_millis() as u64;
        loop {
            let mut states: SmallVec<[_; 1]> =
                logs.iter().map(|log| (log.sequencer.lock(), log)).collect();
            let spent = states
                .iter()
                .find_map(|(state, log)| Some((state.spent_epoch(log.tally.count)?, *log)));
            let Some((spent, log)) = spent else {
                return Ok(states
                    .iter_mut()
                    .map(|(state, log)| state.claim(log.tally.count, log.tally.bytes, now))
                    .collect());
            };
            drop(states);
            // Whatever has become of the new epoch, the commit that wanted it has not been made.
            self.begin_epoch_above(spent, &log.sequencer, period).map_err(|error| {
                match self.member() {
                    Some(member) if error.kind() == ErrorKind::OutcomeUnknown => {
                        self.not_leader(member)
                    }
                    _ => error,
                }
            })?;
        }
    }

    /// Lets readers have the appends among `writes`, which are in the trees.
    #[inline]
    pub(super) fn release_appends(&self, writes: &WriteSet, logged_through: Position) {
        for of_log in writes.indexes() {
            if let Some(first) = of_log.appends.as_ref().and_then(|appends| appends.first) {
                of_log.index.sequencer.get().inspect(|it| it.note_applied(first, logged_through));
            }
        }
    }

    pub(crate) fn sync_to(&self, position: Position) -> Result<()> {
        let synced = self.log().map_or(Ok(()), |log| log.sync_to(position));
        synced.map_err(|error| self.check_open().err().unwrap_or(error))
    }

    /// Fails if a reader who waits for more might wait for ever.
    pub(crate) fn check_may_grow(&self) -> Result<()> {
        self.check_open()?;
        self.check_in_touch()?;
        self.check_writable()?;
        self.apply_stalled().map_err(|cause| {
            let kind = if cause.kind() == ErrorKind::Corrupt {
                cause.kind()
            } else {
                ErrorKind::Unavailable
            };
            cause.escalate(kind, "a commit is not yet in the file")
        })
    }

    /// Has them find out, if this failure has left the database unable to commit.
    #[cold]
    pub(crate) fn tell_readers_of_failure(&self) {
        if self.check_writable().is_err() {
            self.wake_readers();
        }
    }

    /// Has every reader who waits look again.
    pub(super) fn wake_readers(&self) {
        self.timeline.feed_wakers.wake();
        self.open_indexes()
            .0
            .iter()
            .filter_map(|index| index.sequencer.get())
            .for_each(|it| it.wakers.wake());
    }
}
