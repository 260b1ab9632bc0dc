//! Reading a stored table through one of its indexes.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::Slots;
use tamarack_txn::internal::find_next;
use tamarack_txn::{Index, Key, Result, Scan, Value, View};

use super::byte_test::ByteTest;
use super::reader::Reader;
use super::spans::{Span, SpanMaker};
use super::{Operator, Run, Running, Step, Steps, show_terms};
use crate::plan::KeyRange;
use crate::stored::Shape;

/// Rows are loaded up to this many at a time, so that their cache misses overlap. The first
/// batches are smaller, so that a query that stops early has locked little that it did not read.
const LARGEST_BATCH: usize = 32;
/// A batch of rows longer than this, together, is not followed by a larger one.
const BATCH_BYTES: usize = 256 << 10;

pub(crate) struct TableScan {
    pub(crate) shape: Arc<Shape>,
    /// `None` is the primary key.
    pub(crate) index: Option<usize>,
    pub(crate) ranges: Vec<KeyRange>,
    pub(crate) forward: bool,
    pub(crate) entry: Reader,
    /// Unless the entry has all that is needed.
    pub(crate) row: Option<Reader>,
}

impl Step for TableScan {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        let (entries, tests, scratch, rows) = Default::default();
        Box::new(Scanning { step: self, entries, tests, scratch, rows, batch: 0 })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let key = &self.shape.tree(self.index).key;
        let verb = match &self.ranges[..] {
            [only] if only.terms.is_empty() => "scan all of",
            ranges if ranges.iter().all(|range| range.is_whole_key(key)) => "look up",
            _ => "scan",
        };
        let mut title =
            format!("{verb} {} by {}", self.shape.schema().name(), self.shape.describe(self.index));
        title.extend((!self.forward).then_some(", in reverse"));
        title.extend((self.index.is_some() && self.row.is_none()).then_some(", covering"));
        let ranges = self.ranges.iter().map(|range| ("key", &range.terms));
        let filters = [("filter", &self.entry.terms)]
            .into_iter()
            .chain(self.row.iter().map(|row| ("row filter", &row.terms)));
        let details = ranges.chain(filters).filter(|it| !it.1.is_empty());
        let details =
            details.map(|(label, terms)| format!("{label}: {}", show_terms(terms, slots)));
        ([title].into_iter().chain(details).collect(), Vec::new())
    }
}

/// The entries in some spans of an index.
#[derive(Default)]
struct Entries<'t> {
    /// Those not yet begun, the next one last.
    spans: Vec<Span>,
    scan: Option<Box<Scan<'t>>>,
}

impl<'t> Entries<'t> {
    /// Lends entries, with the row and the arguments, to `accept` until it returns true.
    #[inline(always)]
    fn find(
        &mut self,
        (index, forward): (&Index, bool),
        run: &mut Run<'t>,
        may_pass: impl Fn(&[u8]) -> bool,
        mut accept: impl FnMut([&[u8]; 2], (&mut [Datum], &[Datum])) -> Result<bool>,
    ) -> Result<bool> {
        let Run { slots, arguments, reading, stop, .. } = run;
        let may_pass = |value: &[u8]| may_pass(value) || stop.is_set();
        loop {
            if let Some(scan) = &mut self.scan {
                let accept = |key: &[u8], value: &[u8]| {
                    stop.check()?;
                    accept([key, value], (slots, arguments))
                };
                if find_next(scan, forward, may_pass, accept)? {
                    return Ok(true);
                }
                self.scan = None;
            }
            let Some(Span { low, high, is_one_key }) = self.spans.pop() else { return Ok(false) };
            if !is_one_key {
                self.scan = Some(Box::new(
                    index
                        .range(reading.access(), (Included(low), high.map_or(Unbounded, Excluded))),
                ));
            } else if let Some(value) = index.load(reading.access(), &low)?
                && accept([&low, &value], (slots, arguments))?
            {
                return Ok(true);
            }
        }
    }
}

struct Scanning<'t> {
    step: Arc<TableScan>,
    entries: Entries<'t>,
    /// For the entry, and for the row.
    tests: [Vec<ByteTest>; 2],
    scratch: Vec<u8>,
    /// Loaded, and not yet read.
    rows: VecDeque<(Key, Option<Value>)>,
    batch: usize,
}

