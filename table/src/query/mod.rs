//! Queries as users hold them.

mod prepared;
mod remote;
mod rows;
mod updater;

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub(crate) use prepared::Statements;
use prepared::{Outputs, Prepared, Statement, Variant};
pub(crate) use remote::{SentQuery, serve};
pub use rows::Rows;
use tamarack_query::Datum;
use tamarack_query::internal::{ArgumentKind, Arguments};
use tamarack_txn::internal::{self, Reading};
use tamarack_txn::{Access, Error, ErrorKind, ReadAccess, Result, WriteAccess};
pub use updater::Updater;

use crate::relations::Source;
use crate::run::{self, Run, Stop};
use crate::{Record, Row, RowType};

/// Limits up to this are planned for as they are. Higher ones share plans.
const EXACT_LIMITS: u64 = 128;

/// A query of one table or view, to run any number of times and on any thread.
///
/// [`Table::query`](crate::Table::query) and [`Table::projection`](crate::Table::projection) make
/// one. Its plans are kept, with those of the table's other queries.
#[must_use = "a query does nothing until it is run"]
pub struct Query<R = Record> {
    source: Arc<Source>,
    statement: Arc<Statement>,
    outputs: Outputs,
    settings: Settings,
    stop: Stop,
    row_type: PhantomData<fn() -> R>,
}

/// It is on the wire too.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Settings {
    limit: Option<u64>,
    offset: u64,
    memory: Option<usize>,
    uses_indexes: bool,
}

impl Query<Record> {
    pub(crate) fn projection(source: &Arc<Source>, text: &str) -> Result<Self> {
        let settings = Settings { limit: None, offset: 0, memory: None, uses_indexes: true };
        let statement = source.statements.get(&source.schema, text)?;
        Ok(Self {
            source: Arc::clone(source),
            statement,
            outputs: Outputs::Projected,
            stop: Stop::default(),
            settings,
            row_type: PhantomData,
        })
    }
}

impl<R: RowType> Query<R> {
    pub(crate) fn of_own_rows(source: &Arc<Source>, text: &str) -> Result<Self> {
        let query = Query::projection(source, text)?;
        query.statement.reshapes.clone().map_or(Ok(()), Err)?;
        Ok(query.giving(if TypeId::of::<R>() == TypeId::of::<Record>() {
            Outputs::Listed
        } else {
            Outputs::All
        }))
    }

    fn giving<T>(self, outputs: Outputs) -> Query<T> {
        Query {
            source: self.source,
            statement: self.statement,
            stop: self.stop,
            outputs,
            settings: self.settings,
            row_type: PhantomData,
        }
    }

    /// Gives rows of another type, whose fields are taken by name from the query's columns. Each
    /// value must [convert](Datum::convert) exactly.
    pub fn typed<T: Row>(self) -> Result<Query<T>> {
        Ok(self.giving(Outputs::Typed(TypeId::of::<T>(), T::schema()?)))
    }

    /// Gives at most this many rows. With a sort, it then keeps only the best as it reads.
    pub fn limit(mut self, rows: u64) -> Self {
        self.settings.limit = Some(rows);
        self
    }

    /// Leaves out the first rows. The limit counts from after them.
    pub fn offset(mut self, rows: u64) -> Self {
        self.settings.offset = rows;
        self
    }

    /// Sets what each of its sorts, joins and groupings keeps in memory before it spills into the
    /// database, in place of [`Config::sort_memory`](tamarack_txn::Config::sort_memory).
    pub fn memory(mut self, bytes: usize) -> Self {
        self.settings.memory = Some(bytes);
        self
    }

    /// With false, it scans each table whole and does its own sorting, which gives the same rows.
    pub fn use_indexes(mut self, uses_indexes: bool) -> Self {
        self.settings.uses_indexes = uses_indexes;
        self
    }

    /// Has its runs fail with [`Interrupted`](ErrorKind::Interrupted) soon after `flag` is set.
    pub fn stop_on(mut self, flag: &Arc<AtomicBool>) -> Self {
        self.stop = Stop(Some(Arc::clone(flag)));
        self
    }

    /// How many arguments it needs.
    pub fn argument_count(&self) -> usize {
        self.statement.parsed.argument_count()
    }

