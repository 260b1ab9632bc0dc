//! Handing out the sequence numbers of one user's log, and knowing how far it may be read.
//!
//! A commit claims its numbers before it is logged, and holds nothing while it waits for the disk.
//! So commits can finish out of order, and readers stop before the first claim that is open.

use std::collections::VecDeque;

use parking_lot::{Mutex, MutexGuard};
use tamarack_log::Position;

use super::Wakers;

/// An LSN is an epoch and, in this many bits, an offset.
pub(super) const OFFSET_BITS: u32 = 32;

/// The key of a record in a log's index. All three parts rise from one record to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogKey {
    /// Its sequence number.
    pub lsn: u64,
    /// Milliseconds since 1970.
    pub time: u64,
    /// The bytes of the values before it.
    pub bytes_before: u64,
}

impl LogKey {
    pub(crate) const LEN: usize = 24;

    pub(crate) fn provisional(number: u64) -> Self {
        Self { lsn: u64::MAX, time: 0, bytes_before: number }
    }

    /// Its bytes, which sort by LSN.
    pub fn encode(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes.copy_from_slice(
            [self.lsn, self.time, self.bytes_before].map(u64::to_be_bytes).as_flattened(),
        );
        bytes
    }

    /// `None` unless the length is right.
    #[inline]
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (&[lsn, time, bytes_before], []) = bytes.as_chunks() else { return None };
        let [lsn, time, bytes_before] = [lsn, time, bytes_before].map(u64::from_be_bytes);
        Some(Self { lsn, time, bytes_before })
    }

    pub(crate) fn after(self, records: u64, bytes: u64) -> Self {
        Self {
            lsn: self.lsn + records,
            bytes_before: self.bytes_before.saturating_add(bytes),
            ..self
        }
    }
}

struct Claim {
    first: LogKey,
    /// Just past its last.
    end: LogKey,
    fate: Fate,
}

#[derive(Clone, Copy)]
enum Fate {
    Open,
    /// It is in the tree, and in the redo log before this.
    Applied(Position),
    Abandoned,
}

pub(crate) struct Sequencer {
    state: Mutex<State>,
    pub(crate) wakers: Wakers,
}

pub(super) struct State {
    next: LogKey,
    /// False until this opening has given it one.
    has_epoch: bool,
    /// From the first that is open on.
    claims: VecDeque<Claim>,
    /// Just past the last record whose commit stands.
    end: LogKey,
    /// The last record before every open claim, and how far the redo log must be synced for it.
    released: (u64, Position),
    durable: u64,
}

impl Sequencer {
    /// `end` is just past the last stored record.
    pub(crate) fn new(end: LogKey) -> Self {
        let (last, claims) = (end.lsn - 1, VecDeque::new());
        let released = (last, Position::default());
        let state = State { next: end, has_epoch: false, claims, end, released, durable: last };
        Self { state: Mutex::new(state), wakers: Wakers::default() }
    }

