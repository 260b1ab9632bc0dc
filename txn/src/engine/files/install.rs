//! Putting a whole new data file in place, so that a crash leaves the old database or the new.
//!
//! One file is renamed. Stripes and other arrays cannot be, so the new file is renamed to
//! `NAME.db.install` and then copied into them; whoever opens the database next finishes that.

use std::path::Path;
use std::sync::Arc;

use tamarack_base::fs::parent_dir;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};
use tamarack_pager::Pager;

use super::{Files, stripes};
use crate::Config;
use crate::config::Storage;
use crate::engine::note::Note;

const COPIED_AT_ONCE: usize = 1 << 20;

impl Files {
    /// The files in which a replacement for this database is made, under its lock.
    pub(in crate::engine) fn staging(&self) -> Self {
        let (data, base) = (self.path(".db.staging.db"), self.path(".db.staging"));
        Self { data, base, storage: Storage::OneFile, ..self.clone() }
    }

    pub(in crate::engine) fn remove_staging(&self) -> Result<()> {
        let (dir, staging) = (parent_dir(&self.base), self.staging().path("."));
        let prefix = staging.file_name().unwrap_or_default().as_encoded_bytes();
        let names = self.fs.list(dir).map_err(|cause| Error::io("list", dir, cause))?;
        let is_ours = |rest: &[u8]| match rest.strip_prefix(b"redo.") {
            Some(number) => number == b"new" || number.iter().all(u8::is_ascii_digit),
            None => rest == b"db" || rest == b"db.new",
        };
        let mut staged = names
            .iter()
            .filter(|name| name.as_encoded_bytes().strip_prefix(prefix).is_some_and(is_ours));
        staged.try_for_each(|name| self.remove(&dir.join(name)))
    }

    pub(in crate::engine) fn resume_install(&self) -> Result<()> {
        if self.has_unfinished_install()? { self.finish_install() } else { Ok(()) }
    }

    pub(in crate::engine) fn has_unfinished_install(&self) -> Result<bool> {
        Ok(!matches!(self.storage, Storage::OneFile) && self.exists(&self.path(".db.install"))?)
    }

    /// Puts an empty database in place of whatever is there.
    pub(in crate::engine) fn create(&self, config: &Config, note: Note) -> Result<()> {
        let (new, (page_size, place_size)) = (self.path(".db.new"), config.new_sizes()?);
        self.check_place_size(place_size)?;
        let array = self.create_file(&new, place_size)?;
        Pager::format_with(array.clone(), &note.encode(), page_size, config.key.as_ref())?;
        array.close()?;
        self.install(&new).inspect_err(|_| _ = self.remove(&new))
    }

    pub(in crate::engine) fn create_file(
        &self,
        path: &Path,
        place_size: usize,
    ) -> Result<Arc<dyn PageArray>> {
        let array =
            FilePageArray::open(&*self.fs, path, place_size, FileOptions::new().create(true))?;
        array.truncate_page_count(0).map(|()| Arc::new(array) as _)
    }

    /// Refuses a file that could not be installed.
    pub(in crate::engine) fn check_place_size(&self, place_size: usize) -> Result<()> {
        let needed = match &self.storage {
            Storage::Stripes(_) if place_size < stripes::SMALLEST_PLACE => {
                format!("stripes need at least {}", stripes::SMALLEST_PLACE)
            }
            Storage::Array(array) if place_size != array.page_size() => {
                format!("{} has pages of {}", array.name(), array.page_size())
            }
            _ => return Ok(()),
        };
        let message =
            format!("the database would be stored in units of {place_size} bytes, but {needed}");
        Err(Error::new(ErrorKind::InvalidArgument, message))
    }

    /// `new` is durable and needs no log, so the old log is deleted when it is opened.
    pub(in crate::engine) fn install(&self, new: &Path) -> Result<()> {
        let rename =
            |to: &Path| self.fs.rename(new, to).map_err(|cause| Error::io("create", to, cause));
        if let Storage::OneFile = self.storage {
            return rename(&self.data);
        }
        // From the rename on there is no way back, so whatever can be foreseen is refused before it.
        self.check_target(&*self.open_file(new, true)?)?;
        rename(&self.path(".db.install"))?;
        self.finish_install()
    }

    fn check_target(&self, source: &dyn PageArray) -> Result<()> {
        let needed = source.page_count()?;
        let (kind, fault) = match &self.storage {
            Storage::Stripes(paths) => {
                return stripes::check_replaceable(&*self.fs, paths, source.page_size(), needed);
            }
            Storage::Array(array) if array.is_read_only() => {
                (ErrorKind::ReadOnly, format!("{} is read-only", array.name()))
            }
            Storage::Array(array)
                if let Some(limit) = array.page_count_limit()?.filter(|&limit| limit < needed) =>
            {
                (
                    ErrorKind::Full,
                    format!(
                        "{} holds at most {limit} pages, and the database has {needed}",
                        array.name()
                    ),
                )
            }
            _ => return Ok(()),
        };
        Err(Error::new(kind, fault))
    }

    fn finish_install(&self) -> Result<()> {
        let path = self.path(".db.install");
        self.sync_dir()?;
        let source = self.open_file(&path, true)?;
        let (place_size, count) = (source.page_size(), source.page_count()?);
        self.check_place_size(place_size).and_then(|()| self.check_target(&*source))?;
        let target = match &self.storage {
            Storage::Array(array) => array.truncate_page_count(0).map(|()| Arc::clone(array))?,
            Storage::Stripes(paths) => stripes::create(&*self.fs, paths, place_size)?,
            Storage::OneFile => unreachable!("one file is installed by its rename"),
        };
        let (step, mut bytes) = (COPIED_AT_ONCE / place_size, Vec::new());
        for first in (0..count).step_by(step) {
            bytes.resize((count - first).min(step as u64) as usize * place_size, 0);
            source.read_pages(first, &mut bytes)?;
            target.write_pages(first, &bytes.chunks(place_size).collect::<Vec<&[u8]>>())?;
        }
        target.sync(false).and_then(|()| source.close())?;
        // Durably, or a crash could have it installed again over later commits.
        self.remove(&path).and_then(|()| self.sync_dir())
    }
}
