//! The threads of one long task.

use std::cell::OnceCell;
use std::num::NonZero;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_base::Result;

/// Started only once there is work for more than one.
pub(crate) struct Workers {
    threads: usize,
    /// `None` if they could not be started, and the caller's thread must do.
    pool: OnceCell<Option<ThreadPool>>,
}

impl Workers {
    /// 0 means one for each core.
    pub(crate) fn new(threads: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            threads: if threads == 0 { cores } else { threads }.min(MOST_THREADS),
            pool: OnceCell::new(),
        }
    }

    /// The results are in the order of the items. An error ends it early.
    pub(crate) fn map<T: Sync, R: Send>(
        &self,
        items: &[T],
        work: impl Fn(&T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let start = || {
            ThreadPoolBuilder::new()
                .num_threads(self.threads)
                .thread_name(|_| "tamarack-task".into())
                .build()
                .ok()
        };
        match (self.threads > 1 && items.len() > 1).then(|| self.pool.get_or_init(start)) {
            Some(Some(pool)) => {
                pool.install(|| items.par_iter().with_max_len(1).map(&work).collect())
            }
            _ => items.iter().map(work).collect(),
        }
    }
}

/// Each pins a path of pages, and the smallest cache has room for no more.
const MOST_THREADS: usize = 64;
