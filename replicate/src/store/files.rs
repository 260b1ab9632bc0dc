//! The names of a member's files, and making and removing them as a set.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{File, FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, LogConfig, Position};

use super::state::{Identity, StateFile};

/// A member exists once its state file has its name. While that file is called `.raft.new`, the log
/// is being created or destroyed; so a log with neither has lost its vote, and must not be used.
#[derive(Clone, Debug)]
pub(crate) struct Files {
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) base: PathBuf,
    pub(crate) segment_size: u64,
}

impl Files {
    pub(super) fn path(&self, suffix: &str) -> PathBuf {
        let mut name = self.base.clone().into_os_string();
        name.push(".raft");
        name.push(suffix);
        name.into()
    }

    pub(super) fn log(&self, identity: u128) -> LogConfig {
        LogConfig::new(Arc::clone(&self.fs), self.path(".log"), identity)
            .segment_size(self.segment_size)
    }

    fn has(&self, path: &Path) -> Result<bool> {
        self.fs.exists(path).map_err(|cause| Error::io("look for", path, cause))
    }

    fn sync_folder(&self) -> Result<()> {
        let folder = parent_dir(&self.base);
        self.fs.sync_dir(folder).map_err(|cause| Error::io("sync", folder, cause))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let from = self.path(from);
        self.fs.rename(&from, &self.path(to)).map_err(|cause| Error::io("rename", &from, cause))?;
        self.sync_folder()
    }

    pub(crate) fn exists(&self) -> Result<bool> {
        self.has(&self.path(""))
    }

    /// Keeps others out until the file is dropped.
    pub(crate) fn lock(&self) -> Result<Box<dyn File>> {
        let (path, folder) = (self.path(".lock"), parent_dir(&self.base));
        self.fs.create_dir_all(folder).map_err(|cause| Error::io("create", folder, cause))?;
        let failed = |cause| Error::io("lock", &path, cause);
        let file = self.fs.open(&path, OpenOptions::default().create(true)).map_err(failed)?;
        if !file.try_lock().map_err(failed)? {
            let message = format!("{} is open in another replicator", self.path("").display());
            return Err(Error::new(ErrorKind::InUse, message));
        }
        Ok(file)
    }

    /// `None` if there is no member yet.
    pub(super) fn open_state(&self) -> Result<Option<StateFile>> {
        if self.exists()? {
            // Whoever named it may have been killed before the name was durable.
            self.sync_folder()?;
            return StateFile::open(&*self.fs, &self.path("")).map(Some);
        }
        if !self.has(&self.path(".new"))? && Log::exists(&self.log(0))? {
            let detail = "it is missing, though its log is there; remove the log and join again";
            return Err(Error::corrupt(self.path("").display(), detail));
        }
        Ok(None)
    }

    pub(crate) fn identity(&self) -> Result<Option<Identity>> {
        Ok(self.open_state()?.map(|file| file.state.identity))
    }

    pub(crate) fn create(&self, identity: &Identity) -> Result<()> {
        StateFile::create(&*self.fs, &self.path(".new"), identity.clone())?;
        self.sync_folder()?;
        Log::create(self.log(log_identity(identity)), Position::default())?.close()?;
        self.rename(".new", "")
    }

    pub(crate) fn destroy(&self) -> Result<()> {
        if !self.has(parent_dir(&self.base))? {
            return Ok(());
        }
        let _lock = self.lock()?;
        if self.exists()? {
            self.rename("", ".new")?;
        }
        Log::destroy(&self.log(0))?;
        for path in [self.path(".new"), self.path(".lock")] {
            match self.fs.remove(&path) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                    return Err(Error::io("remove", &path, cause));
                }
                _ => {}
            }
        }
        self.sync_folder()
    }
}

/// One member's log must not pass for another's.
pub(super) fn log_identity(identity: &Identity) -> u128 {
    identity.group ^ u128::from(identity.id)
}
