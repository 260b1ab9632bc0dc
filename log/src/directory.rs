//! The names of a log's files, and the calls that act on names.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{File, FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};

#[derive(Clone, Debug)]
pub(crate) struct Directory {
    fs: Arc<dyn FileSystem>,
    prefix: PathBuf,
}

impl Directory {
    pub(crate) fn new(fs: Arc<dyn FileSystem>, prefix: PathBuf) -> Self {
        // Segments are made and deleted long after, when the working directory may be another.
        Self { prefix: fs.resolve(&prefix).unwrap_or(prefix), fs }
    }

    /// How messages name the log as a whole.
    pub(crate) fn name(&self) -> String {
        format!("the log {}", self.prefix.display())
    }

    pub(crate) fn path(&self, number: u64) -> PathBuf {
        self.with_suffix(&number.to_string())
    }

    /// The name of the first segment until it is complete.
    pub(crate) fn draft_path(&self) -> PathBuf {
        self.with_suffix("new")
    }

    fn with_suffix(&self, suffix: &str) -> PathBuf {
        let mut path = self.prefix.clone().into_os_string();
        path.push(".");
        path.push(suffix);
        path.into()
    }

    fn folder(&self) -> &Path {
        parent_dir(&self.prefix)
    }

    /// The numbers of the segment files, in order.
    pub(crate) fn numbers(&self) -> Result<Vec<u64>> {
        let stem = self.stem()?;
        let names = match self.fs.list(self.folder()) {
            Ok(names) => names,
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(Error::io("list", self.folder(), error)),
        };
        let number_in = |name: &[u8]| {
            let digits = str::from_utf8(name.strip_prefix(stem)?.strip_prefix(b".")?).ok()?;
            // `redo.007` and `redo.+7` are somebody else's files.
            digits.parse().ok().filter(|&n: &u64| n.to_string() == digits && n < u64::MAX)
        };
        let mut numbers: Vec<_> =
            names.iter().filter_map(|name| number_in(name.as_encoded_bytes())).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    fn stem(&self) -> Result<&[u8]> {
        let stem = self.prefix.file_name().map(|name| name.as_encoded_bytes());
        // `file_name` overlooks a trailing separator, which would put the files in another folder.
        stem.filter(|stem| self.prefix.as_os_str().as_encoded_bytes().ends_with(stem)).ok_or_else(
            || {
                let message = format!("the path of {} must end in a file name", self.name());
                Error::new(ErrorKind::InvalidArgument, message)
            },
        )
    }

    pub(crate) fn open(&self, path: &Path, options: OpenOptions) -> Result<Box<dyn File>> {
        let action = if options.create { "create" } else { "open" };
        self.fs.open(path, options).map_err(|error| Error::io(action, path, error))
    }

    /// Removes a file if it is there.
    pub(crate) fn remove(&self, path: &Path) -> Result<()> {
        match self.fs.remove(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(Error::io("remove", path, error))
            }
            _ => Ok(()),
        }
    }

    /// Durably removes every file of the log.
    pub(crate) fn clear(&self) -> Result<()> {
        let numbers = self.numbers()?;
        let folder = self.folder();
        if !self.fs.exists(folder).map_err(|error| Error::io("find", folder, error))? {
            return Ok(());
        }
        self.remove(&self.draft_path())?;
        numbers.into_iter().try_for_each(|number| self.remove(&self.path(number)))?;
        self.sync()
    }

    pub(crate) fn create_folder(&self) -> Result<()> {
        let folder = self.folder();
        self.fs.create_dir_all(folder).map_err(|error| Error::io("create", folder, error))
    }

    pub(crate) fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.fs.rename(from, to).map_err(|error| Error::io("rename", from, error))
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.fs.sync_dir(self.folder()).map_err(|error| Error::io("sync", self.folder(), error))
    }

    pub(crate) fn new_salt(&self) -> u64 {
        self.fs.unique_number()
    }
}
