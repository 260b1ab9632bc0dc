//! The handle to a table or a view, and reading through it.

#[cfg(feature = "reader")]
mod feed;
mod views;
mod write;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

#[cfg(feature = "reader")]
pub use feed::RowChange;
use tamarack_query::Datum;
use tamarack_query::internal::quote;
use tamarack_txn::{Access, Database, Error, ErrorKind, ReadAccess, Result, WriteAccess};

use crate::relations::{Read, Source};
use crate::{KeyOf, Query, Record, Row, RowType, Rows, Schema, Updater};

/// A table whose rows are `R`s, or a view of tables. It is shared between threads by cloning.
///
/// [`Tables`](crate::Tables) opens them. As for an index, the first argument of a call is a
/// transaction, a snapshot for reads, or `None`. A write is all or nothing, with the row's index
/// entries; under `Isolation::Unsafe` it is a transaction of its own, which does take locks.
///
/// A call with `try_` returns `false` or `None` where its twin fails with
/// [`NotFound`](ErrorKind::NotFound), or with [`AlreadyExists`](ErrorKind::AlreadyExists) for the
/// primary key.
pub struct Table<R = Record> {
    pub(crate) source: Arc<Source>,
    row_type: PhantomData<fn() -> R>,
}

impl<R: RowType> Table<R> {
    /// The source's columns must begin with those of `R`.
    pub(crate) fn new(source: Arc<Source>) -> Self {
        Self { source, row_type: PhantomData }
    }

    /// Its name. A view has that of its row type or of its source.
    pub fn name(&self) -> &str {
        self.schema().name()
    }

    /// Its columns and keys, and the indexes that it had when it was opened.
    #[doc(alias = "rowType")]
    #[inline]
    pub fn schema(&self) -> &Schema {
        &self.source.schema
    }

    /// The database that it is in.
    #[doc(alias = "newTransaction")]
    pub fn database(&self) -> &Database {
        &self.source.db
    }

    /// Whether it has a primary key that is not hidden.
    pub fn has_primary_key(&self) -> bool {
        self.schema().primary_key().is_some()
    }

    /// The same table, with [`Record`]s for rows.
    pub fn records(&self) -> Table<Record> {
        Table::new(Arc::clone(&self.source))
    }

    /// A record of its columns, all unset.
    #[doc(alias = "newRow")]
    pub fn new_record(&self) -> Record {
        Record::new(self.schema())
    }

