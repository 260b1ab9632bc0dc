//! The result of a query.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;
use tamarack_txn::Result;

use super::prepared::Prepared;
use crate::run::{Run, Running, operator};
use crate::{Record, RowType, Schema};

/// The rows of a query, read as they are asked for. An error is the last item.
///
/// All of them are of one state of the database. In a transaction that is with the transaction's
/// writes as they were when the query was run, so it may write while it iterates.
#[must_use = "a query reads nothing until it is iterated"]
pub struct Rows<'t, R = Record> {
    plan: Arc<Prepared>,
    /// It goes at the end, and with it the snapshot and whatever was spilled.
    active: Option<Active<'t>>,
    row_type: PhantomData<fn() -> R>,
}

struct Active<'t> {
    root: Running<'t>,
    run: Run<'t>,
    /// How many rows to pass over, until it has begun.
    offset: Option<u64>,
    left: u64,
}

impl Active<'_> {
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        if self.left == 0 {
            return Ok(false);
        }
        if let Some(offset) = self.offset.take() {
            self.root.start(&mut self.run)?;
            for _ in 0..offset {
                if !self.root.next(&mut self.run)? {
                    return Ok(false);
                }
            }
        }
        self.run.stop.check()?;
        self.left -= 1;
        self.root.next(&mut self.run)
    }
}

impl<'t, R> Rows<'t, R> {
    pub(super) fn new(plan: Arc<Prepared>, run: Run<'t>, offset: u64, limit: u64) -> Self {
        let active = Active { root: operator(&plan.steps), run, offset: Some(offset), left: limit };
        Self { plan, active: Some(active), row_type: PhantomData }
    }

    /// The columns of its rows, which are known even if there are none.
    pub fn schema(&self) -> &Schema {
        &self.plan.schema
    }

    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        let found = self.active.as_mut().map_or(Ok(false), Active::advance);
        if !matches!(found, Ok(true)) {
            self.active = None;
        }
        found
    }

    /// The next row, which must have no column unset.
    pub(crate) fn next_values(&mut self) -> Result<Option<Vec<Datum>>> {
        Ok(self.advance()?.then(|| self.cells().flatten().collect()))
    }

    /// The row that it has advanced to.
    #[inline]
    fn cells(&self) -> impl Iterator<Item = Option<Datum>> {
        let slots = self.active.as_ref().map_or(&[][..], |active| &active.run.slots);
        self.plan.outputs.iter().map(move |slot| slots.get((*slot)?).cloned())
    }
}

impl<R: RowType> Rows<'_, R> {
    /// The same rows as a [scanner](tamarack_scanner::Scanner), whose steps see no `Result`.
    pub fn scanner(self) -> OfResults<Self, R> {
        of_results(self)
    }
}

impl<R: RowType> Iterator for Rows<'_, R> {
    type Item = Result<R>;

    #[inline]
    fn next(&mut self) -> Option<Result<R>> {
        let row = match self.advance() {
            Ok(true) => R::build(&self.plan.schema, self.cells()),
            other => return other.err().map(Err),
        };
        Some(row.inspect_err(|_| self.active = None))
    }
}

impl<R: RowType> FusedIterator for Rows<'_, R> {}

impl<R> fmt::Debug for Rows<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Rows").field(self.schema()).finish()
    }
}
