//! What readers read from.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::SystemTime;

use bytes::Bytes;
use tamarack_base::Result;

use crate::{GapKind, KeyFilter, Lsn};

/// A reader takes about so many records and gaps, or so many bytes, at a time from each log.
const FETCHED_AT_ONCE: (usize, usize) = (512, 64 << 10);

/// A log that readers can read. Implement it to give them one of your own.
///
/// A source only hands over what it has, in order. The readers cut that to the range that was asked
/// for, unpack batches, filter, and account for the numbers that are left out.
///
/// ```
/// use std::task::Waker;
/// use tamarack_reader::{Fetched, LogCursor, LogSource, Lsn, Reader, Request, Result, SourceRecord};
///
/// #[derive(Clone)]
/// struct Squares;
/// struct At(Lsn);
///
/// impl LogSource for Squares {
///     fn name(&self) -> &str { "squares" }
///     fn tail(&self) -> Result<Lsn> { Ok(Lsn::from(1000)) }
///     fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>> { Ok(Box::new(At(request.from))) }
/// }
///
/// impl LogCursor for At {
///     fn fetch(&mut self, out: &mut Fetched, _: &Waker) -> Result<()> {
///         while self.0.get() <= 1000 && !out.is_full() {
///             out.push_record(SourceRecord::new(self.0, self.0.get().pow(2).to_string()));
///             self.0 = self.0.next();
///         }
///         Ok(())
///     }
/// }
///
/// let mut reader = Reader::new();
/// reader.start_reading(&Squares, Lsn::from(12)..=Squares.tail()?)?;
/// assert_eq!(reader.read(1)?.records()[0].payload(), b"144");
/// # Ok::<(), tamarack_reader::Error>(())
/// ```
pub trait LogSource: Send + Sync + 'static {
    /// What one reader tells its logs apart by.
    fn name(&self) -> &str;

    /// At least the LSN of every record that has been acknowledged. Reading up to it comes to an end.
    #[doc(alias = "getTailLSN")]
    fn tail(&self) -> Result<Lsn>;

    /// The first LSN that has not been trimmed, where a range with no start begins.
    fn oldest(&self) -> Result<Lsn> {
        Ok(Lsn::OLDEST)
    }

    /// How many copies it has, which agree on every record that they hold. A reader turns to the next
    /// while one is unavailable or lacks a record.
    fn copies(&self) -> usize {
        1
    }

    /// Starts reading one copy. If this or the cursor fails with
    /// [`Unavailable`](crate::ErrorKind::Unavailable), the reader opens another cursor after a pause.
    /// Any other error ends the reading of the log.
    fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>>;

    /// The same log by another name, so that one reader can follow the feeds of several databases.
    fn with_name(self, name: &str) -> Arc<dyn LogSource>
    where
        Self: Sized,
    {
        Arc::new(crate::shared::Renamed { name: name.into(), source: self })
    }
}

/// A place in one copy of a log.
pub trait LogCursor: Send {
    /// Adds the next records and gaps to `out`, until that is full or there are no more for now.
    ///
    /// It must not wait for new records. If it adds nothing, it is not called again until `waker`
    /// has been woken.
    fn fetch(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()>;
}

/// What a reader asks of a source.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The first LSN that is wanted.
    pub from: Lsn,
    /// The last. A cursor that knows of no record up to here should end with a gap.
    pub until: Lsn,
    /// Which copy to read, from 0.
    pub copy: usize,
    /// If false, payloads other than batches may be left empty.
    pub wants_payloads: bool,
    /// Whether trimmed records are wanted, as far as they are still there.
    pub wants_trimmed: bool,
    /// Who is reading, and how far they have come.
    pub monitor: Arc<Monitor>,
    /// For a server, which need not send the payloads that this will turn away.
    #[cfg_attr(not(feature = "txn"), expect(dead_code, reason = "only a client reads it"))]
    pub(crate) filter: Option<KeyFilter>,
}

