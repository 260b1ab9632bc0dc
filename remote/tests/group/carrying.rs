//! What a new leader and the replicas have of each kind of thing.

use std::sync::Arc;
use std::sync::mpsc::channel;

use parking_lot::Mutex;
use tamarack_reader::{Event, LogSource, Logs, Lsn, Reader};
use tamarack_table::{Row, Tables, args};
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{CustomHandler, Database, Prepared, Result, View};

use crate::fixture::*;

#[derive(Row, Debug, PartialEq)]
#[row(name = "Item", primary_key = "id")]
struct Before {
    id: i64,
    name: String,
}

#[derive(Row, Debug, PartialEq)]
#[row(name = "Item", primary_key = "id", alternate_key = "name")]
struct After {
    id: i64,
    name: String,
    #[row(default = 1)]
    qty: u32,
}

/// Up to its tail. Only gaps that lose nothing may come.
pub(crate) fn read_all(source: &(impl LogSource + Clone), from: Lsn) -> Vec<(Lsn, Vec<u8>)> {
    let mut reader = Reader::new();
    reader.start_reading(source, from..=source.tail().unwrap()).unwrap();
    let keep = |event: Result<Event>| match event.unwrap() {
        Event::Record(record) => Some((record.lsn(), record.payload().to_vec())),
        Event::Gap(gap) => {
            Some(gap).filter(|gap| !gap.kind().is_harmless()).map(|gap| panic!("{gap:?}"))
        }
    };
    reader.into_events().filter_map(keep).collect()
}

#[test]
fn tables_are_loaded_and_changed_at_one_leader_after_another() {
    let group = Group::of(3);
    let mut loader = group.db(0).load_table::<Before>().unwrap();
    (0..5000).rev().for_each(|id| loader.push(&Before { id, name: format!("{id:0100}") }).unwrap());
    loader.finish().unwrap();
    group.assert_equal();
    let old = [0, 1, 2].map(|number| group.db(number).open_table::<Before>().unwrap());
    assert!(old.iter().all(|table| table.scan(None).unwrap().count() == 5000));
    fails(group.db(1).open_table::<After>(), NotLeader, &address(0));

    let second = group.failover();
    group
        .db(second)
        .open_table::<After>()
        .unwrap()
        .insert(None, &After { id: -1, name: "awl".into(), qty: 7 })
        .unwrap();
    group.make_leader(0);
    fails(old[0].insert(None, &Before { id: -2, name: "axe".into() }), Schema, "");
    fails(
        group
            .db(0)
            .open_table::<After>()
            .unwrap()
            .insert(None, &After { id: -2, name: "awl".into(), qty: 0 }),
        AlreadyExists,
        "awl",
    );
    group.assert_equal();
    let on_replica = group.db(1).open_table::<After>().unwrap();
    assert_eq!(
        on_replica.select(None, "name == ?", args!["awl"]).unwrap().next().unwrap().unwrap().qty,
        7
    );
}

#[test]
fn indexes_and_large_values_reach_the_handles_of_an_encrypted_replica() {
    let group = Group::with(0, 3, |_, config| config.encrypt([7; 32]));
    let (leader, replica) = (group.db(0), group.db(1));
    let [renamed, cleared, deleted] = ["a", "b", "c"].map(|name| leader.open_index(name).unwrap());
    for index in [&renamed, &cleared, &deleted] {
        index.store(None, "key", "a plain secret".repeat(100_000)).unwrap();
    }
    replica.catch_up().unwrap();
    let (handles, snapshot) =
        (["a", "b", "c"].map(|name| replica.open_index(name).unwrap()), replica.begin_read());
    leader
        .rename_index(&renamed, "z")
        .and(cleared.clear(None))
        .and(leader.delete_index(&deleted))
        .unwrap();
    leader.transact(|txn| renamed.accessor(txn, "key").write_at(700_000, b"edited")).unwrap();
    group.assert_equal();
    assert_eq!(handles[0].name(), b"z");
    assert_eq!(&handles[0].load(None, "key").unwrap().unwrap()[700_000..][..6], b"edited");
    assert!(!handles[1].exists(None, "key").unwrap());
    fails(handles[2].load(None, "key"), NotFound, "deleted");
    assert!(handles.iter().all(|index| index.load(&snapshot, "key").unwrap().unwrap()
        == *"a plain secret".repeat(100_000).as_bytes()));

    group.cut_power(&[0, 1, 2]);
    (0..3).for_each(|number| drop(group.start(number)));
    group.assert_equal();
    let other_key = Database::open(tamarack_replicate::Replicate::replicate(
        on(&group.disks[3]).encrypt([8; 32]),
        group.seeded(3),
    ));
    fails(other_key, WrongKey, "");
}

