//! A source that tells what has been done to it, and every operator beside its model.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use itertools::Itertools;
use tamarack_scanner::{BoxedScanner, Scanner, Threads, of};

#[derive(Debug, PartialEq)]
pub(crate) struct Failure;

pub(crate) type Pipeline = BoxedScanner<'static, u32, Failure>;

#[derive(Default)]
pub(crate) struct Meter {
    pulls: AtomicUsize,
    copies: AtomicUsize,
    is_released: AtomicBool,
}

impl Meter {
    pub(crate) fn pulls(&self) -> usize {
        self.pulls.load(SeqCst)
    }

    pub(crate) fn copies(&self) -> usize {
        self.copies.load(SeqCst)
    }

    pub(crate) fn is_released(&self) -> bool {
        self.is_released.load(SeqCst)
    }
}

/// Lends from a list, so each item that is taken is a copy.
struct Metered {
    items: Vec<u32>,
    fails_at_end: bool,
    meter: Arc<Meter>,
}

pub(crate) fn metered(
    items: impl IntoIterator<Item = u32>,
    fails_at_end: bool,
) -> (Pipeline, Arc<Meter>) {
    let meter = Arc::<Meter>::default();
    (
        Metered { items: items.into_iter().collect(), fails_at_end, meter: meter.clone() }.boxed(),
        meter,
    )
}

impl Scanner for Metered {
    type Item = u32;
    type Error = Failure;

    fn advance(&mut self) -> Result<bool, Failure> {
        if self.meter.is_released() {
            return Ok(false);
        }
        if self.meter.pulls.fetch_add(1, SeqCst) < self.items.len() {
            return Ok(true);
        }
        self.close();
        if self.fails_at_end { Err(Failure) } else { Ok(false) }
    }

    fn current(&self) -> Option<&u32> {
        self.items.get(self.meter.pulls().checked_sub(1)?).filter(|_| !self.meter.is_released())
    }

    fn take_current(&mut self) -> Option<u32> {
        self.meter.copies.fetch_add(1, SeqCst);
        self.current().copied()
    }

    fn close(&mut self) {
        self.meter.is_released.store(true, SeqCst);
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        self.close();
    }
}

pub(crate) type Items = Box<dyn Iterator<Item = u32>>;

/// How much of its input an operator reads for its first few items.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reads {
    AsTheModel,
    UpToFourAhead,
    All,
}

pub(crate) struct Operator {
    pub(crate) name: &'static str,
    pub(crate) reads: Reads,
    pub(crate) ours: fn(Pipeline, u32) -> Pipeline,
    pub(crate) model: fn(Items, u32) -> Items,
}

/// Depends on the order of the items.
fn digest(items: impl IntoIterator<Item = u32>) -> u32 {
    items.into_iter().fold(7, |sum, item| (sum * 31 + item) % 1009)
}

fn by_tens(left: &u32, right: &u32) -> std::cmp::Ordering {
    (left / 10).cmp(&(right / 10))
}

fn threads() -> Threads {
    Threads::new(2).in_flight(4)
}

macro_rules! operators {
    ($s:ident, $n:ident; $($reads:ident: $ours:expr => $model:expr;)*) => {
        vec![$(Operator {
            name: stringify!($ours),
            reads: Reads::$reads,
            ours: |$s, $n| { let _ = $n; $ours.boxed() },
            model: |$s, $n| { let _ = $n; Box::new($model) },
        }),*]
    };
}

