//! Random calls on a view, each checked against its shape.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included, Unbounded};

use fastrand::Rng;
use tamarack_txn::{
    AnyView, Cursor, Entry, ErrorKind, Index, ReadAccess, Result, Transaction, Value, View,
};

use super::build::{random_key, random_range, random_value};
use super::shape::{Bytes, Layer, Map, Range, Shape};

pub(super) struct Run {
    pub(super) rng: Rng,
    pub(super) shape: Shape,
    pub(super) view: AnyView,
    pub(super) indexes: Vec<Index>,
    pub(super) maps: Vec<Map>,
    /// Writes through the view that changed an index.
    pub(super) changes: usize,
}

fn pair(entry: Result<Entry>) -> (Bytes, Bytes) {
    entry.map(|entry| (entry.key().to_vec(), entry.value().to_vec())).unwrap()
}

impl Run {
    /// One that is shown, one close to that, or any.
    fn key(&mut self) -> Bytes {
        let (shown, rng) = (self.shape.shown(&self.maps), &mut self.rng);
        let mut key = rng.choice(shown.keys()).cloned().unwrap_or_default();
        match rng.usize(..6) {
            0 => drop(key.pop()),
            1 => key.push([0, 1, 254, 255][rng.usize(..4)]),
            2 | 3 => key = random_key(rng),
            _ => {}
        }
        key
    }

    fn range(&mut self) -> Range {
        let keys = [self.key(), self.key(), self.key()];
        random_range(&mut self.rng, |rng| keys[rng.usize(..3)].clone())
    }

