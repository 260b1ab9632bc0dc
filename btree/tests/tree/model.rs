use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use fastrand::Rng;
use tamarack_base::ErrorKind;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_btree::{MAX_KEY_LEN, Seek, Stored};
use tamarack_pagearray::{FileOptions, FilePageArray};

use crate::fixture::*;

#[test]
fn random_operations_agree_with_a_btree_map() {
    for seed in 0..scaled(40, 2000) {
        let mut rng = Rng::with_seed(seed);
        let page_size = [512, 512, 512, 1024, 4096, 512, 65536][seed as usize % 7];
        let tree = forest(page_size, [0, 64 * page_size][rng.usize(..2)]).create_tree().unwrap();
        let (mut model, mut cursor) = (Model::new(), tree.cursor());
        let steps = if page_size > 4096 { 800 } else { 4000 };
        for step in 0..steps {
            let mut key = random_key(&mut rng, page_size, seed);
            if rng.bool() {
                key = model.range(key.clone()..).next().map_or(key, |(key, _)| key.clone());
            }
            let is_growing = step / (steps / 4) != 2;
            let at = cursor.key().map(<[u8]>::to_vec);
            let (moved, expected) = match (rng.u8(..12), is_growing) {
                (0..=5, true) | (0, false) => {
                    let value = random_value(&mut rng, page_size);
                    assert_eq!(
                        tree.insert(&key, &value).unwrap(),
                        model.insert(key, value).is_some()
                    );
                    continue;
                }
                (0..=6, _) => {
                    assert_eq!(tree.remove(&key).unwrap(), model.remove(&key).is_some());
                    continue;
                }
                (7, _) => {
                    assert!(tree.get(&key).unwrap().map(Vec::from).as_ref() == model.get(&key));
                    continue;
                }
                (8, _) => (cursor.seek(&key), model.range(key..).next()),
                (9, _) => (cursor.seek_before(&key), model.range(..key).next_back()),
                (10, _) => (
                    cursor.move_next(),
                    at.and_then(|at| model.range((Excluded(at), Unbounded)).next()),
                ),
                _ => (cursor.move_previous(), at.and_then(|at| model.range(..at).next_back())),
            };
            assert_eq!(moved.unwrap(), expected.is_some(), "seed {seed}, step {step}");
            assert_eq!(cursor.key(), expected.map(|(key, _)| &key[..]), "seed {seed}, step {step}");
        }
        assert_holds(&tree, &model);
    }
}

#[test]
fn nearby_writes_and_scans_from_leaf_to_leaf_agree_with_a_btree_map() {
    let mut nearby = 0;
    for seed in 0..scaled(24, 2000) {
        let mut rng = Rng::with_seed(seed);
        let (tree, mut model) = (forest(512, 1 << 20).create_tree().unwrap(), Model::new());
        for round in 0..40 {
            // Entries of one size are those that slide between leaves without leaving holes.
            let mut write = || {
                let key = if seed % 2 == 0 {
                    rng.u16(..900).to_be_bytes().into()
                } else {
                    random_key(&mut rng, 512, seed / 2)
                };
                let value =
                    if seed % 3 == 0 { vec![round; 20] } else { random_value(&mut rng, 512) };
                (key, (rng.u8(..4) > round / 10 % 2 * 2).then_some(value))
            };
            let writes: std::collections::BTreeMap<Vec<u8>, _> =
                (0..150).map(|_| write()).collect();
            let listed: Vec<_> = writes.iter().map(|(key, it)| (&key[..], it.as_deref())).collect();
            let (mut writer, mut rest) = (tree.writer(0), &listed[..]);
            while let Some((&(key, value), later)) = rest.split_first() {
                writer.write(key, value).unwrap();
                let count = writer.write_nearby(later.iter().copied()).unwrap();
                (rest, nearby) = (&later[count..], nearby + count);
            }
            for (key, value) in writes {
                _ = match value {
                    Some(value) => model.insert(key, value),
                    None => model.remove(&key),
                };
            }
            let (mut leaf, mut keys) = (tree.leaf(Seek::At(&[])).unwrap(), Vec::new());
            loop {
                keys.extend((0..leaf.len()).map(|slot| leaf.key(slot).to_vec()));
                let Some(upper) = leaf.upper() else { break };
                leaf = tree.leaf_for_scan(Seek::At(upper), Some(&leaf), 10).unwrap();
            }
            assert!(keys.iter().eq(model.keys()), "seed {seed}, round {round}");
        }
        assert_holds(&tree, &model);
    }
    assert!(nearby > 5000, "{nearby}");
}

