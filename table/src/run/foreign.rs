//! Reading rows that are kept outside the database.

use std::sync::Arc;

use tamarack_query::internal::{Expr, Slot, Slots, quote};
use tamarack_txn::Result;

use super::{Operator, Run, Running, Step, Steps, show_terms};
use crate::relations::{Foreign, ForeignRows};

pub(crate) struct ForeignScan {
    pub(crate) rows: Arc<dyn Foreign>,
    /// One for each of the table's columns.
    pub(crate) slots: Vec<Slot>,
    /// The places of those that are read.
    pub(crate) columns: Vec<usize>,
    /// They read only `slots`. A later step tests them on each row.
    pub(crate) hints: Vec<Expr>,
}

impl Step for ForeignScan {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Scanning { step: self, rows: Box::new(std::iter::empty()) })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let names: Vec<_> =
            self.columns.iter().map(|&place| quote(&slots[self.slots[place]].name)).collect();
        let mut lines = vec![format!("scan {}", self.rows.describe())];
        if !names.is_empty() {
            lines.push(format!("columns: {}", names.join(", ")));
        }
        if !self.hints.is_empty() {
            lines.push(format!("skip files by: {}", show_terms(&self.hints, slots)));
        }
        (lines, Vec::new())
    }
}

struct Scanning {
    step: Arc<ForeignScan>,
    rows: ForeignRows,
}

impl<'t> Operator<'t> for Scanning {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        let ForeignScan { rows, slots, columns, hints } = &*self.step;
        let place = |slot| slots.iter().position(|&it| it == slot).map(Expr::Slot);
        let mut hints: Vec<Expr> = hints.iter().filter_map(|it| it.substituted(&place)).collect();
        hints.iter_mut().for_each(|hint| hint.bind(&run.arguments));
        self.rows = rows.scan(columns, hints)?;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        run.stop.check()?;
        let Some(values) = self.rows.next().transpose()? else { return Ok(false) };
        for (&place, value) in self.step.columns.iter().zip(values) {
            run.slots[self.step.slots[place]] = value;
        }
        Ok(true)
    }
}
