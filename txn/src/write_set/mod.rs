//! A transaction's writes, kept private and in key order until it commits.
//!
//! Each write has a number. An iterator or a scope *pins* the last number, and then a key keeps the
//! version that was current at the pin. When memory runs short the keys [spill](spill) to a scratch
//! tree, and the ones in memory lie over those. [Large](large) values have pages from the start.

mod appends;
mod batches;
mod key_map;
mod large;
mod packed;
mod scopes;
mod spill;
mod versions;

use std::ops::RangeInclusive;
use std::sync::Arc;

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{Key, Stored, Tree};

use self::appends::Appends;
pub(crate) use self::appends::{Outcome, Tally};
pub(crate) use self::batches::{Batch, NewValue};
use self::key_map::KeyMap;
use self::large::{LONGEST_IN_MEMORY, Pages};
use self::packed::Packed;
use self::scopes::Scope;
use self::versions::{Versions, Write};
use crate::catalog::is_reserved;
use crate::engine::IndexState;
use crate::history;
use crate::index_id::IndexId;
use crate::scan::Patches;
use crate::sync::Mutex;

pub(crate) type WriteNumber = u64;

/// About what a write takes in a log record or a leaf, besides its key and value.
const STORED_OVERHEAD: usize = 16;
/// The same in memory, with its share of a half-full node of the map.
const MEMORY_OVERHEAD: usize = 256;

pub(crate) struct IndexWrites {
    pub(crate) index: Arc<IndexState>,
    /// The last write before the first to this index.
    added_after: WriteNumber,
    keys: KeyMap<Versions>,
    spilled: Option<Tree>,
    /// In place of `keys`, once it is being committed.
    packed: Option<Box<Packed>>,
    /// The writes that cleared the index, and with it every earlier write.
    clears: Vec<WriteNumber>,
    /// After the clear, the index itself goes.
    pub(crate) deletes_index: bool,
    /// Set if the index is a log.
    pub(crate) appends: Option<Box<Appends>>,
}

impl IndexWrites {
    pub(crate) fn clears(&self) -> bool {
        !self.clears.is_empty()
    }

    /// The writes that count for a reader at `as_of`. It starts above 0 if the index was cleared.
    fn visible(&self, as_of: WriteNumber) -> RangeInclusive<WriteNumber> {
        self.clears.iter().copied().rfind(|&clear| clear <= as_of).unwrap_or(0)..=as_of
    }
}

#[derive(Default)]
pub(crate) struct WriteSet {
    /// In order of id.
    indexes: SmallVec<[IndexWrites; 1]>,
    /// Indexes that were filled without a commit, and that snapshots can read from this one on.
    pub(crate) reveals: Vec<Arc<IndexState>>,
    last_number: WriteNumber,
    /// The numbers that open iterators read as of, and that open scopes began at.
    pins: Vec<WriteNumber>,
    scopes: Vec<Scope>,
    /// The keys in memory that open scopes have written.
    journal: Vec<(IndexId, Key)>,
    /// Writes that were rolled back after they had spilled, in order.
    undone: Vec<RangeInclusive<WriteNumber>>,
    pages: Option<Box<Mutex<Pages>>>,
    bytes: usize,
    memory: usize,
    has_stores: bool,
    /// Some value went straight to pages, so a later commit may be logged as an edit of it.
    has_long_values: bool,
    /// Later commits will rely on it whole, so it cannot be lost while they survive.
    pub(crate) is_always_logged: bool,
}

impl WriteSet {
    pub(crate) fn is_empty(&self) -> bool {
        self.indexes.is_empty()
    }

    /// About how many bytes its writes take in a tree, not counting [pages](Self::paged_bytes).
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn memory(&self) -> usize {
        self.memory
    }

    /// Rises with every change.
    pub(crate) fn count(&self) -> u64 {
        self.last_number
    }

    pub(crate) fn indexes(&self) -> &[IndexWrites] {
        &self.indexes
    }

