//! What the engine puts in the log.
//!
//! A commit is a stream of operations with absolute effects, so replaying it twice does no harm.
//! A long stream is cut into several records, between which other commits may come.

use tamarack_base::Result;
use tamarack_log::Position;

use super::IndexId;
use crate::write_set::WriteSet;

/// The most bytes of a stream in one record, so that a large commit holds up no other.
pub(super) const CHUNK_LEN: usize = 256 << 10;

const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const MIDDLE: u8 = 3;
const LAST: u8 = 4;
const CUT: u8 = 5;

const USE_INDEX: u8 = 1;
const STORE: u8 = 2;
const DELETE: u8 = 3;

pub(super) enum Record<'a> {
    /// Some of a commit's stream. A commit is known by the position of its first record.
    Chunk { continues: Option<Position>, is_last: bool, stream: &'a [u8] },
    /// The commits that were unfinished when a checkpoint was cut here.
    Cut(Vec<Position>),
}

impl<'a> Record<'a> {
    /// Gives `append` the record's bytes, in parts.
    pub(super) fn encode<T>(&self, append: impl FnOnce(&[&[u8]]) -> T) -> T {
        match *self {
            Self::Chunk { continues: None, is_last, stream } => {
                append(&[&[if is_last { WHOLE } else { FIRST }], stream])
            }
            Self::Chunk { continues: Some(first), is_last, stream } => append(&[
                &[if is_last { LAST } else { MIDDLE }],
                &first.get().to_le_bytes(),
                stream,
            ]),
            Self::Cut(ref unfinished) => {
                let bytes: Vec<u8> =
                    unfinished.iter().flat_map(|it| it.get().to_le_bytes()).collect();
                append(&[&[CUT], &bytes])
            }
        }
    }

    pub(super) fn decode(payload: &'a [u8]) -> Option<Self> {
        let position = |bytes: &[u8; 8]| Position::new(u64::from_le_bytes(*bytes));
        let (&kind, rest) = payload.split_first()?;
        match kind {
            WHOLE | FIRST => {
                Some(Self::Chunk { continues: None, is_last: kind == WHOLE, stream: rest })
            }
            MIDDLE | LAST => {
                let (first, stream) = rest.split_first_chunk()?;
                Some(Self::Chunk {
                    continues: Some(position(first)),
                    is_last: kind == LAST,
                    stream,
                })
            }
            CUT => {
                let (unfinished, []) = rest.as_chunks() else { return None };
                Some(Self::Cut(unfinished.iter().map(position).collect()))
            }
            _ => None,
        }
    }
}

/// Encodes `writes`, and hands `emit` the stream in chunks, saying which is the last.
pub(super) fn encode_writes(
    writes: &WriteSet,
    emit: impl FnMut(&[u8], bool) -> Result<()>,
) -> Result<()> {
    let mut stream =
        Chunker { buffer: Vec::with_capacity(CHUNK_LEN.min(writes.bytes() + 16)), emit };
    for writes in writes.indexes() {
        stream.head(USE_INDEX, &[writes.index.id]);
        for (key, value) in writes.iter() {
            match value {
                Some(value) => stream.head(STORE, &[key.len() as u64, value.len() as u64]),
                None => stream.head(DELETE, &[key.len() as u64]),
            }
            stream.bytes(key)?;
            stream.bytes(value.unwrap_or_default())?;
        }
    }
    (stream.emit)(&stream.buffer, true)
}

struct Chunker<F> {
    buffer: Vec<u8>,
    emit: F,
}

impl<F: FnMut(&[u8], bool) -> Result<()>> Chunker<F> {
    /// An operation's tag and its numbers, seven bits to a byte.
    #[inline]
    fn head(&mut self, tag: u8, numbers: &[u64]) {
        self.buffer.push(tag);
        for &(mut number) in numbers {
            while number >= 0x80 {
                self.buffer.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.buffer.push(number as u8);
        }
    }

    #[inline]
    fn bytes(&mut self, mut bytes: &[u8]) -> Result<()> {
        while self.buffer.len() + bytes.len() > CHUNK_LEN {
            let (now, later) = bytes.split_at(CHUNK_LEN.saturating_sub(self.buffer.len()));
            self.buffer.extend_from_slice(now);
            (self.emit)(&self.buffer, false)?;
            self.buffer.clear();
            bytes = later;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}

pub(super) enum Operation<'a> {
    /// The writes that follow go to this index.
    UseIndex(IndexId),
    Write {
        key: &'a [u8],
        value: Option<&'a [u8]>,
    },
}

impl<'a> Operation<'a> {
    /// The first operation of `stream` and the rest. `None` if it is cut short or is not one.
    pub(super) fn decode(stream: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&tag, mut rest) = stream.split_first()?;
        let first = take_number(&mut rest)?;
        let value_len = match tag {
            USE_INDEX => return Some((Self::UseIndex(first), rest)),
            STORE => Some(take_number(&mut rest)?),
            DELETE => None,
            _ => return None,
        };
        let (key, rest) = rest.split_at_checked(first.try_into().ok()?)?;
        let (value, rest) = rest.split_at_checked(value_len.unwrap_or(0).try_into().ok()?)?;
        Some((Self::Write { key, value: value_len.map(|_| value) }, rest))
    }
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let len = bytes.iter().take(10).position(|&byte| byte < 0x80)? + 1;
    let digits = bytes.split_off(..len)?;
    Some(digits.iter().rev().fold(0, |number, &byte| number << 7 | u64::from(byte & 0x7f)))
}
