//! Sorting many times the cache and the sorter's budget.

use std::fs;

use tamarack_txn::{Database, Sorter};

use crate::data::{ENTRY_LEN, MB, assert_entries, key, scaled, value, verify};
use crate::process::{Folder, run};

const CACHE: usize = 8 << 20;
const BUDGET: usize = 16 << 20;
/// For the program itself, its threads, the page map's changes and the allocator's slack.
const ALLOWANCE: usize = 16 << 20;
/// A prime, so that its multiples visit every number below the count.
const STRIDE: u64 = 1_000_003;

fn size() -> u64 {
    scaled(200 * MB, 1000 * MB)
}

fn shuffled(count: u64) -> impl Iterator<Item = u64> {
    (0..count).map(move |step| step * STRIDE % count)
}

fn within_bounds(folder: &Folder, sort: impl FnOnce(&Sorter)) {
    let db = Database::open(folder.config().cache_size(CACHE).sort_memory(BUDGET)).unwrap();
    sort(&db.new_sorter());
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    let peak = peak.parse::<usize>().unwrap() << 10;
    assert!(peak < CACHE + BUDGET + ALLOWANCE, "it took {} MiB", peak >> 20);
    assert!(folder.log_size() < 16 * MB);
    assert!(verify(&db) < MB);
}

#[test]
fn sorts_within_its_budget() {
    let small_entries = |sorter: &Sorter| {
        let count = size() / ENTRY_LEN;
        sorter.add_batch(shuffled(count).map(|it| (key(it), value(it, 0)))).unwrap();
        assert_entries(&sorter.finish().unwrap(), None, count, 0);
    };
    // So large that few runs can be read at once.
    let large_entries = |sorter: &Sorter| {
        let (count, value) = (size() / MB, |number| value(number, 0).repeat(MB as usize / 88));
        sorter.add_batch(shuffled(count).map(|it| (key(it), value(it)))).unwrap();
        let mut sorted = sorter.finish_scan_reverse().unwrap();
        for number in (0..count).rev() {
            assert!(sorted.next_parts().unwrap() == Some((&key(number), &value(number))));
        }
        assert!(sorted.next().is_none());
    };
    run(&[
        ("small entries to an index", &|folder| within_bounds(folder, small_entries)),
        ("large entries to a scan", &|folder| within_bounds(folder, large_entries)),
    ]);
}
