//! Bitmaps stored in the leaves of a radix tree.

use std::sync::Arc;

use tamarack_base::Result;

use super::location::{Place, u64_at};
use super::radix::{Radix, Relocate, Root};
use crate::bits::members_of_word;

/// Reads a stored bitmap a word at a time, keeping the last leaf at hand.
pub(crate) struct Bitmap {
    pub(crate) root: Root,
    leaf_index: Option<u64>,
    leaf: Option<Arc<[u8]>>,
}

fn words_per_leaf(radix: &Radix) -> u64 {
    radix.page_size() as u64 / 8
}

impl Bitmap {
    pub(crate) fn new(root: Root) -> Self {
        Self { root, leaf_index: None, leaf: None }
    }

    pub(crate) fn word(&mut self, radix: &Radix, index: u64) -> Result<u64> {
        let per_leaf = words_per_leaf(radix);
        if self.leaf_index != Some(index / per_leaf) {
            self.leaf = radix.leaf(self.root, index / per_leaf)?;
            self.leaf_index = Some(index / per_leaf);
        }
        Ok(self.leaf.as_ref().map_or(0, |leaf| u64_at(leaf, (index % per_leaf) as usize * 8)))
    }
}

/// The set bits of the leaf at `index`.
pub(crate) fn members_of_leaf(index: u64, leaf: &[u8]) -> impl Iterator<Item = u64> {
    let words = leaf.len() / 8;
    (0..words).flat_map(move |word| {
        members_of_word(index * words as u64 + word as u64, u64_at(leaf, word * 8))
    })
}

/// Words to [rewrite] so that no node that ends beyond `place` stays.
pub(crate) fn words_beyond(radix: &Radix, root: Root, place: Option<Place>) -> Result<Vec<u64>> {
    let leaves = place.map_or(Ok(Vec::new()), |place| radix.leaves_beyond(root, place))?;
    Ok(leaves.into_iter().map(|leaf| leaf * words_per_leaf(radix)).collect())
}

/// Rewrites the leaves that hold `changed_words`, passing each of their words through `update`.
pub(crate) fn rewrite(
    radix: &Radix,
    root: Root,
    changed_words: impl Iterator<Item = u64>,
    update: impl Fn(u64, u64) -> u64,
    relocate: &mut Relocate<'_>,
) -> Result<Root> {
    let per_leaf = words_per_leaf(radix);
    let leaves: std::collections::BTreeSet<u64> = changed_words.map(|it| it / per_leaf).collect();
    let edit = |leaf_index: u64, leaf: &mut [u8]| {
        for (index, bytes) in (leaf_index * per_leaf..).zip(leaf.chunks_exact_mut(8)) {
            bytes.copy_from_slice(&update(index, u64_at(bytes, 0)).to_le_bytes());
        }
    };
    radix.rewrite(root, leaves, edit, relocate)
}
