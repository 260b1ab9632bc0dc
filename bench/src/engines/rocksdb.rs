//! RocksDB, with optimistic transactions.

use std::sync::Arc;

use anyhow::{Context, Result};
use rocksdb::{
    BlockBasedOptions, Cache, DBCompressionType, DataBlockIndexType, ErrorKind,
    OptimisticTransactionDB, OptimisticTransactionOptions, Options, ReadOptions,
    WriteBatchWithTransaction, WriteOptions, properties,
};

use super::{Commit, Engine, MISSING, Settings, wait_until_idle};

pub(crate) struct RocksDb {
    db: Arc<OptimisticTransactionDB>,
    commit: Commit,
    // The binding allocates these, so each handle makes them once.
    read_options: ReadOptions,
    write_options: WriteOptions,
    txn_options: OptimisticTransactionOptions,
}

impl RocksDb {
    fn new(db: Arc<OptimisticTransactionDB>, commit: Commit) -> Self {
        let mut write_options = WriteOptions::default();
        write_options.set_sync(commit == Commit::Durable);
        let read_options = ReadOptions::default();
        let txn_options = OptimisticTransactionOptions::default();
        Self { db, commit, read_options, write_options, txn_options }
    }
}

impl Engine for RocksDb {
    const LAZY_SURVIVES_KILL: bool = true;

    fn open(settings: &Settings) -> Result<Self> {
        let mut table = BlockBasedOptions::default();
        table.set_block_cache(&Cache::new_lru_cache(settings.cache_size));
        table.set_bloom_filter(10.0, false);
        table.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);

        let mut options = Options::default();
        options.create_if_missing(true);
        options.set_block_based_table_factory(&table);
        options.set_compression_type(DBCompressionType::None);
        options.set_max_write_buffer_number(4);
        options.set_memtable_whole_key_filtering(true);
        options.set_memtable_prefix_bloom_ratio(0.02);
        let db = OptimisticTransactionDB::open(&options, settings.dir)?;
        Ok(Self::new(Arc::new(db), settings.commit))
    }

    fn handle(&self) -> Result<Self> {
        Ok(Self::new(Arc::clone(&self.db), self.commit))
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let snapshot = self.db.snapshot();
        let mut options = ReadOptions::default();
        options.set_snapshot(&snapshot);
        for key in keys {
            visit(&self.db.get_pinned_opt(key, &options)?.context(MISSING)?);
        }
        Ok(())
    }

    fn get_one(&mut self, key: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
        visit(&self.db.get_pinned_opt(key, &self.read_options)?.context(MISSING)?);
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        // An iterator is a snapshot, and costs much more to make than to move.
        let mut cursor = self.db.raw_iterator();
        for start in starts {
            cursor.seek(start);
            for position in 1..=length {
                let Some((key, value)) = cursor.item() else {
                    cursor.status()?;
                    break;
                };
                visit(key, value);
                if position < length {
                    cursor.next();
                }
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let mut cursor = self.db.raw_iterator();
        cursor.seek_to_first();
        while let Some((key, value)) = cursor.item() {
            visit(key, value);
            cursor.next();
        }
        Ok(cursor.status()?)
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        // Blind writes need no conflict tracking, and a batch is atomic without it.
        let mut batch = WriteBatchWithTransaction::<true>::default();
        for (key, value) in entries {
            batch.put(key, value);
        }
        Ok(self.db.write_opt(batch, &self.write_options)?)
    }

    fn insert_one(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.db.put_opt(key, value, &self.write_options)?)
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let mut batch = WriteBatchWithTransaction::<true>::default();
        keys.for_each(|key| batch.delete(key));
        Ok(self.db.write_opt(batch, &self.write_options)?)
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        // A conflict means that another thread committed, and those have only so much to do.
        loop {
            let txn = self.db.transaction_opt(&self.write_options, &self.txn_options);
            for (place, key) in keys.into_iter().enumerate() {
                let old = txn.get_pinned_for_update_opt(key, true, &self.read_options)?;
                txn.put(key, change(place, old.as_deref())?)?;
            }
            match txn.commit() {
                Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TryAgain) => {}
                outcome => return Ok(outcome?),
            }
        }
    }

    fn checkpoint(&mut self) -> Result<()> {
        Ok(self.db.flush()?)
    }

    fn settle(&mut self) -> Result<()> {
        let count = |name| -> Result<u64> {
            self.db.property_int_value(name)?.with_context(|| format!("no property {name:?}"))
        };
        wait_until_idle(|| {
            Ok(count(properties::COMPACTION_PENDING)? + count(properties::NUM_RUNNING_COMPACTIONS)?
                > 0)
        })
    }

    fn close(mut self) -> Result<()> {
        self.checkpoint()
    }
}
