use std::fmt;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};

use crate::frame::Frame;
use crate::position::Position;
use crate::segment::SegmentFile;
use crate::shared::Shared;
use crate::window::Window;

/// Reads a log's records in order, checking each.
///
/// It holds one open file, and 256 KiB or the current record if that is larger.
pub struct Reader {
    log: Arc<Shared>,
    window: Window,
    position: u64,
}

/// A record, borrowed from its [`Reader`].
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    position: Position,
    end: Position,
    payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// Where the record starts.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Where the record ends, and the next one starts.
    pub fn end(&self) -> Position {
        self.end
    }

    /// The parts that were appended, joined.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }
}

impl Reader {
    pub(crate) fn new(log: Arc<Shared>, position: u64) -> Result<Self> {
        log.check_open()?;
        log.check_reached(position)?;
        Ok(Self { window: open_window(&log, position)?, log, position })
    }

    pub(crate) fn around(log: Arc<Shared>, position: u64) -> Result<Self> {
        let mut reader = Self::new(log, position)?;
        if reader.find_record().is_err() {
            let start = reader.window.segment().start();
            reader = Self::new(reader.log, start)?;
            while let Some(frame) =
                reader.find_record()?.filter(|it| reader.position + it.span() <= position)
            {
                reader.position += frame.span();
            }
        }
        Ok(reader)
    }

    /// The next record, or `None` at the end of the log. A later call sees later appends.
    ///
    /// Every accepted record is returned, durable or not; compare with [`Log::synced`] to tell.
    ///
    /// # Errors
    ///
    /// `Corrupt` for a damaged record, and `NotFound` if the reader's place has been trimmed or
    /// truncated away. The reader does not move after an error.
    ///
    /// [`Log::synced`]: crate::Log::synced
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        self.log.check_open()?;
        Ok(self.find_record()?.map(|frame| {
            let position = self.position;
            self.position += frame.span();
            let payload = self.window.payload(position, &frame);
            Record { position: Position::new(position), end: Position::new(self.position), payload }
        }))
    }

    fn find_record(&mut self) -> Result<Option<Frame>> {
        let position = self.position;
        loop {
            // In this order: a segment ends before anything is flushed to the next.
            let flushed = self.log.flushed.get();
            let segment_end = self.window.segment().end();
            if position > segment_end {
                let name = self.log.config.directory.name();
                let message = format!("{name} was truncated before position {position}");
                return Err(Error::new(ErrorKind::NotFound, message));
            }
            if position >= flushed {
                if position >= self.log.end.get() {
                    return Ok(None);
                }
                // The only invalid argument is a position that was truncated away meanwhile.
                match self.log.flush_to(position + 1) {
                    Err(error) if error.kind() != ErrorKind::InvalidArgument => return Err(error),
                    _ => continue,
                }
            }
            if position < segment_end {
                let record = self.window.record(position, flushed.min(segment_end));
                let segment = self.window.segment();
                match record.and_then(|found| found.map_err(|f| segment.damage(position, f))) {
                    // A truncation can shorten the file in the middle of a read.
                    Err(_) if segment.end() != segment_end => continue,
                    frame => return frame.map(Some),
                }
            }
            let window = open_window(&self.log, position)?;
            // After a truncation since the checks above, it could belong to another history.
            if self.window.segment().end() == segment_end {
                self.window = window;
            }
        }
    }
}

fn open_window(log: &Shared, position: u64) -> Result<Window> {
    let mut segment = log.segment_at(position)?;
    loop {
        match SegmentFile::for_reading(&log.config.directory, &segment) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                // Trimming or truncation may have removed it since it was looked up.
                let current = log.segment_at(position)?;
                if Arc::ptr_eq(&current, &segment) {
                    let context = format_args!("the segment for position {position} is missing");
                    return Err(error.escalate(ErrorKind::Corrupt, context));
                }
                segment = current;
            }
            opened => return opened.map(Window::new),
        }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("file", &self.window.segment().path)
            .field("position", &self.position)
            .finish()
    }
}
