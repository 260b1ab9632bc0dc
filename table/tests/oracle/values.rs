//! Values that both databases hold exactly, and one way to show them.

use fastrand::Rng;
use rusqlite::types::ValueRef;
use tamarack_table::{Date, Datum, Decimal};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Int,
    /// A float or a decimal, in quarters, so that sums are exact in any order.
    Real,
    Text,
    Bool,
    Date,
    /// An average: it is shown, but nothing is computed from it.
    Rounded,
}

const TEXTS: [&str; 12] = ["", "a", "ab", "abc", "Ab", "b", "b c", "ba", "B", "z", "日", "日本"];

pub(crate) fn pick<T: Clone>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())].clone()
}

pub(crate) fn value(rng: &mut Rng, kind: Kind) -> Datum {
    match kind {
        Kind::Int => Datum::Int(rng.i64(-3..9)),
        Kind::Real | Kind::Rounded => {
            let quarters = if rng.bool() { rng.i64(-2..6) * 4 } else { rng.i64(-6..12) };
            match rng.u8(..3) {
                0 => Datum::Decimal(Decimal::new(quarters * 25, 2)),
                1 => Datum::Decimal(Decimal::new(quarters * 250, 3)),
                _ if quarters == 0 && rng.bool() => Datum::Float(-0.0),
                _ => Datum::Float(quarters as f64 / 4.0),
            }
        }
        Kind::Text => Datum::Text(pick(rng, &TEXTS).into()),
        Kind::Bool => Datum::Bool(rng.bool()),
        Kind::Date => {
            let (year, month) = (pick(rng, &[1969, 2024]), pick(rng, &[1, 2, 12]));
            Datum::Date(Date::constant(year, month, pick(rng, &[1, 28])))
        }
    }
}

/// At or next to the end of a type's range, or of the integers that a float can hold.
pub(crate) fn edge(rng: &mut Rng) -> i64 {
    let edge = (1i128 << pick(rng, &[0, 7, 8, 31, 32, 53, 53, 63])) + rng.i128(-1..=1);
    (if rng.u8(..3) == 0 { -edge } else { edge }).clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// Something to compare with: for a number, one of any type, at times outside a column's range.
pub(crate) fn comparand(rng: &mut Rng, kind: Kind) -> Datum {
    match (kind, rng.u8(..16)) {
        (Kind::Int | Kind::Real, 0) => Datum::Int(edge(rng)),
        (Kind::Int, 15) => Datum::Float(edge(rng) as f64),
        (Kind::Int, 1..4) => value(rng, Kind::Real),
        (Kind::Real, 1..6) => value(rng, Kind::Int),
        _ => value(rng, kind),
    }
}

pub(crate) fn literal(value: &Datum) -> String {
    match value {
        Datum::Decimal(number) => format!("{number}g"),
        Datum::List(items) => format!("[{}]", list(items.iter().map(literal))),
        _ => sql_literal(value),
    }
}

pub(crate) fn sql_literal(value: &Datum) -> String {
    match value {
        Datum::Null => "null".into(),
        Datum::Float(number) => format!("{number:?}"),
        Datum::Text(_) | Datum::Date(_) => format!("'{value}'"),
        Datum::List(items) => list(items.iter().map(sql_literal)),
        _ => value.to_string(),
    }
}

pub(crate) fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

fn show_number(number: f64) -> String {
    // Adding zero takes the sign off -0.
    ((number * 1e6).round() / 1e6 + 0.0).to_string()
}

pub(crate) fn show(value: &Datum) -> String {
    match value {
        Datum::Null => "null".into(),
        Datum::Bool(value) => u8::from(*value).to_string(),
        Datum::Float(number) => show_number(*number),
        Datum::Decimal(number) => show_number(number.to_f64()),
        Datum::Text(_) | Datum::Date(_) => format!("'{value}'"),
        Datum::DateTime(time) => format!("'{} {}'", time.date(), time.time()),
        _ => value.to_string(),
    }
}

pub(crate) fn show_sql(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => "null".into(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => show_number(number),
        ValueRef::Text(text) | ValueRef::Blob(text) => {
            format!("'{}'", String::from_utf8_lossy(text))
        }
    }
}
