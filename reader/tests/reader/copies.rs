//! Sources with several copies, and with faults.

use std::time::Duration;

use fastrand::Rng;
use tamarack_reader::*;

use crate::coverage::check_coverage;
use crate::fixture::*;
use crate::scripted::Scripted;

fn numbers(events: &[Event]) -> String {
    shown(events).replace("e0n", "")
}

#[test]
fn what_a_source_leaves_out_is_accounted_for_and_the_range_cuts_gaps() {
    let source = Scripted::with("sparse", [2, 5]);
    source.add_gap(0, GapKind::Hole, 6, 9);
    source.add(0, [10]);
    source.add_gap(0, GapKind::Access, 11, 11);
    let read =
        |from: u64, until: u64| numbers(&events(&source, Lsn::from(from)..=Lsn::from(until)));
    assert_eq!(read(1, 7), "unknown:1-1 2=2 unknown:3-4 5=5 hole:6-7");
    assert_eq!(read(8, 99), "hole:8-9 10=10 access:11-99");
}

#[test]
fn one_copy_is_read_unless_all_are_asked_for() {
    for reads_all in [false, true] {
        let (source, mut reader) = (Scripted::new("twice", 2), reader());
        (0..2).for_each(|copy| source.add(copy, 1..=3));
        if reads_all {
            reader.force_no_single_copy_delivery();
        }
        assert_eq!(numbers(&events_with(reader, &source, ..=Lsn::from(3))), "1=1 2=2 3=3");
        assert_eq!(source.fetches(1) > 0, reads_all);
    }
}

#[test]
fn a_silent_copy_holds_up_only_a_reader_of_single_copies() {
    let (source, mut single, mut all) = (Scripted::new("silent", 2), Reader::new(), Reader::new());
    source.add(1, 1..=3);
    all.force_no_single_copy_delivery();
    let counts = [&mut single, &mut all].map(|reader| {
        reader.set_timeout(Duration::ZERO).start_reading(&source, ..).unwrap();
        reader.read(9).unwrap().records().len()
    });
    assert_eq!(counts, [0, 3]);
}

#[test]
fn a_record_is_lost_only_if_every_copy_lacks_it() {
    for seed in 0..300 {
        let (mut rng, source, mut reader) =
            (Rng::with_seed(seed), Scripted::new("lossy", 3), reader());
        let mut held = [false; 31];
        for (copy, number) in (0..3).flat_map(|copy| (1..=30).map(move |number| (copy, number))) {
            match rng.usize(..3) {
                0 => (held[number as usize], ()) = (true, source.add(copy, [number])),
                _ => source.add_gap(copy, GapKind::DataLoss, number, number),
            }
        }
        if rng.bool() {
            reader.force_no_single_copy_delivery();
        }
        let events = events_with(reader, &source, ..=Lsn::from(30));
        check_coverage(&events, Lsn::OLDEST, 30.into()).unwrap();
        for event in events {
            match event {
                Event::Record(record) => assert_eq!(text(&record), record.lsn().get().to_string()),
                Event::Gap(gap) => assert!(
                    gap.kind() == GapKind::DataLoss
                        && !held[gap.lo().get() as usize..=gap.hi().get() as usize].contains(&true)
                ),
            }
        }
    }
}

#[test]
fn a_loss_is_not_declared_while_a_copy_is_unavailable() {
    let (source, mut reader) = (Scripted::new("half", 2), Reader::new());
    source.add_gap(0, GapKind::DataLoss, 1, 1);
    source.add(1, [1]);
    source.fail(1, Some(ErrorKind::Unavailable));
    reader.set_timeout(Duration::ZERO).start_reading(&source, ..).unwrap();
    assert!(matches!(reader.read(1).unwrap(), Delivery::Records(none) if none.is_empty()));
    assert!(!reader.is_connection_healthy("half").unwrap());
    source.fail(1, None);
    assert_eq!(text(&reader.set_timeout(PATIENCE).read(1).unwrap().records()[0]), "1");
    assert!(reader.is_connection_healthy("half").unwrap());
}

#[test]
fn reading_goes_on_in_another_copy_with_no_duplicate() {
    let (source, mut reader) = (Scripted::new("failing", 2), reader());
    source.add(0, 1..=2);
    source.add(1, 1..=4);
    reader.start_reading(&source, ..).unwrap();
    assert_eq!(reader.read(2).unwrap().records().len(), 2);
    source.fail(0, Some(ErrorKind::Unavailable));
    assert_eq!(reader.read(2).unwrap().records().iter().map(text).collect::<Vec<_>>(), ["3", "4"]);
}
