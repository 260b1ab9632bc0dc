//! Checked reads and writes of the page array, and the memory of a failed sync.

use std::fmt::Display;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;

use super::header::{Header, places_per_block};
use super::location::{Location, Place, checksum};

pub(crate) struct Device {
    pub(crate) array: Arc<dyn PageArray>,
    pub(crate) page_size: usize,
    /// Set by a failed sync or header write, after which nobody knows what the disk holds.
    failure: OnceLock<Error>,
    pub(crate) pages_written: AtomicU64,
}

impl Device {
    pub(crate) fn new(array: Arc<dyn PageArray>) -> Self {
        let page_size = array.page_size();
        Self { array, page_size, failure: OnceLock::new(), pages_written: AtomicU64::new(0) }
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
        let offset = place.saturating_mul(self.page_size as u64);
        self.corrupt(format_args!("{what} at byte offset {offset} {fault}"))
    }

    pub(crate) fn read(&self, what: impl Display, at: Location, page: &mut [u8]) -> Result<()> {
        if let Err(error) = self.array.read_page(at.place, page) {
            return Err(match self.array.page_count() {
                Ok(count) if at.place >= count => {
                    self.corrupt_at(what, at.place, "lies beyond the end of the file")
                }
                _ => error,
            });
        }
        if checksum(page) != at.checksum {
            return Err(self.corrupt_at(what, at.place, "fails its checksum"));
        }
        Ok(())
    }

    /// Writes each page to its place, with one call for each run of neighbours.
    pub(crate) fn write(&self, places: &[Place], mut pages: &[&[u8]]) -> Result<()> {
        for run in places.chunk_by(|left, right| left + 1 == *right) {
            let (in_run, rest) = pages.split_at(run.len());
            self.array.write_pages(run[0], in_run)?;
            pages = rest;
        }
        self.pages_written.fetch_add(places.len() as u64, Relaxed);
        Ok(())
    }

    /// Syncs what is written, then writes and syncs each of the header `copies` in turn, so that
    /// one whole copy is on disk at every moment.
    pub(crate) fn publish(&self, header: &Header, copies: &[Place]) -> Result<()> {
        self.check()?;
        let page = header.encode();
        let outcome = self.array.sync(false).and_then(|()| {
            copies.iter().try_for_each(|copy| {
                self.array.write_page(copy * places_per_block(self.page_size), &page)?;
                self.array.sync(false)
            })
        });
        outcome.inspect_err(|cause| {
            let advice = "a checkpoint could not be made durable, so the database takes no more \
                          writes until it is reopened";
            self.failure.get_or_init(|| cause.escalate(ErrorKind::NeedsReopen, advice));
        })
    }
}
