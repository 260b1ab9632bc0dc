//! What a database holds, and reading it out of one.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use tamarack::logs::{Log, Lsn, Reader};
use tamarack::prelude::*;
use tamarack::{Config, Database, Error, ErrorKind, Index, Result, Table};

#[derive(Row, Clone, Debug, PartialEq)]
#[row(primary_key = "id", alternate_key = "name", index = "shelf")]
pub(crate) struct Item {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) shelf: Option<i32>,
    pub(crate) body: Vec<u8>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct State {
    /// Each transaction stores a number of its own.
    pub(crate) version: u64,
    pub(crate) entries: [BTreeMap<Vec<u8>, Rc<[u8]>>; 2],
    pub(crate) items: BTreeMap<i64, Rc<Item>>,
    pub(crate) jobs: Vec<Rc<[u8]>>,
}

pub(crate) struct Handles {
    pub(crate) db: Database,
    pub(crate) version: Index,
    pub(crate) indexes: [Index; 2],
    pub(crate) items: Table<Item>,
    pub(crate) jobs: Log,
}

impl Handles {
    pub(crate) fn open(config: Config) -> Result<Self> {
        Self::of(Database::open(config)?)
    }

    pub(crate) fn of(db: Database) -> Result<Self> {
        Ok(Self {
            version: db.open_index("version")?,
            indexes: [db.open_index("left")?, db.open_index("right")?],
            items: db.open_table()?,
            jobs: db.open_log("jobs")?,
            db,
        })
    }

    pub(crate) fn version<'t>(&self, access: impl ReadAccess<'t>) -> Result<u64> {
        let stored = self.version.load(access, "")?;
        Ok(stored.map_or(0, |bytes| u64::from_be_bytes(bytes[..].try_into().unwrap())))
    }

    /// Compares all but the log, which has no snapshots.
    pub(crate) fn compare<'t>(&self, access: impl ReadAccess<'t>, state: &State) -> Result<()> {
        assert_eq!(self.version(access)?, state.version);
        for (index, expected) in self.indexes.iter().zip(&state.entries) {
            let found = index.scan(access).rev().collect::<Result<Vec<_>>>()?;
            let found = found.iter().map(|entry| (entry.key(), entry.value()));
            assert!(found.eq(expected.iter().rev().map(|it| (&it.0[..], &it.1[..]))), "an index");
        }
        let all = self.items.scan(access)?.collect::<Result<Vec<_>>>()?;
        assert!(all.iter().eq(state.items.values().map(|it| &**it)), "the table");
        let shelf = state.version as i32 % 5;
        let found = self.items.select(access, "{+id, *} shelf == ?", args![shelf])?;
        let expected = all.into_iter().filter(|item| item.shelf == Some(shelf));
        assert!(found.collect::<Result<Vec<_>>>()?.into_iter().eq(expected), "a query");
        Ok(())
    }

    pub(crate) fn compare_all(&self, state: &State) -> Result<Vec<Lsn>> {
        self.compare(None, state)?;
        self.compare_jobs(state)
    }

    /// Returns their numbers.
    pub(crate) fn compare_jobs(&self, state: &State) -> Result<Vec<Lsn>> {
        let (mut reader, mut found, mut idle) = (Reader::new(), Vec::new(), 0);
        reader.set_timeout(Duration::ZERO).start_reading(&self.jobs, ..=self.jobs.tail()?)?;
        while reader.is_reading_any() {
            let before = found.len();
            found.extend_from_slice(reader.read(100)?.records());
            idle = if found.len() > before { 0 } else { idle + 1 };
            if idle > 100 {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    "the log cannot be read to its end",
                ));
            }
        }
        let payloads = found.iter().map(|record| record.payload());
        assert!(payloads.eq(state.jobs.iter().map(|job| &job[..])), "the log");
        Ok(found.iter().map(|record| record.lsn()).collect())
    }
}
