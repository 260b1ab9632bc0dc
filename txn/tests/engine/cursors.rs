//! Cursors against a `BTreeMap`, while others write.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::time::Duration;

use fastrand::Rng;
use tamarack_txn::{ErrorKind, Isolation, View};

use crate::fixture::*;

#[test]
fn a_cursor_agrees_with_a_btree_map_that_changes_under_it() {
    for seed in 0..scaled(9, 600) {
        let (db, mut rng) = (TestDb::new(), Rng::with_seed(seed));
        let isolation = [Isolation::Serializable, Isolation::RepeatableRead][seed as usize % 2];
        let (index, txn) = (db.index(), db.begin().with_isolation(isolation));
        let access = (seed % 3 > 0).then_some(&txn);
        let (mut cursor, mut model) = (index.cursor(access), Model::new());
        let (mut at, mut autoload) = (None::<Vec<u8>>, true);
        for _ in 0..1500 {
            let (key, value) = (random_key(&mut rng), random_value(&mut rng));
            let first = |bound| model.range::<Vec<u8>, _>((bound, Unbounded)).next().map(|it| it.0);
            let last = |bound| model.range::<Vec<u8>, _>((Unbounded, bound)).last().map(|it| it.0);
            let (found, expected) = match (rng.u8(..30), &at) {
                (0, _) => (cursor.first(), first(Unbounded)),
                (1, _) => (cursor.last(), last(Unbounded)),
                (2, _) => (cursor.find_ge(&key), first(Included(&key))),
                (3, _) => (cursor.find_gt(&key), first(Excluded(&key))),
                (4, _) => (cursor.find_le(&key), last(Included(&key))),
                (5, _) => (cursor.find_lt(&key), last(Excluded(&key))),
                (6, _) | (_, None) => (cursor.find(&key), Some(&key)),
                (7..20, Some(at)) => {
                    let count = [1, 1, 1, 1, -1, -1, 3, -4][rng.usize(..8)];
                    let limit =
                        [Unbounded, Unbounded, Included(&key), Excluded(&key)][rng.usize(..4)];
                    let (range, after) = match count > 0 {
                        true => (
                            (Unbounded, limit),
                            model.keys().filter(|&it| it > at).nth(count as usize - 1),
                        ),
                        false => (
                            (limit, Unbounded),
                            model.keys().filter(|&it| it < at).nth_back((-count) as usize - 1),
                        ),
                    };
                    let is_inside = |it: &&Vec<u8>| RangeBounds::<Vec<u8>>::contains(&range, *it);
                    (cursor.skip_within(count, range), after.filter(is_inside))
                }
                (20, Some(_)) => {
                    autoload = rng.bool();
                    cursor.set_autoload(autoload);
                    continue;
                }
                (choice, Some(at)) => {
                    match choice {
                        21 => assert_eq!(cursor.delete().unwrap(), model.remove(at).is_some()),
                        22 => assert_eq!(
                            index.delete(access, &key).unwrap(),
                            model.remove(&key).is_some()
                        ),
                        23 => {
                            cursor.store(&value).unwrap();
                            model.insert(at.clone(), value);
                        }
                        _ => {
                            index.store(access, &key, &value).unwrap();
                            model.insert(key, value);
                        }
                    }
                    assert_eq!(cursor.skip(0).unwrap(), model.contains_key(at));
                    continue;
                }
            };
            at = expected.cloned();
            let value = at.as_ref().and_then(|at| model.get(at));
            assert_eq!(
                (found.unwrap(), cursor.key()),
                (value.is_some(), at.as_deref()),
                "seed {seed}"
            );
            assert!(cursor.value() == value.filter(|_| autoload).map(Vec::as_slice));
        }
    }
}

#[test]
fn a_cursor_that_is_nowhere_refuses_to_step_or_write() {
    let db = TestDb::new();
    let mut cursor = db.index().cursor(None);
    assert!(!cursor.first().unwrap());
    for outcome in [cursor.move_next(), cursor.move_previous(), cursor.load(), cursor.delete()] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::InvalidState);
    }
}

#[test]
fn a_cursor_stays_put_when_a_lock_is_refused_and_can_go_on_through_a_snapshot() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let (index, txn, holder) = (db.index(), db.begin(), db.begin());
    ["a", "b"].iter().for_each(|key| index.store(None, key, key).unwrap());
    index.delete(&holder, "b").unwrap();
    let mut cursor = index.cursor(&txn);
    cursor.first().unwrap();
    assert_eq!(cursor.move_next().unwrap_err().kind(), ErrorKind::LockTimeout);

    let snapshot = db.begin_read();
    let mut copy = cursor.clone().link(&snapshot);
    holder.commit().unwrap();
    assert!(copy.move_next().unwrap() && copy.value() == Some(b"b"));
    assert!(cursor.key() == Some(b"a") && !cursor.move_next().unwrap());
}

#[test]
fn random_entries_come_from_all_over_the_range_and_from_nowhere_else() {
    let db = TestDb::new();
    let (index, mut seen) = (db.index(), BTreeSet::new());
    let mut cursor = index.cursor(None);
    assert!(!cursor.random(..).unwrap());
    fill(&db, &index, 3000, 1);
    for _ in 0..2000 {
        assert!(cursor.random(1000_u32.to_be_bytes()..1100_u32.to_be_bytes()).unwrap());
        seen.insert(u32::from_be_bytes(cursor.key().unwrap().try_into().unwrap()));
    }
    assert!(seen.len() > 90 && seen.iter().all(|key| (1000..1100).contains(key)), "{seen:?}");
    assert!(!cursor.random("x"..).unwrap() && !cursor.random("b".."a").unwrap());
}
