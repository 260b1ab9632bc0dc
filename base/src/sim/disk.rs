use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io, mem};

use parking_lot::{Mutex, MutexGuard};

use super::faults::{Call, CallKind, Verdict};
use super::handle::Handle;
use super::state::{State, Storage};
use crate::fs::{Advice, File, FileSystem, OpenOptions};

/// A file system in memory that fails as real disks do. Clones share one disk.
///
/// The seed and the order of calls determine everything. Files are sparse. At first only the root
/// and the current folder exist.
#[derive(Clone)]
pub struct SimDisk(Arc<Mutex<State>>);

impl SimDisk {
    /// Makes an empty disk with no faults and no limit on its capacity.
    pub fn new(seed: u64) -> Self {
        Self::holding(seed, Storage::default())
    }

    /// Copies the disk as [`kill`](Self::kill) would leave it, unsynced changes, capacity and
    /// counters included. Each fork has its own random stream and no observer.
    #[must_use]
    pub fn fork(&self) -> Self {
        let mut state = self.lock();
        Self::holding(state.fork_seeds.u64(..), state.storage.clone())
    }

    /// Cuts the power and restores it.
    ///
    /// Each unsynced write is kept, dropped or torn, at sectors of 512 bytes or at any byte; the
    /// bytes around it are never harmed. Changes of length are kept or lost apart from the data.
    /// Each unsynced create, rename and removal is wholly kept or forgotten, and is forgotten if
    /// it needs one that was. About a quarter of cuts keep everything and a quarter lose everything.
    ///
    /// It also does all that [`kill`](Self::kill) does.
    pub fn power_cut(&self) {
        let mut state = self.lock();
        let process = mem::take(&mut state.process);
        state.lose_unsynced_changes();
        // A rule may own a handle, and dropping that takes the lock.
        drop((state, process));
    }

    /// Ends the process: open handles fail for good, locks are released and faults are cleared.
    /// Unsynced changes stay visible, and a later power cut can still lose them.
    ///
    /// The disk cannot tell who calls it by path. To keep the clean-up of a dead program from
    /// removing or opening files, [halt](Self::halt_at) the disk and drop the program first.
    pub fn kill(&self) {
        let process = mem::take(&mut self.lock().process);
        drop(process);
    }

    /// The number of I/O calls so far, failed ones included, and so the number of the next one.
    pub fn calls(&self) -> u64 {
        self.lock().storage.calls
    }

    /// The hints that files have been given since the last crash.
    pub fn advice(&self) -> Vec<Advice> {
        self.lock().process.advice.clone()
    }

    /// Fails the call with this number and all later ones, as if the machine had stopped. If that
    /// call is a write, any first part of it may be made.
    pub fn halt_at(&self, call: u64) {
        self.lock().process.faults.halt_at = Some(call);
    }

    /// Whether a call has reached the point set by [`halt_at`](Self::halt_at).
    pub fn is_halted(&self) -> bool {
        self.lock().process.faults.halted
    }

    /// Fails the call with this number with `EIO`, as well as any already chosen.
    ///
    /// A failed write may be partly made. A failed sync acts as on Linux: reads still see the
    /// unsynced writes, but no later sync stores some of them unless they are written again.
    /// Any other failed call does nothing.
    pub fn fail_at(&self, call: u64) {
        self.lock().process.faults.fail_at.insert(call);
    }

