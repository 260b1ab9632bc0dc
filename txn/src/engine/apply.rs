//! Putting a published commit into the trees. Commits and recovery both come through here.
//!
//! Applying can fail, on a full disk or a damaged page, when the commit already stands. It is then
//! *stalled*: readers keep laying it over the trees, and no other commit is taken before it is in.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;

use tamarack_base::{Error, Result};
use tamarack_btree::{PREFETCHED_KEYS, Routed, Stored, Writer, Written};

use super::images::Generation;
use super::{Commit, Engine};
use crate::catalog::REDO;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::write_set::{Batch, IndexWrites, NewValue};

/// Counts the steps of applying a commit, so that a second try leaves out those of the first.
struct Progress {
    done: usize,
    to_skip: usize,
}

impl Progress {
    fn once(&mut self, step: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.skip(1) == 0 {
            step()?;
            self.done += 1;
        }
        Ok(())
    }

    /// How many of the next `steps` have been done.
    fn skip(&mut self, steps: usize) -> usize {
        let skipped = self.to_skip.min(steps);
        self.to_skip -= skipped;
        skipped
    }
}

impl Engine {
    pub(super) fn apply_or_stall(&self, commit: Arc<Commit>) {
        self.count_for_watchers(&commit);
        self.try_to_apply(commit);
    }

    #[inline]
    pub(super) fn count_for_watchers(&self, commit: &Commit) {
        for writes in commit.writes.indexes() {
            writes.index.commits.get().inspect(|commits| _ = commits.fetch_add(1, Release));
        }
    }

    pub(super) fn try_to_apply(&self, commit: Arc<Commit>) {
        let outcome = self.apply_or_catch(&commit);
        // Left half applied and not stalled, it would be seen in part, and later ones replayed under it.
        if !matches!(outcome, Ok(Ok(()))) && !commit.is_applied() {
            self.timeline.stall(commit);
            self.wake_readers();
        }
        if let Err(error) = outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)) {
            tracing::warn!(%error, "a commit stands, but is not yet in the file");
        }
    }

    /// A custom array or a subscriber to events may panic. How far the commit got is then unknown.
    fn apply_or_catch(&self, commit: &Arc<Commit>) -> thread::Result<Result<()>> {
        panic::catch_unwind(AssertUnwindSafe(|| self.apply(commit))).inspect_err(|_| {
            let failure = self.fail_after_panic();
            self.unappliable.get_or_init(|| failure);
        })
    }

    /// Puts into the trees every commit that has returned.
    pub(super) fn apply_unapplied(&self) -> Result<()> {
        self.complete_deferred();
        self.apply_stalled()
    }

    /// Tries the stalled commits again.
    #[inline]
    pub(super) fn apply_stalled(&self) -> Result<()> {
        if self.timeline.stalled().is_empty() {
            return Ok(());
        }
        let _one_at_a_time = self.stall_retry.lock();
        self.timeline.stalled().iter().try_for_each(|commit| {
            self.unappliable.get().map_or(Ok(()), |error| Err(error.clone()))?;
            self.apply_or_catch(commit).unwrap_or_else(|cause| panic::resume_unwind(cause))
        })
    }

    fn apply(&self, commit: &Arc<Commit>) -> Result<()> {
        let done = commit.progress.load(Relaxed);
        let mut progress = Progress { done, to_skip: done };
        let images = (!commit.hidden_from.is_empty()).then(|| self.images.young_for(commit));
        // Custom messages are for the log alone.
        let mut indexes = commit.writes.indexes().iter().filter(|writes| writes.index.id != REDO);
        indexes
            .try_for_each(|writes| self.apply_to(commit, writes, images.as_deref(), &mut progress))
            .inspect_err(|_| commit.progress.store(progress.done, Relaxed))?;
        let horizon = self.timeline.finish(commit);
        self.release_appends(&commit.writes, commit.logged().map(|it| it.end).unwrap_or_default());
        if images.is_some() {
            drop(images);
            self.release_images(horizon);
        }
        Ok(())
    }

    fn apply_to(
        &self,
        commit: &Commit,
        writes: &IndexWrites,
        images: Option<&Generation>,
        progress: &mut Progress,
    ) -> Result<()> {
        let index = &writes.index;
        if writes.clears() {
            progress.once(|| self.clear_index(index, commit.sequence))?;
        }
        if writes.deletes_index {
            return progress.once(|| self.unlist_index(index, commit.sequence));
        }
        let mut writer = index.tree.writer(commit.sequence);
        commit.writes.for_each_batch(writes, |batch| {
            let batch = &batch[progress.skip(batch.len())..];
            // The snapshots that it is hidden from read a cleared index's old tree.
            if let Some(images) = images.filter(|_| !writes.clears()) {
                return self.apply_hidden(commit, (writes, batch), &mut writer, images, progress);
            }
            apply_unhidden(commit, (writes, batch), &mut writer, progress)
        })
    }

    /// Each image is saved first, so that whoever sees the new stamp on the leaf finds it.
    fn apply_hidden(
        &self,
        commit: &Commit,
        (writes, batch): (&IndexWrites, &Batch<'_>),
        writer: &mut Writer<'_>,
        images: &Generation,
        progress: &mut Progress,
    ) -> Result<()> {
        let (tree, histories) = (&writes.index.tree, images.tree_for(writes.index.id, self)?);
        let mut saver = histories.writer(0);
        let routes = histories.prefetching(batch.iter().copied()).map(|(key, _)| key);
        for ((key, value), in_histories) in tree.prefetching(batch.iter().copied()).zip(routes) {
            let old = || {
                Ok(match (tree.lookup_routed(key)?.value, value) {
                    // Marked because its pages live on, and so are not the image's to free.
                    (Some(Stored::Large(old)), Some(NewValue::Large(new))) if new.is_derived() => {
                        Some(Stored::Large(old.derived()))
                    }
                    (old, _) => old,
                })
            };
            let is_saved = images.save(commit, (&histories, &mut saver), in_histories, old)?;
            let written = write(commit, writer, key, value)?;
            // A derived value may have pages of an earlier one that is an image.
            match written.old_pages {
                Some(pages) if is_saved || written.was_derived => images.keep_pages(pages),
                pages => commit.discard(pages),
            }
            progress.done += 1;
        }
        Ok(())
    }
}

