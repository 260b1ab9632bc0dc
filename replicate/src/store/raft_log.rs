//! The store as openraft's log.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;
use std::thread::JoinHandle;

use futures_util::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use tamarack_base::{ErrorKind, Result};

use super::flusher::{self, Flusher};
use super::{Key, Store};
use crate::types::{Entry, LogId, Types, Vote};

#[derive(Clone)]
pub(crate) struct RaftLog {
    store: Arc<Store>,
    flusher: Flusher,
}

impl RaftLog {
    /// The thread ends once every clone is dropped.
    pub(crate) fn new(store: Arc<Store>) -> Result<(Self, JoinHandle<()>)> {
        let (flusher, thread) = flusher::spawn(Arc::clone(&store))?;
        Ok((Self { store, flusher }, thread))
    }

    /// The part of `range` that the log has.
    fn clamp(&self, range: &impl RangeBounds<u64>) -> Range<u64> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        let index = self.store.index.lock();
        start.max(index.first_index().unwrap_or(u64::MAX))
            ..end.min(index.last.map_or(0, |id| id.index + 1))
    }
}

/// The first entries of `range`. Reading files must not hold up heartbeats.
async fn read(store: &Arc<Store>, range: Range<u64>) -> io::Result<Vec<Entry>> {
    let (key, theirs) = (Key::Index(range.start), Arc::clone(store));
    let entries = match store.read_cached(key, range.end) {
        _ if range.is_empty() => Vec::new(),
        Some(entries) => entries,
        None => tokio::task::spawn_blocking(move || theirs.read(key, range.end))
            .await?
            .map_err(|error| store.fatal(error))?,
    };
    Ok(entries.iter().map(|stored| stored.entry.clone()).collect())
}

impl RaftLogReader<Types> for RaftLog {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.entries_stream(range).await.try_collect().await
    }

    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let store = &self.store;
        let chunks = stream::try_unfold(self.clamp(&range), move |range| async move {
            let entries = read(store, range.clone()).await?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries.into_iter().map(Ok)), rest)))
        });
        chunks.try_flatten()
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        read(&self.store, start..end).await
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(*self.store.vote.lock())
    }
}

impl RaftLogStorage<Types> for RaftLog {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let index = self.store.index.lock();
        Ok(LogState { last_purged_log_id: index.purged, last_log_id: index.last })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.store.save_vote(*vote).map_err(|error| self.store.fatal(error))
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let appended = entries.into_iter().try_for_each(|entry| self.store.append(entry));
        appended.map_err(|error| self.store.fatal(error))?;
        self.store.has_appended.notify_one();
        self.flusher.send(callback).map_err(|_| io::Error::other("the log's thread has ended"))
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        self.store.truncate_after(last).map_err(|error| self.store.fatal(error))
    }

    async fn purge(&mut self, id: LogId) -> io::Result<()> {
        self.store.purge(id).map_err(|error| self.store.fatal(error))?;
        let store = Arc::clone(&self.store);
        tokio::task::spawn_blocking(move || match store.trim() {
            // The next trim tries again, and a poisoned log fails the next append.
            Err(error) if error.kind() != ErrorKind::Closed => {
                tracing::warn!(%error, "cannot remove old segments of the replicated log");
            }
            _ => {}
        });
        Ok(())
    }
}
