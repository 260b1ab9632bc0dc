//! The steps between an opening and its end.

use tamarack::{Backup, Database, Durability, ErrorKind, Result, Snapshot};
use tamarack_base::sim::SimDisk;
use tamarack_txn::internal;

use crate::state::{Handles, State};
use crate::transaction::Work;
use crate::world::{Key, World};

pub(crate) struct Life {
    pub(crate) handles: Handles,
    snapshots: Vec<(Snapshot, State)>,
    backup: Option<(Backup, State, Option<Key>)>,
}

impl Life {
    pub(crate) fn new(handles: Handles) -> Self {
        Self { handles, snapshots: Vec::new(), backup: None }
    }

    /// Whatever fails, no call may give a wrong answer.
    pub(crate) fn step(&mut self, world: &mut World) -> Result<()> {
        let (handles, db, history) = (&self.handles, &self.handles.db, &mut world.history);
        match world.rng.u8(..100) {
            0..3 => db.checkpoint().map(|()| history.note_sync()),
            3..5 => db.sync().map(|()| history.note_sync()),
            5..7 => db.flush().map(|()| history.note_flush()),
            7..10 => internal::maintain(db),
            10..20 => internal::checkpoint_step(db).map(drop),
            20..22 => internal::reclaim_step(db).map(drop),
            22..25 => {
                handles.compare_all(history.visible()).map(|lsns| world.note_delivered(&lsns))
            }
            25..28 if self.snapshots.len() < 3 => {
                self.snapshots.push((db.begin_read(), history.visible().clone()));
                Ok(())
            }
            28..32 if !self.snapshots.is_empty() => {
                let (snapshot, state) =
                    self.snapshots.remove(world.rng.usize(..self.snapshots.len()));
                handles.compare(&snapshot, &state)
            }
            32..35 => self.back_up(world),
            35 => {
                db.compact_file(0.5 + world.rng.f64() / 2.0, &()).map(|_| world.count("compaction"))
            }
            36 if world.keys.len() == 1 => {
                world.keys.push([world.rng.u8(..); 32]);
                db.change_key(world.keys[1])?;
                world.keys.remove(0);
                world.count("change of key");
                Ok(())
            }
            _ => self.transact(world),
        }
    }

    /// Begins one, or else writes it and restores it to another disk.
    fn back_up(&mut self, world: &mut World) -> Result<()> {
        let Some((backup, state, key)) = self.backup.take() else {
            let (state, key) = (world.history.visible().clone(), world.keys.first().copied());
            // After a failed change of key, nobody knows which one it would need.
            if world.keys.len() < 2 {
                self.backup = Some((self.handles.db.begin_snapshot()?, state, key));
            }
            return Ok(());
        };
        let mut bytes = Vec::new();
        backup.write_to(&mut bytes)?;
        let disk = SimDisk::new(world.rng.u64(..));
        let config = world.config_on(&disk, key);
        let restored = Handles::of(Database::restore_from_snapshot(config, &bytes[..]).unwrap());
        restored.unwrap().compare_all(&state).unwrap();
        world.count("restore");
        Ok(())
    }

    fn transact(&self, world: &mut World) -> Result<()> {
        // A transaction with `NoRedo` may be lost while a later one survives, which no history shows.
        let durability = [Durability::Sync, Durability::NoSync, Durability::NoFlush];
        let (handles, durability) = (&self.handles, durability[world.rng.usize(..3)]);
        let (txn, mut state) = (handles.db.begin_with(durability), world.history.visible().clone());
        if !state.jobs.is_empty() && world.rng.u8(..12) == 0 {
            let lsns = handles.compare_jobs(&state)?;
            world.note_delivered(&lsns);
            let last = world.rng.usize(..lsns.len());
            handles.jobs.trim_in(&txn, lsns[last])?;
            state.jobs.drain(..=last);
        }
        state.version = world.new_version();
        handles.version.store(&txn, "", state.version.to_be_bytes())?;
        Work { handles, txn: &txn, rng: &mut world.rng }.some(&mut state)?;
        if world.rng.u8(..10) == 0 {
            return txn.rollback();
        }
        let outcome = txn.commit();
        match &outcome {
            Ok(()) => world.history.acknowledge(state, durability),
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {
                world.history.note_unknown(state)
            }
            Err(_) => {}
        }
        outcome.map(|()| world.count("commit"))
    }
}
