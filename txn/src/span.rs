//! Ranges of keys.

use std::fmt;
use std::ops::{self, Bound, RangeBounds};

use tamarack_btree::Key;

/// The start and the end of a range, in the order of some view.
pub type Bounds = (Bound<Key>, Bound<Key>);

/// The keys from `low` up to, but not including, `high`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Span {
    pub(crate) low: Key,
    /// `None` is above every key.
    pub(crate) high: Option<Key>,
}

impl Span {
    #[inline]
    pub(crate) fn of<K: AsRef<[u8]>>(range: &impl RangeBounds<K>) -> Self {
        let low = match range.start_bound() {
            Bound::Included(key) => key.as_ref().into(),
            Bound::Excluded(key) => Key::after(key.as_ref()),
            Bound::Unbounded => Key::default(),
        };
        let high = match range.end_bound() {
            Bound::Included(key) => Some(Key::after(key.as_ref())),
            Bound::Excluded(key) => Some(key.as_ref().into()),
            Bound::Unbounded => None,
        };
        Self { low, high }
    }

    pub(crate) fn only(key: &[u8]) -> Self {
        Self { low: key.into(), high: Some(Key::after(key)) }
    }

    pub(crate) fn with_prefix(prefix: &[u8]) -> Self {
        let high = prefix.iter().rposition(|&byte| byte != u8::MAX).map(|last| {
            let mut high = prefix[..=last].to_vec();
            high[last] += 1;
            Key::from(high)
        });
        Self { low: prefix.into(), high }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.ends_after(&self.low)
    }

    #[inline]
    pub(crate) fn ends_after(&self, key: &[u8]) -> bool {
        self.high.as_ref().is_none_or(|high| high.cmp_bytes(key).is_gt())
    }

    pub(crate) fn is_one_key(&self) -> bool {
        self.high.as_deref().and_then(|high| high.strip_suffix(&[0])) == Some(&self.low)
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        self.low.cmp_bytes(key).is_le() && self.ends_after(key)
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.ends_after(&other.low) && other.ends_after(&self.low)
    }

    /// The shortest span that has both.
    pub(crate) fn hull(self, other: Self) -> Self {
        let high = self.high.zip(other.high).map(|(ours, theirs)| ours.max(theirs));
        Self { low: self.low.min(other.low), high }
    }

    /// What is left once a scan has passed `covered`, which lies at one end. `None` if nothing is.
    #[inline]
    pub(crate) fn beyond(self, covered: Self, forward: bool) -> Option<Self> {
        let rest = match forward {
            true => Self { low: covered.high?, high: self.high },
            false => Self { low: self.low, high: Some(covered.low) },
        };
        Some(rest).filter(|rest| !rest.is_empty())
    }

    pub(crate) fn into_bounds(self) -> Bounds {
        (Bound::Included(self.low), self.high.map_or(Bound::Unbounded, Bound::Excluded))
    }

    /// Drops the keys below `low`.
    #[inline]
    pub(crate) fn raise_low(&mut self, low: &[u8]) {
        if self.low.cmp_bytes(low).is_lt() {
            self.low = low.into();
        }
    }

    /// Drops the keys from `high` up.
    #[inline]
    pub(crate) fn lower_high(&mut self, high: Option<&[u8]>) {
        if let Some(high) = high.filter(|high| self.ends_after(high)) {
            self.high = Some(high.into());
        }
    }

    /// As the argument of `BTreeMap::range`, which panics if the bounds are the wrong way round.
    pub(crate) fn bounds(&self) -> (Bound<&Key>, Bound<&Key>) {
        let high = self.high.as_ref().map(|high| high.max(&self.low));
        (Bound::Included(&self.low), high.map_or(Bound::Unbounded, Bound::Excluded))
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.high {
            None if self.low.is_empty() => f.write_str("every key"),
            _ if self.is_one_key() => write!(f, "key {:?}", self.low),
            Some(high) => write!(f, "keys {:?}..{high:?}", self.low),
            None => write!(f, "keys {:?}..", self.low),
        }
    }
}

/// A range of keys: `..`, any standard range, or a pair of [`Bound`]s, over anything that is
/// `AsRef<[u8]>`. One that ends before it starts is empty.
pub trait KeyRange: sealed::IntoSpan {}

mod sealed {
    pub trait IntoSpan {
        fn into_span(self) -> super::Span;
        fn into_bounds(self) -> super::Bounds;
    }
}

impl KeyRange for ops::RangeFull {}

impl sealed::IntoSpan for ops::RangeFull {
    fn into_span(self) -> Span {
        Span::default()
    }

    fn into_bounds(self) -> Bounds {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

macro_rules! key_ranges {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyRange for $range {}

        impl<K: AsRef<[u8]>> sealed::IntoSpan for $range {
            #[inline]
            fn into_span(self) -> Span {
                Span::of::<K>(&self)
            }

            fn into_bounds(self) -> Bounds {
                let own = |bound: Bound<&K>| bound.map(|key| Key::from(key.as_ref()));
                (own(self.start_bound()), own(self.end_bound()))
            }
        }
    )*};
}

key_ranges!(
    ops::Range<K>,
    ops::RangeFrom<K>,
    ops::RangeInclusive<K>,
    ops::RangeTo<K>,
    ops::RangeToInclusive<K>,
    (Bound<K>, Bound<K>)
);
