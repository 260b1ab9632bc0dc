//! Changing the membership and the leader.
//!
//! A change only says what role each node is to have, with none for one that is to go. The voters
//! follow from the roles, so any later leader can finish a change that was cut short.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use openraft::{ChangeMembers, Precondition};
use tamarack_base::{Error, ErrorKind, Result};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::errors::{invalid, not_leader, unavailable};
use crate::member::Role;
use crate::net::Lane;
use crate::net::wire::{Applicant, Hello, Petition, Reply, Request, Welcome};
use crate::shared::Shared;
use crate::threads;
use crate::types::{MOST_MEMBERS, Membership, Metrics, Node, Nodes, last_id};

/// Whether asking again, perhaps of another leader, may help.
pub(crate) fn is_passing(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::NotLeader)
}

pub(crate) fn is_unfinished(membership: &Membership) -> bool {
    membership.get_joint_config().len() > 1 || membership.nodes().any(|(_, it)| it.role.is_none())
}

fn nodes_of(metrics: &Metrics) -> Nodes {
    metrics.membership_config.nodes().map(|(&id, node)| (id, node.clone())).collect()
}

impl Shared {
    pub(crate) async fn ask_leader(self: &Arc<Self>, petition: Petition) -> Result<Reply> {
        let metrics = self.metrics();
        let leader =
            metrics.current_leader.and_then(|id| Some((id, self.address_of(&metrics, id)?)));
        match leader.ok_or_else(|| unavailable("the group has no leader"))? {
            (id, _) if id == self.identity.id => self.grant(petition).await,
            (id, address) => {
                self.peers.call((id, &address), Lane::Control, Request::Petition(petition)).await
            }
        }
    }

    /// Keeps asking for up to `patience`.
    pub(crate) async fn insist(
        self: &Arc<Self>,
        petition: Petition,
        patience: Duration,
    ) -> Result<Reply> {
        let start = Instant::now();
        loop {
            match self.ask_leader(petition.clone()).await {
                Err(error) if is_passing(&error) && start.elapsed() >= patience => {
                    return Err(error.escalate(ErrorKind::Unavailable, "the time ran out"));
                }
                Err(error) if is_passing(&error) => sleep(self.timeouts.retry()).await,
                outcome => return outcome,
            }
        }
    }

    /// Does what only the leader can. It gives up before the caller's link would.
    pub(crate) async fn grant(self: &Arc<Self>, petition: Petition) -> Result<Reply> {
        let granted = async {
            match petition {
                Petition::ReadPosition => self.confirm_commit().await.map(Reply::Position),
                Petition::Join(applicant) => self.admit(applicant).await.map(Reply::Welcome),
                Petition::SetRole(id, role) => {
                    self.set_role(id, Some(role)).await.map(|()| Reply::Done)
                }
                Petition::Remove(id) => self.set_role(id, None).await.map(|()| Reply::Done),
            }
        };
        let outcome = timeout(self.timeouts.contact(), granted).await;
        outcome.unwrap_or_else(|_| Err(unavailable("the leader has not heard from enough members")))
    }

    /// Finishes any earlier change, and gives metrics whose membership is committed.
    pub(crate) async fn settle(&self) -> Result<Metrics> {
        loop {
            let metrics = self.metrics();
            if self.refresh().term() != Some(metrics.current_term) {
                return Err(not_leader(format!("member {} does not lead", self.identity.id)));
            } else if metrics.membership_config != metrics.committed_membership_config {
                sleep(self.timeouts.retry()).await;
            } else if is_unfinished(metrics.membership_config.membership()) {
                self.change(&metrics, nodes_of(&metrics)).await?;
            } else {
                return Ok(metrics);
            }
        }
    }

