//! Large values, whole and in parts.

use std::io::{self, Read, Seek, SeekFrom, Write};

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{
    Config, Database, Durability, ErrorKind, Isolation, MAX_ACCESSOR_LEN, MAX_VALUE_LEN, Result,
    ValueAccessor, View, WriteAccess,
};

use crate::fixture::*;

/// A change to part of a value, for the database and for a model.
pub(crate) enum Edit {
    Write(usize, Vec<u8>),
    Clear(usize, usize),
    Resize(usize),
}

impl Edit {
    pub(crate) fn random(rng: &mut Rng, len: usize) -> Self {
        let (offset, size) = (rng.usize(..len + 1000), [0, 3, 496, 2500][rng.usize(..4)]);
        match rng.u8(..6) {
            0 => Self::Resize([offset, len + size, len.saturating_sub(size)][rng.usize(..3)]),
            1 => Self::Clear(offset, offset + size),
            _ => Self::Write(offset, vec![rng.u8(..5); size]),
        }
    }

    pub(crate) fn apply_to(&self, value: &mut Option<Vec<u8>>) {
        match *self {
            Self::Write(offset, ref bytes) => {
                let value = value.get_or_insert_default();
                value.resize(value.len().max(offset + bytes.len()), 0);
                value[offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Clear(start, end) => {
                value.iter_mut().flatten().take(end).skip(start).for_each(|byte| *byte = 0);
            }
            Self::Resize(len) => value.get_or_insert_default().resize(len, 0),
        }
    }

    pub(crate) fn send_to<'t>(&self, to: &mut ValueAccessor<impl WriteAccess<'t>>) -> Result<()> {
        match *self {
            Self::Write(offset, ref bytes) => to.write_at(offset as u64, bytes),
            Self::Clear(start, end) => to.clear(start as u64..end as u64),
            Self::Resize(len) => to.set_length(len as u64),
        }
    }
}

fn pattern(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

fn with_real_pages() -> TestDb {
    TestDb::with(0, |config| config.page_size(4096).cache_size(1 << 20))
}

#[test]
fn an_accessor_behaves_as_a_file_does() {
    let (db, mut rng) = (TestDb::new(), Rng::with_seed(1));
    let (index, txn) = (db.index(), db.begin());
    let (mut ours, mut theirs) = (index.accessor(&txn, "file"), tempfile::tempfile().unwrap());
    assert_eq!(ours.read(&mut []).unwrap_err().kind(), io::ErrorKind::NotFound);
    ours.set_length(0).unwrap();
    for _ in 0..2000 {
        let distance = rng.i64(-3000..3000);
        let to = match rng.u8(..3) {
            0 => SeekFrom::Start(rng.u64(..70_000)),
            1 => SeekFrom::Current(distance),
            _ => SeekFrom::End(distance.min(100)),
        };
        assert_eq!(ours.seek(to).ok(), theirs.seek(to).ok());
        let (mut left, mut right) = (pattern(rng.usize(1..2000)), Vec::new());
        if rng.bool() {
            ours.write_all(&left).and(theirs.write_all(&left)).unwrap();
        } else {
            (&theirs).take(left.len() as u64).read_to_end(&mut right).unwrap();
            let len = ours.read(&mut left).unwrap();
            assert!(left[..len] == right);
        }
    }
    assert_eq!(ours.length().unwrap(), Some(theirs.metadata().unwrap().len()));
}

#[test]
fn a_missing_value_is_not_an_empty_one() {
    let db = TestDb::new();
    let mut value = db.index().accessor(None, "key");
    value.clear(..).unwrap();
    assert_eq!((value.length().unwrap(), value.read_at(0, &mut []).unwrap()), (None, None));
    value.write_at(7, b"").unwrap();
    assert_eq!((value.length().unwrap(), value.read_at(9, &mut [1]).unwrap()), (Some(7), Some(0)));
    assert!(value.delete().unwrap() && value.length().unwrap().is_none());
}

#[test]
fn holes_take_no_space_and_survive_a_crash() {
    let mut db = with_real_pages();
    let end = MAX_ACCESSOR_LEN - 4;
    db.index().accessor(None, "sparse").write_at(end, b"last").unwrap();
    let error = db.index().accessor(None, "sparse").write_at(end, b"beyond").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    db.crash(SimDisk::power_cut);

    let (index, mut tail) = (db.index(), Vec::new());
    index.accessor(None, "sparse").reader(end - 2).read_to_end(&mut tail).unwrap();
    assert_eq!(tail, b"\0\0last");
    assert!(db.stats().unwrap().used_pages < 20);
    for error in
        [index.load(None, "sparse").unwrap_err(), index.scan(None).find_map(Result::err).unwrap()]
    {
        assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("ValueAccessor"));
    }
    assert_eq!(index.count(None, ..).unwrap(), 1);
    assert!(!index.compare_and_swap(None, "sparse", Some(b"other"), None).unwrap());
    assert!(index.delete(None, "sparse").unwrap());
}

#[test]
fn clearing_or_cutting_a_value_frees_its_pages() {
    let db = with_real_pages();
    let (mut value, used) = (db.index().accessor(None, "key"), || db.stats().unwrap().used_pages);
    value.write_at(0, &pattern(4 << 20)).unwrap();
    assert!(used() > 1000);
    value.clear(100..3 << 20).unwrap();
    assert!((250..280).contains(&used()), "{}", used());
    value.set_length(50_000).unwrap();
    assert!(used() < 10);
}

#[test]
fn rewriting_a_value_in_one_transaction_does_not_pile_up_pages() {
    let db = with_real_pages();
    let (index, txn, bytes) = (db.index(), db.begin(), pattern(1 << 20));
    for _ in 0..10 {
        index.store(&txn, "whole", &bytes).unwrap();
        io::copy(&mut &bytes[..], &mut index.accessor(&txn, "streamed")).unwrap();
        let scope = txn.enter();
        index.store(&scope, "undone", &bytes).unwrap();
    }
    for offset in 0..500 {
        let scope = txn.enter();
        index.accessor(&scope, "streamed").write_at(offset, b"!").unwrap();
        scope.commit().unwrap();
    }
    assert!(db.stats().unwrap().used_pages < 540);
}

#[test]
fn small_changes_in_or_beside_a_large_value_write_little() {
    let mut db = with_real_pages();
    let (index, mut expected) = (db.index(), pattern(8 << 20));
    index.store(None, "large", &expected).unwrap();
    db.checkpoint().unwrap();
    let (before, snapshot) = (db.disk.bytes_written(), db.begin_read());
    for key in ["larg", "large1"] {
        index.store(None, key, "neighbour").unwrap();
    }
    index.accessor(None, "large").write_at(5 << 20, b"patch").unwrap();
    assert!(db.stats().unwrap().before_image_pages < 8);
    assert!(index.load(&snapshot, "large").unwrap().unwrap() == expected);
    drop(snapshot);

    db.crash(SimDisk::power_cut);
    db.checkpoint().unwrap();
    assert!(db.disk.bytes_written() - before < 256 << 10);
    expected[5 << 20..][..5].copy_from_slice(b"patch");
    assert!(db.index().load(None, "large").unwrap().unwrap() == expected);
}

#[test]
fn values_of_every_size_come_back_exactly_and_one_byte_more_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let open = || Database::open(Config::at(dir.path().join("db")).cache_size(4 << 20)).unwrap();
    let edges = (12..=scaled(23, 30)).flat_map(|power| [(1 << power) - 1, 1 << power]);
    let (db, sizes) = (open(), edges.chain([4080, 4081, 4 * 4080 + 1, (256 << 10) + 1]));
    let index = db.open_index("test").unwrap();
    sizes.clone().for_each(|len| index.store(None, len.to_string(), pattern(len)).unwrap());
    let error = index.store(None, "over", vec![0; MAX_VALUE_LEN + 1]).unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("ValueAccessor"));
    db.close().unwrap();

    let db = open();
    let index = db.open_index("test").unwrap();
    assert_eq!(index.count(None, ..).unwrap(), sizes.clone().count() as u64);
    for len in sizes {
        assert!(index.load(None, len.to_string()).unwrap().unwrap() == pattern(len));
    }
    assert_sound(&db);
}

