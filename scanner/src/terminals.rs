//! The loops behind terminal calls and filters.

use std::cmp::Ordering;

use crate::Scanner;

/// Runs `finish`, and closes the scanner even if that is only a reference.
#[inline]
pub(crate) fn consume<S: Scanner, T>(mut scanner: S, finish: impl FnOnce(&mut S) -> T) -> T {
    let outcome = finish(&mut scanner);
    scanner.close();
    outcome
}

/// Advances to the next item that matches. If the test fails, the scanner is closed.
#[inline]
pub(crate) fn advance_to<S: Scanner>(
    scanner: &mut S,
    mut matches: impl FnMut(&S::Item) -> Result<bool, S::Error>,
) -> Result<bool, S::Error> {
    while let Some(item) = scanner.next_ref()? {
        if matches(item).inspect_err(|_| scanner.close())? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Adds up to `count` items to `items`, which keeps those that came before an error.
pub(crate) fn take_into<S: Scanner + ?Sized>(
    scanner: &mut S,
    count: usize,
    items: &mut Vec<S::Item>,
) -> Result<(), S::Error> {
    // The count may be far more than there is.
    items.reserve(count.min(1024));
    for _ in 0..count {
        let Some(item) = scanner.next_item()? else { break };
        items.push(item);
    }
    Ok(())
}

pub(crate) fn take<S: Scanner + ?Sized>(
    scanner: &mut S,
    count: usize,
) -> Result<Vec<S::Item>, S::Error> {
    let mut items = Vec::new();
    take_into(scanner, count, &mut items).map(|()| items)
}

#[inline]
pub(crate) fn fold_matching<S: Scanner, A>(
    scanner: &mut S,
    mut matches: impl FnMut(&S::Item) -> bool,
    mut sum: A,
    mut combine: impl FnMut(A, S::Item) -> A,
) -> Result<A, S::Error> {
    while let Some(item) = scanner.next_ref()? {
        if matches(item)
            && let Some(item) = scanner.take_current()
        {
            sum = combine(sum, item);
        }
    }
    Ok(sum)
}

/// Takes an item only if it compares as `better` with the best so far.
pub(crate) fn find_best<S: Scanner>(
    scanner: &mut S,
    mut compare: impl FnMut(&S::Item, &S::Item) -> Ordering,
    better: Ordering,
) -> Result<Option<S::Item>, S::Error> {
    let mut best = None;
    while let Some(item) = scanner.next_ref()? {
        if best.as_ref().is_none_or(|best| compare(item, best) == better) {
            best = scanner.take_current();
        }
    }
    Ok(best)
}
