//! Range locks, and requests that have to wait.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use smallvec::SmallVec;
use tamarack_base::{Error, ErrorKind, Result};

use super::ranges::RangeSet;
use super::{IndexLocks, LockMode, Owner};
use crate::engine::IndexId;
use crate::span::Span;

pub(super) struct Request {
    pub(super) owner: Owner,
    pub(super) index: Arc<IndexLocks>,
    pub(super) span: Span,
    pub(super) is_key: bool,
    pub(super) mode: LockMode,
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {:?} of index {:?}", self.mode, self.span, *self.index.name.lock())
    }
}

pub(super) struct Waiter {
    pub(super) request: Request,
    /// It ignores the requests before it, because keeping its turn would be a deadlock.
    pub(super) jumps: bool,
    /// Why it must give up.
    pub(super) refusal: Option<Error>,
    pub(super) wake: Arc<Condvar>,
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
    ranges: BTreeMap<(IndexId, Owner), [RangeSet; LockMode::ALL.len()]>,
    closed: Option<Error>,
}

impl Queue {
    pub(super) fn position(&self, owner: Owner) -> Option<usize> {
        self.waiters.iter().position(|waiter| waiter.request.owner == owner)
    }

    /// Who stands in the way of `request`, among the holders and the first `ahead` waiters.
    fn blockers_of(&self, request: &Request, ahead: usize) -> SmallVec<[Blocker; 4]> {
        let mut blockers: SmallVec<[Blocker; 4]> = SmallVec::new();
        let mut consider = |owner: Owner, mode: LockMode, holds: bool| {
            let is_known = blockers.iter().any(|blocker| blocker.owner == owner);
            if owner != request.owner && mode.conflicts_with(request.mode) && !is_known {
                blockers.push(Blocker { owner, holds });
            }
        };
        let Request { index, span, .. } = request;
        index.visit(span, request.is_key, |owner, mode| consider(owner, mode, true));
        for (&(_, owner), sets) in self.ranges.range((index.id, 0)..=(index.id, Owner::MAX)) {
            let held = LockMode::ALL.into_iter().filter(|&mode| sets[mode as usize].overlaps(span));
            held.for_each(|mode| consider(owner, mode, true));
        }
        for earlier in self.waiters[..ahead].iter().filter(|waiter| waiter.refusal.is_none()) {
            let earlier = &earlier.request;
            if earlier.index.id == index.id && earlier.span.overlaps(span) {
                consider(earlier.owner, earlier.mode, false);
            }
        }
        blockers
    }

    pub(super) fn blockers(&self, position: usize) -> SmallVec<[Blocker; 4]> {
        let waiter = &self.waiters[position];
        self.blockers_of(&waiter.request, if waiter.jumps { 0 } else { position })
    }

    fn grant(&mut self, request: Request) -> Option<LockMode> {
        let Request { owner, index, span, mode, .. } = request;
        if request.is_key {
            return index.grant(owner, &span.low, mode);
        }
        let sets = self.ranges.entry((index.id, owner)).or_insert_with(|| {
            index.enter_queue();
            Default::default()
        });
        sets[mode as usize].insert(span);
        None
    }

    /// Wakes the waiters on an index whose turn has come. They take their locks themselves.
    fn wake(&self, index: IndexId) {
        for (position, waiter) in self.waiters.iter().enumerate() {
            if waiter.request.index.id == index && self.blockers(position).is_empty() {
                waiter.wake.notify_one();
            }
        }
    }

    fn timed_out(&self, position: usize, timeout: Duration) -> Error {
        let request = &self.waiters[position].request;
        let blockers: Vec<String> =
            self.blockers(position).iter().map(|blocker| blocker.owner.to_string()).collect();
        let message = format!(
            "transaction {} waited {timeout:?} for {request}, behind transaction {}; roll back and \
             try again, or raise the lock time-out",
            request.owner,
            blockers.join(" and "),
        );
        Error::new(ErrorKind::LockTimeout, message)
    }
}

/// The locks of one database that are not plain, uncontended key locks.
#[derive(Default)]
pub(crate) struct LockManager(Mutex<Queue>);

impl LockManager {
    /// Waits for a lock. For a key, returns the lock that the owner had on it before.
    pub(super) fn acquire(&self, request: Request, timeout: Duration) -> Result<Option<LockMode>> {
        let (mut queue, index) = (self.0.lock(), Arc::clone(&request.index));
        index.enter_queue();
        let cleared = match queue.blockers_of(&request, queue.waiters.len()).is_empty() {
            true => Ok(request),
            false => Self::wait(&mut queue, request, timeout),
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
        // A request that will not wait closes no cycle, and has no turn to keep.
        let (jumps, refusal) = (timeout.is_zero(), queue.closed.clone());
        queue.waiters.push(Waiter { request, jumps, refusal, wake: Arc::clone(&wake) });
        if !jumps {
            queue.break_cycles_through(owner);
        }
        let (deadline, mut expired) = (Instant::now().checked_add(timeout), jumps);
        loop {
            let position = queue.position(owner).expect("only a waiter removes itself");
            let refusal = match queue.waiters[position].refusal.take() {
                None if queue.blockers(position).is_empty() => {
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

    /// Follows the release of key locks in `index`, and releases the ranges of `ranges_of` there.
    pub(super) fn released(&self, index: &IndexLocks, ranges_of: Option<Owner>) {
        let mut queue = self.0.lock();
        if ranges_of.is_some_and(|owner| queue.ranges.remove(&(index.id, owner)).is_some()) {
            index.leave_queue();
        }
        queue.wake(index.id);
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
        (queue.ranges.values().flatten().map(RangeSet::len).sum(), queue.waiters.len())
    }
}
