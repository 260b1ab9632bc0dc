//! Applying a sizeable commit on another core, while its thread builds the next.
//!
//! Such a commit is *deferred*: it is logged and published, its locks are freed, and all readers lay
//! it over the trees. A later commit of one of its keys first completes it, so those that are
//! deferred never share a key and may be applied in any order.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{Commit, Engine};
use crate::catalog::IndexKind;
use crate::index_id::{IndexId, is_temporary};
use crate::write_set::WriteSet;

/// A write set with less memory is applied sooner than another thread wakes.
const LEAST_MEMORY: usize = 64 << 10;
/// One being applied and one waiting. Beyond that a thread applies its own, which shares the work.
const MOST_DEFERRED: usize = 2;

/// Waking the thread can cost a committer 50 µs, so it stays up for a while after each commit.
const LONGEST_VIGIL: Duration = Duration::from_micros(500);

#[derive(Default)]
pub(super) struct Applier {
    /// Set if there is a core for it.
    engine: OnceLock<Weak<Engine>>,
    /// Started by the first commit that is deferred.
    thread: parking_lot::Mutex<Option<JoinHandle<()>>>,
}

impl Applier {
    pub(super) fn enable(&self, engine: &Arc<Engine>) {
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            self.engine.get_or_init(|| Arc::downgrade(engine));
        }
    }

    /// False on one core, and wherever background work is left to the caller.
    #[inline]
    pub(super) fn has_a_core(&self) -> bool {
        self.engine.get().is_some()
    }

    /// If the thread cannot start, the commit waits for whoever needs it next.
    fn wake(&self) {
        let mut thread = self.thread.lock();
        if let Some(thread) = &*thread {
            thread.thread().unpark();
        } else if let Some(engine) = self.engine.get().and_then(Weak::upgrade) {
            let builder = thread::Builder::new().name("tamarack-apply".into());
            *thread = builder.spawn(move || engine.apply_until_closed()).ok();
        }
    }

    /// The database must be marked as closed, with no commit under way.
    pub(super) fn join(&self) {
        let Some(thread) = self.thread.lock().take() else { return };
        thread.thread().unpark();
        if thread.join().is_err() {
            tracing::error!("the thread that applies commits panicked");
        }
    }
}

impl Engine {
    /// The commit must be logged, and its locks still held.
    pub(super) fn defer_or_apply(&self, commit: Arc<Commit>) {
        self.count_for_watchers(&commit);
        if self.timeline.defer(&commit, MOST_DEFERRED) {
            self.applier.wake();
        } else {
            self.try_to_apply(commit);
        }
    }

    #[inline]
    pub(super) fn is_worth_deferring(&self, writes: &WriteSet) -> bool {
        let has_the_size = self.config.defers_all
            || (writes.memory() >= LEAST_MEMORY
                && writes.memory() <= self.config.transaction_budget() / 4
                && self.applier.has_a_core());
        // The trees of logs and of the engine's own indexes are also read directly.
        let is_ordinary = |id: IndexId| {
            !is_temporary(id) && matches!(IndexKind::of(id), IndexKind::Plain | IndexKind::Table)
        };
        has_the_size
            && writes.is_only_keys_in_memory()
            && writes.indexes().iter().all(|it| is_ordinary(it.index.id))
    }

    /// Returns once each commit that is deferred now is in the trees, or stalled.
    #[inline]
    pub(crate) fn complete_deferred(&self) {
        self.timeline.deferred().iter().for_each(|commit| self.complete(commit));
    }

    /// The same for those that may have a key of `writes`.
    #[inline]
    pub(super) fn complete_deferred_before(&self, writes: &WriteSet) {
        let deferred = self.timeline.deferred();
        let in_the_way = deferred.iter().filter(|commit| writes.may_overlap(&commit.writes));
        in_the_way.for_each(|commit| self.complete(commit));
    }

    /// The same for those that write `index`.
    pub(crate) fn complete_deferred_in(&self, index: IndexId) {
        let deferred = self.timeline.deferred();
        let in_index = deferred.iter().filter(|commit| commit.writes.count_in(index) > 0);
        in_index.for_each(|commit| self.complete(commit));
    }

    /// How many keys of `index` they write. It waits for none of them.
    pub(crate) fn count_deferred_in(&self, index: IndexId) -> usize {
        self.timeline.deferred().iter().map(|commit| commit.writes.count_in(index)).sum()
    }

    fn complete(&self, commit: &Arc<Commit>) {
        let mut was_tried = commit.was_tried.lock();
        if !mem::replace(&mut *was_tried, true) {
            // A panic has already ended all writing, and this thread is a bystander.
            _ = panic::catch_unwind(AssertUnwindSafe(|| self.try_to_apply(Arc::clone(commit))));
        }
    }

    fn apply_until_closed(&self) {
        while !self.is_closed() {
            let began = Instant::now();
            self.complete_deferred();
            let sleeps_at = Instant::now() + LONGEST_VIGIL.min(2 * began.elapsed());
            while self.timeline.deferred().is_empty() && !self.is_closed() {
                if Instant::now() < sleeps_at { thread::yield_now() } else { thread::park() }
            }
        }
    }
}
