//! Checked reads and writes of the page array, and the memory of a failed sync.

use std::fmt::Display;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;

use super::coding::{Coding, Encoded};
use super::header::{Header, Layout};
use super::location::{Location, Place};

pub(crate) struct Device {
    pub(crate) array: Arc<dyn PageArray>,
    pub(crate) coding: Coding,
    /// Set by a failed sync or header write, after which nobody knows what the disk holds.
    failure: OnceLock<Error>,
    pub(crate) pages_written: AtomicU64,
}

impl Device {
    pub(crate) fn new(array: Arc<dyn PageArray>, coding: Coding) -> Self {
        Self { array, coding, failure: OnceLock::new(), pages_written: AtomicU64::new(0) }
    }

    #[inline]
    pub(crate) fn layout(&self) -> Layout {
        self.coding.layout
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    pub(crate) fn corrupt(&self, detail: impl Display) -> Error {
        Error::corrupt(self.array.name(), detail)
    }

    /// Says that `what`, stored at `place`, has `fault`.
    pub(crate) fn corrupt_at(&self, what: impl Display, place: Place, fault: &str) -> Error {
        let offset = place.saturating_mul(self.layout().place_size as u64);
        self.corrupt(format_args!("{what} at byte offset {offset} {fault}"))
    }

    fn stored_len(&self, at: Location) -> usize {
        usize::from(at.len) * self.layout().place_size
    }

    fn fetch(&self, what: &dyn Display, at: Location, stored: &mut [u8]) -> Result<()> {
        self.array.read_pages(at.place, stored).map_err(|error| match self.array.page_count() {
            Ok(count) if at.end() > count => {
                self.corrupt_at(what, at.place, "lies beyond the end of the file")
            }
            _ => error,
        })
    }

    pub(crate) fn read(&self, what: impl Display, at: Location, page: &mut [u8]) -> Result<()> {
        let outcome = if self.stored_len(at) == page.len() {
            self.fetch(&what, at, page)?;
            self.coding.unseal(page, &at.seal)
        } else {
            let mut stored = vec![0; self.stored_len(at)];
            self.fetch(&what, at, &mut stored)?;
            self.coding
                .unseal(&mut stored, &at.seal)
                .and_then(|()| Coding::decompress(&stored, page))
        };
        outcome.map_err(|fault| self.corrupt_at(what, at.place, fault))
    }

    /// Reads a page and checks it, but leaves it as it is stored, to be put elsewhere.
    pub(crate) fn read_encoded(
        &self,
        what: impl Display,
        at: Location,
    ) -> Result<Encoded<'static>> {
        let mut bytes = vec![0; self.stored_len(at)];
        self.fetch(&what, at, &mut bytes)?;
        let checked = match self.coding.cipher {
            Some(_) => self.coding.unseal(&mut bytes.clone(), &at.seal),
            None => self.coding.unseal(&mut bytes, &at.seal),
        };
        checked.map_err(|fault| self.corrupt_at(what, at.place, fault))?;
        Ok(Encoded { bytes: bytes.into(), len: at.len, seal: at.seal })
    }

    /// Writes each page to its location, with one call for each run of neighbours.
    pub(crate) fn write(&self, locations: &[Location], pages: &[Encoded<'_>]) -> Result<()> {
        let mut pages = pages.iter();
        for run in locations.chunk_by(|left, right| left.end() == right.place) {
            let in_run = pages.by_ref().take(run.len());
            let places: SmallVec<[&[u8]; 8]> =
                in_run.flat_map(|page| page.bytes.chunks(self.layout().place_size)).collect();
            self.array.write_pages(run[0].place, &places)?;
        }
        self.pages_written.fetch_add(locations.len() as u64, Relaxed);
        Ok(())
    }

    /// Syncs what is written, then writes and syncs each of the header `copies` in turn, so that
    /// one whole copy is on disk at every moment.
    pub(crate) fn publish(&self, header: &Header, copies: &[Place]) -> Result<()> {
        self.check()?;
        let page = header.encode();
        let outcome = self.array.sync(false).and_then(|()| {
            copies.iter().try_for_each(|copy| {
                self.array.write_page(copy * self.layout().places_per_block(), &page)?;
                self.array.sync(false)
            })
        });
        outcome.inspect_err(|cause| self.fail(cause))
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.check()?;
        self.array.sync(false).inspect_err(|cause| self.fail(cause))
    }

    fn fail(&self, cause: &Error) {
        let advice = "a checkpoint could not be made durable, so the database takes no more \
                      writes until it is reopened";
        self.failure.get_or_init(|| cause.escalate(ErrorKind::NeedsReopen, advice));
    }
}
