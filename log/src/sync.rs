//! Making records durable, and recording that they are.

use std::sync::Arc;

use tamarack_base::Result;

use crate::head::MarkKind;
use crate::segment::SegmentFile;
use crate::shared::Shared;
use crate::turns::Turn;
use crate::writer::Writer;

/// The files that one sync covers.
pub(crate) struct Batch {
    ended: Vec<Arc<SegmentFile>>,
    pub(crate) newest: Arc<SegmentFile>,
    pub(crate) end: u64,
}

impl Shared {
    pub(crate) fn sync_to(&self, position: u64) -> Result<()> {
        self.check_open()?;
        let is_durable = || self.synced.get() >= position;
        if is_durable() {
            return Ok(());
        }
        self.check_reached(position)?;
        if let Some(turn) = self.turns.join(position, is_durable) {
            let batch = {
                let mut guard = self.writer.lock();
                let writer = self.usable(&mut guard)?;
                // A truncation may have come first.
                self.check_reached(position)?;
                let batch = self.gather(writer)?;
                let filled = writer.fill_ahead(self.synced.get(), batch.end);
                filled.map_err(|error| self.poison(error))?;
                batch
            };
            self.store(&turn, &batch)?;
            turn.finish(batch.end);
        }
        Ok(())
    }

    /// Makes all records and segments durable, without holding up appends.
    pub(crate) fn sync_now(&self, turn: &Turn<'_>) -> Result<Batch> {
        let batch = self.gather(self.usable(&mut self.writer.lock())?)?;
        self.store(turn, &batch).map(|()| batch)
    }

    /// Makes everything durable, and keeps appends out while the caller holds `writer`.
    pub(crate) fn pause_and_sync(&self, turn: &Turn<'_>, writer: &mut Writer) -> Result<Batch> {
        self.tail.lock().pause();
        let batch = self.gather(writer)?;
        self.store(turn, &batch).map(|()| batch)
    }

    fn gather(&self, writer: &mut Writer) -> Result<Batch> {
        self.drain(writer)?;
        let newest = Arc::clone(writer.file());
        Ok(Batch { ended: writer.take_ended(), newest, end: self.flushed.get() })
    }

    fn store(&self, _turn: &Turn<'_>, batch: &Batch) -> Result<()> {
        if batch.ended.is_empty() && batch.end == self.synced.get() {
            return Ok(());
        }
        self.sync_files(batch).map_err(|error| self.poison(error))?;
        self.synced.set(batch.end);
        Ok(())
    }

    fn sync_files(&self, batch: &Batch) -> Result<()> {
        batch.ended.iter().try_for_each(|file| file.shorten(file.segment.end()))?;
        batch.ended.iter().chain([&batch.newest]).try_for_each(|file| file.sync())?;
        if !batch.ended.is_empty() {
            self.config.directory.sync()?;
        }
        // From here on, the loss of a new segment cannot pass for a shorter log.
        batch.ended.iter().try_for_each(|f| f.set_mark(MarkKind::Continued, f.segment.end()))
    }

    pub(crate) fn seal(&self) -> Result<()> {
        self.check()?;
        if self.sealed.get() == self.end.get() {
            return Ok(());
        }
        let turn = self.turns.take();
        let Batch { newest, end, .. } = self.sync_now(&turn)?;
        if self.sealed.get() < end {
            newest.set_mark(MarkKind::Sealed, end).map_err(|error| self.poison(error))?;
            self.sealed.set(end);
        }
        Ok(())
    }

    pub(crate) fn close(&self) -> Result<()> {
        let _maintenance = self.maintenance.lock();
        let turn = self.turns.take();
        let mut guard = self.writer.lock();
        let result = self.usable(&mut guard).and_then(|writer| {
            let Batch { newest, end, .. } = self.pause_and_sync(&turn, writer)?;
            let segment = &newest.segment;
            let is_untouched =
                segment.marked(MarkKind::Closed) == Some(end) && segment.reserved() == end;
            // A segment that has ended was cut, which also shortened and sealed it.
            if is_untouched || segment.has_ended() {
                return Ok(());
            }
            newest.shorten(end)?;
            newest.set_mark(MarkKind::Closed, end)
        });
        self.set_closed();
        *guard = None;
        // One that was opened for reading has nothing to save.
        result.or_else(|error| if self.is_read_only { Ok(()) } else { Err(error) })
    }
}
