//! Who may write, and what becomes of transactions when that changes.

use std::sync::mpsc::channel;
use std::thread;

use tamarack_base::sim::CallKind;
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Config, Database, Durability, Role};

use crate::fixture::*;

#[test]
fn a_replica_reads_and_names_the_leader_to_writers() {
    let group = Group::of(3);
    let (leader, replica) = (group.db(0), group.db(1));
    for durability in
        [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::NoRedo]
    {
        leader
            .transact_with(durability, |txn| {
                stock(&leader).store(txn, "apple", format!("{durability:?}"))
            })
            .unwrap();
        assert_eq!(latest(&replica, "apple"), Some(format!("{durability:?}")));
    }
    let snapshot = replica.begin_read();
    stock(&leader).store(None, "apple", "later").unwrap();
    assert_eq!(latest(&replica, "apple").unwrap(), "later");
    assert_eq!(stock(&replica).load(&snapshot, "apple").unwrap().unwrap(), *b"NoRedo");

    assert!(leader.is_leader() && !replica.is_leader() && replica.failover().unwrap());
    fails(stock(&replica).store(None, "pear", "1"), NotLeader, &address(0));
    fails(replica.transact(|txn| stock(&replica).load(txn, "apple")), NotLeader, &address(0));
    fails(stock(&replica).scan(&replica.begin()).next().unwrap(), NotLeader, &address(0));
    fails(replica.open_index("new"), NotLeader, &address(0));
    let temporary = replica.new_temporary_index().unwrap();
    assert!(temporary.store(None, "a", "1").and_then(|()| temporary.exists(None, "a")).unwrap());
    let members: Vec<_> = replica
        .members()
        .unwrap()
        .into_iter()
        .map(|it| (it.address, it.role, it.is_leader, it.is_local))
        .collect();
    assert_eq!(members, [0, 1, 2].map(|it| (address(it), Role::Normal, it == 0, it == 1)));
    group.assert_equal();
}

#[test]
fn a_transaction_of_an_earlier_leadership_cannot_commit() {
    let group = Group::of(3);
    let (db, index) = (group.db(0), stock(&group.db(0)));
    let [writer, late_writer, reader] = [(); 3].map(|()| db.begin());
    index
        .store(&writer, "a", "stale")
        .and(index.store(&late_writer, "b", "stale"))
        .and(index.load(&reader, "c"))
        .unwrap();
    let next = group.failover();
    fails(writer.commit(), NotLeader, "not the leader");
    stock(&group.db(next)).store(None, "c", "new").unwrap();
    let of_replica = db.begin();
    group.make_leader(0);
    fails(index.store(&of_replica, "d", "stale"), NotLeader, "throughout");
    fails(late_writer.commit(), NotLeader, "throughout");
    fails(reader.commit(), NotLeader, "throughout");
    index.store(None, "b", "fresh").unwrap();
    assert_eq!(
        ["a", "b", "c"].map(|key| latest(&db, key)),
        [None, Some("fresh".into()), Some("new".into())]
    );
    group.assert_equal();
}

#[test]
fn a_leader_that_is_cut_off_acknowledges_nothing() {
    let group = Group::of(3);
    let (db, index) = (group.db(0), stock(&group.db(0)));
    index.store(None, "apple", "1").unwrap();
    group.isolate(0);
    let refusal = index.store(None, "apple", "lost").unwrap_err();
    assert!(
        matches!(refusal.kind(), OutcomeUnknown | NotLeader)
            && !refusal.is_retryable()
            && !db.is_leader(),
        "{refusal:?}"
    );
    assert_eq!(index.load(None, "apple").unwrap().unwrap(), *b"1");
    stock(&group.db(group.leader_among(&[1, 2]))).store(None, "pear", "2").unwrap();
    fails(db.catch_up(), Unavailable, "");
    group.network.heal();
    assert_eq!(["apple", "pear"].map(|key| latest(&db, key).unwrap()), ["1", "2"]);
    group.assert_equal();
}

#[test]
fn failovers_under_load_leave_no_commit_in_doubt() {
    let group = Group::of(3);
    stock(&group.db(0));
    let acknowledged: usize = thread::scope(|scope| {
        let changes = scope.spawn(|| (0..5).for_each(|_| _ = group.failover()));
        let (group, changes) = (&group, std::sync::Arc::new(changes));
        let write = |writer: u8| {
            let changes = changes.clone();
            scope.spawn(move || {
                let mut made = 0_usize;
                while !changes.is_finished() {
                    match stock(&group.db(group.leader())).store(
                        None,
                        [&[writer][..], &made.to_be_bytes()].concat(),
                        "",
                    ) {
                        Ok(()) => made += 1,
                        refused => fails(refused, NotLeader, ""),
                    }
                }
                made
            })
        };
        [0, 1, 2, 3].map(write).map(|writer| writer.join().unwrap()).iter().sum()
    });
    group.assert_equal();
    assert_eq!(stock(&group.db(0)).scan(None).count(), acknowledged);
}

#[test]
fn callbacks_tell_once_of_gaining_and_of_losing_the_lead() {
    let (group, (sender, events)) = (Group::of(2), channel());
    let listen = |db: Database, name: &'static str| {
        let (gained, lost) = (sender.clone(), sender.clone());
        db.upon_leader(
            move || gained.send((name, true)).unwrap(),
            move || lost.send((name, false)).unwrap(),
        )
        .unwrap();
    };
    listen(group.db(0), "first");
    listen(group.db(1), "second");
    assert_eq!(events.recv_timeout(PATIENCE).unwrap(), ("first", true));
    group.failover();
    let mut next = [(); 2].map(|()| events.recv_timeout(PATIENCE).unwrap());
    next.sort();
    assert_eq!(next, [("first", false), ("second", true)]);
    group.stop(1).unwrap();
    assert_eq!(events.recv_timeout(PATIENCE).unwrap(), ("second", false));

    let alone = Database::open(Config::in_memory()).unwrap();
    assert!(
        alone.is_leader()
            && !alone.failover().unwrap()
            && alone.catch_up().is_ok()
            && alone.members().unwrap().is_empty()
    );
    fails(alone.remove_member(1), Unsupported, "not replicated");
    listen(alone, "alone");
    drop(sender);
    assert_eq!(events.iter().collect::<Vec<_>>(), [("alone", true)]);
}

#[test]
fn standbys_and_observers_have_the_data_and_never_lead() {
    let group = Group::of(1);
    for (number, role) in [(1, Role::Standby), (2, Role::Observer)] {
        group.open(number, group.seeded(number).role(role)).unwrap();
    }
    stock(&group.db(0)).store(None, "apple", "1").unwrap();
    assert!(!group.db(0).failover().unwrap() && group.db(0).is_leader());
    group.assert_equal();

    let observer = group.db(0).members().unwrap().remove(2);
    assert_eq!(observer.role, Role::Observer);
    group.db(1).remove_member(observer.id).unwrap();
    assert_eq!(group.db(0).members().unwrap().len(), 2);
    assert!(eventually(|| group.db(2).members().err()).to_string().contains("removed"));
    assert!(stock(&group.db(2)).exists(None, "apple").unwrap());
}

#[test]
fn a_leader_whose_data_file_has_failed_hands_over() {
    let group = Group::of(3);
    stock(&group.db(0)).store(None, "apple", "1").unwrap();
    group.disks[0].fail_when(|call| call.path.ends_with("shop.db") && call.kind == CallKind::Sync);
    assert!(group.db(0).checkpoint().is_err());
    stock(&group.db(group.leader_among(&[1, 2]))).store(None, "pear", "2").unwrap();
}
