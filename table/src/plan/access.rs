//! Choosing how to read a stored table.

use std::ops::Range;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Expr, Slot, SortKey};
use tamarack_txn::Result;
use tamarack_txn::internal::count_entries;

use super::bounds::{Condition, KeyRange, Term};
use super::{Bound, Node, Plan, Planner, Request, TableUse, cost, estimate};
use crate::run::{self, Reader};
use crate::stored::{Shape, Stored};

/// Without joins, a small table is planned as if it had this many rows, which it soon may.
const FEWEST_ROWS: f64 = 1000.0;
/// The part of a run of keys that each bound leaves.
const SHARE_OF_A_BOUND: f64 = 0.1;
/// How many `||` terms of a filter are tried as sets of ranges.
const MOST_UNIONS: usize = 4;
/// The most branches of a `||` that are read through different indexes.
const MOST_BRANCHES: usize = 16;

struct Table {
    shape: Arc<Shape>,
    slots: Range<Slot>,
    /// `None` is the primary key.
    usable: Vec<Option<usize>>,
    rows: f64,
}

impl Planner<'_> {
    pub(crate) fn bind_table(&mut self, table: Arc<Stored>) -> Result<Bound> {
        let revision = table.revision(self.reading)?;
        let (shape, first) = (table.shape(revision)?, self.slots.len());
        let (columns, rows) = (self.add_columns(shape.schema()), count_entries(&shape.rows.index)?);
        let is_ready =
            |&place: &usize| shape.indexes[place].ready_since.is_some_and(|it| it <= revision);
        let ready = (0..shape.indexes.len()).filter(is_ready).filter(|_| self.uses_indexes);
        let usable = [None].into_iter().chain(ready.map(Some)).collect();
        let node = Box::new(Table {
            shape: Arc::clone(&shape),
            slots: first..self.slots.len(),
            usable,
            rows,
        });
        self.tables.push(TableUse { table, shape, revision, rows });
        Ok(Bound { node, columns })
    }
}

/// Some keys of one index.
struct Path {
    index: Option<usize>,
    ranges: Vec<KeyRange>,
    /// The places of the terms that need no more testing.
    settled: Vec<usize>,
}

impl Node for Table {
    fn plan(&self, planner: &Planner<'_>, request: Request) -> Result<Plan> {
        let (narrowed, mut plans) = (self.narrowed(planner, &request)?, Vec::new());
        let narrowed = match narrowed {
            None if planner.uses_indexes => self.by_branches(planner, &request)?,
            narrowed => narrowed,
        };
        // A guess must not pass over a range for a full scan, unless that also saves a sort.
        for &index in &self.usable {
            let everything = Path { index, ranges: vec![KeyRange::default()], settled: Vec::new() };
            let is_in_order = !request.order.is_empty()
                && self.direction(planner, &everything, &request.order).is_some();
            if is_in_order || (index.is_none() && narrowed.is_none()) {
                plans.push(self.read(planner, everything, &request)?);
            }
        }
        Ok(request
            .cheapest(narrowed.into_iter().chain(plans))
            .expect("the primary key can always be scanned"))
    }
}

