//! Putting a published commit into the trees. Commits and recovery both come through here.
//!
//! Applying can fail, on a full disk or a damaged page, when the commit already stands. It is then
//! *stalled*: readers keep laying it over the trees, and no other commit is taken before it is in.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::Result;
use tamarack_btree::{Routed, Stored, Writer};

use super::timeline::Sequence;
use super::{Commit, Engine, IndexState};
use crate::write_set::WriteSet;

impl Engine {
    pub(super) fn apply_or_stall(&self, commit: Arc<Commit>) {
        if let Err(error) = self.apply_published(&commit) {
            tracing::warn!(%error, "a commit stands, but is not yet in the file");
            self.timeline.stall(commit);
        }
    }

    /// Tries the stalled commits again.
    #[inline]
    pub(super) fn apply_stalled(&self) -> Result<()> {
        if self.timeline.stalled().is_empty() {
            return Ok(());
        }
        let _one_at_a_time = self.stall_retry.lock();
        self.timeline.stalled().iter().try_for_each(|commit| self.apply_published(commit))
    }

    fn apply_published(&self, commit: &Arc<Commit>) -> Result<()> {
        let mut progress = commit.progress.load(Relaxed);
        let hidden = (!commit.hidden_from.is_empty()).then_some(&**commit);
        self.apply(&commit.writes, commit.sequence, hidden, &mut progress)
            .inspect_err(|_| commit.progress.store(progress, Relaxed))?;
        let horizon = self.timeline.finish(commit);
        if hidden.is_some() {
            self.images.release(horizon);
        }
        Ok(())
    }

    /// Makes the writes from number `progress` on, counting them there. Those of a `hidden`
    /// commit leave before-images.
    pub(super) fn apply(
        &self,
        writes: &WriteSet,
        sequence: Sequence,
        hidden: Option<&Commit>,
        progress: &mut usize,
    ) -> Result<()> {
        let mut to_skip = *progress;
        for writes in writes.indexes() {
            let (index, remaining) = (&*writes.index, writes.iter().skip(to_skip));
            to_skip = to_skip.saturating_sub(writes.iter().len());
            let mut writer = index.tree.writer(sequence);
            for (key, value) in index.tree.prefetching(remaining) {
                match hidden {
                    None => drop(writer.write_routed(key, value)?),
                    Some(commit) => self.write_hidden(commit, index, &mut writer, key, value)?,
                }
                *progress += 1;
            }
        }
        Ok(())
    }

    /// The image is saved first, so that whoever sees the new stamp on the leaf finds it.
    fn write_hidden(
        &self,
        commit: &Commit,
        index: &IndexState,
        writer: &mut Writer<'_>,
        key: Routed<'_>,
        value: Option<&[u8]>,
    ) -> Result<()> {
        let old = index.tree.lookup_routed(key)?.value.map(|old| match old {
            // A copy, so that the image does not keep a whole page in memory.
            Stored::Small(value) => Stored::Small((&*value).into()),
            large => large,
        });
        let is_needed = self.images.save(commit, index.id, key.key(), old);
        if let Some(pages) = writer.write_routed(key, value)?.old_pages.filter(|_| is_needed) {
            self.images.keep_pages(commit, pages);
        }
        Ok(())
    }
}
