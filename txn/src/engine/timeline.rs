//! The order in which commits become visible, and who is reading at which point of it.
//!
//! A commit becomes visible in one step, when it is published here. Until all of it is in the
//! trees, readers lay its write set over what they find there.

use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::sync::{Mutex, MutexGuard};
use smallvec::SmallVec;
use tamarack_base::{Clock, Result};
use tamarack_log::Position;
use tamarack_pager::LoosePages;

use super::{Settled, Wakers};
use crate::write_set::WriteSet;

/// Numbers commits in the order that they became visible, across reopenings.
pub(crate) type Sequence = u64;

pub(crate) type Commits = SmallVec<[Arc<Commit>; 2]>;

/// How a commit would come back after a crash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Redo {
    /// From its log records.
    Logged(Logged),
    /// It is the sum of what recovery found in the log, and would be found again.
    Replayed,
    /// It stands for all of a group's log up to there.
    CaughtUp(Position),
    Unlogged,
    /// It changes nothing that outlives the process.
    Needless,
}

/// Where a commit's first record starts, and where its last starts and ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Logged {
    pub(super) first: Position,
    pub(super) last: Position,
    pub(super) end: Position,
}

/// A published commit.
pub(crate) struct Commit {
    pub(crate) writes: WriteSet,
    pub(super) sequence: Sequence,
    redo: Redo,
    /// The snapshots that must not see it, oldest first.
    pub(super) hidden_from: SmallVec<[Sequence; 2]>,
    /// How many of its writes are in the trees, noted when applying fails.
    pub(super) progress: AtomicUsize,
    applied: AtomicBool,
    /// Held by whoever applies it once it is [deferred](super::deferred).
    pub(super) was_tried: Mutex<bool>,
    /// Pages that are freed with it.
    discarded: Mutex<Option<LoosePages>>,
}

impl Commit {
    fn new(writes: WriteSet, redo: Redo) -> Arc<Self> {
        Arc::new(Self {
            writes,
            sequence: 0,
            redo,
            hidden_from: SmallVec::new(),
            progress: AtomicUsize::new(0),
            applied: AtomicBool::new(false),
            was_tried: Mutex::new(false),
            discarded: Mutex::new(None),
        })
    }

    #[inline]
    pub(super) fn logged(&self) -> Option<Logged> {
        if let Redo::Logged(logged) = self.redo { Some(logged) } else { None }
    }

    /// Frees the pages of a value that it replaced. An unlogged commit is holding up a checkpoint's
    /// cut, and through that every writer, so it keeps them until it is dropped.
    #[inline]
    pub(super) fn discard(&self, pages: Option<LoosePages>) {
        if let Some(mut pages) = pages.filter(|_| self.redo == Redo::Unlogged) {
            match &mut *self.discarded.lock() {
                Some(kept) => kept.append(&mut pages),
                none => *none = Some(pages),
            }
        }
    }

    /// Ask before reading a leaf: if true, the leaf has this commit's writes.
    #[inline]
    pub(crate) fn is_applied(&self) -> bool {
        self.applied.load(Acquire)
    }
}

/// The state that a snapshot sees.
pub(crate) struct ReadPoint {
    pub(crate) sequence: Sequence,
    /// The commits up to `sequence` that were not yet in the trees, oldest first.
    applying: SmallVec<[Weak<Commit>; 2]>,
    pub(crate) settled: Settled,
}

impl ReadPoint {
    /// Those that are still not. Ask before reading a leaf.
    #[inline]
    pub(crate) fn pending(&self) -> Commits {
        match self.applying.is_empty() {
            true => Commits::new(),
            false => self
                .applying
                .iter()
                .filter_map(Weak::upgrade)
                .filter(|it| !it.is_applied())
                .collect(),
        }
    }
}

#[derive(Default)]
struct State {
    last: Sequence,
    last_unlogged: Sequence,
    /// Open snapshots, oldest first: how many there are at each point, and when the first was taken.
    snapshots: Vec<(Sequence, u64, Duration)>,
    published: Commits,
    /// Published commits that could not be applied, and that nobody is applying any more.
    stalled: Commits,
    deferred: Commits,
    /// Commits with records in the log, but not yet wholly in the trees.
    unfinished: SmallVec<[Position; 4]>,
    settled: Settled,
    /// The log tells of unlogged commits, and nobody has learnt of a place in it since. So that
    /// record will do for the next one too.
    is_marked: bool,
}

