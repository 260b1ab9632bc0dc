//! The trait. Its provided methods only name the types and functions that do the work.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;

use rayon::ThreadPool;

use crate::maps::{self, MapLike, UniqueError};
use crate::operators::{
    Append, Batch, Collate, Concat, ConcatIter, Deduplicate, Distinct, Each, Flush, Include, Items,
    Limit, Link, Map, MapErr, MapRef, Natural, Of, Prefetch, Rearranged, Results, Retain, Sample,
    Skip, Sort, SplitBy, TryInclude, TryMap, While,
};
use crate::terminals::{self, consume};
use crate::{Parallel, Threads};

/// A scanner of any type, to keep in a field or to return one of several pipelines.
pub type BoxedScanner<'a, T, E> = Box<dyn Scanner<Item = T, Error = E> + Send + 'a>;

/// A lazy sequence that lends its items, may fail, and lets go of its source as soon as it ends.
///
/// Nothing is read until [`advance`](Scanner::advance) or a terminal call. An error ends the whole
/// pipeline and comes out of that call, so the steps in between never see a `Result`.
///
/// To implement one, write the four required methods. Once `advance` has returned `Ok(false)` or an
/// error, the scanner must be as after [`close`](Scanner::close). [`from_fn`](crate::from_fn) and
/// [`link`](Scanner::link) see to that for you.
#[must_use = "a scanner reads nothing until it is advanced"]
pub trait Scanner {
    /// What it yields.
    type Item;
    /// What it fails with; [`Infallible`] if it cannot.
    type Error;

    /// Moves to the next item, and returns whether there is one.
    fn advance(&mut self) -> Result<bool, Self::Error>;

    /// Lends the item that `advance` moved to. `None` before the first and after the last.
    fn current(&self) -> Option<&Self::Item>;

    /// Gives that item up: moved if the scanner owns it, and else copied. Until the next
    /// `advance` there need be no current item.
    fn take_current(&mut self) -> Option<Self::Item>;

    /// Releases the source, as dropping does, and leaves no more items. It may be called twice.
    fn close(&mut self);

    /// Advances, and lends the item.
    #[inline]
    fn next_ref(&mut self) -> Result<Option<&Self::Item>, Self::Error> {
        Ok(if self.advance()? { Self::current(self) } else { None })
    }

    /// Advances, and gives the item up.
    #[inline]
    fn next_item(&mut self) -> Result<Option<Self::Item>, Self::Error> {
        Ok(if self.advance()? { self.take_current() } else { None })
    }

    /// The next `count` items, or as many as are left. The scanner can go on from there.
    fn take(&mut self, count: usize) -> Result<Vec<Self::Item>, Self::Error> {
        terminals::take(self, count)
    }

    /// Turns each item into another.
    fn map<R, F: FnMut(Self::Item) -> R>(self, map: F) -> Map<Self, F, R>
    where
        Self: Sized,
    {
        Map::new(self, map)
    }

    /// As [`map`](Scanner::map), from the lent item, so that it is never copied.
    fn map_ref<R, F: FnMut(&Self::Item) -> R>(self, map: F) -> MapRef<Self, F, R>
    where
        Self: Sized,
    {
        MapRef::new(self, map)
    }

    /// As [`map`](Scanner::map), for a step that can fail.
    fn try_map<R, F: FnMut(Self::Item) -> Result<R, Self::Error>>(
        self,
        map: F,
    ) -> TryMap<Self, F, R>
    where
        Self: Sized,
    {
        TryMap::new(self, map)
    }

    /// Turns its error into another.
    fn map_err<E, F: FnMut(Self::Error) -> E>(self, map: F) -> MapErr<Self, F>
    where
        Self: Sized,
    {
        MapErr::new(self, map)
    }

    /// Gives a scanner that cannot fail an error type, so that steps that can may follow.
    fn with_error<E>(self) -> MapErr<Self, fn(Infallible) -> E>
    where
        Self: Sized + Scanner<Error = Infallible>,
    {
        MapErr::new(self, |never| match never {})
    }

    /// Keeps the items that match.
    #[doc(alias = "filter")]
    fn include<F: FnMut(&Self::Item) -> bool>(self, matches: F) -> Include<Self, F, true>
    where
        Self: Sized,
    {
        Include::new(self, matches)
    }

