//! Handing groups of rows to a user's aggregator or grouper.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Slot, Slots, SortKey};
use tamarack_txn::Result;

use super::{Operator, Run, Running, Step, Steps, operator, show_keys};

pub(crate) trait Grouping: Send {
    fn take(&mut self, row: Vec<Datum>, is_first: bool) -> Result<()>;
    /// Ends the group that has this key. It may give a row at once.
    fn end(&mut self, key: &[Datum]) -> Result<Option<Vec<Datum>>>;
    fn step(&mut self) -> Result<Option<Vec<Datum>>>;
}

pub(crate) struct GroupMaker {
    pub(crate) make: Box<dyn Fn() -> Box<dyn Grouping> + Send + Sync>,
    pub(crate) title: String,
    /// There is a group even if there are no rows.
    pub(crate) is_total: bool,
}

pub(crate) struct UsersGroups {
    pub(crate) input: Steps,
    pub(crate) maker: Arc<GroupMaker>,
    pub(crate) inputs: Vec<Slot>,
    pub(crate) keys: Vec<SortKey>,
    pub(crate) first_output: Slot,
}

impl Step for UsersGroups {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Feeding {
            input: operator(&self.input),
            step: self,
            code: None,
            key: None,
            phase: Phase::Reading,
        })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let by = if self.keys.is_empty() {
            String::new()
        } else {
            format!(" by {}", show_keys(&self.keys, slots))
        };
        (vec![format!("{}{by}", self.maker.title)], vec![&self.input])
    }
}

struct Feeding<'t> {
    step: Arc<UsersGroups>,
    input: Running<'t>,
    code: Option<Box<dyn Grouping>>,
    /// Of the group that is open.
    key: Option<Vec<Datum>>,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Reading,
    /// The input is at the first row of a group, which has yet to be handed over.
    AtNewGroup,
    Done,
}

impl<'t> Feeding<'t> {
    fn next_row(&mut self, run: &mut Run<'t>) -> Result<Option<Vec<Datum>>> {
        let (step, is_fresh) = (&*self.step, self.code.is_none());
        let code = self.code.get_or_insert_with(&step.maker.make);
        let mut may_be_ready = !is_fresh;
        loop {
            if std::mem::replace(&mut may_be_ready, true)
                && let Some(row) = code.step()?
            {
                return Ok(Some(row));
            }
            self.phase = match self.phase {
                Phase::Done => return Ok(None),
                Phase::AtNewGroup => {
                    self.key =
                        Some(step.keys.iter().map(|key| run.slots[key.slot].clone()).collect());
                    code.take(run.copy(&step.inputs), true).map(|()| Phase::Reading)?
                }
                Phase::Reading if !self.input.next(run)? => Phase::Done,
                Phase::Reading => match &self.key {
                    Some(key)
                        if step.keys.iter().zip(key).all(|it| run.slots[it.0.slot] == *it.1) =>
                    {
                        code.take(run.copy(&step.inputs), false).map(|()| Phase::Reading)?
                    }
                    _ => Phase::AtNewGroup,
                },
            };
            if self.phase != Phase::Reading {
                let ended = self
                    .key
                    .take()
                    .or((self.phase == Phase::Done && step.maker.is_total).then(Vec::new));
                may_be_ready = ended.is_some();
                if let Some(row) = ended.map(|key| code.end(&key)).transpose()?.flatten() {
                    return Ok(Some(row));
                }
            }
        }
    }
}

impl<'t> Operator<'t> for Feeding<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        (self.code, self.key, self.phase) = (None, None, Phase::Reading);
        self.input.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        Ok(self.next_row(run)?.map(|row| run.fill(self.step.first_output, row)).is_some())
    }
}
