//! Taking up the leadership, and laying it down.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tamarack_base::{Error, ErrorKind, Result};

use super::{Member, PATIENCE, TICK};
use crate::Database;
use crate::engine::Engine;
use crate::engine::record::Record;
use crate::group::GroupWriter;
use crate::locks::Owner;

/// A new leader that has not applied the earlier records by then offers the lead to another.
const LONGEST_LAG: Duration = Duration::from_secs(2);

type Task = Box<dyn FnOnce() + Send>;

/// One stretch of this member's leadership. A transaction belongs to the one that it began in.
pub(crate) struct Period {
    writer: Mutex<Option<Box<dyn GroupWriter>>>,
    is_open: AtomicBool,
    /// A transaction with a lower id could be taken for one that an earlier leader has stored.
    first_owner: AtomicU64,
    /// Replicas release the records of a log as they come, so they must come in order of number.
    appending: Mutex<()>,
}

#[derive(Default)]
pub(super) struct Leadership {
    period: Option<Arc<Period>>,
    /// Until it has finished what earlier leaders left, only this thread's transactions count.
    only_for: Option<ThreadId>,
    /// Those that transactions still belong to.
    earlier: Vec<Weak<Period>>,
    /// To call on taking up the next, and then on laying it down.
    awaiting: Vec<(Task, Task)>,
    upon_loss: Vec<Task>,
    is_retired: bool,
}

impl Period {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.is_open.load(SeqCst)
    }

    pub(crate) fn admits(&self, owner: Owner) -> bool {
        owner >= self.first_owner.load(SeqCst)
    }

    /// Whether it is open, without the delay until the steward has heard.
    pub(crate) fn is_active(&self) -> bool {
        self.is_open() && self.writer.lock().as_ref().is_some_and(|writer| writer.is_active())
    }

    pub(in crate::engine) fn turn_to_append(&self) -> MutexGuard<'_, ()> {
        self.appending.lock()
    }

    /// For a thread that waits, and may be the steward.
    pub(super) fn end_if_inactive(&self) {
        if !self.is_active() {
            self.is_open.store(false, SeqCst);
        }
    }

    /// `None` if it has ended, as it does when `write` fails.
    pub(super) fn with_writer<T>(
        &self,
        write: impl FnOnce(&mut dyn GroupWriter) -> Result<T>,
    ) -> Option<T> {
        let mut writer = self.writer.lock();
        let written = write(&mut **writer.as_mut().filter(|_| self.is_open())?);
        written.inspect_err(|_| self.is_open.store(false, SeqCst)).ok()
    }
}

pub(crate) fn start_task(task: Task) {
    if let Err(error) = thread::Builder::new().name("tamarack-upon".into()).spawn(task) {
        tracing::error!(%error, "cannot start a thread to tell of a change of leader");
    }
}

impl Member {
    /// The one that a transaction of this thread would begin in.
    pub(crate) fn period(&self) -> Option<Arc<Period>> {
        let leadership = self.leadership.lock();
        let is_ours = leadership.only_for.is_none_or(|id| id == thread::current().id());
        leadership.period.clone().filter(|period| is_ours && period.is_open())
    }

    pub(super) fn is_leading(&self) -> bool {
        self.leadership.lock().period.as_ref().is_some_and(|period| period.is_open())
    }

    pub(crate) fn upon_leader(&self, acquired: Task, lost: Task) {
        let mut leadership = self.leadership.lock();
        if leadership.only_for.is_none()
            && leadership.period.as_ref().is_some_and(|period| period.is_open())
        {
            leadership.upon_loss.push(lost);
            start_task(acquired);
        } else {
            leadership.awaiting.push((acquired, lost));
        }
    }

    pub(crate) fn failover(&self) -> Result<bool> {
        let period = self.leadership.lock().period.clone();
        let is_done = self.group.failover()?;
        period.iter().filter(|_| is_done).for_each(|period| period.is_open.store(false, SeqCst));
        self.news.ring();
        Ok(is_done)
    }

    /// No transaction that has begun can commit after this.
    pub(super) fn end_period(&self) {
        if let Some(period) = &self.leadership.lock().period {
            period.is_open.store(false, SeqCst);
            self.news.ring();
        }
    }

    /// It never leads again. Returns whether it did.
    pub(super) fn retire(&self, engine: &Engine) -> bool {
        self.leadership.lock().is_retired = true;
        self.lay_down(engine)
    }

    fn lay_down(&self, engine: &Engine) -> bool {
        let mut leadership = self.leadership.lock();
        let Some(period) = leadership.period.take() else { return false };
        period.is_open.store(false, SeqCst);
        leadership.earlier.push(Arc::downgrade(&period));
        let upon_loss = mem::take(&mut leadership.upon_loss);
        drop(leadership);
        drop(period.writer.lock().take());
        engine.release_in_doubt();
        tracing::info!(database = engine.name, "is no longer the leader");
        upon_loss.into_iter().for_each(start_task);
        true
    }

