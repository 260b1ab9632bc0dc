//! What a server holds for a client: single things, and streams that are pulled a batch at a time.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tamarack_base::Result;

use super::calls::{Call, Handle};
use super::{Effect, Exchange, Link, Message, malformed, take, wire};
use crate::{Access, Database, Index, Isolation, Snapshot, Transaction};

/// Batches grow from this many items, so a short read costs little and a long one few round trips.
const FIRST_BATCH: u32 = 16;
const LONGEST_BATCH: u32 = 1 << 14;

/// Takes the item that starts a batch's bytes, and may go on to others.
type TakeItems<T> = fn(&mut &[u8], &mut VecDeque<T>) -> Result<()>;

/// A handle that is released when this is dropped.
#[derive(Debug)]
pub struct Lease {
    link: Arc<Link>,
    handle: Handle,
}

impl Lease {
    /// For something that a lost connection takes with it.
    pub fn new(link: &Arc<Link>) -> Result<Self> {
        link.keep_alive().map(|()| Self::revivable(link))
    }

    pub(super) fn revivable(link: &Arc<Link>) -> Self {
        Self { link: Arc::clone(link), handle: link.new_handle() }
    }

    /// Its number.
    pub fn handle(&self) -> u64 {
        self.handle
    }

    /// The link that it is of.
    pub fn link(&self) -> &Arc<Link> {
        &self.link
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.link.wakes.forget(self.handle);
        self.link.release(self.handle);
    }
}

/// Items that the server gives only as they are asked for, from either end.
pub struct Stream<'t, T> {
    link: Arc<Link>,
    txn: Option<&'t Transaction>,
    handle: Handle,
    /// The call that opens it, if that is to go with the first pull, and what it names.
    unopened: Option<(Vec<u8>, Snapshot, Index)>,
    /// From the front and from the back, each in the order of its coming.
    ahead: [VecDeque<T>; 2],
    next_count: u32,
    /// Each entry is locked as it is read, so none is read ahead.
    locks_entries: bool,
    end: Option<Result<()>>,
    take_items: TakeItems<T>,
    stop: Option<Arc<AtomicBool>>,
    leaves: u64,
    /// It keeps the client open.
    _db: Database,
}

impl<'t, T> Stream<'t, T> {
    /// One that the caller is to open with a call that names its [handle](Self::handle).
    pub fn new(
        db: &Database,
        txn: Option<&'t Transaction>,
        take_items: TakeItems<T>,
    ) -> Result<Self> {
        let link = Arc::clone(db.link().expect("only a client has streams"));
        if txn.is_none() {
            link.keep_alive()?;
        }
        let isolation = txn.map(Transaction::isolation).filter(|it| it.read_lock().is_some());
        Ok(Self {
            handle: link.new_handle(),
            link,
            txn,
            unopened: None,
            ahead: Default::default(),
            // A local scan locks a range in steps of these same sizes.
            next_count: if isolation.is_some() { 1 } else { FIRST_BATCH },
            locks_entries: isolation.is_some_and(|it| it != Isolation::Serializable),
            end: None,
            take_items,
            stop: None,
            leaves: 0,
            _db: db.clone(),
        })
    }

    /// Its number.
    pub fn handle(&self) -> u64 {
        self.handle
    }

    /// Has setting `flag` interrupt a pull.
    pub fn stop_on(&mut self, flag: Option<Arc<AtomicBool>>) {
        self.stop = flag;
    }

    /// Opens it now, unless it reads only a snapshot, so that it does not matter when.
    pub(super) fn open(
        &mut self,
        access: Access<'_, '_>,
        index: &Index,
        call: &impl Message,
    ) -> Result<()> {
        match (access.txn, access.snapshot) {
            (None, Some(snapshot)) => self
                .link
                .frame(wire::CALL, call)
                .map(|frame| self.unopened = Some((frame, snapshot.clone(), index.clone()))),
            _ => self.link.ask(self.txn, call),
        }
    }

    /// The next item at one end, if it has come already.
    #[inline(always)]
    pub(crate) fn next_here(&mut self, forward: bool) -> Option<T> {
        self.ahead[usize::from(!forward)].pop_front()
    }

    /// The next item at one end.
    #[inline]
    pub fn next(&mut self, forward: bool) -> Result<Option<T>> {
        loop {
            if let Some(item) = self.next_here(forward) {
                return Ok(Some(item));
            }
            match &self.end {
                Some(end) => {
                    return end.clone().map(|()| self.ahead[usize::from(forward)].pop_back());
                }
                None => self.pull(forward)?,
            }
        }
    }

    fn pull(&mut self, forward: bool) -> Result<()> {
        let frame = self.link.frame(
            wire::CALL,
            &Call::Pull { stream: self.handle, forward, count: self.next_count },
        )?;
        let (unopened, items, take_items) =
            (self.unopened.take(), &mut self.ahead[usize::from(!forward)], self.take_items);
        let (opening, stop) = (
            unopened.as_ref().map(|it| &*it.0),
            self.stop.as_deref().map(|flag| (self.handle, flag)),
        );
        let read = |mut body: &[u8]| loop {
            match body.split_off_first() {
                Some(&wire::ITEM) => take_items(&mut body, items)?,
                Some(&wire::END) => return take::<(Result<bool>, u64)>(&mut body),
                _ => return Err(malformed("a batch has no end")),
            }
        };
        let (has_more, leaves) = self.link.exchange(
            self.txn,
            Exchange { opening, stop, ..Exchange::new(Effect::Once, &frame) },
            read,
        )?;
        self.end = Some(has_more).filter(|it| !matches!(it, Ok(true))).map(|it| it.map(drop));
        self.leaves = leaves;
        if let (Some(txn), Some(Err(error))) = (self.txn, &self.end) {
            txn.note_failure(error);
        }
        if !self.locks_entries {
            self.next_count =
                LONGEST_BATCH.min(self.next_count * if self.txn.is_some() { 2 } else { 4 });
        }
        Ok(())
    }

    /// How many items are left. The server counts those that it has not sent.
    pub fn count(mut self) -> Result<u64> {
        let here = self.ahead.iter().map(VecDeque::len).sum::<usize>() as u64;
        if let Some(end) = self.end.clone() {
            return end.map(|()| here);
        }
        let (frame, unopened) =
            (self.link.frame(wire::CALL, &Call::Count(self.handle))?, self.unopened.take());
        let (opening, stop) = (
            unopened.as_ref().map(|it| &*it.0),
            self.stop.as_deref().map(|flag| (self.handle, flag)),
        );
        let there: u64 = self
            .link
            .call(self.txn, Exchange { opening, stop, ..Exchange::new(Effect::Once, &frame) })?;
        self.end = Some(Ok(()));
        Ok(here + there)
    }

    pub(crate) fn leaves_read(&self) -> u64 {
        self.leaves
    }

    pub(crate) fn stop_locking_entries(&mut self) {
        if let Some(txn) = self.txn.filter(|_| self.locks_entries) {
            self.locks_entries = false;
            // If it fails, so does the next pull.
            _ = self.link.ask::<()>(Some(txn), &Call::StopLockingEntries(self.handle));
        }
    }
}

impl<T> Drop for Stream<'_, T> {
    fn drop(&mut self) {
        match self.txn {
            // The server has nothing of it.
            _ if self.end.is_some() || self.unopened.is_some() => {}
            Some(txn) => self.link.post(txn, &Call::Release(self.handle)),
            None => self.link.release(self.handle),
        }
    }
}

impl<T> fmt::Debug for Stream<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stream").field(&self.handle).finish()
    }
}
