//! Window functions. A partition is read whole, and then each of its rows finds its frames.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use tamarack_query::internal::{
    self, Call, FrameUnit, Slot, Slots, SortKey, calculate, common_type,
};
use tamarack_query::{DataType, Datum};
use tamarack_txn::{Error, ErrorKind, Result};

use super::buffer::RowBuffer;
use super::frames::Frames;
use super::{Operator, Run, Running, Step, Steps, operator, show_keys};

/// A buffered row has the slots that are `kept`, then the number of its run of equal sort keys,
/// and then the argument of each call.
pub(crate) struct Window {
    input: Steps,
    partition: Vec<SortKey>,
    order: Vec<SortKey>,
    /// With the type of each result.
    calls: Vec<(Call, DataType)>,
    kept: Vec<Slot>,
    types: Vec<DataType>,
}

impl Window {
    pub(crate) fn new(
        input: Steps,
        [partition, order]: [&[SortKey]; 2],
        calls: Vec<Call>,
        kept: Vec<Slot>,
        slots: &Slots,
    ) -> Self {
        let arguments = calls.iter().map(|call| call.argument_type);
        let types = kept
            .iter()
            .map(|&slot| slots[slot].data_type)
            .chain([DataType::I64])
            .chain(arguments)
            .collect();
        let calls = calls
            .into_iter()
            .map(|call| (slots[call.slot].data_type, call))
            .map(|it| (it.1, it.0))
            .collect();
        Self { input, partition: partition.into(), order: order.into(), calls, kept, types }
    }

    fn place(&self, key: &SortKey) -> usize {
        self.kept.partition_point(|&slot| slot < key.slot)
    }

    fn differs(&self, keys: &[SortKey], row: &[Datum], run: &Run<'_>) -> bool {
        keys.iter().any(|key| row[self.place(key)] != run.slots[key.slot])
    }

    /// The first row of the frame, or the one after its last.
    fn edge(
        &self,
        rows: &mut RowBuffer,
        at: usize,
        unit: FrameUnit,
        offset: (&Datum, DataType),
        is_end: bool,
    ) -> Result<usize> {
        if offset.0.is_null() {
            return Err(Error::new(ErrorKind::Conversion, "an end of a window's frame is null"));
        }
        let is_before = |order: Ordering| order.is_lt() || (is_end && order.is_eq());
        let steps = offset.0.to_f64().unwrap_or_default() as i64;
        if unit == FrameUnit::Rows {
            return Ok((at as i64 + i64::from(is_end))
                .saturating_add(steps)
                .clamp(0, rows.len() as i64) as usize);
        }
        let (run_place, key, row) = (self.kept.len(), self.order.first(), rows.row(at)?.to_vec());
        let run_of = |row: &[Datum]| if let Datum::Int(run) = row[run_place] { run } else { 0 };
        let is_measured =
            |key: &&SortKey| *offset.0 != Datum::Int(0) && !row[self.place(key)].is_null();
        match (unit, key.filter(is_measured)) {
            (FrameUnit::Range, Some(key)) => {
                let (place, direction) = (self.place(key), key.direction);
                let exact = common_type(self.types[place], offset.1).filter(|it| !it.is_integer());
                let operator = if direction.is_descending {
                    internal::Operator::Subtract
                } else {
                    internal::Operator::Add
                };
                let edge =
                    calculate(operator, exact.unwrap_or(DataType::BigInt), &row[place], offset.0)?;
                rows.partition_point(|other| {
                    let order = if other[place].is_null() && direction.is_null_low {
                        Ordering::Less
                    } else {
                        other[place].cmp(&edge)
                    };
                    is_before(if direction.is_descending { order.reverse() } else { order })
                })
            }
            _ => {
                let edge =
                    run_of(&row).saturating_add(if unit == FrameUnit::Groups { steps } else { 0 });
                rows.partition_point(|other| is_before(run_of(other).cmp(&edge)))
            }
        }
    }