impl<'t> Operator<'t> for Scanning<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        let (step, spans, env) = (&*self.step, &mut self.entries.spans, run.env());
        SpanMaker { key: &step.shape.tree(step.index).key, env, prefix: &mut self.scratch, spans }
            .make(&step.ranges)?;
        if step.forward {
            spans.reverse();
        }
        (self.entries.scan, self.batch) = (None, 1);
        self.rows.clear();
        step.entry.prepare(env, &mut self.tests[0])?;
        step.row.iter().try_for_each(|row| row.prepare(env, &mut self.tests[1]))
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        if self.step.row.is_some() {
            return self.next_by_lookup(run);
        }
        let Self { step, tests, scratch, .. } = self;
        let TableScan { shape, index, entry, .. } = &**step;
        let (tests, layout) = (&tests[0][..], shape.layout_byte().filter(|_| index.is_none()));
        let may_pass = |value: &[u8]| match value.split_first() {
            Some((&first, fields)) if Some(first) == layout => entry.may_pass(fields, tests),
            _ => true,
        };
        let source = (&shape.tree(*index).index, step.forward);
        self.entries.find(source, run, may_pass, |[key, value], row| {
            let fields =
                if index.is_none() { shape.fields_of(key, value, scratch)? } else { value };
            entry.read([key, fields], tests, row, |it| shape.damaged(*index, key, it))
        })
    }

    fn cut_off(&mut self, worst: &Datum) -> Result<()> {
        let readers = [&self.step.entry].into_iter().chain(&self.step.row);
        readers.zip(&mut self.tests).try_for_each(|(reader, tests)| reader.cut_off(worst, tests))
    }
}

impl<'t> Scanning<'t> {
    #[inline(never)]
    fn next_by_lookup(&mut self, run: &mut Run<'t>) -> Result<bool> {
        while !self.rows.is_empty() || self.load_rows(run)? {
            let TableScan { shape, index, row: Some(reader), .. } = &*self.step else { break };
            match self.rows.pop_front() {
                Some((key, Some(value))) => {
                    let (entry, row) = (
                        [&*key, shape.fields_of(&key, &value, &mut self.scratch)?],
                        (&mut *run.slots, &*run.arguments),
                    );
                    if reader
                        .read(entry, &self.tests[1], row, |it| shape.damaged(None, &key, it))?
                    {
                        return Ok(true);
                    }
                }
                // In a transaction, a scope that was rolled back meanwhile may have taken the row.
                Some((key, None)) if run.reading.transaction().is_none() => {
                    return Err(shape.damaged(
                        None,
                        &key,
                        format_args!(
                            "its {} has this row, which is missing",
                            shape.describe(*index)
                        ),
                    ));
                }
                _ => {}
            }
        }
        Ok(false)
    }

    /// Returns false if there are no more.
    fn load_rows(&mut self, run: &mut Run<'t>) -> Result<bool> {
        let Self { step, tests, scratch, batch, .. } = self;
        let TableScan { shape, index: Some(index), entry: reader, .. } = &**step else {
            return Ok(false);
        };
        let mut keys = Vec::with_capacity(*batch);
        self.entries.find(
            (&shape.indexes[*index].tree.index, step.forward),
            run,
            |_| true,
            |entry, row| {
                if reader
                    .read(entry, &tests[0], row, |it| shape.damaged(Some(*index), entry[0], it))?
                {
                    keys.push(shape.row_key(*index, entry, scratch)?);
                }
                Ok(keys.len() == *batch)
            },
        )?;
        let values = match &keys[..] {
            [] => return Ok(false),
            [only] => vec![shape.rows.index.load(run.reading.access(), only)?],
            _ => shape.rows.index.load_many(run.reading.access(), &keys)?,
        };
        let bytes: usize = values.iter().flatten().map(|value| value.len()).sum();
        *batch = if bytes > BATCH_BYTES { 1 } else { LARGEST_BATCH.min(*batch * 2) };
        self.rows.extend(keys.into_iter().zip(values));
        Ok(true)
    }
}
