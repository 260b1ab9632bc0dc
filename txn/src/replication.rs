//! The calls of a database that is a member of a group.

use serde::{Deserialize, Serialize};
use tamarack_base::{Error, ErrorKind, Result, Role};

use crate::Database;
use crate::engine::{Member, start_task};
use crate::link::calls::GroupCall;

/// What is known of one member of a replicated database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// No other member of the group has had it.
    pub id: u64,
    /// Where members and clients reach it.
    pub address: String,
    /// What it may do.
    pub role: Role,
    /// Whether it is the leader, as far as the member that was asked knows.
    pub is_leader: bool,
    /// Whether it is the member that was asked.
    pub is_local: bool,
    /// Whether it answers. Only the leader knows.
    pub is_reachable: Option<bool>,
    /// How far it has the log. Only the leader knows that of others.
    pub position: Option<u64>,
}

impl Database {
    /// Whether it takes transactions now. One that is not replicated does until it is closed.
    ///
    /// A client asks its server, and has false if it cannot.
    pub fn is_leader(&self) -> bool {
        match self.link() {
            Some(link) => link.ask_group(GroupCall::IsLeader).unwrap_or(false),
            None if self.is_closed() => false,
            None => self.engine().member().is_none_or(|member| member.period().is_some()),
        }
    }

    /// Calls `acquired` once it is the leader, which may be at once, and `lost` when that leadership
    /// ends. Each is called at most once, on a thread of its own, so they may overlap.
    ///
    /// One that is not replicated never loses it. A client gives `Unsupported`.
    pub fn upon_leader(
        &self,
        acquired: impl FnOnce() + Send + 'static,
        lost: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        self.engine().check_open()?;
        match self.engine().member() {
            Some(member) => member.upon_leader(Box::new(acquired), Box::new(lost)),
            None => start_task(Box::new(acquired)),
        }
        Ok(())
    }

    /// Hands the lead to another member. Its open transactions can then no longer commit.
    ///
    /// Returns true if that was done, or it was not the leader; and false if no other member can
    /// lead, or it is not replicated.
    pub fn failover(&self) -> Result<bool> {
        if let Some(link) = self.link() {
            return link.ask_group(GroupCall::Failover);
        }
        self.engine().check_open()?;
        self.engine().member().map_or(Ok(false), Member::failover)
    }

    /// Waits until it has every commit that any member had acknowledged before this call. The reads
    /// that follow are then linearizable, on a replica too.
    ///
    /// It fails with [`Unavailable`](ErrorKind::Unavailable) if no majority answers, or it is still
    /// behind after 5 seconds. For a database that is not replicated there is nothing to wait for.
    #[doc(alias = "read_index", alias = "linearizable")]
    pub fn catch_up(&self) -> Result<()> {
        match self.link() {
            Some(link) => link.ask_group(GroupCall::CatchUp),
            None => self.engine().catch_up(),
        }
    }

    /// The members of its group, in order of id. There are none unless it is replicated.
    ///
    /// It fails, with the cause, once this member has been removed or its log has failed.
    pub fn members(&self) -> Result<Vec<MemberStatus>> {
        if let Some(link) = self.link() {
            return link.ask_group(GroupCall::Members);
        }
        self.engine().check_open()?;
        self.engine()
            .member()
            .map_or(Ok(Vec::new()), |member| member.group.check().map(|()| member.group.members()))
    }

    /// Takes the member with this [id](MemberStatus::id) out of the group, for good.
    pub fn remove_member(&self, id: u64) -> Result<()> {
        if let Some(link) = self.link() {
            return link.ask_group(GroupCall::Remove(id));
        }
        self.engine().check_open()?;
        let alone = || {
            Error::new(ErrorKind::Unsupported, format!("{} is not replicated", self.engine().name))
        };
        self.engine().member().ok_or_else(alone)?.group.remove_member(id)
    }
}
