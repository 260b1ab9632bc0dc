//! What is stored about each log, besides its records.
//!
//! A log has two entries, each keyed by a letter and its name, with numbers of 8 big-endian bytes.
//! Users write one and upkeep the other, so that neither waits for the other's transactions.

use std::time::Duration;

use tamarack_base::Result;
use tamarack_txn::internal::atomically;
use tamarack_txn::{LockMode, ReadAccess, Snapshot, Transaction, View};

use super::Log;

pub(super) const NO_LIMIT: u64 = u64::MAX;

/// How much of a log is kept. By default all of it is.
///
/// The background thread applies it about once a second, as [`reclaim`](tamarack_txn::Database::reclaim) does at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Retention {
    /// A record is trimmed once those after it take this many bytes. So the newest always stays.
    pub max_bytes: Option<u64>,
    /// A record is trimmed once it is older than this, which is kept to the millisecond.
    pub max_age: Option<Duration>,
}

impl Retention {
    /// Sets the limit on size.
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: Some(bytes), ..self }
    }

    /// Sets the limit on age.
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }
}

/// One of the two entries.
pub(super) trait Entry: Copy + PartialEq {
    const LETTER: u8;
    const AT_FIRST: Self;

    fn from_numbers(numbers: &[u64]) -> Option<Self>;
    fn numbers(self) -> Vec<u64>;
}

/// What users have asked for.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Wishes {
    /// The last LSN that has been trimmed by hand.
    pub(super) trim_point: u64,
    pub(super) max_bytes: u64,
    pub(super) max_age_millis: u64,
}

/// How far upkeep has come.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Upkeep {
    /// The last LSN that it knows to be trimmed, by hand or by retention.
    pub(super) trim_point: u64,
    /// Up to here, nothing is left but for a tombstone.
    pub(super) reclaimed: u64,
}

impl Entry for Wishes {
    const LETTER: u8 = b't';
    const AT_FIRST: Self = Self { trim_point: 0, max_bytes: NO_LIMIT, max_age_millis: NO_LIMIT };

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let &[trim_point, max_bytes, max_age_millis] = numbers else { return None };
        Some(Self { trim_point, max_bytes, max_age_millis })
    }

    fn numbers(self) -> Vec<u64> {
        vec![self.trim_point, self.max_bytes, self.max_age_millis]
    }
}

impl Entry for Upkeep {
    const LETTER: u8 = b'u';
    const AT_FIRST: Self = Self { trim_point: 0, reclaimed: 0 };

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let &[trim_point, reclaimed] = numbers else { return None };
        Some(Self { trim_point, reclaimed })
    }

    fn numbers(self) -> Vec<u64> {
        vec![self.trim_point, self.reclaimed]
    }
}

/// `None` if it makes no sense.
pub(super) fn decode<E: Entry>(value: &[u8]) -> Option<E> {
    let (numbers, []) = value.as_chunks() else { return None };
    E::from_numbers(&numbers.iter().copied().map(u64::from_be_bytes).collect::<Vec<u64>>())
}

pub(super) fn key_of<E: Entry>(log: &str) -> Vec<u8> {
    [&[E::LETTER], log.as_bytes()].concat()
}

impl Log {
    /// The last LSN that has been trimmed.
    pub(super) fn trim_point(&self, snapshot: &Snapshot) -> Result<u64> {
        Ok(self.load::<Wishes>(snapshot)?.trim_point.max(self.load::<Upkeep>(snapshot)?.trim_point))
    }

    pub(super) fn load<'t, E: Entry>(&self, txn: impl ReadAccess<'t>) -> Result<E> {
        let Some(value) = self.settings().load(txn, key_of::<E>(self.name()))? else {
            return Ok(E::AT_FIRST);
        };
        decode(&value).ok_or_else(|| self.damaged("its trim point and retention make no sense"))
    }

    pub(super) fn change<E: Entry, T>(
        &self,
        txn: &Transaction,
        change: impl FnOnce(&mut E) -> Result<T>,
    ) -> Result<T> {
        atomically(self.database(), Some(txn), |txn| {
            let key = key_of::<E>(self.name());
            self.settings().lock(txn, &key, LockMode::Exclusive)?;
            // The entry may be that of a later log with the same name.
            self.tail()?;
            let before: E = self.load(txn)?;
            let mut after = before;
            let outcome = change(&mut after)?;
            if after != before {
                let value: Vec<u8> =
                    after.numbers().into_iter().flat_map(u64::to_be_bytes).collect();
                self.settings().store(txn, key, value)?;
            }
            Ok(outcome)
        })
    }

    pub(super) fn lock_settings(&self, txn: &Transaction) -> Result<()> {
        self.change(txn, |_: &mut Wishes| self.change(txn, |_: &mut Upkeep| Ok(())))
    }

    /// For a log that `txn` deletes.
    pub(super) fn leave_settings_to_successor(&self, txn: &Transaction) -> Result<()> {
        let tail = self.tail()?.get();
        self.settings().delete(txn, key_of::<Wishes>(self.name()))?;
        self.change(txn, |upkeep: &mut Upkeep| {
            let trim_point = upkeep.trim_point.max(tail);
            *upkeep = Upkeep { trim_point, reclaimed: trim_point };
            Ok(())
        })
    }
}
