//! A view whose values are all empty.

use tamarack_txn::internal::{self, Bounds, Change, Changed, Condition, RawView, Wanted};
use tamarack_txn::{
    Access, AnyView, Entry, Index, Key, KeyOrder, Result, Scan, Transaction, Value, View,
};

use super::source::{can_have, misfit, no_parts, same_database_and_locks};

#[derive(Debug)]
pub(super) struct KeysOnly(pub(super) AnyView);

fn check_is_delete(key: &[u8], value: Option<&[u8]>) -> Result<()> {
    value.map_or(Ok(()), |_| Err(misfit(key, "a view of keys can only delete")))
}

impl RawView for KeysOnly {
    same_database_and_locks!();

    fn raw_order(&self) -> KeyOrder {
        self.0.order()
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], _: bool) -> Result<Option<Value>> {
        Ok(self.0.exists(access, key)?.then(Value::default))
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, _: bool) -> Scan<'t> {
        let emptied = |entry: Entry| internal::entry(entry.into_parts().0, Value::default());
        internal::scan(self.0.raw().raw_scan(access, bounds, false).map(move |it| it.map(emptied)))
    }

    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        check_is_delete(key, value)?;
        self.0.raw().raw_store(txn, key, None)
    }

    fn raw_change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        check_is_delete(key, change.value)?;
        let condition = match change.condition {
            Condition::Equals(Some([])) => Condition::Present,
            Condition::Equals(Some(_)) => {
                let old = self.raw_load(Access::of(&txn), key, false)?;
                return Ok(Changed { is_written: false, old });
            }
            other => other,
        };
        let change = Change { value: None, condition, wanted: Wanted::Presence };
        let changed = self.0.raw().raw_change(txn, key, change)?;
        Ok(Changed { old: changed.old.map(|_| Value::default()), ..changed })
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        self.0.raw().raw_pivot(bounds)
    }

    fn raw_locate(&self, key: &[u8], _: bool) -> Result<Option<(Index, Key)>> {
        no_parts(self, can_have(&self.0, key))
    }
}
