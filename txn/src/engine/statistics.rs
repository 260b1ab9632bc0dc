//! Gathering the figures of a database.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use tamarack_base::{ErrorKind, Result};
use tamarack_log::Log;

use super::Engine;
use crate::Stats;
use crate::layers::ReaderProbe;

impl Engine {
    pub(crate) fn reader_probes(&self) -> Vec<Arc<dyn ReaderProbe>> {
        self.readers.lock().iter().filter_map(Weak::upgrade).collect()
    }

    pub(crate) fn stats(&self) -> Result<Stats> {
        self.check_open()?;
        self.complete_deferred();
        let (pager, now) = (self.pager(), self.config.clock.now());
        let pages = pager.stats()?;
        let (indexes, open_indexes) = self.open_indexes();
        let (before_images, before_image_pages) = self.images.counts();
        let locked_keys: usize = indexes.iter().map(|index| index.locks.locked_keys()).sum();
        let (locked_ranges, lock_waiters) = self.locks.counts();
        let (snapshots, oldest_snapshot) = self.timeline.open_snapshots();
        let history = self.background.history.lock().clone();
        let probes = self.reader_probes();
        let readers = probes.iter().map(|probe| probe.stats());
        // Its log has been deleted.
        let readers =
            readers.filter(|it| !matches!(it, Err(error) if error.kind() == ErrorKind::NotFound));
        Ok(Stats {
            page_size: pager.page_size() as u64,
            is_compressed: pager.is_compressed(),
            is_encrypted: pager.cipher().is_some(),
            total_pages: pages.total_pages,
            free_pages: pages.free_pages,
            used_pages: pager.allocated_pages(),
            cache_pages: pages.cache_capacity,
            cached_pages: pages.cached_pages,
            dirty_pages: pages.dirty_pages,
            cache_hits: pages.cache_hits,
            pages_read: pages.pages_read,
            pages_written: pages.pages_written,
            log_bytes: self.disk.as_ref().map_or(0, |disk| {
                let of_group = self.member().map(|member| member.group.size_on_disk());
                of_group
                    .or(self.log().map(Log::size_on_disk))
                    .unwrap_or_else(|| disk.files.log_bytes())
            }),
            open_indexes,
            indexes_to_reclaim: self.trash.len(),
            transactions: self.open_transactions.load(Relaxed),
            transactions_in_doubt: self.in_doubt.lock().len() as u64,
            locks: (locked_keys + locked_ranges) as u64,
            lock_waiters: lock_waiters as u64,
            snapshots,
            oldest_snapshot_age: oldest_snapshot.map(|taken_at| now.saturating_sub(taken_at)),
            before_images,
            before_image_pages,
            checkpoints: history.checkpoints,
            checkpoint_duration: history.checkpoint_duration,
            since_checkpoint: now.saturating_sub(history.last_checkpoint_at),
            background_error: self
                .member()
                .and_then(|member| member.check().err().or_else(|| self.undelivered.get().cloned()))
                .or(history.error),
            readers: readers.collect::<Result<_>>()?,
        })
    }
}
