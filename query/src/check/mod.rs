//! Checking a query against the columns of its source.
//!
//! The result is a [`Select`]: the query's work, sorted into the stages in which it can be done.
//! For `{shelf; ~v = price * qty, -s = sum(v)} id > 2 && v < 90 && s > 10` they are:
//!
//! | Stage | Work |
//! |---|---|
//! | `source_filter` | `id > 2` |
//! | `row_columns`, `row_filter` | `v = price * qty`, `v < 90` |
//! | `grouping` | by `shelf`, `s = sum(v)` |
//! | `result_columns`, `result_filter` | `s > 10` |
//! | `order`, `outputs` | `-s`; `shelf` and `s` |

mod aggregates;
mod arguments;
mod calls;
mod expressions;
mod items;
mod show;
mod slots;
mod types;

use std::collections::BTreeSet;

pub use arguments::{ArgumentKind, Arguments};
pub use slots::{Binding, Field, Slots};
use tamarack_base::Result;
pub use types::common_type;

use crate::aggregate::Aggregate;
use crate::expr::{Env, Expr, Slot};
use crate::syntax::{Direction, FrameUnit, Parsed, Span};
use crate::{DataType, Datum};

/// A query that has been checked.
#[derive(Clone, Debug, Default)]
pub struct Select {
    /// Terms that read only the source's columns. Over a join, they are its condition.
    pub source_filter: Vec<Expr>,
    /// Computed for each row of the source, in this order.
    pub row_columns: Vec<(Slot, Expr)>,
    /// Terms that need those.
    pub row_filter: Vec<Expr>,
    /// Its aggregates or its windows.
    pub grouping: Option<Grouping>,
    /// Computed after those, in this order.
    pub result_columns: Vec<(Slot, Expr)>,
    /// Terms that need an aggregate or a window.
    pub result_filter: Vec<Expr>,
    /// How the result is sorted.
    pub order: Vec<SortKey>,
    /// The result's columns.
    pub outputs: Vec<Binding>,
    /// Where the first output is that is not just a column of the source.
    pub first_new_column: Option<Span>,
}

/// A column to sort by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    /// The column.
    pub slot: Slot,
    /// Which way.
    pub direction: Direction,
}

/// The aggregates of a query, or else its windows.
#[derive(Clone, Debug)]
pub struct Grouping {
    /// What the rows of a group, or a partition, have in common.
    pub keys: Vec<Slot>,
    /// The order within a partition. `None` if the calls are aggregates.
    pub window_order: Option<Vec<SortKey>>,
    /// All have a frame, or none has.
    pub calls: Vec<Call>,
    /// Where the first call is.
    pub span: Span,
}

/// One use of an aggregate or a window function.
#[derive(Clone, Debug)]
pub struct Call {
    /// Which.
    pub function: Aggregate,
    /// Never null for `count()`.
    pub argument: Expr,
    /// The type of that.
    pub argument_type: DataType,
    /// The rows that a window function covers.
    pub frame: Option<Frame>,
    /// Where its value goes.
    pub slot: Slot,
}

/// The rows around the current one. An end that is missing is the partition's.
#[derive(Clone, Debug)]
pub struct Frame {
    /// What the ends count.
    pub unit: FrameUnit,
    /// The first and the last, with their types. Negative is earlier.
    pub ends: [Option<(Expr, DataType)>; 2],
}

impl Select {
    /// Checks `query` over a source with the columns `inputs`, and gives slots to what it computes.
    pub fn new(
        query: &Parsed,
        inputs: &[Binding],
        slots: &mut Slots,
        arguments: Arguments<'_>,
    ) -> Result<Self> {
        arguments.check_count(query)?;
        let checker = Checker {
            query,
            slots,
            arguments,
            inputs,
            names: inputs.to_vec(),
            select: Self::default(),
            results: BTreeSet::new(),
            grouped: BTreeSet::new(),
            nulls: BTreeSet::new(),
            has_named_item: false,
            is_in_aggregate: false,
            ungrouped: None,
        };
        checker.run()
    }

    /// Refuses aggregates and windows, for a use that takes one row at a time.
    pub fn check_ungrouped(&self, query: &Parsed) -> Result<()> {
        let Some(grouping) = &self.grouping else { return Ok(()) };
        Err(query.error(grouping.span.clone(), "aggregates and windows need `project` or `derive`"))
    }

    /// Whether the source row in `slots` passes the filter. It must have no grouping.
    pub fn accepts(&self, slots: &mut [Datum], arguments: &[Datum]) -> Result<bool> {
        if !Expr::all_true(&self.source_filter, Env { slots, arguments })? {
            return Ok(false);
        }
        for (slot, value) in &self.row_columns {
            slots[*slot] = value.evaluate(Env { slots, arguments })?.into_owned();
        }
        Expr::all_true(&self.row_filter, Env { slots, arguments })
    }
}

struct Checker<'a> {
    query: &'a Parsed,
    slots: &'a mut Slots,
    arguments: Arguments<'a>,
    inputs: &'a [Binding],
    /// The inputs, and then the computed columns. A later one hides an earlier.
    names: Vec<Binding>,
    select: Select,
    /// The current term names a computed column, if only another name for one of the source.
    has_named_item: bool,
    /// The slots that need an aggregate or a window.
    results: BTreeSet<Slot>,
    /// The slots that have one value for a whole group.
    grouped: BTreeSet<Slot>,
    /// The slots of items that are just a null, and so have no type of their own.
    nulls: BTreeSet<Slot>,
    is_in_aggregate: bool,
    /// The first name of any other slot, outside an aggregate, since this was last taken.
    ungrouped: Option<Span>,
}

impl Checker<'_> {
    fn fail<T>(&self, span: &Span, message: impl std::fmt::Display) -> Result<T> {
        Err(self.query.error(span.clone(), message))
    }

    fn needs_results(&self, expr: &Expr) -> bool {
        expr.reads(|slot| self.results.contains(&slot))
    }
}
