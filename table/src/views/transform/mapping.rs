//! A transformer, held to its contract.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use tamarack_txn::internal::Bounds;
use tamarack_txn::{Access, AnyView, Error, ErrorKind, Key, KeyOrder, Result, Value, View};

use super::Transformer;

pub(super) struct Mapping {
    pub(super) transformer: Box<dyn Transformer>,
    pub(super) source: AnyView,
    pub(super) order: KeyOrder,
    requires_value: bool,
    pub(super) reads_for_itself: bool,
}

impl Mapping {
    pub(super) fn new(source: AnyView, transformer: impl Transformer) -> Self {
        Self {
            order: transformer.transformed_ordering(source.order()),
            requires_value: transformer.require_value(),
            reads_for_itself: transformer.reads_for_itself(),
            transformer: Box::new(transformer),
            source,
        }
    }

    /// Whether to read the source's values, given whether the caller wants the view's.
    pub(super) fn loads_values(&self, wanted: bool) -> bool {
        (wanted || self.requires_value) && !self.reads_for_itself
    }

    pub(super) fn view_key(&self, key: &[u8], value: &[u8]) -> Result<Option<Key>> {
        self.transformer.transform_key(key, self.loads_values(false).then_some(value))
    }

    /// Unless the bytes are `wanted`, it may tell only whether there is a value. An entry that was
    /// read comes with its `access`, and one that is yet to be stored with none.
    pub(super) fn view_value(
        &self,
        access: Option<Access<'_, '_>>,
        (key, value): (&[u8], Value),
        view_key: &[u8],
        wanted: bool,
    ) -> Result<Option<Value>> {
        if !wanted && !self.requires_value {
            return Ok(Some(Value::default()));
        }
        let access = access.filter(|_| self.reads_for_itself);
        let shown = match access {
            Some(access) => {
                self.transformer.transform_value_at(access, &self.source, key, view_key)?
            }
            None => self.transformer.transform_value(value, key, view_key)?,
        };
        // A transaction may have deleted the entry since its scan began.
        let exists = || access.map_or(Ok(true), |access| self.source.exists(access, key));
        if shown.is_none() && !self.requires_value && exists()? {
            return Err(broken(view_key, "it hides the entry, but `require_value` is false"));
        }
        Ok(shown)
    }

    /// What an entry of the source shows at `view_key`, which a scan would agree with.
    pub(super) fn shown_at(
        &self,
        access: Option<Access<'_, '_>>,
        (key, value): (&[u8], Value),
        view_key: &[u8],
        wanted: bool,
    ) -> Result<Option<Value>> {
        match self.view_key(key, &value)?.as_deref() == Some(view_key) {
            true => self.view_value(access, (key, value), view_key, wanted),
            false => Ok(None),
        }
    }

    /// Checks that a load would find the entry that a scan has, or else fail.
    pub(super) fn check_leads_back(&self, view_key: &[u8], key: &[u8]) -> Result<()> {
        match self.transformer.inverse_transform_key(view_key) {
            Ok(inverse) if inverse.as_deref() == Some(key) => Ok(()),
            Ok(_) => Err(broken(view_key, "`inverse_transform_key` does not undo `transform_key`")),
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// `None` if there is no inverse, for either reason.
    pub(super) fn try_inverse(&self, view_key: &[u8]) -> Result<Option<Key>> {
        match self.transformer.inverse_transform_key(view_key) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            inverse => inverse,
        }
    }

    /// Bounds that cover `bounds`. They cover more only if the view has an order to trim them by.
    pub(super) fn source_bounds(&self, (start, end): &Bounds) -> Result<Bounds> {
        Ok((self.source_bound(start)?, self.source_bound(end)?))
    }

    fn source_bound(&self, bound: &Bound<Key>) -> Result<Bound<Key>> {
        let (Included(view_key) | Excluded(view_key)) = bound else { return Ok(Unbounded) };
        let is_unordered = self.order == KeyOrder::Unordered;
        if let Some(key) = self.try_inverse(view_key)? {
            // If its key depends on its value, the entry there may fall on either side.
            let is_exact = is_unordered
                || matches!(self.transformer.transform_key(&key, None), Ok(Some(it)) if it == *view_key);
            return Ok(if is_exact { bound.as_ref().map(|_| key) } else { Included(key) });
        }
        if is_unordered {
            let message = format!(
                "cannot scan from or to key {view_key:?}: it has no inverse, and the view no order"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        // No key lies between the bound and its neighbours, so either serves at either end.
        let neighbour = self.transformer.inverse_transform_key_gt(view_key);
        let neighbour =
            match neighbour.or_else(|| self.transformer.inverse_transform_key_lt(view_key)) {
                None if matches!(self.order, KeyOrder::Ascending | KeyOrder::Descending) => {
                    self.try_inverse(&Key::after(view_key))?
                }
                neighbour => neighbour,
            };
        Ok(neighbour.map_or(Unbounded, Included))
    }
}

pub(super) fn broken(view_key: &[u8], how: &str) -> Error {
    let message = format!("the transformer is at fault for key {:?}: {how}", Key::from(view_key));
    Error::new(ErrorKind::InvalidArgument, message)
}
