//! Range locks, and requests that have to wait.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::sync::{Condvar, Mutex, MutexGuard};
use smallvec::SmallVec;
use tamarack_base::{Error, ErrorKind, Result};

use super::ranges::Ranges;
use super::{IndexLocks, LockMode, Owner};
use crate::index_id::IndexId;
use crate::span::Span;

pub(super) struct Request {
    pub(super) owner: Owner,
    pub(super) index: Arc<IndexLocks>,
    pub(super) span: Span,
    pub(super) is_key: bool,
    pub(super) mode: LockMode,
}

impl Request {
    /// Whether it has to let `earlier` go first.
    fn is_behind(&self, earlier: &Self) -> bool {
        earlier.index.id == self.index.id
            && earlier.mode.conflicts_with(self.mode)
            && earlier.span.overlaps(&self.span)
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.index.name.lock().clone().unwrap_or_default();
        write!(f, "{} on {:?} of index {name:?}", self.mode, self.span)
    }
}

pub(super) struct Waiter {
    pub(super) request: Request,
    /// It ignores the requests before it, because keeping its turn would be a deadlock.
    pub(super) jumps: bool,
    /// Why it must give up.
    pub(super) refusal: Option<Error>,
    pub(super) wake: Arc<Condvar>,
    thread: ThreadId,
}

/// A transaction that a request has to wait for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Blocker {
    pub(super) owner: Owner,
    /// If not, it only asked first.
    pub(super) holds: bool,
}

#[derive(Default)]
pub(super) struct Queue {
    /// In order of arrival, one for each transaction at most.
    pub(super) waiters: Vec<Waiter>,
    ranges: BTreeMap<(IndexId, Owner), Ranges>,
    labels: BTreeMap<Owner, String>,
    closed: Option<Error>,
}

impl Queue {
    pub(super) fn position(&self, owner: Owner) -> Option<usize> {
        self.waiters.iter().position(|waiter| waiter.request.owner == owner)
    }

    pub(super) fn ranges_in(&self, index: IndexId) -> impl Iterator<Item = (Owner, &Ranges)> {
        let entries = self.ranges.range((index, 0)..=(index, Owner::MAX));
        entries.map(|(&(_, owner), ranges)| (owner, ranges))
    }

    pub(super) fn ranges_of(&mut self, index: &IndexLocks, owner: Owner) -> &mut Ranges {
        self.ranges.entry((index.id, owner)).or_insert_with(|| {
            index.enter_queue();
            Ranges::default()
        })
    }

    /// The transactions whose locks stand in the way of `request`, oldest first.
    pub(super) fn holders_against(&self, request: &Request) -> SmallVec<[Owner; 4]> {
        let mut holders: SmallVec<[Owner; 4]> = SmallVec::new();
        let mut consider = |owner: Owner, mode: LockMode| {
            if owner != request.owner
                && mode.conflicts_with(request.mode)
                && holders.last() != Some(&owner)
            {
                holders.push(owner);
            }
        };
        let Request { index, span, .. } = request;
        index.visit(span, request.is_key, |_, owner, mode| consider(owner, mode));
        for (owner, ranges) in self.ranges_in(index.id) {
            let held = LockMode::ALL.into_iter().filter(|&mode| ranges[mode].overlaps(span));
            held.for_each(|mode| consider(owner, mode));
        }
        holders.sort_unstable();
        holders.dedup();
        holders
    }

    pub(super) fn is_waited_for(&self, owner: Owner) -> bool {
        self.waiters.iter().any(|it| self.holders_against(&it.request).contains(&owner))
    }

    /// Those of the first `ahead` waiters whose turn comes before that of `request`.
    fn ahead_of<'a>(&'a self, request: &'a Request, ahead: usize) -> impl Iterator<Item = Owner> {
        let waiting = self.waiters[..ahead].iter().filter(|waiter| waiter.refusal.is_none());
        waiting.filter(|it| request.is_behind(&it.request)).map(|it| it.request.owner)
    }

    fn is_blocked(&self, request: &Request, ahead: usize) -> bool {
        self.ahead_of(request, ahead).next().is_some() || !self.holders_against(request).is_empty()
    }

    fn must_wait(&self, position: usize) -> bool {
        let waiter = &self.waiters[position];
        self.is_blocked(&waiter.request, if waiter.jumps { 0 } else { position })
    }

    /// Whom a waiter waits for, holders first.
    pub(super) fn blockers(&self, position: usize) -> Vec<Blocker> {
        let Waiter { request, jumps, .. } = &self.waiters[position];
        let holders = self.holders_against(request);
        let ahead = self.ahead_of(request, if *jumps { 0 } else { position });
        let ahead = ahead.filter(|owner| holders.binary_search(owner).is_err());
        let holding = holders.iter().map(|&owner| Blocker { owner, holds: true });
        holding.chain(ahead.map(|owner| Blocker { owner, holds: false })).collect()
    }

    fn grant(&mut self, request: Request) -> Option<LockMode> {
        let Request { owner, index, span, mode, .. } = request;
        if request.is_key {
            return index.grant(owner, &span.low, mode);
        }
        self.ranges_of(&index, owner)[mode].insert(span);
        None
    }

    /// Wakes the waiters on an index whose turn has come. They take their locks themselves.
    fn wake(&self, index: IndexId) {
        for (position, waiter) in self.waiters.iter().enumerate() {
            if waiter.request.index.id == index && !self.must_wait(position) {
                waiter.wake.notify_one();
            }
        }
    }

    /// How a message names a transaction.
    pub(super) fn name(&self, owner: Owner) -> String {
        match self.labels.get(&owner) {
            Some(label) => format!("transaction {owner} ({label:?})"),
            None => format!("transaction {owner}"),
        }
    }

    fn timed_out(&self, position: usize, timeout: Duration) -> Error {
        const MOST_NAMED: usize = 4;
        let (request, blockers) = (&self.waiters[position].request, self.blockers(position));
        let mut names: Vec<String> =
            blockers.iter().take(MOST_NAMED).map(|blocker| self.name(blocker.owner)).collect();
        if blockers.len() > MOST_NAMED {
            names.push(format!("{} more", blockers.len() - MOST_NAMED));
        }
        let message = format!(
            "{} waited {timeout:?} for {request}, behind {}; roll back and try again, or raise the \
             lock time-out",
            self.name(request.owner),
            names.join(" and "),
        );
        Error::new(ErrorKind::LockTimeout, message)
    }
}

