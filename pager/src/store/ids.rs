//! Hands out page ids, the lowest first, so that the page map stays small.
//!
//! No list of the free ones is stored: they are those with no entry in the map. Whatever was free at
//! the opening is searched for there, one leaf at a time, as ids are needed.

use std::ops::Range;

use tamarack_base::{ErrorKind, Result};

use super::Store;
use super::header::IdCounters;
use super::location::Location;
use crate::PageId;
use crate::bits::PageSet;
use crate::generation::Parity;

pub(crate) struct Ids {
    next_unused: PageId,
    free_count: u64,
    /// The free ids outside `unsearched`.
    found: PageSet,
    /// None of these is handed out, so one with no entry is free, and not just unwritten.
    unsearched: Range<PageId>,
    /// The lowest whose entry could not be read, for the next opening to search from.
    skipped: Option<PageId>,
    /// In use, but not reachable from any tree: freed on opening after a crash.
    pub(crate) loose: PageSet,
}

impl Ids {
    pub(super) fn new(IdCounters { next_unused, first_free, free_count }: IdCounters) -> Self {
        let (found, loose) = Default::default();
        Self {
            next_unused,
            free_count,
            found,
            unsearched: first_free..next_unused,
            skipped: None,
            loose,
        }
    }

    fn has_more_to_find(&self) -> bool {
        self.free_count > self.found.len() && !self.unsearched.is_empty()
    }

    pub(crate) fn counters(&self) -> IdCounters {
        let unsearched = self.has_more_to_find().then_some(self.unsearched.start);
        let first_free = unsearched.into_iter().chain(self.found.first()).chain(self.skipped).min();
        IdCounters {
            next_unused: self.next_unused,
            first_free: first_free.unwrap_or(self.next_unused),
            free_count: self.free_count,
        }
    }

    pub(crate) fn lowest_found(&self) -> Option<PageId> {
        self.found.first()
    }
}

impl Store {
    pub(crate) fn allocate_id(&self) -> Result<PageId> {
        let ids = &mut *self.ids.lock();
        if ids.found.is_empty() {
            self.search_a_leaf(ids)?;
        }
        let Some(page) = ids.found.first() else {
            ids.next_unused += 1;
            return Ok(ids.next_unused - 1);
        };
        ids.found.remove(page);
        ids.free_count = ids.free_count.saturating_sub(1);
        Ok(page)
    }

    /// Returns false if there was nothing to search for.
    pub(crate) fn search_a_leaf(&self, ids: &mut Ids) -> Result<bool> {
        if !ids.has_more_to_find() {
            return Ok(false);
        }
        let end = (ids.unsearched.start + 1).next_multiple_of(self.radix.fanout());
        while ids.unsearched.start < end.min(ids.unsearched.end) {
            match self.map.get(&self.radix, ids.unsearched.start) {
                Ok(None) => _ = ids.found.insert(ids.unsearched.start),
                Ok(Some(_)) => {}
                // A damaged leaf must not keep pages from being made elsewhere.
                Err(error) if error.kind() == ErrorKind::Corrupt => {
                    _ = ids.skipped.get_or_insert(ids.unsearched.start)
                }
                Err(error) => return Err(error),
            }
            ids.unsearched.start += 1;
        }
        Ok(true)
    }

    /// Frees ids whose frames are gone. It needs no I/O, so it cannot fail.
    pub(crate) fn free_ids(&self, pages: &[PageId], parity: Parity) {
        let (mut ids, mut changes) = (self.ids.lock(), self.map.changes.lock());
        let unused: Vec<Location> =
            pages.iter().filter_map(|&page| changes.set(parity, page, None)).collect();
        drop(changes);
        let Ids { free_count, found, unsearched, loose, .. } = &mut *ids;
        let (pages, found_before) = (pages.iter().copied(), found.len());
        found.extend(pages.clone().filter(|page| !unsearched.contains(page)));
        *free_count += found.len() - found_before;
        *free_count += pages.clone().filter(|page| unsearched.contains(page)).count() as u64;
        loose.remove_all(pages);
        drop(ids);
        if !unused.is_empty() {
            self.places.release(parity, unused.into_iter().flat_map(Location::places));
        }
    }
}
