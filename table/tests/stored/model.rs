//! Every kind of write, against a map of rows.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fastrand::Rng;
use tamarack_table::{Record, Row, Table, Tables, args};
use tamarack_txn::ErrorKind::{self, AlreadyExists, NotFound};
use tamarack_txn::{Result, Transaction};

use crate::fixture::*;

#[derive(Row, Clone, Debug, PartialEq)]
#[row(primary_key = "bin, -slot", alternate_key = "code", alternate_key = "-bin, tag")]
#[row(index = "weight", index = "slot, -bin, note", index = "+!tag, -weight, slot")]
struct Part {
    bin: i8,
    slot: u16,
    code: Option<String>,
    tag: Option<i32>,
    weight: f64,
    note: String,
}

type Key = (i8, Reverse<u16>);

#[derive(Clone, Default)]
struct Model(BTreeMap<Key, Part>);

fn key(part: &Part) -> Key {
    (part.bin, Reverse(part.slot))
}

impl Model {
    /// Puts `new` in place of the row at `old`.
    fn put(&mut self, old: Key, new: &Part) -> Result<(), ErrorKind> {
        let clashes = |it: &Part| {
            key(it) == key(new)
                || (it.code.is_some() && it.code == new.code)
                || (it.tag.is_some() && (it.bin, it.tag) == (new.bin, new.tag))
        };
        if self.0.values().any(|it| key(it) != old && clashes(it)) {
            return Err(AlreadyExists);
        }
        self.0.remove(&old);
        self.0.insert(key(new), new.clone());
        Ok(())
    }
}

fn random_part(rng: &mut Rng) -> Part {
    let note_len = [0, 1, 5, 2000][rng.usize(..4)];
    Part {
        bin: rng.i8(-2..2),
        slot: rng.u16(..6) * 100,
        code: rng.bool().then(|| "\0a".repeat(rng.usize(..12))),
        tag: rng.bool().then(|| rng.i32(-2..3)),
        weight: f64::from(rng.i8(-2..3)) / 2.0,
        note: "x".repeat(note_len),
    }
}

fn kind<T>(outcome: Result<T>) -> Result<T, ErrorKind> {
    outcome.map_err(|it| it.kind())
}

fn write(parts: &Table<Part>, txn: Option<&Transaction>, model: &mut Model, rng: &mut Rng) {
    let (new, records) = (random_part(rng), parts.records());
    let (at, id, record) = (key(&new), (new.bin, new.slot), Record::from_row(&new).unwrap());
    let old = model.0.get(&at).cloned();
    let patched = old.clone().map(|old| Part { code: new.code.clone(), weight: new.weight, ..old });
    let patch = Part::patch().code(new.code.clone()).weight(new.weight);
    let mut dirty = record.clone();
    ["tag", "note"].iter().for_each(|name| dirty.unset(name).unwrap());
    let mut put =
        |row: Option<&Part>| row.map(|row| model.put(at, row).map(|()| row.clone())).transpose();
    let (if_absent, if_present) =
        (Some(&new).filter(|_| old.is_none()), old.as_ref().and(Some(&new)));
    let or = |error| move |row: Option<Part>| row.ok_or(error);
    let is_some = |row: Option<Part>| row.is_some();
    match rng.u8(..18) {
        0 => assert_eq!(
            kind(parts.insert(txn, &new)),
            put(if_absent).and_then(or(AlreadyExists)).map(|_| id)
        ),
        1 => assert_eq!(kind(parts.try_insert(txn, &new)), put(if_absent).map(is_some)),
        2 => assert_eq!(kind(records.try_insert(txn, &record)), put(if_absent).map(is_some)),
        3 => assert_eq!(kind(parts.store(txn, &new)), put(Some(&new)).map(drop)),
        4 => assert_eq!(kind(records.store(txn, &record)), put(Some(&new)).map(drop)),
        5 => assert_eq!(kind(parts.exchange(txn, &new)), put(Some(&new)).map(|_| old.clone())),
        6 => assert_eq!(
            kind(parts.replace(txn, &new)),
            put(if_present).and_then(or(NotFound)).map(drop)
        ),
        7 => assert_eq!(kind(records.try_replace(txn, &record)), put(if_present).map(is_some)),
        8 => assert_eq!(
            kind(parts.update(txn, id, patch)),
            put(patched.as_ref()).and_then(or(NotFound)).map(drop)
        ),
        9 => assert_eq!(kind(parts.try_merge(txn, id, patch)), put(patched.as_ref())),
        10 => assert_eq!(
            kind(records.try_update(txn, &mut dirty)),
            put(patched.as_ref()).map(is_some)
        ),
        11 => {
            let merged = records.merge(txn, &mut dirty).and_then(|()| dirty.to_row());
            assert_eq!(kind(merged), put(patched.as_ref()).and_then(or(NotFound)));
        }
        12 => {
            assert_eq!(kind(parts.delete(txn, id)), model.0.remove(&at).map(drop).ok_or(NotFound))
        }
        13 => assert_eq!(records.try_delete(txn, id).unwrap(), model.0.remove(&at).is_some()),
        14 => {
            let (query, before) =
                (parts.query("weight == ? && slot < 200").unwrap(), model.0.len());
            model.0.retain(|_, it| it.weight != new.weight || it.slot >= 200);
            assert_eq!(
                query.delete_all(txn, args![new.weight]).unwrap() as usize,
                before - model.0.len()
            );
        }
        _ => {
            let mut updater =
                parts.updater(txn, "bin == ? && slot == ?", args![id.0, id.1]).unwrap();
            let row = updater.next_row().unwrap();
            assert_eq!(row.as_deref(), old.as_ref());
            if let Some(row) = row {
                (row.bin, row.slot) = (rng.i8(-2..2), rng.u16(..6) * 100);
                let expected = model.put(at, row).map(|()| true);
                assert_eq!(kind(updater.update()), expected);
            }
        }
    }
}

