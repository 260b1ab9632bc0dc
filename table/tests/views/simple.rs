//! The rules of the views that have one source and no transformer.

use tamarack_table::ViewExt;
use tamarack_txn::ErrorKind::{Constraint, InvalidArgument, ReadOnly};
use tamarack_txn::{KeyOrder, View};

use crate::fixture::{contents, database, index, kind, text};

#[test]
fn outside_a_range_stores_fail_and_other_writes_find_nothing() {
    let source = index(&database(), "source", "a b c d");
    let view = source.view_range("b".."d").unwrap();
    assert_eq!((contents(&view).as_str(), view.load(None, "d").unwrap()), ("b c", None));

    assert_eq!(kind(view.store(None, "d", "x")), Constraint);
    assert_eq!(kind(view.insert(None, "e", "x")), Constraint);
    assert!(view.compare_and_swap(None, "a", None, None).unwrap());
    assert!(!view.replace(None, "a", "x").unwrap());
    assert!(!view.delete(None, "a").unwrap());
    assert!(!view.delete_if_equal(None, "a", "a").unwrap());
    assert!(!view.compare_and_swap(None, "a", Some(b"a"), Some(b"x")).unwrap());
    assert_eq!(contents(&source), "a b c d");
}

#[test]
fn a_prefix_is_trimmed_and_put_back() {
    let source = index(&database(), "source", "a=1 ab=2 abc=3 ac=4");
    let view = source.view_prefix("ab", 1).unwrap();
    assert_eq!(contents(&view), "b=2 bc=3");
    view.store(None, "bd", "5").unwrap();
    assert_eq!(kind(view.store(None, "c", "6")), Constraint);
    assert_eq!(contents(&source), "a=1 ab=2 abc=3 abd=5 ac=4");
    assert_eq!(contents(&source.view_prefix("ab", 2).unwrap()), "=2 c=3 d=5");
    assert_eq!(kind(source.view_prefix("ab", 3)), InvalidArgument);
}

#[test]
fn bounds_follow_the_order_of_a_reversed_view() {
    let view = index(&database(), "source", "a b ba bb c").view_reverse();
    assert_eq!(view.order(), KeyOrder::Descending);
    assert_eq!(contents(&view.view_range("bb"..).unwrap()), "bb ba b a");
    assert_eq!(view.count(None, "c".."b").unwrap(), 3);
    assert_eq!(text(view.range(None, "b".."c")), "");
    let mut cursor = view.cursor(None);
    assert!(cursor.find_ge("bc").unwrap());
    assert_eq!(cursor.key().unwrap(), b"bb");
}

#[test]
fn a_view_of_keys_only_deletes() {
    let source = index(&database(), "source", "a=1 b=2 c=3");
    let view = source.view_keys();
    assert_eq!(contents(&view), "a= b= c=");
    assert_eq!(kind(view.store(None, "a", "")), Constraint);
    assert_eq!(kind(view.insert(None, "a", "1")), Constraint);
    assert!(!view.delete_if_equal(None, "a", "1").unwrap());
    assert!(view.delete_if_equal(None, "a", "").unwrap());
    assert_eq!(view.take(None, "b").unwrap().unwrap(), "");
    assert_eq!(contents(&source), "c=3");
}

#[test]
fn an_unmodifiable_view_refuses_even_writes_that_would_do_nothing() {
    let source = index(&database(), "source", "a");
    let view = source.view_unmodifiable();
    assert_eq!(kind(view.store(None, "a", "x")), ReadOnly);
    assert_eq!(kind(view.insert(None, "a", "x")), ReadOnly);
    assert_eq!(kind(view.delete(None, "z")), ReadOnly);
    source.store(None, "b", "b").unwrap();
    assert_eq!(contents(&view), "a b");
}

#[test]
fn a_filter_refuses_what_it_would_hide_and_treats_hidden_entries_as_absent() {
    let source = index(&database(), "source", "a=1 b=0 c=0");
    let view = source.view_filtered(|_, value| value != b"0");
    assert_eq!(kind(view.store(None, "a", "0")), Constraint);
    assert!(!view.delete(None, "b").unwrap());
    assert!(!view.replace(None, "b", "2").unwrap());
    assert!(view.insert(None, "c", "3").unwrap());
    assert_eq!(contents(&source), "a=1 b=0 c=3");
}

#[test]
fn random_reaches_every_entry_of_a_stack() {
    let db = database();
    let (first, second) = (index(&db, "first", "k/a k/b z"), index(&db, "second", "k/c k/d"));
    let both = first.view_union(&second).unwrap().view_prefix("k/", 2).unwrap();
    let mut cursor = both.view_filtered(|_, _| true).view_reverse().view_keys().cursor(None);
    let mut seen = std::collections::BTreeSet::new();
    for _ in 0..400 {
        assert!(cursor.random(..).unwrap());
        seen.extend(cursor.key().unwrap().iter().copied());
    }
    assert_eq!(Vec::from_iter(seen), b"abcd");
}
