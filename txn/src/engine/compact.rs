//! Compaction: fill thin nodes, give nodes low ids so that the page map shrinks, and then move pages
//! down and cut the file, in rounds. Each step leaves a sound database, so any may be the last.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Packing, Tree};
use tamarack_pager::Relocation;

use super::{Engine, Room};
use crate::observer::{Stage, report};
use crate::write_set::WriteSet;
use crate::{Compaction, Observer};

/// Packing makes a checkpoint after changing this many bytes, so that it can reuse their old places.
const BETWEEN_CHECKPOINTS: u64 = 32 << 20;
/// Moving pages rewrites the page map, which then has to move too. That ends after a few rounds.
const MOST_ROUNDS: u32 = 12;
/// Emptying partly used disk blocks leaves the map's old pages as new gaps, but fewer.
const MOST_GATHERINGS: u32 = 3;
/// Free pages are counted up to this many, which is more than one step takes.
const ROOM_COUNTED: u64 = 1 << 14;
/// So many pages, and one in so many more, are not worth another round.
const SLACK: (u64, u64) = (16, 500);

struct Packer<'a> {
    engine: &'a Engine,
    observer: &'a dyn Observer,
    room: Room,
    seen: u64,
    total: u64,
    /// The bytes that have changed since its last checkpoint.
    unsaved: u64,
    /// While this is above 0 it is only looking for so many pages to free.
    to_find: u64,
}

