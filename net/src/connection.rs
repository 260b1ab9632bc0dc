//! Frames over a socket.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{fmt, mem, thread};

use rustls::{ClientConnection, ServerConnection, StreamOwned};
use tamarack_base::{Error, ErrorKind, Result};

use crate::socket::Socket;

const HEAD_LEN: usize = 4;
const READ_AHEAD: usize = 16 << 10;
/// A buffer grows by at most this beyond what has arrived, and keeps no more between frames.
const BUFFER_STEP: usize = 1 << 20;
/// Waking a core that has gone to sleep takes longer than a peer on the same machine does to answer.
/// So after a wait shorter than this, the next begins by yielding for as long.
const SHORT_WAIT: Duration = Duration::from_micros(80);
/// How long a refused peer is given to read why.
const LINGER: Duration = Duration::from_secs(1);

trait Stream: Read + Write + Send + Sync {}

impl<T: Read + Write + Send + Sync> Stream for T {}

/// One end of a connection, which carries frames in both directions.
///
/// A call that times out returns `false`, and can be made again. After an error it is of no more use.
pub struct Connection {
    stream: Box<dyn Stream>,
    line: Line,
    peer: String,
    max_frame: usize,
    /// Those that the socket has, for reading and for writing.
    timeouts: [Option<Duration>; 2],
    ahead: Box<[u8]>,
    unread: Range<usize>,
    /// Whether the last wait was short.
    is_quick: bool,
    /// The frame that is arriving: its length, and how much of `partial` is filled.
    arriving: Option<(usize, usize)>,
    partial: Vec<u8>,
    queued: Vec<u8>,
    sent: usize,
}

type Callback = Box<dyn Fn() + Send + Sync>;

/// Lets another thread end a connection.
#[derive(Clone)]
pub struct Line {
    pub(crate) socket: Socket,
    pub(crate) on_hang_up: Arc<OnceLock<Callback>>,
}

impl Line {
    /// Has every call on the connection fail, those that are waiting too.
    pub fn cut(&self) {
        self.socket.shut_down(Shutdown::Both);
    }
}

impl Connection {
    pub(crate) fn new(socket: Socket, peer: String, max_frame: usize) -> Self {
        Self {
            stream: Box::new(socket.clone()),
            line: Line { socket, on_hang_up: Arc::default() },
            peer,
            max_frame,
            timeouts: [None; 2],
            ahead: vec![0; READ_AHEAD].into(),
            unread: 0..0,
            is_quick: false,
            arriving: None,
            partial: Vec::new(),
            queued: Vec::new(),
            sent: 0,
        }
    }

    pub(crate) fn secure_as_client(&mut self, tls: ClientConnection) -> Result<()> {
        self.secure(Box::new(StreamOwned::new(tls, self.line.socket.clone())))
    }

    pub(crate) fn secure_as_server(&mut self, tls: ServerConnection) -> Result<()> {
        self.secure(Box::new(StreamOwned::new(tls, self.line.socket.clone())))
    }

    fn secure(&mut self, stream: Box<dyn Stream>) -> Result<()> {
        self.stream = stream;
        // They would pass for having been encrypted.
        if self.unread.is_empty() { Ok(()) } else { Err(self.lost("it sent bytes out of turn")) }
    }

    /// The address of the other end.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// A handle for other threads.
    #[doc(hidden)]
    pub fn line(&self) -> Line {
        self.line.clone()
    }

    /// For a [service](crate::Service): has `interrupt` called every so often once the connection has
    /// ended, to stop work that nobody is waiting for. Only the first counts.
    pub fn on_hang_up(&self, interrupt: impl Fn() + Send + Sync + 'static) {
        self.line.on_hang_up.get_or_init(|| Box::new(interrupt));
    }

    /// The longest frame that it takes. A longer one is an error as soon as its length has come.
    pub fn set_max_frame(&mut self, bytes: usize) {
        self.max_frame = bytes;
    }

    /// Whether the other end has sent anything or closed, which is not to be expected of an idle one.
    pub fn has_news(&self) -> bool {
        !self.unread.is_empty() || self.line.socket.has_news()
    }

