//! Steps that run on a rayon pool.
//!
//! Their tasks never wait: one with nothing to do ends, and the scanner starts another later. A
//! scanner that is advanced on a pool's own thread does the work that no task has begun, in place
//! of waiting for it. So steps can be nested on a pool of any size.

mod board;
mod prefetch;
mod step;

use std::sync::Arc;

pub use prefetch::Prefetch;
use rayon::ThreadPool;
pub use step::ParallelStep;

use crate::Scanner;

const IN_FLIGHT_PER_THREAD: usize = 16;

/// How a parallel step runs: on which pool, and on how many of its threads.
///
/// The count is per step, so many callers can share a large pool. With one thread, or when it is
/// not [enabled](Threads::enabled), the step runs on the caller's.
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "ParallelScannerContext")]
pub struct Threads {
    pool: Option<Arc<ThreadPool>>,
    count: usize,
    in_flight: usize,
    is_enabled: bool,
}

impl Threads {
    /// Up to `count` threads of rayon's global pool, or of the pool whose thread advances the step.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    pub fn new(count: usize) -> Self {
        assert!(count > 0, "a step needs at least one thread");
        let in_flight = count.saturating_mul(IN_FLIGHT_PER_THREAD);
        Self { pool: None, count, in_flight, is_enabled: true }
    }

    /// As many as that pool has.
    pub fn all() -> Self {
        Self::new(rayon::current_num_threads())
    }

    /// Takes the threads from `pool`.
    pub fn on(self, pool: &Arc<ThreadPool>) -> Self {
        Self { pool: Some(Arc::clone(pool)), ..self }
    }

    /// Switches the parallelism on or off, for a setting that is read at run time.
    pub fn enabled(self, is_enabled: bool) -> Self {
        Self { is_enabled, ..self }
    }

    /// The most items that are read but not yet yielded: by default 16 for each thread. Lower it
    /// for large items, and raise it for quick ones.
    ///
    /// # Panics
    ///
    /// If `items` is 0.
    pub fn in_flight(self, items: usize) -> Self {
        assert!(items > 0, "a step must be allowed an item");
        Self { in_flight: items, ..self }
    }
}

fn spawn(pool: Option<&ThreadPool>, task: impl FnOnce() + Send + 'static) {
    match pool {
        Some(pool) => pool.spawn(task),
        None => rayon::spawn(task),
    }
}

/// Such a thread must not wait for a task to start, for that may need this very thread.
fn is_on_a_pool() -> bool {
    rayon::current_thread_index().is_some()
}

/// A scanner whose next step runs on several threads; see [`Scanner::parallel_ordered`].
///
/// The input is read on the caller's thread, from the first `advance` on. A worker's error or panic
/// reaches the caller in place of its item, and cancels the rest. Closing or dropping the step
/// cancels it too, and waits for the items that are being worked on.
///
/// Handing an item over takes a microsecond or two, so [`batch`](Scanner::batch) quick ones.
#[derive(Debug)]
#[must_use = "name the step to run in parallel"]
#[doc(alias = "ParallelScanner")]
pub struct Parallel<S> {
    input: S,
    threads: Threads,
    is_ordered: bool,
}

impl<S> Parallel<S> {
    pub(crate) fn new(input: S, threads: Threads, is_ordered: bool) -> Self {
        Self { input, threads, is_ordered }
    }
}

impl<S: Scanner<Item: Send + 'static, Error: Send + 'static>> Parallel<S> {
    fn step<R: Send + 'static>(
        self,
        work: impl Fn(S::Item) -> Result<Option<R>, S::Error> + Send + Sync + 'static,
    ) -> ParallelStep<S, R> {
        ParallelStep::new(self.input, self.threads, self.is_ordered, Arc::new(work))
    }

    /// Turns each item into another.
    pub fn map<R: Send + 'static>(
        self,
        map: impl Fn(S::Item) -> R + Send + Sync + 'static,
    ) -> ParallelStep<S, R> {
        self.step(move |item| Ok(Some(map(item))))
    }

    /// The same, for a step that can fail.
    pub fn try_map<R: Send + 'static>(
        self,
        map: impl Fn(S::Item) -> Result<R, S::Error> + Send + Sync + 'static,
    ) -> ParallelStep<S, R> {
        self.step(move |item| map(item).map(Some))
    }

    /// Keeps the items that match.
    pub fn include(
        self,
        matches: impl Fn(&S::Item) -> bool + Send + Sync + 'static,
    ) -> ParallelStep<S, S::Item> {
        self.try_include(move |item| Ok(matches(item)))
    }

    /// The same, for a test that can fail.
    pub fn try_include(
        self,
        matches: impl Fn(&S::Item) -> Result<bool, S::Error> + Send + Sync + 'static,
    ) -> ParallelStep<S, S::Item> {
        self.step(move |item| Ok(matches(&item)?.then_some(item)))
    }

    /// Drops the items that match.
    pub fn exclude(
        self,
        matches: impl Fn(&S::Item) -> bool + Send + Sync + 'static,
    ) -> ParallelStep<S, S::Item> {
        self.include(move |item| !matches(item))
    }

    /// Shows each item to `visit`, and passes it on.
    pub fn each(
        self,
        visit: impl Fn(&S::Item) + Send + Sync + 'static,
    ) -> ParallelStep<S, S::Item> {
        self.map(move |item| {
            visit(&item);
            item
        })
    }

    /// Gives each item to `action`, and returns when all are done.
    pub fn for_each(
        self,
        action: impl Fn(S::Item) + Send + Sync + 'static,
    ) -> Result<(), S::Error> {
        self.map(action).for_each(drop)
    }

    /// The same, until `action` fails.
    pub fn try_for_each(
        self,
        action: impl Fn(S::Item) -> Result<(), S::Error> + Send + Sync + 'static,
    ) -> Result<(), S::Error> {
        self.try_map(action).for_each(drop)
    }
}
