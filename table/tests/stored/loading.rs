//! Tables made by a loader.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_table::{Datum, Duplicates, Loaded, Loader, Row, Tables};
use tamarack_txn::{Access, Database, ErrorKind, Isolation, Result};

use crate::fixture::*;

fn loader(db: &Database, items: impl IntoIterator<Item = Item>) -> Result<Loader<Item>> {
    let mut loader = db.load_table::<Item>()?;
    items.into_iter().try_for_each(|item| loader.push(&item)).map(|()| loader)
}

fn items(db: &Database) -> Vec<Item> {
    db.open_table::<Item>().unwrap().scan(None).unwrap().map(Result::unwrap).collect()
}

#[test]
fn a_load_that_is_the_only_write_is_seen_by_every_way_of_reading_after_a_reopening() {
    use Isolation::*;

    let mut db = TestDb::new();
    let loaded: Vec<_> = (0..500).map(item).collect();
    loader(&db, loaded.clone()).unwrap().finish().unwrap();
    db.reopen();
    let table = db.open_table::<Item>().unwrap();
    let check = |access: Access<'_, '_>| {
        assert!(loaded.iter().all(|it| table.load(access, it.id).unwrap() == *it));
        assert!(table.scan(access).unwrap().map(Result::unwrap).eq(loaded.clone()));
    };
    check(Access::of(&None));
    check(Access::of(&&db.begin_read()));
    for level in
        [Serializable, UpgradableRead, RepeatableRead, ReadCommitted, ReadUncommitted, Unsafe]
    {
        check(Access::of(&&db.begin().with_isolation(level)));
    }
}

#[test]
fn a_loaded_table_equals_a_model_whatever_the_order() {
    for seed in 0..scaled(24, 500) {
        let mut rng = Rng::with_seed(seed);
        let mut db = TestDb::with(small(&SimDisk::new(seed)).sort_memory(64 << 10));
        let count = rng.choice([0, 1, 40, 3000]).unwrap();
        // In order for a while, or to the end.
        let ordered = rng.i64(0..=2 * count);
        let ids = (0..count).map(|step| if step < ordered { step } else { rng.i64(-50..count) });
        let pushed: Vec<_> = ids.zip(0..).map(|(id, price)| Item { price, ..item(id) }).collect();
        let by_id = pushed.iter().map(|it| (it.id, it.clone()));
        let (duplicates, model): (_, BTreeMap<_, _>) = match seed % 2 {
            0 => (Duplicates::KeepLast, by_id.collect()),
            _ => (Duplicates::KeepFirst, by_id.rev().collect()),
        };
        assert_eq!(
            loader(&db, pushed).unwrap().duplicates(duplicates).finish().unwrap(),
            model.len() as u64
        );
        db.reopen();
        assert!(items(&db).iter().eq(model.values()), "seed {seed}");
        let table = db.find_records("Item").unwrap().unwrap();
        add_items(&table, -90..-60);
        assert_as_if_rebuilt(&table);
    }
}

#[test]
fn a_refused_duplicate_names_its_rows_and_leaves_nothing() {
    let db = TestDb::new();
    let twin = Item { id: 900, ..item(7) };
    for (last, shown) in [(item(499), "id"), (item(7), "id"), (twin, "n7")] {
        let first = if last.id == 499 { 500 } else { 8 };
        let mut loader = loader(&db, (0..500).map(item).chain([last])).unwrap();
        assert_fails(loader.build(), ErrorKind::AlreadyExists, &[shown]);
        assert_eq!(loader.duplicate_rows(), Some([first, 501]));
        assert_fails(loader.finish(), ErrorKind::InvalidState, &["loader"]);
        assert!(db.table_names().unwrap().is_empty());
    }
}

#[test]
fn a_loader_builds_once() {
    let db = TestDb::new();
    let mut loader = loader(&db, [item(1)]).unwrap();
    drop(loader.build().unwrap());
    assert_fails(loader.push(&item(2)), ErrorKind::InvalidState, &["loader"]);
    assert_fails(loader.finish(), ErrorKind::InvalidState, &["loader"]);
}

