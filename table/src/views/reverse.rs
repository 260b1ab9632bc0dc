//! A view in the opposite order.

use tamarack_txn::internal::{self, Bounds, Change, Changed, RawView};
use tamarack_txn::{Access, AnyView, Index, Key, KeyOrder, Result, Scan, Transaction, Value, View};

use super::source::same_database_and_locks;

#[derive(Debug)]
pub(super) struct Reverse(pub(super) AnyView);

impl RawView for Reverse {
    same_database_and_locks!();

    fn raw_order(&self) -> KeyOrder {
        self.0.order().reversed()
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        self.0.raw().raw_load(access, key, values)
    }

    fn raw_load_many(&self, access: Access<'_, '_>, keys: &[&[u8]]) -> Result<Vec<Option<Value>>> {
        self.0.raw().raw_load_many(access, keys)
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, (start, end): Bounds, values: bool) -> Scan<'t> {
        internal::scan(self.0.raw().raw_scan(access, (end, start), values).rev())
    }

    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.0.raw().raw_store(txn, key, value)
    }

    fn raw_change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        self.0.raw().raw_change(txn, key, change)
    }

    fn raw_pivot(&self, (start, end): Bounds) -> Result<Option<Key>> {
        self.0.raw().raw_pivot((end, start))
    }

    fn raw_locate(&self, key: &[u8], to_write: bool) -> Result<Option<(Index, Key)>> {
        self.0.raw().raw_locate(key, to_write)
    }
}
