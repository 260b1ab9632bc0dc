//! The bytes that begin and end a file, and say what it is.

use super::{field, hash};

pub(crate) const STAMP_SIZE: usize = 32;
/// The footer's offset, and the stamp again.
pub(crate) const TAIL_SIZE: usize = 8 + STAMP_SIZE;
pub(crate) const MAGIC: &[u8; 8] = b"TMRK-BLK";
pub(crate) const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp(pub(crate) [u8; STAMP_SIZE]);

impl Stamp {
    pub(crate) fn new(file_id: u64) -> Self {
        let mut bytes = [0; STAMP_SIZE];
        bytes[..8].copy_from_slice(MAGIC);
        bytes[8..12].copy_from_slice(&FORMAT_VERSION.to_le_bytes());
        bytes[16..24].copy_from_slice(&file_id.to_le_bytes());
        let checksum = hash(0, &bytes[..24]);
        bytes[24..].copy_from_slice(&checksum.to_le_bytes());
        Self(bytes)
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.0.starts_with(MAGIC) && hash(0, &self.0[..24]) == self.seed()
    }

    pub(crate) fn version(&self) -> u32 {
        u32::from_le_bytes(field(&self.0, 8))
    }

    pub(crate) fn required_features(&self) -> u32 {
        u32::from_le_bytes(field(&self.0, 12))
    }

    /// What binds the checksums of blocks to this file.
    pub(crate) fn seed(&self) -> u64 {
        u64::from_le_bytes(field(&self.0, 24))
    }
}
