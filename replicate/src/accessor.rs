//! A term, as its readers and its writer see it.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tamarack_base::{Error, ErrorKind, Result};

use crate::progress::{Term, deadline};
use crate::shared::Shared;
use crate::unfinished::Unfinished;

/// What a read or a wait came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Next<T> {
    /// What was asked for.
    Item(T),
    /// It has not come yet.
    TimedOut,
    /// The term has ended without it.
    EndOfTerm,
}

impl<T> Next<T> {
    /// The item, if there is one.
    pub fn item(self) -> Option<T> {
        if let Self::Item(item) = self { Some(item) } else { None }
    }

    /// Changes the item, if there is one.
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Next<U> {
        match self {
            Self::Item(item) => Next::Item(change(item)),
            Self::TimedOut => Next::TimedOut,
            Self::EndOfTerm => Next::EndOfTerm,
        }
    }
}

/// The term of a reader or a writer, which dereference to this. A clone lets any number of threads
/// wait for commits while another reads or writes.
///
/// A reader that is opened past the commit position learns its term when the commit gets there. Until
/// then it reports the latest.
#[derive(Clone)]
pub struct Accessor {
    pub(crate) shared: Arc<Shared>,
    opened_at: u64,
    term: OnceLock<Arc<Term>>,
    /// For a writer's.
    unfinished: Option<Arc<Unfinished>>,
}

impl Accessor {
    pub(crate) fn of_term(
        shared: &Arc<Shared>,
        term: &Arc<Term>,
        unfinished: Arc<Unfinished>,
    ) -> Self {
        Self {
            shared: Arc::clone(shared),
            opened_at: term.start,
            term: Arc::clone(term).into(),
            unfinished: Some(unfinished),
        }
    }

    pub(crate) fn at(shared: &Arc<Shared>, position: u64) -> Result<Self> {
        let accessor = Self {
            shared: Arc::clone(shared),
            opened_at: position,
            term: OnceLock::new(),
            unfinished: None,
        };
        accessor.bound()?;
        Ok(accessor)
    }

    /// `None` until the commit position has reached the place where it was opened.
    pub(crate) fn bound(&self) -> Result<Option<&Arc<Term>>> {
        if self.term.get().is_none() {
            match self.shared.progress.term_at(self.opened_at) {
                Some(term) => drop(self.term.set(term)),
                None => self.shared.check_kept(self.opened_at)?,
            }
        }
        Ok(self.term.get())
    }

    fn with_term<T>(&self, get: impl FnOnce(&Term) -> T) -> T {
        match self.bound() {
            Ok(Some(term)) => get(term),
            _ => get(&self.shared.progress.term()),
        }
    }

    /// The term's number. Later terms have higher ones.
    pub fn term(&self) -> u64 {
        self.with_term(|term| term.number)
    }

    /// Where the term begins.
    pub fn term_start_position(&self) -> u64 {
        self.with_term(|term| term.start)
    }

    /// Where it ends, once the next has begun. If the member was so far behind that it skipped that
    /// part of the log, this is only as far as it had got.
    pub fn term_end_position(&self) -> Option<u64> {
        self.with_term(|term| term.end.get().map(|end| end.position))
    }

    /// How far the term is committed.
    pub fn commit_position(&self) -> u64 {
        self.with_term(|term| self.limit(term))
    }

    pub(crate) fn limit(&self, term: &Term) -> u64 {
        // In this order: a term's end is set before the commit passes it.
        let commit = self.shared.progress.commit();
        term.end.get().map_or(commit, |end| end.position)
    }

    /// `None` while it is open whether the term will get to `position`.
    fn outcome(&self, term: &Term, position: u64) -> Option<Result<Next<u64>>> {
        let (commit, number) = (self.shared.progress.commit(), term.number);
        match term.end.get() {
            _ if self.unfinished.as_ref().is_some_and(|it| it.has_lost(position)) => {
                Some(Ok(Next::EndOfTerm))
            }
            None => (commit >= position).then_some(Ok(Next::Item(commit))),
            Some(end) if end.position >= position => Some(Ok(Next::Item(end.position))),
            Some(end) if end.is_exact => Some(Ok(Next::EndOfTerm)),
            Some(_) => {
                let message =
                    format!("this member has skipped the log in which term {number} ended");
                Some(Err(Error::new(ErrorKind::OutcomeUnknown, message)))
            }
        }
    }