/// `n` is a small number from 1 up.
pub(crate) fn operators() -> Vec<Operator> {
    operators! { s, n;
        AsTheModel: s.map(move |x| x + n) => s.map(move |x| x + n);
        AsTheModel: s.map_ref(move |x| x / n) => s.map(move |x| x / n);
        AsTheModel: s.try_map(move |x| Ok(x % (9 * n))) => s.map(move |x| x % (9 * n));
        AsTheModel: s.map_err(|Failure| 0).map_err(|_| Failure) => s;
        AsTheModel: s.include(move |x| x % n == 0) => s.filter(move |x| x % n == 0);
        AsTheModel: s.exclude(move |x| x % n == 1) => s.filter(move |x| x % n != 1);
        AsTheModel: s.try_include(move |x| Ok(x % 5 != n)) => s.filter(move |x| x % 5 != n);
        AsTheModel: s.each(|_| ()) => s;
        AsTheModel: s.advance_while(move |x| *x != n) => s.take_while(move |x| *x != n);
        AsTheModel: s.advance_until(move |x| *x == n) => s.take_while(move |x| *x != n);
        AsTheModel: s.limit((5 * n - 5).into()) => s.take(5 * n as usize - 5);
        AsTheModel: s.skip((n - 1).into()) => s.skip(n as usize - 1);
        AsTheModel: s.sample(n.into(), false) => s.skip(n as usize - 1).step_by(n as usize);
        AsTheModel: s.sample(n.into(), true) => s.fuse().batching(move |s| s.take(n as usize).last());
        AsTheModel: s.batch(n as usize).map(digest)
            => s.fuse().batching(move |s| Some(s.take(n as usize).collect_vec()).filter(|it| !it.is_empty()).map(digest));
        AsTheModel: s.deduplicate_consecutive()
            => s.scan(None, |last, x| Some((last.replace(x) != Some(x)).then_some(x))).flatten();
        AsTheModel: s.deduplicate_consecutive_by(|x| x / 10)
            => s.scan(None, |last, x| Some((last.replace(x / 10) != Some(x / 10)).then_some(x))).flatten();
        UpToFourAhead: s.deduplicate_consecutive_with(|x| *x, |a, b| a.abs_diff(*b) < 9)
            => s.dedup_by(|a, b| a.abs_diff(*b) < 9);
        AsTheModel: s.distinct() => s.unique();
        AsTheModel: s.distinct_by(|x| x / 3) => s.unique_by(|x| x / 3);
        AsTheModel: s.retain(n as usize - 1).map_ref(|it| digest(it.iter().copied()))
            => s.scan(Vec::new(), move |all, x| {
                all.push(x);
                Some(digest(all[all.len().saturating_sub(n as usize)..].iter().copied()))
            });
        AsTheModel: s.split_by(|x| x / 20).concat(move |run| run.limit(n.into()))
            => s.scan((None, 0), move |(key, count), x| {
                *count = if key.replace(x / 20) == Some(x / 20) { *count + 1 } else { 0 };
                Some((*count < n).then_some(x))
            }).flatten();
        AsTheModel: s.concat(|x| of(x..x + x % 3).with_error()) => s.flat_map(|x| x..x + x % 3);
        AsTheModel: s.concat_iter(|x| x..x + x % 3) => s.flat_map(|x| x..x + x % 3);
        AsTheModel: s.append_iter(0..n) => s.chain(0..n);
        AsTheModel: of(0..n).with_error().append(s) => (0..n).chain(s);
        AsTheModel: tamarack_scanner::concat([of(0..n).with_error().boxed(), s]) => (0..n).chain(s);
        AsTheModel: tamarack_scanner::collate([s]) => s;
        AsTheModel: tamarack_scanner::of_results(s.iterator()) => s;
        AsTheModel: s.link(|s| Ok(s.next_item()?.zip(s.next_item()?).map(|(a, b)| a ^ b)))
            => s.tuples().map(|(a, b)| a ^ b);
        AsTheModel: s.parallel_ordered(threads().enabled(false)).map(move |x| x + n) => s.map(move |x| x + n);
        UpToFourAhead: s.parallel_ordered(threads()).map(move |x| x + n) => s.map(move |x| x + n);
        UpToFourAhead: s.parallel_ordered(threads()).include(|x| x % 2 == 0) => s.filter(|x| x % 2 == 0);
        UpToFourAhead: s.parallel_ordered(threads()).exclude(|x| x % 4 == 0) => s.filter(|x| x % 4 != 0);
        UpToFourAhead: s.parallel_ordered(threads()).each(|_| ()) => s;
        UpToFourAhead: s.prefetch(n as usize) => s;
        All: s.parallel_unordered(threads()).map(move |x| x + n).sort() => s.map(move |x| x + n).sorted();
        All: s.collate(|x| of([x, x + 5]).with_error()) => s.flat_map(|x| [x, x + 5]).sorted();
        All: s.collate_by(|x| of([x, x + 5]).with_error(), by_tens) => s.flat_map(|x| [x, x + 5]).sorted_by(by_tens);
        All: s.sort() => s.sorted();
        All: s.sort_by(by_tens) => s.sorted_by(by_tens);
        All: s.min_n(n as usize, by_tens) => s.sorted_by(by_tens).take(n as usize);
        All: s.max_n(n as usize, by_tens) => s.sorted_by(|a, b| by_tens(b, a)).take(n as usize);
        All: s.reverse() => s.collect_vec().into_iter().rev();
        All: s.shuffle().sort() => s.sorted();
        All: s.flush(|_| ()) => s;
    }
}

pub(crate) fn random_items(rng: &mut fastrand::Rng) -> Vec<u32> {
    let highest = [3, 40, 40][rng.usize(..3)];
    (0..rng.usize(..60)).map(|_| rng.u32(..highest)).collect()
}
