use std::cmp::Ordering;

/// The items' own order, where a comparing function could be.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Natural;

/// A function or [`Natural`]. It cannot be named outside the crate.
pub trait Compare<T> {
    fn compare(&mut self, left: &T, right: &T) -> Ordering;
}

impl<T: Ord> Compare<T> for Natural {
    #[inline]
    fn compare(&mut self, left: &T, right: &T) -> Ordering {
        left.cmp(right)
    }
}

impl<T, F: FnMut(&T, &T) -> Ordering> Compare<T> for F {
    #[inline]
    fn compare(&mut self, left: &T, right: &T) -> Ordering {
        self(left, right)
    }
}
