//! Commits that return before they are in the trees.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use tamarack_base::sim::{Call, CallKind, SimDisk};
use tamarack_txn::{Config, Durability, ErrorKind, Index, Isolation, Result, internal};

use crate::fixture::*;

const KEYS: u32 = 2000;

fn key(number: u32) -> Vec<u8> {
    number.to_be_bytes().to_vec()
}

fn is_data_read(call: &Call<'_>) -> bool {
    is_data(call) && call.kind == CallKind::Read
}

/// No leaf is in the cache, so applying anything shows as a read.
fn cold(configure: impl FnOnce(Config) -> Config) -> (TestDb, Index, Model) {
    let mut db = TestDb::with(0, |config| configure(config.cache_size(8 << 20)));
    let model = fill(&db, &db.index(), KEYS, 1);
    db.checkpoint().unwrap();
    db.reopen();
    let index = db.index();
    (db, index, model)
}

fn deferring(config: Config) -> Config {
    internal::deferring(config, true)
}

/// Gives the first 500 keys a value of `byte`.
fn overwrite(db: &TestDb, index: &Index, model: &mut Model, byte: u8) -> Result<()> {
    db.transact(|txn| (0..500).try_for_each(|it| index.store(txn, key(it), [byte; 100])))?;
    model.extend((0..500).map(|it| (key(it), vec![byte; 100])));
    Ok(())
}

#[test]
fn every_kind_of_read_sees_a_commit_that_has_touched_no_leaf() {
    let (db, index, mut model) = cold(deferring);
    let (before, earlier) = (db.begin_read(), model.clone());
    let reads = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&reads);
    db.disk.observe(move |call| _ = counted.fetch_add(is_data_read(call).into(), Relaxed));
    overwrite(&db, &index, &mut model, 2).unwrap();
    assert!(reads.load(Relaxed) < 10);
    db.transact(|txn| index.delete(txn, key(1000))).unwrap();
    model.remove(&key(1000));

    for _ in 0..2 {
        assert_eq!(contents(&index, None), model);
        assert_eq!(contents(&index, &before), earlier);
        for isolation in [Isolation::Serializable, Isolation::RepeatableRead] {
            let txn = db.begin().with_isolation(isolation);
            assert_eq!(index.load(&txn, key(7)).unwrap().unwrap(), [2; 100]);
            assert!(!index.exists(&txn, key(1000)).unwrap());
            assert_eq!(contents(&index, &txn), model);
        }
        internal::complete_deferred(&db);
    }
    assert!(reads.load(Relaxed) > 100);
}

#[test]
fn a_later_write_or_clear_is_not_undone_by_it() {
    for durability in [Durability::Sync, Durability::NoRedo] {
        let (mut db, index, mut model) = cold(deferring);
        overwrite(&db, &index, &mut model, 2).unwrap();
        db.transact_with(durability, |txn| index.store(txn, key(7), "later")).unwrap();
        model.insert(key(7), b"later".into());
        db.checkpoint().unwrap();
        assert_eq!(contents(&index, None), model);

        overwrite(&db, &index, &mut model, 3).unwrap();
        index.clear(None).unwrap();
        internal::complete_deferred(&db);
        assert_eq!(contents(&index, None), Model::new());
        db.crash(SimDisk::power_cut);
        assert_eq!(contents(&db.index(), None), Model::new());
    }
}

#[test]
fn a_checkpoint_that_is_cut_before_it_is_applied_keeps_its_records() {
    let (mut db, index, mut model) = cold(deferring);
    overwrite(&db, &index, &mut model, 2).unwrap();
    while internal::checkpoint_step(&db).unwrap() {}
    db.crash(SimDisk::power_cut);
    assert_eq!(contents(&db.index(), None), model);
}

#[test]
fn one_that_cannot_be_applied_stands_and_holds_back_the_next() {
    let (db, index, mut model) = cold(deferring);
    overwrite(&db, &index, &mut model, 2).unwrap();
    db.disk.fail_when(is_data_read);
    let refusal = overwrite(&db, &index, &mut model, 3).unwrap_err();
    assert!(refusal.to_string().contains("not yet in the file"), "{refusal}");
    assert_eq!(index.load(&db.begin(), key(499)).unwrap().unwrap(), [2; 100]);
    db.disk.heal();
    index.store(None, key(KEYS), "more").unwrap();
    model.insert(key(KEYS), b"more".into());
    assert_eq!(contents(&index, None), model);
}

