//! The bytes: a frozen sample, and files that are built here from the README's description.

use std::ops::Range;

use tamarack_blockfile::codec::{Codec, PrefixedBytes, Varint};
use tamarack_blockfile::{ErrorKind, Row, Salvage, Scanner};
use twox_hash::XxHash3_64;

use crate::support::*;

/// Written by the first release. It must stay readable, and is never written again.
const FORMAT_1: &[u8] = include_bytes!("format-1.blk");

/// The level and place of each block of a sound file.
pub(crate) fn blocks(bytes: &[u8]) -> Vec<(u8, Range<usize>)> {
    let (mut blocks, mut at) = (Vec::new(), 32);
    while at < bytes.len() - 40 {
        let end = at + 34 + u32::from_le_bytes(bytes[at + 2..at + 6].try_into().unwrap()) as usize;
        blocks.push((bytes[at], at..end));
        at = end;
    }
    blocks
}

#[test]
fn the_first_format_is_still_read() {
    let mut rows = vec![Row::put("", "", ""), Row::delete("gone", "2")];
    rows.extend(numbered_rows(12));
    let reader = open(FORMAT_1).unwrap();
    reader.verify().unwrap();
    assert_eq!(reader.scan().list().unwrap(), rows);
    assert_eq!(reader.metadata()["origin"], b"sample");
    assert_eq!(reader.summary().index_levels, 2);
}

/// Builds files with good checksums, as a faulty writer would.
struct Forge(Vec<u8>);

impl Forge {
    fn new(version: u32, features: u32) -> Self {
        let (version, features) = (version.to_le_bytes(), features.to_le_bytes());
        let start = [&b"TMRK-BLK"[..], &version, &features, &7_u64.to_le_bytes()].concat();
        Self([&start[..], &XxHash3_64::oneshot(&start).to_le_bytes()].concat())
    }

    /// Adds a block at row 0, and returns a link to it. A `plain_size` says that it is compressed.
    fn block(&mut self, level: u8, body: &[u8], rows: u64, plain_size: Option<u32>) -> Vec<u8> {
        let (offset, size) = (self.0.len() as u64, body.len() as u32);
        let seed = u64::from_le_bytes(self.0[24..32].try_into().unwrap());
        let head = [
            &[level, u8::from(plain_size.is_some())][..],
            &size.to_le_bytes(),
            &plain_size.unwrap_or(size).to_le_bytes(),
            &if level == 0xFF { rows } else { 0 }.to_le_bytes(),
            &XxHash3_64::oneshot(body).to_le_bytes(),
        ]
        .concat();
        let placed = [&head[..], &offset.to_le_bytes()].concat();
        let checksum = XxHash3_64::oneshot_with_seed(seed, &placed).to_le_bytes();
        self.0.extend([&head[..], &checksum, body].concat());
        let numbers = (Varint, Varint, Varint).encode((offset, 34 + u64::from(size), rows));
        [&numbers[..], &checksum].concat()
    }

    fn finish(mut self, index: &[u8], rows: u64, counts: [u8; 3]) -> Vec<u8> {
        let root = self.block(1, index, rows, None);
        self.end(&[&[1], &root[..], &counts, &[0]].concat(), rows)
    }

    fn end(mut self, footer: &[u8], rows: u64) -> Vec<u8> {
        let offset = self.0.len() as u64;
        self.block(0xFF, footer, rows, None);
        [&self.0[..], &offset.to_le_bytes(), &self.0[..32]].concat()
    }
}

const A_THEN_B: &[u8] = b"\x01a\x011\x01\x01x\x01b\x012\x00";

fn forged(body: &[u8], plain_size: Option<u32>, rows: u64, key: &[u8], counts: [u8; 3]) -> Vec<u8> {
    let mut forge = Forge::new(1, 0);
    let link = forge.block(0, body, rows, plain_size);
    forge.finish(&[link, PrefixedBytes.encode(key)].concat(), rows, counts)
}

