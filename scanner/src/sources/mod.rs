//! Where pipelines begin.

pub(crate) mod iterators;
pub(crate) mod paging;

use std::cmp::Ordering;
use std::convert::Infallible;
use std::{iter, option};

use self::iterators::{Iterate, Of, OfResults};
use self::paging::Paging;
use crate::Scanner;
use crate::operators::{Collate, Concat, Natural};

/// The items of a collection or an iterator.
pub fn of<I: IntoIterator>(items: I) -> Of<I::IntoIter, Infallible> {
    Of::new(items.into_iter())
}

/// The items of an iterator of results, up to its first error.
pub fn of_results<T, E, I>(results: I) -> OfResults<I::IntoIter, T>
where
    I: IntoIterator<Item = Result<T, E>>,
{
    OfResults::new(results.into_iter())
}

/// No items.
pub fn empty<T>() -> Of<iter::Empty<T>, Infallible> {
    of(iter::empty())
}

/// One item.
pub fn once<T>(item: T) -> Of<iter::Once<T>, Infallible> {
    of(iter::once(item))
}

/// One item or none.
pub fn of_nullable<T>(item: Option<T>) -> Of<option::IntoIter<T>, Infallible> {
    of(item)
}

/// No items, and then `error`.
pub fn failed<T, E>(error: E) -> OfResults<iter::Once<Result<T, E>>, T> {
    of_results(iter::once(Err(error)))
}

/// What `supply` returns, without end.
pub fn generate<T, F: FnMut() -> T>(supply: F) -> Of<iter::RepeatWith<F>, Infallible> {
    of(iter::repeat_with(supply))
}

/// `seed`, then what `next` makes of each item, without end. `next` is called only when its item
/// is asked for.
pub fn iterate<T: Clone, F: FnMut(&T) -> T>(seed: T, next: F) -> Iterate<T, F> {
    Iterate::new(seed, next)
}

/// What `next` returns, until that is `None` or an error. Then `next` is dropped, with all it holds.
pub fn from_fn<T, E>(
    mut next: impl FnMut() -> Result<Option<T>, E>,
) -> OfResults<impl Iterator<Item = Result<T, E>>, T> {
    of_results(iter::from_fn(move || next().transpose()))
}

/// Pages of items from a source that is asked for one page at a time.
///
/// `fetch` gets the key of the last item so far, or `None` at first, and returns the items after
/// it. A page shorter than `page_size` is the last, and an empty one is not yielded.
///
/// ```
/// # use tamarack_scanner::{Scanner, paging};
/// # let ask_server = |after: Option<u32>| (after.map_or(0, |it| it + 1)..7).take(3).collect();
/// let pages = paging(3, |id: &u32| *id, |after| Ok::<_, std::io::Error>(ask_server(after)));
/// assert_eq!(pages.concat_iter(|page| page).count()?, 7);
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Panics
///
/// If `page_size` is 0.
#[doc(alias = "PagingScanner")]
pub fn paging<T, K, E, G, F>(page_size: usize, key_of: G, fetch: F) -> Paging<T, K, G, F>
where
    G: FnMut(&T) -> K,
    F: FnMut(Option<K>) -> Result<Vec<T>, E>,
{
    Paging::new(page_size, key_of, fetch)
}

/// The items of several scanners in turn.
pub fn concat<S: Scanner, I>(scanners: I) -> Concat<Of<I::IntoIter, S::Error>>
where
    I: IntoIterator<Item = S>,
{
    Concat::new(Of::new(scanners.into_iter()))
}

/// Merges sorted scanners; see [`Scanner::collate`].
pub fn collate<S: Scanner<Item: Ord>, I>(scanners: I) -> Collate<Of<I::IntoIter, S::Error>, Natural>
where
    I: IntoIterator<Item = S>,
{
    Collate::new(Of::new(scanners.into_iter()), Natural)
}

/// Merges scanners that are sorted by `compare`.
pub fn collate_by<S: Scanner, I, C>(
    scanners: I,
    compare: C,
) -> Collate<Of<I::IntoIter, S::Error>, C>
where
    I: IntoIterator<Item = S>,
    C: FnMut(&S::Item, &S::Item) -> Ordering,
{
    Collate::new(Of::new(scanners.into_iter()), compare)
}
