//! Turning a value into one of another type.

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use tamarack_base::{Error, ErrorKind, Result};
use uuid::Uuid;

use super::{BigInt, Datum, Decimal};
use crate::DataType;

/// Errors show this many characters of a value.
const SHOWN: usize = 60;

/// The error for a value that is not of a type.
#[cold]
pub fn mismatch(value: &Datum, wanted: DataType) -> Error {
    let message = format!("{} is not a value of type {wanted}", value.abridged());
    Error::new(ErrorKind::Conversion, message)
}

/// An integer if it is only digits, a decimal if it has a point or an exponent, and else a float
/// that is infinite or NaN.
pub fn parse_number(text: &str) -> Option<Datum> {
    if let Ok(value) = text.parse() {
        return Some(Datum::Int(value));
    }
    match (Decimal::parse(text), text) {
        (Some(value), _) if text.contains(['.', 'e', 'E']) => Some(Datum::Decimal(value)),
        (Some(value), _) => Some(value.truncate().into()),
        (None, "NaN" | "inf" | "-inf") => text.parse().ok().map(Datum::Float),
        _ => None,
    }
}

/// The nearest value of another type, and whether nothing was lost.
type Converted = Option<(Datum, bool)>;

impl Datum {
    /// The same value as one of that type; null stays null. Text is parsed, so `"9"` and `9.0` both
    /// give the integer 9. It fails with [`Conversion`](ErrorKind::Conversion) if anything would
    /// be lost, except that a fraction may become the nearest float that is written the same.
    #[inline]
    pub fn convert(self, data_type: DataType) -> Result<Self> {
        if self.is_of(data_type) || self.is_null() {
            return Ok(self);
        }
        match self.nearest(data_type) {
            Some((converted, true)) => Ok(converted),
            _ => Err(mismatch(&self, data_type)),
        }
    }

    /// The nearest value of that type: numbers are cut toward zero and clamped, and a positive one
    /// is true. Where there is none, it is null if `is_nullable` and else [zero](Datum::zero).
    #[must_use]
    pub fn convert_lossy(self, data_type: DataType, is_nullable: bool) -> Self {
        if self.is_of(data_type) {
            return self;
        }
        match self.nearest(data_type) {
            Some((converted, _)) => converted,
            None if is_nullable => Self::Null,
            None => Self::zero(data_type),
        }
    }

    /// As `Debug` shows it, cut short.
    #[doc(hidden)]
    pub fn abridged(&self) -> String {
        let shown = match self {
            Self::Text(text) => format!("{:?}", text.chars().take(SHOWN).collect::<String>()),
            Self::Bytes(bytes) => {
                format!("{:?}", Self::Bytes(bytes[..bytes.len().min(SHOWN)].into()))
            }
            _ => format!("{self:?}"),
        };
        match shown.char_indices().nth(SHOWN) {
            Some((end, _)) => format!("{}...", &shown[..end]),
            None => shown,
        }
    }

