//! A member's disk: the Raft log, and the state file.

mod codec;
mod files;
mod flusher;
mod index;
mod machine;
mod raft_log;
mod state;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, Position};
use tokio::sync::Notify;

pub(crate) use self::files::Files;
use self::index::{Found, Index};
pub(crate) use self::index::{Key, Stored};
pub(crate) use self::machine::Machine;
pub(crate) use self::raft_log::RaftLog;
pub(crate) use self::state::Identity;
use self::state::StateFile;
use crate::member::Role;
use crate::types::{Entry, LogId, Marker, TermStart, Vote};

/// One read gives entries up to this weight, or a single larger one.
const READ_BYTES: u64 = 1 << 20;

pub(crate) struct Store {
    name: String,
    log: Log,
    /// `None` once it is closed.
    file: Mutex<Option<StateFile>>,
    /// Copies of what the file has, for those who must not wait for its syncs.
    vote: Mutex<Option<Vote>>,
    marker: Mutex<(Marker, Position)>,
    durable_commit: AtomicU64,
    index: Mutex<Index>,
    /// Held to write while records are truncated, since their offsets will be used again.
    offsets: RwLock<()>,
    /// The first error that openraft was given, which it keeps only as text.
    pub(crate) failure: OnceLock<Error>,
    pub(crate) has_appended: Notify,
}

impl Store {
    /// Also returns how far the log is known to be committed.
    pub(crate) fn open(files: &Files, role: Role) -> Result<(Self, Marker)> {
        let name = files.path(".log").display().to_string();
        let missing = || Error::corrupt(files.path("").display(), "it is missing");
        let mut file = files.open_state()?.ok_or_else(missing)?;
        let state = file.state.clone();
        let [first, synced] = [state.first_offset, state.synced_offset].map(Position::new);
        let log = Log::open(files.log(files::log_identity(&state.identity)), first, synced)?;
        let index = scan(&log, &name, &state.marker, first)?;
        // A crash may have come between the two slots, or before their sync.
        file.rewrite().and_then(|()| file.save(|state| state.identity.role = role))?;
        let store = Self {
            name,
            log,
            file: Mutex::new(Some(file)),
            vote: Mutex::new(state.vote),
            marker: Mutex::new((state.marker.clone(), first)),
            durable_commit: AtomicU64::new(0),
            index: Mutex::new(index),
            offsets: RwLock::new(()),
            failure: OnceLock::new(),
            has_appended: Notify::new(),
        };
        let committed = match state.committed.filter(|&it| Some(it) > state.marker.index()) {
            Some(index) => store.marker_at(index)?.ok_or_else(|| {
                Error::corrupt(&store.name, format_args!("entry {index} is missing"))
            })?,
            None => state.marker,
        };
        store.durable_commit.store(committed.position, Ordering::Release);
        // A compaction may have been interrupted. If this fails, the next one tries again.
        _ = store.trim();
        Ok((store, committed))
    }

    /// Where the stream starts, for readers.
    pub(crate) fn start(&self) -> u64 {
        self.marker.lock().0.position
    }

    /// Where it ends, committed or not.
    pub(crate) fn end(&self) -> u64 {
        self.index.lock().end
    }

    pub(crate) fn marker(&self) -> Marker {
        self.marker.lock().0.clone()
    }

    pub(crate) fn durable_commit(&self) -> u64 {
        self.durable_commit.load(Ordering::Acquire)
    }

    pub(crate) fn size_on_disk(&self) -> u64 {
        self.log.size_on_disk() + state::FILE_LEN as u64
    }

    pub(crate) fn terms_through(&self, index: Option<u64>) -> Vec<TermStart> {
        let known = self.index.lock();
        known.terms[..index.map_or(1, |index| known.terms_through(index))].to_vec()
    }

