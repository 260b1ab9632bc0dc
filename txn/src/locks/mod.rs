//! Locks on keys and on ranges of keys.
//!
//! A key lock is usually granted in one shard of its index's [table](table::IndexLocks). Once an
//! index has a range lock or a waiter, its requests go through the [queue](queue::Queue) instead,
//! where one mutex makes the order fair and the search for deadlocks exact. Each transaction's
//! [locker](Locker) lists what it holds, and [escalates](escalate) when that is too much.

mod deadlock;
mod escalate;
mod locker;
mod queue;
mod ranges;
mod shard;
mod stack;
mod table;

use std::fmt;

pub(crate) use locker::Locker;
pub(crate) use queue::LockManager;
pub(crate) use stack::Mark;
pub(crate) use table::IndexLocks;

/// Names a transaction. A lower one is older.
pub(crate) type Owner = u64;

/// The strength of a lock, weakest first. A lock names a key whether or not the key has a value.
///
/// | Another holds | `Shared` | `Upgradable` | `Exclusive` |
/// |---|---|---|---|
/// | `Shared` | granted | granted | waits |
/// | `Upgradable` | granted | waits | waits |
/// | `Exclusive` | waits | waits | waits |
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
#[non_exhaustive]
pub enum LockMode {
    /// To read. Two holders that both go on to write meet in a deadlock.
    Shared,
    /// To read, and perhaps write later.
    Upgradable,
    /// To write.
    Exclusive,
}

impl LockMode {
    const ALL: [Self; 3] = [Self::Shared, Self::Upgradable, Self::Exclusive];

    fn conflicts_with(self, other: Self) -> bool {
        self.min(other) >= Self::Upgradable || self.max(other) == Self::Exclusive
    }
}

impl fmt::Display for LockMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Shared => "a shared lock",
            Self::Upgradable => "an upgradable lock",
            Self::Exclusive => "an exclusive lock",
        })
    }
}

/// How a transaction came to hold a lock that it asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[doc(alias = "LockResult")]
#[non_exhaustive]
pub enum LockOutcome {
    /// It had no lock on the key.
    Acquired,
    /// It had a weaker one.
    Upgraded,
    /// It had this one already, which is strong enough.
    Owned(LockMode),
}

/// A transaction's newest key lock; see [`Transaction::last_locked`](crate::Transaction::last_locked).
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct HeldLock {
    /// The [id](crate::Index::id) of the key's index.
    pub index_id: u64,
    /// The key, as the index has it.
    pub key: Vec<u8>,
    /// The lock's strength.
    pub mode: LockMode,
    /// False if it was an upgrade of an earlier lock.
    pub was_acquired: bool,
}
