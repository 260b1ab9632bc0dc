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

    fn update_pair<V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; 2],
        change: impl Fn([Option<&[u8]>; 2]) -> Result<[V; 2]>,
    ) -> Result<()> {
        // The outer error is Tamarack's, which may be retried. The inner one is from `change`.
        self.db.transact_with(self.durability, |txn| {
            let new = {
                let old = [self.index.load(txn, keys[0])?, self.index.load(txn, keys[1])?];
                change([old[0].as_deref(), old[1].as_deref()])
            };
            if let Ok(new) = &new {
                self.index.store(txn, keys[0], &new[0])?;
                self.index.store(txn, keys[1], &new[1])?;
            }
            Ok(new.map(drop))
        })?
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.db.checkpoint()?;
        Ok(())
    }

    fn close(self) -> Result<()> {
        Ok(self.db.shutdown()?)
    }
}
