//! Members and their roles.

pub use tamarack_base::Role;
use tamarack_net::Address;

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
