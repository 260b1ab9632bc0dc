//! What each operator reads, copies and releases.

use std::cell::Cell;
use std::rc::Rc;

use fastrand::Rng;
use tamarack_scanner::{Scanner, collate, of};

use crate::fixture::*;

fn cases() -> impl Iterator<Item = (Operator, u32, Vec<u32>)> {
    (0..20).flat_map(|seed| {
        let mut rng = Rng::with_seed(seed);
        operators().into_iter().map(move |it| (it, rng.u32(1..5), random_items(&mut rng)))
    })
}

fn assert_closed(pipeline: &mut Pipeline, meter: &Meter, name: &str) {
    assert!(meter.is_released() && pipeline.current().is_none(), "{name}");
    assert_eq!((pipeline.advance(), pipeline.take_current()), (Ok(false), None), "{name}");
}

#[test]
fn nothing_is_read_before_it_is_needed() {
    for (operator, n, items) in cases() {
        let (source, meter) = metered(items.clone(), false);
        let mut ours = (operator.ours)(source, n);
        assert!(meter.pulls() == 0 && ours.current().is_none(), "{}", operator.name);
        if operator.reads == Reads::All {
            continue;
        }
        let (pulls, mut items) = (Rc::new(Cell::new(0)), items.into_iter());
        let counter = pulls.clone();
        let counted = std::iter::from_fn(move || {
            counter.set(counter.get() + 1);
            items.next()
        });
        let mut model = (operator.model)(Box::new(counted.fuse()), n);
        for _ in 0..5 {
            assert_eq!(ours.next_item(), Ok(model.next()));
            let ahead = if operator.reads == Reads::AsTheModel { 0 } else { 4 };
            assert!(meter.pulls() <= pulls.get() + ahead, "{}", operator.name);
        }
    }
}

#[test]
fn the_source_is_released_at_the_end_while_the_pipeline_lives() {
    for (operator, n, items) in cases() {
        let (source, meter) = metered(items, false);
        let mut pipeline = (operator.ours)(source, n);
        while pipeline.advance().unwrap() {}
        assert_closed(&mut pipeline, &meter, operator.name);
    }
}

#[test]
fn closing_or_dropping_releases_the_source_at_any_point() {
    for (turn, (operator, n, items)) in cases().enumerate() {
        let (source, meter) = metered(items, false);
        let mut pipeline = (operator.ours)(source, n);
        pipeline.take(turn % 3).unwrap();
        if n % 2 == 0 {
            drop(pipeline);
            assert!(meter.is_released(), "{}", operator.name);
        } else {
            pipeline.close();
            assert_closed(&mut pipeline, &meter, operator.name);
            pipeline.close();
        }
    }
}

#[test]
fn the_sources_error_comes_once_and_after_the_items_before_it() {
    for (operator, n, items) in cases() {
        let (source, meter) = metered(items.clone(), true);
        let (mut pipeline, mut found) = ((operator.ours)(source, n), Vec::new());
        let end = loop {
            match pipeline.next_item() {
                Ok(Some(item)) => found.push(item),
                end => break end,
            }
        };
        assert_eq!(end.is_err(), meter.pulls() > items.len(), "{}", operator.name);
        assert_closed(&mut pipeline, &meter, operator.name);
        let all: Vec<u32> = (operator.model)(Box::new(items.into_iter()), n).collect();
        let may_lack = if operator.name.contains("append_iter") { n as usize } else { 1 };
        assert!(all.starts_with(&found), "{}", operator.name);
        assert!(
            operator.reads == Reads::All || found.len() + may_lack >= all.len(),
            "{}",
            operator.name
        );
    }
}

#[test]
fn a_failing_step_releases_the_source() {
    let steps: [fn(Pipeline) -> Pipeline; 7] = [
        |s| s.try_map(|_| Err(Failure)).boxed(),
        |s| s.try_include(|_| Err(Failure)).boxed(),
        |s| s.link(|_| Err(Failure)).boxed(),
        |s| s.concat(|_| metered([], true).0).boxed(),
        |s| s.collate(|_| metered([], true).0).boxed(),
        |s| collate([s, metered([], true).0]).boxed(),
        |s| metered([], true).0.append(s).boxed(),
    ];
    for (number, step) in steps.into_iter().enumerate() {
        let (source, meter) = metered(0..9, false);
        let mut pipeline = step(source);
        assert_eq!(pipeline.advance(), Err(Failure));
        assert_closed(&mut pipeline, &meter, &number.to_string());
    }
}

#[test]
fn a_merge_or_a_concatenation_releases_each_input_as_it_ends() {
    let ((short, short_meter), (long, long_meter)) = (metered([1], false), metered(0..9, false));
    let mut merged = collate([short, long]);
    assert_eq!(merged.take(4), Ok(vec![0, 1, 1, 2]));
    assert!(short_meter.is_released() && long_meter.pulls() == 3);

    let opened = Cell::new(0);
    let mut joined = of(0..3).each(|_| opened.set(opened.get() + 1)).concat(|_| of(0..2));
    assert_eq!((joined.take(2), opened.get()), (Ok(vec![0, 1]), 1));
}

#[test]
fn an_item_is_copied_only_if_it_is_kept() {
    type Finish = fn(Pipeline) -> bool;
    let finishes: [(Finish, usize); 6] = [
        (|s| s.skip(1).exclude(|x| x % 2 == 0).limit(30).distinct().count() == Ok(30), 0),
        (|s| collate([s.each(|_| ())]).map_ref(|x| x + 1).find_last() == Ok(Some(100)), 0),
        (|s| s.include(|x| x % 10 == 0).list().is_ok(), 10),
        (|s| s.sample(25, false).list().is_ok(), 4),
        (|s| s.find_min(Ord::cmp) == Ok(Some(0)), 1),
        (|s| s.min_n(3, Ord::cmp).count() == Ok(3), 6),
    ];
    for (finish, copies) in finishes {
        let (source, meter) = metered(0..100, false);
        assert_eq!((finish(source), meter.copies()), (true, copies));
    }
}

#[test]
fn take_leaves_the_scanner_open_until_it_runs_short() {
    let (mut source, meter) = metered(0..3, false);
    assert_eq!((source.take(0), meter.pulls()), (Ok(vec![]), 0));
    assert_eq!((source.take(3), meter.is_released()), (Ok(vec![0, 1, 2]), false));
    assert_eq!((source.take(usize::MAX), meter.is_released()), (Ok(vec![]), true));
}
