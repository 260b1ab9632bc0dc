//! The page map: from a page's id to where it is stored.
//!
//! Changes gather in memory and are merged into the stored tree in sorted batches, by each
//! checkpoint and whenever they grow many.

use std::mem;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard, RwLock};
use tamarack_base::Result;

use super::location::{Entry, Location, Place, checksum};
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
    /// Records an entry and returns the place, of the same generation, that it makes unused.
    pub(crate) fn set(&mut self, parity: Parity, page: PageId, entry: Entry) -> Option<Place> {
        let changes = if parity == self.live { &mut self.newer } else { &mut self.older };
        Some(changes.insert(page, entry)?.location()?.place)
    }

    /// Moves the newer changes behind the older, and returns the places that this makes unused.
    fn age(&mut self) -> Vec<Place> {
        if self.older.is_empty() {
            self.older = mem::take(&mut self.newer);
        }
        let replaced = self.newer.drain().filter_map(|(page, it)| self.older.insert(page, it));
        replaced.filter_map(Entry::location).map(|it| it.place).collect()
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
        let changes = self.changes.lock();
        if let Some(&entry) = changes.newer.get(&page).or_else(|| changes.older.get(&page)) {
            return Ok(entry);
        }
        drop(changes);
        let root = self.root.read();
        let slot = (page % radix.fanout()) as usize;
        let leaf = radix.leaf(*root, page / radix.fanout())?;
        Ok(leaf.map_or(Entry::EMPTY, |leaf| Entry::read(&leaf, slot, leaf.len())))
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
        let fanout = radix.fanout();
        let by_leaf = || sorted.chunk_by(|left, right| left.0 / fanout == right.0 / fanout);

        let mut replaced = PageSet::default();
        let mut groups = by_leaf();
        let edit = |_: u64, leaf: &mut [u8]| {
            for &(page, entry) in groups.next().unwrap_or_default() {
                let slot = (page % fanout) as usize;
                replaced.extend(Entry::read(leaf, slot, leaf.len()).location().map(|it| it.place));
                entry.write(leaf, slot, leaf.len());
            }
        };
        let old_root = *self.map.root.read();
        let leaves = by_leaf().map(|group| group[0].0 / fanout);
        let (root, vacated) = copy_on_write(radix, places, parity, |relocate| {
            radix.rewrite(old_root, leaves, edit, relocate)
        })?;

        *self.map.root.write() = root;
        let mut changes = self.map.changes.lock();
        let _dropped_after_the_lock = mem::take(&mut changes.older);
        changes.sealed = false;
        drop(changes);
        places.release(parity, replaced.iter().chain(vacated));
        Ok(root)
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
        vacated.extend(old.map(|it| it.place));
        if page.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let place = places.take(radix, parity, 1)?[0];
        taken.push(place);
        radix.device.write(&[place], &[page])?;
        Ok(Some(Location { place, checksum: checksum(page) }))
    });
    outcome.map(|root| (root, vacated)).inspect_err(|_| places.release(parity, taken))
}
