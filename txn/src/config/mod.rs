//! The settings that a database is opened with.

mod storage;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::fs::{FileSystem, OsFileSystem};
use tamarack_base::{Clock, SystemClock};
use tamarack_pager::EncryptionKey;

pub(crate) use self::storage::Storage;
use crate::group::Replication;
use crate::locks::{Locker, Owner};
use crate::recorded::Handlers;
use crate::{CustomHandler, PrepareHandler};

/// What a commit has survived by the time that it returns.
///
/// In every mode a crash loses whole transactions only. An in-memory database survives nothing. In a
/// replicated one every mode gives what `Sync` does there: the commit is on the disks of a majority.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
#[doc(alias = "DurabilityMode")]
#[non_exhaustive]
pub enum Durability {
    /// Survives a power cut: the log is on disk.
    #[default]
    Sync,
    /// Survives the end of the process: the operating system has the log. It survives a power cut
    /// after the next `Sync` commit or [`sync`](crate::Database::sync), which also happens in the
    /// background every second.
    NoSync,
    /// The log is in the process's memory. It counts as `NoSync` after the next
    /// [`flush`](crate::Database::flush).
    NoFlush,
    /// Not logged, so it survives nothing until the next [checkpoint](crate::Database::checkpoint).
    /// A transaction is logged as `NoFlush` if it has more than 256 KiB, clears an index, sends
    /// a custom message, appends to a log, writes part of a value that is longer than a page, or
    /// writes a table that has indexes. The change feed has a gap in place of the others.
    NoRedo,
}

/// Where a database lives and how it behaves.
///
/// ```
/// # use tamarack_txn::{Config, Durability};
/// let config = Config::at("data/shop").cache_size(64 << 20).durability(Durability::NoSync);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "DatabaseConfig")]
pub struct Config {
    pub(crate) base: Option<PathBuf>,
    pub(crate) create: bool,
    pub(crate) cache_size: usize,
    pub(crate) page_size: Option<usize>,
    pub(crate) storage: Storage,
    pub(crate) read_only: bool,
    compress: Option<bool>,
    pub(crate) key: Option<EncryptionKey>,
    pub(crate) capacity_limit: Option<u64>,
    pub(crate) cache_priming: bool,
    pub(crate) durability: Durability,
    pub(crate) lock_timeout: Duration,
    pub(crate) retry_timeout: Duration,
    pub(crate) checkpoint_rate: Option<Duration>,
    checkpoint_size_threshold: Option<u64>,
    pub(crate) checkpoint_delay_threshold: Duration,
    feed_history: Option<u64>,
    transaction_memory: Option<usize>,
    sort_memory: Option<usize>,
    pub(crate) handlers: Handlers,
    /// Its engine only has the settings of a server, for a client.
    pub(crate) is_stand_in: bool,
    /// It is a copy that is being made ready, and no member of its source's group.
    pub(crate) is_staged: bool,
    /// For tests: commits of any size are deferred, even with no thread to apply them.
    pub(crate) defers_all: bool,
    pub(crate) replication: Option<Arc<dyn Replication>>,
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) clock: Arc<dyn Clock>,
}

pub(crate) fn base_of(path: &Path) -> PathBuf {
    let is_data_file = path.extension().is_some_and(|extension| extension == "db");
    if is_data_file { path.with_extension("") } else { path.into() }
}

impl Config {
    /// A database in the files `base.db`, `base.lock` and `base.redo.N`. A `.db` at the end of
    /// `base` is left off, so `shop` and `shop.db` name the same database.
    pub fn at(base: impl AsRef<Path>) -> Self {
        Self { base: Some(base_of(base.as_ref())), cache_size: 256 << 20, ..Self::in_memory() }
    }

    /// A database with no files, which holds as much as its [cache](Config::cache_size).
    pub fn in_memory() -> Self {
        Self {
            base: None,
            create: true,
            cache_size: 1 << 30,
            page_size: None,
            storage: Storage::OneFile,
            read_only: false,
            compress: None,
            key: None,
            capacity_limit: None,
            cache_priming: false,
            durability: Durability::Sync,
            lock_timeout: Duration::from_secs(1),
            retry_timeout: Duration::from_secs(60),
            checkpoint_rate: Some(Duration::from_secs(1)),
            checkpoint_size_threshold: None,
            checkpoint_delay_threshold: Duration::from_secs(60),
            feed_history: None,
            transaction_memory: None,
            sort_memory: None,
            handlers: Handlers::default(),
            is_stand_in: false,
            is_staged: false,
            defers_all: false,
            replication: None,
            fs: Arc::new(OsFileSystem),
            clock: Arc::new(SystemClock),
        }
    }

    /// Whether a missing database and its folders are created, as they are by default. If not,
    /// opening one fails with [`NotFound`](crate::ErrorKind::NotFound) and makes no file.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// The most memory for pages, in bytes, taken as it is needed. The default is 256 MiB, or
    /// 1 GiB in memory. The cache always has at least 16 pages.
    pub fn cache_size(self, bytes: usize) -> Self {
        Self { cache_size: bytes, ..self }
    }

