//! What the two kinds of reader have in common.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

use crate::accessor::{Accessor, Next};
use crate::progress::deadline;
use crate::shared::Shared;
use crate::store::{Key, Stored};

/// Lets another thread end a reader's wait.
#[derive(Clone, Debug)]
pub struct Interrupter(Arc<Signal>);

#[derive(Debug, Default)]
struct Signal {
    is_raised: AtomicBool,
    /// The thread that last waited.
    reader: Mutex<Option<Thread>>,
}

impl Interrupter {
    /// Has the read that is waiting, or else the next one, time out.
    pub fn interrupt(&self) {
        self.0.is_raised.store(true, Ordering::Release);
        self.0.reader.lock().as_ref().inspect(|reader| reader.unpark());
    }
}

pub(crate) struct Cursor {
    pub(crate) accessor: Accessor,
    pub(crate) position: u64,
    /// Committed entries of its term, from about its position on.
    entries: VecDeque<Arc<Stored>>,
    signal: Arc<Signal>,
}

impl Shared {
    /// Fails if `position` has been compacted away.
    pub(crate) fn check_kept(&self, position: u64) -> Result<()> {
        let start = self.store.start();
        if position >= start {
            return Ok(());
        }
        let message =
            format!("position {position} has been compacted away: the log starts at {start}");
        Err(Error::new(ErrorKind::NotFound, message))
    }

    /// The entry that holds the byte at `position`, which is committed, and some that follow it.
    pub(crate) fn read_from(&self, position: u64) -> Result<Vec<Arc<Stored>>> {
        let entries = self.store.read(Key::Byte(position), u64::MAX);
        self.progress.check()?;
        self.check_kept(position)?;
        let missing =
            || Error::corrupt("the replicated log", format_args!("{position} is missing"));
        Some(entries?).filter(|entries| !entries.is_empty()).ok_or_else(missing)
    }

    fn note_read(&self, position: u64) {
        self.read_frontier.fetch_max(position.saturating_add(1), Ordering::Relaxed);
    }
}

impl Cursor {
    pub(crate) fn open(shared: &Arc<Shared>, position: u64, follow: bool) -> Result<Option<Self>> {
        shared.progress.check()?;
        shared.note_read(position);
        shared.check_kept(position)?;
        // Before the tenure is looked at, so that no reader slips into a term that this member leads.
        let accessor = Accessor::at(shared, position)?;
        let leads_there = || {
            let lead = shared.refresh();
            lead.tenure.as_ref().is_some_and(|it| it.takes_writes() && it.term.start <= position)
        };
        let cursor = Self { accessor, position, entries: VecDeque::new(), signal: Arc::default() };
        Ok((follow || !leads_there()).then_some(cursor))
    }

    pub(crate) fn interrupter(&self) -> Interrupter {
        Interrupter(Arc::clone(&self.signal))
    }

    /// Waits until there is a [`current`](Self::current) entry.
    pub(crate) fn fill(&mut self, timeout: Option<Duration>) -> Result<Next<()>> {
        let shared = &self.accessor.shared;
        shared.progress.check()?;
        let is_raised = || self.signal.is_raised.load(Ordering::Acquire);
        if is_raised() {
            self.signal.is_raised.store(false, Ordering::Release);
            return Ok(Next::TimedOut);
        }
        while self.entries.pop_front_if(|entry| entry.end() <= self.position).is_some() {}
        if !self.entries.is_empty() {
            return Ok(Next::Item(()));
        }
        shared.note_read(self.position);
        *self.signal.reader.lock() = Some(thread::current());
        let waited =
            self.accessor.wait(self.position.saturating_add(1), deadline(timeout), is_raised);
        shared.progress.check()?;
        shared.check_kept(self.position)?;
        match waited? {
            Next::Item(limit) => {
                let entries = shared.read_from(self.position)?.into_iter();
                self.entries.extend(entries.take_while(|entry| entry.start < limit));
                Ok(Next::Item(()))
            }
            Next::TimedOut => {
                self.signal.is_raised.store(false, Ordering::Release);
                Ok(Next::TimedOut)
            }
            Next::EndOfTerm => Ok(Next::EndOfTerm),
        }
    }

    /// The bytes of the entry that it is in, and how many of them are before its position. The position
    /// is handed out too, to be moved while they are borrowed.
    pub(crate) fn current(&mut self) -> (&[u8], usize, &mut u64) {
        match self.entries.front() {
            Some(entry) => {
                (&entry.bytes, (self.position - entry.start) as usize, &mut self.position)
            }
            None => (&[], 0, &mut self.position),
        }
    }
}
