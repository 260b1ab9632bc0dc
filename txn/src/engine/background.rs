//! The background thread, and the one step that it repeats.

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::sync::Mutex;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;

use super::Engine;
use crate::Database;

/// However low the rate is set, the thread does not spin.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

/// The steps of freeing pages between two looks at the log.
const RECLAIM_STEPS: u32 = 16;

/// What statistics tell of background work.
#[derive(Clone, Default)]
pub(super) struct History {
    pub(super) checkpoints: u64,
    pub(super) checkpoint_duration: Duration,
    pub(super) last_checkpoint_at: Duration,
    pub(super) error: Option<Error>,
}

pub(crate) struct Background {
    thread: Mutex<Option<JoinHandle<()>>>,
    log_budget: u64,
    pub(crate) is_resumed: AtomicBool,
    /// The first commit to take the log past this wakes the thread early.
    wake_at: AtomicU64,
    /// Where the log ended at the last step.
    last_seen_end: AtomicU64,
    suspensions: AtomicU64,
    pub(super) history: Mutex<History>,
}

impl Background {
    pub(super) fn new(cut: Position, log_budget: u64, now: Duration) -> Self {
        Self {
            thread: Mutex::new(None),
            log_budget,
            is_resumed: AtomicBool::new(false),
            wake_at: AtomicU64::new(cut.get().saturating_add(log_budget)),
            last_seen_end: AtomicU64::new(u64::MAX),
            suspensions: AtomicU64::new(0),
            history: Mutex::new(History { last_checkpoint_at: now, ..History::default() }),
        }
    }

    pub(super) fn note_cut(&self, cut: Position) {
        self.wake_at.store(cut.get().saturating_add(self.log_budget), Relaxed);
    }

    #[inline]
    pub(super) fn note_log_end(&self, end: Position) {
        if end.get() >= self.wake_at.load(Relaxed) {
            self.wake_at.store(u64::MAX, Relaxed);
            self.wake();
        }
    }

    /// Ask with the checkpointer locked.
    pub(super) fn is_suspended(&self) -> bool {
        self.suspensions.load(Relaxed) > 0
    }

    pub(super) fn is_running(&self) -> bool {
        self.thread.lock().is_some()
    }

    pub(crate) fn wake(&self) {
        self.thread.lock().iter().for_each(|thread| thread.thread().unpark());
    }

    /// Waits for the thread to end, which it does once the database is marked as closed.
    pub(super) fn join(&self) {
        let Some(thread) = self.thread.lock().take() else { return };
        thread.thread().unpark();
        if thread.join().is_err() {
            tracing::error!("the background thread panicked");
        }
    }
}

impl Engine {
    pub(super) fn start_background(self: &Arc<Self>) -> Result<()> {
        let Some(rate) = self.config.checkpoint_rate else { return Ok(()) };
        self.applier.enable(self);
        let db = Database::new(Arc::clone(self), false);
        let run = move || {
            let engine = db.engine();
            thread::park_timeout(rate.max(SHORTEST_PAUSE));
            while !engine.is_closed() {
                let error =
                    engine.maintain_or_report_panic(&db).err().filter(|_| !engine.is_closed());
                if let Some(error) = &error {
                    tracing::error!(database = engine.name, %error, "background work failed");
                    engine.tell_readers_of_failure();
                }
                engine.background.history.lock().error = error;
                // Waiting inside the step may have used up the wake-up that closing sent.
                if !engine.is_closed() {
                    thread::park_timeout(rate.max(SHORTEST_PAUSE));
                }
            }
        };
        let thread = thread::Builder::new().name("tamarack".into()).spawn(run);
        let thread = thread.map_err(|cause| Error::from(cause).context("cannot start a thread"))?;
        *self.background.thread.lock() = Some(thread);
        Ok(())
    }

    /// A custom array or a subscriber to events may panic, and the thread must outlive that.
    fn maintain_or_report_panic(&self, db: &Database) -> Result<()> {
        panic::catch_unwind(AssertUnwindSafe(|| self.maintain(db)))
            .unwrap_or_else(|_| Err(self.fail_after_panic()))
    }

    pub(super) fn fail_after_panic(&self) -> Error {
        let message = format!(
            "work on {} panicked, so it takes no more writes until it is reopened",
            self.name
        );
        let failure = self.failure.get_or_init(|| Error::new(ErrorKind::NeedsReopen, message));
        self.wake_readers();
        failure.clone()
    }

    pub(crate) fn suspend_checkpoints(&self) {
        self.background.suspensions.fetch_add(1, Relaxed);
        drop(self.checkpointer.lock());
    }

    pub(crate) fn resume_checkpoints(&self) {
        self.background.suspensions.fetch_sub(1, Relaxed);
        self.background.wake();
    }

    /// Has the pages of cleared indexes freed: here, if there is no background thread.
    pub(super) fn reclaim_soon(&self) {
        if self.background.is_running() {
            self.background.wake();
        } else if let Err(error) = self.reclaim() {
            tracing::warn!(%error, "the pages of a cleared index are not yet free");
        }
    }

    /// Gives the layers a turn, frees some pages of cleared indexes, and then looks after the log.
    pub(crate) fn maintain(&self, db: &Database) -> Result<()> {
        // Until then, prepared transactions lack their locks.
        let tidied =
            if self.background.is_resumed.load(Acquire) { db.run_layer_tasks() } else { Ok(false) };
        let reclaimed =
            (0..RECLAIM_STEPS).try_fold(true, |more, _| Ok(more && self.reclaim_step()?));
        if let (Ok(true), _) | (_, Ok(true)) = (&tidied, &reclaimed) {
            self.background.wake();
        }
        self.maintain_log().and(reclaimed).and(tidied).map(drop)
    }

    /// Syncs the log, seals it if nobody is writing, and makes a checkpoint if one is due.
    fn maintain_log(&self) -> Result<()> {
        if !self.is_durable() {
            return Ok(());
        }
        self.sync()?;
        let applied = self.apply_unapplied();
        let mut checkpointer = self.checkpointer.lock();
        self.check_open()?;
        let waited = self.config.clock.now().saturating_sub(checkpointer.durable.1);
        let is_due = waited >= self.config.checkpoint_delay_threshold
            || self.log_to_replay(&checkpointer) >= self.background.log_budget;
        let is_due = checkpointer.pending.is_some() || (is_due && self.has_changed(&checkpointer));
        if is_due && !self.background.is_suspended() {
            return applied.and(self.run_checkpoint(&mut checkpointer, true));
        }
        if let Some(log) = self.log()
            && self.background.last_seen_end.swap(log.end().get(), Relaxed) == log.end().get()
        {
            log.seal()?;
        }
        applied
    }
}
