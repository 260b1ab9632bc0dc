//! A view that refuses writes.

use tamarack_txn::internal::{Bounds, Change, Changed, RawView};
use tamarack_txn::{
    Access, AnyView, Error, ErrorKind, Index, Key, KeyOrder, Result, Scan, Transaction, Value, View,
};

use super::source::same_database_and_locks;

#[derive(Debug)]
pub(super) struct Unmodifiable(pub(super) AnyView);

fn refuse<T>(key: &[u8]) -> Result<T> {
    let message = format!("cannot write key {:?}: the view is unmodifiable", Key::from(key));
    Err(Error::new(ErrorKind::ReadOnly, message))
}

impl RawView for Unmodifiable {
    same_database_and_locks!();

    fn raw_order(&self) -> KeyOrder {
        self.0.order()
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        self.0.raw().raw_load(access, key, values)
    }

    fn raw_load_many(&self, access: Access<'_, '_>, keys: &[&[u8]]) -> Result<Vec<Option<Value>>> {
        self.0.raw().raw_load_many(access, keys)
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        self.0.raw().raw_scan(access, bounds, values)
    }

    fn raw_store(&self, _: &Transaction, key: &[u8], _: Option<&[u8]>) -> Result<()> {
        refuse(key)
    }

    fn raw_change(&self, _: Option<&Transaction>, key: &[u8], _: Change<'_>) -> Result<Changed> {
        refuse(key)
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        self.0.raw().raw_pivot(bounds)
    }

    fn raw_locate(&self, key: &[u8], to_write: bool) -> Result<Option<(Index, Key)>> {
        if to_write { refuse(key) } else { self.0.raw().raw_locate(key, false) }
    }
}
