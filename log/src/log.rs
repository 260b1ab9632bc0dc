use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use tamarack_base::fs::OpenOptions;
use tamarack_base::{Error, Result};

use crate::config::LogConfig;
use crate::position::Position;
use crate::reader::Reader;
use crate::shared::Shared;
use crate::{recovery, survey};

/// An open log, for any number of threads.
///
/// A failed write or sync *poisons* it: the call that met the failure returns it, and later writes
/// fail with `NeedsReopen`. A position past the [end](Self::end) is an `InvalidArgument`.
///
/// Dropping a log without [`close`](Self::close) does no I/O, and so acts like a killed process.
/// The log takes no file lock; its owner must see that it is open only once.
pub struct Log(Arc<Shared>);

impl Log {
    /// Durably creates an empty log that begins at `start`, which must be below 2<sup>62</sup>.
    /// Any old segments are removed first, and a missing folder is created.
    pub fn create(config: LogConfig, start: Position) -> Result<Self> {
        recovery::create(config, start.get()).map(|shared| Self(Arc::new(shared)))
    }

    /// Opens a log, drops any torn tail, and makes the rest durable.
    ///
    /// Records are checked from `from` on, which must be a record's position or end that was once
    /// synced. Before it only the segments' heads are read, and the last record if the log ends
    /// unsealed at `from`. `synced_through` is the furthest that the caller knows it was synced.
    ///
    /// # Errors
    ///
    /// `Corrupt` if a segment belongs to another log, or if anything known to have been synced is
    /// missing or damaged; `NewerFormat` for a segment that this build cannot read. No file is
    /// changed in either case.
    pub fn open(config: LogConfig, from: Position, synced_through: Position) -> Result<Self> {
        let shared = recovery::open(config, from.get(), synced_through.get())?;
        Ok(Self(Arc::new(shared)))
    }

    /// As [`open`](Self::open), from the oldest record that is kept, for a caller who stores no
    /// position elsewhere. It cannot tell a lost oldest segment from a trimmed one.
    ///
    /// # Errors
    ///
    /// Those of `open`, and `NotFound` if there is no log.
    pub fn open_from_oldest(config: LogConfig) -> Result<Self> {
        let start = Position::new(survey::oldest_start(&config)?);
        Self::open(config, start, start)
    }

    /// Opens a log for its [readers](Self::reader) alone, and changes no file. A torn tail is passed
    /// over. Nobody may be writing the log, and every call that would fails with `ReadOnly`.
    pub fn open_read_only(
        config: LogConfig,
        from: Position,
        synced_through: Position,
    ) -> Result<Self> {
        let shared = recovery::open_read_only(config, from.get(), synced_through.get())?;
        Ok(Self(Arc::new(shared)))
    }

    /// The total length of the segment files of a log that need not be open.
    #[doc(hidden)]
    pub fn size_of_files(config: &LogConfig) -> Result<u64> {
        let size = |path: PathBuf| {
            let file = config.directory.open(&path, OpenOptions::default().read_only(true))?;
            file.size().map_err(|cause| Error::io("measure", &path, cause))
        };
        config
            .directory
            .numbers()?
            .into_iter()
            .map(|number| size(config.directory.path(number)))
            .sum()
    }

    /// Durably removes the files of a log that is not open, whatever their identity or state.
    pub fn destroy(config: &LogConfig) -> Result<()> {
        config.directory.clear()
    }

    /// Whether there is any segment file, whatever its identity or state.
    pub fn exists(config: &LogConfig) -> Result<bool> {
        Ok(!config.directory.numbers()?.is_empty())
    }

    /// Adds one record made of `parts`, and returns where it starts and ends. It may stay in
    /// memory until it is [flushed](Self::flush_to) or [synced](Self::sync_to).
    ///
    /// # Errors
    ///
    /// After any error the record will never appear. `Full` poisons nothing, and appends resume
    /// when there is room. A record over [`MAX_RECORD_LEN`](crate::MAX_RECORD_LEN) is `TooLarge`.
    pub fn append(&self, parts: &[&[u8]]) -> Result<Range<Position>> {
        self.0.append(parts).map(|range| Position::new(range.start)..Position::new(range.end))
    }

    /// Hands the records before `position` to the operating system, so that they outlive the
    /// process. After an error they may or may not be there when the log is reopened.
    pub fn flush_to(&self, position: Position) -> Result<()> {
        self.0.flush_to(position.get())
    }

    /// Makes the records before `position` durable, with one sync shared by all who are waiting.
    /// After an error they may or may not be there when the log is reopened.
    ///
    /// It succeeds on a poisoned log only if they were durable before the failure.
    pub fn sync_to(&self, position: Position) -> Result<()> {
        self.0.sync_to(position.get())
    }

    /// The position of the oldest record that is kept.
    pub fn start(&self) -> Position {
        Position::new(self.0.start())
    }

    /// The position that the next record will have.
    pub fn end(&self) -> Position {
        Position::new(self.0.end.get())
    }

    /// The position up to which the log is durable.
    pub fn synced(&self) -> Position {
        Position::new(self.0.synced.get())
    }

    /// Fails with `NeedsReopen` if the log is poisoned, or `Closed` if it is closed.
    pub fn check(&self) -> Result<()> {
        self.0.check()
    }

    /// Starts reading at `from`, which must be a record's position or the end. A position before
    /// the [start](Self::start) is `NotFound`.
    pub fn reader(&self, from: Position) -> Result<Reader> {
        Reader::new(Arc::clone(&self.0), from.get())
    }

    /// The same for any position: it starts with the record that the byte there belongs to. Unless
    /// one begins there, it is found by reading its segment from the start.
    pub fn reader_around(&self, position: Position) -> Result<Reader> {
        Reader::around(Arc::clone(&self.0), position.get())
    }

    /// Durably removes the segments that hold only records before `position`.
    ///
    /// The [start](Self::start) moves to that of the first segment kept. Trimming to the end
    /// leaves one empty segment, unless the disk is too full to create it.
    pub fn trim_before(&self, position: Position) -> Result<()> {
        self.0.trim_before(position.get())
    }

    /// Durably removes the record at `position` and all later ones; their positions will be used
    /// again. A crash leaves all of them or none. Appends wait meanwhile.
    pub fn truncate_from(&self, position: Position) -> Result<()> {
        self.0.truncate_from(position.get())
    }

    /// Syncs all records and durably notes that it did, so that damage to the last of them cannot
    /// pass for a torn tail. It moves no position, and does no I/O if nothing is new.
    pub fn seal(&self) -> Result<()> {
        self.0.seal()
    }

    /// The total length of the segment files, reserved space included. It does no I/O.
    pub fn size_on_disk(&self) -> u64 {
        self.0.segments.lock().iter().map(|segment| segment.size()).sum()
    }

    /// Syncs, seals, gives back reserved space and closes the files. Later calls fail with
    /// `Closed`, even if this one fails. A poisoned log is closed without any write.
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("config", &self.0.config)
            .field("synced", &self.synced())
            .field("end", &self.end())
            .finish_non_exhaustive()
    }
}
