//! Both sides of the handshake. The README has its bytes.

use std::time::{Duration, Instant};

use ring::rand::{SystemRandom, generate};
use tamarack_base::{Error, ErrorKind, Result};

use crate::{Address, ClientTls, Connection, ServerTls, Tokens};

const MAGIC: &[u8; 8] = b"TMRK-NET";
const VERSION: u16 = 1;
/// The longest frame before a connection is admitted.
pub(crate) const MAX_FRAME: usize = 1024;
const PROOF_LEN: usize = 32;
const ADMITTED: u8 = 0;
const REFUSED: u8 = 1;

type Nonce = [u8; 32];

/// A connection whose calls share one time limit.
pub(crate) struct Handshake<'a> {
    connection: &'a mut Connection,
    start: Instant,
    limit: Duration,
}

/// Bytes that nobody can guess, and that come only once.
pub fn new_nonce() -> Result<[u8; 32]> {
    generate(&SystemRandom::new())
        .map(|it| it.expose())
        .map_err(|_| Error::new(ErrorKind::Io, "the system gave no random numbers"))
}

fn statement(side: &str, of_server: &Nonce, of_client: &Nonce) -> Vec<u8> {
    [side.as_bytes(), of_server, of_client].concat()
}

impl<'a> Handshake<'a> {
    pub(crate) fn new(connection: &'a mut Connection, limit: Duration) -> Self {
        Self { connection, start: Instant::now(), limit }
    }

    fn in_time<T>(
        &mut self,
        step: impl FnOnce(&mut Connection, Option<Duration>) -> Result<Option<T>>,
    ) -> Result<T> {
        let left = Some(self.limit.saturating_sub(self.start.elapsed()));
        // TLS reads even to write.
        self.connection.set_read_timeout(left)?;
        let late = |limit: Duration| {
            Error::new(ErrorKind::Unavailable, format!("the handshake took longer than {limit:?}"))
        };
        step(self.connection, left)?.ok_or_else(|| late(self.limit))
    }

    fn flush(&mut self) -> Result<()> {
        self.in_time(|connection, left| Ok(connection.flush(left)?.then_some(())))
    }

    fn receive(&mut self) -> Result<Vec<u8>> {
        let mut frame = Vec::new();
        self.in_time(|connection, left| Ok(connection.receive(&mut frame, left)?.then_some(())))
            .map(|()| frame)
    }

    fn greet(&mut self) {
        self.connection.queue_bytes(MAGIC);
        self.connection.queue_bytes(&VERSION.to_le_bytes());
    }

    /// Returns the other side's version.
    fn take_greeting(&mut self) -> Result<u16> {
        if self.in_time(Connection::take_bytes)? != *MAGIC {
            return Err(self.foreign());
        }
        self.in_time(Connection::take_bytes).map(u16::from_le_bytes)
    }

    fn foreign(&self) -> Error {
        Error::new(
            ErrorKind::InvalidArgument,
            format!("{} does not speak Tamarack's protocol", self.connection.peer()),
        )
    }

    fn take_verdict(&mut self) -> Result<[u8; 32]> {
        match &self.receive()?[..] {
            [ADMITTED, rest @ ..] => rest.try_into().map_err(|_| self.foreign()),
            [REFUSED, kind, message @ ..] => {
                Err(Error::new(ErrorKind::numbered(*kind), String::from_utf8_lossy(message)))
            }
            _ => Err(self.foreign()),
        }
    }

    pub(crate) fn call(
        mut self,
        tokens: &Tokens,
        tls: Option<&ClientTls>,
        address: &Address,
        service: u8,
        is_greeted: &mut bool,
    ) -> Result<()> {
        self.greet();
        self.connection.queue_bytes(&[tls.is_some().into()]);
        self.flush()?;
        self.take_greeting()?;
        *is_greeted = true;
        let (theirs, ours) = (self.take_verdict()?, new_nonce()?);
        if let Some(tls) = tls {
            self.connection.secure_as_client(tls.start(address)?)?;
        }
        let prove = |token: &crate::Token| {
            token.prove(&statement("client", &theirs, &ours)).as_ref().to_vec()
        };
        self.connection.queue(&[
            &[service],
            &ours,
            &tokens.0.iter().flat_map(prove).collect::<Vec<u8>>(),
        ])?;
        self.flush()?;
        let proof = self.take_verdict()?;
        match tokens
            .0
            .iter()
            .any(|token| token.accepts(&statement("server", &theirs, &ours), &proof))
        {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Denied, "the server does not have the token")),
        }
    }

    /// Both are asked about the service that is wanted, `admit` once the token is known to be good.
    /// After an error the refusal is queued.
    pub(crate) fn answer<T>(
        mut self,
        tokens: impl FnOnce(u8) -> Tokens,
        tls: Option<&ServerTls>,
        admit: impl FnOnce(u8) -> Result<T>,
    ) -> Result<T> {
        self.greet();
        self.check_client(tokens, tls, admit).inspect_err(|error| self.queue_refusal(error))
    }

    /// Refuses a client without hearing it.
    pub(crate) fn turn_away(mut self, error: &Error) {
        self.greet();
        self.queue_refusal(error);
        _ = self.flush();
    }

    fn queue_refusal(&mut self, error: &Error) {
        _ = self
            .connection
            .queue(&[&[REFUSED, error.kind().number()], error.to_string().as_bytes()]);
    }

    fn check_client<T>(
        &mut self,
        tokens: impl FnOnce(u8) -> Tokens,
        tls: Option<&ServerTls>,
        admit: impl FnOnce(u8) -> Result<T>,
    ) -> Result<T> {
        let version = self.take_greeting()?;
        if version > VERSION {
            let message = format!(
                "the client has version {version} of the protocol, and the server only {VERSION}"
            );
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        match (self.in_time(Connection::take_bytes)?, tls) {
            ([0], Some(_)) => {
                return Err(Error::new(
                    ErrorKind::Denied,
                    "the server needs TLS, and the client was given no certificate to trust",
                ));
            }
            ([1..=u8::MAX], None) => {
                return Err(Error::new(
                    ErrorKind::Denied,
                    "the client wants TLS, and the server has no certificate",
                ));
            }
            _ => {}
        }
        let ours = new_nonce()?;
        self.connection.queue(&[&[ADMITTED], &ours])?;
        self.flush()?;
        if let Some(tls) = tls {
            self.connection.secure_as_server(tls.start()?)?;
        }
        let frame = self.receive()?;
        let parts = frame
            .split_first()
            .and_then(|(&service, rest)| Some((service, rest.split_first_chunk()?)));
        let (service, (theirs, proofs)) = parts.ok_or_else(|| self.foreign())?;
        let (claim, tokens) = (statement("client", &ours, theirs), tokens(service));
        let matched = tokens.0.iter().find(|token| {
            proofs.chunks(PROOF_LEN).take(2).any(|proof| token.accepts(&claim, proof))
        });
        let token = matched.ok_or_else(|| Error::new(ErrorKind::Denied, "the token is wrong"))?;
        let admitted = admit(service)?;
        self.connection
            .queue(&[&[ADMITTED], token.prove(&statement("server", &ours, theirs)).as_ref()])?;
        self.flush().map(|()| admitted)
    }
}
