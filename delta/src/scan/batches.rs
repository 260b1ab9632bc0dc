//! The rows of a scan, as batches, as lists of values and as records.

use std::{fmt, iter};

use delta_kernel::arrow::array::RecordBatch;
use tamarack_base::Result;
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;
use tamarack_table::{Datum, Record, Schema};

use super::{ScanFiles, ScanState};
use crate::values::value_at;

/// Arrow batches, read as they are asked for. It ends after an error.
#[must_use = "an iterator reads nothing until it is used"]
pub struct Batches(Option<Box<dyn Iterator<Item = Result<RecordBatch>> + Send>>);

impl Batches {
    pub(super) fn new(batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static) -> Self {
        Self(Some(Box::new(batches)))
    }

    /// One file is open at a time.
    pub(crate) fn of_files(state: &ScanState, files: ScanFiles) -> Self {
        let state = state.clone();
        Self::new(files.flat_map(move |file| {
            let batches = file.and_then(|file| state.read(&file));
            batches.unwrap_or_else(|error| Self::new(iter::once(Err(error))))
        }))
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.0.as_mut()?.next();
        if !matches!(next, Some(Ok(_))) {
            self.0 = None;
        }
        next
    }
}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").finish_non_exhaustive()
    }
}

/// Each row's values. It ends after an error.
#[derive(Debug)]
pub(crate) struct Values {
    batches: Batches,
    schema: Schema,
    batch: Option<RecordBatch>,
    row: usize,
}

impl Values {
    pub(crate) fn new(batches: Batches, schema: &Schema) -> Self {
        Self { batches, schema: schema.clone(), batch: None, row: 0 }
    }
}

impl Iterator for Values {
    type Item = Result<Vec<Datum>>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(batch) = self.batch.as_ref().filter(|batch| self.row < batch.num_rows()) {
                let columns = batch.columns().iter().zip(self.schema.columns());
                let values: Self::Item = columns.map(|it| value_at(it.0, self.row, it.1)).collect();
                self.row += 1;
                if values.is_err() {
                    (self.batches.0, self.batch) = (None, None);
                }
                return Some(values);
            }
            match self.batches.next()? {
                Ok(batch) => (self.batch, self.row) = (Some(batch), 0),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

/// The rows of a [`Scan`](super::Scan), read as they are asked for. It ends after an error.
#[derive(Debug)]
#[must_use = "an iterator reads nothing until it is used"]
pub struct Records(Values);

impl Records {
    pub(super) fn new(batches: Batches, schema: &Schema) -> Self {
        Self(Values::new(batches, schema))
    }

    /// The same rows as a [scanner](tamarack_scanner::Scanner), whose steps see no `Result`.
    pub fn scanner(self) -> OfResults<Self, Record> {
        of_results(self)
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.and_then(|values| {
            let mut record = Record::new(&self.0.schema);
            for (place, value) in values.into_iter().enumerate() {
                record.set_at(place, value)?;
            }
            record.clean();
            Ok(record)
        }))
    }
}
