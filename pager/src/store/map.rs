//! The page map: from a page's id to where it is stored.
//!
//! Changes gather in memory and are merged into the stored tree in sorted batches, by each
//! checkpoint and whenever they grow many.

use std::mem;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard, RwLock};
use tamarack_base::Result;

use super::location::{Entry, Location, Place};
use super::places::Places;
use super::radix::{Radix, Relocate, Root};
use crate::PageId;
use crate::bits::PageSet;
use crate::generation::Parity;

pub(crate) struct Changes {
    live: Parity,
    newer: HashMap<PageId, Entry>,
    /// Changes of the generation being checkpointed, or live ones that are being merged.
    older: HashMap<PageId, Entry>,
    /// Whether `older` belongs to a checkpoint.
    sealed: bool,
}

impl Changes {
    /// Records an entry and returns the one, of the same generation, that it makes unused.
    pub(crate) fn set(&mut self, parity: Parity, page: PageId, entry: Entry) -> Entry {
        let changes = if parity == self.live { &mut self.newer } else { &mut self.older };
        changes.insert(page, entry)?
    }

    pub(crate) fn get(&self, page: PageId) -> Option<Entry> {
        self.newer.get(&page).or_else(|| self.older.get(&page)).copied()
    }

    /// Moves the newer changes behind the older, and returns the places that this makes unused.
    fn age(&mut self) -> Vec<Place> {
        if self.older.is_empty() {
            self.older = mem::take(&mut self.newer);
        }
        let replaced = self.newer.drain().filter_map(|(page, it)| self.older.insert(page, it));
        replaced.flatten().flat_map(Location::places).collect()
    }
}

pub(crate) struct PageMap {
    pub(crate) changes: Mutex<Changes>,
    /// Read-locked during a lookup, so that the nodes on its path keep their places.
    root: RwLock<Root>,
    merging: Mutex<()>,
    change_limit: usize,
}

/// The right to move changes out of memory or between generations.
pub(crate) struct Merger<'a> {
    map: &'a PageMap,
    _guard: MutexGuard<'a, ()>,
}

impl PageMap {
    pub(crate) fn new(root: Root, change_limit: usize) -> Self {
        let (newer, older) = Default::default();
        let changes = Mutex::new(Changes { live: Parity::Even, newer, older, sealed: false });
        Self { changes, root: RwLock::new(root), merging: Mutex::new(()), change_limit }
    }

    pub(crate) fn get(&self, radix: &Radix, page: PageId) -> Result<Entry> {
        if let Some(entry) = self.changes.lock().get(page) {
            return Ok(entry);
        }
        let root = self.root.read();
        let slot = (page % radix.fanout()) as usize;
        let leaf = radix.leaf(*root, page / radix.fanout())?;
        Ok(leaf.and_then(|leaf| Location::read(&leaf, slot)))
    }

    /// Makes room at once, so that the table is not built again and again under its lock.
    pub(crate) fn expect_sealed_changes(&self, count: usize) {
        self.changes.lock().older.reserve(count);
    }

    /// It stays the same for as long as the caller has the [merger](Self::merger).
    pub(crate) fn root(&self) -> Root {
        *self.root.read()
    }

    pub(crate) fn merger(&self) -> Merger<'_> {
        Merger { map: self, _guard: self.merging.lock() }
    }

    /// Merges the live changes if they are over their limit and nobody else is merging.
    pub(crate) fn merge_if_large(&self, radix: &Radix, places: &Places) -> Result<()> {
        let due = |changes: &Changes| changes.newer.len() > self.change_limit && !changes.sealed;
        if !due(&self.changes.lock()) {
            return Ok(());
        }
        let Some(guard) = self.merging.try_lock() else { return Ok(()) };
        let mut changes = self.changes.lock();
        if !due(&changes) {
            return Ok(());
        }
        let (live, unused) = (changes.live, changes.age());
        drop(changes);
        places.release(live, unused);
        Merger { map: self, _guard: guard }.merge(radix, places, live).map(drop)
    }
}

impl Merger<'_> {
    /// Sets the live changes aside for a checkpoint.
    pub(crate) fn seal(&self, places: &Places, sealed: Parity) {
        let mut changes = self.map.changes.lock();
        let unused = changes.age();
        changes.live = sealed.other();
        changes.sealed = true;
        drop(changes);
        places.release(sealed, unused);
    }

    /// Writes the older changes, which belong to `parity`, into the tree. Returns the new root.
    pub(crate) fn merge(&self, radix: &Radix, places: &Places, parity: Parity) -> Result<Root> {
        let mut sorted: Vec<(PageId, Entry)> =
            self.map.changes.lock().older.iter().map(|(&page, &entry)| (page, entry)).collect();
        sorted.sort_unstable_by_key(|&(page, _)| page);
        let mut leaves: Vec<u64> = sorted.iter().map(|it| it.0 / radix.fanout()).collect();
        leaves.dedup();
        self.rewrite(radix, places, parity, &leaves, &sorted)?;

        let mut changes = self.map.changes.lock();
        let _dropped_after_the_lock = mem::take(&mut changes.older);
        changes.sealed = false;
        drop(changes);
        Ok(self.map.root())
    }

    /// Writes `leaves` of the tree again, with `entries` in them, and releases what those replace.
    /// Both are in order. After an error the tree is as it was.
    pub(crate) fn rewrite(
        &self,
        radix: &Radix,
        places: &Places,
        parity: Parity,
        leaves: &[u64],
        entries: &[(PageId, Entry)],
    ) -> Result<()> {
        let (fanout, mut entries, mut replaced) =
            (radix.fanout(), entries.iter().peekable(), PageSet::default());
        let edit = |index: u64, leaf: &mut [u8]| {
            while let Some(&(page, entry)) = entries.next_if(|it| it.0 / fanout == index) {
                let slot = (page % fanout) as usize;
                replaced.extend(Location::read(leaf, slot).into_iter().flat_map(Location::places));
                Location::write(entry, leaf, slot);
            }
        };
        let (root, vacated) = copy_on_write(radix, places, parity, |relocate| {
            radix.rewrite(self.map.root(), leaves.iter().copied(), edit, relocate)
        })?;
        *self.map.root.write() = root;
        places.release(parity, replaced.iter().chain(vacated));
        Ok(())
    }
}

/// Runs a radix rewrite that puts each node in a fresh place and leaves out empty ones. Returns
/// the new root and the places of the old nodes, for the caller to release. A failure leaks nothing.
pub(crate) fn copy_on_write(
    radix: &Radix,
    places: &Places,
    parity: Parity,
    rewrite: impl FnOnce(&mut Relocate<'_>) -> Result<Root>,
) -> Result<(Root, Vec<Place>)> {
    let (mut taken, mut vacated) = (Vec::new(), Vec::new());
    let outcome = rewrite(&mut |old, page| {
        vacated.extend(old.into_iter().flat_map(Location::places));
        if page.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let location = places.store(radix, parity, &[radix.device.coding.encode(page)])?[0];
        taken.extend(location.places());
        Ok(Some(location))
    });
    outcome.map(|root| (root, vacated)).inspect_err(|_| places.release(parity, taken))
}
