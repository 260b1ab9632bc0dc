//! The value of one window function over any run of a partition's rows.
//!
//! A frame that only grows at its end is kept up row by row. Any other is put together from tallies
//! of blocks of 16, 256, ... rows, so that its cost does not depend on its length.

use std::ops::Range;

use tamarack_query::internal::{Aggregate, Tally};
use tamarack_query::{DataType, Datum};
use tamarack_txn::{Database, Result};

use super::buffer::RowBuffer;

const FAN_OUT: usize = 16;

pub(super) struct Frames {
    function: Aggregate,
    /// The place of its argument in each row.
    column: usize,
    last: (Range<usize>, Tally),
    /// The count and the value of each whole block, level after level.
    blocks: RowBuffer,
    /// Where each level begins. It is empty until blocks are needed.
    levels: Vec<usize>,
}

impl Frames {
    pub(super) fn new(
        function: Aggregate,
        argument: DataType,
        column: usize,
        memory: usize,
    ) -> Self {
        let blocks = RowBuffer::new([DataType::I64, function.tally_type(argument)], memory);
        Self { function, column, last: Default::default(), blocks, levels: Vec::new() }
    }

    pub(super) fn clear(&mut self) {
        self.last = Default::default();
        self.blocks.clear();
        self.levels.clear();
    }

    pub(super) fn tally(
        &mut self,
        db: &Database,
        rows: &mut RowBuffer,
        frame: Range<usize>,
    ) -> Result<&Tally> {
        let (mut covered, mut tally) = std::mem::take(&mut self.last);
        if frame.start != covered.start || frame.end < covered.end {
            (covered, tally.count) = (frame.start..frame.start, 0);
            if self.levels.is_empty() && frame.len() > 2 * FAN_OUT {
                self.build_blocks(db, rows)?;
            }
        }
        let mut next = covered.end;
        while next < frame.end {
            let fits = |&level: &u32| {
                next % FAN_OUT.pow(level) == 0 && next + FAN_OUT.pow(level) <= frame.end
            };
            let level = (1..=self.levels.len() as u32).take_while(fits).last().unwrap_or(0);
            self.take_in(&mut tally, rows, level as usize, next / FAN_OUT.pow(level))?;
            next += FAN_OUT.pow(level);
        }
        self.last = (frame.start..next, tally);
        Ok(&self.last.1)
    }

    /// Level 0 is the rows.
    #[inline]
    fn take_in(
        &mut self,
        tally: &mut Tally,
        rows: &mut RowBuffer,
        level: usize,
        place: usize,
    ) -> Result<()> {
        let Some(level) = level.checked_sub(1) else {
            return self.function.add(tally, &rows.row(place)?[self.column]);
        };
        match self.blocks.row(self.levels[level] + place)? {
            [Datum::Int(count), value] => {
                self.function.merge(tally, &Tally { count: *count, value: value.clone() })
            }
            _ => Ok(()),
        }
    }

    fn build_blocks(&mut self, db: &Database, rows: &mut RowBuffer) -> Result<()> {
        let mut count = rows.len() / FAN_OUT;
        while count > 0 {
            let start = self.blocks.len();
            for block in 0..count {
                let mut tally = Tally::default();
                for part in block * FAN_OUT..(block + 1) * FAN_OUT {
                    self.take_in(&mut tally, rows, self.levels.len(), part)?;
                }
                self.blocks.push(db, &[Datum::Int(tally.count), tally.value])?;
            }
            self.levels.push(start);
            count /= FAN_OUT;
        }
        Ok(())
    }
}
