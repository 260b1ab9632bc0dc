//! Values of any type.

mod big_int;
mod convert;
mod decimal;
mod opaque;
mod order;
mod rust;

use std::fmt;

pub use big_int::BigInt;
pub use convert::{mismatch, parse_number};
pub use decimal::Decimal;
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
pub use opaque::MAX_OPAQUE_LEN;
pub use rust::{ColumnValue, ToDatum};
use uuid::Uuid;

use crate::DataType;

/// The most digits that a stored or computed [`BigInt`] or [`Decimal`] may have.
pub const MAX_DIGITS: u32 = 10_000;

/// The value of a column, an argument or an expression.
///
/// Data are equal and ordered as queries sort them: numbers by value whatever their variants, so
/// that `1`, `1.0` and `1.00` are equal; NaN above every other number; and null above everything.
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Datum {
    /// No value.
    #[default]
    Null,
    /// A `bool`.
    Bool(bool),
    /// An integer of any type, if it fits in 64 bits.
    Int(i64),
    /// Any other integer.
    BigInt(BigInt),
    /// An `f32` or an `f64`.
    Float(f64),
    /// An exact decimal number.
    Decimal(Decimal),
    /// Text, or a `char`.
    Text(String),
    /// Bytes, or the value of an opaque column.
    Bytes(Vec<u8>),
    /// A day of the calendar.
    Date(Date),
    /// A day and a time of day, in no time zone.
    DateTime(DateTime),
    /// An instant.
    Timestamp(Timestamp),
    /// A universally unique identifier.
    Uuid(Uuid),
    /// An array, the right side of `in`, or the parts of a compound key.
    List(Vec<Datum>),
}

impl Datum {
    /// Whether it is [`Null`](Datum::Null).
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The text, if it is text.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Zero, false or empty; 1970 for dates and times.
    pub fn zero(data_type: DataType) -> Self {
        match data_type {
            DataType::Bool => Self::Bool(false),
            DataType::F32 | DataType::F64 => Self::Float(0.0),
            DataType::Decimal => Self::Decimal(Decimal::default()),
            DataType::Char => Self::Text("\0".into()),
            DataType::Text => Self::Text(String::new()),
            DataType::Bytes | DataType::Opaque => Self::Bytes(Vec::new()),
            DataType::Date => Self::Date(Date::constant(1970, 1, 1)),
            DataType::DateTime => Self::DateTime(Date::constant(1970, 1, 1).into()),
            DataType::Timestamp => Self::Timestamp(Timestamp::UNIX_EPOCH),
            DataType::Uuid => Self::Uuid(Uuid::nil()),
            DataType::Array(_) => Self::List(Vec::new()),
            _ => Self::Int(0),
        }
    }

    /// Whether it is a value of that type just as it is. Null is a value of none.
    #[inline]
    pub fn is_of(&self, data_type: DataType) -> bool {
        match (self, data_type) {
            (Self::Int(_), DataType::I64 | DataType::BigInt)
            | (Self::Text(_), DataType::Text)
            | (Self::Bool(_), DataType::Bool)
            | (Self::Float(_), DataType::F64)
            | (Self::Bytes(_), DataType::Bytes | DataType::Opaque)
            | (Self::Date(_), DataType::Date)
            | (Self::DateTime(_), DataType::DateTime)
            | (Self::Timestamp(_), DataType::Timestamp)
            | (Self::Uuid(_), DataType::Uuid) => true,
            (&Self::Int(value), _) => data_type.integer_range().is_some_and(|(low, high)| {
                low <= value.into() && (value < 0 || value as u128 <= high)
            }),
            (Self::BigInt(value), _) => value.to_i64().is_none() && value.fits(data_type),
            (&Self::Float(value), DataType::F32) => {
                value.is_nan() || f64::from(value as f32) == value
            }
            (Self::Decimal(value), DataType::Decimal) => value.is_within_limit(),
            (Self::Text(text), DataType::Char) => text.parse::<char>().is_ok(),
            (Self::List(items), DataType::Array(element)) => {
                items.iter().all(|item| item.is_of(element.data_type()))
            }
            _ => false,
        }
    }

    /// About the bytes that it takes, with what it points to.
    #[inline]
    #[doc(hidden)]
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text) => text.capacity() + 16,
                Self::Bytes(bytes) => bytes.capacity() + 16,
                Self::List(items) => items.iter().map(Self::memory).sum::<usize>() + 16,
                Self::BigInt(value) => value.memory(),
                Self::Decimal(value) => value.memory(),
                _ => 0,
            }
    }

    /// Makes it this text, in the memory that it has if that is text.
    #[inline]
    #[doc(hidden)]
    pub fn set_text(&mut self, text: &str) {
        match self {
            Self::Text(old) => {
                old.clear();
                old.push_str(text);
            }
            _ => *self = Self::Text(text.to_owned()),
        }
    }

    /// Makes it a copy of `other`, in the memory that it has if both are text.
    #[inline]
    #[doc(hidden)]
    pub fn set(&mut self, other: &Self) {
        match (self, other) {
            (Self::Int(ours), Self::Int(theirs)) => *ours = *theirs,
            (ours, Self::Text(text)) => ours.set_text(text),
            (ours, _) => *ours = other.clone(),
        }
    }
}

/// Text as it is, bytes in hexadecimal, dates and times in ISO 8601.
impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::BigInt(value) => value.fmt(f),
            // This form keeps the point, and has an exponent in place of hundreds of zeros.
            Self::Float(value) => fmt::Debug::fmt(value, f),
            Self::Decimal(value) => value.fmt(f),
            Self::Text(value) => value.fmt(f),
            Self::Bytes(bytes) => bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
            Self::Date(value) => value.fmt(f),
            Self::DateTime(value) => value.fmt(f),
            Self::Timestamp(value) => value.fmt(f),
            Self::Uuid(value) => value.fmt(f),
            Self::List(items) => write!(f, "{items:?}"),
        }
    }
}

/// The same, but text is quoted and escaped, and bytes begin with `0x`.
impl fmt::Debug for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Bytes(_) => write!(f, "0x{self}"),
            _ => write!(f, "{self}"),
        }
    }
}
