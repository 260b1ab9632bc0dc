//! What a check of the whole database reports.

use tamarack_base::Error;
use tamarack_btree::TreeStats;

/// The outcome of [`Database::verify`](crate::Database::verify).
///
/// The three counts of pages add up to the size of the data file.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[must_use = "damage is reported here, not as an error; check `is_ok`"]
#[non_exhaustive]
pub struct Verification {
    /// Each piece of damage, with its place.
    pub problems: Vec<Error>,
    /// What each index holds, in order of creation.
    pub indexes: Vec<IndexReport>,
    /// Pages of keys and values, and of the trees that lead to them.
    pub data_pages: u64,
    /// Pages of the headers and the page map.
    pub bookkeeping_pages: u64,
    /// Pages that can be used again.
    pub free_pages: u64,
    /// How many of the problems, at their end, are pages that only waste space.
    pub(crate) leaks: usize,
}

impl Verification {
    /// Whether nothing is damaged.
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }
}

/// What a [`Verification`] found in one index.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct IndexReport {
    /// The index's name.
    pub name: Vec<u8>,
    /// The entries that could be read.
    pub entries: u64,
    /// The pages that it takes.
    pub pages: u64,
    /// The levels of its tree.
    pub height: u32,
    /// How full its leaves are, from 0 to 1.
    pub leaf_fill: f64,
}

impl IndexReport {
    pub(crate) fn new(name: Vec<u8>, tree: &TreeStats, page_size: usize) -> Self {
        let leaf_fill =
            tree.leaf_bytes_used as f64 / (tree.leaves.max(1) as f64 * page_size as f64);
        Self { name, entries: tree.entries, pages: tree.pages, height: tree.height, leaf_fill }
    }
}
