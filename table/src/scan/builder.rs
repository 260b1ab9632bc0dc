//! Saying what a row scan reads.

use std::fmt;

use tamarack_query::Datum;
use tamarack_txn::{Access, ReadAccess, Result};

use super::walk::Walk;
use super::{RowScan, ScanInfo};
use crate::{Record, RowType, Table};

/// What a [`RowScan`] is to read. [`Table::row_scan`] makes one, for every row in the order of the
/// primary key. Mistakes in it are reported by [`open`](RowScanBuilder::open).
///
/// A start or stop key has values for the first columns of the index, as many as you like, and
/// stands for all the entries that begin so. A secondary index's columns are followed by those of
/// the primary key. An empty key stands for every entry.
#[must_use = "a row scan reads nothing until it is opened"]
pub struct RowScanBuilder<R = Record> {
    pub(super) table: Table<R>,
    pub(super) settings: Settings,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub(super) index: Option<String>,
    pub(super) start: Edge,
    pub(super) stop: Edge,
    pub(super) is_reversed: bool,
    pub(super) qualifier: String,
    pub(super) arguments: Vec<Datum>,
    pub(super) columns: Option<Vec<String>>,
    pub(super) is_for_update: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Edge {
    pub(super) key: Vec<Datum>,
    pub(super) is_excluded: bool,
}

impl<R: RowType> Table<R> {
    /// Begins a [`RowScan`], which walks one index under your control. A view has none.
    #[doc(alias = "openScan")]
    pub fn row_scan(&self) -> RowScanBuilder<R> {
        RowScanBuilder { table: self.clone(), settings: Settings::default() }
    }
}

impl<R: RowType> RowScanBuilder<R> {
    /// Goes through the index or the key that is declared with these columns: `"shelf, -price"`.
    pub fn index(mut self, columns: &str) -> Self {
        self.settings.index = Some(columns.into());
        self
    }

    /// Starts with the entries that begin with `key`, or else with the next.
    pub fn start_at(mut self, key: &[Datum]) -> Self {
        self.settings.start = Edge { key: key.to_vec(), is_excluded: false };
        self
    }

    /// Starts past the entries that begin with `key`.
    pub fn start_after(mut self, key: &[Datum]) -> Self {
        self.settings.start = Edge { key: key.to_vec(), is_excluded: true };
        self
    }

    /// Stops once it has read the entries that begin with `key`.
    pub fn stop_at(mut self, key: &[Datum]) -> Self {
        self.settings.stop = Edge { key: key.to_vec(), is_excluded: false };
        self
    }

    /// Stops short of the entries that begin with `key`.
    pub fn stop_before(mut self, key: &[Datum]) -> Self {
        self.settings.stop = Edge { key: key.to_vec(), is_excluded: true };
        self
    }

    /// Goes against the index's order, so the start key is the one that the index has later.
    pub fn reverse(mut self) -> Self {
        self.settings.is_reversed = true;
        self
    }

    /// Passes over the rows that fail a filter of the query language, such as `"price < ?"`. It
    /// replaces any earlier one, and does not narrow the keys that are read.
    pub fn qualifier(mut self, filter: &str, arguments: &[Datum]) -> Self {
        (self.settings.qualifier, self.settings.arguments) = (filter.into(), arguments.to_vec());
        self
    }

    /// Locks each row for update before you get it, and lets you change it. It needs a transaction.
    pub fn for_update(mut self) -> Self {
        self.settings.is_for_update = true;
        self
    }

    /// A scan that is before its first row. With `None` it reads one snapshot throughout.
    ///
    /// It fails with `InvalidState` if the index is not yet filled, as `txn` sees the table.
    pub fn open<'t>(&self, txn: impl ReadAccess<'t>) -> Result<RowScan<'t, R>> {
        let walk = Walk::new(&self.table.source, &self.settings, Access::of(&txn))?;
        Ok(RowScan::new(self.clone(), walk, ScanInfo::default()))
    }
}

impl RowScanBuilder<Record> {
    /// Decodes only these columns, and leaves the others unset. If the index has them and those of
    /// the qualifier, the rows are not loaded, unless they are to be locked one by one.
    pub fn columns(mut self, names: &[&str]) -> Self {
        self.settings.columns = Some(names.iter().map(|&name| name.into()).collect());
        self
    }
}

impl<R> Clone for RowScanBuilder<R> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), settings: self.settings.clone() }
    }
}

impl<R> fmt::Debug for RowScanBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.table.source.schema.name();
        f.debug_tuple("RowScanBuilder").field(&name).field(&self.settings).finish()
    }
}
