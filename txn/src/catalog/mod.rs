//! Index names. They live in an index of their own, changed by ordinary transactions.

mod registry;

use serde_bytes::Bytes;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Tree};

use crate::engine::number_in;
use crate::index_id::{IndexId, is_temporary};
use crate::link::calls::{IndexCall, UpkeepCall, Which};
use crate::{Database, Index, ReadAccess, Transaction, View};

/// The longest name of an index or a handler, in bytes.
pub const MAX_NAME_LEN: usize = 1024;

pub(crate) const CATALOG: IndexId = 0;
/// What unfinished transactions have [recorded](crate::recorded).
pub(crate) const RECORDS: IndexId = 1;
/// Writes to this are custom redo messages. They are logged and never applied.
pub(crate) const REDO: IndexId = 2;
/// Those of them that recovery has found and no handler has taken yet.
pub(crate) const UNDELIVERED: IndexId = 3;
const FIRST_ID: IndexId = 16;
/// Each further try takes a race with both a creation and a deletion, or else damage.
const MOST_TRIES_TO_OPEN: u32 = 1000;

/// Names that begin so are for tables and other layers over indexes.
pub const SYSTEM_PREFIX: &str = "sys:";
/// Those of them that are for logs.
pub const LOG_PREFIX: &str = "sys:log";

const NEXT_ID_KEY: &[u8] = b"#";
/// Holds the last epoch that a log has used.
pub(crate) const EPOCH_KEY: &[u8] = b"e";
const BY_ID: u8 = b'i';
const BY_NAME: u8 = b'n';

/// Whether it is one of the engine's own indexes.
pub(crate) fn is_reserved(id: IndexId) -> bool {
    id < FIRST_ID
}

/// What an index is for. Its id tells, since the change feed must know even after it is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexKind {
    /// A user's own keys and values.
    Plain = 0,
    /// A part of a table, or of another layer.
    Table = 1,
    /// A log, or the settings of logs.
    Log = 2,
    /// The engine's own.
    Reserved = 3,
}

impl IndexKind {
    const COUNT: u64 = 4;

    /// That of the index with this id.
    pub fn of(id: u64) -> Self {
        let kind = [Self::Plain, Self::Table, Self::Log]
            .into_iter()
            .find(|&it| it as u64 == id % Self::COUNT);
        kind.filter(|_| !is_reserved(id)).unwrap_or(Self::Reserved)
    }

    fn for_name(name: &[u8]) -> Self {
        match [LOG_PREFIX, SYSTEM_PREFIX].map(|prefix| name.starts_with(prefix.as_bytes())) {
            [true, _] => Self::Log,
            [_, true] => Self::Table,
            _ => Self::Plain,
        }
    }
}

fn id_key(id: IndexId) -> Vec<u8> {
    [&[BY_ID][..], &id.to_be_bytes()].concat()
}

/// The index that a write to the catalog under this key names, if it names one.
pub(crate) fn named_by(key: &[u8]) -> Option<IndexId> {
    key.strip_prefix(&[BY_ID])?.try_into().ok().map(u64::from_be_bytes)
}

pub(crate) fn check_name(name: &[u8]) -> Result<()> {
    if name.len() <= MAX_NAME_LEN {
        return Ok(());
    }
    let message = format!("a name of {} bytes is over the limit of {MAX_NAME_LEN}", name.len());
    Err(Error::new(ErrorKind::TooLarge, message))
}

