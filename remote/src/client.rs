//! How to reach a server.

use std::time::Duration;

use tamarack_net::{Address, ClientTls, Dialer, Tokens};
use tamarack_txn::internal::link::{Link, Pipelining};
use tamarack_txn::{Database, Result};

use crate::Server;
use crate::pool::Pool;

/// The settings of a client.
#[derive(Clone)]
#[must_use]
pub struct ClientConfig {
    addresses: Result<Vec<Address>>,
    dialer: Dialer,
    timeout: Duration,
    pipelining: Pipelining,
}

impl ClientConfig {
    /// For the server at an [`Address`], or its text. Of several with commas in between, the first
    /// that answers is used, so they must all lead to one server.
    pub fn new(address: impl std::fmt::Display, tokens: impl Into<Tokens>) -> Self {
        let (addresses, dialer) = (Address::parse_list(&address.to_string()), Dialer::new(tokens));
        Self {
            addresses,
            dialer,
            timeout: Duration::from_secs(10),
            pipelining: Pipelining::default(),
        }
    }

    /// Insists on TLS.
    pub fn tls(self, tls: ClientTls) -> Self {
        Self { dialer: self.dialer.tls(tls), ..self }
    }

    /// How long connecting may take: 10 seconds by default. A call may take any time, but after each
    /// such period it fails unless the server still answers new connections.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { dialer: self.dialer.timeout(timeout), timeout, ..self }
    }

    /// Which transactions send their writes without waiting.
    pub fn pipelining(self, pipelining: Pipelining) -> Self {
        Self { pipelining, ..self }
    }

    pub(crate) fn connect(self, owned: Option<(Server, Database)>) -> Result<Database> {
        let addresses = self.addresses?;
        let name = format!(
            "tamarack://{}",
            addresses.iter().map(Address::to_string).collect::<Vec<String>>().join(",")
        );
        let (pool, terms) = Pool::connect(addresses, self.dialer, self.timeout, owned)?;
        Link::connect(name, Box::new(pool), terms, self.pipelining)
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
