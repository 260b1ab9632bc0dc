//! Which index a row scan reads, and which of its keys.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use tamarack_txn::{Error, ErrorKind, Key, Result};

use super::builder::{Edge, Settings};
use crate::run::past;
use crate::stored::Shape;

/// The index that is declared as `columns`. `None` is the primary key.
pub(super) fn find_index(shape: &Shape, revision: u64, columns: &str) -> Result<Option<usize>> {
    let (name, parts) = (shape.schema().name(), shape.schema().parse_order(columns)?);
    if parts == shape.schema().key() {
        return Ok(None);
    }
    let Some(place) = shape.indexes.iter().position(|it| it.spec.parts == parts) else {
        let all = [None].into_iter().chain((0..shape.indexes.len()).map(Some));
        let all = all.map(|index| shape.describe(index)).collect::<Vec<String>>().join(", ");
        let message = format!("table {name:?} has no index {columns:?}; it has {all}");
        return Err(Error::new(ErrorKind::NotFound, message));
    };
    if shape.indexes[place].ready_since.is_none_or(|since| since > revision) {
        let index = shape.describe(Some(place));
        let message = format!(
            "the {index} of table {name:?} is not filled yet, or was not when the snapshot was taken"
        );
        return Err(Error::new(ErrorKind::InvalidState, message));
    }
    Ok(Some(place))
}

/// Some keys of an index, and the way through them.
#[derive(Clone, Debug)]
pub(super) struct Range {
    /// The low one first.
    pub(super) bounds: (Bound<Key>, Bound<Key>),
    pub(super) forward: bool,
}

impl Range {
    pub(super) fn new(shape: &Shape, index: Option<usize>, settings: &Settings) -> Result<Self> {
        let (start, stop, forward) = (&settings.start, &settings.stop, !settings.is_reversed);
        let (low, high) = if forward { (start, stop) } else { (stop, start) };
        let cut = |edge: &Edge, is_past: bool| {
            let mut prefix = encode(shape, index, edge)?;
            Ok::<_, Error>(if is_past { past(&mut prefix) } else { Some(prefix[..].into()) })
        };
        let bounds = match (cut(low, low.is_excluded)?, cut(high, !high.is_excluded)?) {
            (Some(low), high) => (Included(low), high.map_or(Unbounded, Excluded)),
            (None, _) => (Unbounded, Excluded(Key::default())),
        };
        Ok(Self { bounds, forward })
    }

    pub(super) fn contains(&self, key: &Key) -> bool {
        self.bounds.contains(key)
    }

    /// The same with another start.
    pub(super) fn starting(&self, start: Bound<Key>) -> Self {
        let (low, high) = self.bounds.clone();
        let bounds = if self.forward { (start, high) } else { (low, start) };
        Self { bounds, forward: self.forward }
    }
}

fn encode(shape: &Shape, index: Option<usize>, edge: &Edge) -> Result<Vec<u8>> {
    let (fields, mut prefix) = (&shape.tree(index).key.0, Vec::new());
    if edge.key.len() > fields.len() {
        let (index, most, given) = (shape.describe(index), fields.len(), edge.key.len());
        let message =
            format!("a key of the {index} has up to {most} values, but {given} were given");
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    for (value, &(column, field)) in edge.key.iter().zip(fields) {
        field.put(&mut prefix, &shape.schema().columns()[column].admit(value.clone())?);
    }
    Ok(prefix)
}
