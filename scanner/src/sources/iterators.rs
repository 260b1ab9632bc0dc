//! Sources that draw on an iterator or a function, and drop it when they end.

use std::convert::Infallible;
use std::marker::PhantomData;

use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

/// See [`of`](crate::of).
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Of<I: Iterator, E> {
    items: Option<I>,
    current: Option<I::Item>,
    error: PhantomData<fn() -> E>,
}

impl<I: Iterator, E> Of<I, E> {
    pub(crate) fn new(items: I) -> Self {
        Self { items: Some(items), current: None, error: PhantomData }
    }
}

impl<I: Iterator, E> Scanner for Of<I, E> {
    type Item = I::Item;
    type Error = E;

    #[inline]
    fn advance(&mut self) -> Result<bool, E> {
        self.current = self.items.as_mut().and_then(Iterator::next);
        if self.current.is_none() {
            self.items = None;
        }
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        (self.items, self.current) = (None, None);
    }

    #[inline]
    fn fold_matching<A>(
        self,
        matches: impl FnMut(&I::Item) -> bool,
        seed: A,
        combine: impl FnMut(A, I::Item) -> A,
    ) -> Result<A, E> {
        match self.items {
            Some(items) => Ok(items.filter(matches).fold(seed, combine)),
            None => Ok(seed),
        }
    }
}

/// See [`of_results`](crate::of_results).
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct OfResults<I, T> {
    results: Option<I>,
    current: Option<T>,
}

impl<I, T> OfResults<I, T> {
    pub(crate) fn new(results: I) -> Self {
        Self { results: Some(results), current: None }
    }
}

impl<T, E, I: Iterator<Item = Result<T, E>>> Scanner for OfResults<I, T> {
    type Item = T;
    type Error = E;

    #[inline]
    fn advance(&mut self) -> Result<bool, E> {
        self.current = None;
        match self.results.as_mut().and_then(Iterator::next) {
            Some(Ok(item)) => {
                self.current = Some(item);
                Ok(true)
            }
            last => {
                self.results = None;
                last.transpose().map(|_| false)
            }
        }
    }

    lend_own!();

    fn close(&mut self) {
        (self.results, self.current) = (None, None);
    }
}

/// See [`iterate`](crate::iterate).
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Iterate<T, F> {
    state: Option<(T, F)>,
    has_begun: bool,
}

impl<T, F> Iterate<T, F> {
    pub(crate) fn new(seed: T, next: F) -> Self {
        Self { state: Some((seed, next)), has_begun: false }
    }
}

impl<T: Clone, F: FnMut(&T) -> T> Scanner for Iterate<T, F> {
    type Item = T;
    type Error = Infallible;

    fn advance(&mut self) -> Result<bool, Infallible> {
        let Some((item, next)) = &mut self.state else { return Ok(false) };
        if std::mem::replace(&mut self.has_begun, true) {
            *item = next(item);
        }
        Ok(true)
    }

    fn current(&self) -> Option<&T> {
        self.state.as_ref().filter(|_| self.has_begun).map(|(item, _)| item)
    }

    fn take_current(&mut self) -> Option<T> {
        self.current().cloned()
    }

    fn close(&mut self) {
        self.state = None;
    }
}

opaque_debug! {
    Of<I: Iterator, E>;
    OfResults<I, T>;
    Iterate<T, F>;
}