#[test]
fn a_panic_in_applying_it_ends_writing_and_reaches_no_bystander() {
    let (mut db, index, mut model) = cold(deferring);
    overwrite(&db, &index, &mut model, 2).unwrap();
    db.disk.observe(|call| assert!(!is_data_read(call), "planted"));
    internal::complete_deferred(&db);
    assert_eq!(index.load(None, key(7)).unwrap().unwrap(), [2; 100]);
    assert_eq!(index.store(None, key(7), "later").unwrap_err().kind(), ErrorKind::NeedsReopen);
    assert_eq!(db.shutdown().unwrap_err().kind(), ErrorKind::NeedsReopen);
    db.disk.observe(|_| ());
    db.reopen();
    assert_eq!(contents(&db.index(), None), model);
}

#[test]
fn a_panic_while_a_thread_applies_its_own_commit_leaves_it_whole() {
    for durability in [Durability::Sync, Durability::NoRedo] {
        let (mut db, index, old) = cold(|config| internal::deferring(config, false));
        let mut new = old.clone();
        new.extend((0..500).map(|it| (key(it), vec![2; 100])));
        let txn = db.begin_with(durability);
        (0..500).for_each(|it| index.store(&txn, key(it), [2; 100]).unwrap());
        assert!(index.exists(None, key(0)).unwrap());
        db.disk.observe(|call| assert!(!is_data_read(call), "planted"));
        assert!(panic::catch_unwind(AssertUnwindSafe(|| txn.commit())).is_err());
        db.disk.observe(|_| ());

        assert!(contents(&index, None) == new && contents(&index, &db.begin()) == new);
        assert_eq!(index.store(None, key(7), "later").unwrap_err().kind(), ErrorKind::NeedsReopen);
        assert_eq!(db.checkpoint().unwrap_err().kind(), ErrorKind::NeedsReopen);
        db.crash(SimDisk::power_cut);
        let survivor = if durability == Durability::Sync { &new } else { &old };
        assert!(contents(&db.index(), None) == *survivor);
    }
}

/// With the usual settings, but for a background thread that never has a turn.
#[test]
fn the_applying_thread_holds_up_no_lock_and_no_writer_of_other_keys() {
    if thread::available_parallelism().unwrap().get() == 1 {
        return;
    }
    let (db, index, mut model) = cold(|config| {
        let config = config.checkpoint_rate(Some(PATIENCE)).checkpoint_size_threshold(1 << 30);
        config.lock_timeout(Duration::ZERO)
    });
    // The inner nodes are then cached, so the thread is paused with only a leaf in hand.
    (1..KEYS).step_by(20).for_each(|it| assert!(index.exists(None, key(it)).unwrap()));
    let pause = Pause::at(&db.disk, |call| {
        is_data_read(call) && thread::current().name() == Some("tamarack-apply")
    });
    overwrite(&db, &index, &mut model, 2).unwrap();
    pause.wait();
    assert_eq!(index.load(&db.begin(), key(499)).unwrap().unwrap(), [2; 100]);
    assert!(internal::count_entries(&index).unwrap() > 500.0);
    index.store(None, key(1501), [4; 100]).unwrap();
    model.insert(key(1501), vec![4; 100]);
    drop(pause);
    overwrite(&db, &index, &mut model, 3).unwrap();
    assert_eq!(contents(&index, None), model);
}

#[test]
fn a_sync_that_fails_while_a_checkpoint_is_writing_is_never_trusted() {
    let mut db = TestDb::with(0, |config| {
        let config = config.checkpoint_rate(Some(PATIENCE)).checkpoint_size_threshold(1 << 30);
        config.page_size(4096).cache_size(128 << 20)
    });
    let index = db.index();
    (0..30).for_each(|it| index.store(None, key(it), vec![1; 1 << 20]).unwrap());
    let syncs = AtomicUsize::new(0);
    db.disk.fail_when(move |call| {
        is_data(call) && call.kind == CallKind::Sync && syncs.fetch_add(1, Relaxed) == 0
    });
    db.checkpoint().unwrap_err();
    assert_eq!(db.checkpoint().unwrap_err().kind(), ErrorKind::NeedsReopen);
    db.crash(SimDisk::power_cut);
    assert_eq!(
        contents(&db.index(), None),
        (0..30).map(|it| (key(it), vec![1; 1 << 20])).collect()
    );
}
