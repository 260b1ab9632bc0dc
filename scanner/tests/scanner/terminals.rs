//! Terminal calls against `Iterator` and itertools.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use fastrand::Rng;
use itertools::Itertools;
use tamarack_scanner::maps::{self, UniqueError};
use tamarack_scanner::{Scanner, of};

use crate::fixture::*;

/// Runs `ours` on a borrowed scanner, which it must close. The model says how much it may read,
/// and if that includes the end, an error there must come out.
macro_rules! agree {
    ($s:ident; $($ours:expr => $model:expr;)*) => {
        for seed in 0..200 {
            let items = random_items(&mut Rng::with_seed(seed));
            $(for fails in [false, true] {
                let (mut source, meter) = metered(items.clone(), fails);
                let (mut pulls, mut rest) = (0, items.iter().copied());
                let expected = {
                    let $s = &mut std::iter::from_fn(|| { pulls += 1; rest.next() }).fuse();
                    $model
                };
                let $s = &mut source;
                let expected = if fails && pulls > items.len() { Err(Failure) } else { Ok(expected) };
                assert_eq!($ours, expected, "{}", stringify!($ours));
                assert_eq!((meter.pulls(), meter.is_released()), (pulls, true), "{}", stringify!($ours));
            })*
        }
    };
}

#[test]
fn terminals_agree_with_iterators_and_read_no_more() {
    let (by_tens, entry) = (|a: &u32, b: &u32| (a / 10).cmp(&(b / 10)), |x: u32| (x % 7, x));
    agree! { s;
        s.count() => s.count() as u64;
        s.list() => s.collect_vec();
        s.list_to(|all| all.len()) => s.count();
        s.collect::<BTreeSet<_>>() => s.collect::<BTreeSet<_>>();
        s.fold(3, |a, x| (a * 5 + x) % 1009) => s.fold(3, |a, x| (a * 5 + x) % 1009);
        s.reduce(|a, x| (a * 5 + x) % 1009) => s.reduce(|a, x| (a * 5 + x) % 1009);
        s.any_match(|x| *x == 7) => s.any(|x| x == 7);
        s.all_match(|x| *x != 7) => s.all(|x| x != 7);
        s.none_match(|x| *x == 7) => !s.any(|x| x == 7);
        s.has_any() => s.next().is_some();
        s.is_empty() => s.next().is_none();
        s.find_first() => s.next();
        s.find_last() => s.last();
        s.find_min(by_tens) => s.min_by(by_tens);
        s.find_max(by_tens) => s.min_by(|a, b| by_tens(b, a));
        s.to_map(entry) => s.map(entry).collect::<HashMap<_, _>>();
        s.to_map_by(entry, maps::keep_last) => s.map(entry).collect::<HashMap<_, _>>();
        s.to_map_by(entry, maps::keep_first) => s.map(entry).into_grouping_map().reduce(|old, _, _| old);
        s.to_map_by(entry, |a, b| Some(a + 2 * b)) => s.map(entry).into_grouping_map().reduce(|a, _, b| a + 2 * b);
        s.group_by(entry) => s.map(entry).into_group_map();
        s.apply(|s| s.limit(100).count()) => s.count() as u64;
        s.then(|s| s.for_each(drop)) => s.for_each(drop);
        s.try_for_each(|_| Ok::<_, Failure>(())) => s.for_each(drop);
    }
}

#[test]
fn a_repeated_key_is_merged_removed_or_refused() {
    let entries = || of([('a', None), ('b', Some(1)), ('a', Some(2)), ('a', Some(3)), ('b', None)]);
    let first_some =
        entries().to_map_supplied(BTreeMap::from([('z', None)]), |it| it, maps::keep_first_some);
    assert_eq!(first_some, Ok(BTreeMap::from([('a', Some(2)), ('b', Some(1)), ('z', None)])));
    assert_eq!(entries().to_map_by(|it| it, |_, _| None), Ok(HashMap::from([('a', Some(3))])));
    assert_eq!(entries().to_map_unique(|it| it), Err(UniqueError::Repeated('a')));
    assert_eq!(entries().limit(2).to_map_unique(|it| it).unwrap().len(), 2);
    assert_eq!(
        metered(0..3, true).0.to_map_unique(|it| (it, ())),
        Err(UniqueError::Failed(Failure))
    );

    let Ok(sets) =
        of([3, 1, 3, 2]).group_by_supplied(BTreeMap::<_, BTreeSet<_>>::new(), |it| (it % 2, it));
    assert_eq!(sets, BTreeMap::from([(0, [2].into()), (1, [1, 3].into())]));
}

#[test]
fn a_failing_action_stops_the_scanner() {
    let (mut source, meter) = metered(0..9, false);
    let outcome = (&mut source).try_for_each(|x| if *x < 2 { Ok(()) } else { Err(Failure) });
    assert_eq!((outcome, meter.pulls(), meter.is_released()), (Err(Failure), 3, true));
}
