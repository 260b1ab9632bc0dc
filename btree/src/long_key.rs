//! Keys longer than an eighth of a page.
//!
//! A node stores such a key's first bytes and a reference to a blob with the rest. The leaf entry
//! or separator owns the blob; a fence is a copy of a separator and owns nothing.

use std::cmp::Ordering;

use tamarack_base::Result;
use tamarack_pager::{LoosePages, PageId};

use crate::blob::{self, Blob, LINK_LEN};
use crate::node::{Node, SplitKey};
use crate::{Forest, Key, MAX_KEY_LEN};

impl Forest {
    /// The form in which a node stores `key`. The end of a long one is written into `pages`.
    pub(crate) fn store_key(&self, key: &[u8], pages: &mut LoosePages) -> Result<Key> {
        if !self.limits.is_long(key.len()) {
            return Ok(key.into());
        }
        let (inline, rest) = key.split_at(self.limits.inline_key);
        let root = blob::write(self, rest, 1, pages)?;
        Ok([inline, root.as_flattened(), &(rest.len() as u32).to_le_bytes()].concat().into())
    }

    /// Stands in for a long key's stored form where only its length and inline part matter.
    pub(crate) fn mock_stored_key(&self, key: &[u8]) -> Key {
        if !self.limits.is_long(key.len()) {
            return key.into();
        }
        let mut stored = key[..self.limits.inline_key].to_vec();
        stored.resize(self.limits.long_key(), 0);
        stored.into()
    }

    /// The blob behind a long key's stored form, and its length.
    fn key_blob<'a>(&'a self, stored: &'a [u8]) -> Result<(Blob<'a>, usize)> {
        let (link, len) = stored[self.limits.inline_key..].split_at(LINK_LEN);
        let len = u32::from_le_bytes(len.try_into().expect("four bytes")) as usize;
        if len == 0 || len > MAX_KEY_LEN {
            return Err(self.pager.corrupt(format_args!("a key claims {len} further bytes")));
        }
        let (level, _) = blob::shape(self.pager.page_size(), len as u64, 1);
        Ok((Blob { forest: self, links: link.as_chunks().0, level }, len))
    }

    /// The whole key that a stored one stands for.
    pub(crate) fn full_key(&self, stored: SplitKey<'_>) -> Result<Key> {
        let stored = stored.to_key();
        if !self.limits.is_long(stored.len()) {
            return Ok(stored);
        }
        let (blob, len) = self.key_blob(&stored)?;
        let mut key = stored[..self.limits.inline_key].to_vec();
        key.resize(self.limits.inline_key + len, 0);
        blob.read(0, &mut key[self.limits.inline_key..])?;
        Ok(key.into())
    }

    /// Shows `visit` the pages that a stored key owns, if it has any.
    pub(crate) fn visit_key_pages(
        &self,
        stored: SplitKey<'_>,
        visit: &mut dyn FnMut(PageId) -> Result<()>,
    ) -> Result<()> {
        if !self.limits.is_long(stored.len()) {
            return Ok(());
        }
        self.key_blob(&stored.to_key())?.0.visit(false, visit)
    }

    /// As [`Node::search`], for a key of any length. Unless the node is latched, a failure may
    /// only mean that a writer has freed one of its keys.
    #[inline]
    pub(crate) fn search(&self, node: Node<'_>, key: &[u8]) -> Result<Result<usize, usize>> {
        if self.limits.is_long(key.len()) {
            self.search_long(node, key)
        } else {
            Ok(node.search(key))
        }
    }

    #[cold]
    fn search_long(&self, node: Node<'_>, key: &[u8]) -> Result<Result<usize, usize>> {
        let inline = self.limits.inline_key;
        // The first child's key is a fence, whose blob is another node's to free.
        let (mut low, mut high) = (usize::from(node.level() > 0), node.count());
        while low < high {
            let middle = low + (high - low) / 2;
            let stored = node.key(middle);
            let order = match stored.bytes().take(inline).cmp(&key[..inline]) {
                Ordering::Equal => (*self.full_key(stored)?).cmp(key),
                order => order,
            };
            match order {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(Ok(middle)),
                Ordering::Greater => high = middle,
            }
        }
        Ok(Err(low))
    }
}
