//! The usual [`Combiner`]s. None can [separate](Combiner::separate) a value.

use tamarack_txn::{Access, AnyView, Result, Value, View};

use super::{Combiner, Operation};

/// Shows the first view's value.
pub fn first() -> impl Combiner {
    Keep::First
}

/// Shows the second view's value.
pub fn second() -> impl Combiner {
    Keep::Second
}

/// Hides the key. A union with it is the symmetric difference.
pub fn discard() -> impl Combiner {
    Keep::Neither
}

#[derive(PartialEq)]
enum Keep {
    First,
    Second,
    Neither,
}

impl Combiner for Keep {
    fn combine(&self, _: &[u8], first: Value, second: Value) -> Result<Option<Value>> {
        Ok(match self {
            Self::First => Some(first),
            Self::Second => Some(second),
            Self::Neither => None,
        })
    }

    fn require_values(&self) -> bool {
        false
    }

    fn combine_locks(&self) -> bool {
        true
    }

    fn load_union(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        first: &AnyView,
        second: &AnyView,
    ) -> Result<Option<Value>> {
        // The first is always locked first, as writers do.
        let [uses_first, uses_second] = self.uses_values();
        let mut ours = first.raw().raw_load(access, key, uses_first)?;
        let theirs = second.raw().raw_load(access, key, uses_second || ours.is_none())?;
        if !uses_first && ours.is_some() && theirs.is_none() {
            ours = first.load(access, key)?;
        }
        Operation::Union.resolve(self, key, ours, theirs)
    }

    fn uses_values(&self) -> [bool; 2] {
        [*self == Self::First, *self == Self::Second]
    }
}
