//! Bounds without an inverse, and transformers that break their contract.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tamarack_table::{Transformer, ViewExt};
use tamarack_txn::ErrorKind::{Constraint, InvalidArgument, Io, Unsupported};
use tamarack_txn::{Error, Key, KeyOrder, Result, Value, View};

use crate::fixture::{contents, database, index, kind, text};

/// Shows a one-byte key `n` as `250 - 10 n`, so the order turns round. It counts the keys it maps.
struct Countdown {
    knows: [bool; 2],
    mapped: Arc<AtomicUsize>,
}

impl Transformer for Countdown {
    fn transform_value(&self, value: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok(Some(value))
    }

    fn transform_key(&self, key: &[u8], _: Option<&[u8]>) -> Result<Option<Key>> {
        self.mapped.fetch_add(1, Relaxed);
        Ok(Some(vec![250 - 10 * key[0]].into()))
    }

    fn inverse_transform_key(&self, key: &[u8]) -> Result<Option<Key>> {
        Ok((key.len() == 1 && key[0].is_multiple_of(10)).then(|| vec![25 - key[0] / 10].into()))
    }

    fn inverse_transform_key_gt(&self, key: &[u8]) -> Option<Key> {
        self.knows[0].then(|| vec![24 - key[0] / 10].into())
    }

    fn inverse_transform_key_lt(&self, key: &[u8]) -> Option<Key> {
        self.knows[1].then(|| vec![25 - key[0] / 10].into())
    }

    fn transformed_ordering(&self, original: KeyOrder) -> KeyOrder {
        original.reversed()
    }
}

#[test]
fn either_neighbour_of_a_bound_spares_the_walk_to_it() {
    let source = index(&database(), "source", "");
    (0..=25).for_each(|key| source.store(None, [key], "").unwrap());
    for (knows, walk) in [([true, false], 3), ([false, true], 3), ([false, false], 16)] {
        let mapped = Arc::new(AtomicUsize::new(0));
        let view = source.view_transformed(Countdown { knows, mapped: mapped.clone() });
        assert_eq!(text(view.range(None, [125]..[105])), "x= n=");
        assert_eq!(mapped.load(Relaxed), walk, "{knows:?}");
        let view = source.view_reverse().view_transformed(Countdown { knows, mapped });
        assert_eq!(text(view.range(None, [105]..[125])), "n= x=");
    }
}

type KeyMap = fn(&[u8], Option<&[u8]>) -> Option<Key>;

/// Maps keys by functions, and keeps values.
struct Rekey(KeyMap, fn(&[u8]) -> Result<Option<Key>>, KeyOrder);

impl Transformer for Rekey {
    fn transform_value(&self, value: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok(Some(value))
    }

    fn inverse_transform_value(
        &self,
        value: Option<&[u8]>,
        _: &[u8],
        _: &[u8],
    ) -> Result<Option<Value>> {
        Ok(value.map(Value::from))
    }

    fn transform_key(&self, key: &[u8], value: Option<&[u8]>) -> Result<Option<Key>> {
        Ok(self.0(key, value))
    }

    fn inverse_transform_key(&self, key: &[u8]) -> Result<Option<Key>> {
        self.1(key)
    }

    fn transformed_ordering(&self, _: KeyOrder) -> KeyOrder {
        self.2.clone()
    }
}

fn no_inverse(_: &[u8]) -> Result<Option<Key>> {
    Err(Error::new(Unsupported, "no way back"))
}

#[test]
fn a_key_may_depend_on_the_value() {
    let source = index(&database(), "source", "a=1 b=2");
    let view = source.view_transformed(Rekey(
        |key, value| Some([key, value?].concat().into()),
        |key| Ok(key.get(..1).filter(|_| key.len() == 2).map(Key::from)),
        KeyOrder::Unordered,
    ));
    assert_eq!(contents(&view), "a1=1 b2=2");
    assert!(view.exists(None, "a1").unwrap() && !view.exists(None, "a2").unwrap());
    assert_eq!(kind(view.store(None, "c3", "4")), Constraint);
    view.store(None, "c3", "3").unwrap();
    assert_eq!(contents(&source), "a=1 b=2 c=3");
}

