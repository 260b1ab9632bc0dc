//! Sorting, stably and in bounded memory.

use std::sync::Arc;

use tamarack_blockfile::codec::raw::put_ordered_int;
use tamarack_query::Datum;
use tamarack_query::internal::{Slot, Slots, SortKey};
use tamarack_txn::{Result, Sorted, Sorter};

use super::{Operator, Run, Running, Step, Steps, key_fields, operator, show_keys, value_fields};
use crate::codec::Fields;

/// What a row takes in a list of the best, besides its bytes.
const ROW_OVERHEAD: usize = 48;

/// The slots to sort by, and those to bring along.
pub(super) struct SortForm {
    pub(super) key: Fields,
    pub(super) kept: Fields,
}

/// Encodes rows so that each has a key of its own, in the order of their coming if all else ties.
#[derive(Default)]
pub(super) struct RowEncoder {
    bytes: Vec<u8>,
    rows: i128,
}

impl RowEncoder {
    #[inline]
    fn key(&mut self, form: &SortForm, slots: &[Datum]) -> &[u8] {
        self.bytes.clear();
        form.key.put(&mut self.bytes, slots);
        &self.bytes
    }

    /// Completes the row whose [key](Self::key) was made last, and returns its key and its value.
    #[inline]
    fn entry(&mut self, form: &SortForm, slots: &[Datum]) -> (&[u8], &[u8]) {
        self.rows += 1;
        put_ordered_int(&mut self.bytes, self.rows, false);
        let key_len = self.bytes.len();
        form.kept.put(&mut self.bytes, slots);
        self.bytes.split_at(key_len)
    }

    pub(super) fn add(&mut self, sorter: &Sorter, form: &SortForm, slots: &[Datum]) -> Result<()> {
        self.key(form, slots);
        let (key, value) = self.entry(form, slots);
        sorter.add(key, value)
    }
}

/// Puts sorted rows back in their slots.
pub(super) struct SortedRows {
    pub(super) form: Arc<SortForm>,
    pub(super) sorted: Sorted,
}

impl<'t> Operator<'t> for SortedRows {
    fn start(&mut self, _: &mut Run<'t>) -> Result<()> {
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        run.stop.check()?;
        let Some((_, value)) = self.sorted.next_parts()? else { return Ok(false) };
        self.form.kept.take(value, &mut run.slots)?;
        Ok(true)
    }
}

pub(crate) struct Sort {
    input: Steps,
    keys: Vec<SortKey>,
    form: Arc<SortForm>,
    /// Only so many of the first rows will be read.
    limit: Option<u64>,
}

impl Sort {
    pub(crate) fn new(
        input: Steps,
        keys: &[SortKey],
        kept: &[Slot],
        limit: Option<u64>,
        slots: &Slots,
    ) -> Self {
        let form =
            Arc::new(SortForm { key: key_fields(keys, slots), kept: value_fields(kept, slots) });
        Self { input, keys: keys.to_vec(), form, limit }
    }
}

impl Step for Sort {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Sorting { step: self, rows: None })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let kind = self.limit.map_or("sort".into(), |limit| format!("top {limit}"));
        (vec![format!("{kind}: {}", show_keys(&self.keys, slots))], vec![&self.input])
    }
}

struct Sorting {
    step: Arc<Sort>,
    rows: Option<SortedRows>,
}

impl<'t> Operator<'t> for Sorting {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        let Sort { input, form, limit, .. } = &*self.step;
        let (mut input, mut encoder, sorter) =
            (operator(input), RowEncoder::default(), run.db.new_sorter().memory(run.memory));
        self.rows = None;
        input.start(run)?;
        let mut has_more = true;
        if let Some(limit) = limit {
            let mut best = Best {
                rows: Vec::new(),
                bytes: 0,
                limit: (*limit).try_into().unwrap_or(usize::MAX),
                worst: None,
            };
            while has_more && best.bytes <= run.memory {
                has_more = input.next(run)?;
                if has_more
                    && best.could_use(encoder.key(form, &run.slots))
                    && let Some(mut worst) = best.add(encoder.entry(form, &run.slots))
                    && let Some((_, first_key)) = form.key.0.first()
                {
                    input.cut_off(&first_key.take_new(&mut worst)?)?;
                }
            }
            best.rows.into_iter().try_for_each(|(key, value)| sorter.add(key, value))?;
        }
        while has_more && input.next(run)? {
            encoder.add(&sorter, form, &run.slots)?;
        }
        self.rows = Some(SortedRows { form: Arc::clone(form), sorted: sorter.finish_scan()? });
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        self.rows.as_mut().map_or(Ok(false), |rows| rows.next(run))
    }
}

/// The first `limit` rows so far, among up to as many others.
struct Best {
    rows: Vec<(Vec<u8>, Vec<u8>)>,
    bytes: usize,
    limit: usize,
    /// The key of the last of them, when the others were last dropped.
    worst: Option<Vec<u8>>,
}

impl Best {
    /// A later row loses a tie.
    #[inline]
    fn could_use(&self, key: &[u8]) -> bool {
        self.worst.as_ref().is_none_or(|worst| *key < worst[..key.len().min(worst.len())])
    }

    /// Returns the worst key if that has changed.
    fn add(&mut self, (key, value): (&[u8], &[u8])) -> Option<&[u8]> {
        self.bytes += key.len() + value.len() + ROW_OVERHEAD;
        self.rows.push((key.into(), value.into()));
        if self.rows.len() / 2 >= self.limit {
            self.worst =
                Some(self.rows.select_nth_unstable(self.limit.saturating_sub(1)).1.0.clone());
            self.rows.truncate(self.limit);
            self.bytes = self.rows.iter().map(|row| row.0.len() + row.1.len() + ROW_OVERHEAD).sum();
            return self.worst.as_deref();
        }
        None
    }
}
