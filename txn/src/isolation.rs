use crate::LockMode;

/// How much a transaction is shielded from others, strongest first.
///
/// No level shows uncommitted data, or part of a commit to a call that takes no lock. At every
/// level but `Unsafe`, a write takes an exclusive lock and is private until the commit.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
#[non_exhaustive]
pub enum Isolation {
    /// Transactions behave as if they ran one at a time. Reads take upgradable locks, on keys and
    /// on the ranges that are scanned.
    #[default]
    Serializable,
    /// Reads take upgradable locks on keys only, so a second scan may find new ones.
    UpgradableRead,
    /// Reads take shared locks on keys only. Readers do not wait for each other, but two that go
    /// on to write the same key meet in a deadlock.
    RepeatableRead,
    /// Reads take no locks and never wait. Each call or scan sees the commits made before it.
    ReadCommitted,
    /// The same as `ReadCommitted`, since there is no uncommitted data to see.
    ReadUncommitted,
    /// Reads as `ReadCommitted`. Each write commits at once and cannot be rolled back, and it
    /// ignores others' locks, so even a conditional write is not atomic.
    ///
    /// It does wait for the lock to clear an index, to change part of a value, or to replace a
    /// value that has pages of its own. A key that the transaction has written at another level
    /// stays part of the transaction, and so does clearing an index in which it holds locks. Any
    /// other clear is a transaction of its own, so a deadlock with the caller ends by time-out.
    Unsafe,
}

impl Isolation {
    /// The lock that a read takes and keeps.
    pub(crate) fn read_lock(self) -> Option<LockMode> {
        match self {
            Self::Serializable | Self::UpgradableRead => Some(LockMode::Upgradable),
            Self::RepeatableRead => Some(LockMode::Shared),
            Self::ReadCommitted | Self::ReadUncommitted | Self::Unsafe => None,
        }
    }
}
