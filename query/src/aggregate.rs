//! The functions that sum up many rows.

use tamarack_base::Result;

use crate::expr::{Operator, calculate, overflow};
use crate::{DataType, Datum};

/// A function of a group's rows, or of a window's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the function of that name")]
pub enum Aggregate {
    Count,
    First,
    Last,
    Min,
    Max,
    Sum,
    Avg,
}

/// What an aggregate has made of some rows so far.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// The rows that counted.
    pub count: i64,
    /// Of the [tally's type](Aggregate::tally_type), or null.
    pub value: Datum,
}

impl Aggregate {
    pub(crate) const NAMES: [(Self, &str); 7] = [
        (Self::Count, "count"),
        (Self::First, "first"),
        (Self::Last, "last"),
        (Self::Min, "min"),
        (Self::Max, "max"),
        (Self::Sum, "sum"),
        (Self::Avg, "avg"),
    ];

    /// As queries write it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    /// The type of a tally's value, for an argument of that type.
    pub fn tally_type(self, argument: DataType) -> DataType {
        match (self, argument) {
            (Self::Sum | Self::Avg, DataType::F32) => DataType::F64,
            (Self::Sum | Self::Avg, _) if argument.is_integer() => DataType::BigInt,
            _ => argument,
        }
    }

    pub(crate) fn result_type(self, argument: DataType) -> DataType {
        use DataType::{BigInt, Decimal, F64, I64, I128, U128};
        match (self, argument) {
            (Self::Count, _) => I64,
            (Self::Sum, _) if argument.widens_to(I64) && argument != I64 => I64,
            (Self::Avg, I128 | U128 | BigInt | Decimal) => Decimal,
            (Self::Avg, _) => F64,
            _ => self.tally_type(argument),
        }
    }

    /// Takes in the next row's argument.
    #[inline]
    pub fn add(self, tally: &mut Tally, value: &Datum) -> Result<()> {
        if value.is_null() && !matches!(self, Self::First | Self::Last) {
            return Ok(());
        }
        self.take_in(tally, 1, value)
    }

    /// Takes in the tally of the next rows.
    pub fn merge(self, tally: &mut Tally, next: &Tally) -> Result<()> {
        if next.count == 0 { Ok(()) } else { self.take_in(tally, next.count, &next.value) }
    }

    #[inline]
    fn take_in(self, tally: &mut Tally, count: i64, value: &Datum) -> Result<()> {
        let is_first = tally.count == 0;
        tally.count += count;
        match (self, &mut tally.value, value) {
            (Self::Count, ..) => {}
            (_, kept, _) if is_first => kept.set(value),
            (Self::Sum | Self::Avg, Datum::Int(sum), &Datum::Int(next))
                if sum.checked_add(next).is_some() =>
            {
                *sum += next;
            }
            (Self::Sum | Self::Avg, Datum::Float(sum), Datum::Float(next)) => *sum += next,
            (Self::Sum | Self::Avg, sum, Datum::Decimal(_)) => {
                *sum = calculate(Operator::Add, DataType::Decimal, sum, value)?;
            }
            (Self::Sum | Self::Avg, sum, _) => {
                *sum = calculate(Operator::Add, DataType::BigInt, sum, value)?
            }
            (Self::Last, kept, _) => kept.set(value),
            (Self::Min, kept, _) if *value < *kept => kept.set(value),
            (Self::Max, kept, _) if *value > *kept => kept.set(value),
            (Self::First | Self::Min | Self::Max, ..) => {}
        }
        Ok(())
    }

    /// The function's value, which has the type `result`.
    pub fn finish(self, tally: &Tally, result: DataType) -> Result<Datum> {
        match self {
            Self::Count => Ok(Datum::Int(tally.count)),
            _ if tally.count == 0 => Ok(Datum::Null),
            Self::Avg => {
                calculate(Operator::Divide, result, &tally.value, &Datum::Int(tally.count))
            }
            Self::Sum if !tally.value.is_of(result) => Err(overflow(format_args!("a sum"), result)),
            _ => Ok(tally.value.clone()),
        }
    }
}
