//! Locks on keys and on ranges of keys, held until their transaction ends.
//!
//! A key lock is usually granted in one shard of its index's [table](table::IndexLocks). Once an
//! index has a range lock or a waiter, its requests go through the [queue](queue::Queue) instead,
//! where one mutex makes the order fair and the search for deadlocks exact.

mod deadlock;
mod queue;
mod ranges;
mod table;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use queue::LockManager;
use queue::Request;
use smallvec::SmallVec;
pub(crate) use table::IndexLocks;
use tamarack_base::Result;
use tamarack_btree::Key;

use crate::span::Span;

/// Names a transaction. A lower one is older.
pub(crate) type Owner = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LockMode {
    /// To read, and perhaps write later. Two would deadlock when both went on to write.
    Upgradable,
    /// To write.
    Exclusive,
}

impl LockMode {
    const ALL: [Self; 2] = [Self::Upgradable, Self::Exclusive];

    fn conflicts_with(self, other: Self) -> bool {
        self.min(other) >= Self::Upgradable
    }
}

impl fmt::Display for LockMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Upgradable => "an upgradable lock",
            Self::Exclusive => "an exclusive lock",
        })
    }
}

struct Held {
    index: Arc<IndexLocks>,
    keys: SmallVec<[Key; 2]>,
    has_ranges: bool,
}

/// One transaction's locks.
pub(crate) struct Locker {
    owner: Owner,
    pub(crate) timeout: Duration,
    /// Whether a request has timed out or met a deadlock.
    pub(crate) was_refused: bool,
    held: SmallVec<[Held; 1]>,
}

impl Locker {
    pub(crate) fn new(owner: Owner, timeout: Duration) -> Self {
        Self { owner, timeout, was_refused: false, held: SmallVec::new() }
    }

    fn held_in(&mut self, index: &Arc<IndexLocks>) -> &mut Held {
        let found = self.held.iter().rposition(|held| Arc::ptr_eq(&held.index, index));
        let position = found.unwrap_or_else(|| {
            let index = Arc::clone(index);
            self.held.push(Held { index, keys: SmallVec::new(), has_ranges: false });
            self.held.len() - 1
        });
        &mut self.held[position]
    }

    pub(crate) fn lock_key(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        key: &Key,
        mode: LockMode,
    ) -> Result<()> {
        let before = match index.try_grant(self.owner, key, mode) {
            Some(before) => before,
            None => self.queue_for(manager, index, Span::only(key), true, mode)?,
        };
        if before.is_none() {
            self.held_in(index).keys.push(key.clone());
        }
        Ok(())
    }

    pub(crate) fn lock_range(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        span: &Span,
        mode: LockMode,
    ) -> Result<()> {
        self.queue_for(manager, index, span.clone(), false, mode)?;
        self.held_in(index).has_ranges = true;
        Ok(())
    }

    fn queue_for(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        span: Span,
        is_key: bool,
        mode: LockMode,
    ) -> Result<Option<LockMode>> {
        let request = Request { owner: self.owner, index: Arc::clone(index), span, is_key, mode };
        let outcome = manager.acquire(request, self.timeout);
        outcome.inspect_err(|error| self.was_refused |= error.is_retryable())
    }

    pub(crate) fn release_all(&mut self, manager: &LockManager) {
        for held in self.held.drain(..) {
            held.keys.iter().for_each(|key| held.index.release(self.owner, key));
            if held.index.is_queued() {
                manager.released(&held.index, held.has_ranges.then_some(self.owner));
            }
        }
    }
}
