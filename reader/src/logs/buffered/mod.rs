//! Appending many small records as a few large ones, on a thread of its own.

mod options;
mod packing;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, mem};

pub use options::{Compression, WriterOptions};
use parking_lot::{Condvar, Mutex, MutexGuard};
use tamarack_base::{Error, ErrorKind, Result};

use self::packing::Batch;
use super::{AsRecord, Log};
use crate::Lsn;

/// After a failure that nobody has asked about, it tries again this much later.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Packs records into compressed batches, and commits those in the background. Threads may share it.
///
/// Readers get the records one by one, in the order of their appends. The members of a batch share
/// its sequence number and time, and are trimmed together.
///
/// A record is safe only once [`flush`](Self::flush) has returned. If a commit fails, its records
/// are kept and tried again, and every call reports the error until that succeeds. Dropping the
/// writer flushes it, and can only log a failure.
///
/// ```
/// # use tamarack_reader::{Logs, WriterOptions};
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// let clicks = db.open_log("clicks")?;
/// let writer = clicks.buffered_writer(WriterOptions::default())?;
/// for page in 0..1000 {
///     writer.append(format!("/page/{page}"))?;
/// }
/// assert_eq!(writer.flush()?, clicks.tail()?);
/// # Ok::<(), tamarack_reader::Error>(())
/// ```
pub struct BufferedWriter {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    log: Log,
    options: WriterOptions,
    queue: Mutex<Queue>,
    has_work: Condvar,
    has_outcome: Condvar,
}

#[derive(Default)]
struct Queue {
    open: Batch,
    /// When the open batch is to be sealed.
    due_at: Option<Instant>,
    sealed: Vec<Arc<Batch>>,
    /// Those of all batches that are not committed.
    bytes: usize,
    sealed_count: u64,
    written_count: u64,
    last_lsn: u64,
    /// Of the last commit.
    failure: Option<Error>,
    failure_count: u64,
    /// Until then a failed commit is not tried again.
    paused_until: Option<Instant>,
    is_dropped: bool,
}

impl Log {
    /// A writer that batches and compresses its appends to this log.
    pub fn buffered_writer(&self, options: WriterOptions) -> Result<BufferedWriter> {
        options.check().and(self.tail())?;
        let (has_work, has_outcome) = Default::default();
        let shared = Arc::new(Shared {
            log: self.clone(),
            options,
            queue: Mutex::default(),
            has_work,
            has_outcome,
        });
        let theirs = Arc::clone(&shared);
        let thread =
            thread::Builder::new().name("tamarack-writer".into()).spawn(move || theirs.run());
        let thread = thread.map_err(|cause| Error::from(cause).context("cannot start a thread"))?;
        Ok(BufferedWriter { shared, thread: Some(thread) })
    }
}

impl BufferedWriter {
    /// Takes a record, after waiting for room if need be. After an error it has not taken it.
    #[inline]
    #[expect(clippy::needless_pass_by_value, reason = "a record or a string needs no `&`")]
    pub fn append(&self, record: impl AsRecord) -> Result<()> {
        let (shared, record) = (&*self.shared, record.as_record());
        let WriterOptions { size_trigger, time_trigger, memory_limit, .. } = shared.options;
        record.check()?;
        let (len, mut queue) = (Batch::len_of(&record), shared.queue.lock());
        while queue.failure.is_some() || (queue.bytes > 0 && queue.bytes + len > memory_limit) {
            if queue.written_count == queue.sealed_count {
                shared.seal(&mut queue);
            }
            let next = queue.written_count + 1;
            shared.await_written(&mut queue, next)?;
        }
        let mut to_compress = None;
        if queue.open.len() + len > size_trigger {
            shared.seal(&mut queue);
            // The thread is behind, and this one would soon wait for it.
            to_compress = queue.sealed.last().filter(|_| queue.sealed.len() > 1).cloned();
        }
        queue.open.push(&record);
        queue.bytes += len;
        if len >= size_trigger {
            shared.seal(&mut queue);
        } else if queue.open.count == 1 {
            queue.due_at = time_trigger.and_then(|delay| Instant::now().checked_add(delay));
            shared.has_work.notify_one();
        }
        drop(queue);
        to_compress.inspect(|batch| _ = batch.value(shared.options.compression));
        Ok(())
    }

