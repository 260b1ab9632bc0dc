//! What files and folders should hold.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use tamarack_blockfile::{Collation, Row};

use crate::support::random_key;

pub(crate) const COLLATIONS: [Collation; 3] =
    [Collation::KeepAll, Collation::PruneVersions, Collation::PruneAll];

/// Key, version and value. `None` is a delete, and sorts first.
type Fields = (Vec<u8>, Vec<u8>, Option<Vec<u8>>);

pub(crate) fn fields(row: &Row) -> Fields {
    (row.key().to_vec(), row.version().to_vec(), row.value().map(<[u8]>::to_vec))
}

/// Each key's rows, the newest last.
#[derive(Default)]
pub(crate) struct Model(BTreeMap<Vec<u8>, Vec<Row>>);

impl Model {
    pub(crate) fn add(&mut self, rows: &[Row]) {
        for row in rows {
            let history = self.0.entry(row.key().to_vec()).or_default();
            history.push(row.clone());
            history.sort_by_key(fields);
        }
    }

    pub(crate) fn newest(&self, key: &[u8]) -> Option<Row> {
        self.0.get(key)?.last().cloned()
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        fields(&self.newest(key)?).2
    }

    pub(crate) fn rows(&self, collation: Collation) -> Vec<Row> {
        let newest = self.0.values().filter_map(|history| history.last().cloned());
        match collation {
            Collation::KeepAll => self.0.values().flatten().cloned().collect(),
            Collation::PruneVersions => newest.collect(),
            Collation::PruneAll => newest.filter(|row| row.value().is_some()).collect(),
            other => panic!("the model lacks {other:?}"),
        }
    }

    pub(crate) fn range(&self, keys: &impl RangeBounds<Vec<u8>>, collation: Collation) -> Vec<Row> {
        self.rows(collation).into_iter().filter(|row| keys.contains(&row.key().to_vec())).collect()
    }

    pub(crate) fn prefix(&self, prefix: &[u8], collation: Collation) -> Vec<Row> {
        self.rows(collation).into_iter().filter(|row| row.key().starts_with(prefix)).collect()
    }
}

pub(crate) fn bound<T>(rng: &mut Rng, value: impl FnOnce(&mut Rng) -> T) -> Bound<T> {
    match rng.u8(..5) {
        0 => Bound::Unbounded,
        1 | 2 => Bound::Included(value(rng)),
        _ => Bound::Excluded(value(rng)),
    }
}

/// It may be empty or backwards.
pub(crate) fn random_range(rng: &mut Rng) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
    (bound(rng, random_key), bound(rng, random_key))
}
