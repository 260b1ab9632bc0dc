//! The entries that a scan has in hand.

use std::ops::Range;
use std::vec;

use tamarack_base::Result;
use tamarack_btree::{Key, Leaf, Seek, Stored, Tree, Value};
use tamarack_pager::Trickle;

use super::Patches;
use crate::span::Span;

/// How many entries ahead of the one being taken are prefetched.
const LOOKAHEAD: usize = 10;
/// A scan that goes beyond so many is likely to be a long one.
const LEAVES_OF_A_SHORT_SCAN: u32 = 2;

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

/// How a scan comes to its next leaf.
#[derive(Clone, Copy, Default)]
pub(super) struct Approach<'a> {
    last: Option<&'a Leaf>,
    /// The leaf has not been prefetched.
    is_cold: bool,
}

impl<'a> Approach<'a> {
    #[inline]
    pub(super) fn new(taken_before: u32, last: Option<&'a Leaf>) -> Self {
        Self { last, is_cold: taken_before <= LEAVES_OF_A_SHORT_SCAN }
    }

    #[inline]
    pub(super) fn leaf_at_end(self, tree: &Tree, span: &Span, forward: bool) -> Result<Leaf> {
        let seek = match forward {
            true => Seek::At(&span.low),
            false => span.high.as_deref().map_or(Seek::Last, Seek::Before),
        };
        tree.leaf_for_scan(seek, self.last, if self.is_cold { LOOKAHEAD } else { 0 })
    }
}

/// The leaf at one end of `span`, and the part of `span` that it covers.
#[inline]
pub(super) fn leaf_at_end(tree: &Tree, span: &Span, forward: bool) -> Result<(Leaf, Span)> {
    leaf_after(tree, span, forward, Approach::default())
}

/// The same, for a scan that has come so far.
#[inline]
pub(super) fn leaf_after(
    tree: &Tree,
    span: &Span,
    forward: bool,
    approach: Approach<'_>,
) -> Result<(Leaf, Span)> {
    let (leaf, mut covered) = (approach.leaf_at_end(tree, span, forward)?, span.clone());
    match forward {
        true => covered.lower_high(leaf.upper()),
        false => covered.raise_low(leaf.lower()),
    }
    Ok((leaf, covered))
}

/// Takes the keys of `leaf` out of `span`, if it lies at that end and leaves some over.
#[inline]
pub(super) fn pass_whole(leaf: &Leaf, span: &mut Span, forward: bool) -> bool {
    let Some(upper) = leaf.upper() else { return false };
    let from_low = span.low.cmp_bytes(leaf.lower());
    if forward && from_low.is_eq() && span.ends_after(upper) {
        span.low = upper.into();
    } else if !forward && from_low.is_lt() && span.high.as_deref() == Some(upper) {
        span.high = Some(leaf.lower().into());
    } else {
        return false;
    }
    true
}

/// The slots of `leaf` whose keys lie in `span`.
#[inline]
pub(crate) fn slots_in(leaf: &Leaf, span: &Span) -> Range<usize> {
    let start = if *span.low == *leaf.lower() { 0 } else { leaf.rank(&span.low) };
    let high = span.high.as_deref().filter(|&high| Some(high) != leaf.upper());
    start..high.map_or(leaf.len(), |high| leaf.rank(high))
}

impl Window {
    /// Also returns the keys that the window covers.
    #[inline]
    pub(super) fn new(
        leaf: Leaf,
        patches: Patches,
        Approach { is_cold, .. }: Approach<'_>,
    ) -> (Self, Span) {
        if patches.hides_leaf || !patches.values.is_empty() {
            return Self::patched(&leaf, patches);
        }
        let slots = slots_in(&leaf, &patches.span);
        (Self::Leaf { leaf, slots, is_cold, next_leaf: Trickle::default() }, patches.span)
    }

    /// Becomes the window of every entry of `leaf`.
    #[inline]
    pub(super) fn take_whole(&mut self, leaf: Leaf, tree: &Tree, forward: bool, taken_before: u32) {
        let (slots, is_cold) = (0..leaf.len(), Approach::new(taken_before, None).is_cold);
        *self = Self::Leaf { leaf, slots, is_cold, next_leaf: Trickle::default() };
        self.prefetch_next(tree, forward, taken_before);
    }

    /// A window whose entries never take the [fast way](Self::take_small) out.
    pub(super) fn patched(leaf: &Leaf, patches: Patches) -> (Self, Span) {
        let Patches { span, mut values, hides_leaf, .. } = patches;
        for slot in if hides_leaf { 0..0 } else { slots_in(leaf, &span) } {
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

    /// As [`Leaf::find`], among the entries that come straight from the leaf.
    #[inline(always)]
    pub(super) fn find_small(
        &mut self,
        forward: bool,
        may_qualify: &impl Fn(&[u8]) -> bool,
        qualifies: &mut impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<bool> {
        let Self::Leaf { leaf, slots, is_cold, next_leaf } = self else { return Ok(false) };
        let look_at = |slot: usize, value: &[u8]| {
            if *is_cold {
                let ahead = if forward { slot + LOOKAHEAD } else { slot.saturating_sub(LOOKAHEAD) };
                leaf.prefetch(ahead..ahead + 1);
            }
            next_leaf.step();
            may_qualify(value)
        };
        leaf.find(slots, forward, look_at, qualifies)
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

    pub(super) fn leaf(&self) -> Option<&Leaf> {
        if let Self::Leaf { leaf, .. } = self { Some(leaf) } else { None }
    }

    /// Drops the entries that would come straight from the leaf, and says how many they were.
    pub(super) fn skip_leaf(&mut self) -> usize {
        let Self::Leaf { slots, .. } = self else { return 0 };
        std::mem::take(slots).len()
    }

    /// Starts loading the next leaf, if this is a long scan that will come to it.
    pub(super) fn prefetch_next(&mut self, tree: &Tree, forward: bool, taken_before: u32) {
        if let Self::Leaf { leaf, slots, next_leaf, .. } = self
            && taken_before >= LEAVES_OF_A_SHORT_SCAN
            && (if forward { slots.end == leaf.len() } else { slots.start == 0 })
        {
            *next_leaf = tree.prefetch_next_leaf(leaf, forward);
        }
    }
}
