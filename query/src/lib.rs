#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod aggregate;
mod check;
mod data_type;
mod datum;
mod expr;
mod filter;
mod syntax;

pub use data_type::{DataType, Element};
pub use datum::{BigInt, ColumnValue, Datum, Decimal, MAX_DIGITS, MAX_OPAQUE_LEN, ToDatum};
pub use filter::Filter;
pub use jiff::Timestamp;
pub use jiff::civil::{Date, DateTime};
pub use syntax::{MAX_ARGUMENTS, MAX_QUERY_DEPTH, MAX_QUERY_LEN, quote as quote_name};
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result};
pub use uuid::Uuid;

/// For Tamarack's own crates. None of this is stable.
#[doc(hidden)]
pub mod internal {
    pub use crate::aggregate::{Aggregate, Tally};
    pub use crate::check::{
        ArgumentKind, Arguments, Binding, Call, Field, Frame, Grouping, Select, Slots, SortKey,
        common_type,
    };
    pub use crate::datum::{mismatch, parse_number};
    pub use crate::expr::{Comparison, Env, Expr, Function, Opaque, Operator, Slot, calculate};
    pub use crate::syntax::{
        Direction, FrameUnit, JoinKind, JoinSpec, Parsed, parse_column_list, quote, unknown_name,
    };
}

/// The arguments of a query, as a slice of [`Datum`]s. Each is anything that is [`ToDatum`].
///
/// ```
/// # use tamarack_query::{Datum, args};
/// assert_eq!(args![10, "awl", None::<i32>], [Datum::Int(10), Datum::Text("awl".into()), Datum::Null]);
/// ```
#[macro_export]
macro_rules! args {
    ($($argument:expr),* $(,)?) => {
        &[$($crate::ToDatum::to_datum(&$argument)),*] as &[$crate::Datum]
    };
}
