use std::fmt;

use crate::Database;
use crate::sync::RwLockReadGuard;

/// Holds off checkpoints until it is dropped; see [`Database::commit_lock`].
#[must_use = "the lock is freed when this is dropped"]
pub struct CommitLock<'a> {
    _shared: RwLockReadGuard<'a, ()>,
}

impl Database {
    /// Keeps a checkpoint from starting, so that one has all of the commits made meanwhile or
    /// none. That makes several `NoRedo` commits atomic in a crash, and gives the effect of a
    /// [custom redo](crate::CustomWriter::redo) time to become durable.
    ///
    /// Any number of threads may hold it, and writers do not need it. Hold it briefly: a checkpoint
    /// that is due makes new holders wait, and fails with
    /// [`LockTimeout`](crate::ErrorKind::LockTimeout) after the lock time-out, taken as at least
    /// 0.1 and at most 10 seconds. A client cannot have it.
    pub fn commit_lock(&self) -> crate::Result<CommitLock<'_>> {
        self.check_local().map(|()| CommitLock { _shared: self.engine().commit_lock.read() })
    }
}

impl fmt::Debug for CommitLock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommitLock").finish_non_exhaustive()
    }
}
