//! Hot backups, and restoring them.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use fastrand::Rng;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_txn::{Config, Database, Durability, ErrorKind, Progress, View, internal};

use crate::fixture::*;
use crate::forms::*;

fn back_up(db: &Database) -> Vec<u8> {
    let (backup, mut stream) = (db.begin_snapshot().unwrap(), Vec::new());
    let length = backup.length();
    backup.write_to(&mut stream).unwrap();
    assert_eq!(stream.len() as u64, length);
    stream
}

fn restored(form: Form, stream: &[u8]) -> Model {
    let db = Database::restore_from_snapshot(form(small(&SimDisk::new(0))), stream).unwrap();
    assert_sound(&db);
    stored(&db).unwrap()
}

#[test]
fn a_backup_has_the_state_at_its_beginning_whatever_comes_after() {
    for form in all_forms() {
        let ((db, mut model), rng) = (sample(1, form, 400), &mut Rng::with_seed(2));
        db.transact_with(Durability::NoRedo, |txn| db.index().store(txn, "unlogged", "1")).unwrap();
        model.insert("unlogged".into(), "1".into());
        let (open, spilled) = (db.begin(), db.new_temporary_index().unwrap());
        db.index().store(&open, "uncommitted", vec![1; 400_000]).unwrap();
        spilled.store(None, "temporary", "1").unwrap();

        // From inside a compaction, which would not begin beside it.
        let (taken, expected, mut stream) = (OnceLock::new(), model.clone(), Vec::new());
        let take = |_: Progress| {
            taken.get_or_init(|| db.begin_snapshot().unwrap());
            ControlFlow::Continue(())
        };
        db.compact_file(1.0, &take).unwrap();
        let backup = taken.into_inner().unwrap();
        drop((open, spilled));
        for _ in 0..3 {
            thin_out(&db, &mut model, rng, 10);
            scatter(&db, &mut model, rng, 200);
            db.checkpoint().unwrap();
            let compaction = db.compact_file(1.0, &()).unwrap();
            assert!(!compaction.is_target_met && compaction.bytes_after == compaction.bytes_before);
        }
        assert!(backup.position() < db.begin_snapshot().unwrap().position());
        backup.write_to(&mut stream).unwrap();
        assert!(restored(form, &stream) == expected);
    }
}

#[test]
fn a_commit_that_is_half_in_the_checkpoint_is_whole_in_the_backup() {
    for form in [|config| config, ENCRYPTED] as [Form; 2] {
        let db = TestDb::with(0, form);
        let (index, txn) = (db.index(), db.begin());
        let model: Model =
            fill(&db, &index, 2000, 1).into_keys().map(|key| (key, vec![2; 100])).collect();
        model.iter().for_each(|(key, value)| index.store(&txn, key, value).unwrap());
        // It stalls half-way, when no more pages can be evicted.
        let mut writes = 0;
        db.disk.fail_when(move |call| {
            writes += u32::from(is_data(call) && call.kind == CallKind::Write);
            writes > 200 && is_data(call) && call.kind == CallKind::Write
        });
        txn.commit().unwrap();
        db.disk.heal();
        let (backup, mut stream) = (db.begin_snapshot().unwrap(), Vec::new());
        for byte in 3..6 {
            fill(&db, &index, 2000, byte);
            db.checkpoint().unwrap();
        }
        backup.write_to(&mut stream).unwrap();
        assert!(stream.len() > back_up(&db).len() + 150_000, "it has the log too");
        assert!(restored(form, &stream) == model);
    }
}

#[test]
fn a_database_that_cannot_make_a_checkpoint_is_backed_up_with_its_log() {
    let (db, model) = sample(3, PLAIN, 400);
    db.disk.fail_when(|call| is_data(call) && call.kind == CallKind::Write);
    assert!(db.checkpoint().is_err());
    assert!(restored(PLAIN, &back_up(&db)) == model);
}

