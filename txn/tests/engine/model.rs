//! Transactions, snapshots and scans against `BTreeMap`s.

use std::ops::Bound;
use std::ops::RangeBounds;

use fastrand::Rng;
use tamarack_txn::{Durability, Index, ReadAccess, Scan, Snapshot, internal};

use crate::fixture::*;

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

fn check_reads<'t>(rng: &mut Rng, index: &Index, txn: impl ReadAccess<'t>, model: &Model) {
    let key = random_key(rng);
    assert!(index.load(txn, &key).unwrap().map(Vec::from).as_ref() == model.get(&key));
    assert_eq!(index.exists(txn, &key).unwrap(), model.contains_key(&key));
    if rng.u8(..4) == 0 {
        let mut scan = random_scan(rng, index, txn, model);
        advance(rng, &mut scan, usize::MAX);
    }
}

fn run_transaction(rng: &mut Rng, db: &TestDb, indexes: &[Index], committed: &mut Vec<Model>) {
    let modes = [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::NoRedo];
    let (txn, mut own) = (db.begin_with(modes[rng.usize(..4)]), committed.clone());
    let (mut scans, deletes) = (Vec::new(), [1, 1, 6][rng.usize(..3)]);
    for _ in 0..rng.usize(..40) {
        let (which, key) = (rng.usize(..indexes.len()), random_key(rng));
        let (index, model) = (&indexes[which], &mut own[which]);
        match rng.u8(..12) {
            0 => check_reads(rng, index, &txn, model),
            1 => check_reads(rng, index, None, &committed[which]),
            2 if scans.len() < 3 => scans.push(random_scan(rng, index, &txn, model)),
            2 | 3 => scans.iter_mut().for_each(|scan| advance(rng, scan, 5)),
            choice if choice < 5 + deletes => {
                assert_eq!(index.delete(&txn, &key).unwrap(), model.remove(&key).is_some());
            }
            _ => {
                let value = random_value(rng);
                index.store(&txn, &key, &value).unwrap();
                model.insert(key, value);
            }
        }
    }
    scans.drain(..).for_each(|mut scan| advance(rng, &mut scan, usize::MAX));
    drop(scans);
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
        let mut db =
            TestDb::with(seed, |config| config.page_size([512, 512, 4096][seed as usize % 3]));
        let mut committed = vec![Model::new(); 2];
        for _ in 0..4 {
            let indexes = ["first", "second"].map(|name| db.open_index(name).unwrap());
            let mut snapshots: Vec<(Snapshot, Vec<Model>)> = Vec::new();
            let mut scans = Vec::new();
            for _ in 0..60 {
                run_transaction(&mut rng, &db, &indexes, &mut committed);
                let which = rng.usize(..2);
                match rng.u8(..12) {
                    0 | 1 => snapshots.push((db.begin_read(), committed.clone())),
                    2 | 3 if !snapshots.is_empty() => {
                        drop(snapshots.remove(rng.usize(..snapshots.len())))
                    }
                    4 => {
                        scans.push(random_scan(&mut rng, &indexes[which], None, &committed[which]))
                    }
                    5 | 6 => drop(internal::checkpoint_step(&db).unwrap()),
                    _ => {}
                }
                for (snapshot, models) in &snapshots {
                    check_reads(&mut rng, &indexes[which], snapshot, &models[which]);
                }
                scans.iter_mut().for_each(|scan| advance(&mut rng, scan, 6));
                scans.retain(|(_, expected)| !expected.is_empty());
            }
            drop((snapshots, scans));
            if rng.bool() { db.shutdown() } else { db.checkpoint() }.unwrap();
            db.reopen();
        }
        assert!(contents(&db.open_index("first").unwrap(), None) == committed[0]);
        assert!(contents(&db.open_index("second").unwrap(), None) == committed[1]);
    }
}
