//! Tamarack's values as Delta's. One that would change is refused.

use std::sync::Arc;

use delta_kernel::arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, ListArray, PrimitiveArray, StringArray, new_null_array,
};
use delta_kernel::arrow::buffer::OffsetBuffer;
use delta_kernel::arrow::datatypes::{
    ArrowPrimitiveType, DataType as ArrowType, Date32Type, Decimal128Type, Float32Type,
    Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use delta_kernel::expressions::Scalar;
use delta_kernel::schema::{DataType as DeltaType, PrimitiveType};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{DataType, Datum};

use super::read::EPOCH;
use crate::errors::invalid;

/// The equal value of that type, if there is one.
pub(crate) fn scalar_of(value: &Datum, delta: &DeltaType) -> Option<Scalar> {
    if value.is_null() {
        return Some(Scalar::Null(delta.clone()));
    }
    Some(match (delta.as_primitive_opt()?, value) {
        (PrimitiveType::Boolean, &Datum::Bool(value)) => Scalar::Boolean(value),
        (PrimitiveType::Byte, _) => Scalar::Byte(integer(value)?),
        (PrimitiveType::Short, _) => Scalar::Short(integer(value)?),
        (PrimitiveType::Integer, _) => Scalar::Integer(integer(value)?),
        (PrimitiveType::Long, _) => Scalar::Long(integer(value)?),
        (PrimitiveType::Float, _) => Scalar::Float(single(value)?),
        (PrimitiveType::Double, _) => Scalar::Double(double(value)?),
        (PrimitiveType::Decimal(it), _) => {
            let digits = unscaled(value, it.precision(), it.scale())?;
            Scalar::decimal(digits, it.precision(), it.scale()).ok()?
        }
        (PrimitiveType::String, _) => Scalar::String(text(value)?),
        (PrimitiveType::Binary, Datum::Bytes(bytes)) => Scalar::Binary(bytes.clone()),
        (PrimitiveType::Date, _) => Scalar::Date(days(value)?),
        (PrimitiveType::Timestamp, Datum::Timestamp(_)) => Scalar::Timestamp(micros(value)?),
        (PrimitiveType::TimestampNtz, Datum::DateTime(_)) => Scalar::TimestampNtz(micros(value)?),
        _ => return None,
    })
}

/// A column of `values`, in the Arrow type that stands for a Delta type.
pub(crate) fn array_of(values: &[&Datum], to: &ArrowType) -> Result<ArrayRef> {
    Ok(match to {
        _ if values.iter().all(|value| value.is_null()) => new_null_array(to, values.len()),
        ArrowType::Boolean => {
            let boolean =
                |value: &Datum| if let &Datum::Bool(it) = value { Some(it) } else { None };
            Arc::new(each::<_, BooleanArray>(values, to, boolean)?)
        }
        ArrowType::Int8 => primitives::<Int8Type>(values, to, integer)?,
        ArrowType::Int16 => primitives::<Int16Type>(values, to, integer)?,
        ArrowType::Int32 => primitives::<Int32Type>(values, to, integer)?,
        ArrowType::Int64 => primitives::<Int64Type>(values, to, integer)?,
        ArrowType::Float32 => primitives::<Float32Type>(values, to, single)?,
        ArrowType::Float64 => primitives::<Float64Type>(values, to, double)?,
        &ArrowType::Decimal128(precision, scale) => {
            primitives::<Decimal128Type>(values, to, |it| unscaled(it, precision, scale as u8))?
        }
        ArrowType::Date32 => primitives::<Date32Type>(values, to, days)?,
        ArrowType::Timestamp(..) => primitives::<TimestampMicrosecondType>(values, to, micros)?,
        ArrowType::Utf8 => Arc::new(each::<_, StringArray>(values, to, text)?),
        ArrowType::Binary => Arc::new(each::<_, BinaryArray>(values, to, |value| match value {
            Datum::Bytes(bytes) => Some(&bytes[..]),
            _ => None,
        })?),
        ArrowType::List(field) => {
            let lists: Vec<Option<&[Datum]>> = each(values, to, |value| match value {
                Datum::List(items) => Some(&items[..]),
                _ => None,
            })?;
            let items: Vec<&Datum> = lists.iter().copied().flatten().flatten().collect();
            let lists = ListArray::try_new(
                Arc::clone(field),
                OffsetBuffer::from_lengths(lists.iter().map(|it| it.map_or(0, <[_]>::len))),
                array_of(&items, field.data_type())?,
                Some(lists.iter().map(Option::is_some).collect()),
            );
            Arc::new(lists.map_err(invalid)?)
        }
        _ => return Err(Error::new(ErrorKind::Unsupported, format!("{to} cannot be written"))),
    })
}

fn primitives<T: ArrowPrimitiveType>(
    values: &[&Datum],
    to: &ArrowType,
    convert: impl Fn(&Datum) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let array: PrimitiveArray<T> = each::<_, Vec<_>>(values, to, convert)?.iter().collect();
    Ok(Arc::new(array.with_data_type(to.clone())))
}

fn each<'a, T, C: FromIterator<Option<T>>>(
    values: &[&'a Datum],
    to: &ArrowType,
    convert: impl Fn(&'a Datum) -> Option<T>,
) -> Result<C> {
    let one = |&value: &&'a Datum| match value {
        Datum::Null => Ok(None),
        _ => convert(value).map(Some).ok_or_else(|| misfit(value, to)),
    };
    values.iter().map(one).collect::<Result<Vec<_>>>().map(C::from_iter)
}

fn misfit(value: &Datum, to: &ArrowType) -> Error {
    let room = match to {
        ArrowType::Decimal128(precision, scale) => format!("decimal({precision},{scale})"),
        ArrowType::Timestamp(..) => "timestamps, which count whole microseconds".into(),
        ArrowType::Int8 => "byte".into(),
        ArrowType::Int16 => "short".into(),
        ArrowType::Int32 => "integer".into(),
        ArrowType::Int64 => "long".into(),
        ArrowType::Float32 => "float".into(),
        ArrowType::Float64 => "double".into(),
        other => other.to_string(),
    };
    Error::new(ErrorKind::Conversion, format!("{} does not fit Delta's {room}", value.abridged()))
}

/// Only a number is equal to a number, so text is never parsed.
fn number(value: &Datum, to: DataType) -> Option<Datum> {
    value.clone().convert(to).ok().filter(|converted| converted == value)
}

fn integer<T: TryFrom<i64>>(value: &Datum) -> Option<T> {
    let Datum::Int(value) = number(value, DataType::I64)? else { return None };
    value.try_into().ok()
}

fn single(value: &Datum) -> Option<f32> {
    number(value, DataType::F32)?.to_f64().map(|it| it as f32)
}

fn double(value: &Datum) -> Option<f64> {
    number(value, DataType::F64)?.to_f64()
}

fn unscaled(value: &Datum, precision: u8, scale: u8) -> Option<i128> {
    let exact = value.to_decimal()?;
    let short =
        if exact.scale() > scale.into() { exact.round(scale.into()) } else { exact.clone() };
    let factor = 10_i128.checked_pow(u32::from(scale).checked_sub(short.scale())?)?;
    let digits = short.unscaled().to_i128()?.checked_mul(factor)?;
    (short == exact && digits.unsigned_abs() < 10_u128.pow(precision.into())).then_some(digits)
}

fn text(value: &Datum) -> Option<String> {
    matches!(value, Datum::Text(_) | Datum::Uuid(_)).then(|| value.to_string())
}

fn days(value: &Datum) -> Option<i32> {
    let Datum::Date(date) = value else { return None };
    (date.duration_since(EPOCH.date()).as_hours() / 24).try_into().ok()
}

fn micros(value: &Datum) -> Option<i64> {
    let nanos = match value {
        Datum::Timestamp(instant) => instant.as_nanosecond(),
        Datum::DateTime(time) => time.duration_since(EPOCH).as_nanos(),
        _ => return None,
    };
    (nanos % 1000 == 0).then(|| (nanos / 1000).try_into().ok())?
}