    /// As `wait_for_commit`, but it also times out once `is_interrupted`.
    pub(crate) fn wait(
        &self,
        position: u64,
        deadline: Option<Instant>,
        is_interrupted: impl Fn() -> bool,
    ) -> Result<Next<u64>> {
        let progress = &self.shared.progress;
        let term = loop {
            if let Some(term) = self.bound()? {
                break term;
            }
            let has_come = || progress.commit() >= self.opened_at;
            let poll = || (has_come() || is_interrupted()).then(has_come);
            if progress.wait(self.opened_at, deadline, poll)? != Some(true) {
                return Ok(Next::TimedOut);
            }
        };
        let poll =
            || self.outcome(term, position).or(is_interrupted().then_some(Ok(Next::TimedOut)));
        progress.wait(position, deadline, poll)?.unwrap_or(Ok(Next::TimedOut))
    }

    /// Waits until the term is committed through `position`, and gives its commit position.
    ///
    /// `EndOfTerm` means that it never will be. A leader that is cut off cannot tell until it hears
    /// from the group again.
    ///
    /// # Errors
    ///
    /// `OutcomeUnknown` if the group has by then compacted the end of the term away. Any other error
    /// is why the member has stopped, and leaves the outcome open too.
    pub fn wait_for_commit(&self, position: u64, timeout: Option<Duration>) -> Result<Next<u64>> {
        self.wait(position, deadline(timeout), || false)
    }

    /// Waits until the term has ended, and gives its end, or `None` if the time runs out.
    pub fn wait_for_end_commit(&self, timeout: Option<Duration>) -> Result<Option<u64>> {
        let has_ended = self.wait_for_commit(u64::MAX, timeout)? == Next::EndOfTerm;
        Ok(self.term_end_position().filter(|_| has_ended))
    }

    /// Calls `task` once, with what [`wait_for_commit`](Self::wait_for_commit) would give if it had no
    /// time-out. A member's callbacks all run on one thread, so they should be brief.
    pub fn upon_commit(
        &self,
        position: u64,
        task: impl FnOnce(Result<Next<u64>>) + Send + 'static,
    ) {
        self.arm(position, Box::new(task));
    }

    fn arm(&self, position: u64, task: Box<dyn FnOnce(Result<Next<u64>>) + Send>) {
        let (progress, this) = (&self.shared.progress, self.clone());
        let term = self.bound().ok().flatten();
        let is_due = || match term {
            Some(term) => self.outcome(term, position).is_some(),
            None => progress.commit() >= self.opened_at,
        };
        progress.call_back(term.map_or(self.opened_at, |_| position), is_due, move || {
            match this.wait_for_commit(position, Some(Duration::ZERO)) {
                Ok(Next::TimedOut) => this.arm(position, task),
                outcome => task(outcome),
            }
        });
    }

    /// Calls `listener` with the commit position whenever it has moved on, and last with `EndOfTerm`
    /// or an error. Commits that come faster than it returns are reported together.
    pub fn add_commit_listener(&self, listener: impl FnMut(Result<Next<u64>>) + Send + 'static) {
        self.listen_past(self.commit_position(), Box::new(listener));
    }

    fn listen_past(&self, seen: u64, mut listener: Box<dyn FnMut(Result<Next<u64>>) + Send>) {
        let this = self.clone();
        self.upon_commit(seen + 1, move |outcome| {
            let commit = outcome.as_ref().ok().and_then(|next| next.item());
            listener(outcome);
            if let Some(commit) = commit {
                this.listen_past(commit, listener);
            }
        });
    }
}

impl fmt::Debug for Accessor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Accessor")
            .field("term", &self.term())
            .field("commit_position", &self.commit_position())
            .finish_non_exhaustive()
    }
}
