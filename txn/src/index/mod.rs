//! Indexes: ordered maps from bytes to bytes.

mod read;
mod sample;
mod view;
mod write;

use std::fmt;
use std::sync::Arc;

pub use sample::Estimate;
use tamarack_base::Result;
use tamarack_btree::{Value, check_key};

use crate::engine::IndexState;
use crate::index_id::is_temporary;
use crate::link::RemoteIndex;
use crate::span::Span;
use crate::view::{Change, Condition, Wanted};
use crate::{Database, KeyRange, ReadAccess, Scan, Transaction, WriteAccess};

/// The longest value that is loaded or stored whole, in bytes. An
/// [accessor](crate::ValueAccessor) reads and writes longer ones.
pub const MAX_VALUE_LEN: usize = 1 << 30;

/// A named map from keys to values, in the order of the keys' bytes.
///
/// Keys have up to [`MAX_KEY_LEN`](crate::MAX_KEY_LEN) bytes, and keys and values may be empty. The
/// first argument of each call is what it [reads](ReadAccess) or [writes](WriteAccess) through.
///
/// The everyday calls are here. The [`View`](crate::View) trait has the others: conditional writes,
/// cursors, counting, locks, and access to parts of values.
#[derive(Clone)]
pub struct Index(Arc<Handle>);

struct Handle {
    state: Arc<IndexState>,
    db: Database,
    remote: Option<Box<RemoteIndex>>,
}

impl Index {
    pub(crate) fn new(db: &Database, state: Arc<IndexState>, name: &[u8]) -> Self {
        // Unless it is the first, this name may be from before a rename.
        state.locks.name.lock().get_or_insert_with(|| name.into());
        Self(Arc::new(Handle { state, db: db.clone(), remote: None }))
    }

    pub(crate) fn over(db: &Database, remote: RemoteIndex) -> Self {
        Self(Arc::new(Handle {
            state: db.stand_in_index(),
            db: db.clone(),
            remote: Some(Box::new(remote)),
        }))
    }

    #[inline]
    pub(crate) fn remote(&self) -> Option<&RemoteIndex> {
        self.0.remote.as_deref()
    }

    #[inline]
    pub(crate) fn db(&self) -> &Database {
        &self.0.db
    }

    #[inline]
    pub(crate) fn state(&self) -> &Arc<IndexState> {
        &self.0.state
    }

    /// Checks that `txn` may use `key` here.
    #[inline]
    pub(crate) fn check_key(&self, txn: &Transaction, key: &[u8]) -> Result<()> {
        self.db().engine().check_open()?;
        self.db().check_same(txn.database())?;
        txn.check_leading(self.state().id)?;
        check_key(key)
    }

    /// Its number. No other stored index of the database has had it.
    #[inline]
    pub fn id(&self) -> u64 {
        self.remote().map_or(self.state().id, |remote| remote.id)
    }

    /// Its name, which is empty for a temporary index.
    pub fn name(&self) -> Vec<u8> {
        self.remote().map_or_else(|| self.state().name().to_vec(), RemoteIndex::name)
    }

    /// Whether it is [temporary](Database::new_temporary_index).
    pub fn is_temporary(&self) -> bool {
        is_temporary(self.id())
    }

    /// The value of `key`, if it has one. It refuses one over [`MAX_VALUE_LEN`].
    #[inline]
    #[doc(alias = "get")]
    pub fn load<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Value>> {
        self.load_through(txn.erased(), key.as_ref().into())
    }

    /// Whether `key` has a value. It does not read a large one.
    #[doc(alias = "contains_key")]
    pub fn exists<'t>(&self, txn: impl ReadAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        self.exists_through(txn.erased(), key.as_ref())
    }

    /// Gives `key` a value, in place of any that it has.
    #[inline]
    #[doc(alias = "put")]
    pub fn store<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let change = Change::new(Some(value.as_ref()), Condition::Always, Wanted::Nothing);
        self.change(txn.transaction(), key.as_ref(), change).map(drop)
    }

    /// Removes `key`. Returns whether it had a value.
    pub fn delete<'t>(&self, txn: impl WriteAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        let change = Change::new(None, Condition::Always, Wanted::Presence);
        Ok(self.change(txn.transaction(), key.as_ref(), change)?.old.is_some())
    }

    /// Every entry, in order.
    #[doc(alias = "iter")]
    pub fn scan<'t>(&self, txn: impl ReadAccess<'t>) -> Scan<'t> {
        Scan::new(self, txn.erased(), Span::default(), true)
    }

    /// The entries whose keys lie in `range`, in order.
    #[inline]
    pub fn range<'t>(&self, txn: impl ReadAccess<'t>, range: impl KeyRange) -> Scan<'t> {
        Scan::new(self, txn.erased(), range.into_span(), true)
    }

    /// The entries whose keys begin with `prefix`, in order.
    pub fn prefix<'t>(&self, txn: impl ReadAccess<'t>, prefix: impl AsRef<[u8]>) -> Scan<'t> {
        Scan::new(self, txn.erased(), Span::with_prefix(prefix.as_ref()), true)
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name =
            self.remote().map_or_else(|| self.state().name(), |remote| remote.known_name().into());
        f.debug_tuple("Index").field(&name).finish()
    }
}
