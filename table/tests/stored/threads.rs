//! Writers, readers and changes of schema at once.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use fastrand::Rng;
use tamarack_table::{Column, Table, Tables};
use tamarack_txn::{ErrorKind, Isolation, ReadAccess, Result};

use crate::fixture::*;

const ROWS: i64 = 2500;

fn compare<'t>(table: &Table, txn: impl ReadAccess<'t>, rng: &mut Rng) -> Result<()> {
    let query = match rng.u8(..3) {
        0 => format!("{{+id, *}} shelf == {}", rng.i32(0..250)),
        1 => format!("{{+id, price}} price < {}", rng.i32(0..200)),
        _ => format!("{{+id, name}} name >= 'n{}'", rng.i32(90..99)),
    };
    let run = |uses_indexes| -> Result<Vec<_>> {
        table.projection(&query)?.use_indexes(uses_indexes).rows(txn, &[])?.collect()
    };
    assert_eq!(run(true)?, run(false)?, "{query}");
    Ok(())
}

fn write(table: &Table, rng: &mut Rng) -> Result<()> {
    table.database().transact(|txn| {
        txn.set_isolation(
            rng.choice([Isolation::Serializable, Isolation::ReadCommitted, Isolation::Unsafe])
                .unwrap(),
        );
        for _ in 0..rng.u8(1..4) {
            let row =
                Item { shelf: rng.i32(0..250), price: rng.i32(0..2500), ..item(rng.i64(0..ROWS)) };
            let row = record(table, &row);
            if rng.u8(..5) == 0 {
                table.try_delete(txn, &row).map(drop)?
            } else {
                table.store(txn, &row)?
            }
        }
        Ok(())
    })
}

#[test]
fn indexes_agree_with_rows_while_the_schema_changes() {
    let db = TestDb::for_threads();
    add_items(&db.table(unindexed()), 0..ROWS);
    let (rounds, mut rng) = ([(); 5].map(|()| AtomicUsize::new(0)), Rng::with_seed(9));
    let mut change = || {
        for step in 0..scaled(25, 1000) {
            let mut schema = unindexed().primary_key(if step % 10 == 9 { "-id" } else { "id" });
            for index in ["shelf", "-price, id, name", "name, shelf"] {
                schema = if rng.bool() { schema.index(index) } else { schema };
            }
            schema = if rng.bool() { schema.alternate_key("name") } else { schema };
            let extra = Column::of::<i32>(format!("extra{}", step / 3)).default_value(1);
            let options = lossy().allow_key_change(true).fill_later(rng.u8(..3) == 0);
            db.try_table(schema.column(extra), &options).unwrap();
        }
    };
    thread::scope(|scope| {
        let changer = std::sync::Arc::new(scope.spawn(&mut change));
        for (role, rounds) in rounds.iter().enumerate() {
            let (db, changer) = (&db, changer.clone());
            scope.spawn(move || {
                let mut rng = Rng::with_seed(role as u64);
                let mut table = db.find_records("Item").unwrap().unwrap();
                while !changer.is_finished() || rounds.load(Relaxed) == 0 {
                    let outcome = match role {
                        0 | 1 => write(&table, &mut rng),
                        2 => compare(&table, &db.begin_read(), &mut rng),
                        3 => db.transact(|txn| compare(&table, txn, &mut rng)),
                        _ => table.fill_indexes().map(|()| assert_sound(db)),
                    };
                    match outcome {
                        Ok(()) => _ = rounds.fetch_add(1, Relaxed),
                        Err(error) if error.kind() == ErrorKind::Schema => {
                            table = db.find_records("Item").unwrap().unwrap();
                        }
                        Err(error) => panic!("role {role}: {error:?}"),
                    }
                }
            });
        }
    });
    println!("rounds of each thread: {rounds:?}");
    let table = db.find_records("Item").unwrap().unwrap();
    table.fill_indexes().unwrap();
    assert_as_if_rebuilt(&table);
}

#[test]
fn threads_may_create_and_delete_one_table() {
    let db = TestDb::for_threads();
    let work = |thread: i64| {
        for round in 0..scaled(100, 5000) {
            let outcome = db.open_table::<Item>().and_then(|items| {
                items.store(None, &item(thread))?;
                items.query("shelf == 0")?.count(None, &[])
            });
            if let Err(error) = outcome {
                assert!(matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Schema), "{error}");
            }
            if round % 4 == thread {
                db.delete_table("Item").unwrap();
            }
        }
    };
    thread::scope(|scope| (0..4).for_each(|thread| _ = scope.spawn(move || work(thread))));
    db.delete_table("Item").unwrap();
    assert!(trees(&db, "Item").is_empty());
}

#[test]
fn threads_may_share_a_transaction() {
    let db = TestDb::for_threads();
    let (table, txn) = (db.open_table::<Item>().unwrap().records(), db.begin());
    let work = |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..300 {
            let row = Item { shelf: rng.i32(0..3), ..item(rng.i64(0..20)) };
            table.store(&txn, &record(&table, &row)).unwrap();
            let found = table.select(&txn, "shelf == 1", &[]).unwrap();
            found.for_each(|row| assert_eq!(row.unwrap().get::<i32>("shelf").unwrap(), 1));
        }
    };
    thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || work(seed))));
    txn.commit().unwrap();
    assert_as_if_rebuilt(&table);
}

#[test]
fn a_new_index_waits_for_a_writer_and_has_its_rows() {
    let db = TestDb::for_threads();
    let (table, txn) = (db.table(unindexed()), db.begin());
    table.insert(&txn, &record(&table, &item(1))).unwrap();
    thread::scope(|scope| {
        let changer = scope.spawn(|| db.table(unindexed().index("name")));
        db.wait_for_waiter();
        table.insert(&txn, &record(&table, &item(2))).unwrap();
        txn.commit().unwrap();
        assert_eq!(show(&changer.join().unwrap(), "{id} name > ''"), "[[1], [2]]");
    });
}
