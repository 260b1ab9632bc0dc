//! Giving back a transaction's newest key locks.

use tamarack_base::{Error, ErrorKind, Result};

use super::locker::{Grant, weight_of};
use super::{HeldLock, LockManager, LockMode, Locker};

/// A point in the order of a transaction's grants.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mark(pub(super) usize);

fn refuse<T>(action: &str, reason: &str) -> Result<T> {
    Err(Error::new(ErrorKind::InvalidState, format!("cannot {action}: {reason}")))
}

impl Locker {
    #[inline]
    pub(crate) fn mark(&self) -> Mark {
        Mark(self.escalated + self.grants.len())
    }

    /// Makes the grants so far, of which there had been `end`, last as long as the transaction.
    pub(super) fn seal(&mut self, end: Mark) {
        (self.escalated, self.sealed) = (end.0 - self.grants.len(), end);
    }

    /// The place of the first grant after `mark` that can be given back.
    fn first_after(&self, mark: Mark) -> usize {
        (mark.max(self.sealed).0 - self.escalated).min(self.grants.len())
    }

    /// Takes back every grant after `mark`.
    pub(crate) fn release_to(&mut self, manager: &LockManager, mark: Mark) {
        self.weaken_from(manager, self.first_after(mark), None);
    }

    /// Weakens the read locks granted after `mark` to `mode`, or frees them.
    pub(crate) fn weaken_to(&mut self, manager: &LockManager, mark: Mark, mode: Option<LockMode>) {
        // Another thread may have written through this transaction meanwhile.
        let first = self.first_after(mark);
        let writes = self.grants[first..].iter().rposition(|it| it.mode == LockMode::Exclusive);
        self.weaken_from(manager, first + writes.map_or(0, |last| last + 1), mode);
    }

    fn weaken_from(&mut self, manager: &LockManager, first: usize, mode: Option<LockMode>) {
        if first == self.grants.len() {
            return;
        }
        for place in (first..self.grants.len()).rev() {
            let grant = &mut self.grants[place];
            let left = grant.before.max(mode.min(Some(grant.mode)));
            // A later grant on the same key may have left it stronger than this one.
            if left != Some(grant.mode) {
                self.held[grant.held as usize].index.set_mode(self.owner, &grant.key, left);
            }
            match left.filter(|&left| Some(left) > grant.before) {
                Some(left) => grant.mode = left,
                None => self.weight -= weight_of(&self.grants.remove(place).key),
            }
        }
        for held in self.held.iter().filter(|held| held.index.is_queued()) {
            manager.wake(&held.index);
        }
    }

    pub(crate) fn last_locked(&self, scope: Mark) -> Option<HeldLock> {
        let grant = self.grants[self.first_after(scope)..].last()?;
        let Grant { mode, was_acquired, .. } = *grant;
        let index_id = self.held[grant.held as usize].index.id;
        Some(HeldLock { index_id, key: grant.key.to_vec(), mode, was_acquired })
    }

    /// Where the group of grants that ends before `end` starts, if that is inside the scope.
    fn group_before(&self, end: usize, scope: Mark) -> Option<usize> {
        (self.first_after(scope)..end).rfind(|&place| !self.grants[place].is_combined)
    }

    /// Frees the newest group of locks, or weakens it to `mode`.
    pub(crate) fn unlock(
        &mut self,
        manager: &LockManager,
        scope: Mark,
        mode: Option<LockMode>,
    ) -> Result<()> {
        let Some(first) = self.group_before(self.grants.len(), scope) else {
            return refuse("unlock", "this scope holds no key lock");
        };
        if self.grants[first..].iter().any(|grant| grant.mode == LockMode::Exclusive) {
            return refuse("unlock", "an exclusive lock is held until its scope ends");
        }
        if self.grants[first..].iter().any(|grant| !grant.was_acquired) {
            return refuse("unlock", "the newest lock is an upgrade of an earlier one");
        }
        self.weaken_from(manager, first, mode);
        Ok(())
    }

    /// Makes one group of the grants after `mark`.
    pub(crate) fn combine_since(&mut self, mark: Mark) {
        let first = self.first_after(mark);
        self.grants[first..].iter_mut().skip(1).for_each(|grant| grant.is_combined = true);
    }

    /// Makes one group of the newest two.
    pub(crate) fn combine(&mut self, scope: Mark) -> Result<()> {
        let newest = self.group_before(self.grants.len(), scope);
        let Some((newest, earlier)) =
            newest.and_then(|it| Some((it, self.group_before(it, scope)?)))
        else {
            return refuse("combine locks", "this scope holds fewer than two");
        };
        if self.grants[newest].was_acquired != self.grants[earlier].was_acquired {
            return refuse("combine locks", "one was acquired and the other is an upgrade");
        }
        self.grants[newest].is_combined = true;
        Ok(())
    }
}
