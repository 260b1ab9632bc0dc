//! Keeping room on the disk for the next checkpoint.
//!
//! Only a checkpoint can delete log, and it needs room for the changed pages. If the log or a
//! large transaction took the disk's last bytes, nothing could ever give them back.

use tamarack_base::{Error, ErrorKind, Result};

use super::{Disk, Engine};
use crate::sync::atomic::Ordering::Relaxed;
use crate::write_set::WriteSet;

/// Other programs fill the disk too, so it is asked at least once in this many bytes of log.
const LONGEST_UNCHECKED: u64 = 4 << 20;
/// The most that the log reserves ahead of its end.
const LOG_RESERVE: u64 = 4 << 20;
/// A log record of this many bytes can change a whole page.
const SHORTEST_RECORD: u64 = 16;
/// For splits, the bitmaps and the upper levels of the page map.
pub(super) const SPARE_PAGES: u64 = 32;

impl Engine {
    /// Refuses a commit that would leave too little room. Deletes pass, for they make room.
    #[inline]
    pub(super) fn check_headroom(&self, disk: &Disk, writes: &WriteSet) -> Result<()> {
        let logged = disk.redo.as_ref().map_or(0, |redo| redo.log.end().get());
        let end = logged + self.unlogged_bytes.load(Relaxed) + self.bytes_to_log(writes);
        if end < self.headroom_until.load(Relaxed) {
            return Ok(());
        }
        let spare_pages = self.spare_room(disk, writes, 0)? / self.pager().page_size() as u64;
        let unchecked = LONGEST_UNCHECKED.min(spare_pages * SHORTEST_RECORD);
        // What a thread with an override was granted is not for the others.
        let is_for_all = self.capacity.of_this_thread() == self.capacity.limit();
        self.headroom_until
            .store(if unchecked > 0 && is_for_all { end + unchecked } else { 0 }, Relaxed);
        Ok(())
    }

    /// The same for a commit that is not logged.
    pub(super) fn check_headroom_unlogged(&self, disk: &Disk, writes: &WriteSet) -> Result<()> {
        self.check_headroom(disk, writes)?;
        self.unlogged_bytes.fetch_add(self.bytes_to_log(writes), Relaxed);
        Ok(())
    }

    /// The bytes that would be left if `writes` were committed with `incoming` bytes more.
    #[cold]
    pub(super) fn spare_room(&self, disk: &Disk, writes: &WriteSet, incoming: u64) -> Result<u64> {
        if self.config.read_only {
            return Ok(u64::MAX);
        }
        Ok(self.spare_capacity(writes, incoming)?.min(self.spare_disk(disk, writes, incoming)?))
    }

    pub(super) fn spare_disk(&self, disk: &Disk, writes: &WriteSet, incoming: u64) -> Result<u64> {
        let measure = || -> Result<(u64, u64)> {
            let available = disk.files.available_space().unwrap_or(u64::MAX);
            // Counting pages takes a while, and is needless far from the edge.
            let most = self.bytes_to_log(writes) + incoming + LOG_RESERVE;
            Ok(match available / 4 > most.saturating_add(self.config.cache_size as u64) {
                true => (available, available / 4 * 3),
                false => (available, self.room_needed(writes, incoming)?),
            })
        };
        let (mut available, mut needed) = measure()?;
        if available < needed && self.checkpoint_for_room() {
            (available, needed) = measure()?;
        }
        if available < needed && self.give_up_history().is_ok() {
            (available, needed) = measure()?;
        }
        if available >= needed || (incoming == 0 && writes.only_deletes()) {
            return Ok(available.saturating_sub(needed));
        }
        let message = format!(
            "the disk of {} is full: it has {available} bytes free, and the transaction and the \
             next checkpoint need {needed}; free some space, or delete entries",
            self.name,
        );
        Err(Error::new(ErrorKind::Full, message))
    }

    #[inline]
    pub(super) fn bytes_to_log(&self, writes: &WriteSet) -> u64 {
        writes.bytes() as u64 + writes.paged_bytes(self.pager().page_size())
    }

    /// How many pages may have to be written until `writes` are in a checkpoint.
    pub(super) fn pages_needed(&self, writes: &WriteSet, incoming: u64) -> Result<u64> {
        self.complete_deferred();
        let (pages, page_size) = (self.pager().stats()?, self.pager().page_size() as u64);
        let (bytes, existing) = (writes.bytes() as u64, self.pager().allocated_pages());
        let rewritten = writes.count().min(existing).min(pages.cache_capacity);
        let changed = pages.dirty_pages + rewritten + (bytes + bytes / 2 + incoming) / page_size;
        Ok(changed + changed / 8 + SPARE_PAGES)
    }

    /// By how much the files may grow until then.
    fn room_needed(&self, writes: &WriteSet, incoming: u64) -> Result<u64> {
        let pages = self.pages_needed(writes, incoming)?;
        let reserve = LOG_RESERVE.min(self.config.log_budget() / 4);
        let log = self.bytes_to_log(writes) + incoming + reserve;
        Ok(log + (pages - self.pager().room_for(pages)?) * self.pager().page_size() as u64)
    }
}
