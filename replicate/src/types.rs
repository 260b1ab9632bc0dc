//! What openraft is told to agree on.

use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;
use openraft::impls::leader_id_std::LeaderId;
use openraft::raft::responder::Responder;
use openraft::type_config::alias;
use openraft::vote::RaftLeaderId;
use openraft::{EntryPayload, OptionalSend, impls};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::member::Role;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Types;

impl openraft::RaftTypeConfig for Types {
    type D = Batch;
    type R = ();
    type NodeId = u64;
    type Node = Node;
    type Term = u64;
    /// One leader to a term, so that a term's number is enough to name a writer.
    type LeaderId = LeaderId<u64, u64>;
    type Vote = impls::Vote<Self::LeaderId>;
    type Payload = EntryPayload<Batch, u64, Node>;
    type Entry = impls::Entry<<Self::LeaderId as RaftLeaderId>::Committed, Self::Payload>;
    type Responder<T>
        = Outcome<T>
    where
        T: OptionalSend + 'static;
    type Batch<T>
        = impls::InlineBatch<T>
    where
        T: OptionalSend + 'static;
    type AsyncRuntime = impls::TokioRuntime;
    type ErrorSource = impls::BoxedErrorSource;
}

pub(crate) type Metrics = openraft::RaftMetrics<Types>;
pub(crate) type Entry = alias::EntryOf<Types>;
pub(crate) type LogId = alias::LogIdOf<Types>;
pub(crate) type Vote = alias::VoteOf<Types>;
pub(crate) type Membership = openraft::Membership<u64, Node>;
pub(crate) type StoredMembership = alias::StoredMembershipOf<Types>;
pub(crate) type Snapshot = alias::SnapshotOf<Types, Marker>;
pub(crate) type Nodes = BTreeMap<u64, Node>;

/// The id of the member that founds a group.
pub(crate) const FOUNDER: u64 = 1;
/// With their addresses, this many fit a slot of the state file.
pub(crate) const MOST_MEMBERS: usize = 30;

pub(crate) fn term_of(id: &LogId) -> u64 {
    id.committed_leader_id().term
}

/// Whether the stream is of plain bytes or of messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    Stream,
    Messages,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stream => "a stream of bytes",
            Self::Messages => "messages",
        })
    }
}

/// Bytes of the stream, as one entry. It ends where a change of leader may cut.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub(crate) term: u64,
    pub(crate) start: u64,
    pub(crate) bytes: Bytes,
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes at {} of term {}", self.bytes.len(), self.start, self.term)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What `entry` adds to a stream that ends at `position`.
///
/// A batch that has landed in another term, or after a hole, adds nothing. Every member comes to the
/// same answer, whatever the leader did.
pub(crate) fn bytes_of(entry: &Entry, position: u64) -> Bytes {
    match &entry.payload {
        EntryPayload::Normal(batch)
            if batch.term == term_of(&entry.log_id) && batch.start == position =>
        {
            batch.bytes.clone()
        }
        _ => Bytes::new(),
    }
}

/// A member, as the log describes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Node {
    pub(crate) address: String,
    /// It has none while it is being removed.
    pub(crate) role: Option<Role>,
    /// Tells a repeated request to join from a new one.
    pub(crate) ticket: u64,
    /// The highest id that the group has given out. Every node has it, so that it outlives any.
    pub(crate) last_id: u64,
}

pub(crate) fn last_id(membership: &Membership) -> u64 {
    membership.nodes().map(|(_, node)| node.last_id).max().unwrap_or(0)
}

/// Whether `id` was once given out, and has no part in this membership any more.
pub(crate) fn has_left(membership: &Membership, id: u64) -> bool {
    match membership.get_node(&id) {
        Some(node) => node.role.is_none() && membership.voter_ids().all(|voter| voter != id),
        None => id <= last_id(membership),
    }
}

/// All that is remembered of the log up to an entry. It is openraft's state and its snapshot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub(crate) last: Option<LogId>,
    /// Where the stream ends after that entry.
    pub(crate) position: u64,
    /// Where that entry's term began.
    pub(crate) term_start: u64,
    pub(crate) membership: StoredMembership,
}

impl Marker {
    pub(crate) fn term(&self) -> u64 {
        self.last.as_ref().map_or(0, term_of)
    }

    pub(crate) fn index(&self) -> Option<u64> {
        self.last.map(|id| id.index)
    }

    pub(crate) fn advance(&mut self, entry: &Entry) {
        if term_of(&entry.log_id) != self.term() {
            self.term_start = self.position;
        }
        self.position += bytes_of(entry, self.position).len() as u64;
        self.last = Some(entry.log_id);
        if let EntryPayload::Membership(membership) = &entry.payload {
            self.membership = StoredMembership::new(self.last, membership.clone());
        }
    }

    pub(crate) fn into_snapshot(self) -> Snapshot {
        let (last_log_id, last_membership) = (self.last, self.membership.clone());
        Snapshot { meta: openraft::SnapshotMeta { last_log_id, last_membership }, snapshot: self }
    }
}

/// Unlike openraft's own responders, it does not log a warning when nobody is waiting.
pub(crate) struct Outcome<T>(pub(crate) oneshot::Sender<T>);

impl<T: Send + 'static> Responder<Types, T> for Outcome<T> {
    fn on_complete(self, result: T) {
        _ = self.0.send(result);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_counts_only_in_its_own_term_and_place() {
        let mut marker = Marker { position: 10, ..Marker::default() };
        for (index, (landed_in, term, start, end)) in
            (0..).zip([(2, 2, 10, 13), (2, 2, 16, 13), (3, 2, 13, 13), (3, 3, 13, 16)])
        {
            let payload = EntryPayload::Normal(Batch { term, start, bytes: "abc".into() });
            marker.advance(&Entry { log_id: LogId::new_term_index(landed_in, index), payload });
            assert_eq!(marker.position, end);
        }
        assert_eq!(marker.term_start, 13);
    }
}

/// The first entry of a term.
#[derive(Clone, Copy)]
pub(crate) struct TermStart {
    pub(crate) term: u64,
    pub(crate) position: u64,
    pub(crate) index: u64,
}