    /// Entries from `key` on that have an index below `end`, about a megabyte of them. There are none
    /// if the first is not in the log.
    pub(crate) fn read(&self, key: Key, end: u64) -> Result<Vec<Arc<Stored>>> {
        if let Some(entries) = self.read_cached(key, end) {
            return Ok(entries);
        }
        let _offsets = self.offsets.read();
        let mut failed: Option<(Position, Error)> = None;
        loop {
            let found = self.index.lock().find(key, budget(end));
            let offset = match found {
                Found::Entries(entries) => return Ok(entries),
                Found::After(offset) => offset,
            };
            // The files may be trimmed under a read, but then the index has moved on first.
            if let Some((_, error)) = failed.filter(|(before, _)| *before == offset) {
                let is_missing = error.kind() == ErrorKind::NotFound;
                return Err(if is_missing {
                    error.escalate(ErrorKind::Corrupt, &self.name)
                } else {
                    error
                });
            }
            match self.read_files(offset, key, end) {
                Ok(entries) => return Ok(entries),
                Err(error) => failed = Some((offset, error)),
            }
        }
    }

    fn read_cached(&self, key: Key, end: u64) -> Option<Vec<Arc<Stored>>> {
        match self.index.lock().find(key, budget(end)) {
            Found::Entries(entries) => Some(entries),
            Found::After(_) => None,
        }
    }

    fn read_files(&self, offset: Position, key: Key, end: u64) -> Result<Vec<Arc<Stored>>> {
        let (mut reader, mut entries) = (self.log.reader(offset)?, Vec::new());
        let mut is_wanted = budget(end);
        while let Some(stored) = next_entry(&mut reader, &self.name)? {
            match key.is_after(&stored) {
                true => {}
                false if is_wanted(&stored) => entries.push(Arc::new(stored)),
                false => break,
            }
        }
        Ok(entries)
    }

    pub(crate) fn entry(&self, index: u64) -> Result<Option<Arc<Stored>>> {
        Ok(self.read(Key::Index(index), index + 1)?.pop())
    }

    fn marker_at(&self, index: u64) -> Result<Option<Marker>> {
        Ok(self.entry(index)?.map(|stored| self.index.lock().marker_at(&stored)))
    }

    fn append(&self, entry: Entry) -> Result<()> {
        let position = self.end();
        let (head, data) = codec::encode_entry(&entry, position);
        let offsets = self.log.append(&[&head, data])?;
        self.index.lock().push(Stored::new(entry, position, offsets));
        Ok(())
    }

    fn truncate_after(&self, last: Option<LogId>) -> Result<()> {
        let (first, purged) = {
            let index = self.index.lock();
            (index.first_index(), index.purged)
        };
        let next = last.map(|id| id.index + 1).max(first).unwrap_or(0);
        if let Some(first) = self.entry(next)? {
            let _offsets = self.offsets.write();
            self.log.truncate_from(first.offsets.start)?;
            self.index.lock().truncate(&first, last.max(purged));
        }
        Ok(())
    }

    /// Only forgets. The files go in [`trim`](Self::trim).
    fn purge(&self, id: LogId) -> Result<()> {
        let first = self.index.lock().first_index();
        let next = self.entry(first.unwrap_or(0).max(id.index + 1))?;
        let mut index = self.index.lock();
        if index.purged < Some(id) {
            index.purge(id, next.as_deref());
        }
        Ok(())
    }

    /// Removes the segments that neither openraft nor the next opening will read.
    pub(crate) fn trim(&self) -> Result<()> {
        // In this order: an empty log has nothing after the marker that was there before.
        let first = self.marker.lock().1;
        let needed = self.index.lock().first_offset();
        self.log.trim_before(needed.map_or(first, |needed| needed.min(first)))
    }

