//! Joins: where each term of the condition goes, and how two inputs are put together.

use std::ops::Range;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Comparison, Expr, JoinKind, Slot};
use tamarack_txn::Result;

use super::{Compute, Node, Plan, Planner, Request, constrain, cost, estimate, join_order};
use crate::run;

pub(crate) struct Side {
    pub(crate) node: Box<dyn Node>,
    /// All that it and its inputs have.
    pub(crate) slots: Range<Slot>,
    /// It has no join inside, so planning it again and again is cheap.
    pub(crate) is_simple: bool,
}

impl Side {
    pub(super) fn is_read_by(&self, term: &Expr) -> bool {
        term.reads(|slot| self.slots.contains(&slot))
    }
}

/// A source of a join, with the slot that says that its row is there.
pub(crate) struct Present(Compute);

impl Present {
    pub(crate) fn new(input: Box<dyn Node>, slot: Slot) -> Self {
        Self(Compute { input, columns: vec![(slot, Expr::Constant(Datum::Bool(true)))] })
    }
}

impl Node for Present {
    fn plan(&self, planner: &Planner<'_>, request: Request) -> Result<Plan> {
        self.0.plan(planner, request)
    }

    fn take_condition(&mut self, terms: Vec<Expr>) -> Vec<Expr> {
        let (mut left, inner): (Vec<Expr>, Vec<Expr>) =
            terms.into_iter().partition(|it| it.reads(|slot| slot == self.0.columns[0].0));
        left.extend(self.0.input.take_condition(inner));
        left
    }
}

pub(crate) struct Join {
    pub(super) kind: JoinKind,
    /// If only one keeps its unmatched rows, it is the first.
    pub(super) sides: [Side; 2],
    /// The slots that are null when a side, or a part of one, has no row.
    optional: Vec<Slot>,
    /// What makes two rows match.
    pub(super) on: Vec<Expr>,
    /// What the joined rows must pass.
    pub(super) after: Vec<Expr>,
}

impl Join {
    pub(crate) fn new(planner: &mut Planner<'_>, mut kind: JoinKind, mut sides: [Side; 2]) -> Self {
        if kind.keeps_right && !kind.keeps_left {
            (kind.keeps_left, kind.keeps_right) = (true, false);
            sides.reverse();
        }
        let mut optional = Vec::new();
        for (side, _) in sides.iter().zip([kind.keeps_right, kind.keeps_left]).filter(|it| it.1) {
            optional.extend(planner.presence.range(side.slots.clone()));
            side.slots.clone().for_each(|slot| planner.slots.field_mut(slot).is_nullable = true);
        }
        planner.has_joins = true;
        Self { kind, sides, optional, on: Vec::new(), after: Vec::new() }
    }

    /// A term about one side picks the rows that this side brings to the join, and a term about
    /// both decides what matches. One that asks whether a row is there comes after the join.
    fn constrain(&mut self, terms: Vec<Expr>) {
        let mut pushed = [Vec::new(), Vec::new()];
        for term in terms {
            match self.sides.each_ref().map(|side| side.is_read_by(&term)) {
                _ if term.reads(|slot| self.optional.contains(&slot)) => self.after.push(term),
                [true, true] => self.on.push(term),
                [false, false] => self.after.push(term),
                [is_left, _] => pushed[usize::from(!is_left)].push(term),
            }
        }
        self.sides
            .iter_mut()
            .zip(pushed)
            .for_each(|(side, terms)| constrain(&mut side.node, terms));
    }

    pub(super) fn is_free(&self) -> bool {
        !(self.kind.keeps_left || self.kind.keeps_right || self.kind.is_straight)
    }
}

impl Node for Join {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        if self.is_free() {
            return join_order::plan(self, planner, request);
        }
        let ([left, right], kind) = (&self.sides, self.kind);
        request.filters.splice(0..0, self.after.iter().cloned());
        let mut on = self.on.clone();
        let mut kept = request.keep_back(|term| kind.keeps_right || right.is_read_by(term));
        if kind.is_straight {
            on.append(&mut kept);
        }
        request.need(&on);

        let mut asked = Request {
            needed: request.needed_in(&left.slots).into_iter().collect(),
            limit: None,
            ..request.clone()
        };
        let has_order = asked
            .push_order(|slot| (left.slots.contains(&slot) && !kind.keeps_right).then_some(slot));
        let outer = left.node.plan(planner, asked)?.ordered_if(has_order);
        let inner = Inner::new(planner, right, Vec::new(), &request)?;
        let pair = Pair {
            planner,
            request: &request,
            kind,
            outer_slots: request.needed_in(&left.slots),
            on,
        };
        Ok(pair.best(&outer, &inner)?.filtered(kept))
    }

    fn take_condition(&mut self, terms: Vec<Expr>) -> Vec<Expr> {
        self.constrain(terms);
        Vec::new()
    }

    fn as_join(&self) -> Option<&Join> {
        Some(self)
    }
}

/// The side that is joined to the rows so far.
pub(super) struct Inner<'a> {
    pub(super) side: &'a Side,
    pub(super) request: Request,
    /// By itself, in any order.
    pub(super) alone: Plan,
}

