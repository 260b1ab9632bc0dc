//! Loading and writing through a view that has one row for each of some rows of its source.
//!
//! A write goes back through the columns that have an inverse. Then the source's new row is read
//! through the view, and unless that gives what was written, the write is undone and refused.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::Opaque;
use tamarack_txn::{Error, ErrorKind, Result, Transaction};

use super::{Change, Keyed, Put, Read, Source, Written};
use crate::row::Cells;
use crate::{Column, Schema};

/// From a row of the source to the view's, if it has one.
pub(super) type Forward = Arc<dyn Fn(Vec<Datum>) -> Result<Option<Vec<Datum>>> + Send + Sync>;

/// From a column of the view to one of the source.
#[derive(Clone)]
pub(super) struct Inverse {
    pub(super) column: usize,
    /// `None` if the value stays the same. It gives null for a value that has no source.
    pub(super) function: Option<Opaque>,
}

impl Inverse {
    pub(super) fn same(column: usize) -> Self {
        Self { column, function: None }
    }
}

pub(super) struct Lens {
    source: Arc<Source>,
    schema: Schema,
    forward: Forward,
    /// For each column of the view.
    inverses: Vec<Option<Inverse>>,
    /// For each column of the source's key, the place in the view's key that leads to it.
    key_places: Vec<usize>,
}

impl Lens {
    /// `None` unless the view's key leads to the whole key of a source that can be written.
    pub(super) fn new(
        source: &Arc<Source>,
        schema: &Schema,
        forward: Forward,
        inverses: Vec<Option<Inverse>>,
    ) -> Option<Self> {
        source.relation.keyed()?;
        let leads_to = |column: usize| {
            schema
                .key()
                .iter()
                .position(|it| inverses[it.column].as_ref().is_some_and(|it| it.column == column))
        };
        let key_places =
            source.schema.key().iter().map(|part| leads_to(part.column)).collect::<Option<_>>()?;
        Some(Self {
            source: Arc::clone(source),
            schema: schema.clone(),
            forward,
            inverses,
            key_places,
        })
    }

    fn refusal(&self, kind: ErrorKind, why: impl std::fmt::Display) -> Error {
        Error::new(kind, format!("the row does not fit view {:?}: {why}", self.schema.name()))
    }

    /// The source's column and its value, if that column of the view has an inverse.
    fn back(&self, place: usize, value: &Datum) -> Result<Option<(usize, Datum)>> {
        let Some(Inverse { column, function }) = &self.inverses[place] else { return Ok(None) };
        let source = match function
            .as_ref()
            .filter(|_| !value.is_null())
            .map(|it| it.0(value))
            .transpose()?
        {
            Some(Datum::Null) => {
                return Err(self.schema.columns()[place]
                    .refusal(&format!("has no source for {}", value.abridged())));
            }
            source => source.unwrap_or_else(|| value.clone()),
        };
        Ok(Some((*column, self.source.schema.columns()[*column].admit(source)?)))
    }

    fn cells_back(&self, cells: &Cells) -> Result<Cells> {
        let mut source = vec![None; self.source.schema.columns().len()];
        for (place, value) in cells.iter().enumerate().filter_map(|it| Some((it.0, it.1.as_ref()?)))
        {
            if let Some((column, value)) = self.back(place, value)? {
                source[column] = Some(value);
            }
        }
        Ok(source)
    }

    /// The source's key, unless there can be no such row.
    fn key_back(&self, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        let part = |&place: &usize| {
            Ok(self.back(self.schema.key()[place].column, &key[place])?.map(|it| it.1))
        };
        match self.key_places.iter().map(part).collect::<Result<Option<Vec<Datum>>>>() {
            Err(error) if error.kind() == ErrorKind::Conversion => Ok(None),
            other => other,
        }
    }

    fn admit(&self, cells: Cells) -> Result<Cells> {
        let columns = cells.into_iter().zip(self.schema.columns());
        columns.map(|(cell, column)| cell.map(|value| column.admit(value)).transpose()).collect()
    }

    /// The view's row after a write, if it has the values that were `given`.
    fn confirm(&self, written: Written, given: &Cells) -> Result<Vec<Datum>> {
        let new = (self.forward)(written.new)?
            .ok_or_else(|| self.refusal(ErrorKind::Constraint, "the view would not show it"))?;
        let columns = given.iter().zip(&new).zip(self.schema.columns());
        match columns
            .filter_map(|((given, seen), column)| Some((given.as_ref()?, seen, column)))
            .find(|it| it.0 != it.1)
        {
            Some((given, seen, column)) => {
                let why = format!(
                    "{} in column {:?} would read back as {}",
                    given.abridged(),
                    column.name,
                    seen.abridged()
                );
                Err(self.refusal(ErrorKind::Conversion, why))
            }
            None => Ok(new),
        }
    }