#[test]
fn automatic_keys_go_on_after_a_load() {
    #[derive(Row)]
    #[row(primary_key = "id")]
    struct Note {
        #[row(automatic)]
        id: i64,
    }
    let db = TestDb::new();
    let mut loader = db.load_table::<Note>().unwrap();
    [0, 7, 0].into_iter().for_each(|id| loader.push(&Note { id }).unwrap());
    loader.finish().unwrap();
    assert!(db.open_table::<Note>().unwrap().insert(None, &Note { id: 0 }).unwrap() > 8);
    assert_eq!(
        rows(&db.find_records("Note").unwrap().unwrap(), None)[..3],
        [1, 7, 8].map(|it| [Datum::Int(it)])
    );
}

#[test]
fn a_table_that_appears_meanwhile_is_kept() {
    let db = TestDb::new();
    let loader = loader(&db, (0..300).map(item)).unwrap();
    db.open_table::<Item>().unwrap().insert(None, &item(-1)).unwrap();
    assert_fails(loader.finish(), ErrorKind::AlreadyExists, &["Item"]);
    assert_fails(db.load_table::<Item>(), ErrorKind::AlreadyExists, &["Item"]);
    assert_eq!(items(&db), [item(-1)]);
}

#[test]
fn an_older_snapshot_sees_no_loaded_rows() {
    let db = TestDb::new();
    let before = db.begin_read();
    loader(&db, [item(1)]).unwrap().finish().unwrap();
    let table = db.open_table::<Item>().unwrap();
    assert_fails(table.try_load(&before, 1), ErrorKind::NotFound, &["after the snapshot"]);
    assert_eq!(table.try_load(&db.begin_read(), 1).unwrap(), Some(item(1)));
}

#[test]
fn a_snapshot_from_the_middle_of_publishing_sees_no_loaded_rows() {
    let db = TestDb::new();
    let (loaded, mut between) = (loader(&db, [item(1)]).unwrap().build().unwrap(), None);
    let after_listing = std::iter::from_fn(|| {
        between = Some(db.begin_read());
        None
    });
    Loaded::publish([loaded].into_iter().chain(after_listing), db.begin()).unwrap();
    let outcome = db.open_table::<Item>().unwrap().try_load(&between.unwrap(), 1);
    assert_fails(outcome, ErrorKind::NotFound, &["after the snapshot"]);
}

fn load_with_a_note(disk: &SimDisk) -> Result<()> {
    let db = Database::open(small(disk).cache_size(16 << 10).sort_memory(64 << 10))?;
    let loaded = loader(&db, (0..200).map(|step| item(step * 77 % 200)))?.build()?;
    let txn = db.begin();
    db.open_index("notes")?.store(&txn, "loaded", "yes")?;
    Loaded::publish([loaded], txn.with_isolation(Isolation::Unsafe))
}

#[test]
fn a_crash_or_a_failed_call_leaves_all_or_nothing() {
    let whole = SimDisk::new(0);
    load_with_a_note(&whole).unwrap();
    for (call, plant) in (0..whole.calls())
        .flat_map(|it| [(it, SimDisk::halt_at as fn(&SimDisk, u64)), (it, SimDisk::fail_at)])
    {
        let disk = SimDisk::new(call);
        plant(&disk, call);
        let is_acknowledged = load_with_a_note(&disk).is_ok();
        disk.power_cut();
        disk.heal();
        let db = TestDb::with(small(&disk));
        let is_there = db.find_records("Item").unwrap().is_some();
        assert_eq!(
            db.open_index("notes").unwrap().exists(None, "loaded").unwrap(),
            is_there,
            "call {call}"
        );
        assert!(is_there || !is_acknowledged, "call {call}");
        if !is_there {
            loader(&db, (0..200).map(item)).unwrap().finish().unwrap();
        }
        assert!(items(&db).into_iter().eq((0..200).map(item)), "call {call}");
        assert_eq!(trees(&db, "Item").len(), 4, "call {call}");
    }
}

#[test]
fn a_flag_stops_a_query_that_gives_no_rows_for_long() {
    let db = TestDb::new();
    loader(&db, (0..3000).map(item)).unwrap().finish().unwrap();
    let (stop, join) =
        (Arc::new(AtomicBool::new(false)), db.open_join("a=Item : b=Item : c=Item").unwrap());
    let query = join.projection("{; n = count()} a.id + b.id + c.id < 0").unwrap().stop_on(&stop);
    std::thread::scope(|scope| {
        let running = scope.spawn(|| query.rows(None, &[])?.collect::<Result<Vec<_>>>());
        stop.store(true, Relaxed);
        assert_fails(running.join().unwrap(), ErrorKind::Interrupted, &["stopped"]);
    });
}
