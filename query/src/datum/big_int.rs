//! Integers of any size.

use std::str::FromStr;
use std::{fmt, ops};

use bigdecimal::{ToPrimitive, num_bigint};
use tamarack_base::{Error, Result};

use super::{Datum, MAX_DIGITS, mismatch, parse_number};
use crate::DataType;

/// No number of fewer bits has more than [`MAX_DIGITS`].
const SURELY_WITHIN_LIMIT: u64 = MAX_DIGITS as u64 * 332 / 100;

/// An integer. A column holds up to [`MAX_DIGITS`] digits.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BigInt(pub(crate) Box<num_bigint::BigInt>);

impl BigInt {
    pub(crate) fn new(value: num_bigint::BigInt) -> Self {
        Self(Box::new(value))
    }

    /// From two's complement, the highest byte first.
    pub fn from_be_bytes(bytes: &[u8]) -> Self {
        Self::new(num_bigint::BigInt::from_signed_bytes_be(bytes))
    }

    /// In two's complement, the highest byte first, and as short as can be.
    pub fn to_be_bytes(&self) -> Vec<u8> {
        self.0.to_signed_bytes_be()
    }

    /// Its value, if that fits.
    pub fn to_i64(&self) -> Option<i64> {
        self.0.to_i64()
    }

    /// Its value, if that fits.
    pub fn to_i128(&self) -> Option<i128> {
        self.0.to_i128()
    }

    /// Its value, if that fits.
    pub fn to_u128(&self) -> Option<u128> {
        self.0.to_u128()
    }

    pub(crate) fn fits(&self, data_type: DataType) -> bool {
        match (data_type.integer_range(), self.to_u128()) {
            (Some((_, high)), Some(value)) => value <= high,
            (Some((low, _)), None) => self.to_i128().is_some_and(|value| low <= value),
            (None, _) => data_type == DataType::BigInt && is_within_limit(&self.0),
        }
    }

    pub(crate) fn memory(&self) -> usize {
        64 + self.0.bits() as usize / 8
    }
}

pub(super) fn is_within_limit(value: &num_bigint::BigInt) -> bool {
    value.bits() <= SURELY_WITHIN_LIMIT
        || *value.magnitude() < num_bigint::BigUint::from(10_u8).pow(MAX_DIGITS)
}

impl From<BigInt> for Datum {
    fn from(value: BigInt) -> Self {
        value.to_i64().map_or(Self::BigInt(value), Self::Int)
    }
}

impl From<i128> for Datum {
    #[inline]
    fn from(value: i128) -> Self {
        i64::try_from(value).map_or_else(|_| Self::BigInt(value.into()), Self::Int)
    }
}

macro_rules! from_integers {
    ($($integer:ty)*) => {$(
        impl From<$integer> for BigInt {
            fn from(value: $integer) -> Self {
                Self::new(value.into())
            }
        }
    )*};
}

from_integers!(i8 i16 i32 i64 i128 u8 u16 u32 u64 u128);

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl ops::$name for &BigInt {
            type Output = BigInt;

            fn $method(self, other: Self) -> BigInt {
                BigInt::new(ops::$name::$method(&*self.0, &*other.0))
            }
        }

        impl ops::$name for BigInt {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                ops::$name::$method(&self, &other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul);

impl FromStr for BigInt {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match parse_number(text) {
            Some(Datum::Int(value)) => Ok(value.into()),
            Some(Datum::BigInt(value)) => Ok(value),
            _ => Err(mismatch(&Datum::Text(text.into()), DataType::BigInt)),
        }
    }
}

impl fmt::Display for BigInt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for BigInt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
