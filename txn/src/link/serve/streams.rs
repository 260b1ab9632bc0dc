//! Scans and queries that a client has open. Nothing is read until it pulls.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;
use tamarack_base::{Error, ErrorKind, Result};

use super::Serving;
use super::session::lost;
use crate::link::calls::Handle;
use crate::link::{Sight, put, wire};
use crate::{Access, Scan, Sorted};

/// A batch ends with the item that takes it past this.
const BATCH_BYTES: usize = 256 << 10;

/// The items of one reply.
#[derive(Debug)]
pub struct Batch<'a> {
    out: &'a mut Vec<u8>,
    left: u32,
}

impl Batch<'_> {
    /// Adds an item. Returns whether it is full.
    #[inline]
    pub fn push(&mut self, item: &impl Serialize) -> Result<bool> {
        self.push_with(|out| put(out, item))
    }

    #[inline]
    fn push_entry(&mut self, key: &[u8], value: &[u8]) -> Result<bool> {
        self.push_with(|out| wire::put_bytes(out, key).and_then(|()| wire::put_bytes(out, value)))
    }

    #[inline(always)]
    fn push_with(&mut self, put: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<bool> {
        let start = self.out.len();
        self.out.push(wire::ITEM);
        put(self.out).inspect_err(|_| self.out.truncate(start))?;
        self.left = self.left.saturating_sub(1);
        Ok(self.left == 0 || self.out.len() >= BATCH_BYTES)
    }
}

/// The server's end of a [`Stream`](crate::link::Stream).
pub trait Streamed: Send {
    /// Adds at least one item from that end, or returns false for having no more.
    fn fill(&mut self, forward: bool, batch: &mut Batch<'_>) -> Result<bool>;

    /// How many are left.
    fn count(self: Box<Self>) -> Result<u64>;

    /// What interrupts it.
    fn stop_flag(&self) -> Option<&Arc<AtomicBool>> {
        None
    }

    /// As [`Scan::leaves_read`].
    fn leaves_read(&self) -> u64 {
        0
    }

    /// As [`Scan::without_entry_locks`].
    fn stop_locking_entries(&mut self) {}
}

pub(super) struct Open<'t> {
    items: Box<dyn Streamed + 't>,
    _counted: Arc<()>,
}

impl<'t> Serving<'_, 't> {
    /// Opens a stream in the call's transaction, or else in the session.
    pub fn open_stream(
        &mut self,
        handle: u64,
        sight: Sight,
        open: impl for<'u> FnOnce(Access<'_, 'u>) -> Result<Box<dyn Streamed + 'u>>,
    ) -> Result<()> {
        let (_counted, limit) =
            (Arc::clone(&self.session.cursors), self.session.limits.max_cursors);
        if Arc::strong_count(&_counted) - 1 > limit {
            let message = format!(
                "the client is at the server's limit of {limit} open scans, cursors and queries; finish or drop some"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if self.transaction().is_some() {
            let items = self.seeing(sight, open)?;
            self.streams.insert(handle, Open { items, _counted });
        } else {
            let items = self.seeing(sight, |access| {
                open(Access { txn: None, snapshot: access.snapshot, as_of: None })
            })?;
            let _replaced = self.session.streams.lock().insert(handle, Open { items, _counted });
        }
        Ok(())
    }

    fn watch(&self, handle: Handle, open: &Open<'_>) {
        open.items.stop_flag().inspect(|flag| self.stop_on(handle, flag));
    }

    /// Gives it back unless it has ended.
    fn fill<'u>(
        &mut self,
        handle: Handle,
        mut open: Open<'u>,
        forward: bool,
        count: u32,
    ) -> Result<Option<Open<'u>>> {
        self.watch(handle, &open);
        let has_more = open.items.fill(forward, &mut Batch { out: &mut self.reply, left: count });
        let has_more = has_more.map_err(|error| self.for_client(error));
        self.reply.push(wire::END);
        self.reply(&(&has_more, open.items.leaves_read()))?;
        Ok(matches!(has_more, Ok(true)).then_some(open))
    }

    pub(super) fn pull(&mut self, handle: Handle, forward: bool, count: u32) -> Result<()> {
        if let Some(open) = self.streams.remove(&handle) {
            let rest = self.fill(handle, open, forward, count)?;
            self.streams.extend(rest.map(|open| (handle, open)));
        } else {
            let rest = self.fill(handle, self.take_from_session(handle)?, forward, count)?;
            // Its release may have come on another connection meanwhile.
            let rest = rest.filter(|_| !self.is_hung_up());
            self.session.streams.lock().extend(rest.map(|open| (handle, open)));
        }
        Ok(())
    }

    fn take_from_session(&self, handle: Handle) -> Result<Open<'static>> {
        self.session.streams.lock().remove(&handle).ok_or_else(|| lost("scan or query"))
    }

    pub(super) fn count(&mut self, handle: Handle) -> Result<()> {
        let open =
            self.streams.remove(&handle).map_or_else(|| self.take_from_session(handle), Ok)?;
        self.watch(handle, &open);
        self.reply(&open.items.count()?)
    }

    pub(super) fn stop_locking_entries(&mut self, handle: Handle) -> Result<()> {
        self.streams
            .get_mut(&handle)
            .map(|open| open.items.stop_locking_entries())
            .ok_or_else(|| lost("scan"))
    }
}

impl Streamed for Scan<'_> {
    fn fill(&mut self, forward: bool, batch: &mut Batch<'_>) -> Result<bool> {
        self.find_next(forward, |_| true, |key, value| batch.push_entry(key, value))
    }

    fn count(self: Box<Self>) -> Result<u64> {
        self.try_count()
    }

    fn leaves_read(&self) -> u64 {
        Scan::leaves_read(self)
    }

    fn stop_locking_entries(&mut self) {
        Scan::stop_locking_entries(self);
    }
}

impl Streamed for Sorted {
    fn fill(&mut self, _: bool, batch: &mut Batch<'_>) -> Result<bool> {
        while let Some((key, value)) = self.next_parts()? {
            if batch.push_entry(key, value)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn count(mut self: Box<Self>) -> Result<u64> {
        self.try_fold(0, |count, entry| entry.map(|_| count + 1))
    }
}
