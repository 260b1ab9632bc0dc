use tamarack_txn::{Access, AnyView, Result, Value, View};

use super::Operation;

/// Decides what a union, intersection or difference shows for a key that both its views have.
///
/// Every method must give the same answer each time. The view passes on any error.
/// [`combiners`](crate::combiners) has the usual ones, and a closure from the key and both values
/// to `Option<Vec<u8>>` is one too. Their views can delete, but not store.
///
/// ```
/// # use tamarack_table::ViewExt;
/// # use tamarack_txn::{Config, Database, View};
/// # let db = Database::open(Config::in_memory())?;
/// let (shop, cellar) = (db.open_index("shop")?, db.open_index("cellar")?);
/// let sum = |_: &[u8], shop: &[u8], cellar: &[u8]| Some(vec![shop[0] + cellar[0]]);
/// let total = shop.view_union_with(&cellar, sum)?;
/// shop.store(None, "apple", [3])?;
/// cellar.store(None, "apple", [40])?;
/// assert_eq!(total.load(None, "apple")?.unwrap(), [43]);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
pub trait Combiner: Send + Sync + 'static {
    /// The value that the view shows, or `None` to hide the key.
    fn combine(&self, key: &[u8], first: Value, second: Value) -> Result<Option<Value>>;

    /// Whether the values have a say in whether a key is shown. True by default.
    ///
    /// If not, calls that want no values read none, and give `combine` two empty ones.
    fn require_values(&self) -> bool {
        true
    }

    /// Whether a load that takes no locks reads both views from one snapshot.
    ///
    /// By default it does not, so a commit may fall between its two reads. The built-in combiners
    /// and closures say true. Scans, `load_many` and writes keep the two together in any case.
    fn combine_locks(&self) -> bool {
        false
    }

    /// Loads a key of a union. Override it to read less, with the same answer.
    fn load_union(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        first: &AnyView,
        second: &AnyView,
    ) -> Result<Option<Value>> {
        Operation::Union.resolve(self, key, first.load(access, key)?, second.load(access, key)?)
    }

    /// Loads a key of an intersection. Override it to read less, with the same answer.
    fn load_intersection(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        first: &AnyView,
        second: &AnyView,
    ) -> Result<Option<Value>> {
        load_from_first(self, Operation::Intersection, access, key, [first, second])
    }

    /// Loads a key of a difference. Override it to read less, with the same answer.
    fn load_difference(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        first: &AnyView,
        second: &AnyView,
    ) -> Result<Option<Value>> {
        load_from_first(self, Operation::Difference, access, key, [first, second])
    }

    /// Splits a value that is stored into what the first and the second view get, where `None`
    /// deletes.
    ///
    /// A union needs either half, an intersection both, and a difference the first. Otherwise the
    /// store fails with [`Constraint`](tamarack_txn::ErrorKind::Constraint), as it does if the
    /// view would then hide the key. By default there is neither half.
    #[expect(unused_variables, reason = "the names are documentation")]
    fn separate(&self, key: &[u8], value: &[u8]) -> Result<(Option<Value>, Option<Value>)> {
        Ok((None, None))
    }

    /// Whether `combine` uses the bytes of the first value, and of the second.
    #[doc(hidden)]
    fn uses_values(&self) -> [bool; 2] {
        [true; 2]
    }
}

/// For operations that show only keys of the first view. The second is locked either way.
fn load_from_first(
    combiner: &(impl Combiner + ?Sized),
    operation: Operation,
    access: Access<'_, '_>,
    key: &[u8],
    [first, second]: [&AnyView; 2],
) -> Result<Option<Value>> {
    let reads = operation.values_to_read(combiner);
    let first = first.raw().raw_load(access, key, reads[0])?;
    let second = second.raw().raw_load(access, key, reads[1] && first.is_some())?;
    operation.resolve(combiner, key, first, second)
}

impl<F: Fn(&[u8], &[u8], &[u8]) -> Option<Vec<u8>> + Send + Sync + 'static> Combiner for F {
    fn combine(&self, key: &[u8], first: Value, second: Value) -> Result<Option<Value>> {
        Ok(self(key, &first, &second).map(Value::from))
    }

    fn combine_locks(&self) -> bool {
        true
    }
}
