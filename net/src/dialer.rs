//! Making connections.

use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};

use crate::handshake::{self, Handshake};
use crate::socket::Socket;
use crate::{Address, ClientTls, Connection, Tokens};

/// Asking for it takes none of a server's connections.
const NO_SERVICE: u8 = 0;

/// What a client needs to be let in.
#[derive(Clone, Debug)]
#[must_use]
pub struct Dialer {
    tokens: Tokens,
    tls: Option<ClientTls>,
    timeout: Duration,
}

impl Dialer {
    /// One with no TLS.
    pub fn new(tokens: impl Into<Tokens>) -> Self {
        Self { tokens: tokens.into(), tls: None, timeout: Duration::from_secs(10) }
    }

    /// Insists on TLS.
    pub fn tls(self, tls: ClientTls) -> Self {
        Self { tls: Some(tls), ..self }
    }

    /// How long to wait for a socket, and as long again for the handshake: 10 seconds by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.max(Duration::from_millis(1)), ..self }
    }

    /// Whether a server answers there, if only to refuse.
    pub fn is_answered(&self, address: &Address) -> bool {
        let mut is_greeted = false;
        _ = self.dial(address, NO_SERVICE, &mut is_greeted);
        is_greeted
    }

    /// Connects to a service. The connection takes frames of any length until it is told otherwise.
    pub fn connect(&self, address: &Address, service: u8) -> Result<Connection> {
        self.dial(address, service, &mut false)
    }

    fn dial(&self, address: &Address, service: u8, is_greeted: &mut bool) -> Result<Connection> {
        let unreachable = |cause| {
            Error::from(cause)
                .escalate(ErrorKind::Unavailable, format_args!("cannot connect to {address}"))
        };
        let socket = Socket::connect(address, self.timeout).map_err(unreachable)?;
        let mut connection = Connection::new(socket, address.to_string(), handshake::MAX_FRAME);
        let greeted = Handshake::new(&mut connection, self.timeout).call(
            &self.tokens,
            self.tls.as_ref(),
            address,
            service,
            is_greeted,
        );
        greeted.map_err(|error| error.context(format_args!("cannot connect to {address}")))?;
        connection.set_max_frame(usize::MAX);
        Ok(connection)
    }
}
