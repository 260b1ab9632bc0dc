//! The logs of a blocking reader that may have something for it, in the order of their turns.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Wake, Waker};
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Ready {
    queue: Mutex<Queue>,
    is_filled: Condvar,
}

#[derive(Default)]
struct Queue {
    logs: VecDeque<u64>,
    /// A task that waits in place of a thread.
    task: Option<Waker>,
}

/// Waking it puts a log in the queue, unless it is there.
pub(crate) struct Ticket {
    log: u64,
    is_queued: AtomicBool,
    ready: Arc<Ready>,
}

impl Ready {
    pub(crate) fn ticket(self: &Arc<Self>, log: u64) -> Arc<Ticket> {
        Arc::new(Ticket { log, is_queued: AtomicBool::new(false), ready: Arc::clone(self) })
    }

    /// Whose turn it is, and how many others are waiting.
    pub(crate) fn pop(&self) -> Option<(u64, usize)> {
        let logs = &mut self.queue.lock().logs;
        Some((logs.pop_front()?, logs.len()))
    }

    /// Returns once the queue is not empty, or the deadline has come.
    pub(crate) fn wait(&self, deadline: Option<Instant>) {
        let (queue, is_empty) = (&mut self.queue.lock(), |queue: &mut Queue| queue.logs.is_empty());
        match deadline {
            Some(deadline) => _ = self.is_filled.wait_while_until(queue, is_empty, deadline),
            None => self.is_filled.wait_while(queue, is_empty),
        }
    }

    /// Returns whether the queue is empty, and then `task` is woken when it no longer is.
    #[cfg(feature = "async")]
    pub(crate) fn wake_when_filled(&self, task: &Waker) -> bool {
        let mut queue = self.queue.lock();
        queue.task = queue.logs.is_empty().then(|| task.clone());
        queue.task.is_some()
    }
}

impl Ticket {
    /// From now on a wake-up counts for another turn.
    pub(crate) fn begin_turn(&self) {
        self.is_queued.store(false, SeqCst);
    }
}

impl Wake for Ticket {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_queued.swap(true, SeqCst) {
            let mut queue = self.ready.queue.lock();
            queue.logs.push_back(self.log);
            let task = queue.task.take();
            drop(queue);
            self.ready.is_filled.notify_one();
            task.into_iter().for_each(Waker::wake);
        }
    }
}
