//! A list of rows that can be read at any place and may be larger than memory.

use tamarack_blockfile::codec::DecodeError;
use tamarack_query::{DataType, Datum};
use tamarack_txn::{Database, Index, Result};

use crate::codec::{Field, Fields};

pub(super) struct RowBuffer {
    form: Fields,
    /// The first rows, one after another.
    values: Vec<Datum>,
    rows_in_memory: usize,
    bytes: usize,
    memory: usize,
    rows: usize,
    /// The others, by number.
    spilled: Option<Index>,
    /// The one of those that was read last.
    loaded: (Option<usize>, Vec<Datum>),
}

impl RowBuffer {
    pub(super) fn new(types: impl IntoIterator<Item = DataType>, memory: usize) -> Self {
        let form = Fields(types.into_iter().map(|it| Field::value(it, true)).enumerate().collect());
        let loaded = (None, vec![Datum::Null; form.0.len()]);
        Self {
            form,
            values: Vec::new(),
            rows_in_memory: 0,
            bytes: 0,
            memory,
            rows: 0,
            spilled: None,
            loaded,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.rows
    }

    pub(super) fn clear(&mut self) {
        self.values.clear();
        (self.rows_in_memory, self.bytes, self.rows, self.loaded.0) = (0, 0, 0, None);
    }

    pub(super) fn push(&mut self, db: &Database, row: &[Datum]) -> Result<()> {
        if self.bytes <= self.memory {
            self.bytes += row.iter().map(Datum::memory).sum::<usize>();
            self.values.extend_from_slice(row);
            self.rows_in_memory += 1;
        } else {
            let mut bytes = Vec::new();
            self.form.put(&mut bytes, row);
            let index = match &self.spilled {
                Some(index) => index,
                None => self.spilled.insert(db.new_temporary_index()?),
            };
            index.store(None, self.rows.to_be_bytes(), bytes)?;
        }
        self.rows += 1;
        Ok(())
    }

    #[inline]
    pub(super) fn row(&mut self, row: usize) -> Result<&[Datum]> {
        let width = self.form.0.len();
        if row < self.rows_in_memory {
            Ok(&self.values[row * width..][..width])
        } else {
            self.load(row)
        }
    }

    fn load(&mut self, row: usize) -> Result<&[Datum]> {
        if self.loaded.0 != Some(row) {
            let bytes = self
                .spilled
                .as_ref()
                .map(|index| index.load(None, row.to_be_bytes()))
                .transpose()?;
            self.form.take(&bytes.flatten().ok_or(DecodeError::Truncated)?, &mut self.loaded.1)?;
            self.loaded.0 = Some(row);
        }
        Ok(&self.loaded.1)
    }

    /// The first row for which `is_before` is false. It must be true of all before that.
    pub(super) fn partition_point(
        &mut self,
        mut is_before: impl FnMut(&[Datum]) -> bool,
    ) -> Result<usize> {
        let (mut low, mut high) = (0, self.rows);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) =
                if is_before(self.row(middle)?) { (middle + 1, high) } else { (low, middle) };
        }
        Ok(low)
    }
}
