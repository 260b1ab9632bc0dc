//! Two-phase commit.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{
    Config, Database, Durability, ErrorKind, LockMode, Prepared, Result, Transaction, View,
};

use crate::fixture::*;

/// The handler leaves each transaction in doubt.
fn undecided(config: Config) -> Config {
    config.lock_timeout(Duration::ZERO).prepare_handler("test", |_: Prepared| Ok(()))
}

fn prepare(txn: &Transaction, message: &str) -> Result<()> {
    txn.database().prepare_writer("test")?.prepare(txn, message)
}

fn is_locked(db: &TestDb, key: impl AsRef<[u8]>) -> bool {
    db.index().lock(&db.begin(), key, LockMode::Exclusive).is_err()
}

fn take_one(db: &Database) -> Prepared {
    let [prepared] = db.take_prepared().unwrap().try_into().unwrap();
    prepared
}

#[test]
fn a_prepared_transaction_keeps_its_locks_across_restarts_and_returns_to_where_it_was() {
    for commits in [true, false] {
        let mut db = TestDb::with(0, undecided);
        let (index, txn) = (db.index(), db.begin());
        index.store(None, "edited", [1; 300_000]).unwrap();
        index.accessor(&txn, "edited").write_at(7, &[2]).unwrap();
        index.store(&txn, "written", "1").unwrap();
        index.lock(&txn, "locked", LockMode::Exclusive).unwrap();
        assert!(
            index.load(&txn, "read").unwrap().is_none() && index.prefix(&txn, "x").count() == 0
        );
        prepare(&txn, "the message").unwrap();
        assert!(!is_locked(&db, "read") && !is_locked(&db, "x1"));
        index.store(&txn, "later", "2").unwrap();

        let id = txn.id();
        for checkpoints in [false, true, false] {
            db.crash(SimDisk::power_cut);
            assert!(["edited", "written", "locked"].iter().all(|key| is_locked(&db, key)));
            assert!(!is_locked(&db, "later") && db.begin().id() > id);
            assert_eq!(keys(db.index().scan(None)), ["edited"]);
            if checkpoints {
                db.checkpoint().unwrap();
            }
        }
        let prepared = take_one(&db);
        assert!(prepared.message() == b"the message" && !prepared.is_committed());
        let txn = prepared.into_transaction();
        assert_eq!(txn.id(), id);
        if commits { txn.commit() } else { txn.rollback() }.unwrap();

        db.crash(SimDisk::power_cut);
        assert_eq!(db.stats().unwrap().transactions_in_doubt, 0);
        let found = contents(&db.index(), &db.begin());
        assert_eq!(found.len(), 1 + usize::from(commits));
        assert_eq!(found[&b"edited"[..]][6..9], [1, 1 + u8::from(commits), 1]);
    }
}

#[test]
fn a_large_prepared_transaction_with_a_clear_comes_back_whole() {
    let mut db = TestDb::with(0, |config| undecided(config).transaction_memory(8 << 10));
    let [index, cleared] = ["test", "cleared"].map(|name| db.open_index(name).unwrap());
    let (txn, key) = (db.begin(), u32::to_be_bytes);
    fill(&db, &cleared, 100, 1);
    cleared.clear(&txn).unwrap();
    (0..6000).for_each(|it| index.store(&txn, key(it), [1; 100]).unwrap());
    prepare(&txn, "").unwrap();
    db.crash(SimDisk::power_cut);

    let cleared = db.open_index("cleared").unwrap();
    assert!(is_locked(&db, key(0)) && is_locked(&db, key(5999)) && !is_locked(&db, key(6000)));
    assert!(cleared.store(None, "any", "").is_err());
    take_one(&db).into_transaction().commit().unwrap();
    assert!(db.index().count(None, ..).unwrap() == 6000 && cleared.is_empty(None).unwrap());
}

#[test]
fn a_prepared_transaction_that_is_dropped_or_cannot_commit_stays_in_doubt() {
    let db = TestDb::with(0, undecided);
    let (index, txn) = (db.index(), db.begin());
    index.store(&txn, "key", [1; 400_000]).unwrap();
    prepare(&txn, "").unwrap();
    drop(txn);
    drop(take_one(&db));
    db.checkpoint().unwrap();
    let txn = take_one(&db).into_transaction();
    db.disk.set_capacity(Some(db.disk.used_bytes()));
    assert_eq!(txn.commit().unwrap_err().kind(), ErrorKind::Full);
    assert!(is_locked(&db, "key"));
    db.disk.set_capacity(None);
    take_one(&db).into_transaction().commit().unwrap();
    assert!(index.exists(None, "key").unwrap());
}

