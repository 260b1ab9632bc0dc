//! A folder of files that are read as one.

mod compact;
mod options;
mod view;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use compact::Compaction;
pub use options::CompactOptions;
use tamarack_base::fs::{FileSystem, OsFileSystem};
pub use view::FolderView;

use crate::{Error, Reader, Result, WriteOptions, Writer};

/// How the names of a compactor's files begin.
const MERGED_PREFIX: &str = "merged-";

/// The files in a folder whose names end in `.blk` and do not begin with a dot.
///
/// Any number of threads and processes may add files and read, while one compacts. Versions alone
/// decide which row is newest, not the names or ages of files.
#[derive(Clone, Debug)]
pub struct Folder {
    file_system: Arc<dyn FileSystem>,
    path: PathBuf,
}

impl Folder {
    /// The folder at `path`. Nothing is read or created yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self::on(Arc::new(OsFileSystem), path)
    }

    /// As [`new`](Self::new), on another file system.
    pub fn on(file_system: Arc<dyn FileSystem>, path: impl AsRef<Path>) -> Self {
        Self { file_system, path: path.as_ref().to_owned() }
    }

    /// Begins a file with a new name, and creates the folder if it is missing.
    pub fn writer(&self, options: WriteOptions) -> Result<Writer> {
        let created = self.file_system.create_dir_all(&self.path);
        created.map_err(|cause| Error::io("create", &self.path, cause))?;
        self.create(&self.new_path(""), options)
    }

    /// Opens all the files as they are now. Later additions and compactions do not change the view.
    pub fn view(&self) -> Result<FolderView> {
        FolderView::open(self)
    }

    /// Merges the smallest files until as few are left as `options` asks. Files that are added
    /// meanwhile wait for the next call.
    ///
    /// After an error or a crash, a [view](Self::view) has the rows from before or after the merge
    /// that was under way, and the next call clears up. A second compactor gets
    /// [`InUse`](crate::ErrorKind::InUse). A damaged file stops the merge that it is part of.
    #[doc(alias = "KvFileCompactor")]
    pub fn compact(&self, options: CompactOptions) -> Result<Compaction> {
        compact::compact(self, options)
    }

    fn create(&self, path: &Path, options: WriteOptions) -> Result<Writer> {
        Writer::create_on(Arc::clone(&self.file_system), path, options)
    }

    fn new_path(&self, prefix: &str) -> PathBuf {
        self.path.join(format!("{prefix}{:016x}.blk", self.file_system.unique_number()))
    }

    /// The paths of the entries with such names, sorted.
    fn list(&self, is_wanted: fn(&OsStr) -> bool) -> Result<Vec<PathBuf>> {
        let names = self.file_system.list(&self.path);
        let names: Vec<OsString> = names.map_err(|cause| Error::io("list", &self.path, cause))?;
        Ok(names.iter().filter(|name| is_wanted(name)).map(|name| self.path.join(name)).collect())
    }

    fn open(&self, path: &Path) -> Result<Reader> {
        Reader::open_on(&*self.file_system, path)
    }
}

fn is_block_file_name(name: &OsStr) -> bool {
    let name = name.as_encoded_bytes();
    name.ends_with(b".blk") && !name.starts_with(b".")
}
