//! SQLite in WAL mode, through rusqlite.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Context, Result, anyhow, ensure};
use rusqlite::{Connection, Rows};

use super::{Commit, Engine, MISSING, Settings};

const SELECT: &str = "SELECT value FROM entries WHERE key = ?";
const INSERT: &str = "INSERT OR REPLACE INTO entries VALUES (?, ?)";

pub(crate) struct Sqlite {
    reader: Connection,
    /// SQLite has one writer at a time. Sharing a connection spares the threads its sleeping busy
    /// handler, and keeps one cache warm where several would each be emptied by the others' commits.
    writer: Arc<Mutex<Connection>>,
    path: PathBuf,
    cache_size: usize,
}

impl Sqlite {
    fn writer(&self) -> Result<MutexGuard<'_, Connection>> {
        self.writer.lock().map_err(|_| anyhow!("another thread panicked while writing"))
    }
}

impl Engine for Sqlite {
    const LAZY_SURVIVES_KILL: bool = true;

    fn open(settings: &Settings) -> Result<Self> {
        let path = settings.dir.join("bench.sqlite");
        let writer = open_writer(&path, settings.commit, settings.cache_size)?;
        writer.execute_batch(
            "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID",
        )?;
        let reader = open_reader(&path, settings.cache_size)?;
        let writer = Arc::new(Mutex::new(writer));
        Ok(Self { reader, writer, path, cache_size: settings.cache_size })
    }

    fn handle(&self) -> Result<Self> {
        let reader = open_reader(&self.path, self.cache_size)?;
        Ok(Self { reader, writer: Arc::clone(&self.writer), path: self.path.clone(), ..*self })
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        transact(&self.reader, "BEGIN", || {
            let mut select = self.reader.prepare_cached(SELECT)?;
            for key in keys {
                let mut rows = select.query([key.as_ref()])?;
                visit(first_value(&mut rows)?.context(MISSING)?);
            }
            Ok(())
        })
    }

    fn get_one(&mut self, key: &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
        let mut select = self.reader.prepare_cached(SELECT)?;
        visit(first_value(&mut select.query([key])?)?.context(MISSING)?);
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        transact(&self.reader, "BEGIN", || {
            let sql = "SELECT key, value FROM entries WHERE key >= ? ORDER BY key";
            let mut select = self.reader.prepare_cached(sql)?;
            for start in starts {
                visit_rows(select.query([start.as_ref()])?, length, &mut visit)?;
            }
            Ok(())
        })
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let mut select =
            self.reader.prepare_cached("SELECT key, value FROM entries ORDER BY key")?;
        visit_rows(select.query([])?, usize::MAX, &mut visit)
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        let writer = self.writer()?;
        transact(&writer, "BEGIN IMMEDIATE", || {
            let mut insert = writer.prepare_cached(INSERT)?;
            for (key, value) in entries {
                insert.execute([key.as_ref(), value.as_ref()])?;
            }
            Ok(())
        })
    }

    fn insert_one(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.writer()?.prepare_cached(INSERT)?.execute([key, value])?;
        Ok(())
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let writer = self.writer()?;
        transact(&writer, "BEGIN IMMEDIATE", || {
            let mut delete = writer.prepare_cached("DELETE FROM entries WHERE key = ?")?;
            for key in keys {
                delete.execute([key.as_ref()])?;
            }
            Ok(())
        })
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        let writer = self.writer()?;
        transact(&writer, "BEGIN IMMEDIATE", || {
            let mut select = writer.prepare_cached(SELECT)?;
            let mut update = writer.prepare_cached("UPDATE entries SET value = ? WHERE key = ?")?;
            for (place, key) in keys.into_iter().enumerate() {
                let new = change(place, first_value(&mut select.query([key])?)?)?;
                update.execute([new.as_ref(), key])?;
            }
            Ok(())
        })
    }

    fn checkpoint(&mut self) -> Result<()> {
        checkpoint(&*self.writer()?)
    }

    fn close(mut self) -> Result<()> {
        self.checkpoint()
    }
}

pub(crate) fn open_writer(path: &Path, commit: Commit, cache_size: usize) -> Result<Connection> {
    let (synchronous, log_pages) = match commit {
        Commit::Lazy => ("OFF", 16_000),
        // A short log is soon reused, and then a sync has no metadata to record.
        Commit::Durable => ("FULL", 500),
    };
    let writer = Connection::open(path)?;
    writer.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         PRAGMA synchronous = {synchronous};
         PRAGMA fullfsync = ON;
         PRAGMA wal_autocheckpoint = {log_pages};
         PRAGMA cache_size = -{cache_kib};
         PRAGMA mmap_size = {cache_size};",
        cache_kib = cache_size / 1024,
    ))?;
    Ok(writer)
}

pub(crate) fn checkpoint(writer: &Connection) -> Result<()> {
    // With `synchronous` off, not even a checkpoint syncs.
    let usual: i64 = writer.pragma_query_value(None, "synchronous", |row| row.get(0))?;
    writer.pragma_update(None, "synchronous", "FULL")?;
    // Nor does one with nothing to copy, as when an automatic checkpoint has just run.
    writer.pragma_update(None, "user_version", 1)?;
    let blocked: bool = writer.query_row("PRAGMA wal_checkpoint(RESTART)", [], |row| row.get(0))?;
    ensure!(!blocked, "a reader blocked the checkpoint");
    Ok(writer.pragma_update(None, "synchronous", usual)?)
}

/// Readers share the mapped file, so they need no cache of their own.
fn open_reader(path: &Path, cache_size: usize) -> Result<Connection> {
    let reader = Connection::open(path)?;
    reader.execute_batch(&format!("PRAGMA mmap_size = {cache_size}"))?;
    Ok(reader)
}

/// Unlike rusqlite's transactions, this does not parse `BEGIN` and `COMMIT` each time.
pub(crate) fn transact(
    connection: &Connection,
    begin: &str,
    work: impl FnOnce() -> Result<()>,
) -> Result<()> {
    connection.prepare_cached(begin)?.execute([])?;
    let outcome = work();
    let end =
        connection.prepare_cached(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" })?.execute([]);
    outcome?;
    end?;
    Ok(())
}

fn first_value<'a>(rows: &'a mut Rows) -> Result<Option<&'a [u8]>> {
    rows.next()?.map(|row| Ok(row.get_ref(0)?.as_blob()?)).transpose()
}

fn visit_rows(mut rows: Rows, limit: usize, visit: &mut impl FnMut(&[u8], &[u8])) -> Result<()> {
    for _ in 0..limit {
        let Some(row) = rows.next()? else { break };
        visit(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
    }
    Ok(())
}
