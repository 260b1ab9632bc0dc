//! Random shapes, and the real views that they describe.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, LazyLock};

use fastrand::Rng;
use tamarack_table::{Combiner, Transformer, ViewExt, combiners};
use tamarack_txn::{AnyView, Comparator, Index, Key, KeyOrder, Result, Value, View};

use super::shape::{Bytes, Layer, Mix, Range, SetKind, Shape};

/// Thirteen layers, then three sets with five mixes each.
pub(super) const KINDS: usize = 13 + 3 * 5;

pub(super) fn random_key(rng: &mut Rng) -> Bytes {
    (0..[0, 1, 1, 2, 2, 2, 3, 3][rng.usize(..8)]).map(|_| [0, 1, 255][rng.usize(..3)]).collect()
}

/// A few have pages of their own.
pub(super) fn random_value(rng: &mut Rng) -> Bytes {
    (0..[0, 1, 1, 2, 2, 3, 3, 60, 60, 700][rng.usize(..10)]).map(|_| rng.u8(..4)).collect()
}

pub(super) fn random_range(rng: &mut Rng, key: impl Fn(&mut Rng) -> Bytes) -> Range {
    let mut bound = || match rng.usize(..3) {
        0 => Included(key(rng)),
        1 => Excluded(key(rng)),
        _ => Unbounded,
    };
    (bound(), bound())
}

pub(super) fn random_stack(rng: &mut Rng, indexes: &[Index], depth: usize) -> (Shape, AnyView) {
    if depth == 0 {
        let number = rng.usize(..indexes.len());
        return (Shape::Index(number), indexes[number].to_view());
    }
    let source = random_stack(rng, indexes, depth - 1);
    loop {
        let kind = if rng.usize(..3) == 0 { rng.usize(13..KINDS) } else { rng.usize(..13) };
        if let Some(stack) = stack_on(rng, indexes, &source, kind, depth - 1) {
            return stack;
        }
    }
}

/// `None` if this kind does not suit the source's order.
pub(super) fn stack_on(
    rng: &mut Rng,
    indexes: &[Index],
    (shape, source): &(Shape, AnyView),
    kind: usize,
    depth: usize,
) -> Option<(Shape, AnyView)> {
    let is_by_bytes = matches!(source.order(), KeyOrder::Ascending | KeyOrder::Descending);
    let layer = match kind {
        0 => Layer::Range(random_range(rng, random_key)),
        1 => {
            let prefix: Bytes = random_key(rng).into_iter().take(rng.usize(1..3)).collect();
            Layer::Prefix(prefix.clone(), rng.usize(..=prefix.len()))
        }
        2 => Layer::Reverse,
        3 => Layer::Keys,
        4 => Layer::Unmodifiable,
        5 => Layer::Filtered,
        6 => Layer::FilteredByKey,
        7 => Layer::Closure,
        8 => Layer::Flipped,
        9 => Layer::Tombstones,
        10 => is_by_bytes.then_some(Layer::Doubled(rng.bool()))?,
        11 => is_by_bytes.then_some(Layer::Complemented)?,
        12 => Layer::Mirrored,
        _ => {
            let mut operands = (0..50).map(|_| random_stack(rng, indexes, depth));
            let (other_shape, other) = operands.find(|it| it.1.order() == source.order())?;
            let set = [SetKind::Union, SetKind::Intersection, SetKind::Difference][kind % 3];
            let mix = [Mix::Default, Mix::First, Mix::Second, Mix::Discard, Mix::Splice][kind % 5];
            // Only this one can store.
            let mix = if depth > 0 && rng.bool() { Mix::Splice } else { mix };
            let view = (source.order() != KeyOrder::Unordered)
                .then(|| build_set(set, mix, source, &other).unwrap())?;
            return Some((Shape::Set(set, mix, Box::new([shape.clone(), other_shape])), view));
        }
    };
    let view = match &layer {
        Layer::Range(_) if source.order() == KeyOrder::Unordered => return None,
        Layer::Range(range) => source.view_range(range.clone()).unwrap(),
        Layer::Prefix(prefix, trim) => source.view_prefix(prefix, *trim).unwrap(),
        Layer::Reverse => source.view_reverse(),
        Layer::Keys => source.view_keys(),
        Layer::Unmodifiable => source.view_unmodifiable(),
        Layer::Filtered => source.view_filtered(|_, value| value.len() != 1),
        Layer::FilteredByKey => source.view_filtered_by_key(|key| key.last() != Some(&1)),
        Layer::Closure => source.view_transformed(|key: &[u8], value: &[u8]| {
            (!value.is_empty()).then(|| [value, key].concat())
        }),
        other => source.view_transformed(Transform(other.clone(), rng.usize(..4) == 0)),
    };
    Some((Shape::Over(layer, Box::new(shape.clone())), view))
}

