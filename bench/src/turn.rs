//! One engine's turn: load a new database, then run the workloads on it.

use std::path::Path;
use std::time::Instant;
use std::{fs, io};

use anyhow::{Context, Result, bail, ensure};

use crate::data::{self, ENTRY_SIZE};
use crate::digest::Digest;
use crate::engines::{Commit, Engine, Settings};
use crate::operations::{self, in_parallel};
use crate::results::Sample;
use crate::workload::{Work, Workload};
use crate::{cold, latency, shapes, ycsb};

/// What to do in a turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turn<'a> {
    /// An empty folder.
    pub(crate) dir: &'a Path,
    pub(crate) workloads: &'a [&'static Workload],
    pub(crate) entries: u64,
    pub(crate) effort: u64,
    pub(crate) cache_size: usize,
}

/// The figures of the load, which every turn needs whether or not they are reported.
struct Loaded {
    seconds: f64,
    bytes_on_disk: u64,
}

/// An open database whose cache is warm.
pub(crate) struct Opened<E> {
    /// One for each thread.
    pub(crate) handles: Vec<E>,
    commit: Commit,
    /// Of all entries at the time of opening.
    contents: Digest,
}

impl Turn<'_> {
    /// Returns a sample for each workload, in order. They are all of one suite.
    pub(crate) fn run<E: Engine>(&self) -> Result<Vec<Sample>> {
        match self.workloads.first().map(|workload| workload.work) {
            Some(Work::Shape(..)) => shapes::run::<E>(self),
            Some(Work::Ycsb(_)) => ycsb::run::<E>(self),
            Some(Work::Cold(_)) => cold::run::<E>(self),
            Some(Work::Latency | Work::Steady) => latency::run::<E>(self),
            _ => self.run_basic::<E>(),
        }
    }

    pub(crate) fn tenfold(&self) -> Self {
        Self { entries: 10 * self.entries, cache_size: self.cache_size.saturating_mul(10), ..*self }
    }

    /// A warm handle for each thread to the usual entries, with lazy commits.
    pub(crate) fn loaded<E: Engine>(&self) -> Result<Opened<E>> {
        self.load::<E>().context("load")?;
        self.open(Commit::Lazy, self.entries).context("reopening after load")
    }

    fn run_basic<E: Engine>(&self) -> Result<Vec<Sample>> {
        let loaded = self.load::<E>().context("load")?;
        let mut stored = self.entries;
        let mut opened = self.open::<E>(Commit::Lazy, stored).context("reopening after load")?;
        let contents = opened.contents;
        let mut samples = Vec::new();
        for workload in self.workloads {
            if workload.work == Work::Compact {
                opened.close()?;
                samples.push(self.compact::<E>(stored).context(workload.name)?);
                opened = self.open(Commit::Lazy, stored).context("reopening after compaction")?;
                continue;
            }
            if let Some(commit) = workload.commit().filter(|&commit| commit != opened.commit) {
                opened.close()?;
                opened = self.open(commit, stored).context("reopening after writes")?;
            }
            let handles = &mut opened.handles[..workload.threads];
            let sample = self.measure(workload, handles, &loaded, contents, &mut stored);
            samples.push(sample.context(workload.name)?);
        }
        opened.close()?;
        Ok(samples)
    }

    /// The operations of `workload`, over all its threads.
    pub(crate) fn operations(&self, workload: &Workload) -> u64 {
        workload.operations_per_thread(self.entries, self.effort) * workload.threads as u64
    }

    fn load<E: Engine>(&self) -> Result<Loaded> {
        let mut engine = E::open(&self.settings(Commit::Lazy))?;
        let start = Instant::now();
        operations::load(&mut engine, 0..self.entries)?;
        let seconds = start.elapsed().as_secs_f64();
        engine.settle()?;
        engine.close()?;
        Ok(Loaded { seconds, bytes_on_disk: bytes_on_disk(self.dir)? })
    }

    fn compact<E: Engine>(&self, stored: u64) -> Result<Sample> {
        let mut engine = E::open(&self.settings(Commit::Lazy))?;
        engine.compact()?;
        engine.close()?;
        let figure = bytes_on_disk(self.dir)? as f64 / (stored * ENTRY_SIZE) as f64;
        Ok(Sample { figure, digest: None })
    }

    fn open<E: Engine>(&self, commit: Commit, stored: u64) -> Result<Opened<E>> {
        let mut first = E::open(&self.settings(commit))?;
        first.settle()?;
        let contents = operations::scan(&mut first, 1, stored)?;
        let threads = self.workloads.iter().map(|workload| workload.threads).max().unwrap_or(1);
        let mut handles = (1..threads).map(|_| first.handle()).collect::<Result<Vec<_>>>()?;
        handles.insert(0, first);
        Ok(Opened { handles, commit, contents })
    }

    fn settings(&self, commit: Commit) -> Settings<'_> {
        let inserts = self.workloads.iter().filter(|each| matches!(each.work, Work::Insert(_)));
        let entries = self.entries + inserts.map(|each| self.operations(each)).sum::<u64>();
        let data_size = entries * ENTRY_SIZE;
        Settings { dir: self.dir, cache_size: self.cache_size, data_size, commit }
    }

    /// Runs one workload, and adds what it inserts to `stored`.
    fn measure<E: Engine>(
        &self,
        workload: &Workload,
        handles: &mut [E],
        loaded: &Loaded,
        contents: Digest,
        stored: &mut u64,
    ) -> Result<Sample> {
        let entries = self.entries;
        let count = self.operations(workload);
        let numbers = workload.first_number()..workload.first_number() + count;
        let sample = match workload.work {
            Work::Load => Sample::rate(count, loaded.seconds, Some(contents)),
            Work::Space => {
                let figure = loaded.bytes_on_disk as f64 / (entries * ENTRY_SIZE) as f64;
                Sample { figure, digest: Some(contents) }
            }
            Work::Get => {
                // A handle may have a cache or a mapping of its own. The first is already warm.
                for handle in &mut handles[1..] {
                    operations::scan(handle, 1, *stored)?;
                }
                let (seconds, digests) = in_parallel(handles, &numbers, |engine, draws| {
                    operations::get(engine, draws, |draw| data::pick(draw, entries))
                })?;
                Sample::rate(count, seconds, Some(merged(digests)))
            }
            Work::GetMany { keys } => {
                let (seconds, digests) = in_parallel(handles, &numbers, |engine, draws| {
                    operations::get_many(engine, draws, entries, keys)
                })?;
                Sample::rate(count, seconds, Some(merged(digests)))
            }
            Work::Range { length } => {
                let (seconds, digests) = in_parallel(handles, &numbers, |engine, draws| {
                    operations::range(engine, draws, entries, length)
                })?;
                Sample::rate(count, seconds, Some(merged(digests)))
            }
            Work::Scan => {
                let (seconds, digests) = in_parallel(handles, &numbers, |engine, passes| {
                    operations::scan(engine, passes.end - passes.start, entries)
                })?;
                Sample::rate(count * entries, seconds, Some(merged(digests)))
            }
            Work::Insert(commit) => {
                if commit == Commit::Durable {
                    // The first syncs of a new log also create and grow it, and the run is short.
                    operations::insert(&mut handles[0], numbers.end..numbers.end + count / 4)?;
                    *stored += count / 4;
                }
                let (seconds, _) = in_parallel(handles, &numbers, operations::insert)?;
                *stored += count;
                let digest = operations::get(&mut handles[0], numbers, |number| number)?;
                Sample::rate(count, seconds, Some(digest))
            }
            Work::Transfer => {
                let (seconds, _) = in_parallel(handles, &numbers, |engine, draws| {
                    operations::transfer(engine, draws, entries)
                })?;
                let digest = operations::audit_transfers(&mut handles[0], numbers, entries)?;
                Sample::rate(count, seconds, Some(digest))
            }
            _ => bail!("it is no basic work on keys and values"),
        };
        if workload.commit() == Some(Commit::Lazy) {
            // The next workload must not pay for this one's deferred writes.
            handles[0].checkpoint()?;
            handles[0].settle()?;
        }
        ensure!(sample.figure.is_finite(), "too quick for the clock; raise --entries or --effort");
        Ok(sample)
    }
}

impl<E: Engine> Opened<E> {
    pub(crate) fn close(mut self) -> Result<()> {
        self.handles.truncate(1);
        self.handles.into_iter().try_for_each(E::close).context("closing")
    }
}

pub(crate) fn merged(digests: Vec<Digest>) -> Digest {
    let mut all = Digest::default();
    digests.into_iter().for_each(|digest| all.merge(digest));
    all
}

/// The space that the files under `dir` take. Holes are free where the platform reports them.
fn bytes_on_disk(dir: &Path) -> io::Result<u64> {
    let mut total = 0;
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let metadata = entry.metadata()?;
        #[cfg(unix)]
        let size = std::os::unix::fs::MetadataExt::blocks(&metadata) * 512;
        #[cfg(not(unix))]
        let size = metadata.len();
        total += if metadata.is_dir() { bytes_on_disk(&entry.path())? } else { size };
    }
    Ok(total)
}
