//! Checks that the durable checkpoint accounts for every id and every place exactly once.

use std::fmt::Display;

use tamarack_base::{Error, ErrorKind, Result};

use crate::Pager;
use crate::bits::PageSet;
use crate::store::bitmap::members_of_leaf;
use crate::store::header::{Header, Standing};
use crate::store::location::Location;
use crate::store::radix::Root;
use crate::store::{Device, Store};

/// The cache of the pager that a verification reads through.
const VIEW_CACHE_SIZE: usize = 2 << 20;
/// One fault can orphan a great many pages; this many of each kind are named.
const NAMED_PER_KIND: usize = 10;

/// What [`Pager::verify`] found. In a compressed store, the counts are of bytes over the page size.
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
    /// How many of those, at their end, are pages that only waste space.
    pub leaks: usize,
}

impl Pager {
    /// Checks the last durable checkpoint as it is on disk. Writers and checkpoints go on.
    ///
    /// `walk` is given a pager that reads that checkpoint. It adds every page that it reaches to
    /// the set and any damage to the list. Each page in use must then have been reached, or be loose.
    pub fn verify(
        &self,
        walk: impl FnOnce(&Pager, &mut PageSet, &mut Vec<Error>) -> Result<()>,
    ) -> Result<Audit> {
        let (store, checkpoints) = (&self.0.cache.store, self.0.checkpoints.lock());
        let Device { array, coding, .. } = store.device();
        let (stored, copies) = match Header::read(&**array) {
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                return Ok(Audit { problems: vec![error], ..Audit::default() });
            }
            read => read?,
        };
        let frozen = self.freeze_as(&checkpoints.durable);
        drop(checkpoints);

        let device = Device::new(array.clone(), coding.clone());
        let view =
            Self::assemble(device, frozen.header.clone(), VIEW_CACHE_SIZE, store.check_page)?;
        let mut auditor = Auditor {
            store: &view.0.cache.store,
            places: PageSet::default(),
            audit: Audit::default(),
        };
        for copy in (0..2).filter(|&copy| copies[copy] == Standing::Invalid) {
            auditor.report(format_args!("copy {} of its header is not valid", copy + 1));
        }
        if stored != frozen.header && self.check_writable().is_ok() {
            auditor.report("its header is not the one that was last written");
        }
        let mut reached = PageSet::default();
        walk(&view, &mut reached, &mut auditor.audit.problems)?;
        auditor.run(&frozen.header, &reached)?;
        let (mut audit, each) = (auditor.audit, u64::from(coding.layout.places_per_page()));
        let Audit { data_pages, bookkeeping_pages, free_pages, .. } = &mut audit;
        let total = (*data_pages + *bookkeeping_pages + *free_pages) / each;
        (*data_pages, *free_pages) = (*data_pages / each, *free_pages / each);
        *bookkeeping_pages = total - *data_pages - *free_pages;
        Ok(audit)
    }
}

struct Auditor<'a> {
    store: &'a Store,
    /// Every place that something refers to.
    places: PageSet,
    /// Its counts are of places until the end.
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

    fn claim(&mut self, at: Location) {
        for place in at.places() {
            if place < self.store.places.header_places() || !self.places.insert(place) {
                self.report(format_args!("place {place} is used twice"));
            }
        }
    }

    /// Claims the nodes of a radix tree and shows `visit` its leaves.
    fn walk(&mut self, root: Root, mut visit: impl FnMut(&mut Self, u64, &[u8])) -> Result<()> {
        self.store.radix.walk(root, &mut |at, node| {
            self.claim(at);
            self.audit.bookkeeping_pages += u64::from(at.len);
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
            for (slot, at) in Location::all_in(leaf) {
                stored.insert(index * fanout + slot as u64);
                this.claim(at);
                this.audit.data_pages += u64::from(at.len);
            }
        })?;
        let loose = self.bitmap(header.loose_ids)?;
        let marked = self.bitmap(header.used_places)?;

        let header_places = self.store.places.header_places();
        let file_pages = self.store.device().array.page_count()?;
        self.audit.bookkeeping_pages += header_places.min(file_pages);
        // Not place by place, since a sparse file may be of any length.
        let used = marked.iter().filter(|it| (header_places..file_pages).contains(it)).count();
        self.audit.free_pages = file_pages.saturating_sub(header_places) - used as u64;
        // Whatever lies behind an unreadable page would only be listed again as unaccounted for.
        if !self.audit.problems.is_empty() {
            return self.read_all(stored.iter().filter(|&it| !reached.contains(it)));
        }

        self.read_all(stored.iter().filter(|&it| !reached.contains(it)))?;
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
        self.check_ids(header, &stored);
        let damage = self.audit.problems.len();
        let leaked = stored.iter().filter(|&it| !reached.contains(it) && !loose.contains(it));
        self.report_each("page", leaked, "is in use, but nothing refers to it");
        self.audit.leaks = self.audit.problems.len() - damage;
        Ok(())
    }

    /// Finds the damage among pages that no tree leads to.
    fn read_all(&mut self, pages: impl Iterator<Item = u64>) -> Result<()> {
        let mut bytes = vec![0; self.store.page_size()];
        for page in pages {
            match self.store.read_page(page, &mut bytes) {
                Err(error) if error.kind() == ErrorKind::Corrupt => self.audit.problems.push(error),
                read => read?,
            }
        }
        Ok(())
    }

    fn check_ids(&mut self, Header { ids, .. }: &Header, stored: &PageSet) {
        let in_range = stored.iter().all(|page| (1..ids.next_unused).contains(&page));
        let is_dense_below = stored.iter().take_while(|&page| page < ids.first_free).count() as u64
            + 1
            == ids.first_free;
        if !in_range
            || !is_dense_below
            || ids.free_count.checked_add(stored.len() + 1) != Some(ids.next_unused)
        {
            self.report("its used and free pages do not add up to the pages ever allocated");
        }
    }
}
