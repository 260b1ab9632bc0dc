//! The columns of a new Delta table, and how rows fit those of any.

use delta_kernel::schema::{DataType as DeltaType, PrimitiveType, StructField, StructType};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{Column, DataType, Datum, Schema, Table, quote_name};
use tamarack_txn::ReadAccess;

use crate::errors::invalid;
use crate::values::{MAX_PRECISION, delta_type, tamarack_type};

/// For a column of decimals with no value to go by.
const DEFAULT_SCALE: u8 = 18;

pub(super) fn new_schema<'t>(txn: impl ReadAccess<'t>, table: &Table) -> Result<StructType> {
    let columns = || table.schema().columns().iter().filter(|column| !column.is_hidden());
    let decimals: Vec<&Column> =
        columns().filter(|it| it.data_type() == DataType::Decimal).collect();
    let mut scales = scales(txn, table, &decimals)?.into_iter();
    let mut fields = Vec::new();
    for column in columns() {
        let scale = decimals.contains(&column).then(|| scales.next()).flatten();
        let data_type = delta_type(column.data_type(), scale.unwrap_or(0))?;
        fields.push(StructField::new(column.name(), data_type, column.is_nullable()));
    }
    if fields.is_empty() {
        return Err(Error::new(ErrorKind::InvalidArgument, "the rows have no columns"));
    }
    StructType::try_new(fields).map_err(invalid)
}

/// Each of our decimals has its own scale, and a Delta column has one for all.
fn scales<'t>(txn: impl ReadAccess<'t>, table: &Table, columns: &[&Column]) -> Result<Vec<u8>> {
    if columns.is_empty() {
        return Ok(Vec::new());
    }
    let names: Vec<_> = columns.iter().map(|column| quote_name(column.name())).collect();
    let mut highest = vec![None; columns.len()];
    for record in table.project(txn, &format!("{{{}}}", names.join(", ")), &[])? {
        for (highest, (_, value)) in highest.iter_mut().zip(record?.iter()) {
            if let Datum::Decimal(value) = value {
                *highest = (*highest).max(Some(value.scale().min(MAX_PRECISION.into()) as u8));
            }
        }
    }
    Ok(highest.into_iter().map(|scale| scale.unwrap_or(DEFAULT_SCALE)).collect())
}

/// Parquet's names cannot have these, so Delta then maps its columns to others.
pub(super) fn needs_column_mapping(schema: &StructType) -> bool {
    schema
        .field_names()
        .any(|name| name.contains([' ', ',', ';', '{', '}', '(', ')', '\n', '\t', '=']))
}

/// For each column of `target`, which of `source` fills it, if any does.
pub(super) fn match_columns(source: &Schema, target: &StructType) -> Result<Vec<Option<usize>>> {
    let refuse = |message| Err(Error::new(ErrorKind::Schema, message));
    if let Some(extra) = source.columns().iter().find(|it| !target.contains(it.name())) {
        let known: Vec<&String> = target.field_names().collect();
        return refuse(format!("it has no column {:?}, only {known:?}", extra.name()));
    }
    let place_of = |field: &StructField| {
        let (name, theirs) = (field.name(), field.data_type());
        let found = source.columns().iter().enumerate().find(|it| it.1.name() == name);
        match found {
            None if field.is_nullable() => Ok(None),
            None => Err(format!("its column {name:?} cannot be null, and the rows lack it")),
            Some((place, ours)) if fits(ours.data_type(), theirs) => Ok(Some(place)),
            Some((_, ours)) => Err(format!(
                "its column {name:?} is {theirs}, which cannot take {}",
                ours.data_type()
            )),
        }
    };
    target.fields().map(place_of).collect::<Result<_, String>>().or_else(refuse)
}

/// Whether values of one type may be values of the other. Each is checked when it is written.
fn fits(ours: DataType, theirs: &DeltaType) -> bool {
    match (ours, theirs) {
        (DataType::Array(element), DeltaType::Array(array)) => {
            fits(element.data_type(), array.element_type())
        }
        (_, DeltaType::Primitive(PrimitiveType::Void)) => true,
        _ if ours.is_number() => tamarack_type(theirs).is_ok_and(DataType::is_number),
        _ => delta_type(ours, 0).is_ok_and(|it| it == *theirs),
    }
}