#[test]
fn a_stream_that_takes_no_lock_is_never_a_mix_of_two_values() {
    let db = TestDb::new();
    let (index, txn) = (db.index(), db.begin().with_isolation(Isolation::ReadCommitted));
    for access in [None, Some(&txn)] {
        index.store(None, "key", [1; 9000]).unwrap();
        let (mut stream, mut bytes) = (index.accessor(access, "key"), vec![0; 10]);
        stream.read_exact(&mut bytes).unwrap();
        index.accessor(None, "key").write_at(5000, &[2; 100]).unwrap();
        index.store(None, "key", [3; 9000]).unwrap();
        stream.read_to_end(&mut bytes).unwrap();
        assert!(bytes == [1; 9000]);
    }
}

#[test]
fn a_logged_edit_of_an_unlogged_value_brings_all_of_it_back() {
    let mut db = TestDb::new();
    let index = db.index();
    index.store(None, "key", [1; 9000]).unwrap();
    db.transact_with(Durability::NoRedo, |txn| index.store(txn, "key", [2; 9000])).unwrap();
    index.accessor(None, "key").write_at(0, &[2]).unwrap();
    db.crash(SimDisk::power_cut);
    assert!(db.index().load(None, "key").unwrap().unwrap() == [2; 9000]);
}

#[test]
fn a_value_that_cannot_be_replayed_on_a_full_disk_leaves_the_rest_readable() {
    let mut db = TestDb::with(0, |config| config.page_size(4096).cache_size(4 << 20));
    for (key, len) in [("before", 5), ("large", 400_000), ("later", 5)] {
        db.index().store(None, key, pattern(len)).unwrap();
    }
    db.index().accessor(None, "large").set_length(390_000).unwrap();
    db.config = db.config.clone().cache_size(0);
    db.crash(|disk| {
        disk.kill();
        disk.set_capacity(Some(disk.used_bytes()));
    });
    let index = db.index();
    assert!(index.load_many(None, ["before", "later"]).unwrap().iter().all(Option::is_some));
    let length = index.accessor(None, "large").length().map(drop);
    for refused in
        [index.load(None, "large").map(drop), length, index.store(None, "new", ""), db.checkpoint()]
    {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::Full);
    }
    db.disk.set_capacity(None);
    db.reopen();
    assert!(db.index().load(None, "large").unwrap().unwrap() == pattern(400_000)[..390_000]);
}

#[test]
fn an_in_memory_database_refuses_a_stream_that_does_not_fit() {
    let db = Database::open(Config::in_memory().cache_size(1 << 20)).unwrap();
    let (index, txn) = (db.open_index("test").unwrap(), db.begin());
    let error = io::copy(&mut io::repeat(1).take(8 << 20), &mut index.accessor(&txn, "key"));
    assert_eq!(error.unwrap_err().kind(), io::ErrorKind::StorageFull);
    drop(txn);
    index.store(None, "key", [1; 500 << 10]).unwrap();
}
