//! The replicator of messages. In the stream, a message is its length in four bytes, and its bytes.

use std::fmt;
use std::ops::{Deref, Range};
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};

use crate::accessor::{Accessor, Next};
use crate::config::ReplicatorConfig;
use crate::cursor::{Cursor, Interrupter};
use crate::errors::invalid;
use crate::pen::Pen;
use crate::replicator::Replicator;
use crate::types::Kind;

/// The most bytes in a message: 16 MiB. In the stream it takes four more.
pub const MAX_MESSAGE_LEN: usize = 16 << 20;

const HEAD_LEN: usize = 4;

/// A member of a group that replicates messages. Most calls are those of [`Replicator`].
#[derive(Clone, Debug)]
pub struct MessageReplicator(Replicator);

impl MessageReplicator {
    /// Opens a member. The first time, it founds a group, or joins that of its seeds.
    ///
    /// From here on it gets the log and keeps its role. [`start`](Replicator::start) it once the
    /// application has its state.
    #[expect(clippy::needless_pass_by_value, reason = "it ends a chain of builder calls")]
    pub fn open(config: ReplicatorConfig) -> Result<Self> {
        Replicator::open(&config, Kind::Messages).map(Self)
    }

    /// A reader from `position` to the end of the term there. That must be the start of a message, and
    /// known to be committed, though this member need not have it yet.
    ///
    /// Unless it is to `follow`, there is none if this member could write at that position.
    ///
    /// # Errors
    ///
    /// `NotFound` if the position has been compacted away.
    pub fn new_reader(&self, position: u64, follow: bool) -> Result<Option<MessageReader>> {
        let cursor = Cursor::open(self.shared(), position, follow)?;
        Ok(cursor.map(|cursor| MessageReader { cursor, is_aligned: false }))
    }

    /// The writer, if this member leads and takes writes. It goes on after all that was accepted.
    ///
    /// # Errors
    ///
    /// `InvalidState` while another writer is [active](MessageWriter::is_active).
    pub fn new_writer(&self) -> Result<Option<MessageWriter>> {
        Ok(Pen::open(self.shared(), None)?.map(MessageWriter))
    }

    /// The same, but there is none if the stream goes on past `position`. A position past its end is an
    /// `InvalidArgument`.
    #[doc(alias = "newWriter")]
    pub fn new_writer_at(&self, position: u64) -> Result<Option<MessageWriter>> {
        Ok(Pen::open(self.shared(), Some(position))?.map(MessageWriter))
    }

    /// The start of the committed message that holds the byte at `position`. The commit position is the
    /// start of the next.
    ///
    /// # Errors
    ///
    /// `NotFound` if it has been compacted away, and `InvalidArgument` past the commit position.
    pub fn message_start(&self, position: u64) -> Result<u64> {
        self.check()?;
        self.shared().check_kept(position)?;
        let commit = self.commit_position();
        if position > commit {
            return Err(invalid(format!("{position} is past the commit position, {commit}")));
        } else if position == commit {
            return Ok(commit);
        }
        let entry = self.shared().read_from(position)?.swap_remove(0);
        Ok(entry.start + start_of(&entry.bytes, (position - entry.start) as usize)? as u64)
    }
}

impl Deref for MessageReplicator {
    type Target = Replicator;

    fn deref(&self) -> &Replicator {
        &self.0
    }
}

/// The message that begins at `offset` of an entry. No message spans two.
fn message_at(entry: &[u8], offset: usize) -> Result<&[u8]> {
    let head = entry.get(offset..).and_then(<[u8]>::split_first_chunk::<HEAD_LEN>);
    head.and_then(|(len, rest)| rest.get(..u32::from_le_bytes(*len) as usize))
        .ok_or_else(|| Error::corrupt("the replicated log", "a message runs past its entry"))
}

/// Where the message that holds the byte at `offset` begins.
fn start_of(entry: &[u8], offset: usize) -> Result<usize> {
    let mut start = 0;
    loop {
        let end = start + HEAD_LEN + message_at(entry, start)?.len();
        if end > offset {
            return Ok(start);
        }
        start = end;
    }
}

/// Reads the committed messages of one term.
pub struct MessageReader {
    cursor: Cursor,
    /// Whether its position is known to be the start of a message.
    is_aligned: bool,
}

impl MessageReader {
    /// Where the next message starts, and the last one ended.
    pub fn position(&self) -> u64 {
        self.cursor.position
    }

    /// The next message. With a time-out of zero it does not wait.
    ///
    /// # Errors
    ///
    /// `NotFound` if its position has been compacted away, and for no other reason. `InvalidArgument`
    /// if it was opened in the middle of a message.
    pub fn read_message(&mut self, timeout: Option<Duration>) -> Result<Next<&[u8]>> {
        match self.cursor.fill(timeout)? {
            Next::Item(()) => {}
            other => return Ok(other.map(|()| &[][..])),
        }
        let (entry, offset, position) = self.cursor.current();
        if !self.is_aligned && start_of(entry, offset)? != offset {
            return Err(invalid(format!("no message starts at position {position}")));
        }
        self.is_aligned = true;
        let message = message_at(entry, offset)?;
        *position += (HEAD_LEN + message.len()) as u64;
        Ok(Next::Item(message))
    }

    /// A handle with which another thread can end a wait.
    pub fn interrupter(&self) -> Interrupter {
        self.cursor.interrupter()
    }
}

impl Deref for MessageReader {
    type Target = Accessor;

    fn deref(&self) -> &Accessor {
        &self.cursor.accessor
    }
}

impl fmt::Debug for MessageReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageReader").field("position", &self.position()).finish_non_exhaustive()
    }
}

/// Writes the messages of one term. What it has accepted goes on to be committed if it is dropped,
/// except for an unfinished chain, whose positions the next writer uses again.
pub struct MessageWriter(Pen);

impl MessageWriter {
    /// Where the next message will start.
    pub fn position(&self) -> u64 {
        self.0.position()
    }

    /// Whether it takes writes. That ends for good when the member is deposed, begins to step down, or
    /// has not heard from a majority for two election timeouts.
    pub fn is_active(&self) -> bool {
        self.0.is_active()
    }

    /// Adds one message made of `parts`, and returns where it starts and ends. It does not wait for the
    /// commit, except while 8 MiB are waiting for theirs.
    ///
    /// Unless it is `finished`, it is chained to the next: all of a chain is committed, or none.
    ///
    /// # Errors
    ///
    /// After any error the message will never appear. `NotLeader` if the writer is not active.
    /// `TooLarge` over [`MAX_MESSAGE_LEN`], or if the chain would be over
    /// [`MAX_UNFINISHED_LEN`](crate::MAX_UNFINISHED_LEN); the chain so far stays open.
    pub fn write_message(&mut self, parts: &[&[u8]], finished: bool) -> Result<Range<u64>> {
        let len = parts.iter().fold(0_usize, |len, part| len.saturating_add(part.len()));
        if len > MAX_MESSAGE_LEN {
            let message =
                format!("a message of {len} bytes is over the limit of {MAX_MESSAGE_LEN}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let start = self.position();
        let end = start + (HEAD_LEN + len) as u64;
        self.0.write(&(len as u32).to_le_bytes(), parts, if finished { end } else { 0 })?;
        Ok(start..end)
    }
}

impl Deref for MessageWriter {
    type Target = Accessor;

    fn deref(&self) -> &Accessor {
        &self.0.accessor
    }
}

impl fmt::Debug for MessageWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MessageWriter").field("position", &self.position()).finish_non_exhaustive()
    }
}
