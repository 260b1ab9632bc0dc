//! The sorter against `BTreeMap`, with threads, and on a disk that fails.

use std::sync::Barrier;
use std::thread;

use fastrand::Rng;
use rayon::prelude::*;
use tamarack_base::sim::SimDisk;
use tamarack_scanner::Scanner;
use tamarack_txn::{Config, Database, ErrorKind, Index, MAX_KEY_LEN, Result, Sorted, Sorter};

use crate::fixture::{
    Model, Pause, TestDb, assert_sound, contents, fill, is_data, pair, random_key, random_value,
    scaled,
};

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

fn used_pages(db: &Database) -> u64 {
    db.stats().unwrap().used_pages
}

fn drain(mut sorted: Sorted) -> Result<Pairs> {
    let mut pairs = Vec::new();
    while let Some((key, value)) = sorted.next_parts()? {
        pairs.push((key.to_vec(), value.to_vec()));
    }
    Ok(pairs)
}

/// What a sorter should make of them.
fn in_order(pairs: &Pairs) -> Pairs {
    let mut model = Model::new();
    pairs.iter().cloned().for_each(|(key, value)| drop(model.insert(key, value)));
    model.into_iter().collect()
}

/// Entries of 100 bytes with distinct keys, in no order.
fn shuffled(count: u32) -> Pairs {
    let key = |number: u32| number.wrapping_mul(0x9e37_79b1).to_be_bytes().to_vec();
    (0..count).map(|number| (key(number), number.to_le_bytes().repeat(24))).collect()
}

fn add(sorter: &Sorter, pairs: &Pairs) -> Result<()> {
    sorter.add_batch(pairs.iter().map(|(key, value)| (key, value)))
}

/// Finishes in one of three ways, and gives the entries lowest first.
fn finish(sorter: &Sorter, way: u64) -> Result<Pairs> {
    match way % 3 {
        0 => drain(sorter.finish_scan()?),
        1 => Ok(drain(sorter.finish_scan_reverse()?)?.into_iter().rev().collect()),
        _ => sorter.finish()?.scan(None).map(|it| it.map(|it| pair(Ok(it)))).collect(),
    }
}

/// Each style has duplicates, and troubles the heads of keys in its own way.
fn styled_key(rng: &mut Rng, style: usize) -> Vec<u8> {
    match style {
        0 => random_key(rng),
        1 => rng.u64(..3000).to_be_bytes().to_vec(),
        2 => vec![[0, 255][rng.usize(..2)]; rng.usize(..200)],
        3 => (0..rng.usize(..30)).map(|_| u8::from(rng.u8(..8) == 0)).collect(),
        _ => format!("a long shared start/{:07}/{}", rng.u8(..4), rng.u32(..500)).into_bytes(),
    }
}

#[test]
fn agrees_with_a_map_at_any_budget() {
    for seed in 0..scaled(90, 3000) {
        let rng = &mut Rng::with_seed(seed);
        let page_size = [512, 4096][rng.usize(..2)];
        let db = TestDb::with(seed, |config| config.page_size(page_size));
        let memory = [0, 200, 3000, 50_000, 1 << 20, usize::MAX][rng.usize(..6)];
        let (sorter, before) = (db.new_sorter().memory(memory), used_pages(&db));
        for way in seed..seed + 2 {
            let (style, most) = (rng.usize(..5), [3, 40, 2500, 2500][rng.usize(..4)]);
            let entry = |rng: &mut Rng| match rng.u8(..100) {
                0 => (styled_key(rng, style), vec![rng.u8(..); rng.usize(..90_000)]),
                _ => (styled_key(rng, style), random_value(rng)),
            };
            let pairs: Pairs = (0..rng.usize(..most)).map(|_| entry(rng)).collect();
            pairs.iter().for_each(|(key, value)| sorter.add(key, value).unwrap());
            assert!(finish(&sorter, way).unwrap() == in_order(&pairs), "seed {seed}, way {way}");
            assert_eq!(used_pages(&db), before, "seed {seed}");
        }
    }
}

