//! Keeping a sort from filling the disk, or an in-memory database.

use tamarack_base::{Error, ErrorKind, Result};

use super::Engine;
use crate::write_set::WriteSet;

/// Others take room too, so it is measured at least once in this many bytes.
const LONGEST_UNCHECKED: u64 = 256 << 10;

/// The bytes of pages that a sort may write before the room is measured again.
#[derive(Default)]
pub(crate) struct Room(u64);

impl Room {
    /// Refuses `bytes` more if they would leave too little for the next checkpoint.
    #[inline]
    pub(crate) fn take(&mut self, engine: &Engine, bytes: usize) -> Result<()> {
        self.0 = match self.0.checked_sub(bytes as u64) {
            Some(left) => left,
            // Pages are not always full, so only part of what is spare is counted on.
            None => LONGEST_UNCHECKED.min(engine.spare_after_sorting(bytes)? / 4),
        };
        Ok(())
    }
}

impl Engine {
    #[cold]
    fn spare_after_sorting(&self, bytes: usize) -> Result<u64> {
        self.check_writable()?;
        let name = &self.name;
        let Some(disk) = &self.disk else {
            let limit = self.config.cache_size as u64;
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
        self.spare_room(disk, &WriteSet::default(), bytes as u64).map_err(|error| {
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
