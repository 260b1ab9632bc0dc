//! Encrypted and compressed databases, and changed bits in every form.

use tamarack_base::sim::SimDisk;
use tamarack_txn::{Database, ErrorKind, View};
use twox_hash::XxHash3_64;

use crate::fixture::*;
use crate::forms::*;

const SECRET: &[u8] = b"a secret";

/// The places where the secret shows: as a name, a key, a value, and in all that can spill.
fn leaks(form: Form) -> Vec<String> {
    let db = TestDb::with(0, |config| {
        form(config).transaction_memory(4 << 10).sort_memory(64 << 10).cache_priming(true)
    });
    let (index, key) =
        (db.open_index(SECRET).unwrap(), |number: u32| [&number.to_be_bytes(), SECRET].concat());
    let (txn, sorter, mut seen) = (db.begin(), db.new_sorter(), Vec::new());
    let mut look = |when: &str, files: Vec<(String, Vec<u8>)>| {
        let leaking = files.into_iter().filter(|file| find(&file.1, SECRET).is_some());
        seen.extend(
            leaking.map(|file| format!("{when}: {}", file.0.trim_end_matches(char::is_numeric))),
        );
    };
    for number in 0..3000 {
        index
            .store(&txn, key(number), SECRET.repeat(if number == 0 { 50_000 } else { 5 }))
            .unwrap();
        sorter.add(key(number), SECRET.repeat(5)).unwrap();
    }
    look("spilled", files(&db.disk));
    txn.commit().unwrap();
    look("committed", files(&db.disk));
    let mut backup = Vec::new();
    db.begin_snapshot().unwrap().write_to(&mut backup).unwrap();
    look("backed up", vec![("backup".into(), backup)]);
    drop(sorter);
    db.close().unwrap();
    look("closed", files(&db.disk));
    seen.dedup();
    seen
}

#[test]
fn no_file_of_an_encrypted_database_has_plain_text() {
    let expected = [
        "spilled: data/test.db",
        "spilled: data/test.redo.",
        "committed: data/test.db",
        "committed: data/test.redo.",
        "backed up: backup",
        "closed: data/test.db",
        "closed: data/test.redo.",
    ];
    assert_eq!(leaks(PLAIN), expected);
    assert_eq!(leaks(ENCRYPTED), [""; 0]);
    assert_eq!(leaks(|config| ENCRYPTED(COMPRESSED(config))), [""; 0]);
}

#[test]
fn a_wrong_missing_or_needless_key_says_so_and_changes_nothing() {
    let (encrypted, plain) =
        (sample(0, ENCRYPTED, 10).0.disk.fork(), sample(0, |config| config, 10).0.disk.fork());
    for (disk, key, message) in [
        (&encrypted, None, "no key"),
        (&encrypted, Some(OTHER_KEY), "another key"),
        (&plain, Some(KEY), "not encrypted"),
    ] {
        let (before, config) =
            (files(disk), key.into_iter().fold(small(disk), tamarack_txn::Config::encrypt));
        assert!(!format!("{config:?}").contains("8, 8"));
        let error = Database::open(config).unwrap_err();
        assert!(
            error.kind() == ErrorKind::WrongKey && error.to_string().contains(message),
            "{error}"
        );
        assert!(files(disk) == before);
    }
    assert_eq!(TestDb::new().change_key(KEY).unwrap_err().kind(), ErrorKind::InvalidState);
}

#[test]
fn after_a_crash_in_a_change_of_key_one_of_the_two_opens_everything() {
    let (db, model) = sample(1, ENCRYPTED, 100);
    let change = |disk: &SimDisk| {
        let db = Database::open(ENCRYPTED(small(disk)))?;
        tamarack_txn::internal::checkpoint_step(&db)?;
        db.change_key(OTHER_KEY).map(|()| _ = db.checkpoint())
    };
    break_at_each_call(&db.disk.fork(), change, |disk, has_succeeded| {
        let db = match Database::open(ENCRYPTED(small(disk))) {
            Ok(db) if !has_succeeded => db,
            refused => {
                assert_eq!(refused.unwrap_err().kind(), ErrorKind::WrongKey);
                Database::open(small(disk).encrypt(OTHER_KEY)).unwrap()
            }
        };
        assert!(stored(&db).unwrap() == model);
        assert_sound(&db);
    });
}

