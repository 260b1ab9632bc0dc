//! The scanner over a file's rows.

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, mem};

use crate::files::format::data::DataBlock;
use crate::files::format::index::{IndexBlock, Target};
use crate::files::range::KeySpan;
use crate::{Error, Reader, Result, Row, Scanner};

/// A [`Scanner`] that lends rows from one block at a time. It keeps its file open until it ends.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Rows {
    reader: Option<Reader>,
    /// The numbers of the rows to come, unless `keys` ends them sooner.
    numbers: Range<u64>,
    /// Its start is emptied once it has been sought.
    keys: KeySpan,
    parent: Option<Arc<IndexBlock>>,
    block: Option<DataBlock>,
}

impl Rows {
    pub(super) fn new(reader: Reader, numbers: Range<u64>, keys: KeySpan) -> Self {
        Self { reader: Some(reader), numbers, keys, parent: None, block: None }
    }

    #[inline]
    fn step(&mut self) -> Result<bool> {
        let Some(reader) = &self.reader else { return Ok(false) };
        if !self.keys.start.is_empty() {
            let start = mem::take(&mut self.keys.start);
            (self.numbers.start, self.block) = reader.seek(&start, &mut self.parent)?;
        }
        let Some(number) = self.numbers.next() else { return Ok(false) };
        if self.block.as_ref().is_none_or(|block| !block.rows.contains(&number)) {
            // Dropped first, so that two large blocks are not held at once.
            self.block = None;
            self.block = reader.find(Target::Row(number), &mut self.parent)?;
        }
        let row = self.block.as_mut().map(|block| block.select(number));
        Ok(row.is_some_and(|row| self.keys.end.as_deref().is_none_or(|end| row.key() < end)))
    }
}

impl Scanner for Rows {
    type Item = Row;
    type Error = Error;

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let found = self.step();
        if !matches!(found, Ok(true)) {
            self.close();
        }
        found
    }

    #[inline]
    fn current(&self) -> Option<&Row> {
        self.block.as_ref().map(DataBlock::selected)
    }

    fn take_current(&mut self) -> Option<Row> {
        Self::current(self).cloned()
    }

    fn close(&mut self) {
        (self.reader, self.parent, self.block) = (None, None, None);
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("reader", &self.reader).finish_non_exhaustive()
    }
}
