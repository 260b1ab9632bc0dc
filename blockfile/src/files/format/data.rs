//! A block of rows.

use std::ops::Range;

use crate::codec::DecodeError;
use crate::files::row::{Layout, Parts, Row};

/// A block whose rows have all been checked, with one of them selected.
pub(crate) struct DataBlock {
    /// It owns the block's bytes.
    selected: Row,
    starts: Vec<u32>,
    /// The numbers of its rows in the file.
    pub(crate) rows: Range<u64>,
}

impl DataBlock {
    pub(crate) fn decode(bytes: Vec<u8>, first_row: u64) -> Result<Self, DecodeError> {
        let (mut starts, mut start) = (Vec::new(), 0);
        // A block has at least one row.
        while starts.is_empty() || start < bytes.len() {
            starts.push(start as u32);
            start = Layout::decode(&bytes, start)?.end();
        }
        let end = first_row.checked_add(starts.len() as u64).ok_or(DecodeError::OutOfRange)?;
        Ok(Self {
            selected: Row { bytes, layout: Layout::default() },
            starts,
            rows: first_row..end,
        })
    }

    pub(crate) fn row(&self, number: u64) -> Parts<'_> {
        self.parts_at(self.starts[(number - self.rows.start) as usize])
    }

    /// The number of the first row whose key is `key` or above, which may be just past the block.
    pub(crate) fn position(&self, key: &[u8]) -> u64 {
        let before = self.starts.partition_point(|&start| self.parts_at(start).key < key);
        self.rows.start + before as u64
    }

    #[inline]
    pub(crate) fn select(&mut self, number: u64) -> &Row {
        self.selected.layout = self.layout_at(self.starts[(number - self.rows.start) as usize]);
        &self.selected
    }

    #[inline]
    pub(crate) fn selected(&self) -> &Row {
        &self.selected
    }

    fn parts_at(&self, start: u32) -> Parts<'_> {
        self.layout_at(start).parts(&self.selected.bytes)
    }

    #[inline]
    fn layout_at(&self, start: u32) -> Layout {
        Layout::decode(&self.selected.bytes, start as usize).expect("`decode` checked each row")
    }
}
