//! The steps that keep nothing.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Expr, Slot, Slots, quote};
use tamarack_txn::Result;

use super::{Operator, Run, Running, Step, Steps, operator, show_terms};

pub(crate) struct OneRow;

impl Step for OneRow {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Once { is_due: false })
    }

    fn describe(&self, _: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (vec!["one row".into()], Vec::new())
    }
}

struct Once {
    is_due: bool,
}

impl<'t> Operator<'t> for Once {
    fn start(&mut self, _: &mut Run<'t>) -> Result<()> {
        self.is_due = true;
        Ok(())
    }

    fn next(&mut self, _: &mut Run<'t>) -> Result<bool> {
        Ok(std::mem::take(&mut self.is_due))
    }
}

/// A step that looks at one row at a time.
pub(crate) trait RowStep: Send + Sync + 'static {
    fn input(&self) -> &Steps;
    fn title(&self, slots: &Slots) -> String;
    /// Returns whether the row goes on.
    fn process(&self, run: &mut Run<'_>) -> Result<bool>;
}

impl<S: RowStep> Step for S {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(EachRow { input: operator(self.input()), step: self })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (vec![self.title(slots)], vec![self.input()])
    }
}

struct EachRow<'t, S> {
    step: Arc<S>,
    input: Running<'t>,
}

impl<'t, S: RowStep> Operator<'t> for EachRow<'t, S> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        self.input.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        while self.input.next(run)? {
            if self.step.process(run)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn cut_off(&mut self, worst: &Datum) -> Result<()> {
        self.input.cut_off(worst)
    }
}

pub(crate) struct Filter {
    pub(crate) input: Steps,
    pub(crate) terms: Vec<Expr>,
}

impl RowStep for Filter {
    fn input(&self) -> &Steps {
        &self.input
    }

    fn title(&self, slots: &Slots) -> String {
        format!("filter: {}", show_terms(&self.terms, slots))
    }

    #[inline]
    fn process(&self, run: &mut Run<'_>) -> Result<bool> {
        Expr::all_true(&self.terms, run.env())
    }
}

pub(crate) struct Compute {
    pub(crate) input: Steps,
    pub(crate) columns: Vec<(Slot, Expr)>,
}

impl RowStep for Compute {
    fn input(&self) -> &Steps {
        &self.input
    }

    fn title(&self, slots: &Slots) -> String {
        let show =
            |(slot, value): &(Slot, Expr)| match (quote(&slots[*slot].name), value.show(slots)) {
                (name, value) if name == value => value,
                (name, value) => format!("{name} = {value}"),
            };
        format!("compute: {}", self.columns.iter().map(show).collect::<Vec<String>>().join(", "))
    }

    #[inline]
    fn process(&self, run: &mut Run<'_>) -> Result<bool> {
        for (slot, value) in &self.columns {
            run.slots[*slot] = value.evaluate(run.env())?.into_owned();
        }
        Ok(true)
    }
}

/// The rows of each input in turn.
pub(crate) struct Sequence {
    pub(crate) title: &'static str,
    pub(crate) inputs: Vec<Steps>,
}

impl Step for Sequence {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(InTurn { step: self, current: None, begun: 0 })
    }

    fn describe(&self, _: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (vec![self.title.into()], self.inputs.iter().collect())
    }
}

struct InTurn<'t> {
    step: Arc<Sequence>,
    current: Option<Running<'t>>,
    begun: usize,
}

impl<'t> Operator<'t> for InTurn<'t> {
    fn start(&mut self, _: &mut Run<'t>) -> Result<()> {
        (self.current, self.begun) = (None, 0);
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        while !self.current.as_mut().map_or(Ok(false), |input| input.next(run))? {
            let Some(steps) = self.step.inputs.get(self.begun) else { return Ok(false) };
            self.begun += 1;
            self.current.insert(operator(steps)).start(run)?;
        }
        Ok(true)
    }
}