    pub(super) fn check_indexes<'t>(&self, access: impl ReadAccess<'t>) {
        for (index, map) in self.indexes.iter().zip(&self.maps) {
            assert_eq!(&index.scan(access).map(pair).collect::<Map>(), map, "{index:?}");
        }
    }

    pub(super) fn read<'t>(&mut self, access: impl ReadAccess<'t>) {
        let (key, keys, range) = (self.key(), [self.key(), self.key(), self.key()], self.range());
        let (view, shown) = (&self.view, self.shape.shown(&self.maps));
        let entries = self.shape.entries(&self.maps, &range);
        match self.rng.usize(..6) {
            0 => {
                let value = view.load(access, &key).unwrap().map(Vec::from);
                assert_eq!(value.as_ref(), shown.get(&key), "load {key:?}");
                assert_eq!(view.exists(access, &key).unwrap(), value.is_some(), "exists {key:?}");
            }
            1 => {
                let values = view.load_many(access, &keys).unwrap();
                let values: Vec<_> = values.into_iter().map(|it| it.map(Vec::from)).collect();
                assert_eq!(values, keys.map(|key| shown.get(&key).cloned()));
            }
            2 => {
                let mut expected = self.shape.entries(&self.maps, &(Unbounded, Unbounded));
                assert_eq!(view.is_empty(access).unwrap(), expected.is_empty());
                expected.retain(|entry| entry.0.starts_with(&key));
                assert_eq!(view.prefix(access, &key).map(pair).collect::<Vec<_>>(), expected);
            }
            3 => {
                let count = view.count(access, range.clone()).unwrap();
                assert_eq!(count, entries.len() as u64, "count {range:?}");
                let keys = view.keys(access, range.clone()).rev().map(|key| key.unwrap().to_vec());
                assert!(keys.eq(entries.into_iter().rev().map(|it| it.0)), "keys {range:?}");
            }
            _ => {
                let (mut scan, mut rest) =
                    (view.range(access, range.clone()), VecDeque::from(entries));
                let forwardness = self.rng.usize(..=4);
                for _ in 0..rest.len() + 2 {
                    match self.rng.usize(..4) < forwardness {
                        true => assert_eq!(scan.next().map(pair), rest.pop_front(), "{range:?}"),
                        false => {
                            assert_eq!(scan.next_back().map(pair), rest.pop_back(), "{range:?}")
                        }
                    }
                }
            }
        }
    }

    pub(super) fn move_cursor<'t, A: ReadAccess<'t>>(&mut self, cursor: &mut Cursor<'t, A>) {
        let (key, range, autoload) = (self.key(), self.range(), self.rng.usize(..8) > 0);
        if !autoload {
            cursor.set_autoload(false);
        }
        let (at, shown) = (cursor.key().map(<[u8]>::to_vec), self.shape.shown(&self.maps));
        let nth = |range: Range, steps: i64| {
            let mut keys = self.shape.entries(&self.maps, &range).into_iter().map(|it| it.0);
            let passed = steps.unsigned_abs() as usize - 1;
            if steps > 0 { keys.nth(passed) } else { keys.nth_back(passed) }
        };
        let (choice, steps) = (self.rng.usize(..24), [1, 1, 1, -1, -1, 2, -3][self.rng.usize(..7)]);
        let (found, expected) = match (choice, at) {
            (0, _) => (cursor.first(), nth((Unbounded, Unbounded), 1)),
            (1, _) => (cursor.last(), nth((Unbounded, Unbounded), -1)),
            (2, _) => (cursor.find_ge(&key), nth((Included(key.clone()), Unbounded), 1)),
            (3, _) => (cursor.find_gt(&key), nth((Excluded(key.clone()), Unbounded), 1)),
            (4, _) => (cursor.find_le(&key), nth((Unbounded, Included(key.clone())), -1)),
            (5, _) => (cursor.find_lt(&key), nth((Unbounded, Excluded(key.clone())), -1)),
            (6, _) => {
                let (found, entries) =
                    (cursor.random(range.clone()), self.shape.entries(&self.maps, &range));
                let landed = entries.iter().find(|it| Some(&*it.0) == cursor.key());
                (found, landed.or(entries.first()).map(|it| it.0.clone()))
            }
            (7, _) | (_, None) => (cursor.find(&key), Some(key.clone())),
            (_, Some(at)) => {
                let (start, end) = if choice < 11 { range.clone() } else { (Unbounded, Unbounded) };
                let found = cursor.skip_within(steps, (start.clone(), end.clone()));
                let ahead = if steps > 0 { (Excluded(at), end) } else { (start, Excluded(at)) };
                (found, nth(ahead, steps))
            }
        };
        let value = expected.as_ref().and_then(|key| shown.get(key)).map(Vec::as_slice);
        assert_eq!(
            (found.unwrap(), cursor.key(), cursor.value()),
            (value.is_some(), expected.as_deref(), value.filter(|_| autoload)),
            "move {choice} by {steps} with {key:?} and {range:?}"
        );
        if !autoload {
            cursor.set_autoload(true);
        }
    }

    pub(super) fn write_index(&mut self, txn: Option<&Transaction>) {
        let (number, key) = (self.rng.usize(..self.maps.len()), random_key(&mut self.rng));
        if self.rng.usize(..3) == 0 {
            self.indexes[number].delete(txn, &key).unwrap();
            self.maps[number].remove(&key);
        } else {
            let value = random_value(&mut self.rng);
            self.indexes[number].store(txn, &key, &value).unwrap();
            self.maps[number].insert(key, value);
        }
    }

    pub(super) fn write<'t>(
        &mut self,
        txn: Option<&'t Transaction>,
        cursor: &mut Cursor<'t, Option<&'t Transaction>>,
    ) {
        let choice = self.rng.usize(..13);
        let key = cursor.key().filter(|_| choice >= 11).map_or_else(|| self.key(), Vec::from);
        let (view, rng) = (&self.view, &mut self.rng);
        let old = self.shape.shown(&self.maps).remove(&key);
        let value = old.clone().filter(|_| rng.usize(..4) == 0);
        let value = value.unwrap_or_else(|| random_value(rng));
        let guess = [old.clone(), old.clone(), None, Some(value.clone())][rng.usize(..4)].clone();
        let (new, is_same) = (Some(value.clone()), old.as_ref() == Some(&value));
        let tells = |said: bool, truth: bool| assert_eq!(said, truth, "write {choice} at {key:?}");
        let returns = |said: Option<Value>| assert_eq!(said.map(Vec::from), old, "at {key:?}");
        let when = |result: Result<bool>, applies, new| {
            (result.map(|said| tells(said, applies)), applies, new)
        };
        let (outcome, applies, new) = match choice {
            0 => (view.exchange(txn, &key, &value).map(returns), true, new),
            1 => when(view.insert(txn, &key, &value), old.is_none(), new),
            2 => when(view.replace(txn, &key, &value), old.is_some(), new),
            3 => when(view.update(txn, &key, &value), !is_same, new),
            4 | 5 => {
                let new = new.filter(|_| choice == 4);
                let swapped = view.compare_and_swap(txn, &key, guess.as_deref(), new.as_deref());
                when(swapped, guess == old, new)
            }
            6 => when(view.delete(txn, &key), old.is_some(), None),
            7 => when(view.delete_if_equal(txn, &key, &value), is_same, None),
            8 => (view.take(txn, &key).map(returns), true, None),
            11 if cursor.key().is_some() => (cursor.store(&value), true, new),
            12 if cursor.key().is_some() => when(cursor.delete(), old.is_some(), None),
            _ => (view.store(txn, &key, &value), true, new),
        };
        let (outcome, mut maps) = (outcome.map_err(|error| error.kind()), self.maps.clone());
        if applies && (old.is_some() || new.is_some()) {
            let expected = self.shape.write(&mut maps, &key, new.clone());
            assert_eq!(outcome, expected, "write {choice} of {new:?} at {key:?}");
        } else if let Err(kind) = outcome {
            // These two may refuse before they look at the condition.
            let is_by_keys = new.is_some() && self.shape.has(&Layer::Keys);
            assert!(
                (kind == ErrorKind::ReadOnly && self.shape.has(&Layer::Unmodifiable))
                    || (kind == ErrorKind::Constraint && is_by_keys),
                "write {choice} at {key:?} had nothing to do, but failed with {kind:?}"
            );
        }
        if outcome.is_ok() && maps != self.maps {
            (self.maps, self.changes) = (maps, self.changes + 1);
        }
        self.check_indexes(txn);
    }
}
