//! Read-only tables whose rows are kept outside the database.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Expr, Slot};
use tamarack_txn::{Database, Result};

use super::{Relation, Source};
use crate::plan::{Bound, Node, Plan, Planner, Request, cost};
use crate::run::ForeignScan;
use crate::{Schema, Table};

/// Of finding and opening files.
const STARTUP_COST: f64 = 1e6;
/// A join must not scan it again for each outer row, however few of those it expects.
const RESCAN_PENALTY: f64 = 1e6;

/// Each row has a value for each column that was asked for.
pub type ForeignRows = Box<dyn Iterator<Item = Result<Vec<Datum>>> + Send>;

/// Where such rows come from. They must be the same each time.
pub trait Foreign: Send + Sync {
    /// What plans call it.
    fn describe(&self) -> String;

    /// About how many rows it has.
    fn estimate_rows(&self) -> Result<f64>;

    /// The values of the columns at these places. It may leave out rows for which one of `hints`
    /// is not true. Their slots are places of columns too, and they have no arguments.
    fn scan(&self, columns: &[usize], hints: Vec<Expr>) -> Result<ForeignRows>;
}

/// A table of `rows` that can be joined with those of `db`.
pub fn foreign_table(db: &Database, schema: Schema, rows: Arc<dyn Foreign>) -> Result<Table> {
    Source::view(db, schema.clone(), ForeignTable { schema, rows }, &[]).map(Table::new)
}

struct ForeignTable {
    schema: Schema,
    rows: Arc<dyn Foreign>,
}

impl Relation for ForeignTable {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let columns = planner.add_columns(&self.schema);
        let node = ForeignNode { rows: Arc::clone(&self.rows), slots: columns.clone() };
        Ok(Bound { node: Box::new(node), columns })
    }
}

struct ForeignNode {
    rows: Arc<dyn Foreign>,
    slots: Vec<Slot>,
}

impl Node for ForeignNode {
    fn plan(&self, _: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let filters = std::mem::take(&mut request.filters);
        request.need(&filters);
        let is_own = |term: &&Expr| !term.reads(|slot| !self.slots.contains(&slot));
        let is_rescanned = !filters.iter().all(|term| is_own(&term));
        let scan = ForeignScan {
            rows: Arc::clone(&self.rows),
            slots: self.slots.clone(),
            columns: (0..self.slots.len())
                .filter(|&place| request.needed.contains(&self.slots[place]))
                .collect(),
            hints: filters.iter().filter(is_own).filter(|it| !it.is_random()).cloned().collect(),
        };
        let rows = self.rows.estimate_rows()?;
        let plan = Plan {
            steps: Arc::new(scan),
            rows,
            startup: STARTUP_COST * if is_rescanned { RESCAN_PENALTY } else { 1.0 },
            cost: rows * cost::ROW,
            is_ordered: request.order.is_empty(),
        };
        Ok(plan.filtered(filters))
    }
}
