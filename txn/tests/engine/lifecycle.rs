//! Opening, closing, and the files on a real disk.

use std::path::Path;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Durability, ErrorKind, MAX_NAME_LEN};

use crate::fixture::*;

fn files(dir: &Path) -> Vec<String> {
    let mut names: Vec<String> =
        dir.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_database_is_three_files_and_after_shutdown_one_is_enough() {
    let dir = tempfile::tempdir().unwrap();
    let db = Database::open(Config::at(dir.path().join("new/shop"))).unwrap();
    db.open_index("stock").unwrap().store(None, "apple", "3").unwrap();
    assert_eq!(files(&dir.path().join("new")), ["shop.db", "shop.lock", "shop.redo.0"]);
    db.shutdown().unwrap();
    std::fs::copy(dir.path().join("new/shop.db"), dir.path().join("copy.v2.db")).unwrap();
    let no_history = Config::at(dir.path().join("new/shop")).feed_history(0);
    Database::open(no_history).unwrap().shutdown().unwrap();
    assert_eq!(files(&dir.path().join("new")), ["shop.db", "shop.lock"]);

    let copy = Database::open(Config::at(dir.path().join("copy.v2.db")).create(false)).unwrap();
    assert_eq!(keys(copy.open_index("stock").unwrap().scan(None)), ["apple"]);
    assert_sound(&copy);
}

#[test]
fn without_create_a_missing_database_is_an_error_and_no_file_is_made() {
    let dir = tempfile::tempdir().unwrap();
    let error = Database::open(Config::at(dir.path().join("new/shop")).create(false)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert!(files(dir.path()).is_empty());
}

#[test]
fn it_stays_in_use_until_its_last_handle_is_dropped() {
    let dir = tempfile::tempdir().unwrap();
    let config = Config::at(dir.path().join("shop")).durability(Durability::NoRedo);
    let index = Database::open(config.clone()).unwrap().open_index("stock").unwrap();
    index.store(None, "apple", "unlogged").unwrap();
    for refused in [Database::open(config.clone()), Database::destroy(config.clone())] {
        let error = refused.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InUse);
        assert!(error.to_string().contains("shop.db is in use"), "{error}");
    }

    let value = index.load(None, "apple").unwrap().unwrap();
    drop(index);
    let db = Database::open(config).unwrap();
    assert_eq!(db.open_index("stock").unwrap().load(None, "apple").unwrap(), Some(value));
    assert_sound(&db);
}

#[test]
fn close_keeps_logged_commits_and_then_every_handle_says_closed() {
    let mut db = TestDb::new();
    let index = db.index();
    db.transact_with(Durability::NoFlush, |txn| index.store(txn, "logged", "1")).unwrap();
    db.transact_with(Durability::NoRedo, |txn| index.store(txn, "unlogged", "2")).unwrap();
    let (txn, snapshot) = (db.begin(), db.begin_read());
    index.store(&txn, "open", "3").unwrap();
    db.close().unwrap();
    db.close().unwrap();

    let outcomes = [
        index.load(&snapshot, "logged").map(drop),
        index.scan(None).next().unwrap().map(drop),
        index.store(None, "late", "4"),
        txn.commit(),
        db.open_index("test").map(drop),
        db.checkpoint(),
        db.sync(),
        db.verify().map(drop),
        db.stats().map(drop),
        db.shutdown(),
    ];
    assert!(
        outcomes.iter().all(|it| it.as_ref().is_err_and(|error| error.kind() == ErrorKind::Closed)),
        "{outcomes:?}"
    );
    db.crash(SimDisk::power_cut);
    assert_eq!(keys(db.index().scan(None)), ["logged"]);
}

#[test]
fn every_opening_shows_the_commits_of_all_earlier_ones() {
    let (mut db, mut rng) = (TestDb::new(), Rng::with_seed(7));
    let mut models = [Model::new(), Model::new(), Model::new()];
    for _ in 0..50 {
        for (name, model) in ["a", "b", "c"].iter().zip(&mut models) {
            let index = db.open_index(name).unwrap();
            assert!(contents(&index, None) == *model);
            for _ in 0..rng.usize(..2) * rng.usize(..30) {
                let (key, value) = (random_key(&mut rng), random_value(&mut rng));
                index.store(None, &key, &value).unwrap();
                model.insert(key, value);
            }
        }
        match rng.u8(..5) {
            0 => db.shutdown().unwrap(),
            1 => db.checkpoint().unwrap(),
            2 => db.close().unwrap(),
            _ => {}
        }
        db.crash(if rng.bool() { SimDisk::kill } else { SimDisk::power_cut });
    }
}

#[test]
fn a_durable_delete_holds_even_if_a_lazier_one_came_first() {
    let mut db = TestDb::new();
    let index = db.index();
    index.store(None, "key", "1").unwrap();
    assert!(db.transact_with(Durability::NoRedo, |txn| index.delete(txn, "key")).unwrap());
    assert!(!index.delete(None, "key").unwrap());
    db.crash(SimDisk::power_cut);
    assert!(!db.index().exists(None, "key").unwrap());
}

#[test]
fn indexes_keep_their_names_and_ids() {
    let mut db = TestDb::new();
    let names = [&b""[..], b"stock", b"\xff\0", &[b'n'; MAX_NAME_LEN]];
    assert!(db.find_index("stock").unwrap().is_none());
    let ids = names.map(|name| db.open_index(name).unwrap().id());
    assert!(ids.is_sorted_by(|left, right| left < right));
    assert_eq!(db.open_index([b'n'; MAX_NAME_LEN + 1]).unwrap_err().kind(), ErrorKind::TooLarge);
    db.crash(SimDisk::power_cut);
    for (name, id) in names.into_iter().zip(ids) {
        let index = db.find_index(name).unwrap().unwrap();
        assert_eq!((index.name(), index.id()), (name.to_vec(), id));
    }
}

#[test]
fn settings_that_cannot_hold_are_refused() {
    let db = TestDb::new();
    db.close().unwrap();
    let folder = Config::at("data/");
    for config in [
        db.config.clone().page_size(4096),
        Config::in_memory().page_size(1000),
        folder,
        Config::at(""),
    ] {
        assert_eq!(Database::open(config).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn a_transaction_of_another_database_is_refused() {
    let (ours, theirs) = (TestDb::new(), TestDb::new());
    let (index, txn, snapshot) = (ours.index(), theirs.begin(), theirs.begin_read());
    let outcomes = [
        index.store(&txn, "key", "1"),
        index.load(&snapshot, "key").map(drop),
        index.scan(&txn).next().unwrap().map(drop),
        index.scan(&snapshot).next().unwrap().map(drop),
    ];
    assert!(
        outcomes
            .iter()
            .all(|it| it.as_ref().is_err_and(|error| error.kind() == ErrorKind::InvalidArgument))
    );
}

#[test]
fn handles_can_be_shared_between_threads() {
    fn is_shareable<T: Send + Sync>(value: T) -> T {
        value
    }
    let db = TestDb::new();
    let (index, txn) = (is_shareable(db.index()), is_shareable(db.begin()));
    std::thread::scope(|scope| {
        for key in ["a", "b"] {
            let (index, txn) = (&index, &txn);
            scope.spawn(move || index.store(txn, key, "1").unwrap());
        }
    });
    std::thread::spawn(move || txn.commit()).join().unwrap().unwrap();
    let scan = is_shareable(index.scan(&is_shareable(db.begin_read())));
    assert_eq!(std::thread::spawn(move || keys(scan)).join().unwrap(), ["a", "b"]);
}

#[test]
#[cfg(unix)]
fn a_link_to_the_data_file_names_the_same_database() {
    let dir = tempfile::tempdir().unwrap();
    let open = |name: &str| Database::open(Config::at(dir.path().join(name)));
    let db = open("shop").unwrap();
    std::os::unix::fs::symlink("shop.db", dir.path().join("link.db")).unwrap();
    assert_eq!(open("link").unwrap_err().kind(), ErrorKind::InUse);
    drop(db);
    open("link").unwrap().open_index("stock").unwrap().store(None, "apple", "3").unwrap();
    assert!(open("shop").unwrap().open_index("stock").unwrap().exists(None, "apple").unwrap());
}
