//! Reads from one file.

use std::ops::RangeBounds;
use std::{ptr, thread};

use fastrand::Rng;
use tamarack_blockfile::Collation::{KeepAll, PruneAll, PruneVersions};
use tamarack_blockfile::scanner::of_results;
use tamarack_blockfile::{Op, Reader, Row, Scanner, WriteOptions, collate};

use crate::model::{Model, bound, random_range};
use crate::support::*;

#[test]
fn every_kind_of_read_matches_the_model() {
    for seed in seeds(1) {
        let rng = &mut Rng::with_seed(seed);
        let count = if seed < 30 { seed as usize } else { rng.usize(..400) };
        let (rows, mut model) = (random_rows(rng, count), Model::default());
        model.add(&rows);
        let reader = open(&bytes_of(&rows, seed, random_layout(rng))).unwrap();
        reader.set_cache_size([0, 1000, 1 << 20][rng.usize(..3)]);

        reader.verify().unwrap();
        assert_eq!(reader.scan().list().unwrap(), rows, "seed {seed}");
        let summary = reader.summary();
        let deletes = rows.iter().filter(|row| row.op() == Op::Delete).count();
        let counts = [count, model.rows(PruneVersions).len(), deletes].map(|n| n as u64);
        assert_eq!([summary.rows, summary.keys, summary.deletes], counts);
        for _ in 0..20 {
            let (key, keys) = (random_key(rng), random_range(rng));
            assert_eq!(reader.get(&key).unwrap(), model.get(&key), "seed {seed}");
            assert_eq!(reader.newest(&key).unwrap(), model.newest(&key));
            let below = rows.iter().filter(|row| row.key() < key.as_slice()).count();
            assert_eq!(reader.position(&key).unwrap(), below as u64);
            assert_eq!(reader.prefix(&key).list().unwrap(), model.prefix(&key, KeepAll));
            assert_eq!(reader.range(keys.clone()).list().unwrap(), model.range(&keys, KeepAll));

            let number = |rng: &mut Rng| rng.u64(..count as u64 + 3);
            let (one, many) = (number(rng), (bound(rng, number), bound(rng, number)));
            assert_eq!(reader.row(one).unwrap().as_ref(), rows.get(one as usize));
            let expected = (0..).zip(&rows).filter(|(n, _)| many.contains(n)).map(|(_, row)| row);
            assert!(reader.rows(many).list().unwrap().iter().eq(expected), "seed {seed}");
        }
        assert_eq!(reader.row(u64::MAX).unwrap(), None);
    }
}

#[test]
fn a_lookup_reads_one_block_once_its_index_is_cached() {
    let disk = disk_with(&bytes_of(&numbered_rows(3000), 1, small_blocks()));
    let reader = Reader::open_on(&disk, PATH).unwrap();
    let levels = u64::from(reader.summary().index_levels);
    let reads = || {
        let before = disk.calls();
        assert!(reader.get("key001501").unwrap().is_some());
        disk.calls() - before
    };
    assert!(levels > 5);
    assert_eq!([reads(), reads()], [levels, 1]);
    reader.set_cache_size(0);
    assert_eq!([reads(), reads()], [levels, levels]);
}

#[test]
fn the_index_cache_stays_within_its_size() {
    let rows = numbered_rows(3000);
    let reads_of_a_second_pass = |cache_size| {
        let disk = disk_with(&bytes_of(&rows, 1, small_blocks()));
        let reader = Reader::open_on(&disk, PATH).unwrap();
        reader.set_cache_size(cache_size);
        reader.scan().count().unwrap();
        let before = disk.calls();
        reader.scan().count().unwrap();
        disk.calls() - before - reader.summary().blocks
    };
    assert_eq!(reads_of_a_second_pass(1 << 20), 0);
    // There are about 500 index blocks, of over 200 bytes each in memory.
    assert!(reads_of_a_second_pass(10_000) > 440);
}

#[test]
fn a_scan_is_lazy_lends_from_its_block_and_lets_go_of_the_file() {
    let disk = disk_with(&bytes_of(&numbered_rows(100), 1, WriteOptions::default()));
    let reader = Reader::open_on(&disk, PATH).unwrap();
    let before = disk.calls();
    let mut scan = reader.range("key000010".."key000012");
    drop(reader);
    assert_eq!((disk.calls(), scan.current()), (before, None));

    let first = scan.next_ref().unwrap().unwrap().key().as_ptr();
    let second = scan.next_ref().unwrap().unwrap().key().as_ptr();
    assert!(ptr::eq(first.wrapping_add(54), second));
    assert!(format!("{scan:?}").contains(PATH));
    assert!(!scan.advance().unwrap());
    assert!(scan.current().is_none() && !format!("{scan:?}").contains(PATH));
}

#[test]
fn threads_share_a_reader() {
    let rows = numbered_rows(2000);
    let reader = open(&bytes_of(&rows, 1, small_blocks())).unwrap();
    reader.set_cache_size(5000);
    thread::scope(|scope| {
        for seed in 0..4 {
            let (reader, rows, scan) = (&reader, &rows, reader.scan());
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed);
                for row in (0..1000).map(|_| &rows[rng.usize(..rows.len())]) {
                    assert_eq!(reader.get(row.key()).unwrap().as_deref(), row.value());
                }
                assert_eq!(scan.list().unwrap(), *rows);
            });
        }
    });
}

#[test]
fn pruning_never_yields_a_row_that_an_error_may_have_hidden_the_successor_of() {
    let rows = [Ok(Row::put("a", "1", "x")), Ok(Row::put("b", "1", "old")), Err("unreadable")];
    let mut merged = collate([of_results(rows)], PruneAll);
    assert_eq!(merged.next_item(), Ok(Some(Row::put("a", "1", "x"))));
    assert_eq!(merged.next_item(), Err("unreadable"));
    assert_eq!(merged.next_item(), Ok(None));
}
