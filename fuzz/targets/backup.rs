//! A backup with damage that the checksums miss.
#![no_main]

use std::sync::LazyLock;

use tamarack::Database;
use tamarack_base::sim::SimDisk;
use tamarack_fuzz::{config, damage, exercise, fill};

static BACKUP: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (db, mut bytes) = (Database::open(config(&SimDisk::new(0))).expect("it opens"), Vec::new());
    fill(&db).and_then(|()| db.begin_snapshot()?.write_to(&mut bytes)).expect("it is saved");
    bytes
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut bytes = BACKUP.clone();
    damage(&mut bytes, input);
    if let Ok(db) = Database::restore_from_snapshot(config(&SimDisk::new(0)), &bytes[..]) {
        exercise(&db);
    }
});