impl State {
    /// No snapshot, open or yet to be opened, is older than this.
    fn horizon(&self) -> Sequence {
        self.snapshots.first().map_or(self.last, |&(oldest, ..)| oldest)
    }
}

/// What a checkpoint needs to know at its cut.
pub(super) struct CutState {
    pub(super) last: Sequence,
    pub(super) unfinished: Vec<Position>,
    /// A commit is half applied, and no replay from the cut would complete it.
    pub(super) is_torn: bool,
}

#[derive(Default)]
pub(crate) struct Timeline {
    state: Mutex<State>,
    /// The lengths of the lists, so that most reads need not take the mutex.
    published_count: AtomicUsize,
    /// Of the stalled and the deferred together.
    unlocked_count: AtomicUsize,
    /// Rises whenever a commit joins or leaves one of the lists.
    changes: AtomicUsize,
    /// Those who wait for more of the log to be settled.
    pub(crate) feed_wakers: Wakers,
}

impl Timeline {
    pub(super) fn starting_after(last: Sequence, log_end: Position) -> Self {
        let state = State { last, settled: Settled::up_to(log_end), ..State::default() };
        Self { state: Mutex::new(state), ..Self::default() }
    }

    pub(super) fn begin_logging(&self, at: Position) {
        self.state.lock().unfinished.push(at);
    }

    pub(super) fn abandon_logging(&self, at: Position) {
        self.state.lock().unfinished.retain(|unfinished| *unfinished != at);
    }

    /// Notes a record that does not end a commit.
    pub(super) fn settle(&self, record: Range<Position>) {
        self.state.lock().settled.add(record);
        self.feed_wakers.wake();
    }

    pub(crate) fn settled(&self) -> Settled {
        let mut state = self.state.lock();
        state.is_marked = false;
        state.settled.clone()
    }

    pub(super) fn publish(&self, writes: WriteSet, redo: Redo) -> Arc<Commit> {
        let (commit, mut state) = (Commit::new(writes, redo), self.state.lock());
        if let Redo::Logged(Logged { last, end, .. }) = redo {
            state.settled.add(last..end);
            state.is_marked = false;
        } else if let Redo::CaughtUp(end) = redo {
            state.settled = Settled::up_to(end);
        }
        self.publish_under(state, commit)
    }

    /// `mark` logs that there is such a commit, if that is needed.
    pub(super) fn publish_unlogged(
        &self,
        writes: WriteSet,
        mark: impl FnOnce() -> Result<Range<Position>>,
    ) -> Result<Arc<Commit>> {
        let (commit, mut state) = (Commit::new(writes, Redo::Unlogged), self.state.lock());
        if !state.is_marked {
            drop(state);
            let record = mark()?;
            state = self.state.lock();
            // Someone may have learnt of a later place meanwhile.
            state.is_marked = state.settled.end() <= record.start;
            state.settled.add(record);
        }
        state.last_unlogged = state.last + 1;
        Ok(self.publish_under(state, commit))
    }

    #[inline]
    fn publish_under(
        &self,
        mut state: MutexGuard<'_, State>,
        mut commit: Arc<Commit>,
    ) -> Arc<Commit> {
        let unshared = Arc::get_mut(&mut commit).expect("it was just made");
        state.last += 1;
        unshared.sequence = state.last;
        unshared.writes.reveals.iter().for_each(|index| index.filled_by.store(state.last, Release));
        unshared.hidden_from.extend(state.snapshots.iter().map(|&(sequence, ..)| sequence));
        state.published.push(Arc::clone(&commit));
        self.note_change(&state);
        drop(state);
        self.feed_wakers.wake();
        commit
    }

    #[inline]
    fn note_change(&self, state: &State) {
        self.published_count.store(state.published.len(), Release);
        self.unlocked_count.store(state.stalled.len() + state.deferred.len(), Release);
        self.changes.store(self.changes.load(Acquire).wrapping_add(1), Release);
    }

    /// What was read after this was asked is up to date for as long as it stays the same.
    pub(crate) fn changes(&self) -> usize {
        self.changes.load(Acquire)
    }

