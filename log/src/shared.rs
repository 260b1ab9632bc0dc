//! The state that a log and its readers share.
//!
//! A record moves through three stages, each with its own lock, so that a slow stage never holds
//! up an earlier one:
//!
//! ```text
//! start ........ synced ........ flushed ........ end
//!       durable      in the files       in the tail
//!                    (`turns`)          (`writer`)     (`tail`)
//! ```
//!
//! Locks are taken in the order `maintenance`, `turns`, `writer`, and then `tail` or `segments`.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

use crate::append::Tail;
use crate::config::LogConfig;
use crate::segment::{Segment, SegmentFile};
use crate::turns::Turns;
use crate::writer::Writer;

/// A position that any thread may read without a lock.
pub(crate) struct Watermark(CachePadded<AtomicU64>);

impl Watermark {
    fn new(position: u64) -> Self {
        Self(CachePadded::new(position.into()))
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Acquire)
    }

    #[inline]
    pub(crate) fn set(&self, position: u64) {
        self.0.store(position, Release);
    }
}

pub(crate) struct Shared {
    pub(crate) config: LogConfig,
    pub(crate) tail: CachePadded<Mutex<Tail>>,
    /// `None` once the log is closed.
    pub(crate) writer: CachePadded<Mutex<Option<Writer>>>,
    pub(crate) turns: Turns,
    /// Held to trim, truncate or close.
    pub(crate) maintenance: Mutex<()>,
    /// Oldest first, and never empty.
    pub(crate) segments: Mutex<VecDeque<Arc<Segment>>>,
    pub(crate) end: Watermark,
    pub(crate) flushed: Watermark,
    pub(crate) synced: Watermark,
    /// How far the last seal reached.
    pub(crate) sealed: Watermark,
    is_closed: AtomicBool,
    poison: OnceLock<Error>,
    pub(crate) is_read_only: bool,
}

impl Shared {
    /// The state of a log that is durable and sealed up to `end`, which is where `last` ends.
    pub(crate) fn new(
        config: LogConfig,
        earlier: Vec<Arc<Segment>>,
        last: SegmentFile,
        end: u64,
    ) -> Self {
        let segments = earlier.into_iter().chain([Arc::clone(&last.segment)]).collect();
        Self {
            config,
            tail: CachePadded::new(Mutex::new(Tail::new(end))),
            writer: CachePadded::new(Mutex::new(Some(Writer::new(last)))),
            turns: Turns::default(),
            maintenance: Mutex::new(()),
            segments: Mutex::new(segments),
            end: Watermark::new(end),
            flushed: Watermark::new(end),
            synced: Watermark::new(end),
            sealed: Watermark::new(end),
            is_closed: AtomicBool::new(false),
            poison: OnceLock::new(),
            is_read_only: false,
        }
    }

    pub(crate) fn into_read_only(self) -> Self {
        let message = format!("{} was opened read-only", self.config.directory.name());
        Self { poison: Error::new(ErrorKind::ReadOnly, message).into(), is_read_only: true, ..self }
    }

    pub(crate) fn start(&self) -> u64 {
        self.segments.lock()[0].start()
    }

    /// The newest segment that starts at or before `position`.
    pub(crate) fn segment_at(&self, position: u64) -> Result<Arc<Segment>> {
        let segments = self.segments.lock();
        let after = segments.partition_point(|segment| segment.start() <= position);
        let Some(index) = after.checked_sub(1) else {
            let (name, start) = (self.config.directory.name(), segments[0].start());
            let message = format!("position {position} was trimmed: {name} starts at {start}");
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        let segment = &segments[index];
        if after < segments.len() && position >= segment.end() {
            let lost = self.config.directory.path(segment.header.number + 1);
            let detail = format_args!(
                "{}, which should hold position {position}, is missing or has no valid header",
                lost.display()
            );
            return Err(Error::corrupt(self.config.directory.name(), detail));
        }
        Ok(Arc::clone(segment))
    }

    /// Fails if the log is closed or poisoned.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.check_open()?;
        self.poison.get().map_or(Ok(()), |poison| Err(poison.clone()))
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Acquire) { Err(self.closed()) } else { Ok(()) }
    }

    /// Fails if `position` is past the end.
    pub(crate) fn check_reached(&self, position: u64) -> Result<()> {
        let end = self.end.get();
        if position > end {
            let name = self.config.directory.name();
            let message = format!("position {position} is past the end of {name}, which is {end}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(())
    }

    /// The writer behind a held lock, if the log may still be written.
    #[inline]
    pub(crate) fn usable<'a>(&self, writer: &'a mut Option<Writer>) -> Result<&'a mut Writer> {
        self.check()?;
        writer.as_mut().ok_or_else(|| self.closed())
    }

    pub(crate) fn set_closed(&self) {
        self.is_closed.store(true, Release);
    }

    /// Refuses all further writes, and returns the error for the call that met `cause`.
    #[cold]
    pub(crate) fn poison(&self, cause: Error) -> Error {
        let context = format!("{} must be reopened", self.config.directory.name());
        let poison = self.poison.get_or_init(|| cause.escalate(ErrorKind::NeedsReopen, context));
        // `Full` would promise that writes resume when there is room.
        if cause.kind() == ErrorKind::Full { poison.clone() } else { cause }
    }

    #[cold]
    fn closed(&self) -> Error {
        Error::new(ErrorKind::Closed, format!("{} is closed", self.config.directory.name()))
    }
}