    /// For a member of a group, which has all records before `end` and will be given no others below it.
    pub(super) fn restart(&self, end: Option<LogKey>) {
        let mut state = self.lock();
        end.into_iter().for_each(|end| state.raise_end(end));
        state.claims.clear();
        (state.next, state.has_epoch, state.released.0) = (state.end, false, state.end.lsn - 1);
        drop(state);
        self.wakers.wake();
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub(crate) fn end(&self) -> LogKey {
        self.lock().end
    }

    /// The claim's commit stands, though it may not be in the tree yet.
    pub(super) fn note_committed(&self, end: LogKey) {
        self.lock().raise_end(end);
    }

    pub(super) fn note_applied(&self, first: LogKey, logged_through: Position) {
        self.settle(first, Fate::Applied(logged_through));
    }

    pub(super) fn abandon(&self, first: LogKey) {
        self.settle(first, Fate::Abandoned);
    }

    fn settle(&self, first: LogKey, fate: Fate) {
        let mut state = self.lock();
        // A restart has dropped the claims of an earlier leadership.
        let Ok(place) = state.claims.binary_search_by_key(&first.lsn, |claim| claim.first.lsn)
        else {
            return;
        };
        state.claims[place].fate = fate;
        if let Fate::Applied(_) = fate {
            let end = state.claims[place].end;
            state.raise_end(end);
        }
        // The last numbers can be given back, and so leave no hole.
        while let Some(&Claim { first, end, fate: Fate::Abandoned }) = state.claims.back()
            && end.lsn == state.next.lsn
        {
            state.claims.pop_back();
            state.next = first;
        }
        let before = state.released.0;
        while let Some(claim) = state.claims.pop_front_if(|claim| !matches!(claim.fate, Fate::Open))
        {
            if let Fate::Applied(position) = claim.fate {
                state.released = (claim.end.lsn - 1, position.max(state.released.1));
            }
        }
        if state.released.0 > before {
            drop(state);
            self.wakers.wake();
        }
    }

    /// The last record that may be read. If that is below `wanted`, `sync` may be asked to make
    /// more of the redo log durable.
    pub(crate) fn readable<E>(
        &self,
        wanted: u64,
        sync: impl FnOnce(Position) -> Result<(), E>,
    ) -> Result<u64, E> {
        let State { durable, released: (released, position), .. } = *self.lock();
        if durable >= wanted || released < wanted {
            return Ok(durable);
        }
        sync(position)?;
        let mut state = self.lock();
        state.durable = state.durable.max(released);
        Ok(state.durable)
    }
}

impl State {
    fn raise_end(&mut self, end: LogKey) {
        if end.lsn > self.end.lsn {
            self.end = end;
        }
    }

    /// If `count` more records need a new epoch, the one that it must be above.
    pub(super) fn spent_epoch(&self, count: u64) -> Option<u64> {
        let epoch = self.next.lsn >> OFFSET_BITS;
        (!self.has_epoch || (self.next.lsn + count) >> OFFSET_BITS != epoch).then_some(epoch)
    }

    pub(super) fn begin_epoch(&mut self, epoch: u64) {
        if epoch > self.next.lsn >> OFFSET_BITS {
            (self.next.lsn, self.has_epoch) = (epoch << OFFSET_BITS | 1, true);
        }
    }

    /// Returns the first key. The records must fit in the epoch.
    pub(super) fn claim(&mut self, count: u64, bytes: u64, now: u64) -> LogKey {
        let first = LogKey { time: self.next.time.max(now), ..self.next };
        self.next = first.after(count, bytes);
        self.claims.push_back(Claim { first, end: self.next, fate: Fate::Open });
        first
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sequencer() -> Sequencer {
        let sequencer = Sequencer::new(LogKey { lsn: 1, ..LogKey::default() });
        assert_eq!(sequencer.lock().spent_epoch(1), Some(0));
        sequencer.lock().begin_epoch(1);
        sequencer
    }

    #[test]
    fn readers_stop_before_an_open_claim_and_only_inner_failures_leave_holes() {
        let sequencer = sequencer();
        let [first, second, third, fourth] = [(); 4].map(|()| sequencer.lock().claim(2, 10, 0));
        let readable = || sequencer.readable(first.lsn, |_| Ok::<(), ()>(())).unwrap();
        sequencer.note_applied(third, Position::new(5));
        sequencer.abandon(fourth);
        sequencer.abandon(second);
        assert_eq!((readable(), sequencer.end()), (0, fourth));
        sequencer.note_applied(first, Position::new(9));
        assert_eq!(sequencer.readable(first.lsn, Err), Err(Position::new(9)));
        assert_eq!(readable(), third.lsn + 1);
        assert_eq!(sequencer.lock().claim(1, 1, 0), fourth);
    }

    #[test]
    fn an_epoch_ends_before_its_offsets_run_out_and_time_never_falls() {
        let sequencer = sequencer();
        let state = &mut *sequencer.lock();
        state.claim((1 << OFFSET_BITS) - 4, 0, 50);
        assert_eq!((state.spent_epoch(2), state.spent_epoch(3)), (None, Some(1)));
        state.begin_epoch(7);
        assert_eq!(
            state.claim(3, 0, 40),
            LogKey { lsn: 7 << OFFSET_BITS | 1, time: 50, bytes_before: 0 }
        );
    }
}
