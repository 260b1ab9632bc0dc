use tamarack_txn::{Access, AnyView, Key, KeyOrder, Result, Value, View};

use crate::views::source::misfit;

/// Maps the entries of a source to those of a [view](crate::ViewExt::view_transformed), and back.
///
/// Here `key` and `value` are the source's, and `view_key` and `view_value` the view's. Every
/// method must give the same answer each time. The view passes on any error.
///
/// A closure from key and value to `Option<Vec<u8>>` is a transformer that maps or hides values.
/// Its view can delete, but not store.
///
/// ```
/// # use tamarack_table::ViewExt;
/// # use tamarack_txn::{Config, Database, View};
/// # let db = Database::open(Config::in_memory())?;
/// let names = db.open_index("names")?;
/// let loud = names.view_transformed(|_: &[u8], name: &[u8]| Some(name.to_ascii_uppercase()));
/// names.store(None, "1", "larch")?;
/// assert_eq!(loud.load(None, "1")?.unwrap(), "LARCH");
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[expect(unused_variables, reason = "the names are documentation")]
pub trait Transformer: Send + Sync + 'static {
    /// Whether an entry's value has a say in its key, or in whether it is shown. True by default.
    ///
    /// If not, values are read only for callers who want them, `transform_key` gets none, and it
    /// is an error for `transform_value` to hide an entry.
    fn require_value(&self) -> bool {
        true
    }

    /// The value that the view shows, or `None` to hide the entry.
    fn transform_value(&self, value: Value, key: &[u8], view_key: &[u8]) -> Result<Option<Value>>;

    /// Whether reads go through `transform_value_at`, and load no value for it. False by default.
    ///
    /// If so, `transform_key` gets no value.
    fn reads_for_itself(&self) -> bool {
        false
    }

    /// As `transform_value`, with the same answer, but it reads for itself. So it can use an
    /// [accessor](View::accessor) to read only part of a large value.
    ///
    /// In a scan, `access` also shows what the scan's own transaction has written since.
    fn transform_value_at(
        &self,
        access: Access<'_, '_>,
        source: &AnyView,
        key: &[u8],
        view_key: &[u8],
    ) -> Result<Option<Value>> {
        let value = source.load(access, key)?;
        value.map_or(Ok(None), |value| self.transform_value(value, key, view_key))
    }

    /// What to store in the source for `view_value`. On either side `None` is a delete, so a
    /// delete can leave a marker that `transform_value` hides.
    ///
    /// By default deletes pass, and values fail with
    /// [`Constraint`](tamarack_txn::ErrorKind::Constraint). So does a value that the view would
    /// then hide, and a marker that it would show.
    fn inverse_transform_value(
        &self,
        view_value: Option<&[u8]>,
        key: &[u8],
        view_key: &[u8],
    ) -> Result<Option<Value>> {
        view_value.map_or(Ok(None), |_| Err(misfit(view_key, "its values have no inverse")))
    }

    /// The key that the view shows, or `None` to hide the entry. By default it is the same. It is
    /// also asked about the bounds of ranges, with no value.
    ///
    /// No two entries may get the same key. Whoever changes keys must also implement
    /// `inverse_transform_key`, and `transformed_ordering` unless they stay in order. A scan that
    /// sees one of these broken fails with
    /// [`InvalidArgument`](tamarack_txn::ErrorKind::InvalidArgument).
    fn transform_key(&self, key: &[u8], value: Option<&[u8]>) -> Result<Option<Key>> {
        Ok(Some(key.into()))
    }

    /// The one source key that stands for `view_key`, or `None` if the view can have no such key.
    /// By default it is the same. It is also asked about the bounds of ranges, which may be any
    /// bytes.
    ///
    /// If keys cannot be mapped back, fail with
    /// [`Unsupported`](tamarack_txn::ErrorKind::Unsupported). The view can then be scanned, and
    /// calls that name a key fail.
    fn inverse_transform_key(&self, view_key: &[u8]) -> Result<Option<Key>> {
        Ok(Some(view_key.into()))
    }

    /// For a bound with no inverse: the source key of the lowest key above it that the view could
    /// have. "Above" is by bytes or by the view's comparator, whichever way the view runs.
    ///
    /// Either this or `inverse_transform_key_lt` is enough. If both give `None`, as they do by
    /// default, a view in the order of bytes tries the bound with a zero byte added. Failing that,
    /// the scan starts at the source's end and passes over what is out of range.
    fn inverse_transform_key_gt(&self, view_key: &[u8]) -> Option<Key> {
        None
    }

    /// As `inverse_transform_key_gt`, for the highest key below the bound.
    fn inverse_transform_key_lt(&self, view_key: &[u8]) -> Option<Key> {
        None
    }

    /// The order that the view's keys are in, given the source's. By default it is the same.
    ///
    /// It describes, and does not sort: a scan always follows the source. In an
    /// [unordered](KeyOrder::Unordered) view a bound means that key's place in the source, and one
    /// with no inverse fails with [`Unsupported`](tamarack_txn::ErrorKind::Unsupported).
    #[doc(alias = "transformedComparator")]
    fn transformed_ordering(&self, original: KeyOrder) -> KeyOrder {
        original
    }
}

impl<F: Fn(&[u8], &[u8]) -> Option<Vec<u8>> + Send + Sync + 'static> Transformer for F {
    fn transform_value(&self, value: Value, key: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok(self(key, &value).map(Value::from))
    }
}

/// Hides the entries that fail a test.
pub(in crate::views) struct Filter<F>(pub(in crate::views) F);

impl<F: Fn(&[u8], &[u8]) -> bool + Send + Sync + 'static> Transformer for Filter<F> {
    fn transform_value(&self, value: Value, key: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok((self.0)(key, &value).then_some(value))
    }

    fn inverse_transform_value(
        &self,
        view_value: Option<&[u8]>,
        _: &[u8],
        _: &[u8],
    ) -> Result<Option<Value>> {
        Ok(view_value.map(Value::from))
    }
}
