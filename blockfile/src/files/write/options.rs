use crate::limits::{MAX_BLOCK_SIZE, MAX_FAN, check_setting};
use crate::{Compression, Result, Threads};

/// How a file is laid out and written. Reading needs none of it.
#[derive(Clone, Debug)]
#[must_use]
pub struct WriteOptions {
    pub(super) block_size: usize,
    pub(super) index_fan_out: usize,
    pub(super) compression: Compression,
    pub(super) threads: Option<Threads>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            block_size: 16 << 10,
            index_fan_out: 256,
            compression: Compression::Lz4,
            threads: None,
        }
    }
}

impl WriteOptions {
    /// A block ends with the row that brings it to this many bytes, before compression: 16 KiB by
    /// default. Larger blocks compress better, and make a lookup read more.
    pub fn block_size(self, bytes: usize) -> Self {
        Self { block_size: bytes, ..self }
    }

    /// The most children that an index block has: 256 by default, and at least 2.
    pub fn index_fan_out(self, children: usize) -> Self {
        Self { index_fan_out: children, ..self }
    }

    /// LZ4 by default.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// The threads that compress and checksum: by default all of rayon's global pool.
    pub fn threads(self, threads: Threads) -> Self {
        Self { threads: Some(threads), ..self }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_setting("block_size", self.block_size, 1..=MAX_BLOCK_SIZE)?;
        check_setting("index_fan_out", self.index_fan_out, 2..=MAX_FAN)
    }
}
