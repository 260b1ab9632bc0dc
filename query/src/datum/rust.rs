//! Rust's types as values.

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use tamarack_base::{Error, ErrorKind, Result};
use uuid::Uuid;

use super::{BigInt, Datum, Decimal, mismatch};
use crate::{DataType, Element};

/// What can be an argument of a query, or be put in a column.
///
/// Slices, arrays, vectors, sets and tuples become lists, except that a sequence of `u8` is bytes.
pub trait ToDatum {
    /// A copy of it.
    fn to_datum(&self) -> Datum;

    #[doc(hidden)]
    fn slice_to_datum(items: &[Self]) -> Datum
    where
        Self: Sized,
    {
        Datum::List(items.iter().map(Self::to_datum).collect())
    }
}

/// The type of a field of a row.
///
/// Implement it to store an enum or a newtype as a column that queries can use:
///
/// ```
/// # use tamarack_base::Result;
/// # use tamarack_query::{ColumnValue, DataType, Datum, ToDatum};
/// struct Cents(i64);
///
/// impl ToDatum for Cents {
///     fn to_datum(&self) -> Datum {
///         self.0.to_datum()
///     }
/// }
///
/// impl ColumnValue for Cents {
///     const TYPE: DataType = DataType::I64;
///
///     fn from_datum(datum: Datum) -> Result<Self> {
///         i64::from_datum(datum).map(Cents)
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the type of a column",
    label = "not a column type",
    note = "mark the field `#[row(serde)]` to store any serde type, or implement `ColumnValue`"
)]
pub trait ColumnValue: ToDatum + Sized {
    /// The column's type.
    const TYPE: DataType;
    /// Whether the column may be null.
    const IS_NULLABLE: bool = false;

    /// It fails with [`Conversion`](ErrorKind::Conversion) unless `datum`
    /// [converts](Datum::convert) exactly.
    fn from_datum(datum: Datum) -> Result<Self>;
}

/// `$usual` is the datum that the column itself gives. Any other is converted first, and `$take`
/// then gets the value out of it.
macro_rules! column_values {
    ($(
        $rust:ty: $data_type:expr,
        $(Datum::$usual:ident($value:ident) $(if $fits:expr)? => $quick:expr,)?
        |$datum:ident| $take:expr;
    )*) => {$(
        impl ColumnValue for $rust {
            const TYPE: DataType = $data_type;

            #[inline]
            fn from_datum(datum: Datum) -> Result<Self> {
                #[inline(never)]
                fn converted(datum: Datum) -> Result<$rust> {
                    let $datum = datum.convert($data_type)?;
                    $take.ok_or_else(|| mismatch(&Datum::Null, $data_type))
                }
                match datum {
                    $(Datum::$usual($value) $(if $fits)? => Ok($quick),)?
                    other => converted(other),
                }
            }
        }
    )*};
}

macro_rules! to_data {
    ($($rust:ty: |$value:ident| $datum:expr;)*) => {$(
        impl ToDatum for $rust {
            #[inline]
            fn to_datum(&self) -> Datum {
                let $value = self;
                $datum
            }
        }
    )*};
}

macro_rules! variants {
    ($($rust:ty: $name:ident),*) => {$(
        to_data!($rust: |value| Datum::$name(Clone::clone(value)););
        column_values! {
            $rust: DataType::$name,
            Datum::$name(it) => it,
            |it| if let Datum::$name(it) = it { Some(it) } else { None };
        }
    )*};
}

variants!(bool: Bool, String: Text, Decimal: Decimal, Date: Date, DateTime: DateTime);
variants!(Timestamp: Timestamp, Uuid: Uuid);

macro_rules! integers {
    ($($rust:ty: $name:ident),*) => {
        column_values! {$(
            $rust: DataType::$name,
            Datum::Int(value) if <$rust>::try_from(value).is_ok() => value as $rust,
            |it| match it {
                Datum::Int(value) => Some(value as $rust),
                Datum::BigInt(value) => {
                    value.to_u128().map(|it| it as $rust).or(value.to_i128().map(|it| it as $rust))
                }
                _ => None,
            };
        )*}
    };
}

integers!(i8: I8, i16: I16, i32: I32, i64: I64, i128: I128, isize: I64);
integers!(u8: U8, u16: U16, u32: U32, u64: U64, u128: U128, usize: U64);

