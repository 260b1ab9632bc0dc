//! Exact decimal numbers. Those of up to 18 digits need no allocation.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::num::NonZeroU64;
use std::str::FromStr;
use std::{fmt, ops};

use bigdecimal::{BigDecimal, FromPrimitive, RoundingMode, ToPrimitive, Zero, num_bigint};
use tamarack_base::{Error, Result};

use super::big_int::is_within_limit;
use super::{BigInt, Datum, MAX_DIGITS, mismatch};
use crate::DataType;

const QUOTIENT_DIGITS: NonZeroU64 = NonZeroU64::new(16).expect("it is not zero");

/// An exact decimal number. A column holds up to [`MAX_DIGITS`] digits.
///
/// It keeps the zeros at its end, so `1.50` is shown as `1.50`, though it equals `1.5`.
#[derive(Clone)]
pub struct Decimal(Repr);

#[derive(Clone)]
enum Repr {
    Small { unscaled: i64, scale: u32 },
    Large(Box<BigDecimal>),
}

impl Decimal {
    /// `unscaled` with the point `scale` digits from its end: `Decimal::new(150, 2)` is `1.50`.
    #[inline]
    pub const fn new(unscaled: i64, scale: u32) -> Self {
        Self(Repr::Small { unscaled, scale })
    }

    /// The same, for any number of digits.
    pub fn from_unscaled(unscaled: BigInt, scale: u32) -> Self {
        Self::of(BigDecimal::new(*unscaled.0, scale.into()))
    }

    /// Its digits without the point.
    pub fn unscaled(&self) -> BigInt {
        BigInt::new(self.wide().into_bigint_and_scale().0)
    }

    /// How many digits it has after the point.
    pub fn scale(&self) -> u32 {
        match &self.0 {
            Repr::Small { scale, .. } => *scale,
            Repr::Large(value) => u32::try_from(value.fractional_digit_count()).unwrap_or(u32::MAX),
        }
    }

    /// The arguments of [`new`](Decimal::new), if it can be made so.
    #[inline]
    #[doc(hidden)]
    pub fn small(&self) -> Option<(i64, u32)> {
        if let Repr::Small { unscaled, scale } = self.0 { Some((unscaled, scale)) } else { None }
    }

    /// A whole float exactly, and any other as it is written: the shortest decimal that reads back
    /// as it. So the float `0.99` gives `0.99`. `None` for infinities and NaN.
    pub fn from_f64(value: f64) -> Option<Self> {
        match value.fract() == 0.0 {
            true => num_bigint::BigInt::from_f64(value).map(|whole| Self::of(whole.into())),
            false => Self::parse(&format!("{value:e}")),
        }
    }

    /// The nearest float.
    pub fn to_f64(&self) -> f64 {
        match self.small() {
            // Both are floats exactly, so the division rounds once.
            Some((unscaled, scale @ ..=18)) if unscaled.unsigned_abs() <= 1 << 53 => {
                unscaled as f64 / 10_i64.pow(scale) as f64
            }
            _ => format!("{}e-{}", self.unscaled(), self.scale()).parse().unwrap_or(f64::NAN),
        }
    }

    /// With at most `digits` after the point, or that many zeros before it if `digits` is negative.
    /// A half goes away from zero.
    #[must_use]
    pub fn round(&self, digits: i32) -> Self {
        if i64::from(digits) >= self.scale().into() {
            return self.clone();
        }
        let wide = self.wide();
        let digits = i64::from(digits).max(-(wide.digits() as i64) - 1);
        Self::of(wide.with_scale_round(digits, RoundingMode::HalfUp))
    }

    /// The quotient, rounded to 16 significant digits, and a half to the even one. `None` if
    /// `divisor` is zero.
    pub fn checked_div(&self, divisor: &Self) -> Option<Self> {
        let divisor = Some(divisor.wide()).filter(|divisor| !divisor.is_zero())?;
        let quotient = self.wide() / divisor;
        let rounded = quotient.with_precision_round(QUOTIENT_DIGITS, RoundingMode::HalfEven);
        Some(Self::of(rounded.normalized()))
    }

    pub(crate) fn checked_rem(&self, divisor: &Self) -> Option<Self> {
        let divisor = Some(divisor.wide()).filter(|divisor| !divisor.is_zero())?;
        Some(Self::of(self.wide() % divisor))
    }

    /// Toward zero.
    pub(crate) fn truncate(&self) -> BigInt {
        BigInt::new(self.wide().with_scale(0).into_bigint_and_scale().0)
    }

