//! Accessors through views, and views that need no values. Reading a huge value whole is an error,
//! so a call that succeeds has not tried.

use std::io::Read;

use tamarack_table::{Combiner, Transformer, ViewExt, combiners};
use tamarack_txn::ErrorKind::{Constraint, ReadOnly, TooLarge, Unsupported};
use tamarack_txn::{Access, AnyView, Database, Index, Result, Value, View};

use crate::fixture::{Plus, contents, database, index, kind, text};

fn with_huge_value(db: &Database) -> Index {
    let index = index(db, "huge", "");
    index.accessor(None, "k").set_length(1 << 40).unwrap();
    index
}

struct NeedsValues(bool);

impl Transformer for NeedsValues {
    fn require_value(&self) -> bool {
        self.0
    }

    fn transform_value(&self, value: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok(Some(value))
    }
}

impl Combiner for NeedsValues {
    fn require_values(&self) -> bool {
        self.0
    }

    fn combine(&self, _: &[u8], first: Value, _: Value) -> Result<Option<Value>> {
        Ok(Some(first))
    }
}

#[test]
fn values_are_read_only_if_the_view_says_that_it_needs_them() {
    let makers: [fn(&Index, NeedsValues) -> Result<AnyView>; 4] = [
        |huge, needs| Ok(huge.view_transformed(needs)),
        |huge, needs| huge.view_union_with(huge, needs),
        |huge, needs| huge.view_intersection_with(huge, needs),
        |huge, needs| huge.view_difference_with(huge, needs),
    ];
    for make in makers {
        let huge = with_huge_value(&database());
        let needy = make(&huge, NeedsValues(true)).unwrap();
        assert_eq!([kind(needy.exists(None, "k")), kind(needy.count(None, ..))], [TooLarge; 2]);

        let view = make(&huge, NeedsValues(false)).unwrap();
        assert_eq!(kind(view.load(None, "k")), TooLarge);
        assert_eq!(contents(&view.view_keys()), "k=");
        assert!(view.exists(None, "k").unwrap() && view.cursor(None).find_gt("k").is_ok());
        assert!(view.delete(None, "k").unwrap());
    }
}

/// Shows the first two bytes of each value.
struct Heads;

impl Transformer for Heads {
    fn transform_value(&self, value: Value, _: &[u8], _: &[u8]) -> Result<Option<Value>> {
        Ok(value.get(..2).map(Value::from))
    }

    fn reads_for_itself(&self) -> bool {
        true
    }

    fn transform_value_at(
        &self,
        access: Access<'_, '_>,
        source: &AnyView,
        key: &[u8],
        _: &[u8],
    ) -> Result<Option<Value>> {
        let mut head = vec![0; 2];
        let len = source.accessor(access, key).read_at(0, &mut head)?;
        Ok((len == Some(2)).then(|| head.into()))
    }
}

#[test]
fn a_transformer_can_read_part_of_a_value_from_the_scans_state() {
    let huge = with_huge_value(&database());
    huge.accessor(None, "k").write_at(0, b"old").unwrap();
    huge.store(None, "short", "x").unwrap();
    let view = huge.view_transformed(Heads);
    let scan = view.scan(None);
    huge.accessor(None, "k").write_at(0, b"new").unwrap();
    assert_eq!(text(scan), "k=ol");
    assert_eq!(view.load_many(None, ["k", "short"]).unwrap(), [Some(b"ne"[..].into()), None]);
    assert_eq!(view.count(None, ..).unwrap(), 1);
}

#[test]
fn keys_and_key_filters_read_no_values() {
    let huge = with_huge_value(&database());
    let keys = huge.view_filtered_by_key(|key| key == b"k").view_keys();
    assert_eq!(contents(&keys), "k=");
    assert_eq!(keys.load_many(None, ["k", "l"]).unwrap(), [Some(Value::default()), None]);
    assert_eq!(keys.take(None, "k").unwrap().unwrap(), "");
}

#[test]
fn the_built_in_combiners_do_not_read_the_value_that_they_drop() {
    let db = database();
    let (huge, small) = (with_huge_value(&db), index(&db, "small", "k=1"));
    for view in [
        small.view_union(&huge),
        huge.view_union_with(&small, combiners::second()),
        small.view_intersection(&huge),
        huge.view_intersection_with(&small, combiners::second()),
    ] {
        assert_eq!(view.unwrap().load(None, "k").unwrap().unwrap(), "1");
    }
    assert_eq!(contents(&small.view_intersection(&huge).unwrap()), "k=1");
    assert_eq!(contents(&small.view_difference(&huge).unwrap()), "");
    assert_eq!(small.view_difference(&huge).unwrap().load(None, "k").unwrap(), None);
}

#[test]
fn accessors_work_through_views_that_keep_values() {
    let db = database();
    let source = index(&db, "source", "file/z=outside");
    let files = source.view_prefix("file/", 5).unwrap().view_range(.."m").unwrap();
    let view = files.view_reverse().view_filtered_by_key(|key| !key.is_empty());
    db.transact(|txn| view.accessor(txn, "a").write_at(1 << 33, b"end")).unwrap();
    assert_eq!(source.accessor(None, "file/a").length().unwrap(), Some((1 << 33) + 3));

    let mut text = String::new();
    view.view_unmodifiable().accessor(None, "a").reader(1 << 33).read_to_string(&mut text).unwrap();
    assert_eq!(text, "end");
    assert_eq!(kind(view.view_unmodifiable().accessor(None, "a").set_length(0)), ReadOnly);
    assert_eq!(view.accessor(None, "z").length().unwrap(), None);
    assert_eq!(kind(view.accessor(None, "z").set_length(0)), Constraint);
}

#[test]
fn views_that_look_at_or_change_values_have_no_accessors() {
    let source = index(&database(), "source", "k");
    let union = source.view_union_with(&source, Plus).unwrap();
    for view in [source.view_keys(), source.view_filtered(|_, _| true), union] {
        assert_eq!(kind(view.accessor(None, "k").length()), Unsupported);
        assert_eq!(kind(view.accessor(None, "k").write_at(0, b"x")), Unsupported);
    }
    assert_eq!(contents(&source), "k");
}