    pub(crate) fn only_deletes(&self) -> bool {
        !self.has_stores
    }

    /// Lets it pass where only deletes do.
    pub(crate) fn count_as_deletes(&mut self) {
        self.has_stores = false;
    }

    /// Whether it is more than whole, small values in users' indexes.
    pub(crate) fn needs_log(&self) -> bool {
        let is_special = |it: &IndexWrites| it.clears() || is_reserved(it.index.id);
        self.has_long_values || self.is_always_logged || self.indexes.iter().any(is_special)
    }

    /// Lets the cache miss of a lone write overlap its logging. Several overlap each other.
    #[inline]
    pub(crate) fn prefetch_if_single(&self) {
        if let (1, Some(writes)) = (self.last_number, self.indexes.first()) {
            writes.keys.iter().for_each(|(key, _)| _ = writes.index.tree.prefetch((**key).into()));
        }
    }

    #[inline]
    fn position(&self, index: IndexId) -> Result<usize, usize> {
        self.indexes.binary_search_by_key(&index, |writes| writes.index.id)
    }

    #[inline]
    fn position_or_add(&mut self, index: &Arc<IndexState>) -> usize {
        self.position(index.id).unwrap_or_else(|position| {
            let writes = IndexWrites {
                index: Arc::clone(index),
                added_after: self.last_number,
                keys: KeyMap::default(),
                spilled: None,
                packed: None,
                clears: Vec::new(),
                deletes_index: false,
                appends: None,
            };
            self.indexes.insert(position, writes);
            position
        })
    }

    /// Gives `key` a value, or deletes it. After an error nothing has changed.
    #[inline(always)]
    pub(crate) fn write(
        &mut self,
        index: &Arc<IndexState>,
        key: Key,
        value: Option<&[u8]>,
    ) -> Result<()> {
        if self.has_long_values || value.is_some_and(|value| value.len() > LONGEST_IN_MEMORY) {
            return self.write_over_pages(index, key, value);
        }
        self.put(index, key, value.map(|value| Stored::Small(value.into())));
        Ok(())
    }

    #[inline(always)]
    fn put(&mut self, index: &Arc<IndexState>, key: Key, value: Option<Stored>) {
        let position = self.position_or_add(index);
        self.last_number += 1;
        self.has_stores |= value.is_some();
        let (write, key_len) = (Write { number: self.last_number, value }, key.len());
        let mut size = Size::of(key_len, &write);
        let keys = &mut self.indexes[position].keys;
        if let Some(scope) = self.scopes.last()
            && keys.get(&key).is_none_or(|it| it.newest.number <= scope.start)
        {
            self.journal.push((index.id, key.clone()));
            size.memory += Size::of_journal_entry(key_len);
        }
        let mut dropped = Size::default();
        keys.insert_or_merge(key, Versions::new(write), |versions, new| {
            versions.push(new.newest, &self.pins, |it| dropped.add(key_len, it));
        });
        self.bytes = self.bytes + size.bytes - dropped.bytes;
        self.memory = self.memory + size.memory - dropped.memory;
    }

    /// Deletes every key of an index, and the index too if `deletes_index`.
    pub(crate) fn clear(&mut self, index: &Arc<IndexState>, deletes_index: bool) {
        let position = self.position_or_add(index);
        self.last_number += 1;
        self.indexes[position].clears.push(self.last_number);
        self.indexes[position].deletes_index |= deletes_index;
    }

    /// The last write to `key`, if there is one. That may be a delete.
    #[inline]
    pub(crate) fn get(&self, index: IndexId, key: &[u8]) -> Result<Option<Option<Stored>>> {
        self.get_as_of(index, key, WriteNumber::MAX)
    }

