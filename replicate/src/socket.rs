//! Connections between the applications of two members.

use std::fmt::{self, Display};
use std::io::{self, Read, Write};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::Address;

use crate::config::parse;
use crate::net::wire::{Hello, Purpose};
use crate::net::{Channel, Tether};
use crate::replicator::Replicator;
use crate::shared::Shared;
use crate::threads;

/// The most bytes in a frame.
pub(crate) const CHUNK_LEN: usize = 64 << 10;
/// How long the last frame of a dropped connection waits for room.
const LINGER: Duration = Duration::from_secs(1);

/// Bytes over a channel. An empty frame ends them, so a cut connection cannot pass for their end.
pub(crate) struct Conduit {
    pub(crate) channel: Channel,
    /// How much of the last frame has not been read.
    unread: usize,
    has_ended: bool,
    /// The thread that accepted the connection keeps it open until this is dropped.
    _lease: Option<(mpsc::Sender<()>, Tether)>,
}

impl Conduit {
    pub(crate) fn new(channel: Channel) -> Self {
        Self { channel, unread: 0, has_ended: false, _lease: None }
    }

    /// Gives an accepted connection to the application, on a thread that closing does not wait for.
    /// Returns when it has been dropped, or the member has stopped.
    pub(crate) fn lend(channel: Channel, to: impl FnOnce(Self) + Send + 'static) -> Result<()> {
        let (returned, loan) = mpsc::channel();
        let recall = returned.clone();
        let tether = channel.port().tether(Arc::new(move || _ = recall.send(())))?;
        let conduit = Self { _lease: Some((returned, tether)), ..Self::new(channel) };
        threads::spawn("raft-application", move || to(conduit))?;
        _ = loan.recv();
        Ok(())
    }

    /// `None` for a time-out, and 0 at the end.
    pub(crate) fn read(
        &mut self,
        buffer: &mut [u8],
        timeout: Option<Duration>,
    ) -> Result<Option<usize>> {
        if self.unread == 0 && !self.has_ended && !buffer.is_empty() {
            if !self.channel.receive_bytes(timeout)? {
                return Ok(None);
            }
            self.unread = self.channel.received().len();
            self.has_ended = self.unread == 0;
        }
        let (frame, len) = (self.channel.received(), buffer.len().min(self.unread));
        buffer[..len].copy_from_slice(&frame[frame.len() - self.unread..][..len]);
        self.unread -= len;
        Ok(Some(len))
    }

    /// Sends one frame. A failure cuts the connection, since the frame may be half sent.
    pub(crate) fn send(&mut self, bytes: &[u8], timeout: Option<Duration>) -> Result<()> {
        let sent = self.channel.queue_bytes(bytes).and_then(|()| self.channel.flush(timeout));
        sent.inspect_err(|_| self.channel.cutter()())
    }
}

/// A connection to the application of another member, with the group's tokens and TLS.
///
/// Each write is sent at once. A read gives 0 once the other end has been dropped, and an error if the
/// connection was lost or either member has closed.
pub struct Socket {
    conduit: Conduit,
    peer: Address,
    timeout: Option<Duration>,
}

impl Socket {
    /// The address of the other member.
    pub fn peer_address(&self) -> &Address {
        &self.peer
    }

    /// How long reads and writes wait: for ever by default. A read that times out can be made again, but
    /// a write that does ends the connection.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.timeout = timeout;
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.conduit.read(buffer, self.timeout)?.ok_or_else(|| io::ErrorKind::TimedOut.into())
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(chunk) = bytes.chunks(CHUNK_LEN).next() else { return Ok(0) };
        self.conduit.send(chunk, self.timeout)?;
        Ok(chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        _ = self.conduit.send(&[], Some(LINGER));
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket").field("peer", &self.peer).finish_non_exhaustive()
    }
}

pub(crate) fn serve(shared: &Shared, mut channel: Channel, peer: Address) -> Result<()> {
    let Some(acceptor) = shared.hooks.lock().sockets.clone() else {
        let refusal = Error::new(ErrorKind::Unsupported, "its application accepts no sockets");
        return channel.answer::<()>(&Err(refusal));
    };
    channel.answer(&Ok(()))?;
    Conduit::lend(channel, move |conduit| acceptor(Socket { conduit, peer, timeout: None }))
}

impl Replicator {
    /// Connects to the application of the member at `address`.
    ///
    /// # Errors
    ///
    /// `Unsupported` if that has no [`socket_acceptor`](Self::socket_acceptor), `Denied` if it is of
    /// another group, and `Unavailable` if it cannot be reached.
    pub fn connect(&self, address: impl Display) -> Result<Socket> {
        self.check()?;
        let (peers, peer) = (&self.shared().peers, parse(address)?);
        let purpose = Purpose::Socket { from: peers.address.to_string() };
        let hello = Hello::Member { group: self.group_id(), to: None, purpose };
        let (channel, ()) = peers.port.open((&peers.address, &peer), &hello, peers.port.timeout)?;
        Ok(Socket { conduit: Conduit::new(channel), peer, timeout: None })
    }

    /// Has `acceptor` called, each time on a new thread, with the sockets that other members
    /// [`connect`](Self::connect). It replaces any earlier one.
    pub fn socket_acceptor(&self, acceptor: impl Fn(Socket) + Send + Sync + 'static) {
        let acceptor = Arc::new(acceptor);
        self.shared().hook(|hooks| hooks.sockets.replace(Arc::clone(&acceptor) as _));
    }
}
