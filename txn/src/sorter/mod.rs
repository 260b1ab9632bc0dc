//! An external merge sort.
//!
//! Entries gather in a [buffer](buffer). A full one is sorted, on [other threads](pool) if it is
//! large, and written to loose pages as a [run](run). Runs are [merged](merge) a bounded number at
//! a time. Buffers and runs stay in the order of their making, which is how the last of equal keys
//! is known. All I/O is done by the caller's thread, so a seed replays a simulated failure.

mod buffer;
mod contents;
mod merge;
mod order;
mod pool;
mod run;
mod sorted;

use std::{fmt, mem};

use contents::Contents;
use merge::Direction;
use smallvec::SmallVec;
pub use sorted::Sorted;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::MAX_KEY_LEN;

use crate::link::RemoteSorter;
use crate::sync::Mutex;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;
use crate::{Database, Entry, Index, MAX_VALUE_LEN};

/// The most entries, and about the most bytes, that are added under one taking of the lock.
const BATCH_LEN: usize = 64;
const BATCH_BYTES: usize = 16 << 10;
/// A finish looks for a reset once in this many bytes of index.
const BETWEEN_REPORTS: usize = 16 << 10;

/// Sorts any number of entries by the bytes of their keys, in bounded memory.
///
/// Many threads may add at once. Of entries with equal keys, the last one added is kept. What does
/// not fit in [memory](Sorter::memory) goes to pages of the database, which are never logged and
/// do not outlive a crash.
///
/// If writing those pages fails, the entries are discarded. Every later add then gives the same
/// error, until a finish has given it too or the sorter is [reset](Sorter::reset).
///
/// ```
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// let sorter = db.new_sorter();
/// sorter.add_batch([("pear", "1"), ("apple", "2"), ("pear", "3")])?;
///
/// let mut sorted = sorter.finish_scan()?;
/// assert_eq!(sorted.next_parts()?, Some((&b"apple"[..], &b"2"[..])));
/// assert_eq!(sorted.next_parts()?, Some((&b"pear"[..], &b"3"[..])));
/// assert_eq!(sorted.next_parts()?, None);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
pub struct Sorter {
    state: Mutex<State>,
    /// Written under the lock, but read without waiting for a spill.
    progress: AtomicU64,
    memory: usize,
    remote: RemoteSorter,
    /// Last, so that the pages are freed before it closes.
    db: Database,
}

#[derive(Default)]
struct State {
    contents: Contents,
    failure: Option<Error>,
    is_finishing: bool,
    resets: u64,
}

impl Database {
    /// Makes an empty sorter, which costs no allocation.
    pub fn new_sorter(&self) -> Sorter {
        let (state, progress) = (Mutex::default(), AtomicU64::new(0));
        Sorter {
            state,
            progress,
            memory: self.sort_memory(),
            db: self.clone(),
            remote: RemoteSorter::default(),
        }
    }

    /// The bytes that one sort keeps in memory; see [`Config::sort_memory`](crate::Config::sort_memory).
    pub fn sort_memory(&self) -> usize {
        self.engine().config.sort_budget()
    }
}

impl Sorter {
    /// Sets the bytes that it keeps in memory, in place of [`Database::sort_memory`].
    ///
    /// Less than 256 bytes counts as that, and more than 4 GiB as that. An entry takes about 17
    /// bytes beside its key and value.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Adds an entry. Its key, like its value, may have up to [`MAX_VALUE_LEN`] bytes.
    ///
    /// Fails with [`InvalidState`](ErrorKind::InvalidState) while another thread finishes.
    pub fn add(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add_slices(&[(key.as_ref(), value.as_ref())])
    }

    /// Adds pairs of key and value, in order. With many threads it is faster than one at a time.
    /// If one is refused, those before it have been added.
    pub fn add_batch<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<()> {
        self.add_results(entries.into_iter().map(Ok))
    }

    /// Adds the entries of a [`Scan`](crate::Scan) or the like, up to its first error.
    pub fn add_all(&self, entries: impl IntoIterator<Item = Result<Entry>>) -> Result<()> {
        self.add_results(entries.into_iter().map(|entry| entry.map(Entry::into_parts)))
    }