impl Engine {
    pub(crate) fn compact(&self, target: f64, observer: &dyn Observer) -> Result<Compaction> {
        if !(0.0..=1.0).contains(&target) {
            let message = format!("the target of a compaction must be from 0 to 1, not {target}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        self.check_may_change()?;
        let Some(_alone) = self.compacting.try_lock() else {
            return Err(Error::new(
                ErrorKind::InvalidState,
                format!("{} is being compacted already", self.name),
            ));
        };
        let (bytes_before, mut is_target_met) = (self.pager().space()?.total_bytes, true);
        if target > 0.0 && self.pager().is_any_frozen() {
            // No old place could be given up, so the file would only grow.
            is_target_met = false;
        } else if target > 0.0 {
            self.apply_unapplied().and_then(|()| self.reclaim())?;
            let total = self.pager().allocated_pages();
            let mut packer = Packer {
                engine: self,
                observer,
                room: Room::default(),
                seen: 0,
                total,
                unsaved: 0,
                to_find: 0,
            };
            match packer.run(target) {
                // Moving pages into gaps may still make some.
                Err(error) if error.kind() == ErrorKind::Full => {
                    tracing::warn!(%error, "no room to fill thin pages")
                }
                packed => packed?,
            }
            if self.disk.is_some() {
                self.save_and_trim(packer.unsaved > 0)?;
                is_target_met = self.shrink(target, bytes_before, observer)?;
            }
        }
        let bytes_after = self.pager().space()?.total_bytes;
        tracing::info!(database = self.name, bytes_before, bytes_after, "compacted the data file");
        Ok(Compaction { bytes_before, bytes_after, is_target_met })
    }

    fn save_and_trim(&self, has_moved_pages: bool) -> Result<()> {
        let checkpointer = &mut *self.checkpointer.lock();
        self.check_open()?;
        if has_moved_pages || checkpointer.pending.is_some() || self.has_changed(checkpointer) {
            self.run_checkpoint(checkpointer, true)?;
        }
        self.pager().trim_file()
    }

    /// Returns whether the target is met.
    fn shrink(&self, target: f64, bytes_before: u64, observer: &dyn Observer) -> Result<bool> {
        let pager = self.pager();
        let mut is_met = self.move_down(target, bytes_before, observer)?;
        for _ in 0..MOST_GATHERINGS {
            let space = pager.space()?;
            let worthwhile = match space.total_bytes > bytes_before {
                _ if pager.is_any_frozen() => break,
                true => 0,
                false if is_met => break,
                false => SLACK.0 * pager.page_size() as u64 + space.used_bytes / 4,
            };
            let Some(gathering) = pager.relocation_into_blocks(worthwhile)? else { break };
            self.relocate(gathering, observer)?;
            is_met = self.move_down(target, bytes_before, observer)?;
        }
        Ok(is_met)
    }

    fn move_down(&self, target: f64, bytes_before: u64, observer: &dyn Observer) -> Result<bool> {
        let (pager, mut round, mut smallest, mut idle_rounds) = (self.pager(), 0, u64::MAX, 0);
        loop {
            let space = pager.space()?;
            let (size, goal) = (space.total_bytes, (space.used_bytes as f64 / target) as u64);
            let slack = SLACK.0 * pager.page_size() as u64 + space.used_bytes / SLACK.1;
            let is_met = size <= goal.saturating_add(slack);
            (round, idle_rounds) = (round + 1, if size < smallest { 0 } else { idle_rounds + 1 });
            smallest = smallest.min(size);
            // The page map goes to the end and back in turn, and must not be left there.
            let is_stuck = idle_rounds >= 2 && size == smallest;
            if (is_met && size <= bytes_before) || is_stuck || round > MOST_ROUNDS {
                return Ok(is_met);
            }
            self.relocate(pager.relocation_below(goal.min(bytes_before))?, observer)?;
        }
    }

    /// Gives up quietly where even a checkpoint leaves no room to move pages.
    fn relocate(&self, mut relocation: Relocation, observer: &dyn Observer) -> Result<()> {
        let mut has_moved = false;
        loop {
            report(observer, Stage::Moving, relocation.progress())?;
            let checkpointer = &mut *self.checkpointer.lock();
            self.check_open()?;
            self.finish_checkpoint(checkpointer)?;
            let room = self.room_to_move()?;
            if room == 0 && !has_moved {
                return Ok(());
            }
            has_moved = room > 0;
            let is_done = has_moved && !self.pager().relocate_some(&mut relocation, room)?;
            if is_done || room == 0 {
                self.run_checkpoint(checkpointer, true)?;
                self.pager().trim_file()?;
            }
            if is_done {
                return Ok(());
            }
        }
    }

    /// The bytes that can be taken without leaving the next checkpoint short.
    fn room_to_move(&self) -> Result<u64> {
        let (pager, kept) = (self.pager(), self.pages_needed(&WriteSet::default(), 0)?);
        let on_disk = self.disk.as_ref().and_then(|disk| disk.files.available_space());
        let in_array = self
            .array_limit
            .map(|limit| pager.space().map(|it| limit.saturating_sub(it.total_bytes)))
            .transpose()?;
        let growth = on_disk.into_iter().chain(in_array).min().unwrap_or(u64::MAX);
        let spare = self.pages_available(growth, kept + ROOM_COUNTED)?.saturating_sub(kept);
        // The other half is for the upper levels of the page map, and for writers.
        Ok(spare.min(ROOM_COUNTED) / 2 * pager.page_size() as u64)
    }
}

impl Packer<'_> {
    fn run(&mut self, target: f64) -> Result<()> {
        let pager = self.engine.pager();
        // Rewritten pages never settle without a gap, so for a small gain the file could end larger.
        let (space, page_size) = (pager.space()?, pager.page_size() as u64);
        let free = space.total_bytes.saturating_sub(space.used_bytes);
        self.to_find = (2 * (SLACK.0 + self.total / SLACK.1)).saturating_sub(free / page_size);
        if self.to_find > 0 {
            self.pack_all(|| Packing::trial(target))?;
            if self.to_find > 0 {
                return Ok(());
            }
        }
        self.seen = 0;
        self.pack_all(|| Packing::of_thin_nodes(target))?;
        if pager.gather_free_ids()? {
            let bound = pager.allocated_pages() + pager.allocated_pages() / 8;
            self.pack_all(|| Packing::of_ids_above(bound))?;
        }
        Ok(())
    }

    fn pack_all(&mut self, packing: impl Fn() -> Packing) -> Result<()> {
        let (engine, is_trial) = (self.engine, self.to_find > 0);
        for id in engine.stored_ids()? {
            // The handle keeps its root from being freed, should it be deleted meanwhile.
            if let Some(index) = engine.find_or_make_index(id, false)? {
                self.pack(&index.tree, packing())?;
            }
            if is_trial && self.to_find == 0 {
                return Ok(());
            }
        }
        self.pack(&engine.roots, packing())
    }

    fn pack(&mut self, tree: &Tree, mut packing: Packing) -> Result<()> {
        let engine = self.engine;
        loop {
            engine.check_may_change()?;
            report(self.observer, Stage::Packing, self.seen as f64 / self.total.max(1) as f64)?;
            let Some(packed) = engine.trash.undisturbed(|| tree.pack_some(&mut packing))? else {
                return Ok(());
            };
            if self.to_find > 0 {
                self.to_find = self.to_find.saturating_sub(packed.spare);
                if self.to_find == 0 {
                    return Ok(());
                }
            }
            let changed = packed.changed * engine.pager().page_size() as u64;
            (self.seen, self.unsaved) = (self.seen + packed.seen, self.unsaved + changed);
            if self.unsaved >= BETWEEN_CHECKPOINTS {
                engine.checkpoint()?;
                self.unsaved = 0;
            }
            if engine.disk.is_some() {
                self.room.take(engine, changed as usize)?;
            }
        }
    }
}
