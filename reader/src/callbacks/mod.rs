//! The reader that calls back.

mod delivery;
mod worker;

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::RangeBounds;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;
use std::{fmt, mem, thread};

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

use self::delivery::{Callbacks, Status, Subscription};
use self::worker::{Command, Worker};
use crate::options::{Options, option_methods};
use crate::reading::{Reading, not_being_read};
use crate::{Gap, KeyFilter, LogSource, Lsn, Reader, Record};

const MOST_DEFAULT_THREADS: usize = 4;
const MOST_THREADS: usize = 1024;
const SHORTEST_DELAY: Duration = Duration::from_millis(1);

/// The logs that are being read, by name.
type Listed = Mutex<HashMap<Arc<str>, Arc<Status>>>;

/// Whether a log's source can be reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "HealthChangeType")]
#[non_exhaustive]
pub enum Health {
    /// It can.
    Healthy,
    /// It cannot, and the reader keeps trying.
    Unhealthy,
}

/// Reads any number of logs on a few threads of its own, and hands their records to callbacks.
///
/// The callbacks for one log come in order, on one thread, which other logs share. So a callback
/// that cannot take a record now should decline it, not wait. It may call any method of the reader.
/// Settings and callbacks count for the logs that are started after them.
///
/// Dropping the reader stops every log, and waits for the callbacks that are running, unless it is
/// dropped in a callback.
///
/// ```
/// # #[cfg(feature = "txn")] {
/// # use tamarack_reader::{AsyncReader, Logs};
/// # use tamarack_txn::{Config, Database};
/// # let db = Database::open(Config::in_memory())?;
/// let (jobs, (sender, receiver)) = (db.open_log("jobs")?, std::sync::mpsc::channel());
/// let mut reader = AsyncReader::new();
/// reader.set_record_callback(move |record| sender.send(record).map_err(|unsent| unsent.0));
/// reader.start_reading(&jobs, ..)?;
///
/// jobs.append("mow the lawn")?;
/// assert_eq!(receiver.recv().unwrap().payload(), b"mow the lawn");
/// # }
/// # Ok::<(), tamarack_reader::Error>(())
/// ```
pub struct AsyncReader {
    options: Options,
    callbacks: Callbacks,
    listed: Arc<Listed>,
    /// Each is started for its first log.
    workers: Vec<Mutex<Option<Worker>>>,
}

impl AsyncReader {
    /// One with a thread for each core, but at most four.
    pub fn new() -> Self {
        Self::with_threads(
            thread::available_parallelism().map_or(1, usize::from).min(MOST_DEFAULT_THREADS),
        )
    }

    /// One with this many threads, from 1 to 1,024.
    pub fn with_threads(threads: usize) -> Self {
        let workers = (0..threads.clamp(1, MOST_THREADS)).map(|_| Mutex::new(None)).collect();
        Self {
            options: Options::default(),
            callbacks: Callbacks::default(),
            listed: Arc::default(),
            workers,
        }
    }

    option_methods!();

    /// Sets who gets the records. To decline one, it hands it back as an error. The log then waits,
    /// and the record comes again after a [delay](Self::set_redelivery_delay) or on
    /// [`resume_reading`](Self::resume_reading).
    pub fn set_record_callback(
        &mut self,
        callback: impl Fn(Record) -> Result<(), Record> + Send + Sync + 'static,
    ) -> &mut Self {
        self.callbacks.record = Some(Arc::new(callback));
        self
    }

    /// Sets who gets the gaps, and may decline them in the same way. By default those that are not
    /// [harmless](crate::GapKind::is_harmless) are logged as warnings.
    pub fn set_gap_callback(
        &mut self,
        callback: impl Fn(Gap) -> Result<(), Gap> + Send + Sync + 'static,
    ) -> &mut Self {
        self.callbacks.gap = Arc::new(callback);
        self
    }

    /// Sets who hears that a log has come to the end of its range.
    pub fn set_done_callback(
        &mut self,
        callback: impl Fn(&str) + Send + Sync + 'static,
    ) -> &mut Self {
        self.callbacks.done = Arc::new(callback);
        self
    }

    /// Sets who hears that a log's health has changed. It starts as healthy.
    pub fn set_health_change_callback(
        &mut self,
        callback: impl Fn(&str, Health) + Send + Sync + 'static,
    ) -> &mut Self {
        self.callbacks.health = Arc::new(callback);
        self
    }

    /// Sets who hears that the reading of a log has ended in an error, or in a callback's panic. By
    /// default that is logged.
    pub fn set_error_callback(
        &mut self,
        callback: impl Fn(&str, Error) + Send + Sync + 'static,
    ) -> &mut Self {
        self.callbacks.error = Arc::new(callback);
        self
    }

