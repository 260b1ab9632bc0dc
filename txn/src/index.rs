//! Indexes: ordered maps from bytes to bytes.

use std::fmt;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Stored, Value, check_key};

use crate::access::Reader;
use crate::engine::{IndexId, IndexState};
use crate::locks::LockMode;
use crate::span::Span;
use crate::transaction::Locked;
use crate::{Database, KeyRange, ReadAccess, Scan, Transaction, WriteAccess};

/// The longest value, in bytes.
pub const MAX_VALUE_LEN: usize = 1 << 30;

/// A named map from keys to values, in the order of the keys' bytes.
///
/// Keys have up to [`MAX_KEY_LEN`](crate::MAX_KEY_LEN) bytes and values up to [`MAX_VALUE_LEN`];
/// either may be empty. The first argument of each call is what it [reads](ReadAccess) or
/// [writes](WriteAccess) through.
#[derive(Clone)]
pub struct Index(Arc<Handle>);

struct Handle {
    db: Database,
    state: Arc<IndexState>,
}

impl Index {
    pub(crate) fn new(db: &Database, id: IndexId, name: &[u8]) -> Result<Self> {
        let state = db.engine().index(id)?;
        *state.locks.name.lock() = name.into();
        Ok(Self(Arc::new(Handle { db: db.clone(), state })))
    }

    #[inline]
    pub(crate) fn db(&self) -> &Database {
        &self.0.db
    }

    #[inline]
    pub(crate) fn state(&self) -> &Arc<IndexState> {
        &self.0.state
    }

    /// Its number, which no other index of the database has had.
    pub fn id(&self) -> u64 {
        self.state().id
    }

    /// Its name.
    pub fn name(&self) -> Vec<u8> {
        self.state().locks.name.lock().to_vec()
    }

    /// The value of `key`, if it has one.
    #[inline]
    #[doc(alias = "get")]
    pub fn load<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Value>> {
        self.load_through(txn.reader(), key.as_ref())
    }

    fn load_through(&self, reader: Reader<'_, '_>, key: &[u8]) -> Result<Option<Value>> {
        self.db().engine().forest.fetch(|| self.find(reader, key))
    }

    /// Whether `key` has a value. It does not read a large one.
    #[doc(alias = "contains_key")]
    pub fn exists<'t>(&self, txn: impl ReadAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.find(txn.reader(), key.as_ref())?.is_some())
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
        let value = copy_value(value.as_ref())?;
        self.change(txn.transaction(), key.as_ref(), |key| {
            key.write(Some(value));
            Ok(())
        })
    }

    /// Removes `key`. Returns whether it had a value.
    pub fn delete<'t>(&self, txn: impl WriteAccess<'t>, key: impl AsRef<[u8]>) -> Result<bool> {
        self.change(txn.transaction(), key.as_ref(), |key| {
            let existed = key.find()?.is_some();
            // Even if it is absent: the commit that removed it may be less durable than this one.
            key.write(None);
            Ok(existed)
        })
    }

    /// Every entry, in order.
    #[doc(alias = "iter")]
    pub fn scan<'t>(&self, txn: impl ReadAccess<'t>) -> Scan<'t> {
        Scan::new(self, txn.reader(), Span::default())
    }

    /// The entries whose keys lie in `range`, in order.
    #[inline]
    pub fn range<'t>(&self, txn: impl ReadAccess<'t>, range: impl KeyRange) -> Scan<'t> {
        Scan::new(self, txn.reader(), range.into_span())
    }

    /// The entries whose keys begin with `prefix`, in order.
    pub fn prefix<'t>(&self, txn: impl ReadAccess<'t>, prefix: impl AsRef<[u8]>) -> Scan<'t> {
        Scan::new(self, txn.reader(), Span::with_prefix(prefix.as_ref()))
    }

    #[inline]
    fn find(&self, reader: Reader<'_, '_>, key: &[u8]) -> Result<Option<Stored>> {
        let engine = self.db().engine();
        engine.check_open()?;
        check_key(key)?;
        match reader {
            Reader::Latest => engine.find_latest(self.state(), key),
            Reader::Snapshot(snapshot) => {
                self.db().check_same(snapshot.db())?;
                engine.find_at(snapshot.point(), self.state(), key)
            }
            Reader::Transaction(txn) => txn.lock(self, key, LockMode::Upgradable)?.find(),
        }
    }

    /// Locks `key` for writing and runs `change`, in a transaction of its own if there is none.
    #[inline]
    fn change<T>(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: impl FnOnce(Locked<'_>) -> Result<T>,
    ) -> Result<T> {
        self.db().engine().check_open()?;
        check_key(key)?;
        if let Some(txn) = txn {
            return change(txn.lock(self, key, LockMode::Exclusive)?);
        }
        let txn = self.db().begin();
        let result = change(txn.lock(self, key, LockMode::Exclusive)?)?;
        txn.commit().map(|()| result)
    }
}

#[inline]
fn copy_value(value: &[u8]) -> Result<Value> {
    if value.len() <= MAX_VALUE_LEN {
        return Ok(value.into());
    }
    let message = format!("a value of {} bytes is over the limit of {MAX_VALUE_LEN}", value.len());
    Err(Error::new(ErrorKind::TooLarge, message))
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Index").field(&*self.state().locks.name.lock()).finish()
    }
}
