//! Getting the data from another member's backup.
//!
//! A new member makes it its data file. One that has fallen behind is in use, so it takes the
//! differences as one commit: its handles stay good, and its snapshots see what they saw.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Cursor, Difference, Edit, Key, LargeValue, Stored};

use super::{Applied, Member, TICK};
use crate::Config;
use crate::catalog::{CATALOG, UNDELIVERED, is_reserved, name_in};
use crate::engine::files::Files;
use crate::engine::note::Note;
use crate::engine::timeline::Redo;
use crate::engine::{Disk, Engine, IndexState};
use crate::group::Group;
use crate::write_set::WriteSet;

/// How long a new member goes on asking while no other gives it a whole backup.
const JOIN_PATIENCE: Duration = Duration::from_secs(30);
/// Large values are compared and copied in pieces of this many bytes.
const PIECE: u64 = 256 << 10;
/// A longer one is copied without a look, since it may be mostly holes.
const LONGEST_COMPARED: u64 = 1 << 30;
/// The backup's own cache. It is read once, in order.
const STAGED_CACHE: usize = 8 << 20;

impl Engine {
    pub(super) fn install_from_group(
        config: &Config,
        files: &Files,
        group: &dyn Group,
    ) -> Result<()> {
        let mut failed_at = None;
        let (staged, _) = loop {
            match Self::fetch_backup(config, files, group) {
                Err(error)
                    if error.kind() == ErrorKind::Unavailable
                        && failed_at.get_or_insert_with(Instant::now).elapsed() < JOIN_PATIENCE =>
                {
                    thread::sleep(4 * TICK);
                }
                outcome => {
                    break outcome
                        .map_err(|error| error.context("cannot get the data from the group"))?;
                }
            }
        };
        staged.pager().close()?;
        let installed = files.install(&files.staging().data).and_then(|()| files.sync_dir());
        installed.and(files.remove_staging())
    }

    /// Stores one beside the database, checks it, and opens it to read.
    fn fetch_backup(
        config: &Config,
        files: &Files,
        group: &dyn Group,
    ) -> Result<(Arc<Self>, Note)> {
        let (staging, config) =
            (files.staging(), config.for_staging().read_only(true).cache_size(STAGED_CACHE));
        let fetch = || {
            files.remove_staging()?;
            Self::stage_backup(&config, (files, &staging), group.request_backup()?)?;
            let (pager, note) = Self::open_pager(&config, &staging)?;
            if !note.is_member || note.identity != group.id() {
                return Err(Error::corrupt("a member's backup", "it is not of this group"));
            }
            let disk = Disk { files: staging.clone(), redo: None, history: None };
            let staged = Self::assemble(config.clone(), pager, note, Some((disk, None)), None)?;
            staged.list_trash().and_then(|()| staged.check_restored()).map(|()| (staged, note))
        };
        fetch().inspect_err(|_| _ = files.remove_staging())
    }

    pub(super) fn catch_up_by_backup(&self, member: &Member) -> Result<()> {
        member.give_up_proposals();
        let files = &self.disk.as_ref().expect("a member has files").files;
        let (staged, note) = Self::fetch_backup(&self.config, files, &*member.group)?;
        let writes = match note.cut < member.visible() {
            true => Err(Error::new(
                ErrorKind::Unavailable,
                "the backup that it was sent is older than its own data",
            )),
            false => self.differences_from(&staged, member),
        };
        _ = staged.pager().close().and(files.remove_staging());
        let writes = writes?;

        let mut applied = member.applied.lock();
        self.apply_or_stall(self.timeline.publish(writes, Redo::CaughtUp(note.cut)));
        let outcome = self.apply_stalled().and_then(|()| self.follow_all());
        *applied = Applied { stalled: outcome.is_err().then_some(note.cut), ..Applied::of(&note) };
        drop(applied);
        member.closed_epoch.fetch_max(note.closed_epoch, SeqCst);
        member.show(note.cut);
        self.wake_readers();
        tracing::info!(database = self.name, "caught up by a backup");
        self.reclaim_soon();
        // Without it a restart would need another.
        outcome.map(|()| _ = self.checkpoint_for_room())
    }

