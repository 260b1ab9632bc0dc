//! What can be given as a primary key.

use smallvec::{SmallVec, smallvec};
use tamarack_query::{Datum, ToDatum};
use tamarack_txn::{Error, ErrorKind, Result};

use super::{Record, RowType};
use crate::Schema;

pub(crate) type KeyValues = SmallVec<[Datum; 2]>;

/// The primary key of an `R`: a value, or a tuple of them for a compound key.
///
/// Each value has its field's type, or is a reference to that, or a `&str` or a slice. The key of a
/// [`Record`] is made of anything that is [`ToDatum`], or is a `&Record` that has its key set.
/// It cannot be implemented by hand.
#[diagnostic::on_unimplemented(message = "`{Self}` is not the primary key of `{R}`")]
pub trait KeyOf<R: RowType> {
    #[doc(hidden)]
    fn key_values(self, schema: &Schema) -> Result<KeyValues>;
}

impl<R: RowType, K: Key<R::KeyParts>> KeyOf<R> for K {
    #[inline]
    fn key_values(self, schema: &Schema) -> Result<KeyValues> {
        let mut values = self.values(schema)?;
        if values.len() != schema.key().len() {
            return Err(wrong_length(schema, values.len()));
        }
        for (value, column) in values.iter_mut().zip(schema.key_columns()) {
            if !value.is_of(column.data_type) {
                *value = column.admit(std::mem::take(value))?;
            }
        }
        Ok(values)
    }
}

#[cold]
fn wrong_length(schema: &Schema, given: usize) -> Error {
    let name = schema.name();
    match schema.key() {
        [] => Error::new(
            ErrorKind::Unsupported,
            format!("view {name:?} has no primary key; select its rows instead"),
        ),
        key => {
            let message = format!(
                "the key of {name:?} is ({}), but {given} values were given",
                schema.spell(key)
            );
            Error::new(ErrorKind::InvalidArgument, message)
        }
    }
}

/// Values that stand for the types in the tuple `Parts`.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a primary key of the types `{Parts}`")]
pub trait Key<Parts> {
    fn values(self, schema: &Schema) -> Result<KeyValues>;
}

#[diagnostic::on_unimplemented(message = "`{Self}` cannot stand for a key column of type `{T}`")]
pub trait StandsFor<T>: ToDatum {}

impl<T: ToDatum> StandsFor<T> for T {}
impl<T: ToDatum> StandsFor<T> for &T {}
impl StandsFor<String> for &str {}
impl StandsFor<Box<str>> for &str {}
impl<T: ToDatum> StandsFor<Vec<T>> for &[T] {}
impl<T: ToDatum, const N: usize> StandsFor<Vec<T>> for &[T; N] {}

impl<T, K: StandsFor<T>> Key<(T,)> for K {
    #[inline]
    fn values(self, _: &Schema) -> Result<KeyValues> {
        Ok(smallvec![self.to_datum()])
    }
}

macro_rules! compound_keys {
    ($(($($part:ident $given:ident $place:tt),*))*) => {$(
        impl<$($part, $given: StandsFor<$part>),*> Key<($($part,)*)> for &($($given,)*) {
            #[inline]
            fn values(self, _: &Schema) -> Result<KeyValues> {
                Ok(smallvec![$(self.$place.to_datum()),*])
            }
        }

        impl<$($part, $given: StandsFor<$part>),*> Key<($($part,)*)> for ($($given,)*) {
            #[inline]
            fn values(self, schema: &Schema) -> Result<KeyValues> {
                Key::<($($part,)*)>::values(&self, schema)
            }
        }
    )*};
}

compound_keys! {
    (A S 0, B T 1)
    (A S 0, B T 1, C U 2)
    (A S 0, B T 1, C U 2, D V 3)
    (A S 0, B T 1, C U 2, D V 3, E W 4)
    (A S 0, B T 1, C U 2, D V 3, E W 4, F X 5)
    (A S 0, B T 1, C U 2, D V 3, E W 4, F X 5, G Y 6)
    (A S 0, B T 1, C U 2, D V 3, E W 4, F X 5, G Y 6, H Z 7)
}

impl<K: ToDatum> Key<Record> for K {
    fn values(self, schema: &Schema) -> Result<KeyValues> {
        let is_one_array = |items: &[Datum]| {
            let mut types = schema.key_columns().map(|column| column.data_type);
            let wraps_it = matches!(items, [Datum::List(_)]);
            types.len() == 1 && matches!(types.next(), Some(crate::DataType::Array(_))) && !wraps_it
        };
        Ok(match self.to_datum() {
            Datum::List(items) if !is_one_array(&items) => items.into(),
            one => smallvec![one],
        })
    }
}

impl Key<Record> for &Record {
    fn values(self, schema: &Schema) -> Result<KeyValues> {
        schema.key_columns().map(|column| self.value(&column.name).cloned()).collect()
    }
}
