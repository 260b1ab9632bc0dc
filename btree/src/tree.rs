//! The tree, and reading one key.

use tamarack_base::Result;
use tamarack_pager::PageId;

use crate::node::Node;
use crate::{Forest, LargeValue, Seek, Stored, Value};

/// An ordered map from bytes to bytes that any number of threads read and write at once.
///
/// Each call is atomic, to other threads and to checkpoints.
#[derive(Clone, Debug)]
pub struct Tree {
    pub(crate) forest: Forest,
    pub(crate) root: PageId,
}

/// What a leaf says about a key.
#[derive(Debug)]
#[non_exhaustive]
pub struct Lookup {
    /// The key's value, if it has one.
    pub value: Option<Stored>,
    /// No [writer](Tree::writer) with a higher stamp has changed or removed the key.
    pub stamp: u64,
}

impl Tree {
    /// The page that [`Forest::tree`] finds this tree by. It never changes.
    pub fn root(&self) -> PageId {
        self.root
    }

    /// The forest that it is part of.
    #[inline]
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// The value of `key`.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Result<Option<Value>> {
        self.forest.fetch(|| Ok(self.lookup(key)?.value))
    }

    /// Looks `key` up without reading a large value.
    pub fn lookup(&self, key: &[u8]) -> Result<Lookup> {
        let pager = &self.forest.pager;
        loop {
            let page = self.reach_leaf(Seek::At(key), |page| pager.read(page))?.node;
            let node = Node(&page);
            let found = match self.forest.search(node, key) {
                Err(_) if !pager.is_current(page.version()) => continue,
                found => found?,
            };
            let stamp = node.stamp();
            let Ok(slot) = found else { return Ok(Lookup { value: None, stamp }) };
            let cell = node.cell(slot);
            let value = if cell.large {
                Stored::Large(LargeValue::from_reference(node.value(cell)))
            } else {
                Stored::Small(Value::in_page(page, cell.value_at, cell.value_len))
            };
            return Ok(Lookup { value: Some(value), stamp });
        }
    }

    /// Starts bringing the leaf for `key` into the processor's cache, if it is in the pager's.
    #[inline]
    pub fn prefetch(&self, key: &[u8]) {
        const HEADER_AND_SLOTS: usize = 256;
        if let Some((leaf, _)) = self.route_in_cache(Seek::At(key), 0) {
            self.forest.pager.prefetch(leaf, HEADER_AND_SLOTS);
        }
    }

    /// Gives `key` a value. Returns whether it had one.
    pub fn insert(&self, key: &[u8], value: &[u8]) -> Result<bool> {
        Ok(self.writer(0).write(key, Some(value))?.existed)
    }

    /// Removes `key`. Returns whether it was there.
    pub fn remove(&self, key: &[u8]) -> Result<bool> {
        Ok(self.writer(0).write(key, None)?.existed)
    }
}
