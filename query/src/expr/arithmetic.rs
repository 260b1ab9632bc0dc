//! The operators on numbers.

use std::fmt;

use bigdecimal::{Zero, num_bigint};
use tamarack_base::{Error, ErrorKind, Result};

use crate::datum::mismatch;
use crate::{BigInt, DataType, Datum};

/// An operator with two operands of one type. The last three also take booleans.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    BitAnd,
    BitOr,
    BitXor,
}

impl Operator {
    pub(crate) fn symbol(self) -> &'static str {
        ["+", "-", "*", "/", "%", "&", "|", "^"][self as usize]
    }

    pub(crate) fn is_bitwise(self) -> bool {
        matches!(self, Self::BitAnd | Self::BitOr | Self::BitXor)
    }
}

#[cold]
pub(crate) fn overflow(what: fmt::Arguments<'_>, result: DataType) -> Error {
    let advice = match result {
        DataType::BigInt | DataType::Decimal => "",
        _ => "; widen an operand, as `1L * x` and `1g * x` do",
    };
    Error::new(ErrorKind::Arithmetic, format!("{what} overflows {result}{advice}"))
}

/// Applies `operator` in the type `result`, which both sides must widen to.
#[inline]
pub fn calculate(
    operator: Operator,
    result: DataType,
    left: &Datum,
    right: &Datum,
) -> Result<Datum> {
    if let (&Datum::Int(left), &Datum::Int(right)) = (left, right)
        && let Some(value) = with_small_integers(operator, left, right).map(Datum::Int)
        && value.is_of(result)
    {
        return Ok(value);
    }
    calculate_any(operator, result, left, right)
}

#[inline]
fn with_small_integers(operator: Operator, left: i64, right: i64) -> Option<i64> {
    match operator {
        Operator::Add => left.checked_add(right),
        Operator::Subtract => left.checked_sub(right),
        Operator::Multiply => left.checked_mul(right),
        Operator::Divide => left.checked_div(right),
        Operator::Remainder => left.checked_rem(right),
        Operator::BitAnd => Some(left & right),
        Operator::BitOr => Some(left | right),
        Operator::BitXor => Some(left ^ right),
    }
}

fn calculate_any(
    operator: Operator,
    result: DataType,
    left: &Datum,
    right: &Datum,
) -> Result<Datum> {
    let value = match (left, right, result) {
        (Datum::Null, ..) | (_, Datum::Null, _) => return Ok(Datum::Null),
        (&Datum::Bool(left), &Datum::Bool(right), _) => {
            with_small_integers(operator, left.into(), right.into()).map(|it| Datum::Bool(it == 1))
        }
        (.., DataType::F32 | DataType::F64) => {
            let [left, right] = [left, right].map(|it| it.to_f64().unwrap_or(f64::NAN));
            let value = with_floats(operator, left, right);
            Some(Datum::Float(if result == DataType::F32 { (value as f32).into() } else { value }))
        }
        _ => {
            let exact = |side: &Datum| side.to_decimal().ok_or_else(|| mismatch(side, result));
            let (left, right) = (exact(left)?, exact(right)?);
            match (result, operator) {
                (DataType::Decimal, Operator::Add) => Some(Datum::Decimal(left + right)),
                (DataType::Decimal, Operator::Subtract) => Some(Datum::Decimal(left - right)),
                (DataType::Decimal, Operator::Multiply) => Some(Datum::Decimal(left * right)),
                (DataType::Decimal, Operator::Divide) => {
                    left.checked_div(&right).map(Datum::Decimal)
                }
                (DataType::Decimal, _) => left.checked_rem(&right).map(Datum::Decimal),
                _ => with_big_integers(operator, *left.unscaled().0, *right.unscaled().0)
                    .map(|value| BigInt::new(value).into()),
            }
        }
    };
    let shown = || format!("{} {} {}", left.abridged(), operator.symbol(), right.abridged());
    match value {
        Some(value) if value.is_of(result) => Ok(value),
        Some(_) => Err(overflow(format_args!("{}", shown()), result)),
        None => Err(Error::new(ErrorKind::Arithmetic, format!("{} divides by zero", shown()))),
    }
}

fn with_floats(operator: Operator, left: f64, right: f64) -> f64 {
    match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        _ => left % right,
    }
}

fn with_big_integers(
    operator: Operator,
    left: num_bigint::BigInt,
    right: num_bigint::BigInt,
) -> Option<num_bigint::BigInt> {
    Some(match operator {
        Operator::Divide | Operator::Remainder if right.is_zero() => return None,
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        Operator::Remainder => left % right,
        Operator::BitAnd => left & right,
        Operator::BitOr => left | right,
        Operator::BitXor => left ^ right,
    })
}
