//! Reading one committed key.

use std::sync::Arc;

use tamarack_base::Result;
use tamarack_btree::{Routed, Stored};

use super::{Commit, Engine, IndexState, ReadPoint, Sequence};

/// What the newest of `commits` to write `key` gave it, unless the trees have that by now.
#[inline]
fn pending_write(
    commits: &[Arc<Commit>],
    index: &IndexState,
    key: &[u8],
) -> Result<Option<Option<Stored>>> {
    for commit in commits.iter().rev().filter(|commit| !commit.is_applied()) {
        if let Some(written) = commit.writes.get(index.id, key)? {
            return Ok(Some(written));
        }
    }
    Ok(None)
}

#[inline]
fn find_under(
    commits: &[Arc<Commit>],
    index: &IndexState,
    key: Routed<'_>,
) -> Result<Option<Stored>> {
    index.check_exists()?;
    match pending_write(commits, index, key.key())? {
        Some(written) => Ok(written),
        None => Ok(index.tree.lookup_routed(key)?.value),
    }
}

impl Engine {
    /// The latest value, for a reader who holds no lock.
    #[inline]
    pub(crate) fn find_latest(
        &self,
        index: &IndexState,
        key: Routed<'_>,
    ) -> Result<Option<Stored>> {
        find_under(&self.timeline.published(), index, key)
    }

    /// The latest value, for a reader who has locked the key.
    #[inline]
    pub(crate) fn find_locked(
        &self,
        index: &IndexState,
        key: Routed<'_>,
    ) -> Result<Option<Stored>> {
        find_under(&self.timeline.unlocked(), index, key)
    }

    /// The value that a snapshot sees.
    #[inline]
    pub(crate) fn find_at(
        &self,
        point: &ReadPoint,
        index: &IndexState,
        key: Routed<'_>,
    ) -> Result<Option<Stored>> {
        index.check_exists_at(point.sequence)?;
        if let Some(written) = pending_write(&point.pending(), index, key.key())? {
            return Ok(written);
        }
        let found = index.tree.lookup_routed(key)?;
        if found.stamp <= point.sequence {
            return Ok(found.value);
        }
        self.find_earlier(point.sequence, index, key.key(), found.value)
    }

    fn find_earlier(
        &self,
        snapshot: Sequence,
        index: &IndexState,
        key: &[u8],
        in_leaf: Option<Stored>,
    ) -> Result<Option<Stored>> {
        let image = self.images.get(index.id, key, snapshot..Sequence::MAX)?;
        // Asked last, because the image may be of a commit that came after a clear.
        let Some((cleared_by, tree)) = index.cleared_after(snapshot) else {
            return Ok(image.unwrap_or(in_leaf));
        };
        let image = self.images.get(index.id, key, snapshot..cleared_by)?;
        image.map_or_else(|| Ok(tree.lookup(key)?.value), Ok)
    }
}
