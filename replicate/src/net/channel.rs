//! Checksummed frames over a connection, and the greeting that opens one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::Address;
use twox_hash::XxHash3_64;

use super::wire::{self, Hello, MAGIC, VERSION};
use super::{Connection, Cutter, Network};
use crate::errors::closed;

const HASH_LEN: usize = 8;
/// A buffer that one large message has grown is not kept.
const KEPT_BYTES: usize = 2 << 20;

/// A member's place on the network. It knows every open connection, so that closing ends them all.
pub(crate) struct Port {
    pub(crate) network: Arc<dyn Network>,
    /// For a connection to be made, and again for its greeting.
    pub(crate) timeout: Duration,
    lines: Mutex<Lines>,
}

#[derive(Default)]
struct Lines {
    open: BTreeMap<u64, Cutter>,
    count: u64,
    is_closed: bool,
}

/// Has something cut when the port closes, until this is dropped.
pub(crate) struct Tether(Arc<Port>, u64);

impl Drop for Tether {
    fn drop(&mut self) {
        self.0.lines.lock().open.remove(&self.1);
    }
}

impl Port {
    pub(crate) fn new(network: Arc<dyn Network>, timeout: Duration) -> Arc<Self> {
        Arc::new(Self { network, timeout, lines: Mutex::default() })
    }

    pub(crate) fn tether(self: &Arc<Self>, cutter: Cutter) -> Result<Tether> {
        let mut lines = self.lines.lock();
        if lines.is_closed {
            return Err(closed());
        }
        lines.count += 1;
        let number = lines.count;
        lines.open.insert(number, cutter);
        Ok(Tether(Arc::clone(self), number))
    }

    pub(crate) fn adopt(self: &Arc<Self>, connection: Box<dyn Connection>) -> Result<Channel> {
        let tether = self.tether(connection.cutter())?;
        Ok(Channel { connection, tether, frame: Vec::new(), out: Vec::new() })
    }

    /// Connects, greets, and waits for up to `patience` for the answer.
    pub(crate) fn open<T: DeserializeOwned>(
        self: &Arc<Self>,
        (from, to): (&Address, &Address),
        hello: &Hello,
        patience: Duration,
    ) -> Result<(Channel, T)> {
        let mut channel = self.adopt(self.network.dial(from, to, self.timeout)?)?;
        let mut greeting = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        wire::encode(hello, &mut greeting)?;
        channel.queue_bytes(&greeting)?;
        channel.flush(Some(self.timeout))?;
        let answer: Option<Result<T>> = channel.receive(Some(patience))?;
        let answer = answer.ok_or_else(|| channel.silent())?;
        Ok((channel, answer.map_err(|error| error.context(format_args!("{to} refused")))?))
    }

    pub(crate) fn close(&self) {
        let open = {
            let mut lines = self.lines.lock();
            lines.is_closed = true;
            std::mem::take(&mut lines.open)
        };
        open.values().for_each(|cut| cut());
    }
}

pub(crate) struct Channel {
    connection: Box<dyn Connection>,
    tether: Tether,
    frame: Vec<u8>,
    out: Vec<u8>,
}

impl Channel {
    pub(crate) fn cutter(&self) -> Cutter {
        self.connection.cutter()
    }

    pub(crate) fn port(&self) -> &Arc<Port> {
        &self.tether.0
    }

    fn explain(&self, error: Error) -> Error {
        if self.port().lines.lock().is_closed { closed() } else { error }
    }

    pub(crate) fn silent(&self) -> Error {
        let message = format!("{} has stopped answering", self.connection.peer());
        Error::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn damaged(&self, detail: &str) -> Error {
        Error::corrupt(format_args!("a frame from {}", self.connection.peer()), detail)
    }

    pub(crate) fn queue_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.connection.queue(&[&XxHash3_64::oneshot(bytes).to_le_bytes(), bytes])
    }

    /// Returns the size of the message.
    pub(crate) fn queue(&mut self, message: &impl Serialize) -> Result<usize> {
        let mut out = std::mem::take(&mut self.out);
        wire::encode(message, &mut out)?;
        self.queue_bytes(&out)?;
        let len = out.len();
        out.clear();
        out.shrink_to(KEPT_BYTES);
        self.out = out;
        Ok(len)
    }

    /// It fails if the peer takes nothing for `timeout`.
    pub(crate) fn flush(&mut self, timeout: Option<Duration>) -> Result<()> {
        let is_sent = self.connection.flush(timeout).map_err(|error| self.explain(error))?;
        if is_sent { Ok(()) } else { Err(self.silent()) }
    }

    /// Answers a greeting.
    pub(crate) fn answer<T: Serialize>(&mut self, answer: &Result<T>) -> Result<()> {
        self.queue(answer)?;
        self.flush(Some(self.port().timeout))
    }

    /// Waits for a frame, whose bytes are then in [`received`](Self::received).
    pub(crate) fn receive_bytes(&mut self, timeout: Option<Duration>) -> Result<bool> {
        match self.connection.receive(&mut self.frame, timeout) {
            Ok(true) => match self.frame.split_first_chunk::<HASH_LEN>() {
                Some((hash, body)) if *hash == XxHash3_64::oneshot(body).to_le_bytes() => Ok(true),
                _ => Err(self.damaged("its checksum is wrong")),
            },
            outcome => outcome.map_err(|error| self.explain(error)),
        }
    }

    pub(crate) fn received(&self) -> &[u8] {
        self.frame.get(HASH_LEN..).unwrap_or_default()
    }

    fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T> {
        wire::decode(bytes).ok_or_else(|| self.damaged("it is not a message"))
    }

    /// `None` for a time-out.
    pub(crate) fn receive<T: DeserializeOwned>(
        &mut self,
        timeout: Option<Duration>,
    ) -> Result<Option<T>> {
        self.receive_bytes(timeout)?.then(|| self.decode(self.received())).transpose()
    }

    pub(crate) fn receive_hello(&mut self) -> Result<Hello> {
        if !self.receive_bytes(Some(self.port().timeout))? {
            return Err(self.silent());
        }
        let greeting = self.received().strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk);
        let (version, hello) = greeting.ok_or_else(|| self.damaged("it is not a greeting"))?;
        match u16::from_le_bytes(*version) {
            ..=VERSION => self.decode(hello),
            newer => Err(Error::new(
                ErrorKind::NewerFormat,
                format!("the caller speaks version {newer} of replication, and this is {VERSION}"),
            )),
        }
    }
}