    /// Adds a frame of these parts to what the next [`flush`](Self::flush) sends.
    pub fn queue(&mut self, parts: &[&[u8]]) -> Result<()> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let too_long = |_| {
            Error::new(
                ErrorKind::TooLarge,
                format!("a frame of {len} bytes is over the limit of 4 GiB"),
            )
        };
        self.queue_bytes(&u32::try_from(len).map_err(too_long)?.to_le_bytes());
        parts.iter().for_each(|part| self.queue_bytes(part));
        Ok(())
    }

    pub(crate) fn queue_bytes(&mut self, bytes: &[u8]) {
        self.queued.extend_from_slice(bytes);
    }

    /// The bytes that are waiting for a flush.
    pub fn queued(&self) -> usize {
        self.queued.len() - self.sent
    }

    /// Sends what is queued. It gives up when the peer has taken nothing for `timeout`.
    pub fn flush(&mut self, timeout: Option<Duration>) -> Result<bool> {
        if mem::replace(&mut self.timeouts[1], timeout) != timeout {
            self.line.socket.set_write_timeout(timeout).map_err(|cause| self.lost(cause))?;
        }
        while self.sent < self.queued.len() {
            let written = self.stream.write(&self.queued[self.sent..]);
            let Some(len) = self.progress(written)? else { return Ok(false) };
            self.sent += len;
        }
        self.queued.clear();
        self.queued.shrink_to(BUFFER_STEP);
        self.sent = 0;
        let flushed = self.stream.flush().map(|()| 1);
        Ok(self.progress(flushed)?.is_some())
    }

    /// Queues a frame and flushes, with no time-out.
    pub fn send(&mut self, parts: &[&[u8]]) -> Result<()> {
        self.queue(parts)?;
        self.flush(None).map(drop)
    }

    /// Puts the next frame in `frame`. It gives up when nothing has come for `timeout`.
    pub fn receive(&mut self, frame: &mut Vec<u8>, timeout: Option<Duration>) -> Result<bool> {
        let (len, mut filled) = match self.arriving.take() {
            Some(arriving) => arriving,
            None => {
                let Some(head) = self.take_bytes::<HEAD_LEN>(timeout)? else { return Ok(false) };
                let len = u32::from_le_bytes(head) as usize;
                if len > self.max_frame {
                    let message =
                        format!("a frame of {len} bytes is over the limit of {}", self.max_frame);
                    return Err(Error::new(ErrorKind::TooLarge, message));
                }
                let at_hand =
                    self.unread.start..self.unread.end.min(self.unread.start.saturating_add(len));
                self.unread.start = at_hand.end;
                // What the buffer has of an earlier frame is only written over, which spares zeroing it.
                self.partial.resize(len.min(BUFFER_STEP), 0);
                self.partial.shrink_to(BUFFER_STEP);
                self.partial[..at_hand.len()].copy_from_slice(&self.ahead[at_hand.clone()]);
                (len, at_hand.len())
            }
        };
        while filled < len {
            self.set_read_timeout(timeout)?;
            if filled == self.partial.len() {
                self.partial.resize(len.min(filled + BUFFER_STEP), 0);
            }
            let read = self.stream.read(&mut self.partial[filled..]);
            let Some(more) = self.progress(read)? else {
                self.arriving = Some((len, filled));
                return Ok(false);
            };
            filled += more;
        }
        mem::swap(frame, &mut self.partial);
        self.partial.truncate(BUFFER_STEP);
        self.partial.shrink_to(BUFFER_STEP);
        Ok(true)
    }

    pub(crate) fn take_bytes<const LEN: usize>(
        &mut self,
        timeout: Option<Duration>,
    ) -> Result<Option<[u8; LEN]>> {
        loop {
            if let Some(&bytes) = self.ahead[self.unread.clone()].first_chunk() {
                self.unread.start += LEN;
                return Ok(Some(bytes));
            }
            self.set_read_timeout(timeout)?;
            self.ahead.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            let start = Instant::now();
            while self.is_quick && !self.line.socket.has_news() && start.elapsed() < SHORT_WAIT {
                thread::yield_now();
            }
            let read = self.stream.read(&mut self.ahead[self.unread.end..]);
            self.is_quick = start.elapsed() < SHORT_WAIT;
            let Some(more) = self.progress(read)? else { return Ok(None) };
            self.unread.end += more;
        }
    }

    /// Sends what is queued, gives the peer a moment to read it, and closes. Closing with the peer's
    /// bytes unread could destroy that.
    pub fn finish(&mut self) {
        if self.queued() > 0
            && matches!(self.flush(Some(LINGER)), Ok(true))
            && self.set_read_timeout(Some(LINGER)).is_ok()
        {
            self.line.socket.shut_down(Shutdown::Write);
            let start = Instant::now();
            while start.elapsed() < LINGER
                && self.line.socket.read(&mut self.ahead).is_ok_and(|len| len > 0)
            {}
        }
        self.line.cut();
    }

    pub(crate) fn set_read_timeout(&mut self, timeout: Option<Duration>) -> Result<()> {
        match mem::replace(&mut self.timeouts[0], timeout) == timeout {
            true => Ok(()),
            false => self.line.socket.set_read_timeout(timeout).map_err(|cause| self.lost(cause)),
        }
    }

    /// `None` for a time-out.
    fn progress(&self, outcome: io::Result<usize>) -> Result<Option<usize>> {
        let cause = match outcome {
            Ok(0) => io::ErrorKind::UnexpectedEof.into(),
            Ok(len) => return Ok(Some(len)),
            Err(cause) => cause,
        };
        match (cause.kind(), cause.get_ref().and_then(|inner| inner.downcast_ref())) {
            (io::ErrorKind::Interrupted, _) => Ok(Some(0)),
            (io::ErrorKind::WouldBlock, _) => Ok(None),
            // Elsewhere it tells of a peer that has gone.
            (io::ErrorKind::TimedOut, _) if cfg!(windows) => Ok(None),
            (_, Some(rustls::Error::InvalidCertificate(fault))) => Err(Error::new(
                ErrorKind::Denied,
                format!("the certificate of {} is not trusted: {fault}", self.peer),
            )),
            (io::ErrorKind::UnexpectedEof, _) => Err(self.lost("it was closed")),
            _ => Err(self.lost(cause)),
        }
    }

    pub(crate) fn lost(&self, cause: impl fmt::Display) -> Error {
        Error::new(
            ErrorKind::Unavailable,
            format!("the connection with {} was lost: {cause}", self.peer),
        )
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("peer", &self.peer).finish_non_exhaustive()
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Line").finish_non_exhaustive()
    }
}
