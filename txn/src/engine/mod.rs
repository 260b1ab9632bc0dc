//! The local database behind the public handles.
//!
//! Locks are taken in this order: a transaction's state, the turnstile, `stall_retry`,
//! `checkpointer`, `commit_lock`, the trash's `emptying`, `indexes`, the pager's gate, page latches.
//! The timeline, the before-images and the log come last, and nothing that enters the gate is
//! dropped under them.

mod apply;
mod background;
mod checkpoint;
mod close;
mod commit;
mod files;
mod headroom;
mod images;
mod indexes;
mod memory;
mod note;
mod open;
mod read;
mod record;
mod recovery;
mod room;
mod stream;
mod timeline;
mod trash;
mod turnstile;
mod verify;

use std::sync::OnceLock;

pub(crate) use close::Ending;
use crossbeam_utils::CachePadded;
pub(crate) use indexes::{IndexId, IndexState, is_temporary, number_in};
pub(crate) use room::Room;
pub(crate) use stream::Decoder;
use tamarack_base::fs::File;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, Tree};
use tamarack_log::Log;
use tamarack_pager::Pager;
use timeline::Commit;
pub(crate) use timeline::{ReadPoint, Sequence};

use self::background::Background;
use self::checkpoint::Checkpointer;
use self::files::Files;
use self::images::Images;
use self::indexes::Indexes;
use self::timeline::Timeline;
use self::trash::Trash;
use self::turnstile::Turnstile;
use crate::Config;
use crate::locks::{LockManager, Locker, Owner};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::sync::{Mutex, RwLock};

/// The parts that an in-memory database lacks.
struct Disk {
    files: Files,
    log: Log,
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
    pub(crate) locks: LockManager,
    pub(crate) timeline: CachePadded<Timeline>,
    pub(crate) images: CachePadded<Images>,
    last_owner: CachePadded<AtomicU64>,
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
    stall_retry: Mutex<()>,
    checkpointer: Mutex<Checkpointer>,
    background: Background,
    /// Set once a commit's fate is unknown.
    failure: OnceLock<Error>,
    /// Set if recovery could not make a large value.
    unreplayed: OnceLock<Error>,
    /// Set once a custom message has been left for the next opening.
    pub(crate) undelivered: OnceLock<Error>,
    /// The shutdown began while nobody held the commit lock.
    is_shutting_down: AtomicBool,
    closed: AtomicBool,
    /// Also held while closing.
    lock_file: Mutex<Option<Box<dyn File>>>,
}

impl Engine {
    #[inline]
    pub(crate) fn pager(&self) -> &Pager {
        self.forest.pager()
    }

    fn log(&self) -> Option<&Log> {
        self.disk.as_ref().map(|disk| &disk.log)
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
        Error::new(ErrorKind::Closed, format!("{} has been closed", self.name))
    }

    /// Fails once a write or sync has left the files in doubt.
    pub(crate) fn check_writable(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))?;
        self.log().map_or(Ok(()), Log::check)?;
        self.pager().check_writable()
    }

    pub(crate) fn new_owner(&self) -> Owner {
        self.last_owner.fetch_add(1, Relaxed) + 1
    }

    /// A number to start a random choice from. In a simulation it follows the disk's seed.
    pub(crate) fn new_seed(&self) -> u64 {
        self.next_seed.fetch_add(0x9e37_79b9_7f4a_7c15, Relaxed)
    }

    /// Keeps new transactions from taking an id that a stored one has.
    pub(crate) fn reserve_owner(&self, owner: Owner) {
        self.last_owner.fetch_max(owner, Relaxed);
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.check_open()?;
        self.check_writable()?;
        self.log().map_or(Ok(()), |log| log.flush_to(log.end()))
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.check_open()?;
        self.check_writable()?;
        self.log().map_or(Ok(()), |log| log.sync_to(log.end()))
    }

    pub(crate) fn stats(&self) -> Result<crate::Stats> {
        self.check_open()?;
        let pages = self.pager().stats()?;
        let (indexes, open_indexes) = self.open_indexes();
        let (before_images, before_image_pages) = self.images.counts();
        let locked_keys: usize = indexes.iter().map(|index| index.locks.locked_keys()).sum();
        let (locked_ranges, lock_waiters) = self.locks.counts();
        let history = self.background.history.lock().clone();
        Ok(crate::Stats {
            page_size: self.pager().page_size() as u64,
            total_pages: pages.total_pages,
            free_pages: pages.free_pages,
            used_pages: self.pager().allocated_pages(),
            cache_pages: pages.cache_capacity,
            cached_pages: pages.cached_pages,
            dirty_pages: pages.dirty_pages,
            pages_read: pages.pages_read,
            pages_written: pages.pages_written,
            log_bytes: self.log().map_or(0, Log::size_on_disk),
            open_indexes,
            indexes_to_reclaim: self.trash.len(),
            transactions_in_doubt: self.in_doubt.lock().len() as u64,
            locks: (locked_keys + locked_ranges) as u64,
            lock_waiters: lock_waiters as u64,
            snapshots: self.timeline.open_snapshots(),
            before_images,
            before_image_pages,
            checkpoints: history.checkpoints,
            checkpoint_duration: history.checkpoint_duration,
            background_error: history.error,
        })
    }
}
