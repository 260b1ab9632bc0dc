//! Running a transaction until it commits.

use std::time::Duration;

use tamarack_base::{Error, Result};

use crate::{Database, Durability, Transaction};

const FIRST_PAUSE_MICROS: u64 = 8;
const LONGEST_PAUSE_MICROS: u64 = 8192;

impl Database {
    /// Runs `work` in a transaction and commits it.
    ///
    /// An error rolls it back. While the error [is retryable](Error::is_retryable), `work` runs
    /// again after a short pause, until the [retry time-out](crate::Config::retry_timeout). It
    /// keeps its age, and the older transaction wins a deadlock, so it cannot lose for ever. A client
    /// of a group also runs it again at the next leader, unless its outcome is unknown.
    ///
    /// ```
    /// # use tamarack_txn::{Config, Database};
    /// # let db = Database::open(Config::in_memory())?;
    /// # let counters = db.open_index("counters")?;
    /// let visits = db.transact(|txn| {
    ///     let visits = counters.load(txn, "visits")?.map_or(0, |value| value[0]) + 1;
    ///     counters.store(txn, "visits", [visits])?;
    ///     Ok(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), tamarack_txn::Error>(())
    /// ```
    pub fn transact<T>(&self, work: impl FnMut(&Transaction) -> Result<T>) -> Result<T> {
        self.transact_with(self.engine().config.durability, work)
    }

    /// As [`transact`](Database::transact), with a durability of its own.
    pub fn transact_with<T>(
        &self,
        durability: Durability,
        work: impl FnMut(&Transaction) -> Result<T>,
    ) -> Result<T> {
        self.retry(durability, work, |error, _| self.may_retry(error))
    }

    /// As [`transact`](Database::transact), for work that fails with an error type of yours.
    ///
    /// It runs again if it fails after one of its calls met a lock time-out or a deadlock.
    pub fn try_transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.retry(self.engine().config.durability, work, |_, txn| txn.was_refused_a_lock())
    }

    pub(crate) fn may_retry(&self, error: &Error) -> bool {
        error.is_retryable() || self.link().is_some_and(|link| link.outlasts(error))
    }

    fn retry<T, E: From<Error>>(
        &self,
        durability: Durability,
        mut work: impl FnMut(&Transaction) -> Result<T, E>,
        is_retryable: impl Fn(&E, &Transaction) -> bool,
    ) -> Result<T, E> {
        let config = &self.engine().config;
        // Every attempt has the same id, and the older transaction wins a deadlock.
        let owner = self.engine().new_owner();
        let (mut first_failure, mut pause) = (None, FIRST_PAUSE_MICROS);
        loop {
            let txn = Transaction::new(self, owner, durability);
            txn.state().is_managed = true;
            txn.remote().inspect(|remote| remote.manage());
            let error = match work(&txn) {
                Ok(result) => match txn.commit() {
                    // A client hears only now of a write that was pipelined.
                    Err(error) if self.may_retry(&error) && self.is_remote() => error.into(),
                    outcome => return outcome.map(|()| result).map_err(E::from),
                },
                Err(error) if is_retryable(&error, &txn) => match txn.rollback() {
                    // The next leader delivers its undo messages.
                    Err(failure) if !self.may_retry(&failure) || failure.is_retryable() => {
                        return Err(failure.into());
                    }
                    _ => error,
                },
                Err(error) => return Err(error),
            };
            let now = config.clock.now();
            if now.saturating_sub(*first_failure.get_or_insert(now)) >= config.retry_timeout {
                return Err(error);
            }
            crate::sync::sleep(Duration::from_micros(fastrand::u64(..=pause)));
            pause = LONGEST_PAUSE_MICROS.min(pause * 2);
        }
    }
}
