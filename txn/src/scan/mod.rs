//! Scans: iterators over a range of an index.
//!
//! A scan takes its range a [window](window::Window) at a time, from either end. A window is the
//! part of one leaf's image that lies in the range, with any [patches](Patches) laid over it.

mod patches;
mod source;
mod window;

use std::fmt;
use std::iter::FusedIterator;

pub(crate) use patches::Patches;
use source::Source;
use tamarack_base::Result;
use tamarack_btree::{Key, Stored, Value};
use window::Window;

use crate::Index;
use crate::access::Reader;
use crate::span::Span;

/// A key and its value. It may be kept for any time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    key: Key,
    value: Value,
}

impl Entry {
    /// The key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The value, without a copy.
    pub fn into_value(self) -> Value {
        self.value
    }
}

/// The entries of a range, from either end. An error is its last item.
///
/// It holds no latch, so it may pause for any time. In a transaction it locks the part of the
/// range that it has passed, and a little beyond, and it sees the transaction's writes as they
/// were when it was made.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t> {
    index: Index,
    source: Source<'t>,
    /// The keys that no window has covered yet.
    remaining: Option<Span>,
    /// The windows at the low and the high end.
    windows: [Window; 2],
    windows_taken: u32,
}

impl<'t> Scan<'t> {
    #[inline]
    pub(crate) fn new(index: &Index, reader: Reader<'_, 't>, span: Span) -> Self {
        Self {
            index: index.clone(),
            source: Source::new(index, reader),
            remaining: Some(span),
            windows: Default::default(),
            windows_taken: 0,
        }
    }

    #[inline(always)]
    fn step(&mut self, forward: bool) -> Option<Result<Entry>> {
        match self.windows[usize::from(!forward)].take_small(forward) {
            Some((key, value)) => Some(Ok(Entry { key, value })),
            None => self.step_slowly(forward),
        }
    }

    #[inline(never)]
    fn step_slowly(&mut self, forward: bool) -> Option<Result<Entry>> {
        let (key, stored) = match self.windows[usize::from(!forward)].take(forward) {
            Some(found) => found,
            None => match self.refill(forward) {
                Ok(found) => found?,
                Err(error) => return Some(Err(self.fail(error))),
            },
        };
        // Locks or before-images keep a large value's pages from being freed under a scan.
        let value = match stored {
            Stored::Small(value) => value,
            Stored::Large(large) => match large.read(&self.index.db().engine().forest) {
                Ok(value) => value,
                Err(error) => return Some(Err(self.fail(error))),
            },
        };
        Some(Ok(Entry { key, value }))
    }

    /// Takes windows until one has an entry. When the range is used up, the other end's may.
    fn refill(&mut self, forward: bool) -> Result<Option<(Key, Stored)>> {
        while let Some(remaining) = self.remaining.take() {
            let (window, covered) =
                self.source.window(&self.index, &remaining, forward, self.windows_taken)?;
            self.windows_taken = self.windows_taken.saturating_add(1);
            let rest = match forward {
                true => covered.high.map(|low| Span { low, high: remaining.high }),
                false => Some(Span { low: remaining.low, high: Some(covered.low) }),
            };
            self.remaining = rest.filter(|rest| !rest.is_empty());
            let own = &mut self.windows[usize::from(!forward)];
            *own = window;
            if let Some(found) = own.take(forward) {
                return Ok(Some(found));
            }
        }
        Ok(self.windows[usize::from(forward)].take(forward))
    }

    #[cold]
    fn fail(&mut self, error: crate::Error) -> crate::Error {
        (self.remaining, self.windows) = Default::default();
        error
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<Entry>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(true)
    }
}

impl DoubleEndedIterator for Scan<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(false)
    }
}

impl FusedIterator for Scan<'_> {}

impl fmt::Debug for Scan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").field("index", &self.index).finish_non_exhaustive()
    }
}