    /// Fails, as [`fail_at`](Self::fail_at) does, every call that `rule` or an earlier rule picks.
    /// Rules run with the disk locked, so they must not use it.
    pub fn fail_when(&self, rule: impl FnMut(&Call<'_>) -> bool + Send + 'static) {
        self.lock().process.faults.fail_when.push(Box::new(rule));
    }

    /// Fails, as [`fail_at`](Self::fail_at) does, each call with this probability.
    pub fn fail_randomly(&self, probability: f64) {
        self.lock().process.faults.probability = probability;
    }

    /// Makes the file and folder syncs that `rule` picks report success and do nothing, to show
    /// that a test notices a missing sync. The rule sees only syncs, and must not use the disk.
    pub fn ignore_syncs_when(&self, rule: impl FnMut(&Call<'_>) -> bool + Send + 'static) {
        self.lock().process.faults.ignore_syncs_when.push(Box::new(rule));
    }

    /// Clears all faults: halts, failures and ignored syncs. The capacity and the observer stay.
    pub fn heal(&self) {
        let faults = mem::take(&mut self.lock().process.faults);
        drop(faults);
    }

    /// Runs `hook` before each call, on the caller's thread and with the disk unlocked, so it may
    /// block. It replaces the last hook and outlives crashes.
    pub fn observe(&self, hook: impl Fn(&Call<'_>) + Send + Sync + 'static) {
        let replaced = self.lock().observer.replace(Arc::new(hook));
        drop(replaced);
    }

    /// Limits [`used_bytes`](Self::used_bytes). Past the limit, a write makes the part that fits
    /// and an allocation nothing; both fail with [`io::ErrorKind::StorageFull`]. Bytes that were
    /// written or allocated before can always be overwritten.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.lock().storage.capacity = bytes;
    }

    /// Sets whether [`available_space`](FileSystem::available_space) keeps quiet, so that the
    /// disk fills without warning, as under a quota or beside another program.
    pub fn hide_capacity(&self, hidden: bool) {
        self.lock().storage.hides_capacity = hidden;
    }

    /// The bytes written or allocated in all files that have a name or are open. Holes are free.
    pub fn used_bytes(&self) -> u64 {
        self.lock().used_bytes()
    }

    /// The total of all successful reads.
    pub fn bytes_read(&self) -> u64 {
        self.lock().storage.bytes_read
    }

    /// The total of all writes, as far as each was made.
    pub fn bytes_written(&self) -> u64 {
        self.lock().storage.bytes_written
    }

    fn holding(seed: u64, storage: Storage) -> Self {
        Self(Arc::new(Mutex::new(State::new(seed, storage))))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// Shows a call to the observer. The state may change meanwhile.
    pub(super) fn announce(state: &mut MutexGuard<'_, State>, call: &Call<'_>) {
        if let Some(observer) = state.observer.clone() {
            MutexGuard::unlocked(state, move || observer(call));
        }
    }

    fn begin(&self, kind: CallKind, path: &Path) -> (MutexGuard<'_, State>, Verdict) {
        let call = Call { kind, path, offset: 0, len: 0 };
        let mut state = self.lock();
        Self::announce(&mut state, &call);
        let verdict = state.admit(&call);
        (state, verdict)
    }

    fn enter(&self, kind: CallKind, path: &Path) -> io::Result<MutexGuard<'_, State>> {
        let (state, verdict) = self.begin(kind, path);
        verdict.result().map(|()| state)
    }
}

impl FileSystem for SimDisk {
    fn open(&self, path: &Path, options: OpenOptions) -> io::Result<Box<dyn File>> {
        let mut state = self.enter(CallKind::Open, path)?;
        options.validate()?;
        let (id, inode) = state.open(path, options.create)?;
        Ok(Box::new(Handle { disk: self.clone(), id, inode, opened_as: path.into(), options }))
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        Ok(self.enter(CallKind::Other, path)?.storage.names.exists(path))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.enter(CallKind::Remove, path)?.storage.names.remove(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.enter(CallKind::Rename, from)?;
        let inode = state.storage.names.rename(from, to)?;
        state.inode_mut(inode).path = to.into();
        Ok(())
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.enter(CallKind::Other, dir)?.storage.names.list(dir)
    }

    fn create_dir_all(&self, dir: &Path) -> io::Result<()> {
        self.enter(CallKind::Other, dir)?.storage.names.create_dir_all(dir)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let (mut state, verdict) = self.begin(CallKind::SyncDir, dir);
        if verdict == Verdict::Proceed {
            state.storage.names.sync_dir(dir)?;
            state.free_unreachable_files();
        }
        verdict.result()
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(path.into())
    }

    fn available_space(&self, _dir: &Path) -> Option<u64> {
        let state = self.lock();
        let capacity = state.storage.capacity.filter(|_| !state.storage.hides_capacity)?;
        Some(capacity.saturating_sub(state.used_bytes()))
    }

    fn unique_number(&self) -> u64 {
        self.lock().unique_numbers.u64(..)
    }
}

impl fmt::Debug for SimDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SimDisk").field("seed", &self.lock().seed).finish_non_exhaustive()
    }
}
