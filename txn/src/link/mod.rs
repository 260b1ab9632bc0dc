//! A database that is reached over a connection: both the client's side and the [server's](serve).
//!
//! This has the calls, and the crate `remote` has the sockets. A client's handles are the usual
//! types. Each public call that would reach the engine asks first whether there is a [`Link`]. Where
//! one does not, it meets a stand-in engine that refuses everything.

pub(crate) mod calls;
mod index;
mod routing;
mod serve;
mod sorter;
mod stream;
mod transaction;
mod upkeep;
mod wakes;
mod wire;

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use calls::Sight;
pub(crate) use index::RemoteIndex;
use parking_lot::Mutex;
pub use routing::{Roster, Wishes};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use serve::{Attendant, Batch, LayerServer, Limits, Peer, Serving, Session, Streamed};
pub(crate) use sorter::RemoteSorter;
pub use stream::{Lease, Stream};
use tamarack_base::{Error, ErrorKind, Result};
pub use transaction::Pipelining;
pub(crate) use transaction::RemoteTransaction;
pub(crate) use upkeep::RemoteBackup;
pub use wire::{Message, failure_frame, malformed, put, reply_body, reply_frame, take};

use self::calls::{Call, Handle};
use self::wakes::Wakes;
use crate::{Access, Database, Durability, Isolation, Transaction};

/// How often a call that can be stopped looks at its flag.
const STOP_CHECK: Duration = Duration::from_millis(50);

/// The connections of one client.
pub trait Transport: Send + Sync {
    /// An idle one, or else a new one. With `is_checked`, one that is known to have ended is passed over.
    fn channel(&self, is_checked: bool) -> Result<Box<dyn Channel>>;

    /// A new one.
    fn new_channel(&self) -> Result<Box<dyn Channel>>;

    /// An idle one, if there is one.
    fn idle_channel(&self) -> Option<Box<dyn Channel>>;

    /// How long a call waits for a leader. `None` unless it follows that of a group.
    fn leader_patience(&self) -> Option<Duration>;

    /// How many other members that group has.
    fn replicas(&self) -> usize;

    /// A client of just that one, which takes stale reads.
    fn replica(&self, number: usize) -> Result<Database>;

    /// In the test suites, the database at the other end, whose background steps they drive.
    fn served(&self) -> Option<Database>;

    /// Ends them all, for good. It is told whether the client was dropped, and not closed.
    fn close(&self, is_dropped: bool) -> Result<()>;
}

/// One connection. Dropping it closes it.
pub trait Channel: Send {
    /// Adds a frame to those that are to be sent.
    fn queue(&mut self, frame: &[u8]) -> Result<()>;

    /// Sends them.
    fn flush(&mut self) -> Result<()>;

    /// Waits for a frame. Returns false if none has come after `patience`.
    fn receive(&mut self, patience: Option<Duration>) -> Result<bool>;

    /// The last that came.
    fn frame(&self) -> &[u8];

    /// Has the next connections look for the leader anew.
    fn disown(&mut self);

    /// Has it cut once the client turns to another member.
    fn tie_to_member(&mut self);

    /// Makes it idle.
    fn give_back(self: Box<Self>);
}

/// What a client takes over from its server.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "they are those of `Config` and `Limits`")]
pub struct Terms {
    pub durability: Durability,
    pub lock_timeout: Duration,
    pub retry_timeout: Duration,
    pub sort_memory: u64,
    pub max_frame: u64,
    pub idle_connection_timeout: Duration,
}

/// What becomes of a call whose connection is lost.
#[derive(Clone, Copy, PartialEq)]
enum Effect {
    /// It is made once more, on another.
    Repeatable,
    /// It fails.
    Once,
    /// Its outcome is unknown.
    Commits,
}

type Hear<'a> = &'a mut dyn FnMut(&[u8]) -> Result<bool>;

/// One call, with all that goes with it.
struct Exchange<'a> {
    effect: Effect,
    /// A call that goes just before it, and returns nothing.
    opening: Option<&'a [u8]>,
    frame: &'a [u8],
    stop: Option<(Handle, &'a AtomicBool)>,
    /// Answers the server's questions.
    hear: Option<Hear<'a>>,
    /// Whether it waits for a group to have a leader.
    is_patient: bool,
}

/// A client's way to its server.
pub struct Link {
    name: String,
    transport: Box<dyn Transport>,
    pub(crate) terms: Terms,
    pipelining: Pipelining,
    last_handle: AtomicU64,
    /// Handles that the server is yet to hear the end of.
    released: Mutex<Vec<Handle>>,
    wakes: Wakes,
    closed: OnceLock<Error>,
}

impl<'a> Exchange<'a> {
    fn new(effect: Effect, frame: &'a [u8]) -> Self {
        Self { effect, opening: None, frame, stop: None, hear: None, is_patient: true }
    }
}

