//! A client's transaction. It has a connection to itself from its first call to its end, so losing
//! that rolls it back, and its waits hold up nobody else.

use std::mem;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use serde_bytes::ByteBuf;
use tamarack_base::{Error, ErrorKind, Result};

use super::calls::{Call, Ending, TransactionCall};
use super::{Channel, Effect, Exchange, Link, Message, take, wire};
use crate::layers::Appended;
use crate::{Database, Durability, Isolation, Prepared, Transaction};

/// Calls that want no reply are sent once they have this many bytes.
const MOST_UNSENT: usize = 64 << 10;
/// Or with the next after this, so that the server does not take the transaction for idle.
const LONGEST_UNSENT: Duration = Duration::from_millis(500);

/// Which of a client's transactions send their writes without waiting for the server.
///
/// That goes for stores to an index, writes through an accessor and appends to a log, but not in a
/// scope, after a prepare, with a lock time-out of zero, or under `Isolation::Unsafe`. Such a write takes its lock only
/// by the next call that waits. If it fails, that call and the commit fail with its error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pipelining {
    /// Those of `transact`, which runs them again after a conflict in any case.
    #[default]
    Managed,
    /// All of them.
    Always,
    /// None.
    Never,
}

#[derive(Default)]
pub(crate) struct RemoteTransaction {
    line: Mutex<Line>,
    /// The thread that is answering questions, with the line locked.
    hearer: Mutex<Option<ThreadId>>,
    writes: AtomicU64,
    /// The server's.
    id: OnceLock<u64>,
    /// The numbers of its appends, once it has committed.
    receipts: Arc<OnceLock<Vec<Option<u64>>>>,
    /// How many there are. It is locked while one is sent, so the server counts them in the same order.
    appends: Mutex<usize>,
}

#[derive(Default)]
struct Line {
    channel: Option<Box<dyn Channel>>,
    unsent: Vec<Vec<u8>>,
    unsent_bytes: usize,
    last_sent: Option<Instant>,
    is_managed: bool,
    /// It begins by adopting one that is in doubt.
    is_adopted: bool,
    lost: Option<Error>,
    has_ended: bool,
}

impl Line {
    /// With all that is unsent in its queue.
    fn channel(&mut self, link: &Link, txn: &Transaction) -> Result<&mut dyn Channel> {
        self.lost.clone().map_or(Ok(()), Err)?;
        let channel = match &mut self.channel {
            Some(channel) => channel,
            none => {
                let mut search = link.search(true);
                let channel = loop {
                    match link.transport.channel(true) {
                        Ok(channel) => break none.insert(channel),
                        Err(error) => search.go_on(link, error)?,
                    }
                };
                let begin = Call::Begin {
                    owner: txn.owner(),
                    durability: txn.durability(),
                    is_managed: self.is_managed,
                };
                if !self.is_adopted {
                    channel.queue(&link.frame(wire::ONE_WAY, &begin)?)?;
                }
                channel
            }
        };
        (self.unsent_bytes, self.last_sent) = (0, Some(Instant::now()));
        self.unsent.drain(..).try_for_each(|frame| channel.queue(&frame))?;
        Ok(&mut **channel)
    }

    fn lose(&mut self, link: &Link, txn: &Transaction, error: Error, effect: Effect) -> Error {
        self.channel = None;
        let fate = if txn.state().recorded.is_prepared {
            "the transaction is in doubt"
        } else {
            "the transaction was rolled back"
        };
        let error = if effect == Effect::Commits { error } else { error.context(fate) };
        self.lost.get_or_insert(link.explain(error, effect)).clone()
    }
}

