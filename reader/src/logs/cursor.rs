//! A reader's place in a log. It holds no snapshot and no page between fetches.

use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use tamarack_base::{ErrorKind, Result};
use tamarack_txn::ReaderStats;
use tamarack_txn::internal::{LogKey, ReaderProbe, Waiter, log_key, show_reader, since_1970};

use super::{Log, NewRecord};
use crate::{Fetched, GapKind, LogCursor, Lsn, Request, SourceRecord};

pub(super) struct Cursor {
    asked: Arc<Asked>,
    waiter: Waiter,
    next: u64,
}

struct Asked {
    log: Log,
    request: Request,
}

impl Cursor {
    pub(super) fn new(log: &Log, request: &Request) -> Self {
        let asked = Arc::new(Asked { log: log.clone(), request: request.clone() });
        show_reader(log.database(), Arc::downgrade(&asked) as _);
        Self { asked, waiter: log.records().waiter(), next: request.from.get() }
    }

    fn fetch_stored(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()> {
        let Self { asked, waiter, next } = self;
        let (log, request, until) = (&asked.log, &asked.request, asked.request.until.get());
        let Some(readable) = waiter.readable(*next, waker)? else {
            // A replica may have got more records, and closed their epoch, since it was asked.
            if until <= log.records().last_closed_lsn()? && log.records().readable(*next)? < *next {
                pass(out, next, until, GapKind::Bridge);
            }
            return Ok(());
        };
        let (last, snapshot) = (readable.min(until), log.database().begin_read());
        let trim_point = log.trim_point(&snapshot)?.min(last);
        if !request.wants_trimmed {
            pass(out, next, trim_point, GapKind::Trim);
        }
        let pass_unused = |out: &mut Fetched, next: &mut u64, through: u64, epoch_after: u32| {
            pass(out, next, trim_point.min(through), GapKind::Trim);
            pass(out, next, through.min(Lsn::new(epoch_after, 0).get()), GapKind::Bridge);
            pass(out, next, through, GapKind::Hole);
        };
        for entry in log.entries(&snapshot, &(*next..=readable)) {
            let entry = entry?;
            let key = log_key(log.index(), entry.key())?;
            if key.lsn > *next {
                pass_unused(out, next, last.min(key.lsn - 1), Lsn::from(key.lsn).epoch());
            }
            if key.lsn > last {
                break;
            }
            if let Some(record) = log.decode(key.lsn, entry.value())? {
                out.push_record(to_source(key, &record, request.wants_payloads));
                *next = key.lsn + 1;
            }
            if out.is_full() {
                return Ok(());
            }
        }
        pass(out, next, trim_point, GapKind::Trim);
        // The last readable number is a record's, so it can only be absent if the log is going.
        if *next <= last {
            log.tail().and(Err(log.damaged(format_args!("record {} is missing", Lsn::from(last)))))
        } else {
            Ok(())
        }
    }
}

impl LogCursor for Cursor {
    fn fetch(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()> {
        match self.fetch_stored(out, waker) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.asked.log.is_deleted() => {
                pass(out, &mut self.next, self.asked.request.until.get(), GapKind::Removed);
                Ok(())
            }
            outcome => outcome,
        }
    }
}

/// Makes a gap of the numbers from `next` to `through`, if there are any.
fn pass(out: &mut Fetched, next: &mut u64, through: u64, kind: GapKind) {
    if *next <= through {
        out.push_gap(kind, Lsn::from(*next)..=Lsn::from(through));
        *next = through.saturating_add(1);
    }
}

#[inline]
fn to_source(key: LogKey, record: &NewRecord<'_>, wants_payload: bool) -> SourceRecord {
    let payload = if wants_payload || record.is_batch { record.payload } else { &[] };
    SourceRecord {
        key: record.key.map(Bytes::copy_from_slice),
        filter_key: record.filter_key.map(Bytes::copy_from_slice),
        timestamp: SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(key.time)),
        byte_offset: Some(key.bytes_before),
        is_batch: record.is_batch,
        ..SourceRecord::new(key.lsn.into(), Bytes::copy_from_slice(payload))
    }
}

impl ReaderProbe for Asked {
    fn stats(&self) -> Result<ReaderStats> {
        let Self { log, request } = self;
        let (mut stats, end) = (request.monitor.stats(log.name()), log.records().end()?);
        let snapshot = log.database().begin_read();
        let first = stats.next_lsn.max(log.trim_point(&snapshot)?.saturating_add(1));
        stats.lag_time = Some(Duration::ZERO);
        if let Some(oldest) = log.first_key(&snapshot, &(first..=end.lsn - 1))? {
            stats.lag_bytes = end.bytes_before.saturating_sub(oldest.bytes_before);
            stats.lag_time =
                Some(since_1970(log.database()).saturating_sub(Duration::from_millis(oldest.time)));
        }
        Ok(stats)
    }
}
