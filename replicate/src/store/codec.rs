//! The bytes of entries and of the state. The README has the layouts.

use std::collections::BTreeSet;

use bytes::Bytes;
use openraft::EntryPayload;

use super::index::Stored;
use super::state::{Identity, State};
use crate::member::Role;
use crate::types::{
    Batch, Entry, Kind, LogId, Marker, Membership, Node, Nodes, StoredMembership, Vote, term_of,
};

const BLANK: u8 = 0;
const DATA: u8 = 1;
const MEMBERSHIP: u8 = 2;
const ROLES: [Option<Role>; 5] =
    [None, Some(Role::Normal), Some(Role::Standby), Some(Role::Observer), Some(Role::Restoring)];
const KINDS: [Kind; 2] = [Kind::Stream, Kind::Messages];

#[derive(Default)]
struct Out(Vec<u8>);

impl Out {
    fn number(&mut self, number: u64) {
        self.0.extend(number.to_le_bytes());
    }

    fn count(&mut self, count: usize) {
        self.0.extend((count as u32).to_le_bytes());
    }

    fn choice<T: PartialEq>(&mut self, choices: &[T], chosen: &T) {
        self.0.push(choices.iter().take_while(|&choice| choice != chosen).count() as u8);
    }

    fn text(&mut self, text: &str) {
        self.count(text.len());
        self.0.extend(text.as_bytes());
    }

    fn optional<T>(&mut self, value: Option<T>, put: impl FnOnce(&mut Self, T)) {
        self.0.push(value.is_some().into());
        if let Some(value) = value {
            put(self, value);
        }
    }

    fn log_id(&mut self, id: LogId) {
        self.number(term_of(&id));
        self.number(id.index);
    }

    fn nodes<'a>(&mut self, nodes: impl Iterator<Item = (&'a u64, &'a Node)>) {
        let nodes: Vec<_> = nodes.collect();
        self.count(nodes.len());
        for (&id, node) in nodes {
            self.number(id);
            self.choice(&ROLES, &node.role);
            self.number(node.ticket);
            self.number(node.last_id);
            self.text(&node.address);
        }
    }

    fn membership(&mut self, membership: &Membership) {
        self.count(membership.get_joint_config().len());
        for voters in membership.get_joint_config() {
            self.count(voters.len());
            voters.iter().for_each(|&id| self.number(id));
        }
        self.nodes(membership.nodes());
    }
}

/// Each call gives `None` for bytes that make no sense.
struct In<'a>(&'a [u8]);

impl In<'_> {
    fn take<const LEN: usize>(&mut self) -> Option<[u8; LEN]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }

    fn number(&mut self) -> Option<u64> {
        self.take().map(u64::from_le_bytes)
    }

    fn count(&mut self) -> Option<usize> {
        self.take().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn choice<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        choices.get(usize::from(self.take::<1>()?[0])).copied()
    }

    fn flag(&mut self) -> Option<bool> {
        self.choice(&[false, true])
    }

    fn text(&mut self) -> Option<String> {
        let len = self.count()?;
        String::from_utf8(self.0.split_off(..len)?.to_vec()).ok()
    }

    fn optional<T>(&mut self, get: impl FnOnce(&mut Self) -> Option<T>) -> Option<Option<T>> {
        if self.flag()? { get(self).map(Some) } else { Some(None) }
    }

    fn list<T, L: FromIterator<T>>(&mut self, get: impl Fn(&mut Self) -> Option<T>) -> Option<L> {
        (0..self.count()?).map(|_| get(self)).collect()
    }

    fn log_id(&mut self) -> Option<LogId> {
        Some(LogId::new_term_index(self.number()?, self.number()?))
    }

    fn nodes(&mut self) -> Option<Nodes> {
        self.list(|it| {
            let (id, role) = (it.number()?, it.choice(&ROLES)?);
            let (ticket, last_id) = (it.number()?, it.number()?);
            Some((id, Node { address: it.text()?, role, ticket, last_id }))
        })
    }

    fn membership(&mut self) -> Option<Membership> {
        let voters: Vec<BTreeSet<u64>> = self.list(|it| it.list(Self::number))?;
        Membership::new(voters, self.nodes()?).ok()
    }
}

/// The record of an entry that follows `position`, as two parts so that data is not copied.
pub(super) fn encode_entry(entry: &Entry, position: u64) -> (Vec<u8>, &[u8]) {
    let mut out = Out(Vec::with_capacity(48));
    out.log_id(entry.log_id);
    out.number(position);
    match &entry.payload {
        EntryPayload::Blank => out.0.push(BLANK),
        EntryPayload::Normal(batch) => {
            out.0.push(DATA);
            out.number(batch.term);
            out.number(batch.start);
            return (out.0, &batch.bytes);
        }
        EntryPayload::Membership(membership) => {
            out.0.push(MEMBERSHIP);
            out.membership(membership);
        }
    }
    (out.0, &[])
}

pub(super) fn decode_entry(record: &tamarack_log::Record<'_>) -> Option<Stored> {
    let mut input = In(record.payload());
    let (log_id, position) = (input.log_id()?, input.number()?);
    let payload = match input.take()? {
        [BLANK] => EntryPayload::Blank,
        [DATA] => {
            let (term, start) = (input.number()?, input.number()?);
            EntryPayload::Normal(Batch { term, start, bytes: Bytes::copy_from_slice(input.0) })
        }
        [MEMBERSHIP] => EntryPayload::Membership(input.membership()?),
        _ => return None,
    };
    Some(Stored::new(Entry { log_id, payload }, position, record.position()..record.end()))
}

pub(super) fn encode_state(state: &State) -> Vec<u8> {
    let State { identity, vote, marker, first_offset, committed, synced_offset } = state;
    let mut out = Out::default();
    out.0.extend(identity.group.to_le_bytes());
    out.number(identity.id);
    out.choice(&KINDS, &identity.kind);
    out.choice(&ROLES, &Some(identity.role));
    out.number(identity.origin);
    out.text(&identity.address);
    out.nodes(identity.welcome.iter());
    out.optional(*vote, |out, vote| {
        out.number(vote.leader_id.term);
        out.number(vote.leader_id.voted_for);
        out.0.push(vote.committed.into());
    });
    out.optional(marker.last, Out::log_id);
    out.number(marker.position);
    out.number(marker.term_start);
    out.optional(*marker.membership.log_id(), |out, id| {
        out.log_id(id);
        out.membership(marker.membership.membership());
    });
    out.number(*first_offset);
    out.optional(*committed, Out::number);
    out.number(*synced_offset);
    out.0
}

pub(super) fn decode_state(bytes: &[u8]) -> Option<State> {
    let mut input = In(bytes);
    let identity = Identity {
        group: u128::from_le_bytes(input.take()?),
        id: input.number()?,
        kind: input.choice(&KINDS)?,
        role: input.choice(&ROLES)??,
        origin: input.number()?,
        address: input.text()?,
        welcome: input.nodes()?,
    };
    let vote = input.optional(|it| {
        let vote = Vote::new(it.number()?, it.number()?);
        Some(Vote { committed: it.flag()?, ..vote })
    })?;
    let marker = Marker {
        last: input.optional(In::log_id)?,
        position: input.number()?,
        term_start: input.number()?,
        membership: input
            .optional(|it| Some(StoredMembership::new(Some(it.log_id()?), it.membership()?)))?
            .unwrap_or_default(),
    };
    let (first_offset, committed) = (input.number()?, input.optional(In::number)?);
    Some(State { identity, vote, marker, first_offset, committed, synced_offset: input.number()? })
}
