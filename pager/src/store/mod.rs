//! The store: pages on disk under stable ids, written copy-on-write.

pub(crate) mod bitmap;
mod device;
pub(crate) mod header;
pub(crate) mod location;
pub(crate) mod map;
mod places;
pub(crate) mod radix;

use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_pagearray::PageArray;

pub(crate) use self::device::Device;
use self::header::{Header, IdCounters};
use self::location::{Entry, Location, checksum};
use self::map::PageMap;
use self::places::Places;
use self::radix::Radix;
use crate::bits::PageSet;
use crate::frame::Flushing;
use crate::generation::Parity;
use crate::{PageCheck, PageId};

pub(crate) struct Ids {
    pub(crate) counters: IdCounters,
    /// In use, but not reachable from any tree: freed on opening after a crash.
    pub(crate) loose: PageSet,
}

pub(crate) struct Store {
    pub(crate) radix: Radix,
    pub(crate) map: PageMap,
    pub(crate) places: Places,
    pub(crate) ids: Mutex<Ids>,
    pub(crate) check_page: PageCheck,
}

impl Store {
    pub(crate) fn new(
        array: Arc<dyn PageArray>,
        header: &Header,
        cached_map_pages: usize,
        change_limit: usize,
        check_page: PageCheck,
    ) -> Self {
        Self {
            radix: Radix::new(Device::new(array), cached_map_pages),
            map: PageMap::new(header.map, change_limit),
            places: Places::new(header),
            ids: Mutex::new(Ids { counters: header.ids, loose: PageSet::default() }),
            check_page,
        }
    }

    #[inline]
    pub(crate) fn device(&self) -> &Device {
        &self.radix.device
    }

    pub(crate) fn page_size(&self) -> usize {
        self.device().page_size
    }

    pub(crate) fn read_page(&self, page: PageId, bytes: &mut [u8]) -> Result<()> {
        let device = self.device();
        let Entry::Stored(at) = self.map.get(&self.radix, page)? else {
            return Err(device.corrupt(format_args!("page {page} is referred to but not in use")));
        };
        device.read(format_args!("page {page}"), at, bytes)?;
        (self.check_page)(bytes)
            .map_err(|fault| device.corrupt_at(format_args!("page {page}"), at.place, fault))
    }

    /// Writes dirty frames of one generation to fresh places, and enters those in the map.
    pub(crate) fn write_frames(&self, frames: &mut [Flushing<'_>], parity: Parity) -> Result<()> {
        let places = self.places.take(&self.radix, parity, frames.len())?;
        let pages: SmallVec<[&[u8]; 1]> = frames.iter().map(Flushing::bytes).collect();
        let checksums: SmallVec<[u64; 1]> = pages.iter().map(|page| checksum(page)).collect();
        if let Err(error) = self.device().write(&places, &pages) {
            self.places.release(parity, places);
            return Err(error);
        }
        drop(pages);

        let mut unused: SmallVec<[u64; 1]> = SmallVec::new();
        let mut changes = self.map.changes.lock();
        for ((frame, place), checksum) in frames.iter_mut().zip(places).zip(checksums) {
            // Checked under the lock, so that an overtaken image cannot replace a later entry.
            if frame.is_still_wanted() {
                let entry = Entry::Stored(Location { place, checksum });
                unused.extend(changes.set(parity, frame.page(), entry));
            } else {
                unused.push(place);
            }
            frame.mark_written();
        }
        drop(changes);
        self.places.release(parity, unused);
        Ok(())
    }

    pub(crate) fn write_evicted(&self, frame: Flushing<'_>, parity: Parity) -> Result<()> {
        self.write_frames(&mut [frame], parity)?;
        self.merge_map_if_large()
    }

    pub(crate) fn merge_map_if_large(&self) -> Result<()> {
        self.map.merge_if_large(&self.radix, &self.places)
    }

    pub(crate) fn allocate_id(&self) -> Result<PageId> {
        let counters = &mut self.ids.lock().counters;
        let page = counters.first_free;
        if page == 0 {
            counters.next_unused += 1;
            return Ok(counters.next_unused - 1);
        }
        let Entry::Free { next } = self.map.get(&self.radix, page)? else {
            return Err(self.device().corrupt(format_args!("page {page} is both free and in use")));
        };
        counters.first_free = next;
        counters.free_count = counters.free_count.saturating_sub(1);
        Ok(page)
    }

    /// Frees an id whose frame is gone. It needs no I/O, so it cannot fail.
    pub(crate) fn free_id(&self, page: PageId, parity: Parity) {
        let mut ids = self.ids.lock();
        let entry = Entry::Free { next: ids.counters.first_free };
        let unused = self.map.changes.lock().set(parity, page, entry);
        ids.counters.first_free = page;
        ids.counters.free_count += 1;
        ids.loose.remove(page);
        drop(ids);
        if let Some(place) = unused {
            self.places.release(parity, [place]);
        }
    }
}
