//! Index names. They live in an index of their own, changed by ordinary transactions.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::Tree;

use crate::engine::{IndexId, number_in};
use crate::{Database, Durability, Index, ReadAccess};

/// The longest name of an index, in bytes.
pub const MAX_NAME_LEN: usize = 1024;

pub(crate) const CATALOG: IndexId = 0;
/// The ids below this are kept for the engine's own indexes.
const FIRST_ID: IndexId = 16;

const NEXT_ID_KEY: &[u8] = b"#";

fn id_key(id: IndexId) -> Vec<u8> {
    [&b"i"[..], &id.to_be_bytes()].concat()
}

fn name_key(name: &[u8]) -> Result<Vec<u8>> {
    if name.len() > MAX_NAME_LEN {
        let message =
            format!("an index name of {} bytes is over the limit of {MAX_NAME_LEN}", name.len());
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok([b"n", name].concat())
}

/// The name of an index, according to a catalog's tree.
pub(crate) fn name_in(catalog: &Tree, id: IndexId) -> Result<Option<Vec<u8>>> {
    Ok(catalog.get(&id_key(id))?.map(Vec::from))
}

impl Database {
    /// The index with this name, created empty if there is none.
    ///
    /// Creating one commits at once, with the default durability, but always logged.
    pub fn open_index(&self, name: impl AsRef<[u8]>) -> Result<Index> {
        let name = name.as_ref();
        if let Some(index) = self.find_index(name)? {
            return Ok(index);
        }
        let durability = match self.engine().config.durability {
            Durability::NoRedo => Durability::NoFlush,
            logged => logged,
        };
        let (catalog, name_key) = (self.catalog()?, name_key(name)?);
        let id = self.transact_with(durability, |txn| {
            if let Some(id) = self.load_id(&catalog, txn, &name_key)? {
                return Ok(id);
            }
            let id = self.load_id(&catalog, txn, NEXT_ID_KEY)?.unwrap_or(FIRST_ID);
            catalog.store(txn, NEXT_ID_KEY, (id + 1).to_be_bytes())?;
            catalog.store(txn, &name_key, id.to_be_bytes())?;
            catalog.store(txn, id_key(id), name)?;
            Ok(id)
        })?;
        Index::new(self, id, name)
    }

    /// The index with this name, if there is one.
    pub fn find_index(&self, name: impl AsRef<[u8]>) -> Result<Option<Index>> {
        let name = name.as_ref();
        let id = self.load_id(&self.catalog()?, None, &name_key(name)?)?;
        id.map(|id| Index::new(self, id, name)).transpose()
    }

    fn catalog(&self) -> Result<Index> {
        self.engine().check_open()?;
        Index::new(self, CATALOG, b"(the list of indexes)")
    }

    fn load_id<'t>(
        &self,
        catalog: &Index,
        txn: impl ReadAccess<'t>,
        key: &[u8],
    ) -> Result<Option<IndexId>> {
        catalog.load(txn, key)?.map(|id| number_in(self.engine().forest.pager(), &id)).transpose()
    }
}
