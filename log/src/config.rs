use std::path::PathBuf;
use std::sync::Arc;

use tamarack_base::fs::FileSystem;

use crate::directory::Directory;

/// Where a log lives and whom it belongs to.
#[derive(Clone, Debug)]
pub struct LogConfig {
    pub(crate) directory: Directory,
    pub(crate) identity: u128,
    pub(crate) segment_size: u64,
}

impl LogConfig {
    /// Describes the log in the files `PREFIX.0`, `PREFIX.1` and so on.
    ///
    /// Every segment stores `identity`, so that one log's files are never taken for another's.
    pub fn new(fs: Arc<dyn FileSystem>, prefix: impl Into<PathBuf>, identity: u128) -> Self {
        Self { directory: Directory::new(fs, prefix.into()), identity, segment_size: 64 << 20 }
    }

    /// Sets the file size at which the next segment is begun. The default is 64 MiB.
    ///
    /// A record is never split, so a segment runs over by up to one record. The size may differ
    /// from one opening to the next.
    #[must_use]
    pub fn segment_size(self, bytes: u64) -> Self {
        Self { segment_size: bytes, ..self }
    }
}
