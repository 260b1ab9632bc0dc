//! Views of bytes. Each implements `RawView` over its sources', and `View` makes the rest of that.

mod bounds;
mod keys;
mod reverse;
mod set;
mod source;
mod subset;
mod transform;
mod unmodifiable;

pub use set::{Combiner, combiners};
use set::{Operation, Set};
use subset::Subset;
use tamarack_txn::{AnyView, KeyRange, Result, View, internal};
pub use transform::Transformer;
use transform::{Filter, Transformed};

/// Makes views of an index or of another view. Every [`View`] has it.
///
/// A view is live, and shares its sources' locks. A write that does not fit it fails with
/// [`Constraint`](tamarack_txn::ErrorKind::Constraint) and changes nothing. An entry that it hides
/// counts as absent: a delete leaves it alone, and a store or insert that fits replaces it.
pub trait ViewExt: View {
    /// The entries in `range`, which is meant in this view's order.
    ///
    /// It fails with [`Unsupported`](tamarack_txn::ErrorKind::Unsupported) if there is no order.
    #[doc(alias = "viewGe", alias = "viewGt", alias = "viewLe", alias = "viewLt")]
    fn view_range(&self, range: impl KeyRange) -> Result<AnyView> {
        Subset::range(self.to_view(), internal::bounds(range)).map(internal::view)
    }

    /// The entries whose keys begin with `prefix`, without the first `trim` bytes of each key.
    ///
    /// It fails with [`InvalidArgument`](tamarack_txn::ErrorKind::InvalidArgument) if `trim` is
    /// longer than `prefix`. Unless this view is in the order of its keys' bytes, or the reverse,
    /// a scan also passes over the keys without the prefix.
    fn view_prefix(&self, prefix: impl AsRef<[u8]>, trim: usize) -> Result<AnyView> {
        Subset::prefix(self.to_view(), prefix.as_ref(), trim).map(internal::view)
    }

    /// The same entries, last first. Ranges and cursors follow the new order.
    fn view_reverse(&self) -> AnyView {
        internal::view(reverse::Reverse(self.to_view()))
    }

    /// The same keys with empty values. It reads no large value, and its only writes are deletes.
    fn view_keys(&self) -> AnyView {
        internal::view(keys::KeysOnly(self.to_view()))
    }

    /// The same entries. Every write fails with [`ReadOnly`](tamarack_txn::ErrorKind::ReadOnly).
    fn view_unmodifiable(&self) -> AnyView {
        internal::view(unmodifiable::Unmodifiable(self.to_view()))
    }

    /// The entries for which `filter(key, value)` is true. Only such pairs can be stored.
    ///
    /// Every read needs the whole value, so it has no [accessors](View::accessor).
    fn view_filtered(
        &self,
        filter: impl Fn(&[u8], &[u8]) -> bool + Send + Sync + 'static,
    ) -> AnyView {
        self.view_transformed(Filter(filter))
    }

    /// The entries for which `filter(key)` is true. It needs no values to decide.
    fn view_filtered_by_key(
        &self,
        filter: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
    ) -> AnyView {
        internal::view(Subset::filtered(self.to_view(), filter))
    }

    /// The entries as `transformer` maps them.
    fn view_transformed(&self, transformer: impl Transformer) -> AnyView {
        internal::view(Transformed::new(self.to_view(), transformer))
    }

    /// The keys of either view. One that is in both has this view's value.
    fn view_union(&self, second: &impl View) -> Result<AnyView> {
        self.view_union_with(second, combiners::first())
    }

    /// The keys of either view, with `combiner` for those in both. A delete removes from both.
    ///
    /// Like the other sets, it fails with
    /// [`InvalidArgument`](tamarack_txn::ErrorKind::InvalidArgument) unless the two are in one
    /// database and have the same [order](View::order).
    fn view_union_with(&self, second: &impl View, combiner: impl Combiner) -> Result<AnyView> {
        Set::view(Operation::Union, [self.to_view(), second.to_view()], combiner)
    }

    /// The keys that are in both views, with this view's values.
    fn view_intersection(&self, second: &impl View) -> Result<AnyView> {
        self.view_intersection_with(second, combiners::first())
    }

    /// The keys that are in both views, through `combiner`. A delete removes from this one only.
    fn view_intersection_with(
        &self,
        second: &impl View,
        combiner: impl Combiner,
    ) -> Result<AnyView> {
        Set::view(Operation::Intersection, [self.to_view(), second.to_view()], combiner)
    }

    /// The entries whose keys are not in `second`.
    fn view_difference(&self, second: &impl View) -> Result<AnyView> {
        self.view_difference_with(second, combiners::discard())
    }

    /// The keys of this view, with `combiner` for those that are in `second` too. A delete removes
    /// from this one only.
    fn view_difference_with(&self, second: &impl View, combiner: impl Combiner) -> Result<AnyView> {
        Set::view(Operation::Difference, [self.to_view(), second.to_view()], combiner)
    }
}

impl<V: View + ?Sized> ViewExt for V {}