    /// The steward's thread.
    pub(super) fn steward(&self, db: &Database) {
        let engine = db.engine();
        while !self.is_stopping() {
            let period = self.leadership.lock().period.clone();
            if period.is_some_and(|period| !period.is_active() || engine.check_writable().is_err())
            {
                self.lay_down(engine);
            }
            if let Err(error) = self.lead_if_elected(db) {
                self.lay_down(engine);
                if !self.is_stopping() {
                    tracing::warn!(database = engine.name, %error, "was elected, but cannot lead");
                    _ = self.group.failover();
                    self.news.wait(10 * TICK);
                }
            }
            // Each time, for a reader may have begun to wait in a spell of contact between two looks.
            if engine.check_in_touch().is_err() {
                engine.wake_readers();
            }
            self.news.wait(4 * TICK);
        }
    }

    fn lead_if_elected(&self, db: &Database) -> Result<()> {
        let is_wanted = |it: &Leadership| it.period.is_none() && !it.is_retired;
        if !is_wanted(&self.leadership.lock()) || self.group.check().is_err() {
            return Ok(());
        }
        let (engine, Some(writer)) = (db.engine(), self.group.writer()?) else { return Ok(()) };
        self.check().and_then(|()| engine.check_writable())?;
        let period = Arc::new(Period {
            writer: Mutex::new(Some(writer)),
            is_open: AtomicBool::new(true),
            first_owner: AtomicU64::new(0),
            appending: Mutex::new(()),
        });
        if !self.apply_earlier(engine, &period)? {
            return Ok(());
        }
        let mut leadership = self.leadership.lock();
        if !is_wanted(&leadership) {
            return Ok(());
        }
        leadership.earlier.retain(|period| period.strong_count() > 0);
        let has_stragglers = !leadership.earlier.is_empty();
        (leadership.period, leadership.only_for) =
            (Some(Arc::clone(&period)), Some(thread::current().id()));
        drop(leadership);

        engine.forget_epochs()?;
        let unprepared = db.restore_unfinished(has_stragglers)?;
        period.first_owner.store(engine.new_owner(), SeqCst);
        run_handlers(|| db.undo_unprepared(unprepared));
        let prepared = db.adopt_in_doubt();
        let mut leadership = self.leadership.lock();
        leadership.only_for = None;
        if period.is_open() {
            for (acquired, lost) in mem::take(&mut leadership.awaiting) {
                leadership.upon_loss.push(lost);
                start_task(acquired);
            }
        }
        drop(leadership);
        tracing::info!(database = engine.name, "is the leader");
        // A handler may wait for a commit, which needs this thread to notice a loss of the lead.
        if !prepared.is_empty() {
            let db = db.clone();
            start_task(Box::new(move || db.recover_prepared(prepared)));
        }
        engine.background.wake();
        Ok(())
    }

    /// Marks where the period begins, and waits until that comes back. False if it has ended first.
    fn apply_earlier(&self, engine: &Engine, period: &Period) -> Result<bool> {
        let Ok(beginning) = engine.propose(self, period, &Record::Leadership) else {
            return Ok(false);
        };
        let mut since = Instant::now();
        while !self.await_visible(beginning.end, TICK) && period.is_active() && !self.is_stopping()
        {
            self.check()?;
            if since.elapsed() > LONGEST_LAG {
                self.group.failover()?;
                since = Instant::now();
            }
        }
        Ok(period.is_active() && !self.is_stopping())
    }

    /// For an opening, which no other member can hold up.
    pub(super) fn await_leading(&self) -> Result<()> {
        let mut since = (Instant::now(), self.visible());
        while self.period().is_none() && since.0.elapsed() < PATIENCE {
            self.group.check()?;
            thread::sleep(Duration::from_millis(1));
            if self.visible() > since.1 {
                since = (Instant::now(), self.visible());
            }
        }
        Ok(())
    }
}

fn run_handlers(work: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(work)).is_err() {
        tracing::error!("a handler panicked");
    }
}

impl Engine {
    /// Fails unless a transaction of `period` may lock and commit.
    #[inline]
    pub(crate) fn check_leading(&self, period: Option<&Period>) -> Result<()> {
        match self.member() {
            Some(member) if !period.is_some_and(Period::is_open) => Err(self.not_leader(member)),
            _ => Ok(()),
        }
    }

    #[cold]
    pub(crate) fn not_leader(&self, member: &Member) -> Error {
        if let Err(closed) = self.check_open() {
            return closed;
        }
        let leader = member.group.members().into_iter().find(|it| it.is_leader);
        let why = match (member.check(), leader) {
            (Err(cause), _) => format!("is not the leader, because of: {cause}"),
            (_, Some(leader)) if !leader.is_local => {
                format!("is not the leader, which is {}; write there", leader.address)
            }
            _ if member.period().is_some() => {
                "was not the leader throughout the transaction; begin it again".into()
            }
            _ => "is not the leader, and knows of none that is ready; try again shortly".into(),
        };
        Error::new(ErrorKind::NotLeader, format!("{} {why}", self.name))
    }
}
