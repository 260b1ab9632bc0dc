//! An index as the view that all others rest on.

use std::sync::Arc;
use std::time::Duration;

use serde_bytes::Bytes;
use tamarack_base::Result;
use tamarack_btree::{Key, Value};

use super::Index;
use crate::link::calls::IndexCall;
use crate::span::{Bounds, Span};
use crate::view::{Change, Changed, Condition, RawView, Sealed, Tried, Wanted};
use crate::{Access, AnyView, Database, KeyOrder, LockMode, Scan, Transaction, View};

impl Sealed for Index {}

impl View for Index {
    #[inline]
    fn raw(&self) -> &dyn RawView {
        self
    }

    fn to_view(&self) -> AnyView {
        AnyView(Arc::new(self.clone()))
    }
}

impl RawView for Index {
    fn raw_database(&self) -> &Database {
        self.db()
    }

    fn raw_order(&self) -> KeyOrder {
        KeyOrder::Ascending
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        match values {
            true => self.load_through(access, key.into()),
            false => Ok(self.exists_through(access, key)?.then(Value::default)),
        }
    }

    fn raw_load_many(&self, access: Access<'_, '_>, keys: &[&[u8]]) -> Result<Vec<Option<Value>>> {
        self.load_many_through(access, keys)
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        Scan::new(self, access, Span::of::<Key>(&bounds), values)
    }

    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.change(Some(txn), key, Change::new(value, Condition::Always, Wanted::Nothing))
            .map(drop)
    }

    fn raw_change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        self.change(txn, key, change)
    }

    fn raw_lock(
        &self,
        txn: &Transaction,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried> {
        Ok(txn.lock_explicitly(self, key, mode, timeout)?.map_or(Tried::TimedOut, Tried::Held))
    }

    fn raw_lock_check(&self, txn: &Transaction, key: &[u8]) -> Result<Option<LockMode>> {
        if let Some(remote) = self.remote() {
            return remote.ask(Some(txn), IndexCall::LockCheck(Bytes::new(key)));
        }
        self.check_key(txn, key)?;
        Ok(txn.state().locker.mode_of(&self.state().locks, key))
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        self.random_key(&Span::of::<Key>(&bounds))
    }

    fn raw_locate(&self, key: &[u8], _to_write: bool) -> Result<Option<(Index, Key)>> {
        Ok(Some((self.clone(), key.into())))
    }
}
