//! The server and its settings.

use std::fmt::{self, Display};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tamarack_net::{Acceptor, Address, Gate, ServerTls, Tokens};
use tamarack_txn::internal::group::{Group, group_of};
use tamarack_txn::internal::link::Limits;
use tamarack_txn::{Database, Error, ErrorKind, Result};

use crate::hello::SERVICE;
use crate::service::DatabaseService;

/// Room for the longest key, and for the batches that clients make.
const SHORTEST_MAX_FRAME: usize = 256 << 10;
/// The longest value, with another to compare it to, is beyond what is decoded.
const LONGEST_MAX_FRAME: usize = 1100 << 20;

/// The settings of a [`Server`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerConfig {
    gate: Gate,
    limits: Limits,
}

impl ServerConfig {
    /// Whoever has one of the tokens may do anything to the database.
    pub fn new(tokens: impl Into<Tokens>) -> Self {
        let limits = Limits {
            max_frame: 256 << 20,
            max_cursors: 1024,
            max_handles: 65_536,
            idle_transaction_timeout: Duration::from_secs(60),
            idle_connection_timeout: Duration::from_secs(120),
        };
        Self { gate: Gate::new(tokens), limits }
    }

    /// Insists on TLS.
    pub fn tls(self, tls: ServerTls) -> Self {
        Self { gate: self.gate.tls(tls), ..self }
    }

    /// Whether it may listen beyond loopback without TLS, where others can read and change the traffic.
    pub fn allow_plaintext(self, is_allowed: bool) -> Self {
        Self { gate: self.gate.allow_plaintext(is_allowed), ..self }
    }

    /// The most connections, each of which has a thread: 1,024 by default.
    pub fn max_connections(self, connections: usize) -> Self {
        Self { gate: self.gate.max_connections(connections), ..self }
    }

    /// The time that a client has to prove itself: 10 seconds by default.
    pub fn handshake_timeout(self, timeout: Duration) -> Self {
        Self { gate: self.gate.handshake_timeout(timeout), ..self }
    }

    /// The longest call, and so about the longest value that a client can store whole: 256 MiB by
    /// default, and from 256 KiB to 1,100 MiB.
    pub fn max_frame(mut self, bytes: usize) -> Self {
        self.limits.max_frame = bytes;
        self
    }

    /// The most scans, cursors and queries that one client has open: 1,024 by default.
    pub fn max_cursors(mut self, cursors: usize) -> Self {
        self.limits.max_cursors = cursors;
        self
    }

    /// The most indexes, snapshots, sorters and readers of logs that it has open: 65,536 by default.
    pub fn max_handles(mut self, handles: usize) -> Self {
        self.limits.max_handles = handles;
        self
    }

    /// A transaction that makes no call for so long is rolled back: 60 seconds by default.
    pub fn idle_transaction_timeout(mut self, timeout: Duration) -> Self {
        self.limits.idle_transaction_timeout = timeout;
        self
    }

    /// A connection that sends or takes nothing for so long is closed: 120 seconds by default. A client
    /// that is alive does not notice, unless it stalls that long in a backup or an observer.
    pub fn idle_connection_timeout(mut self, timeout: Duration) -> Self {
        self.limits.idle_connection_timeout = timeout;
        self
    }
}

/// Lets clients use a database, until it is closed or dropped.
#[must_use = "a server stops when it is dropped"]
pub struct Server {
    acceptor: Acceptor,
    group: Option<Weak<dyn Group>>,
}

impl Server {
    pub(crate) fn new(db: &Database, ServerConfig { gate, limits }: ServerConfig) -> Result<Self> {
        let Limits {
            max_frame,
            max_cursors,
            max_handles,
            idle_transaction_timeout,
            idle_connection_timeout,
        } = limits;
        let (kind, fault) = match () {
            () if db.is_remote() => (ErrorKind::Unsupported, "a client cannot be served in turn"),
            () if db.is_closed() => (ErrorKind::Closed, "the database has been closed"),
            () if !(SHORTEST_MAX_FRAME..=LONGEST_MAX_FRAME).contains(&max_frame) => (
                ErrorKind::InvalidArgument,
                "the limit on a frame must be from 256 KiB to 1,100 MiB",
            ),
            () if max_cursors.min(max_handles) == 0
                || idle_transaction_timeout.min(idle_connection_timeout).is_zero() =>
            {
                (ErrorKind::InvalidArgument, "a server's limits must be above zero")
            }
            () => {
                return Acceptor::new(
                    gate,
                    [(SERVICE, Arc::new(DatabaseService::new(db, limits)) as _)],
                )
                .map(|acceptor| Self { acceptor, group: group_of(db).map(Arc::downgrade) });
            }
        };
        Err(Error::new(kind, fault))
    }

    /// Starts accepting clients at an [`Address`], or its text, besides any others. Returns where to
    /// connect, with the port that was picked for 0.
    ///
    /// For a replicated database, listen at the member's own address, which is where clients are sent
    /// to find the leader. The two then share that port, and its certificate.
    #[doc(alias = "acceptAll")]
    pub fn listen(&self, address: impl Display) -> Result<Address> {
        let address: Address = address.to_string().parse()?;
        let port = self
            .group
            .as_ref()
            .and_then(Weak::upgrade)
            .and_then(|group| group.port(&address.to_string()));
        match port.and_then(|port| port.downcast::<Acceptor>().ok()) {
            Some(host) => self.acceptor.share(&host).map(|()| address),
            None => self.acceptor.listen(&address),
        }
    }

    /// Has new connections checked against these. Those that have been admitted stay.
    pub fn set_tokens(&self, tokens: impl Into<Tokens>) {
        self.acceptor.set_tokens(tokens);
    }

    /// How many are open.
    pub fn connections(&self) -> usize {
        self.acceptor.connections()
    }

    /// Stops listening, and ends every connection, which rolls back its transaction. It waits for the
    /// calls that are under way, and a commit among them still gets its answer. The database stays open.
    pub fn close(&self) {
        self.acceptor.close();
    }

    /// Whether it or its database has been closed.
    pub fn is_closed(&self) -> bool {
        self.acceptor.is_closed()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.acceptor).finish()
    }
}
