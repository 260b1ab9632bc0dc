//! Serving a client from a member of a group.

use tamarack_base::{ErrorKind, Result};

use super::{Serving, Session};
use crate::link::Roster;
use crate::link::calls::GroupCall;

impl Session {
    /// `None` unless the database is replicated.
    pub fn roster(&self) -> Option<Roster> {
        let group = &self.db.engine().member()?.group;
        let (leaders, replicas): (Vec<_>, Vec<_>) =
            group.members().into_iter().partition(|member| member.is_leader);
        Some(Roster {
            group: group.id(),
            is_leading: self.db.is_leader(),
            leader: leaders.into_iter().next().map(|member| member.address),
            replicas: replicas.into_iter().map(|member| member.address).collect(),
        })
    }
}

impl Serving<'_, '_> {
    /// Makes what this call reads linearizable, if the client wants that. A transaction did when it began.
    pub fn catch_up(&self) -> Result<()> {
        let is_due = !self.session.wishes.takes_stale_reads && !self.is_in_transaction;
        if is_due { self.catch_up_now() } else { Ok(()) }
    }

    fn catch_up_now(&self) -> Result<()> {
        let engine = self.database().engine();
        if engine.member().is_none() || self.session.wishes.is_direct {
            return engine.catch_up();
        }
        // The client had better look for the leader than wait here.
        let outcome = engine.check_in_touch().and_then(|()| engine.catch_up());
        outcome.map_err(|error| {
            error.escalate(ErrorKind::NotLeader, "the member cannot answer for its group")
        })
    }

    /// Turns away a client that wants the leader, unless this is it.
    pub(super) fn check_wanted(&self) -> Result<()> {
        let (db, engine) = (self.database(), self.database().engine());
        let member = engine.member().filter(|_| !self.session.wishes.is_direct && !db.is_leader());
        member.map_or(Ok(()), |member| Err(engine.not_leader(member)))
    }

    pub(super) fn on_group(&mut self, call: GroupCall) -> Result<()> {
        let db = self.database();
        match call {
            GroupCall::IsLeader => self.check_wanted().and_then(|()| self.reply(&db.is_leader())),
            GroupCall::Failover => self.check_wanted().and_then(|()| self.reply(&db.failover()?)),
            GroupCall::CatchUp => self.catch_up_now(),
            GroupCall::Members => self.check_wanted().and_then(|()| self.reply(&db.members()?)),
            GroupCall::Remove(id) => db.remove_member(id),
        }
    }
}
