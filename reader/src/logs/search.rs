//! Finding records by time, key and size. Each rises along the log, so bisection needs no index.

use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use tamarack_base::Result;
use tamarack_txn::internal::{LogKey, log_key};
use tamarack_txn::{Keys, Scan, Snapshot, View};

use super::Log;
use crate::Lsn;
use crate::remote::LogCall;

/// The records of a log that are kept and readable, at one moment.
pub(super) struct Kept<'a> {
    log: &'a Log,
    pub(super) snapshot: Snapshot,
    pub(super) lsns: RangeInclusive<u64>,
}

impl Log {
    /// Where to start reading to get the records that were committed at or after `time`: the first
    /// of them, or the number after the tail. Times are kept to the millisecond, and never fall.
    #[doc(alias = "findTime")]
    pub fn find_time(&self, time: SystemTime) -> Result<Lsn> {
        let time = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        if let Some(found) = self.ask(LogCall::FindTime(time)) {
            return found;
        }
        let (kept, time) = (Kept::now(self)?, millis(time));
        kept.first_that(|key| key.time >= time).map(Lsn::from)
    }

    /// Where to start reading to get the records whose [key](crate::NewRecord::key) is at least
    /// `key`: the first of them, or the number after the tail.
    ///
    /// It takes some 30 lookups if every record has a key. Those without are passed one by one.
    #[doc(alias = "findKey")]
    pub fn find_key(&self, key: impl AsRef<[u8]>) -> Result<Lsn> {
        if let Some(found) = self.ask(LogCall::FindKey(serde_bytes::Bytes::new(key.as_ref()))) {
            return found;
        }
        let kept = Kept::now(self)?;
        let found = kept.bisect(|lsns| {
            for entry in self.entries(&kept.snapshot, &lsns) {
                let entry = entry?;
                let lsn = log_key(self.index(), entry.key())?.lsn;
                if let Some(theirs) = self.decode(lsn, entry.value())?.and_then(|record| record.key)
                {
                    return Ok(Some((lsn, theirs >= key.as_ref())));
                }
            }
            Ok(None)
        });
        found.map(Lsn::from)
    }

    pub(super) fn entries(&self, snapshot: &Snapshot, lsns: &RangeInclusive<u64>) -> Scan<'static> {
        self.index().range(snapshot, key_range(lsns))
    }

    pub(super) fn keys(&self, snapshot: &Snapshot, lsns: &RangeInclusive<u64>) -> Keys<'static> {
        self.index().keys(snapshot, key_range(lsns))
    }

    pub(super) fn first_key(
        &self,
        snapshot: &Snapshot,
        lsns: &RangeInclusive<u64>,
    ) -> Result<Option<LogKey>> {
        self.keys(snapshot, lsns).next().map(|key| log_key(self.index(), &key?)).transpose()
    }
}

impl<'a> Kept<'a> {
    pub(super) fn now(log: &'a Log) -> Result<Self> {
        // In this order, so that the snapshot has all that is readable.
        let last = log.last_readable()?;
        let snapshot = log.database().begin_read();
        let first = log.trim_point(&snapshot)?.saturating_add(1);
        Ok(Self { log, snapshot, lsns: first..=last })
    }

    /// The first record that passes a test which all later ones pass too, or the number after them all.
    pub(super) fn first_that(&self, passes: impl Fn(LogKey) -> bool) -> Result<u64> {
        self.bisect(|lsns| {
            Ok(self.log.first_key(&self.snapshot, &lsns)?.map(|key| (key.lsn, passes(key))))
        })
    }

    /// The last record before `lsn`.
    pub(super) fn before(&self, lsn: u64) -> Result<Option<u64>> {
        let last = self
            .log
            .keys(&self.snapshot, &(*self.lsns.start()..=lsn.saturating_sub(1)))
            .next_back();
        last.map(|key| Ok(log_key(self.log.index(), &key?)?.lsn)).transpose()
    }

    /// `probe` gives the first record in a range that can be tested, and whether it passes.
    fn bisect(
        &self,
        probe: impl Fn(RangeInclusive<u64>) -> Result<Option<(u64, bool)>>,
    ) -> Result<u64> {
        let (mut low, mut high) = self.lsns.clone().into_inner();
        let mut found = low.max(high + 1);
        while low <= high {
            let middle = low.midpoint(high);
            match probe(middle..=high)? {
                Some((lsn, false)) => low = lsn + 1,
                Some((lsn, true)) => (found, high) = (lsn, middle - 1),
                None => high = middle - 1,
            }
        }
        Ok(found)
    }
}

/// A key begins with its LSN.
fn key_range(lsns: &RangeInclusive<u64>) -> std::ops::Range<[u8; 8]> {
    let end = lsns.end().saturating_add(1);
    lsns.start().min(&end).to_be_bytes()..end.to_be_bytes()
}

pub(super) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