    fn differences_from(&self, other: &Self, member: &Member) -> Result<WriteSet> {
        let (mut writes, catalog) = (WriteSet::default(), other.index(CATALOG)?);
        let ids: BTreeSet<u64> =
            self.stored_ids()?.into_iter().chain(other.stored_ids()?).collect();
        // What is undelivered is each member's own.
        for id in ids.into_iter().filter(|&id| id != UNDELIVERED) {
            if !is_reserved(id) && name_in(&catalog.tree, id)?.is_none() {
                self.find_or_make_index(id, false)?.inspect(|deleted| writes.clear(deleted, true));
                continue;
            }
            let (ours, theirs) = (self.index(id)?, other.index(id)?);
            let [mut old, mut new]: [Cursor; 2] = [&ours, &theirs].map(|index| index.tree.cursor());
            old.first().and(new.first())?;
            while !member.is_stopping() {
                self.spill_if_large(&mut writes)?;
                let (order, key): (Ordering, Key) = match (old.key(), new.key()) {
                    (None, None) => break,
                    (Some(old), Some(new)) => (old.cmp(new), old.min(new).into()),
                    (Some(old), None) => (Ordering::Less, old.into()),
                    (None, Some(new)) => (Ordering::Greater, new.into()),
                };
                let before = if order.is_le() {
                    old.stored().and_then(|it| old.move_next().map(|_| it))?
                } else {
                    None
                };
                let after = if order.is_ge() {
                    new.stored().and_then(|it| new.move_next().map(|_| it))?
                } else {
                    None
                };
                match (before, after) {
                    (Some(before), Some(after)) if self.is_same(&before, other, &after)? => {}
                    (_, None) => writes.write(&ours, key, None)?,
                    (_, Some(Stored::Large(large))) if large.size() > PIECE => {
                        other.copy_large(&large, &mut writes, &ours, &key)?
                    }
                    (_, Some(value)) => {
                        writes.write(&ours, key, Some(&value.read(&other.forest)?))?
                    }
                }
            }
        }
        if member.is_stopping() { Err(self.closed_error()) } else { Ok(writes) }
    }

    fn is_same(&self, ours: &Stored, other: &Self, theirs: &Stored) -> Result<bool> {
        if let (Stored::Small(ours), Stored::Small(theirs)) = (ours, theirs) {
            return Ok(**ours == **theirs);
        } else if ours.size() != theirs.size() || ours.size() > LONGEST_COMPARED {
            return Ok(false);
        }
        let [mut left, mut right] = [(); 2].map(|()| vec![0; ours.size().min(PIECE) as usize]);
        for offset in (0..ours.size()).step_by(PIECE as usize) {
            ours.read_at(&self.forest, offset, &mut left)?;
            theirs.read_at(&other.forest, offset, &mut right)?;
            if left != right {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Holes stay holes.
    fn copy_large(
        &self,
        value: &LargeValue,
        writes: &mut WriteSet,
        index: &Arc<IndexState>,
        key: &Key,
    ) -> Result<()> {
        writes.write(index, key.clone(), None)?;
        let (mut edit, mut bytes) =
            (|edit: &Edit<'_>| writes.edit(index, key.clone(), edit, |_| Ok(None)), Vec::new());
        edit(&Edit::Resize(value.size()))?;
        value.differences(&self.forest, None, |difference| {
            let Difference::Bytes(range) = difference else { return Ok(()) };
            range.clone().step_by(PIECE as usize).try_for_each(|offset| {
                bytes.resize((range.end - offset).min(PIECE) as usize, 0);
                value.read_at(&self.forest, offset, &mut bytes)?;
                edit(&Edit::Write(offset, &bytes))
            })
        })
    }
}
