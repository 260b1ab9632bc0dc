//! Measures the log beside bare system calls, with 200-byte records, in the temporary folder.
//!
//! `cargo run --release -p tamarack-log --example throughput [NAME-FILTER]`

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use tamarack_base::fs::{FileSystem, OpenOptions, OsFileSystem};
use tamarack_log::{Log, LogConfig, Position};

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;
/// Runs in a folder and returns operations a second.
type Workload = fn(&Path) -> Outcome<f64>;

const RECORD: [u8; 200] = [7; 200];
const ROUNDS: usize = 7;
const WRITES: u64 = 200_000;
const SYNCS: u64 = 3_000;

const WORKLOADS: [(&str, Workload); 11] = [
    ("append, 1 thread", |dir| commit(dir, 1, 3 * WRITES, |_, _| Ok(()))),
    ("append, 2 threads", |dir| commit(dir, 2, 3 * WRITES, |_, _| Ok(()))),
    ("flush: bare write", |dir| bare(dir, WRITES, false)),
    ("flush, 1 thread", |dir| commit(dir, 1, WRITES, Log::flush_to)),
    ("flush, 2 threads", |dir| commit(dir, 2, WRITES, Log::flush_to)),
    ("flush, 8 threads", |dir| commit(dir, 8, WRITES, Log::flush_to)),
    ("sync: bare write and sync", |dir| bare(dir, SYNCS, true)),
    ("sync, 1 thread", |dir| commit(dir, 1, SYNCS, Log::sync_to)),
    ("sync, 2 threads", |dir| commit(dir, 2, SYNCS, Log::sync_to)),
    ("sync, 8 threads", |dir| commit(dir, 8, 4 * SYNCS, Log::sync_to)),
    ("read", read),
];

fn main() -> Outcome<()> {
    let filter = std::env::args().nth(1).unwrap_or_default();
    let chosen = WORKLOADS.iter().filter(|(name, _)| name.contains(&filter));
    let mut results: Vec<_> = chosen.map(|&(name, run)| (name, run, Vec::new())).collect();
    // Workloads take turns, so that a slow spell of the machine hits them all.
    for _ in 0..ROUNDS {
        for (_, run, rates) in &mut results {
            rates.push(run(tempfile::tempdir()?.path())? / 1000.0);
        }
    }
    println!("{:<28}{:>10}{:>10}{:>10}", "thousands a second", "least", "median", "most");
    for (name, _, mut rates) in results {
        rates.sort_by(f64::total_cmp);
        let [least, median, most] = [0, ROUNDS / 2, ROUNDS - 1].map(|round| rates[round]);
        println!("{name:<28}{least:>10.1}{median:>10.1}{most:>10.1}");
    }
    Ok(())
}

fn create(dir: &Path) -> Outcome<Log> {
    let config = LogConfig::new(Arc::new(OsFileSystem), dir.join("log"), 1);
    Ok(Log::create(config, Position::default())?)
}

fn commit(
    dir: &Path,
    threads: u64,
    total: u64,
    finish: fn(&Log, Position) -> tamarack_base::Result<()>,
) -> Outcome<f64> {
    let log = create(dir)?;
    let work = || (0..total / threads).try_for_each(|_| finish(&log, log.append(&[&RECORD])?.end));
    let began = Instant::now();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker panicked"))
    })?;
    Ok(total as f64 / began.elapsed().as_secs_f64())
}

/// Writes into reserved space; or, when syncing, into blocks that are already written.
fn bare(dir: &Path, total: u64, syncs: bool) -> Outcome<f64> {
    let file = OsFileSystem.open(&dir.join("bare"), OpenOptions::default().create(true))?;
    let size = total * RECORD.len() as u64;
    file.allocate(size)?;
    if syncs {
        (0..size).step_by(4096).try_for_each(|offset| file.write_at(offset, &[0; 4096]))?;
        file.sync_all()?;
    }
    let began = Instant::now();
    for offset in (0..size).step_by(RECORD.len()) {
        file.write_at(offset, &RECORD)?;
        if syncs {
            file.sync_data()?;
        }
    }
    Ok(total as f64 / began.elapsed().as_secs_f64())
}

fn read(dir: &Path) -> Outcome<f64> {
    let log = create(dir)?;
    (0..3 * WRITES).try_for_each(|_| log.append(&[&RECORD]).map(drop))?;
    let began = Instant::now();
    let (mut reader, mut count) = (log.reader(log.start())?, 0);
    while reader.next_record()?.is_some() {
        count += 1;
    }
    Ok(f64::from(count) / began.elapsed().as_secs_f64())
}
