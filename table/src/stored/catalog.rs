//! The index that lists the tables, and the names of the indexes that hold them.

use tamarack_txn::internal::{self, SYSTEM_PREFIX, Writing};
use tamarack_txn::{
    Database, Error, ErrorKind, Index, LockMode, ReadAccess, Result, Transaction, View,
};

use super::definition::{Definition, FORMAT_VERSION};
use super::shape::Shape;

/// The first byte of a key, before the table's name.
const DEFINITION: u8 = b'd';
/// The [`Head`], apart, so that each query can read it quickly.
const HEAD: u8 = b'h';
/// Only ever locked: shared by queries that take locks, and exclusively to change the schema.
const GUARD: u8 = b'l';
/// Before an index's id: the last row that filling it has reached.
const PROGRESS: u8 = b'p';

/// What tells one definition from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    pub(super) rows: u64,
    pub(crate) revision: u64,
}

/// One table's part of the list.
#[derive(Clone, Debug)]
pub(crate) struct Listing {
    pub(super) catalog: Index,
    pub(super) name: String,
    head_key: Vec<u8>,
    guard_key: Vec<u8>,
}

fn catalog_name() -> String {
    format!("{SYSTEM_PREFIX}tables")
}

fn key(kind: u8, rest: impl AsRef<[u8]>) -> Vec<u8> {
    [&[kind], rest.as_ref()].concat()
}

pub(super) fn progress_key(index: u64) -> Vec<u8> {
    key(PROGRESS, index.to_be_bytes())
}

pub(crate) fn table_names(db: &Database) -> Result<Vec<String>> {
    let Some(catalog) = db.find_index(catalog_name())? else { return Ok(Vec::new()) };
    catalog
        .prefix(None, [HEAD])
        .map(|entry| Ok(String::from_utf8_lossy(entry?.key().get(1..).unwrap_or_default()).into()))
        .collect()
}

impl Listing {
    /// `None` if the database has never had a table.
    pub(crate) fn find(db: &Database, name: &str) -> Result<Option<Self>> {
        Ok(db.find_index(catalog_name())?.map(|catalog| Self::new(catalog, name)))
    }

    pub(super) fn open(db: &Database, name: &str) -> Result<Self> {
        Ok(Self::new(internal::open_system_index(db, &catalog_name())?, name))
    }

    fn new(catalog: Index, name: &str) -> Self {
        Self { catalog, name: name.into(), head_key: key(HEAD, name), guard_key: key(GUARD, name) }
    }

    pub(super) fn db(&self) -> &Database {
        self.catalog.database()
    }

    #[cold]
    pub(super) fn damaged(&self, detail: impl std::fmt::Display) -> Error {
        Error::corrupt(format_args!("the definition of table {:?}", self.name), detail)
    }

    pub(super) fn definition<'t>(&self, txn: impl ReadAccess<'t>) -> Result<Option<Definition>> {
        let Some(bytes) = self.catalog.load(txn, key(DEFINITION, &self.name))? else {
            return Ok(None);
        };
        match bytes.split_first() {
            Some((&FORMAT_VERSION, rest)) => {
                Definition::from_bytes(rest).map(Some).map_err(|it| self.damaged(it))
            }
            Some((version @ FORMAT_VERSION.., _)) => {
                let message = format!(
                    "table {:?} has format {version}, and this build reads up to {FORMAT_VERSION}",
                    self.name
                );
                Err(Error::new(ErrorKind::NewerFormat, message))
            }
            _ => Err(self.damaged("it has no format version")),
        }
    }

    #[inline]
    pub(super) fn head<'t>(&self, txn: impl ReadAccess<'t>) -> Result<Option<Head>> {
        let read = |bytes: &[u8]| match bytes.as_chunks() {
            (&[rows, revision], []) => {
                Ok(Head { rows: u64::from_be_bytes(rows), revision: u64::from_be_bytes(revision) })
            }
            _ => Err(self.damaged("its revision has a wrong length")),
        };
        self.catalog.load(txn, &self.head_key)?.map(|bytes| read(&bytes)).transpose()
    }

    /// The latest definition, with its indexes open.
    pub(super) fn shape(&self) -> Result<Option<Shape>> {
        let mut incomplete = None;
        loop {
            let Some(definition) = self.definition(None)? else { return Ok(None) };
            let head = Head { rows: definition.rows, revision: definition.revision };
            match Shape::new(self.db(), definition)? {
                // A change that deleted the index meanwhile would have left another definition.
                None if incomplete == Some(head) => {
                    return Err(self.damaged("an index of it is missing"));
                }
                None => incomplete = Some(head),
                shape => return Ok(shape),
            }
        }
    }

    pub(super) fn guard(&self, txn: &Transaction, mode: LockMode) -> Result<()> {
        self.catalog.lock(txn, &self.guard_key, mode).map(drop)
    }

    /// `None` takes the table off the list.
    pub(super) fn write(&self, txn: &Transaction, definition: Option<&Definition>) -> Result<()> {
        Writing::new(txn).insist_on_log();
        let keys = [&key(DEFINITION, &self.name), &self.head_key];
        let Some(definition) = definition else {
            return keys.iter().try_for_each(|key| self.catalog.delete(txn, key).map(drop));
        };
        self.catalog.store(txn, keys[0], definition.to_bytes())?;
        self.catalog.store(
            txn,
            keys[1],
            [definition.rows, definition.revision].map(u64::to_be_bytes).concat(),
        )
    }

    fn index_prefix(&self) -> String {
        format!("{SYSTEM_PREFIX}table:{}#", self.name)
    }

    /// An empty index. It commits at once, and so outlives a change that fails; see `sweep`.
    pub(super) fn make_index(&self, made: &mut u64) -> Result<u64> {
        Ok(internal::open_system_index(self.db(), &self.next_index_name(made)?)?.id())
    }

    /// It passes over those that a crash has left, which may have entries.
    pub(super) fn next_index_name(&self, made: &mut u64) -> Result<String> {
        loop {
            *made += 1;
            let name = format!("{}{made}", self.index_prefix());
            if self.db().find_index(&name)?.is_none() {
                return Ok(name);
            }
        }
    }

    /// Deletes the table's indexes that `kept` does not name. `txn` must hold the guard.
    pub(super) fn sweep(&self, txn: &Transaction, kept: Option<&Definition>) -> Result<()> {
        let prefix = self.index_prefix();
        let is_kept = |id: u64| {
            kept.is_some_and(|it| it.rows == id || it.indexes.iter().any(|it| it.id == id))
        };
        for entry in self.db().index_registry_by_name()?.prefix(None, &prefix) {
            let entry = entry?;
            if let Some(number) = entry.key().strip_prefix::<[u8]>(prefix.as_ref())
                && number.iter().all(u8::is_ascii_digit)
                && let Some(index) =
                    self.db().find_index(entry.key())?.filter(|it| !is_kept(it.id()))
            {
                self.catalog.delete(txn, progress_key(index.id()))?;
                internal::delete_index_in(txn, &index)?;
            }
        }
        Ok(())
    }

    /// Whether there may be any to sweep.
    pub(super) fn has_indexes(&self) -> Result<bool> {
        let mut names = self.db().index_registry_by_name()?.prefix(None, self.index_prefix());
        Ok(names.next().transpose()?.is_some())
    }
}