#[test]
fn agrees_with_a_map_when_buffers_are_sorted_in_parallel() {
    let db = TestDb::with(0, |config| config.page_size(4096).cache_size(1 << 20));
    for (style, memory) in
        [(0, usize::MAX), (1, 2 << 20), (2, usize::MAX), (3, 2 << 20), (4, 3 << 20)]
    {
        let (rng, sorter) = (&mut Rng::with_seed(1), db.new_sorter().memory(memory));
        let entry = |number: u32| (styled_key(rng, style), number.to_be_bytes().to_vec());
        let pairs: Pairs = (0..150_000).map(entry).collect();
        add(&sorter, &pairs).unwrap();
        assert!(finish(&sorter, style as u64).unwrap() == in_order(&pairs), "style {style}");
    }
}

#[test]
fn the_budget_decides_whether_pages_are_used() {
    let default_for = |cache| Database::open(Config::in_memory().cache_size(cache)).unwrap();
    let defaults = [1 << 20, 40 << 20, 1 << 30].map(|cache| default_for(cache).sort_memory());
    assert_eq!(defaults, [1 << 20, 10 << 20, 64 << 20]);

    let db = TestDb::with(0, |config| config.sort_memory(200));
    let (before, calls) = (used_pages(&db), db.disk.calls());
    let roomy = db.new_sorter().memory(1 << 20);
    add(&roomy, &shuffled(8000)).unwrap();
    let sorted = roomy.finish_scan().unwrap();
    assert_eq!((db.disk.calls(), used_pages(&db)), (calls, before));
    assert_eq!(sorted.scanner().count().unwrap(), 8000);

    let cramped = db.new_sorter();
    add(&cramped, &shuffled(5)).unwrap();
    assert!(used_pages(&db) > before);
}

#[test]
fn pages_are_freed_as_a_scan_goes_and_by_drops() {
    let db = TestDb::new();
    let (before, pairs) = (used_pages(&db), shuffled(20_000));
    for finish in [Sorter::finish_scan, Sorter::finish_scan_reverse] {
        // Runs of two entries must be merged as they come, or each would keep a page.
        let sorter = db.new_sorter().memory(0);
        add(&sorter, &pairs).unwrap();
        let full = used_pages(&db) - before;
        assert!(full * 512 < 20_000 * 100 * 5 / 4, "{full} pages");
        let mut sorted = finish(&sorter).unwrap();
        assert_eq!(sorted.by_ref().take(15_000).map(pair).count(), 15_000);
        assert!((1..full / 3).contains(&(used_pages(&db) - before)));
        drop(sorted);
        assert_eq!(used_pages(&db), before);
        add(&sorter, &shuffled(100)).unwrap();
        drop(sorter);
        assert_eq!(used_pages(&db), before);
    }
}

#[test]
fn keys_too_long_for_an_index_can_be_scanned() {
    let db = TestDb::new();
    let key = |len: usize, last: u8| [vec![b'k'; len - 1], vec![last]].concat();
    let sorter = db.new_sorter().memory(100_000);
    for way in 0..2 {
        let lens = [MAX_KEY_LEN + 1, 5, 300_000, MAX_KEY_LEN];
        let pairs = (0..40).map(|it| (key(lens[it % 4], it as u8 % 5), vec![it as u8])).collect();
        add(&sorter, &pairs).unwrap();
        assert_eq!(sorter.finish().unwrap_err().kind(), ErrorKind::TooLarge);
        assert!(finish(&sorter, way).unwrap() == in_order(&pairs));
    }
    sorter.add(key(MAX_KEY_LEN, 0), "fits").unwrap();
    assert_eq!(sorter.finish().unwrap().load(None, key(MAX_KEY_LEN, 0)).unwrap().unwrap(), "fits");
}

