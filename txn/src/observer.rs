//! Following, and stopping, the tasks that take long.

use std::ops::ControlFlow;

use tamarack_base::{Error, ErrorKind, Result};

use crate::IndexReport;

/// Hears how a compaction, a verification or a rebuild is going, from any of its threads.
///
/// `()` is one that listens to nothing, and a closure is one that hears of progress:
///
/// ```
/// # use std::ops::ControlFlow;
/// # use tamarack_txn::{Config, Database, Progress};
/// # let db = Database::open(Config::in_memory())?;
/// let observer = |progress: Progress| {
///     println!("{:?}: {:.0}%", progress.stage, progress.fraction * 100.0);
///     ControlFlow::Continue(())
/// };
/// assert!(db.verify_with(0, &observer)?.is_ok());
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[doc(alias = "CompactionObserver", alias = "VerificationObserver")]
pub trait Observer: Sync {
    /// `Break` ends the task with [`Interrupted`](ErrorKind::Interrupted), and harms nothing.
    fn progress(&self, _progress: Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// A verification has finished with an index.
    fn index(&self, _report: &IndexReport) {}

    /// A verification has found damage.
    fn problem(&self, _problem: &Error) {}
}

impl Observer for () {}

impl<F: Fn(Progress) -> ControlFlow<()> + Sync> Observer for F {
    fn progress(&self, progress: Progress) -> ControlFlow<()> {
        self(progress)
    }
}

/// How far a task has come.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing.
    pub stage: Stage,
    /// About how much of that is done, from 0 to 1. A stage may begin again.
    pub fraction: f64,
}

/// A part of a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Stage {
    /// A compaction is filling thin pages.
    Packing,
    /// A compaction is moving pages to the start of the file.
    Moving,
    /// A verification is reading pages.
    Checking,
    /// A rebuild is copying indexes.
    Copying,
}

pub(crate) fn report(observer: &dyn Observer, stage: Stage, fraction: f64) -> Result<()> {
    match observer.progress(Progress { stage, fraction: fraction.min(1.0) }) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => {
            Err(Error::new(ErrorKind::Interrupted, "the task was stopped by its observer"))
        }
    }
}
