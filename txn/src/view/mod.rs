//! What an index and the views over it have in common.

mod accessor;
mod cursor;
mod order;
mod raw;

use std::fmt;
use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::time::Duration;

pub use accessor::ValueAccessor;
pub use cursor::Cursor;
pub use order::{Comparator, KeyOrder};
pub use raw::{Change, Changed, Condition, RawView, Tried, Wanted, outside_view};
pub(crate) use sealed::Sealed;
use tamarack_base::Result;
use tamarack_btree::Value;

use crate::span::Span;
use crate::{
    Database, Entry, KeyRange, Keys, LockMode, LockOutcome, ReadAccess, Scan, Transaction,
    WriteAccess,
};

mod sealed {
    pub trait Sealed {}
}

/// A live, transactional map from bytes to bytes: an [`Index`](crate::Index), or a view over some.
///
/// Each call is atomic. A write whose condition fails keeps only the lock that a read would keep.
///
/// ```
/// # use tamarack_txn::{Config, Database, View};
/// # let db = Database::open(Config::in_memory())?;
/// let seats = db.open_index("seats")?;
/// assert!(seats.insert(None, "12A", "held")?);
/// assert!(!seats.insert(None, "12A", "held")?);
/// assert!(seats.compare_and_swap(None, "12A", Some(b"held"), Some(b"sold"))?);
/// assert_eq!(seats.count(None, "12".."13")?, 1);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
pub trait View: Sealed {
    #[doc(hidden)]
    fn raw(&self) -> &dyn RawView;

    /// A handle to the same entries, of the one type that all views have.
    fn to_view(&self) -> AnyView;

    /// The database that it is in.
    fn database(&self) -> &Database {
        self.raw().raw_database()
    }

    /// The order of its keys.
    #[doc(alias = "comparator", alias = "ordering")]
    fn order(&self) -> KeyOrder {
        self.raw().raw_order()
    }

