//! Before-images: the values that commits replaced while a snapshot was open.
//!
//! A snapshot at sequence 5 that finds a leaf stamped 9 looks here for the key's first image from a
//! commit after 5. If there is none, the key has not changed and the leaf is right.
//!
//! Images go into the young of two generations. The old one is dropped whole when no snapshot needs
//! any of it, and the young one takes its place, so cleaning up never searches.

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::RwLock;
use smallvec::SmallVec;
use tamarack_btree::{Key, Stored};
use tamarack_pager::LoosePages;

use super::IndexId;
use super::timeline::{Commit, Sequence};
use crate::scan::Patches;

/// What one key held before each of some commits, oldest first.
#[derive(Default)]
struct History(SmallVec<[(Sequence, Option<Stored>); 1]>);

impl History {
    fn seen_at(&self, snapshot: Sequence) -> Option<Option<Stored>> {
        self.0.iter().find(|(replaced_by, _)| *replaced_by > snapshot).map(|(_, it)| it.clone())
    }

    /// Drops the images that none of `snapshots` would pick.
    fn prune(&mut self, snapshots: &[Sequence]) {
        let mut since = 0;
        self.0.retain(|(until, _)| {
            let current = mem::replace(&mut since, *until)..*until;
            snapshots.iter().any(|snapshot| current.contains(snapshot))
        });
    }
}

#[derive(Default)]
struct Generation {
    indexes: BTreeMap<IndexId, BTreeMap<Key, History>>,
    /// The pages of the large values among the images.
    pages: Option<LoosePages>,
    newest: Sequence,
}

#[derive(Default)]
pub(crate) struct Images {
    /// The old generation and the young.
    generations: RwLock<[Generation; 2]>,
    in_use: AtomicBool,
}

impl Images {
    /// Saves what `commit` is about to replace. Returns false if no snapshot would pick it.
    pub(super) fn save(
        &self,
        commit: &Commit,
        index: IndexId,
        key: &[u8],
        old: Option<Stored>,
    ) -> bool {
        let [_, young] = &mut *self.generations.write();
        self.in_use.store(true, SeqCst);
        young.newest = young.newest.max(commit.sequence);
        let history = young.indexes.entry(index).or_default().entry(key.into()).or_default();
        // A commit that is tried again has saved its image already.
        if history.0.last().is_none_or(|(replaced_by, _)| *replaced_by < commit.sequence) {
            history.0.push((commit.sequence, old));
            history.prune(&commit.hidden_from);
        }
        history.0.last().is_some_and(|(replaced_by, _)| *replaced_by == commit.sequence)
    }

    /// Keeps the pages of a large value that was [saved](Self::save).
    pub(super) fn keep_pages(&self, commit: &Commit, mut pages: LoosePages) {
        let [_, young] = &mut *self.generations.write();
        self.in_use.store(true, SeqCst);
        young.newest = young.newest.max(commit.sequence);
        match &mut young.pages {
            Some(kept) => kept.append(&mut pages),
            none => *none = Some(pages),
        }
    }

    /// What `key` held at `snapshot`, if it has changed since.
    pub(super) fn get(
        &self,
        index: IndexId,
        key: &[u8],
        snapshot: Sequence,
    ) -> Option<Option<Stored>> {
        let generations = self.generations.read();
        generations.iter().find_map(|it| it.indexes.get(&index)?.get(key)?.seen_at(snapshot))
    }

    /// Turns a scan's window back to how it was at `snapshot`.
    pub(crate) fn patch(&self, index: IndexId, snapshot: Sequence, patches: &mut Patches) {
        // The older image is the one that counts, so it goes on top.
        for generation in self.generations.read().iter().rev() {
            if let Some(keys) = generation.indexes.get(&index) {
                patches.lay(keys, |history| history.seen_at(snapshot));
            }
        }
    }

    /// Lets go of images that only snapshots before `horizon` would need.
    pub(crate) fn release(&self, horizon: Sequence) {
        if !self.in_use.load(SeqCst) {
            return;
        }
        let mut dropped_after_the_lock: SmallVec<[Generation; 2]> = SmallVec::new();
        let mut generations = self.generations.write();
        let [old, young] = &mut *generations;
        for _ in 0..2 {
            if old.newest <= horizon {
                dropped_after_the_lock.push(mem::replace(old, mem::take(young)));
            }
        }
        self.in_use.store(old.newest > 0, SeqCst);
        drop(generations);
    }

    pub(super) fn len(&self) -> u64 {
        let generations = self.generations.read();
        generations.iter().flat_map(|it| it.indexes.values()).map(|keys| keys.len() as u64).sum()
    }
}
