//! Arguments. They are values and never text of the query, but their types steer the check.

use tamarack_base::{Error, ErrorKind, Result};

use super::Checker;
use super::types::Typed;
use crate::datum::parse_number;
use crate::expr::{Env, Expr};
use crate::syntax::{Parsed, Span};
use crate::{DataType, Datum};

/// All that checking needs to know of an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ArgumentKind {
    /// It goes with any type, so it can also stand for an argument that is not yet known.
    Null,
    /// A list.
    List,
    /// One value.
    Of(DataType),
    /// Text that can be read as a number of this type.
    Numeral(DataType),
}

impl ArgumentKind {
    /// The kind of a value.
    #[inline]
    pub fn of(value: &Datum) -> Self {
        Self::Of(match value {
            Datum::Null => return Self::Null,
            Datum::List(_) => return Self::List,
            Datum::Text(text) => match parse_number(text) {
                None => DataType::Text,
                Some(Datum::Int(_)) => return Self::Numeral(DataType::I64),
                Some(Datum::BigInt(_)) => return Self::Numeral(DataType::BigInt),
                Some(number) => {
                    return Self::Numeral(
                        number.convert(DataType::F64).map_or(DataType::Decimal, |_| DataType::F64),
                    );
                }
            },
            Datum::Bool(_) => DataType::Bool,
            Datum::Int(_) => DataType::I64,
            Datum::BigInt(_) => DataType::BigInt,
            Datum::Float(_) => DataType::F64,
            Datum::Decimal(_) => DataType::Decimal,
            Datum::Bytes(_) => DataType::Bytes,
            Datum::Date(_) => DataType::Date,
            Datum::DateTime(_) => DataType::DateTime,
            Datum::Timestamp(_) => DataType::Timestamp,
            Datum::Uuid(_) => DataType::Uuid,
        })
    }
}

/// An integer that fits in 64 bits is never a `BigInt` inside a query.
pub(super) fn canonical(value: &Datum) -> Datum {
    if let Datum::BigInt(value) = value { value.clone().into() } else { value.clone() }
}

/// What is known of the arguments when a query is checked.
#[derive(Clone, Copy, Debug)]
pub enum Arguments<'a> {
    /// The values come each time that it runs.
    Kinds(&'a [ArgumentKind]),
    /// They become constants.
    Values(&'a [Datum]),
}

impl Arguments<'_> {
    /// Refuses too few. Any beyond the last that the query uses are ignored.
    pub fn check_count(self, query: &Parsed) -> Result<()> {
        let given = match self {
            Self::Kinds(kinds) => kinds.len(),
            Self::Values(values) => values.len(),
        };
        if given >= query.argument_count {
            return Ok(());
        }
        let message =
            format!("the query uses argument ?{}, but was given {given}", query.argument_count);
        Err(Error::new(ErrorKind::InvalidArgument, message))
    }
}

impl Checker<'_> {
    pub(super) fn argument(&self, place: usize, span: Span) -> Typed {
        let (kind, expr) = match self.arguments {
            Arguments::Kinds(kinds) => (kinds[place], Expr::Argument(place)),
            Arguments::Values(values) => {
                (ArgumentKind::of(&values[place]), Expr::Constant(canonical(&values[place])))
            }
        };
        let data_type = match kind {
            ArgumentKind::Null | ArgumentKind::List => None,
            ArgumentKind::Of(data_type) => Some(data_type),
            ArgumentKind::Numeral(_) => Some(DataType::Text),
        };
        Typed { expr, data_type, is_nullable: kind == ArgumentKind::Null, loose: Some(kind), span }
    }

    /// Has `expr` worked out only once, if it is the same for every row: now, unless it needs an
    /// argument that is not known yet.
    pub(super) fn once(&mut self, expr: Expr, span: &Span) -> Result<Expr> {
        if expr.reads(|_| true) || expr.is_random() {
            return Ok(expr);
        }
        if expr.any(&mut |part| matches!(part, Expr::Argument(_))) {
            return Ok(self.slots.make_argument(self.query.argument_count, expr));
        }
        match expr.evaluate(Env { slots: &[], arguments: &[] }) {
            Ok(value) => Ok(Expr::Constant(value.into_owned())),
            Err(error) => self.fail(span, error),
        }
    }
}
