//! The values of tables as text.

use std::fmt::Write;

use tamarack::{DataType, Datum};

use super::jsonl::push_string;

/// With no quotes or escapes, except that an array is JSON. Bytes are in hexadecimal.
pub(super) fn push_plain(out: &mut String, value: &Datum, data_type: DataType) {
    match (value, data_type) {
        (Datum::List(_), _) => push_json(out, value, data_type),
        (&Datum::Float(value), DataType::F32) => _ = write!(out, "{:?}", value as f32),
        _ => _ = write!(out, "{value}"),
    }
}

/// JSON has no infinities and no NaN, so those are strings.
pub(super) fn push_json(out: &mut String, value: &Datum, data_type: DataType) {
    match (value, data_type) {
        (Datum::Text(text), _) => push_string(out, text),
        (Datum::List(items), DataType::Array(element)) => {
            out.push('[');
            for (place, item) in items.iter().enumerate() {
                out.extend((place > 0).then_some(','));
                push_json(out, item, element.data_type());
            }
            out.push(']');
        }
        (Datum::Float(value), _) if !value.is_finite() => _ = write!(out, "\"{value:?}\""),
        (Datum::Null | Datum::Bool(_), _) => push_plain(out, value, data_type),
        _ if data_type.is_number() => push_plain(out, value, data_type),
        _ => _ = write!(out, "\"{value}\""),
    }
}
