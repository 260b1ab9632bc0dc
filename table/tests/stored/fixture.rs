//! What the tests share.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tamarack_base::sim::{SimClock, SimDisk};
use tamarack_remote::internal::open_under_test;
use tamarack_table::{
    Column, Datum, Record, Row, Schema, SchemaBuilder, Table, TableOptions, Tables,
};
use tamarack_txn::{
    Config, Database, ErrorKind, Index, ReadAccess, Result, Transaction, View, internal,
};

pub(crate) type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Row, Clone, Debug, PartialEq)]
#[row(primary_key = "id", alternate_key = "name", index = "shelf", index = "-price, id, shelf")]
pub(crate) struct Item {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) shelf: i32,
    pub(crate) price: i32,
}

pub(crate) fn item(id: i64) -> Item {
    Item { id, name: format!("n{id}"), shelf: id as i32 / 10, price: id as i32 }
}

/// The columns and the key of [`Item`].
pub(crate) fn unindexed() -> SchemaBuilder {
    Schema::builder("Item")
        .column(Column::of::<i64>("id"))
        .column(Column::of::<String>("name"))
        .column(Column::of::<i32>("shelf"))
        .column(Column::of::<i32>("price"))
        .primary_key("id")
}

pub(crate) fn record(table: &Table, item: &Item) -> Record {
    let record = table.new_record().with("id", item.id).unwrap().with("name", &item.name).unwrap();
    record.with("shelf", item.shelf).unwrap().with("price", item.price).unwrap()
}

pub(crate) fn add_items(table: &Table, ids: impl IntoIterator<Item = i64>) {
    let txn = table.database().begin();
    ids.into_iter().for_each(|id| _ = table.insert(&txn, &record(table, &item(id))).unwrap());
    txn.commit().unwrap();
}

pub(crate) fn scaled<T>(quick: T, soak: T) -> T {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

/// Small pages, a small cache, and no background thread. Commits stay out of the trees while they can.
pub(crate) fn small(disk: &SimDisk) -> Config {
    let config = Config::at("data/test").page_size(512).cache_size(128 << 10).checkpoint_rate(None);
    let config = internal::deferring(config, true);
    internal::simulated(config, Arc::new(disk.clone()), Arc::new(SimClock::new()))
}

/// A database that is verified when the test ends.
pub(crate) struct TestDb {
    config: Config,
    db: Database,
}

impl TestDb {
    pub(crate) fn new() -> Self {
        Self::with(small(&SimDisk::new(0)))
    }

    /// With the real clock, so that waits for locks can end.
    pub(crate) fn for_threads() -> Self {
        Self::with(Config::in_memory().lock_timeout(PATIENCE).retry_timeout(PATIENCE))
    }

    pub(crate) fn with(config: Config) -> Self {
        Self { db: open_under_test(config.clone()).unwrap(), config }
    }

    pub(crate) fn reopen(&mut self) {
        self.db.close().unwrap();
        self.db = open_under_test(self.config.clone()).unwrap();
    }

    pub(crate) fn table(&self, schema: SchemaBuilder) -> Table {
        self.try_table(schema, &TableOptions::new()).unwrap()
    }

    pub(crate) fn try_table(&self, schema: SchemaBuilder, options: &TableOptions) -> Result<Table> {
        self.open_records_with(&schema.build()?, options)
    }

    /// A transaction that fails where another would wait.
    pub(crate) fn impatient(&self) -> Transaction {
        let txn = self.begin();
        txn.set_lock_timeout(Duration::ZERO);
        txn
    }

    pub(crate) fn wait_for_waiter(&self) {
        let start = Instant::now();
        while self.stats().unwrap().lock_waiters == 0 {
            assert!(start.elapsed() < PATIENCE, "nobody came to wait");
            std::thread::yield_now();
        }
    }
}

impl Deref for TestDb {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.db
    }
}

impl Drop for TestDb {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_sound(&self.db);
        }
    }
}

pub(crate) fn assert_sound(db: &Database) {
    let report = db.verify().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
}

pub(crate) fn lossy() -> TableOptions {
    TableOptions::new().allow_data_loss(true)
}

pub(crate) fn rekeying() -> TableOptions {
    TableOptions::new().allow_key_change(true)
}

pub(crate) fn later() -> TableOptions {
    TableOptions::new().fill_later(true)
}

#[track_caller]
pub(crate) fn assert_fails<T: Debug>(outcome: Result<T>, kind: ErrorKind, parts: &[&str]) {
    let error = outcome.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(parts.iter().all(|part| error.to_string().contains(part)), "{error}");
}

pub(crate) fn values(record: Result<Record>) -> Vec<Datum> {
    record.unwrap().iter().map(|it| it.1.clone()).collect()
}

pub(crate) fn rows<'t>(table: &Table, txn: impl ReadAccess<'t>) -> Vec<Vec<Datum>> {
    table.scan(txn).unwrap().map(values).collect()
}

/// The rows of a query as they are shown.
pub(crate) fn show(table: &Table, query: &str) -> String {
    let rows: Vec<_> = table.project(None, query, &[]).unwrap().map(values).collect();
    format!("{rows:?}")
}

pub(crate) fn plan(table: &Table, query: &str) -> String {
    table.projection(query).unwrap().explain(&[]).unwrap()
}

pub(crate) fn entries(index: &Index) -> Entries {
    index
        .scan(None)
        .map(Result::unwrap)
        .map(|it| (it.key().to_vec(), it.value().to_vec()))
        .collect()
}

/// The indexes that hold a table, in the order of their making, and so with the rows first.
pub(crate) fn trees(db: &Database, table: &str) -> Vec<Index> {
    let (prefix, registry) = (format!("sys:table:{table}#"), db.index_registry_by_name().unwrap());
    let mut names: Vec<_> =
        registry.prefix(None, prefix).map(|it| it.unwrap().key().to_vec()).collect();
    names.sort_by_key(Vec::len);
    names.iter().map(|name| db.find_index(name).unwrap().unwrap()).collect()
}

/// Every byte that is kept about a table.
pub(crate) fn stored_bytes(db: &Database, table: &str) -> Vec<Entries> {
    trees(db, table).iter().chain(&db.find_index("sys:tables").unwrap()).map(entries).collect()
}

/// Compares the indexes, byte for byte, with those of a new table that is given the same rows.
pub(crate) fn assert_as_if_rebuilt(table: &Table) {
    let fresh = open_under_test(Config::in_memory()).unwrap();
    let copy = fresh.open_records(table.schema()).unwrap();
    table.scan(None).unwrap().for_each(|row| _ = copy.insert(None, &row.unwrap()).unwrap());
    let [ours, theirs] = [table.database(), &fresh].map(|db| {
        let mut indexes: Vec<_> = trees(db, table.name())[1..].iter().map(entries).collect();
        // A change that was cut short may leave empty ones.
        indexes.retain(|it| !it.is_empty());
        indexes.sort();
        indexes
    });
    assert!(ours == theirs, "the indexes of {} differ from rebuilt ones", table.schema());
}
