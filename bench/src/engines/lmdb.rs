//! LMDB, through heed.

use std::fs::File;
use std::ops::Bound;

use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions};

use super::{Commit, Engine, MISSING, Settings};

#[derive(Clone)]
pub(crate) struct Lmdb {
    env: Env,
    db: Database<'static, Bytes, Bytes>,
}

impl Engine for Lmdb {
    const LAZY_SURVIVES_KILL: bool = true;

    fn open(settings: &Settings) -> Result<Self> {
        let flags = match settings.commit {
            // A writable map saves a system call for each dirty page.
            Commit::Lazy => EnvFlags::NO_SYNC | EnvFlags::WRITE_MAP,
            Commit::Durable => EnvFlags::NO_MEM_INIT,
        };
        let mut options = EnvOpenOptions::new();
        options.map_size((settings.data_size * 4).next_multiple_of(256 << 20).try_into()?);
        #[expect(unsafe_code, reason = "LMDB maps its file")]
        // SAFETY: the folder is this turn's alone, so nothing else changes the mapped file. The
        // flags put the data at risk in a power cut, after which it is never opened again.
        let env = unsafe { options.flags(flags).open(settings.dir)? };
        let db = env
            .create_databases_and_commit(env.write_txn()?, |opener, txn| {
                opener.create_database(txn, None).map(CommitOrAbort::<_, ()>::Commit)
            })?
            .unwrap_commit();
        Ok(Self { env, db })
    }

    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let txn = self.env.read_txn()?;
        for key in keys {
            visit(self.db.get(&txn, key.as_ref())?.context(MISSING)?);
        }
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let txn = self.env.read_txn()?;
        for start in starts {
            let range = (Bound::Included(start.as_ref()), Bound::Unbounded);
            for entry in self.db.range(&txn, &range)?.take(length) {
                let (key, value) = entry?;
                visit(key, value);
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let txn = self.env.read_txn()?;
        for entry in self.db.iter(&txn)? {
            let (key, value) = entry?;
            visit(key, value);
        }
        Ok(())
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for (key, value) in entries {
            self.db.put(&mut txn, key.as_ref(), value.as_ref())?;
        }
        Ok(txn.commit()?)
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for key in keys {
            self.db.delete(&mut txn, key.as_ref())?;
        }
        Ok(txn.commit()?)
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for (place, key) in keys.into_iter().enumerate() {
            let new = change(place, self.db.get(&txn, key)?)?;
            self.db.put(&mut txn, key, new.as_ref())?;
        }
        Ok(txn.commit()?)
    }

    fn checkpoint(&mut self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }

    fn close(self) -> Result<()> {
        self.env.force_sync()?;
        let pages = self.env.info().last_page_number as u64 + 1;
        let used = pages * u64::from(self.env.unnamed_database_stat().page_size);
        let path = self.env.path().join("data.mdb");
        self.env.prepare_for_closing().wait();
        // A writable map stretches the file to the size of the map, which is not LMDB's to pay for.
        Ok(File::options().write(true).open(path)?.set_len(used)?)
    }
}
