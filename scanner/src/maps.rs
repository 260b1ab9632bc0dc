//! What [`to_map_by`](Scanner::to_map_by) and its kin do with a repeated key, and the maps that
//! they fill.
//!
//! ```
//! # use tamarack_scanner::{Scanner, maps, of};
//! let Ok(first) = of(["ash", "alder"]).to_map_by(|it| (&it[..1], it), maps::keep_first);
//! assert_eq!(first["a"], "ash");
//! ```

use std::collections::{BTreeMap, HashMap};
use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use crate::Scanner;

/// Keeps the last value.
#[doc(alias = "ALWAYS")]
pub fn keep_last<V>(_old: V, new: V) -> Option<V> {
    Some(new)
}

/// Keeps the first value.
#[doc(alias = "NULL_KEYS")]
pub fn keep_first<V>(old: V, _new: V) -> Option<V> {
    Some(old)
}

/// Keeps the first value that is `Some`.
#[doc(alias = "NULL_VALUES")]
pub fn keep_first_some<V>(old: Option<V>, new: Option<V>) -> Option<Option<V>> {
    Some(old.or(new))
}

/// Why [`to_map_unique`](Scanner::to_map_unique) failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "NEVER")]
pub enum UniqueError<K, E> {
    /// This key came twice.
    Repeated(K),
    /// The scanner failed.
    Failed(E),
}

impl<K: fmt::Debug, E: fmt::Display> fmt::Display for UniqueError<K, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Repeated(key) => write!(f, "the key {key:?} came twice"),
            Self::Failed(error) => error.fmt(f),
        }
    }
}

impl<K: fmt::Debug, E: Error> Error for UniqueError<K, E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        if let Self::Failed(error) = self { error.source() } else { None }
    }
}

/// A map that a scanner can fill. Implement it for other crates' maps.
pub trait MapLike {
    /// Its keys.
    type Key;
    /// Its values.
    type Value;

    /// The value of `key`, which `make` supplies if there is none.
    fn or_insert_with(
        &mut self,
        key: Self::Key,
        make: impl FnOnce() -> Self::Value,
    ) -> &mut Self::Value;

    /// Removes `key`, and returns its value.
    fn remove_key(&mut self, key: &Self::Key) -> Option<Self::Value>;
}

macro_rules! map_like {
    ($([$($generics:tt)*] $map:ty;)*) => {$(
        impl<$($generics)*> MapLike for $map {
            type Key = K;
            type Value = V;

            fn or_insert_with(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
                self.entry(key).or_insert_with(make)
            }

            fn remove_key(&mut self, key: &K) -> Option<V> {
                self.remove(key)
            }
        }
    )*};
}

map_like! {
    [K: Eq + Hash, V, H: BuildHasher] HashMap<K, V, H>;
    [K: Ord, V] BTreeMap<K, V>;
}

pub(crate) fn merge_into<M: MapLike>(
    map: &mut M,
    (key, new): (M::Key, M::Value),
    merge: impl FnOnce(M::Value, M::Value) -> Option<M::Value>,
) {
    let merged = match map.remove_key(&key) {
        Some(old) => merge(old, new),
        None => Some(new),
    };
    if let Some(value) = merged {
        map.or_insert_with(key, || value);
    }
}

pub(crate) fn unique<K: Eq + Hash, V, S: Scanner<Item = (K, V)>>(
    entries: &mut S,
) -> Result<HashMap<K, V>, UniqueError<K, S::Error>> {
    let mut map = HashMap::new();
    while let Some((key, value)) = entries.next_item().map_err(UniqueError::Failed)? {
        if map.contains_key(&key) {
            return Err(UniqueError::Repeated(key));
        }
        map.insert(key, value);
    }
    Ok(map)
}