    /// Makes `nodes` the membership, provided that it is still as in `metrics`.
    async fn change(&self, metrics: &Metrics, nodes: Nodes) -> Result<()> {
        let having = |test: fn(Option<Role>) -> bool| -> BTreeSet<u64> {
            nodes.iter().filter(|(_, node)| test(node.role)).map(|(&id, _)| id).collect()
        };
        let (voters, leavers) =
            (having(|it| it.is_some_and(Role::votes)), having(|it| it.is_none()));
        // One that died a moment ago still counts as reachable, and the change would wait for it for ever.
        let asked = Instant::now();
        let has_majority = |it: &Self| {
            let metrics = it.metrics();
            2 * voters.iter().filter(|&&id| it.has_answered(&metrics, id, asked.elapsed())).count()
                > voters.len()
        };
        _ = self.raft.trigger().heartbeat().await;
        if !self.until(self.timeouts.election, has_majority).await {
            return Err(unavailable("too few of the voters that would remain can be reached"));
        }
        let roles = vec![ChangeMembers::SetNodes(nodes), ChangeMembers::ReplaceAllVoters(voters)];
        let removal = (!leavers.is_empty()).then_some(ChangeMembers::RemoveNodes(leavers));
        let mut last_membership_log_id = *metrics.membership_config.log_id();
        for step in [ChangeMembers::Batch(roles)].into_iter().chain(removal) {
            let unchanged = [Precondition::LastMembershipLogId { last_membership_log_id }];
            let changed = self.raft.change_membership_if(step, true, unchanged).await;
            let failed =
                |cause| unavailable(format!("the membership cannot be changed now: {cause}"));
            last_membership_log_id = Some(changed.map_err(failed)?.log_id);
        }
        Ok(())
    }

