//! Transactions, snapshots and scans against `BTreeMap`s.

use std::ops::Bound;
use std::ops::RangeBounds;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{
    Durability, Index, Isolation, ReadAccess, Scan, Snapshot, Transaction, View, internal,
};

use crate::fixture::*;
use crate::values::Edit;

type Expected = std::collections::VecDeque<(Vec<u8>, Vec<u8>)>;

fn random_scan<'t>(
    rng: &mut Rng,
    index: &Index,
    txn: impl ReadAccess<'t>,
    model: &Model,
) -> (Scan<'t>, Expected) {
    let mut bound = || match rng.u8(..3) {
        0 => Bound::Included(random_key(rng)),
        1 => Bound::Excluded(random_key(rng)),
        _ => Bound::Unbounded,
    };
    let (range, entries) = ((bound(), bound()), model.clone().into_iter());
    if rng.bool() {
        return (
            index.range(txn, range.clone()),
            entries.filter(|(key, _)| range.contains(key)).collect(),
        );
    }
    let prefix = random_key(rng);
    (index.prefix(txn, &prefix), entries.filter(|(key, _)| key.starts_with(&prefix)).collect())
}

/// Takes up to `steps` entries, from either end at random.
fn advance(rng: &mut Rng, (scan, expected): &mut (Scan<'_>, Expected), steps: usize) {
    let from_front = [0, 50, 100][rng.usize(..3)];
    for _ in 0..steps.min(expected.len() + 1) {
        match rng.u8(..100) < from_front {
            true => assert!(scan.next().map(pair) == expected.pop_front()),
            false => assert!(scan.next_back().map(pair) == expected.pop_back()),
        }
    }
}

/// Often one of a few, so that a key is written again and again.
fn likely_key(rng: &mut Rng, model: &Model) -> Vec<u8> {
    model
        .keys()
        .nth(rng.usize(..8))
        .filter(|_| rng.bool())
        .cloned()
        .unwrap_or_else(|| random_key(rng))
}

fn get<'a>(model: &'a Model, key: &[u8]) -> Option<&'a [u8]> {
    model.get(key).map(Vec::as_slice)
}

fn check_reads<'t>(rng: &mut Rng, index: &Index, txn: impl ReadAccess<'t>, model: &Model) {
    let key = likely_key(rng, model);
    assert!(index.load(txn, &key).unwrap().map(Vec::from).as_ref() == model.get(&key));
    assert_eq!(index.exists(txn, &key).unwrap(), model.contains_key(&key));
    match rng.u8(..12) {
        0..3 => {
            let mut scan = random_scan(rng, index, txn, model);
            advance(rng, &mut scan, usize::MAX);
        }
        3 => {
            let count = model.range(key.clone()..).count() as u64;
            assert_eq!(index.count(txn, key..).unwrap(), count);
        }
        4 => {
            let keys: Vec<Vec<u8>> = (0..20).map(|_| likely_key(rng, model)).collect();
            let values = index.load_many(txn, &keys).unwrap();
            assert!(values.iter().map(Option::as_deref).eq(keys.iter().map(|it| get(model, it))));
        }
        _ => {}
    }
}

fn write_something(rng: &mut Rng, index: &Index, txn: &Transaction, model: &mut Model) {
    let (key, new) = (likely_key(rng, model), random_value(rng));
    let old = model.remove(&key);
    let new_if = |is_written: bool, expected: bool| {
        assert_eq!(is_written, expected);
        if is_written { Some(new.clone()) } else { old.clone() }
    };
    let value = match rng.u8(..16) {
        0..3 => {
            assert_eq!(index.delete(txn, &key).unwrap(), old.is_some());
            None
        }
        3 => new_if(index.insert(txn, &key, &new).unwrap(), old.is_none()),
        4 => new_if(index.replace(txn, &key, &new).unwrap(), old.is_some()),
        5 => new_if(index.exchange(txn, &key, &new).unwrap().map(Vec::from) == old, true),
        6..9 => {
            let (mut value, mut accessor) = (old, index.accessor(txn, &key));
            for _ in 0..rng.usize(1..4) {
                let edit = Edit::random(rng, value.as_ref().map_or(0, Vec::len));
                edit.send_to(&mut accessor).unwrap();
                edit.apply_to(&mut value);
            }
            value
        }
        _ => new_if(index.store(txn, &key, &new).is_ok(), true),
    };
    model.extend(value.map(|value| (key, value)));
}

struct Run<'a> {
    indexes: &'a [Index],
    committed: &'a [Model],
    txn: &'a Transaction,
}

