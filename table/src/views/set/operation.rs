//! What sets a union, an intersection and a difference apart.

use tamarack_txn::{Result, Value};

use super::Combiner;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::views) enum Operation {
    Union,
    Intersection,
    Difference,
}

impl Operation {
    /// Whether a key can be shown, given which of the two views have it.
    pub(super) fn admits(self, in_first: bool, in_second: bool) -> bool {
        match self {
            Self::Union => in_first || in_second,
            Self::Intersection => in_first && in_second,
            Self::Difference => in_first,
        }
    }

    /// Whether the bytes of the first view's values can matter, and of the second's.
    pub(super) fn values_to_read(self, combiner: &(impl Combiner + ?Sized)) -> [bool; 2] {
        let [first, second] = combiner.uses_values();
        [first || self.admits(true, false), second || self.admits(false, true)]
    }

    /// The value that is shown, given those of the two views.
    pub(super) fn resolve(
        self,
        combiner: &(impl Combiner + ?Sized),
        key: &[u8],
        first: Option<Value>,
        second: Option<Value>,
    ) -> Result<Option<Value>> {
        match (first, second) {
            (Some(first), Some(second)) => combiner.combine(key, first, second),
            (first, second) if self.admits(first.is_some(), second.is_some()) => {
                Ok(first.or(second))
            }
            _ => Ok(None),
        }
    }
}
