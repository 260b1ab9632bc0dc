//! Running a scenario in many interleavings. The seeds are fixed, so a failure repeats.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{env, panic, thread};

use shuttle::rand::{Rng, thread_rng};
use shuttle::scheduler::{PctScheduler, RandomScheduler, Schedule, Scheduler, Task, TaskId};
use shuttle::{FailurePersistence, Runner};

use crate::world::{Storage, World};

const SCHEDULES: usize = 250;

/// One interleaving takes milliseconds, unless it waits for a lock that shuttle does not know.
const PATIENCE: Duration = Duration::from_secs(120);

/// Runs `scenario` in memory and on the simulated disk, and checks the database after each run.
pub(crate) fn explore(scenario: fn(&World)) {
    explore_with(|config| config, scenario);
}

pub(crate) fn explore_with(
    configure: fn(tamarack_txn::Config) -> tamarack_txn::Config,
    scenario: fn(&World),
) {
    let count = env::var("TAMARACK_SCHEDULES").map_or(SCHEDULES, |count| count.parse().unwrap());
    for (seed, storage) in [(1, Storage::Memory), (2, Storage::Disk)] {
        let once = move || {
            let world = World::new(storage, configure);
            scenario(&world);
            world.check();
        };
        let name = |scheduler| format!("{storage:?}, {scheduler}");
        run(&name("random"), move || RandomScheduler::new_from_seed(seed, count / 2), once);
        run(&name("bursts"), move || Bursts::new(seed, 2 * count), once);
        run(&name("PCT 2"), move || PctScheduler::new_from_seed(seed, 2, count), once);
        run(&name("PCT 4"), move || PctScheduler::new_from_seed(seed, 4, count), once);
    }
}

fn run<S: Scheduler + 'static>(
    name: &str,
    scheduler: impl FnOnce() -> S + Send + 'static,
    once: impl Fn() + Send + Sync + 'static,
) {
    let (passed, (alive, ended)) = (Arc::new(AtomicUsize::new(0)), mpsc::channel::<()>());
    let counter = Arc::clone(&passed);
    let runner = thread::Builder::new().name(name.into()).spawn(move || {
        // Not in the scenario's closure, which shuttle leaks when a run fails.
        let _alive = alive;
        let mut config = shuttle::Config::new();
        config.stack_size = 1 << 20;
        config.failure_persistence = FailurePersistence::None;
        config.silence_warnings = true;
        Runner::new(scheduler(), config).run(move || {
            once();
            counter.fetch_add(1, Relaxed);
        })
    });
    let mut passed_before = 0;
    while ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
        let passed = passed.load(Relaxed);
        assert!(passed > passed_before, "{name}: schedule {passed} is stuck");
        passed_before = passed;
    }
    if let Err(cause) = runner.unwrap().join() {
        eprintln!("{name}: schedule {} failed", passed.load(Relaxed));
        panic::resume_unwind(cause);
    }
}

/// Random, but a thread runs on for a while. A fresh choice at every step keeps the threads level,
/// so that none ever does a whole commit between two steps of another.
struct Bursts {
    random: RandomScheduler,
    rng: fastrand::Rng,
    mean_length: u32,
}

impl Bursts {
    fn new(seed: u64, count: usize) -> Self {
        let random = RandomScheduler::new_from_seed(seed, count);
        Self { random, rng: fastrand::Rng::with_seed(seed), mean_length: 1 }
    }
}

impl Scheduler for Bursts {
    fn new_execution(&mut self) -> Option<Schedule> {
        self.mean_length = 1 << self.rng.u32(2..8);
        self.random.new_execution()
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        current: Option<TaskId>,
        is_yielding: bool,
    ) -> Option<TaskId> {
        let can_go_on = !is_yielding && runnable.iter().any(|task| Some(task.id()) == current);
        match can_go_on && self.rng.u32(..self.mean_length) > 0 {
            true => current,
            false => self.random.next_task(runnable, current, is_yielding),
        }
    }

    fn next_u64(&mut self) -> u64 {
        self.random.next_u64()
    }
}

/// A choice that is part of the schedule.
pub(crate) fn one_of<T: Copy>(choices: &[T]) -> T {
    choices[thread_rng().gen_range(0..choices.len())]
}

/// Runs each of `parts` on a thread of its own, and waits for all.
pub(crate) fn together(parts: &[&(dyn Fn() + Sync)]) {
    each(parts, |part| part());
}

/// Runs `work` on a thread for each item, and returns the results in the same order.
pub(crate) fn each<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    shuttle::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = items.into_iter().map(|it| scope.spawn(move || work(it))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
