//! Operators that make new items, or a new error.

use crate::Scanner;
use crate::macros::{lend_from_input, lend_own, opaque_debug};

macro_rules! mapper {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[must_use = "a scanner reads nothing until it is advanced"]
        pub struct $name<S, F, R> {
            input: S,
            map: F,
            current: Option<R>,
        }

        impl<S: Scanner, F, R> $name<S, F, R> {
            pub(crate) fn new(input: S, map: F) -> Self {
                Self { input, map, current: None }
            }

            fn release(&mut self) {
                self.current = None;
                self.input.close();
            }
        }

        opaque_debug! { $name<S, F, R>; }
    )*};
}

mapper! {
    /// See [`Scanner::map`].
    Map;
    /// See [`Scanner::map_ref`].
    MapRef;
    /// See [`Scanner::try_map`].
    TryMap;
}

impl<S: Scanner, R, F: FnMut(S::Item) -> R> Scanner for Map<S, F, R> {
    type Item = R;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        self.current = self.input.next_item()?.map(&mut self.map);
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        self.release();
    }

    #[inline]
    fn fold_matching<A>(
        mut self,
        mut matches: impl FnMut(&R) -> bool,
        seed: A,
        mut combine: impl FnMut(A, R) -> A,
    ) -> Result<A, S::Error> {
        self.input.fold(seed, move |sum, item| {
            let item = (self.map)(item);
            if matches(&item) { combine(sum, item) } else { sum }
        })
    }
}

impl<S: Scanner, R, F: FnMut(&S::Item) -> R> Scanner for MapRef<S, F, R> {
    type Item = R;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        self.current = self.input.next_ref()?.map(&mut self.map);
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        self.release();
    }
}

impl<S: Scanner, R, F: FnMut(S::Item) -> Result<R, S::Error>> Scanner for TryMap<S, F, R> {
    type Item = R;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        let mapped = self.input.next_item()?.map(&mut self.map).transpose();
        self.current = mapped.inspect_err(|_| self.input.close())?;
        Ok(self.current.is_some())
    }

    lend_own!();

    fn close(&mut self) {
        self.release();
    }
}

/// See [`Scanner::link`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Link<S, F, R> {
    input: S,
    next: Option<F>,
    current: Option<R>,
}

impl<S, F, R> Link<S, F, R> {
    pub(crate) fn new(input: S, next: F) -> Self {
        Self { input, next: Some(next), current: None }
    }
}

impl<S: Scanner, R, F: FnMut(&mut S) -> Result<Option<R>, S::Error>> Scanner for Link<S, F, R> {
    type Item = R;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.current = None;
        match self.next.as_mut().map_or(Ok(None), |next| next(&mut self.input)) {
            Ok(Some(item)) => {
                self.current = Some(item);
                Ok(true)
            }
            last => {
                self.close();
                last.map(|_| false)
            }
        }
    }

    lend_own!();

    fn close(&mut self) {
        (self.next, self.current) = (None, None);
        self.input.close();
    }
}

/// See [`Scanner::map_err`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct MapErr<S, F> {
    input: S,
    map: F,
}

impl<S, F> MapErr<S, F> {
    pub(crate) fn new(input: S, map: F) -> Self {
        Self { input, map }
    }
}

impl<S: Scanner, E, F: FnMut(S::Error) -> E> Scanner for MapErr<S, F> {
    type Item = S::Item;
    type Error = E;

    #[inline]
    fn advance(&mut self) -> Result<bool, E> {
        self.input.advance().map_err(&mut self.map)
    }

    lend_from_input!();

    #[inline]
    fn fold_matching<A>(
        self,
        matches: impl FnMut(&S::Item) -> bool,
        seed: A,
        combine: impl FnMut(A, S::Item) -> A,
    ) -> Result<A, E> {
        self.input.fold_matching(matches, seed, combine).map_err(self.map)
    }
}

opaque_debug! {
    Link<S, F, R>;
    MapErr<S, F>;
}
