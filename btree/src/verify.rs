//! Checking a whole tree.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pager::{PageId, PageSet};

use crate::node::{Frame, Node, SplitKey};
use crate::{Key, LargeValue, Tree};

/// What a tree holds, as counted by [`Tree::verify`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TreeStats {
    /// Keys with their values.
    pub entries: u64,
    /// Levels, counting the leaves.
    pub height: u32,
    /// Leaves.
    pub leaves: u64,
    /// The bytes of those leaves that are in use.
    pub leaf_bytes_used: u64,
    /// Pages of every kind, those of long keys and large values included.
    pub pages: u64,
}

impl TreeStats {
    /// Adds those of a branch.
    pub fn add(&mut self, other: &Self) {
        self.entries += other.entries;
        self.height = self.height.max(other.height);
        self.leaves += other.leaves;
        self.leaf_bytes_used += other.leaf_bytes_used;
        self.pages += other.pages;
    }
}

/// A part of a tree that can be [checked](Tree::verify_branch) by itself.
#[derive(Debug)]
pub struct Branch {
    page: PageId,
    lower: Key,
    upper: Option<Key>,
}

/// That of a branch's top node.
const BRANCH_LEVEL: u8 = 1;

impl Tree {
    /// Reads every page of a tree that nobody is changing, and adds its id to `reached`.
    ///
    /// Damage goes into `problems`, and the check goes on beyond it. Other errors end it.
    pub fn verify(&self, reached: &mut PageSet, problems: &mut Vec<Error>) -> Result<TreeStats> {
        let (mut stats, branches) = self.verify_top(reached, problems)?;
        for branch in branches {
            stats.add(&self.verify_branch(&branch, reached, problems)?);
        }
        Ok(stats)
    }

    /// The same for the upper levels only, so that threads can share the rest.
    #[doc(hidden)]
    pub fn verify_top(
        &self,
        reached: &mut PageSet,
        problems: &mut Vec<Error>,
    ) -> Result<(TreeStats, Vec<Branch>)> {
        self.walk(reached, problems, |walk| walk.visit(self.root, None, &[], None))
    }

    /// The same for a part that [`verify_top`](Tree::verify_top) has left.
    #[doc(hidden)]
    pub fn verify_branch(
        &self,
        branch: &Branch,
        reached: &mut PageSet,
        problems: &mut Vec<Error>,
    ) -> Result<TreeStats> {
        let Branch { page, lower, upper } = branch;
        Ok(self
            .walk(reached, problems, |walk| {
                walk.visit(*page, Some(BRANCH_LEVEL), lower, upper.as_deref())
            })?
            .0)
    }

    fn walk(
        &self,
        reached: &mut PageSet,
        problems: &mut Vec<Error>,
        start: impl FnOnce(&mut Walk<'_>) -> Result<()>,
    ) -> Result<(TreeStats, Vec<Branch>)> {
        let reached_before = reached.len();
        let mut walk = Walk {
            tree: self,
            reached,
            problems,
            stats: TreeStats::default(),
            branches: Vec::new(),
        };
        start(&mut walk)?;
        Ok((TreeStats { pages: walk.reached.len() - reached_before, ..walk.stats }, walk.branches))
    }
}

struct Walk<'a> {
    tree: &'a Tree,
    reached: &'a mut PageSet,
    problems: &'a mut Vec<Error>,
    stats: TreeStats,
    branches: Vec<Branch>,
}

impl Walk<'_> {
    fn note_damage(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::Corrupt => self.problems.push(error),
            other => other?,
        }
        Ok(())
    }

    fn visit(
        &mut self,
        id: PageId,
        level: Option<u8>,
        lower: &[u8],
        upper: Option<&[u8]>,
    ) -> Result<()> {
        let outcome = self.check_node(id, level, lower, upper);
        self.note_damage(outcome)
    }

    fn check_node(
        &mut self,
        id: PageId,
        level: Option<u8>,
        lower: &[u8],
        upper: Option<&[u8]>,
    ) -> Result<()> {
        let (tree, forest) = (self.tree, &self.tree.forest);
        let fault = |fault: &str| forest.pager.corrupt(format_args!("page {id} {fault}"));
        tree.claim(self.reached, id)?;
        let page = forest.pager.read(id)?;
        let level = level.unwrap_or(Node(&page).level());
        let page = tree.expect_level(page, id, level)?;
        let node = Node(&page);
        node.check().map_err(fault)?;
        let frame = Frame { lower, upper, ..Frame::root(forest.limits, level) };
        if (node.lower(), node.upper(), node.prefix_len()) != (lower, upper, frame.prefix_len()) {
            return Err(fault("covers other keys than its parent says"));
        }

        // Again, with the whole of each long key.
        let mut previous = forest.full_key(SplitKey::whole(lower))?;
        for slot in usize::from(level > 0)..node.count() {
            forest.visit_key_pages(node.key(slot), &mut |page| tree.claim(self.reached, page))?;
            let key = forest.full_key(node.key(slot))?;
            if key < previous || (key == previous && slot > 0) {
                return Err(fault("has keys out of order"));
            }
            previous = key;
        }
        if let Some(upper) = upper
            && previous >= forest.full_key(SplitKey::whole(upper))?
        {
            return Err(fault("has a key beyond its upper fence"));
        }

        self.stats.height = self.stats.height.max(u32::from(level) + 1);
        if level == 0 {
            return self.check_values(node);
        }
        for slot in 0..node.count() {
            let next: Option<Key> = (slot + 1 < node.count()).then(|| node.key(slot + 1).to_key());
            let (page, lower, upper) =
                (node.child(slot), node.key(slot).to_key(), next.or(upper.map(Key::from)));
            match level - 1 {
                BRANCH_LEVEL => self.branches.push(Branch { page, lower, upper }),
                level => self.visit(page, Some(level), &lower, upper.as_deref())?,
            }
        }
        Ok(())
    }

    fn check_values(&mut self, leaf: Node<'_>) -> Result<()> {
        self.stats.entries += leaf.count() as u64;
        self.stats.leaves += 1;
        self.stats.leaf_bytes_used += leaf.used() as u64;
        for item in leaf.items().filter(|item| item.large) {
            let (tree, value) = (self.tree, LargeValue::from_reference(item.value));
            let outcome =
                value.body(&tree.forest).visit(true, &mut |page| tree.claim(self.reached, page));
            self.note_damage(outcome)?;
        }
        Ok(())
    }
}
