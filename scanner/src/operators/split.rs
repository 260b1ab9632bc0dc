//! Runs of items with equal keys, as scanners that share their source.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

struct Source<S: Scanner, F, K> {
    input: S,
    key_of: F,
    /// The number of the run that may read, and its key.
    run: u64,
    key: Option<K>,
    /// The key of the input's current item, if no run has had that item yet.
    waiting: Option<K>,
}

impl<S: Scanner, K: PartialEq, F: FnMut(&S::Item) -> K> Source<S, F, K> {
    /// Moves the input to the next item of the current run, if there is one.
    fn advance_in_run(&mut self) -> Result<bool, S::Error> {
        if self.waiting.is_none() {
            self.waiting = self.input.next_ref()?.map(&mut self.key_of);
        }
        Ok(self.waiting.take_if(|key| Some(&*key) == self.key.as_ref()).is_some())
    }
}

/// See [`Scanner::split_by`]. Dropping it closes the source, unless a run is still reading that.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct SplitBy<S: Scanner, F, K> {
    source: Arc<Mutex<Source<S, F, K>>>,
    current: Option<Run<S, F, K>>,
}

impl<S: Scanner, F, K> SplitBy<S, F, K> {
    pub(crate) fn new(input: S, key_of: F) -> Self {
        let source = Source { input, key_of, run: 0, key: None, waiting: None };
        Self { source: Arc::new(Mutex::new(source)), current: None }
    }
}

impl<S: Scanner, K: Clone + PartialEq, F: FnMut(&S::Item) -> K> Scanner for SplitBy<S, F, K> {
    type Item = Run<S, F, K>;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        let source = &mut *self.source.lock();
        source.run += 1;
        while source.advance_in_run()? {}
        source.key.clone_from(&source.waiting);
        self.current = source.key.clone().map(|key| Run {
            source: Some(Arc::clone(&self.source)),
            number: source.run,
            key,
            has_begun: false,
            current: None,
        });
        // The run takes this item without a test, so that a key unequal to itself is a run too.
        source.waiting = None;
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        self.current = None;
        let source = &mut *self.source.lock();
        (source.run, source.key, source.waiting) = (source.run + 1, None, None);
        source.input.close();
    }
}

/// The items of one run of [`Scanner::split_by`]. It is never empty, but ends early once the
/// scanner that it came from has advanced or been closed.
///
/// An error that it meets ends that scanner too, but is not reported again.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Run<S: Scanner, F, K> {
    source: Option<Arc<Mutex<Source<S, F, K>>>>,
    number: u64,
    key: K,
    has_begun: bool,
    current: Option<S::Item>,
}

impl<S: Scanner, F, K> Run<S, F, K> {
    /// The key of its items.
    pub fn key(&self) -> &K {
        &self.key
    }
}

impl<S: Scanner, K: PartialEq, F: FnMut(&S::Item) -> K> Scanner for Run<S, F, K> {
    type Item = S::Item;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        let Some(shared) = self.source.take() else { return Ok(false) };
        let mut source = shared.lock();
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        if source.run != self.number || !(is_first || source.advance_in_run()?) {
            return Ok(false);
        }
        self.current = source.input.take_current();
        drop(source);
        self.source = Some(shared);
        Ok(true)
    }

    lend_own!();

    fn close(&mut self) {
        (self.source, self.current) = (None, None);
    }
}

opaque_debug! {
    SplitBy<S: Scanner, F, K>;
    Run<S: Scanner, F, K>;
}
