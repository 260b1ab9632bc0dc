//! Measures what an open snapshot costs writers.
//!
//! Two equal databases take turns at overwriting random keys. One has a snapshot open throughout,
//! so each line's ratio compares rates from the same moment, and the lines show whether it decays.

use std::path::Path;
use std::time::Instant;

use fastrand::Rng;
use tamarack_txn::{Config, Database, Durability, Index, Result};

const ENTRIES: u64 = 1_000_000;
const PERIODS: u64 = 8;
const TURNS_PER_PERIOD: u64 = 20;
const WRITES_PER_TURN: u64 = 20_000;

struct Writer {
    db: Database,
    index: Index,
    rng: Rng,
}

fn key(number: u64) -> [u8; 24] {
    let mut key = [0; 24];
    Rng::with_seed(number).fill(&mut key);
    key
}

impl Writer {
    fn load(base: &Path) -> Result<Self> {
        let db =
            Database::open(Config::at(base).cache_size(2 << 30).durability(Durability::NoSync))?;
        let index = db.open_index("entries")?;
        for first in (0..ENTRIES).step_by(1000) {
            db.transact(|txn| {
                (first..first + 1000).try_for_each(|it| index.store(txn, key(it), [1; 150]))
            })?;
        }
        db.checkpoint()?;
        Ok(Self { db, index, rng: Rng::with_seed(1) })
    }

    /// Returns the seconds that it took.
    fn take_turn(&mut self, writes_per_commit: u64) -> Result<f64> {
        let start = Instant::now();
        for _ in 0..WRITES_PER_TURN / writes_per_commit {
            let txn = self.db.begin();
            for _ in 0..writes_per_commit {
                self.index.store(&txn, key(self.rng.u64(..ENTRIES)), [self.rng.u8(..); 150])?;
            }
            txn.commit()?;
        }
        Ok(start.elapsed().as_secs_f64())
    }

    fn used_mib(&self) -> Result<u64> {
        self.db.stats().map(|stats| (stats.used_pages * stats.page_size) >> 20)
    }
}

fn main() -> Result<()> {
    let dir = tempfile::tempdir_in(std::env::args().nth(1).unwrap_or_else(|| ".".into()))?;
    let mut free = Writer::load(&dir.path().join("free"))?;
    let mut watched = Writer::load(&dir.path().join("watched"))?;
    for writes_per_commit in [1, 1000] {
        println!("{writes_per_commit} to a commit; {} MiB used", watched.used_mib()?);
        let snapshot = watched.db.begin_read();
        for period in 1..=PERIODS {
            let (mut without, mut with) = (0.0, 0.0);
            for _ in 0..TURNS_PER_PERIOD {
                without += free.take_turn(writes_per_commit)?;
                with += watched.take_turn(writes_per_commit)?;
            }
            let thousands = (TURNS_PER_PERIOD * WRITES_PER_TURN) as f64 / 1e3;
            println!(
                "  after {:4.0}k writes: {:4.0}k/s with the snapshot, {:4.0}k/s without, ratio {:.2}; {} MiB used",
                thousands * period as f64,
                thousands / with,
                thousands / without,
                without / with,
                watched.used_mib()?,
            );
        }
        drop(snapshot);
        watched.db.reclaim()?;
        println!("  {} MiB used after the snapshot", watched.used_mib()?);
    }
    Ok(())
}