    fn frame(
        &self,
        call: &Call,
        rows: &mut RowBuffer,
        at: usize,
        run: &Run<'_>,
    ) -> Result<Range<usize>> {
        let mut edges = [0, rows.len()];
        for frame in call.frame.iter() {
            for (place, end) in frame.ends.iter().enumerate() {
                let Some((offset, data_type)) = end else { continue };
                edges[place] = self.edge(
                    rows,
                    at,
                    frame.unit,
                    (&*offset.evaluate(run.env())?, *data_type),
                    place == 1,
                )?;
            }
        }
        Ok(edges[0]..edges[1])
    }
}

impl Step for Window {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        let (input, rows) = (operator(&self.input), RowBuffer::new([], 0));
        Box::new(Windowing {
            step: self,
            input,
            rows,
            frames: Vec::new(),
            next_row: 0,
            ahead: None,
            is_at_end: false,
        })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let lists = [(" by", &self.partition), (" in order of", &self.order)]
            .into_iter()
            .filter(|it| !it.1.is_empty());
        let title = lists.fold("window".to_owned(), |title, (label, keys)| {
            format!("{title}{label} {}", show_keys(keys, slots))
        });
        (
            [title]
                .into_iter()
                .chain(self.calls.iter().map(|it| slots[it.0.slot].name.clone()))
                .collect(),
            vec![&self.input],
        )
    }
}

struct Windowing<'t> {
    step: Arc<Window>,
    input: Running<'t>,
    rows: RowBuffer,
    frames: Vec<Frames>,
    next_row: usize,
    /// The kept slots of the next partition's first row.
    ahead: Option<Vec<Datum>>,
    is_at_end: bool,
}

impl<'t> Windowing<'t> {
    fn read_partition(&mut self, run: &mut Run<'t>) -> Result<()> {
        let (step, mut row, mut runs) = (&*self.step, Vec::new(), 0);
        self.rows.clear();
        self.frames.iter_mut().for_each(Frames::clear);
        self.next_row = 0;
        self.is_at_end = match self.ahead.take() {
            Some(ahead) => {
                run.restore(&step.kept, &ahead);
                false
            }
            None => !self.input.next(run)?,
        };
        while !self.is_at_end {
            if !row.is_empty() && step.differs(&step.partition, &row, run) {
                run.save(&step.kept, self.ahead.insert(Vec::new()));
                break;
            }
            runs += i64::from(!row.is_empty() && step.differs(&step.order, &row, run));
            run.save(&step.kept, &mut row);
            row.push(Datum::Int(runs));
            for (call, _) in &step.calls {
                row.push(call.argument.evaluate(run.env())?.into_owned());
            }
            self.rows.push(&run.db, &row)?;
            self.is_at_end = !self.input.next(run)?;
        }
        Ok(())
    }
}

impl<'t> Operator<'t> for Windowing<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        let Window { calls, kept, types, .. } = &*self.step;
        let frames = |(place, (call, _)): (usize, &(Call, DataType))| {
            Frames::new(
                call.function,
                call.argument_type,
                kept.len() + 1 + place,
                run.memory / 4 / calls.len(),
            )
        };
        self.frames = calls.iter().enumerate().map(frames).collect();
        self.rows = RowBuffer::new(types.iter().copied(), run.memory / 2);
        (self.next_row, self.ahead, self.is_at_end) = (0, None, false);
        self.input.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        run.stop.check()?;
        if self.next_row == self.rows.len() && !self.is_at_end {
            self.read_partition(run)?;
        }
        let (step, at) = (&*self.step, self.next_row);
        if at == self.rows.len() {
            return Ok(false);
        }
        self.next_row += 1;
        run.restore(&step.kept, self.rows.row(at)?);
        for ((call, result), frames) in step.calls.iter().zip(&mut self.frames) {
            let frame = step.frame(call, &mut self.rows, at, run)?;
            run.slots[call.slot] =
                call.function.finish(frames.tally(&run.db, &mut self.rows, frame)?, *result)?;
        }
        Ok(true)
    }
}
