//! The interface that the workloads drive, and an adapter for each engine.

#[cfg(feature = "fjall")]
mod fjall;
#[cfg(feature = "lmdb")]
mod lmdb;
#[cfg(test)]
mod model;
#[cfg(feature = "redb")]
mod redb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
#[cfg(feature = "sqlite")]
pub(crate) mod sqlite;
#[cfg(feature = "tamarack")]
mod tamarack;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::{Duration, Instant};
use std::{iter, thread};

use anyhow::{Result, bail, ensure};

#[cfg(feature = "fjall")]
pub(crate) use self::fjall::Fjall;
#[cfg(feature = "lmdb")]
pub(crate) use self::lmdb::Lmdb;
#[cfg(feature = "redb")]
pub(crate) use self::redb::Redb;
#[cfg(feature = "rocksdb")]
pub(crate) use self::rocksdb::RocksDb;
#[cfg(feature = "sqlite")]
pub(crate) use self::sqlite::Sqlite;
#[cfg(feature = "tamarack")]
pub(crate) use self::tamarack::{TamarackNoFlush, TamarackNoSync};

/// The workloads only look up keys that they stored.
pub(crate) const MISSING: &str = "a key that was stored is missing";

/// What a commit waits for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Commit {
    /// No sync. Where the engine can, the commit still reaches the operating system.
    Lazy,
    /// The commit is on the disk.
    Durable,
}

/// How to open a database.
#[derive(Debug)]
pub(crate) struct Settings<'a> {
    /// A folder that is empty or holds this engine's files.
    pub(crate) dir: &'a Path,
    pub(crate) cache_size: usize,
    /// Roughly how many bytes of keys and values will be stored.
    #[cfg_attr(not(feature = "lmdb"), expect(dead_code, reason = "only LMDB must be told"))]
    pub(crate) data_size: u64,
    pub(crate) commit: Commit,
}

/// One thread's handle to an ordered map on disk.
///
/// Each method is a whole transaction, so an adapter can keep statements and cursors for its
/// length, and lend out the engine's own bytes without copying them.
pub(crate) trait Engine: Send + Sized {
    /// Whether a [lazy](Commit::Lazy) commit is still there after the process is killed.
    const LAZY_SURVIVES_KILL: bool;

    /// Opens the database, creating it if need be.
    fn open(settings: &Settings) -> Result<Self>;

    /// A handle to the same database for another thread.
    fn handle(&self) -> Result<Self>;

    /// Visits the value of each key, in one snapshot. An absent key is the error [`MISSING`].
    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        visit: impl FnMut(&[u8]),
    ) -> Result<()>;

    /// The same for one key, which needs no snapshot.
    fn get_one(&mut self, key: &[u8], visit: impl FnMut(&[u8])) -> Result<()> {
        self.get_each(iter::once(key), visit)
    }

    /// As `get_each`, `_at_once` keys to a call where the engine has such a call.
    fn get_many(
        &mut self,
        keys: &[impl AsRef<[u8]>],
        _at_once: usize,
        visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.get_each(keys.iter(), visit)
    }

    /// Visits up to `length` entries from each start onwards, in one snapshot.
    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()>;

    /// Visits all entries in key order, in one snapshot.
    fn scan(&mut self, visit: impl FnMut(&[u8], &[u8])) -> Result<()>;

    /// Stores all entries in one transaction.
    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()>;

    /// Stores one entry in a transaction of its own.
    fn insert_one(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.insert_batch(iter::once((key, value)))
    }

    /// Deletes all keys in one transaction.
    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()>;

    /// Replaces the values of different keys by what `change` makes of each and its place,
    /// serializably. Runs again after a conflict.
    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()>;

    /// Makes the files as small as they can be.
    fn compact(&mut self) -> Result<()> {
        bail!("it is not compacted by hand")
    }

    /// Makes all commits durable in the engine's main files, not only in its log.
    fn checkpoint(&mut self) -> Result<()>;

    /// Waits for background work that is already due. Never timed.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }

    /// Shuts down cleanly. All other handles are gone by now.
    fn close(self) -> Result<()>;
}

/// Polls an engine that offers no way to wait for its compactions.
#[cfg_attr(
    not(any(feature = "fjall", feature = "rocksdb")),
    expect(dead_code, reason = "only LSM trees compact")
)]
fn wait_until_idle(is_busy: impl Fn() -> Result<bool>) -> Result<()> {
    const LIMIT: Duration = Duration::from_secs(600);
    // One job ends a moment before the next begins, so a single idle reading proves little.
    const IDLE_READINGS: u32 = 3;

    let start = Instant::now();
    let mut idle_readings = 0;
    while idle_readings < IDLE_READINGS {
        ensure!(start.elapsed() < LIMIT, "compactions are still running after {LIMIT:?}");
        thread::sleep(Duration::from_millis(10));
        idle_readings = if is_busy()? { 0 } else { idle_readings + 1 };
    }
    Ok(())
}
