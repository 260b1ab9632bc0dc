//! What the handles of one member, its tasks and its connections have in common.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use openraft::async_runtime::WatchReceiver;
use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;

use crate::errors::closed;
use crate::net::Peers;
use crate::progress::Progress;
use crate::reads::Read;
use crate::snapshot::SnapshotSender;
use crate::socket::Socket;
use crate::status::Heard;
use crate::store::{Identity, Store};
use crate::tenure::Lead;
use crate::types::{Metrics, Types};

pub(crate) type Raft = openraft::Raft<Types, crate::store::Machine>;

/// How often a wait for a rare event, such as an election, looks again.
const POLL: Duration = Duration::from_millis(2);

pub(crate) struct Shared {
    pub(crate) identity: Identity,
    pub(crate) timeouts: Timeouts,
    pub(crate) store: Arc<Store>,
    pub(crate) progress: Arc<Progress>,
    pub(crate) peers: Arc<Peers>,
    pub(crate) raft: Raft,
    pub(crate) runtime: Handle,
    pub(crate) lead: Mutex<Lead>,
    pub(crate) heard: Mutex<Option<Heard>>,
    pub(crate) hooks: Mutex<Hooks>,
    /// Held while the membership is being changed.
    pub(crate) changing: tokio::sync::Mutex<()>,
    pub(crate) reads: UnboundedSender<Read>,
    /// Where the leader's log started when this member joined, or else 0.
    pub(crate) joined_at: u64,
    /// One more than the furthest position that a reader has asked for, or 0 if none has.
    pub(crate) read_frontier: AtomicU64,
    pub(crate) is_started: AtomicBool,
    pub(crate) is_removed: AtomicBool,
}

#[derive(Clone, Copy)]
pub(crate) struct Timeouts {
    pub(crate) election: Duration,
    pub(crate) join: Duration,
    pub(crate) lag: Duration,
}

impl Timeouts {
    /// A member that has not been heard for this long counts as gone.
    pub(crate) fn contact(&self) -> Duration {
        2 * self.election
    }

    /// The pause before something that has failed is tried again.
    pub(crate) fn retry(&self) -> Duration {
        (self.election / 16).min(Duration::from_millis(100))
    }
}

/// The application's callbacks. They are dropped when the member stops, since they may hold it.
#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) watchers: Vec<Arc<dyn Fn() + Send + Sync>>,
    /// The watchers are about to be called.
    pub(crate) is_announced: bool,
    pub(crate) snapshots: Option<Arc<dyn Fn(SnapshotSender) + Send + Sync>>,
    pub(crate) sockets: Option<Arc<dyn Fn(Socket) + Send + Sync>>,
}

impl Shared {
    pub(crate) fn metrics(&self) -> Metrics {
        self.raft.metrics().borrow_watched().clone()
    }

    /// Why it has stopped, for a call that has found out that it has.
    pub(crate) fn cause_of_stop(&self) -> Error {
        self.progress.check().err().unwrap_or_else(closed)
    }

    /// Runs a task and blocks until it ends or the member stops. The caller may be in a runtime of
    /// its own.
    pub(crate) fn run<F>(self: &Arc<Self>, task: impl FnOnce(Arc<Self>) -> F) -> Result<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        self.progress.check()?;
        let ((sender, outcome), task) = (mpsc::channel(), task(Arc::clone(self)));
        self.runtime.spawn(async move { _ = sender.send(task.await) });
        outcome.recv().map_err(|_| self.cause_of_stop())
    }

    /// Says whether `is_done` came true in time.
    pub(crate) async fn until(&self, timeout: Duration, is_done: impl Fn(&Self) -> bool) -> bool {
        let start = Instant::now();
        while !is_done(self) {
            if start.elapsed() >= timeout {
                return false;
            }
            tokio::time::sleep(POLL.max(start.elapsed() / 32).min(self.timeouts.retry())).await;
        }
        true
    }

    /// Stops the member because its disk has failed, and returns the error that all calls now give.
    pub(crate) fn fail_storage(&self, cause: &Error) -> Error {
        let kind = match cause.kind() {
            kind @ (ErrorKind::Full | ErrorKind::Corrupt) => kind,
            _ => ErrorKind::NeedsReopen,
        };
        self.progress
            .fail(cause.escalate(kind, "the replicator has stopped, and must be reopened"));
        self.cause_of_stop()
    }

    pub(crate) fn note_removal(&self) {
        let Identity { id, group, .. } = self.identity;
        let message = format!(
            "member {id} has been removed from group {group:032x}; destroy its files to join again"
        );
        self.is_removed.store(true, Ordering::Release);
        self.progress.fail(Error::new(ErrorKind::InvalidState, message));
    }

    /// Sets a callback, unless the member has stopped.
    pub(crate) fn hook<T>(&self, set: impl FnOnce(&mut Hooks) -> T) -> Option<T> {
        let mut hooks = self.hooks.lock();
        self.progress.check().is_ok().then(|| set(&mut hooks))
    }

    /// Has the watchers called. Changes that come faster than that are announced together.
    pub(crate) fn announce(self: &Arc<Self>) {
        if std::mem::replace(&mut self.hooks.lock().is_announced, true) {
            return;
        }
        let shared = Arc::clone(self);
        self.progress.callbacks.run(move || {
            let watchers = {
                let mut hooks = shared.hooks.lock();
                hooks.is_announced = false;
                hooks.watchers.clone()
            };
            watchers.iter().for_each(|watcher| watcher());
        });
    }

    /// Calls the watchers for the last time, and lets all callbacks go.
    pub(crate) fn unhook(&self) {
        let hooks = std::mem::take(&mut *self.hooks.lock());
        self.progress.callbacks.run(move || {
            let hooks = hooks;
            hooks.watchers.iter().for_each(|watcher| watcher());
        });
    }
}