    /// Runs it. Without a sort, the order of the rows depends on the plan.
    #[doc(alias = "newScanner", alias = "newStream")]
    #[inline]
    pub fn rows<'t>(&self, txn: impl ReadAccess<'t>, arguments: &[Datum]) -> Result<Rows<'t, R>> {
        self.run(Access::of(&txn), arguments, self.outputs.clone(), self.settings)
    }

    /// Whether it has a row.
    pub fn any_rows<'t>(&self, txn: impl ReadAccess<'t>, arguments: &[Datum]) -> Result<bool> {
        let settings =
            Settings { limit: Some(self.settings.limit.unwrap_or(1).min(1)), ..self.settings };
        self.run::<R>(Access::of(&txn), arguments, Outputs::Nothing, settings)?.advance()
    }

    /// How many rows it has. It decodes only the columns that its filter needs.
    pub fn count<'t>(&self, txn: impl ReadAccess<'t>, arguments: &[Datum]) -> Result<u64> {
        self.run::<R>(Access::of(&txn), arguments, Outputs::Nothing, self.settings)?.try_count()
    }

    /// Goes through its rows to change them. It must give the table's own rows, and the table must
    /// be writable.
    #[doc(alias = "newUpdater")]
    pub fn updater<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        arguments: &[Datum],
    ) -> Result<Updater<'t, R>> {
        if !matches!(self.outputs, Outputs::All | Outputs::Listed) {
            return Err(Error::new(
                ErrorKind::ReadOnly,
                "the rows of a projection cannot be changed; use `query`",
            ));
        }
        self.source.writable()?;
        let txn = internal::transaction(txn);
        let run = || self.run(Access::of(&txn), arguments, Outputs::All, self.settings);
        let candidates = updater::with_upgradable_locks(txn, run)?;
        Ok(Updater::new(self.clone(), txn, candidates, arguments))
    }

    /// Deletes its rows, all or none, and returns how many they were.
    pub fn delete_all<'t>(&self, txn: impl WriteAccess<'t>, arguments: &[Datum]) -> Result<u64> {
        internal::atomically(&self.source.db, internal::transaction(txn), |txn| {
            if let Some(place) = self.source.on_server()? {
                return self.delete_remotely(place, txn, arguments);
            }
            let scope = txn.enter();
            let (mut updater, mut deleted) = (self.updater(txn, arguments)?, 0);
            while updater.advance()? {
                deleted += u64::from(updater.delete()?);
            }
            drop(updater);
            scope.commit().map(|()| deleted)
        })
    }

    /// Its plan for arguments of these types, as an indented list. Each step reads from those under
    /// it; of a hash join's two inputs, the second is read first and kept. The wording may change.
    #[doc(alias = "scannerPlan")]
    pub fn explain(&self, arguments: &[Datum]) -> Result<String> {
        if let Some(place) = self.source.on_server()? {
            return self.explain_remotely(place, arguments);
        }
        let reading = Reading::new(Access::of(&None), &self.source.db);
        let (plan, mut text) =
            (self.plan(&reading, arguments, self.outputs.clone(), self.settings)?, String::new());
        run::explain(&plan.steps, &plan.slots, 0, &mut text);
        Ok(text)
    }

    #[inline]
    fn plan(
        &self,
        reading: &Reading<'_>,
        arguments: &[Datum],
        outputs: Outputs,
        settings: Settings,
    ) -> Result<Arc<Prepared>> {
        Arguments::Values(arguments).check_count(&self.statement.parsed)?;
        let kinds = arguments[..self.argument_count()].iter().map(ArgumentKind::of).collect();
        let limit = settings.limit.and_then(|limit| match limit.checked_add(settings.offset)? {
            rows @ ..=EXACT_LIMITS => Some(rows),
            rows => rows.checked_next_power_of_two(),
        });
        self.statement.plan(
            &self.source,
            reading,
            Variant { kinds, outputs, limit, uses_indexes: settings.uses_indexes },
        )
    }

    fn run<'t, T>(
        &self,
        access: Access<'_, 't>,
        arguments: &[Datum],
        outputs: Outputs,
        settings: Settings,
    ) -> Result<Rows<'t, T>> {
        if let Some(place) = self.source.on_server()? {
            return self.run_remotely(place, access, arguments, (outputs, settings));
        }
        let (db, reading) = (self.source.db.clone(), Reading::new(access, &self.source.db));
        let plan = self.plan(&reading, arguments, outputs, settings)?;
        let arguments = plan.slots.all_arguments(&arguments[..self.argument_count()])?;
        let (slots, memory) = (
            vec![Datum::Null; plan.slots.len()],
            settings.memory.unwrap_or_else(|| db.sort_memory()),
        );
        Ok(Rows::new(
            plan,
            Run { slots, arguments, reading, db, memory, stop: self.stop.clone() },
            settings.offset,
            settings.limit.unwrap_or(u64::MAX),
        ))
    }
}

impl<R> Clone for Query<R> {
    fn clone(&self) -> Self {
        let (source, statement) = (Arc::clone(&self.source), Arc::clone(&self.statement));
        Self {
            source,
            statement,
            outputs: self.outputs.clone(),
            stop: self.stop.clone(),
            settings: self.settings,
            row_type: PhantomData,
        }
    }
}

impl<R> fmt::Debug for Query<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Query")
            .field(&self.source.schema.name())
            .field(&self.statement.parsed.text())
            .finish()
    }
}
