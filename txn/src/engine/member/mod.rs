//! A database whose log is that of a group.
//!
//! One thread [applies](apply) the committed records, in the order of the log, on the leader as on
//! any other member. So the trees always hold a prefix of the log, and a checkpoint needs only
//! positions to say which. A [commit](commit) writes its records, and waits with its locks for that
//! thread. Another thread [takes up and lays down](lead) the leadership.

mod apply;
mod commit;
mod lead;
mod open;
mod transfer;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;

use self::commit::Proposal;
use self::lead::Leadership;
pub(crate) use self::lead::{Period, start_task};
use super::Engine;
use super::note::Note;
use crate::group::Group;

/// How often a thread that waits for the group looks whether it should go on.
const TICK: Duration = Duration::from_millis(50);
/// The longest wait for a majority, or for this member to have what that has.
const PATIENCE: Duration = Duration::from_secs(5);

/// Which part of the log the trees hold.
#[derive(Clone, Copy)]
pub(super) struct Applied {
    /// The first record of a commit that is not whole yet, or else `through`.
    pub(super) needs_from: Position,
    /// They hold all commits that end by here.
    pub(super) through: Position,
    /// And some of one that could not be applied, which ends here.
    pub(super) stalled: Option<Position>,
}

pub(crate) struct Member {
    pub(crate) group: Arc<dyn Group>,
    /// Locked while a commit is applied, so that a checkpoint's cut falls between two.
    applied: Mutex<Applied>,
    /// How far readers see the log.
    visible: Mutex<Position>,
    has_advanced: Condvar,
    /// This member's commits that have not come back yet, in the order of the log.
    proposals: Mutex<VecDeque<Arc<Proposal>>>,
    leadership: Mutex<Leadership>,
    news: Arc<Bell>,
    /// Why nothing is being applied.
    trouble: Mutex<Option<Error>>,
    /// The last epoch of the logs before the latest leadership began.
    closed_epoch: AtomicU64,
    is_stopping: AtomicBool,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// Wakes one thread, now or at its next wait.
#[derive(Default)]
struct Bell(Mutex<bool>, Condvar);

impl Bell {
    fn ring(&self) {
        *self.0.lock() = true;
        self.1.notify_one();
    }

    fn wait(&self, timeout: Duration) {
        let mut has_rung = self.0.lock();
        self.1.wait_while_for(&mut has_rung, |has_rung| !*has_rung, timeout);
        *has_rung = false;
    }
}

impl Applied {
    fn of(note: &Note) -> Self {
        Self { needs_from: note.replay_from, through: note.cut, stalled: None }
    }
}

impl Member {
    fn new(group: Arc<dyn Group>, note: &Note) -> Self {
        Self {
            group,
            applied: Mutex::new(Applied::of(note)),
            visible: Mutex::new(note.cut),
            has_advanced: Condvar::new(),
            proposals: Mutex::default(),
            leadership: Mutex::default(),
            news: Arc::default(),
            trouble: Mutex::default(),
            closed_epoch: AtomicU64::new(note.closed_epoch),
            is_stopping: AtomicBool::new(false),
            threads: Mutex::default(),
        }
    }

    /// Nothing is applied while the result lives.
    pub(super) fn between_commits(&self) -> MutexGuard<'_, Applied> {
        self.applied.lock()
    }

    pub(super) fn visible(&self) -> Position {
        *self.visible.lock()
    }

    pub(super) fn closed_epoch(&self) -> u64 {
        self.closed_epoch.load(SeqCst)
    }

    /// Why it cannot keep up with its group, if it cannot.
    pub(super) fn check(&self) -> Result<()> {
        self.group.check().and_then(|()| self.trouble.lock().clone().map_or(Ok(()), Err))
    }

    fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }

    fn show(&self, through: Position) {
        *self.visible.lock() = through;
        self.has_advanced.notify_all();
    }

    /// Whether readers see the log through `position` within `timeout`.
    fn await_visible(&self, position: Position, timeout: Duration) -> bool {
        let mut visible = self.visible.lock();
        self.has_advanced.wait_while_for(
            &mut visible,
            |visible| *visible < position && !self.is_stopping(),
            timeout,
        );
        *visible >= position
    }

    /// Tells both threads to end. A leader first hands over, and lets its commits come back.
    pub(super) fn stop(&self, engine: &Engine) {
        if self.retire(engine) && self.group.failover().is_ok() {
            let start = Instant::now();
            while !self.proposals.lock().is_empty()
                && self.group.is_in_touch()
                && start.elapsed() < PATIENCE / 5
            {
                self.await_visible(Position::new(self.visible().get() + 1), TICK);
            }
        }
        self.is_stopping.store(true, SeqCst);
        self.news.ring();
        drop(self.visible.lock());
        self.has_advanced.notify_all();
    }

    /// Closes its part in the group, which ends the waits of both threads, and waits for them.
    pub(super) fn leave(&self) -> Result<()> {
        let closed = self.group.close();
        let threads = std::mem::take(&mut *self.threads.lock());
        // A handler may close the database from one of them.
        for thread in threads.into_iter().filter(|it| it.thread().id() != thread::current().id()) {
            if thread.join().is_err() {
                tracing::error!("a thread of replication panicked");
            }
        }
        closed
    }
}

impl Engine {
    #[inline]
    pub(crate) fn member(&self) -> Option<&Member> {
        self.member.as_deref()
    }

    pub(crate) fn catch_up(&self) -> Result<()> {
        self.check_open()?;
        let Some(member) = self.member() else { return Ok(()) };
        let position = member
            .group
            .read_position(PATIENCE)
            .map_err(|error| self.check_open().err().unwrap_or(error))?;
        if member.await_visible(Position::new(position), PATIENCE) {
            return Ok(());
        }
        self.check_open()?;
        let cause = member.check().err().map_or(String::new(), |cause| format!(": {cause}"));
        let (name, lag) = (&self.name, position.saturating_sub(member.visible().get()));
        Err(Error::new(
            ErrorKind::Unavailable,
            format!("{name} is still {lag} bytes of log behind its group{cause}"),
        ))
    }

    /// Fails if a reader who waits for more here may be missing what others have.
    pub(crate) fn check_in_touch(&self) -> Result<()> {
        let Some(member) = self.member() else { return Ok(()) };
        let what = format_args!("{} is not keeping up with its group", self.name);
        member
            .check()
            .and_then(|()| self.check_writable())
            .map_err(|cause| cause.escalate(ErrorKind::Unavailable, what))?;
        let message = || format!("{} does not hear from a leader", self.name);
        if member.group.is_in_touch() {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Unavailable, message()))
        }
    }
}
