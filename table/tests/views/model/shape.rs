//! The model: a description of a view, worked out in full from plain maps.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use tamarack_txn::ErrorKind::{self, Constraint, ReadOnly};

pub(super) type Bytes = Vec<u8>;
pub(super) type Map = BTreeMap<Bytes, Bytes>;
pub(super) type Range = (Bound<Bytes>, Bound<Bytes>);

#[derive(Clone, Debug)]
pub(super) enum Shape {
    Index(usize),
    Over(Layer, Box<Shape>),
    Set(SetKind, Mix, Box<[Shape; 2]>),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Layer {
    Range(Range),
    Prefix(Bytes, usize),
    Reverse,
    Keys,
    Unmodifiable,
    /// Hides values of length 1.
    Filtered,
    /// Hides keys that end in 1.
    FilteredByKey,
    /// A closure that hides empty values, and puts the key after the others.
    Closure,
    /// Flips the values' lowest bits.
    Flipped,
    /// Deletes by storing an empty value, which it hides.
    Tombstones,
    /// Has each byte of a key twice. With true, it knows a bound's neighbour.
    Doubled(bool),
    /// Complements the keys' bytes, and is ordered by a comparator.
    Complemented,
    /// Has keys back to front, and is unordered.
    Mirrored,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SetKind {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mix {
    Default,
    First,
    Second,
    Discard,
    /// Joins unequal values and hides equal ones. A value's first byte says how it is split.
    Splice,
}

impl Layer {
    fn outward(&self, key: &[u8]) -> Option<Bytes> {
        match self {
            Self::Prefix(prefix, trim) => key.starts_with(prefix).then(|| key[*trim..].to_vec()),
            Self::Doubled(_) => Some(key.iter().flat_map(|&byte| [byte, byte]).collect()),
            _ => Some(self.unchecked_inward(key)),
        }
    }

    fn unchecked_inward(&self, key: &[u8]) -> Bytes {
        match self {
            Self::Prefix(prefix, trim) => [&prefix[..*trim], key].concat(),
            Self::Doubled(_) => key.iter().step_by(2).copied().collect(),
            Self::Complemented => key.iter().map(|byte| !byte).collect(),
            Self::Mirrored => key.iter().rev().copied().collect(),
            _ => key.to_vec(),
        }
    }

    /// What an entry of `source` is shown as.
    fn show(&self, source: &Shape, key: &[u8], value: &[u8]) -> Option<(Bytes, Bytes)> {
        let value = match self {
            Self::Range(range) if !source.is_within(key, range) => return None,
            Self::Filtered if value.len() == 1 => return None,
            Self::FilteredByKey if key.ends_with(&[1]) => return None,
            Self::Closure | Self::Tombstones if value.is_empty() => return None,
            Self::Keys => Vec::new(),
            Self::Closure => [value, key].concat(),
            Self::Flipped => value.iter().map(|byte| byte ^ 1).collect(),
            _ => value.to_vec(),
        };
        Some((self.outward(key)?, value))
    }
}

impl Shape {
    pub(super) fn has(&self, layer: &Layer) -> bool {
        match self {
            Self::Index(_) => false,
            Self::Over(own, source) => own == layer || source.has(layer),
            Self::Set(_, _, sides) => sides.iter().any(|side| side.has(layer)),
        }
    }

    /// Which of any two keys a scan would meet first.
    pub(super) fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        match self {
            Self::Index(_) => left.cmp(right),
            Self::Over(Layer::Reverse, source) => source.compare(right, left),
            Self::Over(Layer::Doubled(_), source) => source.compare(left, right),
            Self::Over(layer, source) => {
                source.compare(&layer.unchecked_inward(left), &layer.unchecked_inward(right))
            }
            Self::Set(_, _, sides) => sides[0].compare(left, right),
        }
    }

    pub(super) fn is_within(&self, key: &[u8], (start, end): &Range) -> bool {
        let allows = |bound: &Bound<Bytes>, inward: Ordering| match bound {
            Included(bound) => self.compare(key, bound) != inward.reverse(),
            Excluded(bound) => self.compare(key, bound) == inward,
            Unbounded => true,
        };
        allows(start, Ordering::Greater) && allows(end, Ordering::Less)
    }

    pub(super) fn entries(&self, maps: &[Map], range: &Range) -> Vec<(Bytes, Bytes)> {
        let mut entries: Vec<_> = self.shown(maps).into_iter().collect();
        entries.retain(|(key, _)| self.is_within(key, range));
        entries.sort_by(|left, right| self.compare(&left.0, &right.0));
        entries
    }

    pub(super) fn shown(&self, maps: &[Map]) -> Map {
        match self {
            Self::Index(number) => maps[*number].clone(),
            Self::Over(layer, source) => {
                let below = source.shown(maps);
                below.iter().filter_map(|(key, value)| layer.show(source, key, value)).collect()
            }
            Self::Set(kind, mix, sides) => {
                let (first, second) = (sides[0].shown(maps), sides[1].shown(maps));
                let value = |key| match (first.get(key), second.get(key), kind, mix) {
                    (Some(only), None, SetKind::Union | SetKind::Difference, _)
                    | (None, Some(only), SetKind::Union, _) => Some(only.clone()),
                    (_, _, SetKind::Difference, Mix::Default) => None,
                    (Some(a), Some(_), _, Mix::First | Mix::Default) => Some(a.clone()),
                    (Some(_), Some(b), _, Mix::Second) => Some(b.clone()),
                    (Some(a), Some(b), _, Mix::Splice) if a != b => Some([&a[..], b].concat()),
                    _ => None,
                };
                let keys = first.keys().chain(second.keys());
                keys.filter_map(|key| Some((key.clone(), value(key)?))).collect()
            }
        }
    }

    /// Stores or deletes. After an error, `maps` is to be thrown away.
    pub(super) fn write(
        &self,
        maps: &mut [Map],
        key: &[u8],
        value: Option<Bytes>,
    ) -> Result<(), ErrorKind> {
        if value.is_none() && !self.shown(maps).contains_key(key) {
            return Ok(());
        }
        match (self, value) {
            (Self::Index(number), Some(value)) => drop(maps[*number].insert(key.to_vec(), value)),
            (Self::Index(number), None) => drop(maps[*number].remove(key)),
            (Self::Over(Layer::Unmodifiable, _), _) => return Err(ReadOnly),
            (Self::Over(Layer::Keys | Layer::Closure, _), Some(_)) => return Err(Constraint),
            (Self::Over(Layer::Tombstones, source), None) => {
                source.write(maps, key, Some(vec![]))?
            }
            (Self::Over(layer, source), None) => {
                source.write(maps, &layer.unchecked_inward(key), None)?;
            }
            (Self::Over(layer, source), Some(value)) => {
                let (inner, flip) = (layer.unchecked_inward(key), *layer == Layer::Flipped);
                let stored: Bytes = value.iter().map(|byte| byte ^ u8::from(flip)).collect();
                if layer.show(source, &inner, &stored) != Some((key.to_vec(), value)) {
                    return Err(Constraint);
                }
                source.write(maps, &inner, Some(stored))?;
            }
            (Self::Set(kind, mix, sides), value) => {
                let writes = match (kind, value.as_deref()) {
                    (SetKind::Union, None) => vec![(0, None), (1, None)],
                    (_, None) => vec![(0, None)],
                    _ if *mix != Mix::Splice => return Err(Constraint),
                    (SetKind::Union | SetKind::Difference, Some([0, rest @ ..])) => {
                        vec![(1, None), (0, Some(rest))]
                    }
                    (SetKind::Union, Some([1, rest @ ..])) => vec![(0, None), (1, Some(rest))],
                    (_, Some([2 | 3, rest @ ..])) => vec![(0, Some(rest)), (1, Some(&[2, 2][..]))],
                    _ => return Err(Constraint),
                };
                for (side, half) in writes {
                    sides[side].write(maps, key, half.map(<[u8]>::to_vec))?;
                }
                if self.shown(maps).contains_key(key) != value.is_some() {
                    return Err(Constraint);
                }
            }
        }
        Ok(())
    }
}
