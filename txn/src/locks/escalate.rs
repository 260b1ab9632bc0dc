//! Trading many locks for a few ranges, so that a transaction of any size takes bounded memory.
//!
//! In each index and mode, the gaps between the transaction's locks are closed, except those where
//! another transaction holds or wants a lock that would clash. So escalation never waits or fails.

use std::mem;

use tamarack_btree::Key;

use super::locker::weight_of;
use super::queue::Queue;
use super::ranges::RangeSet;
use super::{IndexLocks, LockManager, LockMode, Locker, Owner};
use crate::span::Span;

impl Locker {
    /// Leaves alone the indexes that have little of its weight.
    #[cold]
    pub(super) fn escalate(&mut self, manager: &LockManager) {
        let (weights, end) = (self.weights(), self.mark());
        let is_heavy = |held: usize| weights[held] >= self.weight / (2 * weights.len());
        let heavy: Vec<bool> = (0..weights.len()).map(is_heavy).collect();
        let (mut traded, kept): (Vec<_>, Vec<_>) =
            mem::take(&mut self.grants).into_iter().partition(|grant| heavy[grant.held as usize]);
        traded.sort_unstable_by_key(|grant| (grant.held, grant.mode));

        for (place, held) in self.held.iter_mut().enumerate().filter(|(place, _)| heavy[*place]) {
            let ranges = held.ranges.get_or_insert_default();
            for mode in LockMode::ALL {
                let group = (place as u32, mode);
                let keys = traded[traded.partition_point(|it| (it.held, it.mode) < group)..]
                    .iter()
                    .take_while(|grant| (grant.held, grant.mode) == group);
                let mut spans: Vec<Span> = keys.map(|grant| Span::only(&grant.key)).collect();
                spans.extend(ranges[mode].iter().cloned());
                spans.sort_unstable_by(|left, right| left.low.cmp(&right.low));
                ranges[mode] = manager.close_gaps(&held.index, self.owner, mode, spans);
            }
        }
        for grant in traded.iter().filter(|grant| grant.before.is_none()) {
            self.held[grant.held as usize].index.set_mode(self.owner, &grant.key, None);
        }
        self.grants = kept.into();
        self.seal(end);
        self.weight = self.weights().iter().sum();
        self.escalates_at = self.weight.saturating_add(self.budget);
    }

    fn weights(&self) -> Vec<usize> {
        let of_ranges = |ranges: &RangeSet| ranges.iter().map(|it| 3 * weight_of(&it.low)).sum();
        let ranges = self.held.iter().map(|held| held.ranges.as_deref());
        let mut weights: Vec<usize> = ranges
            .map(|it| {
                it.map_or(0, |it| {
                    LockMode::ALL.iter().map(|&mode| -> usize { of_ranges(&it[mode]) }).sum()
                })
            })
            .collect();
        self.grants.iter().for_each(|grant| weights[grant.held as usize] += weight_of(&grant.key));
        weights
    }
}

impl LockManager {
    /// Grants ranges that cover `spans`, which are sorted and held already, and returns them.
    fn close_gaps(
        &self,
        index: &IndexLocks,
        owner: Owner,
        mode: LockMode,
        spans: Vec<Span>,
    ) -> RangeSet {
        let mut spans = spans.into_iter();
        let (Some(mut run), mut closed) = (spans.next(), RangeSet::default()) else {
            return RangeSet::default();
        };
        let mut queue = self.0.lock();
        // This also sends every new request for a key to the queue, where it will meet the ranges.
        queue.ranges_of(index, owner);
        let obstacles = queue.clashing_keys(index, owner, mode);
        for span in spans {
            let is_blocked = run.high.as_ref().is_some_and(|gap_start| {
                let next = obstacles.get(obstacles.partition_point(|key| key < gap_start));
                next.is_some_and(|key| *key < span.low)
            });
            if is_blocked {
                closed.insert(mem::replace(&mut run, span));
            } else {
                run = run.hull(span);
            }
        }
        closed.insert(run);
        queue.ranges_of(index, owner)[mode] = closed.clone();
        closed
    }
}

impl Queue {
    /// The first key of everything in `index` that others hold or want against `mode`, sorted.
    fn clashing_keys(&self, index: &IndexLocks, owner: Owner, mode: LockMode) -> Vec<Key> {
        let mut keys = Vec::new();
        let mut consider = |key: &Key, other: Owner, held: LockMode| {
            keys.extend((other != owner && held.conflicts_with(mode)).then(|| key.clone()));
        };
        index.visit(&Span::default(), false, &mut consider);
        for (other, ranges) in self.ranges_in(index.id) {
            for held in LockMode::ALL {
                ranges[held].iter().for_each(|span| consider(&span.low, other, held));
            }
        }
        let requests = self.waiters.iter().map(|waiter| &waiter.request);
        for request in requests.filter(|request| request.index.id == index.id) {
            consider(&request.span.low, request.owner, request.mode);
        }
        keys.sort_unstable();
        keys
    }
}
