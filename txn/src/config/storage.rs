//! The settings that say where and in what form the pages are stored.

use std::path::PathBuf;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;
use tamarack_pager::{Description, MIN_PAGE_SIZE, check_page_size};

use super::Config;

const DEFAULT_PAGE_SIZE: usize = 4096;
/// Larger pages compress better, and waste less of their last disk block.
const DEFAULT_COMPRESSED_PAGE_SIZE: usize = 16 << 10;
/// A compressed page is stored in up to this many places, or in more if they have a whole disk block.
const PLACES_PER_PAGE: usize = 8;

#[derive(Clone, Debug)]
pub(crate) enum Storage {
    OneFile,
    Stripes(Vec<PathBuf>),
    Array(Arc<dyn PageArray>),
}

fn invalid<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

impl Config {
    /// Opens an existing database without changing any of its files, so that they may be on
    /// read-only media. Any number of processes can, while none has it open for writing.
    ///
    /// Writes fail with [`ReadOnly`](ErrorKind::ReadOnly), except to temporary indexes. What the log
    /// holds is replayed for this opening alone, into the cache and beyond that into a nameless file
    /// in the system's temporary folder. No handler is called.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Whether pages are compressed with LZ4 on their way to the file. It is fixed when the database
    /// is created, and opening with the opposite is an error. The default page size is then 16 KiB.
    pub fn compress_pages(self, compress: bool) -> Self {
        Self { compress: Some(compress), ..self }
    }

    /// Encrypts and authenticates a new database's pages, log, backups and primers, and opens one
    /// that was made so. The key must be random bytes, not a password. Without it the data is lost.
    ///
    /// A wrong, missing or needless key fails with [`WrongKey`](ErrorKind::WrongKey).
    #[doc(alias = "key")]
    pub fn encrypt(self, key: [u8; 32]) -> Self {
        Self { key: Some(key.into()), ..self }
    }

    /// Deals the pages out to these files, in place of `base.db`. Give the same ones in the same
    /// order at each opening. Pages must have at least 4 KiB, or 32 KiB if they are compressed.
    #[doc(alias = "dataFiles")]
    pub fn stripes(self, files: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { storage: Storage::Stripes(files.into_iter().map(Into::into).collect()), ..self }
    }

    /// Keeps the pages in `array`, in place of `base.db`. An empty one gets a new database, whose
    /// page size is the array's, or eight times that if it is compressed. Closing closes the array.
    ///
    /// A write to the array must harm no page outside the 4 KiB of it that it touches.
    #[doc(alias = "dataPageArray")]
    pub fn page_array(self, array: Arc<dyn PageArray>) -> Self {
        Self { storage: Storage::Array(array), ..self }
    }

    /// The sizes of a new database's pages, and of the places that they are stored in.
    pub(crate) fn new_sizes(&self) -> Result<(usize, usize)> {
        let is_compressed = self.compress == Some(true);
        let page_size = self.page_size.unwrap_or(match &self.storage {
            Storage::Array(array) if is_compressed => array.page_size() * PLACES_PER_PAGE,
            Storage::Array(array) => array.page_size(),
            Storage::Stripes(_) if is_compressed => DEFAULT_PAGE_SIZE * PLACES_PER_PAGE,
            _ if is_compressed => DEFAULT_COMPRESSED_PAGE_SIZE,
            _ => DEFAULT_PAGE_SIZE,
        });
        check_page_size(page_size)?;
        let place_size = match &self.storage {
            _ if !is_compressed => return Ok((page_size, page_size)),
            Storage::Array(array) => array.page_size(),
            _ => (page_size / PLACES_PER_PAGE).clamp(MIN_PAGE_SIZE, DEFAULT_PAGE_SIZE),
        };
        if page_size <= place_size {
            return invalid(format!(
                "to be compressed, pages must have more than {place_size} bytes"
            ));
        }
        Ok((page_size, place_size))
    }

    pub(crate) fn check_suits(&self, found: &Description, name: &str) -> Result<()> {
        let (page_size, is_compressed) = (found.page_size, found.page_size != found.place_size);
        if let Some(asked) = self.page_size.filter(|&asked| asked != page_size) {
            return invalid(format!(
                "{name} has pages of {page_size} bytes, not {asked}; leave the page size unset to open it"
            ));
        }
        if self.compress == Some(!is_compressed) {
            let state = if is_compressed { "is" } else { "is not" };
            return invalid(format!(
                "{name} {state} compressed; leave the compression unset to open it, or rebuild it"
            ));
        }
        Ok(())
    }

    pub(crate) fn check_suits_memory(&self) -> Result<()> {
        if !self.create {
            let message = "an in-memory database is always new, so it must be created";
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let needs_files = [
            (self.read_only, "read-only"),
            (self.compress == Some(true), "compressed"),
            (self.key.is_some(), "encrypted"),
            (self.cache_priming, "primed"),
            (self.replication.is_some(), "replicated"),
            (!matches!(self.storage, Storage::OneFile), "kept in stripes or an array"),
        ];
        match needs_files.into_iter().find(|setting| setting.0) {
            Some((_, what)) => invalid(format!("an in-memory database cannot be {what}")),
            None => Ok(()),
        }
    }

    pub(crate) fn check_may_create(&self) -> Result<()> {
        match self.read_only {
            true => Err(Error::new(
                ErrorKind::ReadOnly,
                "a database cannot be made or replaced with a read-only configuration",
            )),
            false => Ok(()),
        }
    }

    /// For a database that is made in one go, and closed.
    pub(crate) fn for_staging(&self) -> Self {
        Self {
            checkpoint_rate: None,
            cache_priming: false,
            capacity_limit: None,
            feed_history: Some(0),
            is_staged: true,
            replication: None,
            ..self.clone()
        }
    }
}
