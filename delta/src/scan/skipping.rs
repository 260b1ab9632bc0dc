//! Translating a filter for the kernel, which skips files by their statistics.
//!
//! The translation is true of every row that the filter is true of, and may be true of more.
//! `None` is true of all.

use delta_kernel::expressions::{Expression, Predicate, Scalar};
use delta_kernel::schema::StructField;
use tamarack_query::internal::{Comparison, Env, Expr};
use tamarack_table::Datum;

use super::state::State;
use crate::values::scalar_of;

/// A longer list for `in` is tested by its two ends.
const LONGEST_LIST: usize = 64;
/// Some writers keep a decimal's statistics as floats, which hold this many digits.
const FLOAT_DIGITS: u32 = 15;

pub(super) fn predicate(state: &State, terms: &[Expr]) -> Option<Predicate> {
    all(terms.iter().map(|term| translate(state, term, true)))
}

fn all(parts: impl IntoIterator<Item = Option<Predicate>>) -> Option<Predicate> {
    let known: Vec<Predicate> = parts.into_iter().flatten().collect();
    (!known.is_empty()).then(|| Predicate::and_from(known))
}

fn any(parts: impl IntoIterator<Item = Option<Predicate>>) -> Option<Predicate> {
    parts.into_iter().collect::<Option<Vec<Predicate>>>().map(Predicate::or_from)
}

/// For the rows in which `expr` has the value `wanted`.
fn translate(state: &State, expr: &Expr, wanted: bool) -> Option<Predicate> {
    let field = |expr: &Expr| match *expr {
        Expr::Slot(place) if state.partition_keys[place].is_none() => {
            Some(&state.fields[place]).filter(|it| it.data_type().as_primitive_opt().is_some())
        }
        _ => None,
    };
    let parts = || expr.children().iter().map(|part| translate(state, part, wanted));
    match (expr, expr.children()) {
        (Expr::Not(inner), _) => translate(state, inner, !wanted),
        (Expr::And(_), _) if wanted => all(parts()),
        (Expr::Or(_), _) if !wanted => all(parts()),
        (Expr::And(_) | Expr::Or(_), _) => any(parts()),
        (Expr::IsNull(operand), _) => {
            let column = Expression::column([field(operand)?.name()]);
            Some(if wanted { column.is_null() } else { column.is_not_null() })
        }
        (&Expr::Compare(comparison, _), [left, right]) => {
            let comparison = if wanted { comparison } else { opposite(comparison) };
            match field(left) {
                Some(field) => compare(field, comparison, &constant(right)?),
                None => compare(field(right)?, comparison.mirrored(), &constant(left)?),
            }
        }
        (Expr::In(_), [column, Expr::Constant(Datum::List(items))]) if wanted => {
            let (field, items) = (field(column)?, items.iter().filter(|it| !it.is_null()));
            if items.clone().count() <= LONGEST_LIST {
                return any(items.map(|item| compare(field, Comparison::Equal, item)));
            }
            all([
                compare(field, Comparison::GreaterOrEqual, items.clone().min()?),
                compare(field, Comparison::LessOrEqual, items.max()?),
            ])
        }
        _ => None,
    }
}

/// Its value, if that is the same for every row.
fn constant(expr: &Expr) -> Option<Datum> {
    let fixed = Some(expr).filter(|it| !it.reads(|_| true) && !it.is_random())?;
    Some(fixed.evaluate(Env { slots: &[], arguments: &[] }).ok()?.into_owned())
}

fn opposite(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::GreaterOrEqual,
        Comparison::LessOrEqual => Comparison::Greater,
        Comparison::Greater => Comparison::LessOrEqual,
        Comparison::GreaterOrEqual => Comparison::Less,
        Comparison::Equal => Comparison::NotEqual,
        Comparison::NotEqual => Comparison::Equal,
    }
}

fn compare(field: &StructField, comparison: Comparison, value: &Datum) -> Option<Predicate> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    let scalar = scalar_of(value, field.data_type())?;
    let comparison = match (&scalar, comparison) {
        (Scalar::Null(_) | Scalar::Binary(_) | Scalar::Boolean(_), _) => return None,
        (Scalar::Float(_) | Scalar::Double(_), _) => {
            // NaN is our highest number and statistics leave it out. Zero has two signs, and the
            // statistics of a column that was widened are those of the narrower type.
            let is_plain = value.to_f64().is_some_and(|it| it.is_finite() && it != 0.0)
                && !field.metadata().contains_key("delta.typeChanges");
            Some(comparison).filter(|it| is_plain && matches!(it, Less | LessOrEqual | Equal))?
        }
        (Scalar::Decimal(it), _) if !fits_a_float(it.bits()) => return None,
        // These statistics may be rounded, so a bound can equal the value when the rows do not.
        (Scalar::Decimal(_) | Scalar::Timestamp(_) | Scalar::TimestampNtz(_), _) => {
            match comparison {
                Less => LessOrEqual,
                Greater => GreaterOrEqual,
                NotEqual => return None,
                other => other,
            }
        }
        _ => comparison,
    };
    let (column, value) = (Expression::column([field.name()]), Expression::literal(scalar));
    Some(match comparison {
        Less => column.lt(value),
        LessOrEqual => column.le(value),
        Greater => column.gt(value),
        GreaterOrEqual => column.ge(value),
        Equal => column.eq(value),
        NotEqual => column.ne(value),
    })
}

fn fits_a_float(mut digits: i128) -> bool {
    while digits != 0 && digits % 10 == 0 {
        digits /= 10;
    }
    digits.unsigned_abs() < 10_u128.pow(FLOAT_DIGITS)
}
