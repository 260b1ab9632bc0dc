//! Making the next window of a scan, as its snapshot or transaction sees it.

use tamarack_base::Result;
use tamarack_btree::{Key, Leaf, Stored};

use super::Patches;
use super::window::{Approach, Window, leaf_after, leaf_at_end, slots_in};
use crate::engine::Sequence;
use crate::link::calls::{Call, TransactionCall};
use crate::span::Span;
use crate::write_set::WriteNumber;
use crate::{Access, Index, Isolation, LockMode, Snapshot, Transaction};

pub(super) enum Source<'t> {
    /// With a transaction's own writes on top, if there is one.
    Snapshot(Snapshot, Option<Pinned<'t>>),
    /// The latest state, with each window locked before it is read.
    LockingRanges(Pinned<'t>),
    /// The latest state, with each entry locked and read again as it is taken.
    LockingEntries(Pinned<'t>, LockMode),
}

/// A transaction as it was after one of its writes.
#[derive(Debug)]
pub(crate) struct Pinned<'t> {
    txn: &'t Transaction,
    pub(crate) as_of: WriteNumber,
}

impl<'t> Pinned<'t> {
    /// At `as_of`, which must be pinned already, or else at its last write.
    pub(crate) fn new(txn: &'t Transaction, as_of: Option<WriteNumber>) -> (Self, Isolation) {
        if let Some(link) = txn.database().link() {
            let handle = link.new_handle();
            txn.post(TransactionCall::Pin(handle, as_of));
            return (Self { txn, as_of: handle }, txn.isolation());
        }
        let mut state = txn.state();
        let as_of = match as_of {
            Some(number) => state.writes.pin_again(number),
            None => state.writes.pin(),
        };
        (Self { txn, as_of }, state.isolation)
    }

    fn patch(&self, index: &Index, patches: &mut Patches) -> Result<()> {
        self.txn.state().writes.patch(index.id(), self.as_of, patches)
    }
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        match self.txn.database().link() {
            Some(link) => link.post(self.txn, &Call::Release(self.as_of)),
            None => self.txn.state().writes.unpin(self.as_of),
        }
    }
}

impl<'t> Source<'t> {
    #[inline]
    pub(super) fn new(index: &Index, access: Access<'_, 't>) -> Self {
        let snapshot = || access.snapshot.cloned().unwrap_or_else(|| index.db().begin_read());
        let Some(txn) = access.txn else { return Self::Snapshot(snapshot(), None) };
        let (pinned, isolation) = Pinned::new(txn, access.as_of);
        match isolation.read_lock() {
            _ if isolation == Isolation::Serializable => Self::LockingRanges(pinned),
            Some(mode) => Self::LockingEntries(pinned, mode),
            None => Self::Snapshot(snapshot(), Some(pinned)),
        }
    }

    pub(super) fn stop_locking_entries(&mut self, index: &Index) {
        if let Self::LockingEntries(Pinned { txn, as_of }, _) = *self {
            let pinned = Pinned::new(txn, Some(as_of)).0;
            *self = Self::Snapshot(index.db().begin_read(), Some(pinned));
        }
    }

    fn pinned(&self) -> Option<&Pinned<'t>> {
        match self {
            Self::Snapshot(_, pinned) => pinned.as_ref(),
            Self::LockingRanges(pinned) | Self::LockingEntries(pinned, _) => Some(pinned),
        }
    }

    /// If it sees every leaf that is no newer than some commit just as it is, that commit. A window
    /// must have been made before.
    #[inline]
    pub(super) fn plain_sequence(&self, index: &Index) -> Option<Sequence> {
        let Self::Snapshot(snapshot, None) = self else { return None };
        let is_plain = !index.db().engine().is_closed() && snapshot.point().pending().is_empty();
        is_plain.then_some(snapshot.point().sequence)
    }

    /// The window at one end of `remaining`, and the keys that it covers.
    pub(super) fn window(
        &self,
        index: &Index,
        remaining: &Span,
        forward: bool,
        (taken_before, last): (u32, Option<&Leaf>),
        leaves: &mut u64,
    ) -> Result<(Window, Span)> {
        index.db().engine().check_open()?;
        self.pinned().map_or(Ok(()), |pinned| index.db().check_same(pinned.txn.database()))?;
        if remaining.is_empty() {
            return Ok((Window::default(), remaining.clone()));
        }
        let approach = Approach::new(taken_before, last);
        let (leaf, mut patches) = match self {
            Self::Snapshot(snapshot, _) => {
                read_snapshot(snapshot, index, remaining, forward, approach)?
            }
            Self::LockingRanges(pinned) => {
                lock_and_read(pinned.txn, index, remaining, forward, taken_before)?
            }
            Self::LockingEntries(..) => read_latest(index, remaining, forward, None)?,
        };
        // Several windows may be of one leaf, and only the first of them starts at its edge.
        let is_new_leaf = taken_before == 0
            || match forward {
                true => *remaining.low == *leaf.lower(),
                false => remaining.high.as_deref() == leaf.upper(),
            };
        *leaves += u64::from(is_new_leaf);
        self.pinned().map_or(Ok(()), |pinned| pinned.patch(index, &mut patches))?;
        if let Self::LockingEntries(..) = self {
            return Ok(Window::patched(&leaf, patches));
        }
        let (mut window, covered) = Window::new(leaf, patches, approach);
        window.prefetch_next(&index.state().tree, forward, taken_before);
        Ok((window, covered))
    }

    /// What an entry from a window really holds. `None` if it has gone.
    pub(super) fn confirm(&self, index: &Index, key: &Key, seen: Stored) -> Result<Option<Stored>> {
        let Self::LockingEntries(Pinned { txn, as_of }, mode) = self else { return Ok(Some(seen)) };
        let mut locked = txn.lock(index, key, *mode)?;
        let found = locked.find_as_of(*as_of)?;
        if found.is_none() {
            locked.weaken(None);
        }
        Ok(found)
    }

    /// A scope that was rolled back under the scan may have taken a large value's pages with it.
    pub(super) fn find_again(&self, index: &Index, key: &[u8]) -> Option<Result<Option<Stored>>> {
        self.pinned().map(|pinned| index.find(Access::of(&pinned.txn), key.into()))
    }
}

