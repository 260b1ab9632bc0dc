//! Keeping a sort from filling the disk, or an in-memory database.

use tamarack_base::{Error, ErrorKind, Result};

use super::Engine;
use crate::write_set::WriteSet;

/// Others take room too, so it is measured at least once in this many bytes.
const LONGEST_UNCHECKED: u64 = 256 << 10;
/// Freeing a page rewrites this many bytes of the page map, which takes room before it gives any.
const MAP_ENTRY_LEN: u64 = 32;

/// One sort's use of pages, in bytes.
#[derive(Debug, Default)]
pub(crate) struct Room {
    taken: u64,
    /// The room is measured again once more than this is taken.
    granted: u64,
}

impl Room {
    /// Refuses `bytes` more if they would leave too little for the next checkpoint.
    #[inline]
    pub(crate) fn take(&mut self, engine: &Engine, bytes: usize) -> Result<()> {
        self.taken += bytes as u64;
        if self.taken > self.granted {
            // Pages are not always full, so only part of what is spare is counted on.
            let spare = engine.spare_after_sorting(bytes, self.taken)?;
            self.granted = self.taken + LONGEST_UNCHECKED.min(spare / 4);
        }
        Ok(())
    }
}

impl Engine {
    #[cold]
    fn spare_after_sorting(&self, bytes: usize, taken: u64) -> Result<u64> {
        self.check_writable()?;
        let name = &self.name;
        let Some(disk) = &self.disk else {
            let limit = self.memory_limit();
            let used = || self.pager().allocated_pages() * self.pager().page_size() as u64;
            self.check_memory(bytes, false).map_err(|_| {
                let message = format!(
                    "{name} is full: it uses {} of {limit} bytes, and a sort needs {bytes} more; \
                     delete entries, or open it with a larger cache",
                    used(),
                );
                Error::new(ErrorKind::Full, message)
            })?;
            return Ok(limit.saturating_sub(used() + bytes as u64));
        };
        let pages = self.pager().allocated_pages().min(taken / self.pager().page_size() as u64);
        let incoming = bytes as u64 + pages * MAP_ENTRY_LEN;
        if self.config.read_only {
            return Ok(u64::MAX);
        }
        let capacity = self.spare_capacity(&WriteSet::default(), incoming)?;
        let spare =
            self.spare_disk(disk, &WriteSet::default(), incoming).map(|it| it.min(capacity));
        spare.map_err(|error| {
            if error.kind() != ErrorKind::Full {
                return error;
            }
            let message = format!(
                "the disk of {name} is full: a sort needs {bytes} bytes more, which would leave \
                 too few for the next checkpoint; free some space",
            );
            Error::new(ErrorKind::Full, message)
        })
    }
}
