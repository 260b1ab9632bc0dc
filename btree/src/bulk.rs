//! Building a tree from sorted entries, bottom up.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pager::{LoosePages, PageId};

use crate::node::{Frame, Item, SplitKey, encode_child};
use crate::{Forest, Key, LargeValue, Tree, check_key};

/// Builds a tree with full pages, each written once, in memory of a few pages for each level.
#[derive(Debug)]
pub struct Builder {
    forest: Forest,
    pages: LoosePages,
    /// The node being filled at each level, leaves first.
    open: Vec<OpenNode>,
    last_key: Option<Key>,
    failure: Option<Error>,
}

#[derive(Debug, Default)]
struct OpenNode {
    lower: Key,
    entries: Vec<Pending>,
    footprints: usize,
}

#[derive(Debug)]
struct Pending {
    /// As stored.
    key: Key,
    /// What would part this entry from the one before. `None` if that is a long key.
    separator: Option<Key>,
    value: Vec<u8>,
    large: bool,
}

impl Pending {
    fn item(&self) -> Item<'_> {
        Item { key: SplitKey::whole(&self.key), value: &self.value, large: self.large }
    }

    /// A long separator is as long as the entry's own stored key, and starts the same.
    fn separator_or_likeness(&self) -> &[u8] {
        self.separator.as_ref().unwrap_or(&self.key)
    }
}

impl Forest {
    /// Starts building a new tree.
    pub fn builder(&self) -> Builder {
        let (pages, open) = (LoosePages::new(&self.pager), vec![OpenNode::default()]);
        Builder { forest: self.clone(), pages, open, last_key: None, failure: None }
    }
}

impl Builder {
    /// Adds an entry whose key is above all earlier ones. A key that is out of order or too long
    /// is refused and changes nothing; after any other error the builder can only be dropped.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if !self.forest.is_large(key.len(), value.len()) {
            return self.push_with(key, |_| Ok((value.to_vec(), false)));
        }
        let forest = self.forest.clone();
        self.push_large(key, |pages| LargeValue::write(&forest, key.len(), value, pages))
    }

    /// The same, for a value that `make` writes into the builder's pages.
    pub(crate) fn push_large(
        &mut self,
        key: &[u8],
        make: impl FnOnce(&mut LoosePages) -> Result<LargeValue>,
    ) -> Result<()> {
        self.push_with(key, |pages| Ok((make(pages)?.reference().into(), true)))
    }

    fn push_with(
        &mut self,
        key: &[u8],
        make: impl FnOnce(&mut LoosePages) -> Result<(Vec<u8>, bool)>,
    ) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        check_key(key)?;
        if let Some(last) = self.last_key.as_ref().filter(|last| key <= &***last) {
            let message = format!("keys must ascend, but {:?} follows {last:?}", Key::from(key));
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let pushed =
            make(&mut self.pages).and_then(|(value, large)| self.push_in_order(key, value, large));
        pushed.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn push_in_order(&mut self, key: &[u8], value: Vec<u8>, large: bool) -> Result<()> {
        let limits = self.forest.limits;
        let last = self.last_key.replace(key.into()).unwrap_or_default();
        let separator = SplitKey::whole(&last).separator_before(SplitKey::whole(key), limits);
        let key = self.forest.store_key(key, &mut self.pages)?;
        self.add(0, Pending { key, separator, value, large })
    }

    /// Writes the rest. The tree's pages are freed with the returned group, unless that is
    /// [attached](LoosePages::attach) in the operation that stores the tree's root.
    pub fn finish(mut self) -> Result<(Tree, LoosePages)> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let mut level = 0;
        loop {
            self.close_if_overfull(level, None)?;
            let node = std::mem::take(&mut self.open[level]);
            let page = self.write_node(level, &node, None)?;
            if level + 1 == self.open.len() {
                return Ok((self.forest.tree(page), self.pages));
            }
            level += 1;
            self.add_child(level, node.lower, page)?;
        }
    }

    fn add(&mut self, level: usize, entry: Pending) -> Result<()> {
        self.close_if_overfull(level, Some(entry.separator_or_likeness()))?;
        let node = &mut self.open[level];
        node.footprints += entry.item().footprint();
        node.entries.push(entry);
        Ok(())
    }

    fn add_child(&mut self, level: usize, lower: Key, child: PageId) -> Result<()> {
        if level == self.open.len() {
            self.open.push(OpenNode::default());
        }
        let (separator, value) = (Some(lower.clone()), encode_child(child).to_vec());
        self.add(level, Pending { key: lower, separator, value, large: false })
    }

    /// A node's size depends on its upper fence, so whether its last entry fits is known only
    /// with the next. If it does not, the node is closed before that entry, where it did fit.
    fn close_if_overfull(&mut self, level: usize, upper: Option<&[u8]>) -> Result<()> {
        let (node, limits) = (&self.open[level], self.forest.limits);
        let frame = Frame { lower: &node.lower, upper, ..Frame::root(limits, level as u8) };
        if frame.size(node.entries.len(), node.footprints) <= limits.node_len {
            return Ok(());
        }
        let mut node = std::mem::take(&mut self.open[level]);
        let last = node.entries.pop().expect("an empty node fits");
        let separator = match last.separator.clone() {
            Some(separator) => separator,
            None => {
                let full = self.forest.full_key(SplitKey::whole(&last.key))?;
                self.forest.store_key(&full, &mut self.pages)?
            }
        };
        let page = self.write_node(level, &node, Some(&separator))?;
        let footprints = last.item().footprint();
        self.open[level] = OpenNode { lower: separator, entries: vec![last], footprints };
        self.add_child(level + 1, node.lower, page)
    }

    fn write_node(
        &mut self,
        level: usize,
        node: &OpenNode,
        upper: Option<&[u8]>,
    ) -> Result<PageId> {
        let frame =
            Frame { lower: &node.lower, upper, ..Frame::root(self.forest.limits, level as u8) };
        self.pages.allocate(|page| frame.build(page, node.entries.iter().map(Pending::item)))
    }
}
