//! How to reach a server.

use std::time::Duration;

use tamarack_net::{Address, ClientTls, Dialer, Tokens};
use tamarack_txn::Result;
use tamarack_txn::internal::link::{Pipelining, Wishes};

/// The settings of a client.
#[derive(Clone)]
#[must_use]
pub struct ClientConfig {
    pub(crate) addresses: Result<Vec<Address>>,
    pub(crate) dialer: Dialer,
    pub(crate) timeout: Duration,
    pub(crate) wishes: Wishes,
    /// The id of the only group that will do.
    pub(crate) group: Option<u128>,
    pub(crate) pipelining: Pipelining,
}

impl ClientConfig {
    /// For the server at an [`Address`], or its text. Several, with commas in between, must lead to
    /// one server or to members of one group. A client finds the leader from any member, and follows it.
    pub fn new(address: impl std::fmt::Display, tokens: impl Into<Tokens>) -> Self {
        let (addresses, dialer) = (Address::parse_list(&address.to_string()), Dialer::new(tokens));
        Self {
            addresses,
            dialer,
            timeout: Duration::from_secs(10),
            wishes: Wishes::default(),
            group: None,
            pipelining: Pipelining::default(),
        }
    }

    /// Insists on TLS.
    pub fn tls(self, tls: ClientTls) -> Self {
        Self { dialer: self.dialer.tls(tls), ..self }
    }

    /// How long connecting may take: 10 seconds by default. A call may take any time, but after each
    /// such period it fails unless the server still answers new connections.
    ///
    /// In a group it is how long a call waits for a leader, and each member has 2 seconds at most.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether it stays with the first member of a group that answers, and does not follow the leader.
    /// A write to a replica then fails with [`NotLeader`](tamarack_txn::ErrorKind::NotLeader).
    pub fn direct(mut self, is_direct: bool) -> Self {
        self.wishes.is_direct = is_direct;
        self
    }

    /// Whether reads from a group may lack the latest commits. That saves each a round trip to a
    /// majority, and works without one. By default they are linearizable.
    pub fn stale_reads(mut self, are_taken: bool) -> Self {
        self.wishes.takes_stale_reads = are_taken;
        self
    }

    pub(crate) fn of_replica(self, address: &str, group: Option<u128>, timeout: Duration) -> Self {
        Self { addresses: Address::parse_list(address), group, timeout, ..self }
            .direct(true)
            .stale_reads(true)
    }

    /// Which transactions send their writes without waiting.
    pub fn pipelining(self, pipelining: Pipelining) -> Self {
        Self { pipelining, ..self }
    }
}

impl std::fmt::Debug for ClientConfig {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut debug = f.debug_struct("ClientConfig");
        debug
            .field("addresses", &self.addresses)
            .field("pipelining", &self.pipelining)
            .finish_non_exhaustive()
    }
}