#[test]
fn a_read_only_database_is_backed_up_with_what_its_log_holds() {
    for form in all_forms() {
        let (db, model) = sample(4, form, 400);
        let reader = Database::open(form(small(&db.disk.fork())).read_only(true)).unwrap();
        assert!(restored(form, &back_up(&reader)) == model);
    }
}

#[test]
fn a_backup_keeps_no_needless_log_and_gives_up_its_pages() {
    let (db, _) = sample(5, PLAIN, 100);
    let churn = || {
        for byte in 0..8 {
            fill(&db, &db.index(), 1000, byte);
            internal::maintain(&db).unwrap();
        }
        db.checkpoint().unwrap();
        db.stats().unwrap()
    };
    let backup = db.begin_snapshot().unwrap();
    let during = churn();
    drop(backup);
    let after = churn();
    assert!(
        during.log_bytes.max(after.log_bytes) < 64 << 10 && after.total_pages <= during.total_pages
    );
}

#[test]
fn a_changed_or_short_backup_replaces_nothing() {
    let stream = back_up(&sample(6, PLAIN, 2000).0);
    let (db, model) = sample(7, PLAIN, 20);
    db.close().unwrap();
    let before: Vec<_> = files(&db.disk);
    for at in (0..100).chain((100..stream.len()).step_by(9973)).chain([stream.len() - 1]) {
        let mut changed = stream.clone();
        changed[at] ^= 1 << (at % 8);
        for broken in [&changed, &stream[..at]] {
            let error = Database::restore_from_snapshot(db.config.clone(), broken).unwrap_err();
            assert!(
                error.kind() == ErrorKind::Corrupt && error.to_string().contains("backup"),
                "{at}: {error}"
            );
            assert!(files(&db.disk) == before, "{at}");
        }
    }
    assert!(stored(&Database::open(db.config.clone()).unwrap()).unwrap() == model);
}

#[test]
fn a_backup_that_would_lack_commits_is_refused() {
    let db = TestDb::with(0, |config| config.durability(Durability::NoSync));
    db.index().store(None, "key", "1").unwrap();
    db.disk.fail_when(|call| is_log(call) && call.kind == CallKind::Sync);
    assert!(db.begin_snapshot().is_err());
    _ = db.close();
}

#[test]
fn a_reader_backs_up_indexes_that_were_cleared_before_and_after_the_checkpoint() {
    let db = TestDb::new();
    let indexes = ["first", "second"].map(|name| db.open_index(name).unwrap());
    indexes.iter().for_each(|index| _ = fill(&db, index, 100, 1));
    let _keeps_their_pages = db.begin_read();
    indexes[0]
        .clear(None)
        .and_then(|()| db.checkpoint())
        .and_then(|()| indexes[1].clear(None))
        .unwrap();
    let reader = Database::open(small(&db.disk.fork()).read_only(true)).unwrap();
    assert!(
        reader.verify().unwrap().is_ok() && restored(|config| config, &back_up(&reader)).is_empty()
    );
}

#[test]
fn pages_that_a_damaged_index_has_leaked_do_not_stop_a_restore() {
    let (db, model) = sample(0, PLAIN, 10);
    let doomed = db.open_index("doomed").unwrap();
    fill(&db, &doomed, 200, 1);
    doomed.store(None, "the damaged key", vec![1; 20_000]).and_then(|()| db.shutdown()).unwrap();
    let disk = db.disk.fork();
    let offset = find(&read_file(&disk, DATA_FILE), b"the damaged key").unwrap();
    open_file(&disk, DATA_FILE).write_at(offset as u64, b"?").unwrap();
    let db = Database::open(PLAIN(small(&disk))).unwrap();
    db.delete_index(&db.open_index("doomed").unwrap()).and_then(|()| db.reclaim()).unwrap();
    assert!(!db.verify().unwrap().is_ok());
    let copy = Database::restore_from_snapshot(PLAIN(small(&SimDisk::new(0))), &back_up(&db)[..]);
    assert!(stored(&copy.unwrap()).unwrap() == model);
}

