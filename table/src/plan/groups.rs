//! The nodes for aggregates and windows.

use std::ops::Range;
use std::sync::Arc;

use tamarack_query::internal::{Call, Direction, Expr, Slot, SortKey};
use tamarack_txn::Result;

use super::{Bound, Node, Plan, Planner, Request, Sort, cost};
use crate::run;
use crate::schema::KeyPart;

/// One row for each value of `keys`, which stay in their slots.
pub(crate) struct Aggregate {
    pub(crate) input: Box<dyn Node>,
    pub(crate) keys: Vec<Slot>,
    pub(crate) calls: Vec<Call>,
    /// There are no keys, and there is a row even for no input.
    pub(crate) is_total: bool,
}

fn needed_calls(calls: &[Call], request: &Request) -> Vec<Call> {
    calls.iter().filter(|call| request.needed.contains(&call.slot)).cloned().collect()
}

impl Node for Aggregate {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let kept = request.keep_back(|term| {
            self.is_total || term.reads(|slot| self.calls.iter().any(|it| it.slot == slot))
        });
        let calls = needed_calls(&self.calls, &request);
        let has_order = request.push_order(|slot| self.keys.contains(&slot).then_some(slot));
        let is_indifferent = has_order && request.order.is_empty();

        let mut asked = Request {
            filters: request.filters,
            order: request.order,
            ..Request::of(self.keys.iter().copied())
        };
        asked.need(calls.iter().map(|call| &call.argument));
        let unsorted: Vec<Slot> = self
            .keys
            .iter()
            .copied()
            .filter(|&slot| asked.order.iter().all(|it| it.slot != slot))
            .collect();
        asked.order.extend(
            unsorted.into_iter().map(|slot| SortKey { slot, direction: Direction::default() }),
        );
        asked.disorder_cost = cost::HASH;
        let read: Vec<Slot> = asked.needed.iter().copied().collect();
        let input = self.input.plan(planner, asked)?;

        let is_streaming = input.is_ordered || self.keys.is_empty();
        let rows = if self.keys.is_empty() { 1.0 } else { (input.rows / 10.0).max(1.0) };
        let (startup, cost) = match is_streaming {
            true => (input.startup, input.cost + input.rows * cost::ROW),
            false => (input.total_cost() + input.rows * cost::HASH, rows * cost::ROW),
        };
        let totals = run::Totals::new(&self.keys, calls, self.is_total, &planner.slots);
        let steps: run::Steps = match is_streaming {
            true => Arc::new(run::StreamingAggregate { input: input.steps, totals }),
            false => Arc::new(run::HashAggregate::new(input.steps, totals, &read, &planner.slots)),
        };
        let is_ordered = is_indifferent || self.keys.is_empty() || (has_order && is_streaming);
        Ok(Plan { steps, rows, startup, cost, is_ordered }.filtered(kept))
    }
}

/// Adds the value of each call to each row.
pub(super) struct Window {
    /// Sorted by `partition` and then `order`.
    pub(super) input: Box<dyn Node>,
    pub(super) partition: Vec<SortKey>,
    pub(super) order: Vec<SortKey>,
    pub(super) calls: Vec<Call>,
    /// All of the input's and the calls'.
    pub(super) slots: Range<Slot>,
}

impl Node for Window {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let varies = |slot: Slot| {
            self.slots.contains(&slot) && self.partition.iter().all(|key| key.slot != slot)
        };
        let kept = request.keep_back(|term| term.reads(varies));
        let calls = needed_calls(&self.calls, &request);
        let sorted_by = [&self.partition[..], &self.order].concat();

        request.needed.retain(|slot| self.calls.iter().all(|call| call.slot != *slot));
        let mut asked = Request { filters: request.filters, ..Request::of(request.needed) };
        asked.needed.extend(sorted_by.iter().map(|key| key.slot));
        let ends =
            calls.iter().flat_map(|call| &call.frame).flat_map(|frame| frame.ends.iter().flatten());
        asked.need(ends.map(|end| &end.0).chain(calls.iter().map(|call| &call.argument)));
        let read: Vec<Slot> = asked.needed.iter().copied().collect();

        let input = self.input.plan(planner, asked)?;
        let plan = input.then(|input| {
            run::Window::new(input, [&self.partition, &self.order], calls, read, &planner.slots)
        });
        Ok(Plan { is_ordered: sorted_by.starts_with(&request.order), ..plan }.filtered(kept))
    }
}

/// Hands groups of rows to a user's code.
pub(crate) struct Groups {
    /// Sorted by `keys`, and then as the user asked.
    input: Bound,
    keys: Vec<SortKey>,
    outputs: Range<Slot>,
    /// The outputs that are keys, with the input's slots for them.
    copied: Vec<(Slot, Slot)>,
    maker: Arc<run::GroupMaker>,
}

impl Groups {
    /// `parts` are the columns to group by, and those to sort by within a group.
    pub(crate) fn new(
        input: Bound,
        parts: &[Vec<KeyPart>; 2],
        outputs: Range<Slot>,
        copied: Vec<(Slot, Slot)>,
        maker: Arc<run::GroupMaker>,
    ) -> Self {
        let Bound { node, columns } = input;
        let sorted: Vec<SortKey> = parts
            .concat()
            .iter()
            .map(|it| SortKey { slot: columns[it.column], direction: it.direction })
            .collect();
        let keys = sorted[..parts[0].len()].to_vec();
        Self {
            input: Bound { node: Box::new(Sort { input: node, keys: sorted }), columns },
            keys,
            outputs,
            copied,
            maker,
        }
    }

    fn source(&self, slot: Slot) -> Option<Slot> {
        if self.outputs.contains(&slot) {
            self.copied.iter().find(|it| it.0 == slot).map(|it| it.1)
        } else {
            Some(slot)
        }
    }
}

impl Node for Groups {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let pushed = |term: &Expr| term.substituted(&|slot| self.source(slot).map(Expr::Slot));
        let kept = request.push_down(|term| pushed(term).filter(|_| !self.copied.is_empty()));
        let is_ordered =
            request.push_order(|slot| self.source(slot)) && self.keys.starts_with(&request.order);
        let asked =
            Request { filters: request.filters, ..Request::of(self.input.columns.iter().copied()) };
        let (maker, inputs, keys) =
            (Arc::clone(&self.maker), self.input.columns.clone(), self.keys.clone());
        let plan = self.input.node.plan(planner, asked)?;
        let plan = plan.then(|input| run::UsersGroups {
            input,
            maker,
            inputs,
            keys,
            first_output: self.outputs.start,
        });
        Ok(Plan { is_ordered, ..plan }.filtered(kept))
    }
}
