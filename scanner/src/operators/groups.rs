//! Operators whose items are several of their input's.

use std::collections::VecDeque;

use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};
use crate::terminals::take_into;

/// See [`Scanner::batch`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Batch<S: Scanner> {
    input: S,
    size: usize,
    current: Option<Vec<S::Item>>,
    /// It follows the current batch.
    error: Option<S::Error>,
}

impl<S: Scanner> Batch<S> {
    pub(crate) fn new(input: S, size: usize) -> Self {
        assert!(size > 0, "a batch must have room for an item");
        Self { input, size, current: None, error: None }
    }
}

impl<S: Scanner> Scanner for Batch<S> {
    type Item = Vec<S::Item>;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        // A list that was only borrowed is used again.
        let mut items = self.current.take().unwrap_or_default();
        items.clear();
        if self.error.is_none() {
            self.error = take_into(&mut self.input, self.size, &mut items).err();
        }
        if items.is_empty() {
            return self.error.take().map_or(Ok(false), Err);
        }
        self.current = Some(items);
        Ok(true)
    }

    lend_own!();

    fn close(&mut self) {
        (self.current, self.error) = (None, None);
        self.input.close();
    }
}

/// An item and some of those before it; see [`Scanner::retain`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "RetainingGroup")]
pub struct Window<T> {
    /// The latest first.
    items: VecDeque<T>,
}

impl<T> Window<T> {
    /// The item.
    pub fn latest(&self) -> &T {
        &self.items[0]
    }

    /// The item that came `distance` before it. `None` before the first, or beyond what is retained.
    pub fn peek_back(&self, distance: usize) -> Option<&T> {
        self.items.get(distance)
    }

    /// All of them, the earliest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator {
        self.items.iter().rev()
    }
}

/// See [`Scanner::retain`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Retain<S: Scanner> {
    input: S,
    count: usize,
    window: Option<Window<S::Item>>,
}

impl<S: Scanner> Retain<S> {
    pub(crate) fn new(input: S, count: usize) -> Self {
        Self { input, count, window: None }
    }
}

impl<S: Scanner<Item: Clone>> Scanner for Retain<S> {
    type Item = Window<S::Item>;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        let mut items = self.window.take().map(|window| window.items).unwrap_or_default();
        let Some(item) = self.input.next_item()? else { return Ok(false) };
        items.truncate(self.count);
        items.push_front(item);
        self.window = Some(Window { items });
        Ok(true)
    }

    fn current(&self) -> Option<&Self::Item> {
        self.window.as_ref()
    }

    fn take_current(&mut self) -> Option<Self::Item> {
        self.window.clone()
    }

    fn close(&mut self) {
        self.window = None;
        self.input.close();
    }
}

opaque_debug! {
    Batch<S: Scanner>;
    Retain<S: Scanner>;
}
