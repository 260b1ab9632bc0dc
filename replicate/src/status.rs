//! Who is in the group and who leads it, read from openraft's metrics.

use std::time::{Duration, Instant};

use openraft::Instant as _;

use crate::member::{Member, Role};
use crate::shared::Shared;
use crate::types::{Metrics, Nodes, last_id};

/// The last word from a leader.
#[derive(Clone, Copy)]
pub(crate) struct Heard {
    term: u64,
    at: Instant,
    floor: u64,
}

impl Shared {
    pub(crate) fn hear_from_leader(&self, term: u64, floor: u64) {
        let mut heard = self.heard.lock();
        if heard.is_none_or(|last| last.term <= term) {
            *heard = Some(Heard { term, at: Instant::now(), floor });
        }
    }

    fn last_heard(&self, metrics: &Metrics) -> Option<Heard> {
        self.heard.lock().filter(|heard| {
            heard.term == metrics.current_term && heard.at.elapsed() < self.timeouts.contact()
        })
    }

    /// The leader, if it is in touch: with this member, or with a majority if it is this member.
    pub(crate) fn leader_id(&self, metrics: &Metrics) -> Option<u64> {
        metrics.current_leader.filter(|&id| match id == self.identity.id {
            true => self.refresh().tenure.as_ref().is_some_and(|tenure| tenure.has_contact),
            false => self.last_heard(metrics).is_some(),
        })
    }

    /// The committed members, and the role that each has by now.
    pub(crate) fn nodes(&self, metrics: &Metrics) -> Nodes {
        let membership = metrics.committed_membership_config.membership();
        if last_id(membership) < self.identity.id {
            return self.identity.welcome.clone();
        }
        let mut nodes: Nodes = membership.nodes().map(|(&id, node)| (id, node.clone())).collect();
        for (id, node) in &mut nodes {
            let is_voter = membership.get_joint_config().iter().all(|voters| voters.contains(id));
            // In the middle of its promotion, the group could not yet rely on its vote.
            if node.role.is_some_and(Role::votes) && !is_voter {
                node.role = Some(Role::Restoring);
            }
        }
        nodes
    }

    pub(crate) fn address_of(&self, metrics: &Metrics, id: u64) -> Option<String> {
        let node = metrics.membership_config.get_node(&id).or(self.identity.welcome.get(&id));
        node.map(|node| node.address.clone())
    }

    pub(crate) fn local_role(&self) -> Role {
        let nodes = self.nodes(&self.metrics());
        nodes.get(&self.identity.id).and_then(|node| node.role).unwrap_or(Role::Observer)
    }

    /// On the leader: the index of the last entry that a member is known to have.
    pub(crate) fn matched(metrics: &Metrics, id: u64) -> Option<u64> {
        metrics.replication.as_ref()?.get(&id)?.map(|matched| matched.index)
    }

    /// It is false for all others unless this member leads.
    pub(crate) fn is_reachable(&self, metrics: &Metrics, id: u64) -> bool {
        self.has_answered(metrics, id, self.timeouts.contact())
    }

    /// Whether it has answered something that was sent `within` that time.
    pub(crate) fn has_answered(&self, metrics: &Metrics, id: u64, within: Duration) -> bool {
        let acked = metrics.heartbeat.as_ref().and_then(|acks| *acks.get(&id)?);
        id == self.identity.id || acked.is_some_and(|at| at.elapsed() < within)
    }

    /// Every member that is alive has the entries before this index.
    pub(crate) fn floor(&self, metrics: &Metrics) -> u64 {
        let Some(replication) = &metrics.replication else {
            return self.last_heard(metrics).map_or(u64::MAX, |heard| heard.floor);
        };
        let others = replication.keys().copied().filter(|&id| id != self.identity.id);
        let alive = others.filter(|&id| self.is_reachable(metrics, id));
        let next = |id| Self::matched(metrics, id).map_or(0, |index| index + 1);
        alive.map(next).min().unwrap_or(u64::MAX)
    }

    /// Without their positions, which may take a read of the log.
    pub(crate) fn members(&self, metrics: &Metrics) -> Vec<Member> {
        let (leader, is_leading) = (self.leader_id(metrics), metrics.state.is_leader());
        let members = self.nodes(metrics).into_iter().filter_map(|(id, node)| {
            Some(Member {
                id,
                address: node.address.parse().ok()?,
                role: node.role?,
                is_leader: leader == Some(id),
                position: None,
                is_reachable: is_leading.then(|| self.is_reachable(metrics, id)),
            })
        });
        members.collect()
    }

    pub(crate) fn position_of(&self, metrics: &Metrics, id: u64) -> Option<u64> {
        let (index, marker) = (Self::matched(metrics, id)?, self.store.marker());
        match marker.index() == Some(index) {
            true => Some(marker.position),
            false => self.store.entry(index).ok()?.map(|entry| entry.end()),
        }
    }
}
