//! The nodes that filter, compute and sort.

use std::sync::Arc;

use tamarack_query::internal::{Expr, Slot, SortKey};
use tamarack_txn::Result;

use super::{Node, Plan, Planner, Request, cost};
use crate::run;

/// One row with no columns.
pub(crate) struct Unit;

impl Node for Unit {
    fn plan(&self, _: &Planner<'_>, request: Request) -> Result<Plan> {
        Ok(Plan {
            steps: Arc::new(run::OneRow),
            rows: 1.0,
            startup: 0.0,
            cost: 0.0,
            is_ordered: true,
        }
        .filtered(request.filters))
    }
}

pub(crate) struct Filter {
    pub(crate) input: Box<dyn Node>,
    pub(crate) terms: Vec<Expr>,
}

impl Node for Filter {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        request.filters.splice(0..0, self.terms.iter().cloned());
        let kept = request.keep_back(Expr::is_random);
        Ok(self.input.plan(planner, request)?.filtered(kept))
    }
}

pub(crate) struct Compute {
    pub(crate) input: Box<dyn Node>,
    pub(crate) columns: Vec<(Slot, Expr)>,
}

impl Compute {
    /// Where the input has the value of `slot`, unless it takes computing.
    fn source(&self, slot: Slot) -> Option<Slot> {
        match self.columns.iter().find(|column| column.0 == slot) {
            None => Some(slot),
            Some((_, Expr::Slot(copied))) => Some(*copied),
            Some(_) => None,
        }
    }
}

impl Node for Compute {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let kept =
            request.push_down(|term| term.substituted(&|slot| self.source(slot).map(Expr::Slot)));
        let has_order = request.push_order(|slot| self.source(slot));
        let mut columns = Vec::new();
        for column in self.columns.iter().rev() {
            if request.needed.remove(&column.0) {
                request.need([&column.1]);
                columns.insert(0, column.clone());
            }
        }
        let plan = self.input.plan(planner, request)?.ordered_if(has_order);
        Ok(if columns.is_empty() {
            plan
        } else {
            plan.then(|input| run::Compute { input, columns })
        }
        .filtered(kept))
    }
}

pub(crate) struct Sort {
    pub(crate) input: Box<dyn Node>,
    pub(crate) keys: Vec<SortKey>,
}

impl Node for Sort {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let is_as_asked = self.keys.starts_with(&request.order);
        if !is_as_asked {
            request.push_order(|_| None);
        }
        let (kept, limit) = (request.needed.iter().copied().collect::<Vec<Slot>>(), request.limit);
        request.needed.extend(self.keys.iter().map(|key| key.slot));
        request.order.clone_from(&self.keys);
        request.disorder_cost = if limit.is_some() { cost::HASH } else { cost::SORT };
        let (each, input) = (request.disorder_cost, self.input.plan(planner, request)?);
        if input.is_ordered {
            return Ok(input.ordered_if(is_as_asked));
        }
        let (rows, startup) = (input.rows, input.total_cost() + input.rows * each);
        let steps = Arc::new(run::Sort::new(input.steps, &self.keys, &kept, limit, &planner.slots));
        Ok(Plan { steps, rows, startup, cost: rows * cost::ROW, is_ordered: is_as_asked })
    }
}