    /// Takes a sign, digits with or without a point, and an exponent. Refuses a long one at once.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let (count, digits) = (whole.len() + fraction.len(), whole.bytes().chain(fraction.bytes()));
        let scale = fraction.len() as i64 - i64::from(exponent);
        if !(1..=MAX_DIGITS as usize + 1).contains(&count)
            || scale.unsigned_abs() > MAX_DIGITS.into()
            || !digits.clone().all(|digit| digit.is_ascii_digit())
        {
            return None;
        }
        let sign: i64 = if mantissa.starts_with('-') { -1 } else { 1 };
        if count <= 18 && scale >= 0 {
            let unscaled = digits.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
            return Some(Self::new(sign * unscaled, scale as u32));
        }
        let unscaled = num_bigint::BigInt::parse_bytes(&digits.collect::<Vec<u8>>(), 10)?;
        Some(Self::of(BigDecimal::new(unscaled * sign, scale))).filter(Self::is_within_limit)
    }

    pub(crate) fn is_within_limit(&self) -> bool {
        self.scale() <= MAX_DIGITS
            && (self.small().is_some() || is_within_limit(&self.unscaled().0))
    }

    pub(crate) fn memory(&self) -> usize {
        if self.small().is_some() { 0 } else { self.unscaled().memory() }
    }

    fn of(value: BigDecimal) -> Self {
        let value = if value.fractional_digit_count() < 0 { value.with_scale(0) } else { value };
        let (unscaled, scale) = value.as_bigint_and_scale();
        match (unscaled.to_i64(), u32::try_from(scale)) {
            (Some(unscaled), Ok(scale)) => Self::new(unscaled, scale),
            _ => Self(Repr::Large(Box::new(value))),
        }
    }

    fn wide(&self) -> BigDecimal {
        match &self.0 {
            Repr::Small { unscaled, scale } => BigDecimal::new((*unscaled).into(), (*scale).into()),
            Repr::Large(value) => (**value).clone(),
        }
    }

    /// Both at one scale, if that is quick.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<(i64, i64, u32)> {
        let ((left, left_scale), (right, right_scale)) = (self.small()?, other.small()?);
        let scale = left_scale.max(right_scale);
        let raise =
            |unscaled: i64, from: u32| unscaled.checked_mul(10_i64.checked_pow(scale - from)?);
        Some((raise(left, left_scale)?, raise(right, right_scale)?, scale))
    }
}

macro_rules! operators {
    ($($name:ident $method:ident |$left:ident, $right:ident| $quick:expr, $scale:expr;)*) => {$(
        impl ops::$name for &Decimal {
            type Output = Decimal;

            #[inline]
            fn $method(self, other: Self) -> Decimal {
                let ($left, $right) = (self, other);
                $quick.unwrap_or_else(|| {
                    Decimal::of(ops::$name::$method($left.wide(), $right.wide()).with_scale($scale))
                })
            }
        }

        impl ops::$name for Decimal {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                ops::$name::$method(&self, &other)
            }
        }
    )*};
}

operators! {
    Add add |left, right|
        left.aligned(right).and_then(|(a, b, scale)| Some(Decimal::new(a.checked_add(b)?, scale))),
        left.scale().max(right.scale()).into();
    Sub sub |left, right|
        left.aligned(right).and_then(|(a, b, scale)| Some(Decimal::new(a.checked_sub(b)?, scale))),
        left.scale().max(right.scale()).into();
    Mul mul |left, right|
        left.small().zip(right.small()).and_then(|(a, b)| {
            Some(Decimal::new(a.0.checked_mul(b.0)?, a.1.checked_add(b.1)?))
        }),
        [left, right].map(|it| i64::from(it.scale())).iter().sum();
}

impl Default for Decimal {
    fn default() -> Self {
        Self::new(0, 0)
    }
}

impl From<i64> for Decimal {
    fn from(value: i64) -> Self {
        Self::new(value, 0)
    }
}

impl From<BigInt> for Decimal {
    fn from(value: BigInt) -> Self {
        Self::from_unscaled(value, 0)
    }
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| mismatch(&Datum::Text(text.into()), DataType::Decimal))
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some((left, right, _)) => left.cmp(&right),
            None => self.wide().cmp(&other.wide()),
        }
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.wide().normalized().into_bigint_and_scale().hash(state);
    }
}

/// Every digit, and no exponent.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let signed = match self.small() {
            Some((unscaled, _)) => unscaled.to_string(),
            None => self.unscaled().to_string(),
        };
        let (mut digits, scale) =
            (signed.trim_start_matches('-').to_owned(), self.scale() as usize);
        if scale > 0 {
            digits.insert_str(0, &"0".repeat((scale + 1).saturating_sub(digits.len())));
            digits.insert(digits.len() - scale, '.');
        }
        f.pad_integral(!signed.starts_with('-'), "", &digits)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
