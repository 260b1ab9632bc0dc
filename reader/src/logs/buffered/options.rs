//! The settings of a buffered writer.

use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::Durability;

use crate::MAX_PAYLOAD_LEN;

/// How batches are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// They are not.
    None,
    /// With LZ4, where that makes them smaller.
    #[default]
    Lz4,
}

/// The settings of a [`BufferedWriter`](crate::BufferedWriter).
#[derive(Clone, Debug)]
#[must_use]
pub struct WriterOptions {
    pub(super) size_trigger: usize,
    pub(super) time_trigger: Option<Duration>,
    pub(super) compression: Compression,
    pub(super) memory_limit: usize,
    pub(super) durability: Option<Durability>,
}

impl Default for WriterOptions {
    fn default() -> Self {
        Self {
            size_trigger: 64 << 10,
            time_trigger: Some(Duration::from_millis(10)),
            compression: Compression::default(),
            memory_limit: 8 << 20,
            durability: None,
        }
    }
}

impl WriterOptions {
    /// A batch is written once it has about this many bytes: 64 KiB by default, and 32 MiB at most.
    pub fn size_trigger(self, bytes: usize) -> Self {
        Self { size_trigger: bytes, ..self }
    }

    /// It is also written once its first record has waited this long: 10 milliseconds by default, or
    /// never with `None`.
    pub fn time_trigger(self, delay: impl Into<Option<Duration>>) -> Self {
        Self { time_trigger: delay.into(), ..self }
    }

    /// The default is LZ4.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// An append waits while this many bytes are unwritten: 8 MiB by default.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// That of its commits, in place of the database's default.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability: Some(durability), ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.size_trigger <= MAX_PAYLOAD_LEN {
            return Ok(());
        }
        let message = format!(
            "a size trigger of {} bytes is over the limit of {MAX_PAYLOAD_LEN}",
            self.size_trigger
        );
        Err(Error::new(ErrorKind::InvalidArgument, message))
    }
}