impl Link {
    /// The database at the other end of `transport`.
    pub fn connect(
        name: String,
        transport: Box<dyn Transport>,
        terms: Terms,
        pipelining: Pipelining,
    ) -> Result<Database> {
        let (last_handle, released, wakes, closed) = Default::default();
        Database::over(Arc::new(Self {
            name,
            transport,
            terms,
            pipelining,
            last_handle,
            released,
            wakes,
            closed,
        }))
    }

    /// That of `db`, if it is a client.
    #[inline]
    pub fn of(db: &Database) -> Option<&Arc<Self>> {
        db.link()
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// A number that it has not given before.
    pub fn new_handle(&self) -> u64 {
        self.last_handle.fetch_add(1, Relaxed) + 1
    }

    /// A call that changes nothing, or does the same if it is made twice.
    pub fn ask<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        call: &impl Message,
    ) -> Result<R> {
        self.call(txn, Exchange::new(Effect::Repeatable, &self.frame(wire::CALL, call)?))
    }

    /// One that changes only what would be lost with the connection.
    pub fn tell<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        call: &impl Message,
    ) -> Result<R> {
        self.call(txn, Exchange::new(Effect::Once, &self.frame(wire::CALL, call)?))
    }

    /// One that writes in `txn`, or else commits.
    pub fn change<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        call: &impl Message,
    ) -> Result<R> {
        self.call(txn, Exchange::new(Self::effect_of_write(txn), &self.frame(wire::CALL, call)?))
    }

    /// As [`tell`](Self::tell) or, with `writes`, [`change`](Self::change). Setting `stop` interrupts
    /// what the server does for `handle`.
    pub fn stoppable<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        (call, writes): (&impl Message, bool),
        (handle, stop): (u64, Option<&AtomicBool>),
    ) -> Result<R> {
        let effect = if writes { Self::effect_of_write(txn) } else { Effect::Once };
        let frame = self.frame(wire::CALL, call)?;
        self.call(
            txn,
            Exchange { stop: stop.map(|flag| (handle, flag)), ..Exchange::new(effect, &frame) },
        )
    }

    /// One that stores something at once, though it is in `txn`.
    pub(crate) fn record(&self, txn: &Transaction, call: &impl Message) -> Result<()> {
        self.transaction_of(txn)?.note_write();
        self.call(Some(txn), Exchange::new(Effect::Commits, &self.frame(wire::CALL, call)?))
    }

    fn effect_of_write(txn: Option<&Transaction>) -> Effect {
        txn.and_then(Transaction::remote).inspect(|remote| remote.note_write());
        if txn.is_some_and(|txn| txn.isolation() != Isolation::Unsafe) {
            Effect::Once
        } else {
            Effect::Commits
        }
    }

    /// How the server is to know the snapshot and the writes that `access` sees.
    pub fn sight(&self, access: Access<'_, '_>, db: &Database) -> Result<Sight> {
        let snapshot = access
            .snapshot
            .map(|snapshot| db.check_same(snapshot.db()).and_then(|()| snapshot.handle()));
        Ok(Sight { snapshot: snapshot.transpose()?, pin: access.as_of })
    }

    fn frame<M: Message>(&self, kind: u8, call: &M) -> Result<Vec<u8>> {
        self.check_open()?;
        let mut frame = Vec::with_capacity(128);
        frame.extend([kind, M::LAYER]);
        put(&mut frame, call)?;
        if frame.len() as u64 <= self.terms.max_frame {
            return Ok(frame);
        }
        let (len, limit) = (frame.len(), self.terms.max_frame);
        let message = format!(
            "a call of {len} bytes is over the server's limit of {limit} for a frame; write a long value through an accessor"
        );
        Err(Error::new(ErrorKind::TooLarge, message))
    }

    fn call<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        exchange: Exchange<'_>,
    ) -> Result<R> {
        self.exchange(txn, exchange, |mut body| take(&mut body))
    }

    fn exchange<T>(
        &self,
        txn: Option<&Transaction>,
        mut exchange: Exchange<'_>,
        mut read: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<T> {
        if let Some(txn) = txn {
            return self.transaction_of(txn)?.exchange(self, txn, exchange, read);
        }
        let (mut may_repeat, mut is_repeated) = (exchange.effect == Effect::Repeatable, false);
        let mut search = self.search(exchange.is_patient);
        loop {
            let channel = if is_repeated {
                self.transport.new_channel()
            } else {
                self.transport.channel(!may_repeat)
            };
            let mut channel = match channel {
                Ok(channel) => channel,
                Err(error) => {
                    search.go_on(self, self.explain(error, Effect::Once))?;
                    continue;
                }
            };
            match self.converse(&mut *channel, &mut exchange, &mut read) {
                Ok(outcome) => {
                    let is_misdirected = self.is_misdirected(&mut *channel, &outcome);
                    channel.give_back();
                    match outcome {
                        Err(error) if is_misdirected => search.go_on(self, error)?,
                        outcome => return outcome,
                    }
                }
                Err(_) if may_repeat && self.check_open().is_ok() => {
                    (may_repeat, is_repeated) = (false, true)
                }
                Err(error) => return Err(self.explain(error, exchange.effect)),
            }
        }
    }

    fn transaction_of<'t>(&self, txn: &'t Transaction) -> Result<&'t RemoteTransaction> {
        let is_ours = txn.database().link().is_some_and(|link| std::ptr::eq(&**link, self));
        txn.remote()
            .filter(|_| is_ours)
            .ok_or_else(|| Database::foreign(&self.name, txn.database()))
    }

    /// The outer error is the channel's, and ends it. The inner is the call's.
    fn converse<T>(
        &self,
        channel: &mut dyn Channel,
        exchange: &mut Exchange<'_>,
        read: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<Result<T>> {
        self.with_released(channel, |channel| self.take_turns(channel, exchange, read))
    }

    fn take_turns<T>(
        &self,
        channel: &mut dyn Channel,
        exchange: &mut Exchange<'_>,
        read: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<Result<T>> {
        exchange
            .opening
            .into_iter()
            .chain([exchange.frame])
            .try_for_each(|frame| channel.queue(frame))?;
        channel.flush()?;
        let mut failure = None;
        if exchange.opening.is_some() {
            channel.receive(None)?;
            failure = reply_body(channel.frame()).err();
        }
        loop {
            while !channel.receive(exchange.stop.map(|_| STOP_CHECK))? {
                // It is sent each time, since it may have come before the call.
                if let Some((handle, _)) = exchange.stop.filter(|(_, flag)| flag.load(Relaxed)) {
                    _ = self.ask::<()>(None, &Call::Interrupt(handle));
                }
            }
            let (Some((&wire::QUESTION, question)), Some(hear)) =
                (channel.frame().split_first(), &mut exchange.hear)
            else {
                break;
            };
            let answer = failure.is_none()
                && hear(question).unwrap_or_else(|error| failure.replace(error).is_some());
            channel.queue(&[wire::ANSWER, answer.into()])?;
            channel.flush()?;
        }
        if let (Some(&wire::PARTING), Err(error)) =
            (channel.frame().first(), reply_body(channel.frame()))
        {
            if exchange.effect == Effect::Commits && exchange.hear.is_none() {
                exchange.effect = Effect::Once;
            }
            return Err(error);
        }
        Ok(failure.map_or_else(|| reply_body(channel.frame()).and_then(read), Err))
    }

    fn explain(&self, error: Error, effect: Effect) -> Error {
        let error = self.check_open().err().unwrap_or(error);
        match effect {
            Effect::Commits => error.escalate(
                ErrorKind::OutcomeUnknown,
                "the commit may or may not have been made; look before you try again",
            ),
            _ => error,
        }
    }

    /// It opens no connection. With none idle, the server hears of it ahead of the next call.
    fn release(&self, handle: Handle) {
        let released = self
            .transport
            .idle_channel()
            .zip(self.frame(wire::CALL, &Call::Release(handle)).ok())
            .and_then(|(mut channel, frame)| {
                let outcome =
                    self.converse(&mut *channel, &mut Exchange::new(Effect::Once, &frame), |_| {
                        Ok(())
                    });
                outcome.ok().map(|_| channel.give_back())
            });
        if released.is_none() && self.check_open().is_ok() {
            self.released.lock().push(handle);
        }
    }

    /// See [`Transport::served`].
    pub(crate) fn served(&self) -> Option<Database> {
        self.transport.served()
    }

    /// Sends them ahead of `work`, or keeps them for the next time. Releasing twice does no harm.
    fn with_released<T>(
        &self,
        channel: &mut dyn Channel,
        work: impl FnOnce(&mut dyn Channel) -> Result<T>,
    ) -> Result<T> {
        let released = std::mem::take(&mut *self.released.lock());
        let queued = released.iter().try_for_each(|&handle| {
            channel.queue(&self.frame(wire::ONE_WAY, &Call::Release(handle))?)
        });
        queued.and_then(|()| work(channel)).inspect_err(|_| self.released.lock().extend(&released))
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        self.closed.get().map_or(Ok(()), |error| Err(error.clone()))
    }

    pub(crate) fn close(&self, cause: Option<String>, is_dropped: bool) -> Result<()> {
        let cause = cause.map_or(String::new(), |cause| format!(" because of: {cause}"));
        let error = Error::new(
            ErrorKind::Closed,
            format!("the connection to {} has been closed{cause}", self.name),
        );
        if self.closed.set(error).is_err() {
            return Ok(());
        }
        let closed = self.transport.close(is_dropped);
        self.wakes.wake_all();
        closed
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Link").field(&self.name).finish()
    }
}
