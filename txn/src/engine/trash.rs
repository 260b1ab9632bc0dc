//! Clearing an index in one step, and freeing its pages later in many.
//!
//! The entries move to a tree of their own, which is listed beside the roots as a stack of the
//! nodes that are yet to be freed. Each step stores the new stack and frees what it took off in one
//! operation, so after a crash the work goes on from the last checkpoint.

use std::sync::{Arc, Weak};

use tamarack_base::{ErrorKind, Result};
use tamarack_btree::Tree;
use tamarack_pager::{LoosePages, PageId, PageSet};

use super::{Engine, IndexState, Sequence, number_in};
use crate::sync::Mutex;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, Release};

const NODES_PER_STEP: usize = 256;
/// No index id begins with this in the list of roots.
const MARK: u8 = 0xff;

type TrashKey = [u8; 9];

#[derive(Clone)]
struct Discarded {
    /// `None` for a temporary index, whose pages go with the tree's last handle.
    key: Option<TrashKey>,
    cleared_by: Sequence,
    index: Weak<IndexState>,
}

#[derive(Default)]
pub(super) struct Trash {
    /// Oldest first. Only whoever holds `emptying` removes any.
    discarded: Mutex<Vec<Discarded>>,
    last_number: AtomicU64,
    emptying: Mutex<()>,
}

impl Trash {
    /// Runs `work` while no cleared index is being taken apart.
    pub(super) fn undisturbed<T>(&self, work: impl FnOnce() -> T) -> T {
        let _no_emptying = self.emptying.lock();
        work()
    }

    pub(super) fn len(&self) -> u64 {
        self.discarded.lock().len() as u64
    }
}

pub(super) fn is_trash_key(key: &[u8]) -> bool {
    key.first() == Some(&MARK)
}

pub(super) fn decode_stack(stack: &[u8]) -> Vec<PageId> {
    stack.as_chunks().0.iter().map(|page| u64::from_be_bytes(*page)).collect()
}

impl Engine {
    /// Picks up what an earlier opening left.
    pub(super) fn list_trash(&self) -> Result<()> {
        let mut cursor = self.roots.cursor();
        cursor.seek(&[MARK])?;
        while let Some(key) = cursor.key() {
            self.trash.last_number.fetch_max(number_in(self.pager(), &key[1..])?, Relaxed);
            let discarded =
                Discarded { key: key.try_into().ok(), cleared_by: 0, index: Weak::new() };
            self.trash.discarded.lock().push(discarded);
            cursor.move_next()?;
        }
        Ok(())
    }

    /// After an error the index is as it was.
    pub(super) fn clear_index(&self, index: &Arc<IndexState>, sequence: Sequence) -> Result<()> {
        let mut key = None;
        index.tree.move_out(sequence, |moved: &Tree| {
            if moved.scratch_pages().is_none() {
                let new_key = key.insert([MARK; 9]);
                let number = self.trash.last_number.fetch_add(1, Relaxed) + 1;
                new_key[1..].copy_from_slice(&number.to_be_bytes());
                self.roots.insert(new_key, &moved.root().to_be_bytes())?;
            }
            index.cleared.lock().push((sequence, moved.clone()));
            Ok(())
        })?;
        index.clears.fetch_add(1, Release);
        let discarded = Discarded { key, cleared_by: sequence, index: Arc::downgrade(index) };
        self.trash.discarded.lock().push(discarded);
        Ok(())
    }

    /// Frees all that no snapshot needs.
    pub(crate) fn reclaim(&self) -> Result<()> {
        while self.reclaim_step()? {}
        Ok(())
    }

    /// Frees some pages that no snapshot needs. Returns false if there were none.
    pub(crate) fn reclaim_step(&self) -> Result<bool> {
        self.check_open()?;
        // Under the lock, so that nobody finds nothing left while another is still freeing it.
        let (_one_at_a_time, horizon) = (self.trash.emptying.lock(), self.timeline.horizon());
        self.images.free_released();
        let discarded = self.trash.discarded.lock();
        let Some(position) = discarded.iter().position(|it| it.cleared_by <= horizon) else {
            return Ok(false);
        };
        let Discarded { key, cleared_by, index } = discarded[position].clone();
        drop(discarded);
        if let Some(index) = index.upgrade() {
            let mut cleared = index.cleared.lock();
            let unneeded: Vec<_> = cleared.extract_if(.., |(by, _)| *by <= cleared_by).collect();
            drop(cleared);
            drop(unneeded);
        }
        if !key.map_or(Ok(false), |key| self.free_some_nodes(&key))? {
            self.trash.discarded.lock().remove(position);
        }
        Ok(true)
    }

    /// Returns whether any are left.
    fn free_some_nodes(&self, key: &TrashKey) -> Result<bool> {
        let mut stack = decode_stack(self.roots.get(key)?.as_deref().unwrap_or_default());
        let (mut inner, mut leaves, mut blobs) =
            (Vec::new(), PageSet::default(), PageSet::default());
        for _ in 0..NODES_PER_STEP {
            let Some(page) = stack.pop() else { break };
            let (children, pages) = match self.forest.parts_of_node(page) {
                // Deleting a damaged index must work, though what hung from the page is lost.
                Err(error) if error.kind() == ErrorKind::Corrupt => {
                    tracing::warn!(%error, "the pages under a damaged one cannot be freed");
                    Default::default()
                }
                parts => parts?,
            };
            if children.is_empty() {
                leaves.extend([page])
            } else {
                inner.push(page)
            }
            stack.extend(children);
            blobs.extend(pages.iter());
        }

        let operation = self.pager().operation();
        let rest: Vec<u8> = stack.iter().flat_map(|page| page.to_be_bytes()).collect();
        self.roots.writer(0).write(key, Some(&rest[..]).filter(|rest| !rest.is_empty()))?;
        inner.into_iter().for_each(|page| operation.free(page));
        // Dropped in this order, and a few at a time.
        let loose = [leaves, blobs].map(|pages| {
            let mut loose = LoosePages::new(self.pager());
            loose.detach(&operation, &pages);
            loose
        });
        drop(operation);
        drop(loose);
        Ok(!stack.is_empty())
    }
}
