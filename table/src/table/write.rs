//! Writing rows by key.

use std::mem;

use tamarack_query::Datum;
use tamarack_txn::internal::{atomically, transaction};
use tamarack_txn::{Result, WriteAccess};

use super::Table;
use crate::relations::{Change, Put, Written};
use crate::row::sealed::Face;
use crate::row::{Cells, RowRef};
use crate::stored::taken;
use crate::{KeyOf, Record, Row, RowType};

impl<R: RowType> Table<R> {
    #[inline]
    fn write<'t>(&self, txn: impl WriteAccess<'t>, change: Change<'_>) -> Result<Written> {
        let keyed = self.source.writable()?;
        atomically(self.database(), transaction(txn), |txn| keyed.write(txn, change))
    }

    #[inline]
    fn put<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        mut row: impl RowRef<R>,
        put: Put,
        wants_old: bool,
    ) -> Result<Written> {
        let written = self
            .write(txn, Change::Put { put, cells: row.row().cells(self.schema())?, wants_old })?;
        if let Some(row) = row.row_mut().filter(|_| written.is_applied) {
            *row = R::from_row(self.schema(), written.new.clone())?;
        }
        Ok(written)
    }

    /// Adds a row, and returns its primary key. It fails with `AlreadyExists` if another row has
    /// that key, or one of its alternate keys.
    ///
    /// A record must have every column set, except an automatic one and those that have a default.
    #[inline]
    pub fn insert<'t>(&self, txn: impl WriteAccess<'t>, row: impl RowRef<R>) -> Result<R::Key> {
        let (schema, mut written) = (self.schema(), self.put(txn, row, Put::Insert, false)?);
        match written.is_applied {
            true => R::key_from(
                schema.key().iter().map(|part| mem::take(&mut written.new[part.column])),
            ),
            false => Err(taken(schema, schema.key(), &written.new)),
        }
    }

    /// Adds a row, unless another has its primary key.
    pub fn try_insert<'t>(&self, txn: impl WriteAccess<'t>, row: impl RowRef<R>) -> Result<bool> {
        Ok(self.put(txn, row, Put::Insert, false)?.is_applied)
    }

    /// Adds a row, or replaces the one that has its primary key.
    #[doc(alias = "upsert")]
    pub fn store<'t>(&self, txn: impl WriteAccess<'t>, row: impl RowRef<R>) -> Result<()> {
        self.put(txn, row, Put::Store, false).map(drop)
    }

    /// As [`store`](Table::store), and returns the row that it replaced.
    pub fn exchange<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        row: impl RowRef<R>,
    ) -> Result<Option<R>> {
        self.put(txn, row, Put::Store, true)?
            .old
            .map(|old| R::from_row(self.schema(), old))
            .transpose()
    }

    /// Replaces the row that has this one's primary key.
    pub fn replace<'t>(&self, txn: impl WriteAccess<'t>, row: impl RowRef<R>) -> Result<()> {
        let written = self.put(txn, row, Put::Replace, false)?;
        if written.is_applied {
            Ok(())
        } else {
            Err(self.missing(&self.schema().key_of(&written.new)))
        }
    }

    /// The same, if there is one.
    pub fn try_replace<'t>(&self, txn: impl WriteAccess<'t>, row: impl RowRef<R>) -> Result<bool> {
        Ok(self.put(txn, row, Put::Replace, false)?.is_applied)
    }

    /// Removes the row with this primary key.
    pub fn delete<'t>(&self, txn: impl WriteAccess<'t>, key: impl KeyOf<R>) -> Result<()> {
        let key = &key.key_values(self.schema())?;
        if self.write(txn, Change::Delete { key })?.is_applied {
            Ok(())
        } else {
            Err(self.missing(key))
        }
    }

    /// The same, if there is one.
    pub fn try_delete<'t>(&self, txn: impl WriteAccess<'t>, key: impl KeyOf<R>) -> Result<bool> {
        Ok(self.write(txn, Change::Delete { key: &key.key_values(self.schema())? })?.is_applied)
    }

    fn patch<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl KeyOf<R>,
        mut cells: Cells,
    ) -> Result<Patched> {
        let key = key.key_values(self.schema())?;
        cells.resize(self.schema().columns().len(), None);
        let written = self.write(txn, Change::Update { key: &key, cells })?;
        Ok(if written.is_applied { Ok(written.new) } else { Err(key.into_vec()) })
    }

    fn found(&self, patched: Patched) -> Result<Vec<Datum>> {
        patched.map_err(|key| self.missing(&key))
    }
}

/// The row after a change, or else the key that no row has.
type Patched = Result<Vec<Datum>, Vec<Datum>>;

impl<R: Row> Table<R> {
    /// Changes the columns that `patch` has, in the row with this primary key.
    pub fn update<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl KeyOf<R>,
        patch: R::Patch,
    ) -> Result<()> {
        self.found(self.patch(txn, key, R::patch_cells(patch)?)?).map(drop)
    }

    /// The same, if there is one.
    pub fn try_update<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl KeyOf<R>,
        patch: R::Patch,
    ) -> Result<bool> {
        Ok(self.patch(txn, key, R::patch_cells(patch)?)?.is_ok())
    }

    /// Changes the columns that `patch` has, and returns the whole row.
    pub fn merge<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl KeyOf<R>,
        patch: R::Patch,
    ) -> Result<R> {
        R::from_row(self.schema(), self.found(self.patch(txn, key, R::patch_cells(patch)?)?)?)
    }

    /// The same, if there is one.
    pub fn try_merge<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        key: impl KeyOf<R>,
        patch: R::Patch,
    ) -> Result<Option<R>> {
        self.patch(txn, key, R::patch_cells(patch)?)?
            .ok()
            .map(|row| R::from_row(self.schema(), row))
            .transpose()
    }
}

impl Table<Record> {
    /// Writes the record's dirty columns to the row that has its primary key. They become clean,
    /// and the unset ones stay unset.
    pub fn update<'t>(&self, txn: impl WriteAccess<'t>, record: &mut Record) -> Result<()> {
        self.found(self.write_dirty(txn, record, false)?).map(drop)
    }

    /// The same, if there is one.
    pub fn try_update<'t>(&self, txn: impl WriteAccess<'t>, record: &mut Record) -> Result<bool> {
        Ok(self.write_dirty(txn, record, false)?.is_ok())
    }

    /// Writes the record's dirty columns, and loads the whole row into it.
    pub fn merge<'t>(&self, txn: impl WriteAccess<'t>, record: &mut Record) -> Result<()> {
        self.found(self.write_dirty(txn, record, true)?).map(drop)
    }

    /// The same, if there is one.
    pub fn try_merge<'t>(&self, txn: impl WriteAccess<'t>, record: &mut Record) -> Result<bool> {
        Ok(self.write_dirty(txn, record, true)?.is_ok())
    }

    fn write_dirty<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        record: &mut Record,
        loads: bool,
    ) -> Result<Patched> {
        let patched = self.patch(txn, &*record, record.changed_cells(self.schema(), &[])?)?;
        match &patched {
            Ok(row) if loads => *record = Face::from_row(self.schema(), row.clone())?,
            Ok(_) => record.clean(),
            Err(_) => {}
        }
        Ok(patched)
    }
}