fn build_set(kind: SetKind, mix: Mix, first: &AnyView, second: &AnyView) -> Result<AnyView> {
    fn with(kind: SetKind, sides: [&AnyView; 2], combiner: impl Combiner) -> Result<AnyView> {
        match kind {
            SetKind::Union => sides[0].view_union_with(sides[1], combiner),
            SetKind::Intersection => sides[0].view_intersection_with(sides[1], combiner),
            SetKind::Difference => sides[0].view_difference_with(sides[1], combiner),
        }
    }
    match (mix, kind) {
        (Mix::Default, SetKind::Union) => first.view_union(second),
        (Mix::Default, SetKind::Intersection) => first.view_intersection(second),
        (Mix::Default, SetKind::Difference) => first.view_difference(second),
        (Mix::First, _) => with(kind, [first, second], combiners::first()),
        (Mix::Second, _) => with(kind, [first, second], combiners::second()),
        (Mix::Discard, _) => with(kind, [first, second], combiners::discard()),
        (Mix::Splice, _) => with(kind, [first, second], Splice),
    }
}

struct Splice;

impl Combiner for Splice {
    fn combine(&self, _: &[u8], first: Value, second: Value) -> Result<Option<Value>> {
        Ok((first != second).then(|| [&*first, &*second].concat().into()))
    }

    fn separate(&self, _: &[u8], value: &[u8]) -> Result<(Option<Value>, Option<Value>)> {
        Ok(match value.split_first() {
            None => (None, None),
            Some((0, rest)) => (Some(rest.into()), None),
            Some((1, rest)) => (None, Some(rest.into())),
            Some((_, rest)) => (Some(rest.into()), Some(vec![2, 2].into())),
        })
    }
}

static BY_COMPLEMENT: LazyLock<Comparator> = LazyLock::new(|| {
    Arc::new(|left, right| left.iter().map(|byte| !byte).cmp(right.iter().map(|byte| !byte)))
});

/// With true, it reads for itself.
struct Transform(Layer, bool);

impl Transform {
    fn flip(&self, value: &[u8]) -> Value {
        let mask = u8::from(self.0 == Layer::Flipped);
        value.iter().map(|byte| byte ^ mask).collect::<Bytes>().into()
    }
}

impl Transformer for Transform {
    fn require_value(&self) -> bool {
        self.0 == Layer::Tombstones
    }

    fn reads_for_itself(&self) -> bool {
        self.1
    }

    fn transform_value(&self, value: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok((self.0 != Layer::Tombstones || !value.is_empty()).then(|| self.flip(&value)))
    }

    fn inverse_transform_value(
        &self,
        value: Option<&[u8]>,
        _: &[u8],
        _: &[u8],
    ) -> Result<Option<Value>> {
        let tombstone = (self.0 == Layer::Tombstones).then(Value::default);
        Ok(value.map(|value| self.flip(value)).or(tombstone))
    }

    fn transform_key(&self, key: &[u8], _: Option<&[u8]>) -> Result<Option<Key>> {
        let key: Bytes = match self.0 {
            Layer::Doubled(_) => key.iter().flat_map(|&byte| [byte; 2]).collect(),
            Layer::Complemented => key.iter().map(|byte| !byte).collect(),
            Layer::Mirrored => key.iter().rev().copied().collect(),
            _ => key.to_vec(),
        };
        Ok(Some(key.into()))
    }

    fn inverse_transform_key(&self, key: &[u8]) -> Result<Option<Key>> {
        let Layer::Doubled(_) = self.0 else { return self.transform_key(key, None) };
        let halved = key.chunks(2).map(|pair| (pair.get(1) == Some(&pair[0])).then_some(pair[0]));
        Ok(halved.collect::<Option<Bytes>>().map(Key::from))
    }

    fn inverse_transform_key_gt(&self, key: &[u8]) -> Option<Key> {
        let mut above = (self.0 == Layer::Doubled(true)).then(Bytes::new)?;
        for pair in key.chunks(2) {
            match *pair {
                [high, low] if high == low => above.push(high),
                [high, low] if high < low => return Some([above, vec![high + 1]].concat().into()),
                _ => return Some([above, vec![pair[0]]].concat().into()),
            }
        }
        Some(Key::after(&above))
    }

    fn transformed_ordering(&self, original: KeyOrder) -> KeyOrder {
        match (&self.0, original) {
            (Layer::Complemented, KeyOrder::Ascending) => KeyOrder::By(BY_COMPLEMENT.clone()),
            (Layer::Complemented, _) => KeyOrder::ReverseOf(BY_COMPLEMENT.clone()),
            (Layer::Mirrored, _) => KeyOrder::Unordered,
            (_, same) => same,
        }
    }
}