impl Run<'_> {
    /// Works in the current scope. Scans stay open across the scopes inside it.
    fn work(&self, rng: &mut Rng, own: &mut Vec<Model>, steps: usize) {
        let mut scans = Vec::new();
        for _ in 0..rng.usize(..=steps) {
            let which = rng.usize(..self.indexes.len());
            let (index, model) = (&self.indexes[which], &mut own[which]);
            match rng.u8(..100) {
                0..10 => check_reads(rng, index, self.txn, model),
                10..15 => check_reads(rng, index, None, &self.committed[which]),
                15..20 if scans.len() < 3 => scans.push(random_scan(rng, index, self.txn, model)),
                15..28 => scans.iter_mut().for_each(|scan| advance(rng, scan, 5)),
                28..36 => {
                    let (scope, mut inner) = (self.txn.enter(), own.clone());
                    self.work(rng, &mut inner, steps / 3);
                    if rng.bool() {
                        scope.commit().unwrap();
                        *own = inner;
                    }
                }
                36 if rng.u8(..3) == 0 => {
                    index.clear(self.txn).unwrap();
                    model.clear();
                }
                _ => write_something(rng, index, self.txn, model),
            }
        }
        scans.drain(..).for_each(|mut scan| advance(rng, &mut scan, usize::MAX));
    }
}

fn run_transaction(rng: &mut Rng, db: &TestDb, indexes: &[Index], committed: &mut Vec<Model>) {
    use Isolation::{ReadCommitted, RepeatableRead, Serializable};
    let modes = [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::NoRedo];
    let isolation = [Serializable, RepeatableRead, ReadCommitted][rng.usize(..3)];
    let txn = db.begin_with(modes[rng.usize(..4)]).with_isolation(isolation);
    let mut own = committed.clone();
    Run { indexes, committed, txn: &txn }.work(rng, &mut own, 40);
    if rng.u8(..5) > 0 {
        txn.commit().unwrap();
        *committed = own;
    }
}

#[test]
fn random_work_agrees_with_btree_maps_across_reopenings() {
    for seed in 0..scaled(12, 1000) {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let mut db = TestDb::with(seed, |config| {
            let config = config.page_size([512, 512, 4096][seed as usize % 3]);
            let config = if seed % 3 == 2 { config.compress_pages(seed % 2 == 0) } else { config };
            let config = if seed % 5 == 0 { config.encrypt([1; 32]) } else { config };
            let config = internal::deferring(config, seed % 8 >= 4);
            config.transaction_memory([0, 1 << 10, 8 << 10, 1 << 20][seed as usize % 4])
        });
        let mut committed = vec![Model::new(); 3];
        for _ in 0..4 {
            let open = |name: &str| db.open_index(name).unwrap();
            let indexes = [open("first"), open("second"), db.new_temporary_index().unwrap()];
            committed[2].clear();
            let mut snapshots: Vec<(Snapshot, Vec<Model>)> = Vec::new();
            let mut scans = Vec::new();
            for _ in 0..60 {
                run_transaction(&mut rng, &db, &indexes, &mut committed);
                let which = rng.usize(..3);
                match rng.u8(..12) {
                    0 | 1 => snapshots.push((db.begin_read(), committed.clone())),
                    2 | 3 if !snapshots.is_empty() => {
                        drop(snapshots.remove(rng.usize(..snapshots.len())))
                    }
                    4 => {
                        scans.push(random_scan(&mut rng, &indexes[which], None, &committed[which]))
                    }
                    5 | 6 => drop(internal::checkpoint_step(&db).unwrap()),
                    7 => db.reclaim().unwrap(),
                    _ => {}
                }
                for (snapshot, models) in &snapshots {
                    check_reads(&mut rng, &indexes[which], snapshot, &models[which]);
                }
                scans.iter_mut().for_each(|scan| advance(&mut rng, scan, 6));
                scans.retain(|(_, expected)| !expected.is_empty());
            }
            if rng.bool() { db.shutdown() } else { db.checkpoint() }.unwrap();
            db.crash(SimDisk::power_cut);
        }
        assert!(contents(&db.open_index("first").unwrap(), None) == committed[0]);
        assert!(contents(&db.open_index("second").unwrap(), None) == committed[1]);
    }
}

#[test]
fn the_log_alone_brings_back_any_work() {
    for seed in 0..scaled(12, 1000) {
        let mut rng = Rng::with_seed(seed);
        let mut db = TestDb::with(seed, |config| config.transaction_memory(2 << 10));
        let mut committed = vec![Model::new()];
        for _ in 0..6 {
            let indexes = [db.index()];
            for _ in 0..10 {
                let (txn, mut own) = (db.begin(), committed.clone());
                Run { indexes: &indexes, committed: &committed, txn: &txn }
                    .work(&mut rng, &mut own, 30);
                txn.commit().unwrap();
                committed = own;
                internal::checkpoint_step(&db).unwrap();
            }
            db.crash(SimDisk::power_cut);
            assert!(contents(&db.index(), None) == committed[0], "seed {seed}");
        }
    }
}
