//! Keeping write sets, and an in-memory database, within their memory.

use tamarack_base::{Error, ErrorKind, Result};

use super::Engine;
use crate::write_set::WriteSet;

/// The disk is asked for its room each time that a write set's pages grow by this many bytes.
const BETWEEN_CHECKS: u64 = 256 << 10;

impl Engine {
    /// Prepares `writes` for one more, of this many bytes of value. `None` is a delete.
    #[inline]
    pub(crate) fn make_room(&self, writes: &mut WriteSet, incoming: Option<usize>) -> Result<()> {
        let budget = self.config.transaction_budget();
        match (&self.disk, incoming) {
            (Some(disk), _) if writes.memory() > budget => {
                self.spare_room(disk, writes, incoming.unwrap_or(0) as u64)?;
                writes.spill()
            }
            (Some(disk), Some(len)) if len > BETWEEN_CHECKS as usize || writes.has_pages() => {
                let paged = writes.paged_bytes(self.pager().page_size());
                let most_added = (len + 4 * self.pager().page_size()) as u64;
                if paged % BETWEEN_CHECKS + most_added >= BETWEEN_CHECKS {
                    self.spare_room(disk, writes, len as u64)?;
                }
                Ok(())
            }
            // There is nowhere to spill to, and it is better to be told now than at the commit.
            (None, Some(len)) if writes.memory() + len > budget || writes.has_pages() => {
                self.check_memory(writes.bytes() + len, false)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn memory_limit(&self) -> u64 {
        self.capacity.of_this_thread().unwrap_or(u64::MAX).min(self.config.cache_size as u64)
    }

    /// Deletes are always let through, because they are the way to make room.
    pub(super) fn check_memory(&self, needed: usize, only_deletes: bool) -> Result<()> {
        let used = || self.pager().allocated_pages() * self.pager().page_size() as u64;
        let limit = self.memory_limit();
        let fits = || used().saturating_add(needed as u64) <= limit;
        if only_deletes || fits() || (self.reclaim().is_ok() && fits()) {
            return Ok(());
        }
        let message = format!(
            "{} is full: it uses {} of {limit} bytes, and the transaction needs {needed} more; \
             delete entries, or open it with a larger cache or capacity limit",
            self.name,
            used(),
        );
        Err(Error::new(ErrorKind::Full, message))
    }
}
