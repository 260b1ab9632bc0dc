//! The indexes that are in use, and the list of their roots.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use crossbeam_utils::CachePadded;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Tree};
use tamarack_pager::{LoosePages, PageSet, Pager};

use super::trash::is_trash_key;
use super::{Engine, Sequence, Sequencer};
use crate::catalog::{CATALOG, is_reserved, name_in};
use crate::index_id::{FIRST_TEMPORARY_ID, IndexId, is_temporary};
use crate::locks::IndexLocks;
use crate::sync::Mutex;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// Later than any snapshot.
const LATEST: Sequence = Sequence::MAX - 1;

/// What the engine keeps for an index that is in use.
pub(crate) struct IndexState {
    pub(crate) id: IndexId,
    pub(crate) tree: Tree,
    pub(crate) locks: Arc<IndexLocks>,
    /// What commits have cleared out of it and snapshots may still read, oldest first.
    pub(super) cleared: Mutex<Vec<(Sequence, Tree)>>,
    pub(super) clears: AtomicU64,
    /// Older snapshots cannot read it. It is 0 unless its entries came without a commit.
    pub(super) filled_by: AtomicU64,
    deleted_by: AtomicU64,
    /// The commits that have written it since it was first [watched](crate::internal::Watch).
    pub(crate) commits: OnceLock<AtomicU64>,
    /// For the layer that owns the index. It starts at 0 in each opening.
    pub(crate) counter: CachePadded<std::sync::atomic::AtomicU64>,
    /// Set once it has been used as a log.
    pub(crate) sequencer: OnceLock<Arc<Sequencer>>,
    /// A deleted index keeps its root for as long as a handle may look there.
    loose_root: OnceLock<LoosePages>,
}

impl IndexState {
    fn new(id: IndexId, tree: Tree) -> Arc<Self> {
        Self::filled_by(0, id, tree)
    }

    fn filled_by(filled_by: Sequence, id: IndexId, tree: Tree) -> Arc<Self> {
        Arc::new(Self {
            filled_by: AtomicU64::new(filled_by),
            id,
            tree,
            locks: Arc::new(IndexLocks::new(id)),
            cleared: Mutex::default(),
            clears: AtomicU64::new(0),
            deleted_by: AtomicU64::new(Sequence::MAX),
            commits: OnceLock::new(),
            counter: CachePadded::default(),
            sequencer: OnceLock::new(),
            loose_root: OnceLock::new(),
        })
    }

    pub(crate) fn name(&self) -> Key {
        self.locks.name.lock().clone().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn check_exists(&self) -> Result<()> {
        self.check_exists_at(LATEST)
    }

    #[inline]
    pub(crate) fn check_exists_at(&self, snapshot: Sequence) -> Result<()> {
        let exists =
            (self.filled_by.load(Acquire)..self.deleted_by.load(Acquire)).contains(&snapshot);
        if exists { Ok(()) } else { Err(self.absent_at(snapshot)) }
    }

    #[cold]
    fn absent_at(&self, snapshot: Sequence) -> Error {
        let message = format!("index {:?} was loaded after the snapshot was taken", self.name());
        if snapshot < self.filled_by.load(Acquire) {
            Error::new(ErrorKind::NotFound, message)
        } else {
            self.deleted()
        }
    }

    #[cold]
    pub(crate) fn deleted(&self) -> Error {
        Error::new(ErrorKind::NotFound, format!("index {:?} has been deleted", self.name()))
    }

    /// How often it has been cleared. A leaf that was read before a clear still looks current.
    pub(crate) fn clears(&self) -> u64 {
        self.clears.load(Acquire)
    }

    /// The first commit after `snapshot` to clear it, and what it held then.
    pub(crate) fn cleared_after(&self, snapshot: Sequence) -> Option<(Sequence, Tree)> {
        self.cleared.lock().iter().find(|(cleared_by, _)| *cleared_by > snapshot).cloned()
    }
}

#[derive(Default)]
pub(super) struct Indexes {
    stored: BTreeMap<IndexId, Arc<IndexState>>,
    /// Since the opening. Someone who has just looked an id up must not bring its tree back.
    deleted: PageSet,
    /// Listed, and about to [adopt](Engine::adopt) a tree. Nobody may make them an empty one.
    awaiting_tree: PageSet,
    temporary: BTreeMap<IndexId, Weak<IndexState>>,
    temporaries_made: u64,
}

impl Engine {
    /// The index with this id, which the catalog has or had. Its tree is made at its first use.
    pub(crate) fn index(&self, id: IndexId) -> Result<Arc<IndexState>> {
        let deleted = || Error::new(ErrorKind::NotFound, format!("index {id} has been deleted"));
        self.find_or_make_index(id, true)?.ok_or_else(deleted)
    }

