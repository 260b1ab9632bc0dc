//! A database's files: their names, the lock, and creating them so that a crash leaves no half.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{File, FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, LogConfig};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};
use tamarack_pager::{MIN_PAGE_SIZE, Pager};

use super::note::Note;
use crate::Config;
use crate::config::base_of;

const LOCK_MAGIC: &str = "TAMARACK lock 1\nprocess ";
const PROCESS_ID_DIGITS: usize = 10;

pub(super) struct Files {
    fs: Arc<dyn FileSystem>,
    data: PathBuf,
    base: PathBuf,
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
        let segment_size = (config.log_budget() / 4).clamp(4 << 10, 64 << 20);
        // The lock and the log go beside the data file, by whatever name and from wherever it is
        // opened.
        let given = with_suffix(base, ".db");
        let data = config.fs.resolve(&given).map_err(|cause| Error::io("find", &given, cause))?;
        Ok(Self { fs: Arc::clone(&config.fs), base: base_of(&data), data, segment_size })
    }

    fn path(&self, suffix: &str) -> PathBuf {
        with_suffix(&self.base, suffix)
    }

    pub(super) fn data_path(&self) -> PathBuf {
        self.data.clone()
    }

    pub(super) fn available_space(&self) -> Option<u64> {
        self.fs.available_space(parent_dir(&self.data))
    }

    pub(super) fn log_config(&self, identity: u128) -> LogConfig {
        LogConfig::new(Arc::clone(&self.fs), self.path(".redo"), identity)
            .segment_size(self.segment_size)
    }

    pub(super) fn data_exists(&self) -> Result<bool> {
        let path = self.data_path();
        self.fs.exists(&path).map_err(|cause| Error::io("look for", &path, cause))
    }

    /// Keeps other processes and handles out until the file is dropped.
    pub(super) fn lock(&self) -> Result<Box<dyn File>> {
        let (dir, path) = (parent_dir(&self.base), self.path(".lock"));
        self.fs.create_dir_all(dir).map_err(|cause| Error::io("create the folder", dir, cause))?;
        let file = self.fs.open(&path, OpenOptions::default().create(true));
        let file = file.map_err(|cause| Error::io("open", &path, cause))?;
        if !file.try_lock().map_err(|cause| Error::io("lock", &path, cause))? {
            return Err(self.in_use(&*file));
        }
        // The text only makes the message below better, so a full disk does not stop an opening.
        let text = format!("{LOCK_MAGIC}{:<PROCESS_ID_DIGITS$}\n", std::process::id());
        let _ = file.write_at(0, text.as_bytes());
        Ok(file)
    }

    fn in_use(&self, lock_file: &dyn File) -> Error {
        let mut digits = [0; PROCESS_ID_DIGITS];
        let read = lock_file.read_at(LOCK_MAGIC.len() as u64, &mut digits);
        let process =
            read.ok().and_then(|()| str::from_utf8(&digits).ok()?.trim().parse::<u32>().ok());
        let by = match process {
            Some(id) if id == std::process::id() => {
                "this process; clone the open `Database`, or drop all of its handles first".into()
            }
            Some(id) => format!("process {id}; only one process at a time can have it open"),
            None => "another process; only one at a time can have it open".into(),
        };
        Error::new(ErrorKind::InUse, format!("{} is in use by {by}", self.data_path().display()))
    }

    /// A log without its data file means that data has gone missing, which a new database would hide.
    pub(super) fn refuse_orphan_log(&self) -> Result<()> {
        if !Log::exists(&self.log_config(0))? {
            return Ok(());
        }
        let message = format!(
            "{} is missing, but its log {}.N is there; put the file back, or delete the log to \
             start an empty database",
            self.data_path().display(),
            self.path(".redo").display(),
        );
        Err(Error::new(ErrorKind::Corrupt, message))
    }

    /// Puts an empty database in place of whatever is there, in one rename.
    pub(super) fn create(&self, page_size: usize) -> Result<()> {
        let (fs, new, path) = (&*self.fs, self.path(".db.new"), self.data_path());
        let array =
            Arc::new(FilePageArray::open(fs, &new, page_size, FileOptions::new().create(true))?);
        array.truncate_page_count(0)?;
        let identity = u128::from(fs.unique_number()) << 64 | u128::from(fs.unique_number());
        Pager::format(array.clone(), &Note { identity, ..Note::default() }.encode())?;
        array.close()?;
        fs.rename(&new, &path).map_err(|cause| Error::io("create", &path, cause))
    }

    /// Makes the data file's name durable, which a process that died may not have done.
    pub(super) fn sync_dir(&self) -> Result<()> {
        let dir = parent_dir(&self.base);
        self.fs.sync_dir(dir).map_err(|cause| Error::io("sync the folder", dir, cause))
    }

    /// Reads the data file's page size and note, and changes nothing.
    pub(super) fn describe(&self) -> Result<(usize, Note)> {
        let (path, options) = (self.data_path(), FileOptions::new().read_only(true));
        let (page_size, note) =
            Pager::describe(&FilePageArray::open(&*self.fs, &path, MIN_PAGE_SIZE, options)?)?;
        Ok((page_size, Note::decode(&note, &path.display().to_string())?))
    }

    pub(super) fn open_data(&self, page_size: usize) -> Result<Arc<dyn PageArray>> {
        Ok(Arc::new(FilePageArray::open(
            &*self.fs,
            self.data_path(),
            page_size,
            FileOptions::new(),
        )?))
    }
}
