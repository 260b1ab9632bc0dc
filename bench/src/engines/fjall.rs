//! fjall, with optimistic transactions.

use anyhow::{Context, Result};
use fjall::config::{HashRatioPolicy, PinningPolicy};
use fjall::{Keyspace, KeyspaceCreateOptions, OptimisticTxDatabase, PersistMode, Readable};

use super::{Commit, Engine, MISSING, Settings, wait_until_idle};

#[derive(Clone)]
pub(crate) struct Fjall {
    keyspace: Keyspace,
    db: OptimisticTxDatabase,
    persist: PersistMode,
}

impl Engine for Fjall {
    const LAZY_SURVIVES_KILL: bool = true;

    fn open(settings: &Settings) -> Result<Self> {
        let db = OptimisticTxDatabase::builder(settings.dir)
            .cache_size(settings.cache_size as u64)
            .open()?;
        let keyspace = db.keyspace("entries", || {
            KeyspaceCreateOptions::default()
                .data_block_hash_ratio_policy(HashRatioPolicy::all(1.33))
                .filter_block_pinning_policy(PinningPolicy::all(true))
                .index_block_pinning_policy(PinningPolicy::all(true))
        })?;
        let persist = match settings.commit {
            Commit::Lazy => PersistMode::Buffer,
            Commit::Durable => PersistMode::SyncData,
        };
        Ok(Self { keyspace: keyspace.inner().clone(), db, persist })
    }

    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let snapshot = self.db.read_tx();
        for key in keys {
            visit(&snapshot.get(&self.keyspace, key)?.context(MISSING)?);
        }
        Ok(())
    }

    fn get_one(&mut self, key: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
        visit(&self.keyspace.get(key)?.context(MISSING)?);
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let snapshot = self.db.read_tx();
        for start in starts {
            for entry in snapshot.range(&self.keyspace, start..).take(length) {
                let (key, value) = entry.into_inner()?;
                visit(&key, &value);
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let snapshot = self.db.read_tx();
        for entry in snapshot.iter(&self.keyspace) {
            let (key, value) = entry.into_inner()?;
            visit(&key, &value);
        }
        Ok(())
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        // Blind writes need no conflict tracking, and a batch is atomic without it.
        let mut batch = self.db.inner().batch().durability(Some(self.persist));
        for (key, value) in entries {
            batch.insert(&self.keyspace, key.as_ref(), value.as_ref());
        }
        Ok(batch.commit()?)
    }

    fn insert_one(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        // This hands the journal to the operating system itself.
        self.keyspace.insert(key, value)?;
        if self.persist != PersistMode::Buffer {
            self.db.persist(self.persist)?;
        }
        Ok(())
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let mut batch = self.db.inner().batch().durability(Some(self.persist));
        for key in keys {
            batch.remove(&self.keyspace, key.as_ref());
        }
        Ok(batch.commit()?)
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        // A conflict means that another thread committed, and those have only so much to do.
        loop {
            let mut txn = self.db.write_tx()?.durability(Some(self.persist));
            for (place, key) in keys.into_iter().enumerate() {
                let new = change(place, txn.get(&self.keyspace, key)?.as_deref())?;
                txn.insert(&self.keyspace, key, new.as_ref());
            }
            if txn.commit()?.is_ok() {
                return Ok(());
            }
        }
    }

    fn checkpoint(&mut self) -> Result<()> {
        Ok(self.keyspace.rotate_memtable_and_wait()?)
    }

    fn settle(&mut self) -> Result<()> {
        let db = self.db.inner();
        wait_until_idle(|| Ok(db.outstanding_flushes() + db.active_compactions() > 0))
    }

    fn close(mut self) -> Result<()> {
        self.checkpoint()
    }
}
