//! Moving through an index, and locking the rows on the way.
//!
//! A serializable scan locks ranges of the index, as a query does. At any other level the entries
//! come from a snapshot, and a row that needs a lock is locked by its primary key and read again.
//! So a row has one lock, which can be given back, and rows that fail the qualifier keep none.

use std::ops::Bound::Excluded;

use tamarack_txn::internal::{Reading, find_next};
use tamarack_txn::{
    Access, Error, ErrorKind, HeldLock, Isolation, Key, LockMode, Result, Scan, Transaction, Value,
    View,
};

use super::ScanInfo;
use super::builder::Settings;
use super::decoder::{Decoder, Pass};
use super::range::{Range, find_index};
use crate::relations::Source;

/// One opening of a scan.
pub(super) struct Walk<'t> {
    pub(super) decoder: Decoder,
    pub(super) reading: Reading<'t>,
    pub(super) range: Range,
    pub(super) progress: Progress,
    /// The primary key of the current row.
    pub(super) current: Option<Key>,
    /// Made at the first move.
    entries: Option<Scan<'t>>,
    /// Whether a row is read again, as it is now, before it becomes current.
    reads_again: bool,
    lock_mode: Option<LockMode>,
    /// The current row's, if this took it.
    lock: Option<HeldLock>,
}

#[derive(Clone, Debug)]
pub(super) enum Progress {
    AtStart,
    /// A key of the scanned index.
    After(Key),
    Finished,
}

impl<'t> Walk<'t> {
    pub(super) fn new(
        source: &Source,
        settings: &Settings,
        access: Access<'_, 't>,
    ) -> Result<Self> {
        let Some(table) = source.relation.stored() else {
            let name = source.schema.name();
            let message = format!("view {name:?} has no index to scan; select its rows instead");
            return Err(Error::new(ErrorKind::Unsupported, message));
        };
        let reading = Reading::new(access, &source.db);
        let lock_mode =
            match (reading.transaction().map(|it| it.isolation()), settings.is_for_update) {
                (None, true) => {
                    let message = "a scan for update needs a transaction";
                    return Err(Error::new(ErrorKind::InvalidArgument, message));
                }
                // Its writes are transactions of their own, which would wait for this one's lock.
                (Some(Isolation::Unsafe), _) => None,
                (_, true) | (Some(Isolation::UpgradableRead), _) => Some(LockMode::Upgradable),
                (Some(Isolation::RepeatableRead), _) => Some(LockMode::Shared),
                _ => None,
            };
        let revision = table.revision(&reading)?;
        let shape = table.shape(revision)?;
        let index =
            settings.index.as_ref().map_or(Ok(None), |it| find_index(&shape, revision, it))?;
        Ok(Self {
            range: Range::new(&shape, index, settings)?,
            decoder: Decoder::new(shape, index, settings)?,
            reading,
            progress: Progress::AtStart,
            current: None,
            entries: None,
            reads_again: lock_mode.is_some() || settings.is_for_update,
            lock_mode,
            lock: None,
        })
    }

    /// Leaves the current row, and makes the next move begin there.
    pub(super) fn go_to(&mut self, progress: Progress) {
        self.leave_row();
        (self.progress, self.entries) = (progress, None);
    }

