//! The two faces of a row: a struct that derives [`Row`], and a [`Record`].

mod key;
mod record;

pub use key::KeyOf;
pub use record::Record;
use tamarack_query::Datum;
use tamarack_txn::Result;

use crate::Schema;

/// A row as the engine takes it: a value for each column, or `None` where it is unset.
pub type Cells = Vec<Option<Datum>>;

/// A struct whose fields are the columns of a table. Derive it; it cannot be implemented by hand.
///
/// ```
/// # use tamarack_table::Row;
/// #[derive(Row)]
/// #[row(primary_key = "id", alternate_key = "name", index = "shelf", index = "-price, id, name")]
/// struct Item {
///     #[row(automatic)]
///     id: i64,
///     name: String,
///     shelf: Option<i32>,
///     price: i32,
/// }
/// ```
///
/// A field's type is any [`ColumnValue`](crate::ColumnValue). Keys and indexes are written as for a
/// [`SchemaBuilder`](crate::SchemaBuilder).
///
/// | On the struct | Meaning |
/// |---|---|
/// | `name = "items"` | The table's name, in place of the struct's |
/// | `primary_key = "a, -b"` | Without it, the table has a hidden automatic key |
/// | `alternate_key = "..."`, `index = "..."` | Any number of each |
/// | `dropped = "old"` | A stored column whose values may be lost |
/// | `join` | Each field is another row type, or an `Option` of one; see [`open_join_table`](crate::Tables::open_join_table) |
///
/// | On a field | Meaning |
/// |---|---|
/// | `name = "Unit Price"` | The column's name, in place of the field's |
/// | `automatic`, `automatic = 100..=999` | The table [picks the value](crate::Column::automatic) when it is 0 |
/// | `default = 5` | The value in the rows that are there when the column is added |
/// | `renamed_from = "old"` | The name that the column may still be stored under |
/// | `serde` | Any serde type, stored as [opaque](Datum::serialize) bytes. An `Option` is nullable |
pub trait Row: Sized + 'static {
    /// The primary key: one field's type, a tuple of several, or `i64` for a hidden key.
    type Key;
    /// Some of its columns, for [`update`](crate::Table::update) and [`merge`](crate::Table::merge).
    /// For `Item` it is a struct `ItemPatch`, with a setter for each field outside the primary key.
    type Patch: Default;

    /// Its columns, keys and indexes.
    fn schema() -> Result<Schema>;

    /// A patch that changes nothing yet: `Item::patch().price(7).shelf(None)`.
    fn patch() -> Self::Patch {
        Self::Patch::default()
    }

    /// The key's types as a tuple, even if there is only one.
    #[doc(hidden)]
    type KeyParts;
    #[doc(hidden)]
    const WIDTH: usize;
    #[doc(hidden)]
    fn column(&self, place: usize) -> Result<Datum>;
    #[doc(hidden)]
    fn from_columns(values: &mut impl Iterator<Item = Datum>) -> Result<Self>;
    #[doc(hidden)]
    fn key_from_columns(values: &mut impl Iterator<Item = Datum>) -> Result<Self::Key>;
    #[doc(hidden)]
    fn patch_cells(patch: Self::Patch) -> Result<Cells>;
    /// For a join row, each field's name and table.
    #[doc(hidden)]
    fn joined() -> Result<Vec<(&'static str, Schema)>> {
        Ok(Vec::new())
    }
}

/// What a [`Table`](crate::Table) can hold: any [`Row`], or [`Record`].
pub trait RowType: Sized + 'static + sealed::Face {
    /// What `insert` returns: [`Row::Key`], or the key's values for a record.
    type Key;

    #[doc(hidden)]
    type KeyParts;
    #[doc(hidden)]
    fn key_from(values: impl Iterator<Item = Datum>) -> Result<Self::Key>;
}

/// A row to write: `&row`, or `&mut row` to have it brought up to date. It then has the value that
/// was picked for an automatic column, and a record's columns are all clean.
pub trait RowRef<R: RowType>: sealed::Lent<R> {}

pub(crate) mod sealed {
    use super::{Cells, Datum, Result, Schema};

    pub trait Face: Sized {
        /// `None` for a record, which takes any.
        fn declared() -> Option<Result<Schema>>;
        /// One for each column of `schema`.
        fn cells(&self, schema: &Schema) -> Result<Cells>;
        fn cell(&self, schema: &Schema, place: usize) -> Result<Option<Datum>>;
        /// Those that differ from `served`, or that a record has as dirty.
        fn changed_cells(&self, schema: &Schema, served: &[Datum]) -> Result<Cells>;
        /// Only a record is given any that are unset.
        fn build(schema: &Schema, cells: impl Iterator<Item = Option<Datum>>) -> Result<Self>;

        #[inline]
        fn from_row(schema: &Schema, row: Vec<Datum>) -> Result<Self> {
            Self::build(schema, row.into_iter().map(Some))
        }
    }

    pub trait Lent<R> {
        fn row(&self) -> &R;
        fn row_mut(&mut self) -> Option<&mut R>;
    }
}

impl<R: Row> RowType for R {
    type Key = R::Key;
    type KeyParts = R::KeyParts;

    #[inline]
    fn key_from(mut values: impl Iterator<Item = Datum>) -> Result<R::Key> {
        R::key_from_columns(&mut values)
    }
}

impl<R: Row> sealed::Face for R {
    fn declared() -> Option<Result<Schema>> {
        Some(R::schema())
    }

    #[inline]
    fn cells(&self, schema: &Schema) -> Result<Cells> {
        let mut cells = Vec::with_capacity(schema.columns().len());
        for place in 0..schema.columns().len() {
            cells.push(self.cell(schema, place)?);
        }
        Ok(cells)
    }

    #[inline]
    fn cell(&self, _: &Schema, place: usize) -> Result<Option<Datum>> {
        (place < R::WIDTH).then(|| self.column(place)).transpose()
    }

    fn changed_cells(&self, schema: &Schema, served: &[Datum]) -> Result<Cells> {
        let cells = self.cells(schema)?.into_iter().zip(served);
        Ok(cells.map(|(cell, old)| cell.filter(|new| !is_identical(new, old))).collect())
    }

    #[inline]
    fn build(_: &Schema, cells: impl Iterator<Item = Option<Datum>>) -> Result<Self> {
        R::from_columns(&mut cells.map(Option::unwrap_or_default))
    }
}

/// Equal, and also written the same, as `1.5` and `1.50` are not.
pub(crate) fn is_identical(left: &Datum, right: &Datum) -> bool {
    match (left, right) {
        (Datum::Float(left), Datum::Float(right)) => left.to_bits() == right.to_bits(),
        (Datum::Decimal(left), Datum::Decimal(right)) => {
            left == right && left.scale() == right.scale()
        }
        (Datum::List(left), Datum::List(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|it| is_identical(it.0, it.1))
        }
        _ => left == right,
    }
}

impl<R: RowType> RowRef<R> for &R {}

impl<R> sealed::Lent<R> for &R {
    fn row(&self) -> &R {
        self
    }

    fn row_mut(&mut self) -> Option<&mut R> {
        None
    }
}

impl<R: RowType> RowRef<R> for &mut R {}

impl<R> sealed::Lent<R> for &mut R {
    fn row(&self) -> &R {
        self
    }

    fn row_mut(&mut self) -> Option<&mut R> {
        Some(self)
    }
}
