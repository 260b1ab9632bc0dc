//! A block of links to other blocks.

use std::ops::Range;

use crate::codec::DecodeError;
use crate::codec::raw::{put_varint, take_array, take_prefixed, take_varint};

/// Where a block is, and what it must hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    pub(crate) offset: u64,
    pub(crate) size: u64,
    pub(crate) checksum: u64,
    pub(crate) level: u8,
    pub(crate) rows: Range<u64>,
}

impl Link {
    /// The level and the first row are left out, because the parent implies them.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.offset);
        put_varint(out, self.size);
        put_varint(out, self.rows.end - self.rows.start);
        out.extend_from_slice(&self.checksum.to_le_bytes());
    }

    pub(crate) fn decode(
        input: &mut &[u8],
        level: u8,
        first_row: u64,
    ) -> Result<Self, DecodeError> {
        let (offset, size) = (take_varint(input)?, take_varint(input)?);
        let end = first_row.checked_add(take_varint(input)?).ok_or(DecodeError::OutOfRange)?;
        let checksum = u64::from_le_bytes(take_array(input)?);
        Ok(Self { offset, size, checksum, level, rows: first_row..end })
    }
}

pub(crate) struct IndexBlock {
    bytes: Vec<u8>,
    /// Each with the place of its last key in `bytes`. Together they hold exactly `link.rows`.
    children: Vec<(Link, Range<usize>)>,
    pub(crate) link: Link,
}

impl IndexBlock {
    pub(crate) fn decode(bytes: Vec<u8>, link: Link) -> Result<Self, DecodeError> {
        let (mut children, mut next_row, mut input) = (Vec::new(), link.rows.start, &bytes[..]);
        while !input.is_empty() {
            let child = Link::decode(&mut input, link.level - 1, next_row)?;
            let key_size = take_prefixed(&mut input)?.len();
            if child.rows.is_empty() || children.len() == crate::limits::MAX_FAN {
                return Err(DecodeError::OutOfRange);
            }
            let key_end = bytes.len() - input.len();
            next_row = child.rows.end;
            children.push((child, key_end - key_size..key_end));
        }
        if next_row != link.rows.end {
            return Err(DecodeError::OutOfRange);
        }
        Ok(Self { bytes, children, link })
    }

    /// Each child, with its last key.
    pub(crate) fn children(&self) -> impl Iterator<Item = (&Link, &[u8])> {
        self.children.iter().map(|(link, key)| (link, &self.bytes[key.clone()]))
    }

    /// The first child with a row at or after `target`.
    pub(crate) fn child(&self, target: Target<'_>) -> Option<&Link> {
        let before = self.children.partition_point(|(link, last_key)| match target {
            Target::Row(number) => link.rows.end <= number,
            Target::Key(key) => &self.bytes[last_key.clone()] < key,
        });
        self.children.get(before).map(|(link, _)| link)
    }

    pub(crate) fn memory(&self) -> usize {
        let children = self.children.capacity() * size_of::<(Link, Range<usize>)>();
        size_of::<Self>() + self.bytes.capacity() + children
    }
}

/// What a descent looks for.
#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Row(u64),
    Key(&'a [u8]),
}