    /// The caller's iterator may be slow, or use this sorter, so it runs outside the lock.
    fn add_results<K: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        entries: impl Iterator<Item = Result<(K, V)>>,
    ) -> Result<()> {
        let add = |batch: &[(K, V)]| {
            let slices = batch.iter().map(|(key, value)| (key.as_ref(), value.as_ref()));
            self.add_slices(&slices.collect::<SmallVec<[_; BATCH_LEN]>>())
        };
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for entry in entries {
            let (key, value) = entry.or_else(|error| add(&batch).and(Err(error)))?;
            bytes += key.as_ref().len() + value.as_ref().len();
            batch.push((key, value));
            if batch.len() == BATCH_LEN || bytes >= BATCH_BYTES {
                add(&batch)?;
                batch.clear();
                bytes = 0;
            }
        }
        add(&batch)
    }

    fn add_slices(&self, entries: &[(&[u8], &[u8])]) -> Result<()> {
        if let Some(link) = self.db.link() {
            entries.iter().try_for_each(|(key, value)| {
                check_len("key", key).and(check_len("value", value))
            })?;
            return self.remote.add(link, self.memory, entries);
        }
        let (engine, mut state) = (self.db.engine(), self.state.lock());
        engine.check_open()?;
        state.check_not_finishing()?;
        state.failure.clone().map_or(Ok(()), Err)?;
        for (key, value) in entries {
            check_len("key", key)?;
            check_len("value", value)?;
            if let Err(error) = state.contents.add(engine, self.memory, key, value) {
                state.contents = Contents::default();
                return Err(state.failure.insert(error).clone());
            }
        }
        Ok(())
    }

    /// Moves the entries into a new [temporary index](Database::new_temporary_index).
    ///
    /// If a key is over [`MAX_KEY_LEN`] it fails with [`TooLarge`](ErrorKind::TooLarge), and the
    /// entries can still be scanned. Otherwise the sorter is left empty, even by an error.
    pub fn finish(&self) -> Result<Index> {
        if let Some(link) = self.db.link() {
            return self.remote.finish(link, &self.db, self.memory);
        }
        self.finish_with(MAX_KEY_LEN, |mut contents, report| {
            let engine = self.db.engine();
            let mut entries = contents.merge(engine, self.memory, Direction::Up, &|| report(0))?;
            let mut builder = engine.forest.builder();
            let (mut count, mut unreported) = (0, 0);
            while entries.advance()? {
                let (key, value) = entries.current();
                let len = key.len() + value.len() + buffer::SLOT_LEN;
                contents.room.take(engine, len)?;
                builder.push(key, value)?;
                (count, unreported) = (count + 1, unreported + len);
                if unreported >= BETWEEN_REPORTS {
                    report(count)?;
                    unreported = 0;
                }
            }
            let tree = builder.finish_scratch()?;
            report(count)?;
            Ok(Index::new(&self.db, engine.temporary_index_of(tree), &[]))
        })
    }

    /// Moves the entries into a scan, lowest key first. The sorter is left empty, even by an error.
    pub fn finish_scan(&self) -> Result<Sorted> {
        self.finish_towards(Direction::Up)
    }

    /// As [`finish_scan`](Sorter::finish_scan), but highest key first.
    pub fn finish_scan_reverse(&self) -> Result<Sorted> {
        self.finish_towards(Direction::Down)
    }

    fn finish_towards(&self, direction: Direction) -> Result<Sorted> {
        if let Some(link) = self.db.link() {
            let stream = self.remote.finish_scan(
                link,
                &self.db,
                self.memory,
                matches!(direction, Direction::Up),
            )?;
            return Ok(Sorted::of_stream(&self.db, stream));
        }
        self.finish_with(MAX_VALUE_LEN, |mut contents, report| {
            let entries =
                contents.merge(self.db.engine(), self.memory, direction, &|| report(0))?;
            Ok(Sorted::new(&self.db, entries))
        })
    }

    /// `work` runs outside the lock. Reporting its progress fails after a reset or a close.
    fn finish_with<T>(
        &self,
        longest_key: usize,
        work: impl FnOnce(Contents, &dyn Fn(u64) -> Result<()>) -> Result<T>,
    ) -> Result<T> {
        let mut state = self.state.lock();
        self.db.engine().check_open()?;
        state.check_not_finishing()?;
        state.failure.take().map_or(Ok(()), Err)?;
        if state.contents.longest_key() > longest_key {
            let message = format!(
                "the sorter has a key of {} bytes, and an index takes at most {longest_key}; use \
                 `finish_scan`",
                state.contents.longest_key(),
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let (contents, resets) = (mem::take(&mut state.contents), state.resets);
        state.is_finishing = true;
        self.progress.store(0, Relaxed);
        drop(state);

        let outcome = work(contents, &|count| {
            let state = self.state.lock();
            state.check_not_reset_since(resets)?;
            self.progress.store(count, Relaxed);
            self.db.engine().check_open()
        });
        let mut state = self.state.lock();
        state.check_not_reset_since(resets)?;
        state.is_finishing = false;
        outcome
    }

    /// Discards the entries and any failure, so that the sorter is as new.
    ///
    /// A finish on another thread soon frees its pages and fails with
    /// [`InvalidState`](ErrorKind::InvalidState). What earlier ones returned stays good.
    pub fn reset(&self) {
        self.remote.reset();
        let mut state = self.state.lock();
        *state = State { resets: state.resets + 1, ..State::default() };
        self.progress.store(0, Relaxed);
    }

    /// How many entries the latest [`finish`](Sorter::finish) has put in its index. It lags a
    /// little until that returns, and is 0 after a reset or a finish into a scan.
    pub fn progress(&self) -> u64 {
        if self.db.is_remote() { self.remote.progress() } else { self.progress.load(Relaxed) }
    }
}

impl State {
    #[inline]
    fn check_not_finishing(&self) -> Result<()> {
        if !self.is_finishing {
            return Ok(());
        }
        let message = "another thread is finishing the sorter; wait for it, or reset the sorter";
        Err(Error::new(ErrorKind::InvalidState, message))
    }

    fn check_not_reset_since(&self, resets: u64) -> Result<()> {
        if self.resets == resets {
            return Ok(());
        }
        Err(Error::new(ErrorKind::InvalidState, "the sorter was reset while it was finishing"))
    }
}

#[inline]
fn check_len(part: &str, bytes: &[u8]) -> Result<()> {
    if bytes.len() <= MAX_VALUE_LEN {
        return Ok(());
    }
    let len = bytes.len();
    let message = format!("a {part} of {len} bytes is over a sorter's limit of {MAX_VALUE_LEN}");
    Err(Error::new(ErrorKind::TooLarge, message))
}

impl fmt::Debug for Sorter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sorter = f.debug_struct("Sorter");
        sorter.field("db", &self.db).field("memory", &self.memory).finish_non_exhaustive()
    }
}
