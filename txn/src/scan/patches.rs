//! The differences between a leaf and what a scan should see in it.

use std::collections::BTreeMap;

use tamarack_btree::{Key, Stored};

use crate::span::Span;

/// A layer with more keys than this in a window shortens the window, which bounds its memory.
const MOST_KEYS_PER_LAYER: usize = 256;

/// Values, or absences, that count in place of a leaf's.
pub(crate) struct Patches {
    /// The keys that the window covers.
    pub(super) span: Span,
    pub(super) forward: bool,
    pub(super) values: BTreeMap<Key, Option<Stored>>,
}

impl Patches {
    #[inline]
    pub(super) fn new(span: Span, forward: bool) -> Self {
        Self { span, forward, values: BTreeMap::new() }
    }

    /// Puts a layer on top. `patch` gives what a key holds, or `None` to leave it as it is.
    pub(crate) fn lay<T>(
        &mut self,
        layer: &BTreeMap<Key, T>,
        patch: impl Fn(&T) -> Option<Option<Stored>>,
    ) {
        let mut keys = layer.range::<Key, _>(self.span.bounds());
        let mut next = || if self.forward { keys.next() } else { keys.next_back() };
        for (key, versions) in std::iter::from_fn(&mut next).take(MOST_KEYS_PER_LAYER) {
            self.values.extend(patch(versions).map(|value| (key.clone(), value)));
        }
        match next() {
            Some((left_out, _)) if self.forward => self.span.lower_high(Some(left_out)),
            Some((left_out, _)) => self.span.raise_low(&Key::after(left_out)),
            None => {}
        }
    }
}