    fn nearest(&self, to: DataType) -> Converted {
        let exactly = |value: Self| Some((value, true));
        match (self, to) {
            _ if self.is_of(to) => exactly(self.clone()),
            (Self::Null, _) => None,
            (Self::List(items), DataType::Array(element)) => {
                let (mut converted, mut is_exact) = (Vec::new(), true);
                for item in items {
                    let item = item.nearest(element.data_type());
                    is_exact &= item.as_ref().is_some_and(|it| it.1);
                    converted.push(item.map_or_else(|| Self::zero(element.data_type()), |it| it.0));
                }
                Some((Self::List(converted), is_exact))
            }
            (Self::Bytes(bytes), DataType::Array(_)) => {
                Self::List(bytes.iter().map(|&byte| Self::Int(byte.into())).collect()).nearest(to)
            }
            (_, DataType::Array(_)) => Self::List(vec![self.clone()]).nearest(to),
            (Self::List(items), DataType::Bytes) => {
                let byte = |item: &Self| item.nearest(DataType::U8).and_then(|it| it.0.to_f64());
                let bytes = items.iter().map(|item| byte(item).unwrap_or(0.0) as u8).collect();
                Some((Self::Bytes(bytes), items.iter().all(|item| item.is_of(DataType::U8))))
            }
            (Self::List(items), _) => items
                .first()?
                .nearest(to)
                .map(|(first, is_exact)| (first, is_exact && items.len() == 1)),
            (Self::Text(text), _) => from_text(text, to),
            (Self::Bytes(bytes), DataType::Uuid) => {
                exactly(Self::Uuid(Uuid::from_slice(bytes).ok()?))
            }
            (Self::Bytes(bytes), DataType::Text | DataType::Char) => {
                let (text, is_exact) =
                    Self::Text(String::from_utf8_lossy(bytes).into()).nearest(to)?;
                Some((text, is_exact && str::from_utf8(bytes).is_ok()))
            }
            (Self::Uuid(value), DataType::Bytes) => exactly(Self::Bytes(value.as_bytes().into())),
            (_, DataType::Text | DataType::Char) => Self::Text(self.to_string()).nearest(to),
            (&Self::Bool(value), _) if to.is_number() => Self::Int(value.into()).nearest(to),
            (&Self::Date(date), _) => Self::DateTime(date.into()).nearest(to),
            (&Self::Timestamp(instant), _) => {
                Self::DateTime(Offset::UTC.to_datetime(instant)).nearest(to)
            }
            (&Self::DateTime(time), DataType::Date) => {
                Some((Self::Date(time.date()), DateTime::from(time.date()) == time))
            }
            (&Self::DateTime(time), DataType::Timestamp) => {
                exactly(Self::Timestamp(Offset::UTC.to_timestamp(time).ok()?))
            }
            _ => self.nearest_number(to),
        }
    }

    fn nearest_number(&self, to: DataType) -> Converted {
        let float = self.to_f64()?;
        let converted = match to {
            DataType::Bool => {
                let is_exact = *self == Self::Int(0) || *self == Self::Int(1);
                return Some((Self::Bool(*self > Self::Int(0) && !float.is_nan()), is_exact));
            }
            DataType::F64 => Self::Float(float),
            DataType::F32 => {
                let narrow = float as f32;
                let as_written = narrow.to_string().parse().map(Self::Float);
                let is_exact =
                    *self == Self::Float(narrow.into()) || as_written.is_ok_and(|it| it == *self);
                return Some((Self::Float(narrow.into()), is_exact));
            }
            DataType::Decimal => Self::Decimal(self.to_decimal().filter(Decimal::is_within_limit)?),
            _ if !to.is_integer() => return None,
            _ if float.is_nan() => Self::Int(0),
            _ => match self.to_decimal().map(|it| it.truncate()).filter(|it| it.fits(to)) {
                Some(whole) => whole.into(),
                None if float < 0.0 => to.integer_range()?.0.into(),
                None => BigInt::from(to.integer_range()?.1).into(),
            },
        };
        let is_exact = converted == *self;
        Some((converted, is_exact))
    }
}

fn from_text(text: &str, to: DataType) -> Converted {
    let parsed = match to {
        DataType::Char => {
            return text.chars().next().map(|first| (Datum::Text(first.into()), false));
        }
        DataType::Bytes => Datum::Bytes(text.into()),
        DataType::Uuid => Datum::Uuid(text.parse().ok()?),
        DataType::Bool => match text.to_ascii_lowercase().parse() {
            Ok(value) => Datum::Bool(value),
            Err(_) => parse_number(text).unwrap_or(Datum::Float(f64::NAN)),
        },
        // With an offset it is an instant, which the other parsers would read as local time.
        DataType::Date | DataType::DateTime | DataType::Timestamp => match text.parse() {
            Ok(instant) => Datum::Timestamp(instant),
            Err(_) => Datum::DateTime(
                text.parse().or_else(|_| text.parse::<Date>().map(Into::into)).ok()?,
            ),
        },
        _ if to.is_number() => parse_number(text)?,
        _ => return None,
    };
    parsed.nearest(to)
}
