//! An ordered map that is a plain list for as long as that is quicker: while it is short, or its keys
//! come in order.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use tamarack_btree::Key;

use crate::span::Span;

/// The most entries that are moved to make room in the list, or to close a gap.
const MOST_MOVED: usize = 8;

/// At most one of the two has entries.
pub(crate) struct KeyMap<V> {
    list: Vec<(Key, V)>,
    tree: BTreeMap<Key, V>,
}

impl<V> Default for KeyMap<V> {
    fn default() -> Self {
        Self { list: Vec::new(), tree: BTreeMap::new() }
    }
}

impl<V> KeyMap<V> {
    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty() && self.tree.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.list.len() + self.tree.len()
    }

    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }

    #[inline]
    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        match self.list.last() {
            Some((last, _)) if last.cmp_bytes(key).is_lt() => Err(self.list.len()),
            _ => self.list.binary_search_by(|(other, _)| other.cmp_bytes(key)),
        }
    }

    /// As `search`. `None` if the entries are in the tree, where they go if too many would move.
    #[inline]
    fn search_to_change(&mut self, key: &[u8]) -> Option<Result<usize, usize>> {
        let found = self.tree.is_empty().then(|| self.search(key))?;
        let (Ok(place) | Err(place)) = found;
        if self.list.len() - place > MOST_MOVED {
            self.tree = std::mem::take(&mut self.list).into_iter().collect();
            return None;
        }
        Some(found)
    }

    #[inline]
    pub(super) fn get(&self, key: &[u8]) -> Option<&V> {
        match self.search(key) {
            Ok(place) => Some(&self.list[place].1),
            Err(_) => self.tree.get(key),
        }
    }

    /// Adds an entry. If the key has one, gives that and `value` to `merge` instead.
    #[inline(always)]
    pub(super) fn insert_or_merge(&mut self, key: Key, value: V, merge: impl FnOnce(&mut V, V)) {
        match self.search_to_change(&key) {
            Some(Ok(place)) => merge(&mut self.list[place].1, value),
            Some(Err(place)) if place == self.list.len() => self.list.push((key, value)),
            Some(Err(place)) => self.list.insert(place, (key, value)),
            None => match self.tree.entry(key) {
                Entry::Occupied(occupied) => merge(occupied.into_mut(), value),
                Entry::Vacant(vacant) => _ = vacant.insert(value),
            },
        }
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<V> {
        match self.search_to_change(key) {
            Some(found) => found.ok().map(|place| self.list.remove(place).1),
            None => self.tree.remove(key),
        }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = (&Key, &V)> {
        self.list.iter().map(|(key, value)| (key, value)).chain(&self.tree)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&Key, &mut V)> {
        self.list.iter_mut().map(|(key, value)| (&*key, value)).chain(&mut self.tree)
    }

    pub(crate) fn range<'a>(
        &'a self,
        span: &Span,
    ) -> impl DoubleEndedIterator<Item = (&'a Key, &'a V)> + use<'a, V> {
        let rest = &self.list[self.list.partition_point(|(key, _)| *key < span.low)..];
        let listed = rest[..rest.partition_point(|(key, _)| span.ends_after(key))].iter();
        listed.map(|(key, value)| (key, value)).chain(self.tree.range::<Key, _>(span.bounds()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_tree_before_and_after_it_becomes_one() {
        let (mut as_list, mut as_tree) = (0, 0);
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut map, mut model, disorder) =
                (KeyMap::default(), BTreeMap::new(), rng.u8(1..60));
            for step in 0..60 {
                let mut pick = || Key::from(&[step + rng.u8(..disorder)][..]);
                let (key, span) = (pick(), Span { low: pick(), high: Some(pick()) });
                assert_eq!(map.get(&key), model.get(&key));
                assert!(map.range(&span).rev().eq(model.range::<Key, _>(span.bounds()).rev()));
                if rng.u8(..4) == 0 {
                    assert_eq!(map.remove(&key), model.remove(&key));
                } else {
                    map.insert_or_merge(key.clone(), 1, |old, new| *old += new);
                    *model.entry(key).or_insert(0) += 1;
                }
                assert!(map.iter().eq(&model));
            }
            *if map.tree.is_empty() { &mut as_list } else { &mut as_tree } += 1;
        }
        assert!(as_list > 30 && as_tree > 30, "{as_list} {as_tree}");
    }
}
