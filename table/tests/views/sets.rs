//! The rules of unions, intersections and differences.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use tamarack_remote::internal::open_under_test;
use tamarack_table::{Combiner, ViewExt, combiners};
use tamarack_txn::ErrorKind::{Constraint, InvalidArgument, ReadOnly};
use tamarack_txn::{Access, AnyView, Config, Database, Index, Isolation, Result, Value, View};

use crate::fixture::{Plus, contents, database, index, kind, text};

fn sides(db: &Database) -> (Index, Index) {
    (index(db, "first", "a=1 both=1"), index(db, "second", "b=2 both=2"))
}

#[test]
fn the_built_in_combiners_choose_for_keys_in_both() {
    let (first, second) = sides(&database());
    for (view, expected) in [
        (first.view_union(&second), "a=1 b=2 both=1"),
        (first.view_union_with(&second, combiners::second()), "a=1 b=2 both=2"),
        (first.view_union_with(&second, combiners::discard()), "a=1 b=2"),
        (first.view_intersection(&second), "both=1"),
        (first.view_difference(&second), "a=1"),
        (first.view_difference_with(&second, combiners::second()), "a=1 both=2"),
    ] {
        let view = view.unwrap();
        assert_eq!(contents(&view), expected);
        assert_eq!(kind(view.store(None, "both", "3")), Constraint);
    }
}

#[test]
fn each_set_writes_the_sides_that_it_should() {
    type Make = fn(&Index, &Index) -> Result<AnyView>;
    let sets: [Make; 3] = [
        |first, second| first.view_union_with(second, Plus),
        |first, second| first.view_intersection_with(second, Plus),
        |first, second| first.view_difference_with(second, Plus),
    ];
    // For each set, what the two sides then have at the key.
    for (value, outcomes) in [
        (None, ["/", "/2", "/2"]),
        (Some("x+y"), ["x/y", "x/y", "x/y"]),
        (Some("x+"), ["x/", "refused", "x/"]),
        (Some("+y"), ["/y", "refused", "refused"]),
        (Some("+"), ["refused"; 3]),
    ] {
        for (set, expected) in sets.iter().zip(outcomes) {
            let (first, second) = sides(&database());
            let view = set(&first, &second).unwrap();
            let done = view.compare_and_swap(None, "both", Some(b"1+2"), value.map(str::as_bytes));
            let halves = [first, second].map(|side| side.load(None, "both").unwrap());
            let halves = halves.map(|half| half.unwrap_or_default().escape_ascii().to_string());
            let expected = match expected {
                "refused" => (Err(Constraint), "1/2"),
                halves => (Ok(true), halves),
            };
            assert_eq!((done.map_err(|it| it.kind()), &*halves.join("/")), expected, "{view:?}");
        }
    }
}

#[test]
fn a_set_needs_one_database_and_one_order() {
    let (first, second) = sides(&database());
    assert_eq!(kind(first.view_union(&index(&database(), "second", ""))), InvalidArgument);
    assert_eq!(kind(first.view_difference(&second.view_reverse())), InvalidArgument);
    let reversed = first.view_reverse().view_union(&second.view_reverse()).unwrap();
    assert_eq!(contents(&reversed), "both=1 b=2 a=1");
}

#[test]
fn a_write_that_one_side_refuses_leaves_the_other_as_it_was() {
    for isolation in [Isolation::Serializable, Isolation::ReadCommitted, Isolation::Unsafe] {
        let db = database();
        let (first, second) = sides(&db);
        let view = first.view_union_with(&second.view_unmodifiable(), Plus).unwrap();
        let txn = db.begin().with_isolation(isolation);
        view.store(&txn, "c", "3+").unwrap();
        assert_eq!(kind(view.store(&txn, "both", "x+y")), ReadOnly);
        assert_eq!(kind(view.delete(&txn, "both")), ReadOnly);
        assert_eq!(txn.nesting_level(), 0);
        txn.commit().unwrap();
        assert_eq!(contents(&view), "a=1 b=2 both=1+2 c=3", "{isolation:?}");
    }
}

#[test]
fn sides_that_share_an_entry_do_not_delete_what_was_stored() {
    let source = index(&database(), "source", "a=1");
    let view = source.view_union_with(&source.view_range(.."m").unwrap(), Plus).unwrap();
    view.store(None, "a", "2+").unwrap();
    assert_eq!(contents(&source), "a=2");
}

#[test]
fn readers_never_see_half_of_a_write() {
    let db = open_under_test(Config::in_memory()).unwrap();
    let (first, second) = (index(&db, "first", "k=0"), index(&db, "second", "k=0"));
    let writable = first.view_union_with(&second, Plus).unwrap();
    let agree = |_: &[u8], first: &[u8], second: &[u8]| (first == second).then(Vec::new);
    let (agreeing, is_done) =
        (first.view_union_with(&second, agree).unwrap(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            let outcome =
                (0..2000).try_for_each(|it| writable.store(None, "k", format!("{it}+{it}")));
            is_done.store(true, Relaxed);
            outcome.unwrap();
        });
        while !is_done.load(Relaxed) {
            assert!(agreeing.exists(None, "k").unwrap());
            assert_eq!(agreeing.count(None, ..).unwrap(), 1);
        }
    });
    assert_eq!(contents(&writable), "k=1999+1999");
}

/// Commits to the second side between the two reads of a load.
struct Interrupted(bool);

impl Combiner for Interrupted {
    fn combine(&self, key: &[u8], first: Value, second: Value) -> Result<Option<Value>> {
        Plus.combine(key, first, second)
    }

    fn combine_locks(&self) -> bool {
        self.0
    }

    fn load_intersection(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        first: &AnyView,
        second: &AnyView,
    ) -> Result<Option<Value>> {
        let ours = first.load(access, key)?.unwrap();
        second.store(None, key, "new")?;
        self.combine(key, ours, second.load(access, key)?.unwrap())
    }
}

#[test]
fn combine_locks_makes_a_load_read_one_state() {
    for (combine_locks, expected) in [(false, "1+new"), (true, "1+2")] {
        let (first, second) = sides(&database());
        let view = first.view_intersection_with(&second, Interrupted(combine_locks)).unwrap();
        assert_eq!(view.load(None, "both").unwrap().unwrap(), expected);
    }
}

#[test]
fn a_scan_reads_both_sides_as_they_were_when_it_was_made() {
    let db = database();
    let (first, second) = sides(&db);
    let view = first.view_union_with(&second, Plus).unwrap();
    let txn = db.begin().with_isolation(Isolation::ReadCommitted);
    let scans = [view.scan(None), view.scan(&txn)];
    view.store(None, "both", "x+y").unwrap();
    assert_eq!(scans.map(text), ["a=1 b=2 both=1+2"; 2]);
}
