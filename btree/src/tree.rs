//! The tree, and reading one key.

use std::sync::Arc;

use parking_lot::Mutex;
use tamarack_base::Result;
use tamarack_pager::{LoosePages, PageId};

use crate::guess::Guide;
use crate::node::Node;
use crate::{Forest, LargeValue, Routed, Stored, Value};

/// An ordered map from bytes to bytes that any number of threads read and write at once.
///
/// Each call is atomic, to other threads and to checkpoints.
#[derive(Clone, Debug)]
pub struct Tree {
    pub(crate) forest: Forest,
    pub(crate) root: PageId,
    /// Every page of a [scratch tree](Forest::scratch_tree).
    pub(crate) scratch: Option<Arc<Mutex<LoosePages>>>,
    pub(crate) guide: Guide,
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
    #[inline]
    pub fn lookup(&self, key: &[u8]) -> Result<Lookup> {
        self.lookup_routed(key.into())
    }

    /// As [`lookup`](Tree::lookup), for a key from [`prefetching`](Tree::prefetching).
    #[inline]
    #[doc(hidden)]
    pub fn lookup_routed(&self, routed: Routed<'_>) -> Result<Lookup> {
        let (pager, key) = (&self.forest.pager, routed.key());
        loop {
            let page = self.reach_routed(routed, |page| pager.read(page))?;
            let node = Node(&page);
            let found = match self.forest.search(node, key) {
                Err(_) if !pager.is_current(page.version()) => continue,
                found => found?,
            };
            let stamp = node.stamp();
            let Ok(slot) = found else { return Ok(Lookup { value: None, stamp }) };
            self.learn(page.id(), node, slot);
            let cell = node.cell(slot);
            let value = if cell.large {
                Stored::Large(LargeValue::from_reference(node.value(cell)))
            } else {
                Stored::Small(Value::in_page(page, cell.value_at, cell.value_len))
            };
            return Ok(Lookup { value: Some(value), stamp });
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
