//! A parallel step, as its caller's thread sees it.

use std::panic::resume_unwind;
use std::sync::Arc;

use super::Threads;
use super::board::{Board, Work};
use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

/// What the methods of [`Parallel`](crate::Parallel) return.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct ParallelStep<S: Scanner, R> {
    input: S,
    threads: Threads,
    mode: Mode<S::Item, R, S::Error>,
    in_flight: usize,
    /// How the input ended. It counts after the items in flight.
    end: Option<Result<(), S::Error>>,
    current: Option<R>,
}

enum Mode<T, R, E> {
    Inline(Work<T, R, E>),
    Pooled(Arc<Board<T, R, E>>),
    Closed,
}

impl<S: Scanner, R> ParallelStep<S, R> {
    pub(super) fn new(
        input: S,
        threads: Threads,
        is_ordered: bool,
        work: Work<S::Item, R, S::Error>,
    ) -> Self {
        let mode = match threads.is_enabled && threads.count > 1 {
            true => Mode::Pooled(Arc::new(Board::new(&threads, is_ordered, work))),
            false => Mode::Inline(work),
        };
        Self { input, threads, mode, in_flight: 0, end: None, current: None }
    }

    fn cancel(&mut self) {
        if let Mode::Pooled(board) = std::mem::replace(&mut self.mode, Mode::Closed) {
            board.cancel();
        }
    }
}

impl<S, R> ParallelStep<S, R>
where
    S: Scanner<Item: Send + 'static, Error: Send + 'static>,
    R: Send + 'static,
{
    /// What has become of the next item. `None` at the end.
    fn next_outcome(&mut self) -> Result<Option<Option<R>>, S::Error> {
        let board = match &self.mode {
            Mode::Inline(work) => return self.input.next_item()?.map(&**work).transpose(),
            Mode::Pooled(board) => board,
            Mode::Closed => return Ok(None),
        };
        // An outcome that is ready does not wait for a slow input to fill the whole window.
        let mut to_read = usize::MAX;
        while self.end.is_none() && self.in_flight < self.threads.in_flight && to_read > 0 {
            match self.input.next_item() {
                Ok(Some(item)) => {
                    self.in_flight += 1;
                    let is_ready = board.post(Some(item), &self.threads);
                    to_read = if is_ready { to_read.min(2) - 1 } else { to_read };
                }
                end => self.end = Some(end.map(drop)),
            }
        }
        if self.in_flight == 0 {
            return self.end.take().unwrap_or(Ok(())).map(|()| None);
        }
        if self.end.is_some() {
            board.post(None, &self.threads);
        }
        self.in_flight -= 1;
        match board.take() {
            Ok(outcome) => outcome.map(Some),
            Err(panic) => {
                self.close();
                resume_unwind(panic)
            }
        }
    }
}

impl<S, R> Scanner for ParallelStep<S, R>
where
    S: Scanner<Item: Send + 'static, Error: Send + 'static>,
    R: Send + 'static,
{
    type Item = R;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        while self.current.is_none() {
            match self.next_outcome() {
                Ok(Some(kept)) => self.current = kept,
                last => {
                    self.close();
                    return last.map(|_| false);
                }
            }
        }
        Ok(true)
    }

    lend_own!();

    fn close(&mut self) {
        self.cancel();
        (self.end, self.current) = (None, None);
        self.input.close();
    }
}

impl<S: Scanner, R> Drop for ParallelStep<S, R> {
    fn drop(&mut self) {
        self.cancel();
    }
}

opaque_debug! {
    ParallelStep<S: Scanner, R>;
}
