//! The few calls that a view has to answer, from which [`View`](super::View) makes all the others.

use std::fmt::Debug;
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Value};

use crate::span::Bounds;
use crate::transaction::Fate;
use crate::{
    Access, Database, Index, Isolation, KeyOrder, LockMode, LockOutcome, Scan, Transaction,
};

/// When a [`Change`] is made.
#[derive(Clone, Copy, Debug)]
pub enum Condition<'a> {
    /// Whatever the key has.
    Always,
    /// If the key has a value.
    Present,
    /// If the key has this value, or none.
    Equals(Option<&'a [u8]>),
    /// If that changes anything.
    Differs,
}

/// What the caller of a [`Change`] wants to know of the old value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Wanted {
    /// Nothing.
    Nothing,
    /// Whether there was one.
    Presence,
    /// Its bytes.
    Value,
}

/// A write to one key.
#[derive(Clone, Copy, Debug)]
pub struct Change<'a> {
    /// `None` deletes.
    pub value: Option<&'a [u8]>,
    /// When it is made.
    pub condition: Condition<'a>,
    /// What [`Changed::old`] must tell.
    pub wanted: Wanted,
}

impl<'a> Change<'a> {
    #[inline]
    pub(crate) fn new(value: Option<&'a [u8]>, condition: Condition<'a>, wanted: Wanted) -> Self {
        Self { value, condition, wanted }
    }

    /// The bytes that the condition holds against the old value's.
    pub(crate) fn compared_with(self) -> Option<&'a [u8]> {
        match self.condition {
            Condition::Equals(expected) => expected,
            Condition::Differs => self.value,
            Condition::Always | Condition::Present => None,
        }
    }

    pub(crate) fn applies_to(self, old: Option<&[u8]>) -> bool {
        match self.condition {
            Condition::Always => true,
            Condition::Present => old.is_some(),
            Condition::Equals(expected) => old == expected,
            Condition::Differs => old != self.value,
        }
    }
}

/// The outcome of a [`Change`].
#[derive(Debug)]
pub struct Changed {
    /// Whether the condition held.
    pub is_written: bool,
    /// As much of the old value as was [wanted](Wanted).
    pub old: Option<Value>,
}

/// The outcome of asking a view for a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tried {
    /// The transaction has it.
    Held(LockOutcome),
    /// The time-out that was given has passed.
    TimedOut,
    /// The view can have no such key, so there is nothing to lock.
    OutsideView,
}

/// Keys and bounds are the view's own, and bounds are in its order. Without `values`, the bytes of
/// the values that come back mean nothing.
pub trait RawView: Debug + Send + Sync {
    /// The database that it reads.
    fn raw_database(&self) -> &Database;

    /// The order of its scans.
    fn raw_order(&self) -> KeyOrder;

    /// Reads one key.
    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>>;

    /// Reads several keys from one state.
    fn raw_load_many(&self, access: Access<'_, '_>, keys: &[&[u8]]) -> Result<Vec<Option<Value>>> {
        let load = |access: Access<'_, '_>| {
            keys.iter().map(|key| self.raw_load(access, key, true)).collect()
        };
        access.steady(self.raw_database(), load)
    }

    /// Reads a range from one state. Bounds that are the wrong way round give nothing.
    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t>;

    /// Writes one key, wholly or not at all. It is asked to delete only a key that it shows.
    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()>;

    /// Tests and writes one key in one step.
    fn raw_change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        self.raw_database().within(txn, |txn| {
            if let (Some(_), Condition::Always, Wanted::Nothing) =
                (change.value, change.condition, change.wanted)
            {
                self.raw_store(txn, key, change.value)?;
                return Ok(Changed { is_written: true, old: None });
            }
            let mark = txn.mark();
            let mut has_stored = false;
            let mut test_and_store = || {
                if txn.isolation() != Isolation::Unsafe {
                    self.raw_lock(txn, key, LockMode::Upgradable, None)?;
                }
                let values = change.wanted == Wanted::Value || change.compared_with().is_some();
                let old = self.raw_load(Access::of(&txn), key, values)?;
                let is_written = change.applies_to(old.as_deref());
                if is_written && (old.is_some() || change.value.is_some()) {
                    self.raw_store(txn, key, change.value)?;
                    has_stored = true;
                }
                Ok(Changed { is_written, old })
            };
            let changed = test_and_store();
            txn.settle(mark, if has_stored { Fate::Keep } else { Fate::KeepReadLocks });
            changed
        })
    }

    /// Locks what stands behind a key, within `timeout` or else the transaction's. Only the latter
    /// ends in an error.
    fn raw_lock(
        &self,
        txn: &Transaction,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried>;

    /// The weakest of the locks on what stands behind a key.
    fn raw_lock_check(&self, txn: &Transaction, key: &[u8]) -> Result<Option<LockMode>>;

    /// A random key to look for an entry near, found with no lock. It lies within `bounds`, but
    /// need not have an entry.
    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>>;

    /// The index and key that hold exactly this key's value. `None` if the view can have no such key.
    fn raw_locate(&self, _key: &[u8], _to_write: bool) -> Result<Option<(Index, Key)>> {
        let message = format!("{self:?} gives no access to parts of values; use the index itself");
        Err(Error::new(ErrorKind::Unsupported, message))
    }
}

/// The error for a key that a view cannot have.
pub fn outside_view(key: &[u8]) -> Error {
    Error::new(ErrorKind::Constraint, format!("key {:?} is outside the view", Key::from(key)))
}
