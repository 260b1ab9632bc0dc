//! Checkpoints, in steps: a cut between operations, the writing of the pages that were dirty at
//! the cut, and the headers that make them the durable state.

use tamarack_base::{Error, ErrorKind, Result};

use crate::bits::PageSet;
use crate::frame::{Flushing, FrameIndex};
use crate::generation::Parity;
use crate::store::bitmap;
use crate::store::header::Header;
use crate::store::location::Place;
use crate::store::map::copy_on_write;
use crate::{EncryptionKey, MAX_NOTE_LEN, PageId, Pager};

/// Bytes written in one step. Long runs are what disks like; the frames stay pinned meanwhile.
const STEP_BYTES: usize = 1 << 20;
/// The system's copy of a smaller store costs little, and makes the next opening quick.
const LEAST_RELEASED: u64 = 512 << 20;

pub(crate) struct Checkpoints {
    /// What both headers say.
    pub(crate) durable: Header,
    /// The ids in the loose bitmap that was last written.
    pub(crate) written_loose: PageSet,
    pub(crate) pending: Option<Pending>,
    /// The next checkpoint moves the pages of the bitmaps that end beyond this.
    pub(crate) vacate_from: Option<Place>,
}

/// A checkpoint that has been cut. A failed step leaves it here, to be taken up again.
pub(crate) struct Pending {
    sealed: Parity,
    header: Header,
    loose: PageSet,
    /// Frames to write, the last page first. `None` until they have been looked for.
    unwritten: Option<Vec<FrameIndex>>,
    map_written: bool,
}

pub(crate) fn check_note(note: &[u8]) -> Result<()> {
    if note.len() <= MAX_NOTE_LEN {
        return Ok(());
    }
    let message = format!("a checkpoint's note has {} bytes; {MAX_NOTE_LEN} fit", note.len());
    Err(Error::new(ErrorKind::TooLarge, message))
}

impl Pager {
    /// Makes all changes so far durable, with `note` in the header. Writers go on meanwhile.
    ///
    /// This and the step-by-step calls are for one thread at a time.
    pub fn checkpoint(&self, note: &[u8]) -> Result<()> {
        self.finish_checkpoint()?;
        self.begin_checkpoint(|| Ok(note.to_vec()))?;
        self.finish_checkpoint()
    }