fn compare(parts: &Table<Part>, txn: Option<&Transaction>, model: &Model) {
    let check = |query: &str, picks: fn(&Part) -> bool| {
        let mut found: Vec<Part> =
            parts.select(txn, query, &[]).unwrap().map(Result::unwrap).collect();
        if !query.is_empty() {
            found.sort_by_key(key);
        }
        assert_eq!(
            found,
            model.0.values().filter(|it| picks(it)).cloned().collect::<Vec<_>>(),
            "{query}"
        );
    };
    check("", |_| true);
    check("code == null", |it| it.code.is_none());
    check("code >= ''", |it| it.code.is_some());
    check("weight <= 0", |it| it.weight <= 0.0);
    check("slot > 100", |it| it.slot > 100);
    check("tag == null || tag < 0", |it| it.tag < Some(0));
    check("bin == -1 && tag > -2", |it| it.bin == -1 && it.tag > Some(-2));
}

fn work_in_scopes(parts: &Table<Part>, txn: &Transaction, model: &mut Model, rng: &mut Rng) {
    for _ in 0..rng.usize(..8) {
        if txn.nesting_level() < 3 && rng.u8(..5) == 0 {
            let (scope, mut inner) = (txn.enter(), model.clone());
            work_in_scopes(parts, txn, &mut inner, rng);
            if rng.bool() {
                scope.commit().unwrap();
                *model = inner;
            }
        } else {
            write(parts, Some(txn), model, rng);
        }
    }
    compare(parts, Some(txn), model);
}

#[test]
fn writes_agree_with_a_model() {
    for seed in 0..scaled(8, 300) {
        let (mut db, mut rng, mut model) = (TestDb::new(), Rng::with_seed(seed), Model::default());
        for _ in 0..4 {
            let parts = db.open_table::<Part>().unwrap();
            for _ in 0..25 {
                let (txn, mut inner) = (db.begin(), model.clone());
                work_in_scopes(&parts, &txn, &mut inner, &mut rng);
                if rng.u8(..4) > 0 {
                    txn.commit().unwrap();
                    model = inner;
                } else {
                    txn.rollback().unwrap();
                }
                write(&parts, None, &mut model, &mut rng);
                compare(&parts, None, &model);
            }
            assert_as_if_rebuilt(&parts.records());
            db.reopen();
        }
    }
}

#[test]
fn a_refused_write_leaves_no_trace() {
    let db = TestDb::new();
    let items = db.open_table::<Item>().unwrap();
    add_items(&items.records(), 0..10);
    let (before, txn) = (stored_bytes(&db, "Item"), db.begin());
    let twin = Item { name: "n1".into(), shelf: 77, ..item(2) };
    assert_fails(items.store(&txn, &twin), AlreadyExists, &["name = \"n1\""]);
    assert_fails(items.insert(&txn, &Item { id: 1, ..item(50) }), AlreadyExists, &["id = 1"]);
    let long = Item { name: "x".repeat(70_000), ..item(3) };
    assert_fails(items.store(&txn, &long), ErrorKind::TooLarge, &["alternate key (name)"]);
    let partial = items.new_record().with("id", 60).unwrap();
    assert_fails(items.records().insert(&txn, &partial), ErrorKind::Conversion, &["name", "unset"]);
    txn.commit().unwrap();
    assert_eq!(stored_bytes(&db, "Item"), before);
}
