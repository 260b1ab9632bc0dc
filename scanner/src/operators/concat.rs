//! Operators that put sequences end to end.

use crate::Scanner;
use crate::macros::{lend_own, opaque_debug};

/// See [`Scanner::concat`]. `S` yields the scanners.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Concat<S: Scanner> {
    scanners: S,
    open: Option<S::Item>,
}

impl<S: Scanner> Concat<S> {
    pub(crate) fn new(scanners: S) -> Self {
        Self { scanners, open: None }
    }
}

impl<S: Scanner> Scanner for Concat<S>
where
    S::Item: Scanner<Error = S::Error>,
{
    type Item = <S::Item as Scanner>::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        loop {
            match self.open.as_mut().map_or(Ok(false), Scanner::advance) {
                Ok(true) => return Ok(true),
                Ok(false) => self.open = None,
                Err(error) => {
                    self.close();
                    return Err(error);
                }
            }
            self.open = self.scanners.next_item()?;
            if self.open.is_none() {
                return Ok(false);
            }
        }
    }

    #[inline]
    fn current(&self) -> Option<&Self::Item> {
        self.open.as_ref()?.current()
    }

    #[inline]
    fn take_current(&mut self) -> Option<Self::Item> {
        self.open.as_mut()?.take_current()
    }

    fn close(&mut self) {
        self.open.take().iter_mut().for_each(Scanner::close);
        self.scanners.close();
    }
}

/// See [`Scanner::concat_iter`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct ConcatIter<S, F, I: IntoIterator> {
    input: S,
    open: F,
    items: Option<I::IntoIter>,
    current: Option<I::Item>,
}

impl<S, F, I: IntoIterator> ConcatIter<S, F, I> {
    pub(crate) fn new(input: S, open: F) -> Self {
        Self { input, open, items: None, current: None }
    }
}

impl<S: Scanner, I: IntoIterator, F: FnMut(S::Item) -> I> Scanner for ConcatIter<S, F, I> {
    type Item = I::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        loop {
            self.current = self.items.as_mut().and_then(Iterator::next);
            if self.current.is_some() {
                return Ok(true);
            }
            self.items = None;
            let Some(item) = self.input.next_item()? else { return Ok(false) };
            self.items = Some((self.open)(item).into_iter());
        }
    }

    lend_own!();

    fn close(&mut self) {
        (self.items, self.current) = (None, None);
        self.input.close();
    }
}

/// See [`Scanner::append`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Append<S, N> {
    first: S,
    second: N,
    is_at_second: bool,
}

impl<S, N> Append<S, N> {
    pub(crate) fn new(first: S, second: N) -> Self {
        Self { first, second, is_at_second: false }
    }
}

impl<S: Scanner, N: Scanner<Item = S::Item, Error = S::Error>> Scanner for Append<S, N> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        if !self.is_at_second && self.first.advance().inspect_err(|_| self.second.close())? {
            return Ok(true);
        }
        self.is_at_second = true;
        self.second.advance()
    }

    #[inline]
    fn current(&self) -> Option<&S::Item> {
        if self.is_at_second { self.second.current() } else { self.first.current() }
    }

    #[inline]
    fn take_current(&mut self) -> Option<S::Item> {
        if self.is_at_second { self.second.take_current() } else { self.first.take_current() }
    }

    fn close(&mut self) {
        self.first.close();
        self.second.close();
    }
}

opaque_debug! {
    Concat<S: Scanner>;
    ConcatIter<S, F, I: IntoIterator>;
    Append<S, N>;
}
