//! A table keyed by row id, with prepared statements.

use anyhow::Result;
use rusqlite::Connection;

use super::{Queue, RECORD_LEN};
use crate::engines::Commit;
use crate::engines::sqlite::{checkpoint, open_writer, transact};
use crate::turn::Turn;

const RECORDS_PER_COMMIT: usize = 1000;

pub(super) struct Sqlite(Connection);

impl Queue for Sqlite {
    fn open(turn: &Turn) -> Result<Self> {
        let connection =
            open_writer(&turn.dir.join("bench.sqlite"), Commit::Lazy, turn.cache_size)?;
        connection
            .execute_batch("CREATE TABLE queue (id INTEGER PRIMARY KEY, payload BLOB NOT NULL)")?;
        Ok(Self(connection))
    }

    fn append(&mut self, records: &[[u8; RECORD_LEN]]) -> Result<()> {
        let mut insert = self.0.prepare("INSERT INTO queue (payload) VALUES (?)")?;
        for batch in records.chunks(RECORDS_PER_COMMIT) {
            transact(&self.0, "BEGIN", || {
                Ok(batch.iter().try_for_each(|record| insert.execute([record]).map(drop))?)
            })?;
        }
        checkpoint(&self.0)
    }

    fn read_all(&mut self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let mut select = self.0.prepare_cached("SELECT id, payload FROM queue ORDER BY id")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            visit(row.get_ref(1)?.as_blob()?);
        }
        Ok(())
    }
}