#[test]
fn the_writer_makes_the_documented_bytes() {
    let rows = [Row::put("a", "1", "x"), Row::delete("b", "2")];
    assert_eq!(bytes_of(&rows, 7, small_blocks()), forged(A_THEN_B, None, 2, b"b", [2, 1, 1]));
}

#[test]
fn a_newer_format_is_refused_even_by_salvage() {
    for forge in [Forge::new(2, 0), Forge::new(1, 4)] {
        let bytes = forge.finish(&[], 0, [0; 3]);
        assert_eq!(open(&bytes).unwrap_err().kind(), ErrorKind::NewerFormat);
        let salvage = Salvage::open_on(&disk_with(&bytes), PATH);
        assert_eq!(salvage.unwrap_err().kind(), ErrorKind::NewerFormat);
    }
    assert!(open(b"key,value\n").unwrap_err().to_string().contains("is not a block file"));
}

#[test]
fn verify_finds_faults_that_checksums_cannot() {
    let huge_link = [(Varint, Varint, Varint).encode((32, u64::MAX, 1)), vec![0; 9]].concat();
    let mut padded = Forge::new(1, 0);
    padded.0.push(0);
    let cases = [
        (forged(b"\x01b\x00\x00\x01a\x00\x00", None, 2, b"a", [2, 2, 1]), "out of order"),
        (forged(A_THEN_B, None, 2, b"c", [2, 1, 1]), "wrong key"),
        (forged(A_THEN_B, None, 3, b"b", [2, 1, 1]), "another number of rows"),
        (forged(A_THEN_B, None, 2, b"b", [2, 0, 1]), "counts are wrong"),
        (forged(A_THEN_B, Some(u32::MAX), 2, b"b", [2, 1, 1]), "size is impossible"),
        (forged(A_THEN_B, Some(1 << 20), 2, b"b", [2, 1, 1]), "size is impossible"),
        (forged(A_THEN_B, Some(100), 2, b"b", [2, 1, 1]), "does not decompress"),
        (Forge::new(1, 0).finish(&huge_link, 1, [1, 0, 1]), "size is impossible"),
        (padded.finish(&[], 0, [0; 3]), "does not follow"),
    ];
    for (bytes, expected) in cases {
        let error = open(&bytes).and_then(|reader| reader.verify()).unwrap_err();
        assert!(error.to_string().contains(expected), "{error} lacks {expected}");
    }
}

#[test]
fn nonsense_under_good_checksums_never_panics_or_hangs() {
    let mut rejected = 0;
    for seed in seeds(1).flat_map(|seed| seed * 20..seed * 20 + 20) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut spoil = |level: u64, mut bytes: Vec<u8>| {
            if level == seed % 3 {
                let at = rng.usize(..bytes.len());
                bytes.splice(
                    at..=at,
                    vec![[0, 1, 0xFF, rng.u8(..)][rng.usize(..4)]; rng.usize(..10)],
                );
            }
            bytes
        };
        let mut forge = Forge::new(1, 0);
        let link = forge.block(0, &spoil(0, A_THEN_B.to_vec()), 2, None);
        let root = forge.block(1, &spoil(1, [&link[..], b"\x01b"].concat()), 2, None);
        let bytes = forge.end(&spoil(2, [&[1], &root[..], &[2, 1, 1, 0]].concat()), 2);

        assert!(Salvage::open_on(&disk_with(&bytes), PATH).unwrap().count().unwrap() < 10);
        let outcome = open(&bytes).and_then(|reader| {
            let reads = [reader.get("a").err(), reader.get("c").err(), reader.scan().count().err()];
            reader.verify().inspect(|()| assert!(reads.iter().all(Option::is_none)))
        });
        rejected += usize::from(outcome.is_err_and(|error| error.kind() == ErrorKind::Corrupt));
    }
    assert!(rejected > seeds(1).count() * 15);
}
