//! The handle to a database.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use tamarack_base::{Error, ErrorKind, Result};

use crate::engine::{Ending, Engine};
use crate::layers::LayerCheck;
use crate::{
    Config, Durability, IndexSize, Observer, Snapshot, Stats, Transaction, Verification, View,
};

/// A collection of transactional [indexes](crate::Index), shared between threads by cloning.
///
/// Its indexes, transactions, snapshots and scans keep it open. Dropping the last of them closes
/// it, after a checkpoint if there are unlogged commits or much log to replay. To learn of an
/// error on the way, call [`close`](Database::close) or [`shutdown`](Database::shutdown).
#[derive(Clone)]
pub struct Database(Arc<Handle>);

struct Handle {
    engine: Arc<Engine>,
    /// False for the background thread's, which does not keep the database open.
    closes_on_drop: bool,
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.closes_on_drop
            && let Err(error) = self.engine.close(Ending::Drop)
        {
            tracing::error!(database = self.engine.name, %error, "closing failed");
        }
    }
}

impl Database {
    /// Opens a database, creating it if need be, and recovers what a crash interrupted.
    ///
    /// The [prepare](Config::prepare_handler) and [custom](Config::custom_handler) handlers are
    /// called before it returns.
    /// Fails with [`InUse`](ErrorKind::InUse) if it is open already, here or in another
    /// process, unless both openings are [read-only](Config::read_only).
    pub fn open(config: Config) -> Result<Self> {
        Self::resumed(Engine::open(config, false)?)
    }

    pub(crate) fn new(engine: Arc<Engine>, closes_on_drop: bool) -> Self {
        Self(Arc::new(Handle { engine, closes_on_drop }))
    }

    pub(crate) fn resumed(engine: Arc<Engine>) -> Result<Self> {
        let db = Self::new(engine, true);
        if !db.engine().config.read_only {
            db.resume()?;
        }
        db.engine().background.is_resumed.store(true, Release);
        Ok(db)
    }

    /// Replaces a database, even a damaged one, with an empty one, and opens that.
    pub fn destroy(config: Config) -> Result<Self> {
        Self::resumed(Engine::open(config, true)?)
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Checks that a transaction or snapshot from `other` may be used here.
    #[inline]
    pub(crate) fn check_same(&self, other: &Self) -> Result<()> {
        if Arc::ptr_eq(&self.0, &other.0) { Ok(()) } else { Err(self.foreign(other)) }
    }

    #[cold]
    fn foreign(&self, other: &Self) -> Error {
        let (ours, theirs) = (&self.engine().name, &other.engine().name);
        let message =
            format!("the index is in {ours}, but the transaction is of another opening: {theirs}");
        Error::new(ErrorKind::InvalidArgument, message)
    }

    /// Starts a serializable transaction with the [default durability](Config::durability).
    #[doc(alias = "newTransaction")]
    pub fn begin(&self) -> Transaction {
        self.begin_with(self.engine().config.durability)
    }

    /// Starts a serializable transaction.
    pub fn begin_with(&self, durability: Durability) -> Transaction {
        Transaction::new(self, self.engine().new_owner(), durability)
    }

    /// Runs `work` in `txn`, or else in a transaction of its own.
    #[inline]
    pub(crate) fn within<T>(
        &self,
        txn: Option<&Transaction>,
        work: impl FnOnce(&Transaction) -> Result<T>,
    ) -> Result<T> {
        match txn {
            Some(txn) => work(txn),
            None => self.alone(self.engine().config.durability, work),
        }
    }

    /// Runs `work` in a transaction of its own, once.
    #[inline]
    pub(crate) fn alone<T>(
        &self,
        durability: Durability,
        work: impl FnOnce(&Transaction) -> Result<T>,
    ) -> Result<T> {
        let txn = self.begin_with(durability);
        let result = work(&txn)?;
        txn.commit().map(|()| result)
    }

    /// Takes a snapshot: a view of everything committed so far that never waits for a writer.
    pub fn begin_read(&self) -> Snapshot {
        Snapshot::new(self)
    }

    /// Hands the log to the operating system, so that `NoFlush` commits survive a kill.
    pub fn flush(&self) -> Result<()> {
        self.engine().flush().inspect_err(|_| self.engine().tell_readers_of_failure())
    }

    /// Syncs the log, so that `NoSync` and `NoFlush` commits survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.engine().sync().inspect_err(|_| self.engine().tell_readers_of_failure())
    }

    /// Makes every commit so far durable in the data file, `NoRedo` ones too, and deletes the log
    /// that this makes needless, but for the [feed's history](Config::feed_history). Writers go on meanwhile. It also happens in the background.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint().inspect_err(|_| self.engine().tell_readers_of_failure())
    }

    /// Makes a checkpoint, then reads all of it back and checks every checksum, the order of
    /// every key, and that each page is accounted for once. Writers go on meanwhile.
    ///
    /// If that finds no damage and the program has tables, it goes on to check that each row can be
    /// read, and that each of a table's indexes has exactly the entries that its rows call for.
    pub fn verify(&self) -> Result<Verification> {
        self.verify_with(0, &())
    }

    /// The same, on this many threads, or with 0 on one for each core as `verify` does.
    pub fn verify_with(&self, threads: usize, observer: &dyn Observer) -> Result<Verification> {
        let mut verification = self.engine().verify(threads, observer)?;
        if verification.is_ok() {
            for check in inventory::iter::<LayerCheck> {
                verification
                    .problems
                    .extend(check.0(self)?.into_iter().inspect(|it| observer.problem(it)));
            }
        }
        Ok(verification)
    }

    /// Figures on pages, the cache, the log, locks, checkpoints and readers.
    pub fn stats(&self) -> Result<Stats> {
        self.engine().stats()
    }

    /// Estimates the size of each index from a few dozen of its pages, in order of name.
    /// [`verify`](Database::verify) counts exactly.
    pub fn index_sizes(&self) -> Result<Vec<IndexSize>> {
        let mut sizes = Vec::new();
        for name in self.index_registry_by_name()?.keys(None, ..) {
            let name = name?.to_vec();
            match self.find_index(&name)?.map(|index| index.analyze(..)) {
                Some(Ok(it)) => sizes.push(IndexSize {
                    name,
                    entries: it.entries.round() as u64,
                    bytes: it.total_bytes.round() as u64,
                }),
                Some(Err(error)) if error.kind() != ErrorKind::NotFound => return Err(error),
                // It has just been deleted.
                _ => {}
            }
        }
        Ok(sizes)
    }

    /// Syncs the log and lets go of the files. There is no checkpoint, so `NoRedo` commits since
    /// the last one are lost. From now on every handle fails with [`Closed`](ErrorKind::Closed).
    pub fn close(&self) -> Result<()> {
        self.engine().close(Ending::Close)
    }

    /// Closes it because something has gone wrong. The errors of all later calls quote `cause`.
    pub fn close_with_cause(&self, cause: impl fmt::Display) -> Result<()> {
        self.engine().close_with_cause(cause.to_string())
    }

    /// Makes a checkpoint and closes. The `.db` file is then the whole database: what is left of the
    /// log is the [change feed's history](Config::feed_history), and may be deleted.
    /// If it times out on the [commit lock](Database::commit_lock), the database stays open.
    pub fn shutdown(&self) -> Result<()> {
        self.engine().close(Ending::Shutdown)
    }

    /// Whether it has been closed or shut down.
    pub fn is_closed(&self) -> bool {
        self.engine().is_closed()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.engine().name).finish()
    }
}