    /// Moves to the next row that qualifies, whose columns the decoder then has.
    pub(super) fn advance(&mut self, info: &mut ScanInfo) -> Result<bool> {
        self.leave_row();
        while let Some((entry, row)) = self.next_entry(info)? {
            self.progress = Progress::After(entry);
            if self.qualifies(&row, info)? {
                info.rows_qualified += 1;
                self.current = Some(row);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The next entry that passes as much of the qualifier as it can answer, and its row's key.
    fn next_entry(&mut self, info: &mut ScanInfo) -> Result<Option<(Key, Key)>> {
        let Self { decoder, range, .. } = self;
        let entries = match &mut self.entries {
            Some(entries) => entries,
            none => {
                let bounds = match &self.progress {
                    Progress::AtStart => range.bounds.clone(),
                    Progress::After(key) => range.starting(Excluded(key.clone())).bounds,
                    Progress::Finished => return Ok(None),
                };
                let index = &decoder.shape.tree(decoder.index).index;
                none.insert(index.range(self.reading.access(), bounds).without_entry_locks())
            }
        };
        let (leaves, mut found) = (entries.leaves_read(), None);
        let accept = |key: &[u8], value: &[u8]| {
            info.rows_visited += 1;
            if decoder.read(Pass::Entry, key, value)? {
                found = Some((key.into(), decoder.row_key(key, value)?));
            }
            Ok(found.is_some())
        };
        let outcome = find_next(entries, range.forward, |_| true, accept);
        info.pages_visited += entries.leaves_read() - leaves;
        if !outcome? {
            self.go_to(Progress::Finished);
        }
        Ok(found)
    }

    fn qualifies(&mut self, row: &Key, info: &mut ScanInfo) -> Result<bool> {
        if self.reads_again {
            return Ok(self.lock_if_qualifies(row, info)?.is_some());
        } else if self.decoder.is_covered {
            return Ok(true);
        }
        info.pages_visited += 1;
        let shape = &self.decoder.shape;
        match shape.rows.index.load(self.reading.access(), row)? {
            Some(value) => self.decoder.read(Pass::Row, row, &value),
            // A scope that was rolled back meanwhile may have taken the row.
            None if self.reading.transaction().is_some() => Ok(false),
            None => {
                let index = shape.describe(self.decoder.index);
                Err(shape.damaged(
                    None,
                    row,
                    format_args!("its {index} has this row, which is missing"),
                ))
            }
        }
    }

    /// Makes a row current if it is one of the scan's, and goes on from there.
    pub(super) fn position_at(&mut self, row: &Key, info: &mut ScanInfo) -> Result<bool> {
        self.leave_row();
        let Some(entry) = self.lock_if_qualifies(row, info)? else { return Ok(false) };
        (self.progress, self.entries) = (Progress::After(entry), None);
        self.current = Some(row.clone());
        Ok(true)
    }

    /// The row's key in the scanned index, if it is now in the range and qualifies.
    fn lock_if_qualifies(&mut self, row: &Key, info: &mut ScanInfo) -> Result<Option<Key>> {
        if let Some((txn, mode)) = self.reading.transaction().zip(self.lock_mode) {
            let before = txn.last_locked();
            self.decoder.shape.rows.index.lock(txn, row, mode)?;
            self.lock =
                txn.last_locked().filter(|it| it.was_acquired && Some(it) != before.as_ref());
        }
        info.pages_visited += 1;
        let entry = self.entry_if_qualifies(row)?;
        if entry.is_none() {
            self.free_lock();
        }
        Ok(entry)
    }

    /// The same with no new lock but that of a read. The decoder then has its columns.
    pub(super) fn entry_if_qualifies(&mut self, row: &Key) -> Result<Option<Key>> {
        let Some(value) = self.load(row)? else { return Ok(None) };
        if !self.decoder.read(Pass::Row, row, &value)? {
            return Ok(None);
        }
        Ok(Some(self.decoder.entry_key(row, &value)?).filter(|it| self.range.contains(it)))
    }

    /// A row with the transaction's latest writes.
    pub(super) fn load(&self, row: &Key) -> Result<Option<Value>> {
        let rows = &self.decoder.shape.rows.index;
        match self.reading.transaction() {
            Some(txn) => rows.load(txn, row),
            None => rows.load(self.reading.access(), row),
        }
    }

    /// Frees the current row's lock, unless the transaction is serializable or has locked more since.
    pub(super) fn free_lock(&mut self) {
        if let Some((txn, lock)) = self.reading.transaction().zip(self.lock.take())
            && txn.isolation() != Isolation::Serializable
            && txn.last_locked() == Some(lock)
        {
            // If it cannot be freed now, it is at the transaction's end.
            _ = txn.unlock();
        }
    }

    fn leave_row(&mut self) {
        let keeps_no_locks = |txn: &Transaction| {
            matches!(txn.isolation(), Isolation::ReadCommitted | Isolation::ReadUncommitted)
        };
        if self.lock.is_some() && self.reading.transaction().is_some_and(keeps_no_locks) {
            self.free_lock();
        }
        (self.current, self.lock) = (None, None);
    }
}

impl Drop for Walk<'_> {
    fn drop(&mut self) {
        self.leave_row();
    }
}
