//! Encoding a value for comparison with those of another type.

use std::borrow::Cow;
use std::cmp::Ordering;

use tamarack_blockfile::codec::raw::{put_ordered_int, put_prefixed, put_varint};
use tamarack_query::{DataType, Datum};

use super::{number, time};

/// What to compare a column of that type with in place of `value`, and how `value` compares to
/// that. No value of the column lies between the two. `value` must be comparable and not null.
#[inline]
pub(crate) fn nearest(value: &Datum, data_type: DataType) -> (Cow<'_, Datum>, Ordering) {
    let near = match (data_type, value) {
        _ if value.is_of(data_type) => return (Cow::Borrowed(value), Ordering::Equal),
        (DataType::F32 | DataType::F64, _) => value.clone().convert_lossy(DataType::F64, false),
        _ if data_type.integer_range().is_none() || data_type == DataType::U128 => {
            return (Cow::Borrowed(value), Ordering::Equal);
        }
        (_, Datum::Float(nan)) if nan.is_nan() => {
            Datum::Float(f64::INFINITY).convert_lossy(data_type, false)
        }
        _ => value.clone().convert_lossy(data_type, false),
    };
    let order = value.cmp(&near);
    (Cow::Owned(near), order)
}

/// Appends bytes that are equal just if the values are, for any two that can be compared.
#[inline]
pub(crate) fn put_any(out: &mut Vec<u8>, value: &Datum) {
    match value {
        Datum::Null => out.push(0),
        &Datum::Int(value) => put_ordered_int(out, value.into(), false),
        Datum::Text(text) => put_prefixed(out, text.as_bytes()),
        Datum::Bytes(bytes) => put_prefixed(out, bytes),
        Datum::Uuid(value) => out.extend(value.as_bytes()),
        Datum::List(items) => {
            put_varint(out, items.len() as u64);
            items.iter().for_each(|item| put_any(out, item));
        }
        Datum::BigInt(_) | Datum::Float(_) | Datum::Decimal(_) => {
            match nearest(value, DataType::I64) {
                (whole, Ordering::Equal) => put_any(out, &whole),
                _ => {
                    let mut body = Vec::new();
                    number::put_key(&mut body, value);
                    out.push(0xFF);
                    put_prefixed(out, &body);
                }
            }
        }
        _ => put_ordered_int(out, time::ordinal(value), false),
    }
}