    /// Drops the items that match.
    fn exclude<F: FnMut(&Self::Item) -> bool>(self, matches: F) -> Include<Self, F, false>
    where
        Self: Sized,
    {
        Include::new(self, matches)
    }

    /// As [`include`](Scanner::include), for a test that can fail.
    fn try_include<F>(self, matches: F) -> TryInclude<Self, F>
    where
        Self: Sized,
        F: FnMut(&Self::Item) -> Result<bool, Self::Error>,
    {
        TryInclude::new(self, matches)
    }

    /// Shows each item to `visit` as it passes. No later step can leave one out, but by stopping.
    #[doc(alias = "inspect", alias = "peek")]
    fn each<F: FnMut(&Self::Item)>(self, visit: F) -> Each<Self, F>
    where
        Self: Sized,
    {
        Each::new(self, visit)
    }

    /// Ends at the first item that does not match, which is read and dropped.
    #[doc(alias = "take_while")]
    fn advance_while<F: FnMut(&Self::Item) -> bool>(self, matches: F) -> While<Self, F>
    where
        Self: Sized,
    {
        While::new(self, matches, true)
    }

    /// Ends at the first item that matches, which is read and dropped.
    fn advance_until<F: FnMut(&Self::Item) -> bool>(self, matches: F) -> While<Self, F>
    where
        Self: Sized,
    {
        While::new(self, matches, false)
    }

    /// Ends after `count` items, without reading another.
    fn limit(self, count: u64) -> Limit<Self>
    where
        Self: Sized,
    {
        Limit::new(self, count)
    }

    /// Drops the first `count` items.
    fn skip(self, count: u64) -> Skip<Self>
    where
        Self: Sized,
    {
        Skip::new(self, count)
    }

    /// Keeps items number `step`, 2 × `step` and so on, counted from 1, and if `include_last` the
    /// last one too.
    ///
    /// # Panics
    ///
    /// If `step` is 0.
    fn sample(self, step: u64, include_last: bool) -> Sample<Self>
    where
        Self: Sized,
    {
        Sample::new(self, step, include_last)
    }

    /// Drops each item that equals the one before it, of which it keeps a copy.
    #[doc(alias = "dedup")]
    #[expect(clippy::type_complexity, reason = "function pointers keep the type nameable")]
    fn deduplicate_consecutive(self) -> Deduplicate<Self, fn(&Self::Item) -> Self::Item, Self::Item>
    where
        Self: Sized,
        Self::Item: Clone + PartialEq,
    {
        Deduplicate::new(self, Clone::clone, PartialEq::eq)
    }

    /// Drops each item whose key equals that of the one before it.
    fn deduplicate_consecutive_by<K, F>(self, key: F) -> Deduplicate<Self, F, K>
    where
        Self: Sized,
        K: PartialEq,
        F: FnMut(&Self::Item) -> K,
    {
        Deduplicate::new(self, key, PartialEq::eq)
    }

    /// Drops each item whose key is the `same` as that of the last one kept.
    fn deduplicate_consecutive_with<K, F, Q>(self, key: F, same: Q) -> Deduplicate<Self, F, K, Q>
    where
        Self: Sized,
        F: FnMut(&Self::Item) -> K,
        Q: FnMut(&K, &K) -> bool,
    {
        Deduplicate::new(self, key, same)
    }

    /// Drops each item that has been seen before. It keeps a copy of all the others.
    #[expect(clippy::type_complexity, reason = "function pointers keep the type nameable")]
    fn distinct(self) -> Distinct<Self, fn(&Self::Item) -> Self::Item, Self::Item>
    where
        Self: Sized,
        Self::Item: Clone + Eq + Hash,
    {
        Distinct::new(self, Clone::clone)
    }

    /// Drops each item whose key has been seen before. It keeps every key.
    fn distinct_by<K: Eq + Hash, F: FnMut(&Self::Item) -> K>(self, key: F) -> Distinct<Self, F, K>
    where
        Self: Sized,
    {
        Distinct::new(self, key)
    }

