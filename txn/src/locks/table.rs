//! The key locks of one index.

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::SeqCst;
use std::hash::BuildHasher;

use crate::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use foldhash::fast::FixedState;
use tamarack_btree::Key;

use super::shard::Shard;
use super::{LockMode, Owner};
use crate::index_id::IndexId;
use crate::span::Span;

const SHARDS: usize = 32;

pub(crate) struct IndexLocks {
    pub(super) id: IndexId,
    /// The index's name, kept here because refusals cite it.
    pub(crate) name: Mutex<Option<Key>>,
    /// Holders of ranges plus requests in the queue. It is raised before the shards are looked
    /// at, and read under a shard's mutex, so no grant slips past a request in the queue.
    queued: AtomicUsize,
    shards: [CachePadded<Mutex<Shard>>; SHARDS],
}

impl IndexLocks {
    pub(crate) fn new(id: IndexId) -> Self {
        Self { id, name: Mutex::default(), queued: AtomicUsize::new(0), shards: Default::default() }
    }

    /// With the key's tag there.
    #[inline]
    fn shard(&self, key: &[u8]) -> (MutexGuard<'_, Shard>, u8) {
        let hash = FixedState::default().hash_one(key);
        (self.shards[(hash >> 32) as usize % SHARDS].lock(), (hash >> 48) as u8)
    }

    pub(super) fn is_queued(&self) -> bool {
        self.queued.load(SeqCst) > 0
    }

    pub(super) fn enter_queue(&self) {
        self.queued.fetch_add(1, SeqCst);
    }

    pub(super) fn leave_queue(&self) {
        self.queued.fetch_sub(1, SeqCst);
    }

    /// Grants a lock that nothing stands in the way of, and returns what the owner had before.
    #[inline]
    pub(super) fn try_grant(
        &self,
        owner: Owner,
        key: &[u8],
        mode: LockMode,
    ) -> Option<Option<LockMode>> {
        self.grant_if(owner, key, mode, |holders| {
            let is_in_the_way =
                |&(other, held): &(Owner, LockMode)| other != owner && held.conflicts_with(mode);
            !self.is_queued() && !holders.iter().any(is_in_the_way)
        })
    }

    /// Grants a lock that the queue has cleared.
    pub(super) fn grant(&self, owner: Owner, key: &[u8], mode: LockMode) -> Option<LockMode> {
        self.grant_if(owner, key, mode, |_| true).flatten()
    }

    #[inline]
    fn grant_if(
        &self,
        owner: Owner,
        key: &[u8],
        mode: LockMode,
        is_free: impl FnOnce(&[(Owner, LockMode)]) -> bool,
    ) -> Option<Option<LockMode>> {
        let (mut shard, tag) = self.shard(key);
        let Some(holders) = shard.get_mut(key, tag) else {
            return is_free(&[]).then(|| {
                shard.insert(key, tag, (owner, mode));
                None
            });
        };
        let own = holders.iter().position(|&(holder, _)| holder == owner);
        let before = own.map(|own| holders[own].1);
        if before >= Some(mode) {
            return Some(before);
        }
        is_free(holders).then(|| {
            match own {
                Some(own) => holders[own].1 = mode,
                None => holders.push((owner, mode)),
            }
            before
        })
    }

    pub(super) fn mode_of(&self, owner: Owner, key: &[u8]) -> Option<LockMode> {
        let (mut shard, tag) = self.shard(key);
        shard.get_mut(key, tag)?.iter().find(|&&(holder, _)| holder == owner).map(|&(_, mode)| mode)
    }

    /// Weakens a lock that the owner holds, or frees it.
    #[inline]
    pub(super) fn set_mode(&self, owner: Owner, key: &Key, mode: Option<LockMode>) {
        let (mut shard, tag) = self.shard(key);
        shard.change(key, tag, |holders| {
            match (holders.iter().position(|&(holder, _)| holder == owner), mode) {
                (Some(own), Some(mode)) => holders[own].1 = mode,
                (Some(own), None) => _ = holders.swap_remove(own),
                (None, Some(mode)) => holders.push((owner, mode)),
                (None, None) => {}
            }
        });
    }

    /// Frees some or all of the owner's key locks, in one pass. Returns how many.
    pub(super) fn release_listed(&self, owner: Owner) -> usize {
        self.shards.iter().map(|shard| shard.lock().release_listed(owner)).sum()
    }

    /// Shows `visit` every lock on a key in `span`, which is one key if `is_key`.
    pub(super) fn visit(
        &self,
        span: &Span,
        is_key: bool,
        mut visit: impl FnMut(&Key, Owner, LockMode),
    ) {
        let mut visit_shard = |shard: &Shard| {
            for (key, holders) in shard.within(span) {
                holders.iter().for_each(|&(owner, mode)| visit(key, owner, mode));
            }
        };
        match is_key {
            true => visit_shard(&self.shard(&span.low).0),
            false => self.shards.iter().for_each(|shard| visit_shard(&shard.lock())),
        }
    }

    pub(crate) fn locked_keys(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().len()).sum()
    }
}
