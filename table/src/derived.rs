//! What the code from `#[derive(Row)]` calls. None of this is stable.

use std::sync::OnceLock;

pub use tamarack_txn::Result;

pub use crate::row::Cells;
use crate::schema::Parts;
use crate::{Column, ColumnValue, Datum, Row, Schema};

/// Holds a row type's schema once it is built.
pub type SchemaCell = OnceLock<Result<Schema>>;

/// All that is asked of a field's type, in one trait so that an unfit type is reported only once.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the type of a column",
    label = "not a column type",
    note = "mark the field `#[row(serde)]` to store any serde type, or implement `ColumnValue`"
)]
pub trait Field: Sized {
    /// Its column.
    fn column(name: &str) -> Column;
    /// Its value.
    fn put(&self) -> Result<Datum>;
    /// The next column.
    fn take(values: &mut impl Iterator<Item = Datum>, name: &str) -> Result<Self>;
}

#[diagnostic::do_not_recommend]
impl<T: ColumnValue> Field for T {
    fn column(name: &str) -> Column {
        Column::of::<T>(name)
    }

    #[inline]
    fn put(&self) -> Result<Datum> {
        Ok(self.to_datum())
    }

    #[inline(always)]
    fn take(values: &mut impl Iterator<Item = Datum>, name: &str) -> Result<Self> {
        take(values, name)
    }
}

/// The next column.
#[inline(always)]
pub fn take<T: ColumnValue>(values: &mut impl Iterator<Item = Datum>, name: &str) -> Result<T> {
    T::from_datum(values.next().unwrap_or_default()).map_err(|error| blame(&error, name))
}

/// Names the column in an error.
#[cold]
pub fn blame(error: &tamarack_txn::Error, name: &str) -> tamarack_txn::Error {
    error.context(format_args!("in column {name:?}"))
}

/// A field of a join row: a row type, or an `Option` of one. Its first column says if it is there.
#[diagnostic::on_unimplemented(
    message = "a field of a join row must be a row type or an `Option` of one, not `{Self}`"
)]
pub trait Joined: Sized {
    /// The row type.
    type Row: Row;
    /// Whether it may be missing.
    const IS_OPTIONAL: bool;

    /// The row, if it is there.
    fn present(&self) -> Option<&Self::Row>;
    /// `None` if it needs a row and is given none.
    fn of(row: Option<Self::Row>) -> Option<Self>;

    /// The column at `place`.
    fn joined_column(&self, place: usize) -> Result<Datum> {
        match (self.present(), place) {
            (None, _) => Ok(Datum::Null),
            (Some(_), 0) => Ok(Datum::Bool(true)),
            (Some(row), _) => row.column(place - 1),
        }
    }

    /// Takes all its columns.
    fn take_joined(values: &mut impl Iterator<Item = Datum>, name: &str) -> Result<Self> {
        let row = match take::<Option<bool>>(values, name)? {
            Some(_) => Some(Self::Row::from_columns(values)?),
            None => {
                values.take(Self::Row::WIDTH).for_each(drop);
                None
            }
        };
        Self::of(row).ok_or_else(|| {
            Column::of::<bool>(name).refusal("has no row, so its field must be an Option")
        })
    }
}

impl<R: Row> Joined for R {
    type Row = R;
    const IS_OPTIONAL: bool = false;

    fn present(&self) -> Option<&R> {
        Some(self)
    }

    fn of(row: Option<R>) -> Option<R> {
        row
    }
}

impl<R: Row> Joined for Option<R> {
    type Row = R;
    const IS_OPTIONAL: bool = true;

    fn present(&self) -> Option<&R> {
        self.as_ref()
    }

    fn of(row: Option<R>) -> Option<Self> {
        Some(row)
    }
}

/// The schema of a join of these: each an alias, a schema, and whether its row may be missing.
pub fn join_schema(name: &str, sources: &[(&str, Schema, bool)]) -> Schema {
    let mut columns = Vec::new();
    for (alias, schema, is_optional) in sources {
        columns
            .push(Column { is_hidden: true, ..Column::of::<bool>(*alias).nullable(*is_optional) });
        columns.extend(schema.columns().iter().map(|it| {
            Column {
                is_hidden: it.is_hidden,
                ..Column::new(format!("{alias}.{}", it.name), it.data_type)
                    .nullable(it.is_nullable || *is_optional)
            }
        }));
    }
    Parts { name: name.into(), columns, ..Parts::default() }.into()
}
