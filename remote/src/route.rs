//! Where a client looks for its server, and what it has learnt of that server's group.

use std::collections::VecDeque;

use tamarack_net::Address;
use tamarack_txn::internal::link::Roster;
use tamarack_txn::{Error, ErrorKind, Result};

#[derive(Default)]
pub(crate) struct Route {
    given: Vec<Address>,
    /// The one that its connections go to, and whether that is in doubt.
    current: Option<(Address, bool)>,
    /// The first group to answer. No other is taken for it.
    group: Option<u128>,
    follows_leader: bool,
    leader: Option<Address>,
    replicas: Vec<Address>,
}

impl Route {
    pub(crate) fn new(given: Vec<Address>, group: Option<u128>) -> Self {
        Self { given, group, ..Self::default() }
    }

    pub(crate) fn group(&self) -> Option<u128> {
        self.group
    }

    pub(crate) fn follows_leader(&self) -> bool {
        self.follows_leader
    }

    pub(crate) fn replicas(&self) -> &[Address] {
        &self.replicas
    }

    /// The likeliest is first, and one may come twice.
    pub(crate) fn candidates(&self) -> VecDeque<Address> {
        let (trusted, doubted): (Vec<_>, Vec<_>) =
            self.current.iter().partition(|(_, is_doubted)| !is_doubted);
        let others = self
            .given
            .iter()
            .chain(&self.leader)
            .chain(&self.replicas)
            .filter(|&it| doubted.iter().all(|(doubted, _)| doubted != it));
        trusted
            .iter()
            .map(|it| &it.0)
            .chain(others)
            .chain(doubted.iter().map(|it| &it.0))
            .cloned()
            .collect()
    }

    pub(crate) fn learn(
        &mut self,
        from: &Address,
        roster: Option<&Roster>,
        wants_leader: bool,
    ) -> Result<()> {
        let group = roster.map(|roster| roster.group);
        if self.group.is_some() && self.group != group {
            return Err(Error::new(
                ErrorKind::Unavailable,
                format!(
                    "the server at {from} is not of the group that this client was connected to"
                ),
            ));
        }
        self.group = group;
        if let Some(roster) = roster.filter(|_| wants_leader) {
            self.follows_leader = true;
            self.leader = roster.leader.as_ref().and_then(|leader| leader.parse().ok());
            self.replicas =
                roster.replicas.iter().filter_map(|replica| replica.parse().ok()).collect();
        }
        Ok(())
    }

    /// Returns whether that is another member than before.
    pub(crate) fn settle_on(&mut self, address: &Address) -> bool {
        self.current
            .replace((address.clone(), false))
            .is_some_and(|(before, _)| before != *address && self.group.is_some())
    }

    /// Has the others tried first.
    pub(crate) fn doubt(&mut self) {
        self.current.iter_mut().for_each(|(_, is_doubted)| *is_doubted = true);
    }
}
