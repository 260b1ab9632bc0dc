//! What the two kinds of writer have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

use crate::accessor::Accessor;
use crate::errors::{invalid, not_leader};
use crate::shared::Shared;
use crate::unfinished::Unfinished;

/// The most bytes of the stream that can be all-or-nothing: 24 MiB.
pub const MAX_UNFINISHED_LEN: usize = 24 << 20;

/// A write waits while more than this is accepted and not committed.
const MOST_UNCOMMITTED: u64 = 8 << 20;
const KEPT_BYTES: usize = 1 << 20;

pub(crate) struct Pen {
    pub(crate) accessor: Accessor,
    term: u64,
    /// It is cleared under the tenure's lock.
    is_active: Arc<AtomicBool>,
    /// Where the bytes that the tenure has accepted end.
    released: u64,
    /// What follows them, and may not be committed yet.
    held: Vec<u8>,
    unfinished: Arc<Unfinished>,
}

impl Pen {
    pub(crate) fn open(shared: &Arc<Shared>, at: Option<u64>) -> Result<Option<Self>> {
        let mut lead = shared.refresh();
        shared.progress.check()?;
        let Some(tenure) = lead.tenure.as_mut().filter(|it| it.takes_writes()) else {
            return Ok(None);
        };
        let (term, end) = (tenure.term.number, tenure.end);
        if tenure.writer.is_some() {
            let message = format!("term {term} already has a writer");
            return Err(Error::new(ErrorKind::InvalidState, message));
        }
        match at {
            Some(at) if at < end => return Ok(None),
            Some(at) if at > end => {
                return Err(invalid(format!("cannot write at {at}: the stream ends at {end}")));
            }
            _ => tenure.has_had_writer = true,
        }
        let is_active = Arc::clone(tenure.writer.insert(Arc::new(AtomicBool::new(true))));
        let unfinished = Arc::new(Unfinished {
            is_active: Arc::clone(&is_active),
            positions: Mutex::new(end..end),
        });
        Ok(Some(Self {
            accessor: Accessor::of_term(shared, &tenure.term, Arc::clone(&unfinished)),
            term,
            is_active,
            unfinished,
            released: end,
            held: Vec::new(),
        }))
    }

    pub(crate) fn position(&self) -> u64 {
        self.released + self.held.len() as u64
    }

    pub(crate) fn is_active(&self) -> bool {
        self.is_active.load(Ordering::Acquire)
            && self.accessor.term_end_position().is_none()
            && self.accessor.shared.progress.check().is_ok()
    }

    fn check(&self) -> Result<()> {
        if self.is_active() {
            return Ok(());
        }
        self.accessor.shared.progress.check()?;
        let (id, term) = (self.accessor.shared.identity.id, self.term);
        Err(not_leader(format!("the writer of member {id} in term {term} takes no more writes")))
    }

    /// Adds `head` and `parts`, and lets all before `highest` be committed.
    pub(crate) fn write(&mut self, head: &[u8], parts: &[&[u8]], highest: u64) -> Result<()> {
        let len = self.held.len() + head.len() + parts.iter().map(|it| it.len()).sum::<usize>();
        if len > MAX_UNFINISHED_LEN {
            let message =
                format!("{len} bytes cannot be all-or-nothing: the limit is {MAX_UNFINISHED_LEN}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let progress = &self.accessor.shared.progress;
        let room_at = self.released.saturating_sub(MOST_UNCOMMITTED);
        let may_go_on = || progress.commit() >= room_at || !self.is_active.load(Ordering::Acquire);
        progress.wait(room_at, None, || may_go_on().then_some(()))?;
        self.check()?;
        let before = self.held.len();
        self.held.extend_from_slice(head);
        parts.iter().for_each(|part| self.held.extend_from_slice(part));
        let due = highest.saturating_sub(self.released) as usize;
        // Before the release, so that whoever waits for these bytes is never told of others in their place.
        self.unfinished.positions.lock().end = self.position();
        self.release(due).inspect_err(|_| self.held.truncate(before))
    }

    fn release(&mut self, len: usize) -> Result<()> {
        if len == 0 {
            return Ok(());
        }
        let shared = &self.accessor.shared;
        let mut lead = shared.lead.lock();
        let Some(tenure) = lead.tenure.as_mut().filter(|_| self.is_active.load(Ordering::Acquire))
        else {
            return self.check();
        };
        let is_new_batch = tenure.accept(&self.held[..len]);
        self.unfinished.positions.lock().start += len as u64;
        drop(lead);
        if is_new_batch {
            shared.progress.has_work.notify_one();
        }
        self.released += len as u64;
        self.held.drain(..len);
        if self.held.is_empty() {
            self.held.shrink_to(KEPT_BYTES);
        }
        Ok(())
    }
}

impl Drop for Pen {
    fn drop(&mut self) {
        let mut lead = self.accessor.shared.lead.lock();
        if let Some(tenure) =
            lead.tenure.as_mut().filter(|_| self.is_active.load(Ordering::Acquire))
        {
            tenure.dismiss_writer();
        }
    }
}