    async fn admit(&self, applicant: Applicant) -> Result<Welcome> {
        let (Applicant { address, ticket, kind }, ours) = (applicant, self.identity.kind);
        if kind != ours {
            return Err(invalid(format!("the group replicates {ours}, and not {kind}")));
        }
        self.call_back(&address, ticket).await?;
        let _changing = self.changing.lock().await;
        let metrics = self.settle().await?;
        let mut nodes = nodes_of(&metrics);
        let known = nodes.iter().find(|(_, node)| node.address == address && node.ticket == ticket);
        let id = match known.map(|(&id, _)| id) {
            Some(id) => id,
            None if nodes.values().filter(|it| it.address != address).count() >= MOST_MEMBERS => {
                let message = format!("the group is at its limit of {MOST_MEMBERS} members");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
            None => {
                let id = last_id(metrics.membership_config.membership()) + 1;
                for node in nodes.values_mut() {
                    node.last_id = id;
                    // The member that was there has lost its disk.
                    node.role = node.role.filter(|_| node.address != address);
                }
                nodes
                    .insert(id, Node { address, role: Some(Role::Restoring), ticket, last_id: id });
                self.change(&metrics, nodes.clone()).await?;
                id
            }
        };
        nodes.retain(|_, node| node.role.is_some());
        let (group, origin) = (self.identity.group, self.identity.origin);
        Ok(Welcome { group, id, origin, start: self.store.start(), nodes })
    }

    /// Makes sure that the applicant is what answers at its address. Otherwise a wrong address, or a
    /// request that was held up, would replace a healthy member.
    async fn call_back(&self, address: &str, ticket: u64) -> Result<()> {
        let (to, peers) = (address.parse()?, Arc::clone(&self.peers));
        let (sender, answer) = oneshot::channel();
        threads::spawn("raft-call-back", move || {
            let opened = peers.port.open((&peers.address, &to), &Hello::Ticket, peers.port.timeout);
            _ = sender.send(opened.map(|(_, ticket): (_, u64)| ticket));
        })?;
        match answer.await {
            Ok(Ok(theirs)) if theirs == ticket => Ok(()),
            Ok(Err(error)) => Err(error.context("the leader cannot call the new member")),
            _ => Err(invalid(format!("another member answers at {address}"))),
        }
    }

    /// No role removes the member.
    async fn set_role(self: &Arc<Self>, id: u64, role: Option<Role>) -> Result<()> {
        if role.is_some() && id != self.identity.id {
            // A voter that is far behind would hold up commits.
            let (goal, _) = self.progress.applied();
            let has_caught_up = |it: &Self| Self::matched(&it.metrics(), id) >= goal;
            if !self.until(self.timeouts.election, has_caught_up).await {
                return Err(unavailable(format!("member {id} has not caught up")));
            }
        }
        let _changing = self.changing.lock().await;
        let metrics = self.settle().await?;
        let mut nodes = nodes_of(&metrics);
        match nodes.get_mut(&id) {
            Some(node) if node.role == role => return Ok(()),
            Some(node) => node.role = role,
            None if role.is_none()
                && (1..=last_id(metrics.membership_config.membership())).contains(&id) =>
            {
                return Ok(());
            }
            None => return Err(no_such_member(id)),
        }
        if nodes.values().all(|node| node.role != Some(Role::Normal)) {
            let message = format!("member {id} is the only one that can take writes");
            return Err(Error::new(ErrorKind::InvalidState, message));
        }
        if id == self.identity.id && role != Some(Role::Normal) {
            // In a task of its own, since half of a failover would leave the group without a writer.
            _ = tokio::spawn(Arc::clone(self).failover()).await;
            return Err(not_leader(format!("member {id} must first hand over to another leader")));
        }
        self.change(&metrics, nodes).await
    }

    /// The normal member that is alive and has most of the log.
    fn successor(&self) -> Option<u64> {
        let metrics = self.metrics();
        let others = self.nodes(&metrics).into_iter().filter(|&(id, _)| id != self.identity.id);
        let normal = others.filter(|(_, node)| node.role == Some(Role::Normal)).map(|(id, _)| id);
        // Those that are level differ in who has answered last, and so is surest to be there.
        let acked = |id| metrics.heartbeat.as_ref().and_then(|acks| *acks.get(&id)?);
        let alive = normal.filter(|&id| self.is_reachable(&metrics, id));
        alive.max_by_key(|&id| (Self::matched(&metrics, id), acked(id).map(|at| at.into_inner())))
    }

    /// Says whether this member has stopped leading.
    pub(crate) async fn failover(self: Arc<Self>) -> bool {
        let election = self.timeouts.election;
        // One that has just been elected has not heard from everyone yet.
        let is_ready = |it: &Self| {
            let has_begun = it.refresh().term().is_some();
            !it.metrics().state.is_leader() || (has_begun && it.successor().is_some())
        };
        let has_others = self.metrics().membership_config.voter_ids().count() > 1;
        if !self.until(if has_others { election } else { Duration::ZERO }, is_ready).await {
            return false;
        }
        let stepping_down = self.refresh().tenure.as_mut().map(|tenure| {
            tenure.dismiss_writer();
            (tenure.term.number, std::mem::replace(&mut tenure.is_stepping_down, true))
        });
        let Some((term, is_under_way)) = stepping_down else { return true };
        self.progress.wake_all();
        self.announce();
        let has_ended = |it: &Self| it.refresh().term() != Some(term);
        if is_under_way {
            return self.until(10 * election, has_ended).await;
        }
        let heir = |it: &Self| {
            let end = it.refresh().tenure.as_ref()?.end;
            let metrics = it.metrics();
            let is_level = |&id: &u64| Self::matched(&metrics, id) == metrics.last_log_index;
            it.successor().filter(is_level).filter(|_| it.progress.commit() >= end)
        };
        self.until(5 * election, |it| has_ended(it) || heir(it).is_some()).await;
        let Some(heir) = heir(&self) else {
            if let Some(tenure) = self.refresh().tenure.as_mut().filter(|it| it.term.number == term)
            {
                tenure.is_stepping_down = false;
            }
            self.announce();
            return has_ended(&self);
        };
        _ = self.raft.trigger().transfer_leader(heir).await;
        self.until(5 * election, |it| it.progress.term().number > term).await;
        true
    }
}

pub(crate) fn no_such_member(id: u64) -> Error {
    Error::new(ErrorKind::NotFound, format!("the group has no member {id}"))
}
