//! The entries that a scan has in hand.

use std::ops::Range;
use std::vec;

use tamarack_btree::{Key, Leaf, Stored, Tree, Value};
use tamarack_pager::Trickle;

use super::Patches;
use crate::span::Span;

/// How many entries ahead of the one being taken are prefetched.
const LOOKAHEAD: usize = 10;

#[derive(Default)]
pub(super) enum Window {
    #[default]
    Empty,
    /// Straight from the leaf. `is_cold` unless the whole leaf has been prefetched.
    Leaf {
        leaf: Leaf,
        slots: Range<usize>,
        is_cold: bool,
        next_leaf: Trickle,
    },
    Patched(vec::IntoIter<(Key, Stored)>),
}

/// The slots of `leaf` whose keys lie in `span`.
#[inline]
pub(super) fn slots_in(leaf: &Leaf, span: &Span) -> Range<usize> {
    let start = if *span.low == *leaf.lower() { 0 } else { leaf.rank(&span.low) };
    let high = span.high.as_deref().filter(|&high| Some(high) != leaf.upper());
    start..high.map_or(leaf.len(), |high| leaf.rank(high))
}

impl Window {
    /// Also returns the keys that the window covers.
    #[inline]
    pub(super) fn new(leaf: Leaf, patches: Patches, is_cold: bool) -> (Self, Span) {
        let Patches { span, forward, mut values } = patches;
        let slots = slots_in(&leaf, &span);
        if values.is_empty() {
            if is_cold {
                let ahead = slots.len().min(LOOKAHEAD);
                leaf.prefetch(if forward {
                    slots.start..slots.start + ahead
                } else {
                    slots.end - ahead..slots.end
                });
            }
            return (Self::Leaf { leaf, slots, is_cold, next_leaf: Trickle::default() }, span);
        }
        for slot in slots {
            values.entry(leaf.key(slot)).or_insert_with(|| Some(leaf.value(slot)));
        }
        // A later layer may have shortened the window.
        let within = values.into_iter().filter(|(key, _)| span.contains(key));
        let present: Vec<(Key, Stored)> =
            within.filter_map(|(key, value)| Some((key, value?))).collect();
        (Self::Patched(present.into_iter()), span)
    }

    /// Takes an entry if it comes straight from the leaf, as nearly all do.
    #[inline(always)]
    pub(super) fn take_small(&mut self, forward: bool) -> Option<(Key, Value)> {
        let Self::Leaf { leaf, slots, is_cold, next_leaf } = self else { return None };
        let mut rest = slots.clone();
        let slot = if forward { rest.next() } else { rest.next_back() }?;
        if *is_cold && rest.len() >= LOOKAHEAD {
            let ahead = if forward { slot + LOOKAHEAD } else { slot - LOOKAHEAD };
            leaf.prefetch(ahead..ahead + 1);
        }
        next_leaf.step();
        let entry = leaf.small_entry(slot)?;
        *slots = rest;
        Some(entry)
    }

    pub(super) fn take(&mut self, forward: bool) -> Option<(Key, Stored)> {
        match self {
            Self::Empty => None,
            Self::Leaf { leaf, slots, .. } => {
                let slot = if forward { slots.next() } else { slots.next_back() }?;
                Some((leaf.key(slot), leaf.value(slot)))
            }
            Self::Patched(entries) if forward => entries.next(),
            Self::Patched(entries) => entries.next_back(),
        }
    }

    /// Starts loading the next leaf: all of it in a long scan, and its slots if this one ends soon.
    pub(super) fn prefetch_next(&mut self, tree: &Tree, forward: bool, is_long_scan: bool) {
        if let Self::Leaf { leaf, slots, next_leaf, .. } = self
            && (if forward { slots.end == leaf.len() } else { slots.start == 0 })
            && (is_long_scan || slots.len() < LOOKAHEAD)
        {
            let rest = tree.prefetch_next_leaf(leaf, forward);
            if is_long_scan {
                *next_leaf = rest;
            }
        }
    }
}
