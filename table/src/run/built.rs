//! The rows that a hash join has read first, by key. When they outgrow memory, they are all sorted
//! into a temporary index, by the hash of the key and then the number of the row.

use std::ops::Range;
use std::sync::Arc;

use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{put_prefixed, take_prefixed};
use tamarack_query::Datum;
use tamarack_txn::{Index, Result, Scan, Sorter};

use super::Run;
use super::key_table::{KEY_OVERHEAD, KeyTable};
use crate::codec::Fields;

const END: usize = usize::MAX;
/// No key is this: each value that begins with this byte has more.
const NULL_KEY: &[u8] = &[0xFF];

pub(super) struct Built {
    /// The slots that are kept.
    form: Arc<Fields>,
    keys: KeyTable,
    /// The first and the last row of each key.
    chains: Vec<(usize, usize)>,
    /// For each row, the next that has its key.
    next: Vec<usize>,
    /// One row after another.
    values: Vec<Datum>,
    rows: usize,
    bytes: usize,
    sorter: Option<Sorter>,
    spilled: Option<Index>,
}

/// A place among some of the rows.
pub(super) enum Matches {
    None,
    Chain(usize),
    All(Range<usize>),
    /// With whether their keys have yet to be compared.
    Spilled(Box<Scan<'static>>, bool),
}

impl Built {
    pub(super) fn new(form: &Arc<Fields>) -> Self {
        let (keys, chains, next, values) = Default::default();
        Self {
            form: Arc::clone(form),
            keys,
            chains,
            next,
            values,
            rows: 0,
            bytes: 0,
            sorter: None,
            spilled: None,
        }
    }

    /// Keeps the current row. One with no key is only among [`all`](Self::all).
    pub(super) fn add(&mut self, key: Option<&[u8]>, run: &Run<'_>) -> Result<()> {
        let (key, row, values) =
            (key.unwrap_or(NULL_KEY), self.rows, self.form.0.iter().map(|it| &run.slots[it.0]));
        self.rows += 1;
        if let Some(sorter) = &self.sorter {
            return self.spill(sorter, key, row, values);
        }
        self.bytes += 16 + values.clone().map(Datum::memory).sum::<usize>();
        self.values.extend(values.cloned());
        self.next.push(END);
        match self.keys.find(key) {
            Some(number) => self.next[std::mem::replace(&mut self.chains[number].1, row)] = row,
            None => {
                self.keys.add(key);
                self.chains.push((row, row));
                self.bytes += key.len() + KEY_OVERHEAD;
            }
        }
        if self.bytes > run.memory { self.spill_all(run) } else { Ok(()) }
    }

    fn row(&self, row: usize) -> &[Datum] {
        &self.values[row * self.form.0.len()..][..self.form.0.len()]
    }

    #[cold]
    fn spill_all(&mut self, run: &Run<'_>) -> Result<()> {
        let sorter = run.db.new_sorter().memory(run.memory / 2);
        for (number, &(mut row, _)) in self.chains.iter().enumerate() {
            while row != END {
                self.spill(&sorter, self.keys.key(number), row, self.row(row).iter())?;
                row = self.next[row];
            }
        }
        self.keys.clear();
        (self.chains, self.next, self.values, self.sorter) =
            (Vec::new(), Vec::new(), Vec::new(), Some(sorter));
        Ok(())
    }

    fn spill<'a>(
        &self,
        sorter: &Sorter,
        key: &[u8],
        row: usize,
        values: impl Iterator<Item = &'a Datum>,
    ) -> Result<()> {
        let mut value = Vec::with_capacity(64);
        put_prefixed(&mut value, key);
        self.form.0.iter().zip(values).for_each(|((_, field), datum)| field.put(&mut value, datum));
        sorter.add([self.keys.hash(key), row as u64].map(u64::to_be_bytes).as_flattened(), value)
    }

    /// Returns the number of rows.
    pub(super) fn finish(&mut self) -> Result<usize> {
        self.spilled = self.sorter.take().map(|sorter| sorter.finish()).transpose()?;
        Ok(self.rows)
    }

    #[inline]
    pub(super) fn matches(&self, key: &[u8]) -> Matches {
        match &self.spilled {
            Some(index) => Matches::Spilled(
                Box::new(index.prefix(None, self.keys.hash(key).to_be_bytes())),
                true,
            ),
            None => self
                .keys
                .find(key)
                .map_or(Matches::None, |number| Matches::Chain(self.chains[number].0)),
        }
    }

    pub(super) fn all(&self) -> Matches {
        self.spilled.as_ref().map_or(Matches::All(0..self.rows), |index| {
            Matches::Spilled(Box::new(index.scan(None)), false)
        })
    }

    /// Puts the next row in its slots, and returns its number. `key` is what was matched.
    #[inline]
    pub(super) fn next(
        &self,
        matches: &mut Matches,
        key: &[u8],
        run: &mut Run<'_>,
    ) -> Result<Option<usize>> {
        let row = match matches {
            Matches::None | Matches::Chain(END) => None,
            Matches::Chain(row) => Some(std::mem::replace(row, self.next[*row])),
            Matches::All(rows) => rows.next(),
            Matches::Spilled(scan, is_by_key) => {
                return self.next_spilled(scan, is_by_key.then_some(key), run);
            }
        };
        let values = row.map_or(&[][..], |row| self.row(row));
        self.form.0.iter().zip(values).for_each(|((slot, _), value)| run.slots[*slot].set(value));
        Ok(row)
    }

    fn next_spilled(
        &self,
        scan: &mut Scan<'_>,
        key: Option<&[u8]>,
        run: &mut Run<'_>,
    ) -> Result<Option<usize>> {
        for entry in scan {
            let entry = entry?;
            let mut value = entry.value();
            if take_prefixed(&mut value).map(|found| key.is_none_or(|key| key == found))? {
                self.form.take(value, &mut run.slots)?;
                return Ok(Some(u64::from_be_bytes(
                    *entry.key().last_chunk().ok_or(DecodeError::Truncated)?,
                ) as usize));
            }
        }
        Ok(None)
    }
}
