//! The start of a segment file: a header that never changes, then two slots for marks.

use std::path::Path;

use tamarack_base::{Error, ErrorKind, Result};
use twox_hash::XxHash3_64;

use crate::frame::field;

const MAGIC: [u8; 8] = *b"TMRK-LOG";
const VERSION: u32 = 1;
const HEADER_LEN: usize = 128;
const MARK_LEN: usize = 64;

/// The offset of a segment's first record.
pub(crate) const HEAD_LEN: usize = HEADER_LEN + 2 * MARK_LEN;
/// No segment starts later than this, so sums of positions and file sizes cannot overflow.
pub(crate) const MAX_START: u64 = i64::MAX as u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) identity: u128,
    pub(crate) number: u64,
    /// The position of the first record.
    pub(crate) start: u64,
    pub(crate) salt: u64,
    pub(crate) previous_salt: u64,
}

impl Header {
    /// The head of a new segment, which has no marks yet.
    pub(crate) fn encode(&self) -> [u8; HEAD_LEN] {
        let mut bytes = [0; HEAD_LEN];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..12].copy_from_slice(&VERSION.to_le_bytes());
        bytes[16..32].copy_from_slice(&self.identity.to_le_bytes());
        bytes[32..40].copy_from_slice(&self.number.to_le_bytes());
        bytes[40..48].copy_from_slice(&self.start.to_le_bytes());
        bytes[48..56].copy_from_slice(&self.salt.to_le_bytes());
        bytes[56..64].copy_from_slice(&self.previous_salt.to_le_bytes());
        end_with_checksum(&mut bytes[..HEADER_LEN], 0);
        bytes
    }

    /// `None` if the header is torn or damaged, and an error if its format is too new.
    pub(crate) fn decode(head: &[u8; HEAD_LEN], path: &Path) -> Result<Option<Self>> {
        if head[..8] != MAGIC {
            return Ok(None);
        }
        let newer = |what: String| {
            let path = path.display();
            let message = format!("{path} {what}; open it with a newer version of Tamarack");
            Err(Error::new(ErrorKind::NewerFormat, message))
        };
        // A later version may keep its checksum elsewhere, so this comes first.
        let version = u32::from_le_bytes(field(head, 8));
        if version > VERSION {
            return newer(format!("has log format {version}, and this build reads {VERSION}"));
        }
        if !ends_with_checksum(&head[..HEADER_LEN], 0) {
            return Ok(None);
        }
        let features = u32::from_le_bytes(field(head, 12));
        if features != 0 {
            return newer(format!("uses log features ({features:#x}) that this build lacks"));
        }
        let header = Self {
            identity: u128::from_le_bytes(field(head, 16)),
            number: u64::from_le_bytes(field(head, 32)),
            start: u64::from_le_bytes(field(head, 40)),
            salt: u64::from_le_bytes(field(head, 48)),
            previous_salt: u64::from_le_bytes(field(head, 56)),
        };
        Ok((version == VERSION && header.start <= MAX_START).then_some(header))
    }

    /// Seeds every other checksum in the segment. It is the header's own checksum.
    pub(crate) fn seed(&self) -> u64 {
        u64::from_le_bytes(field(&self.encode(), HEADER_LEN - 8))
    }

    pub(crate) fn follows(&self, previous: &Self) -> bool {
        self.number == previous.number + 1
            && self.previous_salt == previous.salt
            && self.start >= previous.start
    }
}

/// What a mark says besides "the log is durable up to my position".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MarkKind {
    /// Nothing more.
    Sealed = 1,
    /// The log was closed here, and no record was ever dropped from this segment.
    Closed = 2,
    /// The segment ends here and the next one is durable, so its absence is damage.
    Continued = 3,
    /// All that follows, here and in later segments, is void and is being removed.
    Cutting = 4,
}

/// A note in a segment's head. Marks take the two slots in turn, so a torn one spares the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) generation: u64,
    pub(crate) position: u64,
    pub(crate) kind: MarkKind,
}

impl Mark {
    /// Where in the file this mark goes.
    pub(crate) fn offset(&self) -> u64 {
        HEADER_LEN as u64 + self.generation % 2 * MARK_LEN as u64
    }

    pub(crate) fn encode(&self, seed: u64) -> [u8; MARK_LEN] {
        let mut bytes = [0; MARK_LEN];
        bytes[..8].copy_from_slice(&self.generation.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.position.to_le_bytes());
        bytes[16] = self.kind as u8;
        end_with_checksum(&mut bytes, seed);
        bytes
    }

    /// The newer of the intact marks in a head.
    pub(crate) fn latest(head: &[u8; HEAD_LEN], seed: u64) -> Option<Self> {
        let marks = head[HEADER_LEN..].chunks(MARK_LEN).filter_map(|slot| Self::decode(slot, seed));
        marks.max_by_key(|mark| mark.generation)
    }

    fn decode(bytes: &[u8], seed: u64) -> Option<Self> {
        let kinds = [MarkKind::Sealed, MarkKind::Closed, MarkKind::Continued, MarkKind::Cutting];
        let mark = Self {
            generation: u64::from_le_bytes(field(bytes, 0)),
            position: u64::from_le_bytes(field(bytes, 8)),
            kind: kinds.into_iter().find(|&kind| kind as u8 == bytes[16])?,
        };
        ends_with_checksum(bytes, seed).then_some(mark)
    }
}

fn end_with_checksum(bytes: &mut [u8], seed: u64) {
    let (body, checksum) = bytes.split_at_mut(bytes.len() - 8);
    checksum.copy_from_slice(&XxHash3_64::oneshot_with_seed(seed, body).to_le_bytes());
}

fn ends_with_checksum(bytes: &[u8], seed: u64) -> bool {
    let (body, checksum) = bytes.split_at(bytes.len() - 8);
    checksum == XxHash3_64::oneshot_with_seed(seed, body).to_le_bytes()
}
