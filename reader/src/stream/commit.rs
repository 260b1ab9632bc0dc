//! A commit that can be awaited.

use std::pin::Pin;
use std::task::{Context, Poll};

use blocking::{Task, unblock};
use tamarack_txn::{Result, Transaction};

/// Commits a [`Transaction`] without holding up the caller's thread.
pub trait CommitAsync: sealed::IsTransaction {
    /// Starts the commit on another thread. It goes on even if the future is dropped.
    ///
    /// The transaction's other calls still block, while they wait for a lock or a page.
    fn commit_async(self) -> Committing;
}

/// The outcome of a commit that is under way.
#[derive(Debug)]
#[must_use = "only awaiting it tells whether the commit succeeded"]
pub struct Committing(Option<Task<Result<()>>>);

impl CommitAsync for Transaction {
    fn commit_async(self) -> Committing {
        Committing(Some(unblock(move || self.commit())))
    }
}

impl Future for Committing {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(self.0.as_mut().expect("only dropping takes it")).poll(context)
    }
}

impl Drop for Committing {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Task::detach);
    }
}

mod sealed {
    pub trait IsTransaction {}

    impl IsTransaction for tamarack_txn::Transaction {}
}
