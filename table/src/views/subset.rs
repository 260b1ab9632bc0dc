//! Views that choose by key alone and leave values as they are: ranges, prefixes, key filters.

use std::borrow::Cow;
use std::fmt;
use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::time::Duration;

use tamarack_txn::internal::{
    self, Bounds, Change, Changed, Condition, RawView, Tried, outside_view,
};
use tamarack_txn::{
    Access, AnyView, Comparator, Database, Entry, Error, ErrorKind, Index, Key, KeyOrder, LockMode,
    Result, Scan, Transaction, Value, View,
};

use super::bounds::{intersect, is_after, is_before};
use super::source::load_some;

type KeyFilter = Arc<dyn Fn(&[u8]) -> bool + Send + Sync>;

pub(super) struct Subset {
    source: AnyView,
    source_order: KeyOrder,
    /// These two choose among the source's keys.
    limits: Bounds,
    filter: Option<KeyFilter>,
    /// The start of every chosen key, which the view leaves out.
    trimmed: Key,
    order: KeyOrder,
}

impl Subset {
    fn all(source: AnyView) -> Self {
        let (order, limits, trimmed) = (source.order(), (Unbounded, Unbounded), Key::default());
        Self { source, source_order: order.clone(), limits, filter: None, trimmed, order }
    }

    pub(super) fn range(source: AnyView, limits: Bounds) -> Result<Self> {
        if source.order() == KeyOrder::Unordered {
            let message = format!("{source:?} has no order, so no range; filter it by key instead");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(Self { limits, ..Self::all(source) })
    }

    pub(super) fn filtered(
        source: AnyView,
        filter: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { filter: Some(Arc::new(filter)), ..Self::all(source) }
    }

    pub(super) fn prefix(source: AnyView, prefix: &[u8], trim: usize) -> Result<Self> {
        let (prefix, (low, high)) = (Key::from(prefix), internal::prefix_bounds(prefix));
        let Some(trimmed) = prefix.get(..trim).map(Key::from) else {
            let message = format!("cannot trim {trim} bytes: the prefix {prefix:?} is shorter");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        };
        let subset = match source.order() {
            KeyOrder::Ascending => Self::range(source, (low, high))?,
            KeyOrder::Descending => Self::range(source, (high, low))?,
            _ => Self::filtered(source, move |key| key.starts_with(&prefix)),
        };
        let order = match subset.order {
            KeyOrder::By(compare) if trim > 0 => KeyOrder::By(untrimming(compare, &trimmed)),
            KeyOrder::ReverseOf(compare) if trim > 0 => {
                KeyOrder::ReverseOf(untrimming(compare, &trimmed))
            }
            same => same,
        };
        Ok(Self { trimmed, order, ..subset })
    }

    /// `None` if `key` is outside the view.
    fn source_key<'k>(&self, key: &'k [u8]) -> Option<Cow<'k, [u8]>> {
        let key = match self.trimmed.is_empty() {
            true => Cow::Borrowed(key),
            false => Cow::Owned([&self.trimmed, key].concat()),
        };
        let is_inside = !is_before(&self.source_order, &key, &self.limits.0)
            && !is_after(&self.source_order, &key, &self.limits.1)
            && self.filter.as_ref().is_none_or(|filter| filter(&key));
        is_inside.then_some(key)
    }

    fn source_bounds(&self, (start, end): Bounds) -> Bounds {
        let untrim = |key: Key| match self.trimmed.is_empty() {
            true => key,
            false => [&*self.trimmed, &key].concat().into(),
        };
        intersect(&self.source_order, (start.map(untrim), end.map(untrim)), &self.limits)
    }
}

/// Orders trimmed keys as `compare` does whole ones.
fn untrimming(compare: Comparator, trimmed: &Key) -> Comparator {
    let trimmed = trimmed.clone();
    Arc::new(move |left, right| compare(&[&trimmed, left].concat(), &[&trimmed, right].concat()))
}

impl RawView for Subset {
    fn raw_database(&self) -> &Database {
        self.source.database()
    }

    fn raw_order(&self) -> KeyOrder {
        self.order.clone()
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        let Some(key) = self.source_key(key) else { return Ok(None) };
        self.source.raw().raw_load(access, &key, values)
    }

    fn raw_load_many(&self, access: Access<'_, '_>, keys: &[&[u8]]) -> Result<Vec<Option<Value>>> {
        let keys: Vec<_> = keys.iter().map(|key| self.source_key(key)).collect();
        load_some(&self.source, access, &keys)
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        let scan = self.source.raw().raw_scan(access, self.source_bounds(bounds), values);
        let (filter, trim) = (self.filter.clone(), self.trimmed.len());
        if filter.is_none() && trim == 0 {
            return scan;
        }
        let show = move |entry: Entry| {
            let (key, value) = entry.into_parts();
            let is_shown = filter.as_ref().is_none_or(|filter| filter(&key));
            Some(internal::entry(key.get(trim..).filter(|_| is_shown)?.into(), value))
        };
        internal::scan(scan.filter_map(move |entry| entry.map(&show).transpose()))
    }

    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let source_key = self.source_key(key).ok_or_else(|| outside_view(key))?;
        self.source.raw().raw_store(txn, &source_key, value)
    }

    fn raw_change(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        if let Some(key) = self.source_key(key) {
            return self.source.raw().raw_change(txn, &key, change);
        }
        let is_written = match change.condition {
            Condition::Always | Condition::Equals(None) => true,
            Condition::Present | Condition::Equals(Some(_)) => false,
            Condition::Differs => change.value.is_some(),
        };
        match is_written && change.value.is_some() {
            true => Err(outside_view(key)),
            false => Ok(Changed { is_written, old: None }),
        }
    }

    fn raw_lock(
        &self,
        txn: &Transaction,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried> {
        let Some(key) = self.source_key(key) else { return Ok(Tried::OutsideView) };
        self.source.raw().raw_lock(txn, &key, mode, timeout)
    }

    fn raw_lock_check(&self, txn: &Transaction, key: &[u8]) -> Result<Option<LockMode>> {
        self.source_key(key).map_or(Ok(None), |key| self.source.lock_check(txn, key))
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        let pivot = self.source.raw().raw_pivot(self.source_bounds(bounds))?;
        Ok(pivot.and_then(|key| key.strip_prefix(&*self.trimmed).map(Key::from)))
    }

    fn raw_locate(&self, key: &[u8], to_write: bool) -> Result<Option<(Index, Key)>> {
        self.source_key(key).map_or(Ok(None), |key| self.source.raw().raw_locate(&key, to_write))
    }
}

impl fmt::Debug for Subset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subset").field(&self.source).finish()
    }
}
