//! Many clients move money. `TAMARACK_SOAK=1` has 256 do so for a minute.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tamarack_txn::{Config, Database, Durability};

use crate::fixture::*;

const ACCOUNTS: u16 = 1000;

fn balance(value: &[u8]) -> i64 {
    i64::from_be_bytes(value.try_into().unwrap())
}

fn total(db: &Database) -> i64 {
    stock(db).scan(&db.begin_read()).map(|entry| balance(entry.unwrap().value())).sum()
}

/// Of this process, where the system tells.
fn resident_kib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok())
}

#[test]
fn the_total_stays_right_and_memory_flat() {
    let is_soak = std::env::var_os("TAMARACK_SOAK").is_some();
    let (clients, length) =
        if is_soak { (256, Duration::from_secs(60)) } else { (16, Duration::from_secs(2)) };
    let dir = tempfile::tempdir().unwrap();
    let config =
        Config::at(dir.path().join("bank")).cache_size(16 << 20).durability(Durability::NoSync);
    let (served, transfers, start) =
        (Served::of(config, "127.0.0.1:0", |config| config), AtomicU64::new(0), Instant::now());
    let resident = thread::scope(|scope| {
        for seed in 0..clients {
            let (served, transfers, mut rng) = (&served, &transfers, Rng::with_seed(seed));
            scope.spawn(move || {
                let db = served.client();
                let accounts = stock(&db);
                while start.elapsed() < length {
                    let moves = [7, -7].map(|amount| (rng.u16(..ACCOUNTS).to_be_bytes(), amount));
                    db.transact(|txn| {
                        moves.iter().try_for_each(|(key, amount)| {
                            accounts.store(
                                txn,
                                key,
                                (accounts.load(txn, key)?.map_or(0, |it| balance(&it)) + amount)
                                    .to_be_bytes(),
                            )
                        })
                    })
                    .unwrap();
                    transfers.fetch_add(1, Relaxed);
                }
            });
        }
        let auditor = served.client();
        [0.3, 0.95].map(|share| {
            while start.elapsed() < length.mul_f64(share) {
                assert_eq!(total(&auditor), 0);
            }
            resident_kib()
        })
    });
    println!(
        "{transfers:?} transfers by {clients} clients; resident KiB early and late: {resident:?}"
    );
    assert!(total(&served) == 0 && transfers.into_inner() >= clients);
    served.assert_unharmed();
    if let (true, [Some(early), Some(late)]) = (is_soak, resident) {
        assert!(late < early + (32 << 10), "{resident:?}");
    }
}
