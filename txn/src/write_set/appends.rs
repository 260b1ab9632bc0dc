//! Appends to a log, whose keys are not known until the commit.
//!
//! They are kept under provisional keys, which sort after every real one. Once the commit has its
//! place in the log, whoever goes through the writes to log or apply them is shown the real keys.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::Key;

use super::batches::BATCH_LEN;
use super::{Batch, IndexWrites, NewValue, WriteSet};
use crate::engine::{IndexState, LogKey};

/// The numbers of the appends that were committed, and the LSN of the first.
pub(crate) type Outcome = Arc<OnceLock<(Vec<Range<u64>>, u64)>>;

/// What a write set knows of its appends to one log.
#[derive(Default)]
pub(crate) struct Appends {
    /// The number of the next. Those that are rolled back leave theirs unused.
    pub(crate) next: u64,
    pub(crate) outcome: Outcome,
    /// The key of the first, once it has one.
    pub(crate) first: Option<LogKey>,
}

/// The appends to one log that are still wanted.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) numbers: Vec<Range<u64>>,
    pub(crate) count: u64,
    pub(crate) bytes: u64,
}

impl WriteSet {
    #[inline]
    pub(crate) fn has_appends(&self) -> bool {
        self.indexes.iter().any(|writes| writes.appends.is_some())
    }

    /// Returns the append's number, and where its fate will be told.
    pub(crate) fn append(
        &mut self,
        index: &Arc<IndexState>,
        value: &[u8],
    ) -> Result<(u64, Outcome)> {
        let known = self.position(index.id).ok().and_then(|it| self.indexes[it].appends.as_ref());
        let number = known.map_or(0, |appends| appends.next);
        self.write(index, Key::from(&LogKey::provisional(number).encode()[..]), Some(value))?;
        Ok((number, Arc::clone(&self.expect_appends(index, number + 1).outcome)))
    }

    /// Takes the writes to `index` for appends, the next of which has this number.
    pub(crate) fn expect_appends(&mut self, index: &Arc<IndexState>, next: u64) -> &Appends {
        let position = self.position_or_add(index);
        self.is_always_logged = true;
        let appends = self.indexes[position].appends.get_or_insert_default();
        appends.next = next;
        appends
    }

    pub(crate) fn tally(&self, writes: &IndexWrites) -> Result<Tally> {
        let mut tally = Tally::default();
        self.for_each_batch_as_kept(writes, |batch| {
            for (key, value) in batch {
                let number = LogKey::decode(key).unwrap_or_default().bytes_before;
                match tally.numbers.last_mut() {
                    Some(run) if run.end == number => run.end += 1,
                    _ => tally.numbers.push(number..number.saturating_add(1)),
                }
                (tally.count, tally.bytes) =
                    (tally.count + 1, tally.bytes + value.map_or(0, NewValue::size));
            }
            Ok(())
        })?;
        Ok(tally)
    }

    /// Gives the appends to the index at this position their keys.
    pub(crate) fn place_appends(&mut self, position: usize, first: LogKey) {
        self.indexes[position].appends.iter_mut().for_each(|appends| appends.first = Some(first));
    }

    pub(super) fn for_each_placed_batch(
        &self,
        writes: &IndexWrites,
        mut next: LogKey,
        visit: &mut dyn FnMut(&Batch<'_>) -> Result<()>,
    ) -> Result<()> {
        self.for_each_batch_as_kept(writes, |batch| {
            let mut keys: SmallVec<[[u8; LogKey::LEN]; BATCH_LEN]> = SmallVec::new();
            for (_, value) in batch {
                keys.push(next.encode());
                next = next.after(1, value.map_or(0, NewValue::size));
            }
            let placed = keys.iter().zip(batch).map(|(key, (_, value))| (&key[..], *value));
            visit(&placed.collect::<SmallVec<[_; BATCH_LEN]>>())
        })
    }
}