    /// Gathers items into lists of `size`. The last may be shorter, and none is empty. The items
    /// before an error come as a list, and then the error.
    ///
    /// # Panics
    ///
    /// If `size` is 0.
    #[doc(alias = "chunks")]
    fn batch(self, size: usize) -> Batch<Self>
    where
        Self: Sized,
    {
        Batch::new(self, size)
    }

    /// Yields for each item a [window](crate::operators::Window) on it and the `count` before it.
    /// Items are copied only if a window is taken and not just borrowed.
    fn retain(self, count: usize) -> Retain<Self>
    where
        Self: Sized,
        Self::Item: Clone,
    {
        Retain::new(self, count)
    }

    /// Yields a [scanner](crate::operators::Run) for each run of items with equal keys, without
    /// gathering any. Advancing to the next run drops what is left of the last.
    #[doc(alias = "chunk_by")]
    fn split_by<K, F>(self, key: F) -> SplitBy<Self, F, K>
    where
        Self: Sized,
        K: Clone + PartialEq,
        F: FnMut(&Self::Item) -> K,
    {
        SplitBy::new(self, key)
    }

    /// Turns each item into a scanner, and yields the items of those in turn. One is open at a time.
    #[doc(alias = "flat_map")]
    fn concat<N, F>(self, open: F) -> Concat<Map<Self, F, N>>
    where
        Self: Sized,
        N: Scanner<Error = Self::Error>,
        F: FnMut(Self::Item) -> N,
    {
        Concat::new(self.map(open))
    }

    /// As [`concat`](Scanner::concat), for anything that can be iterated.
    fn concat_iter<I, F>(self, open: F) -> ConcatIter<Self, F, I>
    where
        Self: Sized,
        I: IntoIterator,
        F: FnMut(Self::Item) -> I,
    {
        ConcatIter::new(self, open)
    }

    /// Goes on with `other` when this has ended.
    #[doc(alias = "chain")]
    fn append<N>(self, other: N) -> Append<Self, N>
    where
        Self: Sized,
        N: Scanner<Item = Self::Item, Error = Self::Error>,
    {
        Append::new(self, other)
    }

    /// Goes on with `items` when this has ended.
    fn append_iter<I>(self, items: I) -> Append<Self, Of<I::IntoIter, Self::Error>>
    where
        Self: Sized,
        I: IntoIterator<Item = Self::Item>,
    {
        Append::new(self, Of::new(items.into_iter()))
    }

    /// Turns each item into a sorted scanner, and merges those. All are open at once.
    ///
    /// It is stable: equal items come in the order of their scanners. It does not check that they
    /// are sorted.
    #[doc(alias = "kmerge", alias = "merge")]
    fn collate<N, F>(self, open: F) -> Collate<Map<Self, F, N>, Natural>
    where
        Self: Sized,
        N: Scanner<Item: Ord, Error = Self::Error>,
        F: FnMut(Self::Item) -> N,
    {
        Collate::new(self.map(open), Natural)
    }

    /// As [`collate`](Scanner::collate), for scanners that are sorted by `compare`.
    fn collate_by<N, F, C>(self, open: F, compare: C) -> Collate<Map<Self, F, N>, C>
    where
        Self: Sized,
        N: Scanner<Error = Self::Error>,
        F: FnMut(Self::Item) -> N,
        C: FnMut(&N::Item, &N::Item) -> Ordering,
    {
        Collate::new(self.map(open), compare)
    }

    /// Sorts, stably and in memory.
    fn sort(self) -> Sort<Self, Natural>
    where
        Self: Sized,
        Self::Item: Ord,
    {
        Sort::new(self, Natural, usize::MAX, false)
    }

    /// Sorts by `compare`, stably and in memory.
    fn sort_by<C: FnMut(&Self::Item, &Self::Item) -> Ordering>(self, compare: C) -> Sort<Self, C>
    where
        Self: Sized,
    {
        Sort::new(self, compare, usize::MAX, false)
    }

    /// The `count` highest items, highest first, in memory for twice as many. Among equals the
    /// earlier comes first.
    fn max_n<C>(self, count: usize, compare: C) -> Sort<Self, C>
    where
        Self: Sized,
        C: FnMut(&Self::Item, &Self::Item) -> Ordering,
    {
        Sort::new(self, compare, count, true)
    }

