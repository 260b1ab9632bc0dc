//! A view through a [`Transformer`].

mod mapping;
mod scan;
mod transformer;

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, iter};

use mapping::Mapping;
use scan::MappedScan;
use tamarack_txn::internal::{self, Bounds, Held, RawView, Tried, outside_view};
use tamarack_txn::{
    Access, AnyView, Database, Index, Key, KeyOrder, LockMode, Result, Scan, Transaction, Value,
    View,
};
pub(super) use transformer::Filter;
pub use transformer::Transformer;

use super::bounds::{is_after, is_before};
use super::source::{Steps, can_have, load_some, misfit, no_parts};

pub(super) struct Transformed {
    mapping: Arc<Mapping>,
}

impl Transformed {
    pub(super) fn new(source: AnyView, transformer: impl Transformer) -> Self {
        Self { mapping: Arc::new(Mapping::new(source, transformer)) }
    }

    fn source(&self) -> &AnyView {
        &self.mapping.source
    }

    fn source_key(&self, view_key: &[u8]) -> Result<Option<Key>> {
        self.mapping.transformer.inverse_transform_key(view_key)
    }
}

impl RawView for Transformed {
    fn raw_database(&self) -> &Database {
        self.source().database()
    }

    fn raw_order(&self) -> KeyOrder {
        self.mapping.order.clone()
    }

    fn raw_load(
        &self,
        access: Access<'_, '_>,
        view_key: &[u8],
        values: bool,
    ) -> Result<Option<Value>> {
        let Some(key) = self.source_key(view_key)? else { return Ok(None) };
        let load = |access: Access<'_, '_>| {
            let value =
                self.source().raw().raw_load(access, &key, self.mapping.loads_values(values))?;
            let Some(value) = value else { return Ok(None) };
            self.mapping.shown_at(Some(access), (&key, value), view_key, values)
        };
        if self.mapping.reads_for_itself {
            access.steady(self.raw_database(), load)
        } else {
            load(access)
        }
    }

    fn raw_load_many(
        &self,
        access: Access<'_, '_>,
        view_keys: &[&[u8]],
    ) -> Result<Vec<Option<Value>>> {
        if self.mapping.reads_for_itself {
            return access.steady(self.raw_database(), |access| {
                view_keys.iter().map(|key| self.raw_load(access, key, true)).collect()
            });
        }
        let keys = view_keys.iter().map(|key| self.source_key(key)).collect::<Result<Vec<_>>>()?;
        let values = load_some(self.source(), access, &keys)?;
        let entries = keys.iter().zip(values).map(|(key, value)| key.as_deref().zip(value));
        let show = |(entry, view_key): (Option<_>, &&[u8])| {
            entry.map_or(Ok(None), |entry| {
                self.mapping.shown_at(Some(access), entry, view_key, true)
            })
        };
        entries.zip(view_keys).map(show).collect()
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        let (mapping, held) = (Arc::clone(&self.mapping), Held::new(access, self.raw_database()));
        let source = match mapping.source_bounds(&bounds) {
            Ok(cover) => {
                self.source().raw().raw_scan(held.access(), cover, mapping.loads_values(values))
            }
            Err(error) => return internal::scan(iter::once(Err(error))),
        };
        let mut scan = MappedScan { source, held, mapping, bounds, values, last: [None, None] };
        internal::scan(Steps(move |forward| scan.step(forward)))
    }

    fn raw_store(
        &self,
        txn: &Transaction,
        view_key: &[u8],
        view_value: Option<&[u8]>,
    ) -> Result<()> {
        let key = self.source_key(view_key)?.ok_or_else(|| outside_view(view_key))?;
        let value = self.mapping.transformer.inverse_transform_value(view_value, &key, view_key)?;
        let Some(value) = value else { return self.source().delete(txn, key).map(drop) };
        let shown = self.mapping.shown_at(None, (&key, value.clone()), view_key, false)?;
        match (view_value, shown) {
            (Some(_), None) => Err(misfit(view_key, "the view would hide this entry")),
            (None, Some(_)) => Err(misfit(view_key, "the view would show what the delete leaves")),
            _ => self.source().store(txn, key, value),
        }
    }

    fn raw_lock(
        &self,
        txn: &Transaction,
        view_key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried> {
        let Some(key) = self.source_key(view_key)? else { return Ok(Tried::OutsideView) };
        self.source().raw().raw_lock(txn, &key, mode, timeout)
    }

    fn raw_lock_check(&self, txn: &Transaction, view_key: &[u8]) -> Result<Option<LockMode>> {
        self.source_key(view_key)?.map_or(Ok(None), |key| self.source().lock_check(txn, key))
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        let (source, mapping) = (self.source().raw(), &self.mapping);
        let Some(key) = source.raw_pivot(mapping.source_bounds(&bounds)?)? else { return Ok(None) };
        let value = match mapping.loads_values(false) {
            true => self.source().load(None, &key)?,
            false => Some(Value::default()),
        };
        let Some(view_key) = value.map_or(Ok(None), |value| mapping.view_key(&key, &value))? else {
            return Ok(None);
        };
        // An unordered view above this one could not tell a pivot that is out of bounds.
        let has_place = match &mapping.order {
            KeyOrder::Unordered => mapping.try_inverse(&view_key)?.is_some(),
            order => {
                !is_before(order, &view_key, &bounds.0) && !is_after(order, &view_key, &bounds.1)
            }
        };
        Ok(has_place.then_some(view_key))
    }

    fn raw_locate(&self, view_key: &[u8], _: bool) -> Result<Option<(Index, Key)>> {
        no_parts(self, self.source_key(view_key)?.is_some_and(|key| can_have(self.source(), &key)))
    }
}

impl fmt::Debug for Transformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transformed").field(self.source()).finish()
    }
}
