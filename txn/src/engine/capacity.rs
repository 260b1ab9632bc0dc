//! The limit on the size of the data file, and reserving space within it.

use std::thread::{self, ThreadId};

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

use super::Engine;
use super::headroom::SPARE_PAGES;
use crate::sync::atomic::Ordering::Relaxed;
use crate::write_set::WriteSet;

/// Free pages inside the file are counted up to this many beyond what is needed now.
const LOOKAHEAD_PAGES: u64 = 1 << 16;
/// A checkpoint may write this many, however small the cache is set.
const FEWEST_PAGES: u64 = 64;

#[derive(Default)]
pub(crate) struct Capacity(Mutex<Limits>);

#[derive(Default)]
struct Limits {
    shared: Option<u64>,
    overrides: Vec<(ThreadId, u64)>,
}

impl Capacity {
    pub(crate) fn limit(&self) -> Option<u64> {
        self.0.lock().shared
    }

    pub(crate) fn begin_override(&self, bytes: u64) {
        self.0.lock().overrides.push((thread::current().id(), bytes));
    }

    pub(crate) fn end_override(&self, bytes: u64) {
        let overrides = &mut self.0.lock().overrides;
        if let Some(position) =
            overrides.iter().position(|it| *it == (thread::current().id(), bytes))
        {
            overrides.swap_remove(position);
        }
    }

    pub(super) fn of_this_thread(&self) -> Option<u64> {
        let limits = self.0.lock();
        let own = limits.overrides.iter().filter(|it| it.0 == thread::current().id());
        limits.shared.map(|shared| own.fold(shared, |limit, it| limit.max(it.1)))
    }
}

impl Engine {
    pub(crate) fn set_capacity_limit(&self, bytes: Option<u64>) {
        self.capacity.0.lock().shared =
            bytes.map(|bytes| bytes - bytes % self.pager().page_size() as u64);
        self.headroom_until.store(0, Relaxed);
    }

    fn file_limit(&self) -> Option<u64> {
        self.capacity.of_this_thread().into_iter().chain(self.array_limit).min()
    }

    /// The bytes that would be left under the limit if `writes` were committed with `incoming` more.
    pub(super) fn spare_capacity(&self, writes: &WriteSet, incoming: u64) -> Result<u64> {
        let Some(limit) = self.file_limit() else { return Ok(u64::MAX) };
        let (pager, page_size) = (self.pager(), self.pager().page_size() as u64);
        let measure = || -> Result<Option<u64>> {
            let growth = limit.saturating_sub(pager.space()?.total_bytes);
            // Counting pages takes a while, and is needless far from the edge.
            let most = self.bytes_to_log(writes) + incoming + FEWEST_PAGES * page_size;
            if growth / 4 > most.saturating_add(self.config.cache_size as u64) {
                return Ok(Some(growth / 4));
            }
            let needed = self.pages_needed(writes, incoming)?;
            let room = self.pages_available(growth, needed + LOOKAHEAD_PAGES)?;
            Ok(room.checked_sub(needed).map(|pages| pages * page_size))
        };
        match measure()? {
            Some(spare) => Ok(spare),
            None if self.checkpoint_for_room()
                && let Some(spare) = measure()? =>
            {
                Ok(spare)
            }
            None if incoming == 0 && writes.only_deletes() => {
                self.check_room_to_delete(writes).map(|()| 0)
            }
            None => {
                let message = format!(
                    "{} is full: it would grow beyond its capacity limit of {limit} bytes; delete entries, or raise the limit",
                    self.name
                );
                Err(Error::new(ErrorKind::Full, message))
            }
        }
    }

    /// Deletes may pass a capacity limit, but not an array's: their pages need new places before they
    /// give up the old ones, and a checkpoint that cannot finish frees nothing.
    fn check_room_to_delete(&self, writes: &WriteSet) -> Result<()> {
        let Some(limit) = self.array_limit else { return Ok(()) };
        // Each page may be under another leaf of the page map.
        let needed = 2 * (self.pages_needed(writes, 0)? - SPARE_PAGES) + SPARE_PAGES / 2;
        if self.pages_available(limit.saturating_sub(self.pager().space()?.total_bytes), needed)?
            >= needed
        {
            return Ok(());
        }
        let message = format!(
            "{} is too full to rewrite the pages of these deletes; make fewer in each transaction",
            self.name
        );
        Err(Error::new(ErrorKind::Full, message))
    }

    /// How many pages could be written if the file may grow by `growth` bytes. Those inside it are
    /// counted up to `most`.
    pub(super) fn pages_available(&self, growth: u64, most: u64) -> Result<u64> {
        Ok(growth / self.pager().page_size() as u64 + self.pager().room_for(most)?)
    }

    pub(crate) fn preallocate(&self, bytes: u64) -> Result<u64> {
        self.check_may_change()?;
        let (Some(disk), space) = (&self.disk, self.pager().space()?) else { return Ok(0) };
        let wanted =
            space.used_bytes.saturating_add(bytes).min(self.file_limit().unwrap_or(u64::MAX));
        let growth = wanted.saturating_sub(space.total_bytes);
        // A reservation that fails may keep what it got, and leave the log no room.
        if let Some(available) =
            disk.files.available_space().filter(|&available| growth > available)
        {
            let message = format!(
                "the disk of {} has {available} bytes free, so {growth} cannot be reserved",
                self.name
            );
            return Err(Error::new(ErrorKind::Full, message));
        }
        if growth > 0 {
            self.pager().expand_to(wanted)?;
            self.headroom_until.store(0, Relaxed);
        }
        Ok(self.pager().space()?.total_bytes.saturating_sub(space.total_bytes))
    }
}
