//! What readers see while commits are applied.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use shuttle::thread::yield_now;
use tamarack_txn::{Isolation, View, internal};

use crate::explore::{explore, one_of, together};
use crate::world::{Contents, Size, World, all_with, contents, get, loaded};

const KEYS: [&str; 3] = ["a", "b", "c"];

/// The index after commit number `version`: "b" comes and goes, and the others change.
fn state(version: u8) -> Contents {
    all_with(if version.is_multiple_of(2) { &KEYS } else { &["a", "c"] }, version)
}

fn commit_state(World { db, index, .. }: &World, size: Size, version: u8) {
    let (txn, state) = (db.begin(), state(version));
    for key in KEYS {
        match state.get(key) {
            Some(&byte) => size.put(index, &txn, key, byte).unwrap(),
            None => assert!(index.delete(&txn, key).unwrap()),
        }
    }
    txn.commit().unwrap();
}

/// The version that `seen` is all of.
fn version_of(seen: &Contents) -> u8 {
    let version = *seen.get("a").unwrap_or_else(|| panic!("part of a commit: {seen:?}"));
    assert_eq!(*seen, state(version), "part of a commit");
    version
}

#[test]
fn a_commit_becomes_visible_in_one_step() {
    explore(|world| {
        let (World { db, index, .. }, size) = (world, one_of(&Size::ALL));
        commit_state(world, size, 0);
        // The newest version that anyone knows of. No read that starts later may see less.
        let known = AtomicU8::new(0);
        let observe = |read: &dyn Fn() -> u8| {
            let (at_least, seen) = (known.load(Relaxed), read());
            assert!(seen >= at_least, "version {seen} was seen after version {at_least}");
            known.fetch_max(seen, Relaxed);
        };
        let write = || {
            for version in 1..=2 {
                commit_state(world, size, version);
                known.fetch_max(version, Relaxed);
            }
        };
        let read_keys = || {
            for key in ["a", "c"].repeat(8) {
                observe(&|| get(index, None, key).unwrap().unwrap());
                yield_now();
            }
        };
        let read_all = || {
            for _ in 0..4 {
                observe(&|| match one_of(&[true, false]) {
                    true => version_of(&contents(index, None)),
                    false => version_of(&loaded(index, &db.begin_read(), &KEYS)),
                });
                yield_now();
            }
        };
        let apply = || (0..2).for_each(|_| internal::complete_deferred(db));
        together(&[&write, &read_keys, &read_all, &apply]);
    });
}

#[test]
fn a_snapshot_keeps_its_state_while_others_open_and_close() {
    explore(|world| {
        let (World { db, index, .. }, size) = (world, one_of(&Size::ALL));
        commit_state(world, size, 0);
        let write = || (1..=3).for_each(|version| commit_state(world, size, version));
        let read = || {
            for _ in 0..2 {
                let snapshot = db.begin_read();
                let first = version_of(&loaded(index, &snapshot, &KEYS));
                for _ in 0..one_of(&[0, 2, 6]) {
                    yield_now();
                    assert_eq!(contents(index, &snapshot), state(first));
                    assert_eq!(loaded(index, &snapshot, &KEYS), state(first));
                }
            }
        };
        together(&[&write, &read, &read]);
    });
}

/// The commits share a leaf, and may reach it in another order than they were published in.
#[test]
fn snapshots_agree_on_the_order_of_commits_to_different_keys() {
    explore(|World { db, index, .. }| {
        let (size, seen) = (one_of(&Size::ALL), std::sync::Mutex::new(Vec::new()));
        let write = |key| {
            (1..=2).for_each(|byte| db.transact(|txn| size.put(index, txn, key, byte)).unwrap());
        };
        let read = || {
            for _ in 0..3 {
                let snapshot = db.begin_read();
                let first = loaded(index, &snapshot, &["a", "b"]);
                yield_now();
                assert_eq!(contents(index, &snapshot), first);
                seen.lock().unwrap().push(["a", "b"].map(|key| first.get(key).copied()));
            }
        };
        together(&[&|| write("a"), &|| write("b"), &read, &read]);
        let mut seen = seen.into_inner().unwrap();
        seen.sort_unstable();
        assert!(seen.is_sorted_by_key(|[_, b]| *b), "no one order has all of {seen:?}");
    });
}

