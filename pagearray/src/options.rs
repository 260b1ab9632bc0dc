use std::io;
use std::path::Path;

use tamarack_base::fs::{Advice, File, FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, Result};

use crate::shape::invalid;

/// How to open an array's file. Everything is off at first, which opens an existing file to read
/// and write through the operating system's cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct FileOptions {
    pub(crate) open: OpenOptions,
    non_durable: bool,
    pub(crate) random_access: bool,
    read_ahead: bool,
    drop_cache_on_close: bool,
}

impl FileOptions {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates the file if it is missing, and makes its name durable. Its folder must exist.
    pub fn create(self, create: bool) -> Self {
        Self { open: self.open.create(create), ..self }
    }

    /// Refuses writes. Not with [`create`](Self::create).
    pub fn read_only(self, read_only: bool) -> Self {
        Self { open: self.open.read_only(read_only), ..self }
    }

    /// Bypasses the operating system's cache. Opening fails with `Unsupported` on a file system
    /// that cannot.
    ///
    /// Choose a page size that is a multiple of 4,096. With any other, writes take turns and each
    /// reads and rewrites the rest of its 4,096-byte blocks, and a partial block at the end of the
    /// file goes through the cache.
    pub fn direct_io(self, direct_io: bool) -> Self {
        Self { open: self.open.direct_io(direct_io), ..self }
    }

    /// Makes each write durable before it returns. Not with [`non_durable`](Self::non_durable).
    pub fn sync_io(self, sync_io: bool) -> Self {
        Self { open: self.open.sync_io(sync_io), ..self }
    }

    /// Skips every sync, for a scratch file whose contents need not survive a power cut.
    pub fn non_durable(self, non_durable: bool) -> Self {
        Self { non_durable, ..self }
    }

    /// Tells the operating system that reads are scattered, so that it reads no more than asked.
    pub fn random_access(self, random_access: bool) -> Self {
        Self { random_access, ..self }
    }

    /// Asks the operating system to start loading the file into its cache. Not with
    /// [`direct_io`](Self::direct_io).
    pub fn read_ahead(self, read_ahead: bool) -> Self {
        Self { read_ahead, ..self }
    }

    /// Asks the operating system, on closing, to drop the file's synced pages from its cache.
    pub fn drop_cache_on_close(self, drop_cache_on_close: bool) -> Self {
        Self { drop_cache_on_close, ..self }
    }

    pub(crate) fn open_file(
        self,
        file_system: &dyn FileSystem,
        path: &Path,
    ) -> io::Result<Box<dyn File>> {
        let file = file_system.open(path, self.open)?;
        // An empty file is new, or its maker died before getting this far.
        if self.open.create && !self.non_durable && file.size()? == 0 {
            file_system.sync_dir(parent_dir(path))?;
        }
        if self.random_access {
            file.advise(Advice::Random)?;
        }
        if self.read_ahead {
            file.advise(Advice::WillNeed)?;
        }
        Ok(file)
    }

    /// Does what is due before the file is closed.
    pub(crate) fn release_file(self, file: &dyn File, path: &Path) -> Result<()> {
        if !self.drop_cache_on_close {
            return Ok(());
        }
        let dropped = file.advise(Advice::DontNeed);
        dropped.map_err(|cause| Error::io("drop the cached pages of", path, cause))
    }

    pub(crate) fn skips_syncs(self) -> bool {
        self.open.read_only || self.non_durable
    }

    pub(crate) fn validate(self) -> Result<()> {
        let clashes = [
            (self.open.create && self.open.read_only, "`create` and `read_only`"),
            (self.open.sync_io && self.non_durable, "`sync_io` and `non_durable`"),
            (self.open.direct_io && self.read_ahead, "`direct_io` and `read_ahead`"),
        ];
        match clashes.iter().find(|(clash, _)| *clash) {
            Some((_, pair)) => Err(invalid(format!("the options {pair} exclude each other"))),
            None => Ok(()),
        }
    }
}
