//! Files that are cut, changed, or mixed with others.

use std::ops::Range;

use tamarack_base::sim::CallKind;
use tamarack_blockfile::{
    Compression, Damage, ErrorKind, Reader, Result, Row, Salvage, Scanner, WriteOptions,
};

use crate::format::blocks;
use crate::support::*;

/// Each read gives the right answer or reports damage, and `verify` always reports it.
fn check_reads(bytes: &[u8], rows: &[Row]) {
    fn unless_damaged<T>(result: Result<T>) -> Option<T> {
        let is_clear = |error: &tamarack_blockfile::Error| {
            error.kind() == ErrorKind::Corrupt && error.to_string().contains(PATH)
        };
        result.inspect_err(|error| assert!(is_clear(error), "{error:?}")).ok()
    }
    let Some(reader) = unless_damaged(open(bytes)) else { return };
    assert!(unless_damaged(reader.verify()).is_none());
    let mut seen = Vec::new();
    let ended = unless_damaged(reader.scan().for_each(|row| seen.push(row)));
    assert!(rows.starts_with(&seen) && ended.is_some() == (seen.len() == rows.len()));
    for (number, row) in (0..).zip(rows).step_by(2) {
        let found = [reader.newest(row.key()), reader.row(number)].map(unless_damaged);
        assert!(found.into_iter().flatten().all(|found| found.as_ref() == Some(row)));
    }
}

/// The salvaged rows are exactly those that the report does not call lost.
fn check_salvage(mut salvage: Salvage, rows: &[Row]) -> Vec<Damage> {
    let found = (&mut salvage).list().unwrap();
    let lost = |it: &Damage| it.first_row..it.lost_rows.map_or(u64::MAX, |n| it.first_row + n);
    let is_lost = |number: &u64| salvage.damage().iter().any(|it| lost(it).contains(number));
    let expected = (0..).zip(rows).filter(|(number, _)| !is_lost(number)).map(|(_, row)| row);
    assert!(found.iter().eq(expected), "{:?}", salvage.damage());
    salvage.damage().to_vec()
}

fn salvage(bytes: &[u8], rows: &[Row]) -> Vec<Damage> {
    check_salvage(Salvage::open_on(&disk_with(bytes), PATH).unwrap(), rows)
}

fn samples() -> [(Vec<Row>, Vec<u8>); 3] {
    [(28, Compression::Lz4), (13, Compression::None), (0, Compression::Lz4)].map(|(count, how)| {
        let rows = numbered_rows(count);
        let bytes = bytes_of(&rows, 1, small_blocks().compression(how));
        (rows, bytes)
    })
}

#[test]
fn a_change_at_any_byte_is_reported_and_costs_at_most_its_block() {
    for (rows, bytes) in samples() {
        assert!(salvage(&bytes, &rows).is_empty());
        for (offset, flip) in (0..bytes.len()).flat_map(|at| [1, 0x80, 0xFF].map(|it| (at, it))) {
            let mut changed = bytes.clone();
            changed[offset] ^= flip;
            check_reads(&changed, &rows);
            let [damage] = &salvage(&changed, &rows)[..] else { panic!("byte {offset}") };
            assert!(damage.bytes.contains(&(offset as u64)), "byte {offset}: {damage}");
            assert!(damage.lost_rows.unwrap_or(rows.len() as u64 - damage.first_row) <= 3);
        }
    }
}

#[test]
fn a_cut_at_any_byte_is_reported_and_the_whole_blocks_before_it_are_salvaged() {
    for (rows, bytes) in samples() {
        let blocks = blocks(&bytes);
        for size in 0..bytes.len() {
            assert_eq!(open(&bytes[..size]).unwrap_err().kind(), ErrorKind::Corrupt);
            if size < 32 {
                assert!(Salvage::open_on(&disk_with(&bytes[..size]), PATH).is_err());
                continue;
            }
            let [damage] = &salvage(&bytes[..size], &rows)[..] else { panic!("size {size}") };
            let whole = blocks.iter().filter(|(level, at)| *level == 0 && at.end <= size).count();
            assert_eq!(damage.first_row as usize, rows.len().min(whole * 3));
        }
    }
}

