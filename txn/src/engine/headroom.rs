//! Keeping room on the disk for the next checkpoint.
//!
//! Only a checkpoint can delete log, and it needs room for the changed pages. If the log took the
//! disk's last bytes, nothing could ever give them back.

use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::{Error, ErrorKind, Result};

use super::{Disk, Engine};
use crate::write_set::WriteSet;

/// Other programs fill the disk too, so it is asked at least once in this many bytes of log.
const LONGEST_UNCHECKED: u64 = 4 << 20;
/// The most that the log reserves ahead of its end.
const LOG_RESERVE: u64 = 4 << 20;
/// A log record of this many bytes can change a whole page.
const SHORTEST_RECORD: u64 = 16;
/// For splits, the bitmaps and the upper levels of the page map.
const SPARE_PAGES: u64 = 32;

impl Engine {
    /// Refuses a commit that would leave too little room. Deletes pass, for they make room.
    #[inline]
    pub(super) fn check_headroom(&self, disk: &Disk, writes: &WriteSet) -> Result<()> {
        let end = disk.log.end().get() + writes.bytes() as u64;
        if end < self.headroom_until.load(Relaxed) {
            return Ok(());
        }
        self.measure_headroom(disk, writes, end)
    }

    #[cold]
    fn measure_headroom(&self, disk: &Disk, writes: &WriteSet, end: u64) -> Result<()> {
        let measure = || -> Result<(u64, u64)> {
            let available = disk.files.available_space().unwrap_or(u64::MAX);
            // Counting pages takes a while, and is needless far from the edge.
            let most = self.config.cache_size.saturating_add(writes.bytes()) as u64;
            let is_plenty = available / 4 > most.saturating_add(LOG_RESERVE);
            Ok((available, if is_plenty { available / 4 * 3 } else { self.room_needed(writes)? }))
        };
        let (mut available, mut needed) = measure()?;
        if available < needed && self.checkpoint_if_changed().is_ok() {
            (available, needed) = measure()?;
        }
        let spare_pages = available.saturating_sub(needed) / self.pager().page_size() as u64;
        let unchecked = LONGEST_UNCHECKED.min(spare_pages * SHORTEST_RECORD);
        self.headroom_until.store(if unchecked > 0 { end + unchecked } else { 0 }, Relaxed);
        if available >= needed || writes.only_deletes() {
            return Ok(());
        }
        let message = format!(
            "the disk of {} is full: it has {available} bytes free, and the commit and the next \
             checkpoint need {needed}; free some space, or delete entries",
            self.name,
        );
        Err(Error::new(ErrorKind::Full, message))
    }

    /// By how much the files may grow until `writes` are in a checkpoint.
    fn room_needed(&self, writes: &WriteSet) -> Result<u64> {
        let (pages, page_size) = (self.pager().stats()?, self.pager().page_size() as u64);
        let (bytes, existing) = (writes.bytes() as u64, self.pager().allocated_pages());
        let rewritten = writes.count().min(existing).min(pages.cache_capacity);
        let changed = pages.dirty_pages + rewritten + (bytes + bytes / 2) / page_size;
        let with_map = changed + changed / 8 + SPARE_PAGES;
        let log = bytes + LOG_RESERVE.min(self.config.log_budget() / 4);
        Ok(log + (with_map - self.pager().room_for(with_map)?) * page_size)
    }
}
