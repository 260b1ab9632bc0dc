//! One transaction's locks.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;
use tamarack_base::{ErrorKind, Result};
use tamarack_btree::Key;

use super::queue::Request;
use super::ranges::Ranges;
use super::{IndexLocks, LockManager, LockMode, LockOutcome, Mark, Owner};
use crate::index_id::IndexId;
use crate::span::Span;

/// About the memory that a lock takes, here and in the table, besides two copies of its key.
const LOCK_OVERHEAD: usize = 224;

/// With so many in an index, a pass over its table is quicker than a search for each.
const MANY_GRANTS: usize = 128;

pub(super) fn weight_of(key: &[u8]) -> usize {
    LOCK_OVERHEAD + 2 * key.len()
}

/// An index in which it has asked for a lock.
pub(super) struct Held {
    pub(super) index: Arc<IndexLocks>,
    /// A copy of what the queue has, which answers without the queue's mutex.
    pub(super) ranges: Option<Box<Ranges>>,
}

/// A key lock that was granted or strengthened.
pub(super) struct Grant {
    /// The index's place among those held.
    pub(super) held: u32,
    pub(super) key: Key,
    pub(super) mode: LockMode,
    /// What the table had for this owner before.
    pub(super) before: Option<LockMode>,
    /// False if the key was locked before, itself or by a range.
    pub(super) was_acquired: bool,
    /// It is unlocked together with the grant before it.
    pub(super) is_combined: bool,
}

pub(crate) struct Locker {
    pub(super) owner: Owner,
    pub(crate) timeout: Duration,
    /// Whether a request has timed out or met a deadlock.
    pub(crate) was_refused: bool,
    pub(super) held: SmallVec<[Held; 1]>,
    /// Oldest first.
    pub(super) grants: SmallVec<[Grant; 2]>,
    /// How many grants have left the list by escalation, so that marks stay comparable.
    pub(super) escalated: usize,
    /// The grants before this are held until the transaction ends.
    pub(super) sealed: Mark,
    pub(super) weight: usize,
    pub(super) budget: usize,
    pub(super) escalates_at: usize,
    has_label: bool,
}

impl Locker {
    /// Its locks may take `budget` bytes.
    pub(crate) fn new(owner: Owner, timeout: Duration, budget: usize) -> Self {
        Self {
            owner,
            timeout,
            was_refused: false,
            held: SmallVec::new(),
            grants: SmallVec::new(),
            escalated: 0,
            sealed: Mark::default(),
            weight: 0,
            budget,
            escalates_at: budget,
            has_label: false,
        }
    }

    pub(crate) fn owner(&self) -> Owner {
        self.owner
    }

    /// Lets it take again the locks that it had, which its budget once allowed.
    pub(crate) fn hold_off_escalation(&mut self) {
        self.escalates_at = usize::MAX;
    }

    pub(crate) fn set_label(&mut self, manager: &LockManager, label: String) {
        self.has_label = true;
        manager.set_label(self.owner, Some(label));
    }

    #[inline]
    fn position(&self, index: &Arc<IndexLocks>) -> Option<usize> {
        self.held.iter().rposition(|held| Arc::ptr_eq(&held.index, index))
    }

    /// Makes room for one more lock in `index`, and returns the index's place.
    #[inline]
    fn prepare_for(&mut self, manager: &LockManager, index: &Arc<IndexLocks>) -> usize {
        if self.weight > self.escalates_at {
            self.escalate(manager);
        }
        self.position(index).unwrap_or_else(|| {
            self.held.push(Held { index: Arc::clone(index), ranges: None });
            self.held.len() - 1
        })
    }

    #[inline]
    pub(crate) fn lock_key(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        key: &[u8],
        mode: LockMode,
    ) -> Result<LockOutcome> {
        let outcome = self.lock_key_within(manager, index, key, mode, self.timeout);
        outcome.inspect_err(|error| self.was_refused |= error.is_retryable())
    }

    /// `None` if the lock could not be had within `timeout`.
    pub(crate) fn try_lock_key(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        key: &[u8],
        (mode, timeout): (LockMode, Duration),
    ) -> Result<Option<LockOutcome>> {
        match self.lock_key_within(manager, index, key, mode, timeout) {
            Err(error) if error.kind() == ErrorKind::LockTimeout => Ok(None),
            other => other.map(Some).inspect_err(|it| self.was_refused |= it.is_retryable()),
        }
    }

