//! What tables, and other layers that keep their data in indexes, need of the engine.

mod appending;
mod bulk;
mod following;
mod reading;
mod writing;

use std::sync::Weak;
use std::sync::atomic::AtomicU64;

pub use appending::{Appended, Sequenced, Waiter, end_epoch, log_key, since_1970};
pub use bulk::{Bulk, Unnamed};
pub use following::{Follower, Seen, Step, history, sync_history};
pub use reading::{Reading, Sample, count_entries, find_next, sample};
use tamarack_base::{Error, Result};
pub use tamarack_btree::Edit;
pub use writing::Writing;

use crate::catalog;
pub use crate::catalog::{IndexKind, LOG_PREFIX, SYSTEM_PREFIX};
pub use crate::engine::{LogKey, Operation};
use crate::span::Span;
use crate::sync::atomic::Ordering::Acquire;
use crate::{Database, Index, Isolation, LockMode, ReaderStats, Transaction, WriteAccess};

/// What [`Database::verify`] runs after its own checks. A layer submits one to `inventory`, so
/// that it runs in every program that has the layer, whatever that program has opened.
#[derive(Debug)]
pub struct LayerCheck(pub fn(&Database) -> Result<Vec<Error>>);

inventory::collect!(LayerCheck);

/// A bounded step of background work, submitted in the same way. It returns whether more is left.
#[derive(Debug)]
pub struct LayerTask(pub fn(&Database) -> Result<bool>);

inventory::collect!(LayerTask);

impl Database {
    pub(crate) fn run_layer_tasks(&self) -> Result<bool> {
        let may_write = !self.engine().config.read_only && self.is_leader();
        let mut tasks = inventory::iter::<LayerTask>.into_iter().filter(|_| may_write);
        match tasks.try_fold(false, |has_more, task| Ok::<bool, Error>(task.0(self)? || has_more)) {
            // The next leader goes on with them.
            Err(_) if !self.is_leader() => Ok(false),
            outcome => outcome,
        }
    }
}

/// Whether it is a member of a group, which may have less than the others.
pub fn is_member(db: &Database) -> bool {
    db.engine().member().is_some()
}

/// Has the background thread, if there is one, run the [`LayerTask`]s soon.
pub fn wake_background(db: &Database) {
    db.engine().background.wake();
}

/// A reader of a log, as [`Database::stats`] sees it.
pub trait ReaderProbe: Send + Sync {
    /// Its figures now.
    fn stats(&self) -> Result<ReaderStats>;
}

/// Lists a reader in the statistics for as long as it lives.
pub fn show_reader(db: &Database, probe: Weak<dyn ReaderProbe>) {
    let mut readers = db.engine().readers.lock();
    if readers.len() == readers.capacity() {
        readers.retain(|reader| reader.strong_count() > 0);
        let live = readers.len();
        readers.reserve(live);
    }
    readers.push(probe);
}

/// If a store of `key` in the index `id` gives an index its name, that index's id.
pub fn named_by(id: u64, key: &[u8]) -> Option<u64> {
    catalog::named_by(key).filter(|_| id == catalog::CATALOG)
}

/// Commits, even if the database is full, a transaction whose few stores lead to freeing space.
pub fn commit_to_make_room(txn: Transaction) -> Result<()> {
    txn.state().writes.count_as_deletes();
    txn.commit()
}

/// As [`Database::open_index`], for a name that may have the [`SYSTEM_PREFIX`].
pub fn open_system_index(db: &Database, name: &str) -> Result<Index> {
    db.open_any_index(name.as_bytes())
}

/// Deletes an index when `txn` commits.
pub fn delete_index_in(txn: &Transaction, index: &Index) -> Result<()> {
    txn.database().delete_index_in(txn, index)
}

/// Waits for everyone who has a lock in `index`, and keeps others out until `txn` ends.
pub fn lock_whole(txn: &Transaction, index: &Index) -> Result<()> {
    index.check_key(txn, &[])?;
    txn.lock_range(index, &Span::default(), LockMode::Exclusive)
}

/// Makes a checkpoint if there are commits that only a checkpoint can save.
pub fn save_unlogged(db: &Database) -> Result<()> {
    db.engine().save_unlogged()
}

/// A number in memory that every handle of `index` shares. It starts at 0 in each opening.
pub fn counter(index: &Index) -> &AtomicU64 {
    &index.state().counter
}

/// The transaction behind a write, unless the write is to commit by itself.
pub fn transaction<'t>(txn: impl WriteAccess<'t>) -> Option<&'t Transaction> {
    txn.transaction()
}

/// The snapshot behind a read, if there is one.
pub fn snapshot_of<'a>(access: crate::Access<'a, '_>) -> Option<&'a crate::Snapshot> {
    access.snapshot
}

/// The transaction behind a read, if there is one.
pub fn transaction_of<'t>(access: crate::Access<'_, 't>) -> Option<&'t Transaction> {
    access.txn
}

/// Runs `work` in `txn`, or in a transaction of its own if there is none or it is `Unsafe`.
#[inline]
pub fn atomically<T>(
    db: &Database,
    txn: Option<&Transaction>,
    work: impl FnOnce(&Transaction) -> Result<T>,
) -> Result<T> {
    match txn {
        Some(txn) if txn.isolation() == Isolation::Unsafe => {
            txn.database().alone(txn.durability(), |alone| {
                alone.set_lock_timeout(txn.lock_timeout());
                work(alone)
            })
        }
        txn => db.within(txn, work),
    }
}

/// Tells cheaply whether an index has been written.
#[derive(Clone, Debug)]
pub struct Watch(Index);

impl Watch {
    /// Starts counting.
    pub fn new(index: &Index) -> Self {
        index.state().commits.get_or_init(Default::default);
        Self(index.clone())
    }

    /// Rises after each commit to the index is visible, and before its locks are freed.
    #[inline]
    pub fn commits(&self) -> u64 {
        // A client does not hear of them, so there may always have been one.
        if let Some(link) = self.0.db().link() {
            return link.new_handle();
        }
        self.0.state().commits.get().map_or(0, |commits| commits.load(Acquire))
    }
}
