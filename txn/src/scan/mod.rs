//! Scans: iterators over a range of an index or a view.
//!
//! A scan takes its range a [window](window::Window) at a time, from either end. A window is the
//! part of one leaf's image that lies in the range, with any [patches](Patches) laid over it.

mod entry;
mod patches;
mod source;
mod window;

use std::fmt;
use std::iter::FusedIterator;

pub use entry::Entry;
pub(crate) use patches::Patches;
pub(crate) use source::Pinned;
use source::Source;
use tamarack_base::{ErrorKind, Result};
use tamarack_btree::{Key, Stored, Value};
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;
pub(crate) use window::slots_in;
use window::{Approach, Window, pass_whole};

use crate::link::Stream;
use crate::span::Span;
use crate::{Access, Index};

/// The entries of a range, from either end. An error is its last item.
///
/// It holds no latch, so it may pause for any time. In a transaction it sees the transaction's
/// writes as they were when it was made, and locks as the [isolation](crate::Isolation) says: by
/// default the part of the range that it has passed, and a little beyond.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t> {
    /// The windows at the low and the high end.
    windows: [Window; 2],
    rest: Rest<'t>,
}

type Entries<'t> = dyn DoubleEndedIterator<Item = Result<Entry>> + Send + Sync + 't;

enum Rest<'t> {
    OfIndex(Walk<'t>),
    OfView(Box<Entries<'t>>),
    Remote(Box<Stream<'t, Entry>>),
    /// With how many leaves were read.
    Nothing(u64),
}

struct Walk<'t> {
    index: Index,
    source: Source<'t>,
    /// The keys that no window has covered yet.
    remaining: Option<Span>,
    windows_taken: u32,
    leaves: u64,
    /// If not, a large value comes back empty.
    reads_values: bool,
}

impl<'t> Scan<'t> {
    #[inline]
    pub(crate) fn new(
        index: &Index,
        access: Access<'_, 't>,
        span: Span,
        reads_values: bool,
    ) -> Self {
        if let Some(remote) = index.remote() {
            return Self::of_stream(remote.scan(index, access, &span, reads_values));
        }
        let (index, source) = (index.clone(), Source::new(index, access));
        let walk = Walk {
            index,
            source,
            remaining: Some(span),
            windows_taken: 0,
            leaves: 0,
            reads_values,
        };
        Self { windows: Default::default(), rest: Rest::OfIndex(walk) }
    }

    /// The same entries as a [scanner](tamarack_scanner::Scanner), whose steps see no `Result`.
    /// To go backwards, pass `scan.rev()` to [`of_results`].
    ///
    /// ```
    /// # use tamarack_scanner::Scanner;
    /// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
    /// # let stock = db.open_index("stock")?;
    /// # stock.store(None, "apple", "0")?;
    /// let sold_out = stock.scan(None).scanner().include(|entry| entry.value() == b"0").count()?;
    /// # assert_eq!(sold_out, 1);
    /// # Ok::<(), tamarack_txn::Error>(())
    /// ```
    pub fn scanner(self) -> OfResults<Self, Entry> {
        of_results(self)
    }

    /// How many leaves it has entered. For row scans, and not stable.
    #[doc(hidden)]
    pub fn leaves_read(&self) -> u64 {
        match self.rest {
            Rest::OfIndex(Walk { leaves, .. }) | Rest::Nothing(leaves) => leaves,
            Rest::Remote(ref stream) => stream.leaves_read(),
            Rest::OfView(_) => 0,
        }
    }

    /// Where it would lock each entry, makes it read a snapshot, for a caller that locks what it
    /// picks and reads that again. Locks on ranges stay. For row scans, and not stable.
    #[doc(hidden)]
    pub fn without_entry_locks(mut self) -> Self {
        self.stop_locking_entries();
        self
    }

    pub(crate) fn stop_locking_entries(&mut self) {
        match &mut self.rest {
            Rest::OfIndex(Walk { index, source, .. }) => source.stop_locking_entries(index),
            Rest::Remote(stream) => stream.stop_locking_entries(),
            Rest::OfView(_) | Rest::Nothing(_) => {}
        }
    }

    #[cold]
    fn of_stream(opened: Result<Stream<'t, Entry>>) -> Self {
        match opened {
            Ok(stream) => {
                Self { windows: Default::default(), rest: Rest::Remote(Box::new(stream)) }
            }
            Err(error) => Self::of_view(Box::new(std::iter::once(Err(error)))),
        }
    }

    pub(crate) fn of_view(entries: Box<Entries<'t>>) -> Self {
        Self { windows: Default::default(), rest: Rest::OfView(entries) }
    }

    #[inline(always)]
    pub(crate) fn step(&mut self, forward: bool) -> Option<Result<Entry>> {
        match self.windows[usize::from(!forward)].take_small(forward) {
            Some((key, value)) => Some(Ok(Entry { key, value })),
            None if let Rest::Remote(stream) = &mut self.rest
                && let Some(entry) = stream.next_here(forward) =>
            {
                Some(Ok(entry))
            }
            None => self.step_slowly(forward),
        }
    }

    /// Lends entries to `qualifies` until it returns true. Returns false at the end.
    #[inline(always)]
    pub(crate) fn find_next(
        &mut self,
        forward: bool,
        may_qualify: impl Fn(&[u8]) -> bool,
        mut qualifies: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<bool> {
        while !self.windows[usize::from(!forward)].find_small(
            forward,
            &may_qualify,
            &mut qualifies,
        )? {
            let Some(entry) = self.step_slowly(forward).transpose()? else { return Ok(false) };
            if qualifies(&entry.key, &entry.value)? {
                break;
            }
        }
        Ok(true)
    }

    #[inline(never)]
    fn step_slowly(&mut self, forward: bool) -> Option<Result<Entry>> {
        let item = match &mut self.rest {
            Rest::OfIndex(walk) => walk.step(&mut self.windows, forward).transpose(),
            Rest::OfView(entries) if forward => entries.next(),
            Rest::OfView(entries) => entries.next_back(),
            Rest::Remote(stream) => stream.next(forward).transpose(),
            Rest::Nothing(_) => None,
        };
        // Its snapshot is let go at once.
        if !matches!(item, Some(Ok(_))) {
            (self.windows, self.rest) = (Default::default(), Rest::Nothing(self.leaves_read()));
        }
        item
    }

    /// Counts the entries, a whole leaf at a time where it can.
    pub(crate) fn try_count(mut self) -> Result<u64> {
        if let Rest::Remote(stream) = self.rest {
            return stream.count();
        }
        let mut count = 0;
        while self.next().transpose()?.is_some() {
            count += 1 + self.windows[0].skip_leaf() as u64;
        }
        Ok(count)
    }
}

impl Walk<'_> {
    #[inline]
    fn step(&mut self, windows: &mut [Window; 2], forward: bool) -> Result<Option<Entry>> {
        while let Some((key, seen)) = self.take(windows, forward)? {
            if let Some(stored) = self.source.confirm(&self.index, &key, seen)?
                && let Some(value) = self.read(&key, stored)?
            {
                return Ok(Some(Entry { key, value }));
            }
        }
        Ok(None)
    }

    /// Takes windows until one has an entry. When the range is used up, the other end's may.
    #[inline]
    fn take(&mut self, windows: &mut [Window; 2], forward: bool) -> Result<Option<(Key, Stored)>> {
        loop {
            if let Some(found) = windows[usize::from(!forward)].take(forward) {
                return Ok(Some(found));
            }
            if self.go_on_plainly(&mut windows[usize::from(!forward)], forward)? {
                continue;
            }
            let Some(remaining) = self.remaining.take() else {
                return Ok(windows[usize::from(forward)].take(forward));
            };
            let (window, covered) = self.source.window(
                &self.index,
                &remaining,
                forward,
                (self.windows_taken, windows[usize::from(!forward)].leaf()),
                &mut self.leaves,
            )?;
            self.windows_taken = self.windows_taken.saturating_add(1);
            self.remaining = remaining.beyond(covered, forward);
            windows[usize::from(!forward)] = window;
        }
    }

    /// The short way from a used-up leaf to the next, if the range goes beyond that one and the scan
    /// sees it as it is. Returns whether it could be taken.
    #[inline]
    fn go_on_plainly(&mut self, window: &mut Window, forward: bool) -> Result<bool> {
        let (Some(remaining), Some(last)) = (&mut self.remaining, window.leaf()) else {
            return Ok(false);
        };
        let Some(sequence) = self.source.plain_sequence(&self.index) else { return Ok(false) };
        let (tree, approach) =
            (&self.index.state().tree, Approach::new(self.windows_taken, Some(last)));
        let leaf = approach.leaf_at_end(tree, remaining, forward)?;
        if leaf.stamp() > sequence || !pass_whole(&leaf, remaining, forward) {
            return Ok(false);
        }
        window.take_whole(leaf, tree, forward, self.windows_taken);
        (self.windows_taken, self.leaves) = (self.windows_taken.saturating_add(1), self.leaves + 1);
        Ok(true)
    }

    /// Locks or before-images keep a large value's pages from being freed under a scan.
    #[inline]
    fn read(&self, key: &[u8], stored: Stored) -> Result<Option<Value>> {
        match stored {
            Stored::Small(value) => Ok(Some(value)),
            Stored::Large(_) if !self.reads_values => Ok(Some(Value::default())),
            large => self.index.read_whole(key, large).map(Some).or_else(|error| {
                let is_gone = error.kind() == ErrorKind::Corrupt;
                let again = is_gone.then(|| self.source.find_again(&self.index, key)).flatten();
                again.ok_or(error)??.map(|stored| self.index.read_whole(key, stored)).transpose()
            }),
        }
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
        f.debug_struct("Scan").finish_non_exhaustive()
    }
}

/// The keys of a range, from either end. It is a [`Scan`] that reads no large value.
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Keys<'t>(pub(crate) Scan<'t>);

impl Keys<'_> {
    /// The same keys as a [scanner](Scan::scanner).
    pub fn scanner(self) -> OfResults<Self, Key> {
        of_results(self)
    }
}

impl Iterator for Keys<'_> {
    type Item = Result<Key>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(|entry| entry.key))
    }
}

impl DoubleEndedIterator for Keys<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.0.next_back()?.map(|entry| entry.key))
    }
}

impl FusedIterator for Keys<'_> {}
