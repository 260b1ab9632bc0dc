//! Writing a file in one pass.

mod blocks;
mod new_file;
mod options;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, mem};

use blocks::{BlockWriter, PlainBlock};
pub use new_file::NewFile;
pub(crate) use new_file::is_temporary_name;
pub use options::WriteOptions;
use tamarack_base::fs::{FileSystem, OsFileSystem};

use super::limits::{
    MAX_KEY_SIZE, MAX_METADATA_SIZE, MAX_VALUE_SIZE, MAX_VERSION_SIZE, check_size,
};
use super::row::{Layout, Parts};
use super::{Op, Row, Summary};
use crate::{Error, ErrorKind, Result, Scanner};

/// Writes [rows](Row) that come in order.
///
/// A row that is refused, as out of order or too large, leaves the writer as it was. After a failed
/// write, all later calls fail too.
#[must_use = "a file is not complete until `finish`"]
#[doc(alias = "BlockfileWriter")]
pub struct Writer<W = NewFile> {
    blocks: BlockWriter<W>,
    /// What makes the written bytes final.
    commit: fn(&mut W) -> Result<()>,
    block_size: usize,
    /// It is sent on only when another row comes, so it always holds the last row.
    block: PlainBlock,
    summary: Summary,
    metadata: BTreeMap<String, Vec<u8>>,
    metadata_size: usize,
    pub(crate) replaces: Vec<u64>,
    failure: Option<Error>,
}

impl Writer {
    /// Begins a file that appears at `path`, whole and durable, when it is finished. Dropping the
    /// writer before that leaves nothing. A path that is taken is refused.
    pub fn create(path: impl AsRef<Path>, options: WriteOptions) -> Result<Self> {
        Self::create_on(Arc::new(OsFileSystem), path, options)
    }

    /// As [`create`](Self::create), on another file system.
    pub fn create_on(
        file_system: Arc<dyn FileSystem>,
        path: impl AsRef<Path>,
        options: WriteOptions,
    ) -> Result<Self> {
        options.validate()?;
        let file_id = file_system.unique_number();
        let file = NewFile::create(file_system, path.as_ref(), file_id)?;
        Ok(Self { commit: NewFile::commit, ..Self::with_file_id(file, file_id, options)? })
    }
}

impl<W: Write> Writer<W> {
    /// Writes a file's bytes to `out`, which needs no buffer. Pass `&mut out` to keep it.
    pub fn new(out: W, options: WriteOptions) -> Result<Self> {
        Self::with_file_id(out, OsFileSystem.unique_number(), options)
    }

    /// As [`new`](Self::new), with the number that tells files apart chosen and not random. The
    /// same number, rows and layout then give the same bytes, on any number of threads.
    pub fn with_file_id(out: W, file_id: u64, options: WriteOptions) -> Result<Self> {
        options.validate()?;
        Ok(Self {
            block_size: options.block_size,
            blocks: BlockWriter::new(out, file_id, options)?,
            commit: |out| Ok(out.flush()?),
            block: PlainBlock::default(),
            summary: Summary::default(),
            metadata: BTreeMap::new(),
            metadata_size: 0,
            replaces: Vec::new(),
            failure: None,
        })
    }

    /// Adds a row that gives `key` a value.
    pub fn put(
        &mut self,
        key: impl AsRef<[u8]>,
        version: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let (key, version, value) = (key.as_ref(), version.as_ref(), value.as_ref());
        self.add(Parts { key, version, op: Op::Put, value })
    }

    /// Adds a row that deletes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>, version: impl AsRef<[u8]>) -> Result<()> {
        self.add(Parts { key: key.as_ref(), version: version.as_ref(), op: Op::Delete, value: &[] })
    }

    /// Adds a row.
    pub fn write(&mut self, row: &Row) -> Result<()> {
        self.add(row.parts())
    }

    /// Adds all the rows of a scanner.
    pub fn write_all(&mut self, rows: impl Scanner<Item = Row, Error: Into<Error>>) -> Result<()> {
        rows.map_err(Into::<Error>::into).try_for_each(|row| self.write(row))
    }

    /// Sets an entry of the file's [metadata](crate::Reader::metadata).
    pub fn set_metadata(&mut self, name: &str, value: impl AsRef<[u8]>) -> Result<()> {
        let size_with = |value: &[u8]| name.len() + value.len() + 8;
        let replaced = self.metadata.get(name).map_or(0, |old| size_with(old));
        let size = self.metadata_size - replaced + size_with(value.as_ref());
        check_size("metadata", size, MAX_METADATA_SIZE)?;
        self.metadata.insert(name.to_owned(), value.as_ref().to_vec());
        self.metadata_size = size;
        Ok(())
    }

    /// Completes the file.
    ///
    /// After an error, a file from [`create`](Writer::create) is not there, unless the kind is
    /// [`OutcomeUnknown`](ErrorKind::OutcomeUnknown): then it is whole, but may not outlive a crash.
    pub fn finish(mut self) -> Result<Summary> {
        self.check_health()?;
        if self.summary.rows > 0 {
            self.send_block()?;
        }
        let (mut out, summary) = self.blocks.finish(self.summary, self.replaces, self.metadata)?;
        (self.commit)(&mut out)?;
        Ok(summary)
    }

    fn add(&mut self, row: Parts<'_>) -> Result<()> {
        self.check_health()?;
        check_size("a key", row.key.len(), MAX_KEY_SIZE)?;
        check_size("a version", row.version.len(), MAX_VERSION_SIZE)?;
        check_size("a value", row.value.len(), MAX_VALUE_SIZE)?;
        let last = (self.summary.rows > 0).then(|| self.block.last.parts(&self.block.bytes));
        if let Some(last) = last.filter(|last| row < *last) {
            let message = format!(
                "rows must be sorted by key, version, op and value, but row {} is {row}, after {last}",
                self.summary.rows
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let is_new_key = last.is_none_or(|last| last.key != row.key);
        if self.block.bytes.len() >= self.block_size {
            self.send_block()?;
        }
        let start = self.block.bytes.len();
        row.encode(&mut self.block.bytes);
        self.block.last = Layout::decode(&self.block.bytes, start)?;
        self.block.rows += 1;
        self.summary.rows += 1;
        self.summary.keys += u64::from(is_new_key);
        self.summary.deletes += u64::from(row.op == Op::Delete);
        Ok(())
    }

    fn send_block(&mut self) -> Result<()> {
        self.summary.blocks += 1;
        let sent = self.blocks.push(mem::take(&mut self.block));
        sent.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn check_health(&self) -> Result<()> {
        match &self.failure {
            Some(error) => Err(error.context("the file must be begun again after a failed write")),
            None => Ok(()),
        }
    }
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("rows", &self.summary.rows).finish_non_exhaustive()
    }
}
