//! Custom redo and undo messages, and the commit lock.

use std::sync::Arc;
use std::time::Duration;
use std::{mem, thread};

use parking_lot::Mutex;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_txn::{
    Config, CustomHandler, Database, Durability, Error, ErrorKind, LockMode, MAX_MESSAGE_LEN,
    Prepared, Result, View,
};

use crate::fixture::*;

/// Notes what it is told, and fails on the message that is set to.
#[derive(Clone, Default)]
struct Listener(Arc<Mutex<(Vec<String>, &'static str)>>);

impl Listener {
    fn hear(&self, kind: &str, message: &[u8]) -> Result<()> {
        let (heard, refused) = &mut *self.0.lock();
        assert!(message != b"panic" || refused.is_empty(), "planted");
        if message == refused.as_bytes() {
            return Err(Error::new(ErrorKind::Io, "planted"));
        }
        heard.push(format!("{kind} {}", message.escape_ascii()));
        Ok(())
    }

    fn heard(&self) -> Vec<String> {
        mem::take(&mut self.0.lock().0)
    }

    fn refuse(&self, message: &'static str) {
        self.0.lock().1 = message;
    }
}

impl CustomHandler for Listener {
    fn redo(&self, _: &Database, message: &[u8]) -> Result<()> {
        self.hear("redo", message)
    }

    fn redo_for_key(&self, db: &Database, message: &[u8], index: u64, key: &[u8]) -> Result<()> {
        let name = db.index_by_id(index)?.unwrap().name();
        self.hear(&format!("redo {}/{}", name.escape_ascii(), key.escape_ascii()), message)
    }

    fn undo(&self, _: &Database, message: &[u8]) -> Result<()> {
        self.hear("undo", message)
    }
}

fn listened() -> (TestDb, Listener) {
    let listener = Listener::default();
    let configure = |config: Config| {
        config
            .custom_handler("test", listener.clone())
            .prepare_handler("test", |_: Prepared| Ok(()))
    };
    (TestDb::with(0, configure), listener)
}

#[test]
fn recovery_delivers_the_redo_messages_committed_since_the_checkpoint_in_commit_order() {
    let (mut db, listener) = listened();
    let (index, writer) = (db.index(), db.custom_writer("test").unwrap());
    db.transact(|txn| writer.redo(txn, "checkpointed")).and(db.checkpoint()).unwrap();
    let (late, early, lost) = (db.begin(), db.begin_with(Durability::NoRedo), db.begin());
    writer.redo(&late, "b").and(writer.redo(&early, "a")).and(writer.redo(&lost, "lost")).unwrap();
    writer.redo(&late.enter(), "undone").unwrap();
    let unlocked = writer.redo_for_key(&late, "c", &index, "key");
    assert_eq!(unlocked.unwrap_err().kind(), ErrorKind::InvalidState);
    index.lock(&late, "key", LockMode::Exclusive).unwrap();
    writer.redo_for_key(&late, "c", &index, "key").unwrap();
    early.commit().and(late.commit()).unwrap();
    assert!(listener.heard().is_empty());

    listener.refuse("b");
    db.crash(SimDisk::power_cut);
    assert_eq!(listener.heard(), ["redo a"]);
    db.checkpoint().unwrap();
    listener.refuse("");
    db.reopen();
    assert_eq!(listener.heard(), ["redo b", "redo test/key c"]);
    db.reopen();
    assert!(listener.heard().is_empty());
}

#[test]
fn a_long_message_comes_back_and_a_longer_one_is_refused() {
    let (mut db, listener) = listened();
    let (writer, long) = (db.custom_writer("test").unwrap(), "m".repeat(300_000));
    db.transact(|txn| writer.redo(txn, &long)).unwrap();
    let error = writer.undo(&db.begin(), vec![0; MAX_MESSAGE_LEN + 1]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    db.crash(SimDisk::power_cut);
    assert!(listener.heard() == [format!("redo {long}")]);
}

#[test]
fn every_kind_of_rollback_delivers_undo_messages_newest_first() {
    let (mut db, listener) = listened();
    let writer = db.custom_writer("test").unwrap();
    let send =
        |txn: &_, messages: &[&str]| messages.iter().for_each(|it| writer.undo(txn, it).unwrap());
    let txn = db.begin();
    send(&txn, &["a"]);
    send(&txn.enter(), &["b", "c"]);
    assert_eq!(listener.heard(), ["undo c", "undo b"]);
    send(&txn, &["d"]);
    drop(txn);
    assert_eq!(listener.heard(), ["undo d", "undo a"]);

    let (committed, open) = (db.begin(), db.begin());
    send(&committed, &["never"]);
    send(&open, &["e", "f"]);
    committed.commit().and(db.checkpoint()).unwrap();
    db.crash(SimDisk::power_cut);
    assert_eq!(listener.heard(), ["undo f", "undo e"]);
    drop(open);
    db.reopen();
    assert!(listener.heard().is_empty());
}

#[test]
fn an_undo_that_fails_stops_the_commit_and_waits_for_the_next_opening() {
    let (mut db, listener) = listened();
    let (writer, txn) = (db.custom_writer("test").unwrap(), db.begin());
    listener.refuse("b");
    writer.undo(&txn, "a").and(writer.undo(&txn.enter(), "b")).unwrap();
    assert_eq!(txn.commit().unwrap_err().kind(), ErrorKind::InvalidState);
    assert!(listener.heard().is_empty());
    listener.refuse("");
    db.reopen();
    assert_eq!(listener.heard(), ["undo b", "undo a"]);
}

#[test]
fn after_an_undo_panics_the_locks_are_free_and_no_message_can_overtake_it() {
    let (mut db, listener) = listened();
    let (index, writer, txn) = (db.index(), db.custom_writer("test").unwrap(), db.begin());
    listener.refuse("panic");
    index.store(&txn, "key", "1").and(writer.undo(&txn, "panic")).unwrap();
    drop(txn);
    index.store(None, "key", "2").unwrap();
    assert_eq!(writer.undo(&db.begin(), "later").unwrap_err().kind(), ErrorKind::NeedsReopen);
    listener.refuse("");
    db.reopen();
    assert_eq!(listener.heard(), ["undo panic"]);
}

#[test]
fn a_commit_of_unknown_fate_is_undone_only_if_it_turns_out_lost() {
    let (mut db, listener) = listened();
    let (index, txn) = (db.index(), db.begin());
    db.custom_writer("test").unwrap().undo(&txn, "a").and(index.store(&txn, "key", "1")).unwrap();
    db.disk.fail_when(|call| is_log(call) && call.kind == CallKind::Sync);
    assert_eq!(txn.commit().unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    assert!(listener.heard().is_empty());
    db.crash(SimDisk::kill);
    assert_eq!(listener.heard().is_empty(), db.index().exists(None, "key").unwrap());
}

#[test]
fn a_prepared_transactions_messages_wait_for_its_fate() {
    for commits in [true, false] {
        let (mut db, listener) = listened();
        let (writer, txn) = (db.custom_writer("test").unwrap(), db.begin());
        writer.undo(&txn, "before").and(writer.redo(&txn, "before")).unwrap();
        db.prepare_writer("test").unwrap().prepare(&txn, "").unwrap();
        writer.undo(&txn, "after").unwrap();
        db.crash(SimDisk::power_cut);
        assert_eq!(listener.heard(), ["undo after"]);

        let txn = db.take_prepared().unwrap().remove(0).into_transaction();
        db.custom_writer("test").unwrap().redo(&txn, "after").unwrap();
        if commits { txn.commit() } else { txn.rollback() }.unwrap();
        db.crash(SimDisk::power_cut);
        let expected: &[&str] =
            if commits { &["redo before", "redo after"] } else { &["undo before"] };
        assert_eq!(listener.heard(), expected);
    }
}

#[test]
fn no_checkpoint_falls_between_the_commits_under_a_commit_lock() {
    let configure = |config: Config| config.durability(Durability::NoRedo).lock_timeout(PATIENCE);
    let db = TestDb::with(0, configure);
    let index = db.index();
    db.checkpoint().unwrap();
    thread::scope(|scope| {
        let checkpoints = scope.spawn(|| {
            for _ in 0..40 {
                db.checkpoint().unwrap();
                let copy = Database::open(small(&db.disk.fork())).unwrap();
                let values = copy.open_index("test").unwrap().load_many(None, ["a", "b"]).unwrap();
                assert_eq!(values[0], values[1]);
            }
        });
        for round in (0..u64::MAX).take_while(|_| !checkpoints.is_finished()) {
            let _lock = db.commit_lock().unwrap();
            ["a", "b"].iter().for_each(|key| index.store(None, key, round.to_string()).unwrap());
        }
    });
}

#[test]
fn a_checkpoint_by_the_commit_locks_holder_fails_instead_of_hanging() {
    let db = TestDb::with(0, |config| config.lock_timeout(Duration::ZERO));
    let _lock = db.commit_lock().unwrap();
    assert_eq!(db.checkpoint().unwrap_err().kind(), ErrorKind::LockTimeout);
    assert!(db.shutdown().unwrap_err().kind() == ErrorKind::LockTimeout && !db.is_closed());
}