impl<'a> Inner<'a> {
    pub(super) fn new(
        planner: &Planner<'_>,
        side: &'a Side,
        filters: Vec<Expr>,
        whole: &Request,
    ) -> Result<Self> {
        let request = Request { filters, ..Request::of(whole.needed_in(&side.slots)) };
        Ok(Self { side, alone: side.node.plan(planner, request.clone())?, request })
    }
}

/// One step of joining.
pub(super) struct Pair<'a> {
    pub(super) planner: &'a Planner<'a>,
    pub(super) request: &'a Request,
    pub(super) kind: JoinKind,
    /// Those that are needed of the rows so far.
    pub(super) outer_slots: Vec<Slot>,
    pub(super) on: Vec<Expr>,
}

impl Pair<'_> {
    pub(super) fn best(&self, outer: &Plan, inner: &Inner<'_>) -> Result<Plan> {
        let (keys, others) = self.equalities(inner.side);
        let looked_up = self.looked_up(inner)?;
        let all_pairs = outer.rows * inner.alone.rows;
        let mut matches = looked_up
            .as_ref()
            .map_or(all_pairs * estimate::share(&self.on), |each| outer.rows * each.rows);
        if !keys.is_empty()
            && looked_up.as_ref().is_none_or(|each| each.total_cost() >= inner.alone.total_cost())
        {
            // With no index to tell, one side is taken to refer to the other's key.
            matches = matches.min(outer.rows.max(inner.alone.rows));
        }
        let rows = if self.kind.keeps_left { matches.max(outer.rows) } else { matches };
        let inner_slots: Vec<Slot> = inner.request.needed.iter().copied().collect();

        let mut plans = Vec::new();
        if let Some(each) = looked_up {
            let (outer_steps, cost) =
                (Arc::clone(&outer.steps), outer.cost + outer.rows * each.total_cost());
            let join = run::LoopJoin {
                kind: self.kind,
                outer: outer_steps,
                inner: each.steps,
                inner_slots: inner_slots.clone(),
            };
            plans.push(Plan { steps: Arc::new(join), rows, cost, ..*outer });
        }
        let tested = if keys.is_empty() { all_pairs } else { matches };
        let (outer_keys, inner_keys): (Vec<Expr>, Vec<Expr>) = keys.into_iter().unzip();
        let outer = (
            outer,
            run::JoinInput {
                steps: Arc::clone(&outer.steps),
                keys: outer_keys,
                slots: self.outer_slots.clone(),
            },
        );
        let inner = (
            &inner.alone,
            run::JoinInput {
                steps: Arc::clone(&inner.alone.steps),
                keys: inner_keys,
                slots: inner_slots,
            },
        );
        let mirrored = JoinKind {
            keeps_left: self.kind.keeps_right,
            keeps_right: self.kind.keeps_left,
            ..self.kind
        };
        let is_indifferent = self.request.order.is_empty();
        let ways = [
            (self.kind, &outer, &inner, outer.0.is_ordered),
            (mirrored, &inner, &outer, is_indifferent),
        ];
        for (kind, probe, build, is_ordered) in
            ways.into_iter().take(if self.kind.is_straight { 1 } else { 2 })
        {
            let join = run::HashJoin::new(
                kind,
                probe.1.clone(),
                build.1.clone(),
                others.clone(),
                &self.planner.slots,
            );
            let startup = probe.0.startup + build.0.total_cost() + build.0.rows * cost::BUILD;
            let cost = probe.0.cost + probe.0.rows * cost::HASH + tested * cost::ROW;
            plans.push(Plan { steps: Arc::new(join), rows, startup, cost, is_ordered });
        }
        Ok(self.request.cheapest(plans).expect("a hash join is always possible"))
    }

    /// How to find the matches of one outer row.
    fn looked_up(&self, inner: &Inner<'_>) -> Result<Option<Plan>> {
        if self.kind.keeps_right
            || !inner.side.is_simple
            || self.on.is_empty()
            || !self.planner.uses_indexes
        {
            return Ok(None);
        }
        let mut request = inner.request.clone();
        request.filters.extend(self.on.iter().cloned());
        inner.side.node.plan(self.planner, request).map(Some)
    }

    /// The terms that equate something of the outer rows to something of `inner`, and the others.
    fn equalities(&self, inner: &Side) -> (Vec<(Expr, Expr)>, Vec<Expr>) {
        let is_outer = |expr: &Expr| !inner.is_read_by(expr);
        let is_inner = |expr: &Expr| {
            inner.is_read_by(expr) && !expr.reads(|slot| !inner.slots.contains(&slot))
        };
        let (mut keys, mut others) = (Vec::new(), Vec::new());
        for term in &self.on {
            let sides =
                if let Expr::Compare(Comparison::Equal, sides) = term { &sides[..] } else { &[] };
            match sides {
                [outer, inner] | [inner, outer] if is_outer(outer) && is_inner(inner) => {
                    keys.push((outer.clone(), inner.clone()))
                }
                _ => others.push(term.clone()),
            }
        }
        (keys, others)
    }
}
