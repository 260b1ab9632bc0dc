//! Sorting large buffers on other threads.
//!
//! They are a pool of our own, whose work never blocks. In the caller's pool, every thread might be
//! waiting for the sorter's lock, or the one that holds it might take up a task that wants it.

use std::sync::{LazyLock, mpsc};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::buffer::Buffer;
use super::order::PARALLEL_FROM;

/// `None` if the system refuses the threads.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new().thread_name(|number| format!("tamarack-sort-{number}")).build().ok()
});

/// A buffer that is sorted, or soon will be.
pub(super) enum Sorting {
    Done(Buffer),
    UnderWay(mpsc::Receiver<Buffer>),
}

impl Sorting {
    pub(super) fn start(mut buffer: Buffer) -> Self {
        let pool = if buffer.len() >= PARALLEL_FROM { POOL.as_ref() } else { None };
        let Some(pool) = pool else {
            buffer.sort(false);
            return Self::Done(buffer);
        };
        let (sender, receiver) = mpsc::sync_channel(1);
        pool.spawn(move || {
            buffer.sort(true);
            // Nobody waits for it after a reset.
            let _ = sender.send(buffer);
        });
        Self::UnderWay(receiver)
    }

    pub(super) fn wait(self) -> Buffer {
        match self {
            Self::Done(buffer) => buffer,
            Self::UnderWay(receiver) => receiver.recv().expect("the pool lasts for ever"),
        }
    }
}
