//! Measures compaction, backups, recovery, compression and encryption on real files.
//!
//! The arguments choose among `compaction`, `backup`, `recovery` and `forms`; none means all.
//! `recovery` needs 6 GB in the temporary folder.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use fastrand::Rng;
use tamarack_txn::{Config, Database, Durability, Index, Result};

/// With its key and overhead, an entry has about 256 bytes.
const VALUE_LEN: usize = 236;
const ENTRIES_PER_GB: u64 = 4_000_000;
const BATCH: u64 = 10_000;
const CHILD: &str = "write-and-die";

/// From a number below that of the kept keys to one of them.
type KeptKey = fn(u64) -> u64;
type Form = fn(Config) -> Config;

/// Words of a small vocabulary and digits, so that it compresses about as rows of text do.
fn value(rng: &mut Rng) -> Vec<u8> {
    let mut value = Vec::with_capacity(VALUE_LEN + 32);
    while value.len() < VALUE_LEN {
        let mut letters = Rng::with_seed(rng.u64(..200));
        value.extend((0..letters.usize(4..16)).map(|_| letters.u8(b'a'..=b'z')).chain([b' ']));
        value.extend((0..rng.usize(..2)).map(|_| rng.u8(b'0'..=b'9')));
    }
    value.truncate(VALUE_LEN);
    value
}

fn config(dir: &Path, name: &str) -> Config {
    Config::at(dir.join(name)).durability(Durability::NoSync)
}

fn load(config: Config, entries: u64) -> Result<(Database, Index)> {
    let (db, mut rng) = (Database::open(config)?, Rng::with_seed(1));
    let (index, values): (Index, Vec<Vec<u8>>) =
        (db.open_index("data")?, (0..100_003).map(|_| value(&mut rng)).collect());
    for first in (0..entries).step_by(BATCH as usize) {
        let mut keys = first..entries.min(first + BATCH);
        db.transact(|txn| {
            keys.try_for_each(|key| {
                index.store(txn, key.to_be_bytes(), &values[key as usize % values.len()])
            })
        })?;
    }
    db.checkpoint().map(|()| (db, index))
}

fn megabytes(db: &Database) -> Result<f64> {
    db.stats().map(|stats| (stats.total_pages * stats.page_size) as f64 / 1e6)
}

/// Runs `work` beside a thread that commits to random keys. Returns its commits a second, and the time.
fn beside_a_writer(
    index: &Index,
    key: impl Fn(&mut Rng) -> u64 + Sync,
    work: impl FnOnce() -> Result<()>,
) -> Result<(f64, Duration)> {
    let (is_done, commits, start) = (AtomicBool::new(false), AtomicU64::new(0), Instant::now());
    let write = || -> Result<()> {
        let mut rng = Rng::new();
        let value = value(&mut rng);
        while !is_done.load(Relaxed) {
            index.store(None, key(&mut rng).to_be_bytes(), &value)?;
            commits.fetch_add(1, Relaxed);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let (writer, outcome) = (scope.spawn(write), work());
        is_done.store(true, Relaxed);
        outcome.and(writer.join().expect("the writer does not panic"))
    })?;
    Ok((commits.into_inner() as f64 / start.elapsed().as_secs_f64(), start.elapsed()))
}

fn compaction(dir: &Path) -> Result<()> {
    const KEPT: u64 = ENTRIES_PER_GB / 20;
    let ways: [(&str, KeptKey); 2] =
        [("the last", |number| 19 * KEPT + number), ("every 20th", |number| 20 * number)];
    for (name, kept_key) in ways {
        let (db, index) = load(config(dir, name), ENTRIES_PER_GB)?;
        let (mut kept, mut txn) = ((0..KEPT).map(kept_key).peekable(), db.begin());
        for key in (0..ENTRIES_PER_GB).filter(|key| kept.next_if_eq(key).is_none()) {
            index.delete(&txn, key.to_be_bytes())?;
            if key % BATCH == 1 {
                std::mem::replace(&mut txn, db.begin()).commit()?;
            }
        }
        txn.commit().and_then(|()| db.checkpoint())?;
        let before = megabytes(&db)?;
        let (rate, time) = beside_a_writer(
            &index,
            |rng| kept_key(rng.u64(..KEPT)),
            || db.compact_file(1.0, &()).map(drop),
        )?;
        let busy = megabytes(&db)?;
        let idle = db.compact_file(1.0, &())?.bytes_after as f64 / 1e6;
        db.close()?;
        let fresh = megabytes(&Database::rebuild(
            config(dir, name),
            config(dir, &format!("{name} fresh")),
            0,
            &(),
        )?)?;
        println!(
            "compaction, keeping {name}: {before:.0} MB; {busy:.1} MB after {time:.1?} beside {rate:.0} commits a second; \
             {idle:.1} MB after another pass, {:.3} times a bulk load",
            idle / fresh,
        );
    }
    Ok(())
}

