//! One transaction of small entries, many times the size of the cache: all of it, or nothing.

use std::thread;

use tamarack_txn::{Database, Index, Transaction};

use crate::bystander::{Bystander, last_commit};
use crate::data::{ENTRY_LEN, MB, assert_entries, key, scaled, value, verify};
use crate::process::{Folder, run, wait_until};

/// The transaction replaces these, so that "nothing" is more than an empty index.
const OLD_ENTRIES: u64 = 10_000;

fn size() -> u64 {
    scaled(200, 600) * MB
}

fn entries() -> u64 {
    size() / ENTRY_LEN
}

fn write(
    db: &Database,
    index: &Index,
    numbers: impl Iterator<Item = u64>,
    version: u64,
) -> Transaction {
    let txn = db.begin();
    numbers.for_each(|number| index.store(&txn, key(number), value(number, version)).unwrap());
    txn
}

fn start(folder: &Folder) -> (Database, Index, Bystander) {
    let (db, index) = folder.open();
    write(&db, &index, 0..OLD_ENTRIES, 0).commit().unwrap();
    let bystander = Bystander::start(&index);
    (db, index, bystander)
}

fn has_last_entry(index: &Index) -> bool {
    index.exists(None, key(entries() - 1)).unwrap()
}

fn assert_all(db: &Database, index: &Index) {
    assert_entries(index, None, entries(), 1);
    verify(db);
}

fn assert_nothing(db: &Database, index: &Index) {
    assert_entries(index, None, OLD_ENTRIES, 0);
    assert!(verify(db) < 2 * OLD_ENTRIES * ENTRY_LEN);
}

fn commit(folder: &Folder, numbers: impl Iterator<Item = u64>) {
    let (db, index, bystander) = start(folder);
    let txn = bystander.during("writing", || write(&db, &index, numbers, 1));
    bystander.commit(txn, || has_last_entry(&index), true);
    bystander.stop();
    assert_all(&db, &index);
}

#[test]
fn committed() {
    run(&[("all", &|folder| commit(folder, 0..entries()))]);
}

#[test]
#[ignore = "nearly every write misses the cache, so it is left to `cargo xtask soak`"]
fn committed_after_writing_in_no_order() {
    // A prime, so every number comes once.
    const STRIDE: u64 = 2_654_435_761;
    let count = entries();
    run(&[("all", &|folder| commit(folder, (0..count).map(|place| place * STRIDE % count)))]);
}

#[test]
fn rolled_back() {
    run(&[("all", &|folder| {
        let (db, index, bystander) = start(folder);
        let txn = bystander.during("writing", || write(&db, &index, 0..entries(), 1));
        bystander.measure("rolling back", || txn.rollback().unwrap());
        bystander.stop();
        assert_nothing(&db, &index);
    })]);
}

/// Recovers, and checks that the small commits that had returned are there.
fn recover(folder: &Folder) -> (Database, Index) {
    let (db, index) = folder.open();
    assert!(last_commit(&index) >= folder.note());
    (db, index)
}

#[test]
fn killed_while_writing() {
    let write_most = |folder: &Folder| {
        let (db, index, bystander) = start(folder);
        let txn = bystander.during("writing", || write(&db, &index, 0..entries() / 10 * 9, 1));
        // The file now has pages of the transaction, which recovery must free.
        db.checkpoint().unwrap();
        thread::scope(|scope| {
            scope.spawn(|| folder.get_killed(bystander.commits()));
            (entries() / 10 * 9..entries())
                .for_each(|it| index.store(&txn, key(it), value(it, 1)).unwrap());
        });
    };
    let check = |folder: &Folder| {
        let (db, index) = recover(folder);
        assert_nothing(&db, &index);
    };
    run(&[("until the kill", &write_most), ("recovery", &check)]);
}

/// Commits on another thread, and gets killed when `wait` returns.
fn commit_until(folder: &Folder, wait: impl FnOnce(&Database, &Index)) {
    let (db, index, bystander) = start(folder);
    let txn = bystander.during("writing", || write(&db, &index, 0..entries(), 1));
    thread::spawn(|| {
        txn.commit().unwrap();
        panic!("the commit ended before the kill");
    });
    bystander.during("committing", || wait(&db, &index));
    folder.get_killed(bystander.commits());
}

#[test]
fn killed_while_the_commit_is_logged() {
    let log_some = |folder: &Folder| {
        commit_until(folder, |db, _| {
            wait_until("half is logged", || db.stats().unwrap().log_bytes > size() / 2);
        });
    };
    let check = |folder: &Folder| {
        let (db, index) = recover(folder);
        // The kill takes a moment, in which the log may have been completed.
        let is_committed = has_last_entry(&index);
        println!("  recovered {}", if is_committed { "all" } else { "nothing" });
        if is_committed { assert_all(&db, &index) } else { assert_nothing(&db, &index) }
    };
    run(&[("until the kill", &log_some), ("recovery", &check)]);
}

#[test]
fn killed_while_the_commit_is_applied() {
    let apply_some = |folder: &Folder| {
        commit_until(folder, |db, index| {
            let used = || db.stats().map(|stats| stats.used_pages * stats.page_size).unwrap();
            wait_until("the commit is visible", || has_last_entry(index));
            let before = used();
            wait_until("a quarter is applied", || used() > before + size() / 4);
        });
    };
    let check = |folder: &Folder| {
        let (db, index) = recover(folder);
        assert_all(&db, &index);
    };
    run(&[("until the kill", &apply_some), ("recovery", &check)]);
}
