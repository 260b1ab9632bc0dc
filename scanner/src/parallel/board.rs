//! What a parallel step shares with its tasks: the items to work on, and their outcomes.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Threads, is_on_a_pool, spawn};

/// For this long a waiting caller lets outcomes gather, since waking for each would cost more than
/// quick items do.
const GATHERING: Duration = Duration::from_millis(1);

pub(super) type Work<T, R, E> = Arc<dyn Fn(T) -> Result<Option<R>, E> + Send + Sync>;

/// A panic, an error, an item that was dropped, or one to yield.
pub(super) type Outcome<R, E> = thread::Result<Result<Option<R>, E>>;

pub(super) struct Board<T, R, E> {
    state: Mutex<State<T, R, E>>,
    changed: Condvar,
    threads: usize,
    is_ordered: bool,
    /// With this few items left to begin, the caller is wanted to read more.
    low_water: usize,
}

struct State<T, R, E> {
    /// `None` after a failure or a cancellation.
    work: Option<Work<T, R, E>>,
    waiting: VecDeque<T>,
    begun: u64,
    /// In the order in which they are yielded. If that is the input's, there are gaps.
    outcomes: VecDeque<Option<Outcome<R, E>>>,
    yielded: u64,
    /// Tasks that have been spawned and have not ended, whether or not they have started.
    tasks: usize,
    running: usize,
    is_gathering: bool,
}

impl<T, R, E> State<T, R, E> {
    fn is_ready(&self) -> bool {
        self.outcomes.front().is_some_and(Option::is_some)
    }
}

impl<T, R, E> Board<T, R, E> {
    pub(super) fn new(threads: &Threads, is_ordered: bool, work: Work<T, R, E>) -> Self {
        let state = Mutex::new(State {
            work: Some(work),
            waiting: VecDeque::new(),
            begun: 0,
            outcomes: VecDeque::new(),
            yielded: 0,
            tasks: 0,
            running: 0,
            is_gathering: false,
        });
        let (low_water, threads) = (threads.in_flight / 2, threads.count);
        Self { state, changed: Condvar::new(), threads, is_ordered, low_water }
    }

    /// Works on the first waiting item, unless there is none or enough threads are at work.
    fn work_once(&self, state: &mut MutexGuard<'_, State<T, R, E>>) -> bool {
        let Some(work) = state.work.clone().filter(|_| state.running < self.threads) else {
            return false;
        };
        let Some(item) = state.waiting.pop_front() else { return false };
        let number = state.begun;
        (state.begun, state.running) = (number + 1, state.running + 1);
        let outcome =
            MutexGuard::unlocked(state, move || catch_unwind(AssertUnwindSafe(move || work(item))));
        state.running -= 1;

        // Every waiting item comes after this one, so none of them will be asked for.
        let has_failed = !matches!(outcome, Ok(Ok(_)));
        let ended_work = state.work.take_if(|_| has_failed);
        let place =
            if self.is_ordered { (number - state.yielded) as usize } else { state.outcomes.len() };
        let len = state.outcomes.len().max(place + 1);
        state.outcomes.resize_with(len, || None);
        state.outcomes[place] = Some(outcome);
        let is_wanted = !state.is_gathering || state.waiting.len() <= self.low_water;
        if state.work.is_none() || (is_wanted && state.is_ready()) {
            self.changed.notify_one();
        }
        drop(ended_work);
        true
    }

    /// Waits for the next outcome. An item must have been [posted](Self::post) for it.
    pub(super) fn take(&self) -> Outcome<R, E> {
        let (mut state, mut has_gathered) = (self.state.lock(), false);
        loop {
            if let Some(Some(outcome)) = state.outcomes.pop_front_if(|it| it.is_some()) {
                state.yielded += 1;
                return outcome;
            }
            if is_on_a_pool() && self.work_once(&mut state) {
                continue;
            }
            state.is_gathering = !has_gathered;
            match has_gathered {
                false => has_gathered = self.changed.wait_for(&mut state, GATHERING).timed_out(),
                true => self.changed.wait(&mut state),
            }
        }
    }

    /// When this returns, no work is running and nothing of the caller's is held.
    pub(super) fn cancel(&self) {
        let mut state = self.state.lock();
        let unbegun = (state.work.take(), std::mem::take(&mut state.waiting));
        self.changed.wait_while(&mut state, |state| state.running > 0);
        let outcomes = std::mem::take(&mut state.outcomes);
        drop(state);
        drop((unbegun, outcomes));
    }
}

impl<T: Send + 'static, R: Send + 'static, E: Send + 'static> Board<T, R, E> {
    /// Adds an item, if there is one, and starts the tasks that are lacking. Returns whether an
    /// outcome is ready.
    pub(super) fn post(self: &Arc<Self>, item: Option<T>, threads: &Threads) -> bool {
        let mut state = self.state.lock();
        state.waiting.extend(item);
        let useful = if state.work.is_some() { state.waiting.len() + state.running } else { 0 };
        let lacking = useful.min(self.threads).saturating_sub(state.tasks);
        state.tasks += lacking;
        let is_ready = state.is_ready();
        drop(state);
        for board in std::iter::repeat_n(self, lacking).cloned() {
            spawn(threads.pool.as_deref(), move || {
                let mut state = board.state.lock();
                while board.work_once(&mut state) {}
                state.tasks -= 1;
            });
        }
        is_ready
    }
}