impl RemoteTransaction {
    fn lock_line(&self) -> Result<MutexGuard<'_, Line>> {
        if self.hearer.lock().is_some_and(|hearer| hearer == thread::current().id()) {
            return Err(Error::new(
                ErrorKind::InvalidState,
                "a client's transaction cannot be used from within one of its own calls",
            ));
        }
        Ok(self.line.lock())
    }

    pub(crate) fn manage(&self) {
        self.line.lock().is_managed = true;
    }

    pub(crate) fn note_write(&self) {
        self.writes.fetch_add(1, Relaxed);
    }

    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Relaxed)
    }

    pub(super) fn exchange<T>(
        &self,
        link: &Link,
        txn: &Transaction,
        mut exchange: Exchange<'_>,
        mut read: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let mut line = self.lock_line()?;
        *self.hearer.lock() = exchange.hear.is_some().then(|| thread::current().id());
        // Until its first answer it has seen nothing, so it can begin again at another member.
        let first_calls = (line.channel.is_none() && link.transport.leader_patience().is_some())
            .then(|| line.unsent.clone());
        let mut search = link.search(true);
        let outcome = loop {
            let answered = line.channel(link, txn).map(|channel| {
                let outcome = link.converse(channel, &mut exchange, &mut read)?;
                Ok((link.is_misdirected(channel, &outcome), outcome))
            });
            match (answered, &first_calls) {
                (Ok(Ok((true, Err(error)))), Some(calls)) => {
                    line.channel = None;
                    line.unsent.clone_from(calls);
                    if let Err(error) = search.go_on(link, error) {
                        break Err(line.lose(link, txn, error, Effect::Once));
                    }
                }
                (Ok(Ok((_, outcome))), _) => break outcome,
                (Ok(Err(error)), _) => break Err(line.lose(link, txn, error, exchange.effect)),
                (Err(error), _) => break Err(line.lose(link, txn, error, Effect::Once)),
            }
        };
        *self.hearer.lock() = None;
        drop(line);
        outcome.inspect_err(|error| txn.note_failure(error))
    }

    /// A failure is reported by a later call.
    fn post(&self, link: &Link, txn: &Transaction, frame: Vec<u8>) -> Result<()> {
        let line = &mut *self.lock_line()?;
        line.lost.clone().map_or(Ok(()), Err)?;
        line.unsent_bytes += frame.len();
        line.unsent.push(frame);
        if line.unsent_bytes < MOST_UNSENT
            && line.last_sent.is_none_or(|at| at.elapsed() < LONGEST_UNSENT)
        {
            return Ok(());
        }
        let sent = line.channel(link, txn).and_then(Channel::flush);
        sent.map_err(|error| line.lose(link, txn, error, Effect::Once))
            .inspect_err(|error| txn.note_failure(error))
    }

    /// 0 if the server cannot be reached.
    pub(crate) fn id(&self, link: &Link, txn: &Transaction) -> u64 {
        let ask = || link.ask(Some(txn), &Call::InTransaction(TransactionCall::Id)).ok();
        self.id.get().copied().or_else(ask).map_or(0, |id| *self.id.get_or_init(|| id))
    }

    pub(crate) fn end(&self, link: &Link, txn: &Transaction, ending: Ending) -> Result<()> {
        let mut line = self.line.lock();
        let has_begun = line.channel.is_some() || line.lost.is_some() || self.writes() > 0;
        if mem::replace(&mut line.has_ended, true) || !has_begun {
            return if ending == Ending::Commit { link.check_open() } else { Ok(()) };
        }
        // Without its connection it has been rolled back, unless it is prepared.
        let is_harmless = ending != Ending::Commit && !txn.state().recorded.is_prepared;
        if is_harmless && line.channel.is_none() {
            return Ok(());
        }
        if ending != Ending::Commit {
            // They could wait for locks, and only to be undone.
            line.unsent.clear();
        }
        drop(line);
        let effect = if is_harmless { Effect::Once } else { Effect::Commits };
        let ended = link.frame(wire::CALL, &Call::End(ending)).and_then(|frame| {
            self.exchange(link, txn, Exchange::new(effect, &frame), |mut body| take(&mut body))
        });
        let channel = self.line.lock().channel.take().filter(|_| link.check_open().is_ok());
        match (channel, ended) {
            (None, Err(_)) if is_harmless => Ok(()),
            (channel, ended) => {
                channel.into_iter().for_each(Channel::give_back);
                ended.map(|receipts| _ = self.receipts.set(receipts))
            }
        }
    }
}

impl Link {
    /// Has a call made in `txn` before its next, without waiting. If that fails, so does the next.
    pub(crate) fn post(&self, txn: &Transaction, call: &impl Message) {
        // The transaction keeps the error, or the link is closed.
        _ = self
            .frame(wire::ONE_WAY, call)
            .and_then(|frame| self.transaction_of(txn)?.post(self, txn, frame));
    }

    /// As [`change`](Self::change) for a call that returns nothing, but [pipelined](Pipelining) if it may be.
    pub fn write(&self, txn: Option<&Transaction>, call: &impl Message) -> Result<()> {
        match txn.filter(|txn| txn.may_pipeline(self.pipelining)) {
            Some(txn) => {
                let (remote, frame) = (self.transaction_of(txn)?, self.frame(wire::ONE_WAY, call)?);
                remote.note_write();
                remote.post(self, txn, frame)
            }
            None => self.change(txn, call),
        }
    }

    /// As [`write`](Self::write), for a call that [expects a receipt](super::Serving::expect_receipt).
    pub fn append<M: Message>(
        &self,
        txn: &Transaction,
        call: impl FnOnce(u64) -> M,
    ) -> Result<Appended> {
        let remote = self.transaction_of(txn)?;
        let mut appends = remote.appends.lock();
        self.write(Some(txn), &call(*appends as u64))?;
        *appends += 1;
        Ok(Appended::remote(*appends - 1, Arc::clone(&remote.receipts)))
    }

    pub(crate) fn take_prepared(&self, db: &Database) -> Result<Vec<Prepared>> {
        let mut all = Vec::new();
        loop {
            let txn = db.begin_with(Durability::Sync);
            let remote = self.transaction_of(&txn)?;
            remote.line.lock().is_adopted = true;
            match self.tell::<Option<(u64, String, ByteBuf, bool)>>(Some(&txn), &Call::Adopt) {
                Ok(Some((id, handler, message, is_committed))) => {
                    remote.id.get_or_init(|| id);
                    txn.state().recorded.is_prepared = true;
                    all.push(Prepared::new(txn, handler, message.into_vec(), is_committed));
                }
                none => {
                    remote.line.lock().channel.take().into_iter().for_each(Channel::give_back);
                    return if all.is_empty() { none.map(|_| all) } else { Ok(all) };
                }
            }
        }
    }
}

impl Transaction {
    pub(super) fn note_failure(&self, error: &Error) {
        self.state().locker.was_refused |= self.database().may_retry(error);
    }

    fn may_pipeline(&self, pipelining: Pipelining) -> bool {
        let is_plain = self.nesting_level() == 0 && !self.state().recorded.is_prepared;
        let state = self.state();
        let is_wanted = pipelining == Pipelining::Always
            || (pipelining == Pipelining::Managed && state.is_managed);
        is_wanted
            && is_plain
            && state.isolation != Isolation::Unsafe
            && !state.locker.timeout.is_zero()
    }
}