/// The locks of one database that are not plain, uncontended key locks.
#[derive(Default)]
pub(crate) struct LockManager(pub(super) Mutex<Queue>);

impl LockManager {
    /// Waits for a lock. For a key, returns the lock that the owner had on it before.
    pub(super) fn acquire(&self, request: Request, timeout: Duration) -> Result<Option<LockMode>> {
        let (mut queue, index) = (self.0.lock(), Arc::clone(&request.index));
        index.enter_queue();
        let cleared = match queue.is_blocked(&request, queue.waiters.len()) {
            true => Self::wait(&mut queue, request, timeout),
            false => Ok(request),
        };
        let outcome = cleared.map(|request| queue.grant(request));
        index.leave_queue();
        outcome
    }

    fn wait(
        queue: &mut MutexGuard<'_, Queue>,
        request: Request,
        timeout: Duration,
    ) -> Result<Request> {
        let (owner, wake) = (request.owner, Arc::new(Condvar::new()));
        // A request that will not wait closes no cycle. It goes first if others wait for its owner.
        let mut expired = timeout.is_zero();
        let (jumps, refusal) = (expired && queue.is_waited_for(owner), queue.closed.clone());
        queue.waiters.push(Waiter {
            request,
            jumps,
            refusal,
            wake: Arc::clone(&wake),
            thread: thread::current().id(),
        });
        if !expired {
            queue.break_cycles_through(owner);
        }
        let deadline = Instant::now().checked_add(timeout);
        loop {
            let position = queue.position(owner).expect("only a waiter removes itself");
            let refusal = match queue.waiters[position].refusal.take() {
                None if !queue.must_wait(position) => {
                    return Ok(queue.waiters.remove(position).request);
                }
                None => expired.then(|| queue.timed_out(position, timeout)),
                refusal => refusal,
            };
            if let Some(refusal) = refusal {
                let index = queue.waiters.remove(position).request.index.id;
                queue.wake(index);
                return Err(refusal);
            }
            match deadline {
                Some(deadline) => expired = wake.wait_until(queue, deadline).timed_out(),
                None => wake.wait(queue),
            }
        }
    }

    /// Follows the release of some key locks in `index`.
    pub(super) fn wake(&self, index: &IndexLocks) {
        self.0.lock().wake(index.id);
    }

    /// The same, and releases the owner's ranges there but for those `kept`.
    pub(super) fn released(&self, index: &IndexLocks, owner: Owner, kept: Option<&Ranges>) {
        let mut queue = self.0.lock();
        match kept.filter(|kept| kept.len() > 0) {
            Some(kept) => *queue.ranges_of(index, owner) = kept.clone(),
            None if queue.ranges.remove(&(index.id, owner)).is_some() => index.leave_queue(),
            None => {}
        }
        queue.wake(index.id);
    }

    pub(super) fn set_label(&self, owner: Owner, label: Option<String>) {
        let labels = &mut self.0.lock().labels;
        labels.remove(&owner);
        labels.extend(label.map(|label| (owner, label)));
    }

    /// Ends the wait of `thread`, if it is waiting.
    pub(crate) fn refuse(&self, thread: ThreadId, error: &Error) {
        for waiter in self.0.lock().waiters.iter_mut().filter(|it| it.thread == thread) {
            waiter.refusal = Some(error.clone());
            waiter.wake.notify_one();
        }
    }

    /// Ends every wait, now and later, with `error`.
    pub(crate) fn close(&self, error: &Error) {
        let mut queue = self.0.lock();
        queue.closed = Some(error.clone());
        for waiter in &mut queue.waiters {
            waiter.refusal = Some(error.clone());
            waiter.wake.notify_one();
        }
    }

    /// The number of locked ranges, and of transactions that wait.
    pub(crate) fn counts(&self) -> (usize, usize) {
        let queue = self.0.lock();
        // One whose turn has come, or that was refused, only waits for its thread to run.
        let is_stuck = |&at: &usize| queue.waiters[at].refusal.is_none() && queue.must_wait(at);
        let stuck = (0..queue.waiters.len()).filter(is_stuck).count();
        (queue.ranges.values().map(Ranges::len).sum(), stuck)
    }
}
