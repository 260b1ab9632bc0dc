//! redb.

use std::sync::Arc;

use anyhow::{Context, Result};
use redb::{
    Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition,
};

use super::{Commit, Engine, MISSING, Settings};

type Bytes = &'static [u8];

const TABLE: TableDefinition<Bytes, Bytes> = TableDefinition::new("entries");

#[derive(Clone)]
pub(crate) struct Redb {
    db: Arc<Database>,
    durability: Durability,
}

impl Redb {
    fn snapshot(&self) -> Result<ReadOnlyTable<Bytes, Bytes>> {
        Ok(self.db.begin_read()?.open_table(TABLE)?)
    }

    fn write(
        &self,
        durability: Durability,
        work: impl FnOnce(&mut Table<Bytes, Bytes>) -> Result<()>,
    ) -> Result<()> {
        let mut txn = self.db.begin_write()?;
        txn.set_durability(durability)?;
        work(&mut txn.open_table(TABLE)?)?;
        Ok(txn.commit()?)
    }
}

impl Engine for Redb {
    const LAZY_SURVIVES_KILL: bool = false;

    fn open(settings: &Settings) -> Result<Self> {
        let path = settings.dir.join("bench.redb");
        let db = Database::builder().set_cache_size(settings.cache_size).create(path)?;
        let durability = match settings.commit {
            Commit::Lazy => Durability::None,
            Commit::Durable => Durability::Immediate,
        };
        Ok(Self { db: Arc::new(db), durability })
    }

    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let table = self.snapshot()?;
        for key in keys {
            visit(table.get(key.as_ref())?.context(MISSING)?.value());
        }
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let table = self.snapshot()?;
        for start in starts {
            for entry in table.range(start.as_ref()..)?.take(length) {
                let (key, value) = entry?;
                visit(key.value(), value.value());
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let table = self.snapshot()?;
        for entry in table.iter()? {
            let (key, value) = entry?;
            visit(key.value(), value.value());
        }
        Ok(())
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        self.write(self.durability, |table| {
            for (key, value) in entries {
                table.insert(key.as_ref(), value.as_ref())?;
            }
            Ok(())
        })
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        self.write(self.durability, |table| {
            for key in keys {
                table.remove(key.as_ref())?;
            }
            Ok(())
        })
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        self.write(self.durability, |table| {
            for (place, key) in keys.into_iter().enumerate() {
                let new = change(place, table.get(key)?.as_ref().map(|guard| guard.value()))?;
                table.insert(key, new.as_ref())?;
            }
            Ok(())
        })
    }

    fn checkpoint(&mut self) -> Result<()> {
        self.write(Durability::Immediate, |_| Ok(()))
    }

    fn close(mut self) -> Result<()> {
        self.checkpoint()
    }
}
