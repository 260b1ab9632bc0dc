//! A data file with damage that the checksums miss.
#![no_main]

use std::sync::LazyLock;

use tamarack::Database;
use tamarack_base::sim::SimDisk;
use tamarack_fuzz::{config, damage_file, exercise, fill, fill_further};

static DISK: LazyLock<SimDisk> = LazyLock::new(|| {
    let disk = SimDisk::new(0);
    let db = Database::open(config(&disk)).expect("it opens");
    fill(&db).and_then(|()| fill_further(&db)).expect("it is filled");
    Database::open(config(&disk)).and_then(|db| db.shutdown()).expect("it shuts down");
    disk
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(db) = Database::open(config(&damage_file(&DISK, "shop.db", input))) {
        exercise(&db);
    }
});
