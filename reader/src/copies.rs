//! Making one sequence of records and gaps, which covers a range exactly, from the copies of a log.
//!
//! A record from any copy is taken. So is a gap that is a fact about the log. A gap that may be
//! about one copy alone is *doubted*: it is delivered only as far as every copy has one.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use tamarack_base::{Error, ErrorKind, Result};

use crate::source::Item;
use crate::{Fetched, GapKind, LogCursor, LogSource, Lsn, Request};

/// The first and the longest pause before an unavailable copy is tried again.
const PAUSES: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(5));

/// Counts wake-ups, so that a cursor with nothing to give is left alone until the next.
struct Signal {
    wakes: AtomicU64,
    reader: Waker,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wakes.fetch_add(1, SeqCst);
        self.reader.wake_by_ref();
    }
}

/// What one copy has at the reader's place.
#[derive(Clone, Copy)]
enum Front {
    Record,
    /// With its last LSN.
    Gap(GapKind, Lsn),
    Waiting,
    Down,
}

#[derive(Default)]
struct LogCopy {
    cursor: Option<Box<dyn LogCursor>>,
    fetched: Fetched,
    /// The count of wake-ups at which it had nothing.
    empty_at: Option<u64>,
    /// When it is to be tried again, and the pause until then.
    retry: Option<(Instant, Duration)>,
    /// It comes after what was fetched before it.
    failure: Option<Error>,
}

/// What is asked of every copy.
struct Place {
    source: Box<dyn LogSource>,
    /// Its `from` moves on with the reader.
    request: Request,
    /// Of the record at that LSN.
    part: u32,
    signal: Arc<Signal>,
    waker: Waker,
}

pub(crate) struct Copies {
    place: Place,
    copies: Vec<LogCopy>,
    reads_all: bool,
    pub(crate) is_done: bool,
    /// False if the last look found nothing, and an unavailable copy may be why.
    pub(crate) is_healthy: bool,
}

impl Copies {
    pub(crate) fn open(
        source: Box<dyn LogSource>,
        request: Request,
        reads_all: bool,
        reader: Waker,
    ) -> Result<Self> {
        let mut copies: Vec<LogCopy> =
            (0..source.copies().max(1)).map(|_| LogCopy::default()).collect();
        let (signal, is_done) =
            (Arc::new(Signal { wakes: AtomicU64::new(0), reader }), request.from > request.until);
        let place = Place { source, request, part: 0, waker: Arc::clone(&signal).into(), signal };
        let opened = copies[0].open(&place, 0).map(drop);
        copies[0].note(opened);
        match copies[0].failure.take() {
            Some(error) => Err(error),
            None => Ok(Self { is_healthy: true, place, copies, reads_all, is_done }),
        }
    }

    /// `None` at the end, or if there is no more for now.
    pub(crate) fn next(&mut self) -> Result<Option<Item>> {
        let Request { from, until, wants_trimmed, .. } = self.place.request;
        let (mut record_in, mut certain, mut doubted) = (None, None, None::<(GapKind, Lsn)>);
        let (mut is_any_waiting, mut is_any_down, mut asked) = (false, false, 0);
        while !self.is_done && asked < self.copies.len() {
            match self.copies[asked].front(&self.place, asked)? {
                Front::Record => record_in = record_in.or(Some(asked)),
                Front::Gap(kind, hi)
                    if matches!(kind, GapKind::Unknown | GapKind::DataLoss)
                        || (kind == GapKind::Trim && wants_trimmed) =>
                {
                    let (earlier, lowest) = doubted.unwrap_or((kind, hi));
                    let tells_more = earlier == GapKind::Unknown || kind == GapKind::Trim;
                    doubted = Some((if tells_more { kind } else { earlier }, hi.min(lowest)));
                }
                Front::Gap(kind, hi) => certain = certain.or(Some((kind, hi))),
                Front::Waiting => is_any_waiting = true,
                Front::Down => is_any_down = true,
            }
            asked += 1;
            if !self.reads_all
                && (record_in.is_some()
                    || certain.is_some()
                    || (is_any_waiting && doubted.is_none()))
            {
                self.copies[asked..].fill_with(LogCopy::default);
                break;
            }
        }
        let unanimous = doubted.filter(|_| record_in.is_none() && !is_any_waiting && !is_any_down);
        let item = match certain.or(unanimous) {
            Some((kind, hi)) => Some(Item::Gap(kind, from..=hi.min(until))),
            None => record_in.and_then(|copy| self.copies[copy].fetched.pop()),
        };
        self.is_healthy = item.is_some() || !is_any_down || (is_any_waiting && doubted.is_none());
        Ok(item.map(|item| self.pass(item)))
    }