#[test]
fn a_bound_is_exact_though_its_inverse_holds_another_key() {
    let source = index(&database(), "source", "a=1 b=5 c=1");
    let view = source.view_transformed(Rekey(
        |key, value| Some([key, value?].concat().into()),
        |key| Ok(key.get(..1).filter(|_| key.len() == 2).map(Key::from)),
        KeyOrder::Ascending,
    ));
    assert_eq!(text(view.range(None, .."b7")), "a1=1 b5=5");
    assert_eq!(text(view.range(None, "b7"..)), "c1=1");
    let mut cursor = view.cursor(None);
    assert!(cursor.find_gt("b2").unwrap());
    assert_eq!(cursor.key().unwrap(), b"b5");
}

#[test]
fn a_trimmed_prefix_keeps_the_order_of_the_whole_keys() {
    // The first byte counts upward and the second downward.
    fn flip(key: &[u8]) -> Option<Key> {
        (key.len() == 2).then(|| vec![key[0], !key[1]].into())
    }
    let order = KeyOrder::By(Arc::new(|left, right| flip(left).cmp(&flip(right))));
    let source = index(&database(), "source", "a1=x b1=x b2=y b3=z");
    let flipped = source.view_transformed(Rekey(|key, _| flip(key), |key| Ok(flip(key)), order));
    let view = flipped.view_prefix("b", 1).unwrap().view_range([!b'2']..).unwrap();
    assert_eq!(contents(&view), r"\xcd=y \xcc=z");
    assert!(view.exists(None, [!b'3']).unwrap() && !view.exists(None, [!b'1']).unwrap());
}

#[test]
fn keys_with_no_inverse_can_be_scanned_but_not_loaded() {
    let source = index(&database(), "source", "a=x b=y c=z");
    let by_value: KeyMap = |_, value| value.map(Key::from);
    let ordered = source.view_transformed(Rekey(by_value, no_inverse, KeyOrder::Ascending));
    assert_eq!(text(ordered.range(None, "y"..)), "y z");
    assert_eq!(kind(ordered.load(None, "y")), Unsupported);
    assert_eq!(kind(ordered.store(None, "y", "y")), Unsupported);

    let unordered = source.view_transformed(Rekey(by_value, no_inverse, KeyOrder::Unordered));
    assert_eq!(contents(&unordered), "x y z");
    assert!(unordered.cursor(None).random(..).unwrap());
    assert_eq!(kind(unordered.count(None, "y"..)), Unsupported);
    assert_eq!(kind(unordered.view_range("y"..)), Unsupported);
    assert_eq!(kind(unordered.view_union(&unordered)), InvalidArgument);
}

#[test]
fn a_scan_reports_a_transformer_that_breaks_its_contract() {
    struct HidesWithoutValues;
    impl Transformer for HidesWithoutValues {
        fn require_value(&self) -> bool {
            false
        }

        fn transform_value(&self, _: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
            Ok(None)
        }
    }
    let source = index(&database(), "source", "az by");
    let mirror: KeyMap = |key, _| Some(Vec::from_iter(key.iter().rev().copied()).into());
    let same = |key: &[u8]| Ok(Some(key.into()));
    for (view, culprit) in [
        (source.view_transformed(Rekey(mirror, no_inverse, KeyOrder::Ascending)), "ordering"),
        (source.view_transformed(Rekey(mirror, same, KeyOrder::Unordered)), "inverse_transform"),
        (source.view_transformed(HidesWithoutValues), "require_value"),
    ] {
        let error = view.scan(None).last().unwrap().unwrap_err();
        assert!(error.kind() == InvalidArgument && error.to_string().contains(culprit), "{error}");
    }
}

#[test]
fn a_transformers_error_reaches_the_caller() {
    let failing =
        Rekey(|key, _| Some(key.into()), |_| Err(Error::new(Io, "")), KeyOrder::Ascending);
    let view = index(&database(), "source", "a").view_transformed(failing);
    assert_eq!(kind(view.load(None, "a")), Io);
    assert_eq!(kind(view.count(None, ..)), Io);
    assert_eq!(kind(view.count(None, "a"..)), Io);
}

#[test]
fn a_closure_maps_values_and_its_view_only_deletes() {
    let source = index(&database(), "source", "a=x b=y");
    let view = source.view_transformed(|_: &[u8], value: &[u8]| Some(value.repeat(2)));
    assert_eq!(contents(&view), "a=xx b=yy");
    assert_eq!(kind(view.store(None, "a", "zz")), Constraint);
    assert!(view.delete_if_equal(None, "a", "xx").unwrap());
    assert_eq!(contents(&source), "b=y");
}
