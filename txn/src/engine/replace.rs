//! Making a whole database beside the one that it is to become, and putting it in place.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::{Error, ErrorKind, Result};

use super::files::Files;
use super::note::Note;
use super::{Ending, Engine};
use crate::observer::{Stage, report};
use crate::workers::Workers;
use crate::{Config, Observer};

/// An observer hears of a rebuild each time that this many more bytes have been read.
const BETWEEN_REPORTS: u64 = 1 << 20;

impl Engine {
    /// `make` is given the final files and those to fill, and leaves a database that needs no log.
    pub(super) fn replace(
        config: Config,
        may_exist: bool,
        make: impl FnOnce(&Files, &Files, &Config) -> Result<()>,
    ) -> Result<Arc<Self>> {
        config.check_may_create()?;
        if config.replication.as_ref().is_some_and(|it| it.has_seeds()) {
            let message = "a member with seeds takes its data from its group; give no seeds, to \
                           found a new group on this data";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let Some(base) = &config.base else {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a database cannot be restored or rebuilt into memory",
            ));
        };
        let files = Files::new(&config, base)?;
        let check_existence = || match files.data_exists()? {
            true if !may_exist => Err(Error::new(
                ErrorKind::AlreadyExists,
                format!("there is a database at {} already", files.data.display()),
            )),
            false if !config.create => Err(files.not_found()),
            false if !may_exist => files.refuse_orphan_log(),
            _ => Ok(()),
        };
        let lock = check_existence().and_then(|()| files.lock())?;
        files.remove_staging().and_then(|()| check_existence())?;

        let staging = files.staging();
        let made = make(&files, &staging, &config.for_staging())
            .and_then(|()| files.install(&staging.data));
        made.inspect_err(|_| _ = files.remove_staging())?;
        tracing::info!(database = %files.data.display(), "put a new database in place");
        Self::open_existing(config, &files, lock)
    }

    /// Opens a staged database for `work`, and shuts it down. No handler is called.
    pub(super) fn with_staged(
        config: &Config,
        files: &Files,
        work: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<()> {
        let engine = Self::open_existing(config.clone(), files, None)?;
        let outcome = work(&engine);
        let ending = if outcome.is_ok() { Ending::Shutdown } else { Ending::Close };
        outcome.and(engine.close(ending))
    }

    /// Nobody may be writing.
    pub(crate) fn rebuild_as(
        &self,
        config: Config,
        threads: usize,
        observer: &dyn Observer,
    ) -> Result<Arc<Self>> {
        self.apply_unapplied()?;
        // Stored messages are ordered by their positions in the log, so those must go on rising.
        let (end, last_sequence) =
            (self.checkpointer.lock().durable.0.synced_through, self.timeline.last().0);
        let note = Note { last_sequence, ..Note::default().without_log(end) };
        let (total, read) =
            (self.pager().allocated_pages() * self.pager().page_size() as u64, AtomicU64::new(0));
        let advance = |bytes: u64| match read.fetch_add(bytes, Relaxed) {
            before
                if before > 0 && before / BETWEEN_REPORTS == (before + bytes) / BETWEEN_REPORTS =>
            {
                Ok(())
            }
            before => report(observer, Stage::Copying, before as f64 / total as f64),
        };
        Self::replace(config, false, |target, staging, config| {
            target.check_place_size(config.new_sizes()?.1)?;
            staging.create(config, note)?;
            Self::with_staged(config, staging, |copy| {
                let copy_index = |&id: &u64| {
                    copy.adopt(id, self.index(id)?.tree.copy_to(&copy.forest, advance)?)
                };
                Workers::new(threads).map(&self.stored_ids()?, copy_index).map(drop)
            })
        })
    }
}
