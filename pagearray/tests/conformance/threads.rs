//! Many threads on one array.

use std::sync::Barrier;
use std::thread;

use tamarack_base::ErrorKind;

use crate::kinds::{Kind, LIMIT};
use crate::{pattern, read};

const THREADS: u64 = 4;

/// With small pages, each disk block is shared among all the threads.
pub(crate) fn neighbouring_pages_do_not_disturb_each_other(kind: &Kind) {
    const ROUNDS: u64 = 10;
    for page_size in [512, 4096] {
        let (_site, array) = kind.create(page_size);
        let version = |index, round| pattern(page_size, index * ROUNDS + round);
        let start = Barrier::new(THREADS as usize);
        let work = |thread| {
            start.wait();
            for round in 0..ROUNDS {
                for index in (thread..LIMIT).step_by(THREADS as usize) {
                    assert!(round == 0 || read(&*array, index) == version(index, round - 1));
                    array.write_page(index, &version(index, round)).unwrap();
                    assert!(array.page_count().unwrap() > index);
                }
            }
        };
        thread::scope(|scope| (0..THREADS).for_each(|it| drop(scope.spawn(move || work(it)))));
        assert_eq!(array.page_count().unwrap(), LIMIT);
        assert!((0..LIMIT).all(|index| read(&*array, index) == version(index, ROUNDS - 1)));
    }
}

pub(crate) fn resizing_does_not_disturb_the_pages_that_stay(kind: &Kind) {
    let (_site, array) = kind.create(512);
    array.expand_page_count(30).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..100 {
                array.expand_page_count(LIMIT).unwrap();
                array.truncate_page_count(30).unwrap();
            }
        });
        for round in 0..300 {
            let index = 26 + round % 4;
            array.write_page(index, &pattern(512, round)).unwrap();
            assert!(read(&*array, index) == pattern(512, round));
        }
    });
    assert_eq!(array.page_count().unwrap(), if kind.mapped { LIMIT } else { 30 });
}

/// Each write either succeeds, and is in the file, or is refused, and is not.
pub(crate) fn closing_races_safely_with_writes(kind: &Kind) {
    let (site, array) = kind.create(512);
    let started = Barrier::new(THREADS as usize + 1);
    let write_until_closed = |index| {
        let mut last = 0;
        let first = array.write_page(index, &pattern(512, last));
        started.wait();
        first.unwrap();
        for next in 1..2000 {
            match array.write_page(index, &pattern(512, next)) {
                Ok(()) => last = next,
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Closed);
                    break;
                }
            }
        }
        pattern(512, last)
    };
    let acknowledged: Vec<_> = thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || write_until_closed(index));
        let writers: Vec<_> = (0..THREADS).map(spawn).collect();
        started.wait();
        array.close().unwrap();
        writers.into_iter().map(|writer| writer.join().unwrap()).collect()
    });
    if kind.persistent {
        let array = kind.open(&site, 512, true).unwrap();
        assert!((0..THREADS).map(|index| read(&*array, index)).eq(acknowledged));
    }
}
