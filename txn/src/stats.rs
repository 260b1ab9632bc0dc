use std::time::Duration;

use tamarack_base::Error;

/// A database's figures at one moment. Counts of events start at its opening.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[doc(alias = "DatabaseStats")]
#[non_exhaustive]
pub struct Stats {
    /// The bytes in a page.
    pub page_size: u64,
    /// Whether pages are compressed in the file.
    pub is_compressed: bool,
    /// Whether the database is encrypted.
    pub is_encrypted: bool,
    /// The size of the data file, in pages. Compressed ones take less than one each.
    pub total_pages: u64,
    /// Pages of the data file that can be written to now.
    pub free_pages: u64,
    /// Pages that hold data, whether or not they have been written yet.
    pub used_pages: u64,
    /// Pages that the cache may hold.
    pub cache_pages: u64,
    /// Pages that the cache holds.
    pub cached_pages: u64,
    /// Cached pages with changes that are not in the data file.
    pub dirty_pages: u64,
    /// About how often a leaf or a value's page was found in the cache.
    pub cache_hits: u64,
    /// Pages read because they were not in the cache.
    pub pages_read: u64,
    /// Pages written to the data file.
    pub pages_written: u64,
    /// The size of the log's files.
    pub log_bytes: u64,
    /// Indexes that have been used.
    pub open_indexes: u64,
    /// Cleared or deleted indexes whose pages are not all free yet.
    pub indexes_to_reclaim: u64,
    /// Transactions that have begun and not ended.
    pub transactions: u64,
    /// Prepared transactions that wait to be [taken](crate::Database::take_prepared).
    pub transactions_in_doubt: u64,
    /// Keys and ranges that are locked.
    pub locks: u64,
    /// Transactions that are waiting for a lock.
    pub lock_waiters: u64,
    /// Open snapshots, those of scans without a transaction included.
    pub snapshots: u64,
    /// How long ago the oldest of them was taken.
    pub oldest_snapshot_age: Option<Duration>,
    /// Keys whose earlier values are kept for snapshots.
    pub before_images: u64,
    /// The pages that those values take.
    pub before_image_pages: u64,
    /// Checkpoints made.
    pub checkpoints: u64,
    /// How long the last one took.
    pub checkpoint_duration: Duration,
    /// How long ago it began, or else the opening.
    pub since_checkpoint: Duration,
    /// Why the background thread's last round failed, if it did. It keeps trying.
    pub background_error: Option<Error>,
    /// Those who are reading its logs and its change feed: one for each reader and log.
    pub readers: Vec<ReaderStats>,
}

/// How far a reader has come in one log.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ReaderStats {
    /// The name that the reader was given, if any.
    pub name: String,
    /// Its monitoring tags.
    pub tags: Vec<String>,
    /// The name of the log.
    pub log: String,
    /// The first sequence number that it has not been given.
    pub next_lsn: u64,
    /// About how many stored bytes lie ahead of it.
    pub lag_bytes: u64,
    /// The age of the oldest record that it has not been given. The change feed has no times.
    pub lag_time: Option<Duration>,
}

/// About how large an index is; see [`Database::index_sizes`](crate::Database::index_sizes).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexSize {
    /// The index's name.
    pub name: Vec<u8>,
    /// Its keys.
    pub entries: u64,
    /// The bytes of its pages, before any compression.
    pub bytes: u64,
}
