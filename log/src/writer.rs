//! Handing records to the operating system, and preparing the files that take them.

use std::sync::Arc;
use std::{hint, mem};

use tamarack_base::{ErrorKind, Result};

use crate::append::BUFFER_LEN;
use crate::config::LogConfig;
use crate::head::{HEAD_LEN, Header};
use crate::segment::SegmentFile;
use crate::shared::Shared;

/// Space is reserved in steps that double from the first size to the second.
const RESERVE_STEPS: (u64, u64) = (32 << 10, 4 << 20);
/// Kept in hand beyond the last record. A log that has filled the disk can only be trimmed to its
/// end by starting another segment, and giving this back makes the room.
const HEADROOM: u64 = 4096;
/// A sync of more than this gains too little from zeros to be worth writing everything twice.
const SMALL_SYNC: u64 = 32 << 10;
/// This many small syncs in a row suggest that more will follow.
const SMALL_SYNCS_BEFORE_FILLING: u32 = 4;
const BLOCK: u64 = 4096;
const FILL_LEN: u64 = 512 << 10;
/// Less reserved space than this is not worth another thread's time.
const LEAST_EXPECTED: u64 = 512 << 10;
/// An unsynced segment stays open, since an error in writing it back may be lost once it is closed.
const MAX_UNSYNCED_SEGMENTS: usize = 64;
/// A write takes a few microseconds, far less than going to sleep and being woken.
const FLUSH_SPINS: u32 = 64;
const PAUSES_PER_SPIN: u32 = 16;

/// The right to write to the newest segment.
pub(crate) struct Writer {
    file: Arc<SegmentFile>,
    /// The segments that have ended since the last sync began, oldest first.
    ended: Vec<Arc<SegmentFile>>,
    /// Changes places with the tail's buffer.
    spare: Vec<u8>,
    reserve_step: u64,
    /// Zeros have been written up to this position.
    filled: u64,
    small_syncs: u32,
    /// The system expects small writes up to this position.
    expected: u64,
}

impl Writer {
    pub(crate) fn new(file: SegmentFile) -> Self {
        Self {
            file: Arc::new(file),
            ended: Vec::new(),
            spare: Vec::with_capacity(BUFFER_LEN),
            reserve_step: RESERVE_STEPS.0,
            filled: 0,
            small_syncs: 0,
            expected: 0,
        }
    }

    pub(crate) fn file(&self) -> &Arc<SegmentFile> {
        &self.file
    }

    pub(crate) fn take_ended(&mut self) -> Vec<Arc<SegmentFile>> {
        mem::take(&mut self.ended)
    }

    pub(crate) fn has_too_many_open_files(&self) -> bool {
        self.ended.len() >= MAX_UNSYNCED_SEGMENTS
    }

    pub(crate) fn is_segment_full(&self, config: &LogConfig, end: u64) -> bool {
        self.file.segment.has_ended() || end >= full_at(config, &self.file)
    }

    /// The position up to which records have space on disk.
    pub(crate) fn limit(&self) -> u64 {
        self.file.segment.reserved().saturating_sub(HEADROOM)
    }

    /// Makes sure that there is space on disk up to `position`.
    pub(crate) fn reserve(&mut self, config: &LogConfig, position: u64) -> Result<()> {
        if position <= self.limit() {
            return Ok(());
        }
        reserve(config, &self.file, position, &mut self.reserve_step)
    }

    /// Notes a small write that ended at `end`. The first to touch each page would otherwise wait
    /// while the system finds memory for it, which takes longer than all the others together.
    #[inline]
    fn expect_more(&mut self, end: u64) {
        let (from, reserved) = (self.expected.max(end), self.file.segment.reserved());
        if from + LEAST_EXPECTED <= reserved {
            self.file.expect_small_writes(from, reserved);
            self.expected = reserved;
        }
    }

    /// Notes a sync of the records in `synced..flushed`, and writes zeros ahead if such syncs are
    /// small. Reserved blocks count as unwritten, so the first sync to touch each would otherwise
    /// have to commit the file system's journal as well.
    pub(crate) fn fill_ahead(&mut self, synced: u64, flushed: u64) -> Result<()> {
        let is_small = flushed - synced <= SMALL_SYNC;
        self.small_syncs = if is_small { self.small_syncs.saturating_add(1) } else { 0 };
        if self.small_syncs < SMALL_SYNCS_BEFORE_FILLING || self.filled >= flushed + SMALL_SYNC {
            return Ok(());
        }
        let from = self.filled.max(flushed);
        self.filled = (from + FILL_LEN).min(self.limit());
        if from >= self.filled {
            return Ok(());
        }
        // The system may cache a longer write in a longer unit, all of which each sync goes through.
        let mut at = from;
        while at < self.filled {
            let len = (BLOCK - self.file.segment.offset_of(at) % BLOCK).min(self.filled - at);
            self.file.write(at, &[0; BLOCK as usize][..len as usize])?;
            at += len;
        }
        Ok(())
    }
}

