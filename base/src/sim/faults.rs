use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use fastrand::Rng;

/// What an I/O call does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CallKind {
    /// Opens or creates a file.
    Open,
    /// Reads from a file.
    Read,
    /// Writes to a file. A vectored write is one call.
    Write,
    /// Syncs a file, with or without its metadata.
    Sync,
    /// Syncs a folder.
    SyncDir,
    /// Sets a file's length.
    Resize,
    /// Reserves room for a file.
    Allocate,
    /// Renames a file.
    Rename,
    /// Removes a file.
    Remove,
    /// Any other call, such as asking a file's length or listing a folder.
    Other,
}

/// An I/O call that is about to be made.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Call<'a> {
    /// What it does.
    pub kind: CallKind,
    /// The file or folder. An open file goes by its latest name, and a rename by the old one.
    pub path: &'a Path,
    /// Where a read or write starts, else zero.
    pub offset: u64,
    /// The length of a read or write, or the size asked of a resize or allocation, else zero.
    pub len: u64,
}

pub(super) type Rule = Box<dyn FnMut(&Call<'_>) -> bool + Send>;

/// What the faults make of one call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Proceed,
    /// Report success and do nothing.
    Ignore,
    Fail,
    /// The machine stops during this call.
    Halt,
    /// The machine had already stopped.
    Halted,
}

impl Verdict {
    pub(super) fn result(self) -> io::Result<()> {
        /// `EIO`, or `ERROR_IO_DEVICE` on Windows.
        const DEVICE_ERROR: i32 = if cfg!(windows) { 1117 } else { 5 };
        match self {
            Self::Proceed | Self::Ignore => Ok(()),
            Self::Fail => Err(io::Error::from_raw_os_error(DEVICE_ERROR)),
            Self::Halt | Self::Halted => Err(io::Error::other("the simulated disk has halted")),
        }
    }
}

#[derive(Default)]
pub(super) struct Faults {
    pub(super) halt_at: Option<u64>,
    pub(super) halted: bool,
    pub(super) fail_at: BTreeSet<u64>,
    pub(super) fail_when: Vec<Rule>,
    pub(super) ignore_syncs_when: Vec<Rule>,
    pub(super) probability: f64,
}

impl Faults {
    pub(super) fn judge(&mut self, number: u64, call: &Call<'_>, rng: &mut Rng) -> Verdict {
        if self.halted {
            return Verdict::Halted;
        }
        if self.halt_at.is_some_and(|halt_at| number >= halt_at) {
            self.halted = true;
            return Verdict::Halt;
        }
        let picked = picks(&mut self.fail_when, call);
        let unlucky = self.probability > 0.0 && rng.f64() < self.probability;
        let is_sync = matches!(call.kind, CallKind::Sync | CallKind::SyncDir);
        if self.fail_at.remove(&number) || picked || unlucky {
            Verdict::Fail
        } else if is_sync && picks(&mut self.ignore_syncs_when, call) {
            Verdict::Ignore
        } else {
            Verdict::Proceed
        }
    }
}

/// Asks every rule, even after one has said yes, because rules may be counting.
fn picks(rules: &mut [Rule], call: &Call<'_>) -> bool {
    rules.iter_mut().map(|rule| usize::from(rule(call))).sum::<usize>() > 0
}
