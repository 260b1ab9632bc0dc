//! Nested values as JSON. A map is an array of pairs, since its keys may be of any type.

use std::fmt::Write;

use delta_kernel::arrow::array::{Array, AsArray};
use delta_kernel::arrow::datatypes::DataType as ArrowType;
use serde_json::Value;
use tamarack_base::Result;
use tamarack_table::Datum;

use super::read::primitive;

pub(super) fn push(out: &mut String, array: &dyn Array, row: usize) -> Result<()> {
    match array.data_type() {
        _ if array.is_null(row) => out.push_str("null"),
        ArrowType::Struct(fields) => push_all(out, ['{', '}'], fields.len(), |out, place| {
            _ = write!(out, "{}:", Value::from(fields[place].name().as_str()));
            push(out, array.as_struct().column(place), row)
        })?,
        ArrowType::List(_) => {
            let items = array.as_list::<i32>().value(row);
            push_all(out, ['[', ']'], items.len(), |out, place| push(out, &items, place))?;
        }
        ArrowType::Map(..) => {
            let pairs = array.as_map().value(row);
            push_all(out, ['[', ']'], pairs.len(), |out, place| {
                push_all(out, ['[', ']'], 2, |out, side| push(out, pairs.column(side), place))
            })?;
        }
        data_type => {
            _ = match primitive(array, row)? {
                Datum::Text(text) => write!(out, "{}", Value::from(text)),
                Datum::Float(value) if !value.is_finite() => write!(out, "\"{value:?}\""),
                Datum::Float(value) if *data_type == ArrowType::Float32 => {
                    write!(out, "{:?}", value as f32)
                }
                value @ (Datum::Null
                | Datum::Bool(_)
                | Datum::Int(_)
                | Datum::Float(_)
                | Datum::Decimal(_)) => write!(out, "{value}"),
                value => write!(out, "\"{value}\""),
            }
        }
    }
    Ok(())
}

fn push_all(
    out: &mut String,
    [open, close]: [char; 2],
    count: usize,
    mut push_one: impl FnMut(&mut String, usize) -> Result<()>,
) -> Result<()> {
    out.push(open);
    for place in 0..count {
        out.extend((place > 0).then_some(','));
        push_one(out, place)?;
    }
    out.push(close);
    Ok(())
}
