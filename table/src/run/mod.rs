//! The steps of a plan, and the operators that run them.
//!
//! All the operators of a query share one row of slots. Each `next` fills the slots that its step
//! was asked for, so rows are not copied from step to step. An operator that overwrites slots of an
//! input that has more rows must put them back before it asks for the next.

mod aggregate;
mod buffer;
mod built;
mod byte_test;
mod foreign;
mod frames;
mod hash_aggregate;
mod hash_join;
mod key_table;
mod loop_join;
mod reader;
mod scan;
mod simple;
mod sort;
mod spans;
mod users_groups;
mod window;

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use aggregate::{StreamingAggregate, Totals};
pub(crate) use byte_test::ByteTest;
pub(crate) use foreign::ForeignScan;
pub(crate) use hash_aggregate::HashAggregate;
pub(crate) use hash_join::{HashJoin, JoinInput};
pub(crate) use loop_join::LoopJoin;
pub(crate) use reader::Reader;
pub(crate) use scan::TableScan;
pub(crate) use simple::{Compute, Filter, OneRow, RowStep, Sequence};
pub(crate) use sort::Sort;
pub(crate) use spans::past;
use tamarack_query::Datum;
use tamarack_query::internal::{Env, Expr, JoinKind, Slot, Slots, SortKey, quote};
use tamarack_txn::internal::Reading;
use tamarack_txn::{Database, Error, ErrorKind, Result};
pub(crate) use users_groups::{GroupMaker, Grouping, UsersGroups};
pub(crate) use window::Window;

use crate::codec::{Field, Fields};
use crate::schema::sign;

/// One run of a query.
pub(crate) struct Run<'t> {
    pub(crate) slots: Vec<Datum>,
    pub(crate) arguments: Vec<Datum>,
    pub(crate) reading: Reading<'t>,
    pub(crate) db: Database,
    /// What each operator may keep before it spills.
    pub(crate) memory: usize,
    pub(crate) stop: Stop,
}

/// A flag by which another thread can end a query.
#[derive(Clone, Default)]
pub(crate) struct Stop(pub(crate) Option<Arc<AtomicBool>>);

impl Stop {
    #[inline(always)]
    pub(crate) fn is_set(&self) -> bool {
        self.0.as_ref().is_some_and(|flag| flag.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_set() {
            Err(Error::new(ErrorKind::Interrupted, "the query was stopped"))
        } else {
            Ok(())
        }
    }
}

impl Run<'_> {
    #[inline]
    pub(crate) fn env(&self) -> Env<'_> {
        Env { slots: &self.slots, arguments: &self.arguments }
    }

    pub(crate) fn copy(&self, slots: &[Slot]) -> Vec<Datum> {
        slots.iter().map(|&slot| self.slots[slot].clone()).collect()
    }

    pub(crate) fn fill(&mut self, first: Slot, values: Vec<Datum>) {
        self.slots[first..].iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }

    fn clear(&mut self, slots: &[Slot]) {
        slots.iter().for_each(|&slot| self.slots[slot] = Datum::Null);
    }

    #[inline]
    fn restore(&mut self, slots: &[Slot], values: &[Datum]) {
        slots.iter().zip(values).for_each(|(&slot, value)| self.slots[slot].set(value));
    }

    #[inline]
    fn save(&self, slots: &[Slot], values: &mut Vec<Datum>) {
        values.resize(slots.len(), Datum::Null);
        slots.iter().zip(values).for_each(|(&slot, value)| value.set(&self.slots[slot]));
    }
}

/// A step with its inputs.
pub(crate) type Steps = Arc<dyn Step>;
pub(crate) type Running<'t> = Box<dyn Operator<'t> + 't>;

pub(crate) trait Step: Send + Sync {
    fn operator<'t>(self: Arc<Self>) -> Running<'t>;

    /// Its line of the plan, any further lines, and its inputs.
    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>);
}

pub(crate) trait Operator<'t>: Send {
    /// Goes to before the first row. It may be called again at any point.
    fn start(&mut self, run: &mut Run<'t>) -> Result<()>;

    /// Returns false at the end. It is not called after that, or after an error.
    fn next(&mut self, run: &mut Run<'t>) -> Result<bool>;

    /// Tells it that rows are no longer wanted whose first sort key comes after this.
    fn cut_off(&mut self, _worst: &Datum) -> Result<()> {
        Ok(())
    }
}

pub(crate) fn operator<'t>(steps: &Steps) -> Running<'t> {
    Arc::clone(steps).operator()
}

pub(crate) fn explain(steps: &Steps, slots: &Slots, depth: usize, out: &mut String) {
    let (lines, inputs) = steps.describe(slots);
    for (place, line) in lines.iter().enumerate() {
        _ = writeln!(out, "{}{} {line}", "  ".repeat(depth), if place == 0 { '-' } else { ' ' });
    }
    inputs.into_iter().for_each(|input| explain(input, slots, depth + 1, out));
}

fn show_terms(terms: &[Expr], slots: &Slots) -> String {
    match terms {
        [only] => only.show(slots),
        _ => terms.iter().map(|term| term.show_term(slots)).collect::<Vec<String>>().join(" && "),
    }
}

pub(crate) fn show_keys(keys: &[SortKey], slots: &Slots) -> String {
    let show = |key: &SortKey| format!("{}{}", sign(key.direction), quote(&slots[key.slot].name));
    keys.iter().map(show).collect::<Vec<String>>().join(", ")
}

/// The first input is the left one.
fn show_kind(kind: JoinKind) -> &'static str {
    match (kind.keeps_left, kind.keeps_matches, kind.keeps_right) {
        (false, _, false) => "inner",
        (true, true, false) => "left outer",
        (false, true, true) => "right outer",
        (true, true, true) => "full outer",
        (true, false, false) => "left anti",
        (false, false, true) => "right anti",
        (true, false, true) => "full anti",
    }
}

/// For spilling. Any slot may be null, since an outer join can make it so.
fn value_fields(kept: &[Slot], slots: &Slots) -> Fields {
    Fields(kept.iter().map(|&slot| (slot, Field::value(slots[slot].data_type, true))).collect())
}

fn key_fields(keys: &[SortKey], slots: &Slots) -> Fields {
    Fields(
        keys.iter()
            .map(|key| (key.slot, Field::key(slots[key.slot].data_type, true, key.direction)))
            .collect(),
    )
}