    /// Sets the delay before something that was declined comes again. It doubles each time, from
    /// `first` to `longest`: by default from 100 milliseconds to 30 seconds. Each is at least a
    /// millisecond, and at most [`Reader::MAX_TIMEOUT`].
    pub fn set_redelivery_delay(&mut self, first: Duration, longest: Duration) -> &mut Self {
        let first = first.clamp(SHORTEST_DELAY, Reader::MAX_TIMEOUT);
        self.callbacks.delays = (first, longest.clamp(first, Reader::MAX_TIMEOUT));
        self
    }

    /// As [`Reader::start_reading`]. There must be a record callback. If a log of that name is being
    /// read, all its callbacks come before those of the new range.
    pub fn start_reading(
        &self,
        log: &(impl LogSource + Clone),
        range: impl RangeBounds<Lsn>,
    ) -> Result<()> {
        self.start(Box::new(log.clone()), &range, None)
    }

    /// The same, with gaps in place of the records that `filter` does not pick.
    pub fn start_reading_filtered(
        &self,
        log: &(impl LogSource + Clone),
        range: impl RangeBounds<Lsn>,
        filter: KeyFilter,
    ) -> Result<()> {
        self.start(Box::new(log.clone()), &range, Some(filter))
    }

    fn start(
        &self,
        source: Box<dyn LogSource>,
        range: &impl RangeBounds<Lsn>,
        filter: Option<KeyFilter>,
    ) -> Result<()> {
        if self.callbacks.record.is_none() {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "set a record callback before you start reading",
            ));
        }
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(source.name());
        let status = match &mut *self.workers[hash as usize % self.workers.len()].lock() {
            Some(worker) => worker.new_status(),
            none => none.insert(Worker::start(Arc::clone(&self.listed))?).new_status(),
        };
        let reading =
            Reading::start(source, range, filter, &self.options, Arc::clone(&status).into())?;
        // Commands are sent under the lock, so that a worker gets them in the order of the list.
        let mut listed = self.listed.lock();
        listed.insert(Arc::clone(&reading.log), Arc::clone(&status)).inspect(|old| old.stop(None));
        status.send(Command::Start(Box::new(Subscription::new(
            reading,
            self.callbacks.clone(),
            Arc::clone(&status),
        ))));
        Ok(())
    }

    /// Stops reading a log. One more callback may be running, or about to. It fails with
    /// [`NotFound`](ErrorKind::NotFound) unless the log is being read.
    pub fn stop_reading(&self, log: &str) -> Result<()> {
        self.stop_reading_then(log, || ())
    }

    /// The same. If it succeeds, `stopped` is called exactly once, after the log's last callback.
    pub fn stop_reading_then(
        &self,
        log: &str,
        stopped: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let mut listed = self.listed.lock();
        listed.remove(log).ok_or_else(|| not_being_read(log))?.stop(Some(Box::new(stopped)));
        Ok(())
    }

    /// Has what was declined in this log come again now, if anything was.
    pub fn resume_reading(&self, log: &str) -> Result<()> {
        self.with_status(log, Status::resume)
    }

    /// Whether a log has been started, and has not been stopped, failed or come to its end.
    pub fn is_reading(&self, log: &str) -> bool {
        self.listed.lock().contains_key(log)
    }

    /// False while the log gets no further because its source is unavailable.
    pub fn is_connection_healthy(&self, log: &str) -> Result<bool> {
        self.with_status(log, |status| status.is_healthy.load(SeqCst))
    }

    /// The bytes of the records that it has read and not yet delivered, as of each log's last turn.
    #[doc(alias = "getBytesBuffered")]
    pub fn bytes_buffered(&self) -> usize {
        self.listed.lock().values().map(|status| status.bytes.load(Relaxed)).sum()
    }

    fn with_status<T>(&self, log: &str, look: impl FnOnce(&Status) -> T) -> Result<T> {
        self.listed.lock().get(log).map(|status| look(status)).ok_or_else(|| not_being_read(log))
    }
}

impl Default for AsyncReader {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for AsyncReader {
    fn drop(&mut self) {
        mem::take(&mut *self.listed.lock()).values().for_each(|status| status.stop(None));
        self.workers.iter_mut().filter_map(|worker| worker.get_mut().take()).for_each(Worker::end);
    }
}

impl fmt::Debug for AsyncReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let logs = self.listed.lock().len();
        f.debug_struct("AsyncReader")
            .field("name", &self.options.name)
            .field("logs", &logs)
            .finish_non_exhaustive()
    }
}
