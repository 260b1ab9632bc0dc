//! What the tests share.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;
use tamarack_base::fs::{File, FileSystem, OpenOptions};
use tamarack_base::sim::{Call, SimClock, SimDisk};
use tamarack_remote::internal::open_under_test;
use tamarack_txn::{Config, Database, Entry, Index, ReadAccess, Result, internal};

pub(crate) type Model = BTreeMap<Vec<u8>, Vec<u8>>;

pub(crate) const DATA_FILE: &str = "data/test.db";

pub(crate) fn scaled<T>(quick: T, soak: T) -> T {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

/// Small pages, a tiny cache, small log segments, and no background thread.
pub(crate) fn small(disk: &SimDisk) -> Config {
    small_at(disk, "data/test")
}

pub(crate) fn small_at(disk: &SimDisk, path: &str) -> Config {
    let config = Config::at(path).page_size(512).cache_size(16 << 10).checkpoint_rate(None);
    let config = config.checkpoint_size_threshold(32 << 10);
    internal::simulated(config, Arc::new(disk.clone()), Arc::new(SimClock::new()))
}

/// A database on a simulated disk, which is verified, page accounting included, when the test ends.
pub(crate) struct TestDb {
    pub(crate) disk: SimDisk,
    pub(crate) config: Config,
    db: Database,
}

impl TestDb {
    pub(crate) fn new() -> Self {
        Self::with(0, |config| config)
    }

    pub(crate) fn with(seed: u64, configure: impl FnOnce(Config) -> Config) -> Self {
        let disk = SimDisk::new(seed);
        let config = configure(small(&disk));
        Self { db: open_under_test(config.clone()).unwrap(), disk, config }
    }

    pub(crate) fn index(&self) -> Index {
        self.open_index("test").unwrap()
    }

    pub(crate) fn reopen(&mut self) {
        self.db.close().unwrap();
        self.db = open_under_test(self.config.clone()).unwrap();
    }

    /// Stops the database where it is, does `crash` to the disk, and opens it again.
    pub(crate) fn crash(&mut self, crash: impl FnOnce(&SimDisk)) {
        self.disk.halt_at(0);
        let _ = self.db.close();
        crash(&self.disk);
        self.db = open_under_test(self.config.clone()).unwrap();
    }
}

impl Deref for TestDb {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.db
    }
}

impl Drop for TestDb {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.disk.heal();
            self.disk.set_capacity(None);
            if self.db.is_closed() {
                self.db = open_under_test(self.config.clone()).unwrap();
            }
            assert_sound(&self.db);
        }
    }
}

pub(crate) fn assert_sound(db: &Database) {
    db.reclaim().unwrap();
    db.checkpoint().unwrap();
    let (report, stats) = (db.verify().unwrap(), db.stats().unwrap());
    assert!(report.is_ok(), "{:#?}", report.problems);
    assert_eq!(report.data_pages + report.bookkeeping_pages + report.free_pages, stats.total_pages);
    assert!(report.data_pages == stats.used_pages || stats.is_compressed);
    assert_eq!(stats.before_image_pages, 0);
    assert_eq!((stats.locks, stats.snapshots, stats.before_images), (0, 0, 0));
}

pub(crate) fn pair(entry: Result<Entry>) -> (Vec<u8>, Vec<u8>) {
    let entry = entry.unwrap();
    (entry.key().to_vec(), entry.value().to_vec())
}

pub(crate) fn contents<'t>(index: &Index, txn: impl ReadAccess<'t>) -> Model {
    index.scan(txn).map(pair).collect()
}

pub(crate) fn keys(scan: impl Iterator<Item = Result<Entry>>) -> Vec<String> {
    scan.map(|entry| String::from_utf8(pair(entry).0).unwrap()).collect()
}

pub(crate) fn random_key(rng: &mut Rng) -> Vec<u8> {
    let mut key = vec![b'k'; [0, 0, 0, 0, 0, 20, 42, 700][rng.usize(..8)]];
    key.extend((0..rng.usize(..5)).map(|_| [0, 1, b'k', 255][rng.usize(..4)]));
    key
}

pub(crate) fn random_value(rng: &mut Rng) -> Vec<u8> {
    let longest = [3000, 300, 300, 40, 40, 40, 40, 1][rng.usize(..8)];
    let mut value = vec![0; rng.usize(..longest)];
    rng.fill(&mut value);
    value
}

/// Commits `count` entries with 100-byte values, 100 a transaction.
pub(crate) fn fill(db: &Database, index: &Index, count: u32, byte: u8) -> Model {
    let model: Model = (0..count).map(|it| (it.to_be_bytes().to_vec(), vec![byte; 100])).collect();
    for batch in model.iter().collect::<Vec<_>>().chunks(100) {
        db.transact(|txn| batch.iter().try_for_each(|(key, value)| index.store(txn, key, value)))
            .unwrap();
    }
    model
}

pub(crate) fn is_log(call: &Call<'_>) -> bool {
    call.path.to_string_lossy().contains(".redo.")
}

pub(crate) fn is_data(call: &Call<'_>) -> bool {
    call.path == Path::new(DATA_FILE)
}

pub(crate) fn log_files(disk: &SimDisk) -> Vec<PathBuf> {
    let names = disk.list("data".as_ref()).unwrap();
    let logs = names.iter().filter(|name| name.to_string_lossy().contains(".redo."));
    logs.map(|name| Path::new("data").join(name)).collect()
}

pub(crate) fn open_file(disk: &SimDisk, path: impl AsRef<Path>) -> Box<dyn File> {
    disk.open(path.as_ref(), OpenOptions::default()).unwrap()
}

pub(crate) fn read_file(disk: &SimDisk, path: impl AsRef<Path>) -> Vec<u8> {
    let file = open_file(disk, path);
    let mut bytes = vec![0; file.size().unwrap() as usize];
    file.read_at(0, &mut bytes).unwrap();
    bytes
}

pub(crate) fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    haystack.windows(needle.len()).position(|window| window == needle)
}

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for another thread to get somewhere that statistics show.
pub(crate) fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        std::thread::yield_now();
    }
}

/// Holds up the first I/O call that a rule picks, until it is dropped.
pub(crate) struct Pause {
    reached: mpsc::Receiver<()>,
    _resume: mpsc::Sender<()>,
}

impl Pause {
    pub(crate) fn at(
        disk: &SimDisk,
        rule: impl Fn(&Call<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        let ((arrive, reached), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
        let once = Mutex::new(Some((arrive, resumed)));
        disk.observe(move |call| {
            let taken = once.lock().take_if(|_| rule(call));
            if let Some((arrive, resumed)) = taken {
                let _ = arrive.send(());
                let _ = resumed.recv();
            }
        });
        Self { reached, _resume: resume }
    }

    pub(crate) fn wait(&self) {
        self.reached.recv_timeout(PATIENCE).expect("the call was never made");
    }
}
