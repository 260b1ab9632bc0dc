//! Reading one committed key.

use std::sync::Arc;

use tamarack_base::Result;
use tamarack_btree::Stored;

use super::{Commit, Engine, IndexState, ReadPoint};

/// What the newest of `commits` to write `key` gave it, unless the trees have that by now.
#[inline]
fn pending_write(
    commits: &[Arc<Commit>],
    index: &IndexState,
    key: &[u8],
) -> Option<Option<Stored>> {
    let pending = commits.iter().rev().filter(|commit| !commit.is_applied());
    pending.into_iter().find_map(|commit| commit.writes.get(index.id, key))
}

impl Engine {
    /// The latest value, for a reader who holds no lock.
    #[inline]
    pub(crate) fn find_latest(&self, index: &IndexState, key: &[u8]) -> Result<Option<Stored>> {
        match pending_write(&self.timeline.published(), index, key) {
            Some(written) => Ok(written),
            None => Ok(index.tree.lookup(key)?.value),
        }
    }

    /// The latest value, for a reader who has locked the key.
    #[inline]
    pub(crate) fn find_locked(&self, index: &IndexState, key: &[u8]) -> Result<Option<Stored>> {
        match pending_write(&self.timeline.stalled(), index, key) {
            Some(written) => Ok(written),
            None => Ok(index.tree.lookup(key)?.value),
        }
    }

    /// The value that a snapshot sees.
    #[inline]
    pub(crate) fn find_at(
        &self,
        point: &ReadPoint,
        index: &IndexState,
        key: &[u8],
    ) -> Result<Option<Stored>> {
        if let Some(written) = pending_write(&point.applying, index, key) {
            return Ok(written);
        }
        let found = index.tree.lookup(key)?;
        if found.stamp <= point.sequence {
            return Ok(found.value);
        }
        Ok(self.images.get(index.id, key, point.sequence).unwrap_or(found.value))
    }
}
