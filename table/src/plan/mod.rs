//! Turning a query over tables and views into steps that can run.
//!
//! First every table, view and computed column is *bound*: it gets slots in the query's one row,
//! and becomes a [`Node`]. Then the top node is asked for a [`Plan`]. Each node passes as much of
//! the [`Request`] to its inputs as they can take, and adds a step for the rest. A join may ask its
//! inputs several times, to compare the costs.

mod access;
mod bounds;
mod concat;
mod estimate;
mod groups;
mod join;
mod join_order;
mod rows;
mod select;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use bounds::{Condition, KeyRange};
pub(crate) use concat::Concat;
pub(crate) use estimate::TableUse;
use foldhash::HashMap;
pub(crate) use groups::{Aggregate, Groups};
pub(crate) use join::{Join, Present, Side};
pub(crate) use rows::{Compute, Filter, Sort, Unit};
pub(crate) use select::bindings;
use tamarack_query::internal::{Expr, Field, Slot, Slots, SortKey};
use tamarack_txn::Result;
use tamarack_txn::internal::Reading;

use crate::run::{self, Steps};
use crate::{Column, Schema};

/// Costs are rough nanoseconds.
pub(crate) mod cost {
    pub(crate) const ROW: f64 = 25.0;
    pub(crate) const HASH: f64 = 40.0;
    pub(crate) const BUILD: f64 = 120.0;
    pub(crate) const SORT: f64 = 250.0;

    pub(crate) fn seek(entries: f64) -> f64 {
        100.0 + 20.0 * entries.max(1.0).log2()
    }
}

pub(crate) struct Planner<'a> {
    pub(crate) slots: Slots,
    /// The slots that say whether a joined row is there.
    pub(crate) presence: BTreeSet<Slot>,
    pub(crate) tables: Vec<TableUse>,
    pub(crate) has_joins: bool,
    reading: &'a Reading<'a>,
    uses_indexes: bool,
    /// By the id of an index and a number of its columns.
    rows_per_value: RefCell<HashMap<(u64, usize), f64>>,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(reading: &'a Reading<'a>, uses_indexes: bool) -> Self {
        let (slots, presence, rows_per_value) = Default::default();
        Self {
            slots,
            presence,
            tables: Vec::new(),
            has_joins: false,
            reading,
            uses_indexes,
            rows_per_value,
        }
    }

    pub(crate) fn add_column(&mut self, column: &Column) -> Slot {
        self.slots.add(Field::new(&column.name, column.data_type, column.is_nullable))
    }

    pub(crate) fn add_columns(&mut self, schema: &Schema) -> Vec<Slot> {
        schema.columns().iter().map(|column| self.add_column(column)).collect()
    }
}

/// A table or a view within one query.
pub(crate) struct Bound {
    pub(crate) node: Box<dyn Node>,
    /// One for each column of its schema. Two may be the same.
    pub(crate) columns: Vec<Slot>,
}

pub(crate) trait Node: 'static {
    fn plan(&self, planner: &Planner<'_>, request: Request) -> Result<Plan>;

    /// A join takes the filter of the first query over it as its condition. Returns the terms that
    /// were not taken.
    fn take_condition(&mut self, terms: Vec<Expr>) -> Vec<Expr> {
        terms
    }

    fn as_join(&self) -> Option<&Join> {
        None
    }
}