#[test]
fn a_flipped_bit_anywhere_in_a_closed_database_gives_an_error_or_the_right_data() {
    for (form, seed) in all_forms().zip(0..) {
        let (db, mut model) = sample(seed, form, 60);
        model.append(&mut (0..10).flat_map(|byte| fill(&db, &db.index(), 1, byte)).collect());
        db.close().unwrap();
        let (start, mut rng, mut reported) = (db.disk.fork(), fastrand::Rng::with_seed(seed), 0);
        for (path, bytes) in files(&start) {
            // Closer than any place or record is long, and closer still in the headers.
            let step = |at: usize| {
                scaled(
                    if path.contains("redo") || at % 4096 < 512 && at < 8192 { 23 } else { 331 },
                    3,
                )
            };
            for at in std::iter::successors(Some(0), |&at| Some(at + step(at)))
                .take_while(|&at| at < bytes.len())
            {
                let disk = start.fork();
                open_file(&disk, &path)
                    .write_at(at as u64, &[bytes[at] ^ 1 << rng.u8(..8)])
                    .unwrap();
                match Database::open(form(small(&disk))).and_then(|db| stored(&db)) {
                    Ok(found) => assert!(found == model, "{path} at {at}"),
                    Err(error) => {
                        assert!(
                            matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::NewerFormat),
                            "{path} at {at}: {error}"
                        );
                        reported += 1;
                    }
                }
            }
        }
        assert!(reported > 50);
    }
}

#[test]
fn a_forged_header_or_log_record_fails_its_authentication() {
    let db = TestDb::with(0, ENCRYPTED);
    db.index().store(None, "key", "value").unwrap();
    db.close().unwrap();
    let assert_forged = |disk: &SimDisk| {
        let error = Database::open(ENCRYPTED(small(disk))).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Corrupt && error.to_string().contains("authentication"),
            "{error}"
        );
    };

    // A header that says there is no log, with its checksum put right.
    let disk = db.disk.fork();
    let mut header = read_file(&disk, DATA_FILE)[..504].to_vec();
    (header[16], header[312 + 24]) = (header[16] + 1, 0);
    header.extend(XxHash3_64::oneshot(&header).to_le_bytes());
    open_file(&disk, DATA_FILE).write_at(0, &header).unwrap();
    assert_forged(&disk);

    // An old record, appended again by the log's own code.
    let disk = db.disk.fork();
    let identity = u128::from_le_bytes(header[320..336].try_into().unwrap());
    let config =
        tamarack_log::LogConfig::new(std::sync::Arc::new(disk.clone()), "data/test.redo", identity);
    let log = tamarack_log::Log::open(config, Default::default(), Default::default()).unwrap();
    log.append(&[log.reader(log.start()).unwrap().next_record().unwrap().unwrap().payload()])
        .unwrap();
    log.close().unwrap();
    assert_forged(&disk);
}

#[test]
fn compression_makes_the_file_smaller_and_is_remembered() {
    let size = |form: Form| {
        let db = TestDb::with(0, form);
        fill(&db, &db.index(), 20_000, 1);
        db.shutdown().unwrap();
        let reopened = Database::open(small(&db.disk).page_size(4096)).unwrap();
        assert_eq!(reopened.open_index("test").unwrap().count(None, ..).unwrap(), 20_000);
        let is_compressed = reopened.stats().unwrap().is_compressed;
        drop(reopened);
        let opposite = Database::open(PLAIN(small(&db.disk)).compress_pages(!is_compressed));
        assert_eq!(opposite.unwrap_err().kind(), ErrorKind::InvalidArgument);
        read_file(&db.disk, DATA_FILE).len()
    };
    assert!(size(COMPRESSED) < size(PLAIN) / 2);
}
