use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::fate::Fate;
use super::faults::{Call, Faults, Verdict};
use super::inode::Inode;
use super::names::{InodeId, Names};
use crate::fs::Advice;

pub(super) type HandleId = u64;
pub(super) type Observer = Arc<dyn Fn(&Call<'_>) + Send + Sync>;

/// What outlives a process, and what a fork copies.
#[derive(Clone, Default)]
pub(super) struct Storage {
    pub(super) names: Names,
    pub(super) capacity: Option<u64>,
    pub(super) hides_capacity: bool,
    pub(super) calls: u64,
    pub(super) bytes_read: u64,
    pub(super) bytes_written: u64,
    inodes: BTreeMap<InodeId, Arc<Inode>>,
    last_id: u64,
}

/// What dies with a process.
#[derive(Default)]
pub(super) struct Process {
    pub(super) faults: Faults,
    pub(super) advice: Vec<Advice>,
    pub(super) handles: BTreeMap<HandleId, InodeId>,
    /// Each with whether it is exclusive.
    pub(super) locks: BTreeMap<HandleId, (InodeId, bool)>,
}

/// Everything behind a simulated disk's lock.
pub(super) struct State {
    pub(super) seed: u64,
    pub(super) storage: Storage,
    pub(super) process: Process,
    pub(super) observer: Option<Observer>,
    pub(super) rng: Rng,
    /// These have their own streams, so that using them does not change the fate of any write.
    pub(super) unique_numbers: Rng,
    pub(super) fork_seeds: Rng,
}

impl State {
    pub(super) fn new(seed: u64, storage: Storage) -> Self {
        let mut root = Rng::with_seed(seed);
        let (rng, unique_numbers, fork_seeds) = (root.fork(), root.fork(), root.fork());
        let process = Process::default();
        Self { seed, storage, process, observer: None, rng, unique_numbers, fork_seeds }
    }

    /// Counts a call and decides whether it works.
    pub(super) fn admit(&mut self, call: &Call<'_>) -> Verdict {
        self.storage.calls += 1;
        self.process.faults.judge(self.storage.calls - 1, call, &mut self.rng)
    }

    pub(super) fn inode(&self, id: InodeId) -> &Inode {
        &self.storage.inodes[&id]
    }

    pub(super) fn inode_mut(&mut self, id: InodeId) -> &mut Inode {
        self.storage.inode_mut(id)
    }

    pub(super) fn open(&mut self, path: &Path, create: bool) -> io::Result<(HandleId, InodeId)> {
        let storage = &mut self.storage;
        storage.last_id += 1;
        let id = storage.last_id;
        let inode = match storage.names.find(path)? {
            Some(inode) => inode,
            None if create => {
                storage.inodes.insert(id, Arc::new(Inode::new(path)));
                storage.names.create(path, id);
                id
            }
            None => return Err(ErrorKind::NotFound.into()),
        };
        self.process.handles.insert(id, inode);
        Ok((id, inode))
    }

    /// A removed file takes up room until its last handle is closed.
    pub(super) fn used_bytes(&self) -> u64 {
        let linked = self.storage.names.linked().map(|(_, inode)| inode);
        let live: BTreeSet<_> = linked.chain(self.process.handles.values().copied()).collect();
        let sizes = live.into_iter().map(|id| self.inode(id).visible().extents.total());
        sizes.fold(0, u64::saturating_add)
    }

    /// How far into `range` a file can be filled before the disk is full.
    pub(super) fn reach(&self, id: InodeId, range: Range<u64>) -> u64 {
        let Some(capacity) = self.storage.capacity else { return range.end };
        self.inode(id).visible().extents.reach(range, capacity.saturating_sub(self.used_bytes()))
    }

    pub(super) fn fail_sync(&mut self, id: InodeId) {
        self.storage.inode_mut(id).fail_sync(&mut Fate::of_failed_sync(&mut self.rng));
    }

    pub(super) fn lose_unsynced_changes(&mut self) {
        let Storage { names, inodes, .. } = &mut self.storage;
        let mut fate = Fate::of_power_cut(&mut self.rng);
        names.power_cut(&mut fate);
        for (path, id) in names.linked() {
            // Leaving a clean file alone keeps it shared with forks.
            if let Some(inode) = inodes.get_mut(&id)
                && !(inode.is_durable() && *inode.path == *path)
            {
                let inode = Arc::make_mut(inode);
                inode.path = path.as_path().into();
                inode.power_cut(&mut fate);
            }
        }
        self.free_unreachable_files();
    }

    pub(super) fn free_unreachable_files(&mut self) {
        let open = self.process.handles.values().copied();
        let reachable: BTreeSet<_> = self.storage.names.reachable().chain(open).collect();
        self.storage.inodes.retain(|id, _| reachable.contains(id));
    }
}

impl Storage {
    fn inode_mut(&mut self, id: InodeId) -> &mut Inode {
        Arc::make_mut(self.inodes.get_mut(&id).expect("a named or open file is never freed"))
    }
}
