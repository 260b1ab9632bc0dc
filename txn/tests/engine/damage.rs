//! Files that were damaged, cut short or mixed up.

use tamarack_base::fs::FileSystem;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_txn::{Database, Durability, ErrorKind, Result};

use crate::fixture::*;

fn read_all(disk: &SimDisk) -> Result<(Database, Model)> {
    let db = Database::open(small(disk))?;
    let index = db.find_index("test")?.expect("the index is gone");
    let model =
        index.scan(None).map(|entry| entry.map(|entry| pair(Ok(entry)))).collect::<Result<_>>()?;
    Ok((db, model))
}

fn shut_down_sample() -> (SimDisk, Model) {
    let db = TestDb::new();
    let mut model = fill(&db, &db.index(), 300, 1);
    model.insert(vec![b'k'; 2000], vec![2; 5000]);
    db.index().store(None, vec![b'k'; 2000], vec![2; 5000]).unwrap();
    db.shutdown().unwrap();
    (db.disk.fork(), model)
}

/// Damage shows as an error that names the file, and `verify` sees whatever a scan does.
fn assert_right_or_reported(disk: &SimDisk, model: &Model) -> bool {
    let error = match read_all(disk) {
        Ok((_, found)) => {
            assert!(found == *model);
            return false;
        }
        Err(error) => error,
    };
    assert_eq!(error.kind(), ErrorKind::Corrupt, "{error}");
    assert!(error.to_string().contains("test.db"), "{error}");
    if let Ok(db) = Database::open(small(disk)) {
        assert!(!db.verify().unwrap().is_ok());
    }
    true
}

#[test]
fn any_zeroed_page_gives_the_right_data_or_an_error_that_names_the_file() {
    let (sample, model) = shut_down_sample();
    let reported =
        (0..open_file(&sample, DATA_FILE).size().unwrap()).step_by(512).filter(|&offset| {
            let disk = sample.fork();
            open_file(&disk, DATA_FILE).write_at(offset, &[0; 512]).unwrap();
            assert_right_or_reported(&disk, &model)
        });
    assert!(reported.count() > 80);
}

#[test]
fn a_file_cut_short_anywhere_gives_an_error() {
    let (sample, model) = shut_down_sample();
    let used = read_file(&sample, DATA_FILE).iter().rposition(|&byte| byte != 0).unwrap() as u64;
    for size in (0..used).step_by(509) {
        let disk = sample.fork();
        open_file(&disk, DATA_FILE).set_size(size).unwrap();
        assert!(assert_right_or_reported(&disk, &model), "cut at {size}");
    }
}

#[test]
fn verify_names_the_index_and_the_place_of_each_damaged_page() {
    let (disk, _) = shut_down_sample();
    let bytes = read_file(&disk, DATA_FILE);
    let offsets = [&[1; 100][..], &[2; 400]].map(|value| {
        let is_live = |&offset: &u64| {
            let disk = disk.fork();
            open_file(&disk, DATA_FILE).write_at(offset, b"?").unwrap();
            read_all(&disk).is_err()
        };
        let pages = bytes.chunks(512).zip((0..).step_by(512));
        pages
            .filter(|(page, _)| find(page, value).is_some())
            .map(|(_, offset)| offset)
            .find(is_live)
            .unwrap()
    });
    offsets.iter().for_each(|&offset| open_file(&disk, DATA_FILE).write_at(offset, b"?").unwrap());

    let problems =
        format!("{:?}", Database::open(small(&disk)).unwrap().verify().unwrap().problems);
    assert!(problems.contains("in index \"test\""), "{problems}");
    assert!(
        offsets.iter().all(|offset| problems.contains(&format!("byte offset {offset} "))),
        "{problems}"
    );
}

#[test]
fn a_damaged_page_under_the_log_leaves_the_rest_readable() {
    let db = TestDb::with(0, |config| config.cache_size(4 << 20));
    let (index, other) = (db.index(), db.open_index("other").unwrap());
    index.store(None, "key", "the damaged value").unwrap();
    db.checkpoint().unwrap();
    index.store(None, "logged", "1").unwrap();
    other.store(None, "logged", "2").unwrap();
    let disk = db.disk.fork();
    let offset = find(&read_file(&disk, DATA_FILE), b"the damaged value").unwrap();
    open_file(&disk, DATA_FILE).write_at(offset as u64, b"?").unwrap();

    for _ in 0..2 {
        let db = Database::open(small(&disk)).unwrap();
        let (index, other) = (db.open_index("test").unwrap(), db.open_index("other").unwrap());
        assert_eq!(keys(other.scan(None)), ["logged"]);
        assert_eq!(index.load(None, "key").unwrap_err().kind(), ErrorKind::Corrupt);
        assert_eq!(other.store(None, "new", "3").unwrap_err().kind(), ErrorKind::Corrupt);
        assert!(!db.verify().unwrap().is_ok());
    }
}

