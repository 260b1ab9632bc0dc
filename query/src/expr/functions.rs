//! The functions of one row.

use std::borrow::Cow;

use jiff::tz::Offset;
use tamarack_base::{Error, ErrorKind, Result};

use super::{Env, Expr, Operator, calculate, overflow};
use crate::datum::{mismatch, parse_number};
use crate::{DataType, Datum, Decimal};

/// A function of one row. Those after `Day` have no name: the checker puts them in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "most are the function of that name")]
pub enum Function {
    Coalesce,
    Iif,
    Random,
    Lower,
    Upper,
    Length,
    StartsWith,
    EndsWith,
    Contains,
    Abs,
    Round,
    Year,
    Month,
    Day,
    Convert,
    ConvertLossy {
        is_nullable: bool,
    },
    /// Makes a list of its arguments.
    List,
    /// Readies a list for `in`: its items comparable with the result type, sorted, and each once.
    Set,
}

impl Function {
    pub(crate) const NAMES: [(Self, &str); 14] = [
        (Self::Coalesce, "coalesce"),
        (Self::Iif, "iif"),
        (Self::Random, "random"),
        (Self::Lower, "lower"),
        (Self::Upper, "upper"),
        (Self::Length, "length"),
        (Self::StartsWith, "starts_with"),
        (Self::EndsWith, "ends_with"),
        (Self::Contains, "contains"),
        (Self::Abs, "abs"),
        (Self::Round, "round"),
        (Self::Year, "year"),
        (Self::Month, "month"),
        (Self::Day, "day"),
    ];

    pub(super) fn call(self, result: DataType, arguments: &[Expr], env: Env<'_>) -> Result<Datum> {
        let value = |place: usize| arguments[place].evaluate(env);
        let owned = |place: usize| value(place).map(Cow::into_owned);
        match self {
            Self::Coalesce => {
                let mut values = (0..arguments.len()).map(owned);
                values.find(|it| !matches!(it, Ok(Datum::Null))).unwrap_or(Ok(Datum::Null))
            }
            Self::Iif => owned(if arguments[0].test(env)? == Some(true) { 1 } else { 2 }),
            Self::Convert => owned(0)?.convert(result),
            Self::ConvertLossy { is_nullable } => Ok(owned(0)?.convert_lossy(result, is_nullable)),
            Self::List => (0..arguments.len()).map(owned).collect::<Result<_>>().map(Datum::List),
            Self::Set => into_set(owned(0)?, result),
            _ => match (value(0)?, (arguments.len() > 1).then(|| value(1)).transpose()?) {
                (first, second)
                    if first.is_null() || second.as_ref().is_some_and(|it| it.is_null()) =>
                {
                    Ok(Datum::Null)
                }
                (first, None) => self.of_one(&first, result),
                (first, Some(second)) => self.of_two(&first, &second, result),
            },
        }
    }

    fn of_one(self, value: &Datum, result: DataType) -> Result<Datum> {
        Ok(match (self, value) {
            (Self::Lower, Datum::Text(text)) => Datum::Text(text.to_lowercase()),
            (Self::Upper, Datum::Text(text)) => Datum::Text(text.to_uppercase()),
            (Self::Length, Datum::Text(text)) => Datum::Int(text.chars().count() as i64),
            (Self::Length, Datum::Bytes(bytes)) => Datum::Int(bytes.len() as i64),
            (Self::Length, Datum::List(items)) => Datum::Int(items.len() as i64),
            (Self::Abs, Datum::Float(value)) => Datum::Float(value.abs()),
            (Self::Abs, _) if *value >= Datum::Int(0) => value.clone(),
            (Self::Abs, _) => calculate(Operator::Subtract, result, &Datum::Int(0), value)?,
            (Self::Year, Datum::Date(date)) => Datum::Int(date.year().into()),
            (Self::Month, Datum::Date(date)) => Datum::Int(date.month().into()),
            (Self::Day, Datum::Date(date)) => Datum::Int(date.day().into()),
            (_, Datum::DateTime(time)) => self.of_one(&Datum::Date(time.date()), result)?,
            (_, Datum::Timestamp(instant)) => {
                self.of_one(&Datum::DateTime(Offset::UTC.to_datetime(*instant)), result)?
            }
            _ => return Err(mismatch(value, result)),
        })
    }

    fn of_two(self, first: &Datum, second: &Datum, result: DataType) -> Result<Datum> {
        Ok(Datum::Bool(match (self, first, second) {
            (Self::StartsWith, Datum::Text(text), Datum::Text(part)) => text.starts_with(part),
            (Self::EndsWith, Datum::Text(text), Datum::Text(part)) => text.ends_with(part),
            (Self::Contains, Datum::Text(text), Datum::Text(part)) => text.contains(part),
            (Self::Contains, Datum::List(items), item) => items.contains(item),
            (Self::Round, ..) => return round(first, second, result),
            (Self::Random, ..) => return random(first, second, result),
            _ => return Err(mismatch(first, result)),
        }))
    }
}

fn into_set(list: Datum, of: DataType) -> Result<Datum> {
    let items = match list {
        Datum::Null => return Ok(Datum::Null),
        Datum::List(items) => items,
        Datum::Bytes(bytes) => bytes.into_iter().map(|byte| Datum::Int(byte.into())).collect(),
        other => vec![other],
    };
    let comparable = |item: Datum| match &item {
        Datum::Text(_) if of.is_text() => Ok(item),
        Datum::Text(text) if of.is_number() => {
            parse_number(text).ok_or_else(|| mismatch(&item, of))
        }
        Datum::Text(_) | Datum::Date(_) | Datum::List(_) | Datum::Null => item.convert(of),
        _ if item.is_of(of) || (of.is_number() && item.to_f64().is_some()) => Ok(item),
        _ => Err(mismatch(&item, of)),
    };
    let mut items = items.into_iter().map(comparable).collect::<Result<Vec<Datum>>>()?;
    items.sort_unstable();
    items.dedup();
    Ok(Datum::List(items))
}

/// A float is rounded as it is written, so 2.675 gives 2.68.
fn round(value: &Datum, digits: &Datum, result: DataType) -> Result<Datum> {
    let Some(exact) = value.to_decimal() else { return Ok(value.clone()) };
    let rounded: Decimal = exact.round(digits.to_f64().unwrap_or_default() as i32);
    match result {
        DataType::F32 | DataType::F64 => Ok(Datum::Decimal(rounded).convert_lossy(result, false)),
        _ => Datum::Decimal(rounded)
            .convert(result)
            .map_err(|_| overflow(format_args!("round({}, {digits})", value.abridged()), result)),
    }
}

fn random(low: &Datum, high: &Datum, result: DataType) -> Result<Datum> {
    let ends = [low, high].map(|end| end.to_f64().filter(|end| end.is_finite()));
    match (low, high, ends) {
        (&Datum::Int(low), &Datum::Int(high), _) if low < high && result.is_integer() => {
            Ok(Datum::Int(fastrand::i64(low..high)))
        }
        (.., [Some(from), Some(to)]) if from < to && !result.is_integer() => {
            let share = fastrand::f64();
            let value =
                Datum::Float(from * (1.0 - share) + to * share).convert_lossy(result, false);
            Ok(if *low <= value && value < *high {
                value
            } else {
                low.clone().convert_lossy(result, false)
            })
        }
        _ => {
            let message =
                format!("random({}, {}) has no number to pick", low.abridged(), high.abridged());
            Err(Error::new(ErrorKind::Arithmetic, message))
        }
    }
}