    pub(super) fn horizon(&self) -> Sequence {
        self.state.lock().horizon()
    }

    /// Notes that all of `commit` is in the trees. Returns the horizon for before-images.
    pub(super) fn finish(&self, commit: &Arc<Commit>) -> Sequence {
        commit.applied.store(true, Release);
        let mut state = self.state.lock();
        state
            .unfinished
            .retain(|unfinished| Some(*unfinished) != commit.logged().map(|it| it.first));
        state.published.retain(|other| !Arc::ptr_eq(other, commit));
        state.stalled.retain(|other| !Arc::ptr_eq(other, commit));
        state.deferred.retain(|other| !Arc::ptr_eq(other, commit));
        self.note_change(&state);
        state.horizon()
    }

    pub(super) fn stall(&self, commit: Arc<Commit>) {
        let mut state = self.state.lock();
        state.deferred.retain(|other| !Arc::ptr_eq(other, &commit));
        state.stalled.push(commit);
        self.note_change(&state);
    }

    /// Returns false, and does nothing, if `most` are deferred already.
    pub(super) fn defer(&self, commit: &Arc<Commit>, most: usize) -> bool {
        let mut state = self.state.lock();
        let has_room = state.deferred.len() < most;
        state.deferred.extend(has_room.then(|| Arc::clone(commit)));
        self.note_change(&state);
        has_room
    }

    /// The commits that a reader who holds no lock must lay over the trees.
    #[inline]
    pub(crate) fn published(&self) -> Commits {
        match self.published_count.load(Acquire) {
            0 => Commits::new(),
            _ => self.state.lock().published.clone(),
        }
    }

    /// The same for a reader who holds a lock: other commits keep theirs until they are applied.
    #[inline]
    pub(crate) fn unlocked(&self) -> Commits {
        self.some_unlocked(|state| state.stalled.iter().chain(&state.deferred).cloned().collect())
    }

    #[inline]
    pub(super) fn stalled(&self) -> Commits {
        self.some_unlocked(|state| state.stalled.clone())
    }

    #[inline]
    pub(super) fn deferred(&self) -> Commits {
        self.some_unlocked(|state| state.deferred.clone())
    }

    #[inline]
    fn some_unlocked(&self, pick: fn(&State) -> Commits) -> Commits {
        match self.unlocked_count.load(Acquire) {
            0 => Commits::new(),
            _ => pick(&self.state.lock()),
        }
    }

    pub(crate) fn open_snapshot(&self, clock: &dyn Clock) -> ReadPoint {
        let mut state = self.state.lock();
        let sequence = state.last;
        match state.snapshots.last_mut() {
            Some((newest, count, _)) if *newest == sequence => *count += 1,
            _ => state.snapshots.push((sequence, 1, clock.now())),
        }
        state.is_marked = false;
        let applying = state.published.iter().map(Arc::downgrade).collect();
        ReadPoint { sequence, applying, settled: state.settled.clone() }
    }

    /// Returns the horizon for before-images.
    pub(crate) fn close_snapshot(&self, sequence: Sequence) -> Sequence {
        let mut state = self.state.lock();
        let position = state.snapshots.partition_point(|&(other, ..)| other < sequence);
        state.snapshots[position].1 -= 1;
        if state.snapshots[position].1 == 0 {
            state.snapshots.remove(position);
        }
        state.horizon()
    }

    /// How many there are, and when the oldest was taken.
    pub(super) fn open_snapshots(&self) -> (u64, Option<Duration>) {
        let snapshots = &self.state.lock().snapshots;
        (snapshots.iter().map(|it| it.1).sum(), snapshots.first().map(|it| it.2))
    }

    /// The last commit, and the last that was not logged.
    pub(super) fn last(&self) -> (Sequence, Sequence) {
        let state = self.state.lock();
        (state.last, state.last_unlogged)
    }

    pub(super) fn cut_state(&self) -> CutState {
        let mut state = self.state.lock();
        state.is_marked = false;
        let is_torn = state
            .stalled
            .iter()
            .any(|commit| matches!(commit.redo, Redo::Replayed | Redo::Unlogged));
        CutState { last: state.last, unfinished: state.unfinished.to_vec(), is_torn }
    }
}