fn backup(dir: &Path) -> Result<()> {
    for (durability, cache_size) in [
        (Durability::NoSync, 2 << 30),
        (Durability::NoSync, 256 << 20),
        (Durability::Sync, 256 << 20),
    ] {
        let config = config(dir, "backed up").cache_size(cache_size);
        drop(Database::destroy(config.clone())?);
        load(config.clone(), ENTRIES_PER_GB)?.0.close()?;
        let db = Database::open(config.durability(durability))?;
        let (index, key) = (db.open_index("data")?, |rng: &mut Rng| rng.u64(..ENTRIES_PER_GB));
        index.scan(None).try_for_each(|entry| entry.map(drop))?;
        let rest = || {
            thread::sleep(Duration::from_secs(3));
            Ok(())
        };
        let mut rounds: Vec<[f64; 3]> = Vec::new();
        for _ in 0..5 {
            let (file, (alone, _)) =
                (fs::File::create(dir.join("backup"))?, beside_a_writer(&index, key, rest)?);
            let (rate, time) =
                beside_a_writer(&index, key, || db.begin_snapshot()?.write_to_file(&file))?;
            rounds.push([alone, time.as_secs_f64(), rate / alone]);
        }
        let [alone, time, share] = [0, 1, 2].map(|figure| {
            rounds.sort_by(|left, right| left[figure].total_cmp(&right[figure]));
            rounds[rounds.len() / 2][figure]
        });
        println!(
            "backup of 1 GB, {durability:?}, {} MiB of cache: {time:.1} s; a writer keeps {share:.2} of {alone:.0} commits a second",
            cache_size >> 20,
        );
    }
    Ok(())
}

/// What this process has read, from disk or from the system's cache.
fn bytes_read() -> Option<u64> {
    fs::read_to_string("/proc/self/io")
        .ok()?
        .strip_prefix("rchar:")?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

fn write_and_die(dir: &Path, entries: u64) -> Result<()> {
    let (index, mut rng) =
        (Database::open(config(dir, "killed"))?.open_index("data")?, Rng::with_seed(2));
    (0..1000)
        .try_for_each(|_| index.store(None, rng.u64(..entries).to_be_bytes(), value(&mut rng)))?;
    // No destructor runs, as after a kill.
    std::process::exit(0)
}

fn recovery(dir: &Path) -> Result<()> {
    for entries in [ENTRIES_PER_GB / 10, 5 * ENTRIES_PER_GB] {
        drop(Database::destroy(config(dir, "killed"))?);
        load(config(dir, "killed"), entries)?.0.close()?;
        if !Command::new(env::current_exe()?)
            .args([CHILD, &entries.to_string()])
            .arg(dir)
            .status()?
            .success()
        {
            return Err(io::Error::other("the writing process failed").into());
        }
        let (before, start) = (bytes_read(), Instant::now());
        let db = Database::open(config(dir, "killed"))?;
        let (time, read) = (
            start.elapsed(),
            bytes_read().zip(before).map(|(after, before)| (after - before) as f64 / 1e6),
        );
        println!(
            "recovery of 1,000 commits in {:.0} MB: {time:.0?}, {} pages, {read:.1?} MB read",
            megabytes(&db)?,
            db.stats()?.pages_read
        );
    }
    Ok(())
}

fn forms(dir: &Path) -> Result<()> {
    const ENTRIES: u64 = ENTRIES_PER_GB / 4;
    let forms: [(&str, Form); 5] = [
        ("plain", |config| config),
        ("encrypted", |config| config.encrypt([7; 32])),
        ("plain, 16 KiB", |config| config.page_size(16 << 10)),
        ("compressed", |config| config.compress_pages(true)),
        ("both", |config| config.compress_pages(true).encrypt([7; 32])),
    ];
    println!(
        "thousands a second: form | MB | load | commit | cached read | uncached read | uncached scan | MB after overwrites"
    );
    for (name, form) in forms {
        let (mut rng, config) = (Rng::with_seed(3), form(config(dir, name)));
        let rate = |count: u64, step: &mut dyn FnMut() -> Result<()>| {
            let start = Instant::now();
            step().map(|()| count as f64 / start.elapsed().as_secs_f64() / 1e3)
        };
        let loaded = rate(ENTRIES, &mut || load(config.clone(), ENTRIES)?.0.close())?;
        let mut read = |index: &Index, count: u64| {
            rate(count, &mut || {
                (0..count)
                    .try_for_each(|_| index.load(None, rng.u64(..ENTRIES).to_be_bytes()).map(drop))
            })
        };
        let scan = |index: &Index| {
            rate(ENTRIES, &mut || index.scan(None).try_for_each(|entry| entry.map(drop)))
        };

        let index = Database::open(config.clone().cache_size(8 << 20))?.open_index("data")?;
        let (uncached, scanned) = (read(&index, 200_000)?, scan(&index)?);
        drop(index);
        let db = Database::open(config.cache_size(1 << 30))?;
        let (index, size) = (db.open_index("data")?, megabytes(&db)?);
        let cached = scan(&index).and_then(|_| read(&index, ENTRIES))?;
        let mut write = |count: u64| {
            (0..count).try_for_each(|_| {
                index.store(None, rng.u64(..ENTRIES).to_be_bytes(), value(&mut rng))
            })
        };
        (0..40).try_for_each(|_| write(1000).and_then(|()| db.checkpoint()))?;
        let (aged, commits) = (megabytes(&db)?, rate(300_000, &mut || write(300_000))?);
        println!(
            "{name} | {size:.0} | {loaded:.0} | {commits:.0} | {cached:.0} | {uncached:.0} | {scanned:.0} | {aged:.0}"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let chosen: Vec<String> = env::args().skip(1).collect();
    if let [name, entries, dir] = &chosen[..]
        && name == CHILD
    {
        return write_and_die(dir.as_ref(), entries.parse().map_err(io::Error::other)?);
    }
    let all = [
        ("compaction", compaction as fn(&Path) -> _),
        ("backup", backup),
        ("recovery", recovery),
        ("forms", forms),
    ];
    if let Some(unknown) = chosen.iter().find(|name| all.iter().all(|it| it.0 != *name)) {
        return Err(io::Error::other(format!("there is no measurement {unknown:?}")).into());
    }
    let wanted =
        all.into_iter().filter(|it| chosen.is_empty() || chosen.iter().any(|name| name == it.0));
    wanted.map(|it| it.1).try_for_each(|measure| measure(tempfile::tempdir()?.path()))
}
