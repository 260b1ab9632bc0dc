//! The ranges that one transaction has locked in one index.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Index, IndexMut};

use tamarack_btree::Key;

use super::LockMode;
use crate::span::Span;

/// A set for each mode.
#[derive(Clone, Default)]
pub(super) struct Ranges([RangeSet; LockMode::ALL.len()]);

impl Ranges {
    pub(super) fn len(&self) -> usize {
        self.0.iter().map(RangeSet::len).sum()
    }

    pub(super) fn strongest_at(&self, key: &[u8]) -> Option<LockMode> {
        LockMode::ALL.into_iter().rfind(|&mode| self[mode].around(key).is_some())
    }

    /// Whether one range, of at least this strength, has all of `span`.
    pub(super) fn covers(&self, span: &Span, mode: LockMode) -> bool {
        let mut around = self.0[mode as usize..].iter().filter_map(|set| set.around(&span.low));
        around.any(|it| it.high.is_none() || (span.high.is_some() && span.high <= it.high))
    }

    pub(super) fn keep_only(&mut self, mode: LockMode) {
        let kept = std::mem::take(self).0.into_iter().nth(mode as usize);
        self[mode] = kept.unwrap_or_default();
    }
}

impl Index<LockMode> for Ranges {
    type Output = RangeSet;

    fn index(&self, mode: LockMode) -> &RangeSet {
        &self.0[mode as usize]
    }
}

impl IndexMut<LockMode> for Ranges {
    fn index_mut(&mut self, mode: LockMode) -> &mut RangeSet {
        &mut self.0[mode as usize]
    }
}

/// Spans by their low keys. They neither overlap nor touch, so a long scan is one entry.
#[derive(Clone, Default)]
pub(super) struct RangeSet(BTreeMap<Key, Span>);

impl RangeSet {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Span> {
        self.0.values()
    }

    fn around(&self, key: &[u8]) -> Option<&Span> {
        let last = self.0.range::<[u8], _>((Unbounded, Included(key))).next_back();
        last.map(|(_, span)| span).filter(|span| span.ends_after(key))
    }

    pub(super) fn overlaps(&self, span: &Span) -> bool {
        let starts_before = (Unbounded, span.high.as_ref().map_or(Unbounded, Excluded));
        self.0.range::<Key, _>(starts_before).next_back().is_some_and(|(_, it)| it.overlaps(span))
    }

    pub(super) fn insert(&mut self, mut span: Span) {
        loop {
            let starts_by_end = (Unbounded, span.high.as_ref().map_or(Unbounded, Included));
            let last = self.0.range::<Key, _>(starts_by_end).next_back();
            let reaches = |other: &Span| other.high.as_ref().is_none_or(|high| *high >= span.low);
            let Some(other) = last.map(|(_, it)| it).filter(|it| reaches(it)).cloned() else {
                break;
            };
            self.0.remove(&other.low);
            span = span.hull(other);
        }
        self.0.insert(span.low.clone(), span);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_list_of_spans() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random_span = move || {
            let low = rng.u8(..200);
            let high = (rng.u8(..40) > 0).then(|| Key::from(&[low + rng.u8(1..12)][..]));
            Span { low: Key::from(&[low][..]), high }
        };
        for _ in 0..200 {
            let (mut set, mut list) = (RangeSet::default(), Vec::<Span>::new());
            for _ in 0..20 {
                list.push(random_span());
                set.insert(list[list.len() - 1].clone());
                let probe = random_span();
                assert_eq!(set.overlaps(&probe), list.iter().any(|span| span.overlaps(&probe)));
            }
        }
    }

    #[test]
    fn touching_spans_become_one() {
        let mut set = RangeSet::default();
        for low in [3u8, 1, 2] {
            set.insert(Span { low: Key::from(&[low][..]), high: Some(Key::from(&[low + 1][..])) });
        }
        assert_eq!(set.len(), 1);
    }
}
