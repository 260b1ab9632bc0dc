//! A database's files: their names, and finding and opening its pages.

mod install;
mod lock;
mod stripes;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, LogConfig};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};
use tamarack_pager::{MIN_PAGE_SIZE, Pager};

pub(super) use self::lock::Lock;
use crate::Config;
use crate::config::{Storage, base_of};
use crate::group::Home;

#[derive(Clone)]
pub(super) struct Files {
    pub(super) fs: Arc<dyn FileSystem>,
    /// Only a name, unless the storage is one file.
    pub(super) data: PathBuf,
    base: PathBuf,
    storage: Storage,
    segment_size: u64,
}

fn with_suffix(base: &Path, suffix: &str) -> PathBuf {
    let mut path = base.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

impl Files {
    pub(super) fn new(config: &Config, base: &Path) -> Result<Self> {
        let last_byte = base.as_os_str().as_encoded_bytes().last();
        if base.file_name().is_none()
            || last_byte.is_some_and(|&it| std::path::is_separator(it.into()))
        {
            let message = format!(
                "{:?} does not end in a name for the database's files; give a path such as {:?}",
                base,
                base.join("shop"),
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        // Whole segments are deleted, so several must fit between two checkpoints.
        let segment_size = (config.log_budget() / 4).clamp(4 << 10, 8 << 20);
        // The lock and the log go beside the data file, by whatever name and from wherever it is
        // opened.
        let resolve = |path: &PathBuf| {
            config.fs.resolve(path).map_err(|cause| Error::io("find", path, cause))
        };
        let data = resolve(&with_suffix(base, ".db"))?;
        let storage = match &config.storage {
            Storage::Stripes(paths) => {
                Storage::Stripes(paths.iter().map(resolve).collect::<Result<_>>()?)
            }
            other => other.clone(),
        };
        let files =
            Self { fs: Arc::clone(&config.fs), base: base_of(&data), data, storage, segment_size };
        files.check_storage().map(|()| files)
    }

    fn check_storage(&self) -> Result<()> {
        let fault = match &self.storage {
            Storage::OneFile => return Ok(()),
            Storage::Stripes(paths) if paths.is_empty() => {
                "there must be at least one stripe".into()
            }
            Storage::Stripes(paths)
                if let Some(at) = (0..paths.len())
                    .find(|&at| paths[..at].contains(&paths[at]) || paths[at] == self.data) =>
            {
                format!(
                    "{} cannot be a stripe: it is given twice, or is the name of the whole",
                    paths[at].display()
                )
            }
            // The two would take each other's log for their own.
            _ if self.exists(&self.data)? => format!(
                "{} is a database in one file; to move it to stripes or an array, rebuild it",
                self.data.display()
            ),
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::InvalidArgument, fault))
    }

    pub(super) fn path(&self, suffix: &str) -> PathBuf {
        with_suffix(&self.base, suffix)
    }

    /// How many bytes the data and the log can grow by, if the system tells.
    pub(super) fn available_space(&self) -> Option<u64> {
        let beside = |path: &PathBuf| self.fs.available_space(parent_dir(path));
        let paths = if let Storage::Stripes(paths) = &self.storage { &paths[..] } else { &[] };
        paths.iter().chain([&self.data]).filter_map(beside).min()
    }

    pub(super) fn log_config(&self, identity: u128) -> LogConfig {
        LogConfig::new(Arc::clone(&self.fs), self.path(".redo"), identity)
            .segment_size(self.segment_size)
    }

    pub(super) fn home(&self) -> Home<'_> {
        Home { fs: &self.fs, base: &self.base, segment_size: self.segment_size }
    }

    /// 0 if they cannot be measured.
    pub(super) fn log_bytes(&self) -> u64 {
        Log::size_of_files(&self.log_config(0)).unwrap_or(0)
    }

    pub(super) fn not_found(&self) -> Error {
        Error::new(ErrorKind::NotFound, format!("there is no database at {}", self.data.display()))
    }

    fn exists(&self, path: &Path) -> Result<bool> {
        self.fs.exists(path).map_err(|cause| Error::io("look for", path, cause))
    }

    /// It need not be there.
    pub(super) fn remove(&self, path: &Path) -> Result<()> {
        match self.fs.remove(path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(Error::io("remove", path, cause))
            }
            _ => Ok(()),
        }
    }

    /// Whether there is anything that a new database would overwrite.
    pub(super) fn data_exists(&self) -> Result<bool> {
        Ok(match &self.storage {
            Storage::OneFile => return self.exists(&self.data),
            Storage::Stripes(paths) => {
                paths.iter().try_fold(false, |any, path| self.exists(path).map(|it| any || it))?
            }
            Storage::Array(array) => !array.is_empty()?,
        } || self.has_unfinished_install()?)
    }

    /// A log without its data file means that data has gone missing, which a new database would hide.
    pub(super) fn refuse_orphan_log(&self) -> Result<()> {
        if !Log::exists(&self.log_config(0))? {
            return Ok(());
        }
        let message = format!(
            "{} is missing, but its log {}.N is there; put the file back, name its stripes or its \
             array, or delete the log to start an empty database",
            self.data.display(),
            self.path(".redo").display(),
        );
        Err(Error::new(ErrorKind::Corrupt, message))
    }

    /// Makes the data file's name durable, which a process that died may not have done.
    pub(super) fn sync_dir(&self) -> Result<()> {
        let dir = parent_dir(&self.base);
        self.fs.sync_dir(dir).map_err(|cause| Error::io("sync the folder", dir, cause))
    }

    /// Changes nothing.
    pub(super) fn open_data(&self, read_only: bool) -> Result<Arc<dyn PageArray>> {
        match &self.storage {
            Storage::OneFile => self.open_file(&self.data, read_only),
            Storage::Stripes(paths) => stripes::open(&*self.fs, paths, read_only),
            Storage::Array(array) if array.is_read_only() && !read_only => Err(Error::new(
                ErrorKind::ReadOnly,
                format!("{} is read-only, so the database must be opened so", array.name()),
            )),
            Storage::Array(array) => Ok(Arc::clone(array)),
        }
    }

    fn open_file(&self, path: &Path, read_only: bool) -> Result<Arc<dyn PageArray>> {
        let open = |place_size: usize, read_only: bool| {
            FilePageArray::open(
                &*self.fs,
                path,
                place_size,
                FileOptions::new().read_only(read_only),
            )
        };
        let place_size = Pager::describe(&open(MIN_PAGE_SIZE, true)?)?.place_size;
        Ok(Arc::new(open(place_size, read_only)?))
    }

    /// The bytes of a small file. `None` if it is not there, or has more than `most`.
    pub(super) fn read_whole(&self, path: &Path, most: u64) -> Option<Vec<u8>> {
        let file = self.fs.open(path, OpenOptions::default().read_only(true)).ok()?;
        let mut bytes = vec![0; file.size().ok().filter(|&size| size <= most)? as usize];
        file.read_at(0, &mut bytes).ok().map(|()| bytes)
    }
}