#[test]
fn a_lock_in_a_deleted_index_is_not_restored() {
    let mut db = TestDb::with(0, undecided);
    let (deleted, txn) = (db.open_index("deleted").unwrap(), db.begin());
    db.delete_index(&deleted).unwrap();
    assert!(deleted.store(&txn, "key", "1").is_err());
    prepare(&txn, "").unwrap();
    db.crash(SimDisk::power_cut);
    assert_eq!(db.stats().unwrap().locks, 0);
    take_one(&db).into_transaction().commit().unwrap();
}

#[test]
fn a_missing_handler_leaves_the_transaction_locked() {
    let mut db = TestDb::with(0, undecided);
    let txn = db.begin();
    db.index().store(&txn, "key", "1").unwrap();
    prepare(&txn, "").unwrap();
    db.config = small(&db.disk).lock_timeout(Duration::ZERO);
    db.crash(SimDisk::power_cut);
    let error = db.index().store(None, "key", "2").unwrap_err();
    assert!(error.to_string().contains("prepared"), "{error}");
    assert_eq!(db.prepare_writer("test").unwrap_err().kind(), ErrorKind::InvalidState);
    let prepared = take_one(&db);
    assert_eq!(prepared.handler(), "test");
    prepared.into_transaction().rollback().unwrap();
}

#[test]
fn what_cannot_be_prepared_is_refused_and_goes_on_as_it_was() {
    let db = TestDb::with(0, undecided);
    let (index, writer, txn) = (db.index(), db.prepare_writer("test").unwrap(), db.begin());
    index.store(&txn, "key", "1").unwrap();
    let mut refusals =
        vec![prepare(&txn.enter(), ""), prepare(&db.begin_with(Durability::NoRedo), "")];
    refusals.push(db.transact(|txn| prepare(txn, "")));
    let scan = index.scan(&txn);
    refusals.push(writer.prepare_commit(&txn, ""));
    drop(scan);
    prepare(&txn, "").unwrap();
    refusals.push(prepare(&txn, ""));
    assert!(refusals.into_iter().all(|it| it.unwrap_err().kind() == ErrorKind::InvalidState));
    txn.commit().unwrap();
    assert!(index.exists(None, "key").unwrap());
}

/// A participant and a coordinator on one disk, with the protocol's recovery in their handlers.
fn open_pair(disk: &SimDisk) -> Result<[Database; 2]> {
    let reminders: Arc<Mutex<Vec<Prepared>>> = Arc::default();
    let found = Arc::clone(&reminders);
    let keep = move |reminder: Prepared| {
        assert!(reminder.is_committed());
        found.lock().push(reminder);
        Ok(())
    };
    let coordinator = Database::open(small(disk).prepare_handler("test", keep))?;
    let reminders = std::mem::take(&mut *reminders.lock());
    let decided: Vec<Vec<u8>> = reminders.iter().map(|it| it.message().into()).collect();
    let decide = move |prepared: Prepared| match decided.iter().any(|it| it == prepared.message()) {
        true => prepared.into_transaction().commit(),
        false => prepared.into_transaction().rollback(),
    };
    let participant = Database::open(small_at(disk, "data/other").prepare_handler("test", decide))?;
    if participant.stats()?.transactions_in_doubt == 0 {
        reminders.into_iter().try_for_each(|it| it.into_transaction().commit())?;
    }
    Ok([coordinator, participant])
}

#[test]
fn two_databases_agree_after_a_power_cut_at_any_call() {
    for call in 0.. {
        let (disk, mut acknowledged) = (SimDisk::new(call), 0);
        disk.halt_at(call);
        let outcome = open_pair(&disk).and_then(|dbs| {
            for round in 0..4_u8 {
                let [ours, theirs] = dbs.each_ref().map(Database::begin);
                for txn in [&ours, &theirs] {
                    txn.database().open_index("test")?.store(txn, [round], [round; 700])?;
                }
                dbs[1].prepare_writer("test")?.prepare(&theirs, [round])?;
                dbs[usize::from(round) % 2].checkpoint()?;
                dbs[0].prepare_writer("test")?.prepare_commit(&ours, [round])?;
                acknowledged += 1;
                theirs.commit()?;
                ours.commit()?;
            }
            Ok(())
        });
        disk.power_cut();
        let dbs = open_pair(&disk).unwrap();
        let [ours, theirs] =
            dbs.each_ref().map(|db| contents(&db.open_index("test").unwrap(), None));
        assert!(ours == theirs && ours.len() >= acknowledged, "call {call}");
        dbs.iter().for_each(assert_sound);
        if outcome.is_ok() {
            assert!(call > 100);
            break;
        }
    }
}
