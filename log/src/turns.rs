//! Group commit: decides which thread syncs next, and when.
//!
//! Left alone, eight threads that commit in a loop fall into two groups of about four, each of
//! which waits out the other's sync. So a sync is put off, briefly, until as many threads are
//! waiting as there were when the last one ended. The thread that completes the count syncs.
//!
//! A lone thread never waits, so the time read here has no bearing on a simulated run.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const LONGEST_GATHERING: Duration = Duration::from_millis(2);
/// After waiting in vain, this many syncs start at once.
const SYNCS_WITHOUT_GATHERING: u32 = 8;

/// The standard library's condition variable wakes all its waiters with one system call, where
/// that of `parking_lot` wakes them one after another.
#[derive(Default)]
pub(crate) struct Turns {
    state: Mutex<State>,
    turn_ended: Condvar,
}

#[derive(Default)]
struct State {
    is_taken: bool,
    /// Threads in [`Turns::take`]. They go first, and their sync serves everyone.
    takers: usize,
    /// The positions that threads are waiting for.
    wanted: Vec<u64>,
    /// How many threads to wait for, and until when.
    gathering: Option<(usize, Instant)>,
    syncs_until_gathering: u32,
}

/// The sole right to sync the log's files. An operating system reports a lost write to one sync
/// only, so a second sync at the same time could succeed falsely.
pub(crate) struct Turn<'a> {
    turns: &'a Turns,
    began: Instant,
    synced: Option<u64>,
}

impl Turns {
    /// Waits until `is_settled`, or else until it falls to this thread to sync.
    pub(crate) fn join(&self, position: u64, is_settled: impl Fn() -> bool) -> Option<Turn<'_>> {
        let mut state = self.lock();
        if is_settled() {
            return None;
        }
        state.wanted.push(position);
        loop {
            state = if state.is_taken || state.takers > 0 {
                self.wait(state)
            } else if let Some(patience) = state.time_left_to_gather() {
                let woken = self.turn_ended.wait_timeout(state, patience);
                woken.unwrap_or_else(PoisonError::into_inner).0
            } else {
                return Some(self.begin(state));
            };
            if is_settled() {
                return None;
            }
        }
    }

    /// Waits for a turn of this thread's own.
    pub(crate) fn take(&self) -> Turn<'_> {
        let mut state = self.lock();
        state.takers += 1;
        while state.is_taken {
            state = self.wait(state);
        }
        state.takers -= 1;
        self.begin(state)
    }

    fn begin(&self, mut state: MutexGuard<'_, State>) -> Turn<'_> {
        state.is_taken = true;
        Turn { turns: self, began: Instant::now(), synced: None }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<'a>(&self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        self.turn_ended.wait(state).unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn time_left_to_gather(&mut self) -> Option<Duration> {
        let (_, deadline) = self.gathering.filter(|&(count, _)| self.wanted.len() < count)?;
        let left = deadline.checked_duration_since(Instant::now());
        if left.is_none() {
            self.syncs_until_gathering = SYNCS_WITHOUT_GATHERING;
        }
        left
    }
}

impl Turn<'_> {
    /// Ends a turn that made the log durable up to `synced`.
    pub(crate) fn finish(mut self, synced: u64) {
        self.synced = Some(synced);
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.turns.lock();
        let present = state.wanted.len();
        state.is_taken = false;
        state.gathering = None;
        // `wanted` only guides the gathering, so after any other kind of turn it can start afresh.
        state.wanted.retain(|&position| self.synced.is_some_and(|synced| position > synced));
        if state.syncs_until_gathering > 0 {
            state.syncs_until_gathering -= 1;
        } else if present > 1 && self.synced.is_some() {
            let now = Instant::now();
            let patience = (now - self.began).min(LONGEST_GATHERING);
            state.gathering = Some((present, now + patience));
        }
        drop(state);
        self.turns.turn_ended.notify_all();
    }
}
