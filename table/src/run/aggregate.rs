//! Aggregating rows that come group by group.

use std::sync::Arc;

use tamarack_query::internal::{Call, Direction, Slot, Slots, SortKey, Tally};
use tamarack_query::{DataType, Datum};
use tamarack_txn::Result;

use super::{Operator, Run, Running, Step, Steps, operator, show_keys};

/// What to group by and what to work out.
#[derive(Clone)]
pub(crate) struct Totals {
    pub(super) keys: Arc<[Slot]>,
    /// With the type of each result.
    pub(super) calls: Arc<[(Call, DataType)]>,
    /// There is a row even for no input.
    is_total: bool,
}

impl Totals {
    pub(crate) fn new(keys: &[Slot], calls: Vec<Call>, is_total: bool, slots: &Slots) -> Self {
        let calls = calls
            .into_iter()
            .map(|call| (slots[call.slot].data_type, call))
            .map(|it| (it.1, it.0))
            .collect();
        Self { keys: keys.into(), calls, is_total }
    }

    pub(super) fn sort_keys(&self) -> Vec<SortKey> {
        self.keys.iter().map(|&slot| SortKey { slot, direction: Direction::default() }).collect()
    }

    #[inline]
    pub(super) fn add(&self, tallies: &mut [Tally], run: &Run<'_>) -> Result<()> {
        for ((call, _), tally) in self.calls.iter().zip(tallies) {
            call.function.add(tally, &*call.argument.evaluate(run.env())?)?;
        }
        Ok(())
    }

    pub(super) fn emit(&self, key: &[Datum], tallies: &[Tally], run: &mut Run<'_>) -> Result<()> {
        run.restore(&self.keys, key);
        for ((call, result), tally) in self.calls.iter().zip(tallies) {
            run.slots[call.slot] = call.function.finish(tally, *result)?;
        }
        Ok(())
    }

    pub(super) fn describe(&self, how: &str, slots: &Slots) -> Vec<String> {
        let what = if self.calls.is_empty() && !self.is_total { "distinct" } else { "aggregate" };
        let by = if self.keys.is_empty() {
            String::new()
        } else {
            format!(" by {}", show_keys(&self.sort_keys(), slots))
        };
        let calls = self.calls.iter().map(|it| slots[it.0.slot].name.clone());
        [format!("{how} {what}{by}")].into_iter().chain(calls).collect()
    }
}

pub(crate) struct StreamingAggregate {
    pub(crate) input: Steps,
    pub(crate) totals: Totals,
}

impl Step for StreamingAggregate {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Streaming::new(operator(&self.input), self.totals.clone()))
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (self.totals.describe("streaming", slots), vec![&self.input])
    }
}

pub(super) struct Streaming<'t> {
    input: Running<'t>,
    totals: Totals,
    state: State,
    /// Of the group that is being read, as its first row had it.
    key: Vec<Datum>,
    tallies: Vec<Tally>,
    /// The same of the group before.
    ended: (Vec<Datum>, Vec<Tally>),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unread,
    /// The first row of the next group has been taken in.
    InGroup,
    Done,
}

impl<'t> Streaming<'t> {
    pub(super) fn new(input: Running<'t>, totals: Totals) -> Self {
        Self {
            input,
            totals,
            state: State::Unread,
            key: Vec::new(),
            tallies: Vec::new(),
            ended: Default::default(),
        }
    }

    fn begin_group(&mut self, run: &Run<'t>, has_row: bool) -> Result<()> {
        self.tallies.resize_with(self.totals.calls.len(), Tally::default);
        self.tallies.iter_mut().for_each(|tally| tally.count = 0);
        run.save(&self.totals.keys, &mut self.key);
        self.state = if has_row { State::InGroup } else { State::Done };
        if has_row { self.totals.add(&mut self.tallies, run) } else { Ok(()) }
    }
}

impl<'t> Operator<'t> for Streaming<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        self.state = State::Unread;
        self.input.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        match self.state {
            State::Done => return Ok(false),
            State::InGroup => run.restore(&self.totals.keys, &self.key),
            State::Unread => {
                let has_row = self.input.next(run)?;
                self.begin_group(run, has_row)?;
                if !has_row {
                    return self
                        .totals
                        .emit(&[], &self.tallies, run)
                        .map(|()| self.totals.is_total);
                }
            }
        }
        let mut has_row = self.input.next(run)?;
        while has_row
            && self
                .totals
                .keys
                .iter()
                .zip(&self.key)
                .all(|(&slot, value)| run.slots[slot] == *value)
        {
            self.totals.add(&mut self.tallies, run)?;
            has_row = self.input.next(run)?;
        }
        std::mem::swap(&mut self.key, &mut self.ended.0);
        std::mem::swap(&mut self.tallies, &mut self.ended.1);
        self.begin_group(run, has_row)?;
        self.totals.emit(&self.ended.0, &self.ended.1, run).map(|()| true)
    }
}
