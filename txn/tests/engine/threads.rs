//! Many threads, with splits, merges, eviction and background checkpoints going on.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Durability, Index, ReadAccess, Result, internal};

use crate::fixture::*;

fn busy(config: Config) -> Config {
    config.checkpoint_rate(Some(Duration::from_millis(2))).lock_timeout(PATIENCE)
}

#[test]
fn writers_of_different_keys_each_agree_with_their_own_model() {
    let mut db = TestDb::with(0, |config| busy(config).cache_size(64 << 10));
    let indexes = ["first", "second"].map(|name| db.open_index(name).unwrap());
    let write = |writer: u8| {
        let (mut rng, mut model) = (Rng::with_seed(writer.into()), Model::new());
        for round in 0..scaled(300, 20_000) {
            let txn = db.begin_with(
                [Durability::Sync, Durability::NoSync, Durability::NoFlush][rng.usize(..3)],
            );
            for _ in 0..10 {
                let key = [random_key(&mut rng), vec![writer]].concat();
                let value =
                    (rng.u8(..10) < [9, 1][round / 100 % 2]).then(|| random_value(&mut rng));
                for index in &indexes {
                    assert!(
                        index.load(&txn, &key).unwrap().map(Vec::from).as_ref() == model.get(&key)
                    );
                    match &value {
                        Some(value) => index.store(&txn, &key, value).unwrap(),
                        None => drop(index.delete(&txn, &key).unwrap()),
                    }
                }
                match value {
                    Some(value) => model.insert(key, value),
                    None => model.remove(&key),
                };
            }
            txn.commit().unwrap();
            if round % 30 == usize::from(writer) {
                let snapshot = db.begin_read();
                assert!(contents(&indexes[0], &snapshot) == contents(&indexes[1], &snapshot));
            }
        }
        model
    };
    let model: Model = thread::scope(|scope| {
        let writers: Vec<_> = (0..8).map(|writer| scope.spawn(move || write(writer))).collect();
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    let stats = db.stats().unwrap();
    assert!(stats.checkpoints > 2 && stats.pages_read > 1000, "{stats:?}");
    db.reopen();
    assert!(contents(&db.open_index("second").unwrap(), None) == model);
}

#[test]
fn no_inserted_key_goes_missing_beside_background_work() {
    let keys = scaled(20_000_u32, 250_000);
    for round in 0..scaled(1, 20) {
        let configure = |config| {
            busy(config).page_size(4096).cache_size(1 << 20).checkpoint_size_threshold(1 << 20)
        };
        let db = TestDb::with(round, |config| configure(config).durability(Durability::NoSync));
        let (index, key) = (db.index(), |number: u32| number.reverse_bits().to_be_bytes());
        thread::scope(|scope| {
            for writer in 0..4 {
                let index = &index;
                scope.spawn(move || {
                    (writer..keys)
                        .step_by(4)
                        .for_each(|it| index.store(None, key(it), [it as u8; 256]).unwrap())
                });
            }
        });
        assert!((0..keys).all(|it| index.load(None, key(it)).unwrap().unwrap() == [it as u8; 256]));
    }
}

#[test]
fn a_read_without_a_transaction_never_sees_half_a_commit() {
    let db = TestDb::with(0, |config| config.cache_size(1 << 20).durability(Durability::NoFlush));
    let (index, done) = (db.index(), AtomicBool::new(false));
    let round_of = |key: u8| {
        index
            .load(None, [key])
            .unwrap()
            .map_or(0, |value| u32::from_be_bytes(value[..4].try_into().unwrap()))
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in 1..scaled(1500_u32, 100_000) {
                // The first key's value is large, so its pages are freed under the reader.
                let value = |key: u8| round.to_be_bytes().repeat(if key == 0 { 500 } else { 10 });
                db.transact(|txn| (0..50).try_for_each(|key| index.store(txn, [key], value(key))))
                    .unwrap();
            }
            done.store(true, Relaxed);
        });
        for _ in (0..100_000_000).take_while(|_| !done.load(Relaxed)) {
            assert!(round_of(0) <= round_of(49));
        }
    });
}

