//! What tables, and other layers that keep their data in indexes, need of the engine.

mod bulk;
mod reading;
mod writing;

use std::sync::atomic::AtomicU64;

pub use bulk::{Bulk, Unnamed};
pub use reading::{Reading, Sample, find_next, sample};
use tamarack_base::{Error, Result};
pub use writing::Writing;

pub use crate::catalog::SYSTEM_PREFIX;
use crate::span::Span;
use crate::sync::atomic::Ordering::Acquire;
use crate::{Database, Index, Isolation, LockMode, Transaction, WriteAccess};

/// What [`Database::verify`] runs after its own checks. A layer submits one to `inventory`, so
/// that it runs in every program that has the layer, whatever that program has opened.
#[derive(Debug)]
pub struct LayerCheck(pub fn(&Database) -> Result<Vec<Error>>);

inventory::collect!(LayerCheck);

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
        self.0.state().commits.get().map_or(0, |commits| commits.load(Acquire))
    }
}
