//! The rows of several inputs, one after another.

use std::sync::Arc;

use tamarack_query::internal::{Expr, Slot};
use tamarack_txn::Result;

use super::{Bound, Node, Plan, Planner, Request};
use crate::run;

pub(crate) struct Concat {
    /// Their columns have the types of `outputs`.
    pub(crate) inputs: Vec<Bound>,
    pub(crate) outputs: Vec<Slot>,
}

impl Node for Concat {
    fn plan(&self, planner: &Planner<'_>, request: Request) -> Result<Plan> {
        let mut plans = Vec::new();
        for Bound { node, columns } in &self.inputs {
            let pairs = || self.outputs.iter().copied().zip(columns.iter().copied());
            let source = |slot: Slot| {
                Some(Expr::Slot(pairs().find(|pair| pair.0 == slot).map_or(slot, |pair| pair.1)))
            };
            let copied: Vec<(Slot, Slot)> =
                pairs().filter(|pair| request.needed.contains(&pair.0)).collect();
            let mut asked = Request::of(copied.iter().map(|pair| pair.1));
            asked
                .filters
                .extend(request.filters.iter().filter_map(|term| term.substituted(&source)));
            let columns =
                copied.into_iter().map(|(output, input)| (output, Expr::Slot(input))).collect();
            plans.push(node.plan(planner, asked)?.then(|input| run::Compute { input, columns }));
        }
        Ok(one_after_another("concat", plans, &request))
    }
}

pub(super) fn one_after_another(title: &'static str, plans: Vec<Plan>, request: &Request) -> Plan {
    let (rows, cost) =
        (plans.iter().map(|plan| plan.rows).sum(), plans.iter().map(Plan::total_cost).sum());
    let steps = Arc::new(run::Sequence {
        title,
        inputs: plans.into_iter().map(|plan| plan.steps).collect(),
    });
    Plan { steps, rows, startup: 0.0, cost, is_ordered: request.order.is_empty() }
}
