//! Starting a scan again, and carrying one from a transaction to the next.

use std::fmt;
use std::ops::Bound::Included;
use std::sync::Arc;

use tamarack_txn::{Access, Error, ErrorKind, ReadAccess, Result};

use super::range::Range;
use super::walk::{Progress, Walk};
use super::{RowLocation, RowScan, RowScanBuilder, ScanInfo};
use crate::{Record, RowType};

/// A [`RowScan`] between transactions. It has no locks and no snapshot, and borrows nothing.
#[must_use = "a held scan does nothing until it is resumed"]
pub struct HeldScan<R = Record> {
    builder: RowScanBuilder<R>,
    range: Range,
    progress: Progress,
    info: ScanInfo,
}

impl<'t, R: RowType> RowScan<'t, R> {
    /// Starts again, as `change` alters what it reads: `scan.reopen_scan(|it| it.start_at(key))`.
    ///
    /// It then sees what its transaction has written so far. Its counts go on. If this fails, the
    /// scan is as it was.
    pub fn reopen_scan(
        &mut self,
        change: impl FnOnce(RowScanBuilder<R>) -> RowScanBuilder<R>,
    ) -> Result<()> {
        let builder = change(self.builder.clone());
        if !Arc::ptr_eq(&builder.table.source, &self.builder.table.source) {
            let message = "a scan can be reopened only through the table handle that it came from";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let walk = self.walk_anew(&builder)?;
        *self = Self::new(builder, walk, self.info);
        Ok(())
    }

    /// Starts again, with the row at `location` in place of the start key. It fails with `NotFound`
    /// if the row has gone.
    pub fn reopen_scan_by_row_location(&mut self, location: &RowLocation) -> Result<()> {
        let (row, mut walk) = (self.key_at(location)?, self.walk_anew(&self.builder)?);
        let Some(value) = walk.load(row)? else {
            let message = format!("table {:?} has no row at that location", self.schema().name());
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        walk.range = walk.range.starting(Included(walk.decoder.entry_key(row, &value)?));
        (self.walk, self.is_held) = (walk, false);
        Ok(())
    }

    fn walk_anew(&self, builder: &RowScanBuilder<R>) -> Result<Walk<'t>> {
        let txn = self.walk.reading.transaction();
        let access = if txn.is_some() { Access::of(&txn) } else { self.walk.reading.access() };
        Walk::new(&builder.table.source, &builder.settings, access)
    }

    /// Lets go of the transaction, so that it can commit, and keeps the scan's place and counts.
    pub fn hold(self) -> HeldScan<R> {
        let Self { builder, walk, info, .. } = self;
        HeldScan { builder, range: walk.range.clone(), progress: walk.progress.clone(), info }
    }

    /// Whether it has been [resumed](HeldScan::resume) and has not moved since, so that it has a
    /// place but no current row.
    pub fn is_held_after_commit(&self) -> bool {
        self.is_held
    }
}

impl<R: RowType> HeldScan<R> {
    /// A scan that goes on after the last key that this one read, even if that row has gone. It can
    /// be resumed again, as after a rollback.
    ///
    /// It reads the table as `txn` sees it, so a row that has moved ahead of that key is met again.
    pub fn resume<'t>(&self, txn: impl ReadAccess<'t>) -> Result<RowScan<'t, R>> {
        let mut scan = self.builder.open(txn)?;
        scan.walk.range = self.range.clone();
        scan.walk.go_to(self.progress.clone());
        (scan.info, scan.is_held) = (self.info, true);
        Ok(scan)
    }
}

impl<R> fmt::Debug for HeldScan<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HeldScan").field(&self.builder).field(&self.progress).finish()
    }
}
