//! Reading what is left of a damaged file.
//!
//! It needs neither index nor footer. A head gives its block's length, and after a damaged head the
//! next is searched for at every byte. Since a head's checksum covers its file and offset, nothing
//! else passes for one: not even a block file that is stored as a value.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use tamarack_base::fs::{FileSystem, OsFileSystem};

use super::source::Source;
use crate::files::format::block::{DATA_LEVEL, FOOTER_LEVEL, HEAD_SIZE, Head};
use crate::files::format::data::DataBlock;
use crate::files::format::stamp::{STAMP_SIZE, TAIL_SIZE};
use crate::{Error, ErrorKind, Result, Row, Scanner};

/// The unit in which a disk loses data.
const SECTOR_SIZE: u64 = 4096;

/// A part of a file that [`Salvage`] skipped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Damage {
    /// Where it is. The range is empty if the file just ends too soon.
    pub bytes: Range<u64>,
    /// The number of the first row that was lost, or would have been.
    pub first_row: u64,
    /// How many rows were lost: 0 if it held only index, and `None` if nothing after it tells.
    pub lost_rows: Option<u64>,
    /// The first thing that was wrong there.
    pub cause: Error,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bytes, first_row, cause, .. } = self;
        write!(f, "skipped bytes {bytes:?} and ")?;
        match self.lost_rows {
            Some(0) => write!(f, "no rows: {cause}"),
            Some(count) => write!(f, "{count} rows from row {first_row}: {cause}"),
            None => write!(f, "any rows from row {first_row} on: {cause}"),
        }
    }
}

/// A [`Scanner`] over the rows of all intact blocks of a file, which is not changed.
///
/// Blocks that are damaged or cannot be read are skipped, and listed in [`damage`](Self::damage).
/// If one held a key's newest row, an older or deleted value will look current.
///
/// ```no_run
/// use tamarack_blockfile::{Salvage, WriteOptions, Writer};
///
/// let mut salvage = Salvage::open("damaged.blk")?;
/// let mut writer = Writer::create("saved.blk", WriteOptions::default())?;
/// writer.write_all(&mut salvage)?;
/// writer.finish()?;
/// salvage.damage().iter().for_each(|damage| eprintln!("{damage}"));
/// # Ok::<(), tamarack_blockfile::Error>(())
/// ```
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Salvage {
    source: Option<Source>,
    /// Of the next block.
    offset: u64,
    next_row: u64,
    block: Option<DataBlock>,
    damage: Vec<Damage>,
}

impl Salvage {
    /// Opens a file that has its first or its last 32 bytes intact.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_on(&OsFileSystem, path)
    }

    /// As [`open`](Self::open), on another file system.
    pub fn open_on(file_system: &dyn FileSystem, path: impl AsRef<Path>) -> Result<Self> {
        let mut source = Source::open(file_system, path.as_ref())?;
        let (offset, mut damage) = (STAMP_SIZE as u64, Vec::new());
        if let Some(cause) = choose_seed(&mut source)? {
            damage.push(Damage { bytes: 0..offset, first_row: 0, lost_rows: None, cause });
        }
        Ok(Self { source: Some(source), offset, next_row: 0, block: None, damage })
    }

    /// What has been skipped so far, in the order of the file. Scan through `&mut` to ask afterwards.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    fn next_block(&mut self, source: &Source) -> Option<DataBlock> {
        loop {
            let start = self.offset;
            let (found, end) = match source.head(start) {
                Ok(head) => {
                    let found = self.read_block(source, &head);
                    if head.level == FOOTER_LEVEL {
                        self.check_end(source, &head, found.err());
                        return None;
                    }
                    (found, source.size.min(start + head.block_size()))
                }
                Err(cause) => (Err(cause), find_head(source, start + 1)),
            };
            self.offset = end;
            match found {
                Ok(Some(block)) => {
                    self.resume_at(block.rows.start);
                    return Some(block);
                }
                Ok(None) => {}
                Err(cause) => {
                    self.skip_bytes(start..end, cause);
                    if end == source.size {
                        return None;
                    }
                }
            }
        }
    }

    /// Checks the block at `offset`, and gives it if it holds rows.
    fn read_block(&self, source: &Source, head: &Head) -> Result<Option<DataBlock>> {
        let body = source.body(self.offset, head)?;
        if head.level != DATA_LEVEL {
            return Ok(None);
        }
        let is_after_damage = self.damage.last().is_some_and(|last| last.lost_rows.is_none());
        if head.first_row < self.next_row || (head.first_row > self.next_row && !is_after_damage) {
            return Err(source.bad_block(self.offset, "its rows do not follow those before"));
        }
        let block = DataBlock::decode(body, head.first_row);
        block.map(Some).map_err(|flaw| source.bad_block(self.offset, flaw))
    }

    fn check_end(&mut self, source: &Source, footer: &Head, flaw: Option<Error>) {
        let end = source.size.min(self.offset + footer.block_size());
        if let Some(cause) = flaw {
            self.skip_bytes(self.offset..end, cause);
        }
        match source.footer_offset() {
            Ok(offset) if offset == self.offset && source.size - end == TAIL_SIZE as u64 => {}
            Ok(_) => self.skip_bytes(end..source.size, source.damaged("it misplaces its footer")),
            Err(cause) => self.skip_bytes(end..source.size, cause),
        }
        self.resume_at(footer.first_row);
    }

    /// Damage with no intact rows in between is one entry, since only its total loss can be known.
    fn skip_bytes(&mut self, bytes: Range<u64>, cause: Error) {
        match self.damage.last_mut() {
            Some(last) if last.lost_rows.is_none() => last.bytes.end = bytes.end,
            _ => {
                self.damage.push(Damage { bytes, first_row: self.next_row, lost_rows: None, cause })
            }
        }
    }

    fn resume_at(&mut self, row: u64) {
        if let Some(last) = self.damage.last_mut().filter(|last| last.lost_rows.is_none()) {
            last.lost_rows = Some(row.saturating_sub(self.next_row));
        }
        self.next_row = row;
    }
}

