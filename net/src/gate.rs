//! Whom a server lets in.

use std::time::Duration;

use crate::{ServerTls, Tokens};

/// The terms on which an [`Acceptor`](crate::Acceptor) admits connections.
#[derive(Clone, Debug)]
#[must_use]
pub struct Gate {
    pub(crate) tokens: Tokens,
    pub(crate) tls: Option<ServerTls>,
    pub(crate) allows_plaintext: bool,
    pub(crate) max_connections: usize,
    pub(crate) handshake_timeout: Duration,
}

impl Gate {
    /// One with no TLS, which is therefore only for loopback and Unix sockets.
    pub fn new(tokens: impl Into<Tokens>) -> Self {
        let handshake_timeout = Duration::from_secs(10);
        Self {
            tokens: tokens.into(),
            tls: None,
            allows_plaintext: false,
            max_connections: 1024,
            handshake_timeout,
        }
    }

    /// Insists on TLS.
    pub fn tls(self, tls: ServerTls) -> Self {
        Self { tls: Some(tls), ..self }
    }

    /// Whether it may listen beyond loopback without TLS.
    pub fn allow_plaintext(self, is_allowed: bool) -> Self {
        Self { allows_plaintext: is_allowed, ..self }
    }

    /// The most that are served at once, each by a thread: 1,024 by default. Up to 512 more may be
    /// in their handshakes.
    pub fn max_connections(self, connections: usize) -> Self {
        Self { max_connections: connections, ..self }
    }

    /// The time that a client has to prove itself: 10 seconds by default.
    pub fn handshake_timeout(self, timeout: Duration) -> Self {
        Self { handshake_timeout: timeout, ..self }
    }
}
