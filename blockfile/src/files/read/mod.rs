//! Reading a file through its index.

mod rows;
mod salvage;
mod source;
mod verify;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::unsync::Cache;
pub use rows::Rows;
pub use salvage::{Damage, Salvage};
use source::Source;
use tamarack_base::fs::{FileSystem, OsFileSystem};

use super::format::data::DataBlock;
use super::format::footer::Footer;
use super::format::hash;
use super::format::index::{IndexBlock, Link, Target};
use super::range::{KeySpan, successor};
use crate::{KeyRange, Result, Row, Scanner, Summary};

const DEFAULT_CACHE_SIZE: usize = 4 << 20;

/// An open file. Clones share it, and any number of threads may read at once.
#[derive(Clone)]
#[doc(alias = "BlockfileReader")]
pub struct Reader(Arc<Shared>);

struct Shared {
    source: Source,
    footer: Footer,
    footer_link: Link,
    root: Arc<IndexBlock>,
    /// Index blocks, by their offset.
    cache: Mutex<Cache<u64, Arc<IndexBlock>, ByMemory>>,
}

#[derive(Clone)]
struct ByMemory;

impl Weighter<u64, Arc<IndexBlock>> for ByMemory {
    fn weight(&self, _: &u64, block: &Arc<IndexBlock>) -> u64 {
        block.memory() as u64
    }
}

impl Reader {
    /// Opens a file, and reads only its two ends and the root of its index.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_on(&OsFileSystem, path)
    }

    /// As [`open`](Self::open), on another file system.
    pub fn open_on(file_system: &dyn FileSystem, path: impl AsRef<Path>) -> Result<Self> {
        let mut source = Source::open(file_system, path.as_ref())?;
        source.seed = source.stamp(0)?.seed();
        let (footer, footer_link) = source.footer()?;
        let root = Arc::new(source.index_block(&footer.root)?);
        let cache = Mutex::new(Cache::with_weighter(256, DEFAULT_CACHE_SIZE as u64, ByMemory));
        Ok(Self(Arc::new(Shared { source, footer, footer_link, root, cache })))
    }

    /// Sets the most memory that cached index blocks take: 4 MiB by default. Rows are not cached.
    pub fn set_cache_size(&self, bytes: usize) {
        self.0.cache.lock().set_capacity(bytes as u64);
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.0.source.path
    }

    /// The counts of its rows and blocks.
    pub fn summary(&self) -> Summary {
        self.0.footer.summary
    }

    /// What the writer gave to [`set_metadata`](crate::Writer::set_metadata).
    pub fn metadata(&self) -> &BTreeMap<String, Vec<u8>> {
        &self.0.footer.metadata
    }

    /// The newest value of `key`. `None` if it has no row, or its newest row is a delete.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        Ok(self.newest(key)?.and_then(|row| row.value().map(<[u8]>::to_vec)))
    }

    /// The newest row of `key`, which may be a delete.
    pub fn newest(&self, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        let (end, block) = self.seek(&successor(key.as_ref()), &mut None)?;
        let Some(last) = end.checked_sub(1) else { return Ok(None) };
        let row = match block.filter(|block| block.rows.contains(&last)) {
            Some(block) => Some(block.row(last).to_row()),
            None => self.row(last)?,
        };
        Ok(row.filter(|row| row.key() == key.as_ref()))
    }

    /// The row with this number, counted from 0.
    pub fn row(&self, number: u64) -> Result<Option<Row>> {
        self.rows(number..=number).find_first()
    }

    /// The number of rows whose keys are below `key`, and so the number of its first row.
    pub fn position(&self, key: impl AsRef<[u8]>) -> Result<u64> {
        Ok(self.seek(key.as_ref(), &mut None)?.0)
    }

    /// All rows, old versions and deletes among them. [`collate`](crate::collate) can drop those.
    pub fn scan(&self) -> Rows {
        self.range(..)
    }

    /// All rows whose keys are in a range. `key..=key` gives the history of one key.
    pub fn range(&self, keys: impl KeyRange) -> Rows {
        self.span(KeySpan::of(keys))
    }

    /// All rows whose keys begin with `prefix`.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Rows {
        self.span(KeySpan::with_prefix(prefix.as_ref()))
    }

    /// The rows whose numbers are in a range, as far as the file goes.
    pub fn rows(&self, numbers: impl RangeBounds<u64>) -> Rows {
        let start = match numbers.start_bound() {
            Bound::Included(&number) => number,
            Bound::Excluded(&number) => number.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match numbers.end_bound() {
            Bound::Included(&number) => number.saturating_add(1),
            Bound::Excluded(&number) => number,
            Bound::Unbounded => u64::MAX,
        };
        Rows::new(self.clone(), start..end.min(self.summary().rows), KeySpan::default())
    }

    /// Reads every byte from the disk again, and checks the checksums, the order of the rows, the
    /// index and the counts. The error names the first flaw; [`Salvage`] finds all damaged blocks.
    pub fn verify(&self) -> Result<()> {
        verify::verify(&self.0.source)
    }

    pub(crate) fn span(&self, keys: KeySpan) -> Rows {
        Rows::new(self.clone(), 0..self.summary().rows, keys)
    }

    /// Stands for this name with these contents, in the footer of a file that replaces it.
    pub(crate) fn identity(&self) -> u64 {
        let name = self.path().file_name().unwrap_or_default();
        hash(self.0.footer_link.checksum, name.as_encoded_bytes())
    }

    pub(crate) fn replaces(&self) -> &[u64] {
        &self.0.footer.replaces
    }

    /// The position of `key`, and the block that was read to find it.
    fn seek(
        &self,
        key: &[u8],
        parent: &mut Option<Arc<IndexBlock>>,
    ) -> Result<(u64, Option<DataBlock>)> {
        let block = self.find(Target::Key(key), parent)?;
        Ok((block.as_ref().map_or(self.summary().rows, |block| block.position(key)), block))
    }

    /// The first block with a row at or after `target`. Its parent is left in `parent`, where a
    /// later call for a row of the same parent begins.
    fn find(
        &self,
        target: Target<'_>,
        parent: &mut Option<Arc<IndexBlock>>,
    ) -> Result<Option<DataBlock>> {
        let mut index = match (parent.take(), target) {
            (Some(index), Target::Row(number)) if index.link.rows.contains(&number) => index,
            _ => Arc::clone(&self.0.root),
        };
        while let Some(child) = index.child(target) {
            if index.link.level == 1 {
                let block = self.0.source.data_block(child)?;
                *parent = Some(index);
                return Ok(Some(block));
            }
            index = self.index_block(child)?;
        }
        if Arc::ptr_eq(&index, &self.0.root) {
            return Ok(None);
        }
        Err(self.0.source.bad_block(index.link.offset, "its keys end before the index says"))
    }

    fn index_block(&self, link: &Link) -> Result<Arc<IndexBlock>> {
        let cached = self.0.cache.lock().get(&link.offset).cloned();
        if let Some(block) = cached.filter(|block| block.link == *link) {
            return Ok(block);
        }
        let block = Arc::new(self.0.source.index_block(link)?);
        self.0.cache.lock().insert(link.offset, Arc::clone(&block));
        Ok(block)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("path", &self.path()).finish_non_exhaustive()
    }
}
