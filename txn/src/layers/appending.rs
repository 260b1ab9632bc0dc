//! Indexes that are logs: their keys are [`LogKey`]s, which the commit hands out.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::Duration;

use tamarack_base::{Error, Result};

use crate::engine::{IndexState, LogKey, Mandate, Sequencer};
use crate::write_set::{Outcome, WriteSet};
use crate::{Database, Index, LockMode, Transaction};

/// An index that is appended to.
#[derive(Clone)]
pub struct Sequenced {
    index: Index,
    sequencer: Arc<Sequencer>,
}

/// Tells the LSN of an append after its commit.
#[derive(Clone, Debug)]
pub struct Appended(Told);

#[derive(Clone, Debug)]
enum Told {
    Locally(u64, Outcome),
    /// Its place among all the appends of a client's transaction.
    Remotely(usize, Arc<OnceLock<Vec<Option<u64>>>>),
}

/// One reader's place among those who wait for a log to grow.
#[derive(Debug)]
pub struct Waiter {
    log: Sequenced,
    id: u64,
}

impl Sequenced {
    /// Only its oldest keys may be deleted, and never its last.
    pub fn new(index: Index) -> Result<Self> {
        Ok(Self { sequencer: index.db().sequencer_of(index.state())?, index })
    }

    /// Keys from [`end`](Self::end) on mean nothing.
    pub fn index(&self) -> &Index {
        &self.index
    }

    /// The database that it is in.
    pub fn database(&self) -> &Database {
        self.index.db()
    }

    /// Adds a value, which gets its key when `txn` commits.
    pub fn append(&self, txn: &Transaction, value: &[u8]) -> Result<Appended> {
        let (engine, index) = (self.database().engine(), self.index.state());
        engine.check_may_write(index.id)?;
        // A key of its own: it waits for no other appender, and a deletion of the log waits for it.
        drop(txn.lock(
            &self.index,
            &LogKey::provisional(txn.id()).encode(),
            LockMode::Exclusive,
        )?);
        let writes = &mut txn.state().writes;
        engine.make_room(writes, Some(value.len()))?;
        writes
            .append(index, value)
            .map(|(number, outcome)| Appended(Told::Locally(number, outcome)))
    }

    /// Just past the last record that has been committed, with that one's time.
    pub fn end(&self) -> Result<LogKey> {
        self.check_exists().map(|()| self.sequencer.end())
    }

    /// The last record up to which all is in the index and durable. It syncs the redo log if that
    /// is what it takes to reach `wanted`.
    pub fn readable(&self, wanted: u64) -> Result<u64> {
        self.check_exists()?;
        self.sequencer.readable(wanted, |position| self.database().engine().sync_to(position))
    }

    /// No new record will ever be at or below this.
    pub fn last_closed_lsn(&self) -> Result<u64> {
        self.database().engine().last_closed_lsn()
    }

    /// A place to wait in.
    pub fn waiter(&self) -> Waiter {
        Waiter { log: self.clone(), id: self.database().engine().new_seed() }
    }

    fn check_exists(&self) -> Result<()> {
        self.database().engine().check_open()?;
        self.index.state().check_exists()
    }
}

impl Waiter {
    /// As [`Sequenced::readable`], but `None` if that is below `wanted`. Then `waker` hears of the
    /// next change.
    pub fn readable(&self, wanted: u64, waker: &Waker) -> Result<Option<u64>> {
        let look =
            || self.log.readable(wanted).map(|last| Some(last).filter(|&last| last >= wanted));
        if let Some(last) = look()? {
            return Ok(Some(last));
        }
        self.log.sequencer.wakers.register(self.id, waker);
        match look()? {
            None => self.log.database().engine().check_may_grow().map(|()| None),
            last => Ok(last),
        }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.log.sequencer.wakers.forget(self.id);
    }
}

impl Appended {
    pub(crate) fn remote(place: usize, receipts: Arc<OnceLock<Vec<Option<u64>>>>) -> Self {
        Self(Told::Remotely(place, receipts))
    }

    /// `None` until the commit has succeeded, and for good if the append was rolled back.
    pub fn lsn(&self) -> Option<u64> {
        let (number, (numbers, first)) = match &self.0 {
            Told::Locally(number, outcome) => (number, outcome.get()?),
            Told::Remotely(place, receipts) => return *receipts.get()?.get(*place)?,
        };
        let run = numbers.iter().position(|run| run.contains(number))?;
        let earlier: u64 = numbers[..run].iter().map(|run| run.end - run.start).sum();
        Some(first + earlier + number - numbers[run].start)
    }
}

impl fmt::Debug for Sequenced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sequenced").field(&self.index).finish()
    }
}

impl Database {
    /// Commits a user's writes, among which there may be appends.
    #[inline]
    pub(crate) fn commit_writes(&self, writes: WriteSet, mandate: Mandate<'_>) -> Result<()> {
        match writes.has_appends() {
            false => self.engine().commit(writes, mandate),
            true => self.engine().commit_with_appends(writes, mandate, |it| self.sequencer_of(it)),
        }
    }

    fn sequencer_of(&self, state: &Arc<IndexState>) -> Result<Arc<Sequencer>> {
        if let Some(sequencer) = state.sequencer.get() {
            return Ok(Arc::clone(sequencer));
        }
        // A prepared transaction comes back without the name, which the first handle sets for good.
        let index = self.index_by_id(state.id)?.ok_or_else(|| state.deleted())?;
        self.engine().between_commits(|| {
            let end = match index
                .range(None, ..LogKey::provisional(0).encode())
                .next_back()
                .transpose()?
            {
                Some(last) => log_key(&index, last.key())?.after(1, last.value().len() as u64),
                None => LogKey { lsn: 1, ..LogKey::default() },
            };
            // Nothing is appended before there is one, so the first to get here saw the true end.
            Ok(Arc::clone(state.sequencer.get_or_init(|| Arc::new(Sequencer::new(end)))))
        })
    }
}

/// Decodes a key of the log `index`.
#[inline]
pub fn log_key(index: &Index, key: &[u8]) -> Result<LogKey> {
    LogKey::decode(key).filter(|key| key.lsn < u64::MAX).ok_or_else(|| {
        Error::corrupt(
            format_args!("index {:?}", index.state().name()),
            "it has a key that is not a log's",
        )
    })
}

/// Has logs that are made from now on number their records above all that there have been.
pub fn end_epoch(db: &Database) {
    db.engine().end_epoch();
}

/// The time that an append would be stamped with.
pub fn since_1970(db: &Database) -> Duration {
    db.engine().config.clock.since_1970()
}
