//! Taking calls one after the other, in a transaction or outside any.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::{fmt, mem};

use serde::Serialize;
use tamarack_base::{Error, ErrorKind, Result};

use super::session::{ending, lost};
use super::streams::Open;
use super::{Attendant, Caller, Session};
use crate::layers::Appended;
use crate::link::calls::{Call, Ending, Handle};
use crate::link::{Sight, failure_frame, malformed, put, take, wire};
use crate::scan::Pinned;
use crate::transaction::LockMark;
use crate::{Access, Database, MAX_VALUE_LEN, Scope, Snapshot, Transaction};

/// Room for the longest value, and a batch before it.
const LONGEST_REPLY: usize = MAX_VALUE_LEN + (4 << 20);
/// A buffer keeps no more between calls.
const KEPT_BUFFER: usize = 1 << 20;

pub(super) enum Within<'t> {
    Nothing,
    Transaction(&'t Transaction),
    /// One that the server has ended, for this reason.
    Expired(Error),
}

/// Why it has stopped.
pub(super) enum Next {
    /// With any error that all its calls are to fail with.
    Begin(Box<Transaction>, Option<Error>),
    End(Ending),
    Silence,
}

/// What a call can reach: the database, the session, and the transaction that it is in, if any.
pub struct Serving<'s, 't> {
    pub(super) session: &'s Session,
    pub(super) caller: &'s mut Caller,
    attendant: &'s Attendant,
    txn: Option<&'t Transaction>,
    pub(super) is_in_transaction: bool,
    /// All calls fail with it but those that end the transaction.
    pub(super) failure: Option<Error>,
    pub(super) streams: BTreeMap<Handle, Open<'t>>,
    pub(super) pins: BTreeMap<Handle, Pinned<'t>>,
    pub(super) marks: BTreeMap<Handle, LockMark>,
    pub(super) scopes: BTreeMap<u64, Scope<'t>>,
    receipts: Vec<Appended>,
    pub(super) reply: Vec<u8>,
    pub(super) next: Option<Next>,
}

impl<'s, 't> Serving<'s, 't> {
    pub(super) fn new(
        session: &'s Session,
        caller: &'s mut Caller,
        attendant: &'s Attendant,
        within: Within<'t>,
    ) -> Self {
        let (txn, failure) = match within {
            Within::Nothing => (None, None),
            Within::Transaction(txn) => (Some(txn), None),
            Within::Expired(error) => (None, Some(error)),
        };
        let (streams, pins, marks, scopes, receipts, reply, next) = Default::default();
        let is_in_transaction = txn.is_some() || failure.is_some();
        Self {
            session,
            caller,
            attendant,
            txn,
            is_in_transaction,
            failure,
            streams,
            pins,
            marks,
            scopes,
            receipts,
            reply,
            next,
        }
    }

    pub(super) fn run(&mut self) -> Result<Next> {
        let mut frame = Vec::new();
        loop {
            if !self.caller.peer.receive(&mut frame, self.caller.patience)? {
                return if self.txn.is_some() {
                    Ok(Next::Silence)
                } else {
                    Err(self.caller.silent("been silent"))
                };
            } else if self.is_hung_up() {
                return Err(ending());
            }
            let &[kind @ (wire::CALL | wire::ONE_WAY), layer, ref call @ ..] = &frame[..] else {
                return Err(malformed("it is no call"));
            };
            self.reply.clear();
            self.reply.push(wire::DONE);
            let outcome = self
                .dispatch(layer, call)
                .and_then(|()| self.check_reply())
                .map_err(|error| self.for_client(error));
            *self.attendant.stop.lock() = None;
            match (kind, outcome, &self.next) {
                // Whoever has the transaction replies.
                (_, _, Some(Next::End(_))) | (wire::ONE_WAY, Ok(()), _) => {}
                (wire::ONE_WAY, Err(error), _) if !self.is_in_transaction => return Err(error),
                (wire::ONE_WAY, Err(error), _) => {
                    self.failure.get_or_insert_with(|| {
                        error.context("an earlier write of the transaction failed")
                    });
                }
                (_, Ok(()), _) => self.caller.send(&self.reply)?,
                (_, Err(error), _) => self.caller.send(&failure_frame(&error))?,
            }
            for buffer in
                [&mut self.reply, &mut frame].into_iter().filter(|it| it.capacity() > KEPT_BUFFER)
            {
                *buffer = Vec::new();
            }
            if let Some(next) = self.next.take() {
                return Ok(next);
            }
        }
    }

    /// Returns why the transaction cannot commit, and its appends.
    pub(super) fn finish(mut self) -> (Option<Error>, Vec<Appended>) {
        // One that was never left is kept, as it would be by a local commit.
        mem::take(&mut self.scopes).into_values().for_each(mem::forget);
        (self.failure, self.receipts)
    }

