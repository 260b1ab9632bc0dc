//! What Delta's types and values are in Tamarack, and the other way round.

mod json;
mod read;
mod write;

use delta_kernel::schema::{ArrayType, DataType as DeltaType, PrimitiveType, StructField};
pub(crate) use read::value_at;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{Column, DataType, Element, Schema};
pub(crate) use write::{array_of, scalar_of};

/// The most digits of a Delta decimal.
pub(crate) const MAX_PRECISION: u8 = 38;

pub(crate) fn schema_of<'a>(
    name: &str,
    fields: impl Iterator<Item = &'a StructField>,
) -> Result<Schema> {
    let mut builder = Schema::builder(name);
    for field in fields {
        let data_type = tamarack_type(field.data_type())
            .map_err(|it| it.context(format_args!("column {:?}", field.name())))?;
        builder =
            builder.column(Column::new(field.name(), data_type).nullable(field.is_nullable()));
    }
    builder.build()
}

pub(crate) fn tamarack_type(delta: &DeltaType) -> Result<DataType> {
    let refused = || {
        let name =
            if let DeltaType::Variant(_) = delta { "variant".into() } else { delta.to_string() };
        Err(Error::new(ErrorKind::Unsupported, format!("the type {name} is not supported")))
    };
    let as_json = |parts: Vec<&DeltaType>| {
        parts.into_iter().try_for_each(|it| tamarack_type(it).map(drop)).map(|()| DataType::Text)
    };
    Ok(match delta {
        DeltaType::Primitive(primitive) => match primitive {
            PrimitiveType::Boolean => DataType::Bool,
            PrimitiveType::Byte => DataType::I8,
            PrimitiveType::Short => DataType::I16,
            PrimitiveType::Integer => DataType::I32,
            PrimitiveType::Long => DataType::I64,
            PrimitiveType::Float => DataType::F32,
            PrimitiveType::Double => DataType::F64,
            PrimitiveType::Decimal(_) => DataType::Decimal,
            PrimitiveType::String | PrimitiveType::Void => DataType::Text,
            PrimitiveType::Binary => DataType::Bytes,
            PrimitiveType::Date => DataType::Date,
            PrimitiveType::Timestamp => DataType::Timestamp,
            PrimitiveType::TimestampNtz => DataType::DateTime,
            _ => return refused(),
        },
        DeltaType::Array(array) => match element_of(array) {
            Some(element) => DataType::Array(element),
            None => as_json(vec![array.element_type()])?,
        },
        DeltaType::Struct(fields) => {
            as_json(fields.fields().map(StructField::data_type).collect())?
        }
        DeltaType::Map(map) => as_json(vec![map.key_type(), map.value_type()])?,
        _ => return refused(),
    })
}

/// Tamarack's arrays hold only numbers and booleans, and no nulls.
fn element_of(array: &ArrayType) -> Option<Element> {
    Some(match array.element_type().as_primitive_opt().filter(|_| !array.contains_null())? {
        PrimitiveType::Boolean => Element::Bool,
        PrimitiveType::Byte => Element::I8,
        PrimitiveType::Short => Element::I16,
        PrimitiveType::Integer => Element::I32,
        PrimitiveType::Long => Element::I64,
        PrimitiveType::Float => Element::F32,
        PrimitiveType::Double => Element::F64,
        _ => return None,
    })
}

pub(crate) fn is_json(delta: &DeltaType) -> bool {
    match delta {
        DeltaType::Primitive(_) => false,
        DeltaType::Array(array) => element_of(array).is_none(),
        _ => true,
    }
}

/// The type that a column gets in a new Delta table. `scale` is for a decimal.
pub(crate) fn delta_type(data_type: DataType, scale: u8) -> Result<DeltaType> {
    let decimal = |digits, scale| DeltaType::decimal(digits, scale).map_err(crate::errors::invalid);
    Ok(match data_type {
        DataType::Bool => DeltaType::BOOLEAN,
        DataType::I8 => DeltaType::BYTE,
        DataType::I16 | DataType::U8 => DeltaType::SHORT,
        DataType::I32 | DataType::U16 => DeltaType::INTEGER,
        DataType::I64 | DataType::U32 => DeltaType::LONG,
        DataType::U64 => decimal(20, 0)?,
        DataType::I128 | DataType::U128 | DataType::BigInt => decimal(MAX_PRECISION, 0)?,
        DataType::Decimal => decimal(MAX_PRECISION, scale)?,
        DataType::F32 => DeltaType::FLOAT,
        DataType::F64 => DeltaType::DOUBLE,
        DataType::Char | DataType::Text | DataType::Uuid => DeltaType::STRING,
        DataType::Bytes | DataType::Opaque => DeltaType::BINARY,
        DataType::Date => DeltaType::DATE,
        DataType::DateTime => DeltaType::TIMESTAMP_NTZ,
        DataType::Timestamp => DeltaType::TIMESTAMP,
        DataType::Array(element) => {
            ArrayType::new(delta_type(element.data_type(), 0)?, false).into()
        }
        other => {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("Delta has no type for {other}"),
            ));
        }
    })
}