fn check_unreserved(name: &[u8]) -> Result<()> {
    if !name.starts_with(SYSTEM_PREFIX.as_bytes()) {
        return Ok(());
    }
    let name = Key::from(name);
    let message =
        format!("{name:?} begins with \"{SYSTEM_PREFIX}\", which is kept for tables and logs");
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

fn name_is_taken(name: &[u8]) -> Error {
    let message = format!("there is an index named {:?} already", Key::from(name));
    Error::new(ErrorKind::AlreadyExists, message)
}

fn name_key(name: &[u8]) -> Result<Vec<u8>> {
    check_name(name).map(|()| [&[BY_NAME], name].concat())
}

/// The name of an index, according to a catalog's tree.
pub(crate) fn name_in(catalog: &Tree, id: IndexId) -> Result<Option<Vec<u8>>> {
    Ok(catalog.get(&id_key(id))?.map(Vec::from))
}

impl Database {
    /// The index with this name, created empty if there is none.
    ///
    /// Creating one commits at once, with the default durability, but always logged. So do
    /// renaming and deleting. All three refuse names that begin with `sys:`, which hold tables and logs.
    pub fn open_index(&self, name: impl AsRef<[u8]>) -> Result<Index> {
        check_unreserved(name.as_ref())?;
        self.open_any_index(name.as_ref())
    }

    pub(crate) fn open_any_index(&self, name: &[u8]) -> Result<Index> {
        if self.is_remote() {
            return self.open_remotely(Which::OrCreate(Bytes::new(name)));
        }
        for _ in 0..MOST_TRIES_TO_OPEN {
            if let Some(index) = self.find_index(name)? {
                return Ok(index);
            }
            match self.list_new_index(name, |_| ()) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            }
        }
        let name = String::from_utf8_lossy(name);
        Err(self.engine().pager().corrupt(format_args!("the name {name:?} leads to no index")))
    }

    /// Gives a name a new id, which has no tree yet. `claim` gets it before anyone can find it.
    pub(crate) fn list_new_index(
        &self,
        name: &[u8],
        mut claim: impl FnMut(IndexId),
    ) -> Result<IndexId> {
        let (catalog, name_key) = (self.catalog()?, name_key(name)?);
        self.transact(|txn| {
            if catalog.exists(txn, &name_key)? {
                return Err(name_is_taken(name));
            }
            let next = self.load_id(&catalog, txn, NEXT_ID_KEY)?.unwrap_or(FIRST_ID);
            let id = next + IndexKind::for_name(name) as u64;
            catalog.store(txn, NEXT_ID_KEY, (next + IndexKind::COUNT).to_be_bytes())?;
            catalog.store(txn, &name_key, id.to_be_bytes())?;
            catalog.store(txn, id_key(id), name).map(|()| id).inspect(|&id| claim(id))
        })
    }

    /// The index with this name, if there is one.
    pub fn find_index(&self, name: impl AsRef<[u8]>) -> Result<Option<Index>> {
        let name = name.as_ref();
        if let Some(link) = self.link() {
            return link.open_index(self, Which::Named(Bytes::new(name)));
        }
        let id = self.load_id(&self.catalog()?, None, &name_key(name)?)?;
        id.map_or(Ok(None), |id| self.handle(id, name))
    }

    /// The index with this [id](Index::id), if there is one.
    pub fn index_by_id(&self, id: u64) -> Result<Option<Index>> {
        if is_reserved(id) {
            let message =
                format!("index ids below {FIRST_ID} are the engine's own, so {id} is none");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        if let Some(link) = self.link() {
            return link.open_index(self, Which::WithId(id));
        }
        match self.catalog()?.load(None, id_key(id))? {
            Some(name) => self.handle(id, &name),
            None if is_temporary(id) => self.handle(id, &[]),
            None => Ok(None),
        }
    }

    /// Makes an empty index with no name, which is never logged. It goes when its last handle is
    /// dropped, or the database closes or crashes.
    ///
    /// It is as transactional as any other, and may be larger than memory.
    pub fn new_temporary_index(&self) -> Result<Index> {
        if self.is_remote() {
            return self.open_remotely(Which::Temporary);
        }
        Ok(Index::new(self, self.engine().new_temporary_index()?, &[]))
    }

    /// Gives an index another name. Its id and its handles stay good.
    ///
    /// Fails with [`AlreadyExists`](ErrorKind::AlreadyExists) if another index has the name.
    pub fn rename_index(&self, index: &Index, new_name: impl AsRef<[u8]>) -> Result<()> {
        if let Some(remote) = index.remote() {
            return self.check_same(index.db()).and_then(|()| remote.rename(new_name.as_ref()));
        }
        self.check_same(index.db())?;
        let (catalog, new_name) = (self.catalog()?, new_name.as_ref());
        let (new_key, id) = (name_key(new_name)?, index.id());
        if index.is_temporary() {
            return Err(Error::new(ErrorKind::InvalidArgument, "a temporary index has no name"));
        }
        check_unreserved(&index.name()).and(check_unreserved(new_name))?;
        let txn = self.change_catalog(index, |txn| {
            if self.load_id(&catalog, txn, &new_key)?.is_some_and(|other| other != id) {
                return Err(name_is_taken(new_name));
            }
            unlist(&catalog, txn, index)?;
            catalog.store(txn, &new_key, id.to_be_bytes())?;
            catalog.store(txn, id_key(id), new_name)
        })?;
        txn.commit_then(|| *index.state().locks.name.lock() = Some(new_name.into()))
    }

    /// Deletes an index, in a time that does not depend on its size. Its handles then fail with
    /// [`NotFound`](ErrorKind::NotFound), and a new index of the same name gets a new id.
    ///
    /// It waits, up to the lock time-out, for the transactions that have locks in the index.
    /// Snapshots from before can still read it; after them its pages are
    /// [reclaimed](Database::reclaim) in the background.
    #[doc(alias = "drop_index")]
    pub fn delete_index(&self, index: &Index) -> Result<()> {
        if let Some(remote) = index.remote() {
            return self
                .check_same(index.db())
                .and_then(|()| remote.change(None, IndexCall::Delete));
        }
        check_unreserved(&index.name())?;
        self.change_catalog(index, |txn| self.delete_index_in(txn, index))?.commit()
    }

    pub(crate) fn delete_index_in(&self, txn: &Transaction, index: &Index) -> Result<()> {
        index.erase(txn, true)?;
        if index.is_temporary() { Ok(()) } else { unlist(&self.catalog()?, txn, index) }
    }

    /// Frees the pages of cleared and deleted indexes now, but for those that a snapshot needs. It
    /// also applies the retention of logs, and deletes their trimmed records.
    ///
    /// The background thread does so by itself, and goes on after a reopening. Without one, it is
    /// done when the index is cleared, and what a snapshot or a crash leaves waits for this call.
    pub fn reclaim(&self) -> Result<()> {
        if let Some(link) = self.link() {
            return link.upkeep(UpkeepCall::Reclaim);
        }
        while self.run_layer_tasks()? {}
        self.engine().reclaim()
    }

    /// Returns the transaction uncommitted. A time-out is not tried again: the caller may be the
    /// one who holds the lock.
    fn change_catalog(
        &self,
        index: &Index,
        change: impl Fn(&Transaction) -> Result<()>,
    ) -> Result<Transaction> {
        let owner = self.engine().new_owner();
        loop {
            let txn = Transaction::new(self, owner, self.engine().config.durability);
            match index.check_key(&txn, &[]).and_then(|()| change(&txn)) {
                Err(error) if error.kind() == ErrorKind::Deadlock => {}
                outcome => return outcome.map(|()| txn),
            }
        }
    }

    fn handle(&self, id: IndexId, name: &[u8]) -> Result<Option<Index>> {
        Ok(self.engine().find_or_make_index(id, true)?.map(|state| Index::new(self, state, name)))
    }

    pub(crate) fn own_index(&self, id: IndexId) -> Result<Index> {
        self.engine().check_open()?;
        let name =
            if id == CATALOG { "(the list of indexes)" } else { "(unfinished transactions)" };
        Ok(Index::new(self, self.engine().index(id)?, name.as_bytes()))
    }

    fn catalog(&self) -> Result<Index> {
        if self.is_remote() { self.open_remotely(Which::Catalog) } else { self.own_index(CATALOG) }
    }

    fn open_remotely(&self, which: Which<'_>) -> Result<Index> {
        let opened = self.link().map_or(Ok(None), |link| link.open_index(self, which))?;
        opened.ok_or_else(|| crate::link::malformed("the server has opened no index"))
    }

    fn load_id<'t>(
        &self,
        catalog: &Index,
        txn: impl ReadAccess<'t>,
        key: &[u8],
    ) -> Result<Option<IndexId>> {
        let pager = self.engine().pager();
        let check = |id: IndexId| match is_reserved(id) || is_temporary(id) {
            true => Err(pager.corrupt(format_args!("its list of indexes has the id {id}"))),
            false => Ok(id),
        };
        catalog.load(txn, key)?.map(|id| number_in(pager, &id).and_then(check)).transpose()
    }
}

fn unlist(catalog: &Index, txn: &Transaction, index: &Index) -> Result<()> {
    let name = catalog.take(txn, id_key(index.id()))?.ok_or_else(|| index.state().deleted())?;
    catalog.delete(txn, name_key(&name)?).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;
    use crate::index_id::FIRST_TEMPORARY_ID;

    #[test]
    fn a_name_that_leads_to_no_index_of_its_own_is_damage() {
        let db = Database::open(Config::in_memory()).unwrap();
        let deleted = db.open_index("deleted").unwrap();
        db.delete_index(&deleted).unwrap();
        for id in [REDO, deleted.id(), FIRST_TEMPORARY_ID] {
            let key = name_key(b"stock").unwrap();
            db.catalog().unwrap().store(None, key, id.to_be_bytes()).unwrap();
            assert_eq!(db.open_index("stock").unwrap_err().kind(), ErrorKind::Corrupt, "{id}");
        }
    }
}
