//! Hot backups, and making a database anew from one or from another database.

use std::fs::File;
use std::io::{self, Read, Write};
use std::time::Instant;
use std::{fmt, thread};

use tamarack_base::{Error, ErrorKind, Result};

use crate::engine::{Captured, Engine};
use crate::link::RemoteBackup;
use crate::{Config, Database, Observer};

/// A file is synced each time that this many bytes have been written to it.
const BETWEEN_SYNCS: usize = 4 << 20;

/// A state of the database that is kept until it has been [written](Backup::write_to), or dropped.
///
/// Meanwhile the data file cannot be compacted, and grows by the pages that are changed.
#[must_use = "nothing is backed up until `write_to`"]
pub struct Backup {
    contents: Contents,
    db: Database,
}

enum Contents {
    Local(Box<Captured>),
    Remote(RemoteBackup),
}

impl Database {
    /// Starts a hot backup, which has every commit that has returned. Readers and writers go on.
    /// It is not a data file: only [`restore_from_snapshot`](Database::restore_from_snapshot) reads it.
    ///
    /// ```
    /// # use tamarack_txn::{Config, Database};
    /// # let dir = tempfile::tempdir()?;
    /// let db = Database::open(Config::at(dir.path().join("shop")))?;
    /// db.open_index("stock")?.store(None, "apple", "3")?;
    ///
    /// let mut stream = Vec::new();
    /// db.begin_snapshot()?.write_to(&mut stream)?;
    ///
    /// let copy = Database::restore_from_snapshot(Config::at(dir.path().join("copy")), &stream[..])?;
    /// assert!(copy.open_index("stock")?.exists(None, "apple")?);
    /// # Ok::<(), tamarack_txn::Error>(())
    /// ```
    ///
    /// It fails with [`Unsupported`](crate::ErrorKind::Unsupported) for an in-memory database. To
    /// read one state in this process, see [`begin_read`](Database::begin_read).
    #[doc(alias = "backup")]
    pub fn begin_snapshot(&self) -> Result<Backup> {
        let contents = match self.link() {
            Some(link) => Contents::Remote(link.begin_backup()?),
            None => Contents::Local(Box::new(self.engine().capture()?)),
        };
        Ok(Backup { contents, db: self.clone() })
    }

    /// Makes the database of `config` from a backup, in place of any that is there, and opens it.
    /// An encrypted backup needs the key that its database had when it was taken.
    ///
    /// Nothing is replaced until all of the backup has been stored and verified, so there must be
    /// room for both. A crash leaves the old database or the new one. A replicated `config` founds a
    /// new group, and must have no seeds.
    #[doc(alias = "restore")]
    pub fn restore_from_snapshot(config: Config, backup: impl Read) -> Result<Self> {
        Self::resumed(Engine::restore(config, backup)?)
    }

    /// Copies the database of `old`, which nobody may have open for writing, into a new one with the
    /// page size, compression, key and files of `new`, and opens that. `old` is left as it is.
    ///
    /// Up to `threads` indexes are copied at once, or with 0 one for each core. It fails with
    /// [`AlreadyExists`](crate::ErrorKind::AlreadyExists) if `new` is there. A crash leaves all of it or none.
    /// Neither configuration may be replicated.
    pub fn rebuild(
        old: Config,
        new: Config,
        threads: usize,
        observer: &dyn Observer,
    ) -> Result<Self> {
        if old.replication.is_some() || new.replication.is_some() {
            let message = "a replicated database cannot be rebuilt; leave out `replicate`, for a \
                           copy that stands alone";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let source = Self::open(old.read_only(true))?;
        Self::resumed(source.engine().rebuild_as(new, threads, observer)?)
    }
}

impl Backup {
    pub(crate) fn of(db: Database, captured: Captured) -> Self {
        Self { contents: Contents::Local(Box::new(captured)), db }
    }

    /// The bytes that it will write.
    pub fn length(&self) -> u64 {
        match &self.contents {
            Contents::Local(captured) => captured.length(),
            Contents::Remote(remote) => remote.length,
        }
    }

    /// The position in the database's log that it reaches. A later backup has no lower one.
    pub fn position(&self) -> u64 {
        match &self.contents {
            Contents::Local(captured) => captured.position(),
            Contents::Remote(remote) => remote.position,
        }
    }

    /// Whether compressing the stream is worth trying: not if the pages are compressed or encrypted.
    pub fn is_compressible(&self) -> bool {
        if let Contents::Remote(remote) = &self.contents {
            return remote.is_compressible;
        }
        let pager = self.db.engine().pager();
        !pager.is_compressed() && pager.cipher().is_none()
    }

    /// Writes it in large blocks, and flushes. Each page is checked first, so that damage is
    /// reported and not copied. Making the result durable is up to the caller.
    pub fn write_to(self, out: impl Write) -> Result<()> {
        match self.contents {
            Contents::Local(captured) => self.db.engine().write_backup(*captured, out),
            Contents::Remote(remote) => remote.write_to(out),
        }
    }

    /// Writes it to a file and syncs that, a few megabytes at a time. While others are committing it
    /// rests for half of the time, because one large sync would hold up theirs on the same disk.
    pub fn write_to_file(self, file: &File) -> Result<()> {
        let db = self.db.clone();
        let engine = db.engine();
        let paced =
            Paced { file, engine, unsynced: 0, since: (Instant::now(), engine.timeline.changes()) };
        self.write_to(paced)
    }
}

struct Paced<'a> {
    file: &'a File,
    engine: &'a Engine,
    unsynced: usize,
    /// The end of the last rest, and how far commits had come by then.
    since: (Instant, usize),
}

impl Write for Paced<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= BETWEEN_SYNCS {
            self.file.sync_data()?;
            let changes = self.engine.timeline.changes();
            if changes != self.since.1 {
                thread::sleep(self.since.0.elapsed());
            }
            (self.unsynced, self.since) = (0, (Instant::now(), changes));
        }
        self.file.write(bytes).inspect(|written| self.unsynced += written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.sync_all()
    }
}

impl fmt::Debug for Backup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backup")
            .field("length", &self.length())
            .field("position", &self.position())
            .finish()
    }
}