#[test]
fn threads_that_create_one_index_get_the_same_one() {
    let db = TestDb::with(0, busy);
    let ids: Vec<Vec<u64>> = thread::scope(|scope| {
        let create = || (0..50).map(|name| db.open_index([name]).unwrap().id()).collect();
        [0; 4].map(|_| scope.spawn(create)).map(|thread| thread.join().unwrap()).into()
    });
    assert!(ids.iter().all(|it| *it == ids[0]) && ids[0].is_sorted_by(|left, right| left < right));
}

const ACCOUNTS: u8 = 40;

fn number(bytes: &[u8]) -> i64 {
    i64::from_be_bytes(bytes[..8].try_into().unwrap())
}

fn total<'t>(accounts: &Index, txn: impl ReadAccess<'t>) -> Result<i64> {
    accounts.scan(txn).map(|entry| Ok(number(entry?.value()))).sum()
}

/// Moves money, and counts the teller's durable transfers in the same transaction.
fn transfer(db: &Database, rng: &mut Rng, teller: u8, count: i64) -> Result<()> {
    let (accounts, tellers) = (db.open_index("accounts")?, db.open_index("tellers")?);
    let durability =
        [Durability::Sync, Durability::NoSync, Durability::NoFlush][count as usize % 3];
    let (changes, padding) =
        ([(rng.u8(..ACCOUNTS), 5), (rng.u8(..ACCOUNTS), -5)], [1, 20, 200][rng.usize(..3)]);
    db.transact_with(durability, |txn| {
        for (account, change) in changes {
            let balance = accounts.load(txn, [account])?.map_or(0, |value| number(&value)) + change;
            match balance {
                0 => drop(accounts.delete(txn, [account])?),
                _ => accounts.store(txn, [account], balance.to_be_bytes().repeat(padding))?,
            }
        }
        tellers.store(txn, [teller], count.to_be_bytes())
    })
}

#[test]
fn a_bank_keeps_its_total_for_every_reader_and_through_power_cuts() {
    for seed in 0..scaled(20, 2000) {
        let mut db = TestDb::with(seed, |config| internal::deferring(busy(config), seed % 2 == 1));
        let accounts = db.open_index("accounts").unwrap();
        db.open_index("tellers").unwrap();
        db.disk.halt_at(db.disk.calls() + Rng::with_seed(seed).u64(..8000));
        let acknowledged: Vec<i64> = thread::scope(|scope| {
            let (db, accounts) = (&db, &accounts);
            let while_running = move || (0..100_000).take_while(move |_| !db.disk.is_halted());
            scope.spawn(move || {
                while_running().for_each(|_| assert_eq!(total(accounts, None).unwrap_or(0), 0))
            });
            scope.spawn(move || {
                while_running()
                    .for_each(|_| assert_eq!(total(accounts, &db.begin()).unwrap_or(0), 0))
            });
            let teller = move |teller: u8| {
                let mut rng = Rng::with_seed(seed << 8 | u64::from(teller));
                let made =
                    (1..100_000).take_while(|&count| transfer(db, &mut rng, teller, count).is_ok());
                made.last().unwrap_or(0)
            };
            let tellers: Vec<_> = (0..8).map(|id| scope.spawn(move || teller(id))).collect();
            tellers.into_iter().map(|teller| teller.join().unwrap()).collect()
        });
        assert!(db.disk.is_halted());

        db.crash(SimDisk::power_cut);
        assert_eq!(total(&db.open_index("accounts").unwrap(), None).unwrap(), 0, "seed {seed}");
        for (teller, made) in (0_u8..).zip(acknowledged) {
            let found = db
                .open_index("tellers")
                .unwrap()
                .load(None, [teller])
                .unwrap()
                .map_or(0, |it| number(&it));
            assert!(
                (made - made % 3..=made + 1).contains(&found),
                "seed {seed}: {found} of {made}"
            );
        }
    }
}
