//! A file that gets its name only when it is whole and on disk.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{File, FileSystem, OpenOptions, parent_dir};

use crate::{Error, ErrorKind, Result};

const TEMPORARY_SUFFIX: &str = ".blk-tmp";

pub(crate) fn is_temporary_name(name: &OsStr) -> bool {
    let id = name.to_str().and_then(|name| name.strip_suffix(TEMPORARY_SUFFIX));
    id.is_some_and(|id| id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// What [`Writer::create`](crate::Writer::create) writes to: a temporary file beside the final one.
#[derive(Debug)]
pub struct NewFile {
    file_system: Arc<dyn FileSystem>,
    /// Locked before its first byte, so that a compactor can tell it from one that was abandoned.
    file: Box<dyn File>,
    size: u64,
    temporary: PathBuf,
    path: PathBuf,
    is_renamed: bool,
}

impl NewFile {
    pub(super) fn create(file_system: Arc<dyn FileSystem>, path: &Path, id: u64) -> Result<Self> {
        let failed = |cause| Error::io("create", path, cause);
        // The working directory may change before the rename.
        let path = file_system.resolve(path).map_err(failed)?;
        require_free(&*file_system, &path)?;
        let temporary = parent_dir(&path).join(format!("{id:016x}{TEMPORARY_SUFFIX}"));
        let file =
            file_system.open(&temporary, OpenOptions::default().create(true)).map_err(failed)?;
        let new = Self { file_system, file, size: 0, temporary, path, is_renamed: false };
        if !new.file.try_lock().map_err(failed)? {
            return Err(failed(io::ErrorKind::ResourceBusy.into()));
        }
        Ok(new)
    }

    pub(super) fn commit(&mut self) -> Result<()> {
        let (file_system, path) = (&*self.file_system, &self.path);
        self.file.sync_data().map_err(|cause| Error::io("sync", path, cause))?;
        require_free(file_system, path)?;
        file_system
            .rename(&self.temporary, path)
            .map_err(|cause| Error::io("name", path, cause))?;
        self.is_renamed = true;
        file_system.sync_dir(parent_dir(path)).map_err(|cause| {
            let context = format!("{} is complete, but a crash may lose it", path.display());
            Error::io("sync", parent_dir(path), cause).escalate(ErrorKind::OutcomeUnknown, context)
        })
    }
}

fn require_free(file_system: &dyn FileSystem, path: &Path) -> Result<()> {
    if file_system.exists(path).map_err(|cause| Error::io("create", path, cause))? {
        let message = format!("{} exists; remove it, or choose another name", path.display());
        return Err(Error::new(ErrorKind::AlreadyExists, message));
    }
    Ok(())
}

impl io::Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file
            .write_at(self.size, bytes)
            .map_err(|cause| Error::io("write", &self.path, cause))?;
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        if !self.is_renamed {
            // If this fails, the file is only litter, like one that a crash leaves.
            let _ = self.file_system.remove(&self.temporary);
        }
    }
}
