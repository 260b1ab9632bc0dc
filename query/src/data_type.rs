//! The types of columns and expressions.

use std::fmt;
use std::str::FromStr;

use tamarack_base::{Error, ErrorKind, Result};

/// What a column holds. Whether it may be null is said apart from this.
///
/// It is shown and parsed by the names below; an array is its element in brackets, such as `[f32]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DataType {
    /// `bool`
    Bool,
    /// `i8`
    I8,
    /// `i16`
    I16,
    /// `i32`
    I32,
    /// `i64`
    I64,
    /// `i128`
    I128,
    /// `u8`
    U8,
    /// `u16`
    U16,
    /// `u32`
    U32,
    /// `u64`
    U64,
    /// `u128`
    U128,
    /// `f32`
    F32,
    /// `f64`
    F64,
    /// `char`, which queries treat as text.
    Char,
    /// `text`, ordered by code point.
    Text,
    /// `bytes`
    Bytes,
    /// `bigint`: a [`BigInt`](crate::BigInt).
    BigInt,
    /// `decimal`: a [`Decimal`](crate::Decimal).
    Decimal,
    /// `date`: a [`Date`](crate::Date).
    Date,
    /// `datetime`: a [`DateTime`](crate::DateTime), which has no time zone.
    DateTime,
    /// `timestamp`: a [`Timestamp`](crate::Timestamp), which is an instant.
    Timestamp,
    /// `uuid`: a [`Uuid`](crate::Uuid).
    Uuid,
    /// Any number of primitives, none of them null.
    Array(Element),
    /// `opaque`: a [serialized](crate::Datum::serialize) value. Queries can only test it for null.
    Opaque,
}

macro_rules! elements {
    ($($name:ident)*) => {
        /// What an [array](DataType::Array) holds. An array of `u8` is [`DataType::Bytes`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Element {
            $(#[doc = concat!("[`DataType::", stringify!($name), "`]")] $name,)*
        }

        impl Element {
            const ALL: &[Self] = &[$(Self::$name),*];

            /// The type of one element.
            pub const fn data_type(self) -> DataType {
                match self {
                    $(Self::$name => DataType::$name,)*
                }
            }
        }
    };
}

elements!(Bool I8 I16 I32 I64 I128 U16 U32 U64 U128 F32 F64 Char);

/// Stored schemas use these names, so they never change.
const NAMES: [(DataType, &str); 23] = [
    (DataType::Bool, "bool"),
    (DataType::I8, "i8"),
    (DataType::I16, "i16"),
    (DataType::I32, "i32"),
    (DataType::I64, "i64"),
    (DataType::I128, "i128"),
    (DataType::U8, "u8"),
    (DataType::U16, "u16"),
    (DataType::U32, "u32"),
    (DataType::U64, "u64"),
    (DataType::U128, "u128"),
    (DataType::F32, "f32"),
    (DataType::F64, "f64"),
    (DataType::Char, "char"),
    (DataType::Text, "text"),
    (DataType::Bytes, "bytes"),
    (DataType::BigInt, "bigint"),
    (DataType::Decimal, "decimal"),
    (DataType::Date, "date"),
    (DataType::DateTime, "datetime"),
    (DataType::Timestamp, "timestamp"),
    (DataType::Uuid, "uuid"),
    (DataType::Opaque, "opaque"),
];

impl DataType {
    /// The lowest and the highest value of an integer type of fixed width.
    #[inline]
    #[doc(hidden)]
    pub const fn integer_range(self) -> Option<(i128, u128)> {
        Some(match self {
            Self::I8 => (i8::MIN as i128, i8::MAX as u128),
            Self::I16 => (i16::MIN as i128, i16::MAX as u128),
            Self::I32 => (i32::MIN as i128, i32::MAX as u128),
            Self::I64 => (i64::MIN as i128, i64::MAX as u128),
            Self::I128 => (i128::MIN, i128::MAX as u128),
            Self::U8 => (0, u8::MAX as u128),
            Self::U16 => (0, u16::MAX as u128),
            Self::U32 => (0, u32::MAX as u128),
            Self::U64 => (0, u64::MAX as u128),
            Self::U128 => (0, u128::MAX),
            _ => return None,
        })
    }

    /// Whether its values are whole numbers.
    #[inline]
    pub const fn is_integer(self) -> bool {
        self.integer_range().is_some() || matches!(self, Self::BigInt)
    }

    /// Whether its values are numbers.
    pub const fn is_number(self) -> bool {
        self.is_integer() || matches!(self, Self::F32 | Self::F64 | Self::Decimal)
    }

    pub(crate) const fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Char)
    }

    /// Whether each of its values is also a value of `wider`.
    pub fn widens_to(self, wider: Self) -> bool {
        if let Some((low, high)) = self.integer_range() {
            return match wider {
                Self::F32 => high < 1 << f32::MANTISSA_DIGITS,
                Self::F64 => high < 1 << f64::MANTISSA_DIGITS,
                Self::BigInt | Self::Decimal => true,
                _ => wider.integer_range().is_some_and(|it| it.0 <= low && high <= it.1),
            };
        }
        match (self, wider) {
            (Self::Array(ours), Self::Array(theirs)) => {
                ours.data_type().widens_to(theirs.data_type())
            }
            (Self::F32, Self::F64)
            | (Self::BigInt, Self::Decimal)
            | (Self::Char, Self::Text)
            | (Self::Date, Self::DateTime) => true,
            _ => self == wider,
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Array(element) => write!(f, "[{}]", element.data_type()),
            _ => NAMES.iter().filter(|it| it.0 == *self).try_for_each(|it| f.write_str(it.1)),
        }
    }
}

impl FromStr for DataType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let arrays = Element::ALL.iter().map(|&element| Self::Array(element));
        let named = NAMES.iter().find(|it| it.1 == name).map(|it| it.0);
        named.or_else(|| { arrays }.find(|it| it.to_string() == name)).ok_or_else(|| {
            let names = NAMES.map(|it| it.1).join(", ");
            let message = format!("{name:?} is no type; there are {names}, and arrays like [f32]");
            Error::new(ErrorKind::InvalidArgument, message)
        })
    }
}
