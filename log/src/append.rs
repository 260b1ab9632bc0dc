//! Accepting records.

use std::mem;
use std::ops::Range;

use tamarack_base::{Error, ErrorKind, Result};

use crate::frame::{FRAME_LEN, Frame, MAX_RECORD_LEN, hash_payload};
use crate::shared::Shared;
use crate::writer::Writer;

/// The size of each of the two buffers. A larger record goes straight to the file.
pub(crate) const BUFFER_LEN: usize = 256 << 10;

/// The records that have been accepted but not yet taken for writing.
pub(crate) struct Tail {
    /// Framed records, the last of which ends at `end`.
    buffer: Vec<u8>,
    end: u64,
    /// Records that end by here have space on disk. Zero sends every appender to wait for the
    /// writer's lock, and the next one to get it sets the limit again.
    limit: u64,
    /// The seed of the segment that `limit` is in.
    seed: u64,
}

impl Tail {
    pub(crate) fn new(end: u64) -> Self {
        Self { buffer: Vec::with_capacity(BUFFER_LEN), end, limit: 0, seed: 0 }
    }

    /// Swaps the buffer for an empty one, and returns the position where it ends.
    #[inline]
    pub(crate) fn take(&mut self, empty: &mut Vec<u8>) -> u64 {
        mem::swap(&mut self.buffer, empty);
        self.end
    }

    /// Keeps the end where it is for as long as the caller holds the writer's lock.
    pub(crate) fn pause(&mut self) -> u64 {
        self.limit = 0;
        self.end
    }

    /// Moves the end of a paused and empty tail.
    pub(crate) fn rewind(&mut self, end: u64) {
        self.end = end;
    }

    #[inline]
    fn has_room_for(&self, span: u64) -> bool {
        self.end + span <= self.limit && self.buffer.len() + span as usize <= BUFFER_LEN
    }
}

/// A record that has no position yet.
struct Pending<'a> {
    parts: &'a [&'a [u8]],
    len: usize,
    hash: u64,
}

impl Pending<'_> {
    #[inline]
    fn span(&self) -> u64 {
        (FRAME_LEN + self.len) as u64
    }
}

impl Shared {
    #[inline]
    pub(crate) fn append(&self, parts: &[&[u8]]) -> Result<Range<u64>> {
        let len = parts.iter().fold(0_usize, |len, part| len.saturating_add(part.len()));
        if len > MAX_RECORD_LEN {
            let message =
                format!("a log record of {len} bytes is over the limit, {MAX_RECORD_LEN}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let record = Pending { parts, len, hash: hash_payload(parts, len) };
        self.check()?;
        match self.try_buffer(&record) {
            Some(range) => Ok(range),
            None => self.append_after_making_room(&record),
        }
    }

    #[inline]
    fn try_buffer(&self, record: &Pending<'_>) -> Option<Range<u64>> {
        let mut tail = self.tail.lock();
        tail.has_room_for(record.span()).then(|| self.buffer(&mut tail, record))
    }

    #[inline]
    fn buffer(&self, tail: &mut Tail, record: &Pending<'_>) -> Range<u64> {
        let (range, frame) = self.place(tail, record);
        tail.buffer.extend_from_slice(&frame);
        record.parts.iter().for_each(|part| tail.buffer.extend_from_slice(part));
        range
    }

    /// Gives a record its position and its frame.
    #[inline]
    fn place(&self, tail: &mut Tail, record: &Pending<'_>) -> (Range<u64>, [u8; FRAME_LEN]) {
        let position = tail.end;
        tail.end += record.span();
        self.end.set(tail.end);
        let frame =
            Frame { payload_len: record.len, payload_hash: record.hash, synced: self.synced.get() };
        (position..tail.end, frame.encode(tail.seed, position))
    }

    #[cold]
    fn append_after_making_room(&self, record: &Pending<'_>) -> Result<Range<u64>> {
        loop {
            let mut guard = self.writer.lock();
            let writer = self.usable(&mut guard)?;
            // Whoever held the lock may have made room. If not, a full buffer is the usual
            // cause, and other appenders can go on while it is written.
            if let Some(range) = self.try_buffer(record) {
                return Ok(range);
            }
            self.drain(writer)?;
            if let Some(range) = self.try_buffer(record) {
                return Ok(range);
            }

            let end = self.tail.lock().pause();
            self.drain(writer)?;
            if !writer.is_segment_full(&self.config, end) {
                writer.reserve(&self.config, end + record.span())?;
            } else if writer.has_too_many_open_files() {
                drop(guard);
                self.sync_now(&self.turns.take())?;
                continue;
            } else {
                self.roll(writer, end, record.span())?;
            }
            return self.resume_with(writer, record);
        }
    }

    /// Accepts a record into a paused, empty tail. Its space is reserved.
    fn resume_with(&self, writer: &Writer, record: &Pending<'_>) -> Result<Range<u64>> {
        let file = writer.file();
        let mut tail = self.tail.lock();
        (tail.limit, tail.seed) = (writer.limit(), file.segment.seed);
        if tail.has_room_for(record.span()) {
            return Ok(self.buffer(&mut tail, record));
        }
        let (range, frame) = self.place(&mut tail, record);
        drop(tail);
        // The frame goes last. Without it the record cannot appear, so an error is truthful.
        let payload_start = range.start + FRAME_LEN as u64;
        file.write_parts(payload_start, record.parts).map_err(|error| self.poison(error))?;
        match file.write(range.start, &frame) {
            Ok(()) => self.flushed.set(range.end),
            // It may have landed, so the record counts as accepted. Flushing it will fail.
            Err(error) => drop(self.poison(error)),
        }
        Ok(range)
    }
}
