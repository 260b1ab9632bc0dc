//! The differences between a leaf and what a scan should see in it.

use std::collections::BTreeMap;

use tamarack_base::Result;
use tamarack_btree::{Key, Stored, Tree};

use super::window::{leaf_at_end, slots_in};
use crate::span::Span;

/// A layer with more keys than this in a window shortens the window, which bounds its memory.
const MOST_KEYS_PER_LAYER: usize = 256;

/// Values, or absences, that count in place of a leaf's.
pub(crate) struct Patches {
    /// The keys that the window covers.
    pub(crate) span: Span,
    pub(super) forward: bool,
    pub(super) values: BTreeMap<Key, Option<Stored>>,
    pub(super) hides_leaf: bool,
}

impl Patches {
    #[inline]
    pub(crate) fn new(span: Span, forward: bool) -> Self {
        Self { span, forward, values: BTreeMap::new(), hides_leaf: false }
    }

    /// Those within the window, which a later layer may have shortened.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], Option<&Stored>)> {
        self.values.range::<Key, _>(self.span.bounds()).map(|(key, it)| (&**key, it.as_ref()))
    }

    /// Puts on top a layer in which every key is absent.
    pub(crate) fn hide_all_below(&mut self) {
        self.values.clear();
        self.hides_leaf = true;
    }

    /// Puts on top the keys that a layer has in the window. `patch` gives what a key holds, or `None` to leave it as it is.
    pub(crate) fn lay<'a, T>(
        &mut self,
        mut keys: impl DoubleEndedIterator<Item = (&'a [u8], T)>,
        patch: impl Fn(T) -> Option<Option<Stored>>,
    ) {
        let mut next = || if self.forward { keys.next() } else { keys.next_back() };
        for (key, versions) in std::iter::from_fn(&mut next).take(MOST_KEYS_PER_LAYER) {
            self.values.extend(patch(versions).map(|value| (key.into(), value)));
        }
        if let Some((left_out, _)) = next() {
            self.stop_at(left_out);
        }
    }

    /// The same for a layer of [histories](crate::history).
    pub(crate) fn lay_tree(
        &mut self,
        layer: &Tree,
        patch: impl Fn(&[u8]) -> Option<Option<Stored>>,
    ) -> Result<()> {
        let (mut rest, mut laid) = (Some(self.span.clone()).filter(|it| !it.is_empty()), 0);
        while let Some(span) = rest {
            let (leaf, covered) = leaf_at_end(layer, &span, self.forward)?;
            let mut slots = slots_in(&leaf, &covered);
            while let Some(slot) = if self.forward { slots.next() } else { slots.next_back() } {
                let key = leaf.key(slot);
                if laid == MOST_KEYS_PER_LAYER {
                    self.stop_at(&key);
                    return Ok(());
                }
                laid += 1;
                let history = match leaf.value(slot) {
                    Stored::Small(history) => Some(history),
                    // A writer may have replaced it since the leaf was read.
                    Stored::Large(_) => layer.get(&key)?,
                };
                self.values.extend(history.and_then(|it| patch(&it)).map(|value| (key, value)));
            }
            rest = span.beyond(covered, self.forward);
        }
        Ok(())
    }

    fn stop_at(&mut self, left_out: &[u8]) {
        match self.forward {
            true => self.span.lower_high(Some(left_out)),
            false => self.span.raise_low(&Key::after(left_out)),
        }
    }
}