/// A reader's progress in one log, for a source to report.
#[derive(Debug)]
pub struct Monitor {
    pub(crate) name: String,
    pub(crate) tags: Vec<String>,
    pub(crate) next_lsn: AtomicU64,
}

impl Monitor {
    /// The name that the reader was given, if any.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its monitoring tags.
    pub fn tags(&self) -> &[String] {
        &self.tags
    }

    /// The first LSN that has not been delivered.
    pub fn next_lsn(&self) -> Lsn {
        self.next_lsn.load(Relaxed).into()
    }

    /// All but the lag.
    #[cfg(feature = "txn")]
    pub(crate) fn stats(&self, log: &str) -> tamarack_txn::ReaderStats {
        let mut stats = tamarack_txn::ReaderStats::default();
        (stats.name, stats.tags, stats.log) = (self.name.clone(), self.tags.clone(), log.into());
        stats.next_lsn = self.next_lsn().get();
        stats
    }
}

/// A record on its way from a source to a reader. Its fields are those of a [`Record`](crate::Record).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SourceRecord {
    /// Its sequence number.
    pub lsn: Lsn,
    /// The first number that it accounts for. That is its own, unless numbers count something else.
    pub first: Lsn,
    /// Its bytes.
    pub payload: Bytes,
    /// The key that it can be found by.
    pub key: Option<Bytes>,
    /// The key that filters test.
    pub filter_key: Option<Bytes>,
    /// When it was committed.
    pub timestamp: Option<SystemTime>,
    /// The bytes of the log before it.
    pub byte_offset: Option<u64>,
    /// Its place among those that have its LSN, from 0.
    pub part: u32,
    /// Whether it is the last of them.
    pub is_last: bool,
    /// Whether the payload is that of a [batch](crate::Record::is_batch).
    pub is_batch: bool,
}

impl SourceRecord {
    /// One that has its LSN to itself, with no keys and no time.
    #[inline]
    pub fn new(lsn: Lsn, payload: impl Into<Bytes>) -> Self {
        Self {
            lsn,
            first: lsn,
            payload: payload.into(),
            key: None,
            filter_key: None,
            timestamp: None,
            byte_offset: None,
            part: 0,
            is_last: true,
            is_batch: false,
        }
    }

    fn size(&self) -> usize {
        [&self.key, &self.filter_key].into_iter().flatten().map(Bytes::len).sum::<usize>()
            + self.payload.len()
    }
}

#[derive(Debug)]
pub(crate) enum Item {
    Record(SourceRecord),
    Gap(GapKind, RangeInclusive<Lsn>),
}

/// The records and gaps that a cursor has handed over, and that are yet to be delivered.
#[derive(Debug, Default)]
pub struct Fetched {
    items: VecDeque<Item>,
    bytes: usize,
}

impl Fetched {
    /// Whether the cursor should stop. It may still add what it has at hand.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.items.len() >= FETCHED_AT_ONCE.0 || self.bytes >= FETCHED_AT_ONCE.1
    }

    /// Adds a record.
    #[inline]
    pub fn push_record(&mut self, record: SourceRecord) {
        self.bytes += record.size();
        self.items.push_back(Item::Record(record));
    }

    /// Adds a gap, unless it is empty. It is joined to one of its kind that it follows.
    pub fn push_gap(&mut self, kind: GapKind, span: RangeInclusive<Lsn>) {
        match self.items.back_mut() {
            _ if span.is_empty() => {}
            Some(Item::Gap(earlier, before))
                if *earlier == kind && before.end().next() == *span.start() =>
            {
                *before = *before.start()..=*span.end();
            }
            _ => self.items.push_back(Item::Gap(kind, span)),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn front(&self) -> Option<&Item> {
        self.items.front()
    }

    pub(crate) fn pop(&mut self) -> Option<Item> {
        let item = self.items.pop_front()?;
        if let Item::Record(record) = &item {
            self.bytes -= record.size();
        }
        Some(item)
    }
}
