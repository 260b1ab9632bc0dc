//! The local database behind the public handles.
//!
//! Locks are taken in this order: a transaction's state, `epochs`, `compacting`, the turnstile, `stall_retry`,
//! `checkpointer`, `commit_lock`, a member's `applied`, a commit's `was_tried`, the trash's `emptying`,
//! `indexes`, the pager's gate, page latches.
//! The timeline, the before-images and the log come last, and nothing that enters the gate is
//! dropped under them.

mod appending;
mod apply;
mod background;
mod backup;
mod capacity;
mod checkpoint;
mod close;
mod commit;
mod compact;
mod deferred;
mod files;
mod headroom;
mod history;
mod images;
mod indexes;
mod logging;
mod member;
mod memory;
mod note;
mod open;
mod primer;
mod read;
mod record;
mod recovery;
mod replace;
mod room;
mod sequencer;
mod settled;
mod statistics;
mod stream;
mod timeline;
mod trash;
mod turnstile;
mod verify;
mod wakers;

use std::sync::{OnceLock, Weak};
use std::time::Duration;

pub(crate) use backup::Captured;
pub(crate) use close::Ending;
pub(crate) use commit::Mandate;
use crossbeam_utils::CachePadded;
pub(crate) use indexes::{IndexState, number_in};
pub(crate) use logging::Records;
pub(crate) use member::{Member, Period, start_task};
pub(crate) use record::Record;
pub(crate) use room::Room;
pub use sequencer::LogKey;
pub(crate) use sequencer::Sequencer;
pub(crate) use settled::Settled;
pub use stream::Operation;
pub(crate) use stream::{Decoder, Operations};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, Tree};
use tamarack_log::Log;
use tamarack_pager::{EncryptionKey, Pager};
use timeline::Commit;
pub(crate) use timeline::{ReadPoint, Sequence};
use wakers::Wakers;

use self::appending::Epochs;
use self::background::Background;
use self::capacity::Capacity;
use self::checkpoint::Checkpointer;
use self::deferred::Applier;
use self::files::{Files, Lock};
use self::images::Images;
use self::indexes::Indexes;
use self::logging::RedoLog;
use self::timeline::Timeline;
use self::trash::Trash;
use self::turnstile::Turnstile;
use crate::Config;
use crate::index_id::{IndexId, is_temporary};
use crate::layers::ReaderProbe;
use crate::locks::{LockManager, Locker, Owner};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::sync::{Mutex, RwLock};

/// The parts that an in-memory database lacks.
struct Disk {
    files: Files,
    /// `None` if the database is read-only, or a member of a group.
    redo: Option<RedoLog>,
    /// The log of a read-only database, for the change feed.
    history: Option<RedoLog>,
}

pub(crate) struct Engine {
    pub(crate) config: Config,
    /// For messages.
    pub(crate) name: String,
    pub(crate) forest: Forest,
    /// From index id to root page. It is about this file alone, so it is never logged.
    roots: Tree,
    indexes: Mutex<Indexes>,
    trash: Trash,
    disk: Option<Disk>,
    member: Option<Box<Member>>,
    pub(crate) locks: LockManager,
    pub(crate) timeline: CachePadded<Timeline>,
    pub(crate) images: CachePadded<Images>,
    last_owner: CachePadded<AtomicU64>,
    pub(crate) open_transactions: CachePadded<std::sync::atomic::AtomicU64>,
    next_seed: AtomicU64,
    /// The locks of prepared transactions that nobody has a handle to.
    pub(crate) in_doubt: Mutex<Vec<Locker>>,
    pub(crate) turnstile: Turnstile,
    /// Users read-lock it to hold off a checkpoint's cut.
    pub(crate) commit_lock: RwLock<()>,
    /// The bytes of the commits that were not logged.
    unlogged_bytes: AtomicU64,
    /// Those and the log may add up to this before the disk's free space is looked at again.
    headroom_until: AtomicU64,
    pub(crate) capacity: Capacity,
    /// The most bytes that the array of pages holds, if it has a limit of its own.
    array_limit: Option<u64>,
    /// `None` until the catalog has been asked.
    epochs: Mutex<Option<Epochs>>,
    pub(crate) readers: parking_lot::Mutex<Vec<Weak<dyn ReaderProbe>>>,
    compacting: parking_lot::Mutex<()>,
    stall_retry: Mutex<()>,
    checkpointer: Mutex<Checkpointer>,
    pub(crate) background: Background,
    applier: Applier,
    /// Set once a commit's fate is unknown.
    failure: OnceLock<Error>,
    /// Set if a stalled commit must not be tried again: recovery could not make a large value of it,
    /// or applying it panicked.
    unappliable: OnceLock<Error>,
    /// Set once a custom message has been left for the next opening.
    pub(crate) undelivered: OnceLock<Error>,
    /// The shutdown began while nobody held the commit lock.
    is_shutting_down: AtomicBool,
    closed: AtomicBool,
    closing_cause: OnceLock<String>,
    /// Also held while closing.
    lock_file: Mutex<Lock>,
}

