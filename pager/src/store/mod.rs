//! The store: pages on disk under stable ids, written copy-on-write.

pub(crate) mod bitmap;
pub(crate) mod coding;
mod device;
pub(crate) mod header;
mod ids;
pub(crate) mod location;
pub(crate) mod map;
pub(crate) mod overlay;
mod places;
pub(crate) mod radix;

use std::mem;

use parking_lot::Mutex;
use smallvec::SmallVec;
use tamarack_base::{ErrorKind, Result};

use self::coding::Encoded;
pub(crate) use self::device::Device;
use self::header::Header;
use self::ids::Ids;
use self::location::Location;
use self::map::PageMap;
use self::places::Places;
use self::radix::Radix;
use crate::frame::Flushing;
use crate::generation::Parity;
use crate::{PageCheck, PageId};

pub(crate) struct Store {
    pub(crate) radix: Radix,
    pub(crate) map: PageMap,
    pub(crate) places: Places,
    pub(crate) ids: Mutex<Ids>,
    pub(crate) check_page: PageCheck,
}

impl Store {
    pub(crate) fn new(
        device: Device,
        header: &Header,
        cached_map_pages: usize,
        change_limit: usize,
        check_page: PageCheck,
    ) -> Self {
        Self {
            radix: Radix::new(device, cached_map_pages),
            map: PageMap::new(header.map, change_limit),
            places: Places::new(header),
            ids: Mutex::new(Ids::new(header.ids)),
            check_page,
        }
    }

    #[inline]
    pub(crate) fn device(&self) -> &Device {
        &self.radix.device
    }

    pub(crate) fn page_size(&self) -> usize {
        self.device().layout().page_size
    }

    pub(crate) fn read_page(&self, page: PageId, bytes: &mut [u8]) -> Result<()> {
        let (device, mut entry) = (self.device(), self.map.get(&self.radix, page)?);
        let mut has_retried = false;
        loop {
            let Some(at) = entry else {
                return Err(
                    device.corrupt(format_args!("page {page} is referred to but not in use"))
                );
            };
            match device.read(format_args!("page {page}"), at, bytes) {
                Ok(()) => {
                    let damaged =
                        |fault| device.corrupt_at(format_args!("page {page}"), at.place, fault);
                    return (self.check_page)(bytes).map_err(damaged);
                }
                Err(error) => {
                    // Compaction may have moved it meanwhile, and even back again.
                    entry = self.map.get(&self.radix, page)?;
                    let is_settled =
                        error.kind() != ErrorKind::Corrupt || mem::replace(&mut has_retried, true);
                    if entry == Some(at) && is_settled {
                        return Err(error);
                    }
                }
            }
        }
    }

    /// Writes dirty frames of one generation to fresh places, and enters those in the map.
    pub(crate) fn write_frames(&self, frames: &mut [Flushing<'_>], parity: Parity) -> Result<()> {
        let coding = &self.device().coding;
        let pages: SmallVec<[Encoded<'_>; 1]> =
            frames.iter().map(|it| coding.encode(it.bytes())).collect();
        let locations = self.places.store(&self.radix, parity, &pages)?;
        drop(pages);

        let mut unused: SmallVec<[Location; 1]> = SmallVec::new();
        let mut changes = self.map.changes.lock();
        for (frame, location) in frames.iter_mut().zip(locations) {
            // Checked under the lock, so that an overtaken image cannot replace a later entry.
            if frame.is_still_wanted() {
                unused.extend(changes.set(parity, frame.page(), Some(location)));
            } else {
                unused.push(location);
            }
            frame.mark_written();
        }
        drop(changes);
        self.places.release(parity, unused.into_iter().flat_map(Location::places));
        Ok(())
    }

    pub(crate) fn write_evicted(&self, frame: Flushing<'_>, parity: Parity) -> Result<()> {
        self.write_frames(&mut [frame], parity)?;
        self.merge_map_if_large()
    }

    pub(crate) fn merge_map_if_large(&self) -> Result<()> {
        self.map.merge_if_large(&self.radix, &self.places)
    }
}
