//! Rows whose columns are known only at run time.

use std::fmt;

use smallvec::{SmallVec, smallvec};
use tamarack_query::{ColumnValue, Datum, ToDatum};
use tamarack_txn::{Error, ErrorKind, Result};

use super::{Cells, Row, RowType, sealed};
use crate::{Column, Schema};

/// A row of any schema, with its columns by name.
///
/// Each column is *unset*, *clean* or *dirty*. Setting one makes it dirty, and loading makes it
/// clean. [`update`](crate::Table::<Record>::update) writes only the dirty ones. `Debug` leaves out
/// the unset ones and puts a `*` before the dirty ones.
///
/// Two records are equal if they have the same columns set, by name and in order, to equal values.
#[derive(Clone)]
#[doc(alias = "cloneRow", alias = "copyRow")]
pub struct Record {
    schema: Schema,
    cells: Cells,
    is_dirty: SmallVec<[bool; 16]>,
}

impl Record {
    /// One with every column unset.
    pub fn new(schema: &Schema) -> Self {
        Self::of(schema, vec![None; schema.columns().len()])
    }

    fn of(schema: &Schema, cells: Cells) -> Self {
        Self { schema: schema.clone(), is_dirty: smallvec![false; cells.len()], cells }
    }

    /// A copy of a typed row, with every column dirty.
    pub fn from_row<R: Row>(row: &R) -> Result<Self> {
        let schema = R::schema()?;
        let cells = sealed::Face::cells(row, &schema)?;
        Ok(Self { is_dirty: smallvec![true; cells.len()], schema, cells })
    }

    /// A typed row from the columns that have its fields' names.
    pub fn to_row<R: Row>(&self) -> Result<R> {
        let schema = R::schema()?;
        let values = schema.columns().iter().map(|column| self.value(&column.name).cloned());
        R::from_columns(&mut values.collect::<Result<Vec<Datum>>>()?.into_iter())
    }

    /// What its columns are.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// A column's value as a Rust type, to which it must [convert](Datum::convert) exactly.
    pub fn get<T: ColumnValue>(&self, name: &str) -> Result<T> {
        T::from_datum(self.value(name)?.clone())
            .map_err(|it| it.context(format_args!("in column {name:?}")))
    }

    /// A column's value. It fails with [`Conversion`](ErrorKind::Conversion) if the column is unset.
    pub fn value(&self, name: &str) -> Result<&Datum> {
        let place = self.schema.place(name)?;
        self.cells[place].as_ref().ok_or_else(|| self.schema.columns()[place].refusal("is unset"))
    }

    /// Sets a column and makes it dirty. The value must [convert](Datum::convert) exactly.
    pub fn set(&mut self, name: &str, value: impl ToDatum) -> Result<&mut Self> {
        self.set_at(self.schema.place(name)?, value.to_datum())
    }

    /// The same, by the column's place in the schema and with no copy.
    pub fn set_at(&mut self, place: usize, value: Datum) -> Result<&mut Self> {
        let Some(column) = self.schema.columns().get(place) else {
            let message =
                format!("a record of {} columns has none at place {place}", self.cells.len());
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        };
        (self.cells[place], self.is_dirty[place]) = (Some(column.admit(value)?), true);
        Ok(self)
    }

    /// As [`set`](Record::set), for building one in a chain.
    pub fn with(mut self, name: &str, value: impl ToDatum) -> Result<Self> {
        self.set(name, value)?;
        Ok(self)
    }

    /// Whether a column has a value, which may be null. It fails if there is no such column.
    pub fn is_set(&self, name: &str) -> Result<bool> {
        Ok(self.cells[self.schema.place(name)?].is_some())
    }

    /// Whether a column has been set since the record was last loaded or written.
    pub fn is_dirty(&self, name: &str) -> Result<bool> {
        Ok(self.is_dirty[self.schema.place(name)?])
    }

    /// Makes a column unset.
    pub fn unset(&mut self, name: &str) -> Result<()> {
        let place = self.schema.place(name)?;
        (self.cells[place], self.is_dirty[place]) = (None, false);
        Ok(())
    }

    /// Makes every column unset.
    #[doc(alias = "unsetRow")]
    pub fn unset_all(&mut self) {
        self.cells.fill(None);
        self.clean();
    }

    /// Makes the dirty columns clean.
    #[doc(alias = "cleanRow")]
    pub fn clean(&mut self) {
        self.is_dirty.fill(false);
    }

    /// The columns that are set and not [hidden](Column::is_hidden), in order, with their values.
    #[doc(alias = "forEach")]
    pub fn iter(&self) -> impl Iterator<Item = (&Column, &Datum)> {
        let columns = self.schema.columns().iter().zip(&self.cells).filter(|it| !it.0.is_hidden);
        columns.filter_map(|(column, cell)| Some((column, cell.as_ref()?)))
    }

    /// Its cells that `is_wanted`, in the places of `schema`.
    fn placed(&self, schema: &Schema, is_wanted: impl Fn(usize) -> bool) -> Result<Cells> {
        let (mut cells, is_same) = (vec![None; schema.columns().len()], self.schema == *schema);
        for (place, (cell, column)) in self.cells.iter().zip(self.schema.columns()).enumerate() {
            if cell.is_none() || !is_wanted(place) {
                continue;
            }
            // Another table's hidden key means nothing here.
            match is_same {
                true => cells[place] = cell.clone(),
                false if column.is_hidden && self.schema.name() != schema.name() => {}
                false => cells[schema.place(&column.name)?] = cell.clone(),
            }
        }
        Ok(cells)
    }
}

impl RowType for Record {
    type Key = Vec<Datum>;
    type KeyParts = Self;

    fn key_from(values: impl Iterator<Item = Datum>) -> Result<Vec<Datum>> {
        Ok(values.collect())
    }
}

impl sealed::Face for Record {
    fn declared() -> Option<Result<Schema>> {
        None
    }

    fn cells(&self, schema: &Schema) -> Result<Cells> {
        self.placed(schema, |_| true)
    }

    fn cell(&self, schema: &Schema, place: usize) -> Result<Option<Datum>> {
        Ok(self
            .schema
            .find(&schema.columns()[place].name)
            .and_then(|place| self.cells[place].clone()))
    }

    fn changed_cells(&self, schema: &Schema, _: &[Datum]) -> Result<Cells> {
        self.placed(schema, |place| self.is_dirty[place])
    }

    #[inline]
    fn build(schema: &Schema, cells: impl Iterator<Item = Option<Datum>>) -> Result<Self> {
        Ok(Self::of(schema, cells.collect()))
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|record| record.iter().map(|it| (it.0.name(), it.1)));
        ours.eq(theirs)
    }
}

impl Eq for Record {}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (column, value) in self.iter() {
            let star = if self.is_dirty(&column.name).is_ok_and(|it| it) { "*" } else { "" };
            map.entry(&format_args!("{star}{}", column.name.escape_debug()), value);
        }
        map.finish()
    }
}
