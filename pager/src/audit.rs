//! Checks that the durable checkpoint accounts for every id and every place exactly once.

use std::fmt::Display;

use tamarack_base::{Error, ErrorKind, Result};

use crate::Pager;
use crate::bits::PageSet;
use crate::store::Store;
use crate::store::bitmap::members_of_leaf;
use crate::store::header::Header;
use crate::store::location::{Entry, Place};
use crate::store::radix::Root;

/// The cache of the pager that a verification reads through.
const VIEW_CACHE_SIZE: usize = 2 << 20;
/// One fault can orphan a great many pages; this many of each kind are named.
const NAMED_PER_KIND: usize = 10;

/// What [`Pager::verify`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Audit {
    /// Pages that belong to the caller's structures or are loose.
    pub data_pages: u64,
    /// Pages of the headers, the page map and the bitmaps.
    pub bookkeeping_pages: u64,
    /// Pages of the file that nothing refers to.
    pub free_pages: u64,
    /// The damage. Empty if all is sound.
    pub problems: Vec<Error>,
}

impl Pager {
    /// Checks the last durable checkpoint as it is on disk. Writers go on; checkpoints wait.
    ///
    /// `walk` is given a pager that reads that checkpoint. It adds every page that it reaches to
    /// the set and any damage to the list. Each page in use must then have been reached, or be loose.
    pub fn verify(
        &self,
        walk: impl FnOnce(&Pager, &mut PageSet, &mut Vec<Error>) -> Result<()>,
    ) -> Result<Audit> {
        let _keeps_its_places = self.0.checkpoints.lock();
        let store = &self.0.cache.store;
        let array = &store.device().array;
        let (header, intact) = match Header::read(&**array) {
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                return Ok(Audit { problems: vec![error], ..Audit::default() });
            }
            read => read?,
        };
        let view =
            Self::assemble(array.clone(), header.clone(), VIEW_CACHE_SIZE, store.check_page)?;
        let mut auditor = Auditor {
            store: &view.0.cache.store,
            places: PageSet::default(),
            audit: Audit::default(),
        };
        for copy in (0..2).filter(|&copy| !intact[copy]) {
            auditor.report(format_args!("copy {} of its header is not valid", copy + 1));
        }
        let mut reached = PageSet::default();
        walk(&view, &mut reached, &mut auditor.audit.problems)?;
        auditor.run(&header, &reached)?;
        Ok(auditor.audit)
    }
}

struct Auditor<'a> {
    store: &'a Store,
    /// Every place that something refers to.
    places: PageSet,
    audit: Audit,
}

impl Auditor<'_> {
    fn report(&mut self, detail: impl Display) {
        self.audit.problems.push(self.store.device().corrupt(detail));
    }

    fn report_each(&mut self, noun: &str, members: impl Iterator<Item = u64>, fault: &str) {
        for member in members.take(NAMED_PER_KIND) {
            self.report(format_args!("{noun} {member} {fault}"));
        }
    }

    fn claim(&mut self, place: Place) {
        if place < self.store.places.header_places() || !self.places.insert(place) {
            self.report(format_args!("place {place} is used twice"));
        }
    }

    /// Claims the nodes of a radix tree and shows `visit` its leaves.
    fn walk(&mut self, root: Root, mut visit: impl FnMut(&mut Self, u64, &[u8])) -> Result<()> {
        self.store.radix.walk(root, &mut |at, node| {
            self.claim(at.place);
            self.audit.bookkeeping_pages += 1;
            match node {
                Ok(Some((index, leaf))) => visit(self, index, leaf),
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::Corrupt => self.audit.problems.push(error),
                Err(error) => return Err(error),
            }
            Ok(())
        })
    }

    fn bitmap(&mut self, root: Root) -> Result<PageSet> {
        let mut members = PageSet::default();
        self.walk(root, |_, index, leaf| members.extend(members_of_leaf(index, leaf)))?;
        Ok(members)
    }

    fn run(&mut self, header: &Header, reached: &PageSet) -> Result<()> {
        let fanout = self.store.radix.fanout();
        let mut stored = PageSet::default();
        self.walk(header.map, |this, index, leaf| {
            for slot in 0..fanout {
                if let Entry::Stored(at) = Entry::read(leaf, slot as usize, leaf.len()) {
                    stored.insert(index * fanout + slot);
                    this.claim(at.place);
                }
            }
        })?;
        let loose = self.bitmap(header.loose_ids)?;
        let marked = self.bitmap(header.used_places)?;

        let header_places = self.store.places.header_places();
        let file_pages = self.store.device().array.page_count()?;
        self.audit.data_pages = stored.len();
        self.audit.bookkeeping_pages += header_places.min(file_pages);
        self.audit.free_pages =
            (header_places..file_pages).filter(|&it| !marked.contains(it)).count() as u64;
        // Whatever lies behind an unreadable page would only be listed again as unaccounted for.
        if !self.audit.problems.is_empty() {
            return Ok(());
        }

        let leaked = stored.iter().filter(|&it| !reached.contains(it) && !loose.contains(it));
        self.report_each("page", leaked, "is in use, but nothing refers to it");
        let wrongly_loose = loose.iter().filter(|&it| reached.contains(it) || !stored.contains(it));
        self.report_each("page", wrongly_loose, "is wrongly marked to be freed");
        let places = std::mem::take(&mut self.places);
        let unmarked = places.iter().filter(|&it| !marked.contains(it));
        self.report_each("place", unmarked, "holds a page, but is marked as free");
        let wasted = marked.iter().filter(|&it| !places.contains(it));
        self.report_each("place", wasted, "is marked as used, but holds nothing");
        if marked.len() != header.used_place_count {
            self.report("the header's count of used places is not the bitmap's");
        }
        self.check_free_ids(header, stored)
    }

    fn check_free_ids(&mut self, header: &Header, mut accounted: PageSet) -> Result<()> {
        let (mut page, mut free_count) = (header.ids.first_free, 0);
        while page != 0 {
            match self.store.map.get(&self.store.radix, page)? {
                Entry::Free { next } if accounted.insert(page) => page = next,
                _ => {
                    self.report(format_args!("the list of free pages goes wrong at page {page}"));
                    return Ok(());
                }
            }
            free_count += 1;
        }
        let in_range = accounted.iter().all(|page| (1..header.ids.next_unused).contains(&page));
        let complete = accounted.len() + 1 == header.ids.next_unused;
        if !in_range || !complete || free_count != header.ids.free_count {
            self.report("its used and free pages do not add up to the pages ever allocated");
        }
        Ok(())
    }
}
