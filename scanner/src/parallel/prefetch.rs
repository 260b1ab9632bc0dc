//! Reading ahead. The source is parked between reads, and whoever takes it may read.

use std::collections::VecDeque;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};
use rayon::ThreadPool;

use super::{is_on_a_pool, spawn};
use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

/// See [`Scanner::prefetch`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Prefetch<S: Scanner> {
    shared: Arc<Shared<S>>,
    pool: Option<Arc<ThreadPool>>,
    current: Option<S::Item>,
}

struct Shared<S: Scanner> {
    state: Mutex<State<S>>,
    changed: Condvar,
    capacity: usize,
}

struct State<S: Scanner> {
    source: Source<S>,
    items: VecDeque<S::Item>,
    /// A task has been spawned and has not ended.
    has_task: bool,
    is_closing: bool,
}

enum Source<S: Scanner> {
    Parked(S),
    BeingRead,
    /// By a panic, an error, or its end.
    Ended(thread::Result<Result<(), S::Error>>),
}

impl<S: Scanner> Source<S> {
    const FINISHED: Self = Self::Ended(Ok(Ok(())));
}

impl<S: Scanner> Shared<S> {
    /// Reads an item, if the source is parked and there is room.
    fn read_one(&self, state: &mut MutexGuard<'_, State<S>>) -> bool {
        if state.is_closing || state.items.len() >= self.capacity {
            return false;
        }
        let mut source = match mem::replace(&mut state.source, Source::BeingRead) {
            Source::Parked(source) => source,
            other => {
                state.source = other;
                return false;
            }
        };
        // A source that has ended is dropped in there, before the caller hears of it.
        let read = move || source.next_item().map(|item| item.map(|item| (item, source)));
        state.source = match MutexGuard::unlocked(state, || catch_unwind(AssertUnwindSafe(read))) {
            Ok(Ok(Some((item, source)))) => {
                state.items.push_back(item);
                Source::Parked(source)
            }
            end => Source::Ended(end.map(|end| end.map(drop))),
        };
        self.changed.notify_one();
        true
    }
}

impl<S: Scanner> Prefetch<S> {
    pub(crate) fn new(source: S, pool: Option<Arc<ThreadPool>>, capacity: usize) -> Self {
        assert!(capacity > 0, "there must be room to prefetch an item");
        let (source, items) = (Source::Parked(source), VecDeque::new());
        let state = Mutex::new(State { source, items, has_task: false, is_closing: false });
        Self {
            shared: Arc::new(Shared { state, changed: Condvar::new(), capacity }),
            pool,
            current: None,
        }
    }

    fn stop(&mut self) {
        let mut state = self.shared.state.lock();
        state.is_closing = true;
        self.shared.changed.wait_while(&mut state, |it| matches!(it.source, Source::BeingRead));
        let held = (mem::replace(&mut state.source, Source::FINISHED), mem::take(&mut state.items));
        drop(state);
        if let (Source::Parked(mut source), _) = held {
            source.close();
        }
    }
}

impl<S: Scanner<Item: Send, Error: Send> + Send + 'static> Prefetch<S> {
    /// Starts a task once half of the room is free.
    fn keep_reading(&self, state: &mut State<S>) {
        let has_room = state.items.len() <= self.shared.capacity / 2;
        if has_room && !state.has_task && matches!(state.source, Source::Parked(_)) {
            state.has_task = true;
            let shared = Arc::clone(&self.shared);
            spawn(self.pool.as_deref(), move || {
                let mut state = shared.state.lock();
                while shared.read_one(&mut state) {}
                state.has_task = false;
            });
        }
    }
}

impl<S: Scanner<Item: Send, Error: Send> + Send + 'static> Scanner for Prefetch<S> {
    type Item = S::Item;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        let mut state = self.shared.state.lock();
        loop {
            self.current = state.items.pop_front();
            self.keep_reading(&mut state);
            if self.current.is_some() {
                return Ok(true);
            }
            if let Source::Ended(end) = &mut state.source {
                let end = mem::replace(end, Ok(Ok(())));
                drop(state);
                return end.unwrap_or_else(|panic| resume_unwind(panic)).map(|()| false);
            }
            if !(is_on_a_pool() && self.shared.read_one(&mut state)) {
                self.shared.changed.wait(&mut state);
            }
        }
    }

    lend_own!();

    fn close(&mut self) {
        self.current = None;
        self.stop();
    }
}

impl<S: Scanner> Drop for Prefetch<S> {
    fn drop(&mut self) {
        self.stop();
    }
}

opaque_debug! {
    Prefetch<S: Scanner>;
}
