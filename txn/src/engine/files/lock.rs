//! The lock file, which admits one writer or any number of readers.

use tamarack_base::fs::{File, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};

use super::Files;

const LOCK_MAGIC: &str = "TAMARACK lock 1\nprocess ";
const PROCESS_ID_DIGITS: usize = 10;

/// The lock is held until this is dropped.
pub(in crate::engine) type Lock = Option<Box<dyn File>>;

impl Files {
    /// Keeps all other processes and handles out.
    pub(in crate::engine) fn lock(&self) -> Result<Lock> {
        let (dir, path) = (parent_dir(&self.base), self.path(".lock"));
        self.fs.create_dir_all(dir).map_err(|cause| Error::io("create the folder", dir, cause))?;
        let file = self.fs.open(&path, OpenOptions::default().create(true));
        let file = file.map_err(|cause| Error::io("open", &path, cause))?;
        if !file.try_lock().map_err(|cause| Error::io("lock", &path, cause))? {
            let has_only_readers = file.try_lock_shared().unwrap_or(false);
            return Err(if has_only_readers {
                self.in_use("a reader; none may have it open while it is written")
            } else {
                self.in_use_by_writer(&*file)
            });
        }
        // The text only makes the message below better, so a full disk does not stop an opening.
        let text = format!("{LOCK_MAGIC}{:<PROCESS_ID_DIGITS$}\n", std::process::id());
        let _ = file.write_at(0, text.as_bytes());
        Ok(Some(file))
    }

    /// Keeps writers out. Where there is no lock file and none can be made, as on read-only media,
    /// there is no writer either.
    pub(in crate::engine) fn lock_shared(&self) -> Result<Lock> {
        let path = self.path(".lock");
        let file = match self.fs.open(&path, OpenOptions::default().read_only(true)) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
                self.fs.open(&path, OpenOptions::default().create(true)).ok()
            }
            opened => Some(opened.map_err(|cause| Error::io("open", &path, cause))?),
        };
        match &file {
            Some(file)
                if !file.try_lock_shared().map_err(|cause| Error::io("lock", &path, cause))? =>
            {
                Err(self.in_use_by_writer(&**file))
            }
            _ => Ok(file),
        }
    }

    fn in_use_by_writer(&self, lock_file: &dyn File) -> Error {
        let mut digits = [0; PROCESS_ID_DIGITS];
        let read = lock_file.read_at(LOCK_MAGIC.len() as u64, &mut digits);
        match read.ok().and_then(|()| str::from_utf8(&digits).ok()?.trim().parse::<u32>().ok()) {
            Some(id) if id == std::process::id() => self.in_use(
                "this process; clone the open `Database`, or drop all of its handles first",
            ),
            Some(id) => {
                self.in_use(&format!("process {id}; no other can have it open while it is written"))
            }
            None => self.in_use("another process; no other can have it open while it is written"),
        }
    }

    fn in_use(&self, by: &str) -> Error {
        Error::new(ErrorKind::InUse, format!("{} is in use by {by}", self.data.display()))
    }
}
