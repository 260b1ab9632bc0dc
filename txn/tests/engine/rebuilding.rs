//! Copying a database into another form.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::ControlFlow;

use tamarack_base::sim::SimDisk;
use tamarack_txn::{Database, ErrorKind, Prepared, Progress, View};

use crate::fixture::*;
use crate::forms::*;

#[test]
fn any_form_becomes_any_other_and_the_old_files_stay_as_they_are() {
    for (from, seed) in all_forms().zip(0..) {
        let (db, model) = sample(seed, from, 500);
        let (id, old) = (db.index().id(), db.disk.fork());
        let before = files(&old);
        for (to, threads) in all_forms().zip(0..) {
            let config = to(small(&SimDisk::new(0)));
            let new = Database::rebuild(from(small(&old)), config, threads, &()).unwrap();
            assert!(stored(&new).unwrap() == model);
            assert!(
                new.open_index("test").unwrap().id() == id
                    && new.open_index("another").unwrap().id() > id
            );
            assert_sound(&new);
        }
        assert!(files(&old) == before);
    }
}

#[test]
fn a_huge_value_keeps_its_holes_and_a_prepared_transaction_its_writes() {
    let handled =
        |config: tamarack_txn::Config| config.prepare_handler("bank", |_: Prepared| Ok(()));
    let db = TestDb::with(0, handled);
    let (index, bytes): (_, Vec<u8>) =
        (db.index(), (0..3_000_000_u32).map(|it| (it % 251) as u8).collect());
    let mut value = index.accessor(None, "huge");
    value
        .seek(SeekFrom::Start(1 << 40))
        .and_then(|_| value.write_all(&bytes))
        .and_then(|()| value.flush())
        .unwrap();
    drop(value);
    let txn = db.begin();
    index.store(&txn, "promised", "1").unwrap();
    db.prepare_writer("bank").unwrap().prepare(&txn, b"note").unwrap();
    drop(txn);
    let old = db.disk.fork();
    db.take_prepared()
        .unwrap()
        .into_iter()
        .for_each(|it| it.into_transaction().rollback().unwrap());

    let new =
        Database::rebuild(small(&old), handled(PLAIN(small(&SimDisk::new(0)))), 1, &()).unwrap();
    let (index, mut found) = (new.open_index("test").unwrap(), Vec::new());
    let mut value = index.accessor(None, "huge");
    value.seek(SeekFrom::Start((1 << 40) - 5)).and_then(|_| value.read_to_end(&mut found)).unwrap();
    assert!(found[..5] == [0; 5] && found[5..] == bytes && new.stats().unwrap().total_pages < 1000);
    new.take_prepared().unwrap().pop().unwrap().into_transaction().commit().unwrap();
    assert!(index.exists(None, "promised").unwrap());
}

#[test]
fn a_crash_leaves_the_old_database_and_all_or_none_of_the_new() {
    for to in [ENCRYPTED, COMPRESSED, STRIPED] {
        let (db, model) = sample(1, PLAIN, 40);
        let new = |disk: &SimDisk| to(small_at(disk, "data/new"));
        let rebuild = |disk: &SimDisk| Database::rebuild(PLAIN(small(disk)), new(disk), 1, &());
        break_at_each_call(
            &db.disk.fork(),
            |disk| rebuild(disk).map(drop),
            |disk, has_succeeded| {
                let copy = match Database::open(new(disk).create(false)) {
                    Err(error) if error.kind() == ErrorKind::NotFound && !has_succeeded => {
                        rebuild(disk).unwrap()
                    }
                    opened => opened.unwrap(),
                };
                for db in [copy, Database::open(PLAIN(small(disk))).unwrap()] {
                    assert!(stored(&db).unwrap() == model);
                    assert_sound(&db);
                }
            },
        );
    }
}

#[test]
fn it_overwrites_nothing_and_leaves_nothing_when_it_is_stopped() {
    let (db, _) = sample(2, |config| config, 100);
    let rebuild = |to: &str| {
        Database::rebuild(small(&db.disk), small_at(&db.disk, to), 1, &|_: Progress| {
            ControlFlow::Break(())
        })
    };
    assert_eq!(rebuild("data/new").unwrap_err().kind(), ErrorKind::InUse);
    db.shutdown().unwrap();
    assert_eq!(rebuild("data/test").unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(rebuild("data/new").unwrap_err().kind(), ErrorKind::Interrupted);
    let names: Vec<_> = files(&db.disk)
        .into_iter()
        .map(|file| file.0)
        .filter(|it| !it.contains("test.redo"))
        .collect();
    assert_eq!(names, ["data/new.lock", "data/test.db", "data/test.lock"]);
}
