//! A join that runs its inner input again for each outer row, usually to look it up in an index.

use std::sync::Arc;

use tamarack_query::internal::{JoinKind, Slot, Slots};
use tamarack_txn::Result;

use super::{Operator, Run, Running, Step, Steps, operator, show_kind};

pub(crate) struct LoopJoin {
    /// It cannot keep the unmatched rows of the right side.
    pub(crate) kind: JoinKind,
    pub(crate) outer: Steps,
    /// Its filters read the outer row.
    pub(crate) inner: Steps,
    pub(crate) inner_slots: Vec<Slot>,
}

impl Step for LoopJoin {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Looping {
            outer: operator(&self.outer),
            inner: operator(&self.inner),
            step: self,
            has_matched: false,
        })
    }

    fn describe(&self, _: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (vec![format!("nested loop {} join", show_kind(self.kind))], vec![&self.outer, &self.inner])
    }
}

struct Looping<'t> {
    step: Arc<LoopJoin>,
    outer: Running<'t>,
    inner: Running<'t>,
    /// The outer row has a match, and may have more.
    has_matched: bool,
}

impl<'t> Operator<'t> for Looping<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        self.has_matched = false;
        self.outer.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        if self.has_matched && self.inner.next(run)? {
            return Ok(true);
        }
        while self.outer.next(run)? {
            self.inner.start(run)?;
            self.has_matched = self.inner.next(run)?;
            if !self.has_matched && self.step.kind.keeps_left {
                run.clear(&self.step.inner_slots);
                return Ok(true);
            } else if self.has_matched && self.step.kind.keeps_matches {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
