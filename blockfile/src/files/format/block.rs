//! What all blocks share: a head that can be checked alone, and a body that may be compressed.

use super::{field, hash};
use crate::limits::MAX_BODY_SIZE;

pub(crate) const HEAD_SIZE: usize = 34;
const CHECKED_SIZE: usize = HEAD_SIZE - 8;

/// The level of blocks of rows. An index block is one level above its children.
pub(crate) const DATA_LEVEL: u8 = 0;
/// Enough for 2^64 rows at the least fan-out.
pub(crate) const MAX_INDEX_LEVEL: u8 = 65;
pub(crate) const FOOTER_LEVEL: u8 = 0xFF;

/// LZ4 cannot shrink anything by more than this.
const MAX_LZ4_RATIO: usize = 256;

/// How blocks of rows are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// As they are.
    None = 0,
    /// With LZ4, unless that saves nothing.
    #[default]
    Lz4 = 1,
}

/// A block's body, ready to be written anywhere.
pub(crate) struct Body {
    pub(crate) stored: Vec<u8>,
    plain_size: usize,
    compression: Compression,
    hash: u64,
}

impl Body {
    pub(crate) fn new(plain: Vec<u8>, compression: Compression) -> Self {
        let plain_size = plain.len();
        let packed = (compression == Compression::Lz4).then(|| lz4_flex::block::compress(&plain));
        let (stored, compression) = match packed {
            Some(packed) if packed.len() < plain_size => (packed, compression),
            _ => (plain, Compression::None),
        };
        Self { hash: hash(0, &stored), stored, plain_size, compression }
    }

    /// Its head, and that head's checksum.
    pub(crate) fn head(&self, level: u8, first_row: u64, at: Place) -> ([u8; HEAD_SIZE], u64) {
        let mut bytes = [0; HEAD_SIZE];
        bytes[0] = level;
        bytes[1] = self.compression as u8;
        bytes[2..6].copy_from_slice(&(self.stored.len() as u32).to_le_bytes());
        bytes[6..10].copy_from_slice(&(self.plain_size as u32).to_le_bytes());
        bytes[10..18].copy_from_slice(&first_row.to_le_bytes());
        bytes[18..26].copy_from_slice(&self.hash.to_le_bytes());
        let checksum = at.checksum(&bytes);
        bytes[CHECKED_SIZE..].copy_from_slice(&checksum.to_le_bytes());
        (bytes, checksum)
    }
}

/// A file, and an offset in it.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) seed: u64,
    pub(crate) offset: u64,
}

impl Place {
    fn checksum(self, head: &[u8; HEAD_SIZE]) -> u64 {
        let mut bytes = *head;
        bytes[CHECKED_SIZE..].copy_from_slice(&self.offset.to_le_bytes());
        hash(self.seed, &bytes)
    }
}

pub(crate) struct Head {
    pub(crate) level: u8,
    pub(crate) first_row: u64,
    pub(crate) stored_size: usize,
    pub(crate) checksum: u64,
    compression: Compression,
    plain_size: usize,
    body_hash: u64,
}

impl Head {
    /// Reads the head that begins `bytes`.
    pub(crate) fn decode(bytes: &[u8], at: Place) -> Result<Self, &'static str> {
        let bytes = bytes.first_chunk().ok_or("it is cut short")?;
        let checksum = u64::from_le_bytes(field(bytes, CHECKED_SIZE));
        if checksum != at.checksum(bytes) {
            return Err("its head fails its checksum");
        }
        let stored_size = u32::from_le_bytes(field(bytes, 2)) as usize;
        let plain_size = u32::from_le_bytes(field(bytes, 6)) as usize;
        let (compression, most) = match bytes[1] {
            0 => (Compression::None, stored_size),
            1 => (Compression::Lz4, stored_size.saturating_mul(MAX_LZ4_RATIO)),
            _ => return Err("its compression is unknown"),
        };
        if !(stored_size..=most.min(MAX_BODY_SIZE)).contains(&plain_size) {
            return Err("its size is impossible");
        }
        let first_row = u64::from_le_bytes(field(bytes, 10));
        let body_hash = u64::from_le_bytes(field(bytes, 18));
        let level = bytes[0];
        Ok(Self { level, first_row, stored_size, checksum, compression, plain_size, body_hash })
    }

    pub(crate) fn block_size(&self) -> u64 {
        (HEAD_SIZE + self.stored_size) as u64
    }

    /// Checks the block that this is the head of, and gives its plain body.
    pub(crate) fn unpack(&self, mut block: Vec<u8>) -> Result<Vec<u8>, &'static str> {
        let stored = &block[HEAD_SIZE..];
        if stored.len() != self.stored_size || hash(0, stored) != self.body_hash {
            return Err("its contents fail their checksum");
        }
        if self.compression == Compression::None {
            block.drain(..HEAD_SIZE);
            return Ok(block);
        }
        let mut plain = vec![0; self.plain_size];
        match lz4_flex::block::decompress_into(stored, &mut plain) {
            Ok(size) if size == self.plain_size => Ok(plain),
            _ => Err("it does not decompress"),
        }
    }
}