impl Engine {
    #[inline]
    pub(crate) fn pager(&self) -> &Pager {
        self.forest.pager()
    }

    #[inline]
    fn redo(&self) -> Option<&RedoLog> {
        self.disk.as_ref()?.redo.as_ref()
    }

    #[inline]
    fn log(&self) -> Option<&Log> {
        self.redo().map(|redo| &redo.log)
    }

    /// Whether its commits outlive it.
    fn is_durable(&self) -> bool {
        self.log().is_some() || self.member.is_some()
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed() { Err(self.closed_error()) } else { Ok(()) }
    }

    fn closed_error(&self) -> Error {
        if self.config.is_stand_in {
            return Error::new(
                ErrorKind::Unsupported,
                "this cannot be done over a connection, but only in the server's process",
            );
        }
        let cause =
            self.closing_cause.get().map_or(String::new(), |cause| format!(" because of: {cause}"));
        Error::new(ErrorKind::Closed, format!("{} has been closed{cause}", self.name))
    }

    #[cold]
    fn read_only_error(&self) -> Error {
        Error::new(ErrorKind::ReadOnly, format!("{} was opened read-only", self.name))
    }

    #[inline]
    pub(crate) fn check_may_write(&self, index: IndexId) -> Result<()> {
        if self.config.read_only && !is_temporary(index) {
            Err(self.read_only_error())
        } else {
            Ok(())
        }
    }

    /// For the calls that change the files without a commit.
    fn check_may_change(&self) -> Result<()> {
        self.check_open()?;
        if self.config.read_only { Err(self.read_only_error()) } else { self.check_writable() }
    }

    pub(crate) fn change_key(&self, key: &EncryptionKey) -> Result<()> {
        let _no_checkpoint_or_closing = self.checkpointer.lock();
        self.check_may_change()?;
        self.pager()
            .change_key(key)
            .inspect(|()| tracing::info!(database = self.name, "changed the key"))
    }

    /// Fails once a write or sync has left the files in doubt.
    pub(crate) fn check_writable(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))?;
        self.log().map_or(Ok(()), Log::check)?;
        self.pager().check_writable()
    }

    pub(crate) fn new_owner(&self) -> Owner {
        self.new_owners(1)
    }

    /// The first of so many.
    pub(crate) fn new_owners(&self, count: u64) -> Owner {
        self.last_owner.fetch_add(count, Relaxed) + 1
    }

    /// A number to start a random choice from. In a simulation it follows the disk's seed.
    pub(crate) fn new_seed(&self) -> u64 {
        self.next_seed.fetch_add(0x9e37_79b9_7f4a_7c15, Relaxed)
    }

    /// Keeps new transactions from taking an id that a stored one has.
    pub(crate) fn reserve_owner(&self, owner: Owner) {
        self.last_owner.fetch_max(owner, Relaxed);
    }

    /// Keeps a prepared transaction's locks, unless its leadership is over. The next leader takes them again.
    pub(crate) fn keep_in_doubt(&self, mut locker: Locker, period: Option<&Period>) {
        let mut in_doubt = self.in_doubt.lock();
        match self.member().is_none() || period.is_some_and(Period::is_open) {
            true => in_doubt.push(locker),
            false => locker.release_all(&self.locks),
        }
    }

    fn release_in_doubt(&self) {
        self.in_doubt.lock().drain(..).for_each(|mut locker| locker.release_all(&self.locks));
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.check_open()?;
        let flushed = self.log().map_or(Ok(()), |log| log.flush_to(log.end()));
        flushed.and(self.check_writable())
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.check_open()?;
        if let Some(member) = self.member() {
            self.check_writable()?;
            // A majority has it all. This lets a reopening get as far without them.
            return member.group.sync_commit(member.visible().get(), Duration::ZERO).map(drop);
        }
        // After the data file has failed, the log is all that keeps the lazy commits.
        let synced = self.log().map_or(Ok(()), |log| log.sync_to(log.end()));
        synced.and(self.check_writable())
    }
}