fn read_snapshot(
    snapshot: &Snapshot,
    index: &Index,
    remaining: &Span,
    forward: bool,
    approach: Approach<'_>,
) -> Result<(Leaf, Patches)> {
    index.db().check_same(snapshot.db())?;
    let (point, state, images) = (snapshot.point(), index.state(), &index.db().engine().images);
    state.check_exists_at(point.sequence)?;
    let pending = point.pending();
    let (mut leaf, span) = leaf_after(&state.tree, remaining, forward, approach)?;
    let mut patches = Patches::new(span, forward);
    if leaf.stamp() > point.sequence {
        images.patch(state.id, point.sequence..Sequence::MAX, &mut patches)?;
        // Asked last, because the images may be of commits that came after a clear.
        if let Some((cleared_by, tree)) = state.cleared_after(point.sequence) {
            let (old_leaf, span) = leaf_at_end(&tree, remaining, forward)?;
            (leaf, patches) = (old_leaf, Patches::new(span, forward));
            images.patch(state.id, point.sequence..cleared_by, &mut patches)?;
        }
    }
    for commit in pending {
        commit.writes.patch(state.id, WriteNumber::MAX, &mut patches)?;
    }
    Ok((leaf, patches))
}

/// The first window locks up to one entry and each later one twice as many, so a scan that stops
/// early has locked little that it did not read.
fn lock_and_read(
    txn: &Transaction,
    index: &Index,
    remaining: &Span,
    forward: bool,
    taken_before: u32,
) -> Result<(Leaf, Patches)> {
    let clears = index.state().clears();
    // Not by way of the last leaf, whose neighbours may have been cleared away.
    let approach = Approach::new(taken_before, None);
    let (leaf, mut span) = leaf_after(&index.state().tree, remaining, forward, approach)?;
    let (slots, entries) = (slots_in(&leaf, &span), 1_usize << taken_before.min(16));
    match forward {
        _ if slots.len() < entries => {}
        true => span.lower_high(Some(&Key::after(&leaf.key(slots.start + entries - 1)))),
        false => span.raise_low(&leaf.key(slots.end - entries)),
    }
    txn.lock_range(index, &span, LockMode::Upgradable)?;
    read_latest(index, &span, forward, Some((leaf, clears)))
}

/// Commits that hold their locks are left out. `earlier` is a leaf that covers all of `span`, and
/// how often the index had been cleared when that was read.
fn read_latest(
    index: &Index,
    span: &Span,
    forward: bool,
    earlier: Option<(Leaf, u64)>,
) -> Result<(Leaf, Patches)> {
    let (unlocked, state) = (index.db().engine().timeline.unlocked(), index.state());
    state.check_exists()?;
    let (leaf, span) = match earlier {
        Some((leaf, clears)) if clears == state.clears() && state.tree.is_current(&leaf) => {
            (leaf, span.clone())
        }
        _ => leaf_at_end(&state.tree, span, forward)?,
    };
    let mut patches = Patches::new(span, forward);
    for commit in &unlocked {
        commit.writes.patch(state.id, WriteNumber::MAX, &mut patches)?;
    }
    Ok((leaf, patches))
}
