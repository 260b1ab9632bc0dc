//! Ranges of keys.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

/// A range of keys: `..`, any standard range of `impl AsRef<[u8]>`, or a pair of [`Bound`]s.
pub trait KeyRange: sealed::Sealed {}

mod sealed {
    pub trait Sealed {
        fn span(self) -> super::KeySpan;
    }
}

/// The keys from `start` up to, but without, `end`.
#[derive(Clone, Debug, Default)]
pub struct KeySpan {
    pub(crate) start: Vec<u8>,
    pub(crate) end: Option<Vec<u8>>,
}

impl KeySpan {
    pub(crate) fn of(range: impl KeyRange) -> Self {
        range.span()
    }

    pub(crate) fn with_prefix(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte < 0xFF);
        let end = last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
        Self { start: prefix.to_vec(), end }
    }

    fn between<K: AsRef<[u8]>>(range: &impl RangeBounds<K>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(key) => key.as_ref().to_vec(),
            Bound::Excluded(key) => successor(key.as_ref()),
            Bound::Unbounded => Vec::new(),
        };
        let end = match range.end_bound() {
            Bound::Included(key) => Some(successor(key.as_ref())),
            Bound::Excluded(key) => Some(key.as_ref().to_vec()),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }
}

/// The lowest key that is above `key`.
pub(crate) fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

impl KeyRange for RangeFull {}

impl sealed::Sealed for RangeFull {
    fn span(self) -> KeySpan {
        KeySpan::default()
    }
}

macro_rules! key_ranges {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyRange for $range {}

        impl<K: AsRef<[u8]>> sealed::Sealed for $range {
            fn span(self) -> KeySpan {
                KeySpan::between::<K>(&self)
            }
        }
    )*};
}

key_ranges!(Range<K>, RangeFrom<K>, RangeTo<K>, RangeInclusive<K>, RangeToInclusive<K>);
key_ranges!((Bound<K>, Bound<K>));
