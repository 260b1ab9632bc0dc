//! The database that is damaged, and the calls that must then return.

use std::sync::Arc;
use std::time::Duration;

use tamarack::logs::{NewRecord, Reader, WriterOptions};
use tamarack::prelude::*;
use tamarack::{Config, Database, Date, Decimal, Prepared, Result};
use tamarack_base::sim::{SimClock, SimDisk};

/// A row with a column of each family of types.
#[derive(Row, Debug)]
#[row(primary_key = "id", index = "shelf, -name", index = "price", index = "-day, weight")]
pub struct Item {
    id: i64,
    name: String,
    shelf: Option<i32>,
    price: Option<Decimal>,
    weight: f64,
    day: Date,
    sold: bool,
    tags: Vec<i32>,
}

fn item(id: i32) -> Item {
    Item {
        id: id.into(),
        name: ["awl", "bolt", "", "Öl"][id as usize % 4].into(),
        shelf: [Some(1), Some(2), None, Some(i32::MAX), Some(-1)][id as usize % 5],
        price: (id % 3 > 0).then(|| format!("{}.50", id % 4).parse().expect("a decimal")),
        weight: [0.0, -0.0, 1.5, f64::NAN, f64::INFINITY, 2.0, 1e300][id as usize % 7],
        day: format!("2024-01-{:02}", 1 + id % 9).parse().expect("a date"),
        sold: id % 2 == 0,
        tags: (0..id % 3).collect(),
    }
}

/// Small pages give deep trees in few bytes.
pub fn config(disk: &SimDisk) -> Config {
    // A forged length may ask for any amount of space, and the disk is in memory.
    disk.set_capacity(Some(64 << 20));
    let config = Config::at("shop").page_size(512).cache_size(256 << 10);
    let config = config.lock_timeout(Duration::ZERO).retry_timeout(Duration::ZERO);
    let config = config.prepare_handler("bank", |_: Prepared| Ok(()));
    tamarack_txn::internal::simulated(config, Arc::new(disk.clone()), Arc::new(SimClock::new()))
}

/// Writes an index with long keys and large values, a table and a log.
pub fn fill(db: &Database) -> Result<()> {
    let (stock, items) = (db.open_index("stock")?, db.open_table::<Item>()?);
    db.transact(|txn| {
        (0..60).try_for_each(|number| stock.store(txn, format!("key {number:02}"), [7; 12]))?;
        stock.store(txn, [b'k'; 200], "long")?;
        stock.store(txn, "large", [9; 2500])?;
        (0..12).try_for_each(|id| items.store(txn, &item(id)))
    })?;
    db.open_log("jobs")?.append(NewRecord::new("first").key("k").filter_key("f")).map(drop)
}

/// Makes each kind of log record that a database outside a group has.
pub fn fill_further(db: &Database) -> Result<()> {
    let (stock, cleared) = (db.open_index("stock")?, db.open_index("cleared")?);
    let (items, jobs) = (db.open_table::<Item>()?, db.open_log("jobs")?);
    db.transact(|txn| {
        stock.delete(txn, "key 07")?;
        stock.store(txn, "later", [8; 600])?;
        let mut large = stock.accessor(txn, "large");
        large.write_at(1000, b"edit")?;
        large.clear(1200..2000)?;
        large.set_length(4000)?;
        cleared.clear(txn)?;
        items.store(txn, &item(12))
    })?;
    let writer = jobs.buffered_writer(WriterOptions::default().time_trigger(None))?;
    (0..9).try_for_each(|number| writer.append(format!("batched {number}")))?;
    writer.flush()?;
    let txn = db.begin();
    stock.store(&txn, "in doubt", "1")?;
    db.prepare_writer("bank")?.prepare(&txn, b"transfer")?;
    db.close()
}

/// Reads and writes all of it. Any call may fail, but none may panic or hang.
pub fn exercise(db: &Database) {
    _ = db.verify();
    for part in [use_index, use_table, use_log, end_prepared] {
        _ = part(db);
    }
    _ = db.checkpoint();
}

fn use_index(db: &Database) -> Result<()> {
    let stock = db.open_index("stock")?;
    stock.scan(None).for_each(drop);
    stock.scan(None).rev().for_each(drop);
    _ = stock.load(None, [b'k'; 200]);
    _ = db.transact(|txn| stock.accessor(txn, "large").write_at(700, b"edit"));
    db.transact(|txn| {
        (0..20).try_for_each(|number| stock.store(txn, format!("key 3{number}"), [1; 30]))?;
        (0..30).try_for_each(|number| stock.delete(txn, format!("key {number:02}")).map(drop))?;
        stock.delete(txn, "large")?;
        stock.delete(txn, [b'k'; 200]).map(drop)
    })
}

fn use_table(db: &Database) -> Result<()> {
    let items = db.open_table::<Item>()?;
    items.scan(None)?.for_each(drop);
    for query in ["shelf > 0", "{price} price > 0", "{-day, weight}"] {
        items.project(None, query, args![])?.for_each(drop);
    }
    items.store(None, &item(3))?;
    items.delete(None, 4)
}

fn use_log(db: &Database) -> Result<()> {
    let (jobs, mut reader) = (db.open_log("jobs")?, Reader::new());
    reader.start_reading(&jobs, ..=jobs.tail()?)?;
    reader.into_events().take_while(Result::is_ok).take(1000).for_each(drop);
    jobs.append("more").map(drop)
}

fn end_prepared(db: &Database) -> Result<()> {
    db.take_prepared()?.into_iter().try_for_each(|it| it.into_transaction().commit())
}
