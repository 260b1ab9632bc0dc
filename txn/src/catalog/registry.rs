//! The two halves of the catalog, as views that cannot be written.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Value};

use super::{BY_ID, BY_NAME};
use crate::span::Bounds;
use crate::view::{Change, Changed, RawView, Tried};
use crate::{Access, AnyView, Database, Entry, Index, KeyOrder, LockMode, Scan, Transaction};

impl Database {
    /// A view from each index's name to its id, as 8 big-endian bytes. It cannot be written.
    ///
    /// ```
    /// # use tamarack_txn::{Config, Database, View};
    /// # let db = Database::open(Config::in_memory())?;
    /// db.open_index("stock")?;
    /// for name in db.index_registry_by_name()?.keys(None, ..) {
    ///     assert_eq!(&*name?, b"stock");
    /// }
    /// # Ok::<(), tamarack_txn::Error>(())
    /// ```
    #[doc(alias = "list_indexes")]
    pub fn index_registry_by_name(&self) -> Result<AnyView> {
        Ok(AnyView(Arc::new(Registry { catalog: self.catalog()?, half: BY_NAME })))
    }

    /// A view from each index's id, as 8 big-endian bytes, to its name. It cannot be written.
    pub fn index_registry_by_id(&self) -> Result<AnyView> {
        Ok(AnyView(Arc::new(Registry { catalog: self.catalog()?, half: BY_ID })))
    }
}

#[derive(Debug)]
struct Registry {
    catalog: Index,
    /// The first byte of its keys in the catalog.
    half: u8,
}

impl Registry {
    fn inner_key(&self, key: &[u8]) -> Key {
        [&[self.half], key].concat().into()
    }

    fn inner_bounds(&self, (start, end): Bounds) -> Bounds {
        let [start, end] = [start, end].map(|bound| bound.map(|key| self.inner_key(&key)));
        let start = if start == Unbounded { Included(vec![self.half].into()) } else { start };
        (start, if end == Unbounded { Excluded(vec![self.half + 1].into()) } else { end })
    }
}

fn unmodifiable() -> Error {
    let message = "the list of indexes cannot be written; open, rename or delete an index instead";
    Error::new(ErrorKind::ReadOnly, message)
}

impl RawView for Registry {
    fn raw_database(&self) -> &Database {
        self.catalog.db()
    }

    fn raw_order(&self) -> KeyOrder {
        KeyOrder::Ascending
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        self.catalog.raw_load(access, &self.inner_key(key), values)
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        let scan = self.catalog.raw_scan(access, self.inner_bounds(bounds), values);
        let trim = |entry: Entry| Entry { key: entry.key[1..].into(), ..entry };
        Scan::of_view(Box::new(scan.map(move |entry| entry.map(trim))))
    }

    fn raw_store(&self, _: &Transaction, _: &[u8], _: Option<&[u8]>) -> Result<()> {
        Err(unmodifiable())
    }

    fn raw_change(&self, _: Option<&Transaction>, _: &[u8], _: Change<'_>) -> Result<Changed> {
        Err(unmodifiable())
    }

    fn raw_lock(
        &self,
        txn: &Transaction,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried> {
        self.catalog.raw_lock(txn, &self.inner_key(key), mode, timeout)
    }

    fn raw_lock_check(&self, txn: &Transaction, key: &[u8]) -> Result<Option<LockMode>> {
        self.catalog.raw_lock_check(txn, &self.inner_key(key))
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        Ok(self.catalog.raw_pivot(self.inner_bounds(bounds))?.map(|key| key[1..].into()))
    }
}