/// Keys that lie together go in a leaf at a time. Others go in groups, whose cache misses overlap.
#[inline]
fn apply_unhidden(
    commit: &Commit,
    (writes, mut batch): (&IndexWrites, &Batch<'_>),
    writer: &mut Writer<'_>,
    progress: &mut Progress,
) -> Result<()> {
    let mut nearby = 0;
    while !batch.is_empty() {
        if nearby > 0 || writer.is_in_a_run() {
            nearby = writer.write_nearby(batch.iter().map_while(|&(key, value)| match value {
                Some(value) => Some((key, Some(value.small()?))),
                None => Some((key, None)),
            }))?;
            (batch, progress.done) = (&batch[nearby..], progress.done + nearby);
        }
        let group;
        (group, batch) =
            batch.split_at(batch.len().min(if nearby > 0 { 1 } else { PREFETCHED_KEYS }));
        let mut write_one = |(key, value)| {
            commit.discard(write(commit, writer, key, value)?.old_pages);
            progress.done += 1;
            Ok::<(), Error>(())
        };
        match *group {
            [(key, value)] => write_one((key.into(), value))?,
            _ => writes.index.tree.prefetching(group.iter().copied()).try_for_each(write_one)?,
        }
    }
    Ok(())
}

#[inline]
fn write(
    commit: &Commit,
    writer: &mut Writer<'_>,
    key: Routed<'_>,
    value: Option<NewValue<'_>>,
) -> Result<Written> {
    match value {
        None => writer.write_routed(key, None),
        Some(NewValue::Small(value)) => writer.write_routed(key, Some(value)),
        Some(NewValue::Large(large)) => commit.writes.link(writer, key, large),
    }
}
