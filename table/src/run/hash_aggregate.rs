//! Aggregating rows that come in any order. Once memory is full, the groups that are there go on,
//! and the rows of all others are sorted and aggregated afterwards.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Slot, Slots, Tally};
use tamarack_txn::Result;

use super::aggregate::{Streaming, Totals};
use super::key_table::{KEY_OVERHEAD, KeyTable};
use super::sort::{RowEncoder, SortForm, SortedRows};
use super::{Operator, Run, Running, Step, Steps, key_fields, operator, value_fields};

pub(crate) struct HashAggregate {
    input: Steps,
    totals: Totals,
    form: Arc<SortForm>,
}

impl HashAggregate {
    /// `read` are the slots that the keys and the calls read.
    pub(crate) fn new(input: Steps, totals: Totals, read: &[Slot], slots: &Slots) -> Self {
        let form = Arc::new(SortForm {
            key: key_fields(&totals.sort_keys(), slots),
            kept: value_fields(read, slots),
        });
        Self { input, totals, form }
    }
}

impl Step for HashAggregate {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        Box::new(Hashing { step: self, groups: Groups::default(), spilled: None })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        (self.totals.describe("hash", slots), vec![&self.input])
    }
}

#[derive(Default)]
struct Groups {
    /// One group after another.
    keys: Vec<Datum>,
    tallies: Vec<Tally>,
    left: std::ops::Range<usize>,
}

struct Hashing<'t> {
    step: Arc<HashAggregate>,
    groups: Groups,
    spilled: Option<Streaming<'t>>,
}

impl<'t> Operator<'t> for Hashing<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        (self.groups, self.spilled) = Default::default();
        let (HashAggregate { input, totals, form }, groups) = (&*self.step, &mut self.groups);
        let (mut input, mut table, mut key, mut bytes) =
            (operator(input), KeyTable::default(), Vec::new(), 0);
        let (mut encoder, mut sorter, width) = (RowEncoder::default(), None, totals.calls.len());
        input.start(run)?;
        while input.next(run)? {
            key.clear();
            form.key.put(&mut key, &run.slots);
            if let Some(group) = table.find(&key) {
                totals.add(&mut groups.tallies[group * width..][..width], run)?;
            } else if bytes > run.memory / 2 {
                let sorter =
                    sorter.get_or_insert_with(|| run.db.new_sorter().memory(run.memory / 2));
                encoder.add(sorter, form, &run.slots)?;
            } else {
                let first = table.add(&key) * width;
                groups.keys.extend(totals.keys.iter().map(|&slot| run.slots[slot].clone()));
                groups.tallies.resize_with(first + width, Tally::default);
                totals.add(&mut groups.tallies[first..], run)?;
                let tallied = groups.tallies[first..].iter().map(|tally| &tally.value);
                let values = totals.keys.iter().map(|&slot| &run.slots[slot]).chain(tallied);
                bytes += key.len()
                    + KEY_OVERHEAD
                    + values.map(|value| value.memory() + 8).sum::<usize>();
            }
        }
        groups.left = 0..table.len();
        if let Some(sorter) = sorter {
            let rows = SortedRows { form: Arc::clone(form), sorted: sorter.finish_scan()? };
            self.spilled = Some(Streaming::new(Box::new(rows), totals.clone()));
        }
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        let (totals, groups) = (&self.step.totals, &mut self.groups);
        match (groups.left.next(), &mut self.spilled) {
            (Some(group), _) => {
                let (key, tallies) = (
                    &groups.keys[group * totals.keys.len()..],
                    &groups.tallies[group * totals.calls.len()..],
                );
                totals.emit(key, tallies, run).map(|()| true)
            }
            (None, spilled) => spilled.as_mut().map_or(Ok(false), |spilled| spilled.next(run)),
        }
    }
}