#[test]
fn a_failed_write_changes_nothing_and_leaks_nothing() {
    for seed in 0..scaled(24, 600) {
        let (disk, mut rng) = (SimDisk::new(seed), Rng::with_seed(seed));
        let array = FilePageArray::open(&disk, "tree", 512, FileOptions::new().create(true));
        let tree = forest_on(Arc::new(array.unwrap()), 0).create_tree().unwrap();
        let mut faults = rng.fork();
        disk.fail_when(move |call| {
            matches!(call.kind, CallKind::Read | CallKind::Write) && faults.u8(..30) == 0
        });
        let (mut model, mut failures) = (Model::new(), 0);
        for _ in 0..2000 {
            let key = random_key(&mut rng, 512, seed);
            let value = (rng.u8(..3) > 0).then(|| random_value(&mut rng, 512));
            match (tree.writer(0).write(&key, value.as_deref()), value) {
                (Ok(_), Some(value)) => drop(model.insert(key, value)),
                (Ok(_), None) => drop(model.remove(&key)),
                (Err(error), _) => {
                    assert_eq!(error.kind(), ErrorKind::Io, "seed {seed}: {error}");
                    failures += 1;
                }
            }
        }
        assert!(failures > 0);
        disk.heal();
        assert_holds(&tree, &model);
    }
}

#[test]
fn keys_up_to_the_limit_fit_any_page_size() {
    for page_size in [512, 4096, 65536] {
        let tree = forest(page_size, 0).create_tree().unwrap();
        let mut model = Model::from([(Vec::new(), Vec::new())]);
        for len in [16 << 10, MAX_KEY_LEN - 1, MAX_KEY_LEN] {
            model.extend((0..12).map(|last| ([vec![7; len - 1], vec![last]].concat(), vec![last])));
        }
        model.iter().for_each(|(key, value)| assert!(!tree.insert(key, value).unwrap()));
        let error = tree.insert(&vec![7; MAX_KEY_LEN + 1], b"").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert_holds(&tree, &model);
    }
}

#[test]
fn a_stamp_follows_its_keys_through_splits_and_merges() {
    let (tree, mut rng) = (forest(512, 1 << 20).create_tree().unwrap(), Rng::with_seed(1));
    let mut last_changed = [0; 600];
    for stamp in 1..20_000 {
        let number = rng.usize(..600);
        let value = (rng.u64(..4) > stamp / 2000 % 2 * 2).then_some(&[1; 20][..]);
        if tree.writer(stamp).write(&number.to_be_bytes(), value).unwrap().existed
            || value.is_some()
        {
            last_changed[number] = stamp;
        }
        let key = rng.usize(..600);
        assert!(tree.lookup(&key.to_be_bytes()).unwrap().stamp >= last_changed[key]);
        assert!(tree.leaf(Seek::At(&key.to_be_bytes())).unwrap().stamp() >= last_changed[key]);
    }
}

#[test]
fn a_replaced_large_value_is_readable_only_while_its_pages_are_kept() {
    let tree = forest(512, 1 << 20).create_tree().unwrap();
    tree.insert(b"key", &[1; 5000]).unwrap();
    let Some(Stored::Large(old)) = tree.lookup(b"key").unwrap().value else { panic!() };
    let written = tree.writer(0).write(b"key", Some(&[2; 5000])).unwrap();
    assert_eq!(old.read(tree.forest()).unwrap(), [1; 5000]);

    drop(written);
    tree.insert(b"another", &[3; 5000]).unwrap();
    assert!(old.read(tree.forest()).is_err());
}
