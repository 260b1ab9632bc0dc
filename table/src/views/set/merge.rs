//! Scanning a set: a merge of two scans, from either end.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::sync::Arc;

use tamarack_txn::internal::{self, Bounds, Held};
use tamarack_txn::{
    Access, AnyView, Entry, Isolation, KeyOrder, LockMode, Result, Scan, Transaction, Value, View,
};

use super::{Combiner, Operation};
use crate::views::source::step;

/// A scan whose next entry at either end can be looked at.
pub(super) struct Side<'t> {
    scan: Scan<'t>,
    /// What has been looked at from the back and from the front.
    ends: [Option<Entry>; 2],
    view: AnyView,
    values: bool,
    /// The scan's transaction, if that locks the keys that are found but not the gaps.
    locks_keys: Option<&'t Transaction>,
}

impl<'t> Side<'t> {
    pub(super) fn new(view: &AnyView, held: &Held<'t>, bounds: Bounds, values: bool) -> Self {
        let locks_keys = held.transaction().filter(|txn| {
            matches!(txn.isolation(), Isolation::UpgradableRead | Isolation::RepeatableRead)
        });
        let scan = view.raw().raw_scan(held.access(), bounds, values);
        Self { scan, ends: [None, None], view: view.clone(), values, locks_keys }
    }

    /// The value of a key that the scan passed without finding. An entry of the other side depends
    /// on its absence, so it must be locked, and may have been added before that.
    fn recheck(&self, key: &[u8]) -> Result<Option<Value>> {
        match self.locks_keys {
            // A scan does not show what its own transaction wrote after it began.
            Some(txn) if self.view.lock_check(txn, key)? != Some(LockMode::Exclusive) => {
                self.view.raw().raw_load(Access::of(&txn), key, self.values)
            }
            _ => Ok(None),
        }
    }

    fn peek(&mut self, forward: bool) -> Result<Option<&[u8]>> {
        let (near, far) = (usize::from(forward), usize::from(!forward));
        if self.ends[near].is_none() {
            self.ends[near] = step(&mut self.scan, forward)?.or_else(|| self.ends[far].take());
        }
        Ok(self.ends[near].as_ref().map(Entry::key))
    }

    fn take_if(&mut self, forward: bool, is_next: bool) -> Option<Entry> {
        self.ends[usize::from(forward)].take_if(|_| is_next)
    }
}

/// A side is read only when a step needs it, since reading may lock.
pub(super) struct Merge<'t> {
    pub(super) sides: [Side<'t>; 2],
    pub(super) operation: Operation,
    pub(super) order: KeyOrder,
    pub(super) combiner: Arc<dyn Combiner>,
    /// If not, the bytes that the sides give mean nothing.
    pub(super) has_values: bool,
}

impl Merge<'_> {
    pub(super) fn step(&mut self, forward: bool) -> Result<Option<Entry>> {
        loop {
            let [first, second] = &mut self.sides;
            let ours = first.peek(forward)?;
            if !self.operation.admits(ours.is_some(), true) {
                return Ok(None);
            }
            let nearer = match (ours, second.peek(forward)?) {
                (Some(ours), Some(theirs)) if forward => self.order.compare(ours, theirs),
                (Some(ours), Some(theirs)) => self.order.compare(theirs, ours),
                (Some(_), None) if self.operation.admits(true, false) => Some(Less),
                (None, Some(_)) => Some(Greater),
                _ => return Ok(None),
            };
            let ours = first.take_if(forward, matches!(nearer, Some(Less | Equal)));
            let theirs = second.take_if(forward, nearer != Some(Less));
            if let Some(entry) = self.resolve(ours, theirs)? {
                return Ok(Some(entry));
            }
        }
    }

    fn resolve(&self, first: Option<Entry>, second: Option<Entry>) -> Result<Option<Entry>> {
        if !self.operation.admits(first.is_some(), second.is_some()) {
            return Ok(None);
        }
        let (key, values) = match (first.map(Entry::into_parts), second.map(Entry::into_parts)) {
            (Some((key, ours)), Some((_, theirs))) => (key, [Some(ours), Some(theirs)]),
            (Some((key, ours)), None) => (key.clone(), [Some(ours), self.sides[1].recheck(&key)?]),
            (None, Some((key, theirs))) => {
                (key.clone(), [self.sides[0].recheck(&key)?, Some(theirs)])
            }
            (None, None) => return Ok(None),
        };
        let blank = |value| if self.has_values { value } else { Value::default() };
        let [first, second] = values.map(|value| value.map(blank));
        let value = self.operation.resolve(&*self.combiner, &key, first, second)?;
        Ok(value.map(|value| internal::entry(key, value)))
    }
}