    /// Commits every record that it has taken. Returns the number of its last batch, or
    /// [`Lsn::ZERO`] if there has been none.
    #[doc(alias = "flushAll")]
    pub fn flush(&self) -> Result<Lsn> {
        let mut queue = self.shared.queue.lock();
        self.shared.seal(&mut queue);
        let all = queue.sealed_count;
        self.shared.await_written(&mut queue, all).map(|()| queue.last_lsn.into())
    }

    /// The bytes that it has taken and not yet committed.
    pub fn bytes_buffered(&self) -> usize {
        self.shared.queue.lock().bytes
    }
}

impl Shared {
    fn seal(&self, queue: &mut Queue) {
        if queue.open.count > 0 {
            let next = queue.open.successor();
            let batch = Arc::new(mem::replace(&mut queue.open, next));
            queue.sealed.push(batch);
            (queue.sealed_count, queue.due_at) = (queue.sealed_count + 1, None);
            self.has_work.notify_one();
        }
    }

    /// Waits for so many batches to be committed, or for the next failure.
    fn await_written(&self, queue: &mut MutexGuard<'_, Queue>, count: u64) -> Result<()> {
        let failures = queue.failure_count;
        queue.paused_until = None;
        self.has_work.notify_one();
        while queue.written_count < count {
            match &queue.failure {
                Some(failure) if queue.failure_count > failures => return Err(failure.clone()),
                _ => self.has_outcome.wait(queue),
            }
        }
        Ok(())
    }

    fn run(&self) {
        let mut queue = self.queue.lock();
        while !queue.is_dropped {
            let now = Instant::now();
            if queue.due_at.is_some_and(|at| at <= now) {
                self.seal(&mut queue);
            }
            let wake_at = if queue.sealed.is_empty() {
                queue.due_at
            } else {
                queue.paused_until.or(Some(now))
            };
            match wake_at {
                Some(at) if at <= now => self.write_sealed(&mut queue),
                Some(at) => _ = self.has_work.wait_until(&mut queue, at),
                None => self.has_work.wait(&mut queue),
            }
        }
    }

    fn write_sealed(&self, queue: &mut MutexGuard<'_, Queue>) {
        let batches = mem::take(&mut queue.sealed);
        let outcome = match queue.failure.clone() {
            // Another try could make duplicates.
            Some(failure) if failure.kind() == ErrorKind::OutcomeUnknown => Err(failure),
            _ => MutexGuard::unlocked(queue, || {
                catch_unwind(AssertUnwindSafe(|| self.commit(&batches)))
            })
            .unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::OutcomeUnknown, "a buffered writer's commit panicked"))
            }),
        };
        match outcome {
            Ok(lsn) => {
                queue.bytes -= batches.iter().map(|batch| batch.len()).sum::<usize>();
                queue.written_count += batches.len() as u64;
                (queue.last_lsn, queue.failure, queue.paused_until) = (lsn, None, None);
            }
            Err(error) => {
                queue.sealed.splice(..0, batches);
                queue.failure_count += 1;
                (queue.failure, queue.paused_until) =
                    (Some(error), Some(Instant::now() + RETRY_PAUSE));
            }
        }
        self.has_outcome.notify_all();
    }

    /// Returns the number of the last.
    fn commit(&self, batches: &[Arc<Batch>]) -> Result<u64> {
        let Self { log, options, .. } = self;
        let txn = options
            .durability
            .map_or_else(|| log.database().begin(), |it| log.database().begin_with(it));
        let append = |batch: &Batch| {
            log.append_value(Some(&txn), batch.value(options.compression)).map(Some)
        };
        let last = batches.iter().try_fold(None, |_, batch| append(batch))?;
        txn.commit().map(|()| last.and_then(|last| last.lsn()).expect("a batch has been committed"))
    }
}

impl Drop for BufferedWriter {
    fn drop(&mut self) {
        let (flushed, mut queue) = (self.flush(), self.shared.queue.lock());
        if let Err(error) = flushed {
            let records: usize = queue.sealed.iter().map(|batch| batch.count).sum();
            tracing::error!(log = self.shared.log.name(), records, %error, "a buffered writer was dropped with unwritten records");
        }
        queue.is_dropped = true;
        drop(queue);
        self.shared.has_work.notify_one();
        // Its handle must not keep the database open beyond this.
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("a buffered writer's thread panicked");
        }
    }
}

impl fmt::Debug for BufferedWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BufferedWriter")
            .field("log", &self.shared.log.name())
            .finish_non_exhaustive()
    }
}
