//! The buffered writer, and reading its batches.

use std::thread;
use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_reader::*;
use tamarack_txn::Durability;

use crate::fixture::*;
use crate::scripted::Scripted;

fn by_hand() -> WriterOptions {
    WriterOptions::default().time_trigger(None)
}

#[test]
fn members_keep_their_keys_and_a_batch_can_be_had_raw() {
    let db = TestDb::new();
    let (log, writer) = (db.log(), db.log().buffered_writer(by_hand()).unwrap());
    assert_eq!(writer.flush().unwrap(), Lsn::ZERO);
    [
        NewRecord::new("a").key("1").filter_key("red"),
        NewRecord::new("b").filter_key(""),
        NewRecord::new("c").key("3"),
    ]
    .iter()
    .for_each(|&record| writer.append(record).unwrap());
    let lsn = writer.flush().unwrap();
    let described = |it: &Record| {
        format!(
            "{} {} {:?} {:?} {}",
            it.batch_index(),
            text(it),
            it.key(),
            it.filter_key().map(<[u8]>::len),
            it.is_last()
        )
    };
    let members =
        ["0 a Some([49]) Some(3) false", "1 b None Some(0) false", "2 c Some([51]) None true"];
    assert_eq!(records(&log).iter().map(described).collect::<Vec<_>>(), members);
    assert_eq!(
        records(&log).iter().map(Record::payload_bytes).collect::<Vec<_>>(),
        ["a", "b", "c"]
    );

    let mut raw = reader();
    raw.do_not_decode_buffered_writes();
    let [Event::Record(batch)] = &events_with(raw, &log, lsn..=lsn)[..] else { panic!() };
    assert!(batch.is_batch());
    assert_eq!(batch.unpack().unwrap().iter().map(described).collect::<Vec<_>>(), members);

    let mut filtering = reader();
    filtering.start_reading_filtered(&log, lsn..=lsn, KeyFilter::equal_to("red")).unwrap();
    assert_eq!(
        filtering.read(9).unwrap().records().iter().map(described).collect::<Vec<_>>(),
        ["0 a Some([49]) Some(3) true"]
    );
}

#[test]
fn size_time_and_dropping_each_write_a_batch() {
    let db = TestDb::new();
    let (log, writer) = (db.log(), db.log().buffered_writer(by_hand().size_trigger(20)).unwrap());
    ["a", "b", "c", "d", "e"].iter().for_each(|it| writer.append(it).unwrap());
    assert_eq!(shown(&events(&log, ..=lsn("e1n2"))), "e1n1=a e1n1=b e1n2=c e1n2=d");
    assert_eq!(log.tail().unwrap(), lsn("e1n2"));
    drop(writer);
    let writer = log
        .buffered_writer(WriterOptions::default().time_trigger(Duration::from_millis(1)))
        .unwrap();
    writer.append("f").unwrap();
    assert_eq!(shown(&events(&log, lsn("e1n3")..=lsn("e1n4"))), "e1n3=e e1n4=f");
    assert_eq!(
        log.buffered_writer(by_hand().size_trigger(usize::MAX)).unwrap_err().kind(),
        ErrorKind::InvalidArgument
    );
}

#[test]
fn compression_and_durability_are_as_asked() {
    let [plain, compressed] = [Compression::None, Compression::Lz4].map(|compression| {
        let mut db = TestDb::with(0, |config| config.durability(Durability::NoFlush));
        let writer = db
            .log()
            .buffered_writer(by_hand().compression(compression).durability(Durability::Sync))
            .unwrap();
        (0..1000)
            .try_for_each(|it| writer.append(format!("{it:200}")))
            .and(writer.flush())
            .unwrap();
        db.crash(SimDisk::kill);
        assert!(texts(&db.log()).into_iter().eq((0..1000).map(|it| format!("{it:200}"))));
        db.stats().unwrap().used_pages
    });
    assert!(compressed * 5 < plain, "{compressed} and {plain}");
}

#[test]
fn threads_share_one_within_its_memory_limit() {
    let db = TestDb::new();
    let writer = db.log().buffered_writer(by_hand().size_trigger(300).memory_limit(1000)).unwrap();
    thread::scope(|scope| {
        for thread in 0..3 {
            let writer = &writer;
            scope.spawn(move || {
                for number in 0..2000 {
                    writer.append(format!("{thread} {number:04}")).unwrap();
                    assert!(writer.bytes_buffered() <= 1000);
                }
            });
        }
    });
    writer.flush().unwrap();
    let mut found = texts(&db.log());
    // The sort is stable, so it leaves each thread's order as it was found.
    found.sort_by_key(|it| it.as_bytes()[0]);
    assert!(found.into_iter().eq((0..6000).map(|it| format!("{} {:04}", it / 2000, it % 2000))));
}

#[test]
fn a_failed_commit_is_reported_until_it_succeeds_and_loses_nothing() {
    let db = TestDb::with(0, |config| config.capacity_limit(256 << 10));
    let (filler, writer) =
        (db.open_index("filler").unwrap(), db.log().buffered_writer(by_hand()).unwrap());
    assert!((0..10_000_u32).any(|key| filler.store(None, key.to_be_bytes(), [1; 300]).is_err()));
    writer.append("kept").unwrap();
    assert_eq!(
        [writer.flush().unwrap_err().kind(), writer.append("refused").unwrap_err().kind()],
        [ErrorKind::Full; 2]
    );
    filler.clear(None).and(db.checkpoint()).unwrap();
    writer.append("later").and(writer.flush()).unwrap();
    assert_eq!(texts(&db.log()), ["kept", "later"]);
}

#[test]
fn a_damaged_batch_is_an_error_or_other_records_and_never_a_panic() {
    for compression in [Compression::None, Compression::Lz4] {
        let db = TestDb::new();
        let (writer, mut raw) =
            (db.log().buffered_writer(by_hand().compression(compression)).unwrap(), reader());
        (0..4).try_for_each(|_| writer.append(NewRecord::new(&[9; 30]).key("key"))).unwrap();
        raw.do_not_decode_buffered_writes();
        let [Event::Record(batch)] = &events_with(raw, &db.log(), ..=writer.flush().unwrap())[..]
        else {
            panic!()
        };
        let read = |payload: Vec<u8>| {
            let (source, mut record, mut reader) =
                (Scripted::new("damaged", 1), SourceRecord::new(Lsn::OLDEST, payload), reader());
            record.is_batch = true;
            source.push(0, Ok(record));
            reader
                .start_reading(&source, ..=Lsn::OLDEST)
                .and(reader.read(99))
                .map_err(|error| error.kind())
                .map(drop)
        };
        for place in 0..batch.payload().len() {
            assert_eq!(read(batch.payload()[..place].into()), Err(ErrorKind::Corrupt));
            let mut flipped = batch.payload().to_vec();
            flipped[place] ^= 0xff;
            assert!(matches!(read(flipped), Ok(()) | Err(ErrorKind::Corrupt)));
        }
    }
}
