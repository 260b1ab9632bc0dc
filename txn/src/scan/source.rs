//! Making the next window of a scan, as its snapshot or transaction sees it.

use std::sync::Arc;

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{Key, Leaf, Seek};

use super::Patches;
use super::window::{Window, slots_in};
use crate::access::Reader;
use crate::engine::Commit;
use crate::span::Span;
use crate::write_set::WriteNumber;
use crate::{Index, Snapshot, Transaction};

pub(super) enum Source<'t> {
    Snapshot(Snapshot),
    Transaction(Pinned<'t>),
}

/// A transaction as it was after one of its writes.
pub(super) struct Pinned<'t> {
    txn: &'t Transaction,
    as_of: WriteNumber,
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        self.txn.state().writes.unpin(self.as_of);
    }
}

impl<'t> Source<'t> {
    #[inline]
    pub(super) fn new(index: &Index, reader: Reader<'_, 't>) -> Self {
        match reader {
            Reader::Latest => Self::Snapshot(index.db().begin_read()),
            Reader::Snapshot(snapshot) => Self::Snapshot(snapshot.clone()),
            Reader::Transaction(txn) => {
                Self::Transaction(Pinned { txn, as_of: txn.state().writes.pin() })
            }
        }
    }

    /// The window at one end of `remaining`, and the keys that it covers.
    pub(super) fn window(
        &self,
        index: &Index,
        remaining: &Span,
        forward: bool,
        taken_before: u32,
    ) -> Result<(Window, Span)> {
        index.db().engine().check_open()?;
        index.db().check_same(match self {
            Self::Snapshot(snapshot) => snapshot.db(),
            Self::Transaction(pinned) => pinned.txn.db(),
        })?;
        if remaining.is_empty() {
            return Ok((Window::default(), remaining.clone()));
        }
        let (leaf, patches) = match self {
            Self::Snapshot(snapshot) => read_snapshot(snapshot, index, remaining, forward)?,
            Self::Transaction(pinned) => {
                read_locked(pinned, index, remaining, forward, taken_before)?
            }
        };
        let (mut window, covered) = Window::new(leaf, patches, taken_before < 3);
        // By its third leaf a scan is likely to be a long one.
        window.prefetch_next(&index.state().tree, forward, taken_before >= 2);
        Ok((window, covered))
    }
}

/// The leaf at one end of `span`, and the part of `span` that it covers.
#[inline]
fn leaf_at_end(index: &Index, span: &Span, forward: bool) -> Result<(Leaf, Span)> {
    let seek = match forward {
        true => Seek::At(&span.low),
        false => span.high.as_deref().map_or(Seek::Last, Seek::Before),
    };
    let leaf = index.state().tree.covering_leaf(seek)?;
    let mut covered = span.clone();
    match forward {
        true => covered.lower_high(leaf.upper()),
        false => covered.raise_low(leaf.lower()),
    }
    Ok((leaf, covered))
}

fn read_snapshot(
    snapshot: &Snapshot,
    index: &Index,
    remaining: &Span,
    forward: bool,
) -> Result<(Leaf, Patches)> {
    let point = snapshot.point();
    let pending: SmallVec<[&Arc<Commit>; 2]> =
        point.applying.iter().filter(|it| !it.is_applied()).collect();
    let (leaf, span) = leaf_at_end(index, remaining, forward)?;
    let mut patches = Patches::new(span, forward);
    if leaf.stamp() > point.sequence {
        index.db().engine().images.patch(index.id(), point.sequence, &mut patches);
    }
    for commit in pending {
        commit.writes.patch(index.id(), WriteNumber::MAX, &mut patches);
    }
    Ok((leaf, patches))
}

/// The first window locks up to one entry and each later one twice as many, so a scan that stops
/// early has locked little that it did not read.
fn read_locked(
    pinned: &Pinned<'_>,
    index: &Index,
    remaining: &Span,
    forward: bool,
    taken_before: u32,
) -> Result<(Leaf, Patches)> {
    let (mut leaf, mut span) = leaf_at_end(index, remaining, forward)?;
    let (slots, entries) = (slots_in(&leaf, &span), 1_usize << taken_before.min(16));
    match forward {
        _ if slots.len() < entries => {}
        true => span.lower_high(Some(&Key::after(&leaf.key(slots.start + entries - 1)))),
        false => span.raise_low(&leaf.key(slots.end - entries)),
    }
    pinned.txn.lock_range(index, &span)?;

    let stalled = index.db().engine().timeline.stalled();
    if !index.state().tree.is_current(&leaf) {
        (leaf, span) = leaf_at_end(index, &span, forward)?;
    }
    let mut patches = Patches::new(span, forward);
    for commit in &stalled {
        commit.writes.patch(index.id(), WriteNumber::MAX, &mut patches);
    }
    pinned.txn.state().writes.patch(index.id(), pinned.as_of, &mut patches);
    Ok((leaf, patches))
}
