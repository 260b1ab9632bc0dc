//! The local database behind the public handles.
//!
//! Locks are taken in this order: a transaction's state, `committing`, `stall_retry`,
//! `checkpointer`, `indexes`, the pager's gate, page latches. The timeline, the before-images and
//! the log come last, and nothing that enters the gate is dropped under them.

mod apply;
mod background;
mod checkpoint;
mod close;
mod commit;
mod files;
mod headroom;
mod images;
mod note;
mod open;
mod read;
mod record;
mod recovery;
mod timeline;
mod verify;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

pub(crate) use close::Ending;
use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, RwLock};
use tamarack_base::fs::File;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, Tree};
use tamarack_log::Log;
use tamarack_pager::Pager;
pub(crate) use timeline::{Commit, ReadPoint};

use self::background::Background;
use self::checkpoint::Checkpointer;
use self::files::Files;
use self::images::Images;
use self::timeline::Timeline;
use crate::Config;
use crate::locks::{IndexLocks, LockManager, Owner};

pub(crate) type IndexId = u64;

/// What the engine keeps for an index that is in use.
pub(crate) struct IndexState {
    pub(crate) id: IndexId,
    pub(crate) tree: Tree,
    pub(crate) locks: Arc<IndexLocks>,
}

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
    indexes: Mutex<BTreeMap<IndexId, Arc<IndexState>>>,
    disk: Option<Disk>,
    pub(crate) locks: LockManager,
    pub(crate) timeline: CachePadded<Timeline>,
    pub(crate) images: CachePadded<Images>,
    last_owner: CachePadded<AtomicU64>,
    /// Read-locked by each commit, so that closing can wait for them.
    committing: CachePadded<RwLock<()>>,
    /// The log may grow to here before the disk's free space is looked at again.
    headroom_until: AtomicU64,
    stall_retry: Mutex<()>,
    checkpointer: Mutex<Checkpointer>,
    background: Background,
    /// Set once a commit's fate is unknown.
    failure: OnceLock<Error>,
    closed: AtomicBool,
    /// Also held while closing.
    lock_file: Mutex<Option<Box<dyn File>>>,
}

impl Engine {
    #[inline]
    fn pager(&self) -> &Pager {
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
    fn check_writable(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))?;
        self.log().map_or(Ok(()), Log::check)?;
        self.pager().check_writable()
    }

    pub(crate) fn new_owner(&self) -> Owner {
        self.last_owner.fetch_add(1, Relaxed) + 1
    }

    /// The index with this id. Its tree is made at its first use.
    pub(crate) fn index(&self, id: IndexId) -> Result<Arc<IndexState>> {
        let mut indexes = self.indexes.lock();
        if let Some(index) = indexes.get(&id) {
            return Ok(Arc::clone(index));
        }
        let tree = match self.roots.get(&id.to_be_bytes())? {
            Some(root) => self.forest.tree(number_in(self.pager(), &root)?),
            None => {
                let operation = self.pager().operation();
                let tree = self.forest.create_tree()?;
                let listed = self.roots.insert(&id.to_be_bytes(), &tree.root().to_be_bytes());
                listed.inspect_err(|_| operation.free(tree.root()))?;
                tree
            }
        };
        let index = Arc::new(IndexState { id, tree, locks: Arc::new(IndexLocks::new(id)) });
        indexes.insert(id, Arc::clone(&index));
        Ok(index)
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
        let indexes: Vec<Arc<IndexState>> = self.indexes.lock().values().cloned().collect();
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
            open_indexes: indexes.iter().filter(|it| it.id != crate::catalog::CATALOG).count()
                as u64,
            locks: (locked_keys + locked_ranges) as u64,
            lock_waiters: lock_waiters as u64,
            snapshots: self.timeline.open_snapshots(),
            before_images: self.images.len(),
            checkpoints: history.checkpoints,
            checkpoint_duration: history.checkpoint_duration,
            background_error: history.error,
        })
    }
}

/// Reads an index id or a page id out of the catalog or the list of roots.
pub(crate) fn number_in(pager: &Pager, bytes: &[u8]) -> Result<u64> {
    let number = bytes.try_into().map(u64::from_be_bytes);
    number.map_err(|_| pager.corrupt("its list of indexes has an entry of a wrong length"))
}