/// Takes the seed from the header or from its copy, and says what was wrong with the header.
fn choose_seed(source: &mut Source) -> Result<Option<Error>> {
    let copy = source.stamp(source.size.saturating_sub(STAMP_SIZE as u64));
    let (stamp, flaw) = match (source.stamp(0), copy) {
        (Ok(header), Ok(copy)) if header != copy => {
            source.seed = copy.seed();
            match source.head(STAMP_SIZE as u64) {
                Ok(_) => (copy, Some(source.damaged("its header is that of another file"))),
                Err(_) => (header, None),
            }
        }
        (Err(flaw), Ok(copy)) if flaw.kind() != ErrorKind::NewerFormat => (copy, Some(flaw)),
        (header, _) => (header?, None),
    };
    source.seed = stamp.seed();
    Ok(flaw)
}

/// The offset of the first intact head from `offset` on, or else the file's size.
fn find_head(source: &Source, mut offset: u64) -> u64 {
    while offset < source.size {
        let sector_end = (offset + 1).next_multiple_of(SECTOR_SIZE);
        let read_to = |end: u64| source.read(offset, end.min(source.size) - offset);
        // A head may reach into the next sector, unless that is the one that cannot be read.
        let bytes = read_to(sector_end + HEAD_SIZE as u64 - 1).or_else(|_| read_to(sector_end));
        for (head, at) in bytes.unwrap_or_default().windows(HEAD_SIZE).zip(offset..) {
            if Head::decode(head, source.place(at)).is_ok() {
                return at;
            }
        }
        offset = sector_end;
    }
    source.size
}

impl Scanner for Salvage {
    type Item = Row;
    type Error = Error;

    /// It never fails, but has the error type of the other scanners so that it can join them.
    fn advance(&mut self) -> Result<bool> {
        if self.block.as_ref().is_none_or(|block| block.rows.end == self.next_row) {
            let Some(source) = self.source.take() else { return Ok(false) };
            self.block = self.next_block(&source);
            self.source = self.block.is_some().then_some(source);
        }
        let Some(block) = &mut self.block else { return Ok(false) };
        block.select(self.next_row);
        self.next_row += 1;
        Ok(true)
    }

    fn current(&self) -> Option<&Row> {
        self.block.as_ref().map(DataBlock::selected)
    }

    fn take_current(&mut self) -> Option<Row> {
        Self::current(self).cloned()
    }

    fn close(&mut self) {
        (self.source, self.block) = (None, None);
    }
}

impl fmt::Debug for Salvage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Salvage").field("damage", &self.damage).finish_non_exhaustive()
    }
}
