//! Members and their roles.

use std::fmt;

use serde::{Deserialize, Serialize};
use tamarack_net::Address;

/// What a member does for its group. Every member gets the whole log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Role {
    /// Votes, and takes writes when it leads.
    Normal,
    /// Votes. If it is elected it takes no writes, and hands over to a normal member.
    Standby,
    /// Does not vote.
    Observer,
    /// Has joined, and does not vote until it has been started and has caught up.
    Restoring,
}

impl Role {
    pub(crate) fn votes(self) -> bool {
        matches!(self, Self::Normal | Self::Standby)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Normal => "normal",
            Self::Standby => "standby",
            Self::Observer => "observer",
            Self::Restoring => "restoring",
        })
    }
}

/// A member of a group, as the local member saw it when it was asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub(crate) id: u64,
    pub(crate) address: Address,
    pub(crate) role: Role,
    pub(crate) is_leader: bool,
    pub(crate) position: Option<u64>,
    pub(crate) is_reachable: Option<bool>,
}

impl Member {
    /// Its id, which the group never gives to another.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Where the others reach it.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Its role.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Whether it leads.
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }

    /// How much of the stream is on its disk. Only the leader knows, once the member has answered,
    /// and only for as long as it has that part of the log itself.
    pub fn position(&self) -> Option<u64> {
        self.position
    }

    /// Whether it has answered within two election timeouts. Only the leader knows.
    pub fn is_reachable(&self) -> Option<bool> {
        self.is_reachable
    }
}
