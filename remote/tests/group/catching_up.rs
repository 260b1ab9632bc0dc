//! Members that the log has left behind.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use tamarack_base::fs::FileSystem;
use tamarack_reader::{Event, GapKind, Logs, Lsn, Reader};
use tamarack_txn::ErrorKind::NotFound;
use tamarack_txn::View;

use crate::carrying::read_all;
use crate::fixture::*;

/// Writes until none of `members` has any file of the log that it has now.
fn outrun(group: &Group, members: &[usize]) {
    let segments = |&number: &usize| -> BTreeSet<_> {
        let names = group.disks[number].list(".".as_ref()).unwrap().into_iter();
        names
            .filter(|name| name.to_string_lossy().contains(".raft.log."))
            .map(|name| (number, name))
            .collect()
    };
    let filler = group.db(group.leader_among(members)).open_index("filler").unwrap();
    members.iter().for_each(|&number| group.db(number).catch_up().unwrap());
    let before: BTreeSet<_> = members.iter().flat_map(segments).collect();
    eventually(|| {
        filler.store(None, [fastrand::u8(..16)], [fastrand::u8(..); 4000]).unwrap();
        members.iter().all(|number| segments(number).is_disjoint(&before)).then_some(())
    });
}

#[test]
fn one_that_is_in_use_keeps_its_handles_and_snapshots() {
    let group = Group::of(3);
    let (leader, lagger) = (group.db(0), group.db(2));
    let [kept, deleted] = ["stock", "doomed"].map(|name| leader.open_index(name).unwrap());
    leader
        .transact(|txn| (0..3000_u16).try_for_each(|key| kept.store(txn, key.to_be_bytes(), "old")))
        .unwrap();
    ["same", "edited"].iter().for_each(|key| kept.store(None, key, vec![1; 600_000]).unwrap());
    let jobs = leader.open_log("jobs").unwrap();
    jobs.append("first").unwrap();
    group.assert_equal();
    let (handles, log) = (
        ["stock", "doomed"].map(|name| lagger.open_index(name).unwrap()),
        lagger.open_log("jobs").unwrap(),
    );
    let (snapshot, mut feed) = (lagger.begin_read(), Reader::new());
    feed.set_timeout(PATIENCE)
        .start_reading(&lagger.change_feed().unwrap().after(&snapshot).unwrap(), ..)
        .unwrap();

    group.isolate(2);
    leader
        .transact(|txn| {
            (1000..9000_u16).try_for_each(|key| {
                if key % 3 == 0 {
                    kept.delete(txn, key.to_be_bytes()).map(drop)
                } else {
                    kept.store(txn, key.to_be_bytes(), [7; 100])
                }
            })
        })
        .unwrap();
    leader
        .transact(|txn| kept.accessor(txn, "edited").write_at(3_000_000, b"beyond a hole"))
        .unwrap();
    leader
        .delete_index(&deleted)
        .and(leader.rename_index(&kept, "renamed"))
        .and(jobs.append("second"))
        .unwrap();
    outrun(&group, &[0, 1]);
    group.network.heal();

    group.assert_equal();
    assert_eq!((handles[0].name(), read_all(&log, Lsn::OLDEST).len()), (b"renamed".into(), 2));
    assert_eq!(
        [handles[0].scan(&snapshot).count(), handles[0].scan(None).count()],
        [3002, kept.scan(None).count()]
    );
    fails(handles[1].load(None, "a"), NotFound, "deleted");
    assert!(
        matches!(feed.into_events().next(), Some(Ok(Event::Gap(gap))) if gap.kind() == GapKind::Trim)
    );
    group.make_leader(2);
    assert!(log.append("third").unwrap() > jobs.oldest().unwrap());
    group.assert_equal();
    assert_eq!(read_all(&jobs, Lsn::OLDEST).len(), 3);
}

#[test]
fn the_log_may_be_trimmed_during_a_slow_transfer() {
    let group = Group::of(3);
    group.stop(2).unwrap();
    outrun(&group, &[0, 1]);
    let [is_fetching, may_go_on] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let theirs = (is_fetching.clone(), may_go_on.clone());
    group.disks[2].observe(move |call| {
        if call.path.ends_with("shop.db.staging.db") && call.len > 0 {
            theirs.0.store(true, SeqCst);
            eventually(|| theirs.1.load(SeqCst).then_some(()));
        }
    });
    group.start(2);
    eventually(|| is_fetching.load(SeqCst).then_some(()));
    outrun(&group, &[0, 1]);
    may_go_on.store(true, SeqCst);
    group.assert_equal();
}

#[test]
fn one_catches_up_with_a_new_leader_that_has_no_log_and_writes_nothing() {
    let group = Group::with(0, 3, |_, config| config.feed_history(0));
    group.stop(2).unwrap();
    outrun(&group, &[0, 1]);
    group.failover();
    for _ in 0..2 {
        group.start(2);
        group.assert_equal();
        group.cut_power(&[2]);
    }
}

#[test]
fn a_failed_transfer_is_made_again() {
    let group = Group::of(3);
    group.stop(2).unwrap();
    outrun(&group, &[0, 1]);
    group.disks[2]
        .fail_when(|call| call.path.ends_with("shop.db.staging.db") && call.offset > 20_000);
    let db = group.start(2);
    eventually(|| {
        db.stats().unwrap().background_error.filter(|error| error.to_string().contains("staging"))
    });
    group.disks[2].heal();
    group.assert_equal();
    eventually(|| db.stats().unwrap().background_error.is_none().then_some(()));
}
