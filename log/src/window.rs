//! Buffered, checked reading of the records in one segment.

use std::fmt;

use tamarack_base::Result;

use crate::frame::{FRAME_LEN, Frame, field, hash_payload};
use crate::segment::{Segment, SegmentFile};

/// Reading ahead starts small, for those who want one record, and doubles.
const FIRST_READ: usize = 4 << 10;
const LARGEST_READ: usize = 256 << 10;

/// Why there is no record at a position.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Flaw {
    CutShort,
    Frame,
    Payload,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CutShort => "a record is missing or cut short",
            Self::Frame => "no valid record begins",
            Self::Payload => "a record fails its checksum",
        })
    }
}

/// A stretch of a segment held in memory. Each method takes a `limit`, the position up to which
/// the file's contents are final, and reads nothing beyond it.
pub(crate) struct Window {
    file: SegmentFile,
    bytes: Vec<u8>,
    /// The position of the first byte held.
    start: u64,
    read_ahead: usize,
}

impl Window {
    pub(crate) fn new(file: SegmentFile) -> Self {
        Self { file, bytes: Vec::new(), start: 0, read_ahead: FIRST_READ }
    }

    pub(crate) fn segment(&self) -> &Segment {
        &self.file.segment
    }

    /// Checks the frame at `position`, but not its payload.
    #[inline]
    pub(crate) fn frame(&mut self, position: u64, limit: u64) -> Result<Result<Frame, Flaw>> {
        if limit.saturating_sub(position) < FRAME_LEN as u64 {
            return Ok(Err(Flaw::CutShort));
        }
        let bytes = field(self.load(position, FRAME_LEN, limit)?, 0);
        Ok(Frame::decode(&bytes, self.file.segment.seed, position).ok_or(Flaw::Frame))
    }

    /// Checks the record at `position`, and leaves it held for [`payload`](Self::payload).
    #[inline]
    pub(crate) fn record(&mut self, position: u64, limit: u64) -> Result<Result<Frame, Flaw>> {
        let frame = match self.frame(position, limit)? {
            Ok(frame) if frame.span() > limit - position => return Ok(Err(Flaw::CutShort)),
            Ok(frame) => frame,
            flawed => return Ok(flawed),
        };
        let payload = &self.load(position, frame.span() as usize, limit)?[FRAME_LEN..];
        let is_intact = hash_payload(&[payload], payload.len()) == frame.payload_hash;
        Ok(if is_intact { Ok(frame) } else { Err(Flaw::Payload) })
    }

    /// The payload of the record that was checked last.
    #[inline]
    pub(crate) fn payload(&self, position: u64, frame: &Frame) -> &[u8] {
        &self.bytes[(position - self.start) as usize + FRAME_LEN..][..frame.payload_len]
    }

    #[inline]
    fn load(&mut self, position: u64, len: usize, limit: u64) -> Result<&[u8]> {
        if position < self.start || position + len as u64 > self.start + self.bytes.len() as u64 {
            self.slide(position, len, limit)?;
        }
        Ok(&self.bytes[(position - self.start) as usize..][..len])
    }

    fn slide(&mut self, position: u64, len: usize, limit: u64) -> Result<()> {
        let held = self.bytes.len();
        let passed = position.checked_sub(self.start).map_or(held, |n| n.min(held as u64) as usize);
        let kept = held - passed;
        let wanted = len.max((limit - position).min(self.read_ahead as u64) as usize);
        self.bytes.copy_within(passed.., 0);
        self.bytes.reserve_exact(wanted.saturating_sub(held));
        self.bytes.resize(wanted, 0);
        // One huge record must not make a long-lived reader large for good.
        self.bytes.shrink_to(wanted.max(LARGEST_READ));
        self.start = position;
        self.read_ahead = (self.read_ahead * 2).min(LARGEST_READ);
        let read = self.file.read(position + kept as u64, &mut self.bytes[kept..]);
        read.inspect_err(|_| self.bytes.clear())
    }
}