#[test]
fn damage_is_reported_and_not_backed_up() {
    let db = TestDb::with(0, PLAIN);
    db.index().store(None, "key", "the damaged value").unwrap();
    db.shutdown().unwrap();
    let disk = db.disk.fork();
    let offset = find(&read_file(&disk, DATA_FILE), b"the damaged value").unwrap();
    open_file(&disk, DATA_FILE).write_at(offset as u64, b"?").unwrap();
    let error = Database::open(PLAIN(small(&disk)))
        .unwrap()
        .begin_snapshot()
        .unwrap()
        .write_to(Vec::new())
        .unwrap_err();
    assert!(error.kind() == ErrorKind::Corrupt && error.to_string().contains("test.db"), "{error}");
}

#[test]
fn a_crash_in_a_restore_leaves_the_old_database_or_the_new() {
    for form in [PLAIN, ENCRYPTED, STRIPED] {
        let ((source, new), (target, old)) = (sample(8, form, 40), sample(9, form, 30));
        let (stream, start) = (back_up(&source), target.disk.fork());
        let restore = |disk: &SimDisk| {
            Database::restore_from_snapshot(form(small(disk)), &stream[..]).map(drop)
        };
        break_at_each_call(&start, restore, |disk, has_succeeded| {
            let db = Database::open(form(small(disk))).unwrap();
            let found = stored(&db).unwrap();
            assert!(found == new || (found == old && !has_succeeded));
            assert_sound(&db);
            assert!(
                files(disk)
                    .iter()
                    .all(|file| !file.0.contains("staging") && !file.0.contains("install"))
            );
        });
    }
}

#[test]
fn what_cannot_be_done_is_refused() {
    let (db, _) = sample(10, ENCRYPTED, 10);
    let (stream, disk) = (back_up(&db), SimDisk::new(0));
    assert!(
        !db.begin_snapshot().unwrap().is_compressible()
            && TestDb::new().begin_snapshot().unwrap().is_compressible()
    );
    for (config, kind) in [
        (db.config.clone(), ErrorKind::InUse),
        (small(&disk), ErrorKind::WrongKey),
        (small(&disk).encrypt(OTHER_KEY), ErrorKind::WrongKey),
        (ENCRYPTED(small(&disk)).read_only(true), ErrorKind::ReadOnly),
        (ENCRYPTED(STRIPED(small(&disk))), ErrorKind::InvalidArgument),
        (Config::in_memory(), ErrorKind::Unsupported),
    ] {
        assert_eq!(Database::restore_from_snapshot(config, &stream[..]).unwrap_err().kind(), kind);
    }
    assert_eq!(files(&disk).len(), 1, "only the lock file");
    assert_eq!(
        Database::open(Config::in_memory()).unwrap().begin_snapshot().unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    assert_eq!(
        db.begin_snapshot().unwrap().write_to(&mut [0; 100][..]).unwrap_err().kind(),
        ErrorKind::Io
    );
    assert!(db.index().count(None, ..).unwrap() > 0);
}

#[test]
fn one_written_to_a_file_beside_a_writer_restores() {
    let db = TestDb::with(0, |config| PLAIN(config).durability(Durability::NoFlush));
    let (index, other) = (db.index(), db.open_index("other").unwrap());
    (0..100_u8).for_each(|key| index.store(None, [key], vec![key; 100_000]).unwrap());
    let (model, backup) = (stored(&db).unwrap(), db.begin_snapshot().unwrap());
    let (mut file, length) = (tempfile::tempfile().unwrap(), backup.length());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..5000_u32).for_each(|key| other.store(None, key.to_be_bytes(), "").unwrap())
        });
        backup.write_to_file(&file).unwrap();
    });
    assert!(file.metadata().unwrap().len() == length && length > 8 << 20);
    std::io::Seek::rewind(&mut file).unwrap();
    let copy =
        Database::restore_from_snapshot(PLAIN(small_at(&db.disk, "data/copy")), file).unwrap();
    assert!(stored(&copy).unwrap() == model);
}
