//! The handle to a database.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use tamarack_base::{Error, ErrorKind, Result};

use crate::catalog::CATALOG;
use crate::engine::{Ending, Engine, IndexState};
use crate::layers::LayerCheck;
use crate::link::calls::UpkeepCall;
use crate::link::{Link, Terms};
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
    /// A client's is a stand-in, which has been closed.
    engine: Arc<Engine>,
    /// A client's, with the state that all its indexes have in the stand-in.
    remote: Option<(Arc<Link>, Arc<IndexState>)>,
    /// False for the background thread's, which does not keep the database open.
    closes_on_drop: bool,
}

impl Drop for Handle {
    fn drop(&mut self) {
        let closed = match &self.remote {
            Some((link, _)) => link.close(None, true),
            None if self.closes_on_drop => self.engine.close(Ending::Drop),
            None => Ok(()),
        };
        if let Err(error) = closed {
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
        Self(Arc::new(Handle { engine, remote: None, closes_on_drop }))
    }

    pub(crate) fn over(link: Arc<Link>) -> Result<Self> {
        let Terms { durability, lock_timeout, retry_timeout, sort_memory, .. } = link.terms;
        let config = Config::in_memory()
            .cache_size(0)
            .checkpoint_rate(None)
            .sort_memory(sort_memory.try_into().unwrap_or(usize::MAX));
        let mut config =
            config.durability(durability).lock_timeout(lock_timeout).retry_timeout(retry_timeout);
        config.is_stand_in = true;
        let engine = Engine::open(config, false)?;
        let remote = Some((link, engine.index(CATALOG)?));
        engine
            .close(Ending::Close)
            .map(|()| Self(Arc::new(Handle { engine, remote, closes_on_drop: true })))
    }

    #[inline]
    pub(crate) fn link(&self) -> Option<&Arc<Link>> {
        self.0.remote.as_ref().map(|remote| &remote.0)
    }

    pub(crate) fn stand_in_index(&self) -> Arc<IndexState> {
        Arc::clone(&self.0.remote.as_ref().expect("only a client has remote indexes").1)
    }

    /// Whether it is a client of a server, and not a database that this process has opened.
    pub fn is_remote(&self) -> bool {
        self.link().is_some()
    }

    /// Fails if it is closed, or a client.
    pub(crate) fn check_local(&self) -> Result<()> {
        self.engine().check_open()
    }

    pub(crate) fn resumed(engine: Arc<Engine>) -> Result<Self> {
        let db = Self::new(engine, true);
        // A member does so each time that it becomes the leader.
        if !db.engine().config.read_only && db.engine().member().is_none() {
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
        if Arc::ptr_eq(&self.0.engine, &other.0.engine) {
            Ok(())
        } else {
            Err(Self::foreign(self.name(), other))
        }
    }

    #[cold]
    pub(crate) fn foreign(ours: &str, other: &Self) -> Error {
        let message = format!(
            "the index is in {ours}, but the transaction is of another opening: {}",
            other.name()
        );
        Error::new(ErrorKind::InvalidArgument, message)
    }

    fn name(&self) -> &str {
        self.link().map_or(&self.engine().name, |link| link.name())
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
        self.store_by(UpkeepCall::Flush, Engine::flush)
    }

    /// Syncs the log, so that `NoSync` and `NoFlush` commits survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.store_by(UpkeepCall::Sync, Engine::sync)
    }

    /// Makes every commit so far durable in the data file, `NoRedo` ones too, and deletes the log
    /// that this makes needless, but for the [feed's history](Config::feed_history). Writers go on
    /// meanwhile. It also happens in the background.
    pub fn checkpoint(&self) -> Result<()> {
        self.store_by(UpkeepCall::Checkpoint, Engine::checkpoint)
    }

    fn store_by(&self, remotely: UpkeepCall<'_>, locally: fn(&Engine) -> Result<()>) -> Result<()> {
        match self.link() {
            Some(link) => link.upkeep(remotely),
            None => locally(self.engine()).inspect_err(|_| self.engine().tell_readers_of_failure()),
        }
    }

    /// Makes a checkpoint, then reads all of it back and checks every checksum, the order of
    /// every key, and that each page is accounted for once. Writers go on meanwhile.
    ///
    /// If that finds no damage and the program has tables, it goes on to check that each row can be
    /// read, and that each of a table's indexes has exactly the entries that its rows call for.
    pub fn verify(&self) -> Result<Verification> {
        self.verify_with(0, &())
    }

    /// The same, on this many threads, or with 0 on one for each core as `verify` does. The tables
    /// are checked last, on the caller's thread, and the observer cannot stop that.
    pub fn verify_with(&self, threads: usize, observer: &dyn Observer) -> Result<Verification> {
        if let Some(link) = self.link() {
            return link
                .observed(UpkeepCall::Verify(threads.try_into().unwrap_or(u32::MAX)), observer);
        }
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
        let Some(link) = self.link() else { return self.engine().stats() };
        // That tells the server how far this client's readers have come.
        self.engine().reader_probes().iter().for_each(|probe| drop(probe.stats()));
        link.upkeep(UpkeepCall::Stats)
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
    ///
    /// For a client it only ends the connections, which rolls back its transactions.
    pub fn close(&self) -> Result<()> {
        self.link()
            .map_or_else(|| self.engine().close(Ending::Close), |link| link.close(None, false))
    }

    /// Closes it because something has gone wrong. The errors of all later calls quote `cause`.
    pub fn close_with_cause(&self, cause: impl fmt::Display) -> Result<()> {
        match self.link() {
            Some(link) => link.close(Some(cause.to_string()), false),
            None => self.engine().close_with_cause(cause.to_string()),
        }
    }

    /// Makes a checkpoint and closes. The `.db` file is then the whole database: what is left of the
    /// log is the [change feed's history](Config::feed_history), and may be deleted.
    /// If it times out on the [commit lock](Database::commit_lock), the database stays open.
    ///
    /// A client has the server make a checkpoint, and closes only itself.
    pub fn shutdown(&self) -> Result<()> {
        match self.is_remote() {
            true if self.is_closed() => Ok(()),
            true => self.checkpoint().and_then(|()| self.close()),
            false => self.engine().close(Ending::Shutdown),
        }
    }

    /// Whether it has been closed or shut down.
    pub fn is_closed(&self) -> bool {
        self.link().map_or_else(|| self.engine().is_closed(), |link| link.check_open().is_err())
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.name()).finish()
    }
}