#[test]
fn a_clear_is_seen_whole_or_not_at_all() {
    const READ: [&str; 4] = ["a", "b", "c", "new"];
    explore(|world| {
        let (World { db, index, .. }, size) = (world, one_of(&Size::ALL));
        commit_state(world, size, 0);
        let states = [state(0), state(1), all_with(&["new"], 2), all_with(&["a", "new"], 2)];
        let place_of = |seen: Contents| {
            let place = states.iter().position(|state| *state == seen);
            place.unwrap_or_else(|| panic!("no commit left {seen:?}"))
        };
        let write = || {
            commit_state(world, size, 1);
            db.transact(|txn| index.clear(txn).and_then(|()| size.put(index, txn, "new", 2)))
                .unwrap();
            db.transact(|txn| size.put(index, txn, "a", 2)).unwrap();
        };
        let read_snapshots = || {
            for _ in 0..3 {
                let snapshot = db.begin_read();
                let first = place_of(loaded(index, &snapshot, &READ));
                for _ in 0..one_of(&[1, 5]) {
                    yield_now();
                    assert_eq!(place_of(contents(index, &snapshot)), first);
                    assert_eq!(place_of(loaded(index, &snapshot, &READ)), first);
                }
            }
        };
        let read_with_locks = || {
            for _ in 0..2 {
                let isolation = one_of(&[Isolation::Serializable, Isolation::RepeatableRead]);
                let seen = db.transact(|txn| {
                    txn.set_isolation(isolation);
                    let mut seen = Contents::new();
                    if isolation == Isolation::Serializable {
                        for entry in index.scan(txn) {
                            let entry = entry?;
                            seen.insert(entry.key().escape_ascii().to_string(), entry.value()[0]);
                        }
                    } else {
                        for key in READ {
                            seen.extend(get(index, txn, key)?.map(|byte| (key.into(), byte)));
                        }
                    }
                    Ok(seen)
                });
                place_of(seen.unwrap());
            }
        };
        together(&[&write, &read_snapshots, &read_with_locks]);
        assert_eq!(index.count(None, ..).unwrap(), 2);
    });
}

/// A clear leaves the old leaves as they are, and later images are of the new tree.
#[test]
fn readers_of_several_leaves_tell_the_cleared_tree_from_the_new() {
    const COUNT: u8 = 12;
    explore(|World { db, index, .. }| {
        db.transact(|txn| (0..COUNT).try_for_each(|key| index.store(txn, [b'a' + key], [1; 100])))
            .unwrap();
        let snapshot = db.begin_read();
        // Now the leaf of "a" is too new for the snapshot, though "a" has no image.
        index.store(None, "b", [2; 100]).unwrap();
        let write = || {
            index.clear(None).unwrap();
            index.store(None, "a", [3]).unwrap();
        };
        let read_snapshot =
            || (0..20).for_each(|_| assert_eq!(get(index, &snapshot, "a").unwrap(), Some(1)));
        let read_with_locks = || {
            let count = db.transact(|txn| index.count(txn, "b"..)).unwrap();
            assert!(count == 0 || count == u64::from(COUNT - 1), "{count} entries");
        };
        together(&[&write, one_of(&[&read_snapshot as &(dyn Fn() + Sync), &read_with_locks])]);
    });
}

#[test]
fn a_locking_cursor_sees_a_commit_that_returned_before_its_move() {
    explore(|world| {
        let World { db, index, .. } = world;
        (0..=1).for_each(|version| commit_state(world, Size::Small, version));
        let has_returned = AtomicU8::new(0);
        let write = || {
            index.store(None, "b", [1]).unwrap();
            has_returned.store(1, Relaxed);
        };
        let read = || {
            let txn = db.begin().with_isolation(Isolation::RepeatableRead);
            let mut cursor = index.cursor(&txn);
            cursor.first().unwrap();
            (0..4).for_each(|_| yield_now());
            let must_see = has_returned.load(Relaxed) == 1;
            cursor.move_next().unwrap();
            assert!(!must_see || cursor.key() == Some(b"b"));
        };
        together(&[&write, &read]);
    });
}
