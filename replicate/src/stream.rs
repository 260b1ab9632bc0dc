//! The replicator of plain bytes.

use std::ops::Deref;
use std::time::Duration;
use std::{fmt, io};

use tamarack_base::{Error, ErrorKind, Result};

use crate::accessor::{Accessor, Next};
use crate::config::ReplicatorConfig;
use crate::cursor::{Cursor, Interrupter};
use crate::errors::invalid;
use crate::pen::Pen;
use crate::replicator::Replicator;
use crate::types::Kind;

/// A member of a group that replicates a stream of bytes. Most calls are those of [`Replicator`].
///
/// Readers do not see where one write ended, but a change of leader cuts only where a writer allowed.
#[derive(Clone, Debug)]
pub struct StreamReplicator(Replicator);

impl StreamReplicator {
    /// Opens a member. The first time, it founds a group, or joins that of its seeds.
    ///
    /// From here on it gets the log and keeps its role. [`start`](Replicator::start) it once the
    /// application has its state.
    #[expect(clippy::needless_pass_by_value, reason = "it ends a chain of builder calls")]
    pub fn open(config: ReplicatorConfig) -> Result<Self> {
        Replicator::open(&config, Kind::Stream).map(Self)
    }

    /// A reader from `position` to the end of the term there. The position must be known to be
    /// committed, though this member need not have it yet.
    ///
    /// Unless it is to `follow`, there is none if this member could write at that position.
    ///
    /// # Errors
    ///
    /// `NotFound` if the position has been compacted away.
    pub fn new_reader(&self, position: u64, follow: bool) -> Result<Option<StreamReader>> {
        Ok(Cursor::open(self.shared(), position, follow)?.map(StreamReader))
    }

    /// The writer, if this member leads and takes writes. It goes on after all that was accepted.
    ///
    /// # Errors
    ///
    /// `InvalidState` while another writer is [active](StreamWriter::is_active).
    pub fn new_writer(&self) -> Result<Option<StreamWriter>> {
        Ok(Pen::open(self.shared(), None)?.map(StreamWriter))
    }

    /// The same, but there is none if the stream goes on past `position`. A position past its end is an
    /// `InvalidArgument`.
    #[doc(alias = "newWriter")]
    pub fn new_writer_at(&self, position: u64) -> Result<Option<StreamWriter>> {
        Ok(Pen::open(self.shared(), Some(position))?.map(StreamWriter))
    }
}

impl Deref for StreamReplicator {
    type Target = Replicator;

    fn deref(&self) -> &Replicator {
        &self.0
    }
}

/// Reads the committed bytes of one term. For [`io::Read`], the end of the term is the end of the file.
///
/// A read fails with `NotFound` if its position has been compacted away, and for no other reason.
pub struct StreamReader(Cursor);

impl StreamReader {
    /// The position of the next byte.
    pub fn position(&self) -> u64 {
        self.0.position
    }

    /// Waits for some bytes, and says how many it has put in `buffer`.
    pub fn read_timeout(
        &mut self,
        buffer: &mut [u8],
        timeout: Option<Duration>,
    ) -> Result<Next<usize>> {
        if buffer.is_empty() {
            return Ok(Next::Item(0));
        }
        Ok(self.0.fill(timeout)?.map(|()| {
            let (entry, offset, position) = self.0.current();
            let len = buffer.len().min(entry.len() - offset);
            buffer[..len].copy_from_slice(&entry[offset..offset + len]);
            *position += len as u64;
            len
        }))
    }

    /// The same, without waiting.
    pub fn try_read(&mut self, buffer: &mut [u8]) -> Result<Next<usize>> {
        self.read_timeout(buffer, Some(Duration::ZERO))
    }

    /// Waits until it has filled `buffer`. If the term ends first, or it is interrupted, the
    /// [`position`](Self::position) tells how far it got.
    pub fn read_fully(&mut self, mut buffer: &mut [u8]) -> Result<Next<()>> {
        while !buffer.is_empty() {
            match self.read_timeout(buffer, None)? {
                Next::Item(len) => buffer = &mut buffer[len..],
                other => return Ok(other.map(drop)),
            }
        }
        Ok(Next::Item(()))
    }

    /// A handle with which another thread can end a wait.
    pub fn interrupter(&self) -> Interrupter {
        self.0.interrupter()
    }
}

impl io::Read for StreamReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.read_timeout(buffer, None)? {
            Next::Item(len) => Ok(len),
            Next::EndOfTerm => Ok(0),
            // Not `Interrupted`, which the standard library's loops take as a cue to read again.
            Next::TimedOut => Err(io::Error::new(
                io::ErrorKind::TimedOut,
                Error::new(ErrorKind::Interrupted, "the read was interrupted"),
            )),
        }
    }
}

impl Deref for StreamReader {
    type Target = Accessor;

    fn deref(&self) -> &Accessor {
        &self.0.accessor
    }
}

impl fmt::Debug for StreamReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamReader").field("position", &self.position()).finish_non_exhaustive()
    }
}

/// Writes the bytes of one term. What it has accepted goes on to be committed if it is dropped, except
/// for bytes past its highest position, whose positions the next writer uses again.
pub struct StreamWriter(Pen);

impl StreamWriter {
    /// The position of the next byte.
    pub fn position(&self) -> u64 {
        self.0.position()
    }

    /// Whether it takes writes. That ends for good when the member is deposed, begins to step down, or
    /// has not heard from a majority for two election timeouts.
    pub fn is_active(&self) -> bool {
        self.0.is_active()
    }

    /// Adds bytes, after which a change of leader may cut, and returns where they end. It does not wait
    /// for the commit, except while 8 MiB are waiting for theirs.
    ///
    /// # Errors
    ///
    /// After any error the bytes will never appear. `NotLeader` if the writer is not active. `TooLarge`
    /// for more than [`MAX_UNFINISHED_LEN`](crate::MAX_UNFINISHED_LEN) with no place to cut.
    pub fn write(&mut self, bytes: &[u8]) -> Result<u64> {
        self.write_with_highest(bytes, self.position() + bytes.len() as u64)
    }

    /// The same, but the commit may only go as far as `highest`, which is then a place to cut. One
    /// below an earlier one, such as 0, changes nothing. One past these bytes is an `InvalidArgument`.
    #[doc(alias = "write")]
    pub fn write_with_highest(&mut self, bytes: &[u8], highest: u64) -> Result<u64> {
        let end = self.position() + bytes.len() as u64;
        if highest > end {
            return Err(invalid(format!(
                "the highest position, {highest}, is past the end, {end}"
            )));
        }
        self.0.write(&[], &[bytes], highest).map(|()| end)
    }
}

impl Deref for StreamWriter {
    type Target = Accessor;

    fn deref(&self) -> &Accessor {
        &self.0.accessor
    }
}

impl fmt::Debug for StreamWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamWriter").field("position", &self.position()).finish_non_exhaustive()
    }
}