    /// The page size: a power of two from 512 to 65,536, and 4,096 by default. It is fixed when
    /// the database is created, and opening with another is an error. Smaller pages share a disk
    /// block, which is reused only once all of it is free, so their file can be mostly gaps.
    pub fn page_size(self, bytes: usize) -> Self {
        Self { page_size: Some(bytes), ..self }
    }

    /// The size that the data file may grow to. A commit that would need more fails with
    /// [`Full`](crate::ErrorKind::Full). Deletes always pass, and may take the file a little beyond it.
    /// The log comes on top, up to about the [threshold](Config::checkpoint_size_threshold).
    /// In memory, the lower of this and the cache size is the limit.
    pub fn capacity_limit(self, bytes: u64) -> Self {
        Self { capacity_limit: Some(bytes), ..self }
    }

    /// Whether closing lists the cached pages in `base.primer`, and opening loads them again.
    pub fn cache_priming(self, cache_priming: bool) -> Self {
        Self { cache_priming, ..self }
    }

    /// The durability of transactions that do not name one. The default is `Sync`.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// How long a call waits for another transaction's lock: 1 second by default, and for ever
    /// with [`Duration::MAX`]. Deadlocks are reported at once either way.
    pub fn lock_timeout(self, timeout: Duration) -> Self {
        Self { lock_timeout: timeout, ..self }
    }

    /// How long [`transact`](crate::Database::transact) keeps trying: 1 minute by default, and
    /// for ever with [`Duration::MAX`].
    pub fn retry_timeout(self, timeout: Duration) -> Self {
        Self { retry_timeout: timeout, ..self }
    }

    /// How often the background thread syncs the log and considers a checkpoint: every second
    /// by default. With `None` there is no thread, and the log grows until you checkpoint.
    pub fn checkpoint_rate(self, rate: Option<Duration>) -> Self {
        Self { checkpoint_rate: rate, ..self }
    }

    /// The bytes of log that start a checkpoint. More means less writing, and a longer recovery.
    /// The default is the cache size, but from 16 MiB to 512 MiB.
    pub fn checkpoint_size_threshold(self, bytes: u64) -> Self {
        Self { checkpoint_size_threshold: Some(bytes), ..self }
    }

    /// How long after the last checkpoint any change starts another. The default is 1 minute.
    pub fn checkpoint_delay_threshold(self, delay: Duration) -> Self {
        Self { checkpoint_delay_threshold: delay, ..self }
    }

    /// The bytes of log that a checkpoint leaves for readers of the change feed who are behind. The
    /// default is 4 MiB, or a quarter of the [threshold](Config::checkpoint_size_threshold) if that
    /// is less. The log is deleted a file at a time, so up to 8 MiB more may stay. A full disk
    /// takes the history's room.
    pub fn feed_history(self, bytes: u64) -> Self {
        Self { feed_history: Some(bytes), ..self }
    }

    /// The memory that each transaction may use for its writes, and as much again for its locks.
    /// Beyond it, writes go to pages, and the locks so far become ranges that last until the
    /// transaction ends. The default is an eighth of the
    /// cache size, but from 1 MiB to 32 MiB.
    ///
    /// Two commits of up to a quarter of this may stay in memory after they have returned, while
    /// another thread puts them in the cache.
    pub fn transaction_memory(self, bytes: usize) -> Self {
        Self { transaction_memory: Some(bytes), ..self }
    }

    /// The memory that one [sorter](crate::Sorter), or one sort, join or grouping of a query, uses
    /// before it spills to pages. The default is a quarter of the cache size, but from 1 MiB to
    /// 64 MiB.
    pub fn sort_memory(self, bytes: usize) -> Self {
        Self { sort_memory: Some(bytes), ..self }
    }

    /// Registers the handler that [`prepare_writer`](crate::Database::prepare_writer) finds by
    /// `name`. The name is stored, so use the same one at every opening.
    pub fn prepare_handler(mut self, name: &str, handler: impl PrepareHandler + 'static) -> Self {
        self.handlers.prepare.insert(name.into(), Arc::new(handler));
        self
    }

    /// Registers the handler that [`custom_writer`](crate::Database::custom_writer) finds by
    /// `name`. The name is stored, so use the same one at every opening.
    pub fn custom_handler(mut self, name: &str, handler: impl CustomHandler + 'static) -> Self {
        self.handlers.custom.insert(name.into(), Arc::new(handler));
        self
    }

    #[inline]
    pub(crate) fn transaction_budget(&self) -> usize {
        self.transaction_memory.unwrap_or((self.cache_size / 8).clamp(1 << 20, 32 << 20))
    }

    #[inline]
    pub(crate) fn locker(&self, owner: Owner) -> Locker {
        Locker::new(owner, self.lock_timeout, self.transaction_budget())
    }

    pub(crate) fn sort_budget(&self) -> usize {
        self.sort_memory.unwrap_or((self.cache_size / 4).clamp(1 << 20, 64 << 20))
    }

    pub(crate) fn history_budget(&self) -> u64 {
        self.feed_history.unwrap_or((self.log_budget() / 4).min(4 << 20))
    }

    pub(crate) fn log_budget(&self) -> u64 {
        let by_cache = (self.cache_size as u64).clamp(16 << 20, 512 << 20);
        self.checkpoint_size_threshold.unwrap_or(by_cache)
    }
}
