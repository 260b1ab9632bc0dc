//! Dropping records from either end.

use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};

use crate::head::MarkKind;
use crate::segment::{Segment, SegmentFile};
use crate::shared::Shared;
use crate::window::Window;

impl Shared {
    pub(crate) fn trim_before(&self, position: u64) -> Result<()> {
        let _maintenance = self.maintenance.lock();
        self.check()?;
        self.check_reached(position)?;
        // This goes first, because on a full disk it makes the room for a new segment.
        self.remove_segments_before(position)?;
        if self.roll_if_all_is_before(position)? {
            self.remove_segments_before(position)?;
        }
        Ok(())
    }

    /// Starts an empty segment if that lets the newest one go, and says whether it did.
    fn roll_if_all_is_before(&self, position: u64) -> Result<bool> {
        if position != self.end.get() {
            return Ok(false);
        }
        let mut guard = self.writer.lock();
        let writer = self.usable(&mut guard)?;
        if writer.file().segment.start() == position || self.tail.lock().pause() != position {
            return Ok(false);
        }
        self.drain(writer)?;
        writer.file().shorten(position)?;
        match self.roll(writer, position, 0) {
            Err(error) if error.kind() == ErrorKind::Full => Ok(false),
            rolled => rolled.map(|()| true),
        }
    }

    fn remove_segments_before(&self, position: u64) -> Result<()> {
        let (count, is_successor_durable) = {
            let segments = self.segments.lock();
            let count = segments.iter().skip(1).take_while(|next| next.start() <= position).count();
            let mut doomed = segments.iter().take(count);
            (count, doomed.all(|segment| segment.marked(MarkKind::Continued).is_some()))
        };
        if count == 0 {
            return Ok(());
        }
        if !is_successor_durable {
            self.sync_now(&self.turns.take())?;
        }
        let directory = &self.config.directory;
        let first_kept = {
            let mut segments = self.segments.lock();
            segments.drain(..count);
            segments[0].header.number
        };
        // Listing also finds files whose header is damaged, or that an earlier trim left behind.
        for number in directory.numbers()?.into_iter().filter(|&number| number < first_kept) {
            directory.remove(&directory.path(number))?;
            // One at a time, or a crash could leave a gap that looks like a lost segment.
            directory.sync().map_err(|error| self.poison(error))?;
        }
        Ok(())
    }

    pub(crate) fn truncate_from(&self, position: u64) -> Result<()> {
        let _maintenance = self.maintenance.lock();
        let turn = self.turns.take();
        let mut guard = self.writer.lock();
        let writer = self.usable(&mut guard)?;
        self.check_reached(position)?;
        if position == self.end.get() {
            return Ok(());
        }
        let segment = self.segment_at(position)?;
        let end = self.pause_and_sync(&turn, writer)?.end;
        self.check_record_begins(&segment, position, end)?;
        let directory = &self.config.directory;
        let file = Arc::new(SegmentFile::for_writing(directory, &segment)?);

        // Readers are told before any file changes.
        {
            let mut segments = self.segments.lock();
            let kept = segments.partition_point(|segment| segment.start() <= position);
            segments.drain(kept..).for_each(|dropped| dropped.end_at(0));
            segment.end_at(position);
        }
        self.rewind(writer, Arc::clone(&file), position);
        file.cut(directory, position).map_err(|error| self.poison(error))
    }

    fn check_record_begins(&self, segment: &Arc<Segment>, position: u64, end: u64) -> Result<()> {
        let mut window = Window::new(SegmentFile::for_reading(&self.config.directory, segment)?);
        if position == segment.start() || window.frame(position, end.min(segment.end()))?.is_ok() {
            return Ok(());
        }
        let name = self.config.directory.name();
        let message = format!("cannot truncate {name} at {position}: no record begins there");
        Err(Error::new(ErrorKind::InvalidArgument, message))
    }
}
