//! A commit's way through the group.
//!
//! Its fate is read off the log. The record that comes back at its position is its own if that has
//! its term, and it can never come once a record of a later term has.

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;

use super::{Member, PATIENCE, Period, TICK};
use crate::engine::Engine;
use crate::engine::record::Record;
use crate::group::GroupWriter;
use crate::write_set::WriteSet;

/// A commit whose last record has been written.
pub(super) struct Proposal {
    term: u64,
    last: Position,
    fate: Mutex<Fate>,
    is_decided: Condvar,
}

/// One that has come back. Dropping this tells its thread that it is committed.
pub(super) struct Returned(Arc<Proposal>);

enum Fate {
    Open(Box<WriteSet>),
    Applying,
    Committed,
    Lost,
    /// Should it come back, it is decoded like any other.
    Unknown,
}

impl Proposal {
    fn decide(&self, fate: Fate) {
        let _writes = mem::replace(&mut *self.fate.lock(), fate);
        self.is_decided.notify_one();
    }
}

impl Drop for Returned {
    /// Its thread is told even if applying it panics.
    fn drop(&mut self) {
        self.0.decide(Fate::Committed);
    }
}

impl Returned {
    /// `None` if its thread has given up, and so no longer has its locks.
    pub(super) fn take_writes(&self) -> Option<WriteSet> {
        let mut fate = self.0.fate.lock();
        let Fate::Open(writes) = mem::replace(&mut *fate, Fate::Applying) else { return None };
        Some(*writes)
    }
}

impl Member {
    /// Hears of every committed record in turn. Returns the proposal that this one ends.
    pub(super) fn proposal_at(&self, term: u64, position: Position) -> Option<Returned> {
        let next =
            || self.proposals.lock().pop_front_if(|it| (it.term, it.last) <= (term, position));
        loop {
            match next()? {
                proposal if (proposal.term, proposal.last) == (term, position) => {
                    return Some(Returned(proposal));
                }
                passed => {
                    self.end_period();
                    passed.decide(Fate::Lost);
                }
            }
        }
    }

    /// For when records are skipped, or no more will be read.
    pub(super) fn give_up_proposals(&self) {
        let proposals = mem::take(&mut *self.proposals.lock());
        proposals.iter().for_each(|proposal| proposal.decide(Fate::Unknown));
    }
}

impl Engine {
    /// `in_turn` is dropped once the commit has its place in the log.
    pub(in crate::engine) fn commit_to_group(
        &self,
        member: &Member,
        period: &Period,
        writes: WriteSet,
        in_turn: impl Sized,
    ) -> Result<()> {
        let (mut first, mut tail) = (None, Vec::new());
        let proposal = self
            .encode_writes(&writes, |stream, is_last| {
                if is_last {
                    stream.clone_into(&mut tail);
                    return Ok(());
                }
                let record = Record::Chunk { continues: first, is_last, stream };
                self.propose(member, period, &record).map(|at| _ = first.get_or_insert(at.start))
            })
            .and_then(|()| {
                self.propose_last(
                    member,
                    period,
                    &Record::Chunk { continues: first, is_last: true, stream: &tail },
                    writes,
                )
            });
        drop((in_turn, tail));
        if let (Err(_), Some(first)) = (&proposal, first) {
            // If this fails too, so has the leadership, and the next one's beginning says the same.
            _ = self.propose(member, period, &Record::Abandoned(first));
        }
        self.await_fate(member, period, &*proposal?)
    }

    pub(super) fn propose(
        &self,
        member: &Member,
        period: &Period,
        record: &Record<'_>,
    ) -> Result<Range<Position>> {
        period
            .with_writer(|writer| self.write_sealed(member, writer, record))
            .ok_or_else(|| self.not_leader(member))
    }

    fn propose_last(
        &self,
        member: &Member,
        period: &Period,
        record: &Record<'_>,
        writes: WriteSet,
    ) -> Result<Arc<Proposal>> {
        let fate = Mutex::new(Fate::Open(Box::new(writes)));
        let propose = |writer: &mut dyn GroupWriter| {
            let (term, last) = (writer.term(), Position::new(writer.position()));
            let proposal = Arc::new(Proposal { term, last, fate, is_decided: Condvar::new() });
            // First, because the record may come back before the write returns.
            member.proposals.lock().push_back(Arc::clone(&proposal));
            let written = self.write_sealed(member, writer, record);
            written
                .inspect_err(|_| {
                    member.proposals.lock().retain(|other| !Arc::ptr_eq(other, &proposal))
                })
                .map(|_| proposal)
        };
        period.with_writer(propose).ok_or_else(|| self.not_leader(member))
    }

    fn write_sealed(
        &self,
        member: &Member,
        writer: &mut dyn GroupWriter,
        record: &Record<'_>,
    ) -> Result<Range<Position>> {
        let written = record.encode(|parts| {
            match self.seal(member.group.id(), Position::new(writer.position()), parts) {
                Some(sealed) => writer.write(&[&sealed]),
                None => writer.write(parts),
            }
        });
        written.map(|at| Position::new(at.start)..Position::new(at.end))
    }

    /// It keeps its locks for as long as any other transaction of its leadership can commit.
    fn await_fate(&self, member: &Member, period: &Period, proposal: &Proposal) -> Result<()> {
        let (mut fate, mut ended_at) = (proposal.fate.lock(), None);
        loop {
            match *fate {
                Fate::Committed => return Ok(()),
                Fate::Lost => return Err(self.not_leader(member)),
                Fate::Open(_)
                    if !period.is_open()
                        && (member.is_stopping()
                            || ended_at.get_or_insert_with(Instant::now).elapsed()
                                > PATIENCE / 2) =>
                {
                    *fate = Fate::Unknown;
                }
                Fate::Open(_) | Fate::Applying => {
                    if proposal.is_decided.wait_for(&mut fate, 4 * TICK).timed_out() {
                        MutexGuard::unlocked(&mut fate, || period.end_if_inactive());
                    }
                }
                Fate::Unknown => {
                    let cause =
                        member.check().err().map_or(String::new(), |cause| format!(" ({cause})"));
                    let message = format!(
                        "{} stopped being the leader before a majority confirmed the commit{cause}; it may or may not have been made, so look before you try again",
                        self.name
                    );
                    return Err(Error::new(ErrorKind::OutcomeUnknown, message));
                }
            }
        }
    }
}
