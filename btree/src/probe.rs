//! Random descents, for estimates and samples.

use tamarack_base::Result;

use crate::node::Node;
use crate::{Key, Leaf, Seek, Tree};

/// A leaf that was picked at random.
#[derive(Debug)]
#[non_exhaustive]
pub struct Probe {
    /// The leaf. It may reach beyond the range that was asked for.
    pub leaf: Leaf,
    /// One over the chance of picking it, and so how many leaves it stands for.
    pub weight: f64,
    /// Whether it had to be read from disk.
    pub was_cold: bool,
}

impl Tree {
    /// Picks one of the leaves that cover the keys from `low` up to `high`. `pick` returns a
    /// random number below its argument.
    #[doc(hidden)]
    pub fn probe(
        &self,
        low: &[u8],
        high: Option<&[u8]>,
        mut pick: impl FnMut(usize) -> usize,
    ) -> Result<Probe> {
        let (pager, end) = (&self.forest.pager, high.map_or(Seek::Last, Seek::Before));
        let (mut key, mut weight, mut was_cold) = (Key::from(low), 1.0, false);
        // Each level is reached by key from the root, so writers cannot lead it astray.
        let mut level = Node(&pager.read(self.root)?).level();
        while level > 0 {
            let reached = self.reach(Seek::At(&key), level, |page| pager.read(page))?;
            if let Some(page) = reached.map(|reached| reached.node) {
                let node = Node(&page);
                let mut choose = || -> Result<(usize, usize, Key)> {
                    let first = self.child_slot_of_any(node, Seek::At(&key))?;
                    let choices = self.child_slot_of_any(node, end)?.saturating_sub(first) + 1;
                    let slot = first + pick(choices);
                    let is_first = slot == first;
                    let start = if is_first {
                        key.clone()
                    } else {
                        self.forest.full_key(node.key(slot))?
                    };
                    Ok((slot, choices, start))
                };
                let (slot, choices, start) = match choose() {
                    Err(_) if !pager.is_current(page.version()) => continue,
                    chosen => chosen?,
                };
                (key, weight) = (start, weight * choices as f64);
                was_cold = !pager.is_cached(node.child(slot));
            }
            level -= 1;
        }
        Ok(Probe { leaf: self.covering_leaf(Seek::At(&key))?, weight, was_cold })
    }

    /// As [`child_slot`](Self::child_slot), for a key that may lie outside the node.
    fn child_slot_of_any(&self, node: Node<'_>, seek: Seek<'_>) -> Result<usize> {
        let (Seek::At(key) | Seek::Before(key)) = seek else { return Ok(node.count() - 1) };
        match key[..key.len().min(node.prefix_len())].cmp(node.prefix()) {
            std::cmp::Ordering::Less => Ok(0),
            std::cmp::Ordering::Equal => self.child_slot(node, seek),
            std::cmp::Ordering::Greater => Ok(node.count() - 1),
        }
    }
}
