//! Moving entries between nodes: splits, sheds, merges and packing.
//!
//! Each step latches a parent and then one or two of its children, and leaves a sound tree. All
//! that can fail comes before the first change. The parent changes first and is let go last, which
//! is what lets a [descent](crate::descend) notice.

mod merge;
mod pack;
mod run;
mod shed;
mod slide;
mod split;

pub use pack::{Packed, Packing};
pub(crate) use split::Need;
use tamarack_base::Result;
use tamarack_pager::{Operation, PageWriter};

use crate::node::Node;
use crate::{Seek, Tree};

/// Keys that arrive in order would leave every node half empty, were it cut in the middle.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trend {
    Ascending,
    Descending,
    None,
}

impl Trend {
    /// What an entry that goes to slot `position` of `node` suggests.
    fn of(node: Node<'_>, position: usize) -> Self {
        if position == node.count() && node.upper().is_none() {
            Self::Ascending
        } else if position <= usize::from(node.level() > 0) && node.lower().is_empty() {
            Self::Descending
        } else {
            Self::None
        }
    }
}

impl Tree {
    /// Latches the node at `level` on the way to `key`, and finds the child that leads there.
    fn latch_parent<'o>(
        &self,
        operation: &'o Operation<'_>,
        key: &[u8],
        level: u8,
    ) -> Result<Option<(PageWriter<'o>, usize)>> {
        let Some(reached) = self.reach(Seek::At(key), level, |page| operation.latch(page))? else {
            return Ok(None);
        };
        let slot = self.child_slot(Node(&reached.node), Seek::At(key))?;
        Ok(Some((reached.node, slot)))
    }

    fn latch_child<'o>(
        &self,
        operation: &'o Operation<'_>,
        parent: &PageWriter<'_>,
        slot: usize,
    ) -> Result<PageWriter<'o>> {
        let page = Node(parent).child(slot);
        if page == parent.id() {
            return Err(self.misplaced(page));
        }
        self.expect_level(operation.latch(page)?, page, Node(parent).level() - 1)
    }
}

/// The slots beside `slot`, unless damage has made two of the three the same page.
fn neighbours(parent: Node<'_>, slot: usize) -> [Option<usize>; 2] {
    let is_another =
        |other: &usize| *other < parent.count() && parent.child(*other) != parent.child(slot);
    let before = slot.checked_sub(1).filter(is_another);
    let is_new = |after: &usize| before.is_none_or(|it| parent.child(it) != parent.child(*after));
    [before, Some(slot + 1).filter(is_another).filter(is_new)]
}