#[test]
fn logs_and_the_feed_are_the_same_on_all_and_go_on_after_a_failover() {
    let group = Group::with(0, 3, |_, config| config.feed_history(1 << 30));
    group.db(0).open_log("jobs").unwrap();
    group.assert_equal();
    let (logs, start) = (
        [0, 1, 2].map(|number| group.db(number).open_log("jobs").unwrap()),
        group.db(0).change_feed().unwrap().tail().unwrap().next(),
    );
    let mut waiting = Reader::new();
    waiting.set_timeout(PATIENCE).start_reading(&logs[2], ..).unwrap();
    let mut appended = Vec::new();
    for round in 0..4_u8 {
        let (leader, before) = (group.leader(), appended.len());
        let append = |writer: u8| {
            (0..20)
                .map(|it| vec![round, writer, it])
                .map(|job| (logs[leader].append(&job[..]).unwrap(), job))
                .collect::<Vec<_>>()
        };
        appended.extend(
            std::thread::scope(|scope| {
                [0, 1, 2, 3]
                    .map(|writer| scope.spawn(move || append(writer)))
                    .map(|it| it.join().unwrap())
            })
            .concat(),
        );
        assert!(before == 0 || appended[before].0.epoch() > appended[before - 1].0.epoch());
        stock(&group.db(leader)).store(None, "round", vec![round; 300_000]).unwrap();
        group.failover();
    }
    appended.sort();
    group.assert_equal();
    assert!(logs.iter().all(|log| read_all(log, Lsn::OLDEST) == appended));
    let followed = waiting.into_events().filter_map(|event| {
        if let Event::Record(it) = event.unwrap() { Some(it.lsn()) } else { None }
    });
    assert!(followed.take(appended.len()).eq(appended.iter().map(|it| it.0)));
    let feeds = [0, 1, 2].map(|number| read_all(&group.db(number).change_feed().unwrap(), start));
    assert!(feeds[0].len() >= 4 && feeds.iter().all(|feed| *feed == feeds[0]));
}

#[test]
fn a_prepared_transaction_passes_to_the_next_leader_with_its_locks() {
    let (sender, recovered) = channel();
    let group = Group::with(0, 3, move |number, config| {
        let sender = sender.clone();
        config.prepare_handler("orders", move |prepared: Prepared| {
            sender.send((number, prepared)).unwrap();
            Ok(())
        })
    });
    let (db, jobs) = (group.db(0), group.db(0).open_log("jobs").unwrap());
    let (index, txn) = (stock(&db), db.begin());
    index.store(&txn, "apple", "1").and(jobs.append_in(&txn, "ship")).unwrap();
    db.prepare_writer("orders").unwrap().prepare(&txn, "order 17").unwrap();
    let second = group.failover();
    fails(txn.commit(), NotLeader, "");
    let (number, prepared) = recovered.recv_timeout(PATIENCE).unwrap();
    assert_eq!((number, prepared.message()), (second, &b"order 17"[..]));
    drop(prepared);

    group.make_leader(0);
    let prepared = std::iter::repeat_with(|| recovered.recv_timeout(PATIENCE).unwrap())
        .find(|it| it.0 == 0)
        .unwrap()
        .1;
    fails(index.store(None, "apple", "2"), LockTimeout, "prepared");
    let txn = prepared.into_transaction();
    index.store(&txn, "pear", "2").and(txn.commit()).unwrap();
    assert_eq!(
        (latest(&group.db(second), "apple").unwrap(), read_all(&jobs, Lsn::OLDEST).len()),
        ("1".into(), 1)
    );
    assert!(
        group.db(group.failover()).take_prepared().unwrap().is_empty()
            && recovered.try_recv().is_err()
    );
    assert!([0, 1, 2].iter().all(|&number| group.db(number).stats().unwrap().locks == 0));
}

#[test]
fn replicas_get_redo_messages_and_the_next_leader_undoes_the_unfinished() {
    type Heard = Arc<Mutex<Vec<(usize, String)>>>;
    struct Listener(usize, Heard);
    impl CustomHandler for Listener {
        fn redo(&self, _: &Database, message: &[u8]) -> Result<()> {
            self.1.lock().push((self.0, String::from_utf8_lossy(message).into()));
            Ok(())
        }

        fn undo(&self, db: &Database, message: &[u8]) -> Result<()> {
            self.redo(db, message)
        }
    }
    let heard = Heard::default();
    let theirs = heard.clone();
    let group = Group::with(0, 2, move |number, config| {
        config.custom_handler("files", Listener(number, theirs.clone()))
    });
    let (db, writer) = (group.db(0), group.db(0).custom_writer("files").unwrap());
    db.transact(|txn| writer.redo(txn, "redo").and(writer.undo(txn, "never"))).unwrap();
    let unfinished = db.begin();
    writer.undo(&unfinished, "undo").unwrap();
    group.failover();
    drop(unfinished);
    group.failover();
    assert_eq!(*heard.lock(), [(1, "redo".into()), (1, "undo".into())]);
    db.transact(|txn| writer.redo(txn, "again")).unwrap();
}
