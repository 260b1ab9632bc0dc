//! The key locks of one index.

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::SeqCst;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::hash::BuildHasher;

use crate::sync::Mutex;
use foldhash::fast::FixedState;
use smallvec::{SmallVec, smallvec};
use tamarack_btree::Key;

use super::{LockMode, Owner};
use crate::engine::IndexId;
use crate::span::Span;

const SHARDS: usize = 32;

type Holders = SmallVec<[(Owner, LockMode); 1]>;

/// Ordered, so that a range lock can find the keys in its way.
#[derive(Default)]
#[repr(align(64))]
struct Shard(Mutex<BTreeMap<Key, Holders>>);

pub(crate) struct IndexLocks {
    pub(super) id: IndexId,
    /// The index's name, kept here because refusals cite it.
    pub(crate) name: Mutex<Option<Key>>,
    /// Holders of ranges plus requests in the queue. It is raised before the shards are looked
    /// at, and read under a shard's mutex, so no grant slips past a request in the queue.
    queued: AtomicUsize,
    shards: [Shard; SHARDS],
}

impl IndexLocks {
    pub(crate) fn new(id: IndexId) -> Self {
        Self { id, name: Mutex::default(), queued: AtomicUsize::new(0), shards: Default::default() }
    }

    #[inline]
    fn shard(&self, key: &[u8]) -> &Mutex<BTreeMap<Key, Holders>> {
        &self.shards[(FixedState::default().hash_one(key) >> 32) as usize % SHARDS].0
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
        key: &Key,
        mode: LockMode,
    ) -> Option<Option<LockMode>> {
        self.grant_if(owner, key, mode, |holders| {
            let is_in_the_way =
                |&(other, held): &(Owner, LockMode)| other != owner && held.conflicts_with(mode);
            !self.is_queued() && !holders.iter().any(is_in_the_way)
        })
    }

    /// Grants a lock that the queue has cleared.
    pub(super) fn grant(&self, owner: Owner, key: &Key, mode: LockMode) -> Option<LockMode> {
        self.grant_if(owner, key, mode, |_| true).flatten()
    }

    #[inline]
    fn grant_if(
        &self,
        owner: Owner,
        key: &Key,
        mode: LockMode,
        is_free: impl FnOnce(&[(Owner, LockMode)]) -> bool,
    ) -> Option<Option<LockMode>> {
        let mut shard = self.shard(key).lock();
        let holders = match shard.entry(key.clone()) {
            Entry::Occupied(occupied) => occupied.into_mut(),
            Entry::Vacant(vacant) => {
                return is_free(&[]).then(|| {
                    vacant.insert(smallvec![(owner, mode)]);
                    None
                });
            }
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
        let shard = self.shard(key).lock();
        shard.get(key)?.iter().find(|&&(holder, _)| holder == owner).map(|&(_, mode)| mode)
    }

    /// Weakens a lock that the owner holds, or frees it.
    #[inline]
    pub(super) fn set_mode(&self, owner: Owner, key: &Key, mode: Option<LockMode>) {
        let mut shard = self.shard(key).lock();
        if let Some((key, mut holders)) = shard.remove_entry(key) {
            holders.retain(|(holder, _)| *holder != owner);
            holders.extend(mode.map(|mode| (owner, mode)));
            if !holders.is_empty() {
                shard.insert(key, holders);
            }
        }
    }

    /// Shows `visit` every lock on a key in `span`, which is one key if `is_key`.
    pub(super) fn visit(
        &self,
        span: &Span,
        is_key: bool,
        mut visit: impl FnMut(&Key, Owner, LockMode),
    ) {
        let mut visit_shard = |shard: &Mutex<BTreeMap<Key, Holders>>| {
            for (key, holders) in shard.lock().range::<Key, _>(span.bounds()) {
                holders.iter().for_each(|&(owner, mode)| visit(key, owner, mode));
            }
        };
        match is_key {
            true => visit_shard(self.shard(&span.low)),
            false => self.shards.iter().for_each(|shard| visit_shard(&shard.0)),
        }
    }

    pub(crate) fn locked_keys(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.lock().len()).sum()
    }
}
