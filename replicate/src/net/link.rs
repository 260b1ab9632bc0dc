//! Calls to one member, any number at a time.
//!
//! A connection blocks, and cannot be read and written at once. So a link is two of them, each with
//! a thread: one carries requests, and the other their replies. If either fails the link is dead.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::{Address, new_nonce};
use tokio::sync::oneshot;

use super::wire::{Hello, Purpose, Reply, Request};
use super::{Channel, Cutter, Port};
use crate::threads;

/// Requests are given time as if the network and the peer's disk took this many bytes a second.
const SLOWEST_RATE: f64 = 256e3;
/// Requests that are waiting are sent together, up to this size.
const FLUSH_BYTES: usize = 256 << 10;

pub(super) struct Route {
    pub(super) port: Arc<Port>,
    pub(super) group: u128,
    pub(super) from: Address,
    pub(super) to: (u64, Address),
}

pub(super) struct Link {
    requests: Sender<(u64, Request)>,
    calls: Arc<Mutex<Calls>>,
}

#[derive(Default)]
struct Calls {
    waiting: BTreeMap<u64, Call>,
    count: u64,
    bytes: usize,
    cutters: Vec<Cutter>,
    failure: Option<Error>,
}

struct Call {
    reply: oneshot::Sender<Result<Reply>>,
    bytes: usize,
    deadline: Instant,
}

impl Calls {
    fn fail(&mut self, cause: Error) {
        let cause = self.failure.get_or_insert(cause);
        self.cutters.drain(..).for_each(|cut| cut());
        for call in std::mem::take(&mut self.waiting).into_values() {
            _ = call.reply.send(Err(cause.clone()));
        }
    }
}

fn dropped() -> Error {
    Error::new(ErrorKind::Unavailable, "the link to a member was closed")
}

impl Link {
    /// Connects in the background. `tick` is how often overdue replies are looked for.
    pub(super) fn new(route: Route, tick: Duration) -> Self {
        let ((requests, queue), calls) = (mpsc::channel(), Arc::<Mutex<Calls>>::default());
        let theirs = Arc::clone(&calls);
        let spawned = threads::spawn("raft-send", move || {
            let cause = send(&route, &queue, &theirs, tick).err().unwrap_or_else(dropped);
            match cause.kind() {
                ErrorKind::Unavailable | ErrorKind::Closed => {
                    tracing::debug!(%cause, "lost a link")
                }
                _ => tracing::warn!(%cause, "cannot talk to a member"),
            }
            theirs.lock().fail(cause);
        });
        if let Err(cause) = spawned {
            calls.lock().fail(cause);
        }
        Self { requests, calls }
    }

    pub(super) fn is_dead(&self) -> bool {
        self.calls.lock().failure.is_some()
    }

    /// Sends at once, in the order of the calls. A reply that takes longer than `patience`, and some
    /// more for the `bytes` of this and earlier requests, ends the link.
    pub(super) fn call(
        &self,
        request: Request,
        bytes: usize,
        patience: Duration,
    ) -> impl Future<Output = Result<Reply>> + use<> {
        let ((reply, replied), mut calls) = (oneshot::channel(), self.calls.lock());
        if let Some(cause) = &calls.failure {
            _ = reply.send(Err(cause.clone()));
        } else {
            calls.count += 1;
            calls.bytes += bytes;
            let transit = Duration::from_secs_f64(calls.bytes as f64 / SLOWEST_RATE);
            let (id, deadline) = (calls.count, Instant::now() + patience + transit);
            calls.waiting.insert(id, Call { reply, bytes, deadline });
            drop(calls);
            _ = self.requests.send((id, request));
        }
        async { replied.await.unwrap_or_else(|_| Err(dropped())) }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.calls.lock().fail(dropped());
    }
}

fn send(
    route: &Route,
    queue: &Receiver<(u64, Request)>,
    calls: &Arc<Mutex<Calls>>,
    tick: Duration,
) -> Result<()> {
    let Route { port, group, from, to: (id, to) } = route;
    let open = |purpose| {
        let hello = Hello::Member { group: *group, to: Some(*id), purpose };
        let (channel, ()) = port.open((from, to), &hello, port.timeout)?;
        let mut calls = calls.lock();
        calls.cutters.push(channel.cutter());
        calls.failure.clone().map_or(Ok(channel), Err)
    };
    let link = random_number()?;
    let (mut replies, theirs) = (open(Purpose::Replies { link })?, Arc::clone(calls));
    let mut requests = open(Purpose::Requests { link })?;
    threads::spawn("raft-receive", move || {
        let Err(cause) = receive(&mut replies, &theirs, tick);
        theirs.lock().fail(cause);
    })?;
    while let Ok(first) = queue.recv() {
        let mut queued = requests.queue(&first)?;
        while queued < FLUSH_BYTES
            && let Ok(next) = queue.try_recv()
        {
            queued += requests.queue(&next)?;
        }
        // The other thread cuts it if it stalls.
        requests.flush(None)?;
    }
    Ok(())
}

fn receive(
    replies: &mut Channel,
    calls: &Mutex<Calls>,
    tick: Duration,
) -> Result<std::convert::Infallible> {
    loop {
        let received = replies.receive::<(u64, Result<Reply>)>(Some(tick))?;
        let mut calls = calls.lock();
        let Some((id, reply)) = received else {
            let now = Instant::now();
            if calls.waiting.values().any(|call| call.deadline < now) {
                return Err(replies.silent());
            }
            continue;
        };
        if let Some(call) = calls.waiting.remove(&id) {
            calls.bytes -= call.bytes;
            drop(calls);
            _ = call.reply.send(reply);
        }
    }
}

pub(crate) fn random_number() -> Result<u64> {
    Ok(new_nonce()?.iter().take(8).fold(0, |number, &byte| number << 8 | u64::from(byte)))
}
