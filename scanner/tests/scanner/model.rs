//! Every source and operator against `Iterator` and itertools.

use std::cell::Cell;

use fastrand::Rng;
use itertools::Itertools;
use tamarack_scanner::{self as scanner, Scanner, of};

use crate::fixture::*;

/// Reads by one of the three ways in which items leave a scanner.
fn read(mut pipeline: Pipeline, way: u64) -> Vec<u32> {
    match way % 3 {
        0 => pipeline.list().unwrap(),
        1 => pipeline.iterator().try_collect().unwrap(),
        _ => std::iter::from_fn(|| pipeline.next_ref().unwrap().copied()).collect(),
    }
}

fn first_disagreement(operators: &[Operator]) -> Option<String> {
    (0..6000).find_map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let (items, mut names) = (random_items(&mut rng), Vec::new());
        let (mut ours, _) = metered(items.clone(), false);
        let mut model: Items = Box::new(items.into_iter());
        for _ in 0..rng.usize(1..4) {
            let (operator, n) = (&operators[rng.usize(..operators.len())], rng.u32(1..5));
            (ours, model) = ((operator.ours)(ours, n), Box::new((operator.model)(model, n).fuse()));
            names.push(operator.name);
        }
        (read(ours, seed) != model.collect_vec()).then(|| format!("seed {seed}: {names:#?}"))
    })
}

#[test]
fn stacks_of_operators_agree_with_iterators() {
    assert_eq!(first_disagreement(&operators()), None);
}

#[test]
fn the_model_notices_a_merge_that_is_not_stable() {
    let mut operators = operators();
    operators.retain(|it| it.name.contains("collate_by"));
    let stable = operators[0].ours;
    assert!(stable(metered([], false).0, 1).is_empty().unwrap());
    operators[0].ours = |s, _| {
        s.reverse()
            .collate_by(|x| of([x, x + 5]).with_error(), |a, b| (a / 10).cmp(&(b / 10)))
            .boxed()
    };
    assert!(first_disagreement(&operators).is_some());
}

#[test]
fn a_fold_through_unboxed_steps_agrees_too() {
    let items = (0..40).collect_vec();
    let ours =
        of(&items).exclude(|x| **x < 3).map(|x| x * 3).include(|x| x % 2 == 0).with_error::<()>();
    let model =
        items.iter().filter(|x| **x >= 3).map(|x| x * 3).filter(|x| x % 2 == 0).collect_vec();
    assert!(model.len() > 3);
    assert_eq!(
        ours.include(|x| *x != model[1]).list(),
        Ok(model.iter().copied().filter(|x| *x != model[1]).collect())
    );
}

#[test]
fn any_number_of_sorted_inputs_merge_as_kmerge_does() {
    let mut rng = Rng::with_seed(1);
    for count in 0..70 {
        let inputs = (0..count)
            .map(|_| random_items(&mut rng).into_iter().sorted().collect_vec())
            .collect_vec();
        assert!(scanner::collate(inputs.iter().map(of)).items().eq(inputs.iter().kmerge()));
    }
}

#[test]
fn the_simple_sources_yield_what_they_say() {
    assert_eq!(scanner::empty::<u8>().list(), Ok(vec![]));
    assert_eq!(
        scanner::once(1)
            .append(scanner::of_nullable(Some(2)))
            .append(scanner::of_nullable(None))
            .list(),
        Ok(vec![1, 2])
    );
    assert_eq!(scanner::generate(|| 4).limit(2).list(), Ok(vec![4, 4]));
    // One more step would overflow.
    assert_eq!(scanner::iterate(1_u8, |x| x * 2).limit(8).find_last(), Ok(Some(128)));
    assert_eq!(scanner::failed::<u8, _>(Failure).count(), Err(Failure));
    let mut results = scanner::of_results([Ok(1), Err(Failure), Ok(2)]).iterator();
    assert_eq!(
        [results.next(), results.next(), results.next()],
        [Some(Ok(1)), Some(Err(Failure)), None]
    );
    let mut left = 2_u32;
    let countdown = scanner::from_fn(|| Ok::<_, ()>(left.checked_sub(1).inspect(|it| left = *it)));
    assert_eq!(countdown.list(), Ok(vec![1, 0]));
}

#[test]
fn paging_asks_from_the_last_item_and_stops_at_a_short_page() {
    for (total, requests) in [(0, 1), (2, 1), (3, 2), (7, 3), (9, 4)] {
        let asked = Cell::new(0);
        let fetch = |after: Option<u32>| {
            asked.set(asked.get() + 1);
            Ok::<_, Failure>((after.map_or(0, |it| it + 1)..total).take(3).collect_vec())
        };
        let pages = scanner::paging(3, |it: &u32| *it, fetch).list().unwrap();
        assert_eq!(pages, (0..total).collect_vec().chunks(3).collect_vec());
        assert_eq!(asked.get(), requests);
    }
}

#[test]
fn a_window_reaches_back_as_far_as_it_retains() {
    let Ok(windows) = of("abc".chars()).retain(1).list();
    let seen = windows.iter().map(|it| (*it.latest(), it.peek_back(1).copied(), it.peek_back(2)));
    assert!(seen.eq([('a', None, None), ('b', Some('a'), None), ('c', Some('b'), None)]));
}

#[test]
fn a_run_has_its_key_and_ends_when_the_next_one_begins() {
    let mut runs = of([1.0, 1.0, 1.0, f64::NAN, f64::NAN, 1.0]).split_by(|x| *x);
    let mut first = runs.next_item().unwrap().unwrap();
    assert_eq!((*first.key(), first.take(1)), (1.0, Ok(vec![1.0])));
    assert_eq!(runs.map(|run| run.count().unwrap()).list(), Ok(vec![1, 1, 1]));
    assert_eq!(first.count(), Ok(0));
}

#[test]
fn a_shuffle_follows_its_seed_and_flush_sees_everything_first() {
    let shuffled = |seed| of(0..50).shuffle_with_seed(seed).list();
    assert!(shuffled(1) == shuffled(1) && shuffled(1) != shuffled(2));
    let (flushed, visited) = (Cell::new(0), Cell::new(0));
    let pipeline =
        of(0..50).each(|_| visited.set(visited.get() + 1)).flush(|all| flushed.set(all.len()));
    assert_eq!((pipeline.find_first(), flushed.get(), visited.get()), (Ok(Some(0)), 50, 50));
}
