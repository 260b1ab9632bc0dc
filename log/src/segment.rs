//! One file of the log: what is known of it, and the calls that change it.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;
use tamarack_base::fs::{Advice, File, OpenOptions};
use tamarack_base::{Error, Result};

use crate::directory::Directory;
use crate::head::{HEAD_LEN, Header, Mark, MarkKind};

/// What the log remembers of a segment, whether or not its file is open.
#[derive(Debug)]
pub(crate) struct Segment {
    pub(crate) header: Header,
    pub(crate) seed: u64,
    pub(crate) path: PathBuf,
    /// `u64::MAX` while records may be added. It only ever falls, which is how a reader learns of
    /// a truncation.
    end: AtomicU64,
    size: AtomicU64,
    mark: Mutex<Option<Mark>>,
}

impl Segment {
    pub(crate) fn new(header: Header, path: PathBuf, size: u64, mark: Option<Mark>) -> Arc<Self> {
        let (end, size, mark) = (u64::MAX.into(), size.into(), Mutex::new(mark));
        Arc::new(Self { header, seed: header.seed(), path, end, size, mark })
    }

    pub(crate) fn start(&self) -> u64 {
        self.header.start
    }

    pub(crate) fn end(&self) -> u64 {
        self.end.load(Acquire)
    }

    pub(crate) fn end_at(&self, position: u64) {
        self.end.fetch_min(position, Release);
    }

    /// Whether the next record must go in another segment.
    pub(crate) fn has_ended(&self) -> bool {
        self.end() != u64::MAX
    }

    pub(crate) fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    /// The position at which the file ends.
    pub(crate) fn reserved(&self) -> u64 {
        self.start() + self.size().saturating_sub(HEAD_LEN as u64)
    }

    pub(crate) fn offset_of(&self, position: u64) -> u64 {
        (position - self.start()).saturating_add(HEAD_LEN as u64)
    }

    pub(crate) fn mark(&self) -> Option<Mark> {
        *self.mark.lock()
    }

    /// The position of the latest mark, if it is of this kind.
    pub(crate) fn marked(&self, kind: MarkKind) -> Option<u64> {
        self.mark().filter(|mark| mark.kind == kind).map(|mark| mark.position)
    }

    pub(crate) fn damage(&self, position: u64, what: impl Display) -> Error {
        let offset = self.offset_of(position);
        let detail = format_args!("at offset {offset} (position {position}), {what}");
        Error::corrupt(self.path.display(), detail)
    }
}

/// A segment with its file open.
#[derive(Debug)]
pub(crate) struct SegmentFile {
    pub(crate) segment: Arc<Segment>,
    file: Box<dyn File>,
}

impl SegmentFile {
    /// Makes an empty file at `path`.
    pub(crate) fn create(directory: &Directory, path: &Path, header: Header) -> Result<Self> {
        let file = directory.open(path, OpenOptions::default().create(true))?;
        Ok(Self { segment: Segment::new(header, path.into(), 0, None), file })
    }

    pub(crate) fn for_reading(directory: &Directory, segment: &Arc<Segment>) -> Result<Self> {
        let file = directory.open(&segment.path, OpenOptions::default().read_only(true))?;
        Ok(Self { segment: Arc::clone(segment), file })
    }

    pub(crate) fn for_writing(directory: &Directory, segment: &Arc<Segment>) -> Result<Self> {
        let file = directory.open(&segment.path, OpenOptions::default())?;
        Ok(Self { segment: Arc::clone(segment), file })
    }

    pub(crate) fn read(&self, position: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_at(self.segment.offset_of(position), buffer).map_err(|error| {
            if error.kind() == std::io::ErrorKind::UnexpectedEof {
                return self.segment.damage(position, "the records run past the end of the file");
            }
            self.failed("read", error)
        })
    }

    pub(crate) fn write(&self, position: u64, bytes: &[u8]) -> Result<()> {
        self.write_at(self.segment.offset_of(position), bytes)
    }

    pub(crate) fn write_parts(&self, position: u64, parts: &[&[u8]]) -> Result<()> {
        let offset = self.segment.offset_of(position);
        self.file.write_vectored_at(offset, parts).map_err(|error| self.failed("write", error))
    }

    pub(crate) fn write_head(&self) -> Result<()> {
        self.write_at(0, &self.segment.header.encode())
    }

    /// Grows the file to hold records up to `position`.
    pub(crate) fn reserve(&self, position: u64) -> Result<()> {
        let size = self.segment.offset_of(position);
        self.file.allocate(size).map_err(|error| self.failed("reserve space for", error))?;
        self.segment.size.store(size, Relaxed);
        Ok(())
    }

    /// Tells the system that small writes will fill `from..to`.
    pub(crate) fn expect_small_writes(&self, from: u64, to: u64) {
        let advice = Advice::WillWrite { offset: self.segment.offset_of(from), len: to - from };
        // It is only a hint.
        _ = self.file.advise(advice);
    }

    /// Ends the file at `position`.
    pub(crate) fn shorten(&self, position: u64) -> Result<()> {
        let size = self.segment.offset_of(position);
        self.file.set_size(size).map_err(|error| self.failed("shorten", error))?;
        self.segment.size.store(size, Relaxed);
        Ok(())
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|error| self.failed("sync", error))
    }

    /// Writes a mark and syncs it. The log must already be durable up to `position`.
    pub(crate) fn set_mark(&self, kind: MarkKind, position: u64) -> Result<()> {
        let generation = self.segment.mark().map_or(0, |mark| mark.generation.wrapping_add(1));
        let mark = Mark { generation, position, kind };
        self.write_at(mark.offset(), &mark.encode(self.segment.seed))?;
        self.sync()?;
        *self.segment.mark.lock() = Some(mark);
        Ok(())
    }

    /// Writes the head and the records in `from..to` over themselves, and syncs.
    ///
    /// After a failed sync the operating system may show bytes that it no longer means to store.
    /// Only writing them again makes the next sync cover them.
    pub(crate) fn store_again(&self, from: u64, to: u64) -> Result<()> {
        const CHUNK: u64 = 1 << 20;
        let records = self.segment.offset_of(from)..self.segment.offset_of(to);
        let mut buffer = Vec::new();
        for range in [0..HEAD_LEN as u64, records] {
            for offset in range.clone().step_by(CHUNK as usize) {
                buffer.resize((range.end - offset).min(CHUNK) as usize, 0);
                self.file.read_at(offset, &mut buffer).map_err(|e| self.failed("read", e))?;
                self.write_at(offset, &buffer)?;
            }
        }
        self.sync()
    }

    /// Makes `position` the end of the log, removing the later segments. The log must be durable
    /// up to there. The first mark is the point of no return: opening finishes the rest.
    pub(crate) fn cut(&self, directory: &Directory, position: u64) -> Result<()> {
        self.segment.end_at(position);
        self.set_mark(MarkKind::Cutting, position)?;
        for number in directory.numbers()? {
            if number > self.segment.header.number {
                directory.remove(&directory.path(number))?;
            }
        }
        directory.sync()?;
        self.shorten(position)?;
        self.sync()?;
        // Both slots, so that damage to one cannot bring the order to cut back into force.
        self.set_mark(MarkKind::Sealed, position)?;
        self.set_mark(MarkKind::Sealed, position)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write_at(offset, bytes).map_err(|error| self.failed("write", error))
    }

    fn failed(&self, action: &str, error: std::io::Error) -> Error {
        Error::io(action, &self.segment.path, error)
    }
}
