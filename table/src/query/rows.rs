//! The result of a query.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;
use tamarack_txn::Result;
use tamarack_txn::internal::link::Stream;

use super::prepared::Prepared;
use crate::row::Cells;
use crate::run::{Run, Running, Stop, operator};
use crate::{Record, RowType, Schema};

/// The rows of a query, read as they are asked for. An error is the last item.
///
/// All of them are of one state of the database. In a transaction that is with the transaction's
/// writes as they were when the query was run, so it may write while it iterates.
#[must_use = "a query reads nothing until it is iterated"]
pub struct Rows<'t, R = Record> {
    origin: Origin<'t>,
    row_type: PhantomData<fn() -> R>,
}

/// What is optional goes at the end, and with it the snapshot and whatever was spilled.
enum Origin<'t> {
    Plan(Arc<Prepared>, Option<Active<'t>>),
    Server(Schema, Option<Box<Pulled<'t>>>),
}

struct Pulled<'t> {
    stream: Stream<'t, Cells>,
    stop: Stop,
    row: Cells,
}

impl Pulled<'_> {
    fn advance(&mut self) -> Result<bool> {
        self.stop.check()?;
        Ok(self.stream.next(true)?.map(|row| self.row = row).is_some())
    }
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
        Self { origin: Origin::Plan(plan, Some(active)), row_type: PhantomData }
    }

    pub(super) fn of_stream(schema: Schema, stream: Stream<'t, Cells>, stop: Stop) -> Self {
        let pulled = Box::new(Pulled { stream, stop, row: Vec::new() });
        Self { origin: Origin::Server(schema, Some(pulled)), row_type: PhantomData }
    }

    /// The columns of its rows, which are known even if there are none.
    pub fn schema(&self) -> &Schema {
        match &self.origin {
            Origin::Plan(plan, _) => &plan.schema,
            Origin::Server(schema, _) => schema,
        }
    }

    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        let found = match &mut self.origin {
            Origin::Plan(_, Some(active)) => active.advance(),
            Origin::Server(_, Some(pulled)) => pulled.advance(),
            _ => Ok(false),
        };
        if !matches!(found, Ok(true)) {
            self.end();
        }
        found
    }

    fn end(&mut self) {
        match &mut self.origin {
            Origin::Plan(_, active) => *active = None,
            Origin::Server(_, pulled) => *pulled = None,
        }
    }

    pub(super) fn try_count(mut self) -> Result<u64> {
        if let Origin::Server(_, Some(pulled)) = self.origin {
            return pulled.stop.check().and_then(|()| pulled.stream.count());
        }
        let mut count = 0;
        while self.advance()? {
            count += 1;
        }
        Ok(count)
    }

    /// The next row, which must have no column unset.
    pub(crate) fn next_values(&mut self) -> Result<Option<Vec<Datum>>> {
        Ok(self.advance()?.then(|| match &mut self.origin {
            Origin::Server(_, Some(pulled)) => pulled.row.drain(..).flatten().collect(),
            _ => self.lent_cells().flatten().cloned().collect(),
        }))
    }

    /// The row that a plan has advanced to.
    #[inline]
    pub(super) fn lent_cells(&self) -> impl Iterator<Item = Option<&Datum>> {
        let (outputs, slots): (&[_], &[_]) = match &self.origin {
            Origin::Plan(plan, Some(active)) => (&plan.outputs, &active.run.slots),
            _ => (&[], &[]),
        };
        outputs.iter().map(move |slot| slots.get((*slot)?))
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
        let row = match (self.advance(), &mut self.origin) {
            (Ok(true), Origin::Server(schema, Some(pulled))) => {
                R::build(schema, pulled.row.drain(..))
            }
            (Ok(true), _) => {
                R::build(self.schema(), self.lent_cells().map(Option::<&Datum>::cloned))
            }
            (other, _) => return other.err().map(Err),
        };
        Some(row.inspect_err(|_| self.end()))
    }
}

impl<R: RowType> FusedIterator for Rows<'_, R> {}

impl<R> fmt::Debug for Rows<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Rows").field(self.schema()).finish()
    }
}