#[test]
fn an_entry_over_the_limit_is_refused_alone() {
    let db = TestDb::new();
    // Zeros that are never touched take no memory.
    let (sorter, huge) = (db.new_sorter(), vec![0; tamarack_txn::MAX_VALUE_LEN + 1]);
    sorter.add("a", "1").unwrap();
    assert_eq!(sorter.add(&huge, "").unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(sorter.add("", &huge).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(finish(&sorter, 0).unwrap(), [(b"a".to_vec(), b"1".to_vec())]);
}

#[test]
fn the_index_is_temporary_and_can_be_written() {
    let db = TestDb::new();
    let source = db.index();
    let mut model = fill(&db, &source, 3000, 7);
    let (sorter, before) = (db.new_sorter().memory(5000), used_pages(&db));
    sorter.add_all(source.scan(None).rev()).unwrap();
    let index = sorter.finish().unwrap();
    assert!(index.is_temporary());
    assert_eq!(sorter.progress(), 3000);
    for key in (0..4000_u32).map(u32::to_be_bytes).filter(|key| key[3] % 4 != 0) {
        if model.remove(&key[..]).is_some() {
            assert!(index.delete(None, key).unwrap());
        } else {
            index.store(None, key, [1; 900]).unwrap();
            model.insert(key.to_vec(), vec![1; 900]);
        }
    }
    assert!(contents(&index, None) == model);
    drop(index);
    assert_eq!(used_pages(&db), before);
}

#[test]
fn add_all_keeps_what_came_before_an_error() {
    let db = TestDb::new();
    let (sorter, source) = (db.new_sorter(), db.index());
    fill(&db, &source, 100, 7);
    let failure = db.index_by_id(0).map(|_| unreachable!());
    let entries = source.scan(None).take(70).chain([failure]).chain(source.scan(None));
    assert_eq!(sorter.add_all(entries).unwrap_err().kind(), ErrorKind::InvalidArgument);
    assert_eq!(sorter.finish_scan().unwrap().count(), 70);
}

#[test]
fn many_threads_add_and_the_last_round_wins() {
    fn assert_shared<T: Send + Sync + 'static>() {}
    assert_shared::<(Sorter, Sorted)>();

    let db = TestDb::with(0, |config| config.cache_size(256 << 10));
    let (sorter, barrier) = (db.new_sorter().memory(20_000), Barrier::new(4));
    let keys = || (0..6000_u32).map(u32::to_be_bytes);
    thread::scope(|scope| {
        for thread in 0..4 {
            let (sorter, barrier) = (&sorter, &barrier);
            scope.spawn(move || {
                let mut outcome = Ok(());
                for round in 0..3 {
                    // In each round a key is another thread's.
                    let own = keys().filter(|key| key[3] % 4 == (thread + round) % 4);
                    let mut entries = own.map(|key| (key, [round; 20]));
                    let added = match thread % 2 {
                        0 => sorter.add_batch(entries),
                        _ => entries.try_for_each(|(key, value)| sorter.add(key, value)),
                    };
                    barrier.wait();
                    outcome = outcome.and(added);
                }
                // Only now, or the others would wait at the barrier for ever.
                outcome.unwrap();
            });
        }
    });
    let expected: Pairs = keys().map(|key| (key.to_vec(), vec![2; 20])).collect();
    assert!(finish(&sorter, 0).unwrap() == expected);
}

#[test]
fn works_from_inside_a_pool() {
    let db = TestDb::with(0, |config| config.page_size(4096).cache_size(1 << 20));
    for threads in [1, 3] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let sorter = db.new_sorter().memory(1 << 20);
        let sorted = pool.install(|| {
            let keys = (0..200_000_u32).into_par_iter().rev().map(u32::to_be_bytes);
            keys.try_for_each(|key| sorter.add(key, "")).unwrap();
            sorter.finish_scan().unwrap()
        });
        assert!(sorted.map(|it| pair(it).0).eq((0..200_000_u32).map(u32::to_be_bytes)));
    }
}

#[test]
fn a_reset_interrupts_a_finish() {
    type Finish = fn(&Sorter) -> Result<()>;
    let to_index: Finish = |sorter| sorter.finish().map(drop::<Index>);
    for finish in [to_index, |sorter| sorter.finish_scan().map(drop)] {
        let db = TestDb::new();
        let (sorter, before) = (db.new_sorter().memory(0), used_pages(&db));
        // This leaves too many runs for one merge, so even a scan has pages to write first.
        let pairs = (0..65).map(|number| (vec![number], vec![7; 40_000])).collect();
        add(&sorter, &pairs).unwrap();
        let start = db.disk.calls();
        finish(&sorter).unwrap();
        let uninterrupted = db.disk.calls() - start;

        add(&sorter, &pairs).unwrap();
        thread::scope(|scope| {
            let pause = Pause::at(&db.disk, is_data);
            let finisher = scope.spawn(|| finish(&sorter));
            pause.wait();
            assert_eq!(sorter.add("a", "").unwrap_err().kind(), ErrorKind::InvalidState);
            assert_eq!(sorter.finish().unwrap_err().kind(), ErrorKind::InvalidState);
            sorter.reset();
            sorter.add("after", "the reset").unwrap();
            let calls = db.disk.calls();
            drop(pause);
            let error = finisher.join().unwrap().unwrap_err();
            assert!(error.kind() == ErrorKind::InvalidState && error.to_string().contains("reset"));
            let calls = db.disk.calls() - calls;
            assert!(calls < uninterrupted / 2, "it made {calls} of {uninterrupted} calls");
        });
        assert_eq!((used_pages(&db), sorter.progress()), (before, 0));
        let left = drain(sorter.finish_scan().unwrap()).unwrap();
        assert_eq!(left, [(b"after".to_vec(), b"the reset".to_vec())]);
    }
}

#[test]
fn a_failed_call_gives_an_error_or_the_right_entries() {
    let (pairs, mut failures) = (shuffled(600), 0);
    let sort = |db: &Database, way| {
        let sorter = db.new_sorter().memory(2000);
        let (added, finished) = (add(&sorter, &pairs), finish(&sorter, way));
        assert!(added.is_ok() || finished.is_err(), "a finish hid lost entries");
        finished
    };
    for way in 0..3 {
        let db = TestDb::new();
        let start = db.disk.calls();
        sort(&db, way).unwrap();
        for call in (0..db.disk.calls() - start).step_by(scaled(7, 1)) {
            let mut db = TestDb::new();
            let before = used_pages(&db);
            db.disk.fail_at(db.disk.calls() + call);
            match sort(&db, way) {
                Ok(sorted) => assert!(sorted == in_order(&pairs), "call {call}"),
                Err(error) => {
                    assert!(matches!(error.kind(), ErrorKind::Io | ErrorKind::NeedsReopen));
                    failures += 1;
                }
            }
            db.disk.heal();
            assert_eq!(used_pages(&db), before, "call {call}");
            db.crash(SimDisk::kill);
        }
    }
    assert!(failures > 30, "only {failures} sorts failed");
}

#[test]
fn a_scan_that_failed_never_seems_complete() {
    let db = TestDb::new();
    let (sorter, before) = (db.new_sorter().memory(50_000), used_pages(&db));
    add(&sorter, &shuffled(3000)).unwrap();
    let mut sorted = sorter.finish_scan().unwrap();
    db.checkpoint().unwrap();
    db.disk.fail_randomly(1.0);
    assert_eq!(sorted.find_map(Result::err).unwrap().kind(), ErrorKind::Io);
    db.disk.heal();
    assert_eq!(sorted.next_parts().unwrap_err().kind(), ErrorKind::Io);
    assert!(sorted.next().is_none());
    assert_eq!(used_pages(&db), before);
}

#[test]
fn a_power_cut_leaves_no_page_of_a_sort() {
    for seed in 0..scaled(30, 1000) {
        let mut db = TestDb::with(seed, |config| config.sort_memory(3000));
        let model = fill(&db, &db.index(), 100, 7);
        db.checkpoint().unwrap();
        let (sorters, before) = ([(); 3].map(|()| db.new_sorter()), used_pages(&db));
        sorters.iter().for_each(|sorter| add(sorter, &shuffled(500)).unwrap());
        let (index, mut sorted) = (sorters[0].finish(), sorters[1].finish_scan().unwrap());
        db.checkpoint().unwrap();
        db.disk.halt_at(db.disk.calls() + Rng::with_seed(seed).u64(..900));
        let _ = (sorted.nth(300), db.checkpoint(), add(&sorters[2], &shuffled(500)));
        let _ = (db.checkpoint(), sorters[2].finish(), db.checkpoint());
        db.crash(SimDisk::power_cut);
        drop((index, sorted, sorters));
        assert_eq!(used_pages(&db), before, "seed {seed}");
        assert!(contents(&db.index(), None) == model);
    }
}

/// Overfills a sorter, and checks that it and the database work afterwards.
fn overfill(db: &Database, words: &str) {
    let index = db.open_index("test").unwrap();
    let (sorter, before) = (db.new_sorter().memory(20_000), used_pages(db));
    let error = add(&sorter, &shuffled(30_000)).unwrap_err();
    assert!(error.kind() == ErrorKind::Full && error.to_string().contains(words), "{error}");
    assert_eq!(used_pages(db), before);
    assert_eq!(sorter.add("a", "").unwrap_err().kind(), ErrorKind::Full);
    assert_eq!(sorter.finish_scan().unwrap_err().kind(), ErrorKind::Full);

    db.checkpoint().unwrap();
    index.store(None, "still", "works").unwrap();
    let pairs = shuffled(3000);
    add(&sorter, &pairs).unwrap();
    assert!(finish(&sorter, 2).unwrap() == in_order(&pairs));
}

#[test]
fn a_full_disk_is_refused_in_time() {
    for page_size in [512, 4096] {
        let db = TestDb::with(0, |config| config.page_size(page_size).cache_size(128 << 10));
        db.disk.set_capacity(Some(db.disk.used_bytes() + (2 << 20)));
        overfill(&db, "a sort needs");
        assert_sound(&db);
    }
}

#[test]
fn a_disk_that_fills_without_warning_leaks_nothing() {
    let db = TestDb::with(0, |config| config.page_size(4096));
    db.disk.set_capacity(Some(db.disk.used_bytes() + (1 << 20)));
    db.disk.hide_capacity(true);
    let (sorter, before) = (db.new_sorter().memory(20_000), used_pages(&db));
    assert_eq!(add(&sorter, &shuffled(30_000)).unwrap_err().kind(), ErrorKind::Full);
    assert_eq!(used_pages(&db), before);
    sorter.reset();
    sorter.add("a", "").unwrap();
}

#[test]
fn a_full_memory_is_refused() {
    let db = Database::open(Config::in_memory().cache_size(1 << 20)).unwrap();
    overfill(&db, "larger cache");
    let (sorter, before) = (db.new_sorter().memory(usize::MAX), used_pages(&db));
    add(&sorter, &shuffled(30_000)).unwrap();
    assert_eq!(sorter.finish().unwrap_err().kind(), ErrorKind::Full);
    assert_eq!(used_pages(&db), before);
}

#[test]
fn a_closed_database_is_reported() {
    let db = TestDb::new();
    let sorter = db.new_sorter().memory(3000);
    add(&sorter, &shuffled(500)).unwrap();
    let mut sorted = sorter.finish_scan().unwrap();
    add(&sorter, &shuffled(500)).unwrap();
    db.shutdown().unwrap();
    assert_eq!(sorted.next_parts().unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(sorter.add("a", "").unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(sorter.finish().unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(db.new_sorter().finish_scan().unwrap_err().kind(), ErrorKind::Closed);
}
