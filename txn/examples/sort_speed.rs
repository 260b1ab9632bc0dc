//! Measures the sorter beside `sort_unstable` of a `Vec` of pairs.
//!
//! Each line takes in the same entries, with random 16-byte keys and 48-byte values, sorts them
//! and reads them back. The argument is their number, 2,000,000 by default.

use std::hint::black_box;
use std::time::Instant;

use fastrand::Rng;
use tamarack_txn::{Config, Database, Result, Sorter};

type Pair = ([u8; 16], [u8; 48]);

/// Runs `sort`, which returns how many entries it read back.
fn time(name: &str, count: usize, sort: impl FnOnce() -> Result<usize>) -> Result<()> {
    let start = Instant::now();
    assert_eq!(sort()?, count);
    println!("{name:<36}{:>6.0} ns an entry", start.elapsed().as_nanos() as f64 / count as f64);
    Ok(())
}

fn with_vec(pairs: &[Pair]) -> Result<usize> {
    let mut owned: Vec<_> = pairs.iter().map(|it| (it.0.to_vec(), it.1.to_vec())).collect();
    owned.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    Ok(owned.iter().filter(|(key, value)| black_box(key[0]) == value[0]).count())
}

fn with_scan(sorter: &Sorter, pairs: &[Pair]) -> Result<usize> {
    pairs.iter().try_for_each(|(key, value)| sorter.add(key, value))?;
    let (mut sorted, mut count) = (sorter.finish_scan()?, 0);
    while let Some((key, value)) = sorted.next_parts()? {
        count += usize::from(black_box(key[0]) == value[0]);
    }
    Ok(count)
}

fn with_index(sorter: &Sorter, pairs: &[Pair]) -> Result<usize> {
    pairs.iter().try_for_each(|(key, value)| sorter.add(key, value))?;
    sorter.finish()?.scan(None).try_fold(0, |count, entry| entry.map(|_| count + 1))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let count = std::env::args().nth(1).map_or(Ok(2_000_000), |count| count.parse())?;
    let mut rng = Rng::with_seed(1);
    let keys = (0..count).map(|_| rng.u128(..).to_be_bytes());
    let pairs: Vec<Pair> = keys.map(|key| (key, [key[0]; 48])).collect();
    let folder = tempfile::tempdir()?;
    let db = Database::open(Config::at(folder.path().join("sort")).cache_size(32 << 20))?;
    let sorter = |memory| db.new_sorter().memory(memory);

    time("Vec", count, || with_vec(&pairs))?;
    time("Sorter, in memory", count, || with_scan(&sorter(usize::MAX), &pairs))?;
    time("Sorter, 8 MiB", count, || with_scan(&sorter(8 << 20), &pairs))?;
    time("Sorter, 8 MiB, to an index", count, || with_index(&sorter(8 << 20), &pairs))?;
    time("Vec, ten at a time", count, || pairs.chunks(10).map(with_vec).sum())?;
    let each_new = |ten| with_scan(&db.new_sorter(), ten);
    time("Sorter, ten at a time", count, || pairs.chunks(10).map(each_new).sum())?;
    Ok(())
}
