//! What the tests share.

use std::ops::{Deref, RangeBounds};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use tamarack_base::sim::{Call, CallKind, SimClock, SimDisk};
use tamarack_reader::{Event, Log, LogSource, Logs, Lsn, Reader, Record};
use tamarack_remote::internal::open_under_test;
use tamarack_txn::{Config, Database, internal};

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn scaled<T>(quick: T, soak: T) -> T {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

/// A database on a simulated disk, with small pages and log segments and no background thread. It
/// is verified when the test ends.
pub(crate) struct TestDb {
    pub(crate) disk: SimDisk,
    pub(crate) clock: SimClock,
    pub(crate) config: Config,
    db: Database,
}

impl TestDb {
    pub(crate) fn new() -> Self {
        Self::with(0, |config| config)
    }

    pub(crate) fn with(seed: u64, configure: impl FnOnce(Config) -> Config) -> Self {
        let (disk, clock) = (SimDisk::new(seed), SimClock::new());
        let config =
            Config::at("data/test").page_size(512).cache_size(256 << 10).checkpoint_rate(None);
        let config = config.checkpoint_size_threshold(32 << 10).feed_history(1 << 30);
        let config =
            configure(internal::simulated(config, Arc::new(disk.clone()), Arc::new(clock.clone())));
        Self { db: open_under_test(config.clone()).unwrap(), disk, clock, config }
    }

    pub(crate) fn log(&self) -> Log {
        self.open_log("test").unwrap()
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
        if !std::thread::panicking() && !self.db.is_closed() {
            let report = self.db.verify().unwrap();
            assert!(report.is_ok(), "{:#?}", report.problems);
        }
    }
}

/// One that gives up on a test that has failed.
pub(crate) fn reader() -> Reader {
    let mut reader = Reader::new();
    reader.set_timeout(PATIENCE);
    reader
}

pub(crate) fn events_with(
    mut reader: Reader,
    log: &(impl LogSource + Clone),
    range: impl RangeBounds<Lsn>,
) -> Vec<Event> {
    reader.start_reading(log, range).unwrap();
    reader.into_events().map(Result::unwrap).collect()
}

pub(crate) fn events(log: &(impl LogSource + Clone), range: impl RangeBounds<Lsn>) -> Vec<Event> {
    events_with(reader(), log, range)
}

pub(crate) fn records(log: &(impl LogSource + Clone)) -> Vec<Record> {
    let record = |event| if let Event::Record(record) = event { Some(record) } else { None };
    events(log, ..=log.tail().unwrap()).into_iter().filter_map(record).collect()
}

pub(crate) fn text(record: &Record) -> String {
    String::from_utf8(record.payload().into()).unwrap()
}

pub(crate) fn texts(log: &(impl LogSource + Clone)) -> Vec<String> {
    records(log).iter().map(text).collect()
}

/// Such as `e1n1=awl trim:e1n2-e1n5`.
pub(crate) fn shown(events: &[Event]) -> String {
    let show = |event: &Event| match event {
        Event::Record(record) => format!("{}={}", record.lsn(), text(record)),
        Event::Gap(gap) => format!("{}:{}-{}", gap.kind(), gap.lo(), gap.hi()),
    };
    events.iter().map(show).collect::<Vec<_>>().join(" ")
}

pub(crate) fn lsn(text: &str) -> Lsn {
    text.parse().unwrap()
}

pub(crate) fn append_all(log: &Log, payloads: &str) -> Vec<Lsn> {
    payloads.split(' ').map(|payload| log.append(payload).unwrap()).collect()
}

pub(crate) fn is_log_sync(call: &Call<'_>) -> bool {
    call.kind == CallKind::Sync && call.path.to_string_lossy().contains(".redo.")
}

/// Waits for another thread to get somewhere.
pub(crate) fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        std::thread::yield_now();
    }
}

/// Holds up the next sync of the redo log. The first tells of its arrival, and dropping the second
/// lets it go on.
pub(crate) fn pause_next_sync(disk: &SimDisk) -> (mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((arrive, arrived), (resume, resumed)) = (mpsc::channel(), mpsc::channel());
    let once = Mutex::new(Some((arrive, resumed)));
    disk.observe(move |call| {
        let taken = once.lock().unwrap().take_if(|_| is_log_sync(call));
        taken.inspect(|(arrive, resumed)| _ = (arrive.send(()), resumed.recv()));
    });
    (arrived, resume)
}
