//! The current row of a scan: reading it again, changing it and returning to it.

use tamarack_txn::internal::atomically;
use tamarack_txn::{Error, ErrorKind, Key, Result};

use super::RowScan;
use super::decoder::Pass;
use crate::relations::{Change, Written};
use crate::row::Cells;
use crate::{Row, RowType};

/// Where a row is, for any scan of its table in any transaction. It follows the primary key: it
/// outlasts changes to other columns, and leads to whichever row has that key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RowLocation {
    /// The id of the index of rows.
    table: u64,
    key: Key,
}

/// The calls about the current row fail with `InvalidState` if there is none. In a transaction they
/// load the row again, and so see what has been written since the scan moved to it.
impl<R: RowType> RowScan<'_, R> {
    fn current(&self) -> Result<Key> {
        let none = || Error::new(ErrorKind::InvalidState, "the scan has no current row");
        self.walk.current.clone().ok_or_else(none)
    }

    /// The current row, unless it has been deleted or no longer qualifies.
    pub fn fetch(&mut self) -> Result<Option<R>> {
        self.does_current_position_qualify()?.then(|| self.build()).transpose()
    }

    /// The current row, unless it has been deleted.
    pub fn fetch_without_qualify(&mut self) -> Result<Option<R>> {
        let row = self.current()?;
        if self.walk.reading.transaction().is_some() {
            let Some(value) = self.walk.load(&row)? else { return Ok(None) };
            self.walk.decoder.read(Pass::AnyRow, &row, &value)?;
        }
        self.build().map(Some)
    }

    /// Whether the current row is still there, between the start and stop keys, and passes the
    /// qualifier.
    pub fn does_current_position_qualify(&mut self) -> Result<bool> {
        let row = self.current()?;
        Ok(self.walk.reading.transaction().is_none()
            || self.walk.entry_if_qualifies(&row)?.is_some())
    }

    /// Whether the current row has been deleted, or has been given another primary key other than
    /// through this scan.
    pub fn is_current_position_deleted(&self) -> Result<bool> {
        Ok(self.walk.load(&self.current()?)?.is_none())
    }

    /// Says that you have no use for the current row, which then is current no more.
    ///
    /// The lock that the scan took on it is freed, unless the transaction is serializable, or has
    /// written the row or taken another lock since. Under `ReadCommitted`, moving on does the same.
    pub fn did_not_qualify(&mut self) -> Result<()> {
        self.current()?;
        self.walk.free_lock();
        self.walk.current = None;
        Ok(())
    }

    /// The location of the current row.
    pub fn fetch_location(&self) -> Result<RowLocation> {
        Ok(RowLocation { table: self.walk.decoder.shape.rows.index.id(), key: self.current()? })
    }

    /// Makes the row at `location` current, so that the scan goes on from there.
    ///
    /// It returns false if the row has gone, lies outside the start and stop keys or fails the
    /// qualifier. There is then no current row, and the scan goes on from where it was.
    pub fn position_at_row_location(&mut self, location: &RowLocation) -> Result<bool> {
        let row = self.key_at(location)?;
        self.is_held = false;
        let found = self.walk.position_at(row, &mut self.info);
        self.or_finish(found)
    }

    pub(super) fn key_at<'a>(&self, location: &'a RowLocation) -> Result<&'a Key> {
        if location.table == self.walk.decoder.shape.rows.index.id() {
            return Ok(&location.key);
        }
        let message = format!("the row location is not of table {:?}", self.schema().name());
        Err(Error::new(ErrorKind::InvalidArgument, message))
    }

    /// Deletes the current row, in a scan for update. Returns false if it had gone already.
    pub fn delete(&mut self) -> Result<bool> {
        Ok(self.write(None)?.is_applied)
    }

    /// Replaces the current row, in a scan for update. Returns false if it has gone. Of a record,
    /// only the columns that are set are written.
    ///
    /// Any column may change, even the primary key. The row stays current, and the scan goes on
    /// from where the row was. A write that is refused changes nothing, and the scan can go on.
    pub fn replace(&mut self, row: &R) -> Result<bool> {
        self.change(row.cells(self.schema())?)
    }

    fn change(&mut self, mut cells: Cells) -> Result<bool> {
        cells.resize(self.schema().columns().len(), None);
        let Written { is_applied, new, .. } = self.write(Some(cells))?;
        if is_applied {
            self.walk.current = Some(self.walk.decoder.shape.key_of(&new, &mut Vec::new()));
        }
        Ok(is_applied)
    }

    /// `None` deletes.
    fn write(&self, cells: Option<Cells>) -> Result<Written> {
        if !self.builder.settings.is_for_update {
            let message = "the scan cannot change rows; open it with `for_update`";
            return Err(Error::new(ErrorKind::ReadOnly, message));
        }
        let (source, key) = (&self.builder.table.source, &self.current()?);
        let key = &self.walk.decoder.key_values(key)?;
        let change = cells.map_or(Change::Delete { key }, |cells| Change::Update { key, cells });
        let table = source.writable()?;
        atomically(&source.db, self.walk.reading.transaction(), |txn| table.write(txn, change))
    }
}

impl<R: Row> RowScan<'_, R> {
    /// As [`replace`](RowScan::replace), for only the columns that `patch` has.
    pub fn update(&mut self, patch: R::Patch) -> Result<bool> {
        self.change(R::patch_cells(patch)?)
    }
}
