//! The files and folders of an export that is not yet committed.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tamarack_base::{Error, Result};

/// Dropping it removes them.
#[derive(Default)]
pub(super) struct Litter {
    files: Vec<PathBuf>,
    /// Each comes after its parent.
    folders: Vec<PathBuf>,
}

impl Litter {
    pub(super) fn create_folder(&mut self, path: &Path) -> Result<()> {
        let missing: Vec<&Path> = path.ancestors().take_while(|it| !it.exists()).collect();
        for folder in missing.into_iter().rev() {
            match fs::create_dir(folder) {
                Ok(()) => self.folders.push(folder.into()),
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                Err(cause) => return Err(Error::io("create", folder, cause)),
            }
        }
        Ok(())
    }

    pub(super) fn create_file(&mut self, path: &Path) -> Result<File> {
        path.parent().into_iter().try_for_each(|parent| self.create_folder(parent))?;
        let file = File::create_new(path).map_err(|cause| Error::io("create", path, cause))?;
        self.files.push(path.into());
        Ok(file)
    }

    /// Makes their names durable, so that the log never refers to a file that a crash loses.
    pub(super) fn sync(&self) -> Result<()> {
        let parents: BTreeSet<&Path> =
            self.files.iter().chain(&self.folders).filter_map(|it| it.parent()).collect();
        // Only Unix can open a folder as a file.
        parents.into_iter().filter(|_| cfg!(unix)).try_for_each(|folder| {
            File::open(folder)
                .and_then(|it| it.sync_all())
                .map_err(|it| Error::io("sync", folder, it))
        })
    }

    pub(super) fn keep(&mut self) {
        self.files.clear();
        self.folders.clear();
    }
}

impl Drop for Litter {
    fn drop(&mut self) {
        // What cannot be removed does no harm, since no log refers to it.
        self.files.iter().for_each(|file| _ = fs::remove_file(file));
        self.folders.iter().rev().for_each(|folder| _ = fs::remove_dir(folder));
    }
}
