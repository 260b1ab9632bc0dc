//! Pages that are in use but that nothing durable points to.

use std::{fmt, mem};

use tamarack_base::Result;

use crate::bits::PageSet;
use crate::write::{Draft, Operation};
use crate::{PageId, Pager};

/// Pages freed in one operation, so that freeing many does not hold up a checkpoint's cut.
const FREED_AT_ONCE: usize = 256;

/// Pages that are freed when this is dropped or, after a crash, when the pager is next opened.
///
/// They let a structure be built over many operations and then [attached](LoosePages::attach) in
/// one, or be [detached](LoosePages::detach) in one and read for a while longer, without a
/// checkpoint in between leaking it.
pub struct LoosePages {
    pager: Pager,
    pages: PageSet,
}

impl LoosePages {
    /// An empty group.
    pub fn new(pager: &Pager) -> Self {
        Self { pager: pager.clone(), pages: PageSet::default() }
    }

    /// Allocates a page in the group, with the bytes that `fill` writes over zeros.
    pub fn allocate(&mut self, fill: impl FnOnce(&mut [u8])) -> Result<PageId> {
        let operation = self.pager.operation();
        let mut draft: Draft<'_> = operation.draft()?;
        fill(draft.bytes_mut());
        let page = operation.allocate(draft)?.id();
        self.pager.0.cache.store.ids.lock().loose.insert(page);
        self.pages.insert(page);
        Ok(page)
    }

    /// Takes over pages in the operation that removes the last pointer to them.
    pub fn detach(&mut self, _same: &Operation<'_>, pages: &PageSet) {
        self.pager.0.cache.store.ids.lock().loose.insert_all(pages);
        self.pages.insert_all(pages);
    }

    /// Makes the pages permanent, in the operation that stores a pointer to them.
    pub fn attach(&mut self, _same: &Operation<'_>) {
        self.pager.0.cache.store.ids.lock().loose.remove_all(mem::take(&mut self.pages).iter());
    }

    /// Moves all of `other`'s pages into this group.
    pub fn append(&mut self, other: &mut Self) {
        if self.len() < other.len() {
            mem::swap(&mut self.pages, &mut other.pages);
        }
        self.pages.insert_all(&mem::take(&mut other.pages));
    }

    /// Moves those of `pages` that are in this group into a new one.
    #[must_use = "dropping the group frees its pages"]
    pub fn split_off(&mut self, pages: &PageSet) -> Self {
        let mut other = Self::new(&self.pager);
        other.pages.extend(pages.iter().filter(|&page| self.pages.remove(page)));
        other
    }

    /// Gives up a page that the caller is about to free.
    pub fn forget(&mut self, page: PageId) {
        self.pages.remove(page);
    }

    /// How many pages it has.
    pub fn len(&self) -> u64 {
        self.pages.len()
    }

    /// Whether it has no pages.
    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    /// Frees its pages now.
    pub fn free_all(&mut self) {
        let pages = mem::take(&mut self.pages);
        let mut pages = pages.iter().peekable();
        while pages.peek().is_some() {
            let some: Vec<PageId> = pages.by_ref().take(FREED_AT_ONCE).collect();
            self.pager.operation().free_many(&some);
            // On failure the changes stay in memory, and the next eviction or checkpoint reports it.
            let _ = self.pager.0.cache.store.merge_map_if_large();
        }
    }
}

impl Drop for LoosePages {
    fn drop(&mut self) {
        self.free_all();
    }
}

impl fmt::Debug for LoosePages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LoosePages").field(&self.pages.len()).finish()
    }
}
