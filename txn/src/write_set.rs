//! A transaction's writes, kept private and in key order until it commits.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use smallvec::SmallVec;
use tamarack_btree::{Key, Stored, Value};

use crate::engine::{IndexId, IndexState};
use crate::scan::Patches;

/// Counts a transaction's writes, so that an iterator can leave out those made after it.
pub(crate) type WriteNumber = u64;

/// About what a write takes in a log record or a leaf, besides its key and value.
const WRITE_OVERHEAD: usize = 16;

struct Write {
    number: WriteNumber,
    /// `None` deletes.
    value: Option<Value>,
}

struct Versions {
    newest: Write,
    /// Those that an iterator still needs, oldest first.
    older: Vec<Write>,
}

impl Versions {
    fn as_of(&self, number: WriteNumber) -> Option<&Write> {
        [&self.newest].into_iter().chain(self.older.iter().rev()).find(|it| it.number <= number)
    }

    fn push(&mut self, write: Write, pins: &[WriteNumber]) {
        let is_seen = |old: &Write, until: WriteNumber| {
            pins.iter().any(|pin| (old.number..until).contains(pin))
        };
        let replaced = std::mem::replace(&mut self.newest, write);
        for index in (0..self.older.len()).rev() {
            let until = self.older.get(index + 1).unwrap_or(&replaced).number;
            if !is_seen(&self.older[index], until) {
                self.older.remove(index);
            }
        }
        if is_seen(&replaced, self.newest.number) {
            self.older.push(replaced);
        }
    }
}

pub(crate) struct IndexWrites {
    pub(crate) index: Arc<IndexState>,
    keys: BTreeMap<Key, Versions>,
}

impl IndexWrites {
    /// The last write to each key, in key order.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], Option<&[u8]>)> {
        self.keys.iter().map(|(key, versions)| (&**key, versions.newest.value.as_deref()))
    }
}

#[derive(Default)]
pub(crate) struct WriteSet {
    /// In order of id.
    indexes: SmallVec<[IndexWrites; 1]>,
    last_number: WriteNumber,
    /// The numbers that open iterators read as of.
    pins: Vec<WriteNumber>,
    bytes: usize,
}

impl WriteSet {
    pub(crate) fn is_empty(&self) -> bool {
        self.indexes.is_empty()
    }

    /// About how many bytes its last writes take.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// How many writes have been made.
    pub(crate) fn count(&self) -> u64 {
        self.last_number
    }

    pub(crate) fn indexes(&self) -> &[IndexWrites] {
        &self.indexes
    }

    pub(crate) fn only_deletes(&self) -> bool {
        self.indexes.iter().flat_map(IndexWrites::iter).all(|(_, value)| value.is_none())
    }

    /// Lets the cache miss of a lone write overlap its logging. Several overlap each other.
    #[inline]
    pub(crate) fn prefetch_if_single(&self) {
        if let (1, Some(writes)) = (self.last_number, self.indexes.first()) {
            writes.keys.keys().for_each(|key| writes.index.tree.prefetch(key));
        }
    }

    #[inline]
    fn position(&self, index: IndexId) -> Result<usize, usize> {
        self.indexes.binary_search_by_key(&index, |writes| writes.index.id)
    }

    pub(crate) fn write(&mut self, index: &Arc<IndexState>, key: Key, value: Option<Value>) {
        let position = self.position(index.id).unwrap_or_else(|position| {
            let writes = IndexWrites { index: Arc::clone(index), keys: BTreeMap::new() };
            self.indexes.insert(position, writes);
            position
        });
        self.last_number += 1;
        self.bytes += value.as_ref().map_or(0, |value| value.len());
        let write = Write { number: self.last_number, value };
        match self.indexes[position].keys.entry(key) {
            Entry::Vacant(vacant) => {
                self.bytes += vacant.key().len() + WRITE_OVERHEAD;
                vacant.insert(Versions { newest: write, older: Vec::new() });
            }
            Entry::Occupied(mut occupied) => {
                self.bytes -= occupied.get().newest.value.as_ref().map_or(0, |value| value.len());
                occupied.get_mut().push(write, &self.pins);
            }
        }
    }

    /// The last write to `key`, if there is one. That may be a delete.
    #[inline]
    pub(crate) fn get(&self, index: IndexId, key: &[u8]) -> Option<Option<Stored>> {
        let versions = self.indexes[self.position(index).ok()?].keys.get(key)?;
        Some(versions.newest.value.clone().map(Stored::Small))
    }

    /// Lays the writes up to number `as_of` over a scan's window.
    pub(crate) fn patch(&self, index: IndexId, as_of: WriteNumber, patches: &mut Patches) {
        if let Ok(position) = self.position(index) {
            patches.lay(&self.indexes[position].keys, |versions| {
                versions.as_of(as_of).map(|write| write.value.clone().map(Stored::Small))
            });
        }
    }

    /// Keeps the present state readable until it is [unpinned](Self::unpin).
    pub(crate) fn pin(&mut self) -> WriteNumber {
        self.pins.push(self.last_number);
        self.last_number
    }

    pub(crate) fn unpin(&mut self, number: WriteNumber) {
        if let Some(position) = self.pins.iter().rposition(|&pin| pin == number) {
            self.pins.swap_remove(position);
        }
    }
}