    fn pass(&mut self, mut item: Item) -> Item {
        let Place { request, part, .. } = &mut self.place;
        let last = match &mut item {
            Item::Gap(_, span) => *span.end(),
            Item::Record(record) => {
                record.first = request.from;
                if !record.is_last {
                    *part += 1;
                    return item;
                }
                record.lsn
            }
        };
        (request.from, *part, self.is_done) = (last.next(), 0, last >= request.until);
        item
    }

    /// When an unavailable copy is next to be tried.
    pub(crate) fn retry_at(&self) -> Option<Instant> {
        self.copies
            .iter()
            .filter(|copy| copy.cursor.is_none() && copy.fetched.front().is_none())
            .filter_map(|copy| Some(copy.retry?.0))
            .min()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.copies.iter().map(|copy| copy.fetched.bytes()).sum()
    }
}

impl LogCopy {
    fn front(&mut self, place: &Place, number: usize) -> Result<Front> {
        let Request { from, until, .. } = place.request;
        loop {
            match self.fetched.front() {
                Some(Item::Gap(_, span)) if *span.start() > from => {
                    return Ok(Front::Gap(GapKind::Unknown, span.start().previous()));
                }
                Some(&Item::Gap(kind @ (GapKind::Access | GapKind::Removed), _)) => {
                    return Ok(Front::Gap(kind, until));
                }
                Some(Item::Gap(kind, span)) if *span.end() >= from => {
                    return Ok(Front::Gap(*kind, *span.end()));
                }
                Some(Item::Record(record)) if record.first > from => {
                    return Ok(Front::Gap(GapKind::Unknown, record.first.previous()));
                }
                Some(Item::Record(record)) if record.lsn >= from && record.part >= place.part => {
                    return Ok(match record {
                        _ if record.lsn > until => Front::Gap(GapKind::Bridge, until),
                        _ if record.part > place.part => Front::Gap(GapKind::Unknown, record.lsn),
                        _ => Front::Record,
                    });
                }
                // Another copy has supplied it.
                Some(_) => drop(self.fetched.pop()),
                None => {
                    let wakes = place.signal.wakes.load(SeqCst);
                    self.failure.as_ref().map_or(Ok(()), |error| Err(error.clone()))?;
                    if self.cursor.is_none()
                        && self.retry.is_some_and(|(at, _)| Instant::now() < at)
                    {
                        return Ok(Front::Down);
                    } else if self.empty_at == Some(wakes) {
                        return Ok(Front::Waiting);
                    }
                    let outcome = self.fetch(place, number);
                    self.empty_at =
                        (outcome.is_ok() && self.fetched.front().is_none()).then_some(wakes);
                    self.retry = self.retry.filter(|_| outcome.is_err());
                    self.note(outcome);
                    if self.empty_at.is_some() {
                        return Ok(Front::Waiting);
                    }
                }
            }
        }
    }

    fn open(&mut self, place: &Place, number: usize) -> Result<(&mut dyn LogCursor, &mut Fetched)> {
        let cursor = match &mut self.cursor {
            Some(cursor) => cursor,
            none => {
                none.insert(place.source.open(&Request { copy: number, ..place.request.clone() })?)
            }
        };
        Ok((&mut **cursor, &mut self.fetched))
    }

    fn fetch(&mut self, place: &Place, number: usize) -> Result<()> {
        let (cursor, fetched) = self.open(place, number)?;
        cursor.fetch(fetched, &place.waker)
    }

    fn note(&mut self, outcome: Result<()>) {
        match outcome {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                let pause = self.retry.map_or(PAUSES.0, |(_, pause)| PAUSES.1.min(2 * pause));
                tracing::warn!(%error, ?pause, "a copy of a log cannot be read for now");
                (self.cursor, self.retry) = (None, Some((Instant::now() + pause, pause)));
            }
            Err(error) => (self.cursor, self.failure) = (None, Some(error)),
        }
    }
}