#[test]
fn bytes_added_or_removed_in_any_place_are_reported() {
    let [(rows, bytes), ..] = samples();
    for at in (32..bytes.len()).step_by(7).chain([bytes.len() - 1]) {
        let longer = [&bytes[..=at], b"\n", &bytes[at + 1..]].concat();
        for changed in [longer, [&bytes[..at], &bytes[at + 1..]].concat()] {
            check_reads(&changed, &rows);
            assert!(!salvage(&changed, &rows).is_empty());
        }
    }
}

#[test]
fn a_sound_block_from_another_place_or_file_is_damage() {
    let plain = || small_blocks().compression(Compression::None);
    let rows = numbered_rows(12);
    let others: Vec<_> = rows.iter().map(|row| Row::put(row.key(), "2", [7; 40])).collect();
    let bytes = bytes_of(&rows, 1, plain());
    let [(_, first), (_, second), ..] = &blocks(&bytes)[..] else { panic!() };
    let overwrite = |at: &Range<usize>, with: &[u8]| {
        let mut changed = bytes.clone();
        changed[at.clone()].copy_from_slice(with);
        check_reads(&changed, &rows);
        changed
    };
    let other = bytes_of(&others, 2, plain());
    for stray in [&bytes[first.clone()], &other[second.clone()]] {
        let [damage] = &salvage(&overwrite(second, stray), &rows)[..] else { panic!() };
        assert_eq!((damage.first_row, damage.lost_rows), (3, Some(3)));
        assert_eq!(damage.bytes, second.start as u64..second.end as u64);
    }
    assert_eq!(salvage(&overwrite(&(0..32), &other[..32]), &rows)[0].lost_rows, Some(0));
    // Even with the same id, the index knows its own blocks.
    overwrite(second, &bytes_of(&others, 1, plain())[second.clone()]);
}

#[test]
fn salvage_does_not_mistake_a_file_stored_as_a_value_for_its_own_blocks() {
    let inner = bytes_of(&numbered_rows(9), 1, small_blocks());
    let rows = [Row::put("a", "", inner), Row::put("b", "", "")];
    let mut bytes = bytes_of(&rows, 1, small_blocks().compression(Compression::None));
    bytes[33] ^= 1;
    assert_eq!(salvage(&bytes, &rows)[0].lost_rows, Some(1));
}

#[test]
fn salvage_goes_round_sectors_that_cannot_be_read() {
    let rows = numbered_rows(3000);
    let disk = disk_with(&bytes_of(&rows, 1, WriteOptions::default().block_size(1000)));
    disk.fail_when(|call| {
        let touches =
            |bad: &Range<u64>| call.offset < bad.end && call.offset + call.len > bad.start;
        call.kind == CallKind::Read && [4096..12_288, 20_480..24_576].iter().any(touches)
    });
    let reader = Reader::open_on(&disk, PATH).unwrap();
    assert_eq!(reader.scan().count().unwrap_err().kind(), ErrorKind::Io);

    let damage = check_salvage(Salvage::open_on(&disk, PATH).unwrap(), &rows);
    let sizes: Vec<_> = damage.iter().map(|it| (it.bytes.end - it.bytes.start) / 1024).collect();
    assert_eq!(sizes, [8, 4]);
    assert!(damage.iter().all(|it| it.cause.kind() == ErrorKind::Io));
}

#[test]
fn verify_reads_the_disk_and_not_the_cache() {
    let [(_, mut bytes), ..] = samples();
    let disk = disk_with(&bytes);
    let reader = Reader::open_on(&disk, PATH).unwrap();
    reader.scan().count().unwrap();
    let (_, index) = blocks(&bytes).into_iter().find(|(level, _)| *level == 1).unwrap();
    bytes[index.end - 1] ^= 1;
    store(&disk, PATH, &bytes);
    assert!(reader.verify().unwrap_err().to_string().contains(&format!("byte {}", index.start)));
}