    /// Cuts a checkpoint: waits for the [operations](Pager::operation) under way, calls `note`
    /// while there are none, and lets them go on. Writes nothing.
    ///
    /// If `note` fails, nothing is cut. It must not start an operation.
    pub fn begin_checkpoint(&self, note: impl FnOnce() -> Result<Vec<u8>>) -> Result<()> {
        let store = &self.0.cache.store;
        self.check_writable()?;
        if self.0.gate.is_entered_by_this_thread() {
            let message = "a checkpoint cannot begin inside an operation: it would wait for itself";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let mut checkpoints = self.0.checkpoints.lock();
        if checkpoints.pending.is_some() {
            let message = "a checkpoint cannot begin before the last one has finished";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let merger = store.map.merger();
        let shut = self.0.gate.shut();
        let note = note()?;
        check_note(&note)?;
        let sealed = shut.next_generation();
        merger.seal(&store.places, sealed);
        let ids = store.ids.lock();
        let loose = ids.loose.clone();
        let header = Header { ids: ids.counters(), note, ..checkpoints.durable.clone() };
        checkpoints.pending =
            Some(Pending { sealed, header, loose, unwritten: None, map_written: false });
        Ok(())
    }

    /// Writes some of the pending checkpoint's pages. Returns whether any are left.
    pub fn advance_checkpoint(&self) -> Result<bool> {
        match &mut self.0.checkpoints.lock().pending {
            Some(pending) => self.write_some_frames(pending),
            None => Ok(false),
        }
    }

    /// Syncs the pages written so far, which leaves less for the checkpoint's end. Another thread
    /// may do this while one [advances](Pager::advance_checkpoint) it, but not while one finishes it.
    ///
    /// If a store of 512 MiB or more is wholly cached, the system is told to drop its own copy.
    pub fn sync_written(&self) -> Result<()> {
        let (arena, device) = (&self.0.cache.arena, self.0.cache.store.device());
        device.sync()?;
        // Finding memory for a second copy of what is all cached here slows the next writes.
        let pages = self.allocated_pages();
        let is_large = pages * arena.page_size() as u64 >= LEAST_RELEASED;
        // To write a part of a block that it has dropped, the system would first read it.
        if is_large && pages <= arena.touched().into() && device.layout().places_per_block() == 1 {
            device.array.release_cache();
        }
        Ok(())
    }

    /// Writes the rest of the pending checkpoint, if there is one, and makes it durable.
    ///
    /// After a failed write, such as on a full disk, this can be called again. After a failed
    /// sync the pager must be reopened.
    pub fn finish_checkpoint(&self) -> Result<()> {
        let store = &self.0.cache.store;
        let (radix, places) = (&store.radix, &store.places);
        let checkpoints = &mut *self.0.checkpoints.lock();
        let Some(pending) = &mut checkpoints.pending else { return Ok(()) };
        self.check_writable()?;
        let sealed = pending.sealed;

        while self.write_some_frames(pending)? {}
        if !pending.map_written {
            pending.header.map = store.map.merger().merge(radix, places, sealed)?;
            pending.map_written = true;
        }
        let in_the_way =
            bitmap::words_beyond(radix, pending.header.loose_ids, checkpoints.vacate_from)?;
        if pending.loose != checkpoints.written_loose || !in_the_way.is_empty() {
            let (old, new) = (&checkpoints.written_loose, &pending.loose);
            let changed = old.word_indexes().chain(new.word_indexes()).chain(in_the_way);
            let (root, vacated) = copy_on_write(radix, places, sealed, |relocate| {
                let old_root = pending.header.loose_ids;
                bitmap::rewrite(radix, old_root, changed, |index, _| new.word(index), relocate)
            })?;
            places.release(sealed, vacated);
            pending.header.loose_ids = root;
            checkpoints.written_loose = pending.loose.clone();
        }
        let in_the_way =
            bitmap::words_beyond(radix, checkpoints.durable.used_places, checkpoints.vacate_from)?;
        let used = places.write_bitmap(radix, sealed, &in_the_way)?;
        pending.header.used_places = used.root;
        pending.header.used_place_count = used.count;
        pending.header.first_free_word = used.first_free_word;
        pending.header.sequence = checkpoints.durable.sequence + 1;
        if let Some((cipher, (key, _))) = self.cipher().zip(checkpoints.durable.encryption) {
            pending.header.seal(cipher, key);
        }

        store.device().publish(&pending.header, &[0, 1])?;
        places.adopt(sealed, &used);
        checkpoints.durable = pending.header.clone();
        (checkpoints.pending, checkpoints.vacate_from) = (None, None);
        Ok(())
    }

    /// Durably wraps the data key of an encrypted store in another key. After a crash or an
    /// [`OutcomeUnknown`](ErrorKind::OutcomeUnknown), one of the two opens it.
    pub fn change_key(&self, key: &EncryptionKey) -> Result<()> {
        let (device, durable) =
            (self.0.cache.store.device(), &mut self.0.checkpoints.lock().durable);
        let Some(cipher) = self.cipher() else {
            let message =
                format!("{} is not encrypted; to encrypt it, rebuild it", device.array.name());
            return Err(Error::new(ErrorKind::InvalidState, message));
        };
        self.check_writable()?;
        let mut header = Header { sequence: durable.sequence + 1, ..durable.clone() };
        header.seal(cipher, cipher.wrap(key)?);
        let advice =
            "the key may or may not have changed; keep both, and reopen the database to see";
        device
            .publish(&header, &[0, 1])
            .map_err(|cause| cause.escalate(ErrorKind::OutcomeUnknown, advice))?;
        *durable = header;
        Ok(())
    }

    /// Gives the free space at the end of the file back to the file system.
    pub fn trim_file(&self) -> Result<()> {
        self.check_writable()?;
        let store = &self.0.cache.store;
        store.places.trim(&store.radix)
    }

    fn write_some_frames(&self, pending: &mut Pending) -> Result<bool> {
        let cache = &self.0.cache;
        let (arena, sealed) = (&*cache.arena, pending.sealed);
        let unwritten = pending.unwritten.get_or_insert_with(|| {
            let frames = self.unwritten_frames(sealed);
            cache.store.map.expect_sealed_changes(frames.len());
            frames
        });
        // A quarter of the cache at most, so that eviction always has frames to choose from.
        let step = (STEP_BYTES / arena.page_size()).min(cache.frames as usize / 4);
        let rest = unwritten.len().saturating_sub(step);
        loop {
            let candidates = unwritten[rest..].iter().rev();
            let mut batch: Vec<Flushing<'_>> =
                candidates.filter_map(|&frame| Flushing::take(arena, frame, sealed)).collect();
            cache.store.write_frames(&mut batch, sealed)?;
            drop(batch);

            // Eviction is writing the others. If it fails they stay dirty, and we try them too.
            let mut settled = true;
            for &frame in &unwritten[rest..] {
                let mut seen = arena.state(frame);
                while seen.is_flushing() {
                    arena.wait_for_flush(frame, seen);
                    seen = arena.state(frame);
                }
                settled &= seen.dirty_in() != Some(sealed);
            }
            if settled {
                unwritten.truncate(rest);
                return Ok(rest > 0);
            }
        }
    }

    /// A frame that is being written counts even if it is no longer dirty, because its writer
    /// may still hold a place of the sealed generation.
    fn unwritten_frames(&self, sealed: Parity) -> Vec<FrameIndex> {
        let arena = &self.0.cache.arena;
        let mut frames: Vec<(PageId, FrameIndex)> = (0..arena.touched())
            .filter(|&frame| {
                let state = arena.state(frame);
                state.dirty_in() == Some(sealed) || state.is_flushing()
            })
            .map(|frame| (arena.page(frame), frame))
            .collect();
        frames.sort_unstable();
        frames.into_iter().rev().map(|(_, frame)| frame).collect()
    }
}