impl Table {
    fn terms<'a>(
        &self,
        planner: &Planner<'_>,
        terms: impl IntoIterator<Item = &'a Expr>,
    ) -> Vec<Term<'a>> {
        terms
            .into_iter()
            .map(|term| (term, Condition::of(term, &self.slots, &planner.slots)))
            .collect()
    }

    /// The best plan that reads only part of one index.
    fn narrowed(&self, planner: &Planner<'_>, request: &Request) -> Result<Option<Plan>> {
        let (terms, mut plans) = (self.terms(planner, &request.filters), Vec::new());
        for &index in self.usable.iter().filter(|_| planner.uses_indexes) {
            let key = &self.shape.tree(index).key;
            let (range, settled) = KeyRange::new(key, &terms);
            let mut paths = vec![Path { index, ranges: vec![range.clone()], settled }];
            for branches in unions(&request.filters) {
                let narrower = |branch: &Expr| {
                    let shared = self.terms(planner, conjuncts(branch).iter().chain(&range.terms));
                    let (narrower, used) = KeyRange::new(key, &shared);
                    used.iter().any(|&place| place < conjuncts(branch).len()).then_some(narrower)
                };
                let ranges: Option<Vec<KeyRange>> = branches.iter().map(narrower).collect();
                paths.extend(ranges.map(|ranges| Path { index, ranges, settled: Vec::new() }));
            }
            for path in paths.into_iter().filter(|path| !path.ranges[0].is_everything()) {
                plans.push(self.read(planner, path, request)?);
            }
        }
        Ok(request.cheapest(plans))
    }

    /// Reads each branch of a `||` its own way, leaving out the rows of the branches before it.
    fn by_branches(&self, planner: &Planner<'_>, request: &Request) -> Result<Option<Plan>> {
        'unions: for branches in unions(&request.filters).filter(|it| it.len() <= MOST_BRANCHES) {
            let is_other =
                |term: &&Expr| !matches!(term, Expr::Or(its) if std::ptr::eq(&its[..], branches));
            let mut plans = Vec::new();
            for (place, branch) in branches.iter().enumerate() {
                let mut part = Request::of(request.needed.iter().copied());
                part.filters.extend(
                    request.filters.iter().filter(is_other).chain(conjuncts(branch)).cloned(),
                );
                part.filters.extend(branches[..place].iter().cloned().map(Expr::is_not_true));
                let Some(plan) = self.narrowed(planner, &part)? else { continue 'unions };
                plans.push(plan);
            }
            return Ok(Some(super::concat::one_after_another("union", plans, request)));
        }
        Ok(None)
    }

    /// Whether to go forward to get the rows in `order`, if either way does.
    fn direction(&self, planner: &Planner<'_>, path: &Path, order: &[SortKey]) -> Option<bool> {
        if !planner.uses_indexes && !order.is_empty() {
            return None;
        }
        let key = &self.shape.tree(path.index).key.0;
        let is_fixed = |place: usize| matches!(&path.ranges[..], [only] if only.is_fixed(place));
        let is_unique = path.index.is_none_or(|index| {
            let may_be_null = |(place, it): (usize, &(usize, crate::codec::Field))| {
                it.1.is_nullable && !matches!(&path.ranges[..], [only] if matches!(only.equal.get(place), Some(Condition::Compare(..))))
            };
            !self.shape.indexes[index].spec.is_unique || !key.iter().enumerate().any(may_be_null)
        });
        let (mut varying, mut forward) =
            (key.iter().enumerate().filter(|it| !is_fixed(it.0)).map(|it| it.1), None);
        for wanted in order {
            let column = wanted.slot.checked_sub(self.slots.start)?;
            if key.iter().enumerate().any(|(place, it)| it.0 == column && is_fixed(place)) {
                continue;
            }
            let Some(&(next, field)) = varying.next() else {
                return is_unique.then_some(forward.unwrap_or(true));
            };
            let is_forward = field.direction.is_descending == wanted.direction.is_descending;
            let nulls_agree =
                !field.is_nullable || field.direction.is_null_low == wanted.direction.is_null_low;
            if next != column || !nulls_agree || *forward.get_or_insert(is_forward) != is_forward {
                return None;
            }
        }
        Some(forward.unwrap_or(true))
    }

    fn read(&self, planner: &Planner<'_>, path: Path, request: &Request) -> Result<Plan> {
        let (tree, all_rows) = (
            self.shape.tree(path.index),
            self.rows.max(if planner.has_joins { 1.0 } else { FEWEST_ROWS }),
        );
        let (mut runs, mut entries) = (0.0, 0.0);
        for range in &path.ranges {
            let each = match range.equal.len() {
                0 => all_rows,
                _ if range.is_whole_key(&tree.key) => 1.0,
                columns => planner.rows_per_value(tree, columns, all_rows)?,
            };
            runs += range.runs();
            entries +=
                range.runs() * each * SHARE_OF_A_BOUND.powi(range.bounds.len().min(2) as i32);
        }
        let (entries, direction) =
            (entries.min(all_rows), self.direction(planner, &path, &request.order));

        let mut terms = self.terms(planner, &request.filters);
        let mut place = 0..;
        terms.retain(|_| place.next().is_some_and(|place| !path.settled.contains(&place)));
        let rows = entries * estimate::share(terms.iter().map(|term| term.0));
        let needed = request.needed_in(&self.slots);
        let is_in_entry =
            |slot: Slot| !self.slots.contains(&slot) || Reader::has(tree, slot - self.slots.start);
        let (mut early, mut late): (Vec<Term<'_>>, Vec<Term<'_>>) =
            terms.into_iter().partition(|it| !it.0.reads(|slot| !is_in_entry(slot)));
        let is_covered = late.is_empty() && needed.iter().all(|&slot| is_in_entry(slot));
        let lookups = if is_covered {
            0.0
        } else {
            entries * estimate::share(early.iter().map(|term| term.0))
        };
        let always = Expr::Constant(Datum::Bool(true));
        let top = request.order.first().filter(|_| request.limit.is_some() && direction.is_none());
        if let Some(key) = top.filter(|key| self.slots.contains(&key.slot)) {
            let column = key.slot - self.slots.start;
            let term = (&always, Some((column, Condition::AmongBest(key.direction))));
            match Reader::can_test(tree, column) {
                true => early.push(term),
                false => late.extend(Reader::can_test(&self.shape.rows, column).then_some(term)),
            }
        }
        let steps = Arc::new(run::TableScan {
            shape: Arc::clone(&self.shape),
            index: path.index,
            ranges: path.ranges,
            forward: direction.unwrap_or(true),
            entry: Reader::new(tree, &self.slots, early, if is_covered { &needed } else { &[] }),
            row: (!is_covered).then(|| Reader::new(&self.shape.rows, &self.slots, late, &needed)),
        });
        let cost = (runs + lookups) * cost::seek(all_rows) + entries * cost::ROW;
        Ok(Plan { steps, rows, startup: 0.0, cost, is_ordered: direction.is_some() })
    }
}

fn unions(terms: &[Expr]) -> impl Iterator<Item = &[Expr]> {
    terms
        .iter()
        .filter_map(|term| if let Expr::Or(branches) = term { Some(&branches[..]) } else { None })
        .take(MOST_UNIONS)
}

fn conjuncts(term: &Expr) -> &[Expr] {
    if let Expr::And(terms) = term { terms } else { std::slice::from_ref(term) }
}
