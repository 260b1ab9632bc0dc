//! The checker of what a reader was given, and proof that it notices faults.

use tamarack_reader::{Event, Lsn};

use crate::fixture::*;

/// Records and gaps must cover the range exactly once, in order.
pub(crate) fn check_coverage(events: &[Event], from: Lsn, until: Lsn) -> Result<(), String> {
    let (mut next, mut part) = (from, 0);
    for event in events {
        let (span, index) = match event {
            Event::Record(record) => (record.span(), record.batch_index()),
            Event::Gap(gap) => (gap.span(), part),
        };
        if *span.start() != next || span.is_empty() || index != part {
            return Err(format!("{event:?} came where part {part} of {next} was due"));
        }
        (next, part) = event.resume_from().map_or((next, part + 1), |next| (next, 0));
    }
    if (next, part) == (until.next(), 0) {
        Ok(())
    } else {
        Err(format!("it ended before {next}, not after {until}"))
    }
}

#[test]
fn the_checker_notices_a_loss_a_duplicate_and_a_swap() {
    let db = TestDb::new();
    let until = append_all(&db.log(), "a b c")[2];
    let right = events(&db.log(), Lsn::OLDEST..=until);
    check_coverage(&right, Lsn::OLDEST, until).unwrap();
    for place in 0..right.len() {
        let [mut lost, mut doubled, mut swapped] = [(); 3].map(|()| right.clone());
        lost.remove(place);
        doubled.insert(place, right[place].clone());
        swapped.swap(place, (place + 1) % right.len());
        assert!(
            [lost, doubled, swapped]
                .iter()
                .all(|it| check_coverage(it, Lsn::OLDEST, until).is_err())
        );
    }
}