    /// As [`max_n`](Scanner::max_n), for the lowest items, lowest first.
    fn min_n<C>(self, count: usize, compare: C) -> Sort<Self, C>
    where
        Self: Sized,
        C: FnMut(&Self::Item, &Self::Item) -> Ordering,
    {
        Sort::new(self, compare, count, false)
    }

    /// Gathers all items, and yields the last first.
    fn reverse(self) -> Rearranged<Self>
    where
        Self: Sized,
    {
        Rearranged::new(self, None)
    }

    /// Gathers all items, and yields them in a random order that is not fit for secrets.
    fn shuffle(self) -> Rearranged<Self>
    where
        Self: Sized,
    {
        self.shuffle_with_seed(fastrand::u64(..))
    }

    /// As [`shuffle`](Scanner::shuffle), in an order that `seed` decides for one build.
    fn shuffle_with_seed(self, seed: u64) -> Rearranged<Self>
    where
        Self: Sized,
    {
        Rearranged::new(self, Some(seed))
    }

    /// Gathers all items, shows them to `visit` together, and goes on with them. For a `visit`
    /// that can fail, use `list` and [`of`](crate::of).
    fn flush<F: FnOnce(&[Self::Item])>(self, visit: F) -> Flush<Self, F>
    where
        Self: Sized,
    {
        Flush::new(self, visit)
    }

    /// Adds an operator of your own. `next` makes each item from as much of this scanner as it
    /// likes. When it returns `None` or an error, the scanner is closed and `next` is dropped.
    ///
    /// ```
    /// # use tamarack_scanner::{Scanner, of};
    /// let pairs = of(1..=5).link(|input| Ok(input.next_item()?.zip(input.next_item()?)));
    /// assert_eq!(pairs.list(), Ok(vec![(1, 2), (3, 4)]));
    /// ```
    fn link<R, F>(self, next: F) -> Link<Self, F, R>
    where
        Self: Sized,
        F: FnMut(&mut Self) -> Result<Option<R>, Self::Error>,
    {
        Link::new(self, next)
    }

    /// Passes the scanner to a function, which may go on with it or finish it.
    fn apply<R>(self, function: impl FnOnce(Self) -> R) -> R
    where
        Self: Sized,
    {
        function(self)
    }

    /// Passes the scanner to a function that finishes it.
    fn then(self, finish: impl FnOnce(Self) -> Result<(), Self::Error>) -> Result<(), Self::Error>
    where
        Self: Sized,
    {
        finish(self)
    }

    /// Reads up to `count` items ahead, on rayon's global pool, from the first `advance` on. An
    /// error or a panic comes after the items before it.
    ///
    /// Closing or dropping it waits for the item that is being read.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    fn prefetch(self, count: usize) -> Prefetch<Self>
    where
        Self: Sized + Send + 'static + Scanner<Item: Send, Error: Send>,
    {
        Prefetch::new(self, None, count)
    }

    /// As [`prefetch`](Scanner::prefetch), on a pool of yours.
    fn prefetch_on(self, pool: &Arc<ThreadPool>, count: usize) -> Prefetch<Self>
    where
        Self: Sized + Send + 'static + Scanner<Item: Send, Error: Send>,
    {
        Prefetch::new(self, Some(Arc::clone(pool)), count)
    }

    /// Runs the next step on several threads, and keeps the items in order.
    #[doc(alias = "parallel")]
    fn parallel_ordered(self, threads: Threads) -> Parallel<Self>
    where
        Self: Sized,
    {
        Parallel::new(self, threads, true)
    }

    /// Runs the next step on several threads, and yields each item when it is done, so that a slow
    /// one holds up no other.
    fn parallel_unordered(self, threads: Threads) -> Parallel<Self>
    where
        Self: Sized,
    {
        Parallel::new(self, threads, false)
    }

    /// Hides its type.
    fn boxed<'a>(self) -> BoxedScanner<'a, Self::Item, Self::Error>
    where
        Self: Sized + Send + 'a,
    {
        Box::new(self)
    }

    /// An iterator of its items. An error is the last.
    #[doc(alias = "iterable", alias = "stream", alias = "into_iter")]
    fn iterator(self) -> Results<Self>
    where
        Self: Sized,
    {
        Results(self)
    }