/// The position from which records go in the next segment. Each segment takes at least one.
fn full_at(config: &LogConfig, file: &SegmentFile) -> u64 {
    let room = config.segment_size.saturating_sub(HEAD_LEN as u64).max(1);
    file.segment.start().saturating_add(room)
}

/// Reserves a step beyond `needed` if the disk has room for that, and else only what is needed.
fn reserve(config: &LogConfig, file: &SegmentFile, needed: u64, step: &mut u64) -> Result<()> {
    let wanted = (needed + *step).min(full_at(config, file)).max(needed);
    match file.reserve(wanted + HEADROOM) {
        Err(error) if error.kind() == ErrorKind::Full && wanted > needed => {
            *step = RESERVE_STEPS.0;
            file.reserve(needed + HEADROOM)
        }
        result => result.inspect(|()| *step = (*step * 2).min(RESERVE_STEPS.1)),
    }
}

impl Shared {
    #[inline]
    pub(crate) fn flush_to(&self, position: u64) -> Result<()> {
        self.check()?;
        let mut spins = 0;
        let mut guard = loop {
            // The write under way may carry this record too.
            if self.flushed.get() >= position {
                return Ok(());
            }
            if let Some(guard) = self.writer.try_lock() {
                break guard;
            }
            if spins == FLUSH_SPINS {
                break self.writer.lock();
            }
            spins += 1;
            (0..PAUSES_PER_SPIN).for_each(|_| hint::spin_loop());
        };
        if self.flushed.get() < position {
            self.drain(self.usable(&mut guard)?)?;
        }
        if self.flushed.get() < position { self.check_reached(position) } else { Ok(()) }
    }

    /// Writes out the tail.
    #[inline]
    pub(crate) fn drain(&self, writer: &mut Writer) -> Result<()> {
        let end = self.tail.lock().take(&mut writer.spare);
        if !writer.spare.is_empty() {
            let len = writer.spare.len() as u64;
            let written = writer.file.write(end - len, &writer.spare);
            writer.spare.clear();
            written.map_err(|error| self.poison(error))?;
            self.flushed.set(end);
            if len < BLOCK {
                writer.expect_more(end);
            }
        }
        Ok(())
    }

    /// Starts a segment at `end` with space for `span` bytes. The tail is paused and empty.
    ///
    /// Nothing is synced here. The next sync covers the old segment, the new one and its name.
    pub(crate) fn roll(&self, writer: &mut Writer, end: u64, span: u64) -> Result<()> {
        let directory = &self.config.directory;
        let previous = writer.file.segment.header;
        let header = Header {
            identity: previous.identity,
            number: previous.number + 1,
            start: end,
            salt: directory.new_salt(),
            previous_salt: previous.salt,
        };
        let path = directory.path(header.number);
        let file = SegmentFile::create(directory, &path, header)?;
        let reserved = match span {
            0 => file.reserve(end),
            _ => reserve(&self.config, &file, end + span, &mut writer.reserve_step),
        };
        if let Err(error) = reserved {
            drop(file);
            // A file with no header is harmless: the next attempt reuses it, and opening drops it.
            let _ = directory.remove(&path);
            return Err(error);
        }
        file.write_head().map_err(|error| self.poison(error))?;

        let mut segments = self.segments.lock();
        segments.push_back(Arc::clone(&file.segment));
        writer.file.segment.end_at(end);
        writer.ended.push(mem::replace(&mut writer.file, Arc::new(file)));
        (writer.filled, writer.expected) = (end, end);
        Ok(())
    }

    /// Goes back to `file`, which has been cut at `end`. The tail is paused and empty.
    pub(crate) fn rewind(&self, writer: &mut Writer, file: Arc<SegmentFile>, end: u64) {
        writer.file = file;
        self.tail.lock().rewind(end);
        for watermark in [&self.sealed, &self.synced, &self.flushed, &self.end] {
            watermark.set(end);
        }
    }
}
