//! What each kept database holds. The kept files fix this too: add to it only for a new version.

use std::collections::BTreeMap;

use tamarack::logs::{Event, NewRecord, Reader, WriterOptions};
use tamarack::prelude::*;
use tamarack::{BigInt, Database, Date, DateTime, Decimal, Result, Timestamp, Uuid};

/// How the table began.
#[derive(Row)]
#[row(name = "Item", primary_key = "id")]
struct EarlierItem {
    id: i64,
    name: String,
}

#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "id", alternate_key = "name", index = "-price, id, name")]
struct Item {
    id: i64,
    name: String,
    price: Option<Decimal>,
}

/// Each type is stored in a value, and in the key of an index.
#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "small, text")]
#[row(index = "flag, wide, single, double, letter, bytes, big, decimal")]
#[row(index = "-date, -datetime, -timestamp, -uuid, -array, -absent")]
struct Every {
    small: i8,
    text: String,
    flag: bool,
    wide: u128,
    single: f32,
    double: f64,
    letter: char,
    bytes: Vec<u8>,
    big: BigInt,
    decimal: Decimal,
    date: Date,
    datetime: DateTime,
    timestamp: Timestamp,
    uuid: Uuid,
    array: Vec<i32>,
    absent: Option<u16>,
    #[row(serde)]
    opaque: (u32, Vec<String>),
}

fn every(small: i8) -> Every {
    Every {
        small,
        text: "a\0ü".into(),
        flag: small > 0,
        wide: u128::MAX - 1,
        single: -0.0,
        double: f64::from(small) / 3.0,
        letter: '木',
        bytes: vec![0, 255, 1],
        big: "-123456789012345678901234567890123456789012345".parse().unwrap(),
        decimal: "1.50".parse().unwrap(),
        date: "1999-12-31".parse().unwrap(),
        datetime: "2026-03-01T12:30:00.000000001".parse().unwrap(),
        timestamp: "1969-07-20T20:17:40Z".parse().unwrap(),
        uuid: Uuid::from_u128(0x0123_4567_89ab_cdef),
        array: vec![-1, 0, small.into()],
        absent: u16::try_from(small).ok(),
        opaque: (7, vec!["seven".into()]),
    }
}

fn item(id: i64) -> Item {
    let price = (id >= 40).then(|| format!("{id}.25").parse().unwrap());
    Item { id, name: format!("item {id}"), price }
}

/// Bytes that no version of any library has a say in.
pub(crate) fn noise(seed: u32, len: usize) -> Vec<u8> {
    let next = |it: &u32| Some(it.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    std::iter::successors(Some(seed), next).skip(1).map(|it| (it >> 24) as u8).take(len).collect()
}

fn first_entries() -> BTreeMap<Vec<u8>, Vec<u8>> {
    let small = (0..300).map(|number| (format!("key {number:03}").into(), noise(number, 20)));
    let odd =
        [(vec![], vec![]), (noise(1, 3000), noise(2, 9)), (b"large".into(), noise(3, 30_000))];
    small.chain(odd).collect()
}

fn last_entries() -> BTreeMap<Vec<u8>, Vec<u8>> {
    let mut entries = first_entries();
    entries.remove(&b"key 007"[..]);
    entries.insert(b"later".into(), noise(4, 5000));
    let large = entries.get_mut(&b"large"[..]).unwrap();
    large[10_000..10_004].copy_from_slice(b"edit");
    large[15_000..25_000].fill(0);
    large.resize(50_000, 0);
    entries
}

/// Half of it is in a checkpoint, and the rest only in the log.
pub(crate) fn fill(db: &Database) -> Result<()> {
    let (entries, cleared, jobs) =
        (db.open_index("entries")?, db.open_index("cleared")?, db.open_log("jobs")?);
    let (earlier, all_types) = (db.open_table::<EarlierItem>()?, db.open_table::<Every>()?);
    db.transact(|txn| {
        first_entries().iter().try_for_each(|(key, value)| entries.store(txn, key, value))?;
        (0..40).try_for_each(|id| earlier.store(txn, &EarlierItem { id, name: item(id).name }))?;
        cleared.store(txn, "gone", "")?;
        all_types.store(txn, &every(-3))
    })?;
    let trimmed = jobs.append("trimmed")?;
    jobs.append(NewRecord::new("keyed").key("k").filter_key("f"))?;
    drop(earlier);
    let items = db.open_table::<Item>()?;
    db.checkpoint()?;

    db.transact(|txn| {
        entries.delete(txn, "key 007")?;
        entries.store(txn, "later", noise(4, 5000))?;
        let mut large = entries.accessor(txn, "large");
        large.write_at(10_000, b"edit")?;
        large.clear(15_000..25_000)?;
        large.set_length(50_000)?;
        cleared.clear(txn)?;
        (40..50).try_for_each(|id| items.store(txn, &item(id)))?;
        all_types.store(txn, &every(5))?;
        jobs.trim_in(txn, trimmed)
    })?;
    let writer = jobs.buffered_writer(WriterOptions::default().time_trigger(None))?;
    (0..50).try_for_each(|number| writer.append(format!("batched {number}")))?;
    writer.flush().map(drop)
}

pub(crate) fn check(db: &Database) -> Result<()> {
    let entries = db.find_index("entries")?.expect("an index").scan(None);
    let entries = entries.map(|it| it.map(|entry| (entry.key().to_vec(), entry.value().to_vec())));
    assert!(entries.collect::<Result<BTreeMap<_, _>>>()? == last_entries());
    assert_eq!(db.find_index("cleared")?.expect("an index").scan(None).count(), 0);

    let (items, all_types) = (db.open_table::<Item>()?, db.open_table::<Every>()?);
    assert_eq!(items.scan(None)?.collect::<Result<Vec<_>>>()?, Vec::from_iter((0..50).map(item)));
    let found = items.select(None, "name == ?", args!["item 12"])?;
    assert_eq!(found.collect::<Result<Vec<_>>>()?, [item(12)]);
    // As text, which tells the zeros and the decimals apart.
    let rows = all_types.scan(None)?.collect::<Result<Vec<_>>>()?;
    assert_eq!(format!("{rows:?}"), format!("{:?}", [every(-3), every(5)]));

    let (jobs, mut reader, mut records) = (db.open_log("jobs")?, Reader::new(), Vec::new());
    reader.start_reading(&jobs, ..=jobs.tail()?)?;
    for event in reader.into_events() {
        if let Event::Record(record) = event? {
            records.push(record);
        }
    }
    assert_eq!((records[0].key(), records[0].filter_key()), (Some(&b"k"[..]), Some(&b"f"[..])));
    let expected = ["keyed".into()].into_iter().chain((0..50).map(|it| format!("batched {it}")));
    assert!(records.iter().map(|it| String::from_utf8_lossy(it.payload())).eq(expected));

    // This encodes each row's index entries afresh, and compares them with the stored ones.
    let report = db.verify()?;
    assert!(report.is_ok(), "{:#?}", report.problems);
    items.insert(None, &item(50)).map(drop)
}