    #[inline]
    fn lock_key_within(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        key: &[u8],
        mode: LockMode,
        timeout: Duration,
    ) -> Result<LockOutcome> {
        let held = self.prepare_for(manager, index);
        let by_range = self.held[held].ranges.as_ref().and_then(|ranges| ranges.strongest_at(key));
        if let Some(by_range) = by_range.filter(|&by_range| by_range >= mode) {
            let strongest = index.mode_of(self.owner, key).map_or(by_range, |it| it.max(by_range));
            return Ok(LockOutcome::Owned(strongest));
        }
        let before = match index.try_grant(self.owner, key, mode) {
            Some(before) => before,
            None => {
                let (owner, index, span) = (self.owner, Arc::clone(index), Span::only(key));
                manager.acquire(Request { owner, index, span, is_key: true, mode }, timeout)?
            }
        };
        if let Some(before) = before.filter(|&before| before >= mode) {
            return Ok(LockOutcome::Owned(before));
        }
        let (held, was_acquired) = (held as u32, before.or(by_range).is_none());
        self.weight += weight_of(key);
        self.grants.reserve(1);
        self.grants.push(Grant {
            held,
            key: key.into(),
            mode,
            before,
            was_acquired,
            is_combined: false,
        });
        Ok(if was_acquired { LockOutcome::Acquired } else { LockOutcome::Upgraded })
    }

    /// Range locks are held until the transaction ends.
    pub(crate) fn lock_range(
        &mut self,
        manager: &LockManager,
        index: &Arc<IndexLocks>,
        span: &Span,
        mode: LockMode,
    ) -> Result<()> {
        let held = self.prepare_for(manager, index);
        let ranges = &mut self.held[held].ranges;
        if ranges.as_ref().is_some_and(|ranges| ranges.covers(span, mode)) {
            return Ok(());
        }
        let (owner, index) = (self.owner, Arc::clone(index));
        let request = Request { owner, index, span: span.clone(), is_key: false, mode };
        let outcome = manager.acquire(request, self.timeout);
        outcome.inspect_err(|error| self.was_refused |= error.is_retryable())?;
        let set = &mut ranges.get_or_insert_default()[mode];
        let count_before = set.len();
        set.insert(span.clone());
        self.weight += if set.len() > count_before { 3 * weight_of(&span.low) } else { 0 };
        Ok(())
    }

    /// The strongest lock that it has on `key`.
    pub(crate) fn mode_of(&self, index: &Arc<IndexLocks>, key: &[u8]) -> Option<LockMode> {
        let ranges = &self.held[self.position(index)?].ranges;
        index.mode_of(self.owner, key).max(ranges.as_ref().and_then(|it| it.strongest_at(key)))
    }

    pub(crate) fn holds_any(&self, index: &Arc<IndexLocks>) -> bool {
        self.position(index).is_some_and(|place| {
            self.held[place].ranges.is_some()
                || self.grants.iter().any(|grant| grant.held as usize == place)
        })
    }

    /// What it has locked exclusively.
    pub(crate) fn exclusive(&self) -> impl Iterator<Item = (IndexId, Span)> {
        let keys = self.grants.iter().filter(|grant| grant.mode == LockMode::Exclusive);
        let keys = keys.map(|it| (self.held[it.held as usize].index.id, Span::only(&it.key)));
        keys.chain(self.held.iter().flat_map(|held| {
            let spans = held.ranges.iter().flat_map(|ranges| ranges[LockMode::Exclusive].iter());
            spans.map(|span| (held.index.id, span.clone()))
        }))
    }

    /// Frees every lock that is not exclusive. The others then last until the transaction ends.
    pub(crate) fn keep_only_exclusive(&mut self, manager: &LockManager) {
        let (owner, end) = (self.owner, self.mark());
        self.grants.retain(|grant| {
            let index = &self.held[grant.held as usize].index;
            if index.mode_of(owner, &grant.key) < Some(LockMode::Exclusive) {
                index.set_mode(owner, &grant.key, None);
            }
            grant.before = None;
            grant.mode == LockMode::Exclusive
        });
        self.seal(end);
        for held in &mut self.held {
            held.ranges.iter_mut().for_each(|ranges| ranges.keep_only(LockMode::Exclusive));
            manager.released(&held.index, owner, held.ranges.as_deref());
        }
    }

    #[inline]
    pub(crate) fn release_all(&mut self, manager: &LockManager) {
        let end = self.mark();
        if self.grants.len() >= MANY_GRANTS * self.held.len().max(1) {
            self.release_many();
        }
        for grant in self.grants.drain(..).filter(|grant| grant.before.is_none()) {
            self.held[grant.held as usize].index.set_mode(self.owner, &grant.key, None);
        }
        for held in self.held.drain(..).filter(|held| held.index.is_queued()) {
            manager.released(&held.index, self.owner, None);
        }
        if std::mem::take(&mut self.has_label) {
            manager.set_label(self.owner, None);
        }
        (self.escalated, self.sealed, self.weight) = (end.0, end, 0);
    }

    /// Forgets the grants if a pass over each index frees them all.
    fn release_many(&mut self) {
        let released: usize = self.held.iter().map(|it| it.index.release_listed(self.owner)).sum();
        if released == self.grants.iter().filter(|grant| grant.before.is_none()).count() {
            self.grants.clear();
        }
    }
}
