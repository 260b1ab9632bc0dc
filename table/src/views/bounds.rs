//! Bounds in any order. Where there is no order, no key is outside them.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use tamarack_txn::internal::Bounds;
use tamarack_txn::{Key, KeyOrder};

pub(super) fn is_before(order: &KeyOrder, key: &[u8], start: &Bound<Key>) -> bool {
    is_outside(order, key, start, Less)
}

pub(super) fn is_after(order: &KeyOrder, key: &[u8], end: &Bound<Key>) -> bool {
    is_outside(order, key, end, Greater)
}

fn is_outside(order: &KeyOrder, key: &[u8], bound: &Bound<Key>, outward: Ordering) -> bool {
    match bound {
        Included(bound) => order.compare(key, bound) == Some(outward),
        Excluded(bound) => order.compare(key, bound).is_some_and(|it| it == outward || it == Equal),
        Unbounded => false,
    }
}

/// The keys that lie in both.
pub(super) fn intersect(order: &KeyOrder, (start, end): Bounds, limits: &Bounds) -> Bounds {
    let tighter = |bound: Bound<Key>, limit: &Bound<Key>, outward| match &bound {
        Included(key) | Excluded(key) if !is_outside(order, key, limit, outward) => bound,
        _ => limit.clone(),
    };
    (tighter(start, &limits.0, Less), tighter(end, &limits.1, Greater))
}
