//! Parallel steps and prefetching.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_scanner::{Scanner, Threads, of};

use crate::fixture::*;

/// Only a test that has already failed waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

fn pool(threads: usize) -> Arc<ThreadPool> {
    Arc::new(ThreadPoolBuilder::new().num_threads(threads).build().unwrap())
}

fn wait_until(has_happened: impl Fn() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        thread::yield_now();
    }
}

#[test]
fn a_step_uses_its_count_of_a_shared_pools_threads_and_no_more() {
    let (pool, together) = (pool(8), Barrier::new(3));
    let (running, most) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
    let (seen, own) = (most.clone(), pool.clone());
    let outcome = of(0..300).parallel_unordered(Threads::new(3).on(&pool)).for_each(move |_| {
        assert!(own.current_thread_index().is_some());
        seen.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        together.wait();
        running.fetch_sub(1, SeqCst);
    });
    assert_eq!((outcome, most.load(SeqCst)), (Ok(()), 3));
}

#[test]
fn a_step_that_is_off_or_has_one_thread_runs_on_the_callers() {
    for threads in [Threads::new(4).enabled(false), Threads::new(1)] {
        let ids = of(0..20).parallel_unordered(threads).map(|_| thread::current().id());
        assert_eq!(ids.all_match(|id| *id == thread::current().id()), Ok(true));
    }
}

#[test]
fn a_slow_item_holds_up_no_other_unless_order_is_kept() {
    for is_ordered in [false, true] {
        let ((source, meter), (release, released)) = (metered(0..100, false), mpsc::channel());
        let (threads, released) = (Threads::new(2).on(&pool(2)).in_flight(5), Mutex::new(released));
        let parallel = if is_ordered {
            source.parallel_ordered(threads)
        } else {
            source.parallel_unordered(threads)
        };
        let mut step = parallel.each(move |x| {
            if *x == 0 {
                released.lock().unwrap().recv_timeout(PATIENCE).unwrap()
            }
        });
        if is_ordered {
            let reader = thread::spawn(move || step.list());
            wait_until(|| meter.pulls() == 5);
            release.send(()).unwrap();
            assert_eq!(reader.join().unwrap(), Ok((0..100).collect()));
        } else {
            assert_eq!(step.take(99), Ok((1..100).collect()));
            release.send(()).unwrap();
            assert_eq!(step.list(), Ok(vec![0]));
        }
    }
}

#[test]
fn a_workers_error_comes_in_its_place_and_cancels_the_rest() {
    for _ in 0..200 {
        let (source, meter) = metered(0..1000, false);
        let threads = Threads::new(3).on(&pool(3)).in_flight(8);
        let mut step = source
            .parallel_ordered(threads)
            .try_map(|x| if x == 10 { Err(Failure) } else { Ok(x) });
        assert_eq!((step.take(10), step.advance()), (Ok((0..10).collect()), Err(Failure)));
        assert!(meter.is_released() && meter.pulls() <= 18 && step.advance() == Ok(false));
    }
    let failing = metered(0..1000, false).0.parallel_unordered(Threads::new(2));
    assert_eq!(failing.try_for_each(|x| if x == 10 { Err(Failure) } else { Ok(()) }), Err(Failure));
}

#[test]
fn a_panic_on_another_thread_reaches_the_caller_and_spares_the_pool() {
    let pool = pool(2);
    let explode = |x: &u32| assert!(*x != 5, "planted");
    for prefetches in [false, true] {
        let (source, meter) = metered(0..100, false);
        let mut pipeline = match prefetches {
            true => source.each(explode).prefetch_on(&pool, 8).boxed(),
            false => source.parallel_ordered(Threads::new(2).on(&pool)).each(explode).boxed(),
        };
        assert_eq!(pipeline.take(5), Ok((0..5).collect()));
        let panic = catch_unwind(AssertUnwindSafe(|| pipeline.advance())).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"planted"));
        assert!(meter.is_released() && pipeline.advance() == Ok(false));
    }
}

#[test]
fn nothing_runs_or_is_held_once_a_step_has_been_dropped() {
    let pool = pool(3);
    for round in 0..500 {
        let calls = Arc::new(AtomicUsize::new(0));
        let counter = calls.clone();
        let count = move |_: &u32| _ = counter.fetch_add(1, SeqCst);
        let source = metered(0..1000, false).0;
        let mut pipeline = match round % 2 {
            0 => source.each(count).prefetch_on(&pool, 8).boxed(),
            _ => source
                .parallel_unordered(Threads::new(3).on(&pool).in_flight(8))
                .each(count)
                .boxed(),
        };
        pipeline.take(round % 7).unwrap();
        drop(pipeline);
        assert!(Arc::into_inner(calls).unwrap().into_inner() <= round % 7 + 8);
    }
}

#[test]
fn prefetching_reads_ahead_by_itself_and_then_frees_its_thread() {
    let (pool, (source, meter)) = (pool(1), metered(0..100, false));
    let mut ahead = source.prefetch_on(&pool, 10);
    assert_eq!(ahead.next_item(), Ok(Some(0)));
    wait_until(|| meter.pulls() >= 10);
    assert!(pool.install(|| meter.pulls()) <= 11);
    assert_eq!(ahead.count(), Ok(99));
}

#[test]
fn steps_nested_on_small_pools_do_not_deadlock() {
    for pools in [
        [pool(1), pool(1)],
        [(); 2].map({
            let one = pool(1);
            move |()| one.clone()
        }),
        [(); 2].map({
            let two = pool(2);
            move |()| two.clone()
        }),
    ] {
        fn sum(depth: usize, pools: [Arc<ThreadPool>; 2]) -> u32 {
            let pool = pools[depth % 2].clone();
            let inner = move |x| if depth == 0 { x } else { sum(depth - 1, pools.clone()) };
            let step = of(0..4)
                .prefetch_on(&pool, 2)
                .parallel_ordered(Threads::new(3).on(&pool))
                .map(inner);
            step.prefetch_on(&pool, 2).items().sum()
        }
        let (done, outcome) = mpsc::channel();
        thread::spawn(move || done.send((0..20).map(|_| sum(3, pools.clone())).sum::<u32>()));
        assert_eq!(outcome.recv_timeout(PATIENCE), Ok(20 * 6 * 64));
    }
}
