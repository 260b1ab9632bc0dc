//! Reading a folder as one file.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{Folder, MERGED_PREFIX, is_block_file_name};
use crate::files::range::KeySpan;
use crate::{Collated, Collation, Error, ErrorKind, KeyRange, Reader, Result, Row, Rows, collate};

/// Each attempt that fails shows that a compactor got further, so this many is not met in practice.
const MAX_ATTEMPTS: usize = 1000;
/// Shared out between the files.
const CACHE_SIZE: usize = 32 << 20;

/// The files of a [`Folder`] at one moment, all held open.
#[derive(Clone, Debug)]
pub struct FolderView {
    files: Vec<Reader>,
}

impl FolderView {
    pub(super) fn open(folder: &Folder) -> Result<Self> {
        let mut paths = folder.list(is_block_file_name)?;
        for _ in 0..MAX_ATTEMPTS {
            let files: Result<Vec<_>> = paths.iter().map(|path| folder.open(path)).collect();
            // A listing is not atomic: one that overlaps a merge can miss both inputs and output.
            let later = folder.list(is_block_file_name)?;
            if !shows_a_merge(&paths, &later) {
                return files.map(Self::without_replaced);
            }
            paths = later;
        }
        let message = format!("{} changes too fast to be opened; try again", folder.path.display());
        Err(Error::new(ErrorKind::InUse, message))
    }

    fn without_replaced(mut files: Vec<Reader>) -> Self {
        let replaced: HashSet<u64> = files.iter().flat_map(Reader::replaces).copied().collect();
        files.retain(|file| !replaced.contains(&file.identity()));
        files.iter().for_each(|file| file.set_cache_size(CACHE_SIZE / files.len()));
        Self { files }
    }

    /// The files, by name, without any that a merge has replaced.
    pub fn files(&self) -> &[Reader] {
        &self.files
    }

    /// The newest value of `key`. `None` if it has no row, or its newest row is a delete.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        Ok(self.newest(key)?.and_then(|row| row.value().map(<[u8]>::to_vec)))
    }

    /// The newest row of `key`, which may be a delete.
    pub fn newest(&self, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        self.files.iter().try_fold(None, |newest, file| Ok(newest.max(file.newest(&key)?)))
    }

    /// The rows of all files, merged. [`Collation::PruneAll`] gives the current values.
    pub fn scan(&self, collation: Collation) -> Collated<Rows> {
        self.range(.., collation)
    }

    /// The same, for a range of keys.
    pub fn range(&self, keys: impl KeyRange, collation: Collation) -> Collated<Rows> {
        self.span(&KeySpan::of(keys), collation)
    }

    /// The same, for the keys that begin with `prefix`.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>, collation: Collation) -> Collated<Rows> {
        self.span(&KeySpan::with_prefix(prefix.as_ref()), collation)
    }

    fn span(&self, keys: &KeySpan, collation: Collation) -> Collated<Rows> {
        collate(self.files.iter().map(|file| file.span(keys.clone())), collation)
    }
}

/// Whether a file went, or a merged one came, between two sorted listings.
fn shows_a_merge(earlier: &[PathBuf], later: &[PathBuf]) -> bool {
    let is_merged = |path: &Path| {
        let name = path.file_name().unwrap_or_default();
        name.as_encoded_bytes().starts_with(MERGED_PREFIX.as_bytes())
    };
    earlier.iter().any(|path| later.binary_search(path).is_err())
        || later.iter().any(|path| is_merged(path) && earlier.binary_search(path).is_err())
}
