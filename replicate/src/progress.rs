//! How far the stream is committed, its terms, and those who wait for more.
//!
//! A term begins here when its first entry is committed, so its bounds never move. Waiters are kept
//! in order of position, and a commit wakes only those that it satisfies.

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_base::{Error, Result};
use tokio::sync::Notify;

use crate::threads::Callbacks;
use crate::types::{Marker, TermStart};

#[derive(Debug)]
pub(crate) struct Term {
    pub(crate) number: u64,
    pub(crate) start: u64,
    pub(crate) end: OnceLock<End>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct End {
    pub(crate) position: u64,
    /// False if the member skipped the log in which the term ended, here or later.
    pub(crate) is_exact: bool,
}

enum Waiter {
    Thread(Thread),
    Callback(Box<dyn FnOnce() + Send>),
}

struct State {
    applied: Option<u64>,
    /// Those that have ended and are not compacted away, oldest first.
    earlier: Vec<Arc<Term>>,
    term: Arc<Term>,
    /// By position, and then by order of arrival.
    waiters: BTreeMap<(u64, u64), Waiter>,
    arrivals: u64,
}

pub(crate) struct Progress {
    state: Mutex<State>,
    /// It changes under the lock, after the end of the term before is set.
    commit: AtomicU64,
    failure: OnceLock<Error>,
    pub(crate) callbacks: Callbacks,
    /// Wakes the pump.
    pub(crate) has_work: Notify,
    /// Wakes the supervisor.
    pub(crate) has_news: Notify,
}

/// When a wait ends. A time-out too long for the clock is none.
pub(crate) fn deadline(timeout: Option<Duration>) -> Option<Instant> {
    Instant::now().checked_add(timeout?)
}

impl Progress {
    pub(crate) fn new(committed: &Marker, terms: &[TermStart]) -> Result<Self> {
        let ended = |pair: &[TermStart]| {
            let end = End { position: pair[1].position, is_exact: true }.into();
            Arc::new(Term { number: pair[0].term, start: pair[0].position, end })
        };
        let state = State {
            applied: committed.index(),
            earlier: terms.windows(2).map(ended).collect(),
            term: open_term(committed),
            waiters: BTreeMap::new(),
            arrivals: 0,
        };
        Ok(Self {
            state: Mutex::new(state),
            commit: AtomicU64::new(committed.position),
            failure: OnceLock::new(),
            callbacks: Callbacks::new()?,
            has_work: Notify::new(),
            has_news: Notify::new(),
        })
    }

    pub(crate) fn commit(&self) -> u64 {
        self.commit.load(Ordering::Acquire)
    }

    /// The index of the last committed entry, and the position after it.
    pub(crate) fn applied(&self) -> (Option<u64>, u64) {
        let state = self.state.lock();
        (state.applied, self.commit())
    }

    pub(crate) fn term(&self) -> Arc<Term> {
        Arc::clone(&self.state.lock().term)
    }

    /// The last term that began at or before `position`, once that is committed.
    pub(crate) fn term_at(&self, position: u64) -> Option<Arc<Term>> {
        let state = self.state.lock();
        let mut terms = [&state.term].into_iter().chain(state.earlier.iter().rev());
        terms.find(|term| term.start <= position && position <= self.commit()).cloned()
    }

    pub(crate) fn forget_before(&self, position: u64) {
        let is_needed = |term: &Arc<Term>| term.end.get().is_some_and(|it| it.position > position);
        self.state.lock().earlier.retain(is_needed);
    }

    /// The log goes on from a leader's marker.
    pub(crate) fn jump(&self, to: &Marker) {
        self.advance(to);
        self.forget_before(to.position);
        self.has_news.notify_one();
    }

    /// More of the log is committed.
    pub(crate) fn advance(&self, to: &Marker) {
        let mut state = self.state.lock();
        let mut through = to.position;
        if to.term() != state.term.number {
            let position = self.commit();
            state.term.end.get_or_init(|| End { position, is_exact: position == to.term_start });
            let ended = mem::replace(&mut state.term, open_term(to));
            if ended.start < position {
                state.earlier.push(ended);
            }
            through = u64::MAX;
            self.has_news.notify_one();
        }
        state.applied = to.index();
        self.commit.store(to.position, Ordering::Release);
        let later = state.waiters.split_off(&(through, u64::MAX));
        let due = mem::replace(&mut state.waiters, later);
        drop(state);
        self.has_work.notify_one();
        self.wake(due);
    }

    fn wake(&self, waiters: BTreeMap<(u64, u64), Waiter>) {
        for waiter in waiters.into_values() {
            match waiter {
                Waiter::Thread(thread) => thread.unpark(),
                Waiter::Callback(callback) => self.callbacks.run(callback),
            }
        }
    }

    /// Has every waiter look again at what it waits for.
    pub(crate) fn wake_all(&self) {
        let waiters = mem::take(&mut self.state.lock().waiters);
        self.wake(waiters);
    }

    /// Fails every wait from now on. Only the first cause counts.
    pub(crate) fn fail(&self, cause: Error) {
        self.failure.get_or_init(|| cause);
        self.wake_all();
        self.has_news.notify_one();
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |cause| Err(cause.clone()))
    }

    /// Blocks until `poll` has an answer, or gives `None` at the deadline. It is asked when the commit
    /// reaches `position`, when a term ends, and when the thread is unparked. It must not lock this.
    pub(crate) fn wait<T>(
        &self,
        position: u64,
        deadline: Option<Instant>,
        poll: impl Fn() -> Option<T>,
    ) -> Result<Option<T>> {
        let mut key = None;
        loop {
            if key.is_none()
                && let Some(answer) = poll()
            {
                return Ok(Some(answer));
            }
            let left = deadline.map(|it| it.saturating_duration_since(Instant::now()));
            let mut state = self.state.lock();
            key.take().and_then(|key| state.waiters.remove(&key));
            if let Some(answer) = poll() {
                return Ok(Some(answer));
            }
            self.check()?;
            if left == Some(Duration::ZERO) {
                return Ok(None);
            }
            key = Some(state.enlist(position, Waiter::Thread(thread::current())));
            drop(state);
            left.map_or_else(thread::park, thread::park_timeout);
        }
    }

    /// Has `callback` run when a thread in [`wait`](Self::wait) would be woken, or soon if `is_due`.
    pub(crate) fn call_back(
        &self,
        position: u64,
        is_due: impl FnOnce() -> bool,
        callback: impl FnOnce() + Send + 'static,
    ) {
        let mut state = self.state.lock();
        if is_due() || self.check().is_err() {
            self.callbacks.run(callback);
        } else {
            state.enlist(position, Waiter::Callback(Box::new(callback)));
        }
    }
}

impl State {
    fn enlist(&mut self, position: u64, waiter: Waiter) -> (u64, u64) {
        self.arrivals += 1;
        self.waiters.insert((position, self.arrivals), waiter);
        (position, self.arrivals)
    }
}

fn open_term(marker: &Marker) -> Arc<Term> {
    Arc::new(Term { number: marker.term(), start: marker.term_start, end: OnceLock::new() })
}