column_values! {
    f32: DataType::F32, |it| it.to_f64().map(|it| it as f32);
    f64: DataType::F64, Datum::Float(it) => it, |it| it.to_f64();
    char: DataType::Char, |it| it.as_str().and_then(|it| it.chars().next());
    Box<str>: DataType::Text, |it| it.as_str().map(Into::into);
    BigInt: DataType::BigInt, |it| it.to_decimal().map(|it| it.unscaled());
    Vec<u8>: DataType::Bytes, |it| if let Datum::Bytes(it) = it { Some(it) } else { None };
}

to_data! {
    i8: |it| Datum::Int((*it).into());
    i16: |it| Datum::Int((*it).into());
    i32: |it| Datum::Int((*it).into());
    i64: |it| Datum::Int(*it);
    i128: |it| (*it).into();
    isize: |it| (*it as i128).into();
    u16: |it| Datum::Int((*it).into());
    u32: |it| Datum::Int((*it).into());
    u64: |it| i128::from(*it).into();
    u128: |it| BigInt::from(*it).into();
    usize: |it| (*it as i128).into();
    f32: |it| Datum::Float((*it).into());
    f64: |it| Datum::Float(*it);
    char: |it| Datum::Text(it.to_string());
    str: |it| Datum::Text(it.to_owned());
    Box<str>: |it| Datum::Text(it.to_string());
    BigInt: |it| it.clone().into();
    Datum: |it| it.clone();
}

impl ToDatum for u8 {
    #[inline]
    fn to_datum(&self) -> Datum {
        Datum::Int((*self).into())
    }

    fn slice_to_datum(items: &[Self]) -> Datum {
        Datum::Bytes(items.to_vec())
    }
}

impl<T: ToDatum + ?Sized> ToDatum for &T {
    #[inline]
    fn to_datum(&self) -> Datum {
        T::to_datum(self)
    }
}

impl<T: ToDatum> ToDatum for Option<T> {
    #[inline]
    fn to_datum(&self) -> Datum {
        self.as_ref().map_or(Datum::Null, T::to_datum)
    }
}

impl<T: ColumnValue> ColumnValue for Option<T> {
    const TYPE: DataType = {
        assert!(
            !T::IS_NULLABLE,
            "a column has only one null, so it cannot be an Option of an Option"
        );
        T::TYPE
    };
    const IS_NULLABLE: bool = true;

    #[inline]
    fn from_datum(datum: Datum) -> Result<Self> {
        if datum.is_null() { Ok(None) } else { T::from_datum(datum).map(Some) }
    }
}

macro_rules! collections {
    ($([$($extra:tt)*] $rust:ty: |$it:ident| $datum:expr;)*) => {$(
        impl<T: ToDatum, $($extra)*> ToDatum for $rust {
            fn to_datum(&self) -> Datum {
                let $it = self;
                $datum
            }
        }
    )*};
}

collections! {
    [] [T]: |it| T::slice_to_datum(it);
    [] Vec<T>: |it| T::slice_to_datum(it);
    [const N: usize] [T; N]: |it| T::slice_to_datum(it);
    [] BTreeSet<T>: |it| Datum::List(it.iter().map(T::to_datum).collect());
    [S] HashSet<T, S>: |it| Datum::List(it.iter().map(T::to_datum).collect());
}

macro_rules! arrays {
    ($($rust:ty: $name:ident),*) => {$(
        impl ColumnValue for Vec<$rust> {
            const TYPE: DataType = DataType::Array(Element::$name);

            fn from_datum(datum: Datum) -> Result<Self> {
                match datum.convert(Self::TYPE)? {
                    Datum::List(items) => items.into_iter().map(<$rust>::from_datum).collect(),
                    other => Err(mismatch(&other, Self::TYPE)),
                }
            }
        }
    )*};
}

arrays!(bool: Bool, i8: I8, i16: I16, i32: I32, i64: I64, i128: I128, char: Char);
arrays!(u16: U16, u32: U32, u64: U64, u128: U128, f32: F32, f64: F64);

impl<T: ToDatum, const N: usize> ColumnValue for [T; N]
where
    Vec<T>: ColumnValue,
{
    const TYPE: DataType = Vec::<T>::TYPE;

    fn from_datum(datum: Datum) -> Result<Self> {
        Vec::<T>::from_datum(datum)?.try_into().map_err(|items: Vec<T>| {
            let message = format!("{} elements do not make an array of {N}", items.len());
            Error::new(ErrorKind::Conversion, message)
        })
    }
}

macro_rules! tuples {
    ($(($($part:ident $place:tt),*))*) => {$(
        impl<$($part: ToDatum),*> ToDatum for ($($part,)*) {
            fn to_datum(&self) -> Datum {
                Datum::List(vec![$(self.$place.to_datum()),*])
            }
        }
    )*};
}

tuples! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
