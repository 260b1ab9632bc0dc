//! Reading by key.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Routed, Stored, Value, check_key};

use super::{Index, MAX_VALUE_LEN};
use crate::{Access, Snapshot};

impl Index {
    #[inline]
    pub(crate) fn find(&self, access: Access<'_, '_>, key: Routed<'_>) -> Result<Option<Stored>> {
        if let Some(txn) = access.txn {
            return txn.find(self, key, access);
        }
        self.db().engine().check_open()?;
        check_key(key.key())?;
        self.find_committed(access.snapshot, key)
    }

    /// Reads without a lock.
    #[inline]
    pub(crate) fn find_committed(
        &self,
        snapshot: Option<&Snapshot>,
        key: Routed<'_>,
    ) -> Result<Option<Stored>> {
        let engine = self.db().engine();
        let Some(snapshot) = snapshot else { return engine.find_latest(self.state(), key) };
        self.db().check_same(snapshot.db())?;
        engine.find_at(snapshot.point(), self.state(), key)
    }

    pub(super) fn load_through(
        &self,
        access: Access<'_, '_>,
        key: Routed<'_>,
    ) -> Result<Option<Value>> {
        if let Some(remote) = self.remote() {
            return remote.load(access, key.key(), true);
        }
        let forest = &self.db().engine().forest;
        forest.fetch_with(|| self.find(access, key), |stored| self.read_whole(key.key(), stored))
    }

    #[inline]
    pub(super) fn exists_through(&self, access: Access<'_, '_>, key: &[u8]) -> Result<bool> {
        match self.remote() {
            Some(remote) => Ok(remote.load(access, key, false)?.is_some()),
            None => Ok(self.find(access, key.into())?.is_some()),
        }
    }

    pub(super) fn load_many_through(
        &self,
        access: Access<'_, '_>,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Value>>> {
        if let Some(remote) = self.remote() {
            return remote.load_many(access, keys);
        }
        access.steady(self.db(), |access| {
            let mut values = Vec::with_capacity(keys.len());
            for (key, ()) in self.state().tree.prefetching(keys.iter().map(|&key| (key, ()))) {
                values.push(self.load_through(access, key)?);
            }
            Ok(values)
        })
    }

    #[inline]
    pub(crate) fn read_whole(&self, key: &[u8], stored: Stored) -> Result<Value> {
        match stored {
            Stored::Small(value) => Ok(value),
            large if large.size() > MAX_VALUE_LEN as u64 => Err(self.too_large(key, large.size())),
            large => {
                self.db().engine().check_replayed(&large)?;
                large.read(&self.db().engine().forest)
            }
        }
    }

    #[cold]
    pub(crate) fn too_large(&self, key: &[u8], len: u64) -> Error {
        let message = format!(
            "the value of key {:?} in index {:?} has {len} bytes, and at most {MAX_VALUE_LEN} are \
             loaded or stored whole; use a `ValueAccessor`",
            Key::from(key),
            Key::from(self.name()),
        );
        Error::new(ErrorKind::TooLarge, message)
    }
}
