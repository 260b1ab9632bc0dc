//! The database of one run, and what must hold when the run is over.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use shuttle::rand::{Rng, thread_rng};
use tamarack_base::sim::{SimClock, SimDisk};
use tamarack_txn::{Config, Database, Index, ReadAccess, Result, Transaction, View, internal};

/// Every value is one byte, repeated.
pub(crate) type Contents = BTreeMap<String, u8>;

const PAGE_SIZE: usize = 512;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Storage {
    Memory,
    Disk,
}

pub(crate) struct World {
    pub(crate) db: Database,
    pub(crate) index: Index,
    disk: Option<SimDisk>,
}

/// Locks wait for ever, so a lost wake-up leaves every thread blocked, which shuttle reports.
fn config(disk: Option<&SimDisk>) -> Config {
    let config = disk.map_or_else(Config::in_memory, |disk| {
        let config = Config::at("test").checkpoint_size_threshold(32 << 10);
        internal::simulated(config, Arc::new(disk.clone()), Arc::new(SimClock::new()))
    });
    let config = config.page_size(PAGE_SIZE).cache_size(128 << 10).checkpoint_rate(None);
    config.lock_timeout(Duration::MAX).retry_timeout(Duration::MAX)
}

impl World {
    pub(crate) fn new(storage: Storage, configure: fn(Config) -> Config) -> Self {
        let disk = matches!(storage, Storage::Disk).then(|| SimDisk::new(thread_rng().r#gen()));
        let config = internal::deferring(config(disk.as_ref()), thread_rng().r#gen());
        let db = Database::open(configure(config)).unwrap();
        Self { index: db.open_index("test").unwrap(), db, disk }
    }

    /// What a power cut now would leave of the index. `None` in memory.
    pub(crate) fn recovered(&self) -> Option<Contents> {
        let disk = self.disk.as_ref()?.fork();
        disk.power_cut();
        let db = Database::open(config(Some(&disk))).unwrap();
        Some(contents(&db.open_index("test").unwrap(), None))
    }

    /// Nothing is left behind, the log agrees with what is visible, and no page has leaked.
    pub(crate) fn check(self) {
        if self.db.is_closed() {
            return;
        }
        self.db.reclaim().unwrap();
        let stats = self.db.stats().unwrap();
        assert_eq!((stats.locks, stats.lock_waiters, stats.snapshots), (0, 0, 0));
        assert_eq!((stats.before_images, stats.before_image_pages), (0, 0));
        if let Some(recovered) = self.recovered() {
            assert_eq!(recovered, contents(&self.index, None), "recovered, and visible");
            let report = self.db.verify().unwrap();
            assert!(report.is_ok(), "{:#?}", report.problems);
            assert_eq!(report.data_pages, self.db.stats().unwrap().used_pages);
        }
    }
}

/// How a value is written. Applying a paged one takes a mutex, so shuttle can stop a commit there.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Size {
    Small,
    Paged,
}

impl Size {
    pub(crate) const ALL: [Self; 2] = [Self::Small, Self::Paged];

    pub(crate) fn put(self, index: &Index, txn: &Transaction, key: &str, byte: u8) -> Result<()> {
        match self {
            Self::Small => index.store(txn, key, [byte]),
            Self::Paged => {
                index.store(txn, key, [])?;
                index.accessor(txn, key).write_at(0, &[byte; 2 * PAGE_SIZE])
            }
        }
    }
}

fn byte_of(value: &[u8]) -> u8 {
    assert!(value.iter().all(|&byte| byte == value[0]), "a mix of two values: {value:?}");
    value[0]
}

pub(crate) fn get<'t>(index: &Index, txn: impl ReadAccess<'t>, key: &str) -> Result<Option<u8>> {
    Ok(index.load(txn, key)?.map(|value| byte_of(&value)))
}

pub(crate) fn contents<'t>(index: &Index, txn: impl ReadAccess<'t>) -> Contents {
    let entries = index.scan(txn).map(Result::unwrap);
    entries.map(|it| (String::from_utf8(it.key().to_vec()).unwrap(), byte_of(it.value()))).collect()
}

/// The same by single reads, of those of `keys` that have a value.
pub(crate) fn loaded<'t>(index: &Index, txn: impl ReadAccess<'t>, keys: &[&str]) -> Contents {
    keys.iter().filter_map(|&key| Some((key.into(), get(index, txn, key).unwrap()?))).collect()
}

pub(crate) fn all_with(keys: &[&str], byte: u8) -> Contents {
    keys.iter().map(|&key| (key.into(), byte)).collect()
}
