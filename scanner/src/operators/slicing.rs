//! Operators that go by an item's place, or end early.

use crate::Scanner;
use crate::macros::{lend_from_input, lend_own, opaque_debug};

/// See [`Scanner::limit`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Limit<S> {
    input: S,
    left: u64,
}

impl<S> Limit<S> {
    pub(crate) fn new(input: S, left: u64) -> Self {
        Self { input, left }
    }
}

impl<S: Scanner> Scanner for Limit<S> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        let Some(left) = self.left.checked_sub(1) else {
            self.input.close();
            return Ok(false);
        };
        self.left = left;
        self.input.advance()
    }

    lend_from_input!();
}

/// See [`Scanner::skip`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Skip<S> {
    input: S,
    to_skip: u64,
}

impl<S> Skip<S> {
    pub(crate) fn new(input: S, to_skip: u64) -> Self {
        Self { input, to_skip }
    }
}

impl<S: Scanner> Scanner for Skip<S> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        for _ in 0..std::mem::take(&mut self.to_skip) {
            if !self.input.advance()? {
                return Ok(false);
            }
        }
        self.input.advance()
    }

    lend_from_input!();
}

/// See [`Scanner::advance_while`] and [`Scanner::advance_until`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct While<S, F> {
    input: S,
    matches: F,
    goes_on_if: bool,
}

impl<S, F> While<S, F> {
    pub(crate) fn new(input: S, matches: F, goes_on_if: bool) -> Self {
        Self { input, matches, goes_on_if }
    }
}

impl<S: Scanner, F: FnMut(&S::Item) -> bool> Scanner for While<S, F> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        let goes_on = self.input.next_ref()?.map(&mut self.matches) == Some(self.goes_on_if);
        if !goes_on {
            self.input.close();
        }
        Ok(goes_on)
    }

    lend_from_input!();
}

/// See [`Scanner::sample`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Sample<S: Scanner> {
    input: S,
    step: u64,
    includes_last: bool,
    current: Option<S::Item>,
}

impl<S: Scanner> Sample<S> {
    pub(crate) fn new(input: S, step: u64, includes_last: bool) -> Self {
        assert!(step > 0, "a sample's step must be at least 1");
        Self { input, step, includes_last, current: None }
    }
}

impl<S: Scanner> Scanner for Sample<S> {
    type Item = S::Item;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        let mut latest = None;
        for place in 1..=self.step {
            if !self.input.advance()? {
                break;
            }
            // An item is known to be the last only when it can no longer be borrowed.
            if self.includes_last || place == self.step {
                latest = self.input.take_current();
            }
        }
        self.current = latest;
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        self.current = None;
        self.input.close();
    }
}

opaque_debug! {
    Limit<S>;
    Skip<S>;
    While<S, F>;
    Sample<S: Scanner>;
}