    /// An iterator of the items of a scanner that cannot fail.
    fn items(self) -> Items<Self>
    where
        Self: Sized + Scanner<Error = Infallible>,
    {
        Items(self)
    }

    /// Gives each item to `action`.
    fn for_each(self, mut action: impl FnMut(Self::Item)) -> Result<(), Self::Error>
    where
        Self: Sized,
    {
        self.fold((), |(), item| action(item))
    }

    /// Lends each item to `action`, until that fails. Its error type may be a wider one.
    fn try_for_each<E: From<Self::Error>>(
        self,
        mut action: impl FnMut(&Self::Item) -> Result<(), E>,
    ) -> Result<(), E>
    where
        Self: Sized,
    {
        consume(self, |scanner| {
            while let Some(item) = scanner.next_ref()? {
                action(item)?;
            }
            Ok(())
        })
    }

    /// Combines `seed` with each item in turn.
    #[inline]
    fn fold<A>(self, seed: A, combine: impl FnMut(A, Self::Item) -> A) -> Result<A, Self::Error>
    where
        Self: Sized,
    {
        self.fold_matching(|_| true, seed, combine)
    }

    /// `include` and `fold` in one. Sources and operators override it to run as a single loop.
    #[doc(hidden)]
    #[inline]
    fn fold_matching<A>(
        self,
        matches: impl FnMut(&Self::Item) -> bool,
        seed: A,
        combine: impl FnMut(A, Self::Item) -> A,
    ) -> Result<A, Self::Error>
    where
        Self: Sized,
    {
        consume(self, |scanner| terminals::fold_matching(scanner, matches, seed, combine))
    }

