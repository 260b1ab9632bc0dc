//! The calls that look after a database's space, checkpoints, cache and key.

use std::io::{Read, Write};
use std::marker::PhantomData;

use serde_bytes::Bytes;
use tamarack_base::Result;

use crate::link::calls::UpkeepCall;
use crate::{Database, Observer};

/// The outcome of [`Database::compact_file`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Compaction {
    /// The size of the data file when it began.
    pub bytes_before: u64,
    /// Its size now.
    pub bytes_after: u64,
    /// Whether the file is as full as was asked, give or take a few pages. Writers, a backup, or
    /// gaps between compressed pages can keep it from that.
    pub is_target_met: bool,
}

/// Holds off automatic checkpoints until it is dropped; see [`Database::suspend_checkpoints`].
#[derive(Debug)]
#[must_use = "checkpoints resume when this is dropped"]
#[doc(alias = "resumeCheckpoints")]
pub struct SuspendedCheckpoints(Database);

impl Drop for SuspendedCheckpoints {
    fn drop(&mut self) {
        self.0.engine().resume_checkpoints();
    }
}

/// Raises one thread's capacity limit until it is dropped; see [`Database::capacity_limit_override`].
#[derive(Debug)]
#[must_use = "the override ends when this is dropped"]
pub struct CapacityOverride<'a> {
    db: &'a Database,
    bytes: u64,
    not_send: PhantomData<*const ()>,
}

impl Drop for CapacityOverride<'_> {
    fn drop(&mut self) {
        self.db.engine().capacity.end_override(self.bytes);
    }
}

impl Database {
    /// Shrinks the data file until the share of it that is in use reaches `target`, from 0 (do
    /// nothing) to 1 (all that can be done). Readers and writers go on.
    ///
    /// It fills up thin pages, moves pages from the end of the file into its gaps, and cuts the end
    /// off. It may be stopped at any point, also by a crash. One can run at a time, and while a
    /// backup or a verification is under way it does nothing.
    pub fn compact_file(&self, target: f64, observer: &dyn Observer) -> Result<Compaction> {
        if let Some(link) = self.link() {
            return link.observed(UpkeepCall::Compact(target), observer);
        }
        let _unlimited = self.capacity_limit_override(None)?;
        self.engine().compact(target, observer)
    }

    /// The size that the data file may grow to, in whole pages.
    pub fn capacity_limit(&self) -> Result<Option<u64>> {
        self.link().map_or_else(
            || self.check_local().map(|()| self.engine().capacity.limit()),
            |link| link.upkeep(UpkeepCall::CapacityLimit),
        )
    }

    /// Changes the [limit](crate::Config::capacity_limit), or lifts it. It is not stored.
    pub fn set_capacity_limit(&self, bytes: Option<u64>) -> Result<()> {
        if let Some(link) = self.link() {
            return link.upkeep(UpkeepCall::SetCapacityLimit(bytes));
        }
        self.check_local()?;
        self.engine().set_capacity_limit(bytes);
        Ok(())
    }

    /// Lets this thread write up to a higher limit, or with `None` without one, for work that needs
    /// room before it frees any. Deletes and compaction need no override. A client cannot have one.
    pub fn capacity_limit_override(&self, bytes: Option<u64>) -> Result<CapacityOverride<'_>> {
        self.check_local()?;
        let bytes = bytes.unwrap_or(u64::MAX);
        self.engine().capacity.begin_override(bytes);
        Ok(CapacityOverride { db: self, bytes, not_send: PhantomData })
    }

    /// Grows the data file until `bytes` of it are free, within the capacity limit, and has the file
    /// system reserve them. Returns by how much it grew. Compaction and shutdown give them back.
    pub fn preallocate(&self, bytes: u64) -> Result<u64> {
        self.link().map_or_else(
            || self.engine().preallocate(bytes),
            |link| link.upkeep(UpkeepCall::Preallocate(bytes)),
        )
    }

    /// Waits for any checkpoint that is under way, and keeps others from starting by themselves. The
    /// log grows meanwhile. Calls that make one, such as `checkpoint` and `verify`, still do. A client
    /// cannot do this.
    pub fn suspend_checkpoints(&self) -> Result<SuspendedCheckpoints> {
        self.check_local()?;
        self.engine().suspend_checkpoints();
        Ok(SuspendedCheckpoints(self.clone()))
    }

    /// Writes a short list of the pages that are in the cache.
    pub fn create_cache_primer(&self, out: impl Write) -> Result<()> {
        match self.link() {
            Some(link) => link.download(UpkeepCall::CreatePrimer, "the primer", out),
            None => self.engine().write_primer(out),
        }
    }

    /// Loads the pages of such a list into the cache. It may come from an earlier opening, or from
    /// the database that this one was restored from; an outdated one does no harm.
    pub fn apply_cache_primer(&self, primer: impl Read) -> Result<()> {
        let Some(link) = self.link() else { return self.engine().apply_primer(primer) };
        let mut bytes = Vec::new();
        primer.take(link.terms.max_frame).read_to_end(&mut bytes)?;
        link.upkeep(UpkeepCall::ApplyPrimer(Bytes::new(&bytes)))
    }

    /// Makes `key` the one that opens this [encrypted](crate::Config::encrypt) database, at once.
    /// After a crash, either it or the old one does. Earlier backups keep the old one.
    ///
    /// The data itself stays under the same inner key, which whoever had the old key and a copy of
    /// the file can learn. To be rid of that too, [rebuild](Database::rebuild). A client cannot do this.
    pub fn change_key(&self, key: [u8; 32]) -> Result<()> {
        self.check_local()?;
        self.engine().change_key(&key.into())
    }
}