    fn put(&self, txn: &Transaction, put: Put, mut cells: Cells) -> Result<Written> {
        let (source, columns) = (self.source.writable()?, self.source.schema.columns());
        for ((cell, inverse), column) in
            cells.iter_mut().zip(&self.inverses).zip(self.schema.columns())
        {
            let is_automatic = inverse.as_ref().is_some_and(|it| columns[it.column].is_automatic())
                && put != Put::Replace;
            *cell = cell
                .take()
                .or_else(|| column.default.clone())
                .filter(|it| !(is_automatic && *it == Datum::Int(0)));
            if cell.is_none() && inverse.is_some() && !is_automatic {
                return Err(column.refusal("is unset"));
            }
        }
        let mut back = self.cells_back(&cells)?;
        let key: Option<Vec<Datum>> =
            self.source.schema.key().iter().map(|part| back[part.column].clone()).collect();
        let found =
            key.as_ref().map(|key| source.load(Read::ForUpdate(txn), key)).transpose()?.flatten();
        let (is_there, old) =
            (found.is_some(), found.map(|row| (self.forward)(row)).transpose()?.flatten());
        if !put.applies(if put == Put::Insert { is_there } else { old.is_some() }) {
            return Ok(Written { old, ..not_applied(cells) });
        } else if is_there && old.is_none() {
            return Err(self.refusal(
                ErrorKind::Constraint,
                "it would replace a row that the view does not show",
            ));
        }
        let written = match key.filter(|_| is_there) {
            Some(key) => source.write(txn, Change::Update { key: &key, cells: back })?,
            None => {
                let unmapped = back
                    .iter_mut()
                    .zip(columns)
                    .filter(|it| it.1.is_nullable && it.1.default.is_none());
                unmapped.for_each(|(cell, _)| _ = cell.get_or_insert_default());
                // A source that is a view may be hiding a row with that key.
                source.write(txn, Change::Put { put, cells: back, wants_old: false })?
            }
        };
        if !written.is_applied {
            return Ok(not_applied(cells));
        }
        Ok(Written { is_applied: true, old, new: self.confirm(written, &cells)? })
    }

    fn change(&self, txn: &Transaction, key: &[Datum], cells: Option<Cells>) -> Result<Written> {
        let (Some(old), Some(key)) = (self.load(Read::ForUpdate(txn), key)?, self.key_back(key)?)
        else {
            return Ok(Written::default());
        };
        let (source, key) = (self.source.writable()?, &key[..]);
        let new = match cells {
            Some(cells) => self.confirm(
                source.write(txn, Change::Update { key, cells: self.cells_back(&cells)? })?,
                &cells,
            )?,
            None => source.write(txn, Change::Delete { key }).map(|_| Vec::new())?,
        };
        Ok(Written { is_applied: true, old: Some(old), new })
    }
}

fn not_applied(cells: Cells) -> Written {
    Written {
        new: cells.into_iter().map(Option::unwrap_or_default).collect(),
        ..Written::default()
    }
}

impl Keyed for Lens {
    fn may_repeat_keys(&self) -> bool {
        let is_lossy = |(from, &place): (&Column, &usize)| {
            let to = &self.schema.columns()[self.schema.key()[place].column];
            !from.data_type.widens_to(to.data_type) || (from.is_nullable && !to.is_nullable)
        };
        self.source.schema.key_columns().zip(&self.key_places).any(is_lossy)
            || self.source.relation.keyed().is_some_and(Keyed::may_repeat_keys)
    }

    fn load(&self, read: Read<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        let Some(source_key) = self.key_back(key)? else { return Ok(None) };
        let row = self
            .source
            .writable()?
            .load(read, &source_key)?
            .map(|row| (self.forward)(row))
            .transpose()?;
        Ok(row.flatten().filter(|row| self.schema.key_of(row) == key))
    }

    fn write(&self, txn: &Transaction, change: Change<'_>) -> Result<Written> {
        let scope = txn.enter();
        let written = match change {
            Change::Put { put, cells, .. } => self.put(txn, put, self.admit(cells)?),
            Change::Update { key, cells } => self.change(txn, key, Some(self.admit(cells)?)),
            Change::Delete { key } => self.change(txn, key, None),
        }?;
        scope.commit().map(|()| written)
    }
}
