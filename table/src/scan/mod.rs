//! Row scans: a walk through one index of a stored table, under the caller's control.

mod builder;
mod decoder;
mod position;
mod range;
mod reopen;
mod walk;

use std::collections::HashMap;
use std::fmt;

pub use builder::RowScanBuilder;
pub use position::RowLocation;
pub use reopen::HeldScan;
use tamarack_query::Datum;
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;
use tamarack_txn::internal::count_entries;
use tamarack_txn::{Error, ErrorKind, Result};
use walk::{Progress, Walk};

use crate::{Record, RowType, Schema};

/// A walk through one index of a table, with a current row that can be read again, changed and
/// returned to. [`Table::row_scan`](crate::Table::row_scan) begins one.
///
/// It meets the rows where they were when it was opened, reopened or resumed, whatever its
/// transaction writes meanwhile. So a row that is inserted or moved ahead of it is not met there.
/// The calls about the current row do see those writes. A scan that locks rows one by one, as one
/// for update does, reads each again under its lock, and passes over it if it no longer qualifies.
/// Before that it tests the part of the qualifier that the index can answer, on the earlier state.
///
/// An error while moving ends the scan, until it is reopened.
///
/// ```
/// # use tamarack_table::{Row, Tables, args};
/// # #[derive(Row)] #[row(primary_key = "id", index = "price")] struct Item { id: i64, price: i32 }
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// # let items = db.open_table::<Item>()?;
/// # items.insert(None, &Item { id: 1, price: 5 })?;
/// let txn = db.begin();
/// let mut scan = items.row_scan().index("price").stop_before(args![100]).for_update().open(&txn)?;
/// while let Some(item) = scan.fetch_next()? {
///     scan.update(Item::patch().price(item.price + 1))?;
/// }
/// drop(scan);
/// txn.commit()?;
/// # assert_eq!(items.load(None, 1)?.price, 6);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[must_use = "a row scan reads nothing until it is moved"]
#[doc(alias = "ScanController")]
pub struct RowScan<'t, R = Record> {
    builder: RowScanBuilder<R>,
    walk: Walk<'t>,
    info: ScanInfo,
    /// Whether it has been resumed, and has not moved since.
    is_held: bool,
}

/// What a [`RowScan`] has done, over all its reopenings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScanInfo {
    /// The leaves of the scanned index that it has entered, and one for each row that it has looked
    /// up by its primary key in order to move. Branch pages and those of large values do not count.
    pub pages_visited: u64,
    /// The entries that it has met between its start and stop keys.
    pub rows_visited: u64,
    /// Those of them that it has stopped at.
    pub rows_qualified: u64,
}

impl<'t, R: RowType> RowScan<'t, R> {
    fn new(builder: RowScanBuilder<R>, walk: Walk<'t>, info: ScanInfo) -> Self {
        Self { builder, walk, info, is_held: false }
    }

    fn schema(&self) -> &Schema {
        self.builder.table.schema()
    }

    /// The row that was last decoded.
    fn build(&self) -> Result<R> {
        let places = 0..self.schema().columns().len();
        R::build(self.schema(), places.map(|place| self.walk.decoder.cell(place)))
    }

    fn or_finish<T>(&mut self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|_| self.walk.go_to(Progress::Finished))
    }

    /// Moves to the next row that qualifies. At the end it returns false, and has no current row.
    #[doc(alias = "next")]
    pub fn advance(&mut self) -> Result<bool> {
        self.is_held = false;
        let found = self.walk.advance(&mut self.info);
        self.or_finish(found)
    }

    /// Moves to the next row that qualifies, and returns it.
    pub fn fetch_next(&mut self) -> Result<Option<R>> {
        let row = self.advance()?.then(|| self.build()).transpose();
        self.or_finish(row)
    }

    /// The next `max_rows` rows with their locations, or fewer at the end.
    pub fn fetch_next_group(&mut self, max_rows: usize) -> Result<Vec<(RowLocation, R)>> {
        let mut group = Vec::new();
        while group.len() < max_rows
            && let Some(row) = self.fetch_next()?
        {
            group.push((self.fetch_location()?, row));
        }
        Ok(group)
    }

    /// The next `max_rows` rows, or fewer at the end, by their values in `key_columns`. Rows with
    /// the same values are in the scan's order. All of them are kept in memory.
    pub fn fetch_set(
        &mut self,
        key_columns: &[&str],
        max_rows: usize,
    ) -> Result<HashMap<Vec<Datum>, Vec<R>>> {
        let place = |name: &&str| match self.schema().place(name)? {
            place if self.walk.decoder.is_listed(place) => Ok(place),
            _ => {
                let message = format!("{name:?} is not among the scan's columns");
                Err(Error::new(ErrorKind::InvalidArgument, message))
            }
        };
        let places: Vec<usize> = key_columns.iter().map(place).collect::<Result<_>>()?;
        let mut set = HashMap::<Vec<Datum>, Vec<R>>::new();
        for _ in 0..max_rows {
            let Some(row) = self.fetch_next()? else { break };
            let key = places.iter().filter_map(|&place| self.walk.decoder.cell(place)).collect();
            set.entry(key).or_default().push(row);
        }
        Ok(set)
    }

    /// Whether its order is that of a declared key or index, and not of a hidden key.
    pub fn is_keyed(&self) -> bool {
        self.walk.decoder.index.is_some() || self.builder.table.has_primary_key()
    }

    /// About how many committed rows the whole table has, from a sample of its pages.
    #[doc(alias = "getEstimatedRowCount")]
    pub fn estimated_row_count(&self) -> Result<u64> {
        Ok(count_entries(&self.walk.decoder.shape.rows.index)?.round() as u64)
    }

    /// Its counts so far.
    #[doc(alias = "getScanInfo")]
    pub fn scan_info(&self) -> ScanInfo {
        self.info
    }

    /// The rest of its rows as a [scanner](tamarack_scanner::Scanner), whose steps see no `Result`.
    pub fn scanner(self) -> OfResults<Self, R> {
        of_results(self)
    }
}

impl<R: RowType> Iterator for RowScan<'_, R> {
    type Item = Result<R>;

    fn next(&mut self) -> Option<Result<R>> {
        self.fetch_next().transpose()
    }
}

impl<R> fmt::Debug for RowScan<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RowScan").field(&self.builder).field(&self.info).finish()
    }
}
