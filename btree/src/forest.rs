use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_base::Result;
use tamarack_pager::{PageId, Pager};

use crate::Tree;
use crate::layout::Limits;
use crate::node::Frame;

/// The trees of one pager. Clones are handles to the same trees.
#[derive(Clone, Debug)]
pub struct Forest {
    pub(crate) pager: Pager,
    pub(crate) limits: Limits,
    next_serial: Arc<AtomicU64>,
}

impl Forest {
    /// Takes on a pager that was opened with [`check_page`](crate::check_page).
    ///
    /// `seed` should be a new random number at each opening. The pages of long keys and large
    /// values are numbered from it, so that a reader can tell when one has been reused.
    pub fn new(pager: Pager, seed: u64) -> Self {
        let limits = Limits::new(pager.page_size());
        Self { pager, limits, next_serial: Arc::new(AtomicU64::new(seed)) }
    }

    /// The pager, for checkpoints and statistics.
    #[inline]
    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    /// Makes an empty tree. To make it in the same step as storing its [root](Tree::root)
    /// somewhere, hold an [operation](Pager::operation) around both.
    pub fn create_tree(&self) -> Result<Tree> {
        let operation = self.pager.operation();
        let mut draft = operation.draft()?;
        Frame::root(self.limits, 0).build(draft.bytes_mut(), []);
        Ok(self.tree(operation.allocate(draft)?.id()))
    }

    /// The tree with this root.
    pub fn tree(&self, root: PageId) -> Tree {
        Tree { forest: self.clone(), root, scratch: None, guide: Default::default() }
    }

    /// Whether a value of this length goes in pages of its own, beside a key of that length.
    #[inline]
    pub fn is_large(&self, key_len: usize, value_len: usize) -> bool {
        value_len > self.limits.inline_value(key_len)
    }

    pub(crate) fn new_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Relaxed)
    }
}