/// Applies terms of a query's filter.
pub(crate) fn constrain(node: &mut Box<dyn Node>, terms: Vec<Expr>) {
    let terms = node.take_condition(terms);
    if !terms.is_empty() {
        *node = Box::new(Filter { input: std::mem::replace(node, Box::new(Unit)), terms });
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Request {
    /// Rows for which one of these is not true must be left out. They may read slots from outside
    /// the node, which stay the same from each start of its steps to their end.
    pub(crate) filters: Vec<Expr>,
    /// The slots that will be read, apart from by `filters`.
    pub(crate) needed: BTreeSet<Slot>,
    /// The order that would be best.
    pub(crate) order: Vec<SortKey>,
    /// What each row will cost if it does not come in that order.
    pub(crate) disorder_cost: f64,
    /// No row after this many will be read, if they come in that order.
    pub(crate) limit: Option<u64>,
    /// About how many will be read, if they come in that order.
    pub(crate) wanted_rows: f64,
}

impl Request {
    pub(crate) fn of(needed: impl IntoIterator<Item = Slot>) -> Self {
        let (filters, order, needed) = (Vec::new(), Vec::new(), needed.into_iter().collect());
        Self { filters, needed, order, disorder_cost: 0.0, limit: None, wanted_rows: f64::INFINITY }
    }

    pub(crate) fn need<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        for expr in exprs {
            expr.reads(|slot| {
                self.needed.insert(slot);
                false
            });
        }
    }

    /// Replaces each filter by what `pushed` makes of it, and returns those that it cannot.
    pub(crate) fn push_down(&mut self, pushed: impl Fn(&Expr) -> Option<Expr>) -> Vec<Expr> {
        let mut kept = Vec::new();
        for term in std::mem::take(&mut self.filters) {
            match pushed(&term) {
                Some(pushed) => self.filters.push(pushed),
                None => kept.push(term),
            }
        }
        self.need(&kept);
        if !kept.is_empty() {
            (self.limit, self.wanted_rows) = (None, self.wanted_rows / estimate::share(&kept));
        }
        kept
    }

    /// Takes out the filters that pass `test`.
    pub(crate) fn keep_back(&mut self, test: impl Fn(&Expr) -> bool) -> Vec<Expr> {
        self.push_down(|term| (!test(term)).then(|| term.clone()))
    }

    /// Sorts by what `source` gives for each slot. Returns false, and drops the order, if it cannot.
    pub(crate) fn push_order(&mut self, source: impl Fn(Slot) -> Option<Slot>) -> bool {
        let pushed = self.order.iter().map(|key| Some(SortKey { slot: source(key.slot)?, ..*key }));
        let pushed: Option<Vec<SortKey>> = pushed.collect();
        if pushed.is_none() {
            (self.limit, self.wanted_rows) = (None, f64::INFINITY);
        }
        self.order = pushed.clone().unwrap_or_default();
        pushed.is_some()
    }

    pub(crate) fn needed_in(&self, slots: &Range<Slot>) -> Vec<Slot> {
        self.needed.range(slots.clone()).copied().collect()
    }

    /// With what its disorder will cost, or without the rows that will not be read.
    pub(crate) fn cost_of(&self, plan: &Plan) -> f64 {
        match plan.is_ordered {
            true => plan.startup + plan.cost * (self.wanted_rows / plan.rows.max(1.0)).min(1.0),
            false => plan.startup + plan.cost + plan.rows * self.disorder_cost,
        }
    }

    pub(crate) fn cheapest(&self, plans: impl IntoIterator<Item = Plan>) -> Option<Plan> {
        plans.into_iter().min_by(|left, right| self.cost_of(left).total_cmp(&self.cost_of(right)))
    }
}

#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) steps: Steps,
    pub(crate) rows: f64,
    /// Before the first row.
    pub(crate) startup: f64,
    /// Of all the rows.
    pub(crate) cost: f64,
    /// As it was asked to be. Unless it is, it has every row.
    pub(crate) is_ordered: bool,
}

impl Plan {
    pub(crate) fn total_cost(&self) -> f64 {
        self.startup + self.cost
    }

    /// Puts a step on top that takes each row as it comes.
    pub(crate) fn then<S: run::Step + 'static>(self, step: impl FnOnce(Steps) -> S) -> Self {
        Self { steps: Arc::new(step(self.steps)), cost: self.cost + self.rows * cost::ROW, ..self }
    }

    pub(crate) fn filtered(self, terms: Vec<Expr>) -> Self {
        if terms.is_empty() {
            return self;
        }
        let rows = self.rows * estimate::share(&terms);
        Self { rows, ..self.then(|input| run::Filter { input, terms }) }
    }

    pub(crate) fn ordered_if(self, is_so: bool) -> Self {
        Self { is_ordered: self.is_ordered && is_so, ..self }
    }
}
