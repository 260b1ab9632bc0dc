//! The one order of all values.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::{Datum, Decimal};

/// Every integer up to this size is also a float.
const EXACT_IN_A_FLOAT: u64 = 1 << f64::MANTISSA_DIGITS;

impl Datum {
    /// Orders values that cannot be compared. Numbers have one rank.
    fn rank(&self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Int(_) | Self::BigInt(_) | Self::Float(_) | Self::Decimal(_) => 1,
            Self::Text(_) => 2,
            Self::Bytes(_) => 3,
            Self::Date(_) => 4,
            Self::DateTime(_) => 5,
            Self::Timestamp(_) => 6,
            Self::Uuid(_) => 7,
            Self::List(_) => 8,
            Self::Null => 9,
        }
    }

    /// Any finite number as a decimal; see [`Decimal::from_f64`].
    #[doc(hidden)]
    pub fn to_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Int(value) => Some((*value).into()),
            Self::BigInt(value) => Some(value.clone().into()),
            Self::Float(value) => Decimal::from_f64(*value),
            Self::Decimal(value) => Some(value.clone()),
            _ => None,
        }
    }

    /// The float nearest to any number.
    #[inline]
    #[doc(hidden)]
    pub fn to_f64(&self) -> Option<f64> {
        match self {
            Self::Float(value) => Some(*value),
            Self::Int(value) => Some(*value as f64),
            _ => self.to_decimal().map(|value| value.to_f64()),
        }
    }

    #[inline(never)]
    fn cmp_others(&self, other: &Self) -> Ordering {
        let is_exact = |value: i64| value.unsigned_abs() <= EXACT_IN_A_FLOAT;
        match (self, other) {
            (Self::Bool(left), Self::Bool(right)) => left.cmp(right),
            (Self::Decimal(left), Self::Decimal(right)) => left.cmp(right),
            (Self::BigInt(left), Self::BigInt(right)) => left.cmp(right),
            (Self::Bytes(left), Self::Bytes(right)) => left.cmp(right),
            (Self::Date(left), Self::Date(right)) => left.cmp(right),
            (Self::DateTime(left), Self::DateTime(right)) => left.cmp(right),
            (Self::Timestamp(left), Self::Timestamp(right)) => left.cmp(right),
            (Self::Uuid(left), Self::Uuid(right)) => left.cmp(right),
            (Self::List(left), Self::List(right)) => left.cmp(right),
            (&Self::Int(left), &Self::Float(right)) if is_exact(left) => {
                cmp_floats(left as f64, right)
            }
            (&Self::Float(left), &Self::Int(right)) if is_exact(right) => {
                cmp_floats(left, right as f64)
            }
            _ if self.rank() != other.rank() || self.is_null() => self.rank().cmp(&other.rank()),
            _ => match (self.to_decimal(), other.to_decimal()) {
                (Some(left), Some(right)) => left.cmp(&right),
                // One is infinite or NaN, so the other's size does not matter.
                (None, _) => cmp_floats(self.to_f64().unwrap_or_default(), 0.0),
                (_, None) => cmp_floats(0.0, other.to_f64().unwrap_or_default()),
            },
        }
    }
}

#[inline]
fn cmp_floats(left: f64, right: f64) -> Ordering {
    left.partial_cmp(&right).unwrap_or_else(|| left.is_nan().cmp(&right.is_nan()))
}

impl Ord for Datum {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(left), Self::Int(right)) => left.cmp(right),
            (Self::Text(left), Self::Text(right)) => left.cmp(right),
            (Self::Float(left), Self::Float(right)) => cmp_floats(*left, *right),
            _ => self.cmp_others(other),
        }
    }
}

impl PartialOrd for Datum {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Datum {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Datum {}

impl Hash for Datum {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(0),
            Self::Bool(value) => value.hash(state),
            Self::Text(value) => value.hash(state),
            Self::Bytes(value) => value.hash(state),
            Self::Date(value) => value.hash(state),
            Self::DateTime(value) => value.hash(state),
            Self::Timestamp(value) => value.hash(state),
            Self::Uuid(value) => value.hash(state),
            Self::List(items) => items.hash(state),
            // Equal numbers have the same nearest float. Adding zero drops the sign of a zero.
            number => {
                number.to_f64().filter(|it| !it.is_nan()).map(|it| (it + 0.0).to_bits()).hash(state)
            }
        }
    }
}
