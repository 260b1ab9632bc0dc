//! A thread that keeps making small commits, to other keys of the index that a test works in.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tamarack_txn::{Index, Transaction};

use crate::process::wait_until;

pub(crate) const KEY: &str = "small";

/// A writer that is locked out of a stage can still finish one commit at each end of it.
const FEWEST_COMMITS: u64 = 3;

/// It leaves the processor and the disk to the large work.
const PAUSE: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Tally {
    commits: AtomicU64,
    longest_gap_micros: AtomicU64,
    is_stopped: AtomicBool,
}

pub(crate) struct Bystander {
    tally: Arc<Tally>,
    thread: JoinHandle<()>,
}

/// The number of the last small commit that `index` has.
pub(crate) fn last_commit(index: &Index) -> u64 {
    let value = index.load(None, KEY).unwrap();
    value.map_or(0, |value| u64::from_le_bytes((*value).try_into().unwrap()))
}

impl Bystander {
    pub(crate) fn start(index: &Index) -> Self {
        let (tally, index) = (Arc::new(Tally::default()), index.clone());
        let shared = Arc::clone(&tally);
        let thread = thread::spawn(move || {
            let mut last = Instant::now();
            while !shared.is_stopped.load(SeqCst) {
                let number = shared.commits.load(SeqCst) + 1;
                index.store(None, KEY, number.to_le_bytes()).unwrap();
                let gap = std::mem::replace(&mut last, Instant::now()).elapsed();
                shared.longest_gap_micros.fetch_max(gap.as_micros() as u64, SeqCst);
                shared.commits.store(number, SeqCst);
                thread::sleep(PAUSE);
            }
            assert_eq!(last_commit(&index), shared.commits.load(SeqCst));
        });
        Self { tally, thread }
    }

    /// How many of its commits have returned.
    pub(crate) fn commits(&self) -> u64 {
        self.tally.commits.load(SeqCst)
    }

    /// Runs a long stage of the test, during which small commits must get through.
    pub(crate) fn during<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        let (result, commits) = self.measure(stage, work);
        assert!(commits >= FEWEST_COMMITS, "only {commits} small commits during {stage}");
        result
    }

    /// Runs a stage that may be too short for any commit, and counts those that it had.
    pub(crate) fn measure<T>(&self, stage: &str, work: impl FnOnce() -> T) -> (T, u64) {
        let (start, before) = (Instant::now(), self.commits());
        let result = work();
        let (time, after) = (start.elapsed(), self.commits());
        // The gap that is still open belongs to this stage.
        wait_until("the next small commit", || self.commits() > after);
        let gap = Duration::from_micros(self.tally.longest_gap_micros.swap(0, SeqCst));
        let commits = after - before;
        println!("  {stage}: {time:.1?}, {commits} small commits, longest gap {gap:.0?}");
        (result, commits)
    }

    /// Commits `txn`. Small commits must get through while it is logged, which ends when
    /// `is_visible`, and in the rest of it too if it has `many_keys` to apply.
    pub(crate) fn commit(&self, txn: Transaction, is_visible: impl Fn() -> bool, many_keys: bool) {
        thread::scope(|scope| {
            let commit = scope.spawn(|| txn.commit().unwrap());
            self.during("logging", || wait_until("the commit is visible", is_visible));
            let finish = || commit.join().unwrap();
            match many_keys {
                true => self.during("applying", finish),
                false => self.measure("applying", finish).0,
            }
        });
    }

    pub(crate) fn stop(self) {
        self.tally.is_stopped.store(true, SeqCst);
        self.thread.join().unwrap();
    }
}
