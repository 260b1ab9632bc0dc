//! This member's time as leader, and the pump that turns what it writes into entries.
//!
//! Once the writer has been told that bytes are accepted, their positions are theirs for the whole
//! term. If openraft turns a batch away, as it does while a majority is silent, the pump offers it
//! again, and nothing later passes it. So a position that is committed in a term always means the
//! bytes that were written there.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use openraft::Instant as _;
use parking_lot::MutexGuard;
use tokio::sync::oneshot;

use crate::member::Role;
use crate::progress::Term;
use crate::shared::Shared;
use crate::types::{Batch, Outcome};

/// Writes are gathered into a batch up to this size.
const BATCH_BYTES: usize = 512 << 10;
/// With this many batches uncommitted, the next waits for a commit unless it is full. That is what
/// makes batches grow with the load.
const DEPTH: usize = 2;

#[derive(Default)]
pub(crate) struct Lead {
    pub(crate) tenure: Option<Tenure>,
    last_term: u64,
}

/// It begins when the first entry of the member's term is committed.
pub(crate) struct Tenure {
    pub(crate) term: Arc<Term>,
    pub(crate) since: Instant,
    /// When a majority last answered.
    acked: Instant,
    pub(crate) has_contact: bool,
    is_normal: bool,
    pub(crate) is_stepping_down: bool,
    /// The flag of the writer that is active.
    pub(crate) writer: Option<Arc<AtomicBool>>,
    pub(crate) has_had_writer: bool,
    /// The accepted bytes that the pump has not taken. They end at `end`.
    queue: VecDeque<Vec<u8>>,
    taken: u64,
    pub(crate) end: u64,
}

impl Tenure {
    fn new(term: Arc<Term>) -> Self {
        let (now, start) = (Instant::now(), term.start);
        Self {
            term,
            since: now,
            acked: now,
            has_contact: true,
            is_normal: false,
            is_stepping_down: false,
            writer: None,
            has_had_writer: false,
            queue: VecDeque::new(),
            taken: start,
            end: start,
        }
    }

    pub(crate) fn takes_writes(&self) -> bool {
        self.has_contact && self.is_normal && !self.is_stepping_down
    }

    /// Says whether there was one.
    pub(crate) fn dismiss_writer(&mut self) -> bool {
        self.writer.take().inspect(|is_active| is_active.store(false, Ordering::Release)).is_some()
    }

    /// Accepts bytes that must not be parted, and says whether the pump needs waking.
    pub(crate) fn accept(&mut self, bytes: &[u8]) -> bool {
        self.end += bytes.len() as u64;
        match self.queue.back_mut().filter(|last| last.len() + bytes.len() <= BATCH_BYTES) {
            Some(last) => {
                last.extend_from_slice(bytes);
                false
            }
            None => {
                self.queue.push_back(bytes.to_vec());
                true
            }
        }
    }

    fn take(&mut self, is_pipeline_full: bool) -> Option<Batch> {
        if is_pipeline_full && self.queue.len() < 2 {
            return None;
        }
        let mut bytes = self.queue.pop_front()?;
        // The cache counts its length.
        bytes.shrink_to_fit();
        let batch = Batch { term: self.term.number, start: self.taken, bytes: bytes.into() };
        self.taken += batch.bytes.len() as u64;
        Some(batch)
    }
}

impl Shared {
    /// Brings the tenure up to date. Whoever asks does so, because a reader that has come to the end
    /// of a term must get a writer at once.
    pub(crate) fn refresh(&self) -> MutexGuard<'_, Lead> {
        let mut lead = self.lead.lock();
        // Under the lock, or older news could replace newer.
        let (term, metrics) = (self.progress.term(), self.metrics());
        let is_leading = metrics.state.is_leader()
            && metrics.current_term == term.number
            && self.progress.check().is_ok();
        let ended = lead.tenure.take_if(|it| !is_leading || it.term.number != term.number);
        let mut is_dismissed = ended.is_some_and(|mut ended| ended.dismiss_writer());
        if is_leading && lead.last_term < term.number {
            *lead = Lead { last_term: term.number, tenure: Some(Tenure::new(term)) };
        }
        if let Some(tenure) = &mut lead.tenure {
            let (membership, id) = (&metrics.membership_config, self.identity.id);
            let acked = match membership.voter_ids().eq([id]) {
                true => Some(Instant::now()),
                false => metrics
                    .last_quorum_acked
                    .and_then(|at| Instant::now().checked_sub(at.elapsed())),
            };
            tenure.acked = acked.map_or(tenure.acked, |acked| acked.max(tenure.acked));
            tenure.has_contact = tenure.acked.elapsed() < self.timeouts.contact();
            tenure.is_normal =
                membership.get_node(&id).is_some_and(|it| it.role == Some(Role::Normal));
            is_dismissed |= !tenure.takes_writes() && tenure.dismiss_writer();
        }
        if is_dismissed {
            // It may be waiting for room.
            self.progress.wake_all();
            self.progress.has_news.notify_one();
        }
        lead
    }

    pub(crate) async fn pump(self: Arc<Self>) {
        // The terms and ends of the batches that are in the log and not committed.
        let mut in_flight = VecDeque::<(u64, u64)>::new();
        loop {
            let batch = self.lead.lock().tenure.as_mut().and_then(|tenure| {
                let commit = self.progress.commit();
                in_flight.retain(|&(term, end)| term == tenure.term.number && end > commit);
                tenure.take(in_flight.len() >= DEPTH)
            });
            let Some(batch) = batch else {
                self.progress.has_work.notified().await;
                continue;
            };
            in_flight.push_back((batch.term, batch.start + batch.bytes.len() as u64));
            let is_current = || self.refresh().term() == Some(batch.term);
            while !self.propose(batch.clone()).await && is_current() {
                tokio::time::sleep(self.timeouts.retry()).await;
            }
        }
    }

    /// Returns once the batch is in the log, or with false if it was turned away.
    async fn propose(&self, batch: Batch) -> bool {
        let (term, end) = (batch.term, batch.start + batch.bytes.len() as u64);
        let (sender, mut outcome) = oneshot::channel();
        if self.raft.write(batch).with_leader(term).responder(Outcome(sender)).await.is_err() {
            return false;
        }
        // Only a later term can take the log past `end` without it, and then nothing more counts.
        while self.store.end() < end {
            tokio::select! {
                biased;
                () = self.store.has_appended.notified() => {}
                outcome = &mut outcome => return matches!(outcome, Ok(Ok(_))),
            }
        }
        true
    }
}

impl Lead {
    /// The term that this member leads.
    pub(crate) fn term(&self) -> Option<u64> {
        self.tenure.as_ref().map(|tenure| tenure.term.number)
    }
}