#[test]
fn a_commit_stuck_on_a_damaged_page_does_not_lose_unlogged_ones() {
    let db = TestDb::with(0, |config| config.cache_size(4 << 20));
    db.index().store(None, "key", "the damaged value").unwrap();
    db.shutdown().unwrap();
    let disk = db.disk.fork();
    let offset = find(&read_file(&disk, DATA_FILE), b"the damaged value").unwrap();
    open_file(&disk, DATA_FILE).write_at(offset as u64, b"?").unwrap();

    let open = || Database::open(small(&disk).durability(Durability::NoRedo)).unwrap();
    let db = open();
    db.open_index("other").unwrap().store(None, "unlogged", "1").unwrap();
    let damaged = db.open_index("test").unwrap();
    db.transact_with(Durability::Sync, |txn| damaged.store(txn, "stuck", "2")).unwrap();
    drop((db, damaged));
    let db = open();
    assert!(db.open_index("other").unwrap().exists(None, "unlogged").unwrap());
    assert!(db.open_index("test").unwrap().exists(None, "stuck").unwrap());
}

#[test]
fn one_unreadable_header_does_not_stop_an_opening() {
    for offset in [0, 4096] {
        let (disk, model) = shut_down_sample();
        disk.fail_when(move |call| {
            is_data(call) && call.kind == CallKind::Read && call.offset == offset
        });
        assert!(read_all(&disk).unwrap().1 == model);
    }
}

#[test]
fn a_last_record_torn_at_any_byte_is_dropped_and_the_log_goes_on() {
    let db = TestDb::new();
    let index = db.index();
    index.store(None, "earlier", "1").unwrap();
    let log = log_files(&db.disk).pop().unwrap();
    let before = read_file(&db.disk, &log);
    db.transact_with(Durability::NoSync, |txn| index.store(txn, "torn", [2; 60])).unwrap();
    let after = read_file(&db.disk, &log);
    let start = before.iter().zip(&after).position(|(old, new)| old != new).unwrap();
    let end = after.iter().rposition(|&byte| byte != 0).unwrap();

    for (cut, zeroed) in (start..=end).flat_map(|cut| [(cut, false), (cut, true)]) {
        let disk = db.disk.fork();
        match zeroed {
            true => open_file(&disk, &log).write_at(cut as u64, &vec![0; end + 1 - cut]).unwrap(),
            false => open_file(&disk, &log).set_size(cut as u64).unwrap(),
        }
        let (reopened, found) = read_all(&disk).unwrap();
        assert_eq!(found.into_keys().collect::<Vec<_>>(), [b"earlier"]);
        reopened.open_index("test").unwrap().store(None, "further", "3").unwrap();
        disk.halt_at(0);
        drop(reopened);
        disk.power_cut();
        assert_eq!(
            read_all(&disk).unwrap().1.into_keys().collect::<Vec<_>>(),
            [b"earlier", b"further"]
        );
    }
}

#[test]
fn damage_inside_the_synced_log_is_reported() {
    let db = TestDb::new();
    db.index().store(None, "key", "the last value").unwrap();
    db.close().unwrap();
    let disk = db.disk.fork();
    let log = log_files(&disk).pop().unwrap();
    let offset = find(&read_file(&disk, &log), b"the last value").unwrap();
    open_file(&disk, &log).write_at(offset as u64, b"?").unwrap();
    let error = read_all(&disk).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.to_string().contains("test.redo."), "{error}");
}

#[test]
fn a_missing_log_or_data_file_is_reported_and_destroy_starts_afresh() {
    let db = TestDb::new();
    fill(&db, &db.index(), 10, 1);
    db.close().unwrap();
    for missing in [log_files(&db.disk), vec![DATA_FILE.into()]] {
        let disk = db.disk.fork();
        missing.iter().for_each(|path| disk.remove(path).unwrap());
        assert_eq!(read_all(&disk).unwrap_err().kind(), ErrorKind::Corrupt);
        assert!(Database::destroy(small(&disk)).unwrap().find_index("test").unwrap().is_none());
    }
}

#[test]
fn the_log_of_another_database_is_refused() {
    let [ours, theirs] = [1, 2].map(|seed| TestDb::with(seed, |config| config));
    theirs.index().store(None, "key", "theirs").unwrap();
    let (disk, log) = (ours.disk.fork(), log_files(&theirs.disk).pop().unwrap());
    open_file(&disk, &log).write_at(0, &read_file(&theirs.disk, &log)).unwrap();
    assert_eq!(Database::open(small(&disk)).unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn a_newer_format_or_a_foreign_file_is_refused_and_left_alone() {
    for (offset, bytes, kind) in
        [(8, &[2][..], ErrorKind::NewerFormat), (0, b"SQLite", ErrorKind::Corrupt)]
    {
        let (disk, _) = shut_down_sample();
        [0, 4096].iter().for_each(|header| {
            open_file(&disk, DATA_FILE).write_at(header + offset, bytes).unwrap()
        });
        let before = (read_file(&disk, DATA_FILE), log_files(&disk));
        assert_eq!(Database::open(small(&disk)).unwrap_err().kind(), kind);
        assert!((read_file(&disk, DATA_FILE), log_files(&disk)) == before);
    }
}
