//! Sending the application's state from one member to another.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::Address;

use crate::errors::{invalid, unavailable};
use crate::member::{Member, Role};
use crate::net::Channel;
use crate::net::wire::{Hello, Offer, Purpose};
use crate::progress::deadline;
use crate::replicator::Replicator;
use crate::shared::Shared;
use crate::socket::{CHUNK_LEN, Conduit};

/// What the two applications tell each other about a snapshot. The replicator does not look at it.
pub type SnapshotOptions = BTreeMap<String, String>;

/// A transfer fails when the other end has done nothing for this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// Another member's request for a snapshot. Dropping it declines.
pub struct SnapshotSender {
    conduit: Conduit,
    receiver: Address,
    lowest: u64,
    options: SnapshotOptions,
}

impl SnapshotSender {
    /// Those of the request.
    pub fn options(&self) -> &SnapshotOptions {
        &self.options
    }

    /// The address of the member that asks.
    pub fn receiver_address(&self) -> &Address {
        &self.receiver
    }

    /// The lowest position from which that member could read on.
    pub fn lowest_position(&self) -> u64 {
        self.lowest
    }

    /// Begins to send the state as of `position`, which must be committed. Without a `length`, the writer
    /// must be [finished](SnapshotWriter::finish).
    ///
    /// # Errors
    ///
    /// `InvalidState` below the [`lowest_position`](Self::lowest_position). The other member asks elsewhere.
    pub fn begin(
        mut self,
        length: Option<u64>,
        position: u64,
        options: &SnapshotOptions,
    ) -> Result<SnapshotWriter> {
        if position < self.lowest {
            let message =
                format!("a snapshot at {position} is before the log's start, {}", self.lowest);
            let refusal = Error::new(ErrorKind::InvalidState, message);
            return self.conduit.channel.answer::<Offer>(&Err(refusal.clone())).and(Err(refusal));
        }
        self.conduit.channel.answer(&Ok(Offer { length, position, options: options.clone() }))?;
        Ok(SnapshotWriter { conduit: self.conduit, left: length, buffer: Vec::new() })
    }
}

impl fmt::Debug for SnapshotSender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SnapshotSender").field("receiver", &self.receiver).finish_non_exhaustive()
    }
}

/// Takes the bytes of a snapshot, which is whole once it has its stated length or has been
/// [finished](Self::finish). If it is dropped before that, the receiver gets an error.
pub struct SnapshotWriter {
    conduit: Conduit,
    left: Option<u64>,
    buffer: Vec<u8>,
}

impl SnapshotWriter {
    /// Says that all has been written. Short of a stated length, that is an `InvalidState`.
    pub fn finish(mut self) -> Result<()> {
        match self.left {
            Some(0) => Ok(()),
            Some(left) => Err(Error::new(
                ErrorKind::InvalidState,
                format!("the snapshot is {left} bytes short"),
            )),
            None => self.send().and_then(|()| self.conduit.send(&[], Some(PATIENCE))),
        }
    }

    fn send(&mut self) -> Result<()> {
        if !self.buffer.is_empty() {
            self.conduit.send(&self.buffer, Some(PATIENCE))?;
            self.buffer.clear();
        }
        Ok(())
    }
}

impl Write for SnapshotWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.left.is_some_and(|left| left < bytes.len() as u64) {
            return Err(invalid("the snapshot is longer than its stated length").into());
        }
        if self.buffer.len() == CHUNK_LEN {
            self.send()?;
        }
        let len = bytes.len().min(CHUNK_LEN - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..len]);
        self.left = self.left.map(|left| left - len as u64);
        if self.left == Some(0) {
            self.send()?;
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.send()?)
    }
}

impl fmt::Debug for SnapshotWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SnapshotWriter").field("left", &self.left).finish_non_exhaustive()
    }
}

/// The bytes of another member's snapshot. A transfer that is cut is an error, and never an early end.
pub struct SnapshotReceiver {
    conduit: Conduit,
    sender: Address,
    offer: Offer,
    received: u64,
}

impl SnapshotReceiver {
    /// Where to read the stream on from, once the snapshot is installed.
    pub fn position(&self) -> u64 {
        self.offer.position
    }

    /// Its length in bytes, if the sender knows.
    pub fn length(&self) -> Option<u64> {
        self.offer.length
    }

    /// Those that the sender gave.
    pub fn options(&self) -> &SnapshotOptions {
        &self.offer.options
    }