    /// The same, unless it has been deleted, or has no tree yet and `make` is false.
    pub(crate) fn find_or_make_index(
        &self,
        id: IndexId,
        make: bool,
    ) -> Result<Option<Arc<IndexState>>> {
        let mut indexes = self.indexes.lock();
        if is_temporary(id) {
            return Ok(indexes.temporary.get(&id).and_then(Weak::upgrade));
        }
        if indexes.stored.contains_key(&id) || indexes.deleted.contains(id) {
            return Ok(indexes.stored.get(&id).cloned());
        }
        let tree = match self.roots.get(&id.to_be_bytes())? {
            Some(root) => self.forest.tree(number_in(self.pager(), &root)?),
            None if !make || indexes.awaiting_tree.contains(id) => return Ok(None),
            None => {
                let operation = self.pager().operation();
                let tree = self.forest.create_tree()?;
                let listed = self.roots.insert(&id.to_be_bytes(), &tree.root().to_be_bytes());
                listed.inspect_err(|_| operation.free(tree.root()))?;
                tree
            }
        };
        Ok(Some(Arc::clone(indexes.stored.entry(id).or_insert(IndexState::new(id, tree)))))
    }

    /// The indexes that have a tree in the file.
    pub(super) fn stored_ids(&self) -> Result<Vec<IndexId>> {
        let (mut cursor, mut ids) = (self.roots.cursor(), Vec::new());
        cursor.first()?;
        while let Some(id) = cursor.key().filter(|key| !is_trash_key(key)) {
            ids.push(number_in(self.pager(), id)?);
            cursor.move_next()?;
        }
        Ok(ids)
    }

    pub(crate) fn set_awaiting_tree(&self, id: IndexId, is_awaiting: bool) {
        let ids = &mut self.indexes.lock().awaiting_tree;
        _ = if is_awaiting { ids.insert(id) } else { ids.remove(id) };
    }

    /// Makes a built tree that of an index which has none. No snapshot can read it until a commit
    /// [reveals](crate::write_set::WriteSet::reveals) it, or the database is reopened.
    pub(crate) fn adopt(&self, id: IndexId, (tree, mut pages): (Tree, LoosePages)) -> Result<()> {
        self.check_open()?;
        let mut indexes = self.indexes.lock();
        let operation = self.pager().operation();
        self.roots.insert(&id.to_be_bytes(), &tree.root().to_be_bytes())?;
        pages.attach(&operation);
        indexes.stored.insert(id, IndexState::filled_by(LATEST, id, tree));
        Ok(())
    }

    pub(crate) fn new_temporary_index(&self) -> Result<Arc<IndexState>> {
        self.check_open()?;
        Ok(self.temporary_index_of(self.forest.scratch_tree()?))
    }

    /// Makes an index of a scratch tree.
    pub(crate) fn temporary_index_of(&self, tree: Tree) -> Arc<IndexState> {
        let mut indexes = self.indexes.lock();
        let index = IndexState::new(FIRST_TEMPORARY_ID + indexes.temporaries_made, tree);
        indexes.temporaries_made += 1;
        indexes.temporary.retain(|_, index| index.strong_count() > 0);
        indexes.temporary.insert(index.id, Arc::downgrade(&index));
        index
    }

    /// Deletes an index that has just been cleared.
    pub(super) fn unlist_index(&self, index: &IndexState, sequence: Sequence) -> Result<()> {
        let mut indexes = self.indexes.lock();
        if indexes.temporary.remove(&index.id).is_none() {
            let (operation, mut root) = (self.pager().operation(), LoosePages::new(self.pager()));
            self.roots.remove(&index.id.to_be_bytes())?;
            root.detach(&operation, &PageSet::from_iter([index.tree.root()]));
            index.loose_root.get_or_init(|| root);
            indexes.stored.remove(&index.id);
            indexes.deleted.insert(index.id);
        }
        index.deleted_by.store(sequence, Release);
        drop(indexes);
        index.sequencer.get().inspect(|sequencer| sequencer.wakers.wake());
        Ok(())
    }

    /// Gives an index that is in use the name that the catalog has for it.
    pub(super) fn follow_name(&self, index: &IndexState) -> Result<()> {
        if let Some(name) = name_in(&self.index(CATALOG)?.tree, index.id)? {
            *index.locks.name.lock() = Some(name.into());
        }
        Ok(())
    }

    /// The indexes in use, and how many of them are users'.
    pub(super) fn open_indexes(&self) -> (Vec<Arc<IndexState>>, u64) {
        let indexes = self.indexes.lock();
        let temporary = indexes.temporary.values().filter_map(Weak::upgrade);
        let all: Vec<Arc<IndexState>> = indexes.stored.values().cloned().chain(temporary).collect();
        let of_users = all.iter().filter(|index| !is_reserved(index.id)).count() as u64;
        (all, of_users)
    }
}

/// Reads an index id or a page id out of the catalog or the list of roots.
pub(crate) fn number_in(pager: &Pager, bytes: &[u8]) -> Result<u64> {
    let number = bytes.try_into().map(u64::from_be_bytes);
    number.map_err(|_| pager.corrupt("its list of indexes has an entry of a wrong length"))
}
