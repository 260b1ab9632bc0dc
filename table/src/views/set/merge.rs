//! Scanning a set: a merge of two scans, from either end.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::sync::Arc;

use tamarack_txn::{Entry, KeyOrder, Result, Scan, Value, internal};

use super::{Combiner, Operation};
use crate::views::source::step;

/// A scan whose next entry at either end can be looked at.
pub(super) struct Side<'t> {
    scan: Scan<'t>,
    /// What has been looked at from the back and from the front.
    ends: [Option<Entry>; 2],
}

impl<'t> Side<'t> {
    pub(super) fn new(scan: Scan<'t>) -> Self {
        Self { scan, ends: [None, None] }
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
        let mut key = None;
        let [second, first] = [second, first].map(|entry| {
            let (its_key, value) = entry?.into_parts();
            key = Some(its_key);
            Some(if self.has_values { value } else { Value::default() })
        });
        let Some(key) = key else { return Ok(None) };
        let value = self.operation.resolve(&*self.combiner, &key, first, second)?;
        Ok(value.map(|value| internal::entry(key, value)))
    }
}