    /// Combines the first item with each later one in turn. `None` if there are none.
    #[inline]
    fn reduce(
        mut self,
        combine: impl FnMut(Self::Item, Self::Item) -> Self::Item,
    ) -> Result<Option<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        self.next_item()?.map(|first| self.fold(first, combine)).transpose()
    }

    /// How many items there are.
    fn count(self) -> Result<u64, Self::Error>
    where
        Self: Sized,
    {
        let mut count = 0;
        self.any_match(|_| {
            count += 1;
            false
        })?;
        Ok(count)
    }

    /// Whether any item matches. It stops at the first that does.
    fn any_match(self, mut matches: impl FnMut(&Self::Item) -> bool) -> Result<bool, Self::Error>
    where
        Self: Sized,
    {
        consume(self, |scanner| terminals::advance_to(scanner, |item| Ok(matches(item))))
    }

    /// Whether every item matches. It stops at the first that does not.
    fn all_match(self, mut matches: impl FnMut(&Self::Item) -> bool) -> Result<bool, Self::Error>
    where
        Self: Sized,
    {
        self.none_match(|item| !matches(item))
    }

    /// Whether no item matches. It stops at the first that does.
    fn none_match(self, matches: impl FnMut(&Self::Item) -> bool) -> Result<bool, Self::Error>
    where
        Self: Sized,
    {
        self.any_match(matches).map(|found| !found)
    }

    /// Whether there is an item. It reads one.
    fn has_any(self) -> Result<bool, Self::Error>
    where
        Self: Sized,
    {
        consume(self, Self::advance)
    }

    /// Whether there is no item. It reads one.
    #[expect(clippy::wrong_self_convention, reason = "finding out uses the scanner up")]
    fn is_empty(self) -> Result<bool, Self::Error>
    where
        Self: Sized,
    {
        self.has_any().map(|found| !found)
    }

    /// The first item.
    fn find_first(self) -> Result<Option<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        consume(self, Self::next_item)
    }

    /// The last item.
    fn find_last(self) -> Result<Option<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        self.reduce(|_, later| later)
    }

    /// The first of the lowest items.
    fn find_min(
        self,
        compare: impl FnMut(&Self::Item, &Self::Item) -> Ordering,
    ) -> Result<Option<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        consume(self, |scanner| terminals::find_best(scanner, compare, Ordering::Less))
    }

    /// The first of the highest items.
    fn find_max(
        self,
        compare: impl FnMut(&Self::Item, &Self::Item) -> Ordering,
    ) -> Result<Option<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        consume(self, |scanner| terminals::find_best(scanner, compare, Ordering::Greater))
    }

    /// Gathers the items into any collection.
    fn collect<C: FromIterator<Self::Item>>(self) -> Result<C, Self::Error>
    where
        Self: Sized,
    {
        consume(self, |scanner| scanner.iterator().collect())
    }

    /// Gathers the items into a list.
    #[doc(alias = "toArray", alias = "to_vec")]
    fn list(self) -> Result<Vec<Self::Item>, Self::Error>
    where
        Self: Sized,
    {
        let mut items = Vec::new();
        self.for_each(|item| items.push(item)).map(|()| items)
    }

    /// Gathers the items into a list, and passes that to `function`.
    fn list_to<R>(self, function: impl FnOnce(Vec<Self::Item>) -> R) -> Result<R, Self::Error>
    where
        Self: Sized,
    {
        self.list().map(function)
    }

    /// Makes a map of the key and value that `entry` gives for each item. For a repeated key, the
    /// last value stays.
    fn to_map<K: Eq + Hash, V>(
        self,
        entry: impl FnMut(Self::Item) -> (K, V),
    ) -> Result<HashMap<K, V>, Self::Error>
    where
        Self: Sized,
    {
        self.map(entry).collect()
    }

    /// As [`to_map`](Scanner::to_map). For a repeated key, `merge` gets the old and the new value,
    /// and `None` removes the key. [`maps`] has the usual policies.
    fn to_map_by<K: Eq + Hash, V>(
        self,
        entry: impl FnMut(Self::Item) -> (K, V),
        merge: impl FnMut(V, V) -> Option<V>,
    ) -> Result<HashMap<K, V>, Self::Error>
    where
        Self: Sized,
    {
        self.to_map_supplied(HashMap::new(), entry, merge)
    }

    /// As [`to_map_by`](Scanner::to_map_by), into a map of yours.
    fn to_map_supplied<M: MapLike>(
        self,
        mut map: M,
        entry: impl FnMut(Self::Item) -> (M::Key, M::Value),
        mut merge: impl FnMut(M::Value, M::Value) -> Option<M::Value>,
    ) -> Result<M, Self::Error>
    where
        Self: Sized,
    {
        self.map(entry).for_each(|entry| maps::merge_into(&mut map, entry, &mut merge))?;
        Ok(map)
    }

    /// As [`to_map`](Scanner::to_map), but it stops at a repeated key.
    fn to_map_unique<K: Eq + Hash, V>(
        self,
        entry: impl FnMut(Self::Item) -> (K, V),
    ) -> Result<HashMap<K, V>, UniqueError<K, Self::Error>>
    where
        Self: Sized,
    {
        consume(self.map(entry), maps::unique)
    }

    /// Makes a map from each key that `entry` gives to the list of its values.
    fn group_by<K: Eq + Hash, V>(
        self,
        entry: impl FnMut(Self::Item) -> (K, V),
    ) -> Result<HashMap<K, Vec<V>>, Self::Error>
    where
        Self: Sized,
    {
        self.group_by_supplied(HashMap::new(), entry)
    }

    /// As [`group_by`](Scanner::group_by), into a map of yours, of any collections.
    fn group_by_supplied<V, M: MapLike<Value: Default + Extend<V>>>(
        self,
        mut map: M,
        entry: impl FnMut(Self::Item) -> (M::Key, V),
    ) -> Result<M, Self::Error>
    where
        Self: Sized,
    {
        self.map(entry)
            .for_each(|(key, value)| map.or_insert_with(key, Default::default).extend([value]))?;
        Ok(map)
    }
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<S: Scanner + ?Sized> Scanner for $pointer {
            type Item = S::Item;
            type Error = S::Error;

            #[inline]
            fn advance(&mut self) -> Result<bool, S::Error> {
                (**self).advance()
            }

            #[inline]
            fn current(&self) -> Option<&S::Item> {
                (**self).current()
            }

            #[inline]
            fn take_current(&mut self) -> Option<S::Item> {
                (**self).take_current()
            }

            fn close(&mut self) {
                (**self).close();
            }
        }
    )*};
}

forward!(&mut S, Box<S>);