    /// Makes every entry durable.
    pub(crate) fn sync(&self) -> Result<()> {
        let _offsets = self.offsets.read();
        self.log.sync_to(self.log.end())
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut StateFile) -> Result<T>) -> Result<T> {
        work(self.file.lock().as_mut().ok_or_else(crate::errors::closed)?)
    }

    fn save_vote(&self, vote: Vote) -> Result<()> {
        // openraft takes a saved vote to mean that all earlier writes are durable too.
        self.sync()?;
        self.with_file(|file| file.save(|state| state.vote = Some(vote)))?;
        *self.vote.lock() = Some(vote);
        Ok(())
    }

    /// Records that the entry is committed, so that it can be read after a restart with no leader.
    pub(crate) fn save_commit(&self, index: u64) -> Result<()> {
        // One that is not in the log is covered by the marker.
        let Some(stored) = self.entry(index)? else { return Ok(()) };
        self.log.sync_to(stored.offsets.end)?;
        self.with_file(|file| match file.state.committed < Some(index) {
            true => file.note(|state| {
                state.committed = Some(index);
                state.synced_offset = state.synced_offset.max(stored.offsets.end.get());
            }),
            false => Ok(()),
        })?;
        self.durable_commit.fetch_max(stored.end(), Ordering::AcqRel);
        Ok(())
    }

    /// Has the log start after this committed entry, and says whether that is news.
    pub(crate) fn compact_through(&self, index: u64) -> Result<bool> {
        // A purge follows a newer marker, and then this one is not adopted.
        self.marker_at(index)?.map_or(Ok(false), |marker| self.adopt(&marker))
    }

    /// Has the log start at a marker, which may be past its end.
    fn adopt(&self, marker: &Marker) -> Result<bool> {
        self.with_file(|file| {
            let Some(id) = marker.last.filter(|&id| Some(id) > file.state.marker.last) else {
                return Ok(false);
            };
            // openraft has truncated whatever disagrees with a leader's marker.
            let own = self.entry(id.index)?;
            let first = own.as_ref().map_or_else(|| self.log.end(), |own| own.offsets.end);
            self.log.sync_to(first)?;
            file.save(|state| {
                (state.marker, state.first_offset) = (marker.clone(), first.get());
                state.synced_offset = state.synced_offset.max(first.get());
            })?;
            *self.marker.lock() = (marker.clone(), first);
            self.durable_commit.fetch_max(marker.position, Ordering::AcqRel);
            if own.is_none() {
                *self.index.lock() = Index::new(marker);
            }
            Ok(true)
        })
    }

    pub(crate) fn close(&self) -> Result<()> {
        *self.file.lock() = None;
        self.log.close()
    }

    /// Keeps an error on its way to openraft, which stops at it.
    fn fatal(&self, error: Error) -> io::Error {
        self.failure.get_or_init(|| error.clone());
        error.into()
    }
}

fn budget(end: u64) -> impl FnMut(&Stored) -> bool {
    let mut weight = 0;
    move |stored| {
        let is_first = weight == 0;
        weight += stored.weight();
        stored.index() < end && (is_first || weight <= READ_BYTES)
    }
}

fn next_entry(reader: &mut tamarack_log::Reader, name: &str) -> Result<Option<Stored>> {
    let Some(record) = reader.next_record()? else { return Ok(None) };
    let offset = record.position();
    let damaged = || Error::corrupt(name, format_args!("the record at {offset} is not an entry"));
    codec::decode_entry(&record).ok_or_else(damaged).map(Some)
}

fn scan(log: &Log, name: &str, marker: &Marker, first: Position) -> Result<Index> {
    let reader = log.reader(first).map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::corrupt(name, "its first segment is missing"),
        _ => error,
    });
    let (mut reader, mut index) = (reader?, Index::new(marker));
    while let Some(stored) = next_entry(&mut reader, name)? {
        if stored.index() != index.last.map_or(0, |id| id.index + 1) || stored.start != index.end {
            let detail = format!("the entry at {} is out of place", stored.offsets.start);
            return Err(Error::corrupt(name, detail));
        }
        index.push(stored);
    }
    Ok(index)
}