    /// To a client, a database that has been closed is a server that may come back.
    pub fn for_client(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Closed if self.database().is_closed() => {
                error.escalate(ErrorKind::Unavailable, "the server is stopping")
            }
            _ => error,
        }
    }

    pub(super) fn is_hung_up(&self) -> bool {
        self.attendant.is_hung_up.load(SeqCst)
    }

    pub(super) fn check_reply(&self) -> Result<()> {
        let too_long = |len: usize| {
            Error::new(
                ErrorKind::TooLarge,
                format!("a reply of {len} bytes is over the limit of {LONGEST_REPLY}"),
            )
        };
        if self.reply.len() <= LONGEST_REPLY { Ok(()) } else { Err(too_long(self.reply.len())) }
    }

    fn dispatch(&mut self, layer: u8, mut call: &[u8]) -> Result<()> {
        let Some(later) = layer.checked_sub(1) else { return self.make(take(&mut call)?) };
        self.failure.clone().map_or(Ok(()), Err)?;
        self.session
            .layers
            .get(usize::from(later))
            .ok_or_else(|| malformed("there is no such layer"))?(self, call)
    }

    fn make(&mut self, call: Call<'_>) -> Result<()> {
        if call.reads_latest() {
            self.catch_up()?;
        }
        match call {
            Call::Release(handle) => {
                if self.streams.remove(&handle).is_none() && self.pins.remove(&handle).is_none() {
                    self.session.release(handle);
                }
                Ok(())
            }
            Call::End(ending) if self.is_in_transaction => {
                self.next = Some(Next::End(ending));
                Ok(())
            }
            _ if let Some(failure) = &self.failure => Err(failure.clone()),
            Call::End(_) => Err(malformed("there is no transaction to end")),
            Call::Begin { .. } | Call::Adopt if self.is_in_transaction => {
                Err(malformed("a transaction is open"))
            }
            Call::Begin { owner, durability, is_managed } => {
                self.begin(owner, durability, is_managed);
                Ok(())
            }
            Call::Adopt => self.adopt(),
            Call::AwaitWakes => self.reply(&self.session.await_news(self.attendant)),
            Call::Interrupt(handle) => {
                self.session.interrupt(handle);
                Ok(())
            }
            Call::BeginRead(handle) => self.session.keep(handle, self.database().begin_read()),
            Call::InTransaction(call) => self.in_transaction(call),
            Call::Open(handle, which) => self.open_index(handle, &which),
            Call::OnIndex(index, call) => self.on_index(&self.index(index)?, call),
            Call::Pull { stream, forward, count } => self.pull(stream, forward, count),
            Call::Count(stream) => self.count(stream),
            Call::StopLockingEntries(stream) => self.stop_locking_entries(stream),
            Call::OnSorter(handle, call) => self.on_sorter(handle, call),
            Call::OnHandler(name, call) => self.on_handler(name, &call),
            Call::Upkeep(call) => self.upkeep(&call),
            Call::OnGroup(call) => self.on_group(call),
        }
    }

    /// The database that is served.
    pub fn database(&self) -> &'s Database {
        &self.session.db
    }

    /// What is held for the client.
    pub fn session(&self) -> &'s Session {
        self.session
    }

    /// The one that the call is in.
    pub fn transaction(&self) -> Option<&'t Transaction> {
        self.txn
    }

    /// The same, for a call that makes no sense without one.
    pub fn needed_transaction(&self) -> Result<&'t Transaction> {
        self.txn.ok_or_else(|| malformed("the call needs a transaction"))
    }

    /// Runs `work` with what the client is reading through.
    pub fn seeing<T>(
        &self,
        sight: Sight,
        work: impl FnOnce(Access<'_, 't>) -> Result<T>,
    ) -> Result<T> {
        let snapshot = sight
            .snapshot
            .map(|handle| self.session.find::<Snapshot>(handle, "snapshot"))
            .transpose()?;
        let as_of = sight
            .pin
            .map(|pin| self.pins.get(&pin).map(|it| it.as_of).ok_or_else(|| lost("query")))
            .transpose()?;
        work(Access { txn: self.txn, snapshot: snapshot.as_deref(), as_of })
    }

    /// Sets what the call returns. By default that is nothing.
    pub fn reply(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        put(&mut self.reply, value)
    }

    /// Has `flag` set if the client interrupts `handle` during this call, or goes away.
    pub fn stop_on(&self, handle: u64, flag: &Arc<AtomicBool>) {
        *self.attendant.stop.lock() = Some((handle, Arc::clone(flag)));
    }

    /// Has the transaction's end tell the client the LSN of its append with this number.
    pub fn expect_receipt(&mut self, number: u64, appended: Appended) -> Result<()> {
        if number != self.receipts.len() as u64 {
            return Err(malformed("an append is out of turn"));
        }
        self.receipts.push(appended);
        Ok(())
    }

    pub(super) fn check_room_for_one_more(&self) -> Result<()> {
        let limit = self.session.limits.max_handles;
        let message = || {
            format!("the transaction is at the server's limit of {limit} open scopes and queries")
        };
        let is_full = self.pins.len() + self.marks.len() + self.scopes.len() >= limit;
        if is_full { Err(Error::new(ErrorKind::TooLarge, message())) } else { Ok(()) }
    }
}

impl fmt::Debug for Serving<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serving").field("transaction", &self.txn).finish_non_exhaustive()
    }
}