    /// The address of the member that sends it.
    pub fn sender_address(&self) -> &Address {
        &self.sender
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let left = self.length().map_or(u64::MAX, |length| length - self.received);
        let room = buffer.len().min(usize::try_from(left).unwrap_or(usize::MAX));
        match self.conduit.read(&mut buffer[..room], Some(PATIENCE))? {
            None => Err(self.conduit.channel.silent()),
            Some(0) if room > 0 && self.length().is_some() => {
                Err(self.conduit.channel.damaged("it ends a snapshot early"))
            }
            Some(len) => {
                self.received += len as u64;
                Ok(len)
            }
        }
    }
}

impl Read for SnapshotReceiver {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.receive(buffer).map_err(|error| error.context("the snapshot was cut short").into())
    }
}

impl fmt::Debug for SnapshotReceiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SnapshotReceiver")
            .field("sender", &self.sender)
            .field("position", &self.position())
            .finish_non_exhaustive()
    }
}

pub(crate) fn serve(
    shared: &Shared,
    mut channel: Channel,
    receiver: Address,
    lowest: u64,
    options: SnapshotOptions,
) -> Result<()> {
    let Some(acceptor) = shared.hooks.lock().snapshots.clone() else {
        return channel.answer::<Offer>(&Err(unavailable("its application sends no snapshots")));
    };
    Conduit::lend(channel, move |conduit| {
        acceptor(SnapshotSender { conduit, receiver, lowest, options })
    })
}

impl Replicator {
    /// Has `acceptor` called, each time on a new thread, when another member asks for a snapshot. It
    /// replaces any earlier one.
    pub fn snapshot_request_acceptor(
        &self,
        acceptor: impl Fn(SnapshotSender) + Send + Sync + 'static,
    ) {
        let acceptor = Arc::new(acceptor);
        self.shared().hook(|hooks| hooks.snapshots.replace(Arc::clone(&acceptor) as _));
    }

    /// Asks the other members in turn, followers first, for a snapshot that this member's log goes on
    /// from. The member keeps getting the log meanwhile, however long the transfer takes.
    ///
    /// # Errors
    ///
    /// `Unavailable`, with what each has said, if none sends one.
    pub fn request_snapshot(&self, options: &SnapshotOptions) -> Result<SnapshotReceiver> {
        let (shared, id) = (self.shared(), self.local_member_id());
        let mut others = shared.members(&shared.metrics());
        others.retain(|member| member.id != id);
        // Members begin with different ones, which spreads the work.
        others.sort_by_key(|it| (it.role == Role::Restoring, it.is_leader, it.id < id));
        let mut refusals = String::new();
        for member in others {
            self.check()?;
            match self.request_from(&member, options) {
                Ok(receiver) => return Ok(receiver),
                Err(error) => refusals += &format!("; member {}: {error}", member.id),
            }
        }
        self.check()?;
        Err(unavailable(format!("no other member has sent a snapshot{refusals}")))
    }

    fn request_from(&self, member: &Member, options: &SnapshotOptions) -> Result<SnapshotReceiver> {
        let Shared { peers, joined_at, .. } = &**self.shared();
        let (from, lowest) = (peers.address.to_string(), self.start_position().max(*joined_at));
        let purpose = Purpose::Snapshot { from, lowest, options: options.clone() };
        let hello = Hello::Member { group: self.group_id(), to: Some(member.id), purpose };
        let (channel, offer): (_, Offer) =
            peers.port.open((&peers.address, &member.address), &hello, PATIENCE)?;
        // The leader may have moved the start since.
        self.shared().check_kept(offer.position)?;
        let (conduit, sender) = (Conduit::new(channel), member.address.clone());
        Ok(SnapshotReceiver { conduit, sender, offer, received: 0 })
    }

    /// Gets the first snapshot of a member that is [restoring](Role::Restoring) and has not been started.
    /// For any other there is none. It keeps asking for up to the join timeout.
    pub fn restore(&self, options: &SnapshotOptions) -> Result<Option<SnapshotReceiver>> {
        let shared = self.shared();
        self.check()?;
        if self.local_role() != Role::Restoring || shared.is_started.load(Ordering::Acquire) {
            return Ok(None);
        }
        let start = Instant::now();
        loop {
            match self.request_snapshot(options) {
                Err(_) if start.elapsed() < shared.timeouts.join => {
                    let pause = deadline(Some(4 * shared.timeouts.retry()));
                    shared.progress.wait(u64::MAX, pause, || None::<()>)?;
                }
                outcome => return outcome.map(Some),
            }
        }
    }
}
