//! Arrow's values as Tamarack's.

use delta_kernel::arrow::array::{Array, AsArray};
use delta_kernel::arrow::datatypes::{
    DataType as ArrowType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type,
    Int16Type, Int32Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use jiff::SignedDuration;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{Column, DataType, Date, DateTime, Datum, Decimal, Timestamp};

use super::json;

pub(super) const EPOCH: DateTime = Date::constant(1970, 1, 1).at(0, 0, 0, 0);

pub(crate) fn value_at(array: &dyn Array, row: usize, column: &Column) -> Result<Datum> {
    let value = match (column.data_type(), array.as_list_opt::<i32>()) {
        _ if array.is_null(row) => Ok(Datum::Null),
        (DataType::Array(_), Some(lists)) => {
            let items = lists.value(row);
            let values = (0..items.len()).map(|place| primitive(&items, place));
            values.collect::<Result<_>>().map(Datum::List)
        }
        _ if array.data_type().is_nested() => {
            let mut text = String::new();
            json::push(&mut text, array, row).map(|()| Datum::Text(text))
        }
        _ => primitive(array, row),
    };
    value.map_err(|it| it.context(format_args!("in column {:?}", column.name())))
}

pub(super) fn primitive(array: &dyn Array, row: usize) -> Result<Datum> {
    let beyond = |count: i64, unit: &str| {
        let message = format!("{count} {unit} from 1970 is beyond Tamarack's dates and times");
        Error::new(ErrorKind::Conversion, message)
    };
    Ok(match array.data_type() {
        ArrowType::Null => Datum::Null,
        _ if array.is_null(row) => Datum::Null,
        ArrowType::Boolean => Datum::Bool(array.as_boolean().value(row)),
        ArrowType::Int8 => Datum::Int(array.as_primitive::<Int8Type>().value(row).into()),
        ArrowType::Int16 => Datum::Int(array.as_primitive::<Int16Type>().value(row).into()),
        ArrowType::Int32 => Datum::Int(array.as_primitive::<Int32Type>().value(row).into()),
        ArrowType::Int64 => Datum::Int(array.as_primitive::<Int64Type>().value(row)),
        ArrowType::Float32 => Datum::Float(array.as_primitive::<Float32Type>().value(row).into()),
        ArrowType::Float64 => Datum::Float(array.as_primitive::<Float64Type>().value(row)),
        &ArrowType::Decimal128(_, scale @ 0..) => {
            let (digits, scale) = (array.as_primitive::<Decimal128Type>().value(row), scale as u32);
            Datum::Decimal(match i64::try_from(digits) {
                Ok(small) => Decimal::new(small, scale),
                Err(_) => Decimal::from_unscaled(digits.into(), scale),
            })
        }
        ArrowType::Utf8 => Datum::Text(array.as_string::<i32>().value(row).into()),
        ArrowType::LargeUtf8 => Datum::Text(array.as_string::<i64>().value(row).into()),
        ArrowType::Utf8View => Datum::Text(array.as_string_view().value(row).into()),
        ArrowType::Binary => Datum::Bytes(array.as_binary::<i32>().value(row).into()),
        ArrowType::LargeBinary => Datum::Bytes(array.as_binary::<i64>().value(row).into()),
        ArrowType::BinaryView => Datum::Bytes(array.as_binary_view().value(row).into()),
        ArrowType::Date32 => {
            let days = i64::from(array.as_primitive::<Date32Type>().value(row));
            let time = EPOCH.checked_add(SignedDuration::from_hours(24 * days));
            Datum::Date(time.map_err(|_| beyond(days, "days"))?.date())
        }
        ArrowType::Timestamp(TimeUnit::Microsecond, zone) => {
            let micros = array.as_primitive::<TimestampMicrosecondType>().value(row);
            let value = match zone {
                Some(_) => Timestamp::from_microsecond(micros).map(Datum::Timestamp),
                None => EPOCH.checked_add(SignedDuration::from_micros(micros)).map(Datum::DateTime),
            };
            value.map_err(|_| beyond(micros, "microseconds"))?
        }
        other => {
            let message = format!("values of Arrow's type {other} are not supported");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
    })
}
