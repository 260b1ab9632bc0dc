//! Serving the calls that look after the database.

use std::io::{self, Write};
use std::ops::ControlFlow;

use parking_lot::Mutex;
use serde_bytes::Bytes;
use tamarack_base::{Error, ErrorKind, Result};

use super::session::lost;
use super::{Caller, Serving};
use crate::link::calls::{Report, UpkeepCall};
use crate::{Backup, IndexReport, Observer, Progress};

const LONGEST_QUESTION: usize = 512 << 10;
const MOST_THREADS: u32 = 64;

/// Passes on to the client what it hears.
struct Relay<'a>(Mutex<&'a mut Caller>);

impl Observer for Relay<'_> {
    fn progress(&self, progress: Progress) -> ControlFlow<()> {
        match self.0.lock().ask(&Report::Progress(progress)) {
            Ok(true) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    }

    // The caller keeps an error, so the next report of progress ends the task.
    fn index(&self, report: &IndexReport) {
        _ = self.0.lock().ask(&Report::Index(report.clone()));
    }

    fn problem(&self, problem: &Error) {
        _ = self.0.lock().ask(&Report::Problem(problem.clone()));
    }
}

impl Write for Caller {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(LONGEST_QUESTION)];
        match self.ask(Bytes::new(piece))? {
            true => Ok(piece.len()),
            false => Err(Error::new(ErrorKind::Interrupted, "the client wants no more").into()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Serving<'_, '_> {
    pub(super) fn upkeep(&mut self, call: &UpkeepCall<'_>) -> Result<()> {
        let db = self.database();
        match *call {
            UpkeepCall::Flush => db.flush(),
            UpkeepCall::Sync => db.sync(),
            UpkeepCall::Checkpoint => db.checkpoint(),
            UpkeepCall::Reclaim => db.reclaim(),
            UpkeepCall::Stats => self.reply(&db.stats()?),
            UpkeepCall::Verify(threads) => {
                let verification = db.verify_with(
                    threads.min(MOST_THREADS) as usize,
                    &Relay(Mutex::new(self.caller)),
                )?;
                self.reply(&verification)
            }
            UpkeepCall::Compact(target) => {
                let compaction = db.compact_file(target, &Relay(Mutex::new(self.caller)))?;
                self.reply(&compaction)
            }
            UpkeepCall::CapacityLimit => self.reply(&db.capacity_limit()?),
            UpkeepCall::SetCapacityLimit(bytes) => db.set_capacity_limit(bytes),
            UpkeepCall::Preallocate(bytes) => self.reply(&db.preallocate(bytes)?),
            UpkeepCall::CreatePrimer => db.create_cache_primer(&mut *self.caller),
            UpkeepCall::ApplyPrimer(primer) => db.apply_cache_primer(&**primer),
            UpkeepCall::BeginBackup(handle) => {
                let backup = db.begin_snapshot()?;
                self.reply(&(backup.length(), backup.position(), backup.is_compressible()))?;
                self.session.keep(handle, Mutex::new(Some(backup)))
            }
            UpkeepCall::WriteBackup(handle) => {
                let backup =
                    self.session.find::<Mutex<Option<Backup>>>(handle, "backup")?.lock().take();
                backup.ok_or_else(|| lost("backup"))?.write_to(&mut *self.caller)
            }
        }
    }
}
