//! Tamarack, with its default settings.

use anyhow::{Context, Result};
use tamarack::{Config, Database, Durability, Index, View};

use super::{Commit, Engine, MISSING, Settings};

pub(crate) type TamarackNoSync = Tamarack<true>;
pub(crate) type TamarackNoFlush = Tamarack<false>;

/// `FLUSH` says whether a lazy commit is handed to the operating system.
#[derive(Clone)]
pub(crate) struct Tamarack<const FLUSH: bool> {
    db: Database,
    index: Index,
    durability: Durability,
}

impl<const FLUSH: bool> Engine for Tamarack<FLUSH> {
    const LAZY_SURVIVES_KILL: bool = FLUSH;

    fn open(settings: &Settings) -> Result<Self> {
        let config = Config::at(settings.dir.join("bench")).cache_size(settings.cache_size);
        let db = Database::open(config)?;
        let index = db.open_index("entries")?;
        let durability = match settings.commit {
            Commit::Durable => Durability::Sync,
            Commit::Lazy if FLUSH => Durability::NoSync,
            Commit::Lazy => Durability::NoFlush,
        };
        Ok(Self { db, index, durability })
    }

    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let snapshot = self.db.begin_read();
        for key in keys {
            visit(&self.index.load(&snapshot, key)?.context(MISSING)?);
        }
        Ok(())
    }

    fn get_many(
        &mut self,
        keys: &[impl AsRef<[u8]>],
        at_once: usize,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let snapshot = self.db.begin_read();
        for keys in keys.chunks(at_once) {
            for value in self.index.load_many(&snapshot, keys)? {
                visit(&value.context(MISSING)?);
            }
        }
        Ok(())
    }

    fn get_one(&mut self, key: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
        visit(&self.index.load(None, key)?.context(MISSING)?);
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let snapshot = self.db.begin_read();
        for start in starts {
            let start: &[u8] = start.as_ref();
            for entry in self.index.range(&snapshot, start..).take(length) {
                let entry = entry?;
                visit(entry.key(), entry.value());
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let snapshot = self.db.begin_read();
        for entry in self.index.scan(&snapshot) {
            let entry = entry?;
            visit(entry.key(), entry.value());
        }
        Ok(())
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        let txn = self.db.begin_with(self.durability);
        for (key, value) in entries {
            self.index.store(&txn, key, value)?;
        }
        txn.commit()?;
        Ok(())
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let txn = self.db.begin_with(self.durability);
        for key in keys {
            self.index.delete(&txn, key)?;
        }
        Ok(txn.commit()?)
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        // The outer error is Tamarack's, which may be retried. The inner one is from `change`.
        self.db.transact_with(self.durability, |txn| {
            for (place, key) in keys.into_iter().enumerate() {
                let new = change(place, self.index.load(txn, key)?.as_deref());
                match new {
                    Ok(new) => self.index.store(txn, key, new)?,
                    Err(error) => return Ok(Err(error)),
                };
            }
            Ok(Ok(()))
        })?
    }

    fn compact(&mut self) -> Result<()> {
        self.db.compact_file(1.0, &())?;
        Ok(())
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.db.checkpoint()?;
        Ok(())
    }

    fn close(self) -> Result<()> {
        Ok(self.db.shutdown()?)
    }
}
