//! One reader's reading of one log: what its copies give, unpacked and filtered.

use std::collections::VecDeque;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Instant;

use tamarack_base::{Error, ErrorKind, Result};

use crate::copies::Copies;
use crate::options::Options;
use crate::source::Item;
use crate::{
    Event, Gap, GapKind, KeyFilter, LogSource, Lsn, Monitor, Record, Request, SourceRecord,
};

/// A filter's gap ends after this many records, so that other logs get their turn.
const LONGEST_FILTERED: u32 = 4096;

pub(crate) struct Reading {
    pub(crate) log: Arc<str>,
    copies: Copies,
    options: Options,
    filter: Option<KeyFilter>,
    monitor: Arc<Monitor>,
    ready: VecDeque<Event>,
    /// It was asked for whatever is there, so unused numbers before that are of no interest.
    skips_bridge: bool,
    /// It comes after what is ready.
    failure: Option<Error>,
}

impl Reading {
    pub(crate) fn start(
        source: Box<dyn LogSource>,
        range: &impl RangeBounds<Lsn>,
        filter: Option<KeyFilter>,
        options: &Options,
        waker: Waker,
    ) -> Result<Self> {
        filter.iter().try_for_each(KeyFilter::check)?;
        let (from, until) = ends_of(range, &*source)?;
        let (name, tags) = (options.name.clone(), options.tags.clone());
        let monitor = Arc::new(Monitor { name, tags, next_lsn: from.get().into() });
        let request = Request {
            from,
            until,
            copy: 0,
            wants_payloads: !options.drops_payloads,
            wants_trimmed: options.wants_trimmed,
            monitor: Arc::clone(&monitor),
            filter: filter.clone(),
        };
        Ok(Self {
            log: source.name().into(),
            copies: Copies::open(source, request, options.reads_all_copies, waker)?,
            options: options.clone(),
            filter,
            monitor,
            ready: VecDeque::new(),
            skips_bridge: range.start_bound() == Bound::Unbounded,
            failure: None,
        })
    }

    /// `None` at the end, or if there is no more for now.
    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Event>> {
        if self.ready.is_empty() {
            self.refill()?;
        }
        Ok(self.ready.pop_front())
    }

    pub(crate) fn put_back(&mut self, event: Event) {
        self.ready.push_front(event);
    }

    #[inline]
    pub(crate) fn note_delivered(&self, resume_from: Option<Lsn>) {
        resume_from.inspect(|lsn| self.monitor.next_lsn.store(lsn.get(), Relaxed));
    }

    pub(crate) fn is_done(&self) -> bool {
        self.copies.is_done && self.ready.is_empty() && self.failure.is_none()
    }

    pub(crate) fn is_healthy(&self) -> bool {
        self.copies.is_healthy
    }

    pub(crate) fn retry_at(&self) -> Option<Instant> {
        self.copies.retry_at()
    }

    pub(crate) fn bytes(&self) -> usize {
        let size = |event: &Event| {
            if let Event::Record(record) = event { record.payload().len() } else { 0 }
        };
        self.copies.bytes() + self.ready.iter().map(size).sum::<usize>()
    }

    fn refill(&mut self) -> Result<()> {
        let (mut filtered, mut count): (Option<RangeInclusive<Lsn>>, u32) = (None, 0);
        while self.ready.is_empty() && self.failure.is_none() && count < LONGEST_FILTERED {
            match self.copies.next() {
                Ok(None) => break,
                Ok(Some(Item::Gap(GapKind::Bridge, span))) if self.skips_bridge => {
                    self.skips_bridge = false;
                    self.note_delivered(Some(span.end().next()));
                }
                Ok(Some(Item::Gap(kind, span))) => {
                    self.skips_bridge = false;
                    self.ready.push_back(self.gap(kind, &span));
                }
                Ok(Some(Item::Record(record))) => {
                    let (first, lsn, is_last) = (record.first, record.lsn, record.is_last);
                    self.skips_bridge = false;
                    self.failure = self.take(record).err();
                    if self.ready.is_empty() && self.failure.is_none() && is_last {
                        filtered = Some(filtered.map_or(first, |span| *span.start())..=lsn);
                        count += 1;
                    }
                }
                Err(error) => {
                    self.failure =
                        Some(error.context(format_args!("cannot read log {:?}", self.log)))
                }
            }
        }
        if let Some(span) = filtered {
            self.ready.push_front(self.gap(GapKind::FilteredOut, &span));
        }
        self.failure.clone().filter(|_| self.ready.is_empty()).map_or(Ok(()), Err)
    }

    fn gap(&self, kind: GapKind, span: &RangeInclusive<Lsn>) -> Event {
        Event::Gap(Gap { log: Arc::clone(&self.log), kind, lo: *span.start(), hi: *span.end() })
    }

    /// Makes ready what is wanted of a record.
    fn take(&mut self, mut record: SourceRecord) -> Result<()> {
        let Self { options, filter, ready, .. } = self;
        record.byte_offset = record.byte_offset.filter(|_| options.has_byte_offsets);
        let record = Record::new(Arc::clone(&self.log), record);
        let picks = |record: &Record| {
            filter.as_ref().is_none_or(|filter| filter.picks(record.filter_key()))
        };
        let mut add = |mut record: Record| {
            if options.drops_payloads && !record.is_batch() {
                record.drop_payload();
            }
            ready.push_back(Event::Record(record));
        };
        if record.is_batch() && !options.keeps_batches {
            record.unpack_each(|member| {
                if picks(&member) {
                    add(member);
                }
            })?;
            if let Some(Event::Record(last)) = ready.back_mut() {
                last.is_last = record.is_last;
            }
        } else if filter.is_none() || record.unpack()?.iter().any(picks) {
            add(record);
        }
        Ok(())
    }
}

/// The first and the last LSN. The first is above the last if there are none.
fn ends_of(range: &impl RangeBounds<Lsn>, source: &dyn LogSource) -> Result<(Lsn, Lsn)> {
    let until = match range.end_bound() {
        Bound::Included(&lsn) => lsn,
        Bound::Excluded(lsn) => lsn.previous(),
        Bound::Unbounded => Lsn::MAX,
    };
    let from = match range.start_bound() {
        Bound::Included(&lsn) => lsn.max(Lsn::OLDEST),
        Bound::Excluded(lsn) => lsn.next(),
        Bound::Unbounded => return Ok((source.oldest()?.max(Lsn::OLDEST), until)),
    };
    // One who has read up to the tail, and asks for the rest up to the tail, has made no mistake.
    if from <= until.next() {
        return Ok((from, until));
    }
    let message = format!(
        "cannot read log {:?} from {from} until {until}, which is before that",
        source.name()
    );
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

pub(crate) fn not_being_read(log: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("log {log:?} is not being read"))
}