    #[inline]
    pub(crate) fn get_as_of(
        &self,
        index: IndexId,
        key: &[u8],
        as_of: WriteNumber,
    ) -> Result<Option<Option<Stored>>> {
        let Ok(position) = self.position(index) else { return Ok(None) };
        let writes = &self.indexes[position];
        if let Some(packed) = &writes.packed {
            return Ok(packed.get(key).map(|value| value.map(NewValue::to_stored)));
        }
        let visible = writes.visible(as_of);
        let mut found = writes.keys.get(key).and_then(|versions| versions.last_in(&visible));
        if let (None, Some(spilled)) = (&found, &writes.spilled) {
            found = spilled.get(key)?.and_then(|history| self.last_spilled(&history, &visible));
        }
        Ok(found.or((*visible.start() > 0).then_some(None)))
    }

    fn last_spilled(
        &self,
        history: &[u8],
        visible: &RangeInclusive<WriteNumber>,
    ) -> Option<Option<Stored>> {
        let counts =
            |number: WriteNumber| visible.contains(&number) && !is_in(&self.undone, number);
        history::decode(history).filter(|it| counts(it.number)).last().map(|it| it.value())
    }

    /// Lays the writes up to number `as_of` over a scan's window.
    pub(crate) fn patch(
        &self,
        index: IndexId,
        as_of: WriteNumber,
        patches: &mut Patches,
    ) -> Result<()> {
        let Ok(position) = self.position(index) else { return Ok(()) };
        let writes = &self.indexes[position];
        let visible = writes.visible(as_of);
        if *visible.start() > 0 {
            patches.hide_all_below();
        }
        if let Some(spilled) = &writes.spilled {
            patches.lay_tree(spilled, |history| self.last_spilled(history, &visible))?;
        }
        match &writes.packed {
            Some(packed) => {
                patches.lay(packed.range(&patches.span), |it| Some(it.map(NewValue::to_stored)));
            }
            None => {
                let keys = writes.keys.range(&patches.span).map(|(key, it)| (&**key, it));
                patches.lay(keys, |versions| versions.last_in(&visible));
            }
        }
        Ok(())
    }

    /// Keeps the present state readable until it is [unpinned](Self::unpin).
    pub(crate) fn pin(&mut self) -> WriteNumber {
        self.pages.iter_mut().for_each(|pages| pages.get_mut().freeze());
        self.pins.push(self.last_number);
        self.last_number
    }

    /// Adds a pin where there is one.
    pub(crate) fn pin_again(&mut self, number: WriteNumber) -> WriteNumber {
        self.pins.push(number);
        number
    }

    pub(crate) fn unpin(&mut self, number: WriteNumber) {
        if let Some(position) = self.pins.iter().rposition(|&pin| pin == number) {
            self.pins.swap_remove(position);
        }
        if self.pins.is_empty() {
            self.pages.iter_mut().for_each(|pages| pages.get_mut().thaw());
        }
    }

    pub(crate) fn is_pinned(&self) -> bool {
        !self.pins.is_empty()
    }
}

fn is_in(ranges: &[RangeInclusive<WriteNumber>], number: WriteNumber) -> bool {
    let next = ranges.partition_point(|range| *range.end() < number);
    ranges.get(next).is_some_and(|range| range.contains(&number))
}

/// What some writes count for.
#[derive(Default)]
struct Size {
    bytes: usize,
    memory: usize,
}

impl Size {
    #[inline]
    fn of(key_len: usize, write: &Write) -> Self {
        let mut size = Self::default();
        size.add(key_len, write);
        size
    }

    fn of_journal_entry(key_len: usize) -> usize {
        size_of::<(IndexId, Key)>() + key_len
    }

    #[inline]
    fn add(&mut self, key_len: usize, write: &Write) {
        let value_len = match &write.value {
            Some(Stored::Small(value)) => value.len(),
            Some(Stored::Large(large)) => large.reference().len(),
            None => 0,
        };
        self.bytes += key_len + value_len + STORED_OVERHEAD;
        self.memory += key_len + value_len + MEMORY_OVERHEAD;
    }
}
