//! Operators that pass on some of their input's items, as they are lent.

use std::collections::HashSet;
use std::fmt;
use std::hash::Hash;

use crate::Scanner;
use crate::macros::{lend_from_input, opaque_debug};
use crate::terminals::advance_to;

/// See [`Scanner::include`] and, with `KEEP` false, [`Scanner::exclude`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Include<S, F, const KEEP: bool> {
    input: S,
    matches: F,
}

impl<S, F, const KEEP: bool> Include<S, F, KEEP> {
    pub(crate) fn new(input: S, matches: F) -> Self {
        Self { input, matches }
    }
}

impl<S: Scanner, F: FnMut(&S::Item) -> bool, const KEEP: bool> Scanner for Include<S, F, KEEP> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        advance_to(&mut self.input, |item| Ok((self.matches)(item) == KEEP))
    }

    lend_from_input!();

    #[inline]
    fn fold_matching<A>(
        mut self,
        mut matches: impl FnMut(&S::Item) -> bool,
        seed: A,
        combine: impl FnMut(A, S::Item) -> A,
    ) -> Result<A, S::Error> {
        let both = move |item: &S::Item| (self.matches)(item) == KEEP && matches(item);
        self.input.fold_matching(both, seed, combine)
    }
}

impl<S, F, const KEEP: bool> fmt::Debug for Include<S, F, KEEP> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(if KEEP { "Include" } else { "Exclude" }).finish_non_exhaustive()
    }
}

/// See [`Scanner::try_include`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct TryInclude<S, F> {
    input: S,
    matches: F,
}

impl<S, F> TryInclude<S, F> {
    pub(crate) fn new(input: S, matches: F) -> Self {
        Self { input, matches }
    }
}

impl<S: Scanner, F: FnMut(&S::Item) -> Result<bool, S::Error>> Scanner for TryInclude<S, F> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        advance_to(&mut self.input, &mut self.matches)
    }

    lend_from_input!();
}

/// See [`Scanner::each`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Each<S, F> {
    input: S,
    visit: F,
}

impl<S, F> Each<S, F> {
    pub(crate) fn new(input: S, visit: F) -> Self {
        Self { input, visit }
    }
}

impl<S: Scanner, F: FnMut(&S::Item)> Scanner for Each<S, F> {
    type Item = S::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        Ok(self.input.next_ref()?.map(&mut self.visit).is_some())
    }

    lend_from_input!();
}

/// See [`Scanner::deduplicate_consecutive`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Deduplicate<S, F, K, Q = fn(&K, &K) -> bool> {
    input: S,
    key: F,
    same: Q,
    last_kept: Option<K>,
}

impl<S, F, K, Q> Deduplicate<S, F, K, Q> {
    pub(crate) fn new(input: S, key: F, same: Q) -> Self {
        Self { input, key, same, last_kept: None }
    }
}

impl<S, F, K, Q> Scanner for Deduplicate<S, F, K, Q>
where
    S: Scanner,
    F: FnMut(&S::Item) -> K,
    Q: FnMut(&K, &K) -> bool,
{
    type Item = S::Item;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        let (last_kept, mut kept) = (self.last_kept.take(), None);
        let found = advance_to(&mut self.input, |item| {
            let key = kept.insert((self.key)(item));
            Ok(!last_kept.as_ref().is_some_and(|last| (self.same)(last, key)))
        })?;
        self.last_kept = kept.filter(|_| found);
        Ok(found)
    }

    lend_from_input!(last_kept);
}

/// See [`Scanner::distinct`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Distinct<S, F, K> {
    input: S,
    key: F,
    seen: HashSet<K>,
}

impl<S, F, K> Distinct<S, F, K> {
    pub(crate) fn new(input: S, key: F) -> Self {
        Self { input, key, seen: HashSet::new() }
    }
}

impl<S: Scanner, K: Eq + Hash, F: FnMut(&S::Item) -> K> Scanner for Distinct<S, F, K> {
    type Item = S::Item;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        let found = advance_to(&mut self.input, |item| Ok(self.seen.insert((self.key)(item))));
        if !matches!(found, Ok(true)) {
            self.close();
        }
        found
    }

    lend_from_input!(seen);
}

opaque_debug! {
    TryInclude<S, F>;
    Each<S, F>;
    Deduplicate<S, F, K, Q>;
    Distinct<S, F, K>;
}