    /// The row with this primary key.
    #[inline]
    pub fn load<'t>(&self, txn: impl ReadAccess<'t>, key: impl KeyOf<R>) -> Result<R> {
        let key = key.key_values(self.schema())?;
        R::from_row(
            self.schema(),
            self.find(Access::of(&txn), &key)?.ok_or_else(|| self.missing(&key))?,
        )
    }

    /// The row with this primary key, if there is one.
    #[doc(alias = "get")]
    #[inline]
    pub fn try_load<'t>(&self, txn: impl ReadAccess<'t>, key: impl KeyOf<R>) -> Result<Option<R>> {
        let row = self.find(Access::of(&txn), &key.key_values(self.schema())?)?;
        row.map(|row| R::from_row(self.schema(), row)).transpose()
    }

    /// Whether there is a row with this primary key.
    pub fn exists<'t>(&self, txn: impl ReadAccess<'t>, key: impl KeyOf<R>) -> Result<bool> {
        Ok(self.find(Access::of(&txn), &key.key_values(self.schema())?)?.is_some())
    }

    #[inline]
    fn find(&self, access: Access<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        match self.source.relation.keyed() {
            Some(keyed) => keyed.load(Read::Through(access), key),
            None => self.find_by_query(access, key),
        }
    }

    fn find_by_query(&self, access: Access<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        let terms: Vec<String> = self
            .schema()
            .key_columns()
            .map(|column| format!("{} == ?", quote(&column.name)))
            .collect();
        self.records().query(&terms.join(" && "))?.limit(1).rows(access, key)?.next_values()
    }

    #[cold]
    fn missing(&self, key: &[Datum]) -> Error {
        let key = self.schema().show(self.schema().key(), key);
        Error::new(ErrorKind::NotFound, format!("table {:?} has no row with {key}", self.name()))
    }

    /// Every row. Those of a stored table come in the order of the primary key.
    pub fn scan<'t>(&self, txn: impl ReadAccess<'t>) -> Result<Rows<'t, R>> {
        self.select(txn, "", &[])
    }

    /// The rows that a query picks, in the order that it asks for.
    ///
    /// The query may not make new columns, except with `~` for its own use. A typed row has all its
    /// fields whatever the braces list; a record has the others unset.
    #[inline]
    pub fn select<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<Rows<'t, R>> {
        self.query(query)?.rows(txn, arguments)
    }

    /// The result of any query, with computed columns, aggregates or windows.
    pub fn project<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<Rows<'t, Record>> {
        self.projection(query)?.rows(txn, arguments)
    }

    /// The same as [rows of a type](Query::typed).
    pub fn project_as<'t, T: Row>(
        &self,
        txn: impl ReadAccess<'t>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<Rows<'t, T>> {
        self.projection(query)?.typed()?.rows(txn, arguments)
    }

    /// A query as for [`select`](Table::select), to limit, explain, count or delete by.
    #[inline]
    pub fn query(&self, query: &str) -> Result<Query<R>> {
        Query::of_own_rows(&self.source, query)
    }

    /// The query of every row.
    pub fn query_all(&self) -> Result<Query<R>> {
        self.query("")
    }

    /// A query as for [`project`](Table::project), to limit, explain or count.
    pub fn projection(&self, query: &str) -> Result<Query<Record>> {
        Query::projection(&self.source, query)
    }

    /// Goes through the rows that a query picks, to change them.
    #[doc(alias = "newUpdater")]
    pub fn updater<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<Updater<'t, R>> {
        self.query(query)?.updater(txn, arguments)
    }

    /// Whether a query has a row.
    pub fn any_rows<'t>(
        &self,
        txn: impl ReadAccess<'t>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<bool> {
        self.projection(query)?.any_rows(txn, arguments)
    }

    /// Whether it has no rows.
    pub fn is_empty<'t>(&self, txn: impl ReadAccess<'t>) -> Result<bool> {
        Ok(!self.any_rows(txn, "", &[])?)
    }

    /// Fills the indexes that were [left for later](crate::TableOptions::fill_later), or whose
    /// filling a crash cut short. Writers go on meanwhile. A view has none.
    pub fn fill_indexes(&self) -> Result<()> {
        self.source.relation.stored().map_or(Ok(()), |table| table.fill())
    }

    /// Makes this handle, its clones and the views over it fail with [`Closed`](ErrorKind::Closed).
    /// The table can be opened again. Dropping a handle is enough, and closing a view does nothing.
    pub fn close(&self) {
        self.source.relation.stored().inspect(|table| table.close());
    }

    /// Whether it or its database has been closed. A view is closed only with its database.
    pub fn is_closed(&self) -> bool {
        self.database().is_closed()
            || self.source.relation.stored().is_some_and(|table| table.is_closed())
    }
}

impl Table<Record> {
    /// Loads the row that has the record's key into the record. If there is none, it keeps the key,
    /// unsets the other columns and returns false.
    pub fn reload<'t>(&self, txn: impl ReadAccess<'t>, record: &mut Record) -> Result<bool> {
        let key = KeyOf::<Record>::key_values(&*record, self.schema())?;
        let found = self.try_load(txn, &*record)?;
        let is_found = found.is_some();
        *record = found.unwrap_or_else(|| self.new_record());
        for (part, value) in self.schema().key().iter().zip(key).filter(|_| !is_found) {
            record.set_at(part.column, value)?;
        }
        Ok(is_found)
    }
}

impl<R> Clone for Table<R> {
    fn clone(&self) -> Self {
        Self { source: Arc::clone(&self.source), row_type: PhantomData }
    }
}

impl<R> fmt::Debug for Table<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.source.schema).finish()
    }
}
