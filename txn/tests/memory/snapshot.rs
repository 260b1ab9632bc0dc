//! A snapshot that is held while many times the size of the cache is overwritten.

use tamarack_txn::{Database, Index};

use crate::bystander::{self, Bystander};
use crate::data::{ENTRY_LEN, MB, assert_entries, key, scaled, value, verify};
use crate::process::{run, wait_until};

const BATCH: u64 = 10_000;

fn write_all(db: &Database, index: &Index, count: u64, version: u64) {
    for first in (0..count).step_by(BATCH as usize) {
        db.transact(|txn| {
            (first..first + BATCH).try_for_each(|it| index.store(txn, key(it), value(it, version)))
        })
        .unwrap();
    }
}

#[test]
fn held_while_everything_is_overwritten() {
    let size = scaled(200, 1000) * MB;
    let count = size / ENTRY_LEN;
    run(&[("all", &|folder| {
        let (db, index) = folder.open();
        let (stats, bystander) = (|| db.stats().unwrap(), Bystander::start(&index));
        bystander.during("loading", || write_all(&db, &index, count, 0));
        let (snapshot, used_before) = (db.begin_read(), stats().used_pages);
        let small_before = index.load(&snapshot, bystander::KEY).unwrap().unwrap().to_vec();

        bystander.during("overwriting", || write_all(&db, &index, count, 1));
        bystander.during("reading the snapshot", || assert_entries(&index, &snapshot, count, 0));
        assert_eq!(*index.load(&snapshot, bystander::KEY).unwrap().unwrap(), *small_before);
        let images = stats().before_image_pages;
        assert!(images * stats().page_size > size / 2, "the images take only {images} pages");

        bystander.measure("freeing the images", || {
            drop(snapshot);
            wait_until("the images are free", || stats().used_pages <= used_before / 100 * 101);
        });
        bystander.stop();
        assert_entries(&index, None, count, 1);
        verify(&db);
        db.checkpoint().unwrap();
        let after = stats();
        assert_eq!((after.before_images, after.before_image_pages), (0, 0));
        assert!(after.total_pages - after.free_pages < used_before / 100 * 105, "{after:#?}");
    })]);
}
