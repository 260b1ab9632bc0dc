//! Operators that read all of their input at their first advance.

use std::vec;

use super::order::Compare;
use crate::Scanner;
use crate::macros::opaque_debug;
use crate::operators::Of;

/// An input with what is to be done to it, and then the outcome.
struct Gathered<S: Scanner, P> {
    input: S,
    plan: Option<P>,
    output: Of<vec::IntoIter<S::Item>, S::Error>,
}

impl<S: Scanner, P> Gathered<S, P> {
    fn new(input: S, plan: P) -> Self {
        Self { input, plan: Some(plan), output: Of::new(Vec::new().into_iter()) }
    }

    #[inline]
    fn advance(
        &mut self,
        gather: impl FnOnce(&mut S, P) -> Result<Vec<S::Item>, S::Error>,
    ) -> Result<bool, S::Error> {
        if let Some(plan) = self.plan.take() {
            let items = gather(&mut self.input, plan);
            self.input.close();
            self.output = Of::new(items?.into_iter());
        }
        self.output.advance()
    }
}

macro_rules! lend_gathered {
    () => {
        type Item = S::Item;
        type Error = S::Error;

        #[inline]
        fn current(&self) -> Option<&S::Item> {
            self.0.output.current()
        }

        #[inline]
        fn take_current(&mut self) -> Option<S::Item> {
            self.0.output.take_current()
        }

        fn close(&mut self) {
            self.0.plan = None;
            self.0.output.close();
            self.0.input.close();
        }
    };
}

struct SortPlan<C> {
    compare: C,
    count: usize,
    is_descending: bool,
}

/// See [`Scanner::sort`], [`Scanner::max_n`] and [`Scanner::min_n`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Sort<S: Scanner, C>(Gathered<S, SortPlan<C>>);

impl<S: Scanner, C> Sort<S, C> {
    pub(crate) fn new(input: S, compare: C, count: usize, is_descending: bool) -> Self {
        Self(Gathered::new(input, SortPlan { compare, count, is_descending }))
    }
}

impl<S: Scanner, C: Compare<S::Item>> Scanner for Sort<S, C> {
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.0.advance(first_in_order)
    }

    lend_gathered!();
}

fn first_in_order<S: Scanner>(
    input: &mut S,
    SortPlan { mut compare, count, is_descending }: SortPlan<impl Compare<S::Item>>,
) -> Result<Vec<S::Item>, S::Error> {
    let mut compare = |left: &S::Item, right: &S::Item| match is_descending {
        true => compare.compare(right, left),
        false => compare.compare(left, right),
    };
    // Once the list has been cut, its item at `count - 1` is the one to beat.
    let (mut items, mut has_been_cut) = (Vec::new(), false);
    while count > 0
        && let Some(item) = input.next_ref()?
    {
        if !has_been_cut || compare(item, &items[count - 1]).is_lt() {
            items.extend(input.take_current());
        }
        if items.len() == count.saturating_mul(2) {
            items.sort_by(&mut compare);
            items.truncate(count);
            has_been_cut = true;
        }
    }
    items.sort_by(compare);
    items.truncate(count);
    Ok(items)
}

/// See [`Scanner::reverse`] and [`Scanner::shuffle`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Rearranged<S: Scanner>(Gathered<S, Option<u64>>);

impl<S: Scanner> Rearranged<S> {
    /// Without a seed it reverses.
    pub(crate) fn new(input: S, seed: Option<u64>) -> Self {
        Self(Gathered::new(input, seed))
    }
}

impl<S: Scanner> Scanner for Rearranged<S> {
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.0.advance(|input, seed| {
            let mut items = input.list()?;
            match seed {
                Some(seed) => fastrand::Rng::with_seed(seed).shuffle(&mut items),
                None => items.reverse(),
            }
            Ok(items)
        })
    }

    lend_gathered!();
}

/// See [`Scanner::flush`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Flush<S: Scanner, F>(Gathered<S, F>);

impl<S: Scanner, F> Flush<S, F> {
    pub(crate) fn new(input: S, visit: F) -> Self {
        Self(Gathered::new(input, visit))
    }
}

impl<S: Scanner, F: FnOnce(&[S::Item])> Scanner for Flush<S, F> {
    fn advance(&mut self) -> Result<bool, S::Error> {
        self.0.advance(|input, visit| input.list().inspect(|items| visit(items)))
    }

    lend_gathered!();
}

opaque_debug! {
    Sort<S: Scanner, C>;
    Rearranged<S: Scanner>;
    Flush<S: Scanner, F>;
}
