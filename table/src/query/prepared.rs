//! Queries that have been parsed and planned, kept for the next time.
//!
//! A plan depends on the types of the arguments and not on their values. It is made again when a
//! table's indexes have changed, or its size has changed a lot.

use std::any::TypeId;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::RwLock;
use smallvec::SmallVec;
use tamarack_query::internal::{
    ArgumentKind, Arguments, Binding, Parsed, Select, Slot, Slots, unknown_name,
};
use tamarack_txn::internal::Reading;
use tamarack_txn::{Error, ErrorKind, Result};

use crate::plan::{Planner, Request, TableUse, bindings};
use crate::relations::{RowFilter, Source, result_columns};
use crate::run::Steps;
use crate::schema::{Parts, Schema};

/// Of one handle of a table.
const MOST_STATEMENTS: usize = 256;
const LONGEST_KEPT: usize = 8 << 10;
/// Of one statement.
const MOST_PLANS: usize = 16;
/// A plan without joins looks at its table's size once in this many runs.
const RUNS_PER_SIZE_CHECK: u32 = 256;

#[derive(Default)]
pub(crate) struct Statements(RwLock<HashMap<Box<str>, Arc<Statement>>>);

impl Statements {
    pub(super) fn get(&self, schema: &Schema, text: &str) -> Result<Arc<Statement>> {
        if let Some(statement) = self.0.read().get(text) {
            return Ok(Arc::clone(statement));
        }
        let statement = Arc::new(Statement::new(schema, text)?);
        if text.len() <= LONGEST_KEPT {
            let mut kept = self.0.write();
            if kept.len() >= MOST_STATEMENTS {
                kept.extract_if(|_, _| true).take(MOST_STATEMENTS / 4).for_each(drop);
            }
            kept.insert(text.into(), Arc::clone(&statement));
        }
        Ok(statement)
    }
}

pub(super) struct Statement {
    pub(super) parsed: Parsed,
    /// Why its rows are not the table's own, if they are not.
    pub(super) reshapes: Option<Error>,
    plans: RwLock<Vec<(Variant, Arc<Prepared>)>>,
}

/// Which columns a run gives.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Outputs {
    Nothing,
    /// The table's, whatever the braces say.
    All,
    /// The table's, with those unset that the braces leave out.
    Listed,
    /// Those that the braces show.
    Projected,
    /// Those of them that a row type has.
    Typed(TypeId, Schema),
}

/// All that one plan of a statement differs from another by.
#[derive(PartialEq)]
pub(super) struct Variant {
    pub(super) kinds: SmallVec<[ArgumentKind; 8]>,
    pub(super) outputs: Outputs,
    /// No more rows than this will be read.
    pub(super) limit: Option<u64>,
    pub(super) uses_indexes: bool,
}

pub(super) struct Prepared {
    pub(super) steps: Steps,
    pub(super) slots: Slots,
    pub(super) schema: Schema,
    /// For each column of the schema.
    pub(super) outputs: Vec<Option<Slot>>,
    tables: Vec<TableUse>,
    has_joins: bool,
    runs: AtomicU32,
}

impl Statement {
    /// Checks all that can be checked without the arguments.
    fn new(schema: &Schema, text: &str) -> Result<Self> {
        let parsed = Parsed::new(text)?;
        let unknown = vec![ArgumentKind::Null; parsed.argument_count()];
        let select = RowFilter::new(schema, &parsed, Arguments::Kinds(&unknown))?.select;
        let advice = "this makes a new column, so the rows are not the table's own; use `project`, or put `~` before it";
        let reshapes = select
            .check_ungrouped(&parsed)
            .err()
            .or_else(|| select.first_new_column.map(|span| parsed.error(span, advice)));
        Ok(Self { parsed, reshapes, plans: RwLock::default() })
    }

    #[inline]
    pub(super) fn plan(
        &self,
        source: &Source,
        reading: &Reading<'_>,
        variant: Variant,
    ) -> Result<Arc<Prepared>> {
        let known = self.plans.read().iter().find(|it| it.0 == variant).map(|it| Arc::clone(&it.1));
        if let Some(plan) = known
            && plan.is_current(reading)?
        {
            return Ok(plan);
        }
        let plan = Arc::new(Prepared::new(source, &self.parsed, reading, &variant)?);
        let mut plans = self.plans.write();
        plans.retain(|it| it.0 != variant);
        plans.truncate(MOST_PLANS - 1);
        plans.insert(0, (variant, Arc::clone(&plan)));
        Ok(plan)
    }
}

impl Prepared {
    fn new(
        source: &Source,
        query: &Parsed,
        reading: &Reading<'_>,
        variant: &Variant,
    ) -> Result<Self> {
        let mut planner = Planner::new(reading, variant.uses_indexes);
        let bound = source.bind(&mut planner)?;
        let inputs = bindings(&source.schema, bound.columns);
        let mut select =
            Select::new(query, &inputs, &mut planner.slots, Arguments::Kinds(&variant.kinds))?;
        let (schema, outputs) =
            outputs(&source.schema, &inputs, &select.outputs, &variant.outputs, &planner.slots)?;
        if variant.outputs == Outputs::Nothing {
            select.order.clear();
        }
        let wanted_rows = variant.limit.map_or(f64::INFINITY, |limit| limit as f64);
        let request = Request {
            limit: variant.limit,
            wanted_rows,
            ..Request::of(outputs.iter().copied().flatten())
        };
        let steps = planner.apply(bound.node, 0, select).plan(&planner, request)?.steps;
        let Planner { slots, tables, has_joins, .. } = planner;
        Ok(Self { steps, slots, schema, outputs, tables, has_joins, runs: AtomicU32::new(1) })
    }

    #[inline]
    fn is_current(&self, reading: &Reading<'_>) -> Result<bool> {
        let checks_size =
            self.has_joins || self.runs.fetch_add(1, Relaxed).is_multiple_of(RUNS_PER_SIZE_CHECK);
        for table in &self.tables {
            if !table.is_current(reading, checks_size)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn outputs(
    table: &Schema,
    inputs: &[Binding],
    results: &[Binding],
    wanted: &Outputs,
    slots: &Slots,
) -> Result<(Schema, Vec<Option<Slot>>)> {
    let find = |name: &str| results.iter().find(|it| it.name == name).map(|it| it.slot);
    Ok(match wanted {
        Outputs::Nothing => (table.clone(), Vec::new()),
        Outputs::All => (table.clone(), inputs.iter().map(|it| Some(it.slot)).collect()),
        Outputs::Listed => (table.clone(), inputs.iter().map(|it| find(&it.name)).collect()),
        Outputs::Projected => {
            let shown = || results.iter().filter(|it| !it.is_hidden);
            let parts = Parts {
                name: table.name().into(),
                columns: result_columns(shown(), slots),
                ..Parts::default()
            };
            (parts.into(), shown().map(|it| Some(it.slot)).collect())
        }
        Outputs::Typed(_, schema) => {
            if let Some(column) = schema.columns().iter().find(|it| find(&it.name).is_none()) {
                let unknown =
                    unknown_name("column", &column.name, results.iter().map(|it| &*it.name));
                let message =
                    format!("the query's rows do not make a {}: {unknown}", schema.name());
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            }
            (schema.clone(), schema.columns().iter().map(|it| find(&it.name)).collect())
        }
    })
}
