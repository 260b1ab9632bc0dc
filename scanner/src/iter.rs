//! Scanners as iterators.

use std::convert::Infallible;
use std::iter::FusedIterator;

use crate::Scanner;

/// See [`Scanner::iterator`].
#[derive(Debug)]
#[must_use = "an iterator reads nothing until it is used"]
pub struct Results<S>(pub(crate) S);

impl<S: Scanner> Iterator for Results<S> {
    type Item = Result<S::Item, S::Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_item().transpose()
    }
}

impl<S: Scanner> FusedIterator for Results<S> {}

/// See [`Scanner::items`].
#[derive(Debug)]
#[must_use = "an iterator reads nothing until it is used"]
pub struct Items<S>(pub(crate) S);

impl<S: Scanner<Error = Infallible>> Iterator for Items<S> {
    type Item = S::Item;

    #[inline]
    fn next(&mut self) -> Option<S::Item> {
        let Ok(item) = self.0.next_item();
        item
    }

    #[inline]
    fn fold<A, F: FnMut(A, S::Item) -> A>(self, seed: A, combine: F) -> A {
        let Ok(sum) = self.0.fold(seed, combine);
        sum
    }
}

impl<S: Scanner<Error = Infallible>> FusedIterator for Items<S> {}