    /// The value of `key`, if it has one. It refuses one over
    /// [`MAX_VALUE_LEN`](crate::MAX_VALUE_LEN).
    fn load<'t>(&self, txn: impl ReadAccess<'t>, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        self.raw().raw_load(txn.erased(), key.as_ref(), true)
    }

    /// The values of `keys`, in their order and from one state. An index overlaps the lookups'
    /// misses in the processor's cache, so this is faster than a loop.
    #[doc(alias = "multi_get")]
    fn load_many<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<Option<Value>>> {
        let owned: Vec<_> = keys.into_iter().collect();
        let keys: Vec<&[u8]> = owned.iter().map(AsRef::as_ref).collect();
        self.raw().raw_load_many(txn.erased(), &keys)
    }

    /// Whether `key` has a value.
    fn exists<'t>(&self, txn: impl ReadAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.raw().raw_load(txn.erased(), key.as_ref(), false)?.is_some())
    }

    /// Gives `key` a value, in place of any that it has.
    fn store<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        write_if(self.raw(), txn, key, Some(value.as_ref()), Condition::Always).map(drop)
    }

    /// As [`store`](View::store), and returns the value that it replaced.
    fn exchange<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<Option<Value>> {
        write_returning(self.raw(), txn, key, Some(value.as_ref()), Wanted::Value)
    }

    /// Stores the value if `key` has none. Returns whether it did.
    fn insert<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<bool> {
        write_if(self.raw(), txn, key, Some(value.as_ref()), Condition::Equals(None))
    }

    /// Stores the value if `key` has one. Returns whether it did.
    fn replace<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<bool> {
        write_if(self.raw(), txn, key, Some(value.as_ref()), Condition::Present)
    }

    /// Stores the value unless `key` has that very one. Returns whether it did.
    fn update<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<bool> {
        write_if(self.raw(), txn, key, Some(value.as_ref()), Condition::Differs)
    }

    /// Gives `key` the value `new` if it has `expected`, where `None` is no value. Returns whether
    /// it had.
    fn compare_and_swap<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        write_if(self.raw(), txn, key, new, Condition::Equals(expected))
    }

    /// Removes `key`. Returns whether it had a value.
    fn delete<'t>(&self, txn: impl WriteAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(write_returning(self.raw(), txn, key, None, Wanted::Presence)?.is_some())
    }

    /// Removes `key` if it has this value. Returns whether it did.
    #[doc(alias = "remove")]
    fn delete_if_equal<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<bool> {
        write_if(self.raw(), txn, key, None, Condition::Equals(Some(value.as_ref())))
    }

    /// Removes `key`, and returns the value that it had.
    fn take<'t>(&self, txn: impl WriteAccess<'t>, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        write_returning(self.raw(), txn, key, None, Wanted::Value)
    }

    /// Every entry, in the view's order.
    fn scan<'t>(&self, txn: impl ReadAccess<'t>) -> Scan<'t> {
        self.range(txn, ..)
    }

    /// The entries from the start of `range` to its end. Both are meant in the view's order, so in
    /// a reversed view the start is the higher key.
    fn range<'t>(&self, txn: impl ReadAccess<'t>, range: impl KeyRange) -> Scan<'t> {
        self.raw().raw_scan(txn.erased(), range.into_bounds(), true)
    }

    /// The entries whose keys begin with `prefix`. Unless the view is in the order of its keys'
    /// bytes, or the reverse, this reads all of it.
    fn prefix<'t>(&self, txn: impl ReadAccess<'t>, prefix: impl AsRef<[u8]>) -> Scan<'t> {
        let (raw, prefix) = (self.raw(), prefix.as_ref().to_vec());
        let (low, high) = Span::with_prefix(&prefix).into_bounds();
        match raw.raw_order() {
            KeyOrder::Ascending => raw.raw_scan(txn.erased(), (low, high), true),
            KeyOrder::Descending => raw.raw_scan(txn.erased(), (high, low), true),
            _ => {
                let stays = move |entry: &Result<Entry>| {
                    entry.as_ref().map_or(true, |entry| entry.key.starts_with(&prefix))
                };
                Scan::of_view(Box::new(self.scan(txn).filter(stays)))
            }
        }
    }

    /// The keys in `range`, without reading large values.
    fn keys<'t>(&self, txn: impl ReadAccess<'t>, range: impl KeyRange) -> Keys<'t> {
        Keys(self.raw().raw_scan(txn.erased(), range.into_bounds(), false))
    }

    /// How many entries `range` has. It visits every leaf there, and locks as a scan does;
    /// [`analyze`](crate::Index::analyze) makes a quick estimate.
    fn count<'t>(&self, txn: impl ReadAccess<'t>, range: impl KeyRange) -> Result<u64> {
        self.keys(txn, range).0.try_count()
    }

    /// Whether it has no entries.
    fn is_empty<'t>(&self, txn: impl ReadAccess<'t>) -> Result<bool> {
        let mut scan = self.raw().raw_scan(txn.erased(), (Unbounded, Unbounded), false);
        Ok(scan.next().transpose()?.is_none())
    }

    /// A cursor that is nowhere yet.
    #[doc(alias = "newCursor")]
    fn cursor<'t, A: ReadAccess<'t>>(&self, txn: A) -> Cursor<'t, A> {
        Cursor::new(self.to_view(), txn)
    }

    /// Reads and writes parts of the value of `key`, which need not exist yet.
    #[doc(alias = "newAccessor")]
    fn accessor<'t, A: ReadAccess<'t>>(&self, txn: A, key: impl AsRef<[u8]>) -> ValueAccessor<A> {
        ValueAccessor::new(self.to_view(), txn, key.as_ref())
    }

    /// Locks `key`, whether or not it has a value, until the transaction ends or
    /// [unlocks](Transaction::unlock) it.
    #[doc(alias = "lockShared", alias = "lockUpgradable", alias = "lockExclusive")]
    fn lock(
        &self,
        txn: &Transaction,
        key: impl AsRef<[u8]>,
        mode: LockMode,
    ) -> Result<LockOutcome> {
        match self.raw().raw_lock(txn, key.as_ref(), mode, None)? {
            Tried::Held(outcome) => Ok(outcome),
            _ => Err(outside_view(key.as_ref())),
        }
    }

    /// As [`lock`](View::lock), but returns `None` after `timeout`. A deadlock is still an error.
    #[doc(alias = "tryLockShared", alias = "tryLockUpgradable", alias = "tryLockExclusive")]
    fn try_lock(
        &self,
        txn: &Transaction,
        key: impl AsRef<[u8]>,
        mode: LockMode,
        timeout: Duration,
    ) -> Result<Option<LockOutcome>> {
        match self.raw().raw_lock(txn, key.as_ref(), mode, Some(timeout))? {
            Tried::Held(outcome) => Ok(Some(outcome)),
            Tried::TimedOut => Ok(None),
            Tried::OutsideView => Err(outside_view(key.as_ref())),
        }
    }

    /// Takes the lock that loading `key` would, and reads nothing. `None` if that takes none.
    fn touch(&self, txn: &Transaction, key: impl AsRef<[u8]>) -> Result<Option<LockOutcome>> {
        let Some(mode) = txn.isolation().read_lock() else { return Ok(None) };
        let tried = self.raw().raw_lock(txn, key.as_ref(), mode, None)?;
        Ok(if let Tried::Held(outcome) = tried { Some(outcome) } else { None })
    }

    /// The lock that the transaction has on `key`, by itself or as part of a range.
    fn lock_check(&self, txn: &Transaction, key: impl AsRef<[u8]>) -> Result<Option<LockMode>> {
        self.raw().raw_lock_check(txn, key.as_ref())
    }
}

fn write_if<'t>(
    view: &dyn RawView,
    txn: impl WriteAccess<'t>,
    key: impl AsRef<[u8]>,
    value: Option<&[u8]>,
    condition: Condition<'_>,
) -> Result<bool> {
    let change = Change::new(value, condition, Wanted::Nothing);
    Ok(view.raw_change(txn.transaction(), key.as_ref(), change)?.is_written)
}

fn write_returning<'t>(
    view: &dyn RawView,
    txn: impl WriteAccess<'t>,
    key: impl AsRef<[u8]>,
    value: Option<&[u8]>,
    wanted: Wanted,
) -> Result<Option<Value>> {
    let change = Change::new(value, Condition::Always, wanted);
    Ok(view.raw_change(txn.transaction(), key.as_ref(), change)?.old)
}

/// Any [`View`], as one type. It holds no entries of its own, and clones are cheap.
#[derive(Clone)]
#[must_use = "a view reads nothing until it is asked"]
pub struct AnyView(pub(crate) Arc<dyn RawView>);

impl Sealed for AnyView {}

impl View for AnyView {
    fn raw(&self) -> &dyn RawView {
        &*self.0
    }

    fn to_view(&self) -> AnyView {
        self.clone()
    }
}

impl fmt::Debug for AnyView {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
