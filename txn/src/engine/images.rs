//! Before-images: the values that commits replaced while a snapshot was open.
//!
//! A snapshot at sequence 5 that finds a leaf stamped 9 looks here for the key's first image from a
//! commit after 5. If there is none, the key has not changed and the leaf is right. A key's images
//! are a [history](crate::history) in a scratch tree, so they take cache or disk, and no more.
//!
//! Images go into the young of two generations. The old one is dropped whole when no snapshot needs
//! any of it, and the young one takes its place, so cleaning up never searches.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{Routed, Stored, Tree, Writer};
use tamarack_pager::LoosePages;

use super::{Commit, Engine, Sequence};
use crate::history::{self, Version};
use crate::index_id::IndexId;
use crate::scan::Patches;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::sync::{Mutex, RwLock};

/// A generation of more pages than this is freed in the background, where there is one.
const MOST_FREED_IN_PASSING: u64 = 256;

#[derive(Default)]
pub(super) struct Generation {
    trees: RwLock<BTreeMap<IndexId, Tree>>,
    /// The pages of the large values among the images.
    pages: Mutex<Option<LoosePages>>,
    newest: AtomicU64,
    keys: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Images {
    /// The old generation and the young.
    generations: RwLock<[Arc<Generation>; 2]>,
    in_use: AtomicBool,
    /// Generations that wait for the background thread.
    released: Mutex<Vec<Arc<Generation>>>,
}

/// The image that a snapshot at the start of `commits` picks, among those of the later commits.
fn pick(history: &[u8], commits: &Range<Sequence>) -> Option<Option<Stored>> {
    let first = history::decode(history).find(|image| image.number > commits.start)?;
    (first.number < commits.end).then(|| first.value())
}

impl Generation {
    pub(super) fn tree_for(&self, index: IndexId, engine: &Engine) -> Result<Tree> {
        if let Some(tree) = self.trees.read().get(&index) {
            return Ok(tree.clone());
        }
        let spare = engine.forest.scratch_tree()?;
        let tree = self.trees.write().entry(index).or_insert_with(|| spare.clone()).clone();
        Ok(tree)
    }

    /// Saves what `commit` is about to replace, unless no snapshot would pick it. Returns which.
    pub(super) fn save(
        &self,
        commit: &Commit,
        (tree, writer): (&Tree, &mut Writer<'_>),
        key: Routed<'_>,
        old: impl FnOnce() -> Result<Option<Stored>>,
    ) -> Result<bool> {
        let history =
            tree.lookup_routed(key)?.value.map(|it| it.read(tree.forest())).transpose()?;
        let images: SmallVec<[Version<'_>; 4]> =
            history::decode(history.as_deref().unwrap_or_default()).collect();
        let last = images.last().map(|image| image.number);
        if last > commit.hidden_from.last().copied() {
            // A commit that is tried again has saved its image already.
            return Ok(last == Some(commit.sequence));
        }

        let old = old()?;
        let new = Version::new(commit.sequence, old.as_ref());
        let (mut encoded, mut since, mut pruned) = (Vec::new(), 0, SmallVec::<[usize; 2]>::new());
        for (place, image) in images.iter().enumerate() {
            let current = mem::replace(&mut since, image.number)..image.number;
            match commit.hidden_from.iter().any(|snapshot| current.contains(snapshot)) {
                true => image.encode(&mut encoded),
                false => pruned.push(place),
            }
        }
        new.encode(&mut encoded);
        writer.write_routed(key, Some(&encoded))?;
        self.keys.fetch_add(images.is_empty().into(), Relaxed);

        for place in pruned {
            if let Some(large) = images[place].large().filter(|large| !large.is_derived())
                && let Ok((pages, _)) = large.page_changes(tree.forest(), None)
            {
                let freed = self.pages.lock().as_mut().map(|kept| kept.split_off(&pages));
                drop(freed);
            }
        }
        Ok(true)
    }

    /// Keeps the pages of a replaced large value.
    pub(super) fn keep_pages(&self, mut pages: LoosePages) {
        match &mut *self.pages.lock() {
            Some(kept) => kept.append(&mut pages),
            none => *none = Some(pages),
        }
    }

    fn page_count(&self) -> u64 {
        let in_trees: u64 = self.trees.read().values().filter_map(Tree::scratch_pages).sum();
        in_trees + self.pages.lock().as_ref().map_or(0, LoosePages::len)
    }
}

impl Images {
    /// The generation for the images of `commit`.
    pub(super) fn young_for(&self, commit: &Commit) -> Arc<Generation> {
        let [_, young] = &*self.generations.read();
        self.in_use.store(true, SeqCst);
        young.newest.fetch_max(commit.sequence, SeqCst);
        Arc::clone(young)
    }

    /// The trees of `index`, the older first.
    fn trees(&self, index: IndexId) -> [Option<Tree>; 2] {
        self.generations.read().each_ref().map(|it| it.trees.read().get(&index).cloned())
    }

    /// What `key` held at the start of `commits`, if a later one of them has changed it.
    pub(super) fn get(
        &self,
        index: IndexId,
        key: &[u8],
        commits: Range<Sequence>,
    ) -> Result<Option<Option<Stored>>> {
        for tree in self.trees(index).into_iter().flatten() {
            if let Some(image) = tree.get(key)?.and_then(|history| pick(&history, &commits)) {
                return Ok(Some(image));
            }
        }
        Ok(None)
    }

    /// The same for a scan's window.
    pub(crate) fn patch(
        &self,
        index: IndexId,
        commits: Range<Sequence>,
        patches: &mut Patches,
    ) -> Result<()> {
        // The older image is the one that counts, so it goes on top.
        let mut trees = self.trees(index).into_iter().rev().flatten();
        trees.try_for_each(|tree| patches.lay_tree(&tree, |history| pick(history, &commits)))
    }

    fn take_older_than(&self, horizon: Sequence) -> SmallVec<[Arc<Generation>; 2]> {
        let mut taken = SmallVec::new();
        let [old, young] = &mut *self.generations.write();
        for _ in 0..2 {
            if old.newest.load(SeqCst) <= horizon {
                taken.push(mem::replace(old, mem::take(young)));
            }
        }
        self.in_use.store(old.newest.load(SeqCst) > 0, SeqCst);
        taken
    }

    pub(super) fn free_released(&self) {
        let released = mem::take(&mut *self.released.lock());
        drop(released);
    }

    /// The keys that have images, and the pages that all of them take.
    pub(super) fn counts(&self) -> (u64, u64) {
        let mut all = self.generations.read().to_vec();
        let keys = all.iter().map(|generation| generation.keys.load(Relaxed)).sum();
        all.extend(self.released.lock().iter().cloned());
        (keys, all.iter().map(|generation| generation.page_count()).sum())
    }
}

impl Engine {
    /// Lets go of the images that only snapshots before `horizon` would need.
    #[inline]
    pub(crate) fn release_images(&self, horizon: Sequence) {
        if !self.images.in_use.load(SeqCst) {
            return;
        }
        for generation in self.images.take_older_than(horizon) {
            if generation.page_count() > MOST_FREED_IN_PASSING && self.background.is_running() {
                self.images.released.lock().push(generation);
                self.background.wake();
            }
        }
    }
}
